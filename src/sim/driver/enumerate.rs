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

hookable!(
    /// ENUM_MBUS_CODE and ENUM_FRAME_SIZE.
    impl Ops<'_> {
        pub fn codes(&mut self, which: Which, key: Key) -> Vec<u32> {
            let driver = self.driver(which);
            let state = self.state(which);
            let codes = match driver.choices(state, key) {
                [] => vec![state[key].format.code],
                choices => choices.iter().map(|code| code.0).collect(),
            };
            codes.into_iter().map(|code| flipped(code, &self.device.controls)).collect()
        }

        /// The smallest and the largest size of each range.
        pub fn sizes(&mut self, which: Which, key: Key) -> Vec<(Size, Size)> {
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
                    let size = size_of_format(self.state(which)[key].format);
                    vec![(size, size)]
                }
            }
        }

        /// Empty if the stream does not have the code.
        pub fn sizes_for(&mut self, which: Which, key: Key, code: u32) -> Vec<(Size, Size)> {
            if self.codes(which, key).contains(&code) { self.sizes(which, key) } else { Vec::new() }
        }

        pub fn enumerate_code(&mut self, which: Which, key: Key, request: &mut CodeEnum) -> Result<()> {
            let codes = self.codes(which, key);
            self.pick_code(&codes, request)
        }

        pub fn pick_code(&self, codes: &[u32], request: &mut CodeEnum) -> Result<()> {
            request.code = *codes.get(request.index as usize).ok_or(Errno::EINVAL)?;
            request.flags = 0;
            Ok(())
        }

        pub fn enumerate_size(&mut self, which: Which, key: Key, request: &mut SizeEnum) -> Result<()> {
            let sizes = self.sizes_for(which, key, request.code);
            let (min, max) = *sizes.get(request.index as usize).ok_or(Errno::EINVAL)?;
            [request.min_width, request.min_height] = min;
            [request.max_width, request.max_height] = max;
            Ok(())
        }
    }
);
