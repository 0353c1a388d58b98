//! Controls and their events, as formats and other controls move them.

use super::LEAKS;
use super::history::FLIPS;
use super::moves::{Move, Request, Side};
use super::search::Walks;
use super::step::{Invariant, Step, View, given, is_step};
use crate::rule::prelude::*;
use crate::suites::events::expect_announced;
use crate::suites::sensor::{MANDATORY, expect_exposure_fits, expect_fits_crop};
use crate::uapi::bus_code::is_bayer;
use crate::uapi::control::{cid, control_flag::MODIFY_LAYOUT};

rule! {
    /// After any series of calls, each control's value and default lie within its limits, and an event has told of
    /// each change.
    ///
    /// A failing driver writes to a control behind the framework's back on one path, or sets limits that exclude the
    /// default.
    controls_stay_sound, Must, "vidioc-queryctrl.rst, Description; vidioc-dqevent.rst, Description", each Walks, follows LEAKS
}
fn controls_stay_sound(walks: &Walks) -> Outcome {
    walks.judge(ARE_SOUND)
}

pub const ARE_SOUND: &[Invariant] = &[
    Invariant {
        name: "a value outside the limits",
        same_as: &["controls.value-within-limits", "controls.limits", "events.range-change"],
        check: stays_within_limits,
    },
    Invariant {
        name: "a change without an event",
        same_as: &["events.range-change", "events.value-change", "events.initial-event", "events.feedback"],
        check: is_announced,
    },
    Invariant {
        name: "an event without a change",
        same_as: &["events.only-on-change", "events.no-unasked-event"],
        check: is_silent,
    },
];

fn stays_within_limits(step: &Step<'_>) -> Outcome<bool> {
    given!(step.now.made.side() == Some(Side::Device));
    let outlier = |view: &View, id: u32| {
        let (&Value::Range { minimum, maximum, default, .. }, (_, value)) =
            view.value(Item::Range(id)).zip(view.number(id))?
        else {
            return None;
        };
        [("value", value), ("default", default)]
            .into_iter()
            .find(|(_, number)| !(minimum..=maximum).contains(number))
            .map(|found| (found, minimum, maximum))
    };
    let (before, after) = (step.before.device(), step.after.device());
    let mut numbers =
        step.chart.controls.iter().filter(|control| control.is_integer() || control.is_menu()).peekable();
    given!(numbers.peek().is_some() && before.state.differs_from(&after.state));
    for control in numbers {
        if let Some(((what, number), minimum, maximum)) =
            outlier(after, control.id).filter(|_| outlier(before, control.id).is_none())
        {
            let readings = [control.item(), Item::Range(control.id)]
                .into_iter()
                .filter_map(|item| after.state.get(item));
            readings.for_each(|reading| step.session().cite(reading.call));
            let message = format!("{} leaves the {what} of {control} outside its limits", step.now.made);
            return finding(message)
                .values(format_args!("{minimum}..{maximum}"), number)
                .about(control.item())
                .stop();
        }
    }
    Ok(true)
}

fn is_announced(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(events) = &step.now.events);
    let (before, after) = (step.before.device(), step.after.device());
    given!(before.table == after.table);
    expect_announced(step.session(), &before.state, &after.state, events, &step.now.made)
}

fn is_silent(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(events) = step.now.events.as_ref().filter(|_| step.now.made.side() != Some(Side::Device)));
    // A change is for the rules on isolation.
    given!(!step.before.device().state.differs_from(&step.after.device().state));
    events.first().map_or(Ok(true), |event| {
        let message = format!("{} raises an event for {}", step.now.made, cid::ALL.name(event.id));
        finding(message).about(Item::Range(event.id)).stop()
    })
}

rule! {
    /// After any series of calls, a raw sensor's longest exposure fits in its frame, and its format in its crop
    /// rectangle. A control changes a format only if it has `MODIFY_LAYOUT`, and only timing controls are reset.
    ///
    /// A failing driver brings the limit of exposure up to date for a new format and not for a new crop, or resets a gain
    /// or a flip when the mode changes.
    ///
    /// Inferred: The text on user controls lets a value change unasked only to stay within new limits.
    controls_fit_formats, Should, MANDATORY, each Walks, follows LEAKS
}
fn controls_fit_formats(walks: &Walks) -> Outcome {
    walks.judge(FIT_THE_SENSOR)
}

pub const FIT_THE_SENSOR: &[Invariant] = &[
    Invariant {
        name: "an exposure beyond the frame",
        same_as: &["sensor.exposure-fits-frame", "sensor.exposure-follows-mode", "formats.reads-back"],
        check: |step| turns_bad(step, exposure_fits),
    },
    Invariant {
        name: "a format beyond the crop",
        same_as: &[
            "sensor.format-fits-crop",
            "propagation.selection-reaches-later",
            "propagation.result-is-accepted",
            "formats.reads-back",
        ],
        check: |step| turns_bad(step, format_fits),
    },
    Invariant {
        name: "a control changes the layout",
        same_as: &["sensor.flips-modify-layout"],
        check: leaves_layout,
    },
    Invariant {
        name: "a flip changes more than the order",
        same_as: &["sensor.flips-modify-layout", "sensor.flips-mirror-order", "formats.reads-back"],
        check: flip_keeps_format,
    },
    Invariant { name: "a control is reset", same_as: &["formats.same-keeps-controls"], check: keeps_values },
];

/// Applies `check` to a raw sensor that passed it before the move.
fn turns_bad(step: &Step<'_>, check: fn(&View, At) -> Outcome<bool>) -> Outcome<bool> {
    given!(
        step.chart.is_sensor && step.now.made.side() == Some(Side::Device) && step.after.device().is_sound
    );
    given!(let Some(pad) = step.map(Side::Device).and_then(|map| map.pads.iter().find(|pad| !pad.port.is_sink && pad.port.is_image())));
    let at = pad.port.at;
    given!(step.after.device().format(at).is_some_and(|format| is_bayer(format.code)));
    match check(step.after.device(), at) {
        Err(_) if check(step.before.device(), at).is_err() => Ok(false),
        Err(stop) => {
            let shown = [Item::Format(at), Item::Selection(at, target::CROP), Item::Range(cid::EXPOSURE)];
            shown
                .into_iter()
                .filter_map(|item| step.after.device().state.get(item))
                .for_each(|reading| step.session().cite(reading.call));
            Err(stop)
        }
        tested => tested,
    }
}

fn exposure_fits(view: &View, at: At) -> Outcome<bool> {
    given!(let (Some(&Value::Range { maximum, .. }), Some((_, blanking))) = (view.value(Item::Range(cid::EXPOSURE)), view.number(cid::VBLANK)));
    // A binning sensor may count the lines of its crop rectangle.
    let frames = view.state.0.iter().filter(|reading| {
        matches!(reading.item, Item::Selection(_, target::CROP)) || reading.item == Item::Format(at)
    });
    given!(let Some(height) = frames.filter_map(|reading| reading.value.area()).map(|area| area.height).max());
    expect_exposure_fits(maximum, i64::from(height) + blanking).map(|()| true)
}

fn format_fits(view: &View, at: At) -> Outcome<bool> {
    given!(let (Some(format), Some(crop)) = (view.format(at), view.area(Item::Selection(at, target::CROP))));
    expect_fits_crop(at, format, crop).map(|()| true)
}

fn leaves_layout(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((_, Request { item: Item::Control(control), .. }, _)) = step.now.taken());
    given!(step.chart.control(control.id).is_some_and(|about| !about.has(MODIFY_LAYOUT)));
    step.expect_kept(Side::Device, |item| matches!(item, Item::Format(_)))
}

fn flip_keeps_format(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((_, Request { item: Item::Control(control), .. }, _)) = step.now.taken());
    given!(FLIPS.contains(&control.id));
    let essence = |view: &View, at| view.value(Item::Format(at)).map(|value| step.chart.unflipped(value));
    let (before, after) = (step.before.device(), step.after.device());
    let is_raw = |at| before.format(at).is_some_and(|format| is_bayer(format.code));
    step.expect_kept(
        Side::Device,
        |item| matches!(item, Item::Format(at) if is_raw(at) && essence(before, at) != essence(after, at)),
    )
}

/// A new mode commonly resets the timing, and a control that chooses a way of working may take others with it.
fn keeps_values(step: &Step<'_>) -> Outcome<bool> {
    let is_timing =
        |id| [cid::HBLANK, cid::VBLANK, cid::EXPOSURE, cid::LINK_FREQ, cid::PIXEL_RATE].contains(&id);
    let (own, spares_timing) = match &step.now.made {
        Move::Set(Side::Device, Request { item: Item::Control(control), .. }) => {
            given!(
                step.chart
                    .control(control.id)
                    .is_some_and(|about| about.is_integer() || FLIPS.contains(&about.id))
            );
            (Some(control.id), true)
        }
        Move::Set(Side::Device, request)
            if is_step(request.item) || matches!(request.item, Item::Interval(_)) =>
        {
            (None, false)
        }
        _ => return Ok(false),
    };
    let (before, after) = (step.before.device(), step.after.device());
    let still_fits = |id: u32| match (before.number(id), after.value(Item::Range(id))) {
        (Some((_, number)), Some(&Value::Range { minimum, maximum, .. })) => {
            (minimum..=maximum).contains(&number)
        }
        _ => false,
    };
    step.expect_kept(Side::Device, |item| {
        let Item::Control(control) = item else { return false };
        let is_writable = step.chart.control(control.id).is_some_and(|about| about.is_writable());
        is_writable
            && Some(control.id) != own
            && (spares_timing || !is_timing(control.id))
            && still_fits(control.id)
    })
}
