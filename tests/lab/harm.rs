//! A run beside Debian's libcamera, and what it leaves changed on a real driver.

use std::fs;

use crate::support::Lab;

const IPA: [&str; 3] = [
    "/usr/lib/x86_64-linux-gnu/libcamera/ipa_vimc.so",
    "/usr/lib/x86_64-linux-gnu/libcamera/ipa_vimc.so.sign",
    "/usr/share/libcamera/ipa/vimc/vimc.conf",
];

#[test]
fn libcamera_and_a_run_keep_out_of_each_other_s_way() {
    let lab = Lab::new(["vimc"]).with("cam").script(include_str!("harm/libcamera.sh"));
    let with_file = |lab: Lab, path: &str| {
        let name = path.rsplit_once('/').unwrap().1;
        let place = if name.ends_with(".conf") { "ipa/vimc" } else { "ipa" };
        lab.file(&format!("{place}/{name}"), fs::read(path).unwrap())
    };
    let run = IPA.into_iter().fold(lab, with_file).boot();
    run.assert_status(0).assert_stdout("held: 2\nours: 1\nrun: 1\n");

    let holder = format!("\"cam\" (pid {}) has locked /dev/media0", run.read("pid").trim());
    assert!(run.read("held").contains(&holder), "{}", run.read("held"));
    assert!(run.read("refused").contains("Failed to acquire camera"), "{}", run.read("refused"));
    assert!(run.read("before.frame").len() > 100_000);
    assert!(run.read("before.frame") == run.read("after.frame"), "the picture has changed");
}

#[test]
fn a_read_only_value_and_a_limit_that_stay_changed_are_named() {
    let run = Lab::new(["ov5640"]).args(["formats."]).boot();
    let note = run.stdout.lines().find(|line| line.contains("only its driver can undo this on ov5640"));
    for part in ["control LINK_FREQ was", "the range of control EXPOSURE was"] {
        assert!(note.is_some_and(|note| note.contains(part)), "{part}\n{run}");
    }
}
