//! EDIDs. No display is plugged into a transmitter.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::{check_pad, transmits};
use crate::sim::board::Signal;
use crate::sim::driver::ops::Ops;
use crate::sim::usercopy::Call;
use crate::uapi::ioctl::number::SUBDEV_S_EDID;
use crate::uapi::timings::{EDID_BLOCK, Edid, MAX_EDID_BLOCKS};

hookable!(
    /// G_EDID and S_EDID.
    impl Ops<'_> {
        /// Like the real core, this copies back after a failure too.
        pub fn edid_ioctl(&mut self, signal: &Signal, call: &mut Call) -> Result<()> {
            const BYTES: usize = offset_of!(Edid, edid);
            let mut request: Edid = call.read()?;
            if request.blocks as usize > MAX_EDID_BLOCKS {
                return Err(Errno::EINVAL);
            }
            let mut bytes: Vec<u8> = call.read_array(BYTES, request.blocks * EDID_BLOCK as u32)?;
            let sets = call.request == SUBDEV_S_EDID;
            if sets && !self.takes_edid() {
                return Err(Errno::ENOTTY);
            }
            check_pad(self.entity, request.pad)?;
            request.reserved.fill(0);
            let result = if sets {
                self.set_edid(signal, &mut request, &bytes)
            } else {
                self.get_edid(&mut request, &mut bytes)
            };
            call.write_array(BYTES, &bytes)?;
            call.write(&request)?;
            result
        }

        pub fn get_edid(&self, request: &mut Edid, bytes: &mut [u8]) -> Result<()> {
            let stored = &self.device.cable.edid;
            let total = (stored.len() / EDID_BLOCK) as u32;
            match (request.start_block, request.blocks) {
                (0, 0) => request.blocks = total,
                _ if total == 0 => return Err(Errno::ENODATA),
                (start, blocks) if start >= total || blocks == 0 => return Err(Errno::EINVAL),
                (start, blocks) => {
                    request.blocks = blocks.min(total - start);
                    let start = start as usize * EDID_BLOCK;
                    let length = request.blocks as usize * EDID_BLOCK;
                    bytes[..length].copy_from_slice(&stored[start..start + length]);
                }
            }
            Ok(())
        }

        pub fn takes_edid(&self) -> bool {
            !transmits(self.entity)
        }

        pub fn set_edid(&mut self, signal: &Signal, request: &mut Edid, bytes: &[u8]) -> Result<()> {
            if request.start_block != 0 {
                return Err(Errno::EINVAL);
            }
            if request.blocks > signal.edid_blocks.into() {
                request.blocks = signal.edid_blocks.into();
                return Err(Errno::E2BIG);
            }
            self.device.cable.edid = bytes.to_vec();
            Ok(())
        }
    }
);
