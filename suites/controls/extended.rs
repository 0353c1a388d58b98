//! What the extended calls add: several controls at once, `which`, `error_idx` and payloads.

use super::panel::{Panel, UNKNOWN_ID};
use super::{EXTENDED, EXTENDED_ERRORS};
use crate::device::{ControlRef, ControlValue};
use crate::rule::prelude::*;
use crate::suites::about::About;
use crate::uapi::control::control_which::{CUR_VAL, DEF_VAL, MAX_VAL, MIN_VAL};
use crate::uapi::control::{
    CLASS_MASK, Control, ExtControls, QueryExtControl, control_flag as flag, control_type as kind,
};
use crate::uapi::ioctl::Ioctl;

const UNKNOWN: ControlRef = ControlRef { id: UNKNOWN_ID, wide: false, size: 0 };

type Call = (&'static str, Ioctl<ExtControls>);
const GET: Call = ("G_EXT_CTRLS", ioctl::G_EXT_CTRLS);
const TRY: Call = ("TRY_EXT_CTRLS", ioctl::TRY_EXT_CTRLS);
const SET: Call = ("S_EXT_CTRLS", ioctl::S_EXT_CTRLS);

/// The three calls, less the one that sets if the run may not.
fn calls(panel: &Panel) -> Vec<Call> {
    [GET, TRY].into_iter().chain(panel.require_control_writes().is_ok().then_some(SET)).collect()
}

/// The first control that `call` may be sent, with the value that it has.
fn harmless(panel: &Panel, call: Call) -> Option<(ControlRef, ControlValue)> {
    let control = match call.0 {
        name if name == GET.0 => panel.steady().next()?,
        name if name == TRY.0 => panel.adjustable().next()?,
        _ => *panel.settable().ok()?.first()?,
    };
    Some((control.reference(), panel.quietly(|| panel.control(control.reference())).ok()?))
}

fn expect_success(result: Result<(), crate::device::CallError>, what: impl std::fmt::Display) -> Outcome {
    result.or_else(|error| {
        finding(format!("{what} is refused")).values("success", format_args!("{:?}", error.errno)).stop()
    })
}

rule! {
    /// The extended calls succeed with a count of zero.
    ///
    /// A failing driver refuses the call with which programs test for `V4L2_CTRL_WHICH_CUR_VAL`.
    ///
    /// Inferred: The text allows a count of zero, and says that only very old drivers refuse it for current values.
    takes_empty_list, Must, EXTENDED, each Panel, at most Formal
}
fn takes_empty_list(panel: &Panel) -> Outcome {
    calls(panel).into_iter().try_for_each(|(name, call)| {
        panel.attempt();
        expect_success(
            panel.call(call, ExtControls::default()).map(drop),
            format_args!("{name} with no controls"),
        )
    })
}

rule! {
    /// Controls can be read, tried and set all in one call, with the values that they have one by one.
    ///
    /// A failing driver handles the first entry only, or refuses controls of several classes.
    ///
    /// Inferred: The text lets one call handle many controls, but is at odds with itself on mixing classes.
    all_at_once, Should, EXTENDED, each Panel, follows ["controls.takes-valid-values", "controls.value-within-limits"]
}
fn all_at_once(panel: &Panel) -> Outcome {
    let read = |controls: Vec<&QueryExtControl>| -> Outcome<(Vec<ControlRef>, Vec<ControlValue>)> {
        let one = |control: &QueryExtControl| Ok((control.reference(), panel.control(control.reference())?));
        panel.quietly(|| controls.into_iter().map(one).collect())
    };
    let (controls, values) = read(panel.steady().collect())?;
    require!(controls.len() > 1, "the sub-device has no second control with a steady value");
    let reply = panel.read_controls(CUR_VAL, &controls);
    expect_success(reply.result, "G_EXT_CTRLS with all controls")?;
    for ((&control, alone), together) in controls.iter().zip(&values).zip(&reply.values) {
        if alone != together {
            ensure_eq!(
                panel.control(control)?,
                *together,
                "{} differs when read with others",
                Item::Control(control)
            );
        }
    }
    for ((name, call), mut controls) in
        [(TRY, panel.adjustable().collect()), (SET, panel.settable().unwrap_or_default())]
    {
        controls.retain(|control: &&QueryExtControl| !control.has(flag::INACTIVE));
        let (controls, values) = read(controls)?;
        if !controls.is_empty() {
            panel.attempt();
            let reply = panel.exchange_controls(call, CUR_VAL, &controls, values);
            expect_success(
                reply.result,
                format_args!("{name} with all controls at the values that they have"),
            )?;
        }
    }
    Ok(())
}

rule! {
    /// The calls that get, set and try give `EINVAL` for an id that the sub-device does not have.
    ///
    /// A failing driver passes over what it does not know.
    rejects_bad_id, Must, "vidioc-g-ctrl.rst and vidioc-g-ext-ctrls.rst, Return Value", each Panel, at most Hostile
}
fn rejects_bad_id(panel: &Panel) -> Outcome {
    for id in [0, UNKNOWN_ID] {
        for (name, call) in calls(panel) {
            panel.attempt();
            let reply = panel.exchange_controls(
                call,
                CUR_VAL,
                &[ControlRef { id, ..UNKNOWN }],
                vec![ControlValue::Number(0)],
            );
            expect_errno(reply.result, Errno::EINVAL, format_args!("{name} with an unknown id"))?;
        }
        let set = panel.require_control_writes().is_ok().then_some(("S_CTRL", ioctl::S_CTRL));
        for (name, call) in [("G_CTRL", ioctl::G_CTRL)].into_iter().chain(set) {
            panel.attempt();
            expect_errno(
                panel.call(call, Control { id, value: 0 }),
                Errno::EINVAL,
                format_args!("{name} with an unknown id"),
            )?;
        }
    }
    Ok(())
}

rule! {
    /// When a list does not pass validation, `error_idx` is the count, except that `TRY_EXT_CTRLS` gives the index
    /// of the control at fault.
    ///
    /// A failing driver makes a program believe that the controls before that index were set.
    error_index, Must, EXTENDED, each Panel, at most Formal, follows ["controls.rejects-bad-id"]
}
fn error_index(panel: &Panel) -> Outcome {
    for (name, call) in calls(panel) {
        let sound = harmless(panel, (name, call));
        let (controls, values): (Vec<_>, Vec<_>) =
            sound.into_iter().chain([(UNKNOWN, ControlValue::Number(0))]).unzip();
        panel.attempt();
        let reply = panel.exchange_controls(call, CUR_VAL, &controls, values);
        require!(reply.result.is_err(), "{name} takes an unknown id");
        let expected = controls.len() as u32 - u32::from(name == TRY.0);
        ensure_eq!(expected, reply.head.error_idx, "{name} sets the wrong error_idx for an unknown id");
    }
    Ok(())
}

rule! {
    /// `S_EXT_CTRLS` sets no control unless all are valid.
    ///
    /// A failing driver sets each control as it comes to it.
    all_or_nothing, Must, EXTENDED, each Panel, at most Hostile, follows ["controls.rejects-bad-id"]
}
fn all_or_nothing(panel: &Panel) -> Outcome {
    let with_value = |control: &&QueryExtControl| Some((control.reference(), panel.another_value(control)?));
    let Some((control, value)) = panel.settable()?.iter().find_map(with_value) else {
        return skip("no control takes a second value");
    };
    let before = panel.state(Active, &[Item::Control(control)]);
    let reply =
        panel.exchange_controls(SET.1, CUR_VAL, &[control, UNKNOWN], vec![value, ControlValue::Number(0)]);
    require!(reply.result.is_err(), "S_EXT_CTRLS takes an unknown id");
    expect_same(panel.session(), &before, &panel.state(Active, &before.items()), "a refused S_EXT_CTRLS")
}

rule! {
    /// With a class in `which`, the extended calls take controls of that class and give `EINVAL` for any other.
    ///
    /// A failing driver does not look at `which`.
    ///
    /// Inferred: The text requires every control to be of the given class, and gives EINVAL for a bad id or which.
    keeps_to_class, Must, EXTENDED, each Panel, at most Hostile, follows ["controls.takes-valid-values", "controls.value-within-limits"]
}
fn keeps_to_class(panel: &Panel) -> Outcome {
    let mut exercised = false;
    for (name, call) in calls(panel) {
        let Some((control, value)) = harmless(panel, (name, call)) else { continue };
        let class = control.id & CLASS_MASK;
        let other = panel.usable().map(|other| other.id & CLASS_MASK).find(|&other| other != class);
        let send = |which| {
            panel.attempt();
            panel.exchange_controls(call, which, &[control], vec![value.clone()]).result
        };
        exercised = true;
        expect_success(send(class), format_args!("{name} with a control's own class in `which`"))?;
        let what = format_args!("{name} with another class in `which`");
        expect_errno(send(other.unwrap_or(UNKNOWN_ID & CLASS_MASK)), Errno::EINVAL, what)?;
    }
    require!(exercised, "no control has a steady value");
    Ok(())
}

rule! {
    /// `V4L2_CTRL_WHICH_DEF_VAL` reads the default that the query gives. Neither it nor the `which` of a limit can
    /// be set or tried.
    ///
    /// A failing driver answers with the current value, or sets the control.
    ///
    /// The rule first moves one control off its default, so that the two values differ.
    defaults_are_read_only, Must, EXTENDED, each Panel, at most Hostile, follows ["controls.keeps-to-class"]
}
fn defaults_are_read_only(panel: &Panel) -> Outcome {
    require!(panel.steady().next().is_some(), "no control has a steady value");
    // A control that is at its default would hide a driver that answers with the current value.
    if let Some(control) = panel.settable().unwrap_or_default().first() {
        panel
            .another_value(control)
            .map(|value| panel.quietly(|| panel.set_control(control.reference(), value)));
    }
    for control in panel.steady().filter(|control| !control.has(flag::HAS_PAYLOAD)) {
        panel.attempt();
        expect_default(panel, control).about(control.item())?;
    }
    for (name, call) in calls(panel).into_iter().filter(|call| call.0 != GET.0) {
        let Some((control, value)) = harmless(panel, (name, call)) else { continue };
        // A kernel that lacks the limits takes them for unknown classes, which gives the same error.
        for which in [DEF_VAL, MIN_VAL, MAX_VAL] {
            panel.attempt();
            let reply = panel.exchange_controls(call, which, &[control], vec![value.clone()]);
            expect_errno(reply.result, Errno::EINVAL, format_args!("{name} on a default or a limit"))?;
        }
    }
    Ok(())
}

fn expect_default(panel: &Panel, control: &QueryExtControl) -> Outcome {
    let default = panel.query_control(control.id)?.default_value;
    let default = if control.kind == kind::INTEGER64 { default } else { (default as i32).into() };
    // Only a writable control can be settled, so another is asked only if it is at its default.
    if !control.is_writable() && panel.quietly(|| panel.number(control))? != default {
        return Ok(());
    }
    let reply = panel.read_controls(DEF_VAL, &[control.reference()]);
    if control.is_writable() {
        panel.settle(control);
    }
    expect_success(reply.result, format_args!("reading the default of {control}"))?;
    ensure_eq!(
        ControlValue::Number(default),
        reply.values[0],
        "DEF_VAL does not give the default of {control}"
    );
    Ok(())
}

rule! {
    /// Reading a payload into too little room gives `ENOSPC`, and sets `size` to a room that is enough.
    ///
    /// A failing driver cuts the payload short, or does not say how large it is.
    reports_payload_size, Must, EXTENDED_ERRORS, each Panel, follows ["controls.value-within-limits"]
}
fn reports_payload_size(panel: &Panel) -> Outcome {
    let payloads =
        || panel.steady().map(|control| (control, control.reference())).filter(|(_, it)| it.size > 0);
    require!(payloads().next().is_some(), because NotApplicable, "no control has a payload");
    for (control, reference) in payloads() {
        let room = if control.kind == kind::STRING { 0 } else { reference.size as usize - 1 };
        panel.attempt();
        let reply =
            panel.exchange_controls(GET.1, CUR_VAL, &[reference], vec![ControlValue::Payload(vec![0; room])]);
        expect_errno(reply.result, Errno::ENOSPC, format_args!("reading {control} into {room} bytes"))
            .about(control.item())?;
        let size = reply.entries[0].size;
        // A larger payload than that which is ever read cannot be put to the test.
        if size <= reference.size {
            let again = panel.exchange_controls(
                GET.1,
                CUR_VAL,
                &[reference],
                vec![ControlValue::Payload(vec![0; size as usize])],
            );
            expect_success(
                again.result,
                format_args!("reading {control} into the {size} bytes that it asks for"),
            )
            .about(control.item())?;
        }
    }
    Ok(())
}
