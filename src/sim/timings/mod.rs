//! The driver of a receiver or transmitter: DV timings, EDID and analogue standards.

pub mod digital;
pub mod edid;
pub mod standards;

use nix::Result;
use nix::errno::Errno;

use super::board::Entity;
use super::driver::ops::Ops;
use super::usercopy::Call;
use crate::uapi::ioctl::number::*;
use crate::uapi::media::function;
use crate::uapi::timings::Timings;

const DIGITAL: [u32; 5] = [
    SUBDEV_G_DV_TIMINGS,
    SUBDEV_S_DV_TIMINGS,
    SUBDEV_QUERY_DV_TIMINGS,
    SUBDEV_ENUM_DV_TIMINGS,
    SUBDEV_DV_TIMINGS_CAP,
];
const EDID: [u32; 2] = [SUBDEV_G_EDID, SUBDEV_S_EDID];
const STANDARDS: [u32; 4] = [SUBDEV_G_STD, SUBDEV_S_STD, SUBDEV_QUERYSTD, SUBDEV_ENUMSTD];

/// What is configured about an entity's signal.
pub struct Cable {
    pub timings: Timings,
    pub edid: Vec<u8>,
    pub standard: u64,
}

impl Cable {
    pub fn new(entity: &Entity) -> Self {
        let first = entity.signal.as_ref().and_then(|signal| signal.timings.first());
        Self {
            timings: first.map(digital::timings).unwrap_or_default(),
            edid: Vec::new(),
            standard: standards::NTSC,
        }
    }
}

fn transmits(entity: &Entity) -> bool {
    entity.function.0 == function::DV_ENCODER
}

/// The pad with the cable is the last. The others have no timings and no EDID.
fn check_pad(entity: &Entity, pad: u32) -> Result<()> {
    if pad as usize == entity.pads.len() - 1 { Ok(()) } else { Err(Errno::EINVAL) }
}

pub fn handles(request: u32) -> bool {
    DIGITAL.contains(&request) || EDID.contains(&request) || STANDARDS.contains(&request)
}

pub fn ioctl(ops: &mut Ops, call: &mut Call) -> Result<()> {
    let request = call.request;
    if [SUBDEV_S_DV_TIMINGS, SUBDEV_S_STD].contains(&request) && ops.entity.read_only {
        return Err(Errno::EPERM);
    }
    match &ops.entity.signal {
        Some(signal) if DIGITAL.contains(&request) && !signal.timings.is_empty() => {
            ops.timings_ioctl(signal, call)
        }
        Some(signal) if EDID.contains(&request) && signal.edid_blocks > 0 => ops.edid_ioctl(signal, call),
        Some(signal) if STANDARDS.contains(&request) && signal.standards => ops.standards_ioctl(call),
        _ if request == SUBDEV_ENUMSTD => Err(Errno::EINVAL),
        _ => call.unknown(),
    }
}
