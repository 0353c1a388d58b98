//! Gating: baselines, `--allow`, `--strict` and `diff`.

use crate::support::{Project, Run};

const FAULT: &str = "--fault try-sets-blanking";
const RULE: &str = "isolation.try-leaves-active";

impl Project {
    #[track_caller]
    fn judge(&self, options: &str, status: i32) -> Run {
        self.run(&format!("--sim scaler-pipeline isolation.try- {options}"), status)
    }
}

#[test]
fn a_known_finding_is_green_and_its_fix_is_announced() {
    let project = Project::new();
    project.judge(&format!("{FAULT} --save-baseline b"), 1);
    assert!(
        project.judge(&format!("{FAULT} --baseline b"), 0).stdout.contains(&format!("known fail {RULE}"))
    );
    assert!(project.judge("--baseline b", 0).stdout.contains(&format!("FIXED {RULE}")));
}

#[test]
fn saving_again_keeps_the_file_with_its_comments() {
    let project = Project::new();
    project.judge(&format!("{FAULT} --save-baseline b"), 1);
    let commented = project.read("b").replacen("\nfail ", "\n# The cause.\nfail ", 1);
    let windows = format!("\u{feff}{}", commented.replace('\n', " \r\n"));
    project.write("b", windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    project.judge(&format!("{FAULT} --baseline b --save-baseline b -u Sensor"), 0);
    assert_eq!(project.read("b"), commented);
}

#[test]
fn a_vanished_device_is_a_regression_said_once() {
    let project = Project::new();
    project.judge("--save-baseline b", 0);
    let run = project.run("--sim sink-crop isolation.try- --baseline b", 1);
    assert_eq!(run.stdout.matches("has vanished").count(), 1, "{}", run.stdout);
}

#[test]
fn allow_takes_a_rule_or_a_suite() {
    let project = Project::new();
    project.judge(&format!("{FAULT} --allow {RULE}"), 0);
    project.judge(&format!("{FAULT} --allow isolation"), 0);
    project.judge(&format!("{FAULT} --allow formats"), 1);
    assert!(project.judge("--allow isolation.try", 2).stderr.contains("no rule or suite"));
}

#[test]
fn strict_fails_on_a_new_warning_only() {
    let project = Project::new();
    let warned = "--sim sink-crop --fault always-rounds-down bounds.closest-fit";
    project.run(&format!("{warned} --save-baseline b"), 0);
    project.run(&format!("{warned} --strict"), 1);
    project.run(&format!("{warned} --strict --baseline b"), 0);
}

#[test]
fn a_file_that_is_no_baseline_is_left_alone() {
    let project = Project::new();
    project.write("notes", "my notes\n");
    assert!(project.judge("--save-baseline notes", 2).stderr.contains("notes:1: not a baseline"));
    assert_eq!(project.read("notes"), "my notes\n");
    assert!(project.judge("--baseline /dev/zero", 2).stderr.contains("limit of 16 MiB"));
}

#[test]
fn diff_shows_what_changed() {
    let project = Project::new();
    project.judge("--report json=good", 0);
    project.judge(&format!("{FAULT} --report json=bad"), 1);
    assert!(project.run("diff good bad", 1).stdout.contains(&format!("FAIL {RULE}")));
    assert!(project.run("diff bad good", 0).stdout.contains(&format!("FIXED {RULE}")));
    assert!(!project.run("diff bad bad", 0).stdout.contains(RULE));
    project.write("newer", r#"{"schema": 2}"#);
    assert!(project.run("diff good newer", 2).stderr.contains("a schema 2 report"));
    project.write("cut", &project.read("good")[..200]);
    assert!(project.run("diff cut good", 2).stderr.contains("not a report"));
}

const OTHER_BOARD: &str = "subdev-conform baseline 1\n\n# Known: get_fmt ignores `which`, ticket 42.\n\
                           fail isolation.active-leaves-try:platform-scaler-pipeline:Sensor:pad0\n";

#[test]
fn the_baseline_of_another_board_is_not_saved_over() {
    let project = Project::new();
    project.write("b", OTHER_BOARD);
    let refusal = "none of its devices is here (platform-scaler-pipeline)";
    let run = project.run("--sim sink-crop --save-baseline b", 2);
    assert!(run.stderr.contains(refusal) && run.stdout.is_empty(), "{run:#?}");
    project.run("--sim sink-crop node. --journal j", 0);
    assert!(project.run("recover j --save-baseline b --report json=r", 2).stderr.contains(refusal));
    assert!(project.read("b") == OTHER_BOARD && project.read("r").starts_with('{'));

    // One file can gather a machine's devices, one by one.
    project.run("--sim sink-crop node. -m 0 --save-baseline b", 0);
    assert!(project.read("b").contains(OTHER_BOARD.split_once('\n').unwrap().1));
}

#[test]
fn saving_names_every_finding_and_comment_that_goes() {
    let project = Project::new();
    let old = "subdev-conform baseline 1\n\
               fail formats.adjusts:platform-sink-crop:Cropper:pad0  # Ticket 1.\n\
               # Ticket 2.\n\
               fail formats.adjusts:platform-gone:Sensor:pad0\n\n\
               warn formats.no-such-rule:platform-sink-crop:Cropper\n\
               pass formats.adjusts:platform-sink-crop:Gone:{pad0,pad1,pad2}\n\
               # Ticket 3, of a case that is left out.\n\
               fail node.other:platform-sink-crop:Cropper\n\
               rules node.other\n"
        .replace("node.other", RULE);
    let dropped = |options: &str| {
        let run = project.run(&format!("--sim sink-crop formats. --save-baseline b {options}"), 0);
        let notes =
            run.stdout.lines().filter_map(|line| line.strip_prefix("note: the saved baseline drops "));
        Vec::from_iter(notes.map(str::to_owned))
    };
    project.write("b", &old);
    assert_eq!(
        dropped(""),
        [
            "`fail formats.adjusts:platform-gone:Sensor:pad0` (no such case in this run)",
            "`fail formats.adjusts:platform-sink-crop:Cropper:pad0` (passes now)",
            "`warn formats.no-such-rule:platform-sink-crop:Cropper` (no such rule in this version)",
            "`pass formats.adjusts:platform-sink-crop:Gone:pad0` and 2 more passing cases beside it \
             (no such case in this run); --verbose lists such cases",
            "the comment `# Ticket 1.`",
            "the comment `# Ticket 2.`",
        ]
    );
    assert!(project.read("b").contains("# Ticket 3"));
    assert_eq!(dropped(""), [""; 0]);
    project.write("b", &old);
    assert_eq!(dropped("--verbose").iter().filter(|line| line.starts_with("`pass ")).count(), 3);
}
