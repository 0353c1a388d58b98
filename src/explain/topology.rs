//! A media device as far as it is known, from a paste or from the device itself.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

pub use crate::media_ctl::{Format, Route, Size};
use crate::text::plain;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topology {
    pub driver: String,
    pub bus_info: String,
    pub node: Option<String>,
    pub entities: Vec<Entity>,
    pub links: Vec<Link>,
    /// Whether the paste marks a cut, as with `...`.
    pub has_cut: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entity {
    pub id: Option<u32>,
    pub name: String,
    pub kind: Kind,
    pub node: Option<String>,
    pub pads: BTreeMap<u32, Pad>,
    /// The active routes, if the entity is known to route streams and all its routes are known.
    pub routes: Option<Vec<Route>>,
    /// Whether all its pads, links and routes are known.
    pub is_whole: bool,
    /// The format of a video node. No paste has it.
    pub buffers: Option<Buffers>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// A link names the entity, and nothing else is known of it.
    #[default]
    Missing,
    Subdev,
    Video,
    /// A connector, or a node of another subsystem.
    Other,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pad {
    pub is_sink: bool,
    pub is_internal: bool,
    pub must_connect: bool,
    /// By stream.
    pub formats: BTreeMap<u32, Format>,
    /// The codes that the pad enumerates. Empty if they are not known.
    pub codes: Vec<String>,
}

/// What a video node is set to capture or to send.
#[derive(Clone, Debug, PartialEq)]
pub struct Buffers {
    pub pixel_format: String,
    pub size: Size,
    /// The pixel formats that go with each bus code. A code is absent if that is not known.
    pub carriers: BTreeMap<String, Vec<String>>,
    /// Whether the node has `V4L2_CAP_IO_MC`. One that lacks it may scale, or set up the pipeline itself.
    pub follows_pad: bool,
}

/// A pad, by the index of its entity and its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    pub entity: usize,
    pub pad: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub source: End,
    pub sink: End,
    pub is_enabled: bool,
}

impl Topology {
    pub fn entity(&self, end: End) -> &Entity {
        &self.entities[end.entity]
    }

    pub fn pad(&self, end: End) -> Option<&Pad> {
        self.entity(end).pads.get(&end.pad)
    }

    pub fn format(&self, end: End, stream: u32) -> Option<&Format> {
        self.pad(end)?.formats.get(&stream)
    }

    pub fn enabled_links(&self) -> impl Iterator<Item = Link> {
        self.links.iter().copied().filter(|link| link.is_enabled)
    }

    /// The streams on a pad, if they are known. An entity without routes has stream 0 alone.
    pub fn streams(&self, end: End) -> Option<Vec<u32>> {
        let entity = self.entity(end);
        let Some(routes) = &entity.routes else { return entity.is_whole.then(|| vec![0]) };
        let ends = routes.iter().flat_map(|r| [(r.sink_pad, r.sink_stream), (r.source_pad, r.source_stream)]);
        let mut streams: Vec<u32> =
            ends.filter(|&(pad, _)| pad == end.pad).map(|(_, stream)| stream).collect();
        streams.sort_unstable();
        streams.dedup();
        Some(streams)
    }

    /// `"name":pad`, safe to print.
    pub fn pad_name(&self, end: End) -> String {
        format!("{}:{}", self.entity(end), end.pad)
    }

    pub fn link_name(&self, link: Link) -> String {
        format!("{} -> {}", self.pad_name(link.source), self.pad_name(link.sink))
    }
}

impl Entity {
    /// Whether frames start here, as they do in a sensor.
    pub fn is_origin(&self) -> bool {
        self.kind != Kind::Video && self.pads.values().all(|pad| !pad.is_sink || pad.is_internal)
    }

    /// The pads that the kernel puts in every pipeline that has `pad`.
    pub fn joined(&self, pad: u32) -> Vec<u32> {
        let Some(routes) = &self.routes else {
            let is_sink = self.pads.get(&pad).map(|pad| pad.is_sink);
            return self
                .pads
                .iter()
                .filter(|(_, other)| Some(other.is_sink) != is_sink)
                .map(|(&at, _)| at)
                .collect();
        };
        let pairs = routes.iter().flat_map(|r| [(r.sink_pad, r.source_pad), (r.source_pad, r.sink_pad)]);
        pairs.filter(|&(own, _)| own == pad).map(|(_, other)| other).collect()
    }
}

impl Display for Entity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "\"{}\"", plain(&self.name))
    }
}

impl Format {
    /// Where `sink` differs from this source format, by the kernel's default check: what, and both values.
    pub fn differences(&self, sink: &Self) -> Vec<(&'static str, String, String)> {
        let mut found = Vec::new();
        if self.code != sink.code {
            found.push(("code", self.code_name().to_owned(), sink.code_name().to_owned()));
        }
        if self.size != sink.size {
            found.push(("size", self.size.to_string(), sink.size.to_string()));
        }
        if let (Some(ours), Some(theirs)) = (self.field, sink.field)
            && ours != theirs
            && theirs != "none"
        {
            found.push(("field", ours.to_owned(), theirs.to_owned()));
        }
        found
    }
}

impl Buffers {
    /// Where the node differs from the pad at the other end of its link: what, the pad's value, the node's.
    pub fn differences(&self, bus: &Format) -> Vec<(&'static str, String, String)> {
        let mut found = Vec::new();
        if self.carriers.get(bus.code_name()).is_some_and(|formats| !formats.contains(&self.pixel_format)) {
            found.push(("code", bus.code_name().to_owned(), format!("pixel format {}", self.pixel_format)));
        }
        if self.size != bus.size {
            found.push(("size", bus.size.to_string(), self.size.to_string()));
        }
        found
    }
}
