//! Leaves out the dumps that only quote another.

use super::dumps::Dump;
use crate::explain::topology::{End, Entity, Kind, Link, Topology};

pub fn drop(dumps: Vec<Dump>) -> Vec<Dump> {
    let mut kept: Vec<Dump> = Vec::new();
    for dump in dumps {
        if !kept.iter().any(|other| repeats(&dump.topology, &other.topology)) {
            kept.retain(|other| !repeats(&other.topology, &dump.topology));
            kept.push(dump);
        }
    }
    kept
}

/// Whether `part` shows nothing that `whole` does not.
fn repeats(part: &Topology, whole: &Topology) -> bool {
    let is_other_node = part.node.is_some() && whole.node.is_some() && part.node != whole.node;
    let fits = |ours: &String, theirs: &String| ours.is_empty() || ours == theirs;
    let has_entity = |entity: &Entity| {
        entity.kind == Kind::Missing || whole.entities.iter().any(|other| is_part_of(entity, other))
    };
    let has_link = |link: &Link| {
        let is_same = |ours: End, theirs: End| {
            ours.pad == theirs.pad && part.entity(ours).name == whole.entity(theirs).name
        };
        whole.links.iter().any(|other| {
            link.is_enabled == other.is_enabled
                && is_same(link.source, other.source)
                && is_same(link.sink, other.sink)
        })
    };
    !is_other_node
        && fits(&part.driver, &whole.driver)
        && fits(&part.bus_info, &whole.bus_info)
        && part.entities.iter().all(has_entity)
        && part.links.iter().all(has_link)
}

fn is_part_of(part: &Entity, whole: &Entity) -> bool {
    (part.id, &part.name) == (whole.id, &whole.name)
        && (part.node.is_none() || part.node == whole.node)
        && (part.routes.is_none() || part.routes == whole.routes)
        && (whole.is_whole || !part.is_whole)
        && part.is_loose == whole.is_loose
        && part.pads.iter().all(|(index, pad)| {
            let Some(other) = whole.pads.get(index) else { return false };
            pad.formats.iter().all(|(stream, format)| {
                other.formats.get(stream).is_some_and(|theirs| {
                    (&format.code, format.size) == (&theirs.code, theirs.size)
                        && (format.field.is_none() || format.field == theirs.field)
                })
            })
        })
}
