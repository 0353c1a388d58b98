//! The lists of each state follow that state's formats and rectangles, and never the other's.

use super::lists::{Kind, Listed, Query};
use crate::device::log::CallId;
use crate::rule::prelude::*;
use crate::suites::steps::reroute;

/// How many entries of a list are compared.
const ENTRIES: u32 = 4;

rule! {
    /// The lists for TRY state do not depend on ACTIVE state, nor the other way round.
    ///
    /// A failing driver lists a source's sizes from the ACTIVE sink format, crop or routes, whatever `which` says.
    ///
    /// The rule compares the first four entries of each list, and where a shorter list ends. Between the readings it
    /// moves the formats and rectangles of the other state, and for ACTIVE state the routes too.
    ///
    /// Inferred: The text says that TRY formats are independent of ACTIVE ones and leave the device alone.
    states_are_apart, Must,
    "vidioc-subdev-g-fmt.rst, Description; dev-subdev.rst, Format Negotiation",
    each Stream,
    follows [
        "enumeration.entries-are-filled", "isolation.active-leaves-try", "isolation.try-leaves-active",
        "isolation.try-selection-leaves-active",
    ]
}
fn states_are_apart(stream: &Stream) -> Outcome {
    stream.require_active()?;
    stream.formats()?;
    let mut exercised = false;
    for (listed, moved) in [(Active, Try), (Try, Active)] {
        stream.attempt();
        let before = first_entries(stream, listed);
        if before.iter().all(|answer| answer.value.is_none()) {
            continue;
        }
        if stream.move_steps(moved) {
            exercised = true;
            expect_same_entries(stream, &before, moved)?;
        }
        if moved == Active && reroute(stream) {
            expect_same_entries(stream, &before, moved)?;
        }
    }
    require!(exercised, "the pad lists nothing, or its state cannot be changed");
    Ok(())
}

/// What a list has at one index.
struct Answer {
    query: Query,
    index: u32,
    /// `None` beyond the end of the list.
    value: Option<Listed>,
    call: CallId,
}

impl Answer {
    fn read(stream: &Stream, query: Query, index: u32) -> Self {
        let value = stream.quietly(|| query.entry(stream, index)).ok().map(|entry| entry.value);
        Self { query, index, value, call: stream.session().last_call() }
    }

    fn show(&self) -> String {
        self.value.map_or("no entry".to_owned(), |value| value.to_string())
    }
}

/// The start of each list for the format that the pad has, with the end of a list that is shorter than that.
fn first_entries(stream: &Stream, which: Which) -> Vec<Answer> {
    let Ok(format @ Format { code, .. }) = stream.quietly(|| stream.get(which)) else { return Vec::new() };
    let intervals = stream.port().has_interval.then_some(Kind::Intervals { code, size: format.size() });
    let mut answers = Vec::new();
    for kind in [Kind::Codes, Kind::Sizes { code }].into_iter().chain(intervals) {
        for index in 0..ENTRIES {
            let answer = Answer::read(stream, Query::new(which, stream.at, kind), index);
            let is_end = answer.value.is_none();
            answers.push(answer);
            if is_end {
                break;
            }
        }
    }
    answers
}

fn expect_same_entries(stream: &Stream, before: &[Answer], moved: Which) -> Outcome {
    for was in before {
        let now = Answer::read(stream, was.query, was.index);
        if was.value != now.value {
            stream.session().cite(was.call);
            stream.session().cite(now.call);
            return finding(format!("index {} of {} changes with {moved} state", was.index, was.query))
                .values(was.show(), now.show())
                .stop();
        }
    }
    Ok(())
}
