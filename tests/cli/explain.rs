//! `explain` on pastes and on simulated boards.

mod causes;

use std::fs::{self, File};
use std::process::Command;

use crate::support::{Run, command, run};

const PASTES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/explain");

fn explain_bytes(bytes: impl AsRef<[u8]>) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Run::of(command().args(["explain", "-"]).stdin(File::open(&file).unwrap()))
}

fn paste(name: &str) -> String {
    fs::read_to_string(format!("{PASTES}/{name}.txt")).unwrap()
}

#[track_caller]
fn assert_says(run: &Run, status: i32, texts: &[&str]) {
    assert_eq!(run.status, status, "{run:#?}");
    for text in texts {
        assert!(run.stdout.contains(text), "no {text:?} in:\n{}", run.stdout);
    }
}

#[test]
fn each_paste_gets_its_answer() {
    let answers: [(&str, i32, &[&str]); 8] = [
        ("agreeing-colorimetry", 0, &["No mismatch found in 1 link", "has UYVY8_2X8/720x576"]),
        ("old-syntax", 0, &["No mismatch found in 1 link", r#""ACME ISP stats":0 shows no format"#]),
        ("cut", 0, &["The paste is partial", r#""phy" is missing"#]),
        ("routes-fragment", 0, &["The paste is partial", "far ends"]),
        ("two-devices", 0, &["/dev/media1", r#""port 0":0 shows no format"#, "only if you mean to use"]),
        (
            "same-names",
            1,
            &["1 problem", r#"MISMATCH "right":0"#, "-V '3:0 [fmt:Y8_1X8/640x480 field:none]'"],
        ),
        (
            "streams",
            1,
            &["2 problems", "stream 1: the formats differ", r#""receiver":0/1 [fmt:"#, "gives stream 2"],
        ),
        (
            "quoted-printable-mismatch",
            1,
            &[
                "2 problems",
                "code: RGB888_1X24 at the source, UYVY8_1X16 at the sink",
                "size: 1280x720 at the source, 640x480 at the sink",
                r#"-V '"dma":0 [fmt:RGB888_1X24/1280x720 field:none]'"#,
                "No link to a video node is enabled",
            ],
        ),
    ];
    for (name, status, texts) in answers {
        assert_says(&run(["explain", &format!("{PASTES}/{name}.txt")]), status, texts);
    }
}

#[test]
fn an_unconnected_pad_counts_when_nothing_else_can_capture() {
    let text = paste("two-devices");
    let run = explain_bytes(&text[text.find("/dev/media1").unwrap()..]);
    assert_says(&run, 1, &["NO LINK", r#"media-ctl -d /dev/media1 -l '"cam 2-0036":0 -> "port 0":0 [1]'"#]);
}

#[test]
fn a_port_with_nothing_plugged_in_is_a_spare() {
    let spare = "- entity 20: port 1 (2 pads, 1 link) pad0: SINK,MUST_CONNECT pad1: SOURCE -> \"capture 1\":0 [ENABLED]
                 - entity 23: capture 1 (1 pad, 1 link) type Node subtype V4L pad0: SINK <- \"port 1\":1 [ENABLED]";
    assert_says(&explain_bytes(spare), 1, &["NO SENSOR", r#"nothing is linked to "port 1":0"#]);
    let text = paste("two-devices") + spare;
    let run = explain_bytes(&text[text.find("/dev/media1").unwrap()..]);
    assert_says(&run, 1, &["1 problem", r#"NO LINK "port 0":0"#, "mean to use them:\n  \"port 1\":0"]);
}

#[test]
fn a_missing_route_comes_with_the_whole_table() {
    let text = "- entity 1: cam (1 pad, 1 link, 0 routes) pad0: SOURCE -> \"switch\":1 [ENABLED]
                - entity 3: switch (3 pads, 2 links, 1 route) routes: 0/0 -> 2/0 [ACTIVE]
                pad0: SINK pad1: SINK <- \"cam\":0 [ENABLED] pad2: SOURCE -> \"capture\":0 [ENABLED]
                - entity 7: capture (1 pad, 1 link) type Node subtype V4L pad0: SINK <- \"switch\":2 [ENABLED]";
    assert_says(&explain_bytes(text), 1, &["NO ROUTE", r#"media-ctl -R '"switch" [1/0 -> 2/0 [1]]'"#]);
}

#[test]
fn a_sink_that_wants_another_field_order_is_a_mismatch() {
    let run = explain_bytes(paste("agreeing-colorimetry").replacen("field:none", "field:seq-tb", 1));
    assert_says(&run, 1, &["field: interlaced at the source, seq-tb at the sink"]);
}

#[test]
fn codes_without_a_name_are_not_taken_for_equal() {
    let run = explain_bytes(paste("agreeing-colorimetry").replace("UYVY8_2X8", "unknown"));
    assert_says(&run, 0, &["no name for the codes"]);
}

#[test]
fn any_encoding_gets_the_same_answer() {
    let text = paste("streams");
    let latin = [b"Gr\xfc\xdfe,\n", text.as_bytes()].concat();
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [&latin[..], &wide, &wide[..wide.len() - 1]] {
        assert_eq!(explain_bytes(bytes).stdout, explain_bytes(&text).stdout);
    }
}

#[test]
fn a_hostile_name_reaches_media_ctl_as_one_word() {
    let name = "a'; echo $(id) `id` \\";
    let run = explain_bytes(paste("streams").replace("receiver", name));
    let line = run.stdout.lines().find_map(|line| line.trim().strip_prefix("media-ctl ")).unwrap();
    let words = Run::of(Command::new("sh").args(["-c", &format!("printf '%s\\n' {line}")]));
    assert_eq!(words.stdout, format!("-V\n\"{name}\":0/1 [fmt:META_10/640x2 field:none]\n"));
}

#[test]
fn text_without_a_topology_or_past_a_limit_exits_2() {
    let inputs = [
        ("STREAMON: Broken pipe".to_owned(), "no topology"),
        ("x".repeat((4 << 20) + 1), "limit of 4 MiB"),
        ("- entity 1: a (1 pad, 1 link)\n".repeat(2001), "limit of 2000 entities"),
    ];
    for (text, cause) in inputs {
        let run = explain_bytes(text);
        assert!(run.status == 2 && run.stderr.contains(cause), "{run:#?}");
    }
}

#[test]
fn a_device_is_mended_down_to_its_video_node() {
    let commands = [
        r#"media-ctl -d /dev/media0 -V '"Scaler":0 [fmt:SRGGB10_1X10/1920x1080 field:none]'"#,
        "v4l2-ctl -d /dev/video0 --set-fmt-video 'width=1920,height=1080,pixelformat=RG10'",
    ];
    assert_says(&run(["explain", "--sim", "multi-source", "-m", "platform:multi-source"]), 1, &commands);
}

#[test]
fn each_board_gets_its_answer_as_it_starts() {
    let answers = [
        ("composer", 1, "2560x1440 at the pad, 640x480 at the video node"),
        ("scaler-pipeline", 1, "The commands above may change the size at the source"),
        ("sink-crop", 1, r#"NO LINK "Cropper":0"#),
        ("two-sensor-mux", 1, r#"-l '"Sensor A":0 -> "Bridge":0 [1], "Bridge":2 -> "Receiver":0 [1], "#),
        ("ipu6-laptop", 1, "v4l2-ctl -d /dev/video8 --set-fmt-video"),
        ("receivers", 0, r#"-l '"Receiver":0 -> "Bridge":0 [0], "Decoder":0 -> "Bridge":0 [1]'"#),
        ("rockchip", 1, r#"No sensor is seen here, and nothing is linked to "rockchip-csi2-dphy1":0"#),
    ];
    for (board, status, text) in answers {
        assert_says(&run(["explain", "--sim", board]), status, &[text]);
    }
}
