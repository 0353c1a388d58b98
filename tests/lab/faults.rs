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

#[test]
#[ignore = "scripts/test --all"]
fn every_rule_complains_about_each_of_its_edits() {
    let rules = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/faults"));
    let edits = Vec::from_iter(rules.iter().flat_map(|rule| entries(rule)));
    assert!(!edits.is_empty());
    let boards = BTreeSet::from_iter(edits.iter().map(|edit| board(edit)));
    let clean: BTreeMap<_, _> =
        boards.into_par_iter().map(|board| (board, Lab::new([board]).args(["--risky"]).boot())).collect();
    let problem = |edit: &PathBuf| {
        let rule = name(edit.parent().unwrap());
        let passes = cases(&clean[board(edit)], rule, &["pass"]);
        let lab = Lab::new([board(edit)]).args([&format!("{rule}:"), "--risky"]);
        let broken = lab.options([Path::new("--edit"), edit]).boot();
        let is_caught = cases(&broken, rule, &["warn", "fail", "crash"]).iter().any(|id| passes.contains(id));
        (!is_caught).then(|| format!("{}: passes without it: {passes:?}\n{broken}", edit.display()))
    };
    let problems: Vec<String> = edits.par_iter().filter_map(problem).collect();
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}
