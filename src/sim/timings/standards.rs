//! Analogue standards. The signal on the cable is PAL.

use nix::Result;
use nix::errno::Errno;

use crate::sim::driver::ops::Ops;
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

hookable!(
    /// The calls for standards.
    impl Ops<'_> {
        pub fn standards_ioctl(&mut self, call: &mut Call) -> Result<()> {
            match call.request {
                SUBDEV_G_STD => call.write(&self.device.cable.standard),
                SUBDEV_S_STD if self.device.is_streaming() => Err(Errno::EBUSY),
                SUBDEV_S_STD => self.set_standard(call.read()?),
                SUBDEV_QUERYSTD => call.write(&self.detect_standard()),
                _ => call.plain(|request| self.enumerate_standard(request)),
            }
        }

        pub fn set_standard(&mut self, request: u64) -> Result<()> {
            let &(id, ..) = LISTED.iter().find(|standard| standard.0 & request != 0).ok_or(Errno::EINVAL)?;
            self.device.cable.standard = id;
            for config in self.device.active.streams.values_mut() {
                config.format.height = if id == PAL { 576 } else { 480 };
            }
            Ok(())
        }

        pub fn detect_standard(&mut self) -> u64 {
            PAL
        }

        pub fn enumerate_standard(&self, request: &mut Standard) -> Result<()> {
            let index = request.index;
            let &(id, name, [numerator, denominator], framelines) =
                LISTED.get(index as usize).ok_or(Errno::EINVAL)?;
            let frameperiod = Fraction { numerator, denominator };
            *request =
                Standard { index, id, name: field(name), frameperiod, framelines, ..Standard::default() };
            Ok(())
        }
    }
);
