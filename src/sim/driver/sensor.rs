//! What only sensors do: modes, blanking, flips and embedded data.

use super::Driver;
use super::format::plain_format;
use super::geometry::{resized, size_of_format, size_of_rect};
use super::state::{Config, Key, State};
use crate::sim::board::{PadKind, Sensor, Size};
use crate::sim::controls::Controls;
use crate::sim::faults::{bounds, formats, routing};
use crate::sim::pixel;
use crate::uapi::subdev::Format;

impl Driver<'_> {
    pub(super) fn initial_sensor_size(&self, sensor: &Sensor) -> Size {
        if self.has(&formats::STARTS_AT_NATIVE_SIZE) {
            return sensor.native;
        }
        sensor.modes.first().map_or(size_of_rect(sensor.bounds.rect()), |mode| mode.size)
    }

    /// Chooses the mode closest to a request, if the sensor has modes.
    pub(super) fn set_mode(&self, sensor: &Sensor, config: &mut Config, request: Format) {
        let distance = |[width, height]: Size| {
            let distance =
                u64::from(width.abs_diff(request.width)) + u64::from(height.abs_diff(request.height));
            if self.has(&formats::EXACT_OR_FIRST_MODE) { distance.min(1) } else { distance }
        };
        if let Some((index, mode)) =
            sensor.modes.iter().enumerate().min_by_key(|(_, mode)| distance(mode.size))
        {
            config.format = resized(config.format, mode.size);
            config.crop = mode.crop.rect();
            if let Some(last) =
                sensor.modes.last().filter(|_| self.has(&crate::sim::faults::sensor::CROP_OF_LAST_MODE))
            {
                config.crop = config.crop.with_size(last.size.into());
            }
            if index + 1 == sensor.modes.len() && self.has(&bounds::MODE_CROP_OUTSIDE) {
                config.crop.left = (sensor.native[0] - config.crop.width / 2) as i32;
            }
        } else {
            config.format = config.format.with_size(config.crop.size());
        }
        if self.has(&formats::ECHOES_COLORIMETRY) {
            let Format { colorspace, ycbcr_enc, quantization, xfer_func, .. } = request;
            config.format = Format { colorspace, ycbcr_enc, quantization, xfer_func, ..config.format };
        }
    }

    /// Whether a source stream carries data that the entity generates beside an image.
    pub(super) fn is_embedded_data(&self, state: &State, source: Key) -> bool {
        state.sink_of(source).is_some_and(|sink| self.pad(sink).kind == PadKind::Embedded)
    }

    /// The first stream on a source pad that is an image.
    pub(super) fn image_on(&self, state: &State, pad: u32) -> Option<Key> {
        state.streams_on(pad).map(|stream| (pad, stream)).find(|&key| !self.is_embedded_data(state, key))
    }

    /// Gives embedded data the width and the bit depth of the image that it travels with.
    pub(super) fn update_embedded_data(&self, state: &mut State) {
        for pad in self.entity.pads_of(PadKind::Embedded) {
            for source in state.sources_of((pad, 0)) {
                let lines = state[(pad, 0)].format;
                let image = self.image_on(state, source.0).map_or(lines, |image| state[image].format);
                let image = if self.has(&routing::STATIC_EMBEDDED_DATA) {
                    self.default_format(source)
                } else {
                    image
                };
                state[source].format =
                    plain_format(pixel::metadata_code(image.code), [image.width, lines.height]);
            }
        }
    }

    /// Makes blanking and exposure follow the size of the image in `state`.
    pub fn update_controls(&self, state: &State, controls: &mut Controls) {
        let Some(sensor) = &self.entity.sensor else { return };
        if let Some(image) = self.entity.pads_of(PadKind::Source).find_map(|pad| self.image_on(state, pad)) {
            controls.follow_mode(sensor.native, size_of_format(state[image].format));
        }
    }
}

/// Turns a stored code into the one on the bus, and back: the flips change a Bayer order.
pub fn flipped(code: u32, controls: &Controls) -> u32 {
    let [horizontally, vertically] = controls.flips();
    pixel::flipped(code, horizontally, vertically)
}
