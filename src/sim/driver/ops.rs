//! The driver's entry points. They choose between TRY and ACTIVE state, so leaks between the two start here.

use nix::Result;
use nix::errno::Errno;

use super::sensor::flipped;
use super::state::{Key, State};
use super::{Driver, Which};
use crate::sim::board::Entity;
use crate::sim::faults::{Faults, crashes, formats, isolation, streamon};
use crate::sim::kernel::Device;
use crate::sim::pixel;
use crate::uapi::subdev::{Format, Rect, Selection};

/// A sub-device, as one file handle reaches it for the length of a call.
pub struct Ops<'a> {
    pub entity: &'a Entity,
    pub faults: &'a Faults,
    pub device: &'a mut Device,
    pub tried: &'a mut State,
    /// Whether this is the board's first entity.
    pub is_first: bool,
}

impl<'a> Ops<'a> {
    pub(super) fn driver(&self, which: Which) -> Driver<'a> {
        Driver { entity: self.entity, faults: self.faults, which }
    }

    pub fn state(&mut self, which: Which) -> &mut State {
        match which {
            Which::Active => &mut self.device.active,
            Which::Try if self.faults.has(&isolation::SHARED_TRY) => {
                self.device.shared_try.get_or_insert_with(|| self.tried.clone())
            }
            Which::Try => self.tried,
        }
    }

    pub(super) fn refuse_while_streaming(&self, which: Which) -> Result<()> {
        let is_stuck = self.device.has_streamed && self.faults.has(&streamon::STAYS_BUSY);
        if !(self.device.is_streaming() || is_stuck)
            || which == Which::Try && !self.faults.has(&streamon::TRY_IS_BUSY)
        {
            return Ok(());
        }
        Err(if self.faults.has(&streamon::BUSY_IS_INVALID) { Errno::EINVAL } else { Errno::EBUSY })
    }

    pub(super) fn update_controls(&mut self, which: Which) {
        match which {
            Which::Active => {
                self.driver(which).update_controls(&self.device.active, &mut self.device.controls)
            }
            Which::Try if self.faults.has(&isolation::TRY_SETS_BLANKING) => {
                self.driver(which).update_controls(self.tried, &mut self.device.controls);
            }
            Which::Try => {}
        }
    }

    /// Whether a TRY call can reach the same stream in the ACTIVE state.
    fn can_leak(&self, which: Which, key: Key) -> bool {
        which == Which::Try && self.device.active.has(key)
    }

    pub fn get_format(&mut self, which: Which, key: Key) -> Result<Format> {
        let leaks = self.faults.has(&isolation::GET_IGNORES_WHICH) && self.can_leak(which, key);
        let format = self.state(if leaks { Which::Active } else { which })[key].format;
        Ok(self.on_the_bus(format))
    }

    pub fn set_format(&mut self, which: Which, key: Key, mut request: Format) -> Result<Format> {
        self.crash_if_asked();
        if which == Which::Active
            && self.device.is_streaming()
            && self.faults.has(&streamon::STORES_BEFORE_BUSY)
        {
            self.driver(which).set_format(&mut self.device.active, key, request)?;
        }
        self.refuse_while_streaming(which)?;
        let (driver, faults) = (self.driver(which), self.faults);
        if self.entity.sensor.is_some() {
            let same_depth =
                self.entity.codes.iter().find(|code| pixel::differ_by_flips(code.0, request.code));
            request.code = same_depth.map_or(request.code, |code| code.0);
        }
        let reads_active = faults.has(&isolation::TRY_READS_ACTIVE_SINK) && driver.pad(key).is_source();
        let format = if reads_active && self.can_leak(which, key) {
            let format = driver.set_format(&mut self.device.active.clone(), key, request)?;
            self.state(which)[key].format = format;
            format
        } else if which == Which::Try && faults.has(&isolation::TRY_FORMAT_DROPPED) {
            driver.set_format(&mut self.state(which).clone(), key, request)?
        } else {
            driver.set_format(self.state(which), key, request)?
        };
        if faults.has(&isolation::TRY_SETS_FORMAT) && self.can_leak(which, key) {
            driver.set_format(&mut self.device.active, key, request)?;
        }
        if which == Which::Active && faults.has(&formats::STORES_ANOTHER_WIDTH) {
            self.device.active[key].format.width = format.width.saturating_add(31) & !31;
        }
        if faults.has(&formats::DROPS_COLORSPACE) && which == Which::Active {
            self.device.active[key].format.colorspace = 0;
        }
        self.update_controls(which);
        Ok(self.on_the_bus(format))
    }

    pub fn get_selection(&mut self, which: Which, key: Key, target: u32) -> Result<Rect> {
        let leaks = self.faults.has(&isolation::GET_SELECTION_IGNORES_WHICH) && self.can_leak(which, key);
        self.driver(which).get_selection(self.state(if leaks { Which::Active } else { which }), key, target)
    }

    pub fn set_selection(&mut self, which: Which, key: Key, request: &Selection) -> Result<Rect> {
        self.refuse_while_streaming(which)?;
        let driver = self.driver(which);
        if which == Which::Try && self.faults.has(&isolation::TRY_SELECTION_DROPPED) {
            return driver.set_selection(&mut self.state(which).clone(), key, request);
        }
        let rect = driver.set_selection(self.state(which), key, request)?;
        if self.faults.has(&isolation::TRY_SETS_SELECTION) && self.can_leak(which, key) {
            driver.set_selection(&mut self.device.active, key, request)?;
        }
        self.update_controls(which);
        Ok(rect)
    }

    fn on_the_bus(&self, format: Format) -> Format {
        Format { code: flipped(format.code, &self.device.controls), ..format }
    }

    fn crash_if_asked(&self) {
        if self.is_first && self.faults.has(&crashes::OOPS) {
            std::process::abort();
        }
        if self.is_first && self.faults.has(&crashes::HANG) {
            loop {
                std::thread::park();
            }
        }
    }
}

impl Device {
    /// The ACTIVE format of a stream, as link validation reads it.
    pub fn format(&self, key: Key) -> Option<Format> {
        let format = self.active.streams.get(&key)?.format;
        Some(Format { code: flipped(format.code, &self.controls), ..format })
    }
}
