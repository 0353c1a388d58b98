//! Random walks: what they find is short, repeatable and reported once.

use serde_json::Value;

use crate::support::judge;

const DROPS: [&str; 2] = ["--fault", "flip-drops-format"];

fn ids(results: &[Value]) -> Vec<&str> {
    results.iter().map(|result| result["id"].as_str().unwrap()).collect()
}

#[test]
fn a_walk_finds_what_the_other_suites_miss_and_is_shrunk() {
    let complaints = judge("scaler-pipeline", &[&DROPS[..], &["sequences.reads-back"]].concat()).complaints();
    let calls = complaints[0]["evidence"]["calls"].as_array().unwrap();
    let sets = Vec::from_iter(
        calls
            .iter()
            .filter_map(Value::as_str)
            .filter(|call| call.contains("_S_") && !call.contains("CLIENT_CAP")),
    );
    assert!(
        matches!(sets[..], [flip, format] if flip.contains("VFLIP") && format.contains("S_FMT")),
        "{calls:#?}"
    );
    assert_eq!(judge("scaler-pipeline", &[&DROPS[..], &["formats."]].concat()).status, 0);
}

#[test]
fn the_seed_decides_the_report_and_not_the_ids() {
    let with =
        |more: &[&str]| judge("scaler-pipeline", &[&DROPS[..], &["sequences."], more].concat()).results();
    assert_eq!(with(&[]), with(&[]));
    assert_eq!(ids(&with(&[])), ids(&with(&["--seed", "7", "--steps", "50"])));
}

#[test]
fn a_fault_that_another_case_reports_is_not_reported_again() {
    let run = judge("scaler-pipeline", &["--fault", "try-sets-format", "sequences."]);
    assert_eq!(run.complaints(), [Value::Null; 0]);
    assert!(run.results().iter().any(|result| result["reason"] == "same-cause"));
}

#[test]
fn a_soak_goes_on_past_the_steps_and_the_time_limit_of_a_case() {
    let short =
        [&DROPS[..], &["sequences.reads-back", "-u", "Sensor", "--steps", "1", "--timeout", "2"]].concat();
    assert_eq!(judge("scaler-pipeline", &short).complaints(), [Value::Null; 0]);
    let soaked = judge("scaler-pipeline", &[&short[..], &["--soak", "4"]].concat()).complaints();
    assert_eq!(soaked[0]["verdict"], "fail");
}

#[test]
fn no_clean_board_has_a_finding_under_other_seeds() {
    for (seed, board) in (2..).zip(crate::support::BOARDS) {
        let run = judge(board, &["sequences.", "--strict", "--seed", &seed.to_string(), "--steps", "1200"]);
        assert_eq!(run.complaints(), [Value::Null; 0], "{board}, seed {seed}");
    }
}
