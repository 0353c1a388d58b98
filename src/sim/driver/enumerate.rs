//! The lists of codes and sizes. Where a value follows from an earlier step, it is the only one listed.

use nix::Result;
use nix::errno::Errno;

use super::Which;
use super::geometry::size_of_format;
use super::ops::Ops;
use super::sensor::flipped;
use super::state::Key;
use crate::sim::board::{PadKind, Size};
use crate::uapi::subdev::{CodeEnum, SizeEnum};

impl Ops<'_> {
    pub(super) fn codes(&mut self, which: Which, key: Key) -> Vec<u32> {
        let driver = self.driver(which);
        let state = self.state(which);
        let codes = match driver.choices(state, key) {
            [] => vec![state[key].format.code],
            choices => choices.iter().map(|code| code.0).collect(),
        };
        codes.into_iter().map(|code| flipped(code, &self.device.controls)).collect()
    }

    /// The smallest and the largest size of each range.
    pub(super) fn sizes(&mut self, which: Which, key: Key) -> Vec<(Size, Size)> {
        let (entity, driver) = (self.entity, self.driver(which));
        let is_range = driver.pad(key).kind == PadKind::Sink || driver.is_free(self.state(which), key);
        match &entity.sensor {
            Some(sensor) if !sensor.modes.is_empty() => {
                sensor.modes.iter().map(|mode| (mode.size, mode.size)).collect()
            }
            _ if is_range => {
                vec![(entity.sizes.min, entity.sizes.max)]
            }
            _ => {
                let size = size_of_format(self.state(which)[key].format);
                vec![(size, size)]
            }
        }
    }

    pub fn enumerate_code(&mut self, which: Which, key: Key, request: &mut CodeEnum) -> Result<()> {
        request.code = *self.codes(which, key).get(request.index as usize).ok_or(Errno::EINVAL)?;
        request.flags = 0;
        Ok(())
    }

    pub fn enumerate_size(&mut self, which: Which, key: Key, request: &mut SizeEnum) -> Result<()> {
        if !self.codes(which, key).contains(&request.code) {
            return Err(Errno::EINVAL);
        }
        let (min, max) = *self.sizes(which, key).get(request.index as usize).ok_or(Errno::EINVAL)?;
        [request.min_width, request.min_height] = min;
        [request.max_width, request.max_height] = max;
        Ok(())
    }
}
