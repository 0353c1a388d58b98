//! Subscriptions and event queues, one of each for a file handle.

use std::collections::{BTreeMap, VecDeque, btree_map};

use nix::Result;
use nix::errno::Errno;

use super::Controls;
use super::values::pack;
use crate::sim::board::Entity;
use crate::sim::usercopy::Call;
use crate::uapi::control::control_flag::WRITE_ONLY;
use crate::uapi::control::subscription_flag::{ALLOW_FEEDBACK, SEND_INITIAL};
use crate::uapi::control::{
    ALL_EVENTS, ControlEvent, Event, Subscription, control_type, event_change, event_type,
};
use crate::uapi::ioctl::number::{DQEVENT, SUBSCRIBE_EVENT};
use crate::uapi::media::function;

pub struct Queues {
    /// The type of event that the sub-device offers beside those of controls. None ever occurs.
    pub other_type: Option<u32>,
    by_handle: BTreeMap<u64, Queue>,
}

#[derive(Default)]
struct Queue {
    /// The flags of each subscription, by type and id.
    subscriptions: BTreeMap<(u32, u32), u32>,
    pending: VecDeque<Event>,
    raised: u32,
}

impl Queues {
    pub fn new(entity: &Entity) -> Self {
        let other_type = match entity.function.0 {
            function::PROC_VIDEO_ISP => Some(event_type::FRAME_SYNC),
            function::DV_DECODER | function::ATV_DECODER => Some(event_type::SOURCE_CHANGE),
            _ => None,
        };
        Self { other_type, by_handle: BTreeMap::new() }
    }
}

impl Queue {
    /// A subscription has room for one event, and a newer one takes over the changes of the older.
    fn push(&mut self, mut event: Event) {
        let older = self.pending.iter().position(|older| older.id == event.id);
        event.control.changes |=
            older.and_then(|index| self.pending.remove(index)).map_or(0, |it| it.control.changes);
        let sequence = self.raised;
        self.raised = sequence.wrapping_add(1);
        self.pending.push_back(Event { sequence, timestamp: [1, sequence.into()], ..event });
    }
}

hookable!(
    /// Raising and delivering events.
    impl Controls {
        pub fn has_event(&self, handle: u64) -> bool {
            self.events.by_handle.get(&handle).is_some_and(|it| !it.pending.is_empty())
        }

        pub fn close(&mut self, handle: u64) {
            self.events.by_handle.remove(&handle);
        }

        pub fn event(&self, id: u32, changes: u32) -> Result<Event> {
            let about = self.entry(id)?.about;
            let [minimum, maximum, step, default_value] =
                [about.minimum, about.maximum, about.step as i64, about.default_value]
                    .map(|limit| limit as i32);
            let (kind, flags, value64) =
                (about.kind, about.flags, pack(about.kind, self.number(id).unwrap_or(0)));
            let control = ControlEvent {
                changes,
                kind,
                value64,
                flags,
                minimum,
                maximum,
                step,
                default_value,
                _gap: 0,
            };
            Ok(Event { kind: event_type::CTRL, id, control, ..Event::default() })
        }

        /// Tells each subscriber of a change, but the file handle that made it only if it asked for that.
        pub fn announce(&mut self, setter: Option<u64>, id: u32, changes: u32) {
            let Ok(event) = self.event(id, changes) else { return };
            for (&handle, queue) in &mut self.events.by_handle {
                let flags = queue.subscriptions.get(&(event_type::CTRL, id));
                if flags.is_some_and(|flags| setter != Some(handle) || flags & ALLOW_FEEDBACK != 0) {
                    queue.push(event);
                }
            }
        }

        pub fn event_ioctl(&mut self, handle: u64, call: &mut Call) -> Result<()> {
            match call.request {
                _ if self.entries.is_empty() && self.events.other_type.is_none() => call.unknown(),
                DQEVENT => call.plain(|event| self.dequeue(handle, event)),
                SUBSCRIBE_EVENT => call.plain(|request: &mut Subscription| self.subscribe(handle, *request)),
                _ => call.plain(|request: &mut Subscription| self.unsubscribe(handle, *request)),
            }
        }

        pub fn dequeue(&mut self, handle: u64, event: &mut Event) -> Result<()> {
            let queue = self.events.by_handle.get_mut(&handle).ok_or(Errno::ENOENT)?;
            *event = queue.pending.pop_front().ok_or(Errno::ENOENT)?;
            event.pending = queue.pending.len() as u32;
            Ok(())
        }

        pub fn subscribe(&mut self, handle: u64, request: Subscription) -> Result<()> {
            let Subscription { kind, id, flags, .. } = request;
            let about = self.entry(id).ok().filter(|_| kind == event_type::CTRL).map(|entry| entry.about);
            if about.is_none() && self.events.other_type != Some(kind) {
                return Err(Errno::EINVAL);
            }
            let wants_initial = flags & SEND_INITIAL != 0;
            let initial =
                about.filter(|about| wants_initial && about.kind != control_type::CTRL_CLASS).map(|about| {
                    self.event(
                        id,
                        event_change::FLAGS | if about.has(WRITE_ONLY) { 0 } else { event_change::VALUE },
                    )
                });
            let queue = self.events.by_handle.entry(handle).or_default();
            if let btree_map::Entry::Vacant(slot) = queue.subscriptions.entry((kind, id)) {
                slot.insert(flags);
                initial.into_iter().flatten().for_each(|event| queue.push(event));
            }
            Ok(())
        }

        pub fn unsubscribe(&mut self, handle: u64, request: Subscription) -> Result<()> {
            let Subscription { kind, id, .. } = request;
            let is_all = kind == ALL_EVENTS;
            if let Some(queue) = self.events.by_handle.get_mut(&handle) {
                queue.subscriptions.retain(|&key, _| !is_all && key != (kind, id));
                queue.pending.retain(|event| queue.subscriptions.contains_key(&(event.kind, event.id)));
            }
            Ok(())
        }
    }
);
