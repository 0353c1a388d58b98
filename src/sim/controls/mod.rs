//! The control framework with its events, and the controls that the drivers put into it.

mod catalogue;
mod events;
mod query;
mod sensor;
mod values;

use std::collections::BTreeMap;

use nix::Result;
use nix::errno::Errno;

use super::board::{Entity, Size};
use super::faults::{FaultInfo, Faults};
use super::usercopy::Call;
use crate::device::ControlValue;
use crate::uapi::control::QueryExtControl;
use crate::uapi::ioctl::number::*;

struct Entry {
    about: QueryExtControl,
    /// A menu's items. One without a name is skipped, and in an integer menu the name is the number.
    items: &'static [&'static str],
    value: ControlValue,
}

/// The controls of one sub-device, by id, and the event queues of its file handles.
pub struct Controls {
    entries: BTreeMap<u32, Entry>,
    faults: Faults,
    events: events::Queues,
    /// The image size that blanking and exposure were last set up for.
    mode: Size,
    /// The flips when the format was last set.
    flips_at_format: [bool; 2],
    /// The flips that were last tried or set.
    tried_flips: [bool; 2],
}

impl Controls {
    pub fn new(entity: &Entity, faults: &Faults) -> Self {
        Self {
            entries: catalogue::entries(entity, faults),
            faults: faults.clone(),
            events: events::Queues::new(entity),
            mode: Size::default(),
            flips_at_format: [false; 2],
            tried_flips: [false; 2],
        }
    }

    fn has(&self, fault: &FaultInfo) -> bool {
        self.faults.has(fault)
    }

    fn entry(&self, id: u32) -> Result<&Entry> {
        self.entries.get(&id).ok_or(Errno::EINVAL)
    }

    /// Answers the control and event ioctls of file handle `handle`, and refuses any other.
    pub fn ioctl(&mut self, handle: u64, call: &mut Call) -> Result<()> {
        match call.request {
            SUBSCRIBE_EVENT | UNSUBSCRIBE_EVENT | DQEVENT => self.event_ioctl(handle, call),
            _ if self.entries.is_empty() => call.unknown(),
            QUERY_EXT_CTRL => call.plain(|request| self.query_extended(request)),
            QUERYCTRL => call.plain(|request| self.query_legacy(request)),
            QUERYMENU => call.plain(|request| self.query_menu(request)),
            G_CTRL => call.plain(|request| self.get_legacy(request)),
            S_CTRL => call.plain(|request| self.set_legacy(handle, request)),
            G_EXT_CTRLS | S_EXT_CTRLS | TRY_EXT_CTRLS => self.extended(handle, call),
            _ => call.unknown(),
        }
    }
}
