//! A driver that crashes, hangs or panics still gets a whole verdict, in one report.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::repositories::pi_sensor;
use crate::support::{Lab, Run};

fn faulty(fault: &str) -> Lab {
    pi_sensor().options(["--parameter", &format!("pisensor.fault={fault}")])
}

fn results(run: &Run) -> Vec<Value> {
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    assert_eq!(report["complete"], true, "{run}");
    report["results"].as_array().unwrap().clone()
}

fn with<'a>(results: &'a [Value], key: &str, value: &str) -> Vec<&'a Value> {
    results.iter().filter(|result| result[key] == value).collect()
}

fn boots(run: &Run) -> usize {
    run.read("kernel.log").matches("lab: running").count()
}

#[test]
fn after_an_oops_and_a_hang_every_case_has_its_verdict() {
    let sound = pi_sensor().args(["isolation."]).boot();
    assert_eq!(boots(sound.assert_status(0)), 1);
    let run = faulty("try-oops size-hang").args(["isolation.", "--timeout", "4"]).boot();
    run.assert_status(1).assert_stderr("going on in boot 2");
    let (sound, judged) = (results(&sound), results(&run));
    let ids = |results: &[Value]| BTreeSet::from_iter(results.iter().map(|result| result["id"].to_string()));
    assert_eq!(ids(&judged), ids(&sound));
    assert!(
        with(&judged, "verdict", "crash")[0]["evidence"]["kernel_log"]
            .to_string()
            .contains("sensor_set_format")
    );
    assert_eq!(with(&judged, "verdict", "timeout").len(), 1, "{run}");
    assert_eq!(with(&judged, "reason", "after-crash"), Vec::<&Value>::new());
    assert!(!with(&judged, "verdict", "pass").is_empty(), "{run}");
}

#[test]
fn a_single_boot_leaves_the_rest_unjudged() {
    let run = faulty("try-oops").options(["--boots", "1"]).args(["isolation."]).boot();
    assert_eq!(boots(run.assert_status(1)), 1);
    assert!(!with(&results(&run), "reason", "after-crash").is_empty());
}

#[test]
fn a_panic_is_a_crash_with_its_trace_and_the_run_goes_on() {
    let run = faulty("active-panic").options(["imx219"]).args(["formats.adjusts"]).boot();
    let judged = results(run.assert_status(1));
    let crashes = with(&judged, "verdict", "crash");
    assert_eq!((crashes.len(), &crashes[0]["device"]), (1, &"platform-pi".into()), "{run}");
    let trace = crashes[0]["evidence"]["kernel_log"].to_string();
    assert!(trace.contains("no such mode") && trace.contains("sensor_set_format"), "{trace}");
    assert_eq!(with(&judged, "verdict", "pass").len(), 2, "{run}");
}

#[test]
fn a_crash_in_probe_is_a_finding_and_the_other_boards_are_judged() {
    for (others, passes) in [(&[][..], false), (&["imx219"], true)] {
        let run = faulty("probe-oops").options(others).args(["formats.adjusts"]).boot();
        let judged = results(run.assert_status(1).assert_stdout("NULL pointer dereference"));
        let crash = with(&judged, "verdict", "crash")[0];
        assert_eq!(crash["id"], "kernel.answers:platform-pi");
        assert!(crash["evidence"]["kernel_log"].to_string().contains("sensor_probe"), "{crash}");
        assert_eq!(!with(&judged, "verdict", "pass").is_empty(), passes);
    }
    let run = faulty("probe-oops").script("true").boot();
    run.assert_status(2).assert_stderr("panicked as board pi probed").assert_stderr("sensor_probe");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_frozen_guest_is_booted_again() {
    let run = faulty("active-freeze").args(["formats.adjusts"]).boot();
    let judged = results(run.assert_status(1).assert_stderr("the guest froze"));
    assert_eq!((with(&judged, "verdict", "crash").len(), with(&judged, "verdict", "pass").len()), (1, 1));
}

#[test]
#[ignore = "scripts/test --all"]
fn a_probe_that_never_returns_is_given_up_with_its_stack() {
    faulty("probe-hang")
        .boot()
        .assert_status(2)
        .assert_stderr("board pi did not probe")
        .assert_stderr("sensor_probe");
}

#[test]
fn the_users_own_journal_spans_the_boots_and_a_later_run() {
    let args = ["isolation.try-reads-back", "--journal", "journal"];
    let first = faulty("try-oops").options(["--boots", "1"]).args(args).boot();
    let resumed = faulty("try-oops").file("journal", first.assert_status(1).read("journal"));
    let resumed = resumed.args(args).args(["--resume"]).boot();
    let whole = faulty("try-oops").args(args).boot();
    assert_eq!((boots(&resumed), boots(&whole)), (1, 2));
    for run in [resumed, whole] {
        let judged = results(run.assert_status(1));
        assert_eq!(
            (with(&judged, "verdict", "crash").len(), with(&judged, "reason", "after-crash").len()),
            (1, 0)
        );
    }
}
