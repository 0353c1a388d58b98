//! TRY requests are answered from TRY state alone, and as ACTIVE ones would be.

use super::UNMOVED;
use crate::device::Handle;
use crate::graph::state::Reading;
use crate::graph::write_back;
use crate::rule::prelude::*;
use crate::suites::cite::{G_FMT, NEGOTIATION};
use crate::suites::steps::{call_for, cite, move_steps, requests, reroute};

rule! {
    /// What a driver answers to a TRY request does not depend on the ACTIVE formats, rectangles or routes.
    ///
    /// A failing driver adjusts a TRY request on a source pad to the ACTIVE format of the sink.
    try_ignores_active, Must, G_FMT, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-per-handle", "isolation.try-reads-back",
    ]
}
fn try_ignores_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let (steps, requests) = (stream.watched_steps(), requests(stream, Try, stream.port(), Probes::All));
    let negotiate = |handle: &Handle| {
        let answers =
            stream.quietly(|| requests.iter().map(|(item, value)| handle.write(Try, *item, value)).collect());
        [State(answers), handle.state(Try, &steps)]
    };
    let handles = [stream.open()?, stream.open()?];
    let expected = negotiate(stream);
    require!(
        expected[0].0.iter().any(|answer| !answer.value.is_refused()),
        "the driver refuses TRY requests"
    );

    let mut moved = false;
    for (round, handle) in handles.iter().enumerate() {
        let before = stream.state(Active, &steps);
        for port in stream.neighbourhood() {
            let Ok(formats) = stream.formats_of(port) else { continue };
            let request = if round == 0 { formats.unlike } else { formats.list(Probes::Few)[0] };
            let _ = stream.quietly(|| stream.set_format(Active, port.at, request));
        }
        // The rectangles move in the first round, and the routes in the second.
        moved |= if round == 0 { move_steps(stream, Active) } else { reroute(stream) };
        moved |= before.differs_from(&stream.state(Active, &steps));
        for (expected, actual) in expected.iter().zip(&negotiate(handle)) {
            if let Some((first, second)) = expected.changes(actual).next() {
                let message = format!(
                    "the same TRY requests give {} another value after ACTIVE has changed",
                    first.item
                );
                return finding(message).readings(stream.session(), first, second).stop();
            }
        }
    }
    require!(moved, "{UNMOVED}");
    Ok(())
}

/// Makes TRY and ACTIVE state identical, and gives the steps that can be compared between them.
///
/// A rectangle that cannot be set is no input to any request, so it may differ. It is then left out.
fn align(stream: &Stream) -> Outcome<Vec<Item>> {
    let steps = stream.watched_steps();
    let mut active = stream.state(Active, &steps);
    let mut tried = stream.state(Try, &steps);
    let usable =
        |item| [&active, &tried].iter().all(|state| state.get(item).is_some_and(|r| !r.value.is_refused()));
    let steps: Vec<Item> = steps.into_iter().filter(|&step| usable(step)).collect();
    require!(!steps.is_empty(), "the driver has no TRY state");

    active.0.retain(|reading| steps.contains(&reading.item));
    tried = write_back(stream, Try, &active);
    if tried.differs_from(&active) {
        active = write_back(stream, Active, &tried);
    }
    let mut comparable = steps;
    for (reading, _) in active.changes(&tried) {
        let is_fixed =
            stream.quietly(|| stream.write(Active, reading.item, &reading.value)).value.is_refused();
        let is_rectangle = matches!(reading.item, Item::Selection(..));
        require!(
            is_rectangle && is_fixed,
            "TRY and ACTIVE cannot be given the same value for {}",
            reading.item
        );
        comparable.retain(|&step| step != reading.item);
    }
    Ok(comparable)
}

rule! {
    /// From identical state, a request changes TRY state exactly as it changes ACTIVE state.
    ///
    /// A failing driver returns early for TRY, before it aligns the size or propagates the change.
    try_matches_active, Must, G_FMT, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-leaves-active", "isolation.try-selection-leaves-active",
        "isolation.try-reads-back", "isolation.try-selection-reads-back", "isolation.try-ignores-active",
        "isolation.fresh-defaults", "isolation.negotiated-applies", "formats.reads-back", "bounds.reads-back",
    ]
}
fn try_matches_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let steps = align(stream)?;
    let (mut answered, mut last) = (false, None);
    let mut compare = |item: Item, request: &Value| {
        stream.attempt();
        let (tried, active) = (stream.write(Try, item, request), stream.write(Active, item, request));
        answered |= !active.value.is_refused();
        if tried.value != active.value {
            let message =
                format!("the same request for {item} is adjusted differently for TRY than for ACTIVE");
            return finding(message).readings(stream.session(), &active, &tried).stop();
        }
        if last.replace((item, active.value.clone())) == Some((item, active.value)) {
            return Ok(());
        }
        let (active, tried) = (stream.state(Active, &steps), stream.state(Try, &steps));
        // Whether the colorimetry of the answer is stored is for `formats.colorimetry-reads-back` to judge.
        let differs = |(a, b): &(&Reading, &Reading)| match (&a.value, &b.value) {
            (Value::Format(one), Value::Format(other)) if a.item == item => {
                one.without_colorimetry() != other.without_colorimetry()
            }
            _ => true,
        };
        let Some((active, tried)) = active.changes(&tried).find(differs) else { return Ok(()) };
        let message =
            format!("after the same request for {item}, {} differs between TRY and ACTIVE", active.item);
        finding(message).readings(stream.session(), active, tried).stop()
    };
    let mut compare_on = |port, probes| {
        let requests = requests(stream, Active, port, probes);
        let mut comparable = requests.iter().filter(|(item, _)| steps.contains(item));
        comparable.try_for_each(|(item, request)| compare(*item, request))
    };
    compare_on(stream.port(), Probes::All)?;
    // A source is asked again behind a changed sink. If the states part there, that is the sink's own finding.
    if stream.sinks().next().is_some_and(|sink| compare_on(sink, Probes::Few).is_ok()) {
        compare_on(stream.port(), Probes::Few)?;
    }
    require!(answered, "the driver refuses every request");
    Ok(())
}

rule! {
    /// A configuration negotiated in TRY state is applied to ACTIVE state as it is.
    ///
    /// A failing driver checks a limit only when it is about to program the hardware.
    negotiated_applies, Must, NEGOTIATION, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-reads-back", "isolation.try-ignores-active",
        "isolation.try-selection-reads-back", "isolation.fresh-defaults", "formats.reads-back",
    ]
}
fn negotiated_applies(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let formats = stream.formats()?;
    let ports: Vec<_> = stream.sinks().chain([stream.port()]).collect();
    let mut applied = false;
    for (round, &format) in formats.list(Probes::Few).iter().enumerate() {
        stream.attempt();
        let mut negotiated: Vec<Reading> = Vec::new();
        for (port, step) in ports.iter().flat_map(|port| port.steps().map(move |step| (port, step))) {
            let request = match step {
                Item::Selection(at, actual) => {
                    Value::Rect(stream.rects_for(Try, at, actual, Probes::Few)[round % 2])
                }
                _ if port.at == stream.at => Value::Format(format),
                _ => Value::Format(
                    stream
                        .formats_of(port)?
                        .list(Probes::Usual)
                        .iter()
                        .copied()
                        .cycle()
                        .nth(round + 1)
                        .unwrap_or(format),
                ),
            };
            negotiated.push(stream.quietly(|| stream.write(Try, step, &request)));
        }
        for agreed in negotiated.iter().filter(|agreed| !agreed.value.is_refused()) {
            let answer = stream.quietly(|| stream.write(Active, agreed.item, &agreed.value));
            if matches!(agreed.item, Item::Format(_)) && answer.value != agreed.value {
                cite(stream, &negotiated);
                let message = format!("{} changed what TRY had returned", call_for(agreed.item, Active));
                return finding(message).readings(stream.session(), agreed, &answer).stop();
            }
            applied = true;
        }
    }
    require!(applied, "the driver refuses TRY requests");
    Ok(())
}
