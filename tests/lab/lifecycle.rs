//! Unbinding: only when the user asks, with the settings put back, and what `--thorough` and `--coverage` add.

use serde_json::Value;

use crate::support::{Lab, Run};

const IMX219: &str = "drivers/media/i2c/imx219.c";

fn report(run: &Run, file: &str) -> Value {
    serde_json::from_str(&run.read(file)).unwrap()
}

/// The result of a rule of `lifecycle` at one experiment.
fn result<'a>(report: &'a Value, rule: &str, experiment: &str) -> &'a Value {
    let id = format!("lifecycle.{rule}:platform-imx219:imx219-003c:{experiment}");
    let found = report["results"].as_array().unwrap().iter().find(|result| result["id"] == id);
    found.unwrap_or_else(|| panic!("no {id} in {report:#}"))
}

/// Without debugfs the rig is out of reach, as on a physical board.
const ON_A_BOARD: &str = r#"
umount /sys/kernel/debug
media-ctl -V '"imx219 0-003c":0[fmt:SRGGB8_1X8/640x480]'
v4l2-ctl -d /dev/v4l-subdev0 -c analogue_gain=77
look() { media-ctl -p | grep 'fmt:\|crop'; v4l2-ctl -d /dev/v4l-subdev0 -l; }
look >before
subdev-conform --risky --skip power. --save-baseline plain >/dev/null
dmesg | grep -c REMOVED >removals-unasked
su user -c 'subdev-conform --unbind lifecycle. --report json=-' >user.json
subdev-conform --unbind lifecycle. --report json=root.json --save-baseline unbound
dmesg | grep -c REMOVED >removals
look >after
subdev-conform --baseline unbound topology. >/dev/null && subdev-conform --baseline unbound --try-only --report json=narrow.json
exit 0
"#;

#[test]
fn a_driver_is_unbound_only_on_request_and_gets_its_settings_back() {
    let lab = Lab::new(["imx219"]).with("media-ctl").with("v4l2-ctl").script(ON_A_BOARD);
    let run = lab
        .edit(IMX219, "imx219_remove", "v4l2_async_unregister_subdev", r#"pr_info("REMOVED\n"); $0"#)
        .boot();
    run.assert_status(0);
    assert_eq!(run.read("removals-unasked"), "0\n");
    assert_ne!(run.read("removals"), "0\n");
    assert!(run.read("before").contains("640x480") && run.read("before").contains("value=77"));
    assert_eq!(run.read("before"), run.read("after"));

    let (user, root) = (report(&run, "user.json"), report(&run, "root.json"));
    assert_eq!(result(&user, "survives", "unbind")["reason"], "unobservable");
    for (rule, experiment) in
        [("survives", "unbind"), ("unregisters", "unbind"), ("comes-back", "unbind-powered")]
    {
        assert_eq!(result(&root, rule, experiment)["verdict"], "pass", "{rule}");
    }
    for (experiment, reason) in
        [("probe.transfer", "unobservable"), ("race", "unobservable"), ("unbind-open", "needs-risky")]
    {
        assert_eq!(result(&root, "survives", experiment)["reason"], reason, "{experiment}");
    }
    assert_eq!(result(&root, "frees-memory", "unbind")["verdict"], "skip");
    assert!(!run.read("narrow.json").contains("\"lost\""), "a run without --unbind misses no such case");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_thorough_run_goes_on_after_a_crash_and_tells_the_core_s_faults_apart() {
    let lab = Lab::new(["imx219"]).options(["--thorough", "--coverage"]);
    let run = lab
        .edit(
            IMX219,
            "imx219_probe",
            r"if \(IS_ERR\(imx219->xclk\)\)",
            "if (IS_ERR(imx219->xclk) && *(volatile int *)8)",
        )
        .boot();
    run.assert_status(1).assert_stderr(" cases; ").assert_stderr("going on in boot 2");
    let report = report(&run, "report.json");
    let crash = result(&report, "survives", "probe.deferral");
    assert_eq!(crash["verdict"], "crash");
    assert!(
        crash["message"].as_str().unwrap().contains("a clock in imx219_probe gives EPROBE_DEFER"),
        "{crash:#}"
    );
    assert!(crash["evidence"]["rerun"].as_str().unwrap().contains("--thorough"), "{crash:#}");
    assert_eq!(result(&report, "comes-back", "probe.deferral")["reason"], "held-back");
    assert_eq!(result(&report, "reports-failure", "start.transfer")["verdict"], "pass");

    assert_eq!(result(&report, "survives", "unbind-open")["verdict"], "pass");
    assert!(run.read("kernel.log").contains("use-after-free in subdev_close"));
    let notes = report["notes"].as_array().unwrap().iter();
    assert_eq!(notes.filter(|note| note.to_string().contains("outlives its driver")).count(), 1);

    let lcov = run.read("coverage.info");
    let number = |key| lcov.lines().find_map(|line| line.strip_prefix(key)?.parse::<u32>().ok()).unwrap();
    assert!(lcov.contains(IMX219) && number("LH:") * 10 >= number("LF:") * 9, "{lcov}");
}

#[test]
#[ignore = "scripts/test --all"]
fn coverage_names_the_functions_that_never_ran() {
    let run = Lab::new(["imx219"]).options(["--coverage"]).args(["topology."]).boot();
    run.assert_status(0).assert_stderr("lab: imx219.c: ").assert_stderr("imx219_remove");
    let lcov = run.read("coverage.info");
    assert!(lcov.contains("FNDA:1,imx219_probe\n") && lcov.contains("FNDA:0,imx219_remove\n"), "{lcov}");
}
