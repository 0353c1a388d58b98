//! A change flows from a sink towards its sources, and never the other way.

mod results;

use super::cite::{NEGOTIATION, ORDER};
use super::steps::{Relation, call_for, check_all, cite, composes, downstream, requests};
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::uapi::media::function;

/// The sources whose image comes from this sink alone.
fn fed_sources(stream: &Stream) -> Outcome<Vec<&Port>> {
    stream.formats()?;
    require!(stream.port().is_sink, "{} is not a sink", stream.at);
    require!(
        !composes(stream, stream.port()),
        "the sources are cut from a canvas, whatever size the sink has"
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

fn formats_in(state: &State) -> impl Iterator<Item = Option<Format>> {
    state.0.iter().map(|reading| if let Value::Format(format) = reading.value { Some(format) } else { None })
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
        for shrink in [(2, 1), (1, 2), (2, 2)] {
            stream.attempt();
            let large = stream.quietly(|| stream.set(which, found.with_size((1280, 960))))?;
            let before = stream.state(which, &items);
            let (width, height) =
                formats_in(&before).flatten().fold(large.size(), |(width, height), source| {
                    (width.min(source.width), height.min(source.height))
                });
            let shrunk = |whole: u32, part: u32, by| if by == 1 { whole } else { part / by };
            let small = (shrunk(large.width, width, shrink.0), shrunk(large.height, height, shrink.1));
            let small = stream.set(which, large.with_size(small))?;
            let after = stream.state(which, &items);
            for (was, now) in before.0.iter().zip(&after.0) {
                let (Some(old), Some(new)) = (was.value.area(), now.value.area()) else { continue };
                let sides = [
                    ("width", large.width, small.width, old.width, new.width),
                    ("height", large.height, small.height, old.height, new.height),
                ];
                for (side, _, sink, old, new) in sides.into_iter().filter(|s| has_shrunk(s.2, s.1, s.3)) {
                    exercised = true;
                    if new == old {
                        cite(stream, [was, now]);
                        let message =
                            format!("the {side} in {} does not follow {} ({which})", now.item, stream.at);
                        return finding(message)
                            .values(format_args!("a {side} of about {sink}"), &now.value)
                            .stop();
                    }
                }
            }
        }
        require!(exercised, "the sink takes no smaller size");
        Ok(())
    })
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
            exercised |= follows_codes(stream, which, source, &codes)?;
        }
        require!(exercised, "no source passes a second code through");
        Ok(())
    })
}

/// Sets each code on the sink, and tells whether `source` was seen to take one over.
fn follows_codes(stream: &Stream, which: Which, source: &Port, codes: &[u32]) -> Outcome<bool> {
    let item = Item::Format(source.at);
    let read = || stream.quietly(|| stream.read(which, item));
    let (mut followed, mut changed, mut stuck) = (false, false, None);
    let (mut sink, mut before) = (stream.quietly(|| stream.get(which))?, read());
    for &code in codes {
        stream.attempt();
        let Ok(next) = stream.set(which, sink.with_code(code)) else { continue };
        let (call, after) = (stream.session().last_call(), read());
        if let (&Value::Format(old), &Value::Format(new)) = (&before.value, &after.value) {
            changed |= new.code != old.code;
            if old.code == sink.code && next.code != sink.code {
                followed |= new.code != old.code;
                if new.code == old.code {
                    let fault = ([before.call, call, after.call], new.with_code(next.code), new);
                    if !keeps_code_by_design(stream, which, source, new, next.code) {
                        stuck = Some((fault, true));
                        break;
                    }
                    stuck.get_or_insert((fault, false));
                }
            }
        }
        (sink, before) = (next, after);
    }
    let converts_nothing = [function::VID_IF_BRIDGE, function::VID_MUX, function::PROC_VIDEO_SCALER];
    let is_frozen = !changed && converts_nothing.contains(&stream.entity().function);
    let Some(((calls, expected, actual), _)) = stuck.filter(|&(_, certain)| certain || is_frozen) else {
        return Ok(followed);
    };
    stream.attempt();
    calls.into_iter().for_each(|call| stream.session().cite(call));
    finding(format!("the code of {} does not follow {} ({which})", source.at, stream.at))
        .values(expected, actual)
        .stop()
}

/// A converter lists the code that it keeps, and either cannot give the sink's or lets the user choose.
fn keeps_code_by_design(stream: &Stream, which: Which, source: &Port, kept: Format, incoming: u32) -> bool {
    stream.quietly(|| {
        let listed = stream.codes(which, source.at);
        let takes =
            |code| stream.set_format(which, source.at, kept.with_code(code)).is_ok_and(|f| f.code == code);
        listed.contains(&kept.code) && !listed.contains(&incoming) || takes(incoming) && takes(kept.code)
    })
}

rule! {
    /// Setting the format of a source changes no sink and no rectangle before it.
    ///
    /// A failing driver keeps one format for all its pads. A sensor may move its own crop rectangle and its
    /// internal pads to suit a mode.
    source_leaves_sink, Should, NEGOTIATION, each Stream
}
fn source_leaves_sink(stream: &Stream) -> Outcome {
    require!(!stream.port().is_sink, "{} is not a source", stream.at);
    let is_input = |port: &&Port| port.is_sink && !stream.entity().is_internal(port.at.pad);
    let mut earlier: Vec<Item> = stream.neighbourhood().filter(is_input).flat_map(Port::steps).collect();
    require!(!earlier.is_empty(), "the sub-device has no sink");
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
    earlier_steps_stay, Must, ORDER, each Target
}
fn earlier_steps_stay(target: &Target) -> Outcome {
    let earlier = target.earlier();
    require!(!earlier.is_empty(), "{} is the first step", target.item());
    target.each_state(|which| {
        target.require_settable(which)?;
        target.each_input(which, target.item(), || {
            // An earlier rectangle at its default would hide a reset.
            for &step in &earlier {
                if let Item::Selection(at, actual) = step {
                    let request = target.rects_for(which, at, actual, Probes::Few)[0];
                    let _ = target.quietly(|| target.set_selection(which, at, actual, request, 0));
                }
            }
            let before = target.state(which, &earlier);
            target.rects(which, target.depth(Probes::All)).into_iter().try_for_each(|request| {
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

rule! {
    /// The size of a source format is that of the rectangle before it.
    ///
    /// A failing driver forgets the source format when a rectangle changes, or lets `S_FMT` choose the size.
    /// Without a source crop or a compose rectangle a driver may scale to the source format, and is not judged.
    source_size_follows, Must, ORDER, each Stream
}
fn source_size_follows(stream: &Stream) -> Outcome {
    let Some(relation) = Relation::source_size(stream, stream.port()) else {
        return skip(format!("no rectangle defines the size of {}", stream.at));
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
    /// its output is a valid state, and the case is skipped.
    selection_reaches_later, Must, ORDER, each Target,
    follows ["propagation.source-size-follows"]
}
fn selection_reaches_later(target: &Target) -> Outcome {
    let later = target.later();
    let outputs: Vec<Item> = later.iter().copied().filter(|step| matches!(step, Item::Format(_))).collect();
    require!(!outputs.is_empty(), "no format follows {}", target.item());
    require!(!composes(target, target.port()) || !target.port().is_sink, "the sources are cut from a canvas");
    target.each_state(|which| {
        target.require_settable(which)?;
        let mut exercised = false;
        for shrink in [(2, 1), (1, 2)] {
            target.attempt();
            let room = target.room(which, target.at, target.id);
            let large = target.quietly(|| target.set_rect(which, room, 0))?;
            let before = target.state(which, &outputs);
            let areas = before.0.iter().filter_map(|output| output.value.area());
            let (width, height) =
                areas.fold(large.size(), |(w, h), area| (w.min(area.width), h.min(area.height)));
            let request = if shrink.0 == 2 { (width / 2, large.height) } else { (large.width, height / 2) };
            let small = target.set_rect(which, large.with_size(request), 0)?;
            let after = target.state(which, &outputs);
            for (was, now) in before.0.iter().zip(&after.0) {
                let (Some(old), Some(new)) = (was.value.area(), now.value.area()) else { continue };

                let wide = has_shrunk(small.width, large.width, old.width);
                let tall = has_shrunk(small.height, large.height, old.height);
                exercised |= wide || tall;
                if wide && new.width == old.width || tall && new.height == old.height {
                    let has_input = !target.inputs().is_empty();
                    let scaler = has_input && later.iter().any(|&step| scales(target, which, step));
                    require!(!scaler, "a scaler follows {}, and keeps its output size", target.item());
                    cite(target, [was, now]);
                    return finding(format!("{} does not follow {} ({which})", now.item, target.item()))
                        .values(format_args!("at most {}x{}", small.width, small.height), &now.value)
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
    require!(stream.port().is_sink, "{} is not a sink", stream.at);
    let scalers: Vec<Item> = match stream.port().has(target::COMPOSE) {
        true => vec![Item::Selection(stream.at, target::COMPOSE)],
        false => format_items(&fed_sources(stream)?),
    };
    stream.each_state(|which| {
        let mut exercised = false;
        for &scaler in &scalers {
            // The default factor is unknown, but it cannot depend on the factor before.
            let after_scaling_by = |divisor| -> Outcome<_> {
                stream.set(which, formats.found.with_size((1280, 960)))?;
                let scaled = resize(stream, which, scaler, divisor).then(|| stream.read(which, scaler).value);
                stream.set(which, formats.found.with_size((1024, 768)))?;
                Ok((scaled, stream.read(which, scaler)))
            };
            stream.attempt();
            let (unscaled, first) = stream.quietly(|| after_scaling_by(1))?;
            let (scaled, second) = after_scaling_by(2)?;
            if scaled.is_some() && scaled != unscaled {
                exercised = true;
                if first.value.area().map(|area| area.size()) != second.value.area().map(|area| area.size()) {
                    let message = format!("a new format on {} does not reset {scaler} ({which})", stream.at);
                    return finding(message).readings(stream.session(), &first, &second).stop();
                }
            }
        }
        require!(exercised, "nothing after {} scales by a variable factor", stream.at);
        Ok(())
    })
}

rule! {
    /// A sink format gives the same source sizes whether the sink was smaller or larger before.
    ///
    /// A failing driver only ever clamps its sources, or skips the update for some sizes. Crop rectangles may
    /// stay where they were, so the rule opens them fully before it compares.
    shrink_then_grow, Should, NEGOTIATION, each Stream,
    follows [
        "propagation.size-reaches-source", "propagation.scaling-resets", "propagation.source-size-follows",
        "propagation.selection-reaches-later", "bounds.inside-after-format", "bounds.follow-previous",
    ]
}
fn shrink_then_grow(stream: &Stream) -> Outcome {
    let (items, formats) = (format_items(&fed_sources(stream)?), stream.formats()?);
    let crops: Vec<At> =
        downstream(stream).filter(|port| port.has(target::CROP)).map(|port| port.at).collect();
    stream.each_state(|which| {
        let coming_from = |start, format: Format| -> Outcome<_> {
            let start = stream.set(which, format.with_size(start))?;
            stream.set(which, format)?;
            for &at in &crops {
                let _ =
                    stream.set_selection(which, at, target::CROP, stream.room(which, at, target::CROP), 0);
            }
            Ok((start, stream.state(which, &items)))
        };
        let mut exercised = false;
        for &format in formats
            .list(stream.depth(Probes::Usual))
            .iter()
            .filter(|format| format.code == formats.found.code)
        {
            stream.attempt();
            let (large, after_large) = coming_from((3264, 2448), format)?;
            let (small, after_small) = coming_from((160, 120), format)?;
            exercised |= large != small;
            let size = |value: &Value| value.area().map(|area| area.size());
            if let Some((one, other)) =
                after_large.changes(&after_small).find(|(a, b)| size(&a.value) != size(&b.value))
            {
                let message =
                    format!("{} depends on the size that {} had before ({which})", one.item, stream.at);
                return finding(message).readings(stream.session(), one, other).stop();
            }
        }
        require!(exercised, "the sink takes no second size");
        Ok(())
    })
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
