//! The survey's pages in docs/.

use std::collections::{BTreeMap, BTreeSet};

use super::boards::{Board, Case};
use super::causes::{Cause, Causes};
use super::{CORE_SUITES, cases, judged_drivers};

const GENERATED: &str =
    "<!-- Written by scripts/survey from the lab's reports and reports/lab/latest/causes/. -->";

/// A cause, with one of the cases that it explains.
type Traced<'a> = (&'a Cause, &'a Case);

/// Each page's path and text.
pub fn render(boards: &[Board], causes: &Causes) -> [(&'static str, String); 3] {
    let findings = Vec::from_iter(cases(boards).filter(|case| case.is_finding()));
    let traced = Vec::from_iter(
        causes
            .0
            .iter()
            .filter_map(|cause| Some((cause, *findings.iter().find(|case| cause.explains(case))?))),
    );
    let release = &boards[0].release;
    [
        ("docs/survey.md", overview(boards, &traced)),
        ("docs/survey-failures.md", failures(release, &traced)),
        ("docs/survey-warnings.md", warnings(release, &traced)),
    ]
}

fn overview(boards: &[Board], traced: &[Traced]) -> String {
    let drivers = judged_drivers(boards);
    let tally = |verdicts: &[&str]| {
        let found = traced.iter().filter(|(_, case)| verdicts.contains(&&*case.verdict));
        let pairs = BTreeSet::from_iter(found.map(|(cause, _)| (&cause.driver, &cause.rule)));
        format!("{} | {}", pairs.len(), BTreeSet::from_iter(pairs.iter().map(|pair| pair.0)).len())
    };
    let fatal = traced.iter().filter(|(cause, _)| cause.fatal);
    let fatal = fatal.map(|(cause, _)| row(&format!("{} | `{}`", cause.driver, cause.rule), cause));
    format!(
        include_str!("overview.md"),
        generated = GENERATED,
        release = boards[0].release,
        drivers = drivers.len(),
        boards = boards.len(),
        core_suites = CORE_SUITES.map(|suite| format!("`{suite}`")).join(", "),
        crashes = tally(&["crash", "timeout"]),
        failures = tally(&["fail"]),
        warnings = tally(&["warn"]),
        fatal = String::from_iter(fatal),
        table = table(boards, &drivers),
    )
}

fn table(boards: &[Board], drivers: &BTreeSet<&str>) -> String {
    let mut suites = Vec::new();
    let mut cells = BTreeMap::<_, Vec<&Case>>::new();
    for case in cases(boards).filter(|case| case.is_judged()) {
        suites.extend((!suites.contains(&case.suite())).then(|| case.suite()));
        cells.entry((&*case.driver, case.suite())).or_default().push(case);
    }
    suites.sort_unstable();
    let mut out = format!("| Driver | {} |\n|---|{}\n", suites.join(" | "), ":-:|".repeat(suites.len()));
    for &driver in drivers {
        let row = suites.iter().map(|&suite| cells.get(&(driver, suite)).map_or(String::new(), |c| cell(c)));
        out += &format!("| {driver} | {} |\n", Vec::from_iter(row).join(" | "));
    }
    out
}

/// How many rules gave each kind of finding.
fn cell(cases: &[&Case]) -> String {
    let count = |(verdict, letter)| {
        let rules = BTreeSet::from_iter(cases.iter().filter(|c| c.verdict == verdict).map(|c| &c.rule));
        (!rules.is_empty()).then(|| format!("{}{letter}", rules.len()))
    };
    let kinds = [("crash", 'C'), ("timeout", 'T'), ("fail", 'F'), ("warn", 'W')];
    let counts = Vec::from_iter(kinds.into_iter().filter_map(count));
    if counts.is_empty() { "ok".to_owned() } else { counts.join(" ") }
}

fn row(start: &str, cause: &Cause) -> String {
    let Cause { file, function, line, .. } = cause;
    let file = file.strip_prefix("drivers/").unwrap_or(file);
    let core = if cause.is_in_core() { "**In the media core.** " } else { "" };
    format!("| {start} | `{function}`, {file}:{line} | {core}{} |\n", cause.markdown())
}

fn heading(title: &str, release: &str) -> String {
    format!(
        "{GENERATED}\n\n# {title}\n\nPart of [the survey](survey.md) of Linux {release}. The causes are \
         model-labelled. Paths are below `drivers/`,\nand [the reference](rules.md) has each rule.\n"
    )
}

fn failures(release: &str, traced: &[Traced]) -> String {
    let mut failures = Vec::from_iter(traced.iter().filter(|(_, case)| case.verdict == "fail"));
    failures.sort_by_key(|(cause, _)| (&cause.driver, &cause.rule));
    let mut out = heading("Failures, by driver", release);
    for group in failures.chunk_by(|a, b| a.0.driver == b.0.driver) {
        out += &format!("\n## {}\n\n| Rule | Where | Cause |\n|---|---|---|\n", group[0].0.driver);
        out.extend(group.iter().map(|(cause, _)| row(&format!("`{}`", cause.rule), cause)));
    }
    out
}

fn warnings(release: &str, traced: &[Traced]) -> String {
    let mut warnings = Vec::from_iter(traced.iter().filter(|(_, case)| case.verdict == "warn"));
    warnings.sort_by_key(|(cause, _)| (&cause.rule, &cause.driver));
    let mut out = heading("Warnings, by rule", release);
    for group in warnings.chunk_by(|a, b| a.0.rule == b.0.rule) {
        let (rule, evidence) = (&group[0].0.rule, group[0].1.evidence.as_ref().unwrap());
        out += &format!("\n## {rule}\n\n{} ({})\n\n", evidence.statement, evidence.citation);
        out += "| Driver | Where | Cause |\n|---|---|---|\n";
        out.extend(group.iter().map(|(cause, _)| row(&cause.driver, cause)));
    }
    out
}
