//! How a sensor's blanking and exposure follow its mode, and its Bayer order its flips.

use super::Controls;
use crate::device::ControlValue::Number;
use crate::sim::board::Size;
use crate::uapi::control::{cid, event_change};

const MIN_HBLANK: i64 = 152;
pub const MIN_VBLANK: i64 = 32;
pub const MAX_FRAME_LENGTH: i64 = 0xffff;
const EXPOSURE_MARGIN: i64 = 4;
const DEFAULT_EXPOSURE: i64 = 16;

hookable!(
    /// A sensor's controls.
    impl Controls {
        /// Whether the Bayer order is mirrored, and whether it is upside down.
        pub fn flips(&self) -> [bool; 2] {
            [cid::HFLIP, cid::VFLIP].map(|id| self.number(id).is_some_and(|value| value != 0))
        }

        /// Resets blanking for a new image size. Lines keep their length, and so do frames by default.
        pub fn follow_mode(&mut self, native: Size, size: Size) {
            if self.mode == size {
                return;
            }
            self.reset_hblank(native[0], size[0]);
            self.mode = size;
            let vblank = MIN_VBLANK + i64::from(native[1].saturating_sub(size[1]));
            self.set_range(cid::VBLANK, [MIN_VBLANK, MAX_FRAME_LENGTH - i64::from(size[1]), vblank]);
            self.store(None, cid::VBLANK, Number(vblank));
        }

        pub fn reset_hblank(&mut self, native_width: u32, width: u32) {
            self.set_range(cid::HBLANK, [MIN_HBLANK + i64::from(native_width.saturating_sub(width)); 3]);
        }

        pub fn follow_blanking(&mut self) {
            self.limit_exposure(self.number(cid::VBLANK).unwrap_or(MIN_VBLANK));
        }

        pub fn limit_exposure(&mut self, vblank: i64) {
            let lines = i64::from(self.mode[1]) + vblank;
            self.set_range(cid::EXPOSURE, [1, lines - EXPOSURE_MARGIN, DEFAULT_EXPOSURE]);
        }

        pub fn set_range(&mut self, id: u32, range: [i64; 3]) {
            let [minimum, maximum, _] = range;
            let (Some(value), Some(entry)) = (self.number(id), self.entries.get_mut(&id)) else { return };
            let about = &mut entry.about;
            if [about.minimum, about.maximum, about.default_value] != range {
                [about.minimum, about.maximum, about.default_value] = range;
                self.announce(None, id, event_change::RANGE);
                self.store(None, id, Number(value.min(maximum).max(minimum)));
            }
        }
    }
);
