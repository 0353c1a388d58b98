//! How formats and rectangles relate after each move, and how far a change reaches.

use super::LEAKS;
use super::chart::{Map, Pad};
use super::moves::{Request, Side};
use super::search::Walks;
use super::step::{Invariant, Step, View, given, is_step};
use crate::rule::prelude::*;
use crate::suites::cite::{NEGOTIATION, SELECTIONS};
use crate::suites::propagation::follows_size;
use crate::suites::steps::Relation;
use crate::uapi::subdev::selection_flag::KEEP_CONFIG;

rule! {
    /// After any series of calls, no format or rectangle is empty, each rectangle lies inside its bounds and its image,
    /// and a source has the size of the rectangle before it.
    ///
    /// A failing driver brings a later step up to date for some changes only, or from a value that it has not stored yet.
    rectangles_fit, Must, SELECTIONS, each Walks, follows LEAKS
}
fn rectangles_fit(walks: &Walks) -> Outcome {
    walks.judge(FITS)
}

const INSIDE: &[&str] = &[
    "bounds.inside-bounds",
    "bounds.inside-previous",
    "bounds.inside-after-format",
    "bounds.reads-back",
    "keep-config.stays-consistent",
];

pub const FITS: &[Invariant] = &[
    Invariant {
        name: "an empty step",
        same_as: &["bounds.never-empty", "formats.never-empty", "routing.new-streams-have-defaults"],
        check: is_never_empty,
    },
    Invariant {
        name: "outside the bounds",
        same_as: INSIDE,
        check: |step| keeps(step, |each| matches!(each, Relation::Contains(..))),
    },
    Invariant {
        name: "outside the image",
        same_as: INSIDE,
        check: |step| keeps(step, |each| matches!(each, Relation::Yields(..))),
    },
    Invariant {
        name: "a source of another size",
        same_as: &["propagation.source-size-follows", "keep-config.stays-consistent"],
        check: |step| keeps(step, |each| matches!(each, Relation::Sizes(..))),
    },
];

/// The side that the move has written to, with its map and its view, if that was sound before.
fn written<'a>(step: &'a Step<'_>) -> Option<(Side, &'a Map, &'a View)> {
    let side = step.now.made.side().filter(|&side| step.before.view(side).is_sound)?;
    let view = step.after.view(side);
    Some((side, &step.chart.maps[view.table?], view))
}

fn is_never_empty(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, map, view)) = written(step));
    let was_empty = |item| step.before.view(side).area(item).is_some_and(|area| area.is_empty());
    for item in map.pads.iter().filter(|pad| pad.port.is_image()).flat_map(|pad| pad.port.steps()) {
        if let Some(now) = view
            .state
            .get(item)
            .filter(|_| view.area(item).is_some_and(|area| area.is_empty()) && !was_empty(item))
        {
            step.session().cite(now.call);
            return finding(format!("{} leaves {item} empty", step.now.made))
                .values("an area", &now.value)
                .about(item)
                .stop();
        }
    }
    Ok(!map.inputs.is_empty())
}

fn keeps(step: &Step<'_>, is_meant: fn(&Relation) -> bool) -> Outcome<bool> {
    given!(let Some((side, map, view)) = written(step));
    let mut is_tested = false;
    for relation in map.relations.iter().filter(|relation| is_meant(relation)) {
        is_tested |= relation.check_in(step.session(), side.which(), &view.state)?;
    }
    Ok(is_tested)
}

rule! {
    /// In any state, a call changes only what it is about: an interval no format, a stream no unrelated stream, a
    /// rectangle with `KEEP_CONFIG` no later step. New routes reset every stream.
    ///
    /// A failing driver keeps one copy of a setting for several streams, or carries it over to the next table.
    leaves_the_rest, Must, "dev-subdev.rst, Interaction between routes, streams, formats and selections; \
        vidioc-subdev-g-frame-interval.rst, Description; vidioc-subdev-g-routing.rst, Description", each Walks,
    follows LEAKS
}
fn leaves_the_rest(walks: &Walks) -> Outcome {
    walks.judge(LEAVES_THE_REST)
}

pub const LEAVES_THE_REST: &[Invariant] = &[
    Invariant {
        name: "an interval changes a format",
        same_as: &["intervals.leaves-format"],
        check: interval_leaves_format,
    },
    Invariant { name: "a change of routes or signal", same_as: &[], check: leaves_routes_and_signal },
    Invariant {
        name: "a change in another stream",
        same_as: &["routing.streams-are-independent", "routing.formats-follow-routes"],
        check: leaves_other_streams,
    },
    Invariant {
        name: "KEEP_CONFIG ignored",
        same_as: &["keep-config.later-steps-stay"],
        check: keeps_config,
    },
    Invariant {
        name: "no reset by new routes",
        same_as: &[
            "routing.resets-formats",
            "routing.resets-selections",
            "routing.new-streams-have-defaults",
        ],
        check: routes_reset,
    },
];

/// The side, the map and the pad of a format or a rectangle that the driver has taken.
fn configured<'a>(step: &'a Step<'_>) -> Option<(Side, &'a Request, &'a Map, &'a Pad)> {
    let (side, request, _) = step.now.taken()?;
    let map = step.map(side)?;
    Some((side, request, map, map.pad(request.step_of()?)?))
}

fn is_step_of<'a>(pads: impl IntoIterator<Item = &'a Pad>) -> impl Fn(Item) -> bool {
    let steps = Vec::from_iter(pads.into_iter().flat_map(|pad| pad.port.steps()));
    move |item| steps.contains(&item)
}

fn interval_leaves_format(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, Request { item: Item::Interval(_), .. }, _)) = step.now.taken());
    step.expect_kept(side, |item| matches!(item, Item::Format(_)))
}

fn leaves_routes_and_signal(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, _)) = step.now.taken());
    step.expect_kept(side, |item| {
        item != request.item && matches!(item, Item::Routes | Item::Timings | Item::Standard)
    })
}

fn leaves_other_streams(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, _, map, pad)) = configured(step));
    given!(map.routes.is_some() && !map.is_unordered);
    // Embedded data may follow the image that it describes.
    let is_apart = |other: &&Pad| {
        other.port.at != pad.port.at
            && !pad.port.peers.contains(&other.port.at)
            && (other.port.is_image() || !step.chart.generates)
    };
    step.expect_kept(side, is_step_of(map.pads.iter().filter(is_apart)))
}

fn keeps_config(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request @ Request { flags: KEEP_CONFIG, .. }, map, pad)) = configured(step));
    let own = Vec::from_iter(pad.port.steps().skip_while(|&item| item != request.item).skip(1));
    let of_sources = is_step_of(map.peers(pad).filter(|peer| !peer.port.is_sink));
    step.expect_kept(side, |item| own.contains(&item) || of_sources(item))
}

fn routes_reset(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, Request { item: Item::Routes, .. }, _)) = step.now.taken());
    let view = step.after.view(side);
    given!(let Some(table) = view.table.filter(|_| !step.chart.generates));
    let defaults = step.chart.maps[table]
        .defaults
        .0
        .iter()
        .filter(|default| is_step(default.item) && !default.value.is_refused());
    for (default, now) in defaults.filter_map(|default| Some((default, view.state.get(default.item)?))) {
        if default.value != now.value {
            step.session().cite(now.call);
            let message = format!("{} does not reset {}", step.now.made, now.item);
            return finding(message).values(&default.value, &now.value).about(now.item).stop();
        }
    }
    Ok(true)
}

rule! {
    /// In any state, a change flows from a sink towards its sources and not back, and a new sink format resets the
    /// scale factor.
    ///
    /// A failing driver propagates only while a later step has its default, or only a size that differs in width.
    propagates, Should, NEGOTIATION, each Walks, follows LEAKS
}
fn propagates(walks: &Walks) -> Outcome {
    walks.judge(PROPAGATES)
}

const REACHING: &[&str] = &[
    "propagation.size-reaches-source",
    "propagation.scaling-resets",
    "propagation.shrink-then-grow",
    "propagation.source-size-follows",
    "propagation.selection-reaches-later",
    "routing.formats-follow-routes",
    "bounds.inside-after-format",
];

pub const PROPAGATES: &[Invariant] = &[
    Invariant {
        name: "a change in an earlier step",
        same_as: &["propagation.earlier-steps-stay", "propagation.source-leaves-sink"],
        check: leaves_earlier_steps,
    },
    Invariant { name: "a size that does not reach a source", same_as: REACHING, check: size_reaches_sources },
    Invariant { name: "a scale that outlives a sink format", same_as: REACHING, check: scaling_resets },
    Invariant {
        name: "colours that do not reach a source",
        same_as: &[
            "formats.colorimetry-reads-back",
            "propagation.size-reaches-source",
            "routing.formats-follow-routes",
        ],
        check: colours_reach_sources,
    },
];

fn leaves_earlier_steps(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, request, map, pad)) = configured(step));
    let inputs = Vec::from_iter(map.peers(pad).filter(|peer| peer.port.is_sink && !peer.is_internal));
    // A sensor may move its own crop rectangle and its internal pads to suit a mode.
    given!(!inputs.is_empty() || matches!(request.item, Item::Selection(..)));
    let own = Vec::from_iter(pad.port.steps().take_while(|&item| item != request.item));
    let of_inputs = is_step_of(inputs.into_iter().filter(|_| step.has_first_links()));
    step.expect_kept(side, |item| own.contains(&item) || of_inputs(item))
}

/// The sources whose image comes from the sink that has just been given a format.
fn fed<'a>(step: &'a Step<'_>) -> Option<(Side, &'a Pad, Vec<&'a Pad>)> {
    let (side, request, map, pad) = configured(step)?;
    let is_plain =
        matches!(request.item, Item::Format(_)) && pad.port.is_sink && pad.port.is_image() && !pad.composes;
    let sources = map.peers(pad).filter(|source| source.port.is_image()).collect();
    (is_plain && step.has_first_links() && step.before.view(side).is_sound).then_some((side, pad, sources))
}

fn size_reaches_sources(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, sink, sources)) = fed(step));
    let (before, after, at) = (step.before.view(side), step.after.view(side), sink.port.at);
    given!(let (Some(large), Some(small)) = (before.format(at), after.format(at)));
    let mut is_tested = false;
    for item in sources.iter().map(|source| Item::Format(source.port.at)) {
        given!(let (Some(was), Some(now)) = (before.state.get(item), after.state.get(item)));
        // A source that scales up may be at its limit before and after.
        if was.value.area().is_some_and(|area| area.width <= large.width && area.height <= large.height) {
            is_tested |= follows_size(step.session(), at, side.which(), [large, small], [was, now])?;
        }
    }
    Ok(is_tested)
}

/// What only carries an image cannot change its colours.
fn colours_reach_sources(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, sink, sources)) = fed(step).filter(|_| step.chart.is_carrier));
    let (before, after, at) = (step.before.view(side), step.after.view(side), sink.port.at);
    given!(let (Some(old), Some(new)) = (before.format(at), after.format(at)));
    given!(old.colorspace != new.colorspace && new.colorspace != 0);
    let mut is_tested = false;
    for source in sources.iter().map(|source| source.port.at) {
        let followed = before.format(source).is_some_and(|was| was.colorspace == old.colorspace);
        let now =
            after.format(source).filter(|now| followed && (now.code, now.size()) == (new.code, new.size()));
        let Some((now, reading)) = now.zip(after.state.get(Item::Format(source))) else { continue };
        is_tested = true;
        if now.colorspace != new.colorspace {
            step.session().cite(reading.call);
            let message = format!("the colour space of {at} does not reach {source} ({})", side.which());
            let found = finding(message).values(format_args!("{new:#}"), format_args!("{now:#}"));
            return Finding { shows_colorimetry: true, ..found }.about(reading.item).stop();
        }
    }
    Ok(is_tested)
}

/// Two new sink formats that are the same, and that leave the same crops and codes, must leave the same sizes.
fn scaling_resets(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some((side, sink, sources)) = fed(step));
    let (at, now) = (sink.port.at, step.after.view(side));
    let essence = |view: &View| view.format(at).map(|format| (format.code, format.size()));
    let is_new = |before: &View, after: &View| essence(before) != essence(after);
    given!(now.is_sound && is_new(step.before.view(side), now));
    let steps = || [sink].into_iter().chain(sources.iter().copied()).flat_map(|pad| pad.port.steps());
    let is_scaled =
        |item: Item| item != Item::Format(at) && !matches!(item, Item::Selection(_, target::CROP));
    let is_alike = |view: &View, item: Item| match item {
        Item::Format(source) if is_scaled(item) => {
            view.format(source).map(|format| format.code) == now.format(source).map(|format| format.code)
        }
        _ => is_scaled(item) || view.value(item) == now.value(item),
    };
    let first = step.earlier.windows(2).find_map(|pair| {
        let (other, request, _) = pair[1].taken().filter(|(other, ..)| other.which() == side.which())?;
        let view = pair[1]
            .world
            .beside(other, step.after)
            .filter(|view| view.table == now.table && view.is_sound)?;
        let is_same = request.item == Item::Format(at) && steps().all(|item| is_alike(view, item));
        (is_same && is_new(pair[0].world.view(other), view)).then_some((view, &pair[1].answers[0]))
    });
    given!(let Some((first, answer)) = first);
    for (was, is) in steps()
        .filter(|&item| is_scaled(item))
        .filter_map(|item| first.state.get(item).zip(now.state.get(item)))
    {
        if was.value.area().map(|area| area.size()) != is.value.area().map(|area| area.size()) {
            step.session().cite(answer.call);
            let message = format!(
                "after the same new format on {at}, {} depends on what was set before ({})",
                is.item,
                side.which()
            );
            return finding(message).readings(step.session(), was, is).stop();
        }
    }
    Ok(true)
}
