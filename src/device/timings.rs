//! Typed calls on EDIDs. Timings and standards need nothing beyond [`Handle::call`].

use std::mem::offset_of;

use super::seam::{Buffer, Slot};
use super::{CallError, Handle};
use crate::uapi::ioctl::{self, Ioctl};
use crate::uapi::timings::{EDID_BLOCK, Edid, MAX_EDID_BLOCKS};

impl Handle {
    /// The whole EDID of `pad`, which is empty if none is set.
    pub fn edid(&self, pad: u32) -> Result<Vec<u8>, CallError> {
        let blocks = self.call(ioctl::SUBDEV_G_EDID, Edid { pad, ..Edid::default() })?.blocks as usize;
        let mut bytes = vec![0; blocks.min(MAX_EDID_BLOCKS) * EDID_BLOCK];
        if blocks > 0 {
            let blocks = self.edid_call(ioctl::SUBDEV_G_EDID, pad, &mut bytes)?.blocks as usize;
            bytes.truncate(blocks.saturating_mul(EDID_BLOCK));
        }
        Ok(bytes)
    }

    /// Sets the EDID of `pad`. An empty one removes it.
    pub fn set_edid(&self, pad: u32, bytes: &[u8]) -> Result<(), CallError> {
        self.edid_call(ioctl::SUBDEV_S_EDID, pad, &mut bytes.to_vec()).map(drop)
    }

    fn edid_call(&self, call: Ioctl<Edid>, pad: u32, bytes: &mut [u8]) -> Result<Edid, CallError> {
        let mut edid = Edid { pad, blocks: (bytes.len() / EDID_BLOCK) as u32, ..Edid::default() };
        self.call_with(call, &mut edid, &mut [Buffer::new(Slot::pointer(offset_of!(Edid, edid)), bytes)])?;
        Ok(edid)
    }
}
