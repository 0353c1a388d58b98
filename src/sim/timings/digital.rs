//! DV timings. The hardware takes the listed ones and no others.

use nix::Result;
use nix::errno::Errno;

use super::{check_pad, transmits};
use crate::sim::board::Signal;
use crate::sim::driver::ops::Ops;
use crate::sim::usercopy::Call;
use crate::uapi::describe::Packed64;
use crate::uapi::ioctl::number::*;
use crate::uapi::timings::{BtTimings, BtTimingsCap, Timings, TimingsCap, TimingsEnum, bt_capability};

pub fn timings(&[width, height, rate]: &[u16; 3]) -> Timings {
    let (width, height) = (u32::from(width), u32::from(height));
    let bt = BtTimings {
        width,
        height,
        pixelclock: Packed64::new(i64::from(width + 160) * i64::from(height + 45) * i64::from(rate)),
        hfrontporch: 16,
        hsync: 96,
        hbackporch: 48,
        vfrontporch: 10,
        vsync: 2,
        vbackporch: 33,
        ..BtTimings::default()
    };
    Timings { bt, ..Timings::default() }
}

hookable!(
    /// The DV timings calls.
    impl Ops<'_> {
        pub fn timings_ioctl(&mut self, signal: &Signal, call: &mut Call) -> Result<()> {
            let listed: Vec<_> = signal.timings.iter().map(timings).collect();
            match call.request {
                SUBDEV_G_DV_TIMINGS => call.write(&self.device.cable.timings),
                SUBDEV_S_DV_TIMINGS => {
                    call.plain(|request: &mut Timings| self.set_timings(&listed, *request))
                }
                SUBDEV_QUERY_DV_TIMINGS => call.write(&self.detect_timings(&listed)?),
                SUBDEV_ENUM_DV_TIMINGS => call.plain(|request: &mut TimingsEnum| {
                    self.check_timings_pad(request.pad)?;
                    let timings = self.listed_timings(&listed, request.index)?;
                    *request = TimingsEnum { timings, reserved: [0; 2], ..*request };
                    Ok(())
                }),
                _ => call.plain(|request: &mut TimingsCap| {
                    self.check_timings_pad(request.pad)?;
                    *request = self.capabilities(&listed, request.pad);
                    Ok(())
                }),
            }
        }

        pub fn check_timings_pad(&self, pad: u32) -> Result<()> {
            check_pad(self.entity, pad)
        }

        pub fn listed_timings(&self, listed: &[Timings], index: u32) -> Result<Timings> {
            listed.get(index as usize).copied().ok_or(Errno::EINVAL)
        }

        pub fn capabilities(&self, listed: &[Timings], pad: u32) -> TimingsCap {
            TimingsCap { pad, bt: limits(listed), ..TimingsCap::default() }
        }

        pub fn detect_timings(&mut self, listed: &[Timings]) -> Result<Timings> {
            if transmits(self.entity) { Err(Errno::ENOTTY) } else { Ok(listed[listed.len() - 1]) }
        }

        pub fn set_timings(&mut self, listed: &[Timings], request: Timings) -> Result<()> {
            if self.device.is_streaming() {
                return Err(Errno::EBUSY);
            }
            if !listed.contains(&request) {
                return Err(Errno::EINVAL);
            }
            self.device.cable.timings = request;
            for config in self.device.active.streams.values_mut() {
                config.format = config.format.with_size((request.bt.width, request.bt.height));
            }
            Ok(())
        }
    }
);

fn limits(listed: &[Timings]) -> BtTimingsCap {
    let range = |value: fn(&BtTimings) -> i64| {
        let values = listed.iter().map(|timings| value(&timings.bt));
        (values.clone().min().unwrap_or(0), values.max().unwrap_or(0))
    };
    let (widths, heights) = (range(|bt| bt.width.into()), range(|bt| bt.height.into()));
    let clocks = range(|bt| bt.pixelclock.get());
    BtTimingsCap {
        min_width: widths.0 as u32,
        max_width: widths.1 as u32,
        min_height: heights.0 as u32,
        max_height: heights.1 as u32,
        min_pixelclock: Packed64::new(clocks.0),
        max_pixelclock: Packed64::new(clocks.1),
        capabilities: bt_capability::PROGRESSIVE,
        ..BtTimingsCap::default()
    }
}
