//! Each finding says what it means for a user, and a known one hides no other.

use crate::support::{Project, judge, run};

const STORES_ANY: &str = "keeps-field-any";

fn impacts(board: &str, fault: &str, filter: &str) -> Vec<String> {
    let complaints = judge(board, &["--fault", fault, filter]).complaints();
    let mut impacts =
        Vec::from_iter(complaints.iter().map(|result| result["impact"].as_str().unwrap().to_owned()));
    impacts.dedup();
    impacts
}

#[test]
fn the_requests_that_reach_a_fault_decide_its_impact() {
    assert_eq!(impacts("sink-crop", "position-unchecked", "bounds.inside-bounds"), ["ordinary"]);
    assert_eq!(impacts("sink-crop", "clamp-overflows", "bounds.inside-bounds"), ["hostile"]);
    assert_eq!(impacts("camera-module", "no-crop-default", "sensor.crop-targets"), ["formal"]);
    assert_eq!(impacts("scaler-pipeline", "oops", "formats.adjusts"), ["fatal"]);
}

#[test]
fn fail_on_lets_milder_findings_pass() {
    let status = |fault: &str, gate: &[&str]| {
        judge("sink-crop", &[&["--fault", fault, "bounds."], gate].concat()).status
    };
    assert_eq!(status("clamp-overflows", &[]), 1);
    assert_eq!(status("clamp-overflows", &["--fail-on", "hostile"]), 1);
    assert_eq!(status("clamp-overflows", &["--fail-on", "ordinary"]), 0);
    assert_eq!(status("position-unchecked", &["--fail-on", "ordinary"]), 1);
    assert_eq!(status("position-unchecked", &["--fail-on", "fatal"]), 0);
}

#[test]
fn the_worst_leads_and_the_harmless_takes_a_line() {
    let report = run(["--sim", "sink-crop", "--fault", "no-crop-default", "--fault", STORES_ANY]).stdout;
    assert!(report.starts_with("FAIL formats.replaces-field-any"), "{report}");
    let folded = report.split("Impact formal").nth(1).unwrap_or_else(|| panic!("{report}"));
    assert!(
        folded.lines().nth(1).unwrap().starts_with("WARN sensor.crop-targets")
            && !folded.contains("calls:  ")
    );
}

#[test]
fn a_stored_field_any_is_shown_to_break_the_start() {
    let harm = |more: &[&str]| {
        let run =
            judge("sink-crop", &[&["--fault", STORES_ANY, "formats.replaces-field-any"], more].concat());
        run.complaints()[0]["evidence"]["harm"].to_string()
    };
    assert!(harm(&[]).contains("VIDIOC_STREAMON(fd, 9) -> EPIPE"));
    assert!(!harm(&["--skip", "streamon."]).contains("STREAMON"));
}

#[test]
fn a_new_fault_behind_a_known_finding_shows_against_the_baseline() {
    let project = Project::new();
    let known = "--sim sink-crop bounds.inside-bounds --fault clamp-overflows";
    project.run(&format!("{known} --save-baseline b"), 1);
    project.run(&format!("{known} --baseline b"), 0);
    let both = project.run(&format!("{known} --fault position-unchecked --baseline b"), 1).stdout;
    assert!(both.contains("another fault than the baseline knows"), "{both}");
    // Other random probes meet other symptoms, so those are not compared.
    let reseeded = project.run(&format!("{known} --baseline b --seed 2"), 0).stdout;
    assert!(reseeded.contains("does not show"), "{reseeded}");
}
