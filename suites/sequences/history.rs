//! What a driver answers depends on its settings, and not on the way by which it came to them.

use super::LEAKS;
use super::chart::Chart;
use super::moves::{Move, Request, Side};
use super::search::Walks;
use super::step::{Invariant, Moment, Step, View, World, given, is_step, on};
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::suites::cite::NEGOTIATION;
use crate::suites::intervals::same;
use crate::suites::sensor::ends;
use crate::uapi::control::cid;

rule! {
    /// A format that a pad has had is taken again as it is, once the steps before it are as they were. From the same
    /// settings, a request does the same to TRY state as to ACTIVE state.
    ///
    /// A failing driver leaves a source with a format that its sink no longer allows, or adjusts a request to a copy
    /// of a setting that it keeps for the device alone.
    formats_apply_again, Must, NEGOTIATION, each Walks, follows LEAKS
}
fn formats_apply_again(walks: &Walks) -> Outcome {
    walks.judge(APPLIES_AGAIN)
}

const UNSTABLE: &[&str] = &[
    "formats.fixed-point",
    "formats.default-is-accepted",
    "formats.reads-back",
    "formats.one-field-sticks",
    "formats.replaces-field-any",
    "propagation.result-is-accepted",
    "propagation.size-reaches-source",
    "propagation.code-reaches-source",
    "propagation.selection-reaches-later",
    "propagation.source-leaves-sink",
    "propagation.earlier-steps-stay",
    "routing.formats-follow-routes",
    "bounds.fixed-point",
    "bounds.reads-back",
];

pub const APPLIES_AGAIN: &[Invariant] = &[
    Invariant {
        name: "a format that is not taken again",
        same_as: UNSTABLE,
        check: |step| is_taken_again(step, |item| matches!(item, Item::Format(_))),
    },
    Invariant {
        name: "TRY and ACTIVE part",
        same_as: &[
            "isolation.try-matches-active",
            "formats.colorimetry-reads-back",
            "formats.reads-back",
            "bounds.reads-back",
        ],
        check: |step| does_the_same(step, |first, second| first != second),
    },
];

/// The code, the size and the field order of a format, or any other value.
fn essence(chart: &Chart, value: &Value) -> Value {
    match chart.unflipped(value) {
        Value::Format(format) => Value::Format(format.without_colorimetry()),
        other => other,
    }
}

/// The side and the view that have had all that `requests` ask for.
fn precedent<'a>(step: &'a Step<'_>, side: Side, requests: &[Request]) -> Option<(Side, &'a View)> {
    let has_all = |view: &View| {
        view.is_sound
            && view.table == step.after.view(side).table
            && requests.iter().all(|request| view.value(request.item) == Some(&request.value))
    };
    match step.now.made {
        Move::Apply(..) => step.earlier.iter().rev().find_map(|moment| {
            Side::ALL.into_iter().find_map(|from| {
                Some((from, moment.world.beside(from, step.before).filter(|view| has_all(view))?))
            })
        }),
        _ => Some((side, step.before.beside(side, step.after).filter(|view| has_all(view))?)),
    }
}

/// Judges the first answer that differs from its request, if `is_meant` holds for its item.
fn is_taken_again(step: &Step<'_>, is_meant: fn(Item) -> bool) -> Outcome<bool> {
    let (side, requests) = match &step.now.made {
        Move::Apply(side, requests) => (*side, &requests[..]),
        Move::Set(side, request) if request.flags == 0 && is_step(request.item) => {
            (*side, std::slice::from_ref(request))
        }
        _ => return Ok(false),
    };
    given!(!step.after.is_stale[side as usize]);
    given!(let Some((from, view)) = precedent(step, side, requests));
    // A later request may yet make room for an earlier one, as a source's code does for a border.
    let differs = |(request, answer): &(&Request, &Reading)| {
        let is_other = |value| essence(step.chart, &request.value) != essence(step.chart, value);
        is_other(&answer.value) && step.after.view(side).value(request.item).is_none_or(is_other)
    };
    let Some((request, answer)) = requests.iter().zip(&step.now.answers).find(differs) else {
        return Ok(requests.iter().any(|request| is_meant(request.item)));
    };
    // A sensor's mode may have a crop rectangle that no request would give.
    let is_of_mode = step.chart.is_sensor && matches!(request.item, Item::Selection(..));
    given!(is_meant(request.item) && !answer.value.is_refused() && !is_of_mode);
    given!(let Some(was) = view.state.get(request.item));
    let message =
        format!("{} is changed when it is set to a value that it has had ({})", request.item, side.which());
    on(from, finding(message).readings(step.session(), was, answer)).stop()
}

/// Compares the move with an earlier one like it, for whose `which` and its own `is_meant` holds.
fn does_the_same(step: &Step<'_>, is_meant: fn(Which, Which) -> bool) -> Outcome<bool> {
    given!(let Some((side, request, answer)) = step.now.taken());
    given!(let Some(start) = step.before.beside(side, step.after));
    given!(is_step(request.item) || matches!(request.item, Item::Interval(_)) && side == Side::Device);
    let first = step.earlier.windows(2).find_map(|pair| {
        let (other, _, answer) = pair[1]
            .taken()
            .filter(|&(other, asked, _)| asked == request && is_meant(other.which(), side.which()))?;
        let is_alike = pair[0].world.beside(other, step.before)?.is_like(start);
        (is_alike && (is_step(request.item) || has_same(&BLANKING, &pair[0].world, step.before)))
            .then(|| (other, answer, pair[1].world.view(other)))
    });
    given!(let Some((other, first_answer, first_view)) = first);
    given!(let Some(map) = step.map(side));
    let results = map
        .inputs
        .iter()
        .filter_map(|&item| first_view.state.get(item).zip(step.after.view(side).state.get(item)));
    let differs = |(was, now): &(&Reading, &Reading)| match (&was.value, &now.value) {
        (&Value::Interval(was), &Value::Interval(now)) => !same(was, now),
        (was, now) => step.chart.unflipped(was) != step.chart.unflipped(now),
    };
    let Some((was, now)) = [(first_answer, answer)].into_iter().chain(results).find(differs) else {
        return Ok(true);
    };
    step.session().cite(first_answer.call);
    let how = if other.which() == side.which() {
        "than it did before".to_owned()
    } else {
        format!("than in {} state", other.which())
    };
    let message = format!("from the same settings, {} gives {} another value {how}", step.now.made, now.item);
    on(other, finding(message).readings(step.session(), was, now)).stop()
}

rule! {
    /// With the same settings a sub-device has the same bounds, limits and read-only values, and answers a request the
    /// same way. A request that is repeated changes nothing.
    ///
    /// A failing driver works out a limit from the mode before, on some ways to a mode only, or once more each time.
    ///
    /// Inferred: The text lets what a pad takes depend on other pads, links and controls, and on nothing else.
    history_leaves_no_trace, Should, NEGOTIATION, each Walks, follows LEAKS
}
fn history_leaves_no_trace(walks: &Walks) -> Outcome {
    walks.judge(LEAVES_NO_TRACE)
}

const STALE_LIMITS: &[&str] = &[
    "sensor.blanking-follows-mode",
    "sensor.exposure-follows-mode",
    "sensor.exposure-fits-frame",
    "formats.same-changes-nothing",
    "formats.reads-back",
    "formats.fixed-point",
    "propagation.selection-reaches-later",
    "intervals.reads-back",
];

pub const LEAVES_NO_TRACE: &[Invariant] = &[
    Invariant {
        name: "a rectangle that is not taken again",
        same_as: UNSTABLE,
        check: |step| is_taken_again(step, |item| matches!(item, Item::Selection(..))),
    },
    Invariant {
        name: "another answer",
        same_as: UNSTABLE,
        check: |step| does_the_same(step, |first, second| first == second),
    },
    Invariant {
        name: "an answer that the old value limits",
        same_as: UNSTABLE,
        check: forgets_the_old_value,
    },
    Invariant {
        name: "a change by a repeated request",
        same_as: &[
            "formats.fixed-point",
            "formats.reads-back",
            "formats.same-changes-nothing",
            "bounds.fixed-point",
            "intervals.fixed-point",
        ],
        check: repeating_changes_nothing,
    },
    Invariant { name: "a stale rectangle", same_as: UNSTABLE, check: rectangles_follow_settings },
    Invariant { name: "a stale limit", same_as: STALE_LIMITS, check: limits_follow_settings },
    Invariant {
        name: "a stale Bayer order",
        same_as: &["sensor.flips-reach-format", "formats.reads-back"],
        check: order_follows_flips,
    },
    Invariant {
        name: "a stale size of the signal",
        same_as: &["timings.format-follows", "timings.format-follows-standard"],
        check: size_follows_signal,
    },
    super::lists::FOLLOW_SETTINGS,
];

/// A sink's size and a rectangle are limited by the steps before them, and not by what they replace.
fn forgets_the_old_value(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, answer)) = step.now.taken().filter(|(_, request, _)| request.flags == 0));
    given!(let (Some(map), Some(start)) = (step.map(side), step.before.beside(side, step.after)));
    given!(let Some(pad) = request.step_of().and_then(|at| map.pad(at)));
    given!(let Some(place) = map.inputs.iter().position(|&item| item == request.item));
    // A sensor may keep its binning, and a canvas is a later step that limits an earlier one.
    given!(!step.chart.is_sensor && !map.is_unordered && map.pads.iter().all(|pad| !pad.composes));
    given!(start.is_sound && (pad.port.is_sink || matches!(request.item, Item::Selection(..))));
    // A code that is not taken may be replaced by the old one, which has limits of its own.
    let area = |value: &Value| match (&request.value, value) {
        (Value::Format(asked), Value::Format(got)) if asked.code != got.code => None,
        _ => value.area(),
    };
    let first = step.earlier.iter().find_map(|moment| {
        let view = moment
            .world
            .beside(side, step.before)
            .filter(|view| view.is_sound && view.table == start.table)?;
        let was = view.state.get(request.item).filter(|_| view.setup[..place] == start.setup[..place])?;
        let was_asked = moment.taken().is_some_and(|(other, asked, _)| (other, asked) == (side, request));
        (was_asked || was.value == request.value).then_some((moment, was))
    });
    given!(let Some((moment, was)) = first);
    given!(let (Some(expected), Some(actual)) = (area(&was.value), area(&answer.value)));
    if expected != actual {
        moment.answers.iter().for_each(|answer| step.session().cite(answer.call));
        let message = format!("what {} gives depends on the value that it replaces", step.now.made);
        return finding(message).readings(step.session(), was, answer).stop();
    }
    Ok(true)
}

fn repeating_changes_nothing(step: &Step<'_>) -> Outcome<bool> {
    given!(let (Some((side, request, _)), Some((last_side, last, answer))) = (step.now.taken(), step.previous.taken()));
    given!(side == last_side && request.item == last.item && step.before.view(side).is_sound);
    given!(request.value == answer.value && request.flags == last.flags && request.item != Item::Routes);
    step.session().cite(answer.call);
    step.expect_kept(side, |_| true)
}

const BLANKING: [u32; 2] = [cid::HBLANK, cid::VBLANK];
pub const FLIPS: [u32; 2] = [cid::HFLIP, cid::VFLIP];

pub fn has_same(controls: &[u32], one: &World, other: &World) -> bool {
    let value = |world: &World, id| world.device().number(id).map(|(_, number)| number);
    controls.iter().all(|&id| value(one, id) == value(other, id))
}

/// The earlier moments at which a side with this one's `which` had the settings that this one has now.
///
/// How the device was found is no yardstick: earlier cases have put it back as well as the driver let them.
fn twins<'a>(step: &'a Step<'_>, side: Side) -> impl Iterator<Item = (&'a Moment, &'a View)> {
    let now = step.after.beside(side, step.after);
    let sets_format = |moment: &Moment| {
        moment.made.side() == Some(Side::Device)
            && moment.answers.iter().any(|answer| matches!(answer.item, Item::Format(_)))
    };
    let moments = step.earlier.iter().skip_while(move |moment| side == Side::Device && !sets_format(moment));
    moments.filter_map(move |moment| {
        let other = moment
            .made
            .side()
            .filter(|other| other.which() == side.which() && moment.made != Move::Reopen)?;
        Some((
            moment,
            moment.world.beside(other, step.after).filter(|view| now.is_some_and(|now| view.is_like(now)))?,
        ))
    })
}

/// Ends the check if `part` of an item differs from what it was at a twin moment.
fn expect_as_before(
    step: &Step<'_>,
    side: Side,
    twin: (&Moment, &View),
    part: impl Fn(&Reading) -> Option<Value>,
) -> Outcome<bool> {
    let (moment, view) = twin;
    let mut changes = view.state.changes(&step.after.view(side).state);
    let Some((was, now)) = changes.find(|(was, now)| part(was) != part(now)) else {
        return Ok(view.state.0.iter().any(|was| part(was).is_some()));
    };
    moment.answers.iter().for_each(|answer| step.session().cite(answer.call));
    let message = format!(
        "with the same settings, {} depends on the calls that led to them ({})",
        now.item,
        side.which()
    );
    finding(message).readings(step.session(), was, now).stop()
}

fn rectangles_follow_settings(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(side) = step.now.made.side().filter(|_| step.now.made != Move::Reopen));
    given!(let Some(twin) = twins(step, side).find(|(moment, _)| has_same(&FLIPS, &moment.world, step.after)));
    expect_as_before(step, side, twin, |reading| {
        matches!(reading.item, Item::Selection(..)).then(|| reading.value.clone())
    })
}

fn limits_follow_settings(step: &Step<'_>) -> Outcome<bool> {
    given!(step.now.made.side() == Some(Side::Device));
    let intervals = |view: &View| view.part(|item| matches!(item, Item::Interval(_)));
    let twins = || {
        twins(step, Side::Device)
            .filter(|(_, view)| !intervals(view).differs_from(&intervals(step.after.device())))
    };
    let limit = |reading: &Reading, is_meant: &dyn Fn(u32) -> bool| {
        let id = match reading.item {
            Item::Range(id) => id,
            Item::Control(control)
                if step.chart.control(control.id).is_some_and(|about| !about.is_writable()) =>
            {
                control.id
            }
            _ => return None,
        };
        let (minimum, maximum) = ends(&reading.value).filter(|_| is_meant(id))?;
        Some(Value::Range { minimum, maximum, step: 0, default: 0 })
    };
    // The mode alone decides these. The limits of the others may follow the blanking too.
    let is_of_mode = |id: u32| BLANKING.contains(&id) || [cid::PIXEL_RATE, cid::LINK_FREQ].contains(&id);
    given!(let Some(twin) = twins().next());
    let is_tested = expect_as_before(step, Side::Device, twin, |reading| limit(reading, &is_of_mode))?;
    let Some(twin) = twins().find(|(moment, _)| has_same(&BLANKING, &moment.world, step.after)) else {
        return Ok(is_tested);
    };
    expect_as_before(step, Side::Device, twin, |reading| limit(reading, &|_| true))
}

fn order_follows_flips(step: &Step<'_>) -> Outcome<bool> {
    given!(
        step.now.made.side() == Some(Side::Device)
            && FLIPS.iter().any(|&id| step.chart.control(id).is_some())
    );
    let codes = |view: &View| {
        Vec::from_iter(
            view.setup.iter().map(|value| if let Value::Format(format) = value { format.code } else { 0 }),
        )
    };
    let is_twin = |moment: &&Moment| {
        has_same(&FLIPS, &moment.world, step.after)
            && codes(moment.world.device()) == codes(step.after.device())
    };
    // Some sensors let a request choose the order.
    let chooses = |before: &World, made: &Move| {
        let is_other = |request: &Request| match (request.item, &request.value) {
            (Item::Format(at), Value::Format(asked)) => {
                before.device().format(at).is_none_or(|was| was.code != asked.code)
            }
            _ => false,
        };
        made.side() == Some(Side::Device) && (*made == Move::Prepare || made.requests().iter().any(is_other))
    };
    given!(!chooses(step.before, &step.now.made));
    let last_choice = step.earlier.windows(2).rposition(|pair| chooses(&pair[0].world, &pair[1].made));
    let since = &step.earlier[last_choice.map_or(0, |index| index + 1)..];
    given!(let Some(twin) = since.iter().filter(is_twin).find_map(|moment| Some((moment, moment.world.beside(Side::Device, step.after)?))));
    given!(twin.1.table == step.after.device().table);
    expect_as_before(step, Side::Device, twin, |reading| match reading.value {
        Value::Format(format) => Some(Value::Format(Format::default().with_code(format.code))),
        _ => None,
    })
}

fn size_follows_signal(step: &Step<'_>) -> Outcome<bool> {
    given!(step.now.made.side() == Some(Side::Device) && !step.chart.signals.is_empty());
    given!(let Some(pad) = step.map(Side::Device).and_then(|map| map.pads.iter().find(|pad| pad.has_fixed_size && !pad.port.is_sink)));
    let (at, item) = (pad.port.at, Item::Format(pad.port.at));
    let field = |view: &View| view.format(at).map(|format| format.field);
    let mut views = step
        .earlier
        .iter()
        .filter_map(|moment| Some((moment, moment.world.beside(Side::Device, step.after)?)));
    given!(let Some(twin) = views.find(|(_, view)| field(view) == field(step.after.device())));
    expect_as_before(step, Side::Device, twin, |reading| {
        reading.value.area().filter(|_| reading.item == item).map(Value::Rect)
    })
}
