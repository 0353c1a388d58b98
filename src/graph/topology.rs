//! A media device as a graph of entities.

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::device::seam::{Node, NodeKind};
use crate::device::{CallError, Handle, RawTopology};
use crate::uapi::media::{interface, link_flag, pad_flag};
use crate::uapi::text;

/// Reading the whole topology costs no more than asking about one link in this many.
const FEW_LINKS: usize = 8;

/// A media device, or a sub-device node that has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Its name in case ids.
    pub key: String,
    pub node: Option<Node>,
    pub driver: String,
    pub model: String,
    pub bus_info: String,
    /// Whether its topology claims too many objects to be read. It then has no entities.
    pub is_absurd: bool,
    pub entities: Vec<Entity>,
    /// The data links, with their flags as they were found.
    pub links: Vec<Link>,
    /// Pairs of entity indexes: a sensor, and a lens or flash that serves it.
    pub ancillary: Vec<(usize, usize)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entity {
    /// The kernel's id, which changes with the probe order.
    pub id: u32,
    /// Its name in case ids.
    pub key: String,
    pub name: String,
    pub function: u32,
    /// The flags of each pad. Without a media device the directions are unknown, and the flags are 0.
    pub pads: Vec<u32>,
    /// The type of its interface, if the topology gives it one.
    pub interface: Option<u32>,
    /// `None` if it has no interface, or the node is missing from `/dev`.
    pub node: Option<Node>,
    /// The indexes of the data links that start or end here.
    pub links: Vec<usize>,
}

/// A pad of an entity, by the entity's index in [`Device::entities`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct End {
    pub entity: usize,
    pub pad: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub source: End,
    pub sink: End,
    pub flags: u32,
}

impl Link {
    pub fn is_enabled(&self) -> bool {
        self.flags & link_flag::ENABLED != 0
    }

    pub fn is_immutable(&self) -> bool {
        self.flags & link_flag::IMMUTABLE != 0
    }
}

impl Entity {
    /// The path of its node, if it is a sub-device with one.
    pub fn subdev_path(&self) -> Option<&Path> {
        self.node.as_ref().filter(|node| node.kind == NodeKind::Subdev).map(|node| node.path.as_path())
    }

    /// The path of its node, if it is a video device with one.
    pub fn video_path(&self) -> Option<&Path> {
        self.node.as_ref().filter(|node| node.kind == NodeKind::Video).map(|node| node.path.as_path())
    }

    pub fn is_subdev(&self) -> bool {
        self.interface == Some(interface::V4L_SUBDEV)
    }

    pub fn pad_count(&self) -> u32 {
        self.pads.len() as u32
    }

    fn pad_has(&self, pad: u32, flag: u32) -> bool {
        self.pads.get(pad as usize).is_some_and(|flags| flags & flag != 0)
    }

    pub fn is_sink(&self, pad: u32) -> bool {
        self.pad_has(pad, pad_flag::SINK)
    }

    pub fn is_source(&self, pad: u32) -> bool {
        self.pad_has(pad, pad_flag::SOURCE)
    }

    /// Whether the pad is known to be a sink or a source, which takes a media device.
    pub fn has_direction(&self, pad: u32) -> bool {
        self.is_sink(pad) || self.is_source(pad)
    }

    pub fn is_internal(&self, pad: u32) -> bool {
        self.pad_has(pad, pad_flag::INTERNAL)
    }
}

impl Device {
    /// Fills in entities and links. Objects that refer to nothing are left for the `topology` suite to report.
    pub fn with_topology(mut self, raw: &RawTopology, nodes: &HashMap<(u32, u32), &Node>) -> Self {
        let index_of: HashMap<u32, usize> = raw.entities.iter().enumerate().map(|(i, e)| (e.id, i)).collect();
        self.entities = raw
            .entities
            .iter()
            .map(|raw| Entity {
                id: raw.id,
                name: text(&raw.name),
                function: raw.function,
                ..Entity::default()
            })
            .collect();

        let mut pads: Vec<_> = raw.pads.iter().collect();
        pads.sort_by_key(|pad| pad.index);
        let mut ends = HashMap::new();
        for pad in pads {
            if let Some(&entity) = index_of.get(&pad.entity_id) {
                ends.insert(pad.id, End { entity, pad: self.entities[entity].pad_count() });
                self.entities[entity].pads.push(pad.flags);
            }
        }

        let interfaces: HashMap<u32, _> = raw.interfaces.iter().map(|raw| (raw.id, raw)).collect();
        for link in &raw.links {
            let (from, to) = (&link.source_id, &link.sink_id);
            match link.flags & link_flag::LINK_TYPE {
                link_flag::DATA_LINK => {
                    if let (Some(&source), Some(&sink)) = (ends.get(from), ends.get(to)) {
                        self.entities[source.entity].links.push(self.links.len());
                        self.entities[sink.entity].links.push(self.links.len());
                        self.links.push(Link { source, sink, flags: link.flags });
                    }
                }
                link_flag::INTERFACE_LINK => {
                    if let (Some(raw), Some(&entity)) = (interfaces.get(from), index_of.get(to)) {
                        // A tuner's sub-device is linked to the video node as well as to its own.
                        if !self.entities[entity].is_subdev() {
                            self.entities[entity].interface = Some(raw.intf_type);
                            self.entities[entity].node = nodes.get(&(raw.major, raw.minor)).copied().cloned();
                        }
                    }
                }
                _ => self.ancillary.extend(index_of.get(from).copied().zip(index_of.get(to).copied())),
            }
        }
        self
    }

    pub fn media_path(&self) -> Option<&Path> {
        self.node.as_ref().map(|node| node.path.as_path())
    }

    /// Whether this is the lab's stand-in for a receiver, whose nodes serve the rig's calls.
    pub fn is_lab_bridge(&self) -> bool {
        self.driver == "rig" && self.model == "rig"
    }

    /// The data links that start or end at `entity`, with their indexes.
    pub fn links_of(&self, entity: usize) -> impl Iterator<Item = (usize, &Link)> {
        self.entities[entity].links.iter().map(|&index| (index, &self.links[index]))
    }

    /// The flags that each of [`Self::links`] has now.
    pub fn link_flags(&self, media: &Handle) -> Result<Vec<u32>, CallError> {
        if self.links.is_empty() {
            return Ok(Vec::new());
        }
        let now = Self::default().with_topology(&media.topology()?, &HashMap::new());
        let ends = |device: &Self, link: &Link| {
            [link.source, link.sink].map(|e| (device.entities[e.entity].id, e.pad))
        };
        let flags: HashMap<_, u32> = now.links.iter().map(|link| (ends(&now, link), link.flags)).collect();
        Ok(self.links.iter().map(|link| flags.get(&ends(self, link)).copied().unwrap_or(0)).collect())
    }

    /// Whether each of `links` is on now, at a cost that does not grow with the rest of a large device.
    pub fn are_enabled(&self, media: &Handle, links: &[usize]) -> Result<Vec<bool>, CallError> {
        let is_on = |flags: u32| flags & link_flag::ENABLED != 0;
        if self.links.len() <= FEW_LINKS * links.len() {
            let flags = self.link_flags(media)?;
            return Ok(links.iter().map(|&link| is_on(flags[link])).collect());
        }
        let ask = |&link: &usize| {
            let Link { source, sink, .. } = self.links[link];
            let (owner, end) = (&self.entities[source.entity], |e: End| (self.entities[e.entity].id, e.pad));
            let listed = media.enumerate_links(owner.id, owner.pads.len(), owner.links.len())?;
            Ok(listed.flags(end(source), end(sink)).is_some_and(is_on))
        };
        links.iter().map(ask).collect()
    }

    /// Enables or disables a link.
    pub fn set_link(&self, media: &Handle, link: &Link, enabled: bool) -> Result<(), CallError> {
        let end = |end: End| (self.entities[end.entity].id, end.pad);
        let flags = link.flags & !link_flag::ENABLED | if enabled { link_flag::ENABLED } else { 0 };
        media.setup_link(end(link.source), end(link.sink), flags)
    }

    /// As [`Self::set_link`], for a case. The drivers at both ends may answer by changing their state, so both are
    /// put back afterwards.
    pub fn switch_link(&self, media: &Handle, link: &Link, enabled: bool) -> Result<(), CallError> {
        let nodes = [link.source, link.sink].map(|end| self.entities[end.entity].node.as_ref());
        nodes.into_iter().flatten().for_each(|node| media.session().touch(&node.path));
        self.set_link(media, link, enabled)
    }

    /// A link as `media-ctl` writes it.
    pub fn describe_link(&self, link: &Link) -> String {
        let end = |end: End| format!("\"{}\":{}", self.entities[end.entity].name, end.pad);
        format!("{} -> {}", end(link.source), end(link.sink))
    }
}
