//! Which pads the kernel validates together when a video node starts.

use std::collections::{BTreeMap, BTreeSet};

use super::topology::{End, Kind, Topology};

/// The pipelines of a device: the sets of pads that enabled links and routes join to a video node.
#[derive(Debug)]
pub struct Pipelines {
    /// For each pad in a pipeline, whether frames reach that pipeline, or may for all we know.
    fed: BTreeMap<End, bool>,
}

impl Pipelines {
    pub fn of(topology: &Topology) -> Self {
        let mut fed = BTreeMap::new();
        let ends = topology.enabled_links().flat_map(|link| [link.source, link.sink]);
        for start in ends.filter(|&end| topology.entity(end).kind == Kind::Video) {
            if !fed.contains_key(&start) {
                let pads = walk(topology, start);
                let is_fed =
                    pads.iter().map(|&end| topology.entity(end)).any(|e| e.is_origin() || !e.is_whole);
                fed.extend(pads.into_iter().map(|end| (end, is_fed)));
            }
        }
        Self { fed }
    }

    pub fn pads(&self) -> impl Iterator<Item = End> {
        self.fed.keys().copied()
    }

    pub fn is_fed(&self, end: End) -> bool {
        self.fed.get(&end) == Some(&true)
    }

    pub fn any_is_fed(&self) -> bool {
        self.fed.values().any(|&is_fed| is_fed)
    }
}

fn walk(topology: &Topology, start: End) -> BTreeSet<End> {
    let mut seen = BTreeSet::new();
    let mut pending = vec![start];
    while let Some(end) = pending.pop() {
        if !seen.insert(end) {
            continue;
        }
        let joined = topology.entity(end).joined(end.pad).into_iter().map(|pad| End { pad, ..end });
        let links = topology.enabled_links().filter(|link| link.source == end || link.sink == end);
        pending.extend(
            joined.chain(links.flat_map(|link| [link.source, link.sink])).filter(|end| !seen.contains(end)),
        );
    }
    seen
}

/// For each entity, the length of the longest way to it from where frames start. Loops are cut off.
pub fn depths(topology: &Topology) -> Vec<usize> {
    const DEEPEST: usize = 32;
    let mut depths = vec![0; topology.entities.len()];
    for _ in 0..DEEPEST {
        for link in topology.enabled_links() {
            depths[link.sink.entity] = depths[link.sink.entity].max(depths[link.source.entity] + 1);
        }
    }
    depths
}
