//! Linux 6.1 and 6.12 give the same verdicts, except where the kernel or the driver has changed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::support::Lab;

/// The rules that 6.1 skips on any driver, for want of streams, client capabilities or TRY intervals.
const KERNEL_LACKS: [&str; 5] = [
    "formats.rejects-bad-stream",
    "intervals.has-try-state",
    "node.client-reads-back",
    "node.client-starts-empty",
    "routing.matches-capability",
];

/// The start of an entity's name, a rule, and its verdicts on 6.1 and 6.12. The reasons are model-labelled.
const DRIVER_CHANGES: &[(&str, &str, [&str; 2])] = &[
    // In 6.1, imx219_set_pad_format leaves the TRY crop alone, and the controls too unless the mode is new.
    ("imx219", "isolation.try-matches-active", ["fail", "pass"]),
    ("imx219", "formats.same-keeps-controls", ["pass", "warn"]),
    // In 6.1 it has a G_FMT of its own, which applies the flips.
    ("imx219", "sensor.flips-reach-format", ["pass", "warn"]),
    // In 6.1 its colorspace is SRGB.
    ("imx219", "sensor.bayer-is-raw", ["warn", "pass"]),
    // In 6.1 its probe calls pm_runtime_enable last.
    ("imx219", "power.enabled-before-registering", ["fail", "pass"]),
    // Only 6.1 has imx219_suspend and imx219_resume.
    ("imx219", "power.sleep-leaves-stream-to-receiver", ["fail", "pass"]),
    ("imx219", "power.survives-sleep", ["pass", "skip"]),
    // 6.12's ov5640_try_frame_interval clamps to the mode's rate, in the enumeration too. 6.1 refuses a faster one.
    ("ov5640", "intervals.adjusts", ["fail", "pass"]),
    ("ov5640", "intervals.listed-can-be-set", ["skip", "pass"]),
    ("ov5640", "enumeration.no-repeats", ["pass", "warn"]),
    // In 6.1 it starts with the parallel bus's code on CSI-2 too. That code cannot be set, so the state that the
    // probe left, with its stale LINK_FREQ, never comes back.
    ("ov5640", "isolation.fresh-defaults", ["fail", "pass"]),
    ("ov5640", "formats.default-is-accepted", ["skip", "pass"]),
    ("ov5640", "formats.same-changes-nothing", ["pass", "warn"]),
    // In 6.1 the source takes a code, which vimc_debayer_get_fmt reads from ACTIVE state. In 6.12 it takes none.
    ("Debayer", "isolation.active-leaves-try", ["fail", "skip"]),
    ("Debayer", "enumeration.codes-can-be-set", ["pass", "fail"]),
    ("Debayer", "formats.one-field-sticks", ["pass", "skip"]),
    ("Debayer", "isolation.try-per-handle", ["pass", "skip"]),
    ("Debayer", "propagation.stops-at-links", ["pass", "skip"]),
];

type Results = BTreeMap<String, Value>;

fn results_on(flavour: &str, series: &str) -> Results {
    let run =
        Lab::new(["vimc", "rkisp1", "imx219", "imx274", "ov5640"]).options(["--flavour", flavour]).boot();
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    assert!(report["kernel"]["release"].as_str().unwrap().starts_with(series), "{run}");
    assert_eq!(report["complete"], true);
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.iter().find(|result| result["verdict"] == "error"), None);
    results.iter().map(|result| (result["id"].as_str().unwrap().to_owned(), result.clone())).collect()
}

#[test]
#[ignore = "scripts/test --all"]
fn every_difference_has_its_cause_in_the_kernel_or_the_driver() {
    let kernels = [results_on("6.1", "6.1."), results_on("standard", "6.12.")];
    let verdicts = |id: &str| {
        kernels.each_ref().map(|results| results.get(id).map_or("absent", |r| r["verdict"].as_str().unwrap()))
    };
    let differs = |id: &str| verdicts(id)[0] != verdicts(id)[1];
    let (mut lacking, mut unexplained) = (BTreeSet::new(), Vec::new());
    for id in BTreeSet::from_iter(kernels.iter().flat_map(Results::keys)).into_iter().filter(|id| differs(id))
    {
        let (parts, both) = (Vec::from_iter(id.split(':')), verdicts(id));
        let (rule, entity) = (parts[0], parts.get(2).unwrap_or(&""));
        let results = kernels.each_ref().map(|results| results.get(id).unwrap_or(&Value::Null));
        // The finding that it stands behind is a difference of its own.
        let follows = |result: &&Value| {
            result["reason"] == "same-cause" && result["cause"].as_str().is_some_and(differs)
        };
        let is_listed = |&(name, listed, pair): &(&str, &str, [&str; 2])| {
            entity.starts_with(name) && (listed, pair) == (rule, both)
        };
        if KERNEL_LACKS.contains(&rule) && results[0]["reason"] == "not-implemented" {
            lacking.insert(rule);
        } else if !(DRIVER_CHANGES.iter().any(is_listed)
            || both.contains(&"pass") && results.iter().any(follows))
        {
            unexplained.push(format!("{id}: {both:?}, {}, {}", results[0]["message"], results[1]["message"]));
        }
    }
    assert!(unexplained.is_empty(), "{}", unexplained.join("\n"));
    assert_eq!(lacking, KERNEL_LACKS.into());
    for suite in ["topology", "node", "isolation", "formats", "propagation", "bounds", "controls", "streamon"]
    {
        assert!(kernels[0].keys().any(|id| id.starts_with(suite) && verdicts(id) == ["pass"; 2]), "{suite}");
    }
}
