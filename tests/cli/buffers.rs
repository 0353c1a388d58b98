//! No pipeline is started with buffers that a frame could outgrow. The simulator logs a WARNING if one is.

use crate::support::{Run, judge};

fn with_faults(board: &str, faults: &[&str]) -> Run {
    let options = Vec::from_iter(faults.iter().flat_map(|fault| ["--fault", fault]));
    let run = judge(board, &[&options[..], &["--risky", "--steps", "40"]].concat());
    assert!(!run.stdout.contains("sim_short_buffer"), "{board} with {faults:?}: {:#?}", run.complaints());
    run
}

fn has(run: &Run, verdict: &str, id: &str, message: &str) -> bool {
    run.results().iter().any(|result| {
        let text = |key: &str| result[key].as_str().unwrap();
        result["verdict"] == verdict && text("id").contains(id) && text("message").contains(message)
    })
}

#[test]
fn drivers_that_validate_nothing_are_found_out_without_a_short_buffer() {
    for board in ["scaler-pipeline", "receivers", "embedded-data"] {
        for faults in [
            &["validates-nothing"][..],
            &["validates-nothing", "no-create-bufs"],
            &["validates-nothing", "fixed-buffer-size"],
        ] {
            let run = with_faults(board, faults);
            // A receiver's pipeline needs buffers for its signal to start at all.
            let can_start = board != "receivers" || faults.len() == 1;
            assert_eq!(
                has(&run, "warn", "streamon.refuses-mismatch", ""),
                can_start,
                "{board} with {faults:?}"
            );
        }
    }
}

#[test]
fn a_driver_that_checks_too_little_or_applies_try_requests_gets_no_short_buffer_either() {
    for fault in ["validation-ignores-height", "no-link-validate", "try-sets-format"] {
        with_faults("scaler-pipeline", &[fault]);
        with_faults("scaler-pipeline", &[fault, "no-create-bufs"]);
    }
}

#[test]
fn a_signal_that_is_larger_than_the_format_gets_larger_buffers_or_no_start() {
    let from_cable = "streamon.starts:platform-receivers:Capture:from.Receiver";
    assert!(has(&with_faults("receivers", &[]), "pass", from_cable, ""));
    for fault in ["no-create-bufs", "fixed-buffer-size"] {
        assert!(
            has(&with_faults("receivers", &[fault]), "skip", from_cable, "no buffers that large"),
            "{fault}"
        );
    }
}
