//! Why nothing can be captured: each cause is named, and what only looks like one is not.

use std::process::Command;

use super::{assert_says, explain_bytes, paste};
use crate::support::Run;

const SET_NODE: &str = "v4l2-ctl -d /dev/video0 --set-fmt-video 'width=1920,height=1080,pixelformat=BA10'";
const ENABLE: &str = r#"media-ctl -l '"rx":1 -> "capture":0 [1]'"#;
const EPIPE: &str = "VIDIOC_STREAMON returned -1 (Broken pipe)\n";

#[track_caller]
fn answer(text: impl AsRef<[u8]>, status: i32, said: &[&str], unsaid: &[&str]) -> Run {
    let run = explain_bytes(text);
    assert_says(&run, status, said);
    for text in unsaid {
        assert!(!run.stdout.contains(text), "{text:?} in:\n{}", run.stdout);
    }
    run
}

/// A sensor, a receiver and a video node, with every link on and every pad at SGRBG10_1X10/1920x1080.
fn sound() -> String {
    paste("capture-link-off").replace("[]", "[ENABLED]")
}

#[test]
fn a_link_that_is_off_comes_with_the_command() {
    answer(paste("capture-link-off"), 1, &["LINK OFF", ENABLE, "libcamera", "1 problem"], &[]);
    answer(paste("subdev-typed-node"), 1, &[ENABLE], &["v4l-subdev1"]);
    answer(paste("cut-before-nodes"), 1, &[r#"-l '"rx":2 -> "capture":0 [1]'"#], &[r#""params":0"#]);
    answer(sound(), 0, &["No mismatch found"], &["LINK OFF"]);
}

#[test]
fn one_command_enables_the_whole_path_and_others_give_it_a_format() {
    let text =
        paste("capture-link-off").replace("[ENABLED,IMMUTABLE]", "[]").replacen("1920x1080", "640x480", 1);
    let links = r#"-l '"cam 1-0010":0 -> "rx":0 [1], "rx":1 -> "capture":0 [1]'"#;
    answer(text, 1, &[links, r#"-V '"rx":1 [fmt:SGRBG10_1X10/640x480"#, "1 problem"], &["MISMATCH"]);
}

#[test]
fn statistics_are_no_images() {
    answer(paste("statistics-only"), 1, &[r#"-l '"isp":1 -> "main":0 [1]'"#, "1 problem"], &["0x0"]);
    answer(paste("statistics-only").replace("[]", "[ENABLED]"), 0, &[], &["0x0"]);
}

#[test]
fn a_missing_sensor_is_named_with_where_to_look() {
    answer(paste("no-sensor"), 1, &["NO SENSOR", "no sensor", r#""rx":0"#, "dmesg", "1 problem"], &[]);
    let log = "[    3.10] cam 1-0010: failed to read chip id 219\n[    3.11] cam: probe of 1-0010 failed with error -5\n";
    let said = ["NO SENSOR", "  cam 1-0010: failed to read chip id 219", "  cam: probe of 1-0010 failed"];
    answer(paste("no-sensor") + log, 1, &said, &[]);
    answer(sound() + log, 0, &[], &["probe"]);
}

#[test]
fn neither_a_webcam_nor_a_second_media_device_stands_in_for_the_sensor() {
    let processor = "Media device information driver isp model isp bus info platform:isp hw revision 0
        - entity 1: from rx (1 pad, 1 link) pad0: Source -> \"main\":0 [ENABLED]
        - entity 4: main (1 pad, 1 link) type Node subtype V4L pad0: Sink <- \"from rx\":0 [ENABLED]";
    for other in [&paste("webcam"), processor] {
        answer(paste("no-sensor") + other, 1, &["NO SENSOR", "1 problem"], &[]);
        answer(other, 0, &[], &["no sensor", "No sensor"]);
    }
}

#[test]
fn what_needs_no_sensor_raises_no_alarm() {
    answer(
        paste("memory-to-memory"),
        0,
        &["needs no sensor", "None of these devices takes a camera"],
        &["-l "],
    );
    let decoder = paste("no-sensor").replace("rx", "hdmi-in 1-004c");
    answer(decoder, 0, &["right for a video decoder"], &["NO SENSOR"]);
    answer("- entity 1: grabber (1 pad, 0 link) type Node subtype V4L pad0: Sink", 0, &[], &["NO SENSOR"]);
}

#[test]
fn a_cut_may_hide_the_sensor() {
    let text = paste("no-sensor");
    for cut in
        [format!("[...]\n{text}"), format!("{text}...\n"), text.replace("- entity 6", "<snip>\n- entity 6")]
    {
        answer(cut, 0, &["partial", r#"nothing is linked to "rx":0"#], &["NO SENSOR"]);
    }
    answer(text + "Setting pipeline to PAUSED ...\n", 1, &["NO SENSOR"], &["partial"]);
}

#[test]
fn a_sensor_without_a_link_has_probed() {
    let said = [r#"NOT LINKED "cam 1-0010" probed"#, "waits for another device, such as a lens", "1 problem"];
    answer(paste("sensor-unlinked"), 1, &said, &["not have probed", "NO SENSOR"]);
    let headings =
        "- entity 7: cam 2-0036 (1 pad, 0 link, 0 routes)\n- entity 9: lens 2-000c (0 pad, 0 link)";
    answer(headings, 1, &[r#"NOT LINKED "cam 2-0036" probed"#], &[]);
}

#[test]
fn a_bridge_that_has_made_no_nodes_still_waits() {
    let start = "- entity 1: cam 1-0010 (1 pad, 1 link) pad0: Source -> \"rx\":0 [ENABLED]
        - entity 3: rx (2 pads, 1 link) pad0: Sink <- \"cam 1-0010\":0 [ENABLED] pad1: Source";
    answer(start, 1, &[r#"probed, but no link leads on from "rx""#, "such as a lens"], &[]);
    let node = " -> \"capture\":0 [ENABLED]
        - entity 6: capture (1 pad, 1 link) type Node subtype V4L pad0: Sink <- \"rx\":1 [ENABLED]";
    answer(start.to_owned() + node, 0, &["No sub-device shows a node"], &[]);
    answer(sound(), 0, &[], &["No sub-device shows a node"]);
}

#[test]
fn a_pad_at_zero_needs_setting_up() {
    let command = r#"media-ctl -V '"rx":1 [fmt:SGRBG10_1X10/1920x1080 field:none]'"#;
    answer(paste("zero-size"), 1, &[r#"NO SIZE "rx":1 is 0x0"#, command], &["width=0", "/0x0"]);
    let unset = sound().replace("SGRBG10_1X10/1920x1080 field:none", "unknown/0x0");
    answer(unset, 1, &[r#"NO SIZE "cam 1-0010":0"#], &["fmt:", "width=0"]);
}

#[test]
fn a_video_nodes_format_is_read_from_output_commands_or_the_log() {
    let said =
        ["pixel format BG10 at the video node", "1920x1080 at the pad, 640x480 at", SET_NODE, "1 problem"];
    answer(paste("node-format-beside"), 1, &said, &[]);
    for command in [
        "v4l2-ctl --set-fmt-video=width=640,height=480,pixelformat=BG10",
        "sudo v4l2-ctl -d0 \\\n -v 'height=480,width=640,pixelformat=BG10' --stream-mmap",
        "v4l2-ctl --device=/dev/video0\n--set-fmt-video width=640,height=480,pixelformat=BG10",
    ] {
        answer(format!("{}{command}\n{EPIPE}", sound()), 1, &said, &[]);
    }
    let log = "[ 9.1] rx: Wrong width or height 640x480 (remote pad set to 1920x1080)";
    answer(sound() + log, 1, &["640x480 at the video node", "'width=1920,height=1080'", "1 problem"], &[]);
    let packed = format!("{}v4l2-ctl -v width=1920,height=1080,pixelformat=pRAA\n{EPIPE}", sound());
    answer(packed, 1, &["pixelformat=pgAA"], &["size:"]);
    answer(sound() + SET_NODE, 0, &["No mismatch found in 2 links."], &[]);
}

#[test]
fn a_format_that_may_be_right_or_anothers_is_no_mismatch() {
    let set = "v4l2-ctl -d /dev/video0 -v width=640,height=480,pixelformat=BA10\n";
    answer(sound() + set, 0, &["unless its driver scales"], &[]);
    for device in ["/dev/video1", "$NODE"] {
        answer(sound() + &set.replace("/dev/video0", device) + EPIPE, 0, &["Suspect the video node"], &[]);
    }
    let resized = "media-ctl -V '\"rx\":1 [fmt:SGRBG10_1X10/640x480]'\n";
    answer(sound() + resized + set + EPIPE, 0, &["add a new `media-ctl -p`"], &[]);
}

#[test]
fn capturing_from_a_node_that_the_sensor_does_not_feed_is_a_problem() {
    let text =
        paste("no-sensor").replace("entity ", "entity 1").replace("rx", "spare").replace("capture", "idle");
    let text = sound() + &text.replace("video0", "video1");
    answer(&text, 0, &[], &["WRONG NODE"]);
    let tried = "v4l2-ctl -d 1 --stream-mmap\nVIDIOC_STREAMON returned -1 (Link has been severed)";
    answer(
        text + tried,
        1,
        &[r#"captures from "idle" (/dev/video1)"#, r#"lead to "capture" (/dev/video0)"#],
        &[],
    );
}

#[test]
fn an_excerpt_is_no_second_device() {
    let run = answer(paste("repeated-excerpt"), 1, &["1 problem"], &[]);
    assert_eq!(["Media device", "MISMATCH"].map(|text| run.stdout.matches(text).count()), [1, 1]);
}

#[test]
fn every_link_that_is_counted_is_listed() {
    let said =
        [r#""rx":0 shows no format"#, r#"(/dev/video0): "rx":1 shows no format"#, "2 links cannot be judged"];
    answer(paste("count-without-list"), 0, &said, &[]);
}

#[test]
fn the_link_that_the_kernel_names_is_repeated() {
    for log in [
        &paste("dmesg-only"),
        "rx 1000.csi: Link 'rx':1 -> 'isp':0 failed validation: -32",
        "> [ 1.0] isp: v4l2_subdev_link_validate_default: link was\n> \"rx\":1 -> \"isp\":0",
    ] {
        answer(log, 1, &[r#"KERNEL LOG "rx":1 -> "isp":0"#, "`media-ctl -p`"], &[]);
    }
    answer(
        "[ 1.0] mc: Pad 'rx':0 must be connected by an enabled link",
        1,
        &[r#""rx":0 has no enabled link"#],
        &[],
    );
    answer("[ 1.0] mc: Link 'rx':1 -> 'isp':0 is valid", 2, &[], &["rx"]);
    let log = "\n[ 1.0] mc: Link 'cam 1-0010':0 -> 'rx':0 failed validation: -32";
    answer(paste("repeated-excerpt") + log, 1, &["log confirms it", "1 problem"], &[]);
    answer(sound() + log, 1, &["KERNEL LOG", "a check of its own"], &[]);
}

#[test]
fn a_text_without_a_topology_still_gets_what_is_known() {
    assert!(
        answer(paste("print-dot"), 2, &[], &[])
            .stderr
            .contains("`media-ctl --print-dot`, which has no formats")
    );
    let commands = "media-ctl -V '\"rx\":1 [fmt:SGRBG10_1X10/800x600]'\nv4l2-ctl -v width=800,height=600,pixelformat=BG10\n";
    answer(commands.to_owned() + EPIPE, 2, &["BG10 on the video node", "goes with BA10 or pgAA"], &[]);
}

#[test]
fn a_code_that_media_ctl_cannot_spell_is_set_with_v4l2_ctl() {
    for (code, setting) in [("unknown", ""), ("0x7002", ",code=0x7002")] {
        let text = sound().replace("SGRBG10_1X10", code).replacen("1920x1080", "16384x2", 1);
        let command =
            format!("-d /dev/v4l-subdev1 --set-subdev-fmt 'pad=0,width=16384,height=2{setting},field=none'");
        answer(text, 1, &[&command], &["fmt:"]);
    }
}

#[test]
fn a_hostile_name_in_a_path_reaches_media_ctl_as_one_word() {
    let name = "a'; echo $(id) `id` \\";
    let run = explain_bytes(paste("capture-link-off").replace("rx", name));
    let line = run.stdout.lines().find_map(|line| line.trim().strip_prefix("media-ctl ")).unwrap();
    let words = Run::of(Command::new("sh").args(["-c", &format!("printf '%s\\n' {line}")]));
    assert_eq!(words.stdout, format!("-l\n\"{name}\":1 -> \"capture\":0 [1]\n"));
}
