//! Drivers that oops, hang and warn, signals, and other users, on a real kernel. Each boot serves several tests.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::support::{Lab, Run};

const IMX219: &str = "drivers/media/i2c/imx219.c";
const IMX274: &str = "drivers/media/i2c/imx274.c";
const IMX290: &str = "drivers/media/i2c/imx290.c";
const IMX334: &str = "drivers/media/i2c/imx334.c";
const IMX412: &str = "drivers/media/i2c/imx412.c";
const OV5640: &str = "drivers/media/i2c/ov5640.c";
const OV9282: &str = "drivers/media/i2c/ov9282.c";
const VIMC: &str = "drivers/media/test-drivers/vimc/vimc-common.c";

/// Broken drivers beside a sound one. The boot ends in a panic.
static BROKEN: LazyLock<Run> = LazyLock::new(|| {
    Lab::new([
        "imx219", "imx290", "ov5640", "imx274", "imx334", "imx412", "ov9282", "ov5693", "vimc", "rkisp1",
    ])
    .edit(IMX219, "imx219_set_pad_format", r"int hblank;", "$0 *(volatile int *)8 = 1;")
    .edit(
        IMX290,
        "imx290_set_fmt",
        r"imx290->current_mode = mode;",
        "for (;;) { set_current_state(TASK_UNINTERRUPTIBLE); schedule(); }",
    )
    .edit(OV5640, "ov5640_set_fmt", r"sensor->fmt = \*mbus_fmt;", "$0 WARN_ON_ONCE(1);")
    .edit(
        OV5640,
        "ov5640_set_fmt",
        r"mutex_lock\(&sensor->lock\);",
        "$0 { u8 id; ov5640_read_reg(sensor, 0x300a, &id); }",
    )
    .edit(
        IMX274,
        "imx274_set_fmt",
        r"fmt->field = V4L2_FIELD_NONE;",
        "$0 regmap_write(imx274->regmap, 0x3132, fmt->width);",
    )
    .edit(
        IMX334,
        "imx334_set_pad_format",
        r"int ret = 0;",
        "$0 if (fmt->which) { device_release_driver(sd->dev); *(volatile int *)8 = 1; }",
    )
    .edit(
        IMX412,
        "imx412_set_pad_format",
        r"int ret = 0;",
        "$0 if (fmt->which) { device_release_driver(sd->dev); WARN_ON(1); return -ENODEV; }",
    )
    .edit(
        OV9282,
        "ov9282_set_pad_format",
        r"int ret = 0;",
        "$0 device_release_driver(sd->dev); return -ENODEV;",
    )
    .edit(VIMC, "vimc_vdev_link_validate", r"\{\n\tstruct", "{ *(volatile int *)8 = 1; struct")
    .script(include_str!("safety/broken.sh"))
    .boot()
});

const HALT: &str = "if (stop_caller && fmt->which == V4L2_SUBDEV_FORMAT_ACTIVE && format->width != fmt->format.width) \
                    { stop_caller = false; send_sig(SIGSTOP, current, 1); } $0";

/// Sound drivers. On request, the sensor stops the process that next changes its mode, so that the script acts
/// at the same point of a run however fast the host is.
static SOUND: LazyLock<Run> = LazyLock::new(|| {
    let run = Lab::new(["unicam", "vimc"])
        .edit(
            IMX219,
            "imx219_supply_name",
            r"\}",
            "$0; static bool stop_caller; module_param(stop_caller, bool, 0644)",
        )
        .edit(IMX219, "imx219_set_pad_format", r"\*format = fmt->format;", HALT)
        .with("media-ctl")
        .with("v4l2-ctl")
        .script(include_str!("safety/sound.sh"))
        .boot();
    run.assert_status(0);
    run
});

struct Report(Value);

impl Report {
    #[track_caller]
    fn of(run: &Run, name: &str) -> Self {
        Self(serde_json::from_str(&run.read(&format!("{name}.json"))).unwrap())
    }

    /// The results whose id contains `part`, and that have one of `verdicts`.
    fn with(&self, part: &str, verdicts: &[&str]) -> Vec<&Value> {
        let results = self.0["results"].as_array().unwrap().iter();
        results
            .filter(|r| text(&r["id"]).contains(part) && verdicts.contains(&&*text(&r["verdict"])))
            .collect()
    }

    #[track_caller]
    fn one(&self, part: &str, verdicts: &[&str]) -> &Value {
        let found = self.with(part, verdicts);
        assert_eq!(found.len(), 1, "{part}: {found:#?}");
        found[0]
    }

    #[track_caller]
    fn none(&self, part: &str, verdicts: &[&str]) {
        assert_eq!(self.with(part, verdicts), Vec::<&Value>::new());
    }
}

const LOSSES: &[&str] = &["crash", "timeout", "error"];
const FINDINGS: &[&str] = &["fail", "warn", "crash", "timeout"];

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[track_caller]
fn assert_has(value: &Value, part: &str) {
    assert!(text(value).contains(part), "{part:?} is not in {value:#}");
}

#[test]
fn an_oops_with_the_lock_held_is_one_crash_that_quotes_it() {
    let report = Report::of(&BROKEN, "first");
    let crash = report.one("platform-imx219", LOSSES);
    assert_eq!(crash["verdict"], "crash");
    assert_has(&crash["message"], "VIDIOC_SUBDEV_S_FMT");
    assert_has(&crash["evidence"]["kernel_log"][0], "NULL pointer dereference");
    assert_has(&crash["evidence"]["kernel_log"], "imx219_set_pad_format");
    assert_has(&report.one("formats.adjusts:platform-imx219", &["skip"])["message"], &text(&crash["id"]));
    assert_has(&report.0["notes"], "could not put back imx219");
}

#[test]
fn an_unkillable_hang_is_one_timeout_and_holds_no_pipe_open() {
    let report = Report::of(&BROKEN, "first");
    let timeout = report.one("platform-imx290", LOSSES);
    assert_eq!(timeout["verdict"], "timeout");
    assert_has(&timeout["evidence"]["kernel_log"], "imx290_set_fmt");
    assert_eq!(report.0["complete"], true);
    BROKEN.assert_stdout("first run: 1\npipes closed\n");
    assert!(report.with("platform-rkisp1", &["pass"]).len() > 50);
}

#[test]
fn a_warning_goes_to_its_own_case_while_devices_run_side_by_side() {
    let report = Report::of(&BROKEN, "first");
    let warning = report.one("kernel.log-clean", FINDINGS);
    assert_eq!(warning["id"], "kernel.log-clean:platform-ov5640:ov5640-003c");
    assert_has(&warning["message"], ":platform-ov5640:ov5640-003c");
    assert_has(&warning["evidence"]["kernel_log"], "ov5640_set_fmt");
    report.one("kernel.log-clean:platform-imx274", &["pass"]);
    report.none("kernel.untainted", FINDINGS);
    report.one("kernel.untainted:platform-imx274", &["pass"]);
}

#[test]
fn a_write_on_try_is_found_and_a_read_is_not() {
    let report = Report::of(&BROKEN, "first");
    let write = report.one("kernel.try-leaves-hardware", FINDINGS);
    assert_has(&write["id"], "imx274");
    assert_has(&write["evidence"]["actual"], "[31-32-");
    report.one("kernel.try-leaves-hardware:platform-ov5640", &["pass"]);
    BROKEN.assert_stdout("instances: []\n");
}

#[test]
fn a_dead_media_device_costs_later_runs_only_itself() {
    Report::of(&BROKEN, "graph").one("", LOSSES);
    let later = Report::of(&BROKEN, "later");
    assert_has(&later.0["notes"], "does not answer");
    assert_eq!(later.0["complete"], false);
    later.one("kernel.answers:platform-imx219", &["timeout"]);
    later.one("kernel.answers:platform-imx274", &["pass"]);
}

#[test]
fn after_a_panic_the_journal_names_the_case() {
    BROKEN.assert_stderr("panicked");
    let mut recover = std::process::Command::new(env!("CARGO_BIN_EXE_subdev-conform"));
    let output =
        recover.arg("recover").arg(BROKEN.path("journal")).args(["--report", "json"]).output().unwrap();
    let report = Report(serde_json::from_slice(&output.stdout).unwrap());
    assert_eq!((output.status.code(), &report.0["complete"]), (Some(1), &json!(false)));
    assert_eq!(report.one("", LOSSES)["id"], "formats.adjusts:platform-ov5693:ov5693-003c:pad0");
    report.one("formats.adjusts:platform-imx274", &["pass", "fail"]);
}

#[test]
fn a_run_leaves_a_configured_board_as_it_was_however_it_ends() {
    for ending in ["full", "INT", "TERM", "supervisor", "restore"] {
        assert_eq!(SOUND.read(&format!("after-{ending}")), SOUND.read("before"), "{ending}");
    }
    assert_ne!(SOUND.read("after-KILL"), SOUND.read("before"));
    for signal in ["INT", "TERM"] {
        let report = Report::of(&SOUND, signal);
        assert_eq!(report.0["complete"], false);
        assert_has(&report.0["notes"], &format!("stopped by SIG{signal}"));
    }
    assert_has(&Report::of(&SOUND, "between").0["notes"], "an earlier run did not put");
    SOUND.assert_stdout("unicam: restored\nsaved: []\n");
}

#[test]
fn a_streaming_pipeline_is_left_alone_and_its_neighbour_is_judged() {
    let report = Report::of(&SOUND, "streaming");
    for entity in ["imx219", "vimc:Sensor-A"] {
        let skips = report.with(entity, &["skip"]);
        assert_has(&skips[0]["message"], "another program is streaming");
        report.none(entity, &[FINDINGS, &["pass", "error"]].concat());
    }
    assert!(!report.with("Sensor-B", &["pass"]).is_empty());
    SOUND.assert_stdout("still streaming\n");
}

#[test]
fn runs_side_by_side_and_without_root_give_the_same_verdicts() {
    const WATCH_THE_BUS: [&str; 2] = ["power.control-reaches-chip", "power.try-leaves-stream"];
    let verdicts = |name| {
        let report = Report::of(&SOUND, name);
        let results = report.with("", &[FINDINGS, &["pass", "skip", "error"]].concat());
        let needs_root = |rule: &str| rule.starts_with("kernel.") || WATCH_THE_BUS.contains(&rule);
        let results = results.into_iter().filter(|result| !needs_root(&text(&result["rule"])));
        Vec::from_iter(results.map(|result| format!("{} {}", result["id"], result["verdict"])))
    };
    assert_eq!(verdicts("root"), verdicts("full"));
    assert_eq!(verdicts("user"), verdicts("full"));
    let user = Report::of(&SOUND, "user");
    assert_eq!(text(&user.0["notes"]).matches("log cannot be read").count(), 1);
    user.none("kernel.log-clean", &["pass"]);
    user.none("kernel.try-leaves-hardware", &["pass"]);
    for rule in WATCH_THE_BUS {
        user.none(rule, &[FINDINGS, &["pass"]].concat());
        assert!(!Report::of(&SOUND, "root").with(rule, &["pass"]).is_empty(), "{rule}");
    }
}

#[test]
fn a_sensor_that_is_unbound_in_mid_run_gives_one_error_and_no_new_finding() {
    let (report, full) = (Report::of(&SOUND, "unbound"), Report::of(&SOUND, "full"));
    assert_has(&report.one("", LOSSES)["message"], "unbound");
    for finding in report.with("", FINDINGS) {
        assert!(full.with("", FINDINGS).iter().any(|known| known["id"] == finding["id"]), "{finding:#}");
    }
}

#[test]
fn what_the_kernel_suffers_from_an_unbinding_is_told_and_is_no_finding() {
    let report = Report::of(&BROKEN, "unbound");
    report.none("formats.", FINDINGS);
    report.none("kernel.", FINDINGS);
    let oops = report.one("platform-imx334", LOSSES);
    assert_has(&oops["message"], "was unbound during the run, and then the kernel killed the process");
    assert_has(&oops["evidence"]["kernel_log"], "imx334_set_pad_format");
    // This one leaves before it has any case.
    assert_has(&report.one("platform-ov9282", LOSSES)["message"], "unbound");
    assert_has(&report.one("platform-imx412", LOSSES)["message"], "unbound");
    assert_has(&report.0["notes"], "after a sub-device was unbound: during formats.adjusts:platform-imx412");
}

#[test]
#[ignore = "scripts/test --all"]
fn the_checkers_reports_go_to_their_drivers() {
    let freed = "$0 { volatile char *gone = kmalloc(8, GFP_KERNEL); kfree((void *)gone); gone[0]; }";
    let shift = "$0 { volatile int by = 40; by = 1 << by; }";
    let order = "$0 { static DEFINE_MUTEX(a); static DEFINE_MUTEX(b); \
                 mutex_lock(&a); mutex_lock(&b); mutex_unlock(&b); mutex_unlock(&a); \
                 mutex_lock(&b); mutex_lock(&a); mutex_unlock(&a); mutex_unlock(&b); }";
    // KASAN's taint switches lockdep off, so the lock order goes first.
    let script = "subdev-conform -m platform:ov5640 formats.adjusts --report json=locks.json
        subdev-conform formats.adjusts --report json=memory.json";
    let run = Lab::new(["imx290", "imx274", "ov5640"])
        .options(["--flavour", "checked"])
        .edit(IMX290, "imx290_set_fmt", r"imx290->current_mode = mode;", freed)
        .edit(IMX274, "imx274_set_fmt", r"fmt->field = V4L2_FIELD_NONE;", shift)
        .edit(OV5640, "ov5640_set_fmt", r"sensor->fmt = \*mbus_fmt;", order)
        .script(script)
        .boot();
    for (name, driver, headline) in [
        ("locks", "ov5640", "possible circular locking dependency"),
        ("memory", "imx290", "KASAN: slab-use-after-free in imx290_set_fmt"),
        ("memory", "imx274", "UBSAN: shift-out-of-bounds"),
    ] {
        let report = Report::of(&run, name);
        assert_has(
            &report.one(&format!("kernel.log-clean:platform-{driver}"), &["fail"])["message"],
            headline,
        );
    }
}
