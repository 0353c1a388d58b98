//! `explain` against the kernel's own verdict on a pipeline.

use crate::support::Lab;

/// Breaks vimc's pipeline in one way after another, and runs the commands that `explain` gives for each.
const SCRIPT: &str = r#"
set -e
node=$(media-ctl -e 'RGB/YUV Capture')
streams() {
  rm -f /tmp/frame
  v4l2-ctl -d "$node" --stream-mmap --stream-count 1 --stream-to /tmp/frame 2>&1 || true
  test -s /tmp/frame
}
mend() {
  if streams >"$1.before"; then echo "$1: it streams while broken"; exit 1; fi
  media-ctl -p >"$1.paste"
  subdev-conform explain -m 0 >"$1.live" || test $? = 1
  media-ctl -p | cmp - "$1.paste"
  subdev-conform explain "$1.paste" >"$1.pasted" || test $? = 1
  grep -E '^ +(media-ctl|v4l2-ctl) ' "$1.$2" | sh -ex
  streams
  subdev-conform explain
}

media-ctl -V '"Sensor A":0 [fmt:RGB888_1X24/640x480]'
mend code live

media-ctl -V '"Sensor A":0 [fmt:SBGGR8_1X8/320x240]'
media-ctl -V '"Debayer A":0 [fmt:SBGGR8_1X8/640x480]'
mend size live

media-ctl -V '"Debayer A":0 [fmt:SRGGB8_1X8/320x240]'
mend order pasted

v4l2-ctl -d "$node" --set-fmt-video width=160,height=120
mend node live
"#;

#[test]
fn its_commands_make_a_broken_pipeline_start() {
    let run = Lab::new(["vimc"]).with("media-ctl").with("v4l2-ctl").script(SCRIPT).boot();
    run.assert_status(0);
    let expectations = [
        ("code", "code: RGB888_1X24 at the source, SRGGB8_1X8 at the sink"),
        ("size", "size: 320x240 at the source, 640x480 at the sink"),
        ("order", "code: SBGGR8_1X8 at the source, SRGGB8_1X8 at the sink"),
    ];
    for (step, difference) in expectations {
        assert!(run.read(&format!("{step}.before")).contains("Broken pipe"));
        for answer in ["live", "pasted"].map(|kind| run.read(&format!("{step}.{kind}"))) {
            assert!(answer.contains(r#"MISMATCH "Sensor A":0 -> "Debayer A":0"#), "{answer}");
            assert!(answer.contains(difference), "{answer}");
        }
    }
    assert!(run.read("node.live").contains("320x240 at the pad, 160x120 at the video node"));
}

/// Turns every link off, runs what `explain` prints until it is content, and then takes the sensor away.
const FROM_RESET: &str = r#"
set -e
media-ctl -r
media-ctl -p >paste
subdev-conform explain paste >pasted || test $? = 1
for round in 1 2 3; do
  subdev-conform explain >"round$round" || test $? = 1
  grep -E '^ +(media-ctl|v4l2-ctl) ' "round$round" | sh -ex
done
subdev-conform explain
for sensor in /sys/bus/i2c/devices/*-00*; do echo "${sensor##*/}" >"$sensor/driver/unbind"; done
subdev-conform explain >unbound || test $? = 1
"#;

#[test]
fn it_enables_a_whole_path_and_misses_the_sensor() {
    let run = Lab::new(["rkisp1"]).with("media-ctl").with("v4l2-ctl").script(FROM_RESET).boot();
    run.assert_status(0);
    let path = r#"-> "rkisp1_csi":0 [1], "rkisp1_csi":1 -> "rkisp1_isp":0 [1], "rkisp1_isp":2 -> "#;
    for answer in ["pasted", "round1"].map(|name| run.read(name)) {
        assert!(answer.contains(path), "{answer}");
    }
    let answer = run.read("unbound");
    for text in ["NO SENSOR", "rkisp1 waits for 0-003c", "0-003c: imx219"] {
        assert!(answer.contains(text), "{answer}");
    }
}

/// Takes every driver away, and lets all but the lens come back.
const WITHOUT_LENS: &str = r#"
set -e
echo 10010000.unicam >/sys/bus/platform/drivers/unicam/unbind
echo 0-000c >/sys/bus/i2c/drivers/dw9714/unbind
echo 0-003c >/sys/bus/i2c/drivers/imx219/unbind
echo 0-003c >/sys/bus/i2c/drivers/imx219/bind
echo 10010000.unicam >/sys/bus/platform/drivers/unicam/bind
subdev-conform explain >answer || test $? = 1
"#;

/// This receiver makes its video nodes only when all its sub-devices have come.
#[test]
fn it_names_the_lens_that_a_bridge_waits_for() {
    let lens = r#"properties = "lens-focus = <&lens>;"

[[chip]]
name = "lens"
compatible = "dongwoon,dw9714"
bus = "sensor"
address = 0x0c
address-bits = 8
"#;
    let board = include_str!("../../fixtures/lab/boards/unicam.toml");
    let board = board.replace(r#""imx219"]"#, r#""imx219", "dw9714"]"#) + lens;
    let run = Lab::new(["waiting.toml"]).file("waiting.toml", board).script(WITHOUT_LENS).boot();
    run.assert_status(0);
    let answer = run.read("answer");
    for text in [r#"NOT LINKED "imx219 0-003c" probed"#, "waits for 0-000c", "0-000c: dw9714"] {
        assert!(answer.contains(text), "{answer}");
    }
}
