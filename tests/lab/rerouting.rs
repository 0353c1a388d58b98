//! A driver that takes new routes while it streams is blamed for that, and not for what follows.

use serde_json::Value;

use crate::support::Lab;

const UNICAM: &str = "drivers/media/platform/broadcom/bcm2835-unicam.c";

#[test]
fn routes_that_wreck_a_running_pipeline_are_one_finding() {
    let lab = Lab::new(["unicam"]).edit(UNICAM, "unicam_subdev_set_routing", r"return -EBUSY;", ";");
    let run = lab.args(["streamon."]).boot();
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let results = report["results"].as_array().unwrap().iter();
    let findings = results.filter(|result| result["verdict"] != "pass" && result["verdict"] != "skip");
    let rules = Vec::from_iter(findings.map(|finding| &finding["rule"]));
    assert_eq!(rules, ["streamon.active-is-busy-or-set"], "{run}");
    run.assert_status(1).assert_stdout("after the routes were set while streaming");
}
