//! Crop and compose rectangles: their bounds, their rounding, and the order in which they propagate.

use nix::Result;
use nix::errno::Errno;

use super::Driver;
use super::geometry::{
    Rounding, extent, full, larger, moved_inside, resized, size_of_format, size_of_rect, smaller, snap,
};
use super::state::{Config, Key, State};
use crate::sim::board::Size;
use crate::uapi::subdev::selection_flag::{GE, KEEP_CONFIG, LE};
use crate::uapi::subdev::{Rect, Selection, target};

/// The rectangles between a sink's format and a source's, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    SinkCrop,
    Compose,
    SourceCrop,
}

hookable!(
    /// Reading and setting a rectangle.
    impl Driver<'_> {
        /// The step that `target` belongs to, if the pad has it.
        pub fn step(&self, key: Key, target: u32) -> Option<Step> {
            let pad = self.pad(key);
            let has_modes = self.entity.sensor.as_ref().is_some_and(|sensor| !sensor.modes.is_empty());
            match target {
                target::NATIVE_SIZE if self.entity.sensor.is_none() => None,
                target::CROP..=target::NATIVE_SIZE if pad.crop || has_modes => {
                    Some(if pad.is_source() { Step::SourceCrop } else { Step::SinkCrop })
                }
                target::COMPOSE | target::COMPOSE_BOUNDS if pad.compose => Some(Step::Compose),
                _ => None,
            }
        }

        /// The image that a step works on.
        pub fn input(&self, state: &State, key: Key, step: Step) -> Rect {
            match (step, &self.entity.sensor, self.entity.canvas) {
                (_, Some(sensor), _) if self.step(key, target::CROP) == Some(step) => sensor.bounds.rect(),
                (Step::SinkCrop, ..) => full(size_of_format(state[key].format)),
                (_, _, Some(canvas)) => full(canvas),
                (Step::Compose, ..) => full(size_of_rect(state[key].crop)),
                (Step::SourceCrop, ..) => {
                    let sink = state.sink_of(key).unwrap_or(key);
                    full(size_of_rect(if self.pad(sink).compose {
                        state[sink].compose
                    } else {
                        state[sink].crop
                    }))
                }
            }
        }

        /// What the BOUNDS targets report, and what a request is held to.
        pub fn bounds(&self, state: &State, key: Key, step: Step) -> Rect {
            self.input(state, key, step)
        }

        /// What a step is reset to when an earlier one changes.
        pub fn default_rect(&self, state: &State, key: Key, step: Step) -> Rect {
            let input = self.input(state, key, step);
            match step {
                Step::SinkCrop => {
                    let [width, height] =
                        size_of_rect(input).map(|size| size.saturating_sub(2 * self.entity.border));
                    Rect { width, height, ..input }
                }
                Step::Compose => full(size_of_rect(state[key].crop)),
                Step::SourceCrop => input,
            }
        }

        /// Resets the steps after `step`. What a composer's sources crop from never changes size.
        pub fn propagate(&self, state: &mut State, key: Key, step: Step) {
            match step {
                Step::SinkCrop => {
                    state[key].compose = self.default_rect(state, key, Step::Compose);
                    self.propagate(state, key, Step::Compose);
                }
                Step::Compose if self.entity.canvas.is_some() => {}
                Step::Compose => {
                    for source in state.sources_of(key) {
                        state[source].crop = self.default_rect(state, source, Step::SourceCrop);
                        self.propagate(state, source, Step::SourceCrop);
                    }
                }
                Step::SourceCrop => {
                    state[key].format = resized(state[key].format, size_of_rect(state[key].crop))
                }
            }
        }

        pub fn get_selection(&self, state: &State, key: Key, target: u32) -> Result<Rect> {
            let step = self.step(key, target).ok_or(Errno::EINVAL)?;
            Ok(match (target, &self.entity.sensor) {
                (target::CROP, _) => state[key].crop,
                (target::COMPOSE, _) => state[key].compose,
                (target::NATIVE_SIZE, Some(sensor)) => full(sensor.native),
                (target::CROP_DEFAULT, _) => self.default_rect(state, key, step),
                _ => self.bounds(state, key, step),
            })
        }

        pub fn set_selection(&self, state: &mut State, key: Key, request: &Selection) -> Result<Rect> {
            let step = self.step(key, request.target).ok_or(Errno::EINVAL)?;
            if !matches!(request.target, target::CROP | target::COMPOSE) {
                return Err(Errno::EINVAL);
            }
            let rect = self.adjust_rect(state, key, step, request);
            self.store_rect(&mut state[key], step, rect);
            if request.flags & KEEP_CONFIG == 0 {
                self.propagate(state, key, step);
                self.update_embedded_data(state);
            }
            Ok(rect)
        }

        pub fn store_rect(&self, config: &mut Config, step: Step, rect: Rect) {
            match step {
                Step::Compose => config.compose = rect,
                Step::SinkCrop | Step::SourceCrop => config.crop = rect,
            }
        }

        pub fn adjust_rect(&self, state: &State, key: Key, step: Step, request: &Selection) -> Rect {
            let bounds = self.bounds(state, key, step);
            let (mut min, mut max) = (self.smallest_rect(), size_of_rect(bounds));
            if request.flags & KEEP_CONFIG != 0 {
                let (least, most) = self.sizes_that_keep_later_steps(state, key, step);
                (min, max) = (larger(min, least), smaller(max, most));
            }
            let (wanted, rounding) = (size_of_rect(request.rect), self.rounding(request.flags));
            let [width, height] = [0, 1].map(|axis| {
                let grid = self.entity.sizes.step[axis];
                let least = snap(min[axis], grid, Rounding::Up, 0, u32::MAX);
                snap(wanted[axis], grid, rounding, least, max[axis])
            });
            self.place(step, Rect { width, height, ..request.rect }, bounds)
        }

        pub fn smallest_rect(&self) -> Size {
            self.entity.sizes.min
        }

        /// Whether a step has a size but no position.
        pub fn only_scales(&self, step: Step) -> bool {
            step == Step::Compose && self.entity.canvas.is_none()
        }

        pub fn place(&self, step: Step, rect: Rect, bounds: Rect) -> Rect {
            if self.only_scales(step) { full(size_of_rect(rect)) } else { moved_inside(rect, bounds) }
        }

        pub fn rounding(&self, flags: u32) -> Rounding {
            match flags & (GE | LE) {
                GE => Rounding::Up,
                LE => Rounding::Down,
                _ => Rounding::Nearest,
            }
        }

        /// The least and the most that `step` may measure if no later step is to change.
        pub fn sizes_that_keep_later_steps(&self, state: &State, key: Key, step: Step) -> (Size, Size) {
            const ANY: (Size, Size) = ([0; 2], [u32::MAX; 2]);
            let scales = step == Step::SinkCrop && self.pad(key).compose;
            match step {
                Step::SourceCrop => (size_of_format(state[key].format), size_of_format(state[key].format)),
                _ if self.entity.canvas.is_some() => ANY,
                _ if scales => (size_of_rect(state[key].compose), ANY.1),
                _ => state.sources_of(key).into_iter().fold(ANY, |(least, most), source| {
                    let needed = extent(state[source].crop);
                    (larger(least, needed), if self.pad(source).crop { most } else { smaller(most, needed) })
                }),
            }
        }
    }
);
