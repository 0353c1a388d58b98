//! Adjusts formats, and carries them from sinks to sources.

use nix::Result;

use super::Driver;
use super::geometry::{Rounding, resized, size_of_format, snap};
use super::selection::Step;
use super::state::{Key, State};
use crate::sim::board::{Code, PadKind, Size, Sizes};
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
    pub fn choices(&self, state: &State, key: Key) -> &'a [Code] {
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
}

hookable!(
    /// Setting a format.
    impl Driver<'_> {
        pub fn default_format(&self, key: Key) -> Format {
            let pad = self.pad(key);
            let code = pad.default_code.as_ref().or(pad.codes.first()).unwrap_or(&self.entity.codes[0]).0;
            let size = self.entity.sensor.as_ref().map_or(self.entity.sizes.default, |sensor| sensor.native);
            plain_format(code, if pad.kind == PadKind::Embedded { [size[0], EMBEDDED_LINES] } else { size })
        }

        /// Adjusts a request and stores it. A driver could refuse here, but a correct one never does.
        pub fn set_format(&self, state: &mut State, key: Key, request: Format) -> Result<Format> {
            match self.pad(key).kind {
                // A receiver's size is that of its signal.
                _ if self.is_free(state, key) && self.entity.signal.is_some() => {
                    state[key].format = resized(self.adjust(request), size_of_format(state[key].format));
                }
                _ if self.is_free(state, key) => state[key].format = self.adjust(request),
                PadKind::Sink => self.set_sink_format(state, key, request),
                PadKind::Source => self.set_source_format(state, key, request),
                PadKind::Image | PadKind::Embedded => {}
            }
            self.update_embedded_data(state);
            Ok(state[key].format)
        }

        /// Whether this is the source of a generator, which takes any format as a sink does.
        pub fn is_free(&self, state: &State, key: Key) -> bool {
            self.pad(key).is_source() && self.entity.sensor.is_none() && state.sink_of(key).is_none()
        }

        pub fn adjust(&self, request: Format) -> Format {
            let code = self.adjust_code(&self.entity.codes, request.code);
            let mut format = plain_format(code, self.adjust_size(size_of_format(request), self.entity.sizes));
            if self.entity.fields.iter().any(|field| field.0 == request.field) {
                format.field = request.field;
            }
            if self.entity.canvas.is_none() && !is_metadata(code) {
                take_colorimetry(&mut format, request);
            }
            format
        }

        pub fn set_sink_format(&self, state: &mut State, key: Key, request: Format) {
            state[key].format = self.adjust(request);
            self.propagate_format(state, key);
        }

        /// Resets every step after a sink's format.
        pub fn propagate_format(&self, state: &mut State, sink: Key) {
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
        pub fn set_source_format(&self, state: &mut State, key: Key, request: Format) {
            let choices = self.choices(state, key);
            if !choices.is_empty() {
                let old = state[key].format;
                let format = plain_format(self.adjust_code(choices, request.code), size_of_format(old));
                state[key].format =
                    Format { field: if old.field == field::ANY { field::NONE } else { old.field }, ..format };
            }
            if let Some(sensor) = &self.entity.sensor {
                self.set_mode(sensor, &mut state[key], request);
            }
        }

        pub fn adjust_code(&self, choices: &[Code], code: u32) -> u32 {
            if choices.contains(&Code(code)) { code } else { choices[0].0 }
        }

        pub fn adjust_size(&self, size: Size, grid: Sizes) -> Size {
            [0, 1].map(|axis| {
                snap(size[axis], grid.step[axis], Rounding::Nearest, grid.min[axis], grid.max[axis])
            })
        }
    }
);

/// Takes over the parts of a request's colorimetry that mean something.
pub fn take_colorimetry(format: &mut Format, request: Format) {
    if !(colorspace::SMPTE170M..=colorspace::DCI_P3).contains(&request.colorspace) {
        return;
    }
    let up_to = |value: u16, last: u16| if value <= last { value } else { 0 };
    format.colorspace = request.colorspace;
    format.ycbcr_enc = up_to(request.ycbcr_enc, LAST_YCBCR_ENCODING);
    format.quantization = up_to(request.quantization, quantization::LIM_RANGE);
    format.xfer_func = up_to(request.xfer_func, LAST_TRANSFER_FUNCTION);
}
