//! Baselines against real drivers, from one boot to the next.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Lab, Run};

fn report(run: &Run) -> Value {
    serde_json::from_str(&run.read("report.json")).unwrap()
}

fn values(list: &Value, key: &str) -> BTreeSet<String> {
    list.as_array().unwrap().iter().filter_map(|item| item[key].as_str()).map(str::to_owned).collect()
}

#[test]
fn ids_hold_across_another_probe_order_and_identical_sensors() {
    let boot = |order| Lab::new(["twins", "imx219", "unicam", "vimc"]).options(["--probe-order", order]);
    let first = boot("given").args(["formats.", "--save-baseline", "baseline"]).boot();
    let second = boot("reversed").file("baseline", first.read("baseline"));
    let second = second.args(["formats.", "--baseline", "baseline"]).boot();
    second.assert_status(0);

    let (before, after) = (&report(&first)["results"], &report(&second)["results"]);
    assert_eq!(values(before, "id"), values(after, "id"));
    assert_eq!(values(before, "id").len(), before.as_array().unwrap().len(), "an id is used twice");
    let sensors = |results| values(results, "entity").into_iter().filter(|name| name.starts_with("imx219"));
    let (before, after): (BTreeSet<_>, BTreeSet<_>) = (sensors(before).collect(), sensors(after).collect());
    assert!(before.len() >= 3 && before.is_disjoint(&after), "the bus numbers did not change: {before:?}");
}

#[test]
fn a_new_bug_fails_the_baseline_and_is_named_alone() {
    let lab = || Lab::new(["imx219", "imx274"]);
    let saved = lab().args(["--save-baseline", "baseline"]).boot();
    saved.assert_status(1);
    let gate = || lab().file("baseline", saved.read("baseline")).args(["--baseline", "baseline"]);
    gate().boot().assert_status(0).assert_stdout("known fail");

    // The blanking controls now follow TRY formats too.
    let condition = "fmt->which == V4L2_SUBDEV_FORMAT_ACTIVE";
    let broken = gate().edit("drivers/media/i2c/imx219.c", "imx219_set_pad_format", condition, "true").boot();
    broken.assert_status(1);
    let headings: Vec<&str> = broken.stdout.lines().filter(|line| line.starts_with("FAIL ")).collect();
    assert!(
        matches!(headings[..], [only] if only.starts_with("FAIL isolation.try-leaves-active on \"imx219")),
        "{broken}"
    );
    let standings = values(&report(&broken)["judgement"]["cases"], "standing");
    assert_eq!(Vec::from_iter(standings), ["failed", "known"], "{broken}");
}
