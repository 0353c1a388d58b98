//! What a run leaves alone: devices that libcamera holds, webcams, lenses and flashes. And what it cannot undo.

use std::fs::{self, File};
use std::os::unix::fs::DirBuilderExt;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use serde_json::{Value, json};

use crate::support::{Project, Run, judge};

const WEBCAM: &str = r#"
version = 1
model = "webcam"

[[entity]]
name = "Capture"
function = "IO_V4L"
capture = "single-planar"
pads = [{ kind = "sink" }]
codes = ["YUYV8_1X16"]
"#;

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    assert!(text.to_string().contains(part), "{part:?} is not in {}", text.to_string());
}

fn passed_on(run: &Run, entity: &str, suite: &str) -> bool {
    let is_wanted = |result: &Value| result["entity"] == entity && result["verdict"] == "pass";
    run.results()
        .iter()
        .any(|result| is_wanted(result) && result["rule"].as_str().unwrap().starts_with(suite))
}

#[test]
fn a_device_under_lockf_is_neither_judged_nor_restored_and_its_holder_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let state = directory.path().join("state");
    fs::DirBuilder::new().mode(0o700).create(&state).unwrap();
    let project = Project::new();
    let run = |line| Run::of(project.command(line).env("SUBDEV_CONFORM_STATE_DIR", &state));
    let node = File::create(state.join("platform-sink-crop.lock")).unwrap();
    let lock = libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    fcntl(&node, FcntlArg::F_SETLK(&lock)).unwrap();
    let command = fs::read_to_string("/proc/self/comm").unwrap();
    let holder = format!("{:?} (pid {}) has locked /dev/media0", command.trim(), std::process::id());

    let held = run("--sim sink-crop formats.adjusts --report json");
    assert_eq!((held.status, held.results().len()), (2, 0));
    assert_has(held.json()["notes"][0].as_str().unwrap(), &holder);

    let saved = state.join("platform-sink-crop.json");
    fs::write(&saved, "").unwrap();
    let restore = run("restore --sim sink-crop");
    assert_eq!(restore.status, 2);
    assert_has(restore.stderr, &holder);
    fs::remove_file(saved).unwrap();

    drop(node);
    assert_eq!(run("--sim sink-crop formats.adjusts").status, 0);
}

#[test]
fn a_device_without_sub_devices_is_judged_only_by_name_and_is_no_pass_on_its_own() {
    let project = Project::new();
    project.write("webcam.toml", WEBCAM);
    assert_has(project.run("--sim webcam.toml", 2).stderr, "no sub-device has a node");
    let named = project.run("--sim webcam.toml -m 0 --report json", 2);
    assert!(passed_on(&named, "Capture", "topology."));
    assert_has(&named.json()["notes"], "CONFIG_VIDEO_V4L2_SUBDEV_API");
}

#[test]
fn a_baseline_misses_of_a_device_left_alone_only_what_it_has_lost() {
    let project = Project::new();
    project.write("webcam.toml", WEBCAM);
    let webcam = project.run("--sim webcam.toml -m 0 --report json", 2).json();
    let camera = judge("sink-crop", &["topology."]).json();
    let report = |name: &str, left_alone: bool, results: &[Value]| {
        let mut report = camera.clone();
        let mut device = webcam["devices"][0].clone();
        device["left_alone"] = json!(left_alone);
        report["selection"]["filter"] = Value::Null;
        report["devices"].as_array_mut().unwrap().push(device);
        report["results"].as_array_mut().unwrap().extend_from_slice(results);
        project.write(name, report.to_string());
    };
    let results = webcam["results"].as_array().unwrap();
    report("old", false, results);
    report("new", true, &[]);
    project.run("diff old new", 0);
    report("judged", false, &[]);
    project.run("diff old judged", 1);

    // A board has no sub-device node either once one of its drivers fails to probe.
    for (rule, entity) in [("formats.adjusts", "Capture"), (results[0]["rule"].as_str().unwrap(), "Sensor")] {
        let id = format!("{rule}:platform-webcam:{entity}");
        let mut lost = results[0].clone();
        (lost["id"], lost["rule"], lost["verdict"]) = (json!(id), json!(rule), json!("pass"));
        report("old", false, &[lost]);
        assert_has(project.run("diff old new", 1).stdout, "no longer judged");
    }
}

#[test]
fn try_only_opens_a_lens_or_a_flash_only_on_request() {
    let run = judge("camera-module", &["--try-only"]);
    assert_eq!((run.status, passed_on(&run, "Sensor", "controls.")), (0, true));
    for entity in ["Lens", "Flash"] {
        assert!(!passed_on(&run, entity, "node.") && !passed_on(&run, entity, "controls."));
        assert_has(&run.json()["notes"], &format!("{entity}\\\" is left alone"));
        for option in [&["-u", entity][..], &["--risky"]] {
            let run = judge("camera-module", &[&["--try-only", "controls."], option].concat());
            assert!(passed_on(&run, entity, "controls."));
        }
    }
}

#[test]
fn a_baseline_keeps_the_cases_of_a_lens_that_is_left_alone() {
    let project = Project::new();
    project.run("--sim camera-module controls. --save-baseline b", 0);
    let full = project.read("b");
    assert_has(&full, ":Lens");
    project.run("--sim camera-module controls. --try-only --baseline b --save-baseline b", 0);
    assert_eq!(project.read("b"), full);
}

#[test]
fn a_limit_that_stays_changed_is_named_and_excuses_nothing() {
    let run = judge("camera-module", &["--fault", "hblank-lags", "sensor."]).json();
    assert_has(&run["notes"], "only its driver can undo this on Sensor: control HBLANK was");
    assert_has(&run["notes"], "the range of control HBLANK was");
    assert_eq!(run["unrestored"], Value::Null);
    assert!(!judge("camera-module", &["sensor."]).json()["notes"].to_string().contains("only its driver"));
}
