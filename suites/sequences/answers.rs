//! What a driver answers to a request, whatever came before it.

use super::LEAKS;
use super::moves::Side;
use super::search::Walks;
use super::step::{Invariant, Step, given};
use crate::device::ControlValue;
use crate::rule::prelude::*;
use crate::suites::about::About;
use crate::suites::cite::G_FMT;
use crate::suites::intervals::{is_period, same};
use crate::suites::read_back::expect_stored;
use crate::uapi::control::cid;
use crate::uapi::control::control_flag::{GRABBED, INACTIVE, READ_ONLY};
use crate::uapi::subdev::field;

rule! {
    /// In any state, a driver adjusts a format, a rectangle or an interval to a usable one, and takes a valid control
    /// value and a routing table that it has taken before.
    ///
    /// A failing driver checks a request against what an earlier call has left, and gives `EINVAL`. Or it stores part
    /// of a request that it then refuses.
    adjusts, Must, G_FMT, each Walks, follows LEAKS
}
fn adjusts(walks: &Walks) -> Outcome {
    walks.judge(ADJUSTS)
}

const REFUSALS: &[&str] = &[
    "formats.adjusts",
    "bounds.adjusts",
    "intervals.adjusts",
    "controls.takes-valid-values",
    "routing.try-matches-active",
    "streamon.active-is-busy-or-set",
    "streamon.try-works-while-streaming",
    "streamon.stop-releases",
];

pub const ADJUSTS: &[Invariant] = &[
    Invariant { name: "a refusal", same_as: REFUSALS, check: is_taken },
    Invariant { name: "a change in spite of a refusal", same_as: REFUSALS, check: refusal_changes_nothing },
    Invariant {
        name: "field ANY",
        same_as: &["formats.replaces-field-any", "node.fills-answer"],
        check: has_field,
    },
    Invariant {
        name: "no period",
        same_as: &["intervals.has-period", "intervals.adjusts"],
        check: has_period,
    },
];

fn is_taken(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, answer)) = step.now.set());
    given!(!matches!(request.item, Item::Timings | Item::Standard));
    let Value::Refused(errno) = answer.value else { return Ok(true) };
    let is_excused = match (Errno::from_raw(errno), request.item, &request.value) {
        (Errno::EBUSY, ..) if step.before.is_streaming => side == Side::Device,
        (Errno::EPIPE | Errno::ENOLINK | Errno::ENODEV, ..) => !step.has_first_links(),
        (Errno::ERANGE, Item::Selection(..), _) => request.flags != 0,
        // A rotation exchanges width and height, and the formats may not allow that.
        (Errno::EINVAL, Item::Control(control), _) if control.id == cid::ROTATE => true,
        (_, Item::Control(control), &Value::Control(ControlValue::Number(number))) => {
            !is_open_to(step, control.id, number)
        }
        (_, item @ (Item::Format(_) | Item::Selection(..) | Item::Interval(_)), _) => {
            step.map(side).is_none_or(|map| !map.settable.contains(&(side.which(), item)))
        }
        _ => false,
    };
    given!(!is_excused);
    let message = format!("{} refuses {}", step.now.made, request.value);
    finding(message).values("success", &answer.value).about(request.item).stop()
}

/// Whether a control is described as one that takes this value now. Only a stream is a reason to grab one.
fn is_open_to(step: &Step<'_>, id: u32, number: i64) -> bool {
    // A faulty receiver may have left its source streaming. The lab's bridge never does.
    let may_stream = step.before.is_streaming || !step.chart.is_on_bridge;
    step.session().quietly(|| {
        step.handle.query_control(id).is_ok_and(|now| {
            let is_item = !now.is_menu() || step.handle.menu_item(id, number as u32).is_ok();
            is_item
                && (now.minimum..=now.maximum).contains(&number)
                && !now.has(INACTIVE | READ_ONLY)
                && !(now.has(GRABBED) && may_stream)
        })
    })
}

fn refusal_changes_nothing(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, _, answer)) = step.now.set());
    given!(answer.value.is_refused());
    step.expect_kept(side, |_| true)
}

fn has_field(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, answer)) = step.now.taken());
    given!(let (Item::Format(at), &Value::Format(format)) = (request.item, &answer.value));
    given!(step.map(side).and_then(|map| map.pad(at)).is_some_and(|pad| pad.port.is_image()));
    // A source may only pass on what its sink was given.
    given!(
        !step
            .before
            .view(side)
            .setup
            .iter()
            .any(|value| matches!(value, Value::Format(was) if was.field == field::ANY && was.width > 0))
    );
    if format.field == field::ANY {
        let message = format!("{} returns a format without an actual field order", step.now.made);
        return finding(message).values("an actual field order", format).about(request.item).stop();
    }
    Ok(true)
}

fn has_period(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(side) = step.now.made.side());
    let mut is_tested = false;
    for (was, now) in step.before.view(side).state.changes(&step.after.view(side).state) {
        if let (&Value::Interval(old), &Value::Interval(new)) = (&was.value, &now.value) {
            is_tested = true;
            if is_period(old) && !is_period(new) {
                let message = format!("{} leaves a zero in {}", step.now.made, now.item);
                return finding(message).readings(step.session(), was, now).stop();
            }
        }
    }
    Ok(is_tested)
}

rule! {
    /// In any state, what a call returns when it sets something is what is then read.
    ///
    /// A failing driver skips an update because it takes the request for the one before, or stores a value that it has
    /// adjusted once more.
    reads_back, Must, G_FMT, each Walks, follows LEAKS
}
fn reads_back(walks: &Walks) -> Outcome {
    walks.judge(READS_BACK)
}

pub const READS_BACK: &[Invariant] = &[
    Invariant {
        name: "another value read back",
        same_as: &[
            "formats.reads-back",
            "bounds.reads-back",
            "intervals.reads-back",
            "controls.reads-back",
            "routing.reads-back",
            "timings.reads-back",
            "timings.standard-reads-back",
        ],
        check: is_stored,
    },
    Invariant {
        name: "other colorimetry read back",
        same_as: &["formats.colorimetry-reads-back", "formats.reads-back", "formats.defined-colorimetry"],
        check: colorimetry_is_stored,
    },
];

/// Compares what `part` keeps of the answer and of the reading after it.
fn expect_read_back(step: &Step<'_>, part: impl Fn(&Value, &Value) -> Value) -> Outcome<bool> {
    given!(let Some((side, request, answer)) = step.now.taken());
    given!(let Some(stored) = step.after.view(side).state.get(request.item));
    if answer.value != stored.value {
        step.session().cite(stored.call);
        expect_stored(answer.value.clone(), part(&answer.value, &stored.value), request.item, &step.now.made)
            .about(request.item)?;
    }
    Ok(true)
}

fn is_stored(step: &Step<'_>) -> Outcome<bool> {
    expect_read_back(step, |answer, stored| match (answer, stored) {
        (&Value::Format(answer), &Value::Format(stored)) => Value::Format(Format {
            code: stored.code,
            field: stored.field,
            ..answer.with_size(stored.size())
        }),
        (&Value::Interval(one), &Value::Interval(other)) if same(one, other) => answer.clone(),
        (Value::Standard(asked), Value::Standard(chosen)) if asked & chosen != 0 => answer.clone(),
        // The driver fills in what does not define the signal.
        (Value::Timings(_), Value::Timings(_)) if answer.to_string() == stored.to_string() => answer.clone(),
        _ => stored.clone(),
    })
}

fn colorimetry_is_stored(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, _)) = step.now.taken());
    given!(let Item::Format(at) = request.item);
    given!(step.map(side).and_then(|map| map.pad(at)).is_some_and(|pad| !pad.port.carries_sensor_data()));
    expect_read_back(step, |answer, stored| match (answer, stored) {
        (&Value::Format(answer), &Value::Format(stored)) => Value::Format(Format {
            code: answer.code,
            field: answer.field,
            ..stored.with_size(answer.size())
        }),
        _ => answer.clone(),
    })
}
