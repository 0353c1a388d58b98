//! Shows that the stated cause of each crash on the latest kernel is right: with that line mended, the crash is gone.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::Value;

use super::boards::{Case, cases_of};
use super::causes::{Cause, Causes};
use super::{expect_none, files_in, project, unbinding};
use crate::release::{self, Kernel, say_left_out};
use crate::support::Lab;
use crate::thorough;

pub const MENDS: &str = "fixtures/mends";
const SURVEY: &str = "reports/lab/latest";

/// The causes of the main survey's crashes, and those of the survey of `lifecycle`.
fn fatal_causes() -> [Vec<Cause>; 2] {
    [project(SURVEY).join("causes"), project(unbinding::CAUSES)]
        .map(|directory| Causes::read(&directory).0.into_iter().filter(|cause| cause.fatal).collect())
}

fn mend_of(cause: &Cause) -> &str {
    cause.mend.as_ref().unwrap_or_else(|| panic!("{} is fatal, and names no `mend`", cause.title()))
}

fn path(mend: &str) -> PathBuf {
    project(MENDS).join(format!("{mend}.toml"))
}

fn board(mend: &str) -> &str {
    mend.split('.').next().unwrap()
}

fn crashes_in(baseline: PathBuf) -> Vec<String> {
    let text = fs::read_to_string(baseline).unwrap();
    let ids = text.lines().filter_map(|line| line.strip_prefix("crash ").or(line.strip_prefix("timeout ")));
    ids.map(str::to_owned).collect()
}

/// The main survey's crashes that `cause` explains, from the baseline of its mend's board.
fn surveyed_crashes(cause: &Cause) -> Vec<String> {
    let mut ids = crashes_in(project(SURVEY).join(format!("{}.baseline", board(mend_of(cause)))));
    ids.retain(|id| could_explain(cause, id));
    ids
}

/// Whether `cause` would explain a crash of the case `id`, if that is its driver's.
fn could_explain(cause: &Cause, id: &str) -> bool {
    cause.explains(&Case {
        id: id.to_owned(),
        rule: id.split(':').next().unwrap().to_owned(),
        verdict: "crash".to_owned(),
        driver: cause.driver.clone(),
        ..Case::default()
    })
}

/// What is wrong with where the mend of `cause` makes its changes.
fn misplacement(cause: &Cause) -> Option<String> {
    let mend = mend_of(cause);
    let text = fs::read_to_string(path(mend)).unwrap_or_else(|error| panic!("{mend}: {error}"));
    let edit: Value = toml::from_str(&text).unwrap();
    let is_there = |change: &Value| change["file"] == *cause.file && change["function"] == *cause.function;
    let problem = match (edit["change"].as_array().unwrap().iter().any(is_there), &cause.mend_elsewhere) {
        (false, None) => "changes nothing in its function, and no `mend_elsewhere` says why",
        (true, Some(_)) => "changes its function, so `mend_elsewhere` is out of date",
        _ => return None,
    };
    Some(format!("MISPLACED {}: {mend} {problem}", cause.title()))
}

#[test]
fn every_crash_has_a_mend_at_its_cause() {
    let [surveyed, unbound] = fatal_causes();
    let causes = || surveyed.iter().chain(&unbound);
    expect_none(&Vec::from_iter(causes().filter_map(misplacement)));
    let named = BTreeSet::from_iter(causes().map(|cause| path(mend_of(cause))));
    assert_eq!(named, files_in(&project(MENDS), "toml"), "a mend is unused");

    let crashes = files_in(&project(SURVEY), "baseline").into_iter().flat_map(crashes_in);
    assert_eq!(BTreeSet::from_iter(surveyed.iter().flat_map(surveyed_crashes)), crashes.collect());
    for cause in &unbound {
        let are_its_own = !cause.cases.is_empty() && cause.cases.iter().all(|id| could_explain(cause, id));
        assert!(are_its_own, "{}: `cases` must name crashes that it explains", cause.title());
    }
}

/// Boots the board of `mend`, and gives the cases of the report.
fn boot(mend: &str, is_applied: bool, options: &[&str], arguments: &[&str]) -> Vec<Case> {
    let lab = Lab::new([board(mend)]).options(options).args(arguments.iter().copied());
    let run = if is_applied { lab.options(["--edit".into(), path(mend)]) } else { lab }.boot();
    assert!(run.path("report.json").exists(), "{mend}: {run}");
    cases_of(&serde_json::from_str(&run.read("report.json")).unwrap())
}

/// The problem, unless the case `id` has a verdict that `is_right`.
fn expect(cases: &[Case], id: &str, is_right: fn(&Case) -> bool, problem: &str) -> Option<String> {
    let Some(case) = cases.iter().find(|case| case.id == id) else {
        return Some(format!("{problem}: there is no case {id}"));
    };
    let outcome = format!("{} {id} {}", case.verdict, case.message);
    println!("{outcome}");
    let log = case.evidence.as_ref().map(|evidence| evidence.kernel_log.join("\n    "));
    (!is_right(case)).then(|| format!("{problem}: {outcome}\n    {}", log.unwrap_or_default()))
}

/// A case may get its answers and then find nothing to judge in them.
fn survives(case: &Case) -> bool {
    let has_run = case.is_judged() || matches!(case.reason.as_deref(), Some("not-exercised" | "same-cause"));
    has_run && !case.is_fatal()
}

fn is_surveyed_release() -> bool {
    let kernel = Kernel::of("latest");
    if kernel.release != release::LATEST {
        say_left_out(&kernel.release, release::LATEST, "the mends, whose edits fit one release");
    }
    kernel.release == release::LATEST
}

/// Some crashes need what earlier cases have left. So the whole board runs, as it did for the baseline that has the crash.
#[test]
#[ignore = "scripts/test --all"]
fn a_mended_board_survives_its_run() {
    if !is_surveyed_release() {
        return;
    }
    let [causes, _] = fatal_causes();
    let mut crashes = BTreeMap::<_, Vec<String>>::new();
    for cause in &causes {
        crashes.entry(mend_of(cause)).or_default().extend(surveyed_crashes(cause));
    }
    let problems = crashes.par_iter().flat_map_iter(|(mend, ids)| {
        let cases = boot(mend, true, &["--flavour", "latest"], &[]);
        let not_mended = format!("NOT MENDED by {mend}");
        let is_known = |case: &Case| causes.iter().any(|cause| cause.explains(case));
        let hidden = cases.iter().filter(|case| case.is_fatal() && !is_known(case));
        let hidden = hidden.filter_map(|case| expect(&cases, &case.id, survives, &format!("BEHIND {mend}")));
        Vec::from_iter(ids.iter().filter_map(|id| expect(&cases, id, survives, &not_mended)).chain(hidden))
    });
    expect_none(&problems.collect::<Vec<_>>());
}

/// An experiment runs alone, so a boot without the mend has to show that it crashes alone too.
#[test]
#[ignore = "scripts/test --all"]
fn a_mended_driver_survives_the_experiment_that_crashes_it() {
    if !is_surveyed_release() {
        return;
    }
    let [_, causes] = fatal_causes();
    let options = [&thorough::OPTIONS[..], &["--boots", "1"]].concat();
    let crashes = causes.iter().flat_map(|cause| cause.cases.iter().map(|id| (mend_of(cause), id)));
    let problems = crashes.par_bridge().flat_map_iter(|(mend, id)| {
        let run = |is_applied| boot(mend, is_applied, &options, &["--exact", id]);
        let control = expect(&run(false), id, Case::is_fatal, &format!("NO CRASH without {mend}"));
        control.into_iter().chain(expect(&run(true), id, survives, &format!("NOT MENDED by {mend}")))
    });
    expect_none(&problems.collect::<Vec<_>>());
}
