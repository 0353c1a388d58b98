//! The media device describes a sound graph, the same in both of its interfaces, and links can be set up.
//!
//! The files cited are in `Documentation/userspace-api/media/mediactl/`.

mod device;
mod entity;
mod graph;
mod legacy;
mod setup;

use crate::rule::prelude::*;
use crate::uapi::media::DeviceInfo;

const G_TOPOLOGY: &str = "media-ioc-g-topology.rst, Description";
const LINK_FLAGS: &str = "media-types.rst, Media link flags";
const PRACTICE: &str = "v4l2-compliance's practice";

/// Whether the topology has the flags of entities and the indexes of pads. Before Linux 4.19 they are reserved fields.
fn has_flags_and_indexes(media: &Media) -> Outcome<bool> {
    let info = media.quietly(|| media.call(ioctl::DEVICE_INFO, DeviceInfo::default()))?;
    Ok(info.media_version >= 0x04_13_00)
}

/// Whether `field` holds UTF-8 text and its terminator.
fn is_text(field: &[u8]) -> bool {
    field.contains(&0) && str::from_utf8(crate::uapi::until_nul(field)).is_ok()
}

/// The bytes of a string field, quoted and escaped.
fn quoted(field: &[u8]) -> String {
    format!("\"{}\"", crate::uapi::until_nul(field).escape_ascii())
}
