//! TRY state belongs to a file handle. It neither reaches ACTIVE state nor depends on it.

mod queries;

use super::cite::{G_CROP, G_FMT, NEGOTIATION};
use super::steps::{call_for, cite, requests};
use crate::device::{ControlValue, Handle};
use crate::graph::state::Reading;
use crate::graph::write_back;
use crate::rule::prelude::*;
use crate::uapi::bus_code::code;
use crate::uapi::control::cid;
use crate::uapi::subdev::Fraction;

const UNMOVED: &str = "the driver adjusts every request back to where it was";

/// Makes each request on `which` of the case's handle, and calls `check` after each that moved something.
fn stir(stream: &Stream, which: Which, mut check: impl FnMut(Item) -> Outcome) -> Outcome {
    let mut moved = false;
    for (item, request) in requests(stream, which, stream.port(), Probes::Few) {
        stream.attempt();
        let before = stream.quietly(|| stream.read(which, item));
        let answer = stream.write(which, item, &request);
        if !answer.value.is_refused() && answer.value != before.value {
            moved = true;
            check(item)?;
        }
    }
    require!(moved, "{UNMOVED}");
    Ok(())
}

/// What a fault in the TRY value of `item` accounts for. A rectangle that cannot be set is no input to a format.
fn reach_of(stream: &Stream, item: Item) -> Reach {
    let is_fixed = || stream.write(Try, item, &Value::Rect(Rect::sized((640, 480)))).value.is_refused();
    match item {
        Item::Selection(at, target::CROP) if stream.quietly(is_fixed) => Reach::Rectangles(at),
        _ => Reach::Entity,
    }
}

rule! {
    /// Changing ACTIVE state leaves the TRY state of an open file handle as it was.
    ///
    /// A failing driver's `get_fmt` or `get_selection` ignores `which` and answers with the ACTIVE value.
    active_leaves_try, Must, G_FMT, each Stream
}
fn active_leaves_try(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let watched = stream.watched();
    let before = stream.state(Try, &watched);
    require!(before.0.iter().any(|reading| !reading.value.is_refused()), "the driver has no TRY state");
    stir(stream, Active, |item| {
        let after = stream.state(Try, &watched);
        // A format is the likeliest cause, and the clearest to show.
        let changes = before.changes(&after).min_by_key(|(was, _)| !matches!(was.item, Item::Format(_)));
        let Some((was, now)) = changes else { return Ok(()) };
        let mirrors = stream.quietly(|| stream.read(Active, was.item)).value == now.value;
        let message = match was.item {
            Item::Format(at) if mirrors => {
                format!("G_FMT(TRY) on {at} answers with the ACTIVE format: it ignores `which`")
            }
            _ => format!("{} changed {} in TRY state", call_for(item, Active), was.item),
        };
        confine(finding(message).readings(stream.session(), was, now).stop(), |_| reach_of(stream, was.item))
    })
}

rule! {
    /// The TRY state of a new file handle does not depend on the ACTIVE formats.
    ///
    /// A failing driver copies its current mode into the handle when the node is opened.
    fresh_ignores_active, Must, G_FMT, each Stream, follows ["isolation.active-leaves-try"]
}
fn fresh_ignores_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let watched = stream.watched();
    let before = stream.state(Try, &watched);
    require!(before.0.iter().any(|reading| !reading.value.is_refused()), "the driver has no TRY state");
    stir(stream, Active, |item| {
        let cause = format_args!("for a new handle's TRY state, {}", call_for(item, Active));
        expect_same(stream.session(), &before, &stream.open()?.state(Try, &watched), cause)
    })
}

/// All that a TRY call might disturb. A leak need not show in the formats.
fn device_items(stream: &Stream) -> Vec<Item> {
    let mut items = stream.watched();
    items.extend(stream.neighbourhood().filter(|port| port.has_interval).map(|port| Item::Interval(port.at)));
    items.extend(stream.table().routes.as_ref().map(|_| Item::Routes));
    let steady = || stream.facts().controls.iter().filter(|control| control.is_steady());
    items.extend(steady().map(|control| Item::Control(control.reference())));
    items.extend(steady().map(|control| Item::Range(control.id)));
    items
}

/// Moves the controls that a mode change resets, so that a reset shows on a sensor with one mode too.
fn move_timing_controls(stream: &Stream) -> bool {
    let mut moved = false;
    for id in [cid::VBLANK, cid::HBLANK, cid::EXPOSURE] {
        let exists = stream.facts().controls.iter().any(|control| control.id == id && control.is_writable());
        let control = exists.then(|| stream.query_control(id).ok()).flatten();
        let Some(control) = control.filter(|c| c.is_steady() && c.is_writable()) else { continue };
        let step = control.step.try_into().unwrap_or(1);
        let towards_room = if control.default_value < control.maximum { step } else { -step };
        let value = ControlValue::Number(control.default_value.saturating_add(towards_room));
        moved |= stream.set_control(control.reference(), value.clone()) == Ok(value);
    }
    moved
}

/// A mode that the driver has stored on TRY shows in the shortest frame interval that it then takes.
fn expect_same_rate_limit(stream: &Stream, item: Item, requests: &[Value]) -> Outcome {
    if !stream.port().has_interval || stream.require_active().is_err() {
        return Ok(());
    }
    let shortest = Value::Interval(Fraction { numerator: 1, denominator: 1000 });
    let limit = || stream.quietly(|| stream.write(Active, Item::Interval(stream.at), &shortest));
    let before = limit();
    requests.iter().try_for_each(|request| {
        stream.attempt();
        stream.write(Try, item, request);
        let after = limit();
        if after.value == before.value {
            return Ok(());
        }
        finding(format!("on the device, {} changed the shortest frame interval", call_for(item, Try)))
            .readings(stream.session(), &before, &after)
            .stop()
    })
}

/// Makes each request on TRY state, and compares the device after each new answer.
fn expect_no_leak(stream: &Stream, item: Item, requests: impl IntoIterator<Item = Value>) -> Outcome {
    let requests = Vec::from_iter(requests);
    expect_same_rate_limit(stream, item, &requests[..requests.len().min(4)])?;
    let vblank = stream.require_active().ok().and_then(|()| {
        stream.quietly(|| {
            move_timing_controls(stream);
            let control =
                stream.query_control(cid::VBLANK).ok().filter(|c| c.is_steady() && c.is_writable())?;
            let ControlValue::Number(lines) = stream.control(control.reference()).ok()? else { return None };
            Some((control.reference(), lines.saturating_add(control.step.try_into().ok()?), lines))
        })
    });
    // A mode that the driver has stored shows only when it next works out the limits of exposure.
    let recompute_limits = || {
        for (control, lines) in
            vblank.iter().flat_map(|&(control, away, back)| [(control, away), (control, back)])
        {
            let _ = stream.quietly(|| stream.set_control(control, ControlValue::Number(lines)));
        }
    };
    recompute_limits();
    let items = device_items(stream);
    let before = stream.state(Active, &items);
    let mut answers = Vec::new();
    for request in requests {
        stream.attempt();
        let answer = stream.write(Try, item, &request).value;
        if !answer.is_refused() && !answers.contains(&answer) {
            answers.push(answer);
            recompute_limits();
            let cause = format_args!("on the device, {}", call_for(item, Try));
            expect_same(stream.session(), &before, &stream.state(Active, &items), cause)?;
        }
    }
    require!(!answers.is_empty(), "the driver refuses to set {item} in TRY state");
    let has_choice = answers.iter().any(|answer| before.get(item).is_none_or(|now| now.value != *answer));
    require!(has_choice || items.iter().any(|item| matches!(item, Item::Range(_))), "{UNMOVED}");
    Ok(())
}

rule! {
    /// Setting a TRY format leaves the device's state as it was, controls included.
    ///
    /// A failing driver stores the mode, or updates its blanking controls, whatever `which` says.
    try_leaves_active, Must, NEGOTIATION, each Stream
}
fn try_leaves_active(stream: &Stream) -> Outcome {
    let formats = stream.formats()?;
    expect_no_leak(
        stream,
        Item::Format(stream.at),
        formats.list(stream.depth(Probes::Usual)).iter().copied().map(Value::Format),
    )
}

rule! {
    /// Setting a TRY rectangle leaves the device's state as it was.
    ///
    /// A failing driver keeps one rectangle, or propagates a TRY rectangle into its ACTIVE format.
    try_selection_leaves_active, Must, G_CROP, each Target
}
fn try_selection_leaves_active(target: &Target) -> Outcome {
    expect_no_leak(target, target.item(), target.rects(Try, Probes::Usual).into_iter().map(Value::Rect))
}

rule! {
    /// `G_FMT(TRY)` returns the TRY format last set on the same file handle.
    ///
    /// A failing driver adjusts a TRY request and returns without storing it.
    try_reads_back, Must, NEGOTIATION, each Stream, follows ["isolation.active-leaves-try", "formats.reads-back"]
}
fn try_reads_back(stream: &Stream) -> Outcome {
    super::formats::expect_read_back(stream, Try)
}

rule! {
    /// `G_SELECTION(TRY)` returns the TRY rectangle last set on the same file handle.
    ///
    /// A failing driver does not store a TRY rectangle, or reads the ACTIVE one instead.
    try_selection_reads_back, Must, G_CROP, each Target,
    follows ["isolation.active-leaves-try", "bounds.reads-back"]
}
fn try_selection_reads_back(target: &Target) -> Outcome {
    super::bounds::expect_read_back(target, Try)
}

rule! {
    /// TRY state set on one file handle does not show on another, whether open already or opened later.
    ///
    /// A failing driver keeps TRY formats in its device structure.
    try_per_handle, Must, NEGOTIATION, each Stream,
    follows ["isolation.active-leaves-try", "isolation.try-leaves-active", "isolation.try-selection-leaves-active"]
}
fn try_per_handle(stream: &Stream) -> Outcome {
    let watched = stream.watched();
    let other = stream.open()?;
    let before = other.state(Try, &watched);
    stir(stream, Try, |item| {
        let cause = format_args!("on another handle, {}", call_for(item, Try));
        expect_same(stream.session(), &before, &other.state(Try, &watched), cause)
    })?;
    let own = stream.state(Try, &watched);
    let later = stream.open()?.state(Try, &watched);
    expect_same(
        stream.session(),
        &own,
        &stream.state(Try, &watched),
        "in TRY state, opening another handle",
    )?;
    expect_same(stream.session(), &before, &later, "for a new handle, TRY state set on an older one")
}

rule! {
    /// A new file handle has default TRY formats and rectangles that the device supports.
    ///
    /// A failing driver has no `init_state`, or one that leaves out a pad or a rectangle, which is then all zeros.
    fresh_defaults, Must, NEGOTIATION, each Stream
}
fn fresh_defaults(stream: &Stream) -> Outcome {
    require!(stream.port().is_image(), "{} carries no image, and may have no size", stream.at);
    let formats = stream.formats()?;
    let mut read = false;
    for step in stream.port().steps() {
        stream.attempt();
        let default = stream.read(Try, step).value;
        let Some(area) = default.area() else { continue };
        read = true;
        if area.is_empty() {
            let finding =
                finding(format!("on a new handle, {step} is empty")).values("a usable default", default);
            return confine(finding.stop(), |_| reach_of(stream, step));
        }
        if let Value::Format(format) = default
            && (format.code == 0 || !formats.codes.is_empty() && !formats.codes.contains(&format.code))
            && !is_flipped(stream)
        {
            let listed: Vec<_> = formats.codes.iter().take(8).map(|&listed| code::ALL.name(listed)).collect();
            let message = format!("on a new handle, {step} has a code that the pad does not list");
            return finding(message).values(format_args!("one of [{}]", listed.join(", ")), format).stop();
        }
    }
    require!(read, "the driver has no TRY state");
    Ok(())
}

/// A flipped sensor lists another Bayer order than the one that its defaults have.
pub(super) fn is_flipped(stream: &Stream) -> bool {
    let flips =
        stream.facts().controls.iter().filter(|control| [cid::HFLIP, cid::VFLIP].contains(&control.id));
    flips.into_iter().any(|flip| {
        stream
            .quietly(|| stream.control(flip.reference()))
            .is_ok_and(|now| now != ControlValue::Number(flip.default_value))
    })
}

rule! {
    /// What a driver answers to a TRY request does not depend on the ACTIVE formats.
    ///
    /// A failing driver adjusts a TRY request on a source pad to the ACTIVE format of the sink.
    try_ignores_active, Must, G_FMT, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.fresh-ignores-active", "isolation.try-per-handle",
        "isolation.try-reads-back",
    ]
}
fn try_ignores_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let (steps, requests) = (stream.watched_steps(), requests(stream, Try, stream.port(), Probes::Usual));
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
