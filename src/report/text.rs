//! What several formats word alike.

use super::model::{CaseResult, Kernel, Report};
use crate::text::plain;

/// The tool, the kernel and the seed, on one line.
pub fn provenance(report: &Report) -> String {
    let Kernel { release, machine, board, faults } = &report.kernel;
    let system = match board {
        Some(board) if faults.is_empty() => format!("simulated board {board}"),
        Some(board) => format!("simulated board {board} with {}", faults.join(", ")),
        None => format!("Linux {release} {machine}"),
    };
    plain(&format!("subdev-conform {}, {system}, seed {}", report.version, report.seed)).into_owned()
}

/// The evidence of a finding as labelled lines, each one harmless.
pub fn evidence(result: &CaseResult) -> Vec<String> {
    let Some(evidence) = &result.evidence else { return Vec::new() };
    let mut lines = Vec::new();
    lines.extend(result.impact.map(|impact| format!("{:<10}{}", "impact:", impact.name())));
    let mut add = |label: &str, values: &[String]| {
        for (index, value) in values.iter().filter(|value| !value.is_empty()).enumerate() {
            lines.push(format!("{:<10}{}", if index == 0 { label } else { "" }, plain(value)));
        }
    };
    add("at:", &Vec::from_iter(evidence.locations.iter().map(ToString::to_string)));
    add("expected:", evidence.expected.as_slice());
    add("actual:", evidence.actual.as_slice());
    add("calls:", &evidence.calls);
    add("harm:", &evidence.harm);
    add("also:", &other_faults(result));
    add("kernel:", &evidence.kernel_log);
    add("rule:", std::slice::from_ref(&evidence.statement));
    add("source:", std::slice::from_ref(&evidence.citation));
    add("inferred:", evidence.inference.as_slice());
    add("rerun:", std::slice::from_ref(&evidence.rerun));
    lines
}

/// What else the trials of a case that unbinds have shown, and no earlier case reports.
pub fn other_faults(result: &CaseResult) -> Vec<String> {
    let actual = result.evidence.as_ref().and_then(|evidence| evidence.actual.as_ref());
    let others =
        result.symptoms.iter().filter(|other| other.same_as.is_none() && other.actual.as_ref() != actual);
    others.filter(|_| crate::rule::unbinds(&result.rule)).filter_map(|other| other.actual.clone()).collect()
}
