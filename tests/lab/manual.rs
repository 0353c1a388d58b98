//! The examples in docs/boards.md and docs/new-driver.md, run from the pages' own text.

use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::repositories::{PI_SENSOR, board};
use crate::support::Lab;

const BOARDS: &str = include_str!("../../docs/boards.md");
const NEW_DRIVER: &str = include_str!("../../docs/new-driver.md");

/// Each fenced block's language and text.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

/// `KEY = VALUE` for each row of a table that gives a value with "such as".
fn table_examples(text: &str) -> String {
    let example = |row: &str| {
        let key = row.strip_prefix("| `")?.split('`').next()?;
        Some(format!("{key} = {}\n", row.split_once("such as `")?.1.split('`').next()?))
    };
    text.lines().filter_map(example).collect()
}

#[test]
fn the_boards_of_the_manual_probe_and_have_what_they_say() {
    let (of_board, of_chip) = BOARDS.split_once("## Chips").unwrap();
    let tables = board("pisensor").replace("[[chip]]", &(table_examples(of_board) + "[[chip]]"))
        + &table_examples(of_chip);
    let mut lab = Lab::new(["tables.toml", "--module", "pisensor.c"]).file("pisensor.c", PI_SENSOR);
    for (index, (_, text)) in blocks(BOARDS).into_iter().enumerate() {
        lab = lab.file(&format!("{index}.toml"), text).options([format!("{index}.toml")]);
    }
    let script = r#"
        for node in /dev/v4l-subdev[123]; do v4l2-ctl -d $node -l | grep -o 'camera_.*' | sed 's/ .*value//'; done
        cat /sys/module/vimc/parameters/allocator /sys/bus/i2c/drivers/ov5693/i2c-*/name
        show() { od -An -tx1 "/proc/device-tree/board-$1"; }
        for property in rotation port/endpoint/bus-type; do show "tables/i2c-sensor/sensor@3c/$property"; done
        show 1/i2c-sensor/sensor@3c/port/endpoint/clock-lanes"#;
    let run = lab.file("tables.toml", tables).options(["vimc"]).with("v4l2-ctl").script(script).boot();
    let expected = "camera_orientation=2 (External) flags=read-only\ncamera_sensor_rotation=0 flags=read-only\n\
                    camera_sensor_rotation=180 flags=read-only\n\
                    camera_orientation=2 (External) flags=read-only\ncamera_sensor_rotation=0 flags=read-only\n\
                    1\nINT33BE:00\n 00 00 00 b4\n 00 00 00 05\n 00 00 00 03\n";
    assert_eq!(run.assert_status(0).stdout, expected, "{run}");
}

/// A TOML block goes into the board file, a command is run, and a text block is what the command before it says.
#[test]
fn the_guide_to_a_new_driver_can_be_followed() {
    let directory = tempfile::tempdir().unwrap();
    symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/examples"), directory.path().join("examples")).unwrap();
    let bin = Path::new(env!("CARGO_BIN_EXE_subdev-conform")).parent().unwrap();
    let path = format!("{}:{}", bin.display(), env::var("PATH").unwrap());
    let (blocks, mut board) = (blocks(NEW_DRIVER), String::new());
    for (index, &(language, text)) in blocks.iter().enumerate() {
        if language == "toml" {
            board += text;
            fs::write(directory.path().join("my-sensor.toml"), &board).unwrap();
        } else if language == "sh" {
            let mut shell = Command::new("sh");
            let output =
                shell.args(["-ec", text]).env("PATH", &path).current_dir(&directory).output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            let complaint =
                blocks.get(index + 1).filter(|(language, _)| *language == "text").map(|block| block.1);
            let context = format!("{text}{}{said}", String::from_utf8_lossy(&output.stdout));
            assert_eq!(output.status.code(), Some(if complaint.is_some() { 2 } else { 0 }), "{context}");
            assert!(said.contains(complaint.unwrap_or_default()), "{context}");
        }
    }
    let report = fs::read_to_string(directory.path().join("report.html")).unwrap();
    assert!(report.contains("isolation.") && directory.path().join("lab-out/ex1080.toml").exists());
}
