//! A media device as far as it is known, from a paste or from the device itself.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use crate::media_ctl::bus_code;
pub use crate::media_ctl::{Format, Route, Size};
use crate::text::plain;
use crate::uapi::bus_code::is_metadata;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topology {
    pub driver: String,
    pub bus_info: String,
    pub node: Option<String>,
    pub entities: Vec<Entity>,
    pub links: Vec<Link>,
    /// Whether the paste marks a cut, as with `...`.
    pub has_cut: bool,
    /// Whether this was read from the device, and not from what someone's `media-ctl` printed.
    pub is_live: bool,
    /// The video node that the paste tries to capture from, in vain.
    pub tried: Option<usize>,
    /// Whether the paste goes on to set links or formats.
    pub is_outdated: bool,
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
    /// Whether its driver calls it a sensor, a video decoder or a tuner.
    pub is_camera: bool,
    /// Whether its driver calls it a bridge or a multiplexer. `media-ctl -p` does not show that.
    pub is_bridge: bool,
    /// Whether it is known to have pads, and no link on any.
    pub is_loose: bool,
    /// The format of a video node.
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
    /// A command in a paste may give only one of these two.
    pub pixel_format: Option<String>,
    pub size: Option<Size>,
    /// The pixel formats that go with each bus code. A code is absent if that is not known.
    pub carriers: BTreeMap<String, Vec<String>>,
    pub follows_pad: Follows,
}

/// Whether a video node must have the format of its pad. Some scale, or set up the pipeline themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Follows {
    /// It has `V4L2_CAP_IO_MC`, or the kernel's log says so, or it holds raw frames, which no node scales.
    Surely,
    /// The paste shows that the pipeline was refused, so it does if nothing else explains that.
    Presumably,
    Unknown,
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
    pub is_immutable: bool,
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

    /// The format of the first stream on a pad.
    pub fn first_format(&self, end: End) -> Option<&Format> {
        self.pad(end)?.formats.values().next()
    }

    /// The video node's end of a link, and the other.
    pub fn node_and_pad(&self, link: Link) -> (End, End) {
        let captures = self.entity(link.sink).kind == Kind::Video;
        if captures { (link.sink, link.source) } else { (link.source, link.sink) }
    }

    /// Whether nothing shows that a part of the device is left out.
    pub fn is_whole(&self) -> bool {
        !self.has_cut && self.entities.iter().all(|entity| entity.is_whole)
    }

    /// A driver for USB sets up its own pipeline.
    pub fn is_usb(&self) -> bool {
        self.bus_info.starts_with("usb-")
    }

    /// False for a link that carries statistics, parameters or a sensor's embedded data.
    pub fn carries_images(&self, link: Link) -> bool {
        let is_named_so = |end: End| {
            let entity = self.entity(end);
            let name = entity.name.to_ascii_lowercase();
            let is_telling = |word: &str| {
                ["stat", "meta", "embedded", "param", "config"].iter().any(|start| word.starts_with(start))
            };
            matches!(entity.kind, Kind::Video | Kind::Missing)
                && name.split(|c: char| !c.is_ascii_alphabetic()).any(is_telling)
        };
        let is_data = |end: End| {
            let Some(pad) = self.pad(end).filter(|pad| !pad.formats.is_empty()) else { return false };
            // A device whose pads are all `FIXED` moves its images that way.
            let has_images = || {
                let mut formats = self.entity(end).pads.values().flat_map(|pad| pad.formats.values());
                formats.any(|format| format.code_name() != "FIXED")
            };
            pad.formats
                .values()
                .all(|format| format.is_metadata() || format.code_name() == "FIXED" && has_images())
        };
        ![link.source, link.sink].into_iter().any(|end| is_named_so(end) || is_data(end))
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

    /// Some drivers give a sub-device the type of a video node, or the reverse. Its node and its pads tell.
    pub fn correct_kind(&mut self) {
        let has = |is_sink: bool| self.pads.values().any(|pad| pad.is_sink == is_sink);
        match &self.node {
            Some(node) if node.starts_with("/dev/v4l-subdev") => self.kind = Kind::Subdev,
            Some(node) if node.starts_with("/dev/video") => self.kind = Kind::Video,
            None if self.kind == Kind::Video && has(true) && has(false) => self.kind = Kind::Subdev,
            _ => {}
        }
    }

    /// `"name" (/dev/video0)`
    pub fn with_node(&self) -> String {
        self.node.as_ref().map_or_else(|| self.to_string(), |node| format!("{self} ({node})"))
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

/// Whether `text` holds a bus and an address such as `10-001a`, as the name of a chip on I2C does.
pub fn has_i2c_address(text: &str) -> bool {
    let is_address = |(bus, address): (&str, &str)| {
        bus.parse::<u16>().is_ok()
            && address.len() == 4
            && address.starts_with("00")
            && address.bytes().all(|digit| digit.is_ascii_hexdigit())
    };
    text.split([' ', ':']).filter_map(|word| word.split_once('-')).any(is_address)
}

impl Format {
    pub fn is_empty(&self) -> bool {
        self.size.0 == 0 || self.size.1 == 0
    }

    /// The number of its code, which may be spelled as a name or as a number.
    pub fn code_number(&self) -> Option<u32> {
        let name = self.code.as_ref()?.to_ascii_lowercase();
        name.strip_prefix("0x").map_or_else(|| bus_code(&name), |digits| u32::from_str_radix(digits, 16).ok())
    }

    /// `media-ctl` has no name for some codes of metadata, which then shows as a line of an unknown format.
    fn is_metadata(&self) -> bool {
        self.code_number().map_or(self.size.1 == 1, is_metadata)
    }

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
        if let Some(own) = &self.pixel_format
            && self.carriers.get(bus.code_name()).is_some_and(|formats| !formats.contains(own))
        {
            found.push(("code", bus.code_name().to_owned(), format!("pixel format {own}")));
        }
        if let Some(size) = self.size.filter(|&size| size != bus.size) {
            found.push(("size", bus.size.to_string(), size.to_string()));
        }
        found
    }
}

impl Display for Buffers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.pixel_format.iter().cloned().chain(self.size.map(|size| size.to_string()));
        write!(out, "{}", parts.collect::<Vec<_>>().join("/"))
    }
}
