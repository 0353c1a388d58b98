//! Real bugs in unmodified drivers are found, and their C reproducers show them again.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rayon::prelude::*;
use serde_json::Value;

use crate::release::{Kernel, STANDARD, distance, excuse, say_left_out};
use crate::support::Lab;

const BOARDS: [&str; 14] = [
    "vimc", "rkisp1", "unicam", "isi", "imx219", "imx290", "imx274", "imx296", "imx334", "imx412", "ov5640",
    "ov5647", "ov9282", "ov5693",
];

/// Entity, rule, verdict, and a part of the message.
const KNOWN: [(&str, &str, &str, &str); 13] = [
    ("ov5693", "isolation.active-leaves-try", "fail", "ignores `which`"),
    ("IMX274", "isolation.active-leaves-try", "fail", "ignores `which`"),
    ("ov5693", "", "crash", "VIDIOC_SUBDEV_S_FMT"),
    ("mxc_isi", "keep-config.later-steps-stay", "fail", "KEEP_CONFIG"),
    ("rkisp1_isp", "keep-config.later-steps-stay", "fail", "KEEP_CONFIG"),
    ("imx296", "keep-config.later-steps-stay", "fail", "KEEP_CONFIG"),
    ("IMX274", "keep-config.later-steps-stay", "fail", "KEEP_CONFIG"),
    ("ov5693", "keep-config.later-steps-stay", "fail", "KEEP_CONFIG"),
    ("ov5693", "events.", "", ""),
    ("IMX274", "events.", "", ""),
    ("imx296", "events.", "", ""),
    ("imx334", "events.", "", ""),
    ("imx412", "events.", "", ""),
];

fn text<'a>(result: &'a Value, field: &str) -> &'a str {
    result[field].as_str().unwrap_or_default()
}

fn is_finding(result: &Value) -> bool {
    !matches!(text(result, "verdict"), "pass" | "skip")
}

fn shows(result: &Value, &(entity, rule, verdict, message): &(&str, &str, &str, &str)) -> bool {
    let starts = [("entity", entity), ("rule", rule), ("verdict", verdict)];
    is_finding(result)
        && starts.iter().all(|(field, start)| text(result, field).starts_with(start))
        && text(result, "message").contains(message)
}

#[test]
fn a_walk_finds_a_crash_that_takes_two_calls_and_names_its_line() {
    let kernel = Kernel::of("standard");
    if kernel.release != STANDARD {
        return say_left_out(&kernel.release, STANDARD, "mt9p031's division by zero");
    }
    let run = Lab::new(["mt9p031"]).boot();
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let crash = report["results"].as_array().unwrap().iter().find(|result| result["verdict"] == "crash");
    let crash = crash.unwrap_or_else(|| panic!("{run}"));
    assert_eq!([text(crash, "rule"), text(crash, "impact")], ["sequences.survives", "fatal"]);
    let place = &crash["evidence"]["locations"][0];
    let (file, number) = (text(place, "file"), place["line"].as_u64().unwrap() as usize);
    let source = fs::read_to_string(kernel.source.join(file)).unwrap();
    assert!(source.lines().nth(number - 1).unwrap().contains("DIV_ROUND_CLOSEST"), "{place}");
    assert!(run.stdout.contains(&format!("{file}:{number}")), "{run}");
}

#[test]
fn upstream_bugs_are_found_and_their_reproducers_show_them_again() {
    let run = Lab::new(BOARDS).options(["--boots", "1"]).args(["--reproducers", "c"]).boot();
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let results = report["results"].as_array().unwrap();
    run.assert_status(1);
    assert_eq!(results.iter().find(|result| result["verdict"] == "error"), None);

    let rerun = &results.iter().find(|result| is_finding(result)).unwrap()["evidence"]["rerun"];
    assert!(rerun.as_str().unwrap().starts_with("subdev-conform lab --out . vimc rkisp1 "), "{rerun}");

    for clean in ["imx219", "imx290", "rkisp1_csi", "unicam", "platform-vimc"] {
        let is_about = |r: &&Value| text(r, "entity").starts_with(clean) || text(r, "device") == clean;
        let isolation = Vec::from_iter(
            results.iter().filter(is_about).filter(|r| text(r, "rule").starts_with("isolation.")),
        );
        assert!(isolation.iter().filter(|result| result["verdict"] == "pass").count() >= 8, "{clean}");
        assert_eq!(isolation.into_iter().find(|result| is_finding(result)), None);
    }

    let missing = KNOWN.iter().filter(|known| !results.iter().any(|result| shows(result, known)));
    let missing = Vec::from_iter(missing.map(|known| format!("{known:?}")));
    let release = text(&report["kernel"], "release");
    match excuse(distance(release, STANDARD), KNOWN.len(), &missing) {
        Ok(None) => {}
        Ok(Some(excused)) => say_left_out(release, STANDARD, &excused),
        Err(problem) => panic!("{problem}"),
    }

    let findings = Vec::from_iter(results.iter().filter(|result| is_finding(result)));
    rerun_as_c(&findings, &run.path("bin"));
}

/// Compiles each finding's reproducer, and runs them in a new boot, those that crash last.
fn rerun_as_c(findings: &[&Value], directory: &Path) {
    let include = kernel_headers(directory);
    let mut programs = Vec::from_iter(findings.iter().enumerate().filter_map(|(index, finding)| {
        Some((finding["verdict"] == "crash", index, finding["evidence"]["reproducer"].as_str()?))
    }));
    programs.sort_unstable();
    let without = findings
        .iter()
        .filter(|f| !f["evidence"]["reproducer"].is_string() && !text(f, "rule").starts_with("kernel."));
    assert_eq!(
        Vec::from_iter(without.map(|finding| text(finding, "id"))),
        [""; 0],
        "findings without a reproducer"
    );

    programs.par_iter().for_each(|(_, index, program)| {
        let source = directory.join(format!("{index}.c"));
        fs::write(&source, program).unwrap();
        let mut cc = Command::new("cc");
        cc.args(["-Wall", "-Werror", "-D__user=", "-I"])
            .arg(&include)
            .arg(&source)
            .arg("-o")
            .arg(source.with_extension(""));
        let output = cc.output().unwrap();
        assert!(output.status.success(), "{}\n{program}", String::from_utf8_lossy(&output.stderr));
    });

    let programs = Vec::from_iter(programs.iter().map(|&(crashes, index, _)| (crashes, index)));
    let missed = not_reproduced(&programs, directory);
    // An earlier program may have moved a limit that only the driver can put back.
    assert!(missed.len() <= 3, "not reproduced: {missed:#?}");
    for (program, _) in missed {
        let again = not_reproduced(&[program], directory);
        assert!(again.is_empty(), "not reproduced: {}\n{}", findings[program.1]["id"], again[0].1);
    }
}

/// Whether a compiled reproducer is to crash, and its number.
type Program = (bool, usize);

/// Runs the programs in one boot, and gives the output of each that did not show its finding.
fn not_reproduced(programs: &[Program], directory: &Path) -> Vec<(Program, String)> {
    let mut lab = Lab::new(BOARDS);
    let mut script = String::new();
    for (_, index) in programs {
        lab = lab.file(&format!("r{index}"), fs::read(directory.join(index.to_string())).unwrap());
        script += &format!(
            "cp r{index} /tmp/r; chmod +x /tmp/r; /tmp/r >log{index} 2>&1; echo \"{index} ended $?\"\n"
        );
    }
    let run = lab.script(&script).boot();
    let missed = programs.iter().filter(|(crashes, index)| {
        let line = run.stdout.lines().find_map(|line| line.strip_prefix(&format!("{index} ended ")));
        let status: u8 = line.unwrap_or_else(|| panic!("{run}")).parse().unwrap();
        if *crashes { status <= 128 } else { status != 1 }
    });
    missed.map(|&program| (program, run.read(&format!("log{}", program.1)))).collect()
}

/// The lab kernel's media headers, which are newer than the host's.
fn kernel_headers(directory: &Path) -> PathBuf {
    let source = Kernel::of("standard").source.join("include/uapi/linux");
    let linux = directory.join("include/linux");
    fs::create_dir_all(&linux).unwrap();
    fs::write(linux.join("compiler.h"), "").unwrap();
    for header in fs::read_dir(source).unwrap().map(Result::unwrap) {
        let name = header.file_name().into_string().unwrap();
        if name.ends_with(".h") && ["media", "v4l2-", "videodev2"].iter().any(|start| name.starts_with(start))
        {
            fs::copy(header.path(), linux.join(name)).unwrap();
        }
    }
    directory.join("include")
}
