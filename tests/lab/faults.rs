//! Each edit file `fixtures/faults/RULE/BOARD.NAME.toml` makes RULE complain on a board where it passes without it.

use std::fs;
use std::path::{Path, PathBuf};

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

#[test]
fn every_rule_complains_about_each_of_its_edits() {
    let rules = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/faults"));
    assert!(!rules.is_empty());
    for edit in rules.iter().flat_map(|rule| entries(rule)) {
        let (rule, board) = (name(edit.parent().unwrap()), name(&edit).split('.').next().unwrap());
        let lab = || Lab::new([board]).args([&format!("{rule}:"), "--risky"]);
        let passes = cases(&lab().boot(), rule, &["pass"]);
        let broken = lab().options([Path::new("--edit"), &edit]).boot();
        let findings = cases(&broken, rule, &["warn", "fail", "crash"]);
        assert!(findings.iter().any(|id| passes.contains(id)), "{}\n{broken}", edit.display());
    }
}
