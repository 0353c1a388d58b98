//! The `lab` command itself.

use std::collections::BTreeSet;
use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Lab, Run};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/sensor");
const EXAMPLE_BOARD: &str = include_str!("../../examples/sensor/ex1080.toml");
const IMX219: &str = "drivers/media/i2c/imx219.c";

const TOPOLOGIES: &str = "for media in /dev/media*; do media-ctl -d $media -p; done";

fn topologies(lab: Lab) -> Run {
    let run = lab.with("media-ctl").script(TOPOLOGIES).boot();
    run.assert_status(0);
    run
}

fn bus_infos(run: &Run) -> Vec<&str> {
    let mut found =
        Vec::from_iter(run.stdout.lines().filter_map(|line| line.strip_prefix("bus info")).map(str::trim));
    found.sort_unstable();
    found
}

#[test]
fn all_boards_probe_together_in_either_order_under_the_same_names() {
    let listing = Lab::new(["--list"]).boot().stdout;
    let drivers = listing.lines().flat_map(|line| line.split_whitespace().nth(1).unwrap().split(','));
    assert!(BTreeSet::from_iter(drivers).len() >= 50, "{listing}");

    let given = topologies(Lab::new(["all"]));
    let reversed = topologies(Lab::new(["all"]).options(["--probe-order", "reversed"]));
    assert_eq!(BTreeSet::from_iter(bus_infos(&given)).len(), listing.lines().count());
    assert_eq!(bus_infos(&given), bus_infos(&reversed));
    assert!(!given.stdout.contains("imx219 20"));
    reversed.assert_stdout("imx219 20");
    let log = given.read("kernel.log");
    assert!(!log.contains("Call Trace"), "{log}");
}

#[test]
fn a_script_gets_its_arguments_and_gives_its_output_files_and_status() {
    let script = r#"printf '[%s]' "$@"; echo oh >&2; cat in.txt >out.txt; exit 1"#;
    let lab = Lab::new(["imx219"]).file("in.txt", "there and back");
    let run = lab.script(script).args(["a b", "$(c)'", ""]).boot();
    run.assert_status(1).assert_stderr("oh\n");
    assert_eq!(run.stdout, "[a b][$(c)'][]");
    assert_eq!(run.read("out.txt"), "there and back");
}

#[test]
fn files_named_in_arguments_come_back_even_from_a_panic() {
    let script = r#"cat "$2" >"${4#html=}"; echo begun >"${5#*=}"; echo c >/proc/sysrq-trigger"#;
    let lab = Lab::new(["imx219"]).file("sub/known.txt", "known").script(script);
    let run =
        lab.args(["--baseline", "sub/known.txt", "--report", "html=sub/a b.html", "--journal=j"]).boot();
    run.assert_status(2).assert_stderr("panicked").assert_stderr("sysrq triggered crash");
    assert_eq!(run.read("sub/a b.html"), "known");
    assert_eq!(run.read("j"), "begun\n");
}

#[test]
fn the_harness_runs_by_default_and_its_reports_come_back() {
    let run = Lab::new(["imx219"]).args(["isolation.", "--report", "junit=junit.xml"]).boot();
    run.assert_status(0);
    assert!(run.read("report.json").contains("platform:imx219"));
    assert!(run.read("junit.xml").contains("isolation."));
}

#[test]
fn an_interrupted_run_brings_its_files_back() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("script"), "echo begun >$2; echo ready; sleep 600").unwrap();
    let mut lab = Command::new(env!("CARGO_BIN_EXE_subdev-conform"));
    lab.args(["lab", "imx219", "--script", "script", "--", "--journal", "journal"]);
    let mut lab = lab.current_dir(&directory).stdout(Stdio::piped()).spawn().unwrap();
    lab.stdout.take().unwrap().read_exact(&mut [0; 5]).unwrap();
    kill(Pid::from_raw(lab.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(lab.wait().unwrap().code(), Some(2));
    assert_eq!(fs::read_to_string(directory.path().join("journal")).unwrap(), "begun\n");
}

#[test]
fn a_guest_that_hangs_is_stopped() {
    let run = Lab::new(["imx219"]).options(["--time-limit", "2"]).script("sleep 600").boot();
    run.assert_status(2).assert_stderr("--time-limit of 2 s");
}

#[test]
fn a_sensor_can_be_unbound_and_bound_and_a_plain_user_can_open_it() {
    let script = "set -e
        su user -c 'id; : <>/dev/v4l-subdev0; : <>/dev/media0'
        cd /sys/bus/i2c/drivers/imx219
        sensor=$(echo *-003c)
        echo $sensor >unbind
        echo unbound: $(media-ctl -p | grep -c imx219.[0-9])
        echo $sensor >bind
        echo bound: $(media-ctl -p | grep -c imx219.[0-9]) /dev/v4l-subdev*";
    let run = Lab::new(["imx219"]).with("media-ctl").script(script).boot();
    run.assert_status(0).assert_stdout("44(video)");
    run.assert_stdout("unbound: 0\nbound: 1 /dev/v4l-subdev0\n");
    assert!(!run.read("kernel.log").contains("Call Trace"));
}

#[test]
fn edits_change_several_modules_for_one_boot_only() {
    let boards = ["imx219", "vimc"];
    let lab = Lab::new(boards)
        .edit(IMX219, "imx219_init_state", r"\.width = [^,]*(,[^}]*\.height = )[^,]*", ".width = 640${1}480")
        .edit("drivers/media/test-drivers/vimc/vimc-sensor.c", "fmt_default", "640", "322");
    let (edited, plain) = (topologies(lab), topologies(Lab::new(boards)));
    for format in ["SRGGB10_1X10/640x480", "/322x480"] {
        edited.assert_stdout(format);
        assert!(!plain.stdout.contains(format), "{plain}");
    }
}

#[test]
fn an_edit_that_does_not_match_or_compile_says_so() {
    let edit = |find, replace| Lab::new(["imx219"]).edit(IMX219, "imx219_probe", find, replace).boot();
    edit("no such text", "").assert_status(2).assert_stderr(
        "edit-1.toml:3: drivers/media/i2c/imx219.c: `no such text` matches nothing in imx219_probe",
    );
    edit(r"\{\n\tstruct", "{ nonsense; struct")
        .assert_status(2)
        .assert_stderr("i2c/imx219.c:")
        .assert_stderr("nonsense");
}

#[test]
fn the_streams_api_is_on_unless_switched_off() {
    let report = |state| {
        let run = Lab::new(["unicam"]).options(["--streams", state]).args(["routing."]).boot();
        let report: serde_json::Value = serde_json::from_str(&run.read("report.json")).unwrap();
        report["results"].as_array().unwrap().iter().any(|result| result["verdict"] == "pass")
    };
    assert_eq!((report("on"), report("off")), (true, false));
}

#[test]
#[ignore = "scripts/test --all"]
fn the_old_kernel_has_boards_too() {
    let run = topologies(Lab::new(["vimc", "imx219", "rkisp1"]).options(["--flavour", "6.1"]));
    run.assert_stdout("driver version  6.1.");
    assert_eq!(bus_infos(&run), ["platform:imx219", "platform:rkisp1", "platform:vimc"]);
}

#[test]
#[ignore = "scripts/test --all"]
fn the_checked_kernel_is_quiet_but_for_a_bad_access() {
    let lab = Lab::new(["vimc", "rkisp1", "imx290"]).options(["--flavour", "checked"]).edit(
        "drivers/media/i2c/imx290.c",
        "imx290_probe",
        r"return 0;",
        "{ volatile char *gone = kmalloc(8, GFP_KERNEL); kfree((void *)gone); gone[0]; } $0",
    );
    let log = topologies(lab).read("kernel.log");
    assert!(log.contains("KASAN: slab-use-after-free in imx290_probe"), "{log}");
    assert_eq!(log.matches("Call Trace").count(), 1, "{log}");
}

fn example(board: &str) -> Lab {
    Lab::new(["mine.toml"]).file("mine.toml", board).options(["--module", EXAMPLE])
}

#[test]
fn an_outside_driver_is_built_without_writing_to_its_directory() {
    let files = || fs::read_dir(EXAMPLE).unwrap().count();
    let before = files();
    let run = topologies(example(EXAMPLE_BOARD));
    run.assert_stdout("platform:mine").assert_stdout("SRGGB10_1X10/1920x1080");
    assert_eq!(files(), before);
    assert!(!Path::new(EXAMPLE).join("ex1080.ko").exists());
}

#[test]
fn a_board_that_does_not_probe_quotes_the_driver_and_its_reads() {
    let run = example(&EXAMPLE_BOARD.replace("0x10, 0x80", "0x10, 0x81")).script("echo ran").boot();
    run.assert_status(2)
        .assert_stderr("board mine did not probe")
        .assert_stderr("chip id is 1081, not 1080")
        .assert_stderr("read 2 bytes at register 0x0016 and got 10 81");
    assert_eq!(run.stdout, "");
}

#[test]
fn a_compatible_alone_finds_its_upstream_driver() {
    let board = "version = 1\n[[chip]]\ncompatible = 'dongwoon,dw9714'\n";
    topologies(Lab::new(["lens.toml"]).file("lens.toml", board)).assert_stdout("dw9714 0-003c");
}

#[test]
fn bad_boards_are_refused_with_their_cause() {
    let chip = "version = 1\n[[chip]]\ncompatible = 'a,b'\n";
    for (board, message) in [
        ("version = 2\nnovelty = 1".to_owned(), "b.toml:1: this is version 2"),
        ("[[chip]]".to_owned(), "b.toml:1: the file must start with `version = 1`"),
        ("version = 1".to_owned(), "b.toml:1: the board needs a [[chip]]"),
        (format!("{chip}lane = 2"), "b.toml:4: unknown field `lane`"),
        (format!("{chip}registers = {{ 0x16 = 0x1080 }}"), "0x1080 does not fit the 8 bits"),
        (format!("{chip}registers = {{ 300a = 1 }}"), "b.toml:4: \"300a\" is not an address"),
        (format!("{chip}gpios = ['a;b']"), "\"a;b\" is not a name"),
        (format!("{chip}[[chip]]"), "b.toml:4: two chips are called \"sensor\""),
        (format!("{chip}i2c-id = 'b'"), "only one of `compatible`, `i2c-id` and `acpi-id`"),
        (format!("{chip}[[chip]]\nname = 'c'\ni2c-id = 'a,b'"), "b.toml:4: an `i2c-id` is a name"),
        (format!("{chip}[[chip]]\nname = 'c'\nacpi-id = 'int33be'"), "capitals and digits"),
        (format!("{chip}[[chip]]\nname = 'c'\nacpi-id = 'A1'\nbus = 'sensor'"), "a bus of its own"),
        (format!("{chip}[parameters]\n'a b' = 'c=1'"), "\"a b\" is not the name of a module"),
        (chip.to_owned(), "no media driver has the compatible \"a,b\""),
    ] {
        Lab::new(["b.toml"]).file("b.toml", board).boot().assert_status(2).assert_stderr(message);
    }
    Lab::new(["imx000"]).boot().assert_status(2).assert_stderr("no board or file called \"imx000\"");
    Lab::new(["vimc", "vimc"]).boot().assert_status(2).assert_stderr("two boards are called vimc");
}

#[test]
fn what_is_no_kernel_tree_or_no_module_is_refused() {
    for (option, message) in [("--kernel", "not a kernel source tree"), ("--module", "Kbuild or Makefile")] {
        Lab::new(["vimc"]).options([option, "."]).boot().assert_status(2).assert_stderr(message);
    }
}

#[test]
fn missing_tools_are_named_with_their_packages() {
    let mut lab = Command::new(env!("CARGO_BIN_EXE_subdev-conform"));
    let output = lab.args(["lab", "vimc"]).env("PATH", "/nonexistent").output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2));
    assert!(message.contains("apt-get install binutils busybox-static device-tree-compiler"), "{message}");
}

#[test]
fn one_file_of_a_module_with_a_version_can_be_edited() {
    let (file, function) = ("drivers/media/platform/ti/cal/cal-camerarx.c", "cal_camerarx_sd_init_state");
    let run = Lab::new(["cal"]).edit(file, function, r"\.width = \d+", ".width = 648").script("media-ctl -p");
    run.with("media-ctl").boot().assert_stdout("/648x");
}

/// Boots with a QEMU that runs the shell command `mishap` the first `times` that it is started.
fn boot_after(mishap: &str, times: u32) -> Run {
    let tools = tempfile::tempdir().unwrap();
    let path = std::env::var("PATH").unwrap();
    let stand_in = format!(
        "#!/bin/sh\necho >>\"$0.count\"\n[ \"$(wc -l <\"$0.count\")\" -gt {times} ] || {mishap}\n\
         PATH='{path}' exec qemu-system-x86_64 \"$@\"\n"
    );
    // Written by another process, so that no child of this one inherits the file open and keeps it from running.
    let write = "printf %s \"$1\" >qemu-system-x86_64 && chmod +x qemu-system-x86_64";
    assert!(
        Command::new("sh")
            .args(["-c", write, "sh", &stand_in])
            .current_dir(&tools)
            .status()
            .unwrap()
            .success()
    );
    let lab = Lab::new(["ak7375"]).env("PATH", format!("{}:{path}", tools.path().display()));
    lab.env("SUBDEV_CONFORM_ACCEL", "tcg").script("echo ran").boot()
}

#[test]
fn a_boot_in_which_qemu_crashes_is_repeated_unless_it_always_does() {
    boot_after("kill -ABRT $$", 1)
        .assert_status(0)
        .assert_stdout("ran")
        .assert_stderr("QEMU crashed; booting again");
    boot_after("kill -ABRT $$", 9).assert_status(2).assert_stderr("QEMU crashed:");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_boot_that_never_gets_to_its_first_process_is_repeated() {
    boot_after("exec sleep 1000", 1)
        .assert_status(0)
        .assert_stdout("ran")
        .assert_stderr("hung as it booted; booting again");
}
