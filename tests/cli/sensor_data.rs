//! A pad with Raspberry Pi's `MEDIA_BUS_FMT_SENSOR_DATA` carries embedded data, and is not judged as an image.

use serde_json::Value;

use crate::support::Project;

/// The results on pad 2 of a sub-device that gives `code` there, and answers for a crop rectangle.
fn results_with(code: &str) -> Vec<Value> {
    let project = Project::new();
    let board = format!(
        r#"
        version = 1
        model = "splitter"

        [[entity]]
        name = "Splitter"
        function = "PROC_VIDEO_PIXEL_FORMATTER"
        codes = ["SRGGB10_1X10"]
        pads = [{{ kind = "sink" }}, {{ kind = "source" }}, {{ kind = "source", crop = true, codes = ["{code}"] }}]
        "#
    );
    project.write("board.toml", board);
    project.run("--sim board.toml --strict --report json :pad2", 0).results()
}

fn result_of<'a>(results: &'a [Value], rule: &str) -> Option<&'a Value> {
    results.iter().find(|result| result["rule"] == rule)
}

#[test]
fn sensor_data_has_no_image_and_no_rectangles() {
    let (image, data) = (results_with("Y8_1X8"), results_with("SENSOR_DATA"));
    for rule in [
        "formats.never-empty",
        "formats.replaces-field-any",
        "formats.colorimetry-reads-back",
        "isolation.fresh-defaults",
    ] {
        assert_eq!(result_of(&image, rule).unwrap()["verdict"], "pass", "{rule}");
        assert_eq!(result_of(&data, rule).unwrap()["reason"], "not-applicable", "{rule}");
    }
    assert!(result_of(&image, "bounds.inside-bounds").is_some());
    assert_eq!(result_of(&data, "bounds.inside-bounds"), None);
    for rule in ["formats.adjusts", "bounds.unsupported-target", "enumeration.code-is-listed"] {
        assert_eq!(result_of(&data, rule).unwrap()["verdict"], "pass", "{rule}");
    }
}
