//! Bugs in subscribing to events and in delivering them.

use nix::errno::Errno;

use crate::uapi::control::control_flag::EXECUTE_ON_WRITE;
use crate::uapi::control::subscription_flag::SEND_INITIAL;
use crate::uapi::control::{ALL_EVENTS, Subscription, cid, event_change, event_type};
use crate::uapi::ioctl::number::DQEVENT;

faults! {
    /// A driver with controls has no event calls.
    "no-control-events" on "camera-module" breaks "events.subscribes":
    controls::events::event_ioctl => |controls, handle, call, correct| {
        if controls.events.other_type.is_none() { call.unknown() } else { correct(controls, handle, call) }
    };

    /// Every subscription is accepted.
    "subscribes-to-anything" on "camera-module" breaks "events.rejects-bad-subscription":
    controls::events::subscribe => |controls, handle, request, correct| {
        correct(controls, handle, request).or(Ok(()))
    };

    /// Subscribing works, but DQEVENT is missing.
    "no-dequeue" on "camera-module" breaks "events.initial-event":
    controls::events::event_ioctl => |controls, handle, call, correct| {
        if call.request == DQEVENT { call.unknown() } else { correct(controls, handle, call) }
    };

    /// Every subscription brings an initial event.
    "always-initial-event" on "camera-module" breaks "events.no-unasked-event":
    controls::events::subscribe => |controls, handle, request, correct| {
        correct(controls, handle, Subscription { flags: request.flags | SEND_INITIAL, ..request })
    };

    /// poll never reports an event.
    "poll-misses-events" on "camera-module" breaks "events.queue":
    controls::events::has_event => |_, _, _| false;

    /// An event counts itself among those that are pending.
    "pending-counts-itself" on "camera-module" breaks "events.queue":
    controls::events::dequeue => |controls, handle, event, correct| {
        correct(controls, handle, event).map(|()| event.pending += 1)
    };

    /// A change of the gain raises no event.
    "silent-gain" on "camera-module" breaks "events.value-change":
    controls::events::announce => |controls, setter, id, changes, correct| {
        if (id, changes) != (cid::ANALOGUE_GAIN, event_change::VALUE) {
            correct(controls, setter, id, changes);
        }
    };

    /// The handle that sets a control always gets the event.
    "always-feedback" on "camera-module" breaks "events.feedback":
    controls::events::announce => |controls, _, id, changes, correct| correct(controls, None, id, changes);

    /// A change of a control's limits raises no event.
    "silent-range" on "camera-module" breaks "events.range-change":
    controls::events::announce => |controls, setter, id, changes, correct| {
        if changes != event_change::RANGE {
            correct(controls, setter, id, changes);
        }
    };

    /// Setting a control raises an event even if nothing changes.
    "event-on-every-write" on "camera-module" breaks "events.only-on-change":
    controls::values::store => |controls, setter, id, value, correct| {
        let is_no_news =
            controls.entry(id).is_ok_and(|old| old.value == value && !old.about.has(EXECUTE_ON_WRITE));
        if is_no_news && setter.is_some() {
            controls.announce(setter, id, event_change::VALUE);
        }
        correct(controls, setter, id, value)
    };

    /// Unsubscribing from EVENT_ALL does nothing.
    "ignores-unsubscribe-all" on "camera-module" breaks "events.unsubscribes":
    controls::events::unsubscribe => |controls, handle, request, correct| {
        if request.kind == ALL_EVENTS { Ok(()) } else { correct(controls, handle, request) }
    };

    /// Unsubscribing from FRAME_SYNC gives EINVAL.
    "unsubscribes-controls-only" on "scaler-pipeline" breaks "events.unsubscribes-others":
    controls::events::unsubscribe => |controls, handle, request, correct| match request.kind {
        event_type::CTRL | ALL_EVENTS => correct(controls, handle, request),
        _ => Err(Errno::EINVAL),
    };
}
