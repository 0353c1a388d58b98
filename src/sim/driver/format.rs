//! Adjusts formats, and carries them from sinks to sources.

use nix::Result;
use nix::errno::Errno;

use super::geometry::{Rounding, resized, size_of_format, smaller, snap};
use super::selection::Step;
use super::state::{Key, State};
use super::{Driver, Which};
use crate::sim::board::{Code, PadKind, Size};
use crate::sim::faults::{bounds, formats, isolation, propagation, routing};
use crate::uapi::bus_code::{is_bayer, is_metadata};
use crate::uapi::subdev::{Format, colorspace, field, quantization};

const EMBEDDED_LINES: u32 = 2;
const LAST_YCBCR_ENCODING: u16 = 8;
const LAST_TRANSFER_FUNCTION: u16 = 7;

/// A progressive format with the colorimetry that is usual for its code.
pub fn plain_format(code: u32, [width, height]: Size) -> Format {
    let colorspace = match code {
        _ if is_metadata(code) => colorspace::DEFAULT,
        _ if is_bayer(code) => colorspace::RAW,
        _ => colorspace::SRGB,
    };
    Format { width, height, code, field: field::NONE, colorspace, ..Format::default() }
}

impl<'a> Driver<'a> {
    /// The codes that a user may choose from. Empty where the code follows from something else.
    pub(super) fn choices(&self, state: &State, key: Key) -> &'a [Code] {
        let pad = self.pad(key);
        match pad.kind {
            _ if self.is_free(state, key) => &self.entity.codes,
            PadKind::Sink => &self.entity.codes,
            PadKind::Image | PadKind::Embedded => &[],
            PadKind::Source if self.is_embedded_data(state, key) => &[],
            PadKind::Source if pad.codes.is_empty() && self.entity.sensor.is_some() => &self.entity.codes,
            PadKind::Source => &pad.codes,
        }
    }

    pub(super) fn default_format(&self, key: Key) -> Format {
        let pad = self.pad(key);
        let code = pad.codes.first().unwrap_or(&self.entity.codes[0]).0;
        let size = self.entity.sensor.as_ref().map_or(self.entity.sizes.default, |sensor| sensor.native);
        plain_format(code, if pad.kind == PadKind::Embedded { [size[0], EMBEDDED_LINES] } else { size })
    }

    pub(super) fn set_format(&self, state: &mut State, key: Key, request: Format) -> Result<Format> {
        let current = state[key].format;
        if self.has(&formats::SAME_SIZE_RETURNS_EARLY) && size_of_format(request) == size_of_format(current) {
            return Ok(current);
        }
        match self.pad(key).kind {
            // A receiver's size is that of its signal.
            _ if self.is_free(state, key) && self.entity.signal.is_some() => {
                state[key].format = resized(self.adjust(request)?, size_of_format(current));
            }
            _ if self.is_free(state, key) => state[key].format = self.adjust(request)?,
            PadKind::Sink if self.has(&routing::FORMAT_PER_PAD) => {
                for stream in state.streams_on(key.0).collect::<Vec<_>>() {
                    self.set_sink_format(state, (key.0, stream), request)?;
                }
            }
            PadKind::Sink => self.set_sink_format(state, key, request)?,
            PadKind::Source => self.set_source_format(state, key, request)?,
            PadKind::Image | PadKind::Embedded => {}
        }
        self.update_embedded_data(state);
        Ok(state[key].format)
    }

    /// Whether this is the source of a generator, which takes any format as a sink does.
    pub(super) fn is_free(&self, state: &State, key: Key) -> bool {
        self.pad(key).is_source() && self.entity.sensor.is_none() && state.sink_of(key).is_none()
    }

    fn adjust(&self, request: Format) -> Result<Format> {
        let code = self.adjust_code(&self.entity.codes, request.code)?;
        let mut format = plain_format(code, self.adjust_size(size_of_format(request)));
        let keeps_any = request.field == field::ANY && self.has(&formats::KEEPS_FIELD_ANY);
        let keeps_unknown = request.field > field::INTERLACED_BT && self.has(&formats::KEEPS_UNKNOWN_FIELD);
        if keeps_any || keeps_unknown || self.entity.fields.iter().any(|field| field.0 == request.field) {
            format.field = request.field;
        }
        if self.entity.canvas.is_none() && !is_metadata(code) {
            take_colorimetry(&mut format, request);
        }
        Ok(format)
    }

    fn set_sink_format(&self, state: &mut State, key: Key, request: Format) -> Result<()> {
        let format = self.adjust(request)?;
        let sources: Vec<_> =
            state.sources_of(key).into_iter().map(|source| (source, state[source].format)).collect();
        let old = state[key];
        state[key].format = format;
        self.propagate_format(state, key);

        if self.has(&bounds::STALE_CROP) && self.pad(key).crop {
            state[key].crop = old.crop;
            self.propagate(state, key, Step::SinkCrop);
        }
        if self.has(&propagation::KEEPS_SCALING) && old.compose.width < old.crop.width {
            state[key].compose.width = old.compose.width.min(format.width);
            state[key].compose.height = old.compose.height.min(format.height);
            self.propagate(state, key, Step::Compose);
        }
        for (index, (source, old)) in sources.into_iter().enumerate() {
            let is_missed = index > 0 && self.has(&routing::FIRST_ROUTE_ONLY)
                || source.1 != key.1 && self.has(&routing::ASSUMES_SAME_ID);
            state[source].format =
                if is_missed { old } else { self.as_propagated(old, state[source].format) };
        }
        Ok(())
    }

    /// What is left of a source's `new` format after the faults in propagation.
    fn as_propagated(&self, old: Format, new: Format) -> Format {
        match () {
            () if self.has(&propagation::NOTHING) => old,
            () if self.has(&propagation::NO_HEIGHT) => Format { height: old.height, ..new },
            () if self.has(&propagation::NO_QUANTIZATION) => Format { quantization: old.quantization, ..new },
            () if self.has(&propagation::NO_CODE) => Format { code: old.code, ..new },
            () if self.has(&propagation::ONLY_SHRINKS) => {
                resized(new, smaller(size_of_format(old), size_of_format(new)))
            }
            () => new,
        }
    }

    /// Resets every step after a sink's format.
    pub(super) fn propagate_format(&self, state: &mut State, sink: Key) {
        for source in state.sources_of(sink) {
            let (format, old) = (state[sink].format, state[source].format);
            let inherited = match self.choices(state, source) {
                [] => format,
                _ => Format { field: format.field, ..old },
            };
            state[source].format = resized(inherited, size_of_format(old));
        }
        state[sink].crop = self.default_rect(state, sink, Step::SinkCrop);
        self.propagate(state, sink, Step::SinkCrop);
    }

    /// The earlier steps give a source its size, unless it is a sensor with modes.
    fn set_source_format(&self, state: &mut State, key: Key, request: Format) -> Result<()> {
        if let Some(sink) = state.sink_of(key).filter(|_| self.has(&propagation::SOURCE_SETS_SINK)) {
            self.set_sink_format(state, sink, request)?;
        }
        let choices = self.choices(state, key);
        if !choices.is_empty() {
            let old = state[key].format;
            let format = plain_format(self.adjust_code(choices, request.code)?, size_of_format(old));
            state[key].format =
                Format { field: if old.field == field::ANY { field::NONE } else { old.field }, ..format };
        }
        if self.has(&formats::CONVERTS_UNASKED) {
            take_colorimetry(&mut state[key].format, request);
        }
        if let Some(sensor) = &self.entity.sensor {
            self.set_mode(sensor, &mut state[key], request);
        } else if self.has(&propagation::FREE_SOURCE_SIZE) {
            state[key].format = resized(state[key].format, self.adjust_size(size_of_format(request)));
        } else if self.which == Which::Active && self.has(&isolation::ACTIVE_ALIGNS_SOURCE) {
            state[key].format.width = snap(state[key].format.width, 48, Rounding::Down, 48, u32::MAX);
        }
        Ok(())
    }

    fn adjust_code(&self, choices: &[Code], code: u32) -> Result<u32> {
        match () {
            () if choices.contains(&Code(code)) || self.has(&formats::KEEPS_UNKNOWN_CODE) => Ok(code),
            () if self.has(&formats::REFUSES_UNKNOWN_CODE) => Err(Errno::EINVAL),
            () => Ok(choices[0].0),
        }
    }

    fn adjust_size(&self, size: Size) -> Size {
        let sizes = &self.entity.sizes;
        let coarse = self.which == Which::Try && self.has(&isolation::TRY_ALIGNS_DIFFERENTLY);
        [0, 1].map(|axis| {
            let step = sizes.step[axis] * if coarse { 8 } else { 1 };
            let min = if self.has(&formats::NO_MINIMUM) { 0 } else { sizes.min[axis] };
            let max = if self.has(&formats::NO_MAXIMUM) { u32::MAX } else { sizes.max[axis] };
            let margin = if self.has(&formats::SHRINKS_EACH_TIME) { step } else { 0 };
            snap(size[axis].saturating_sub(margin), step, Rounding::Nearest, min, max)
        })
    }
}

/// Takes over the parts of a request's colorimetry that mean something.
fn take_colorimetry(format: &mut Format, request: Format) {
    if !(colorspace::SMPTE170M..=colorspace::DCI_P3).contains(&request.colorspace) {
        return;
    }
    let up_to = |value: u16, last: u16| if value <= last { value } else { 0 };
    format.colorspace = request.colorspace;
    format.ycbcr_enc = up_to(request.ycbcr_enc, LAST_YCBCR_ENCODING);
    format.quantization = up_to(request.quantization, quantization::LIM_RANGE);
    format.xfer_func = up_to(request.xfer_func, LAST_TRANSFER_FUNCTION);
}
