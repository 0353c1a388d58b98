//! Typed calls on a video node.

use super::{CallError, Handle};
use crate::uapi::ioctl;
use crate::uapi::video::{VideoCapability, VideoFormat, buffer_type, video_capability};

const CAPTURE_TYPES: [(u32, u32); 3] = [
    (video_capability::VIDEO_CAPTURE, buffer_type::VIDEO_CAPTURE),
    (video_capability::VIDEO_CAPTURE_MPLANE, buffer_type::VIDEO_CAPTURE_MPLANE),
    (video_capability::META_CAPTURE, buffer_type::META_CAPTURE),
];

impl Handle {
    /// The buffer types with which this node captures.
    pub fn capture_types(&self) -> Result<Vec<u32>, CallError> {
        let capabilities = self.call(ioctl::QUERYCAP, VideoCapability::default())?.device_caps;
        Ok(CAPTURE_TYPES.iter().filter(|(flag, _)| capabilities & flag != 0).map(|&(_, kind)| kind).collect())
    }

    pub fn video_format(&self, kind: u32) -> Result<VideoFormat, CallError> {
        self.call(ioctl::G_FMT, VideoFormat { kind, ..VideoFormat::default() })
    }
}
