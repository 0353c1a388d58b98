//! One line for each camera sensor on whether it has what libcamera asks for.

use crate::case::{Reason, Verdict};
use crate::rule::digest::{Digest, Ending};

/// Each rule that stands for one of libcamera's requirements, what it asks for, and whether that is mandatory.
const REQUIREMENTS: [(&str, &str, bool); 3] = [
    ("sensor.raw-controls", "the controls of a raw sensor", true),
    ("sensor.crop-targets", "the crop targets", false),
    ("sensor.mounting", "orientation and rotation", false),
];

inventory::submit!(Digest {
    covers: |rule| REQUIREMENTS.iter().any(|&(required, ..)| required == rule),
    line: |sensor, endings| {
        format!(
            "libcamera's requirements on controls and crop targets for \"{sensor}\": {}",
            conclusion(endings)
        )
    },
});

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
        (false, true, true) => "met",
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
