//! The control framework with its events, and the controls that the drivers put into it.

pub mod catalogue;
pub mod events;
pub mod query;
pub mod sensor;
pub mod values;

use std::collections::BTreeMap;

use nix::Result;
use nix::errno::Errno;

use super::board::{Entity, Size};
use super::hook::Faults;
use super::usercopy::Call;
use crate::device::ControlValue;
use crate::uapi::control::QueryExtControl;
use crate::uapi::ioctl::number::*;

#[derive(Clone)]
pub struct Entry {
    pub about: QueryExtControl,
    /// A menu's items. One without a name is skipped, and in an integer menu the name is the number.
    pub items: &'static [&'static str],
    pub value: ControlValue,
}

/// The controls of one sub-device, by id, and the event queues of its file handles.
pub struct Controls {
    pub entries: BTreeMap<u32, Entry>,
    pub faults: Faults,
    pub events: events::Queues,
    /// The image size that blanking and exposure were last set up for.
    pub mode: Size,
}

impl Controls {
    pub fn new(entity: &Entity, faults: &Faults) -> Self {
        let events = events::Queues::new(entity);
        let mut controls =
            Self { entries: BTreeMap::new(), faults: faults.fork(), events, mode: Size::default() };
        catalogue::of_entity(entity).into_iter().for_each(|entry| controls.add(entry));
        controls
    }

    pub fn entry(&self, id: u32) -> Result<&Entry> {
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
