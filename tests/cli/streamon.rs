//! The pipelines that the harness finds, and the set-up that a user can give it.

use std::collections::BTreeSet;
use std::fmt::Write;

use crate::support::{judge, run};

/// The ids of the cases of `rule` that pass, from the entity on.
fn passes(board: &str, rule: &str, args: &[&str]) -> Vec<String> {
    let run = judge(board, &[&[format!("streamon.{rule}:").as_str()], args].concat());
    let passed = run.results().into_iter().filter(|result| result["verdict"] == "pass");
    passed.map(|result| result["id"].as_str().unwrap().splitn(3, ':').last().unwrap().to_owned()).collect()
}

#[test]
fn a_second_stream_and_embedded_data_get_pipelines_of_their_own() {
    assert_eq!(
        passes("two-sensor-mux", "starts", &[]),
        [
            "DMA-Engine-0:from.Sensor-A",
            "DMA-Engine-1:from.Sensor-B",
            "DMA-Engine-0:from.Sensor-B.two-streams"
        ]
    );
    assert_eq!(
        passes("embedded-data", "mismatch-gives-epipe", &[]),
        [
            "CSI-2-Receiver:pad0:from.IMX219.0",
            "Image-DMA:pad0:from.CSI-2-Receiver.1",
            "CSI-2-Receiver:pad0.stream1:from.IMX219.0",
            "Metadata-DMA:pad0:from.CSI-2-Receiver.2",
        ]
    );
}

/// Layers of `WIDTH` entities, each linked to every one of the next layer.
fn mesh() -> (String, usize) {
    const WIDTH: usize = 4;
    const LAYERS: usize = 11;
    let mut board = "version = 1\nmodel = 'mesh'\n".to_owned();
    for (layer, index) in (0..LAYERS).flat_map(|layer| (0..WIDTH).map(move |index| (layer, index))) {
        let kind = match LAYERS - layer {
            LAYERS => "function = 'CAM_SENSOR'\npads = [{ kind = 'source' }]",
            1 => "function = 'IO_V4L'\ncapture = 'single-planar'\npads = [{ kind = 'sink' }]",
            _ => "function = 'VID_IF_BRIDGE'\npads = [{ kind = 'sink' }, { kind = 'source' }]",
        };
        writeln!(board, "[[entity]]\nname = 'e{layer}-{index}'\ncodes = ['Y8_1X8']\n{kind}").unwrap();
        for from in (0..WIDTH).filter(|_| layer > 0) {
            let source = format!("['e{}-{from}', {}]", layer - 1, usize::from(layer > 1));
            writeln!(board, "[[link]]\nsource = {source}\nsink = ['e{layer}-{index}', 0]").unwrap();
        }
    }
    (board, (LAYERS - 1) * WIDTH * WIDTH)
}

#[test]
fn a_graph_with_millions_of_paths_is_covered_link_by_link() {
    let (board, links) = mesh();
    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&file, board).unwrap();
    let board = file.path().to_str().unwrap();
    let distinct = |ids: Vec<String>| (ids.len(), BTreeSet::from_iter(ids).len());
    assert_eq!(distinct(passes(board, "mismatch-gives-epipe", &[])), (links, links));
    let (paths, names) = distinct(passes(board, "starts", &[]));
    assert!(paths == names && paths <= links / 2, "{paths} paths, {names} names");
}

#[test]
fn given_links_and_routes_decide_the_pipelines() {
    let off = ["-l", "'Sensor A':0 -> 'Bridge':0 [0]"];
    let starts = passes("two-sensor-mux", "starts", &off);
    assert_eq!(starts, ["DMA-Engine-0:from.Sensor-B", "DMA-Engine-1:from.Sensor-B"]);
    let links = passes("two-sensor-mux", "mismatch-gives-epipe", &["-R", "'Bridge' [1/0 -> 2/3 [1]]"]);
    assert!(links.contains(&"Receiver:pad0.stream3:from.Bridge.2".to_owned()), "{links:?}");
    assert!(!links.iter().any(|link| link.contains("Sensor-A")), "{links:?}");
}

#[test]
fn given_formats_reach_the_node_and_the_rerun_command() {
    let formats = "\"Sensor\":0 [crop:(16,16)/1024x768], \"Cropper\":0 [crop:(0,0)/512x256]";
    let run = judge("sink-crop", &["--fault", "node-mismatch-einval", "-V", formats, "streamon."]);
    let [finding] = &run.complaints()[..] else { panic!("{run:#?}") };
    assert!(finding["message"].as_str().unwrap().contains("(SRGGB10_1X10/512x256 into"), "{finding:#}");
    let rerun = shlex::split(finding["evidence"]["rerun"].as_str().unwrap()).unwrap();
    assert!(rerun.windows(2).any(|pair| pair == ["--formats", formats]), "{rerun:?}");
}

#[test]
fn a_pipeline_that_cannot_start_is_skipped_with_its_link() {
    let run = judge("two-sensor-mux", &["-V", "'Bridge':0 [fmt:SRGGB8_1X8/64x64]", "streamon.starts:"]);
    assert_eq!(run.status, 0, "{run:#?}");
    let first = &run.results()[0];
    assert_eq!(first["verdict"], "skip");
    let reason = first["message"].as_str().unwrap();
    assert!(
        reason.contains("link \"Sensor A\":0 -> \"Bridge\":0 has ") && reason.contains("EPIPE"),
        "{reason}"
    );
}

#[test]
fn a_bad_set_up_ends_the_run_before_it_starts() {
    for (option, text, error) in [
        ("-l", "'Sensor':0 -> 'Cropper':0", "expected \"[\" at the end"),
        ("-l", "'Sensor':0 -> 'Capture':0 [1]", "no media device has a link \"Sensor\":0 -> \"Capture\":0"),
        ("-R", "'Cropper' [0/0 -> 7/0 [1]]", "--routes: no media device has a sub-device \"Cropper\" with"),
        ("-V", "'Sensor':0 [fmt:RAW/1x1]", "expected a bus code"),
        ("-V", "'Nobody':0 [fmt:Y8_1X8/1x1]", "--formats: no media device has a sub-device \"Nobody\""),
    ] {
        let run = run(["--sim", "sink-crop", option, text]);
        assert!(run.status == 2 && run.stdout.is_empty() && run.stderr.contains(error), "{run:#?}");
    }
}

#[test]
fn a_link_is_disabled_only_on_request_and_nothing_starts_under_try_only() {
    assert!(passes("two-sensor-mux", "needs-enabled-link", &[]).is_empty());
    assert_eq!(passes("two-sensor-mux", "needs-enabled-link", &["--risky"]).len(), 6);
    let results = judge("two-sensor-mux", &["--try-only", "streamon."]).results();
    assert!(results.iter().all(|result| result["verdict"] == "skip"), "{results:#?}");
}
