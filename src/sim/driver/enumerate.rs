//! The lists of codes and sizes. Where a value follows from an earlier step, it is the only one listed.

use nix::Result;
use nix::errno::Errno;

use super::Which;
use super::geometry::size_of_format;
use super::ops::Ops;
use super::sensor::flipped;
use super::state::Key;
use crate::sim::board::{PadKind, Size};
use crate::sim::faults::{enumeration, sensor};
use crate::uapi::bus_code::code;
use crate::uapi::subdev::{CodeEnum, SizeEnum};

/// A code that no board has.
const EXTRA_CODE: u32 = code::Y16_1X16;

impl Ops<'_> {
    pub(super) fn codes(&mut self, which: Which, key: Key) -> Vec<u32> {
        let driver = self.driver(which);
        let state = self.state(which);
        let codes = match driver.choices(state, key) {
            [] => vec![state[key].format.code],
            choices => choices.iter().map(|code| code.0).collect(),
        };
        if self.faults.has(&sensor::LISTS_UNFLIPPED) {
            return codes;
        }
        codes.into_iter().map(|code| flipped(code, &self.device.controls)).collect()
    }

    /// The smallest and the largest size of each range.
    pub(super) fn sizes(&mut self, which: Which, key: Key) -> Vec<(Size, Size)> {
        let (entity, driver) = (self.entity, self.driver(which));
        let is_free = driver.is_free(self.state(which), key) && entity.signal.is_none();
        let is_range = driver.pad(key).kind == PadKind::Sink || is_free;
        match &entity.sensor {
            Some(sensor) if !sensor.modes.is_empty() => {
                sensor.modes.iter().map(|mode| (mode.size, mode.size)).collect()
            }
            _ if is_range => {
                vec![(entity.sizes.min, entity.sizes.max)]
            }
            _ => {
                let leaks = self.faults.has(&enumeration::LISTS_ACTIVE_SIZES) && self.device.active.has(key);
                let size = size_of_format(self.state(if leaks { Which::Active } else { which })[key].format);
                vec![(size, size)]
            }
        }
    }

    pub fn enumerate_code(&mut self, which: Which, key: Key, request: &mut CodeEnum) -> Result<()> {
        let faults = self.faults;
        let has = |fault| faults.has(fault);
        if has(&enumeration::NO_CODE_LIST) {
            return Err(Errno::ENOTTY);
        }
        let mut codes = self.codes(which, key);
        match () {
            () if has(&enumeration::ACTIVE_CODES_ONLY) && which == Which::Try => codes.clear(),
            () if has(&enumeration::HIDES_LAST_CODE) && codes.len() > 1 => codes.truncate(codes.len() - 1),
            () if has(&enumeration::REPEATS_CODE) => codes.push(codes[0]),
            () if has(&enumeration::EXTRA_CODE) => codes.push(EXTRA_CODE),
            () => {}
        }
        let is_negative = has(&enumeration::SIGNED_INDEX) && request.index > i32::MAX as u32;
        let end = if has(&enumeration::ENDS_WITH_ERANGE) { Errno::ERANGE } else { Errno::EINVAL };
        request.code = *codes.get(if is_negative { 0 } else { request.index as usize }).ok_or(end)?;
        request.flags = 0;
        request.reserved[0] |= u32::from(has(&enumeration::DIRTY_RESERVED));
        Ok(())
    }

    pub fn enumerate_size(&mut self, which: Which, key: Key, request: &mut SizeEnum) -> Result<()> {
        let faults = self.faults;
        let has = |fault| faults.has(fault);
        let mut codes = self.codes(which, key);
        match () {
            () if has(&enumeration::SIZES_FOR_FIRST_CODE) => codes.truncate(1),
            () if has(&enumeration::SIZES_FOR_ANY_CODE) => codes.push(request.code),
            () if has(&enumeration::SIZES_FOR_SOURCE_CODES) => {
                codes.extend(self.entity.pads.iter().flat_map(|pad| &pad.codes).map(|code| code.0));
            }
            () if has(&enumeration::EXTRA_CODE) => codes.push(EXTRA_CODE),
            () => {}
        }
        if !codes.contains(&request.code) {
            return Err(Errno::EINVAL);
        }
        let (mut sizes, mut index) = (self.sizes(which, key), request.index as usize);
        match () {
            () if has(&enumeration::IGNORES_INDEX) => index = index.min(sizes.len() - 1),
            () if has(&enumeration::REPEATS_SIZE) => sizes.push(sizes[0]),
            () if has(&enumeration::EXTRA_MODE) && sizes.len() > 1 => sizes.push(([800, 600], [800, 600])),
            () if has(&enumeration::HIDES_LAST_MODE) && sizes.len() > 1 => sizes.truncate(sizes.len() - 1),
            () if has(&enumeration::WIDE_RANGE) && sizes[0].0 != sizes[0].1 => sizes[0].1[0] *= 2,
            () if has(&enumeration::COUNTS_INDEX_DOWN) => request.index = 0,
            () => {}
        }
        let (min, max) = *sizes.get(index).ok_or(Errno::EINVAL)?;
        [request.min_width, request.min_height] = min;
        request.max_width = max[0];
        if !has(&enumeration::NO_MAX_HEIGHT) {
            request.max_height = max[1];
        }
        Ok(())
    }
}
