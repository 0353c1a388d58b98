//! One line for each camera sensor on whether it has what libcamera asks for.

use super::NOT_RAW;
use crate::report::model::{CaseResult, Verdict};

/// Each rule that stands for one of libcamera's requirements, what it asks for, and whether that is mandatory.
const REQUIREMENTS: [(&str, &str, bool); 3] = [
    ("sensor.raw-controls", "the controls of a raw sensor", true),
    ("sensor.crop-targets", "the crop targets", false),
    ("sensor.mounting", "orientation and rotation", false),
];

/// A line for each sensor on which at least one of those rules ran.
pub fn libcamera_notes(results: &[CaseResult]) -> Vec<String> {
    let mut sensors: Vec<Vec<&CaseResult>> = Vec::new();
    for result in results.iter().filter(|result| REQUIREMENTS.iter().any(|row| row.0 == result.rule)) {
        match sensors
            .iter_mut()
            .find(|own| (&own[0].device, &own[0].entity) == (&result.device, &result.entity))
        {
            Some(own) => own.push(result),
            None => sensors.push(vec![result]),
        }
    }
    let line = |own: &Vec<&CaseResult>| {
        let name = own[0].entity.as_deref().unwrap_or_default();
        format!("libcamera's requirements on controls and crop targets for \"{name}\": {}", conclusion(own))
    };
    sensors.iter().map(line).collect()
}

fn conclusion(results: &[&CaseResult]) -> String {
    let (mut lacking, mut unknown, mut lacks_mandatory) = (Vec::new(), Vec::new(), false);
    for (rule, what, is_mandatory) in REQUIREMENTS {
        match results
            .iter()
            .find(|result| result.rule == rule)
            .map(|result| (result.verdict, &*result.message))
        {
            Some((Verdict::Pass, _) | (Verdict::Skip, NOT_RAW)) => {}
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
