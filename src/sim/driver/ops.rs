//! The driver's entry points. They choose between TRY and ACTIVE state.

use nix::Result;
use nix::errno::Errno;

use super::sensor::flipped;
use super::state::{Key, State};
use super::{Driver, Which};
use crate::sim::board::Entity;
use crate::sim::hook::Faults;
use crate::sim::kernel::Device;
use crate::sim::pixel;
use crate::uapi::subdev::{Format, Rect, Selection};

/// A sub-device, as one file handle reaches it for the length of a call.
pub struct Ops<'a> {
    pub entity: &'a Entity,
    pub faults: &'a Faults,
    pub device: &'a mut Device,
    pub tried: &'a mut State,
    /// The entity's place in the board.
    pub index: usize,
}

impl<'a> Ops<'a> {
    pub fn driver(&self, which: Which) -> Driver<'a> {
        Driver { entity: self.entity, faults: self.faults, which }
    }

    pub fn state(&mut self, which: Which) -> &mut State {
        match which {
            Which::Active => &mut self.device.active,
            Which::Try => self.tried,
        }
    }
}

hookable!(
    /// Formats and rectangles, in the state that `which` names.
    impl Ops<'_> {
        pub fn refuse_while_streaming(&self, which: Which) -> Result<()> {
            if which == Which::Active && self.device.is_streaming() { Err(Errno::EBUSY) } else { Ok(()) }
        }

        pub fn update_controls(&mut self, which: Which) {
            if which == Which::Active {
                self.driver(which).update_controls(&self.device.active, &mut self.device.controls);
            }
        }

        pub fn get_format(&mut self, which: Which, key: Key) -> Result<Format> {
            let format = self.state(which)[key].format;
            Ok(self.on_the_bus(format))
        }

        pub fn set_format(&mut self, which: Which, key: Key, request: Format) -> Result<Format> {
            self.refuse_while_streaming(which)?;
            // A sensor's Bayer order comes from its flips, so a request only chooses the depth.
            let same_depth =
                self.entity.codes.iter().find(|code| pixel::differ_by_flips(code.0, request.code));
            let code =
                same_depth.filter(|_| self.entity.sensor.is_some()).map_or(request.code, |code| code.0);
            let format = self.store_format(which, key, Format { code, ..request })?;
            self.update_controls(which);
            Ok(self.on_the_bus(format))
        }

        pub fn store_format(&mut self, which: Which, key: Key, request: Format) -> Result<Format> {
            self.driver(which).set_format(self.state(which), key, request)
        }

        pub fn get_selection(&mut self, which: Which, key: Key, target: u32) -> Result<Rect> {
            self.driver(which).get_selection(self.state(which), key, target)
        }

        pub fn set_selection(&mut self, which: Which, key: Key, request: &Selection) -> Result<Rect> {
            self.refuse_while_streaming(which)?;
            let rect = self.driver(which).set_selection(self.state(which), key, request)?;
            self.update_controls(which);
            Ok(rect)
        }

        pub fn on_the_bus(&self, format: Format) -> Format {
            Format { code: flipped(format.code, &self.device.controls), ..format }
        }
    }
);

impl Device {
    /// The ACTIVE format of a stream, as link validation reads it.
    pub fn format(&self, key: Key) -> Option<Format> {
        let format = self.active.streams.get(&key)?.format;
        Some(Format { code: flipped(format.code, &self.controls), ..format })
    }
}
