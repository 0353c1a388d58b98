//! Notes on whether the camera sensors have what libcamera asks for: one for all that do, and one for each other.

use crate::case::{Reason, Verdict};
use crate::rule::digest::{Digest, Ending, Endings};

const MET: &str = "met";

/// Each rule that stands for one of libcamera's requirements, what it asks for, and whether that is mandatory.
const REQUIREMENTS: [(&str, &str, bool); 3] = [
    ("sensor.raw-controls", "the controls of a raw sensor", true),
    ("sensor.crop-targets", "the crop targets", false),
    ("sensor.mounting", "orientation and rotation", false),
];

inventory::submit!(Digest {
    covers: |rule| REQUIREMENTS.iter().any(|&(required, ..)| required == rule),
    lines,
});

fn lines(sensors: &[Endings<'_>]) -> Vec<String> {
    let line = |whom: String, what: &str| {
        format!("libcamera's requirements on controls and crop targets for {whom}: {what}")
    };
    let concluded = sensors.iter().map(|(name, endings)| (format!("\"{name}\""), conclusion(endings)));
    let (met, rest): (Vec<_>, Vec<_>) = concluded.partition(|(_, conclusion)| conclusion == MET);
    let together = match (&met[..], rest.is_empty()) {
        ([], _) => None,
        ([(name, _)], _) => Some(name.clone()),
        (_, true) => Some(format!("all {} sensors", met.len())),
        (_, false) => Some(format!("the other {} sensors", met.len())),
    };
    rest.into_iter()
        .map(|(name, what)| line(name, &what))
        .chain(together.map(|whom| line(whom, MET)))
        .collect()
}

fn conclusion(endings: &[Ending<'_>]) -> String {
    let (mut lacking, mut unknown, mut lacks_mandatory) = (Vec::new(), Vec::new(), false);
    for (rule, what, is_mandatory) in REQUIREMENTS {
        match endings.iter().find(|ending| ending.rule == rule).map(|ending| (ending.verdict, ending.reason))
        {
            Some((Verdict::Pass, _) | (_, Some(Reason::NotApplicable))) => {}
            Some((Verdict::Warn, _)) => {
                lacking.push(format!("{what} ({})", if is_mandatory { "mandatory" } else { "optional" }));
                lacks_mandatory |= is_mandatory;
            }
            _ => unknown.push(what),
        }
    }
    let mut line = match (lacks_mandatory, unknown.is_empty(), lacking.is_empty()) {
        (true, ..) => "not met",
        (false, false, _) => "not judged in full",
        (false, true, false) => "the mandatory ones are met",
        (false, true, true) => MET,
    }
    .to_owned();
    if !lacking.is_empty() {
        line += &format!("; incomplete: {}", lacking.join(", "));
    }
    if !unknown.is_empty() {
        line += &format!("; not judged: {}", unknown.join(", "));
    }
    line
}
