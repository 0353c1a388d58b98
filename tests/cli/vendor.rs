//! Older kernels, and boards shaped like those of vendors, raise no false alarm and hide no fault.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;

use crate::support::{Project, Run, judge};

const ADAPTERS: [&str; 4] = ["ENXIO", "EREMOTEIO", "EIO", "ETIMEDOUT"];

fn built_in(board: &str) -> String {
    fs::read_to_string(format!("{}/fixtures/sim/{board}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn text<'a>(result: &'a Value, key: &str) -> &'a str {
    result[key].as_str().unwrap_or_default()
}

fn verdicts(run: &Run) -> BTreeMap<String, String> {
    run.results().iter().map(|result| (text(result, "id").into(), text(result, "verdict").into())).collect()
}

fn complaints(run: &Run) -> Vec<String> {
    run.complaints().iter().map(|result| text(result, "id").to_owned()).collect()
}

/// The verdicts on a board that has no finding.
#[track_caller]
fn clean(board: &str) -> BTreeMap<String, String> {
    let run = judge(board, &["--strict", "--risky"]);
    assert_eq!((run.status, run.complaints()), (0, Vec::new()), "{}", run.stderr);
    assert!(!run.json()["notes"].to_string().contains("put back"), "{}", run.json()["notes"]);
    verdicts(&run)
}

#[track_caller]
fn assert_passes(verdicts: &BTreeMap<String, String>, start: &str) {
    assert!(verdicts.iter().any(|(id, verdict)| id.starts_with(start) && verdict == "pass"), "{start}");
}

#[test]
fn an_older_kernel_only_turns_passes_into_skips() {
    let (project, board) =
        (Project::new(), built_in("scaler-pipeline").replace("capture =", "default = true\ncapture ="));
    let under = |release: &str, options: &str, status| {
        project.write("board.toml", format!("linux = [{release}]\n{board}"));
        project.run(&format!("--sim board.toml --strict --report json {options}"), status)
    };
    let today = verdicts(&under("6, 12", "", 0));
    let no_client = [
        "node.client-reads-back",
        "node.client-starts-empty",
        "formats.rejects-bad-stream",
        "routing.matches-capability",
    ];
    let no_querycap = ["node.reports-capabilities", "node.rejects-null", "node.read-only-is-reported"];
    for (release, lacking) in [
        ("6, 6", vec![]),
        ("6, 1", no_client.to_vec()),
        ("4, 14", [&no_client[..], &no_querycap, &["topology.pad-indexes", "topology.one-default"]].concat()),
    ] {
        let then = verdicts(&under(release, "", 0));
        assert!(then.keys().eq(today.keys()), "{release}");
        let changed = then.iter().filter(|(id, verdict)| today[*id] != **verdict);
        assert!(changed.clone().all(|(_, verdict)| verdict == "skip"), "{release}");
        let mut rules = BTreeSet::from_iter(changed.map(|(id, _)| id.split(':').next().unwrap()));
        assert!(rules.remove("intervals.has-try-state"), "{release}");
        rules.retain(|rule| !rule.starts_with("intervals.try-"));
        assert_eq!(rules, BTreeSet::from_iter(lacking), "{release}");
        let faulty = under(release, "--fault rewrites-target node.echoes-input", 1);
        assert!(text(&faulty.complaints()[0], "message").contains("`target`"), "{release}");
    }
}

#[test]
fn an_empty_port_is_no_unbinding() {
    let verdicts = clean("rockchip");
    assert_passes(&verdicts, "streamon.starts:platform-rkcif-mipi-lvds:");
    assert_passes(&verdicts, "node.echoes-input:platform-rkcif-mipi-lvds:m00_b_ov13850");
    assert_passes(&verdicts, "formats.reads-back:platform-rkcif-mipi-lvds1:rockchip-mipi-csi2");

    let run = judge("rockchip", &["--fault", "stores-padded-width", "formats.reads-back:"]);
    for device in ["lvds:", "lvds1:"] {
        assert!(complaints(&run).iter().any(|id| id.contains(device)), "{device}");
    }
    let phy = Vec::from_iter(run.results().into_iter().filter(|result| text(result, "id").contains("dphy1")));
    assert!(!phy.is_empty() && phy.iter().all(|result| text(result, "message").contains("port is empty")));
}

#[test]
fn the_lanes_of_a_receiver_without_routing_are_learnt() {
    let verdicts = clean("pi5");
    let case = |pad| format!("propagation.size-reaches-source:platform-1f00110000.csi:csi2:pad{pad}");
    assert_eq!([0, 2, 3].map(|pad| &verdicts[&case(pad)]), ["pass"; 3]);
    assert_passes(&verdicts, "streamon.starts:platform-1f00110000.csi:rp1-cfe-csi2_ch0");
    assert_passes(&verdicts, "streamon.starts:platform-1f00110000.csi:rp1-cfe-fe_image0");
    // The sensor's image does not reach this lane.
    assert_eq!(verdicts["streamon.starts:platform-1f00110000.csi:rp1-cfe-csi2_ch2:from.imx708"], "skip");

    for (fault, sink, source) in [("last-lane-stale", 3, 7), ("no-propagation", 0, 4)] {
        let run = judge("pi5", &["--fault", fault, "-u", "csi2", "propagation.size-reaches-source:"]);
        assert_eq!(complaints(&run), [case(sink)]);
        let blame = format!("pad {source} does not follow pad {sink}");
        assert!(text(&run.complaints()[0], "message").contains(&blame), "{fault}");
    }
}

#[test]
fn a_laptop_s_camera_is_judged_among_dozens_of_nodes() {
    let verdicts = clean("ipu6-laptop");
    let starts = verdicts.iter().filter(|(id, _)| id.starts_with("streamon.starts:") && id.contains("ISYS"));
    let (fed, idle): (Vec<_>, Vec<_>) = starts.partition(|(_, verdict)| *verdict == "pass");
    assert_eq!((fed.len(), idle.len()), (8, 24));
    let run = judge("ipu6-laptop", &["--fault", "no-hblank", "sensor."]);
    let found = complaints(&run);
    assert!(!found.is_empty() && found.iter().all(|id| id.contains("ov2740")), "{found:?}");
}

#[test]
fn a_silent_chip_has_one_verdict_and_one_baseline_under_every_adapter() {
    let project = Project::new();
    for (board, fault, rule) in [
        ("scaler-pipeline", "chip-unanswered", "controls.takes-valid-values"),
        ("camera-module", "open-unanswered", "node.many-opens"),
    ] {
        let under = |errno: &str, options: &str, status| {
            project.write("board.toml", format!("bus_error = \"{errno}\"\n{}", built_in(board)));
            project.run(
                &format!("--sim board.toml --fault {fault} --strict --report json {options} {fault}"),
                status,
            )
        };
        let first = under(ADAPTERS[0], "--save-baseline", 1);
        assert!(first.complaints().iter().all(|result| result["verdict"] != "error"), "{fault}");
        for errno in &ADAPTERS[1..] {
            let run = under(errno, "--baseline", 0);
            assert_eq!(verdicts(&run), verdicts(&first), "{fault} with {errno}");
            let finding = run.complaints().into_iter().find(|result| result["rule"] == rule).unwrap();
            assert_eq!(finding["evidence"]["actual"], *errno);
        }
    }
}

#[test]
fn mistakes_in_the_keys_for_these_boards_are_named() {
    let project = Project::new();
    for (board, right, wrong, problem) in [
        ("pi5", "\"EREMOTEIO\"", "\"EPIPE\"", "expected one of `ENXIO`"),
        ("pi5", "driver = \"rp1-cfe\"", "driver = \"\"", "driver takes 1 to 15 bytes"),
        ("pi5", "default_code = \"SENSOR_DATA\"", "default_code = \"Y8_1X8\"", "one of the entity's codes"),
        ("pi5", "default_code = \"SENSOR_DATA\"", "streams = 2", "excludes streams"),
        ("ipu6-laptop", "version = 1", "version = 1\nlinux = [6, 1]", "routing must be hidden"),
        ("ipu6-laptop", "default = true", "no_node = true", "only a sub-device has no_node"),
        ("rockchip", "lvds1\"", "lvds\"", "the same model or bus_info"),
        ("rockchip", "lvds1\"", "lvds1\"\nlinux = [6, 1]", "belong at the top"),
        ("rockchip", "[\"rockchip-csi2-dphy1\"", "[\"nothing\"", "no entity is named"),
    ] {
        project.write("board.toml", built_in(board).replace(right, wrong));
        let run = project.run("--sim board.toml", 2);
        assert!(run.stderr.contains("board.toml:") && run.stderr.contains(problem), "{}", run.stderr);
    }
}
