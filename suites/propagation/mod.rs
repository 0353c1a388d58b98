//! A change flows from a sink towards its sources, and never the other way.

mod codes;
mod links;
mod results;

use super::cite::{NEGOTIATION, ORDER};
use super::steps::{Relation, call_for, check_all, cite, composes, downstream, requests};
use crate::device::Session;
use crate::graph::state::Reading;
use crate::rule::Port;
use crate::rule::prelude::*;

/// The sources whose image comes from this sink alone.
fn fed_sources(stream: &Stream) -> Outcome<Vec<&Port>> {
    stream.formats()?;
    require!(stream.port().is_sink, because NotApplicable, "{} is not a sink", stream.at);
    require!(
        !composes(stream, stream.port()),
        because NotApplicable, "the sources are cut from a canvas, whatever size the sink has"
    );
    let sources: Vec<_> = stream.sources().filter(|source| source.format.is_some()).collect();
    require!(!sources.is_empty(), "{} is not known to feed a source", stream.at);
    Ok(sources)
}

/// Whether a length is `now` well below both what it `was` and the `output` that depends on it.
fn has_shrunk(now: u32, was: u32, output: u32) -> bool {
    now > 0 && now <= was.min(output) / 4 * 3
}

fn format_items(ports: &[&Port]) -> Vec<Item> {
    ports.iter().map(|port| Item::Format(port.at)).collect()
}

/// A size with room to shrink, which most sinks take.
const LARGE: (u32, u32) = (1280, 960);

/// Which sides of an image are halved.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Halve {
    Width,
    Height,
    Both,
}

impl Halve {
    /// A request that has the size `now`, but for these sides: they get half of the smallest among it and `outputs`.
    fn of(self, now: (u32, u32), outputs: &State) -> (u32, u32) {
        let areas = outputs.0.iter().filter_map(|output| output.value.area());
        let (width, height) =
            areas.fold(now, |(width, height), area| (width.min(area.width), height.min(area.height)));
        match self {
            Self::Width => (width / 2, now.1),
            Self::Height => (now.0, height / 2),
            Self::Both => (width / 2, height / 2),
        }
    }
}

rule! {
    /// A new size on a sink reaches every source that the sink feeds.
    ///
    /// A failing driver updates no source, only the first, or only the width. The rule shrinks the sink to below
    /// the source's size, so a border, a fixed factor or a crop rectangle that still fits does not trip it.
    size_reaches_source, Should, NEGOTIATION, each Stream,
    follows ["bounds.inside-after-format", "routing.formats-follow-routes"]
}
fn size_reaches_source(stream: &Stream) -> Outcome {
    let items = format_items(&fed_sources(stream)?);
    let found = stream.formats()?.found;
    stream.each_state(|which| {
        let mut exercised = false;
        for halve in [Halve::Width, Halve::Height, Halve::Both] {
            stream.attempt();
            let large = stream.quietly(|| stream.set(which, found.with_size(LARGE)))?;
            let before = stream.state(which, &items);
            let small = stream.set(which, large.with_size(halve.of(large.size(), &before)))?;
            let after = stream.state(which, &items);
            for (was, now) in before.0.iter().zip(&after.0) {
                exercised |= follows_size(stream.session(), stream.at, which, [large, small], [was, now])?;
            }
        }
        require!(exercised, "the sink takes no smaller size");
        Ok(())
    })
}

/// Judges a source before and after its sink went from `large` to `small`. False if it had no need to follow.
pub fn follows_size(
    session: &Session,
    sink: At,
    which: Which,
    [large, small]: [Format; 2],
    [was, now]: [&Reading; 2],
) -> Outcome<bool> {
    let (Some(old), Some(new)) = (was.value.area(), now.value.area()) else { return Ok(false) };
    let narrower = has_shrunk(small.width, large.width, old.width);
    let lower = has_shrunk(small.height, large.height, old.height);
    let (side, length) = if narrower && new.width == old.width {
        ("width", small.width)
    } else if lower && new.height == old.height {
        ("height", small.height)
    } else {
        return Ok(narrower || lower);
    };
    [was, now].iter().for_each(|reading| session.cite(reading.call));
    finding(format!("the {side} in {} does not follow {sink} ({which})", now.item))
        .values(format_args!("a {side} of about {length}"), &now.value)
        .about(now.item)
        .stop()
}

rule! {
    /// A new bus code on a sink reaches every source that passes the code through.
    ///
    /// A failing driver propagates the size only. A source that lists the code it keeps is taken for a converter,
    /// unless it never changes its code and belongs to a bridge, a multiplexer or a scaler.
    code_reaches_source, Should, NEGOTIATION, each Stream
}
fn code_reaches_source(stream: &Stream) -> Outcome {
    let (sources, formats) = (fed_sources(stream)?, stream.formats()?);
    let mut codes: Vec<u32> = formats.list(Probes::Usual).iter().map(|format| format.code).collect();
    codes.dedup();
    stream.each_state(|which| {
        let mut exercised = false;
        for source in &sources {
            exercised |= codes::follows_codes(stream, which, source, &codes)?;
        }
        require!(exercised, "no source passes a second code through");
        Ok(())
    })
}

rule! {
    /// Setting the format of a source changes no sink and no rectangle before it.
    ///
    /// A failing driver keeps one format for all its pads. A sensor may move its own crop rectangle and its
    /// internal pads to suit a mode.
    ///
    /// The rule asks as things stand, and again after it has moved every earlier step.
    source_leaves_sink, Should, NEGOTIATION, each Stream
}
fn source_leaves_sink(stream: &Stream) -> Outcome {
    require!(!stream.port().is_sink, because NotApplicable, "{} is not a source", stream.at);
    let is_input = |port: &&Port| port.is_sink && !stream.entity().is_internal(port.at.pad);
    let mut earlier: Vec<Item> = stream.neighbourhood().filter(is_input).flat_map(Port::steps).collect();
    require!(!earlier.is_empty(), because NotApplicable, "the sub-device has no sink");
    earlier.extend(stream.port().steps().filter(|step| matches!(step, Item::Selection(..))));
    let formats = stream.formats()?;
    stream.each_state(|which| {
        stream.each_input(which, Item::Format(stream.at), || {
            let before = stream.state(which, &earlier);
            formats.list(Probes::Few).iter().try_for_each(|&request| {
                stream.attempt();
                stream.set(which, request)?;
                let cause = call_for(Item::Format(stream.at), which);
                expect_same(stream.session(), &before, &stream.state(which, &earlier), cause)
            })
        })
    })
}

rule! {
    /// Setting a rectangle changes no step before it.
    ///
    /// A failing driver grows the sink format to hold a crop rectangle, or resets the crop when it scales.
    ///
    /// The rule first moves the earlier rectangles off their defaults, so that a reset shows.
    ///
    /// Inferred: The text says that a change is passed on to later steps, and does not say that earlier ones stay.
    earlier_steps_stay, Should, ORDER, each Target
}
fn earlier_steps_stay(target: &Target) -> Outcome {
    let earlier = target.earlier();
    require!(!earlier.is_empty(), because NotApplicable, "{} is the first step", target.item());
    target.each_state(|which| {
        target.require_settable(which)?;
        target.each_input(which, target.item(), || {
            centre_rectangles(target, which, &earlier);
            let before = target.state(which, &earlier);
            target.rects(which).list(target.depth(Probes::All)).into_iter().try_for_each(|request| {
                target.attempt();
                let _ = target.set_rect(which, request, 0);
                expect_same(
                    target.session(),
                    &before,
                    &target.state(which, &earlier),
                    call_for(target.item(), which),
                )
            })
        })
    })
}

/// Moves each rectangle among `steps` to the centre: one at its default would hide a reset.
fn centre_rectangles(stream: &Stream, which: Which, steps: &[Item]) {
    for &step in steps {
        if let Item::Selection(at, actual) = step {
            let centre = stream.rects_for(which, at, actual).centre;
            let _ = stream.quietly(|| stream.set_selection(which, at, actual, centre, 0));
        }
    }
}

rule! {
    /// The size of a source format is that of the rectangle before it.
    ///
    /// A failing driver forgets the source format when a rectangle changes, or lets `S_FMT` choose the size.
    /// Without a source crop or a compose rectangle a driver may scale to the source format, and is not judged.
    source_size_follows, Must, ORDER, each Stream
}
fn source_size_follows(stream: &Stream) -> Outcome {
    let Some(relation) = Relation::source_size(stream, stream.port()) else {
        return skip_as(Reason::NotApplicable, format!("no rectangle defines the size of {}", stream.at));
    };
    stream.each_state(|which| {
        check_all(&[relation], stream, which)?;
        for port in stream.sinks().chain([stream.port()]) {
            for (item, request) in requests(stream, which, port, Probes::Usual) {
                stream.attempt();
                stream.write(which, item, &request);
                relation.check(stream, which)?;
            }
        }
        Ok(())
    })
}

/// Whether `step` can be given a size of its own choosing, which makes it a scaler's output.
fn scales(stream: &Stream, which: Which, step: Item) -> bool {
    let is_scale = matches!(step, Item::Format(_) | Item::Selection(_, target::COMPOSE));
    is_scale && stream.quietly(|| resize(stream, which, step, 2))
}

/// Asks for `step` at a fraction of its size, and tells whether that changed it.
fn resize(stream: &Stream, which: Which, step: Item, divisor: u32) -> bool {
    let before = stream.quietly(|| stream.read(which, step)).value;
    let Some(area) = before.area() else { return false };
    let size = (area.width / divisor, area.height / divisor);
    let request = match before {
        Value::Format(format) => Value::Format(format.with_size(size)),
        _ => Value::Rect(area.with_size(size)),
    };
    stream.write(which, step, &request).value.area().is_some_and(|answer| answer.size() != area.size())
}

rule! {
    /// A smaller rectangle reaches the source formats after it.
    ///
    /// A failing driver stores the rectangle and leaves the source as it was. Where a scaler follows, keeping
    /// its output is a valid state, and the case is skipped. Beside a source that follows, another may bypass the
    /// rectangle and keep the size of the sink.
    selection_reaches_later, Must, ORDER, each Target,
    follows ["propagation.source-size-follows"]
}
fn selection_reaches_later(target: &Target) -> Outcome {
    let later = target.later();
    let outputs: Vec<Item> = later.iter().copied().filter(|step| matches!(step, Item::Format(_))).collect();
    require!(!outputs.is_empty(), because NotApplicable, "no format follows {}", target.item());
    require!(!composes(target, target.port()) || !target.port().is_sink, because NotApplicable, "the sources are cut from a canvas");
    target.each_state(|which| {
        target.require_settable(which)?;
        let mut exercised = false;
        for halve in [Halve::Width, Halve::Height] {
            target.attempt();
            let room = target.room(which, target.at, target.id);
            let large = target.quietly(|| target.set_rect(which, room, 0))?;
            let before = target.state(which, &outputs);
            let small = target.set_rect(which, large.with_size(halve.of(large.size(), &before)), 0)?;
            let after = target.state(which, &outputs);
            let sink = target.quietly(|| target.get(which)).ok().filter(|_| target.port().is_sink);
            let bypass = sink.filter(|_| before.differs_from(&after)).map(|format| format.size());
            for (was, now) in before.0.iter().zip(&after.0) {
                let (Some(old), Some(new)) = (was.value.area(), now.value.area()) else { continue };
                if old == new && Some(new.size()) == bypass {
                    continue;
                }

                let wide = has_shrunk(small.width, large.width, old.width);
                let tall = has_shrunk(small.height, large.height, old.height);
                exercised |= wide || tall;
                if wide && new.width == old.width || tall && new.height == old.height {
                    let has_input = !target.inputs().is_empty();
                    let scaler = has_input && later.iter().any(|&step| scales(target, which, step));
                    require!(!scaler, because NotApplicable, "a scaler follows {}, and keeps its output size", target.item());
                    cite(target, [was, now]);
                    return finding(format!("{} does not follow {} ({which})", now.item, target.item()))
                        .values(format_args!("at most {}x{}", small.width, small.height), &now.value).about(now.item)
                        .stop();
                }
            }
        }
        require!(exercised, "the driver takes no smaller rectangle");
        Ok(())
    })
}

rule! {
    /// A new sink format resets the scale factor to its default.
    ///
    /// A failing driver keeps the compose rectangle or the source size, so the factor changes unasked.
    scaling_resets, Should, NEGOTIATION, each Stream,
    follows ["propagation.size-reaches-source", "bounds.inside-after-format"]
}
fn scaling_resets(stream: &Stream) -> Outcome {
    let formats = stream.formats()?;
    require!(stream.port().is_sink, because NotApplicable, "{} is not a sink", stream.at);
    let scalers: Vec<Item> = match stream.port().has(target::COMPOSE) {
        true => vec![Item::Selection(stream.at, target::COMPOSE)],
        false => format_items(&fed_sources(stream)?),
    };
    stream.each_state(|which| {
        let mut exercised = false;
        for &scaler in &scalers {
            // The default factor is unknown, but it cannot depend on the factor before.
            stream.attempt();
            let (unscaled, first) =
                stream.quietly(|| scale_then_set(stream, which, scaler, 1, formats.found))?;
            let (scaled, second) = scale_then_set(stream, which, scaler, 2, formats.found)?;
            if scaled.is_none() || scaled == unscaled {
                continue;
            }
            exercised = true;
            if size_in(&first) != size_in(&second) {
                let message = format!("a new format on {} does not reset {scaler} ({which})", stream.at);
                return finding(message).readings(stream.session(), &first, &second).stop();
            }
        }
        require!(exercised, "nothing after {} scales by a variable factor", stream.at);
        Ok(())
    })
}

/// Scales a large image down by `divisor`, then gives the sink a new size. Returns the value of `scaler` after the
/// first of these, if that changed it and the sink took both sizes, and its reading after the second.
fn scale_then_set(
    stream: &Stream,
    which: Which,
    scaler: Item,
    divisor: u32,
    found: Format,
) -> Outcome<(Option<Value>, Reading)> {
    let large = stream.set(which, found.with_size(LARGE))?;
    let scaled = resize(stream, which, scaler, divisor).then(|| stream.read(which, scaler).value);
    let is_new = stream.set(which, found.with_size((1024, 768)))? != large;
    Ok((scaled.filter(|_| is_new), stream.read(which, scaler)))
}

fn size_in(reading: &Reading) -> Option<(u32, u32)> {
    reading.value.area().map(|area| area.size())
}

rule! {
    /// A sink format gives the same source sizes whether the sink was smaller or larger before.
    ///
    /// A failing driver only ever clamps its sources, or skips the update for some sizes. Crop rectangles may
    /// stay where they were, so the rule opens them fully before it compares.
    ///
    /// Inferred: The text says that a sink format should reach the sources and reset scaling, whatever came before.
    shrink_then_grow, Should, NEGOTIATION, each Stream,
    follows [
        "propagation.size-reaches-source", "propagation.scaling-resets", "propagation.source-size-follows",
        "propagation.selection-reaches-later", "bounds.inside-after-format", "bounds.follow-previous",
    ]
}
fn shrink_then_grow(stream: &Stream) -> Outcome {
    let (items, formats) = (format_items(&fed_sources(stream)?), stream.formats()?);
    stream.each_state(|which| {
        let mut exercised = false;
        for &format in formats.list(stream.depth(Probes::Usual)) {
            if format.code != formats.found.code {
                continue;
            }
            stream.attempt();
            let large = set_coming_from(stream, which, (3264, 2448), format)?;
            let after_large = stream.state(which, &items);
            let small = set_coming_from(stream, which, (160, 120), format)?;
            let after_small = stream.state(which, &items);
            exercised |= large != small;
            for (one, other) in after_large.changes(&after_small) {
                if size_in(one) != size_in(other) {
                    let message =
                        format!("{} depends on the size that {} had before ({which})", one.item, stream.at);
                    return finding(message).readings(stream.session(), one, other).stop();
                }
            }
        }
        require!(exercised, "the sink takes no second size");
        Ok(())
    })
}

/// Sets `format` by way of the size `start`, and opens every crop rectangle. Returns what the driver made of `start`.
fn set_coming_from(stream: &Stream, which: Which, start: (u32, u32), format: Format) -> Outcome<Format> {
    let start = stream.set(which, format.with_size(start))?;
    stream.set(which, format)?;
    for port in downstream(stream).filter(|port| port.has(target::CROP)) {
        let _ =
            stream.set_selection(which, port.at, target::CROP, stream.room(which, port.at, target::CROP), 0);
    }
    Ok(start)
}

#[cfg(test)]
mod tests {
    use super::has_shrunk;

    #[test]
    fn an_image_that_was_empty_has_not_shrunk() {
        assert!(has_shrunk(320, 640, 640));
        assert!(!has_shrunk(0, 0, 0) && !has_shrunk(636, 640, 640) && !has_shrunk(320, 640, 320));
    }
}
