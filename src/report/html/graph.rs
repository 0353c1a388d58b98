//! The pipeline as SVG: entities in columns, with frames flowing from left to right.

use std::collections::BTreeMap;

use super::{Mark, escape};
use crate::report::model::{Device, Entity, Link};
use crate::text::plain;

/// Sizes in pixels. `CHARACTER` is the advance of the graph's monospace font, rounded up.
const CHARACTER: f32 = 7.3;
const PAD_PITCH: f32 = 16.0;
const PAD_LABEL: f32 = 24.0;
const COLUMN_GAP: f32 = 56.0;
const ROW_GAP: f32 = 14.0;

/// A place in a column: an entity, or a lane that keeps a long link clear of the entities that it passes.
#[derive(Clone, Default)]
struct Slot {
    column: usize,
    /// The slots in the column before that lead here.
    feeders: Vec<usize>,
    x: f32,
    y: f32,
    width: f32,
    height: f32,
}

pub fn render(device: &Device, marks: &BTreeMap<&str, Mark>) -> String {
    let index = |key: &String| device.entities.iter().position(|entity| entity.key == *key);
    let links: Vec<(&Link, usize, usize)> = device
        .links
        .iter()
        .filter_map(|link| Some((link, index(&link.source)?, index(&link.sink)?)))
        .collect();
    let columns = columns(device.entities.len(), &links);
    let slot = |(entity, column)| entity_slot(entity, marks, column);
    let mut slots: Vec<Slot> = device.entities.iter().zip(columns).map(slot).collect();
    let ways: Vec<Vec<usize>> =
        links.iter().map(|&(_, source, sink)| add_lanes(&mut slots, source, sink)).collect();
    let (width, height) = place(&mut slots);
    let mut out = format!(
        "<svg class=graph role=img aria-label=Pipeline width={width:.0} height={height:.0} \
         viewBox=\"-4 -4 {width:.0} {height:.0}\">\n"
    );
    for (&(link, source, sink), lanes) in links.iter().zip(&ways) {
        let start = pad_position(&device.entities[source], &slots[source], link.source_pad as usize);
        let end = pad_position(&device.entities[sink], &slots[sink], link.sink_pad as usize);
        let class = if link.enabled { "link" } else { "link off" };
        out += &format!(
            "<path class=\"{class}\" d=\"{}\"/>\n",
            path(start, lanes.iter().map(|&at| &slots[at]), end)
        );
    }
    out.extend(
        device.entities.iter().zip(&slots).map(|(entity, slot)| node(entity, slot, marks.get(&*entity.key))),
    );
    out + "</svg>"
}

/// Each entity stands to the right of all that feed it. A link that would close a loop does not count.
fn columns(entities: usize, links: &[(&Link, usize, usize)]) -> Vec<usize> {
    let mut columns: Vec<Option<usize>> = vec![None; entities];
    let feeders = |entity| links.iter().filter(move |link| link.2 == entity).map(|link| link.1);
    loop {
        let waiting = |&entity: &usize| feeders(entity).filter(|&feeder| columns[feeder].is_none()).count();
        let Some(next) = (0..entities).filter(|&entity| columns[entity].is_none()).min_by_key(waiting) else {
            break;
        };
        columns[next] =
            Some(feeders(next).filter_map(|feeder| columns[feeder]).max().map_or(0, |last| last + 1));
    }
    let columns: Vec<usize> = columns.into_iter().flatten().collect();
    // An input that joins late, such as a parameter node, stands just before where it joins.
    let first_sink = |entity| links.iter().filter(|link| link.1 == entity).map(|link| columns[link.2]).min();
    let shifted =
        |entity| first_sink(entity).filter(|_| columns[entity] == 0).map(|sink| sink.saturating_sub(1));
    (0..entities).map(|entity| shifted(entity).unwrap_or(columns[entity])).collect()
}

fn is_sink(pad: &str) -> bool {
    pad.contains("SINK")
}

fn entity_slot(entity: &Entity, marks: &BTreeMap<&str, Mark>, column: usize) -> Slot {
    let sinks = entity.pads.iter().filter(|pad| is_sink(pad)).count();
    let rows = sinks.max(entity.pads.len() - sinks).max(2);
    let letters = plain(&entity.name).chars().count().max(caption(entity, marks.get(&*entity.key)).len());
    let width = letters as f32 * CHARACTER + 2.0 * PAD_LABEL;
    Slot { column, width, height: (rows + 1) as f32 * PAD_PITCH, ..Slot::default() }
}

fn caption<'a>(entity: &'a Entity, mark: Option<&'a Mark>) -> &'a str {
    mark.map(|mark| &*mark.text).or(entity.node.as_deref()).unwrap_or_default()
}

fn add_lanes(slots: &mut Vec<Slot>, source: usize, sink: usize) -> Vec<usize> {
    let mut lanes = Vec::new();
    let mut previous = source;
    for column in slots[source].column + 1..slots[sink].column {
        slots.push(Slot { column, feeders: vec![previous], ..Slot::default() });
        previous = slots.len() - 1;
        lanes.push(previous);
    }
    slots[sink].feeders.push(previous);
    lanes
}

/// Puts each slot as near as it can be to level with its feeders. Gives the size of the whole.
fn place(slots: &mut [Slot]) -> (f32, f32) {
    let (mut x, mut bottom) = (0.0, 0.0_f32);
    for column in 0..=slots.iter().map(|slot| slot.column).max().unwrap_or(0) {
        let level = |slot: &Slot| {
            let centres = slot.feeders.iter().map(|&feeder| slots[feeder].y + slots[feeder].height / 2.0);
            (!slot.feeders.is_empty()).then(|| centres.sum::<f32>() / slot.feeders.len() as f32)
        };
        let members = (0..slots.len()).filter(|&at| slots[at].column == column);
        let mut members: Vec<(usize, Option<f32>)> = members.map(|at| (at, level(&slots[at]))).collect();
        members.sort_by(|a, b| a.1.unwrap_or(f32::MAX).total_cmp(&b.1.unwrap_or(f32::MAX)));
        let width = members.iter().map(|&(at, _)| slots[at].width).fold(0.0, f32::max);
        let mut free = 0.0_f32;
        for (at, level) in members {
            let slot = &mut slots[at];
            (slot.x, slot.y, slot.width) = (x, free.max(level.unwrap_or(0.0) - slot.height / 2.0), width);
            free = slot.y + slot.height + ROW_GAP;
        }
        (x, bottom) = (x + width + COLUMN_GAP, bottom.max(free));
    }
    (x - COLUMN_GAP + 8.0, bottom + 8.0)
}

/// Sinks are spread down the left edge, sources down the right.
fn pad_position(entity: &Entity, slot: &Slot, pad: usize) -> (f32, f32) {
    let sink = entity.pads.get(pad).is_some_and(|pad| is_sink(pad));
    let on_side =
        |pads: usize| entity.pads.iter().take(pads).filter(|other| is_sink(other) == sink).count() as f32;
    let y = slot.y + slot.height * (on_side(pad) + 1.0) / (on_side(usize::MAX) + 1.0);
    (if sink { slot.x } else { slot.x + slot.width }, y)
}

fn path<'a>(start: (f32, f32), lanes: impl Iterator<Item = &'a Slot>, end: (f32, f32)) -> String {
    let bend = COLUMN_GAP / 2.0;
    let mut out = format!("M{:.0} {:.0}", start.0, start.1);
    let mut from = start;
    for (x, y, width) in lanes.map(|lane| (lane.x, lane.y, lane.width)).chain([(end.0, end.1, 0.0)]) {
        out +=
            &format!(" C{:.0} {:.0} {:.0} {y:.0} {x:.0} {y:.0} h{width:.0}", from.0 + bend, from.1, x - bend);
        from = (x + width, y);
    }
    out
}

fn node(entity: &Entity, slot: &Slot, mark: Option<&Mark>) -> String {
    let Slot { x, y, width, height, .. } = *slot;
    let (centre, middle) = (x + width / 2.0, y + height / 2.0);
    let facts = [&entity.function].into_iter().chain(&entity.driver).chain(&entity.node);
    let mut out = format!(
        "<g class=\"entity {}\"><title>{}</title>\
         <rect x={x:.0} y={y:.0} width={width:.0} height={height:.0} rx={} />\
         <text class=name x={centre:.0} y={:.0}>{}</text><text x={centre:.0} y={:.0}>{}</text>",
        mark.map_or("idle", |mark| mark.tone),
        facts.map(|fact| escape(fact)).collect::<Vec<_>>().join(", "),
        if entity.is_subdev { 8 } else { 0 },
        middle - 4.0,
        escape(&entity.name),
        middle + 12.0,
        escape(caption(entity, mark)),
    );
    for (index, pad) in entity.pads.iter().enumerate() {
        let (x, y) = pad_position(entity, slot, index);
        let inward = if is_sink(pad) { x + PAD_LABEL / 2.0 } else { x - PAD_LABEL / 2.0 };
        out += &format!(
            "<circle cx={x:.0} cy={y:.0} r=3 /><text class=pad x={inward:.0} y={:.0}>{index}</text>",
            y + 3.0
        );
    }
    out += "</g>\n";
    mark.map_or(out.clone(), |mark| mark.link(&out))
}
