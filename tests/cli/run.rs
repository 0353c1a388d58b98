//! Choosing devices and cases, and what a run does when a driver or the user errs.

use std::collections::BTreeSet;

use crate::support::{BOARDS, judge, run};

fn list(args: &[&str]) -> Vec<String> {
    let run = run([&["--list", "--sim"], args].concat());
    assert_eq!(run.status, 0, "{}", run.stderr);
    run.stdout.lines().map(|line| line.strip_suffix(": test").unwrap().to_owned()).collect()
}

#[test]
fn ids_are_unique_and_plain() {
    for board in BOARDS {
        let ids = list(&[board]);
        assert_eq!(ids.iter().collect::<BTreeSet<_>>().len(), ids.len(), "{board}");
        let is_plain = |id: &&String| id.chars().all(|c| c.is_ascii_alphanumeric() || "_.:-".contains(c));
        assert_eq!(ids.iter().find(|id| !is_plain(id)), None);
    }
}

#[test]
fn filters_work_as_in_libtest() {
    let id = "formats.adjusts:platform-sink-crop:Cropper:pad0";
    assert_eq!(list(&["sink-crop", "--exact", id]), [id]);
    assert_eq!(list(&["sink-crop", "formats.adjusts", "--skip", "Sensor", "--skip", "pad1"]), [id]);
    assert!(list(&["sink-crop", "--exact", "formats.adjusts"]).is_empty());
}

#[test]
fn a_sub_device_is_chosen_by_name_node_or_number() {
    let by_name = list(&["sink-crop", "-u", "Sensor"]);
    assert!(!by_name.is_empty() && by_name.iter().all(|id| id.contains(":Sensor")));
    assert_eq!(list(&["sink-crop", "-u", "/dev/v4l-subdev0"]), by_name);
    assert_eq!(list(&["sink-crop", "-m", "platform:sink-crop", "-u", "0"]), by_name);
}

#[test]
fn mistakes_exit_2_and_say_what_there_is() {
    for (args, hint) in [
        (&["--sim", "sink-crop", "-u", "nothing"][..], "\"Cropper\""),
        (&["--sim", "sink-crop", "-m", "nothing"], "platform:sink-crop"),
        (&["--sim", "sink-crop", "no-such-case"], "--list"),
        (&["--sim", "nothing"], "scaler-pipeline"),
        (&["--sim", "sink-crop", "--fault", "unheard-of"], "oops"),
        (&["--fault", "oops"], "--sim"),
        (&["rules", "unheard-of"], "subdev-conform rules"),
    ] {
        let run = run(args);
        assert!(run.status == 2 && run.stderr.contains(hint), "{args:?}: {run:#?}");
    }
}

#[test]
fn the_same_seed_gives_the_same_report() {
    let report = || judge("multi-source", &["--fault", "oops", "--seed", "7"]).stdout;
    assert_eq!(report(), report());
}

#[test]
fn a_crash_costs_one_case_and_names_the_call() {
    let run = judge("scaler-pipeline", &["--fault", "oops"]);
    assert_eq!(run.status, 1);
    let complaints = run.complaints();
    // Once for TRY and once for ACTIVE, at most.
    assert!((1..=2).contains(&complaints.len()), "{complaints:#?}");
    for crash in complaints {
        assert_eq!(crash["verdict"], "crash");
        assert!(crash["message"].as_str().unwrap().contains("VIDIOC_SUBDEV_S_FMT"), "{crash}");
    }
    assert_eq!(run.results().len(), list(&["scaler-pipeline"]).len());
}

#[test]
fn the_routing_struct_from_before_linux_6_10_is_supported() {
    let board = include_str!("../../fixtures/sim/two-sensor-mux.toml")
        .replace("version = 1", "version = 1\nold_routing = true");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, board).unwrap();
    let (old, new) = (judge(file.path().to_str().unwrap(), &["--strict"]), judge("two-sensor-mux", &[]));
    assert_eq!(old.status, 0, "{:#?}", old.complaints());
    let passes = |run: &crate::support::Run, rule: &str| {
        run.results().iter().filter(|result| result["rule"] == rule && result["verdict"] == "pass").count()
    };
    for rule in ["formats.reads-back", "routing.resets-formats"] {
        assert!(passes(&old, rule) > 0 && passes(&old, rule) == passes(&new, rule), "{rule}");
    }
}
