//! Typed calls to the lab's bridge. Only a node of a device for which `Device::is_lab_bridge` holds may get them.

use std::mem::offset_of;

use super::seam::{Buffer, Slot};
use super::{CallError, Handle};
use crate::uapi::ioctl;
use crate::uapi::rig::{ChipEvent, ChipEvents, ChipFacts};

/// Which of a chip's events to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Probe,
    Recording,
}

impl Handle {
    pub fn chip_facts(&self) -> Result<ChipFacts, CallError> {
        self.session().quietly(|| self.call(ioctl::RIG_G_CHIP, ChipFacts::default()))
    }

    /// There may be thousands, so these calls stay out of the log.
    pub fn chip_events(&self, period: Period) -> Result<Vec<ChipEvent>, CallError> {
        let mut request = ChipEvents { of_probe: (period == Period::Probe).into(), ..ChipEvents::default() };
        self.call_unlogged(ioctl::RIG_G_EVENTS, &mut request, &mut [])?;
        let mut events = vec![ChipEvent::default(); request.count as usize];
        let buffer = Buffer::new(Slot::address(offset_of!(ChipEvents, events)), &mut events);
        self.call_unlogged(ioctl::RIG_G_EVENTS, &mut request, &mut [buffer])?;
        Ok(events)
    }
}
