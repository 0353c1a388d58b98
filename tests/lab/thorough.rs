//! Thorough runs of the latest kernel's boards, which its survey and the score on real fixes share.
//!
//! Each takes most of a minute, so its report is kept under `target/tmp`, and is used again where a refresh says so.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs};

use serde_json::Value;

use crate::support::Lab;

/// Boards by name with spaces between, `all` or `none`. Those are booted again, and for the others a kept run serves.
pub const REFRESH: &str = "SURVEY_REFRESH";
pub const OPTIONS: [&str; 3] = ["--flavour", "latest", "--thorough"];
/// These have boards of their own. Elsewhere they only feed a receiver, and are not unbound for their own sake.
const SOURCES: [&str; 4] = [":imx219-", ":ov5640-", ":ov5645-", ":tc358743-"];
const NEVER_UNBIND: &str = "topology node isolation formats propagation keep-config bounds routing enumeration intervals \
                            controls events timings power streamon kernel sequences";
/// These add no driver to those of other boards.
const VARIANTS: [&str; 2] = ["read-only", "twins"];

/// Each board's drivers.
pub static BOARDS: LazyLock<BTreeMap<String, Vec<String>>> = LazyLock::new(|| {
    let listing = Lab::new(["--list"]).options(OPTIONS).boot().assert_status(0).stdout.clone();
    let board = |line: &str| {
        let mut words = line.split_whitespace().map(str::to_owned);
        (words.next().unwrap(), words.next().unwrap().split(',').map(str::to_owned).collect())
    };
    listing.lines().map(board).filter(|(name, _)| !VARIANTS.contains(&name.as_str())).collect()
});

/// Whether the board is one chip on the lab's bridge.
pub fn is_one_chip(board: &str) -> bool {
    BOARDS[board].len() == 1 && !["vimc", "vsp1"].contains(&board)
}

/// `--skip` for the entities of `board` whose drivers are judged on another.
pub fn without_guests(board: &str) -> Vec<String> {
    let receiver = ["fpd-link", "gmsl"].contains(&board).then_some(":unicam:");
    let guests = SOURCES.into_iter().chain(receiver).filter(|_| !is_one_chip(board));
    guests.flat_map(|guest| ["--skip", guest]).map(str::to_owned).collect()
}

/// What a run has left.
pub struct Kept(PathBuf);

impl Kept {
    pub fn report(&self) -> Value {
        serde_json::from_str(&self.read("report.json").unwrap()).unwrap()
    }

    pub fn read(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.join(file)).ok()
    }
}

/// Boots `lab`, unless a run is kept under `name` and the refresh does not ask for `board`.
pub fn kept(name: &str, board: &str, lab: Lab) -> Kept {
    let kept = Kept(Path::new(env!("CARGO_TARGET_TMPDIR")).join("thorough").join(name));
    let is_wanted = |wanted: String| wanted.split_whitespace().any(|word| word == "all" || word == board);
    if env::var(REFRESH).map_or(true, is_wanted) || kept.read("report.json").is_none() {
        let run = lab.options(OPTIONS).boot();
        assert!(run.path("report.json").exists(), "{name}: {run}");
        fs::create_dir_all(&kept.0).unwrap();
        for file in
            ["report.json", "kernel.log", "coverage.info"].into_iter().filter(|file| run.path(file).exists())
        {
            fs::copy(run.path(file), kept.0.join(file)).unwrap();
        }
    }
    kept
}

/// The survey's run of an unchanged board. A chip with a real fix gets every suite, and its coverage is measured.
pub fn plain(board: &str) -> Kept {
    let lab = Lab::new([board]).args(without_guests(board));
    let lab = match (is_one_chip(board), crate::fixes::has_one_on(board)) {
        (true, true) => lab.options(["--coverage"]),
        (true, false) => {
            lab.args(NEVER_UNBIND.split(' ').flat_map(|suite| ["--skip".to_owned(), format!("{suite}.")]))
        }
        (false, _) => lab.args(["lifecycle."]),
    };
    kept(board, board, lab)
}
