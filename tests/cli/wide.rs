//! A board with so many streams that the harness parks it for `streamon`.

#[path = "../../benches/speed/board.rs"]
mod board;

use serde_json::Value;

use crate::support::{Run, judge};

const STREAMS: usize = 25;

fn judge_wide(args: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, board::generate(2 + 3 * STREAMS, STREAMS)).unwrap();
    let run = judge(file.path().to_str().unwrap(), args);
    assert!(!run.json()["notes"].to_string().contains("put back"), "{}", run.json()["notes"]);
    run
}

#[test]
fn every_pipeline_starts_and_every_link_is_judged() {
    let run = judge_wide(&["--strict"]);
    assert_eq!(run.complaints(), Vec::<Value>::new());
    for rule in ["streamon.starts", "streamon.mismatch-gives-epipe"] {
        let cases = Vec::from_iter(run.results().into_iter().filter(|result| result["rule"] == rule));
        assert!(cases.len() > STREAMS && cases.iter().all(|case| case["verdict"] == "pass"), "{cases:#?}");
    }
}

#[test]
fn a_finding_is_shown_from_the_state_in_which_the_board_was_found() {
    let run = judge_wide(&["--fault", "node-mismatch-einval", "streamon.mismatch-gives-epipe:"]);
    assert_eq!(run.complaints().len(), STREAMS);
    for finding in run.complaints() {
        let calls = finding["evidence"]["calls"].to_string();
        assert!(calls.contains("VIDIOC_STREAMON") && !calls.contains("a replay answered"), "{calls}");
    }
}
