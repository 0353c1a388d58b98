//! The survey of upstream drivers: every built-in board against its baseline, and every finding with its cause.
//!
//! With `SURVEY_REFRESH` set, as by scripts/survey, the test writes the baselines and the pages instead.

mod boards;
mod causes;
mod pages;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use self::boards::{Board, Case};
use self::causes::Causes;
use crate::support::SURVEYED_KERNEL;

/// What the documentation claims.
const FEWEST_DRIVERS: usize = 50;
/// The media core can answer all of these for a driver, so they do not show that the driver was judged.
const CORE_SUITES: [&str; 5] = ["topology", "node", "routing", "events", "kernel"];

#[test]
fn every_board_gives_the_published_findings() {
    match env::var("SURVEY_REFRESH") {
        Ok(wanted) => refresh(&wanted),
        Err(_) => check(),
    }
}

fn check() {
    let (boards, differences) = boards::boot(&boards::names());
    let mut problems = shortcomings(&boards);
    if boards[0].release == SURVEYED_KERNEL {
        let causes = Causes::read(&project("reports/lab/causes"));
        problems.extend(differences);
        problems.extend(tracing_problems(&boards, &causes));
        let stale = pages::render(&boards, &causes)
            .into_iter()
            .filter(|(path, page)| fs::read_to_string(project(path)).ok().as_ref() != Some(page));
        problems.extend(stale.map(|(path, _)| format!("STALE {path}: run scripts/survey")));
    } else {
        // A fix in a driver may uncover another finding, or leave a rule nothing to judge.
        println!("{} differs from {SURVEYED_KERNEL} in:\n{}", boards[0].release, differences.join("\n"));
    }
    expect_none(&problems);
}

fn refresh(wanted: &str) {
    let names = boards::names();
    let wanted = match wanted {
        "all" => names.clone(),
        "none" => Vec::new(),
        some => some.split_whitespace().map(str::to_owned).collect(),
    };
    if !wanted.is_empty() {
        let (booted, differences) = boards::boot(&wanted);
        booted.iter().for_each(Board::keep);
        differences.iter().for_each(|difference| println!("{difference}"));
    }
    let boards = Vec::from_iter(names.iter().map(|name| Board::kept(name)));
    for Board { name, release, .. } in &boards {
        assert!(
            release == SURVEYED_KERNEL,
            "{name} ran on {release}, and the causes were traced on {SURVEYED_KERNEL}: \
             check their lines against the new source, then change reports/lab/release"
        );
    }
    let causes = Causes::read(&project("reports/lab/causes"));
    expect_none(&[shortcomings(&boards), tracing_problems(&boards, &causes)].concat());

    for path in files_in(&project("reports/lab"), "baseline") {
        fs::remove_file(path).unwrap();
    }
    for board in &boards {
        fs::write(boards::baseline_path(&board.name), board.baseline(&causes)).unwrap();
    }
    for (path, page) in pages::render(&boards, &causes) {
        fs::write(project(path), page).unwrap();
    }
}

#[track_caller]
fn expect_none(problems: &[String]) {
    assert!(problems.is_empty(), "\n{}\n\n{} to do", problems.join("\n"), problems.len());
}

/// What no kernel release excuses.
fn shortcomings(boards: &[Board]) -> Vec<String> {
    let errors = cases(boards).filter(|case| case.verdict == "error");
    let mut problems = Vec::from_iter(errors.map(|case| format!("ERROR {}: {}", case.id, case.message)));
    let idle = boards.iter().filter(|board| judged_drivers(std::slice::from_ref(board)).is_empty());
    problems.extend(idle.map(|board| format!("IDLE {}: no driver was judged", board.name)));
    let drivers = judged_drivers(boards).len();
    if drivers < FEWEST_DRIVERS {
        problems.push(format!("FEW {drivers} drivers were judged, and the claim is {FEWEST_DRIVERS}"));
    }
    problems
}

fn tracing_problems(boards: &[Board], causes: &Causes) -> Vec<String> {
    let source = Path::new(lab(&["--build-only"]).trim()).join("source");
    let findings = Vec::from_iter(cases(boards).filter(|case| case.is_finding()));
    [causes.misplaced(&source), causes.unmatched(&findings)].concat()
}

fn cases(boards: &[Board]) -> impl Iterator<Item = &Case> {
    boards.iter().flat_map(|board| &board.cases)
}

/// The drivers whose own code has answered for a sub-device.
fn judged_drivers(boards: &[Board]) -> BTreeSet<&str> {
    let counts = |case: &&Case| case.on_subdev && case.is_judged() && !CORE_SUITES.contains(&case.suite());
    cases(boards).filter(counts).map(|case| case.driver.as_str()).collect()
}

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn files_in(directory: &Path, extension: &str) -> BTreeSet<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// What the `lab` command prints for options that boot nothing.
fn lab(options: &[&str]) -> String {
    let output =
        Command::new(env!("CARGO_BIN_EXE_subdev-conform")).arg("lab").args(options).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
