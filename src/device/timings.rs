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
            let blocks = self.whole_edid(ioctl::SUBDEV_G_EDID, pad, &mut bytes)?.blocks as usize;
            bytes.truncate(blocks.saturating_mul(EDID_BLOCK));
        }
        Ok(bytes)
    }

    /// Sets the EDID of `pad`. An empty one removes it.
    pub fn set_edid(&self, pad: u32, bytes: &[u8]) -> Result<(), CallError> {
        self.whole_edid(ioctl::SUBDEV_S_EDID, pad, &mut bytes.to_vec()).map(drop)
    }

    fn whole_edid(&self, call: Ioctl<Edid>, pad: u32, bytes: &mut [u8]) -> Result<Edid, CallError> {
        let mut edid = Edid { pad, blocks: (bytes.len() / EDID_BLOCK) as u32, ..Edid::default() };
        self.edid_call(call, &mut edid, Some(bytes))?;
        Ok(edid)
    }

    /// `memory` must hold the blocks that `edid` counts. `None` passes an address that is not mapped.
    pub fn edid_call(
        &self,
        call: Ioctl<Edid>,
        edid: &mut Edid,
        memory: Option<&mut [u8]>,
    ) -> Result<(), CallError> {
        self.call_with(call, edid, &mut [Buffer { slot: Slot::pointer(offset_of!(Edid, edid)), memory }])
    }
}
