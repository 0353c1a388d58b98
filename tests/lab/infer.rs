//! Drivers that come without a board file.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::{Lab, Run};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/sensor");
const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/infer");
const PAGE: &str = include_str!("../../docs/no-board-file.md");
/// Cases that are quick, and that every sensor has.
const FEW_CASES: &str = "topology.";

fn chip(run: &Run, file: &str) -> toml::Value {
    run.read(file).parse::<toml::Table>().unwrap()["chip"][0].clone()
}

/// The media devices on which a case about an entity was judged.
fn judged(run: &Run) -> BTreeSet<String> {
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let results = report["results"].as_array().unwrap().iter();
    let results =
        results.filter(|result| ["pass", "warn", "fail"].iter().any(|verdict| result["verdict"] == *verdict));
    results
        .filter(|result| result["entity"].is_string())
        .map(|result| result["device"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_directory_alone_gets_a_verdict_and_a_board_that_later_runs_use() {
    let lab = || Lab::new(["--module", EXAMPLE]).args([FEW_CASES]);
    let first = lab().file("ex1080.toml", "mine").boot();
    first.assert_status(0).assert_stderr("ex1080-2.toml, with each guess marked");
    assert_eq!(first.read("ex1080.toml"), "mine");
    assert_eq!(judged(&first).len(), 1);
    let board = first.read("ex1080-2.toml");
    assert!(
        board.lines().any(|line| line.starts_with("0x0016 = [0x10, 0x80]") && line.contains("GUESS")),
        "{board}"
    );

    let edited = board.replace("0x3c", "0x21");
    let second = lab().file("ex1080.toml", &edited).boot();
    second.assert_status(0).assert_stderr("as you changed it");
    assert!(!second.stderr.contains("working out"), "{second}");
    assert!(second.read("report.json").contains("-0021"));
    assert_eq!(second.read("ex1080.toml"), edited);
}

#[test]
fn each_driver_of_a_directory_gets_a_board_or_a_next_step() {
    let run = Lab::new(["--module", FIXTURES]).script("cat /sys/class/video4linux/*/name").boot();
    run.assert_status(2)
        .assert_stdout("fussy")
        .assert_stdout("laptop")
        .assert_stderr("no verdict for riddle");

    let fussy = chip(&run, "fussy.toml");
    assert_eq!((&fussy["clock"], &fussy["lanes"]), (&13_000_000.into(), &1.into()));
    assert_eq!(fussy["link-frequencies"], vec![297_000_000].into());
    assert_eq!(chip(&run, "laptop.toml")["registers"]["0x36"], vec![0x8232].into());

    let riddle = chip(&run, "riddle.toml");
    assert_eq!((&riddle["clock"], &riddle["registers"]["0x01"]), (&37_125_000.into(), &vec![0x5a].into()));
    run.assert_stderr("that is not the answer").assert_stderr("0x01, 0x02").assert_stderr("Next step");
    assert!(run.read("riddle.toml").contains("# Next step"));
}

#[test]
fn drivers_of_the_kernel_get_a_verdict_by_name() {
    let names = ["imx415", "mt9m111", "ov5648"];
    let run = Lab::new(names.iter().flat_map(|name| ["--driver", name])).args([FEW_CASES]).boot();
    assert_eq!(judged(&run).len(), names.len(), "{run}");
    assert_eq!(chip(&run, "imx415.toml")["registers"]["0x3f12"], vec![0x14, 0x05].into());
    // This driver reads its id only when it is powered up, after probing.
    assert!(chip(&run, "ov5648.toml")["registers"].get("0x300a").is_some());
}

#[test]
fn a_driver_that_cannot_have_a_board_worked_out_is_refused_with_the_reason() {
    Lab::new(["--driver", "imx0"]).boot().assert_status(2).assert_stderr("no media driver");
    Lab::new(["--driver", "rockchip-isp1"])
        .boot()
        .assert_status(2)
        .assert_stderr("the built-in board rkisp1");
    let lab = Lab::new(["--module", "m"]).file("m/Kbuild", "obj-m := m.o").file("m/m.c", "int m;");
    lab.boot().assert_status(2).assert_stderr("give a board file");
}

/// The modules of the camera sensor menu, less the libraries in it, which have no prompt.
fn sensors(tree: &Path) -> BTreeSet<String> {
    let read = |path: &Path| fs::read_to_string(tree.join(path)).unwrap();
    let top = Path::new("drivers/media/i2c");
    let all = read(&top.join("Kconfig"));
    let menu = all.split("\nif VIDEO_CAMERA_SENSOR\n").nth(1).unwrap().split("\nendif").next().unwrap();
    let parts = menu
        .lines()
        .filter_map(|line| line.strip_prefix("source "))
        .map(|file| read(file.trim_matches('"').as_ref()));
    let menu = format!("{menu}\n{}", String::from_iter(parts));
    let entries = menu.split("config ").filter(|entry| entry.contains("tristate \""));
    let makefile = read(&top.join("Makefile"));
    let module = |entry: &str| {
        let start = format!("obj-$(CONFIG_{})", entry.lines().next().unwrap());
        let line = makefile.lines().find(|line| line.starts_with(&start)).unwrap();
        line.split_whitespace().last().unwrap().trim_end_matches(".o").trim_end_matches('/').to_owned()
    };
    entries.map(module).collect()
}

#[test]
#[ignore = "scripts/test --all"]
fn four_fifths_of_mainlines_sensors_get_a_verdict() {
    let built = Lab::new(["--flavour", "latest", "--build-only"]).boot();
    let sensors = sensors(&Path::new(built.assert_status(0).stdout.trim()).join("source"));
    let drivers = sensors.iter().flat_map(|name| ["--driver", name]);
    let run = Lab::new(drivers).options(["--flavour", "latest"]).args([FEW_CASES]).boot();
    let judged = judged(&run);
    let rest =
        Vec::from_iter(sensors.iter().filter(|name| !judged.iter().any(|device| device.ends_with(*name))));
    println!(
        "{}\n{} of {} got a verdict, and not {rest:?}",
        run.stderr,
        sensors.len() - rest.len(),
        sensors.len()
    );
    assert!(rest.len() * 5 <= sensors.len());
    let unexplained = Vec::from_iter(rest.iter().filter(|name| !PAGE.contains(&format!("`{name}`"))));
    println!("docs/no-board-file.md does not explain {unexplained:?}");
}
