//! Bugs in declaring, listing, reading and setting controls.

use nix::errno::Errno;

use crate::device::ControlValue::Number;
use crate::sim::controls::Entry;
use crate::sim::controls::catalogue::{PRIVATE, number};
use crate::uapi::control::control_flag::*;
use crate::uapi::control::control_type::*;
use crate::uapi::control::control_which::{CUR_VAL, DEF_VAL};
use crate::uapi::control::{CLASS_MASK, ExtControls, QueryExtControl, cid, control_class, event_change};
use crate::uapi::field;
use crate::uapi::ioctl::number::{G_EXT_CTRLS, S_EXT_CTRLS, TRY_EXT_CTRLS};

faults! {
    /// The first control comes again after the last.
    "control-list-wraps" on "camera-module" breaks "controls.list-ends":
    controls::query::describe => |controls, id, correct| {
        const NEXT: u32 = NEXT_CTRL | NEXT_COMPOUND;
        correct(controls, id)
            .or_else(|errno| if id & NEXT == NEXT { correct(controls, NEXT) } else { Err(errno) })
    };

    /// NEXT_CTRL also leads to compound controls.
    "next-control-is-compound" on "camera-module" breaks "controls.lists-agree":
    controls::query::describe => |controls, id, correct| {
        correct(controls, if id & NEXT_CTRL != 0 { id | NEXT_COMPOUND } else { id })
    };

    /// QUERYCTRL does not fill in the flags.
    "queryctrl-drops-flags" on "camera-module" breaks "controls.legacy-query-agrees":
    controls::query::query_legacy => |controls, request, correct| {
        correct(controls, request).map(|()| request.flags = 0)
    };

    /// No class has an entry of its own.
    "no-control-classes" on "camera-module" breaks "controls.classes":
    controls::catalogue::add => |controls, entry, correct| {
        if entry.about.kind != CTRL_CLASS {
            correct(controls, entry);
        }
    };

    /// A menu's default is an item that it skips.
    "menu-default-is-no-item" on "camera-module" breaks "controls.menu-items":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::TEST_PATTERN, |about| about.default_value = 2))
    };

    /// QUERYMENU takes the index after the last.
    "menu-off-by-one" on "camera-module" breaks "controls.rejects-bad-query":
    controls::query::query_menu => |controls, request, correct| {
        let index = request.index;
        if index as usize == controls.entry(request.id)?.items.len() {
            request.index = index.saturating_sub(1);
        }
        correct(controls, request).map(|()| request.index = index)
    };

    /// QUERY_EXT_CTRL leaves the reserved fields as they were.
    "query-keeps-reserved" on "camera-module" breaks "controls.zeroes-reserved":
    controls::query::query_extended => |controls, request, correct| {
        let reserved = request.reserved;
        correct(controls, request).map(|()| request.reserved = reserved)
    };

    /// A private control has no name.
    "nameless-control" on "camera-module" breaks "controls.described":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, PRIVATE, |about| about.name = field("")))
    };

    /// A button is not write-only.
    "readable-button" on "camera-module" breaks "controls.flags-fit-type":
    controls::catalogue::add => |controls, mut entry, correct| {
        if entry.about.kind == BUTTON {
            entry.about.flags &= !WRITE_ONLY;
        }
        correct(controls, entry)
    };

    /// The gain's default lies above its maximum.
    "control-default-outside" on "camera-module" breaks "controls.limits":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::ANALOGUE_GAIN, |about| about.default_value = about.maximum + 1))
    };

    /// The gain's maximum lies between two steps.
    "control-maximum-off-step" on "camera-module" breaks "controls.limits-on-step":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::ANALOGUE_GAIN, |about| about.step = 16))
    };

    /// PIXEL_RATE has lost its read-only flag.
    "writable-pixel-rate" on "camera-module" breaks "controls.as-defined":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::PIXEL_RATE, |about| about.flags = 0))
    };

    /// The test pattern is listed, but disabled.
    "disabled-control" on "camera-module" breaks "controls.no-useless-controls":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::TEST_PATTERN, |about| about.flags |= DISABLED))
    };

    /// A sensor has MIN_BUFFERS_FOR_CAPTURE.
    "min-buffers-control" on "camera-module" breaks "controls.no-useless-controls":
    controls::catalogue::add => |controls, entry, correct| {
        if entry.about.id == cid::EXPOSURE {
            let name = "Min Number of Capture Buffers";
            correct(controls, number(cid::MIN_BUFFERS_FOR_CAPTURE, name, INTEGER, READ_ONLY, [2; 3]));
        }
        correct(controls, entry)
    };

    /// HFLIP is grabbed while the sensor is idle.
    "flip-stays-grabbed" on "camera-module" breaks "controls.not-grabbed":
    controls::catalogue::add => |controls, entry, correct| {
        correct(controls, changed(entry, cid::HFLIP, |about| about.flags |= GRABBED))
    };

    /// The gain starts below its minimum.
    "control-starts-outside" on "camera-module" breaks "controls.value-within-limits":
    controls::catalogue::add => |controls, entry, correct| {
        let raise = |about: &mut QueryExtControl| (about.minimum, about.default_value) = (16, 16);
        correct(controls, changed(entry, cid::ANALOGUE_GAIN, raise))
    };

    /// The read-only flag is not enforced.
    "sets-read-only-control" on "camera-module" breaks "controls.enforces-access":
    controls::values::accept => |controls, entry, value, sets, correct| {
        correct(
            controls,
            &changed(entry.clone(), entry.about.id, |about| about.flags &= !READ_ONLY),
            value,
            sets,
        )
    };

    /// Setting the test pattern gives EINVAL.
    "control-has-no-case" on "camera-module" breaks "controls.takes-valid-values":
    controls::values::accept => |controls, entry, value, sets, correct| match entry.about.id {
        cid::TEST_PATTERN if sets => Err(Errno::EINVAL),
        _ => correct(controls, entry, value, sets),
    };

    /// Only 32 bits of a 64-bit value are stored.
    "truncates-wide-control" on "camera-module" breaks "controls.reads-back":
    controls::values::store => |controls, setter, id, value, correct| match value {
        Number(number) => correct(controls, setter, id, Number((number as i32).into())),
        payload => correct(controls, setter, id, payload),
    };

    /// An integer is clamped to one more than its maximum.
    "control-maximum-off-by-one" on "camera-module" breaks "controls.limits-values":
    controls::values::accept => |controls, entry, value, sets, correct| {
        let mut entry = entry.clone();
        entry.about.maximum += i64::from(entry.about.kind != BITMASK);
        correct(controls, &entry, value, sets)
    };

    /// TRY_EXT_CTRLS sets the controls.
    "try-stores-control" on "camera-module" breaks "controls.try-changes-nothing":
    controls::values::commit => |controls, handle, request, accepted, is_whole, correct| {
        let request = if request == TRY_EXT_CTRLS { S_EXT_CTRLS } else { request };
        correct(controls, handle, request, accepted, is_whole)
    };

    /// S_CTRL checks the value but does not store it.
    "s-ctrl-is-lost" on "camera-module" breaks "controls.legacy-calls-agree":
    controls::values::set_legacy => |controls, _, request, _| {
        let entry = controls.narrow_entry(request.id)?;
        if let Number(number) = controls.accept(&entry, Number(request.value.into()), true)? {
            request.value = number as i32;
        }
        Ok(())
    };

    /// G_CTRL gives the lower half of a 64-bit value.
    "g-ctrl-halves-wide" on "camera-module" breaks "controls.legacy-calls-refuse-wide":
    controls::values::narrow_entry => |controls, id, correct| match controls.entry(id)? {
        entry if entry.about.kind == INTEGER64 => Ok(entry.clone()),
        _ => correct(controls, id),
    };

    /// The extended calls give EINVAL for a count of zero.
    "refuses-no-controls" on "camera-module" breaks "controls.takes-empty-list":
    controls::values::extended => |controls, handle, call, correct| {
        if call.read::<ExtControls>()?.count == 0 {
            Err(Errno::EINVAL)
        } else {
            correct(controls, handle, call)
        }
    };

    /// G_EXT_CTRLS fills in the first four entries only.
    "reads-four-controls" on "camera-module" breaks "controls.all-at-once":
    controls::values::exchange => |controls, call, which, index, item, correct| match call.request {
        G_EXT_CTRLS if index >= 4 => Ok(Number(0)),
        _ => correct(controls, call, which, index, item),
    };

    /// The extended calls pass over an unknown id.
    "skips-unknown-control" on "camera-module" breaks "controls.rejects-bad-id":
    controls::values::exchange => |controls, call, which, index, item, correct| match controls.entry(item.id)
    {
        Ok(_) => correct(controls, call, which, index, item),
        Err(_) => Ok(Number(0)),
    };

    /// Every extended call sets error_idx as TRY_EXT_CTRLS does.
    "wrong-error-index" on "camera-module" breaks "controls.error-index":
    controls::values::error_index => |controls, _, head, correct| correct(controls, TRY_EXT_CTRLS, head);

    /// S_EXT_CTRLS sets the controls before an invalid one.
    "sets-controls-until-error" on "camera-module" breaks "controls.all-or-nothing":
    controls::values::commit => |controls, handle, request, accepted, _, correct| {
        correct(controls, handle, request, accepted, true)
    };

    /// A class in `which` is not compared with the controls.
    "ignores-control-class" on "camera-module" breaks "controls.keeps-to-class":
    controls::values::exchange => |controls, call, which, index, item, correct| {
        correct(controls, call, if which == DEF_VAL { which } else { CUR_VAL }, index, item)
    };

    /// DEF_VAL reads the current value.
    "default-is-current" on "camera-module" breaks "controls.defaults-are-read-only":
    controls::values::exchange => |controls, call, which, index, item, correct| {
        let reads_default = which == DEF_VAL && call.request == G_EXT_CTRLS;
        correct(controls, call, if reads_default { CUR_VAL } else { which }, index, item)
    };

    /// ENOSPC comes without the size that is needed.
    "hides-payload-size" on "camera-module" breaks "controls.reports-payload-size":
    controls::values::exchange => |controls, call, which, index, item, correct| {
        let size = item.size;
        correct(controls, call, which, index, item).inspect_err(|_| item.size = size)
    };

    /// Pressing a button, moving the lens or setting the flash kills the caller.
    "actuators-trap" on "camera-module":
    controls::values::store => |controls, setter, id, value, correct| {
        let is_button = controls.entry(id).is_ok_and(|entry| entry.about.kind == BUTTON);
        if is_button || id == cid::FOCUS_ABSOLUTE || id & CLASS_MASK == control_class::FLASH {
            std::process::abort();
        }
        correct(controls, setter, id, value)
    };

    /// All sensors keep their gain in one variable.
    "shared-gain" on "two-sensor-mux" breaks "controls.stay-on-their-subdev":
    subdev::dispatch => |core, call, correct| {
        if let Some(gain) = core.ops.faults.recall("the one gain", 0) {
            core.ops.device.controls.store(None, cid::ANALOGUE_GAIN, Number(gain));
        }
        let result = correct(core, call);
        let gain = core.ops.device.controls.number(cid::ANALOGUE_GAIN);
        gain.into_iter().for_each(|gain| core.ops.faults.note("the one gain", 0, gain));
        result
    };

    /// A change of one sensor's gain is announced on the other too.
    "shared-gain-event" on "two-sensor-mux" breaks "controls.events-stay-on-their-subdev":
    subdev::dispatch => |core, call, correct| {
        let (faults, index) = (core.ops.faults, core.ops.index);
        if faults.recall("changed the gain", 0).flatten().is_some_and(|other: usize| other != index) {
            core.ops.device.controls.announce(None, cid::ANALOGUE_GAIN, event_change::VALUE);
            faults.note("changed the gain", 0, None::<usize>);
        }
        let before = core.ops.device.controls.number(cid::ANALOGUE_GAIN);
        let result = correct(core, call);
        if core.ops.device.controls.number(cid::ANALOGUE_GAIN) != before {
            faults.note("changed the gain", 0, Some(index));
        }
        result
    };

    /// The video node takes a value for one of the sensor's controls, and does not pass it on.
    "video-node-drops-controls" on "camera-module" breaks "controls.alike-on-video-node":
    video::control_ioctl => |video, live, sensor, call, correct| {
        let entries = live.devices[sensor].controls.entries.clone();
        correct(video, live, sensor, call).map(|()| live.devices[sensor].controls.entries = entries)
    };
}

/// The entry with a change to its description, if it is that of control `id`.
fn changed(mut entry: Entry, id: u32, change: impl FnOnce(&mut QueryExtControl)) -> Entry {
    if entry.about.id == id {
        change(&mut entry.about);
    }
    entry
}
