//! Choosing, fetching and configuring the lab's kernel.

use std::fs::{self, File};
use std::path::Path;
use std::time::SystemTime;

use serde_json::Value;

use crate::release::{Distance, Kernel, LATEST, distance, say_left_out};
use crate::support::{Lab, Run};

fn configured(fragment: &str) -> Lab {
    Lab::new(["imx219"]).file("mine.config", fragment).options(["--config", "mine.config"])
}

#[test]
fn a_fragment_that_cannot_be_followed_stops_the_lab_before_it_compiles() {
    let refused = |fragment| {
        let run = configured(fragment).boot();
        assert!(!run.assert_status(2).stderr.contains("building the kernel"), "{run}");
        run
    };
    refused("\nSPI=y").assert_stderr("mine.config:2: expected `CONFIG_NAME=VALUE`");
    refused("# CONFIG_VIDEO_IMX219 is not set").assert_stderr("switches off CONFIG_VIDEO_IMX219");
    refused("CONFIG_VIDEO_S5C73M3=m\nCONFIG_TYPO=y")
        .assert_stderr("S5C73M3=m (from mine.config): it depends on SPI (drivers/media/i2c/Kconfig:")
        .assert_stderr("CONFIG_TYPO=y (from mine.config): this kernel has no such option");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_fragment_changes_the_kernel() {
    let has_node = |lab: Lab| lab.script("test -c /dev/i2c-0").boot().status;
    assert_eq!([configured("CONFIG_I2C_CHARDEV=y"), Lab::new(["imx219"])].map(has_node), [0, 1]);
}

/// Asks for the latest kernel with a cache of its own, from a mirror in a directory.
fn fetch(cache: &Path, mirror: &Path, offline: &str) -> Run {
    let lab = Lab::new(["--build-only", "--flavour", "latest", "--streams", "off"]);
    let lab = lab.env("SUBDEV_CONFORM_CACHE", cache).env("SUBDEV_CONFORM_OFFLINE", offline);
    lab.env("SUBDEV_CONFORM_MIRROR", format!("file:{}", mirror.display())).boot()
}

#[test]
fn a_mirror_without_debians_signature_is_refused() {
    let (cache, mirror) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let suite = mirror.path().join("dists/trixie-backports");
    fs::create_dir_all(&suite).unwrap();
    fs::write(suite.join("Release"), "Suite: trixie-backports\nComponents: main\n").unwrap();
    let run = fetch(cache.path(), mirror.path(), "");
    run.assert_status(2).assert_stderr("reading the list of Debian's").assert_stderr("is not signed");
    assert!(!cache.path().join("sources").exists());
}

#[test]
fn the_cached_source_serves_when_the_mirror_does_not() {
    let directory = tempfile::tempdir().unwrap();
    let (cache, gone) = (directory.path(), directory.path().join("gone"));
    fetch(cache, &gone, "1").assert_status(2).assert_stderr("the cache has no latest kernel yet");

    // This tree tells its release, and then fails to configure.
    let (tree, record) = (cache.join("sources/linux-source-9.1-0"), cache.join("backports/newest"));
    fs::create_dir_all(&tree).unwrap();
    fs::write(tree.join("Makefile"), "VERSION = 9\nPATCHLEVEL = 1\nSUBLEVEL = 2\n").unwrap();
    fs::create_dir_all(cache.join("backports")).unwrap();
    fs::write(&record, "linux-source-9.1-0").unwrap();
    File::open(&record).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    let asks = |offline| {
        let run = fetch(cache, &gone, offline);
        run.assert_stderr("the kernel is Linux 9.1.2").stderr.contains("going on with the cached kernel")
    };
    assert_eq!(["1", "", ""].map(asks), [false, true, false], "it asks once a day, and never offline");
}

#[test]
fn the_latest_kernel_has_more_boards() {
    let listing = |flavour| Lab::new(["--list", "--flavour", flavour]).boot().stdout;
    let (standard, latest) = (listing("standard"), listing("latest"));
    assert!(latest.starts_with(&standard) && latest.contains("\nrp1-cfe ") && !standard.contains("rp1-cfe"));
}

#[test]
#[ignore = "scripts/test --all"]
fn the_latest_kernel_judges_routing_and_epipe() {
    let release = Kernel::of("latest").release;
    if distance(&release, LATEST) == Distance::OtherSeries {
        return say_left_out(&release, LATEST, "routing and EPIPE on isi and unicam");
    }
    let run = Lab::new(["isi", "unicam", "ak7375"]).options(["--flavour", "latest"]).boot();
    run.assert_stderr(&format!("the kernel is Linux {release}"));
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let results = report["results"].as_array().unwrap();
    assert_eq!(report["complete"], true, "{run}");
    assert_eq!(results.iter().find(|result| result["verdict"] == "error"), None);
    for (board, rule) in [
        ("isi", "routing.reads-back"),
        ("isi", "streamon.mismatch-gives-epipe"),
        ("unicam", "routing.reads-back"),
        ("unicam", "streamon.mismatch-gives-epipe"),
        ("ak7375", "controls.described"),
    ] {
        let is_it = |r: &Value| r["rule"] == rule && r["device"].as_str().unwrap().ends_with(board);
        assert!(results.iter().any(|r| is_it(r) && r["verdict"] != "skip"), "{rule} on {board}\n{run}");
    }
}

#[test]
#[ignore = "scripts/test --all"]
fn the_latest_kernel_boots_with_the_rig_and_an_edited_core() {
    let lab = Lab::new(["vimc"]).options(["--flavour", "latest"]);
    let script = "grep '^rig ' /proc/modules && grep '^videodev .*(O)' /proc/modules && uname -r";
    lab.script(script).boot().assert_status(0).assert_stdout(&Kernel::of("latest").release);
}
