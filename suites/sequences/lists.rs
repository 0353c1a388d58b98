//! What a pad lists in the state that a walk has brought it into.

use super::LEAKS;
use super::chart::{Map, Pad};
use super::history::{FLIPS, has_same};
use super::moves::{Move, Side};
use super::search::Walks;
use super::step::{Invariant, Listing, Moment, Step, World, given};
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::suites::enumeration::lists::{Kind, List, Listed};
use crate::suites::enumeration::truth::{expect_among, holds};
use crate::suites::enumeration::{CODES, SIZES};
use crate::suites::intervals::{is_period, same};

rule! {
    /// In any state, a pad lists the code that it has, and takes each code, single size and interval that it lists.
    ///
    /// A failing driver lists from what a flip, a crop or a mode has left behind, and checks against something else.
    lists_are_true, Must, CODES, each Walks, follows LEAKS
}
fn lists_are_true(walks: &Walks) -> Outcome {
    walks.judge(ARE_TRUE)
}

pub const ARE_TRUE: &[Invariant] = &[
    Invariant {
        name: "a code that is not listed",
        same_as: &[
            "enumeration.code-is-listed",
            "enumeration.states-are-apart",
            "sensor.flips-reach-list",
            "sensor.flips-reach-format",
            "propagation.code-reaches-source",
            "propagation.result-is-accepted",
            "formats.default-is-accepted",
            "formats.reads-back",
        ],
        check: code_is_listed,
    },
    Invariant {
        name: "a listed format that is not taken",
        same_as: &[
            "enumeration.codes-can-be-set",
            "enumeration.sizes-can-be-set",
            "enumeration.states-are-apart",
            "sensor.flips-reach-list",
        ],
        check: listed_format_is_taken,
    },
    Invariant {
        name: "a listed interval that is not taken",
        same_as: &["intervals.listed-can-be-set"],
        check: listed_interval_is_taken,
    },
];

/// What a moment has listed, if the side was sound then.
fn listed<'a>(step: &'a Step<'_>, moment: &'a Moment) -> Option<(Side, &'a Map, &'a Pad, &'a Listing)> {
    let Move::List(side, at, _) = moment.made else { return None };
    let map =
        &step.chart.maps[moment.world.beside(side, &moment.world).filter(|view| view.is_sound)?.table?];
    Some((side, map, map.pad(at).filter(|pad| pad.port.is_image())?, moment.listing.as_ref()?))
}

fn code_is_listed(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, _, pad, listing)) = listed(step, step.now));
    given!(let Some(reading @ Reading { value: Value::Format(format), .. }) = step.after.view(side).state.get(Item::Format(pad.port.at)));
    given!(!listing.codes.entries.is_empty());
    // TRY state keeps the order that it had before a flip.
    let unflipped = |code| step.chart.unflipped(&Value::Format(format.with_code(code)));
    given!(
        side == Side::Device
            || !listing
                .codes
                .codes()
                .any(|code| code != format.code && unflipped(code) == unflipped(format.code))
    );
    step.session().cite(reading.call);
    expect_among(
        &listing.codes,
        format.code,
        format_args!("{} has a code that it does not list ({})", pad.port.at, side.which()),
    )
    .map(|()| true)
}

/// Makes the call that has listed `value` part of the evidence.
fn show(step: &Step<'_>, list: &List, value: Listed) {
    let entry = list.entries.iter().find(|entry| entry.value == value);
    entry.into_iter().for_each(|entry| step.session().cite(entry.call));
}

fn listed_format_is_taken(step: &Step<'_>) -> Outcome<bool> {
    given!(let (Some((listed_side, map, pad, listing)), Some((side, request, answer))) = (listed(step, step.previous), step.now.taken()));
    given!(let (&Value::Format(asked), &Value::Format(got)) = (&request.value, &answer.value));
    given!(side == listed_side && request.item == Item::Format(pad.port.at) && !map.is_governed(pad));
    given!(listing.codes.codes().any(|code| code == asked.code));
    let is_cropped =
        !pad.port.is_sink && pad.port.steps().any(|step| step != request.item && map.inputs.contains(&step));
    let is_for_code = listing.sizes.query.kind == Kind::Sizes { code: asked.code };
    let size = listing
        .sizes
        .sizes()
        .find(|range| is_for_code && !is_cropped && [range.min, range.max] == [asked.size(); 2]);
    let what = match size {
        _ if got.code != asked.code => ("code", &listing.codes, Listed::Code(asked.code)),
        Some(size) if got.size() != asked.size() => ("size", &listing.sizes, Listed::Sizes(size)),
        _ => return Ok(true),
    };
    show(step, what.1, what.2);
    finding(format!("{} does not take a {} that it lists", step.now.made, what.0))
        .values(asked, got)
        .about(request.item)
        .stop()
}

fn listed_interval_is_taken(step: &Step<'_>) -> Outcome<bool> {
    given!(let (Some((listed_side, _, pad, listing)), Some((side, request, answer))) = (listed(step, step.previous), step.now.taken()));
    given!(let (&Value::Interval(asked), &Value::Interval(got), Some(list)) = (&request.value, &answer.value, &listing.intervals));
    given!(side == listed_side && request.item == Item::Interval(pad.port.at));
    given!(is_period(asked) && list.intervals().any(|each| each == asked));
    if !same(asked, got) {
        show(step, list, Listed::Interval(asked));
        return finding(format!("{} does not take an interval that it lists", step.now.made))
            .values(asked, got)
            .about(request.item)
            .stop();
    }
    Ok(true)
}

rule! {
    /// In any state, a pad that lists a range of sizes has a size in that range.
    ///
    /// A failing driver works the range out from a rectangle that is out of date, or from the wrong one.
    ///
    /// Inferred: The text calls the list that of the sizes which the pad supports.
    size_stays_listed, Should, SIZES, each Walks, follows LEAKS
}
fn size_stays_listed(walks: &Walks) -> Outcome {
    walks.judge(HOLD_THE_SIZE)
}

pub const HOLD_THE_SIZE: &[Invariant] = &[Invariant {
    name: "a size that is not listed",
    same_as: &[
        "enumeration.size-is-listed",
        "enumeration.range-ends-can-be-set",
        "enumeration.states-are-apart",
        "formats.reads-back",
    ],
    check: size_is_listed,
}];

fn size_is_listed(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, _, pad, Listing { sizes, .. })) = listed(step, step.now));
    let (item, view) = (Item::Format(pad.port.at), step.after.view(side));
    given!(let (Some(reading), Some(format)) = (view.state.get(item), view.format(pad.port.at)));
    given!(
        sizes.query.kind == Kind::Sizes { code: format.code }
            && sizes.sizes().any(|range| range.min != range.max)
    );
    if !sizes.sizes().any(|range| holds(range, format.size())) {
        step.session().cite(reading.call);
        let message = format!("{} has a size that it does not list ({})", pad.port.at, side.which());
        return finding(message).values(sizes.summary(), format).about(item).stop();
    }
    Ok(true)
}

pub const FOLLOW_SETTINGS: Invariant = Invariant {
    name: "a stale list",
    same_as: &["enumeration.states-are-apart", "sensor.flips-reach-list", "formats.reads-back"],
    check: lists_follow_settings,
};

fn lists_follow_settings(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, _, pad, listing)) = listed(step, step.now));
    // A source may list the intervals that follow from its sink's.
    let intervals =
        |world: &World| world.view(side).part(|item| matches!(item, Item::Interval(at) if at != pad.port.at));
    let is_twin = |moment: &&Moment| {
        let is_alike =
            moment.world.beside(side, step.after).is_some_and(|view| view.is_like(step.after.view(side)));
        moment.made == step.now.made
            && is_alike
            && !intervals(&moment.world).differs_from(&intervals(step.after))
            && has_same(&FLIPS, &moment.world, step.after)
    };
    given!(let Some(first) = step.earlier.iter().find(is_twin).and_then(|moment| moment.listing.as_ref()));
    let values = |list: &List| Vec::from_iter(list.entries.iter().map(|entry| entry.value));
    let pairs = [(&first.codes, &listing.codes), (&first.sizes, &listing.sizes)];
    for (was, now) in pairs.into_iter().chain(first.intervals.as_ref().zip(listing.intervals.as_ref())) {
        if values(was) != values(now) {
            was.entries.iter().for_each(|entry| step.session().cite(entry.call));
            let message =
                format!("with the same settings, {} depends on the calls that led to them", now.query);
            return finding(message)
                .values(was.summary(), now.summary())
                .about(Item::Format(pad.port.at))
                .stop();
        }
    }
    Ok(true)
}
