//! On real drivers too, a run that is allowed less than the one that saved the baseline stays green.

use crate::support::Lab;

/// Saves the baseline of a full run with `--risky`, and judges a fresh boot under each of `options` against it.
fn expect_green(boards: &[&str], options: &[&[&str]]) {
    let baseline = Lab::new(boards).args(["--risky", "--save-baseline", "baseline"]).boot().read("baseline");
    let runs = options.iter().map(|options| {
        let lab = Lab::new(boards).file("baseline", &baseline);
        (options, lab.args(["--baseline", "baseline", "--strict"]).args(options.iter().copied()).boot())
    });
    let red = runs.filter(|(_, run)| run.status != 0 || run.stdout.contains("FIXED"));
    let red: Vec<String> = red.map(|(options, run)| format!("with {options:?}: {run}")).collect();
    assert!(red.is_empty(), "{}", red.join("\n"));
}

#[test]
fn where_findings_have_one_cause_or_an_input_must_be_linked() {
    expect_green(&["ccs", "video-mux", "ak7375"], &[&["--try-only"], &["bounds."]]);
}

#[test]
#[ignore = "scripts/test --all"]
fn on_every_board() {
    expect_green(&["all"], &[&["--try-only"], &["bounds."], &["formats."], &[]]);
}
