//! The routing rules on real drivers.

use serde_json::Value;

use crate::support::{Lab, Run};

/// The rules that any driver with configurable routes gives something to judge.
const RULES: [&str; 21] = [
    "matches-capability",
    "table-is-valid",
    "clears-reserved",
    "accepts-own-table",
    "reads-back",
    "short-array",
    "rejects-long-count",
    "replaces-table",
    "try-leaves-active",
    "active-leaves-try",
    "try-per-handle",
    "try-matches-active",
    "rejects-bad-pads",
    "one-route-per-source",
    "refusal-changes-nothing",
    "new-streams-have-defaults",
    "resets-formats",
    "rejects-unrouted-streams",
    "formats-follow-routes",
    "streams-are-independent",
    "plain-client-sees-stream-zero",
];

fn results(run: &Run) -> Vec<Value> {
    assert!(run.status < 2, "{run}");
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    report["results"].as_array().unwrap().clone()
}

fn is_about(result: &Value, entity: &str) -> bool {
    result["entity"].as_str().is_some_and(|name| name.starts_with(entity))
}

#[test]
fn the_rules_are_exercised_on_receivers_a_crossbar_and_serializer_chains() {
    let results = results(&Lab::new(["unicam", "isi", "gmsl", "fpd-link"]).args(["routing."]).boot());
    for entity in ["unicam", "crossbar", "max96714", "max96717", "ds90ub953", "ds90ub960"] {
        for rule in RULES.iter().map(|rule| format!("routing.{rule}")) {
            let cases: Vec<_> =
                results.iter().filter(|result| result["rule"] == rule && is_about(result, entity)).collect();
            let is_judged =
                |case: &&Value| ["pass", "fail", "warn"].iter().any(|&verdict| case["verdict"] == verdict);
            assert!(cases.iter().any(is_judged), "{rule} was not exercised on {entity}: {cases:#?}");
        }
    }
    let has_case = |entity, table| {
        results
            .iter()
            .any(|result| is_about(result, entity) && result["id"].as_str().unwrap().ends_with(table))
    };
    assert!(
        has_case("unicam", ":two-streams")
            && has_case("crossbar", ":fan-out")
            && has_case("ds90ub960", ":merged")
    );
}

#[test]
fn with_the_streams_api_off_the_rules_say_how_to_switch_it_on() {
    let results = results(&Lab::new(["unicam"]).options(["--streams", "off"]).args(["routing."]).boot());
    assert!(results.iter().filter(|result| is_about(result, "unicam")).count() >= RULES.len());
    for result in results {
        let says_how =
            result["message"].as_str().unwrap().contains("set v4l2_subdev_enable_streams_api to true");
        assert!(result["verdict"] == "skip" && says_how, "{result:#}");
    }
}
