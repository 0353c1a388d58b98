//! The survey of the rules that unbind drivers, on the latest kernel: every finding with its cause, and the coverage.

use std::collections::{BTreeMap, BTreeSet};
use std::{env, fs};

use rayon::prelude::*;
use serde_json::Value;

use super::boards::{Case, cases_of};
use super::causes::Causes;
use super::{expect_none, project};
use crate::release::{self, Kernel, say_left_out};
use crate::thorough::{self, BOARDS, REFRESH};

pub const CAUSES: &str = "reports/lab/latest/lifecycle";
const PAGE: &str = "docs/survey-lifecycle.md";
const MARK: &str = "<!-- The rest is written by scripts/survey from the lab's reports and reports/lab/latest/lifecycle/. -->\n";

/// Each of these takes many minutes.
const SLOW: [&str; 4] = ["fpd-link", "imx6", "mali-c55", "vimc"];

struct Surveyed {
    cases: Vec<Case>,
    /// If the board is one sensor: the percentage of its driver's lines that ran.
    coverage: Option<usize>,
}

fn survey(board: &str) -> Surveyed {
    let kept = thorough::plain(board);
    let report = kept.report();
    assert!(report["complete"] == true, "the run of {board} was cut short: {}", report["notes"]);
    let mut cases = cases_of(&report);
    cases.retain(|case| case.suite() == "lifecycle" || case.rule.starts_with("sensor.heeds-"));
    let entities = report["devices"][0]["entities"].as_array().unwrap();
    let is_sensor = entities.iter().any(|entity: &Value| entity["function"] == "CAM_SENSOR");
    let lcov = kept.read("coverage.info").filter(|_| is_sensor && thorough::is_one_chip(board));
    Surveyed { cases, coverage: lcov.as_deref().map(share) }
}

fn share(lcov: &str) -> usize {
    let sum =
        |key| lcov.lines().filter_map(|line| line.strip_prefix(key)?.parse::<usize>().ok()).sum::<usize>();
    sum("LH:") * 100 / sum("LF:").max(1)
}

#[test]
#[ignore = "scripts/test --all"]
fn every_finding_has_a_cause() {
    let kernel = Kernel::of("latest");
    if kernel.release != release::LATEST {
        return say_left_out(&kernel.release, release::LATEST, "the survey of the suite lifecycle");
    }
    let boards: Vec<Surveyed> = BOARDS
        .keys()
        .filter(|board| !SLOW.contains(&board.as_str()))
        .par_bridge()
        .map(|board| survey(board))
        .collect();
    let cases = Vec::from_iter(boards.iter().flat_map(|board| &board.cases));
    let causes = Causes::read(&project(CAUSES));
    let findings = Vec::from_iter(cases.iter().copied().filter(|case| case.is_finding()));
    let errors = cases.iter().filter(|case| case.verdict == "error");
    let errors = Vec::from_iter(errors.map(|case| format!("ERROR {}: {}", case.id, case.message)));
    let is_refresh = env::var_os(REFRESH).is_some();
    let mut unmatched = causes.unmatched(&findings);
    // Some faults lie in a race, with a thread or with the PM core's work, and do not show in every run.
    unmatched.retain(|problem| is_refresh || !problem.starts_with("UNUSED"));
    expect_none(&[errors, causes.misplaced(&kernel.source), unmatched].concat());
    if is_refresh {
        let page = fs::read_to_string(project(PAGE)).unwrap();
        let coverages = Vec::from_iter(boards.iter().filter_map(|board| board.coverage));
        let tables = tables(&cases, &causes, coverages);
        fs::write(project(PAGE), format!("{}{MARK}{tables}", page.split_once(MARK).unwrap().0)).unwrap();
    }
}

fn tables(cases: &[&Case], causes: &Causes, mut coverages: Vec<usize>) -> String {
    let drivers = |is_meant: &dyn Fn(&Case) -> bool| {
        BTreeSet::from_iter(cases.iter().filter(|case| is_meant(case)).map(|case| &case.driver)).len()
    };
    coverages.sort_unstable();
    let mut text = format!(
        "\n## Figures\n\nOn Linux {}, {} drivers were judged. {} have a finding, and {} crash or hang the kernel.\n\n\
         Of the lines of {} sensor drivers, a thorough run reaches {}% in the median and {}% at the least.\n\n\
         | Rule | Drivers judged | With a finding |\n|---|---|---|\n",
        release::LATEST,
        drivers(&Case::is_judged),
        drivers(&Case::is_finding),
        drivers(&Case::is_fatal),
        coverages.len(),
        coverages[coverages.len() / 2],
        coverages[0],
    );
    for rule in BTreeSet::from_iter(cases.iter().map(|case| &case.rule)) {
        let count = |is_meant: fn(&Case) -> bool| drivers(&|case| case.rule == *rule && is_meant(case));
        text += &format!("| `{rule}` | {} | {} |\n", count(Case::is_judged), count(Case::is_finding));
    }
    let mut sections = BTreeMap::<_, String>::new();
    for cause in &causes.0 {
        let explained = cases.iter().filter(|case| case.is_finding() && cause.explains(case));
        let places = BTreeSet::from_iter(
            explained.filter_map(|case| case.place().split_once(':')).map(|(_, place)| place),
        );
        let title = if cause.fatal { "Crashes and hangs".to_owned() } else { format!("`{}`", cause.rule) };
        let file = cause.file.rsplit('/').next().unwrap();
        *sections.entry((!cause.fatal, title)).or_default() += &format!(
            "| {} | {} | {file}:{} | {} |\n",
            cause.driver,
            Vec::from_iter(places).join(", "),
            cause.line,
            cause.markdown()
        );
    }
    for ((_, title), rows) in sections {
        text += &format!("\n## {title}\n\n| Driver | Experiment | Line | Cause |\n|---|---|---|---|\n{rows}");
    }
    text
}
