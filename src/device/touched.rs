//! What calls may have changed, so that no more than that has to be put back.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use bytemuck::try_pod_read_unaligned;

use super::At;
use crate::uapi::ioctl::number;
use crate::uapi::subdev::{PadFormat, Selection};

/// For each node, the streams that were set, or `None` if anything may have changed.
#[derive(Debug, Default)]
pub struct Touched(BTreeMap<OsString, Option<Vec<At>>>);

impl Touched {
    pub fn add(&mut self, node: &Path, stream: Option<At>) {
        match (self.0.get_mut(node.as_os_str()), stream) {
            (None, _) => drop(self.0.insert(node.into(), stream.map(|at| vec![at]))),
            (Some(known), None) => *known = None,
            (Some(Some(known)), Some(at)) if !known.contains(&at) => known.push(at),
            (Some(_), Some(_)) => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, node: &Path) -> bool {
        self.0.contains_key(node.as_os_str())
    }

    /// The streams of `node` that were set, if nothing else was.
    pub fn streams(&self, node: &Path) -> Option<&[At]> {
        self.0.get(node.as_os_str())?.as_deref()
    }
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
