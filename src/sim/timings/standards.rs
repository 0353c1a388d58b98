//! Analogue standards. The signal on the cable is PAL.

use nix::Result;
use nix::errno::Errno;

use crate::sim::driver::ops::Ops;
use crate::sim::faults::timings as fault;
use crate::sim::usercopy::Call;
use crate::uapi::field;
use crate::uapi::ioctl::number::*;
use crate::uapi::subdev::Fraction;
use crate::uapi::timings::Standard;

pub const NTSC: u64 = 0xb000;
const PAL: u64 = 0xff;

/// Id, name, frame period and lines.
const LISTED: [(u64, &str, [u32; 2], u32); 2] =
    [(NTSC, "NTSC", [1001, 30000], 525), (PAL, "PAL", [1, 25], 625)];

pub fn ioctl(ops: &mut Ops, call: &mut Call) -> Result<()> {
    let (is_streaming, faults) = (ops.device.is_streaming(), ops.faults);
    let stored = &mut ops.device.cable.standard;
    match call.request {
        SUBDEV_G_STD => call.write(stored),
        SUBDEV_S_STD if is_streaming => Err(Errno::EBUSY),
        SUBDEV_S_STD => {
            let request: u64 = call.read()?;
            match LISTED.iter().find(|standard| standard.0 & request != 0) {
                Some(_) if faults.has(&fault::STANDARD_NOT_STORED) => {}
                Some(standard) => {
                    *stored = standard.0;
                    if !faults.has(&fault::STANDARD_LEAVES_FORMAT) {
                        let height = if standard.0 == PAL { 576 } else { 480 };
                        ops.device
                            .active
                            .streams
                            .values_mut()
                            .for_each(|config| config.format.height = height);
                    }
                }
                None if faults.has(&fault::TAKES_NO_STANDARD) => *stored = request,
                None => return Err(Errno::EINVAL),
            }
            Ok(())
        }
        SUBDEV_QUERYSTD => {
            if faults.has(&fault::DETECTION_SETS_STANDARD) {
                *stored = PAL;
            }
            call.write(&PAL)
        }
        _ => call.plain(|request: &mut Standard| {
            let index = request.index;
            let &(id, name, [numerator, denominator], lines) =
                LISTED.get(index as usize).ok_or(Errno::EINVAL)?;
            *request = Standard {
                index,
                id,
                name: field(name),
                frameperiod: Fraction { numerator, denominator },
                framelines: if faults.has(&fault::STANDARD_WITHOUT_LINES) { 0 } else { lines },
                ..Standard::default()
            };
            Ok(())
        }),
    }
}
