//! Works out what STREAMON reaches besides a path. The kernel validates every branch that is linked to it.

use std::collections::BTreeSet;

use super::search::Search;
use super::{Hop, Pipeline, Tables};
use crate::graph::{Device, End};
use crate::uapi::media::pad_flag;

struct Extent<'a> {
    device: &'a Device,
    tables: &'a Tables,
    /// The links that are to be on.
    on: BTreeSet<usize>,
}

/// Fills in the rest of a pipeline that has its node. `links` are to be on, and all others off if they can be.
pub fn complete(pipeline: &mut Pipeline, search: &Search, links: BTreeSet<usize>, tables: &Tables) {
    let device = search.device;
    let fixed =
        (0..device.links.len()).filter(|&i| device.links[i].is_immutable() && device.links[i].is_enabled());
    let mut extent = Extent { device, tables, on: fixed.chain(links).collect() };
    let pads = loop {
        let pads = extent.pads(pipeline.node);
        match pads.iter().find_map(|&pad| extent.needed_link(search, pad)) {
            Some(link) => extent.on.insert(link),
            None => break pads,
        };
    };
    let reached: BTreeSet<usize> = pads.iter().map(|pad| pad.entity).collect();
    let mut visited = BTreeSet::new();
    for &entity in &reached {
        extent.visit(entity, &pads, &mut visited, pipeline);
    }
    for &hop in &pipeline.hops {
        let link = &device.links[hop.link];
        pipeline.inputs.entry(link.sink.entity).or_default().push(hop);
        pipeline.outputs.entry(link.source.entity).or_default().push(hop);
    }

    let nearby: BTreeSet<usize> = reached.iter().flat_map(|&e| device.entities[e].links.clone()).collect();
    pipeline.switches = nearby.into_iter().map(|link| (link, extent.on.contains(&link))).collect();
    pipeline.switches.sort_by_key(|&(_, on)| on);
    pipeline.tables =
        reached.iter().filter_map(|entity| Some((*entity, tables.get(entity)?.clone()))).collect();
}

enum Visit {
    Enter(usize),
    /// A link, whose source has been visited.
    Cross(usize),
    Leave(usize),
}

impl Extent<'_> {
    fn links_at(&self, pad: End) -> impl Iterator<Item = usize> {
        let links = self.device.links_of(pad.entity);
        links.filter(move |(_, link)| link.source == pad || link.sink == pad).map(|(index, _)| index)
    }

    /// Every pad that links and routes lead to from the node, downstream as well as upstream.
    fn pads(&self, node: usize) -> BTreeSet<End> {
        let mut open: Vec<End> =
            (0..self.device.entities[node].pad_count()).map(|pad| End { entity: node, pad }).collect();
        let mut pads = BTreeSet::new();
        while let Some(end) = open.pop() {
            if pads.insert(end) {
                let links = self.links_at(end).filter(|link| self.on.contains(link));
                open.extend(
                    links.flat_map(|link| [self.device.links[link].source, self.device.links[link].sink]),
                );
                open.extend(self.joined(end).into_iter().map(|pad| End { pad, ..end }));
            }
        }
        pads
    }

    /// The pads at the other side of an entity that depend on this one.
    fn joined(&self, End { entity, pad }: End) -> Vec<u32> {
        let owner = &self.device.entities[entity];
        match self.tables.get(&entity) {
            Some(table) => {
                let pairs = table.iter().filter(|r| r.is_active()).map(|r| [r.sink_pad, r.source_pad]);
                pairs.filter(|pads| pads.contains(&pad)).flatten().collect()
            }
            None => {
                (0..owner.pad_count()).filter(|&other| owner.is_sink(other) != owner.is_sink(pad)).collect()
            }
        }
    }

    /// A link for a pad that must have one and has none yet.
    fn needed_link(&self, search: &Search, end: End) -> Option<usize> {
        let must = self.device.entities[end.entity].pads[end.pad as usize] & pad_flag::MUST_CONNECT != 0;
        let is_taken = |pad| self.links_at(pad).any(|link| self.on.contains(&link));
        if !must || is_taken(end) {
            return None;
        }
        let free = |&link: &usize| search.usable[link] && !is_taken(self.device.links[link].sink);
        self.links_at(end).filter(free).min_by_key(|&link| search.key(link))
    }

    /// Lists `entity` and the streams that arrive at it, after whatever feeds it.
    fn visit(
        &self,
        entity: usize,
        pads: &BTreeSet<End>,
        visited: &mut BTreeSet<usize>,
        pipeline: &mut Pipeline,
    ) {
        let mut open = vec![Visit::Enter(entity)];
        while let Some(visit) = open.pop() {
            match visit {
                Visit::Enter(entity) if visited.insert(entity) => {
                    open.push(Visit::Leave(entity));
                    for &index in self.device.entities[entity].links.iter().rev() {
                        let link = &self.device.links[index];
                        if link.sink.entity == entity && self.on.contains(&index) && pads.contains(&link.sink)
                        {
                            open.extend([Visit::Cross(index), Visit::Enter(link.source.entity)]);
                        }
                    }
                }
                Visit::Enter(_) => {}
                Visit::Cross(link) => {
                    let sink = self.device.links[link].sink;
                    let streams: BTreeSet<u32> = self.tables.get(&sink.entity).map_or([0].into(), |table| {
                        let taken =
                            table.iter().filter(|route| route.is_active() && route.sink_pad == sink.pad);
                        taken.map(|route| route.sink_stream).collect()
                    });
                    pipeline.hops.extend(streams.into_iter().map(|stream| Hop { link, stream }));
                }
                Visit::Leave(entity) => pipeline.entities.push(entity),
            }
        }
    }
}
