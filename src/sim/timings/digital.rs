//! DV timings. The hardware takes the listed ones and no others.

use nix::Result;
use nix::errno::Errno;

use super::{check_pad, transmits};
use crate::sim::board::Signal;
use crate::sim::driver::ops::Ops;
use crate::sim::faults::timings as fault;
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

pub fn ioctl(ops: &mut Ops, signal: &Signal, call: &mut Call) -> Result<()> {
    let (entity, faults) = (ops.entity, ops.faults);
    let listed: Vec<_> = signal.timings.iter().map(timings).collect();
    let check_pad = |pad| if faults.has(&fault::ANY_PAD) { Ok(()) } else { check_pad(entity, pad) };
    match call.request {
        SUBDEV_G_DV_TIMINGS => call.write(&ops.device.cable.timings),
        SUBDEV_S_DV_TIMINGS => call.plain(|request: &mut Timings| set(ops, &listed, *request)),
        SUBDEV_QUERY_DV_TIMINGS if transmits(entity) || faults.has(&fault::NO_DETECTION) => call.unknown(),
        SUBDEV_QUERY_DV_TIMINGS if faults.has(&fault::DETECTION_FAILS) => Err(Errno::EIO),
        SUBDEV_QUERY_DV_TIMINGS => {
            let found = listed[listed.len() - 1];
            if faults.has(&fault::DETECTION_SWITCHES) {
                ops.device.cable.timings = found;
            }
            call.write(&found)
        }
        SUBDEV_ENUM_DV_TIMINGS => call.plain(|request: &mut TimingsEnum| {
            check_pad(request.pad)?;
            let wraps = request.index > i32::MAX as u32 && faults.has(&fault::SIGNED_INDEX);
            let timings = *listed.get(if wraps { 0 } else { request.index as usize }).ok_or(Errno::EINVAL)?;
            *request = TimingsEnum { timings, reserved: [0; 2], ..*request };
            Ok(())
        }),
        _ => call.plain(|request: &mut TimingsCap| {
            check_pad(request.pad)?;
            let pad = if faults.has(&fault::OVERWRITES_PAD) { 0 } else { request.pad };
            *request = TimingsCap { pad, bt: limits(ops, &listed), ..TimingsCap::default() };
            Ok(())
        }),
    }
}

fn limits(ops: &Ops, listed: &[Timings]) -> BtTimingsCap {
    let range = |value: fn(&BtTimings) -> i64| {
        let values = listed.iter().map(|timings| value(&timings.bt));
        (values.clone().min().unwrap_or(0), values.max().unwrap_or(0))
    };
    let (widths, heights) = (range(|bt| bt.width.into()), range(|bt| bt.height.into()));
    let clocks = range(|bt| bt.pixelclock.get());
    BtTimingsCap {
        min_width: widths.0 as u32,
        max_width: widths.1 as u32 - u32::from(ops.faults.has(&fault::LISTS_TOO_MUCH)),
        min_height: heights.0 as u32,
        max_height: heights.1 as u32,
        min_pixelclock: Packed64::new(clocks.0),
        max_pixelclock: Packed64::new(clocks.1),
        capabilities: if ops.faults.has(&fault::NO_SCAN) { 0 } else { bt_capability::PROGRESSIVE },
        ..BtTimingsCap::default()
    }
}

fn set(ops: &mut Ops, listed: &[Timings], request: Timings) -> Result<()> {
    let (device, faults) = (&mut *ops.device, ops.faults);
    let size = |timings: Timings| (timings.bt.width, timings.bt.height);
    if device.is_streaming() {
        return Err(Errno::EBUSY);
    }
    if !listed.contains(&request) {
        if faults.has(&fault::STORES_BEFORE_CHECK) {
            device.cable.timings = request;
        }
        return Err(Errno::EINVAL);
    }
    if size(request) == size(device.cable.timings) && faults.has(&fault::SAME_SIZE_RETURNS_EARLY) {
        return Ok(());
    }
    device.cable.timings = request;
    if !faults.has(&fault::FORMAT_STAYS) {
        for config in device.active.streams.values_mut() {
            config.format = config.format.with_size(size(request));
        }
    }
    Ok(())
}
