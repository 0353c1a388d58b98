//! Real pipelines start with no hints, and refuse the mismatches that are provoked on them.

use serde_json::Value;

use crate::support::Lab;

struct Results(Vec<Value>);

impl Results {
    fn of(lab: Lab) -> Self {
        let run = lab.args(["streamon."]).boot();
        assert!(run.status < 2, "{run}");
        let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
        assert!(!report["notes"].to_string().contains("put back"), "{run}");
        Self(report["results"].as_array().unwrap().clone())
    }

    /// Asserts the verdict of every case of `rule` whose id has `place`, and that there is one.
    #[track_caller]
    fn expect(&self, rule: &str, place: &str, verdict: &str) -> &Value {
        let is_wanted = |result: &&Value| {
            result["rule"] == format!("streamon.{rule}") && result["id"].as_str().unwrap().contains(place)
        };
        let cases: Vec<&Value> = self.0.iter().filter(is_wanted).collect();
        cases.iter().for_each(|case| assert_eq!(case["verdict"], verdict, "{case:#}"));
        cases.first().unwrap_or_else(|| panic!("{rule} has no case at {place}"))
    }

    #[track_caller]
    fn expect_validation(&self, place: &str) {
        for rule in ["refuses-mismatch", "mismatch-gives-epipe", "starts-once-mended"] {
            self.expect(rule, place, "pass");
        }
    }
}

#[test]
fn pipelines_start_and_then_refuse_mismatches() {
    let results = Results::of(Lab::new(["vimc", "rkisp1", "unicam", "isi", "gmsl"]));
    for place in ["vimc:", "rkisp1:", ".isi:", ".unicam:unicam-image", ".gmsl:unicam-image"] {
        results.expect("starts", place, "pass");
        results.expect("restarts", place, "pass");
    }
    for place in
        ["vimc:", "rkisp1:", ".unicam:", ".gmsl:", ":csis", ":crossbar:", ":mxc_isi.0:", ":mxc_isi.1:"]
    {
        results.expect_validation(place);
    }
    for place in [":crossbar:", ":mxc_isi.0:", ":max96714", ":unicam:"] {
        results.expect("sink-stream-needs-source", place, "pass");
    }

    // mxc_isi_video_validate_format() returns -EINVAL.
    let evidence = &results.expect("mismatch-gives-epipe", ":mxc_isi.0.capture:", "fail")["evidence"];
    assert_eq!(evidence["actual"], "EINVAL");
    assert!(evidence["reproducer"].is_string());

    // The sensor sends no embedded data.
    let reason = results.expect("starts", ".unicam:unicam-embedded", "skip")["message"].to_string();
    assert!(reason.contains("imx219") && reason.contains("into META_8"), "{reason}");
}

/// The deserializer takes no 10-bit codes, and starts only if its sensors describe their frames, which no
/// sensor driver of this kernel does. So the board gets another sensor, and that one gets the operation.
#[test]
fn a_serializer_chain_is_judged_on_each_of_two_streams() {
    const SENSOR: &str = "drivers/media/i2c/ov5640.c";
    const DESCRIBE: &str = "return 0; }
        static int describe(struct v4l2_subdev *sd, unsigned int pad, struct v4l2_mbus_frame_desc *fd) {
            fd->type = V4L2_MBUS_FRAME_DESC_TYPE_CSI2;
            fd->num_entries = 1;
            fd->entry[0].bus.csi2.dt = 0x1e;
            return 0;";
    let board = include_str!("../../fixtures/lab/boards/fpd-link.toml")
        .replace("sony,imx219", "ovti,ov5640")
        .replace("imx219", "ov5640")
        .replace("0x0000 = [0x02, 0x19]", "0x300a = [0x56, 0x40]");
    let lab = Lab::new(["chain.toml"])
        .file("chain.toml", board)
        .edit(SENSOR, "ov5640_enum_mbus_code", "return 0;", DESCRIBE)
        .edit(SENSOR, "ov5640_pad_ops", r"\.get_fmt", ".get_frame_desc = describe, .get_fmt");
    let results = Results::of(lab);
    results.expect("starts", ":unicam-image:", "pass");
    results.expect("starts", ".two-streams", "pass");
    for place in [":ds90ub953", ":ds90ub960", ":unicam:pad0:", ":unicam:pad0.stream1:", ":unicam-image:"] {
        results.expect_validation(place);
    }
}

#[test]
fn a_check_that_a_driver_drops_is_found_at_its_link() {
    let file = "drivers/media/platform/rockchip/rkisp1/rkisp1-capture.c";
    let check = r"sd_fmt\.format\.height != cap->pix\.fmt\.height";
    let results =
        Results::of(Lab::new(["rkisp1"]).edit(file, "rkisp1_capture_link_validate", check, "false"));
    let message = results.expect("refuses-mismatch", ":rkisp1_mainpath:", "warn")["message"].to_string();
    assert!(message.contains("another height") && !message.contains("also"), "{message}");
    results.expect_validation(":rkisp1_resizer_mainpath:");
}

#[test]
fn a_sensor_that_its_receiver_leaves_streaming_is_not_blamed_by_the_walks() {
    let file = "drivers/media/platform/ti/cal/cal-video.c";
    let lab = Lab::new(["cal"]).edit(file, "cal_stop_streaming", r"v4l2_subdev_call\(.*;", "");
    let script = "subdev-conform streamon.starts: >/dev/null; v4l2-ctl -d $(ls /dev/v4l-subdev* | tail -1) -l\n\
                  subdev-conform sequences.adjusts";
    lab.with("v4l2-ctl").script(script).boot().assert_status(0).assert_stdout("grabbed");
}
