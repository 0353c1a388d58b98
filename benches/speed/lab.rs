//! The suites that start no stream against `v4l2-compliance -m` on each media device, in one boot.

use std::fs;
use std::process::{Command, Stdio};

const BOARDS: &str = "vimc rkisp1 unicam isi imx219 imx290 imx274 imx296 imx334 imx412 ov5640 ov5647 ov9282";

/// The tools take turns. Round 0 is the first after the boot, while the emulator is still translating.
const SCRIPT: &str = r#"
ours() { subdev-conform --skip streamon. --skip power. --skip sequences.; }
walks() { subdev-conform --skip streamon. --skip power.; }
theirs() { for device in /dev/media*; do v4l2-compliance -m $device -C never; done; }
for round in 0 1 2 3 4 5 6 7; do
    for tool in theirs ours walks; do
        read start rest </proc/uptime
        $tool >/tmp/$tool 2>&1
        read end rest </proc/uptime
        echo $tool $start $end
    done
done
grep '^Total  ' /tmp/ours
"#;

pub fn run() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("script"), SCRIPT).unwrap();
    let mut lab = Command::new(super::BINARY);
    lab.args(["lab", "--script", "script", "--with", "v4l2-compliance"]).args(BOARDS.split(' '));
    lab.env("SUBDEV_CONFORM_ACCEL", "tcg").current_dir(&directory).stderr(Stdio::inherit());
    let output = lab.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "the harness did not finish:\n{text}");

    println!("| Tool | First run | Median of the next 7 | Range |\n|---|---|---|---|");
    for (tool, name) in
        [("ours", "subdev-conform"), ("walks", "The same with `sequences`"), ("theirs", "v4l2-compliance")]
    {
        let seconds = |line: &str| {
            let (start, end) = line.strip_prefix(tool)?.trim().split_once(' ')?;
            Some(end.parse::<f64>().ok()? - start.parse::<f64>().ok()?)
        };
        let mut times: Vec<f64> = text.lines().filter_map(seconds).collect();
        let first = times.remove(0);
        times.sort_by(f64::total_cmp);
        let (least, median, most) = (times[0], times[times.len() / 2], times[times.len() - 1]);
        println!("| {name} | {first:.2} s | {median:.2} s | {least:.2} to {most:.2} s |");
    }
    println!("{}\n", text.lines().last().unwrap_or_default());
}
