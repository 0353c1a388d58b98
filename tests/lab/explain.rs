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
