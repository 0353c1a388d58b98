//! The files in tests/first-release/ are as the first release wrote or read them. They never change, and must always
//! work. Its edit file and its lab board are tried in the lab's tests.

use std::fs;

use serde_json::Value;

use crate::support::{Project, Run};

/// The run that wrote the report, the baseline and the journal.
const RUN: &str = "--sim board.toml --fault stale-crop bounds.";

fn project() -> Project {
    let project = Project::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/first-release")).unwrap().flatten()
    {
        project.write(entry.file_name().to_str().unwrap(), fs::read(entry.path()).unwrap());
    }
    project
}

/// Whether `new` has all that `old` has.
fn keeps(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), _) => {
            old.iter().all(|(key, value)| new.get(key).is_some_and(|new| keeps(value, new)))
        }
        (Value::Array(old), Value::Array(new)) => {
            old.len() == new.len() && old.iter().zip(new).all(|(old, new)| keeps(old, new))
        }
        _ => old == new,
    }
}

#[test]
fn its_simulated_board_still_meets_its_baseline() {
    let project = project();
    assert!(
        project
            .run(&format!("{RUN} --baseline baseline"), 0)
            .stdout
            .contains("known fail bounds.inside-after-format")
    );
    project.run(&format!("{RUN} --baseline baseline --try-only"), 0);
    project.run(&format!("{RUN} --baseline baseline --fault position-unchecked"), 1);
}

#[test]
fn its_baseline_is_saved_again_with_every_line() {
    let project = project();
    let old = project.read("baseline");
    project.run(&format!("{RUN} --baseline baseline --save-baseline baseline"), 0);
    let new = project.read("baseline");
    let lost: Vec<&str> = old.lines().filter(|line| !new.lines().any(|kept| kept == *line)).collect();
    assert_eq!(lost, ["subdev-conform baseline 1"]);
}

#[test]
fn its_reports_are_compared_with_each_other_and_with_a_new_one() {
    let project = project();
    project.run(&format!("{RUN} --report json=new.json"), 1);
    for pair in ["report.json new.json", "report.json try-only.json"] {
        assert!(project.run(&format!("diff {pair}"), 0).stdout.contains("known finding"), "{pair}");
    }
    project.run("--sim board.toml bounds. --report json=mended.json", 0);
    assert!(project.run("diff report.json mended.json", 0).stdout.contains("FIXED"));
    assert!(!project.run("diff mended.json report.json", 1).stdout.contains("LOST"));
}

#[test]
fn its_journal_gives_its_whole_report_and_can_be_resumed() {
    let project = project();
    let (old, new) = (
        serde_json::from_str(&project.read("report.json")).unwrap(),
        project.run("recover journal --report json", 1),
    );
    assert!(keeps(&old, &new.json()), "{}", new.stdout);
    let resumed = project.run(&format!("{RUN} --journal journal --resume --report json"), 1).results();
    assert!(old["results"].as_array().unwrap().iter().all(|old| resumed.iter().any(|new| keeps(old, new))));
}

#[test]
fn its_saved_state_is_restored() {
    let project = project();
    let mut state: Value = serde_json::from_str(&project.read("saved-state.json")).unwrap();
    state["boot"] = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap().trim().into();
    let restore =
        || Run::of(project.command("restore --sim board.toml").env("SUBDEV_CONFORM_STATE_DIR", "state"));
    assert_eq!(restore().stdout, "nothing to restore\n");
    project.write("state/platform-sink-crop.json", state.to_string());
    let run = restore();
    assert_eq!((run.status, &*run.stdout), (0, "platform-sink-crop: restored\n"), "{run:#?}");
}
