//! How a sensor's blanking and exposure follow its mode, and its Bayer order its flips.

use super::Controls;
use crate::device::ControlValue::{self, Number};
use crate::sim::board::Size;
use crate::sim::faults::{events, sensor};
use crate::uapi::control::{cid, event_change};

const MIN_HBLANK: i64 = 152;
const MIN_VBLANK: i64 = 32;
const MAX_FRAME_LENGTH: i64 = 0xffff;
const EXPOSURE_MARGIN: i64 = 4;
const DEFAULT_EXPOSURE: i64 = 16;

impl Controls {
    fn flip_values(&self) -> [bool; 2] {
        [cid::HFLIP, cid::VFLIP].map(|id| self.number(id).is_some_and(|value| value != 0))
    }

    /// Whether the Bayer order is mirrored, and whether it is upside down.
    pub fn flips(&self) -> [bool; 2] {
        let [horizontal, vertical] = self.flip_values();
        match () {
            () if self.has(&sensor::FLIPS_KEEP_CODE) => [false; 2],
            () if self.has(&sensor::SWAPPED_FLIPS) => [vertical, horizontal],
            () if self.has(&sensor::FLIPS_AWAIT_FORMAT) => self.flips_at_format,
            () if self.has(&sensor::HEEDS_TRIED_FLIPS) => self.tried_flips,
            () => [horizontal, vertical],
        }
    }

    pub(super) fn note_tried(&mut self, id: u32, value: &ControlValue) {
        if let Some(axis) = [cid::HFLIP, cid::VFLIP].iter().position(|&flip| flip == id) {
            self.tried_flips[axis] = *value != Number(0);
        }
    }

    /// Resets blanking for a new image size. Lines keep their length, and so do frames by default.
    pub fn follow_mode(&mut self, native: Size, size: Size) {
        self.flips_at_format = self.flip_values();
        let previous = std::mem::replace(&mut self.mode, size);
        if previous == size {
            return;
        }
        let is_first = previous == Size::default();
        let width = if self.has(&sensor::HBLANK_LAGS) && !is_first { previous[0] } else { size[0] };
        let hblank = MIN_HBLANK + i64::from(native[0].saturating_sub(width));
        let vblank = MIN_VBLANK + i64::from(native[1].saturating_sub(size[1]));
        self.set_range(cid::HBLANK, [hblank; 3]);
        self.set_range(cid::VBLANK, [MIN_VBLANK, MAX_FRAME_LENGTH - i64::from(size[1]), vblank]);
        self.store(None, cid::VBLANK, Number(vblank));
        if self.has(&sensor::EXPOSURE_OF_SHORTEST_FRAME) && !is_first {
            self.limit_exposure(MIN_VBLANK);
        }
    }

    pub(super) fn follow_blanking(&mut self) {
        let ignores = self.has(&sensor::EXPOSURE_IGNORES_VBLANK);
        self.limit_exposure(self.number(cid::VBLANK).filter(|_| !ignores).unwrap_or(MIN_VBLANK));
    }

    fn limit_exposure(&mut self, vblank: i64) {
        let lines = if self.has(&sensor::FIXED_EXPOSURE) {
            MAX_FRAME_LENGTH
        } else {
            i64::from(self.mode[1]) + vblank
        };
        self.set_range(cid::EXPOSURE, [1, lines - EXPOSURE_MARGIN, DEFAULT_EXPOSURE]);
    }

    fn set_range(&mut self, id: u32, range @ [minimum, maximum, _]: [i64; 3]) {
        let (Some(value), Some(entry)) = (self.number(id), self.entries.get_mut(&id)) else { return };
        let about = &mut entry.about;
        if [about.minimum, about.maximum, about.default_value] != range {
            [about.minimum, about.maximum, about.default_value] = range;
            if !self.has(&events::SILENT_RANGE) {
                self.announce(None, id, event_change::RANGE);
            }
            self.store(None, id, Number(value.min(maximum).max(minimum)));
        }
    }
}
