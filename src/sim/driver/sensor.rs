//! What only sensors do: modes, blanking, flips and embedded data.

use super::Driver;
use super::format::plain_format;
use super::geometry::{resized, size_of_format, size_of_rect};
use super::state::{Config, Key, State};
use crate::sim::board::{PadKind, Sensor, Size};
use crate::sim::controls::Controls;
use crate::sim::pixel;
use crate::uapi::subdev::Format;

hookable!(
    /// A sensor's part of the driver.
    impl Driver<'_> {
        pub fn initial_sensor_size(&self, sensor: &Sensor) -> Size {
            sensor.modes.first().map_or(size_of_rect(sensor.bounds.rect()), |mode| mode.size)
        }

        /// Chooses the mode closest to a request, if the sensor has modes.
        pub fn set_mode(&self, sensor: &Sensor, config: &mut Config, request: Format) {
            let distance = |[width, height]: Size| {
                u64::from(width.abs_diff(request.width)) + u64::from(height.abs_diff(request.height))
            };
            if let Some(mode) = sensor.modes.iter().min_by_key(|mode| distance(mode.size)) {
                config.format = resized(config.format, mode.size);
                config.crop = mode.crop.rect();
            } else {
                config.format = config.format.with_size(config.crop.size());
            }
        }

        /// Whether a source stream carries data that the entity generates beside an image.
        pub fn is_embedded_data(&self, state: &State, source: Key) -> bool {
            state.sink_of(source).is_some_and(|sink| self.pad(sink).kind == PadKind::Embedded)
        }

        /// The first stream on a source pad that is an image.
        pub fn image_on(&self, state: &State, pad: u32) -> Option<Key> {
            state.streams_on(pad).map(|stream| (pad, stream)).find(|&key| !self.is_embedded_data(state, key))
        }

        /// The format of the image that a stream of embedded data travels with.
        pub fn image_beside(&self, state: &State, source: Key) -> Option<Format> {
            self.image_on(state, source.0).map(|image| state[image].format)
        }

        /// Gives embedded data the width and the bit depth of the image that it travels with.
        pub fn update_embedded_data(&self, state: &mut State) {
            for pad in self.entity.pads_of(PadKind::Embedded) {
                for source in state.sources_of((pad, 0)) {
                    let lines = state[(pad, 0)].format;
                    let image = self.image_beside(state, source).unwrap_or(lines);
                    state[source].format =
                        plain_format(pixel::metadata_code(image.code), [image.width, lines.height]);
                }
            }
        }

        /// Makes blanking and exposure follow the size of the image in `state`.
        pub fn update_controls(&self, state: &State, controls: &mut Controls) {
            let Some(sensor) = &self.entity.sensor else { return };
            if let Some(image) =
                self.entity.pads_of(PadKind::Source).find_map(|pad| self.image_on(state, pad))
            {
                controls.follow_mode(sensor.native, size_of_format(state[image].format));
            }
        }
    }
);

/// Turns a stored code into the one on the bus, and back: the flips change a Bayer order.
pub fn flipped(code: u32, controls: &Controls) -> u32 {
    let [horizontally, vertically] = controls.flips();
    pixel::flipped(code, horizontally, vertically)
}
