//! What a call returns when it sets something is what is then read. Several suites check that, each for its own
//! state. This file holds no rules.

use std::fmt::Display;

use crate::rule::prelude::*;

pub fn expect_stored(answer: Value, stored: Value, reading: impl Display, call: impl Display) -> Outcome {
    ensure_eq!(answer, stored, "{reading} differs from what {call} returned");
    Ok(())
}

/// Colorimetry is left out. The format is read into a struct that holds the one from before the first request.
pub fn format(stream: &Stream, which: Which) -> Outcome {
    let (first, mut moved) = (stream.quietly(|| stream.get(which))?, false);
    stream.probe_answers(which, Probes::All, |_, answer| {
        moved |= answer != first;
        let stored = match stream.format_over(which, stream.at, first) {
            Ok(stored) => Value::Format(stored.without_colorimetry()),
            Err(error) => Value::Refused(error.errno as i32),
        };
        let answer = Value::Format(answer.without_colorimetry());
        expect_stored(answer, stored, format_args!("G_FMT({which}) on {}", stream.at), "S_FMT")
    })?;
    require!(moved, "the driver adjusts every request back to where it was");
    Ok(())
}

pub fn rectangle(target: &Target, which: Which) -> Outcome {
    target.probe_rect_answers(which, Probes::All, |_, answer| {
        let stored = target.read(which, target.item()).value;
        expect_stored(Value::Rect(answer), stored, target.item(), format_args!("S_SELECTION({which})"))
    })
}
