//! What a test may expect of upstream drivers on a release other than the one that it was written on.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

/// The release of the standard kernel on which the findings in reports/lab/ were traced.
pub const STANDARD: &str = include_str!("../../reports/lab/release").trim_ascii();
/// The same for the latest kernel and reports/lab/latest/.
pub const LATEST: &str = include_str!("../../reports/lab/latest/release").trim_ascii();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distance {
    Same,
    /// A few drivers may have been fixed.
    PointRelease,
    /// Any driver may have been rewritten or removed, or may want more of its board.
    OtherSeries,
}

pub fn distance(release: &str, expected: &str) -> Distance {
    if release == expected {
        Distance::Same
    } else if release.split('.').take(2).eq(expected.split('.').take(2)) {
        Distance::PointRelease
    } else {
        Distance::OtherSeries
    }
}

/// A kernel of the lab, which has been built.
pub struct Kernel {
    pub release: String,
    pub source: PathBuf,
}

impl Kernel {
    pub fn of(flavour: &str) -> Self {
        let mut lab = Command::new(env!("CARGO_BIN_EXE_subdev-conform"));
        let output = lab.args(["lab", "--build-only", "--flavour", flavour]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let build = PathBuf::from(String::from_utf8(output.stdout).unwrap().trim());
        let release = fs::read_to_string(build.join("include/config/kernel.release")).unwrap();
        Self { release: release.trim().to_owned(), source: build.join("source") }
    }
}

/// Says what a test did not check. libtest hides what a passing test prints with the macros, but not this.
pub fn say_left_out(release: &str, expected: &str, what: &str) {
    let notice = format!(
        "\n{0}\nNOT CHECKED, because the kernel is Linux {release} and not {expected}:\n{what}\n{0}\n",
        "!".repeat(100)
    );
    io::stderr().write_all(notice.as_bytes()).unwrap();
}

/// Judges a list of known bugs, of which `missing` were not found: another release may have fixed some, but
/// not most. Gives what is to be said if that is why they are excused.
pub fn excuse(distance: Distance, known: usize, missing: &[String]) -> Result<Option<String>, String> {
    let (count, list) = (missing.len(), missing.join("\n"));
    match distance {
        _ if count == 0 => Ok(None),
        Distance::Same => Err(format!("known bugs were not found:\n{list}")),
        _ if 2 * count >= known => Err(format!("{count} of {known} known bugs were not found:\n{list}")),
        _ => Ok(Some(format!("{count} of {known} known bugs were not found, and may be fixed:\n{list}"))),
    }
}

#[test]
fn releases_are_compared_by_their_numbers() {
    let distances = ["6.12.1", "6.12.10", "6.1.1", "7.12.1"].map(|release| distance(release, "6.12.1"));
    assert_eq!(
        distances,
        [Distance::Same, Distance::PointRelease, Distance::OtherSeries, Distance::OtherSeries]
    );
}

#[test]
fn another_release_excuses_some_missing_bugs_but_not_most() {
    let missing = |count| vec!["a bug".to_owned(); count];
    assert_eq!(excuse(Distance::Same, 13, &missing(0)), Ok(None));
    assert_eq!(excuse(Distance::PointRelease, 13, &missing(0)), Ok(None));
    assert!(excuse(Distance::Same, 13, &missing(1)).is_err());
    assert!(excuse(Distance::PointRelease, 13, &missing(6)).unwrap().unwrap().starts_with("6 of 13"));
    assert!(excuse(Distance::PointRelease, 13, &missing(7)).is_err());
}

#[test]
fn what_was_left_out_shows_even_though_the_test_passes() {
    const INNER: &str = "SAY_LEFT_OUT";
    if env::var_os(INNER).is_some() {
        return say_left_out("6.12.2", "6.12.1", "the causes");
    }
    let mut test = Command::new(env::current_exe().unwrap());
    test.args(["--exact", "release::what_was_left_out_shows_even_though_the_test_passes"]);
    let output = test.env(INNER, "1").env_remove("RUST_TEST_NOCAPTURE").output().unwrap();
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("Linux 6.12.2 and not 6.12.1:\nthe causes\n"));
}
