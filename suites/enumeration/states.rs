//! The lists of each state follow that state's formats and rectangles, and never the other's.

use super::lists::{Kind, Listed, Query};
use crate::rule::prelude::*;
use crate::suites::cite::G_FMT;
use crate::suites::steps::{move_steps, reroute};

/// How many entries of a list are compared.
const ENTRIES: u32 = 4;

rule! {
    /// The lists for TRY state do not depend on ACTIVE state, nor the other way round.
    ///
    /// A failing driver lists a source's sizes from the ACTIVE sink format, crop or routes, whatever `which` says.
    states_are_apart, Must, G_FMT, each Stream,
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
        let Ok(format @ Format { code, .. }) = stream.quietly(|| stream.get(listed)) else { continue };
        let read = |query: Query, index| {
            let entry = stream.quietly(|| query.entry(stream, index));
            (entry.ok().map(|entry| entry.value), stream.session().last_call())
        };
        let mut before = Vec::new();
        let intervals = stream.port().has_interval.then_some(Kind::Intervals { code, size: format.size() });
        for kind in [Kind::Codes, Kind::Sizes { code }].into_iter().chain(intervals) {
            let query = Query::new(listed, stream.at, kind);
            for index in 0..ENTRIES {
                let (entry, call) = read(query, index);
                before.push((query, index, (entry, call)));
                if entry.is_none() {
                    break;
                }
            }
        }
        if before.iter().all(|(_, _, (entry, _))| entry.is_none()) {
            continue;
        }
        let compare = || {
            before.iter().try_for_each(|&(query, index, (was, first))| {
                let (now, second) = read(query, index);
                if was == now {
                    return Ok(());
                }
                [first, second].into_iter().for_each(|call| stream.session().cite(call));
                let show = |entry: Option<Listed>| entry.map_or("no entry".to_owned(), |e| e.to_string());
                finding(format!("index {index} of {query} changes with {moved} state"))
                    .values(show(was), show(now))
                    .stop()
            })
        };
        if move_steps(stream, moved) {
            exercised = true;
            compare()?;
        }
        if moved == Active && reroute(stream) {
            compare()?;
        }
    }
    require!(exercised, "the pad lists nothing, or its state cannot be changed");
    Ok(())
}
