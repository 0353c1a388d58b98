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
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    report["results"].as_array().unwrap().clone()
}

fn is_about(result: &Value, entity: &str) -> bool {
    result["entity"].as_str().is_some_and(|name| name.starts_with(entity))
}

#[test]
fn the_rules_are_exercised_on_receivers_a_crossbar_and_serializer_chains() {
    let results = results(&Lab::new(["unicam", "isi", "gmsl", "fpd-link"]).args(["routing."]).boot());
    assert_eq!(
        results
            .iter()
            .find(|result| ["error", "crash", "timeout"].iter().any(|&verdict| result["verdict"] == verdict)),
        None
    );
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
    let results = results(
        Lab::new(["unicam"]).options(["--streams", "off"]).args(["routing."]).boot().assert_status(2),
    );
    assert!(results.iter().filter(|result| is_about(result, "unicam")).count() >= RULES.len());
    for result in results {
        let says_how =
            result["message"].as_str().unwrap().contains("set v4l2_subdev_enable_streams_api to true");
        assert!(result["verdict"] == "skip" && says_how, "{result:#}");
    }
}

#[test]
fn bugs_put_into_real_drivers_are_found() {
    let lab = Lab::new(["isi", "gmsl", "fpd-link"])
        .edit(
            "drivers/media/platform/nxp/imx8-isi/imx8-isi-crossbar.c",
            "mxc_isi_crossbar_set_fmt",
            r"\*source_fmt = fmt->format;",
            "*source_fmt = fmt->format; break;",
        )
        .edit("drivers/media/i2c/max96714.c", "_max96714_set_routing", "ONLY_1_TO_1", "NO_1_TO_N")
        .edit(
            "drivers/media/i2c/max96717.c",
            "max96717_set_routing",
            r"return _max96717_set_routing\(sd, state, routing\);",
            "return v4l2_subdev_set_routing(sd, state, routing);",
        )
        .edit(
            "drivers/media/i2c/ds90ub953.c",
            "ub953_set_routing",
            "return -EBUSY;",
            "return -EBUSY; \
             if (routing->num_routes == 1 && state->routing.num_routes == 1 && \
                 !memcmp(routing->routes, state->routing.routes, sizeof(*routing->routes))) return 0;",
        );
    let results = results(&lab.args(["routing."]).boot());
    for (entity, rule, verdict) in [
        ("crossbar", "routing.formats-follow-routes", "warn"),
        ("max96714", "routing.one-route-per-source", "fail"),
        ("max96717", "routing.new-streams-have-defaults", "fail"),
        ("ds90ub953", "routing.resets-formats", "fail"),
    ] {
        let is_it = |result: &Value| {
            is_about(result, entity) && result["rule"] == rule && result["verdict"] == verdict
        };
        assert!(results.iter().any(is_it), "{rule} missed the bug in {entity}");
    }
}
