//! An arm64 kernel gives the verdicts of x86-64, under the 64-bit harness and under the 32-bit one.

use std::process::Command;

use super::{STANDARD, Survey, expect_none, is_matter_of_timing, project};
use crate::release::{self, Distance, Kernel, say_left_out};

/// Parts of a line about a changed case, all of which it must have. The reasons are model-labelled.
///
/// Each of these drivers divides by zero, as its baseline says. On arm64 that gives 0 and no oops, so the case passes, and
/// those that the crash cuts off on x86-64 are judged.
const EXPLAINED: &[&[&str]] = &[
    &["sequences.survives:platform-mt9p031:", "crash -> pass"],
    &["node.clears-reserved:platform-ov5693:", "crash -> pass"],
    &[":platform-ov5693:", "absent -> "],
    &["intervals.replaces-zero:platform-ov7251:", "crash -> pass"],
    &[":platform-ov7251:", "absent -> "],
    &["isolation.try-ignores-active:", "vsp1-hgo:", "crash -> pass"],
    &["vsp1-hgo", "absent -> "],
    // This pad starts at 0x0 and does not go back to that. The worker that takes over after the crash never sees it so.
    &["formats.default-is-accepted:", "vsp1-bru:pad4", "pass -> fail"],
];

fn compare(options: &'static [&'static str]) {
    // The lab builds the harness, but installs nothing.
    let built =
        Command::new(project("scripts/cross-build")).args([options[1], "--profile", "lab"]).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));

    let survey = Survey { options, ..STANDARD };
    let (boards, mut differences) = survey.boot(&survey.names());
    let release = Kernel::of(survey.flavour).release;
    if !matches!(release::distance(&release, survey.release), Distance::Same) {
        say_left_out(&release, survey.release, "the comparison of ARM's verdicts with the baselines");
        differences.clear();
    }
    let is_explained =
        |line: &str| EXPLAINED.iter().any(|parts| parts.iter().all(|part| line.contains(part)));
    differences.retain(|line| !is_matter_of_timing(line) && !is_explained(line));
    expect_none(&[survey.shortcomings(&boards), differences].concat());
}

#[test]
#[ignore = "scripts/test --all"]
fn the_64_bit_harness() {
    compare(&["--arch", "arm64", "--boots", "1"]);
}

#[test]
#[ignore = "scripts/test --all"]
fn the_32_bit_harness() {
    compare(&["--arch", "armhf", "--boots", "1"]);
}
