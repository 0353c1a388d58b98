//! What calls may have changed, so that no more than that has to be put back.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use bytemuck::try_pod_read_unaligned;

use super::At;
use crate::uapi::ioctl::number;
use crate::uapi::media::{LinkDesc, link_flag};
use crate::uapi::subdev::{PadFormat, Selection};

/// A link's source and sink, each as entity id and pad index.
pub type LinkEnds = [(u32, u32); 2];

#[derive(Debug, Default)]
pub struct Touched {
    /// For each node, the streams that were set, or `None` if anything may have changed.
    nodes: BTreeMap<OsString, Option<Vec<At>>>,
    /// Whether each link that was set up is on now.
    links: BTreeMap<LinkEnds, bool>,
}

impl Touched {
    pub fn add(&mut self, node: &Path, stream: Option<At>) {
        match (self.nodes.get_mut(node.as_os_str()), stream) {
            (None, _) => drop(self.nodes.insert(node.into(), stream.map(|at| vec![at]))),
            (Some(known), None) => *known = None,
            (Some(Some(known)), Some(at)) if !known.contains(&at) => known.push(at),
            (Some(_), Some(_)) => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub fn contains(&self, node: &Path) -> bool {
        self.nodes.contains_key(node.as_os_str())
    }

    /// Each node, with the streams that were set if nothing else was.
    pub fn nodes(&self) -> impl Iterator<Item = (&Path, Option<&[At]>)> {
        self.nodes.iter().map(|(node, streams)| (Path::new(node), streams.as_deref()))
    }

    pub fn add_link(&mut self, link: Option<(LinkEnds, bool)>) {
        self.links.extend(link);
    }

    pub fn links(&self) -> impl Iterator<Item = (LinkEnds, bool)> {
        self.links.iter().map(|(&ends, &on)| (ends, on))
    }
}

/// The link that a call sets up, and whether it is to be on.
pub fn link_set_by(request: u32, head: Option<&[u8]>) -> Option<(LinkEnds, bool)> {
    let link: LinkDesc = try_pod_read_unaligned(head.filter(|_| request == number::SETUP_LINK)?).ok()?;
    Some((
        [link.source, link.sink].map(|pad| (pad.entity, pad.index.into())),
        link.flags & link_flag::ENABLED != 0,
    ))
}

/// The stream whose format or rectangle a call sets.
pub fn stream_set_by(request: u32, head: Option<&[u8]>) -> Option<At> {
    match request {
        number::SUBDEV_S_FMT => {
            try_pod_read_unaligned(head?).ok().map(|PadFormat { pad, stream, .. }| At { pad, stream })
        }
        number::SUBDEV_S_SELECTION => {
            try_pod_read_unaligned(head?).ok().map(|Selection { pad, stream, .. }| At { pad, stream })
        }
        _ => None,
    }
}
