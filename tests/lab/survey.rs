//! The survey of upstream drivers: every built-in board against its baseline, and every finding with its cause.
//!
//! With `SURVEY_REFRESH` set, as by scripts/survey, a test writes the baselines and the pages instead.

mod arm;
mod boards;
mod causes;
mod drift;
mod mends;
mod pages;
mod unbinding;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use self::boards::{Board, Case};
use self::causes::Causes;
use crate::release::{self, Distance, Kernel, say_left_out};

/// The media core can answer all of these for a driver, so they do not show that the driver was judged.
const CORE_SUITES: [&str; 5] = ["topology", "node", "routing", "events", "kernel"];

/// The survey of one flavour of kernel.
struct Survey {
    flavour: &'static str,
    /// Holds the baselines, `causes/` and `release`.
    directory: &'static str,
    /// The release on which the causes were traced.
    release: &'static str,
    /// What the documentation claims.
    fewest_drivers: usize,
    /// Further options of the `lab` command.
    options: &'static [&'static str],
    /// How many boards share a boot. After a crash, the lab has to probe them all again.
    group: usize,
    /// Whether the pages in docs/ are about it.
    is_published: bool,
}

const STANDARD: Survey = Survey {
    flavour: "standard",
    directory: "reports/lab",
    release: release::STANDARD,
    fewest_drivers: 50,
    options: &["--boots", "1"],
    group: usize::MAX,
    is_published: false,
};

#[test]
#[ignore = "scripts/test --all"]
fn standard_kernel() {
    STANDARD.run();
}

#[test]
#[ignore = "scripts/test --all"]
fn latest_kernel() {
    let survey = Survey {
        flavour: "latest",
        directory: "reports/lab/latest",
        release: release::LATEST,
        fewest_drivers: 120,
        options: &[],
        group: 8,
        is_published: true,
    };
    survey.run();
}

impl Survey {
    fn run(&self) {
        let kernel = Kernel::of(self.flavour);
        match (env::var("SURVEY_REFRESH"), release::distance(&kernel.release, self.release)) {
            (Ok(wanted), _) => self.refresh(&kernel, &wanted),
            (Err(_), Distance::Same) => self.check(&kernel),
            (Err(_), Distance::PointRelease) => self.check_point_release(&kernel),
            (Err(_), Distance::OtherSeries) => {
                let left_out =
                    "the whole survey, since any driver may have changed; scripts/survey renews it";
                say_left_out(&kernel.release, self.release, left_out);
            }
        }
    }

    fn check(&self, kernel: &Kernel) {
        let (boards, differences) = self.boot(&self.names());
        let causes = self.causes();
        let mut problems =
            [self.shortcomings(&boards), differences, tracing_problems(kernel, &boards, &causes)].concat();
        let by_chance = Vec::from_iter(problems.extract_if(.., |problem| is_matter_of_timing(problem)));
        if !by_chance.is_empty() {
            eprintln!("NOT CHECKED, since it depends on timing:\n{}", by_chance.join("\n"));
        }
        for (path, page) in self.pages(&boards, &causes) {
            if fs::read_to_string(project(path)).ok() != Some(page) {
                problems.push(format!("STALE {path}: run scripts/survey"));
            }
        }
        expect_none(&problems);
    }

    fn check_point_release(&self, kernel: &Kernel) {
        let names = self.names();
        let (boards, differences) = self.boot(&names);
        let left_out = format!(
            "the survey's causes, its pages, and these {} changes from its baselines\n{}",
            differences.len(),
            differences.join("\n")
        );
        say_left_out(&kernel.release, self.release, &left_out);
        let drift = drift::problems(&self.baseline_entries(&names), &Vec::from_iter(cases(&boards)));
        expect_none(&[self.shortcomings(&boards), drift].concat());
    }

    fn refresh(&self, kernel: &Kernel, wanted: &str) {
        let names = self.names();
        let wanted = match wanted {
            "all" => names.clone(),
            "none" => Vec::new(),
            some => some.split_whitespace().map(str::to_owned).collect(),
        };
        if !wanted.is_empty() {
            let (booted, differences) = self.boot(&wanted);
            booted.iter().for_each(|board| self.keep(board));
            differences.iter().for_each(|difference| println!("{difference}"));
        }
        let boards = Vec::from_iter(names.iter().map(|name| self.kept(name)));
        for Board { name, release, .. } in &boards {
            assert!(
                release == self.release,
                "{name} ran on {release}, and the causes were traced on {}: \
                 check their lines against the new source, then change {}/release",
                self.release,
                self.directory
            );
        }
        let causes = self.causes();
        expect_none(&[self.shortcomings(&boards), tracing_problems(kernel, &boards, &causes)].concat());

        for path in files_in(&project(self.directory), "baseline") {
            fs::remove_file(path).unwrap();
        }
        for board in &boards {
            fs::write(self.baseline_path(&board.name), board.baseline(&causes)).unwrap();
        }
        for (path, page) in self.pages(&boards, &causes) {
            fs::write(project(path), page).unwrap();
        }
    }

    fn causes(&self) -> Causes {
        Causes::read(&project(self.directory).join("causes"))
    }

    fn pages(&self, boards: &[Board], causes: &Causes) -> Vec<(&'static str, String)> {
        if self.is_published { pages::render(boards, causes).into() } else { Vec::new() }
    }

    /// What no point release excuses.
    fn shortcomings(&self, boards: &[Board]) -> Vec<String> {
        let errors = cases(boards).filter(|case| case.verdict == "error");
        let mut problems = Vec::from_iter(errors.map(|case| format!("ERROR {}: {}", case.id, case.message)));
        let idle = boards.iter().filter(|board| judged_drivers(std::slice::from_ref(board)).is_empty());
        problems.extend(idle.map(|board| format!("IDLE {}: no driver was judged", board.name)));
        let (drivers, claim) = (judged_drivers(boards).len(), self.fewest_drivers);
        if drivers < claim {
            problems.push(format!("FEW {drivers} drivers were judged, and the claim is {claim}"));
        }
        problems
    }
}

/// What a sensor answers just after a stream depends on whether its autosuspend delay is over. A crash still counts.
fn is_matter_of_timing(problem: &str) -> bool {
    let head = problem.lines().next().unwrap_or_default();
    let is_mild = head.starts_with("UNUSED")
        || head.starts_with("UNTRACED warn")
        || ["pass -> warn", "warn -> pass"].iter().any(|change| head.contains(change));
    is_mild && head.contains("sequences.hold-across-streams")
}

#[track_caller]
fn expect_none(problems: &[String]) {
    assert!(problems.is_empty(), "\n{}\n\n{} to do", problems.join("\n"), problems.len());
}

fn tracing_problems(kernel: &Kernel, boards: &[Board], causes: &Causes) -> Vec<String> {
    let findings = Vec::from_iter(cases(boards).filter(|case| case.is_finding()));
    [causes.misplaced(&kernel.source), causes.unmatched(&findings)].concat()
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
