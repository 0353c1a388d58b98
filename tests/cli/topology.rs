//! Systems whose graph is missing or cannot be trusted, and nodes that are read-only.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{BOARDS, Run, judge};

fn rules_with(run: &Run, verdict: &str, entity: Option<&str>) -> BTreeSet<String> {
    let wanted =
        |result: &Value| result["verdict"] == verdict && entity.is_none_or(|name| result["entity"] == name);
    run.results()
        .into_iter()
        .filter(wanted)
        .map(|result| result["rule"].as_str().unwrap().to_owned())
        .collect()
}

fn complaints(run: &Run) -> Vec<String> {
    run.complaints()
        .iter()
        .map(|result| {
            format!("{}: {}", result["rule"].as_str().unwrap(), result["message"].as_str().unwrap())
        })
        .collect()
}

/// Judges a built-in board that has lost its media device.
fn without_media_device(board: &str, args: &[&str]) -> Run {
    let text =
        fs::read_to_string(format!("{}/fixtures/sim/{board}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("board.toml");
    fs::write(&path, format!("no_media_device = true\n{text}")).unwrap();
    judge(path.to_str().unwrap(), args)
}

#[test]
fn clean_nodes_without_a_media_device_are_judged_and_pass() {
    for board in BOARDS {
        let run = without_media_device(board, &["--strict"]);
        assert_eq!(complaints(&run), [""; 0], "{board}");
        assert_eq!(run.status, 0, "{board}: {}", run.stderr);
        assert!(!run.json()["notes"].to_string().contains("put back"), "{board}: {}", run.json()["notes"]);
        let passed = rules_with(&run, "pass", None);
        assert!(
            passed.contains("formats.reads-back") && passed.contains("isolation.try-leaves-active"),
            "{board}"
        );
        assert!(!passed.iter().any(|rule| rule.starts_with("topology.")), "{board}");
    }
}

#[test]
fn a_fault_shows_on_each_pad_without_a_media_device() {
    let run = without_media_device(
        "scaler-pipeline",
        &["--fault", "stores-padded-width", "-u", "Frontend", "formats.reads-back:"],
    );
    let ids: Vec<_> = run.results().iter().map(|result| result["id"].as_str().unwrap().to_owned()).collect();
    assert_eq!(ids, [0, 1].map(|pad| format!("formats.reads-back:subdev-Frontend:Frontend:pad{pad}")));
    assert_eq!(run.status, 1);
}

#[test]
fn an_absurd_topology_is_one_finding_and_its_sub_devices_are_still_judged() {
    let run = judge("scaler-pipeline", &["--fault", "absurd-link-count"]);
    assert_eq!(complaints(&run), ["topology.counts-are-true: the topology claims an absurd number of links"]);
    assert_eq!(run.status, 1);
    assert!(rules_with(&run, "pass", Some("Sensor")).contains("formats.reads-back"));

    let alone = judge("scaler-pipeline", &["--fault", "absurd-link-count", "-m", "0"]);
    assert_eq!((alone.status, complaints(&alone)), (1, complaints(&run)));
}

#[test]
fn a_bad_name_or_a_missing_node_is_one_finding() {
    for (fault, complaint) in [
        ("name-not-utf8", "topology.name-is-text: the entity's name is not UTF-8"),
        ("name-unterminated", "topology.name-is-text: the entity's name is not terminated"),
        (
            "missing-node",
            "topology.node-exists: no sub-device node in /dev has the device number of the entity's interface",
        ),
    ] {
        let run = judge("scaler-pipeline", &["--fault", fault]);
        assert_eq!(complaints(&run), [complaint]);
        assert_eq!(run.status, 1);
    }
}

#[test]
fn a_read_only_node_is_judged_on_its_try_state() {
    let run = judge("receivers", &["-u", "Locked Cropper"]);
    assert_eq!(run.status, 0, "{:?}", complaints(&run));
    let passed = rules_with(&run, "pass", None);
    for rule in [
        "node.read-only-refuses-active",
        "formats.adjusts",
        "bounds.inside-bounds",
        "isolation.try-leaves-active",
    ] {
        assert!(passed.contains(rule), "{rule}");
    }
    assert!(!passed.contains("formats.reads-back"));
}

#[test]
fn try_only_switches_no_link_and_sets_no_timings() {
    let run = judge("receivers", &["--try-only"]);
    assert_eq!(run.status, 0, "{:?}", complaints(&run));
    let passed = rules_with(&run, "pass", None);
    assert!(passed.contains("topology.legacy-links-agree") && passed.contains("timings.list-ends"));
    for rule in [
        "topology.link-switches",
        "timings.reads-back",
        "timings.edid-reads-back",
        "timings.standard-reads-back",
    ] {
        assert!(!passed.contains(rule), "{rule}");
    }
}
