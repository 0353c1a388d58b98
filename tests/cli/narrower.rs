//! A run that is allowed less than the one that saved the baseline finds nothing new and misses nothing.

use rayon::prelude::*;

use crate::support::{BOARDS, Project, Run};

/// Judges `board` under each of `options` against the baseline of a full run with `--risky`.
fn expect_green(board: &str, options: &[&str]) {
    let project = Project::new();
    Run::of(&mut project.command(&format!("--sim {board} --risky --save-baseline b")));
    for options in options {
        let run = project.run(&format!("--sim {board} --baseline b --strict --report json {options}"), 0);
        let cases = run.json()["judgement"]["cases"].as_array().unwrap().clone();
        assert_eq!(cases.iter().find(|case| case["standing"] == "fixed"), None, "{board} {options}");
    }
}

#[test]
fn on_every_board() {
    let options =
        ["", "--try-only", "-u 0", "formats.", "--skip bounds. --skip streamon.", "--try-only enumeration."];
    BOARDS.par_iter().for_each(|board| expect_green(board, &options));
}

#[test]
fn on_boards_with_known_faults() {
    let boards = [
        "scaler-pipeline --fault try-sets-format",
        "scaler-pipeline --fault try-sets-blanking",
        "scaler-pipeline --fault oops",
        "scaler-pipeline --fault warns",
        "sink-crop --fault stale-crop",
        "multi-source --fault position-unchecked",
    ];
    boards.par_iter().for_each(|board| expect_green(board, &["--try-only", "bounds.", "--skip isolation."]));
}

#[test]
fn saving_a_narrower_run_leaves_the_baseline_as_it_was() {
    let (project, board) = (Project::new(), "--sim two-sensor-mux --save-baseline b");
    project.run(&format!("{board} --risky"), 0);
    let full = project.read("b");
    project.run(&format!("{board} --try-only"), 0);
    assert_eq!(project.read("b"), full);
}

#[test]
fn a_new_fault_still_fails_it() {
    let project = Project::new();
    project.run("--sim multi-source bounds. --save-baseline b", 0);
    project.run("--sim multi-source bounds. --baseline b --try-only --fault position-unchecked", 1);
}
