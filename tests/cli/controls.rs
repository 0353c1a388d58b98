//! What the control suites may touch, and the closing line on libcamera's requirements.

use crate::support::judge;

#[test]
fn nothing_is_pressed_moved_or_lit_without_risky() {
    let careful = judge("camera-module", &["--fault", "actuators-trap", "--strict"]);
    assert_eq!(careful.status, 0, "{:#?}", careful.complaints());

    for entity in ["Lens", "Flash", "Look-up Table"] {
        let args = ["--fault", "actuators-trap", "--risky", "-u", entity, "controls.takes-valid-values"];
        let verdicts: Vec<_> =
            judge("camera-module", &args).results().iter().map(|it| it["verdict"].clone()).collect();
        assert!(verdicts.contains(&"crash".into()), "{entity}: {verdicts:?}");
    }
}

#[test]
fn try_only_still_judges_what_needs_no_write() {
    let run = judge("camera-module", &["--try-only", "--fault", "control-maximum-off-by-one", "controls."]);
    let complaints = run.complaints();
    assert!(!complaints.is_empty());
    assert!(complaints.iter().all(|result| result["rule"] == "controls.limits-values"), "{complaints:#?}");
}

/// What the notes say about libcamera's requirements, after the sensor's name.
fn conclusions(board: &str, args: &[&str]) -> Vec<String> {
    let notes = judge(board, args).json()["notes"].as_array().unwrap().clone();
    let lines = notes.iter().map(|note| note.as_str().unwrap()).filter(|note| note.starts_with("libcamera"));
    lines.map(|line| line.split_once(": ").unwrap().1.to_owned()).collect()
}

#[test]
fn the_libcamera_line_says_only_what_was_judged() {
    let cases: [(&[&str], &str); 5] = [
        (&["sensor."], "met"),
        (&["sensor.", "--try-only"], "met"),
        (
            &["sensor.", "--fault", "no-hblank"],
            "not met; incomplete: the controls of a raw sensor (mandatory)",
        ),
        (
            &["sensor.", "--fault", "no-crop-default"],
            "the mandatory ones are met; incomplete: the crop targets (optional)",
        ),
        (
            &["sensor.mounting", "--fault", "no-hblank"],
            "not judged in full; not judged: the controls of a raw sensor, the crop targets",
        ),
    ];
    for (args, expected) in cases {
        assert_eq!(conclusions("camera-module", args), [expected], "{args:?}");
    }
    assert!(conclusions("camera-module", &["controls.limits"]).is_empty());
    assert_eq!(conclusions("two-sensor-mux", &["sensor."]), ["met"]);
    assert_eq!(conclusions("two-sensor-mux", &["sensor.", "--fault", "no-hblank"]).len(), 2);
}
