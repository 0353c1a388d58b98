//! EDIDs. No display is plugged into a transmitter.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::{check_pad, transmits};
use crate::sim::board::Signal;
use crate::sim::driver::ops::Ops;
use crate::sim::faults::timings as fault;
use crate::sim::usercopy::Call;
use crate::uapi::ioctl::number::SUBDEV_S_EDID;
use crate::uapi::timings::{EDID_BLOCK, Edid, MAX_EDID_BLOCKS};

/// Like the real core, this copies back after a failure too.
pub fn ioctl(ops: &mut Ops, signal: &Signal, call: &mut Call) -> Result<()> {
    const BYTES: usize = offset_of!(Edid, edid);
    let mut request: Edid = call.read()?;
    if request.blocks as usize > MAX_EDID_BLOCKS {
        return Err(Errno::EINVAL);
    }
    let mut bytes: Vec<u8> = call.read_array(BYTES, request.blocks * EDID_BLOCK as u32)?;
    let sets = call.request == SUBDEV_S_EDID;
    if sets && transmits(ops.entity) && !ops.faults.has(&fault::TRANSMITTER_TAKES_EDID) {
        return Err(Errno::ENOTTY);
    }
    check_pad(ops.entity, request.pad)?;
    if !ops.faults.has(&fault::EDID_KEEPS_RESERVED) {
        request.reserved.fill(0);
    }
    let result =
        if sets { set(ops, signal, &mut request, &bytes) } else { get(ops, &mut request, &mut bytes) };
    call.write_array(BYTES, &bytes)?;
    call.write(&request)?;
    result
}

fn get(ops: &Ops, request: &mut Edid, bytes: &mut [u8]) -> Result<()> {
    let stored = &ops.device.cable.edid;
    let total = (stored.len() / EDID_BLOCK) as u32;
    match (request.start_block, request.blocks) {
        (0, 0) => request.blocks = total,
        _ if total == 0 => return Err(Errno::ENODATA),
        (start, blocks) if start >= total || blocks == 0 => return Err(Errno::EINVAL),
        (start, blocks) => {
            request.blocks = blocks.min(total - start);
            let start =
                if ops.faults.has(&fault::EDID_IGNORES_START) { 0 } else { start as usize * EDID_BLOCK };
            let length = request.blocks as usize * EDID_BLOCK;
            bytes[..length].copy_from_slice(&stored[start..start + length]);
        }
    }
    Ok(())
}

fn set(ops: &mut Ops, signal: &Signal, request: &mut Edid, bytes: &[u8]) -> Result<()> {
    let (stored, faults) = (&mut ops.device.cable.edid, ops.faults);
    if request.start_block != 0 && !faults.has(&fault::EDID_ANY_START) {
        return Err(Errno::EINVAL);
    }
    if request.blocks > signal.edid_blocks.into() {
        if !faults.has(&fault::EDID_HIDES_LIMIT) {
            request.blocks = signal.edid_blocks.into();
        }
        return Err(Errno::E2BIG);
    }
    if !(bytes.is_empty() && faults.has(&fault::EDID_STAYS)) {
        *stored = bytes.to_vec();
    }
    if faults.has(&fault::EDID_FIRST_BLOCK_ONLY) {
        stored.iter_mut().skip(EDID_BLOCK).for_each(|byte| *byte = 0);
    }
    Ok(())
}
