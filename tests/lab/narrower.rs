//! On real drivers too, a run that is allowed less than the one that saved the baseline stays green.

use crate::support::Lab;

/// Saves the baseline of a full run with `--risky`, and judges a fresh boot under each of `options` against it.
fn expect_green(boards: &[&str], options: &[&[&str]]) {
    let baseline = Lab::new(boards).args(["--risky", "--save-baseline", "baseline"]).boot().read("baseline");
    let runs = options.iter().map(|options| {
        let lab = Lab::new(boards).file("baseline", &baseline);
        (options, lab.args(["--baseline", "baseline"]).args(options.iter().copied()).boot())
    });
    let red =
        runs.filter(|(_, run)| run.status != 0 || run.stdout.lines().any(|line| line.starts_with("FIXED ")));
    let red: Vec<String> = red.map(|(options, run)| format!("with {options:?}: {run}")).collect();
    assert!(red.is_empty(), "{}", red.join("\n"));
}

#[test]
fn where_findings_share_a_cause_an_input_must_be_linked_or_a_setting_does_not_go_back() {
    expect_green(&["ccs", "video-mux", "ov64a40"], &[&["--try-only"], &["bounds."]]);
}

#[test]
#[ignore = "scripts/test --all"]
fn on_every_board() {
    expect_green(&["all"], &[&["--try-only"], &["bounds."], &["formats."], &[]]);
}
