//! TRY state stays in its file handle, and starts from defaults.

use super::{UNMOVED, device_items, is_flipped, move_timing_controls, reach_of, stir};
use crate::device::{ControlRef, ControlValue};
use crate::rule::prelude::*;
use crate::suites::cite::NEGOTIATION;
use crate::suites::steps::call_for;
use crate::uapi::bus_code::code;
use crate::uapi::control::cid;
use crate::uapi::subdev::Fraction;

/// A mode that the driver has stored on TRY shows in the shortest frame interval that it then takes.
fn expect_same_rate_limit(stream: &Stream, item: Item, requests: Vec<Value>) -> Outcome {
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

/// Two neighbouring values of `VBLANK`, which make a sensor work out the limits of its exposure again.
#[derive(Clone, Copy)]
struct Blanking {
    control: ControlRef,
    now: i64,
    longer: i64,
}

impl Blanking {
    fn find(stream: &Stream) -> Option<Self> {
        let control = stream.query_control(cid::VBLANK).ok().filter(|c| c.is_steady() && c.is_writable())?;
        let ControlValue::Number(now) = stream.control(control.reference()).ok()? else { return None };
        Some(Self {
            control: control.reference(),
            now,
            longer: now.saturating_add(control.step.try_into().ok()?),
        })
    }
}

/// A mode that the driver has stored shows only when it next works out the limits of exposure.
fn recompute_limits(stream: &Stream, blanking: Option<Blanking>) {
    let Some(Blanking { control, now, longer }) = blanking else { return };
    for lines in [longer, now] {
        let _ = stream.quietly(|| stream.set_control(control, ControlValue::Number(lines)));
    }
}

/// Makes each request on TRY state, and compares the device after each new answer.
fn expect_no_leak(stream: &Stream, item: Item, requests: Vec<Value>) -> Outcome {
    let mut blanking = None;
    if stream.require_active().is_ok() {
        stream.quietly(|| move_timing_controls(stream));
        blanking = stream.quietly(|| Blanking::find(stream));
    }
    recompute_limits(stream, blanking);
    let items = device_items(stream);
    let before = stream.state(Active, &items);
    let mut answers = Vec::new();
    for request in requests {
        stream.attempt();
        let answer = stream.write(Try, item, &request).value;
        if !answer.is_refused() && !answers.contains(&answer) {
            answers.push(answer);
            recompute_limits(stream, blanking);
            let cause = format_args!("on the device, {}", call_for(item, Try));
            expect_same(stream.session(), &before, &stream.state(Active, &items), cause)?;
        }
    }
    require!(!answers.is_empty(), because Refused, "the driver refuses to set {item} in TRY state");
    let has_choice = answers.iter().any(|answer| before.get(item).is_none_or(|now| now.value != *answer));
    require!(has_choice || items.iter().any(|item| matches!(item, Item::Range(_))), "{UNMOVED}");
    Ok(())
}

rule! {
    /// Setting a TRY format leaves the device's state as it was, controls included.
    ///
    /// A failing driver stores the mode, or updates its blanking controls, whatever `which` says.
    ///
    /// A stored mode need not show in `G_FMT`, so the rule also compares rectangles, intervals, routes and the limits
    /// of controls. Where it may write to the device, it first moves blanking and exposure off their defaults. After
    /// each new answer it sets `VBLANK` one step up and back, which makes a sensor work out its exposure limit again.
    /// It also checks that the shortest frame interval that the device takes stays the same.
    try_leaves_active, Must, NEGOTIATION, each Stream
}
fn try_leaves_active(stream: &Stream) -> Outcome {
    let formats = stream.formats()?;
    let requests = |probes| formats.list(stream.depth(probes)).iter().copied().map(Value::Format).collect();
    expect_same_rate_limit(stream, Item::Format(stream.at), requests(Probes::Several))?;
    expect_no_leak(stream, Item::Format(stream.at), requests(Probes::Usual))
}

rule! {
    /// Setting a TRY rectangle leaves the device's state as it was.
    ///
    /// A failing driver keeps one rectangle, or propagates a TRY rectangle into its ACTIVE format.
    ///
    /// The rule watches the same state as `isolation.try-leaves-active`, control limits and the shortest frame
    /// interval included.
    ///
    /// Inferred: The text says this of formats, and that rectangles have TRY and ACTIVE values just as formats do.
    try_selection_leaves_active, Must,
    "dev-subdev.rst, Selections: cropping, scaling and composition; dev-subdev.rst, Format Negotiation",
    each Target
}
fn try_selection_leaves_active(target: &Target) -> Outcome {
    let rects = target.rects(Try);
    let requests = |probes| rects.list(probes).into_iter().map(Value::Rect).collect();
    expect_same_rate_limit(target, target.item(), requests(Probes::Several))?;
    expect_no_leak(target, target.item(), requests(Probes::Usual))
}

rule! {
    /// `G_FMT(TRY)` returns the TRY format last set on the same file handle.
    ///
    /// A failing driver adjusts a TRY request and returns without storing it.
    ///
    /// As in `formats.reads-back`, the rule reads into a struct that holds an earlier format, and leaves colorimetry
    /// out.
    try_reads_back, Must, NEGOTIATION, each Stream, follows ["isolation.active-leaves-try", "formats.reads-back"]
}
fn try_reads_back(stream: &Stream) -> Outcome {
    crate::suites::read_back::format(stream, Try)
}

rule! {
    /// `G_SELECTION(TRY)` returns the TRY rectangle last set on the same file handle.
    ///
    /// A failing driver does not store a TRY rectangle, or reads the ACTIVE one instead.
    ///
    /// Inferred: The text says this of formats, and that drivers keep TRY rectangles just as they keep TRY formats.
    try_selection_reads_back, Must,
    "dev-subdev.rst, Selections: cropping, scaling and composition; dev-subdev.rst, Format Negotiation",
    each Target,
    follows ["isolation.active-leaves-try", "bounds.reads-back"]
}
fn try_selection_reads_back(target: &Target) -> Outcome {
    crate::suites::read_back::rectangle(target, Try)
}

rule! {
    /// TRY state set on one file handle does not show on another, whether open already or opened later, and opening
    /// another does not change it.
    ///
    /// A failing driver keeps TRY formats in its device structure.
    ///
    /// Inferred: The text says this of formats, and that drivers keep TRY rectangles just as they keep TRY formats.
    try_per_handle, Must,
    "dev-subdev.rst, Format Negotiation; dev-subdev.rst, Selections: cropping, scaling and composition",
    each Stream,
    follows ["isolation.active-leaves-try", "isolation.try-leaves-active", "isolation.try-selection-leaves-active"]
}
fn try_per_handle(stream: &Stream) -> Outcome {
    let watched = stream.watched();
    let other = stream.open()?;
    let before = other.state(Try, &watched);
    stir(stream, Try, &[stream.port()], |item| {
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
    ///
    /// A default counts as supported if it is not empty and has a code that the pad lists. A flipped sensor may have
    /// another Bayer order.
    ///
    /// Inferred: The text says that returned formats are supported, and that TRY rectangles are kept like TRY
    /// formats.
    fresh_defaults, Must,
    "dev-subdev.rst, Format Negotiation; dev-subdev.rst, Selections: cropping, scaling and composition",
    each Stream
}
fn fresh_defaults(stream: &Stream) -> Outcome {
    /// How many of the listed codes the finding names.
    const SHOWN: usize = 8;
    require!(stream.port().is_image(), because NotApplicable, "{} carries no image, and may have no size", stream.at);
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
            let listed: Vec<_> =
                formats.codes.iter().take(SHOWN).map(|&listed| code::ALL.name(listed)).collect();
            let message = format!("on a new handle, {step} has a code that the pad does not list");
            return finding(message).values(format_args!("one of [{}]", listed.join(", ")), format).stop();
        }
    }
    require!(read, because NotImplemented, "the driver has no TRY state");
    Ok(())
}
