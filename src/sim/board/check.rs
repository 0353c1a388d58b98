//! Refuses boards that parse but describe no possible hardware. The drivers rely on these checks.

use std::collections::{HashMap, HashSet};

use toml::Spanned;

use super::{Board, Entity, Link, Pad, PadKind, Routing, Sensor};
use crate::sim::driver::geometry::{contains, full, size_of_rect};
use crate::sim::driver::routing::check_table;
use crate::uapi::media::{function, link_flag};
use crate::uapi::pixel_format;
use crate::uapi::subdev::{MAX_ROUTES, MAX_STREAM, route_flag};

const MAX_SIZE: u32 = 16384;
const MAX_PADS: usize = 512;
/// Of a whole board. Each is far beyond real hardware, and below what the rules take for an absurd topology.
const MAX_ENTITIES: usize = 1024;
const MAX_BOARD_PADS: usize = 16384;
const MAX_LINKS: usize = 16384;

/// Where in the file, and what is wrong.
type Problem = (usize, String);

fn ensure(condition: bool, problem: &str) -> Result<(), String> {
    if condition { Ok(()) } else { Err(problem.to_owned()) }
}

fn at<T>(place: &Spanned<T>, result: Result<(), String>) -> Result<(), Problem> {
    result.map_err(|problem| (place.span().start, problem))
}

pub fn board(board: &Board) -> Result<(), Problem> {
    at(&board.model, ensure((1..=22).contains(&board.model.get_ref().len()), "model takes 1 to 22 bytes"))?;
    at(&board.model, size(board))?;
    let mut entities = HashMap::new();
    for entity in &board.entities {
        let unique = ensure(entities.insert(entity.name(), entity).is_none(), "the name is taken");
        let result = unique.and_then(|()| self::entity(entity));
        at(&entity.name, result.map_err(|problem| format!("entity {:?}: {problem}", entity.name())))?;
        if let Some(routing) = &entity.routing {
            routes(entity, routing)?;
        }
    }
    for name in board.entities.iter().flat_map(|entity| &entity.ancillary) {
        let exists = entities.contains_key(name.get_ref().as_str());
        at(name, ensure(exists, &format!("no entity is named {:?}", name.get_ref())))?;
    }
    let (mut seen, mut fed) = (HashSet::new(), HashSet::new());
    for link in &board.links {
        at(&link.source, link_end(&entities, link.source.get_ref(), PadKind::Source))?;
        at(&link.sink, link_end(&entities, link.sink.get_ref(), PadKind::Sink))?;
        at(&link.source, link_flags(link))?;
        let (source, sink) = (link.source.get_ref(), link.sink.get_ref());
        at(&link.source, ensure(source.0 != sink.0, "a link cannot join an entity to itself"))?;
        at(&link.source, ensure(seen.insert((source, sink)), "these pads are linked already"))?;
        let alone = link.flags() & link_flag::ENABLED == 0 || fed.insert(sink);
        at(&link.sink, ensure(alone, "this sink pad has an enabled link already"))?;
    }
    Ok(())
}

fn size(board: &Board) -> Result<(), String> {
    let total = |count: fn(&Entity) -> usize| board.entities.iter().map(count).sum::<usize>();
    let counts = [
        ("entities", board.entities.len(), MAX_ENTITIES),
        ("pads", total(|entity| entity.pads.len()), MAX_BOARD_PADS),
        ("links", board.links.len() + total(|entity| entity.ancillary.len()), MAX_LINKS),
    ];
    counts.into_iter().try_for_each(|(what, count, limit)| {
        ensure(count <= limit, &format!("the board has {count} {what}, and the simulator's limit is {limit}"))
    })
}

fn link_end(
    entities: &HashMap<&str, &Entity>,
    (name, index): &(String, u32),
    kind: PadKind,
) -> Result<(), String> {
    let entity = entities.get(name.as_str()).ok_or_else(|| format!("no entity is named {name:?}"))?;
    let pad = entity.pad(*index).ok_or_else(|| format!("{name:?} has no pad {index}"))?;
    let wanted = if kind == PadKind::Source { "a source" } else { "an external sink" };
    ensure(pad.kind == kind, &format!("pad {index} of {name:?} is not {wanted}"))
}

fn link_flags(link: &Link) -> Result<(), String> {
    use link_flag::{DYNAMIC, ENABLED, IMMUTABLE};
    let valid = link.flags() & !(ENABLED | DYNAMIC) == 0 || link.flags() == ENABLED | IMMUTABLE;
    ensure(valid, "a link's flags are any of ENABLED and DYNAMIC, or ENABLED and IMMUTABLE")
}

fn entity(entity: &Entity) -> Result<(), String> {
    ensure((1..=63).contains(&entity.name().len()), "a name takes 1 to 63 bytes")?;
    ensure(entity.pads.len() <= MAX_PADS, &format!("more than {MAX_PADS} pads"))?;
    ensure(entity.pads.is_empty() || !entity.codes.is_empty(), "an entity with pads needs codes")?;
    ensure(
        entity.capture.is_some() == (entity.function.0 == function::IO_V4L),
        "capture and function IO_V4L go together",
    )?;
    ensure(entity.capture.is_some() || !entity.shows_controls, "only a video node has shows_controls")?;
    sizes(entity)?;
    entity.pads.iter().try_for_each(|each| pad(entity, each))?;
    let count = |kind| entity.pads_of(kind).count();
    if let Some(signal) = &entity.signal {
        let is_plain = entity.sensor.is_none() && entity.routing.is_none() && count(PadKind::Source) == 1;
        ensure(is_plain, "a signal needs one source, and excludes sensor and routing")?;
        ensure(signal.timings.iter().all(|timings| !timings.contains(&0)), "timings cannot hold a 0")?;
    }
    if entity.capture.is_some() {
        ensure(entity.pads.len() == 1 && count(PadKind::Sink) == 1, "a video node has one pad, a sink")?;
        ensure(entity.sensor.is_none() && entity.routing.is_none(), "a video node has no sensor or routing")?;
        let known = entity.codes.iter().all(|code| pixel_format::for_code(code.0).is_some());
        return ensure(known, "the simulator has no pixel format for one of its codes");
    }
    if let Some(sensor) = &entity.sensor {
        ensure(
            count(PadKind::Sink) == 0 && count(PadKind::Source) == 1,
            "a sensor has one source and no external sink",
        )?;
        ensure(
            count(PadKind::Image) == usize::from(entity.routing.is_some()),
            "a sensor has one image pad if it has routing, or else none",
        )?;
        return self::sensor(entity, sensor);
    }
    let is_plain =
        entity.routing.is_none() && entity.canvas.is_none() && entity.pads.iter().all(|pad| !pad.crop);
    ensure(is_plain || count(PadKind::Sink) > 0, "crop, canvas and routing need a sink or a sensor table")?;
    let merges = entity.routing.is_none() && count(PadKind::Sink) > 1;
    ensure(!merges || entity.canvas.is_some(), "several sinks need routing or a canvas")
}

fn sizes(entity: &Entity) -> Result<(), String> {
    let sizes = &entity.sizes;
    for axis in 0..2 {
        let (min, max, step, default) =
            (sizes.min[axis], sizes.max[axis], sizes.step[axis], sizes.default[axis]);
        ensure(0 < min && min <= default && default <= max, "sizes must have 0 < min <= default <= max")?;
        ensure(max <= MAX_SIZE, &format!("sizes end at {MAX_SIZE}"))?;
        let on_grid = |size: u32| size.checked_rem(step) == Some(0);
        ensure(
            [min, max, default].into_iter().all(on_grid),
            "min, max and default must be multiples of step",
        )?;
        ensure(entity.border < min.div_ceil(2), "the border leaves nothing of the smallest size")?;
        let fits = |canvas: u32| on_grid(canvas) && (max..=MAX_SIZE).contains(&canvas);
        ensure(
            entity.canvas.is_none_or(|canvas| fits(canvas[axis])),
            "the canvas must be a multiple of step and hold the largest size",
        )?;
    }
    Ok(())
}

fn pad(entity: &Entity, pad: &Pad) -> Result<(), String> {
    ensure((1..=MAX_STREAM + 1).contains(&pad.streams), "a pad has 1 to 64 streams")?;
    ensure(pad.streams == 1 || entity.routing.is_some(), "several streams need routing")?;
    ensure(!pad.compose || pad.kind == PadKind::Sink, "only an external sink can compose")?;
    ensure(entity.border == 0 || !(pad.crop || pad.compose), "a border excludes crop and compose")?;
    match pad.kind {
        PadKind::Source => return Ok(()),
        PadKind::Sink => return ensure(pad.codes.is_empty(), "a sink takes the entity's codes"),
        PadKind::Image => ensure(
            entity.sensor.is_some() && pad.codes.is_empty(),
            "an image pad needs a sensor and takes its codes",
        )?,
        PadKind::Embedded => {
            ensure(pad.codes.len() == 1 && !pad.crop, "an embedded pad has one code and no crop")?
        }
    }
    ensure(pad.streams == 1 && !pad.must_connect, "an internal pad has one stream and no link")?;
    ensure(entity.routing.as_ref().is_some_and(|routing| routing.fixed), "internal pads need fixed routing")
}

fn sensor(entity: &Entity, sensor: &Sensor) -> Result<(), String> {
    let bounds = sensor.bounds.rect();
    ensure(sensor.native.iter().all(|&size| size <= MAX_SIZE), &format!("sizes end at {MAX_SIZE}"))?;
    ensure(contains(full(sensor.native), bounds), "the bounds must lie inside the native size")?;
    ensure(!sensor.rates.contains(&0), "a rate cannot be 0")?;
    ensure(entity.canvas.is_none() && entity.border == 0, "a sensor has no canvas or border")?;
    for mode in &sensor.modes {
        let crop = mode.crop.rect();
        ensure(contains(bounds, crop), "a mode's crop must lie inside the bounds")?;
        let fits = !mode.size.contains(&0) && contains(full(size_of_rect(crop)), full(mode.size));
        ensure(fits, "a mode's size must lie between 1x1 and the size of its crop")?;
    }
    let crops: Vec<_> = entity.pads.iter().filter(|pad| pad.crop).map(|pad| pad.kind).collect();
    if !sensor.modes.is_empty() {
        return ensure(crops.is_empty() && entity.routing.is_none(), "modes exclude crop and routing");
    }
    let first = if entity.routing.is_some() { PadKind::Image } else { PadKind::Source };
    ensure(crops == [first], "without modes, a sensor has crop on its image pad, or else on its source")?;
    ensure(entity.sizes.max == size_of_rect(bounds), "without modes, sizes.max is the size of the bounds")
}

fn routes(entity: &Entity, routing: &Routing) -> Result<(), Problem> {
    let mut table = Vec::new();
    for text in &routing.routes {
        let route = text.get_ref().0;
        table.push(route);
        at(text, ensure(table.len() <= MAX_ROUTES, &format!("more than {MAX_ROUTES} routes")))?;
        at(
            text,
            check_table(entity, routing, &table).map_err(|refusal| format!("route {route}: {}", refusal.why)),
        )?;
        let allowed = route.flags & route_flag::IMMUTABLE == 0
            || routing.fixed && route.flags & route_flag::ACTIVE != 0;
        at(text, ensure(allowed, "an immutable route must be active, in fixed routing"))?;
    }
    Ok(())
}
