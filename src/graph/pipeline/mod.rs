//! Pipelines from a source to a capture node: finding them, setting them up, and breaking them on purpose.

mod buffers;
mod extent;
pub mod hints;
mod negotiate;
mod plan;
mod provoke;
mod rig;
mod room;
mod routes;
mod search;

use std::collections::BTreeMap;

pub use negotiate::Choice;
pub use plan::plan;
pub use provoke::{Break, Side};
pub use rig::{Aspect, Ends, Rig, StartError};

use super::{Device, End};
use crate::device::At;
use crate::uapi::subdev::Route;

/// One stream on one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    pub link: usize,
    pub stream: u32,
}

impl Hop {
    /// The entity and the stream at one end.
    pub fn end(self, device: &Device, side: Side) -> (usize, At) {
        let link = &device.links[self.link];
        let End { entity, pad } = if side == Side::Source { link.source } else { link.sink };
        (entity, At { pad, stream: self.stream })
    }

    pub fn describe(self, device: &Device) -> String {
        let link = device.describe_link(&device.links[self.link]);
        match self.stream {
            0 => format!("link {link}"),
            stream => format!("stream {stream} of link {link}"),
        }
    }
}

/// A path has its links broken, and starts of its own made for its sub-devices, only this far from either end. Each
/// of those sets up the whole path, so doing them all would take time in the square of its length.
const END_LINKS: usize = 8;

/// Routing tables, by entity.
pub type Tables = BTreeMap<usize, Vec<Route>>;

/// What it takes for one stream to reach one capture node.
#[derive(Clone, Debug, Default)]
pub struct Pipeline {
    /// Tells it from the others that end at its node, in the characters of a case id.
    pub name: String,
    /// The entity of the capture node.
    pub node: usize,
    /// The way of the stream, from its source to the node.
    pub path: Vec<Hop>,
    /// False if the node only takes statistics about the stream. Such a node starts by itself, and leaves
    /// the pipeline to the node that captures the stream.
    pub captures_stream: bool,
    /// Why it cannot be set up, if that is known without trying.
    pub obstacle: Option<String>,
    /// The links that are to be off, and then those to be on.
    switches: Vec<(usize, bool)>,
    /// The table of each of `entities` that has routing.
    tables: Tables,
    /// Every entity that STREAMON reaches, each after those that feed it.
    entities: Vec<usize>,
    /// Everything that STREAMON validates: the path, and the branches that cannot be switched off.
    hops: Vec<Hop>,
    /// For each entity, those of `hops` that end there and those that start there.
    inputs: BTreeMap<usize, Vec<Hop>>,
    outputs: BTreeMap<usize, Vec<Hop>>,
}

impl Pipeline {
    /// The entities on the path, from the source to the one before the node.
    pub fn stages<'a>(&'a self, device: &'a Device) -> impl Iterator<Item = usize> + 'a {
        self.path.iter().map(|hop| device.links[hop.link].source.entity)
    }

    /// The hops of the path that lie near one of its ends. On any real board, those are all.
    pub fn outer_hops(&self) -> impl Iterator<Item = Hop> {
        let (first, rest) = self.path.split_at(self.path.len().min(END_LINKS));
        first.iter().chain(&rest[rest.len().saturating_sub(END_LINKS)..]).copied()
    }

    /// The links that have to be on or off.
    pub fn switched_links(&self) -> Vec<usize> {
        self.switches.iter().map(|&(link, _)| link).collect()
    }

    pub fn inputs(&self, entity: usize) -> &[Hop] {
        self.inputs.get(&entity).map_or(&[], Vec::as_slice)
    }

    pub fn outputs(&self, entity: usize) -> &[Hop] {
        self.outputs.get(&entity).map_or(&[], Vec::as_slice)
    }

    pub fn has_routing(&self, entity: usize) -> bool {
        self.tables.contains_key(&entity)
    }
}
