//! A handle that subscribes to a control hears of each change to it, and of nothing else.

use super::controls::panel::{Panel, UNKNOWN_ID};
use crate::device::{ControlValue, Handle, Session};
use crate::rule::prelude::*;
use crate::rule::spread;
use crate::suites::about::About;
use crate::uapi::control::subscription_flag::{ALLOW_FEEDBACK, SEND_INITIAL};
use crate::uapi::control::{
    ALL_EVENTS, Event, QueryExtControl, cid, control_flag as flag, control_type as kind, event_change,
    event_type,
};

const DQEVENT: &str = "vidioc-dqevent.rst, Description";
const SUBSCRIBE: &str = "vidioc-subscribe-event.rst, Description";

/// A new handle that has subscribed to `controls`. Skips the case if the driver has no control events.
fn listener<'a>(
    panel: &Panel,
    controls: impl IntoIterator<Item = &'a QueryExtControl>,
    flags: u32,
) -> Outcome<Handle> {
    let handle = panel.open()?;
    for control in controls {
        let subscribed = panel.quietly(|| handle.subscribe(event_type::CTRL, control.id, flags));
        require!(subscribed.is_ok(), because NotImplemented, "the driver has no events for {control}");
    }
    Ok(handle)
}

/// Ends the case if an event is pending. `cause` is what must not have raised it.
fn expect_silence(handle: &Handle, cause: impl std::fmt::Display) -> Outcome {
    match handle.next_event() {
        Ok(event) => finding(format!("{cause} raises an event for {}", cid::ALL.name(event.id))).stop(),
        Err(_) => Ok(()),
    }
}

/// Gives the pending event, which must be one for `control`.
fn expect_event(handle: &Handle, control: &QueryExtControl, cause: impl std::fmt::Display) -> Outcome<Event> {
    match handle.next_event() {
        Ok(event) if (event.kind, event.id) == (event_type::CTRL, control.id) => Ok(event),
        Ok(_) => {
            finding(format!("{cause} raises an event that is not for {control}")).about(control.item()).stop()
        }
        Err(error) => finding(format!("{cause} raises no event for {control}"))
            .values("an event", format_args!("{:?} from DQEVENT", error.errno))
            .about(control.item())
            .stop(),
    }
}

fn expect_change(event: &Event, change: u32, control: &QueryExtControl) -> Outcome {
    let changes = event.control.changes;
    if changes & change == 0 {
        return finding(format!("an event for {control} does not say what changed"))
            .values(event_change::ALL.flags(change), event_change::ALL.flags(changes))
            .stop();
    }
    Ok(())
}

/// Compares the value in an event with the one that the control has.
fn expect_value(panel: &Panel, event: &Event, control: &QueryExtControl) -> Outcome {
    expect_change(event, event_change::VALUE, control)?;
    if !control.has(flag::HAS_PAYLOAD) {
        let value = event.control.value64;
        let carried = if control.kind == kind::INTEGER64 { value.get() } else { value.get_narrow().into() };
        ensure_eq!(
            panel.number(control)?,
            carried,
            "an event for {control} carries another value than it has"
        );
    }
    Ok(())
}

/// Gives the control another value through `handle`, and tells whether that worked.
fn change(panel: &Panel, handle: &Handle, control: &QueryExtControl) -> bool {
    let before = panel.quietly(|| panel.control(control.reference()));
    let answer = panel.another_value(control).map(|value| handle.set_control(control.reference(), value));
    answer.is_some_and(|answer| answer.is_ok() && answer != before)
}

/// The first control that this run can give another value.
fn changeable(panel: &Panel) -> Outcome<&QueryExtControl> {
    let found = panel.settable()?.into_iter().find(|control| panel.quietly(|| change(panel, panel, control)));
    found.map_or_else(|| skip("no control takes a second value"), Ok)
}

rule! {
    /// A sub-device that has controls lets a handle subscribe to each of them.
    ///
    /// A failing driver lacks `subscribe_event`, so a program has to poll for a change of limits or value. The
    /// core of Linux 7.3 stands in for it if the driver has its controls when it calls `v4l2_subdev_init_finalize`.
    subscribes, Should, "v4l2-compliance's practice", each Panel, at most Formal
}
fn subscribes(panel: &Panel) -> Outcome {
    for control in panel.usable().chain(panel.entries().filter(|entry| entry.kind == kind::CTRL_CLASS)) {
        panel.attempt();
        if let Err(error) = panel.subscribe(event_type::CTRL, control.id, 0) {
            return finding(format!("the driver has controls, but refuses control events for {control}"))
                .about(control.item())
                .values("success", format_args!("{:?}", error.errno))
                .stop();
        }
    }
    Ok(())
}

rule! {
    /// Subscribing to a control that does not exist is refused, and so is subscribing to `V4L2_EVENT_ALL`.
    ///
    /// A failing driver's `subscribe_event` takes anything, and the program then waits for ever.
    ///
    /// Inferred: The text requires the id of a control, and allows V4L2_EVENT_ALL only for unsubscribing.
    rejects_bad_subscription, Must, "vidioc-dqevent.rst, Event Types", each Panel, at most Hostile
}
fn rejects_bad_subscription(panel: &Panel) -> Outcome {
    let handle = listener(panel, panel.usable().next(), 0)?;
    for (what, kind, id) in
        [("an unknown control", event_type::CTRL, UNKNOWN_ID), ("EVENT_ALL", ALL_EVENTS, 0)]
    {
        panel.attempt();
        ensure!(handle.subscribe(kind, id, 0).is_err(), "a subscription to {what} is accepted");
    }
    Ok(())
}

rule! {
    /// With `SEND_INITIAL`, a subscription brings an event with the control's type, flags, limits and value.
    ///
    /// A failing driver has `subscribe_event` without `V4L2_SUBDEV_FL_HAS_EVENTS`, or subscribes without the control
    /// framework's operations.
    initial_event, Must, SUBSCRIBE, each Panel
}
fn initial_event(panel: &Panel) -> Outcome {
    require!(panel.usable().next().is_some(), because NotApplicable, "the sub-device has no usable control");
    for control in panel.usable() {
        panel.attempt();
        expect_initial_event(panel, control).about(control.item())?;
    }
    Ok(())
}

fn expect_initial_event(panel: &Panel, control: &QueryExtControl) -> Outcome {
    let subscribed = panel.subscribe(event_type::CTRL, control.id, SEND_INITIAL);
    require!(subscribed.is_ok(), because NotImplemented, "the driver has no events for {control}");
    let event = expect_event(panel, control, "SEND_INITIAL")?;
    let (said, now) = (event.control, panel.query_control(control.id)?);
    let limits = [now.minimum as i32, now.maximum as i32, now.step as i32, now.default_value as i32];
    ensure!(
        (said.kind, said.flags) == (now.kind, now.flags)
            && (!now.is_narrow() || [said.minimum, said.maximum, said.step, said.default_value] == limits),
        "the initial event describes {control} otherwise than a query does"
    );
    if control.is_steady() { expect_value(panel, &event, control) } else { Ok(()) }
}

rule! {
    /// A subscription brings no event unless it asks for one, and none ever for a control class.
    ///
    /// A failing driver does not look at `SEND_INITIAL`.
    ///
    /// Inferred: The text ties the initial event to the flag, and says that the entry of a class is not a control.
    no_unasked_event, Must,
    "vidioc-subscribe-event.rst, Event Flags; vidioc-queryctrl.rst, Description",
    each Panel
}
fn no_unasked_event(panel: &Panel) -> Outcome {
    expect_silence(&listener(panel, panel.steady(), 0)?, "a subscription without SEND_INITIAL")?;
    let classes = panel.entries().filter(|entry| entry.kind == kind::CTRL_CLASS);
    panel.attempt();
    expect_silence(&listener(panel, classes, SEND_INITIAL)?, "a subscription to a class")
}

rule! {
    /// `poll` reports pending events. Each has the next sequence number, the number of events behind it, a
    /// timestamp, and zero in its reserved fields.
    ///
    /// A failing kernel makes a program sleep through an event, or believe that one was lost.
    queue, Must, "vidioc-dqevent.rst, Description; dev-event.rst, Event Interface", each Panel, follows ["events.initial-event"]
}
fn queue(panel: &Panel) -> Outcome {
    /// How many events are pending at once.
    const QUEUED: usize = 3;
    let controls: Vec<_> = panel.steady().take(QUEUED).collect();
    require!(!controls.is_empty(), "no control has a steady value");
    let handle = listener(panel, controls.iter().copied(), SEND_INITIAL)?;
    let mut previous: Option<u32> = None;
    for behind in (0..controls.len() as u32).rev() {
        let is_reported = handle.has_event();
        let event =
            handle.next_event().or_else(|error| skip(format!("no initial event arrives: {error}")))?;
        ensure!(is_reported, "poll does not report a pending event");
        ensure_eq!(behind, event.pending, "an event miscounts those that are pending behind it");
        let expected = previous.replace(event.sequence).map_or(event.sequence, |last| last.wrapping_add(1));
        ensure_eq!(expected, event.sequence, "the sequence numbers of two events are not consecutive");
        ensure!(event.timestamp != [0; 2], "an event has no timestamp");
        ensure!(event.reserved == [0; 8], "DQEVENT does not clear its reserved fields");
    }
    ensure!(!handle.has_event(), "poll reports an event when none is pending");
    Ok(())
}

rule! {
    /// When one handle changes a control, another that has subscribed gets an event with the new value.
    ///
    /// A failing driver stores the value outside the control framework.
    value_change, Must, DQEVENT, each Panel, follows ["events.initial-event", "controls.reads-back"]
}
fn value_change(panel: &Panel) -> Outcome {
    let mut exercised = false;
    for control in spread(&panel.settable()?) {
        let handle = listener(panel, [control], 0)?;
        panel.attempt();
        if change(panel, panel, control) {
            exercised = true;
            let event = expect_event(&handle, control, "a change through another handle")?;
            expect_value(panel, &event, control).about(control.item())?;
        }
    }
    require!(exercised, "no control takes a second value");
    Ok(())
}

rule! {
    /// The handle that changes a control gets the event only if it has asked for it with `ALLOW_FEEDBACK`.
    ///
    /// A failing driver sends a control panel into a loop with itself.
    feedback, Must, DQEVENT, each Panel, follows ["events.initial-event", "events.value-change", "events.no-unasked-event"]
}
fn feedback(panel: &Panel) -> Outcome {
    listener(panel, panel.usable().next(), 0)?;
    let control = changeable(panel)?;
    for flags in [0, ALLOW_FEEDBACK] {
        let handle = listener(panel, [control], flags)?;
        panel.attempt();
        require!(change(panel, &handle, control), "{control} does not change again");
        match flags {
            0 => expect_silence(&handle, "a handle's own change, without ALLOW_FEEDBACK,")?,
            _ => expect_event(&handle, control, "a handle's own change, with ALLOW_FEEDBACK,").map(drop)?,
        }
    }
    Ok(())
}

/// The formats that move the sub-device's first source to other modes.
fn other_modes(panel: &Panel) -> Vec<(At, Format)> {
    let Some((at, found)) = panel.layout().ports.iter().find_map(|port| Some((port.at, port.format?))) else {
        return Vec::new();
    };
    [(1, 1), (u32::MAX, u32::MAX), (1280, 720)].map(|size| (at, found.with_size(size))).to_vec()
}

/// Ends the case if a control has changed and none of `events` says so. Tells whether the limits of one have.
pub fn expect_announced(
    session: &Session,
    before: &State,
    after: &State,
    events: &[Event],
    cause: impl std::fmt::Display,
) -> Outcome<bool> {
    let mut has_new_limits = false;
    for (was, now) in before.changes(after) {
        let (id, change) = match was.item {
            Item::Range(id) => (id, event_change::RANGE),
            Item::Control(control) => (control.id, event_change::VALUE),
            _ => continue,
        };
        has_new_limits |= change == event_change::RANGE;
        if !events.iter().any(|event| event.id == id && event.control.changes & change != 0) {
            [was, now].iter().for_each(|reading| session.cite(reading.call));
            return finding(format!("{cause} changes {} without an event that says so", was.item))
                .values(format_args!("an event for the change to {}", now.value), "none")
                .about(was.item)
                .stop();
        }
    }
    Ok(has_new_limits)
}

rule! {
    /// When a new format or another control changes a control's limits or value, an event says so.
    ///
    /// A failing driver writes the new limits into the control itself, and a program goes on with the old ones.
    ///
    /// The rule changes `VBLANK`, and sets the smallest format, the largest and 1280x720.
    range_change, Must, "vidioc-dqevent.rst, Event Types and Control Changes", each Panel, follows ["events.initial-event", "events.value-change"]
}
fn range_change(panel: &Panel) -> Outcome {
    panel.require_control_writes()?;
    let handle = listener(panel, panel.steady(), 0)?;
    let items: Vec<Item> =
        panel.steady().flat_map(|it| [Item::Range(it.id), Item::Control(it.reference())]).collect();
    let (mut before, mut exercised) = (panel.state(Active, &items), false);
    let mut check = |cause: &str| {
        let (after, events) = (panel.state(Active, &items), handle.pending_events());
        exercised |= expect_announced(panel.session(), &before, &after, &events, cause)?;
        before = after;
        panel.attempt();
        Outcome::Ok(())
    };
    if let Some(blanking) = panel.find_control(cid::VBLANK).filter(|it| it.is_writable() && panel.may_set(it))
    {
        change(panel, panel, blanking);
        check("setting VBLANK")?;
    }
    for (at, format) in other_modes(panel).into_iter().filter(|_| panel.require_active().is_ok()) {
        panel.set_format(Active, at, format).ok();
        check("S_FMT(ACTIVE)")?;
    }
    require!(exercised, "neither the format nor VBLANK changes the limits of a control");
    Ok(())
}

rule! {
    /// Trying a format or a control raises no event, and neither does setting a control to the value that it has.
    ///
    /// A failing driver updates its blanking controls for a TRY format, or signals every write.
    ///
    /// Inferred: The text raises a control event for a change, or for a write to a control that acts on each write.
    only_on_change, Must, "vidioc-dqevent.rst, Event Types and Control Changes", each Panel,
    follows ["events.no-unasked-event", "isolation.try-leaves-active", "controls.try-changes-nothing"]
}
fn only_on_change(panel: &Panel) -> Outcome {
    let (handle, mut exercised) = (listener(panel, panel.steady(), 0)?, false);
    let mut check = |was_taken: bool, cause: &dyn std::fmt::Display| {
        exercised |= was_taken;
        expect_silence(&handle, cause).map(|()| panel.attempt())
    };
    for (at, format) in other_modes(panel) {
        check(panel.set_format(Try, at, format).is_ok(), &"S_FMT(TRY)")?;
    }
    for control in spread(&panel.adjustable().collect::<Vec<_>>()) {
        let tried = panel.another_value(control).map(|value| panel.try_value(control, value));
        check(matches!(tried, Some(Ok(_))), &format_args!("trying {control}"))?;
    }
    let settable = panel.settable().unwrap_or_default();
    if let Some(control) = settable.iter().find(|it| it.is_integer() && !it.has(flag::EXECUTE_ON_WRITE)) {
        let present = panel.quietly(|| panel.number(control))?;
        if panel.set_number(control, present) == Ok(ControlValue::Number(present)) {
            check(true, &format_args!("setting {control} to the value that it has"))?;
        }
    }
    require!(exercised, "the sub-device has nothing to try");
    Ok(())
}

rule! {
    /// A handle can unsubscribe from a control, or from `V4L2_EVENT_ALL`, and then gets no more events for it.
    ///
    /// A failing driver has `subscribe_event` without `unsubscribe_event`.
    unsubscribes, Must, "dev-event.rst, Event Interface", each Panel, follows ["events.no-unasked-event"]
}
fn unsubscribes(panel: &Panel) -> Outcome {
    let Some(first) = panel.usable().next() else {
        return skip_as(Reason::NotApplicable, "the sub-device has no usable control");
    };
    listener(panel, [first], 0)?;
    let changing = changeable(panel).ok();
    let control = changing.unwrap_or(first);
    for (what, kind, id) in [("a control", event_type::CTRL, control.id), ("EVENT_ALL", ALL_EVENTS, 0)] {
        let handle = listener(panel, [control], 0)?;
        panel.attempt();
        if let Err(error) = handle.unsubscribe(kind, id) {
            let actual = format_args!("{:?}", error.errno);
            return finding(format!("unsubscribing from {what} is refused")).values("success", actual).stop();
        }
        if changing.is_some() && change(panel, panel, control) {
            expect_silence(&handle, format_args!("after unsubscribing from {what}, a change still"))?;
        }
    }
    Ok(())
}

rule! {
    /// A handle that can subscribe to the end of a stream, the start of a frame or a change of source can also
    /// unsubscribe from it.
    ///
    /// A failing driver's `unsubscribe_event` is missing, or knows control events only.
    unsubscribes_others, Must, "dev-event.rst, Event Interface", each Subdev, follows ["events.unsubscribes"]
}
fn unsubscribes_others(subdev: &Subdev) -> Outcome {
    let mut exercised = false;
    for kind in [event_type::EOS, event_type::FRAME_SYNC, event_type::SOURCE_CHANGE] {
        subdev.attempt();
        if subdev.subscribe(kind, 0, 0).is_ok() {
            exercised = true;
            let name = event_type::ALL.name(kind);
            ensure!(subdev.unsubscribe(kind, 0).is_ok(), "unsubscribing from {name} is refused");
        }
    }
    require!(exercised, because NotApplicable, "the sub-device has no events but those of controls");
    Ok(())
}
