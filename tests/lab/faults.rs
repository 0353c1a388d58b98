//! Each edit file `fixtures/faults/RULE/BOARD.NAME.toml` makes RULE complain on a board where it passes without it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::Value;

use crate::support::{Lab, Run};

fn entries(directory: &Path) -> Vec<PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

/// The ids of the rule's cases that have one of these verdicts.
fn cases(run: &Run, rule: &str, verdicts: &[&str]) -> Vec<Value> {
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let results = report["results"].as_array().unwrap().iter().filter(|result| result["rule"] == rule);
    let wanted = results.filter(|result| verdicts.iter().any(|&verdict| result["verdict"] == verdict));
    wanted.map(|result| result["id"].clone()).collect()
}

fn board(edit: &Path) -> &str {
    name(edit).split('.').next().unwrap()
}

/// Each edit, with its rule.
fn edits(unbinding: bool) -> Vec<(String, PathBuf)> {
    let rules = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/faults"));
    let unbinds =
        |rule: &PathBuf| name(rule).starts_with("lifecycle.") || name(rule).starts_with("sensor.heeds-");
    let rules = rules.iter().filter(|rule| unbinds(rule) == unbinding);
    let edits = Vec::from_iter(
        rules.flat_map(|rule| entries(rule).into_iter().map(|edit| (name(rule).to_owned(), edit))),
    );
    assert!(!edits.is_empty());
    edits
}

/// `options` are the lab's. `filter` gives the cases to run for an edit, from its rule and the cases that pass without it.
fn expect_complaints(
    edits: &[(String, PathBuf)],
    options: &[&str],
    filter: fn(&Path, &str, &[Value]) -> String,
) {
    let lab = |board| Lab::new([board]).options(options).args(["--risky"]);
    let boards = BTreeSet::from_iter(edits.iter().map(|(_, edit)| board(edit)));
    let clean: BTreeMap<_, _> = boards.into_par_iter().map(|board| (board, lab(board).boot())).collect();
    let problem = |(rule, edit): &'_ (String, PathBuf)| {
        let passes = cases(&clean[board(edit)], rule, &["pass"]);
        let broken = Lab::new([board(edit)]).options(options).args([&filter(edit, rule, &passes), "--risky"]);
        let broken = broken.options([Path::new("--edit"), edit]).boot();
        // A crash is the complaint of the rule against crashes alone, where the edit is meant for an experiment.
        let is_fatal_fine = !rule.starts_with("lifecycle.") || rule == "lifecycle.survives";
        let verdicts = &["warn", "fail", "crash"][..if is_fatal_fine { 3 } else { 2 }];
        let is_caught = cases(&broken, rule, verdicts).iter().any(|id| passes.contains(id));
        (!is_caught).then(|| format!("{}: passes without it: {passes:?}\n{broken}", edit.display()))
    };
    let problems: Vec<String> = edits.par_iter().filter_map(problem).collect();
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
#[ignore = "scripts/test --all"]
fn every_rule_complains_about_each_of_its_edits() {
    expect_complaints(&edits(false), &[], |_, rule, _| format!("{rule}:"));
}

/// Such an edit is called `BOARD.EXPERIMENT.NAME.toml`, and only that experiment is made.
#[test]
#[ignore = "scripts/test --all"]
fn every_rule_that_unbinds_complains_about_each_of_its_edits() {
    expect_complaints(&edits(true), &["--thorough"], |edit, rule, passes| {
        let is_meant = |id: &&str| name(edit).contains(&format!(".{}.", id.rsplit(':').next().unwrap()));
        passes.iter().filter_map(Value::as_str).find(is_meant).unwrap_or(rule).to_owned()
    });
}
