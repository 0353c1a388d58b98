//! On Linux 6.1, what the kernel lacks is skipped, and the rest is judged.

use serde_json::Value;

use crate::support::Lab;

#[test]
#[ignore = "scripts/test --all"]
fn missing_features_are_skips() {
    let run = Lab::new(["vimc", "rkisp1", "imx219", "imx274", "ov5640"]).options(["--flavour", "6.1"]).boot();
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    assert!(report["kernel"]["release"].as_str().unwrap().starts_with("6.1."), "{run}");
    assert_eq!(report["complete"], true);
    let verdicts = |part: &str| {
        let results = report["results"].as_array().unwrap().iter();
        let about = results.filter(|result| result["rule"].as_str().unwrap().contains(part));
        Vec::from_iter(about.map(|result| result["verdict"].as_str().unwrap()))
    };

    assert!(!verdicts("").contains(&"error"), "{run}");
    for lacking in ["routing.", "node.client-", "formats.rejects-bad-stream"] {
        let verdicts = verdicts(lacking);
        assert!(
            !verdicts.is_empty() && verdicts.iter().all(|&verdict| verdict == "skip"),
            "{lacking}: {verdicts:?}"
        );
    }
    for suite in ["topology", "node", "isolation", "formats", "propagation", "bounds", "controls", "streamon"]
    {
        assert!(verdicts(&format!("{suite}.")).contains(&"pass"), "{suite} judged nothing");
    }
}
