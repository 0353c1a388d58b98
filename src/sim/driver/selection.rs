//! Crop and compose rectangles: their bounds, their rounding, and the order in which they propagate.

use nix::Result;
use nix::errno::Errno;

use super::Driver;
use super::geometry::{
    Rounding, contains, extent, far_corner, full, larger, moved_inside, resized, size_of_format,
    size_of_rect, smaller, snap,
};
use super::state::{Key, State};
use crate::sim::board::{PadKind, Size};
use crate::sim::faults::{bounds, keep_config, propagation, sensor};
use crate::uapi::subdev::selection_flag::{GE, KEEP_CONFIG, LE};
use crate::uapi::subdev::{Rect, Selection, target};

/// The rectangles between a sink's format and a source's, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    SinkCrop,
    Compose,
    SourceCrop,
}

impl Driver<'_> {
    /// The step that `target` belongs to, if the pad has it.
    fn step(&self, key: Key, target: u32) -> Option<Step> {
        let pad = self.pad(key);
        let has_modes = self.entity.sensor.as_ref().is_some_and(|sensor| !sensor.modes.is_empty());
        match target {
            target::NATIVE_SIZE if self.entity.sensor.is_none() => None,
            target::CROP_DEFAULT if self.has(&sensor::NO_CROP_DEFAULT) => None,
            target::CROP..=target::NATIVE_SIZE if pad.crop || has_modes => {
                Some(if pad.is_source() { Step::SourceCrop } else { Step::SinkCrop })
            }
            target::COMPOSE | target::COMPOSE_BOUNDS if pad.compose => Some(Step::Compose),
            _ => None,
        }
    }

    fn unsupported(&self) -> Errno {
        if self.has(&bounds::WRONG_ERRNO) { Errno::EOPNOTSUPP } else { Errno::EINVAL }
    }

    fn bounds(&self, state: &State, key: Key, step: Step) -> Rect {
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

    /// The bounds as the driver reports them, or else as it holds requests to them.
    fn faulty_bounds(&self, state: &State, key: Key, step: Step, is_report: bool) -> Rect {
        let fixed = self.has(&bounds::HARDWARE_LIMIT) || is_report && self.has(&bounds::FIXED_BOUNDS);
        if fixed && step != Step::Compose && self.entity.sensor.is_none() {
            return full(self.entity.sizes.max);
        }
        self.bounds(state, key, step)
    }

    /// What a step is reset to when an earlier one changes.
    pub(super) fn default_rect(&self, state: &State, key: Key, step: Step) -> Rect {
        let bounds = self.bounds(state, key, step);
        match step {
            Step::SinkCrop => {
                let [width, height] =
                    size_of_rect(bounds).map(|size| size.saturating_sub(2 * self.entity.border));
                Rect { width, height, ..bounds }
            }
            Step::Compose => full(size_of_rect(state[key].crop)),
            Step::SourceCrop => bounds,
        }
    }

    /// Resets the steps after `step`. What a composer's sources crop from never changes size.
    pub(super) fn propagate(&self, state: &mut State, key: Key, step: Step) {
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
            Step::SourceCrop => state[key].format = resized(state[key].format, size_of_rect(state[key].crop)),
        }
    }

    pub(super) fn get_selection(&self, state: &State, key: Key, target: u32) -> Result<Rect> {
        let Some(step) = self.step(key, target) else {
            return if self.has(&bounds::ANY_TARGET) { Ok(state[key].crop) } else { Err(self.unsupported()) };
        };
        match (target, &self.entity.sensor) {
            (target::CROP, _) => Ok(state[key].crop),
            (target::COMPOSE, _) => Ok(state[key].compose),
            (target::NATIVE_SIZE, Some(sensor)) if self.has(&bounds::NATIVE_OFFSET) => {
                Ok(Rect { width: sensor.native[0], height: sensor.native[1], ..sensor.bounds.rect() })
            }
            (target::NATIVE_SIZE, Some(sensor)) => Ok(full(sensor.native)),
            (target::CROP_DEFAULT, Some(sensor)) if self.has(&bounds::DEFAULT_IS_NATIVE) => {
                Ok(full(sensor.native))
            }
            (target::CROP_DEFAULT, _) => Ok(self.default_rect(state, key, step)),
            _ if self.has(&bounds::MISSING) => Err(Errno::EINVAL),
            _ => Ok(self.faulty_bounds(state, key, step, true)),
        }
    }

    pub(super) fn set_selection(&self, state: &mut State, key: Key, request: &Selection) -> Result<Rect> {
        let step = self.step(key, request.target).ok_or(self.unsupported())?;
        if !matches!(request.target, target::CROP | target::COMPOSE) && !self.has(&bounds::SETTABLE) {
            let answers = self.has(&bounds::SET_SUCCEEDS);
            return if answers { self.get_selection(state, key, request.target) } else { Err(Errno::EINVAL) };
        }
        let keeps = request.flags & KEEP_CONFIG != 0 && !self.has(&keep_config::IGNORED);
        let mut rect = self.adjust_rect(state, key, step, request, keeps)?;
        if self.has(&bounds::CLAMPS_LAST) && request.rect.width > self.bounds(state, key, step).width {
            rect.width -= 1;
        }
        let stored = if self.has(&bounds::DROPS_POSITION) { full(size_of_rect(rect)) } else { rect };
        match step {
            Step::Compose => state[key].compose = stored,
            Step::SinkCrop | Step::SourceCrop => state[key].crop = stored,
        }
        let is_sink_crop = step == Step::SinkCrop && self.pad(key).kind == PadKind::Sink;
        if is_sink_crop && self.has(&propagation::CROP_SETS_SINK_FORMAT) {
            state[key].format = resized(state[key].format, extent(rect));
        }
        if !(keeps || is_sink_crop && self.has(&propagation::CROP_STOPS)) {
            self.propagate(state, key, step);
            self.update_embedded_data(state);
        }
        if self.entity.sensor.is_some() && self.has(&propagation::PASSES_REQUEST) {
            state[key].format.height = request.rect.height;
        }
        Ok(rect)
    }

    fn adjust_rect(
        &self,
        state: &State,
        key: Key,
        step: Step,
        request: &Selection,
        keeps: bool,
    ) -> Result<Rect> {
        let bounds = self.faulty_bounds(state, key, step, false);
        if self.has(&bounds::REFUSES_OUTSIDE) && !contains(bounds, request.rect) {
            return Err(Errno::EINVAL);
        }
        let sizes = &self.entity.sizes;
        let mut min = if self.has(&bounds::NO_MINIMUM) { [0, 0] } else { sizes.min };
        let mut max = size_of_rect(bounds);
        if keeps && !self.has(&keep_config::NOT_ADJUSTED) {
            let (least, most) = self.sizes_that_keep_later_steps(state, key, step);
            (min, max) = (larger(min, least), smaller(max, most));
        }
        let (wanted, rounding) = (size_of_rect(request.rect), self.rounding(request.flags));
        let [width, height] = [0, 1].map(|axis| {
            let least = snap(min[axis], sizes.step[axis], Rounding::Up, 0, u32::MAX);
            snap(wanted[axis], sizes.step[axis], rounding, least, max[axis])
        });
        let rect = Rect { width, height, ..request.rect };
        let only_scales = step == Step::Compose && self.entity.canvas.is_none();
        Ok(match () {
            () if only_scales && !self.has(&bounds::SCALER_KEEPS_POSITION) => full([width, height]),
            () if self.has(&bounds::POSITION_UNCHECKED) => rect,
            () if self.has(&bounds::CLAMP_OVERFLOWS) && far_corner(rect)[0] > i32::MAX.into() => {
                Rect { left: rect.left, ..moved_inside(rect, bounds) }
            }
            () => moved_inside(rect, bounds),
        })
    }

    fn rounding(&self, flags: u32) -> Rounding {
        match flags & (GE | LE) {
            GE if !self.has(&bounds::IGNORES_GE) => Rounding::Up,
            LE if !self.has(&bounds::IGNORES_LE) => Rounding::Down,
            _ if self.has(&bounds::ROUNDS_DOWN) => Rounding::Down,
            _ => Rounding::Nearest,
        }
    }

    /// The least and the most that `step` may measure if no later step is to change.
    fn sizes_that_keep_later_steps(&self, state: &State, key: Key, step: Step) -> (Size, Size) {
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
