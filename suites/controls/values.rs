//! Getting, setting and trying one control at a time.

use super::panel::Panel;
use super::{EXTENDED, EXTENDED_ERRORS, G_CTRL, PRACTICE};
use crate::device::{CallError, ControlValue};
use crate::rule::prelude::*;
use crate::suites::about::About;
use crate::uapi::control::{Control, QueryExtControl, cid, control_flag as flag, control_type as kind};

rule! {
    /// Setting or trying a read-only control gives `EACCES`, and so does reading a write-only one.
    ///
    /// A failing driver shows the flag but does not enforce it. The table of flags says `EINVAL` for a read-only
    /// control, so that passes too.
    enforces_access, Must, EXTENDED_ERRORS, each Panel, at most Hostile
}
fn enforces_access(panel: &Panel) -> Outcome {
    let mut exercised = false;
    for control in panel.usable().filter(|control| control.has(flag::READ_ONLY | flag::WRITE_ONLY)) {
        let refused = |call: &str, result: Result<(), CallError>| {
            if !(control.has(flag::READ_ONLY) && result.is_err_and(|error| error.errno == Errno::EINVAL)) {
                let access = if control.has(flag::READ_ONLY) { "read-only" } else { "write-only" };
                expect_errno(result, Errno::EACCES, format_args!("{call} on the {access} {control}"))
                    .about(control.item())?;
            }
            panel.attempt();
            Outcome::Ok(())
        };
        let (id, reference) = (control.id, control.reference());
        if control.has(flag::WRITE_ONLY) {
            exercised = true;
            refused("G_EXT_CTRLS", panel.control(reference).map(drop))?;
            if control.is_narrow() {
                refused("G_CTRL", panel.call(ioctl::G_CTRL, Control { id, value: 0 }).map(drop))?;
            }
            continue;
        }
        // Reading a flash's faults clears them, so a volatile control is sent its default.
        let present = control.is_steady().then(|| panel.quietly(|| panel.control(reference)).ok()).flatten();
        let default = (reference.size == 0).then_some(ControlValue::Number(control.default_value));
        let Some(value) = present.or(default) else { continue };
        exercised = true;
        refused("TRY_EXT_CTRLS", panel.try_control(reference, value.clone()).map(drop))?;
        if panel.may_set(control) {
            refused("S_EXT_CTRLS", panel.set_control(reference, value.clone()).map(drop))?;
            if let (true, ControlValue::Number(number)) = (control.is_narrow(), value) {
                refused("S_CTRL", panel.call(ioctl::S_CTRL, Control { id, value: number as i32 }).map(drop))?;
            }
        }
    }
    require!(exercised, because NotApplicable, "no control is read-only or write-only");
    Ok(())
}

/// Whether the text lets a driver turn down a valid value for the moment.
fn is_excused(panel: &Panel, control: &QueryExtControl, errno: Errno) -> bool {
    let is_inactive =
        || panel.quietly(|| panel.query_control(control.id)).is_ok_and(|now| now.has(flag::INACTIVE));
    errno == Errno::EBUSY || errno == Errno::EACCES && is_inactive()
}

rule! {
    /// A control takes its minimum, its maximum, its default and a value between them, a menu each of its items,
    /// and a button a press.
    ///
    /// A failing driver's `s_ctrl` has no case for the control, or talks to hardware that is switched off. Controls
    /// that press, move or light something are only tried, unless the run has `--risky`.
    ///
    /// Inferred: The text refuses values that are out of bounds, unsuitable or in conflict, and busy or inactive
    /// controls.
    takes_valid_values, Must, "vidioc-g-ext-ctrls.rst, Description and Return Value", each Panel, follows ["controls.limits", "controls.limits-on-step"]
}
fn takes_valid_values(panel: &Panel) -> Outcome {
    let mut exercised = false;
    let mut check =
        |call: &str, control: &QueryExtControl, value, result: Result<ControlValue, CallError>| {
            match result {
                Err(error) if is_excused(panel, control, error.errno) => {}
                Err(error) => {
                    return finding(format!("{call} refuses {value} for {control}, which allows it"))
                        .values("success", format_args!("{:?}", error.errno))
                        .about(control.item())
                        .stop();
                }
                Ok(_) => exercised = true,
            }
            panel.attempt();
            Ok(())
        };
    for control in &panel.adjustable_now() {
        for value in panel.valid_values(control) {
            check("TRY_EXT_CTRLS", control, value.clone(), panel.try_value(control, value))?;
        }
    }
    if panel.settable().is_ok() {
        panel.each_settable(|control| {
            panel.valid_values(control).into_iter().try_for_each(|value| {
                check("S_EXT_CTRLS", control, value.clone(), panel.set_control(control.reference(), value))
            })
        })?;
    }
    // A flash turns a strobe down unless it is in flash mode.
    let is_pressable = |control: &&QueryExtControl| {
        control.kind == kind::BUTTON && !matches!(control.id, cid::FLASH_STROBE | cid::FLASH_STROBE_STOP)
    };
    for button in panel.usable().filter(is_pressable).filter(|button| panel.may_set(button)) {
        check("S_EXT_CTRLS", button, ControlValue::Number(1), panel.set_number(button, 1))?;
    }
    require!(exercised, "no control can be set");
    Ok(())
}

rule! {
    /// The value that `S_EXT_CTRLS` returns is the one that the control then has.
    ///
    /// A failing driver loses the upper half of a 64-bit value or the tail of an array, or stores another value
    /// than it reports.
    ///
    /// Inferred: The text says that the call sets the value, and hands back the new one if it has adjusted it.
    reads_back, Must, EXTENDED, each Panel
}
fn reads_back(panel: &Panel) -> Outcome {
    let mut moved = false;
    panel.each_settable(|control| {
        let first = panel.quietly(|| panel.control(control.reference()))?;
        for value in panel.valid_values(control) {
            panel.attempt();
            let Ok(answer) = panel.set_control(control.reference(), value) else { continue };
            moved |= answer != first;
            ensure_eq!(
                answer,
                panel.control(control.reference())?,
                "{control} differs from what S_EXT_CTRLS returned"
            );
        }
        Ok(())
    })?;
    require!(moved, "no control takes a second value");
    Ok(())
}

/// Numbers that the control's description rules out, and that its type can hold.
fn invalid_numbers(panel: &Panel, control: &QueryExtControl) -> Vec<i64> {
    /// How many of the items that a menu leaves out are tried.
    const GAPS: usize = 8;
    let mut numbers =
        Vec::from_iter(control.minimum.checked_sub(1).into_iter().chain(control.maximum.checked_add(1)));
    match control.kind {
        _ if control.has(flag::HAS_PAYLOAD) => numbers.clear(),
        kind::BITMASK => numbers = Vec::from_iter((!panel.allows(control, -1)).then_some(-1)),
        kind::MENU | kind::INTEGER_MENU => numbers.extend(panel.menu(control).1.into_iter().take(GAPS)),
        kind::INTEGER64 => {}
        _ => numbers
            .extend([i32::MIN, i32::MAX].map(i64::from).into_iter().filter(|&n| !panel.allows(control, n))),
    }
    numbers.retain(|&number| control.kind == kind::INTEGER64 || i32::try_from(number).is_ok());
    numbers
}

rule! {
    /// A value outside a control's limits is brought within them or refused with `ERANGE`, and an item that a menu
    /// lacks is refused.
    ///
    /// A failing driver passes the value on to the hardware as it is.
    limits_values, Must, EXTENDED, each Panel, at most Hostile, follows ["controls.limits"]
}
fn limits_values(panel: &Panel) -> Outcome {
    let mut exercised = false;
    for control in &panel.adjustable_now() {
        exercised |= expect_limited(panel, control, Sending::Try)?;
    }
    if panel.settable().is_ok() {
        panel.each_settable(|control| {
            exercised |= expect_limited(panel, control, Sending::Set)?;
            Ok(())
        })?;
    }
    require!(exercised, "no control that can be set has a value to refuse");
    Ok(())
}

/// The two extended calls that take a value.
#[derive(Clone, Copy)]
enum Sending {
    Try,
    Set,
}

impl Sending {
    fn call(self) -> &'static str {
        match self {
            Self::Try => "TRY_EXT_CTRLS",
            Self::Set => "S_EXT_CTRLS",
        }
    }

    fn send(self, panel: &Panel, control: &QueryExtControl, number: i64) -> Result<ControlValue, CallError> {
        match self {
            Self::Try => panel.try_value(control, ControlValue::Number(number)),
            Self::Set => panel.set_number(control, number),
        }
    }

    fn takes_limits(self, panel: &Panel, control: &QueryExtControl) -> bool {
        let least = self.send(panel, control, control.minimum);
        least.and(self.send(panel, control, control.maximum)).is_ok()
    }
}

/// Sends each invalid number, and tells whether the driver dealt with one.
fn expect_limited(panel: &Panel, control: &QueryExtControl, sending: Sending) -> Outcome<bool> {
    let is_fitting = |errno| errno == Errno::ERANGE || control.is_menu() && errno == Errno::EINVAL;
    let mut exercised = false;
    for number in invalid_numbers(panel, control) {
        panel.attempt();
        let actual = match sending.send(panel, control, number) {
            Ok(ControlValue::Number(answer)) if !panel.allows(control, answer) => answer.to_string(),
            Err(error) if !is_fitting(error.errno) => {
                // A control that refuses valid values too is another rule's matter.
                if !panel.quietly(|| sending.takes_limits(panel, control)) {
                    continue;
                }
                format!("{:?}", error.errno)
            }
            _ => {
                exercised = true;
                continue;
            }
        };
        let expected = format!("ERANGE, or a valid value in {}..{}", control.minimum, control.maximum);
        let message = format!("{} mishandles {number} for {control}", sending.call());
        return finding(message).values(expected, actual).about(control.item()).stop();
    }
    Ok(exercised)
}

rule! {
    /// `TRY_EXT_CTRLS` changes no control.
    ///
    /// A failing driver's `try_ctrl` stores the value, or updates another control from it.
    ///
    /// Inferred: The text says that trying checks values and does not access the hardware.
    try_changes_nothing, Must, EXTENDED, each Panel
}
fn try_changes_nothing(panel: &Panel) -> Outcome {
    let items: Vec<Item> = panel.steady().map(|control| Item::Control(control.reference())).collect();
    let (before, mut exercised) = (panel.state(Active, &items), false);
    for control in &panel.adjustable_now() {
        let Some(value) = panel.another_value(control) else { continue };
        panel.attempt();
        exercised |= panel.try_control(control.reference(), value).is_ok();
        expect_same(
            panel.session(),
            &before,
            &panel.state(Active, &items),
            format_args!("trying {control}"),
        )?;
        panel.settle(control);
    }
    require!(exercised, "no control takes a second value");
    Ok(())
}

rule! {
    /// `G_CTRL` and `S_CTRL` read and set the same value as the extended calls.
    ///
    /// A failing driver keeps two copies of a value. The text promises the older calls for user controls only,
    /// but the kernel has them for every class.
    ///
    /// Inferred: The text has both sets of calls get and set the current value, the older for user controls only.
    legacy_calls_agree, Should, G_CTRL, each Panel, follows ["controls.reads-back", "controls.takes-valid-values"]
}
fn legacy_calls_agree(panel: &Panel) -> Outcome {
    let old = |call, control: &QueryExtControl, number: i64| match panel
        .call(call, Control { id: control.id, value: number as i32 })
    {
        Ok(answer) => Value::Control(ControlValue::Number(answer.value.into())),
        Err(error) => Value::Refused(error.errno as i32),
    };
    let new = |control: &QueryExtControl| panel.read(Active, Item::Control(control.reference())).value;
    require!(panel.steady().any(QueryExtControl::is_narrow), "no control has a steady 32-bit value");
    for control in panel.steady().filter(|control| control.is_narrow()) {
        panel.attempt();
        let (extended, legacy) = (new(control), old(ioctl::G_CTRL, control, 0));
        if extended != legacy {
            let message = format!("G_CTRL and G_EXT_CTRLS disagree about {control}");
            return finding(message).values(extended, legacy).about(control.item()).stop();
        }
    }
    if panel.settable().is_err() {
        return Ok(());
    }
    panel.each_settable(|control| {
        let (true, Some(ControlValue::Number(number))) = (control.is_narrow(), panel.another_value(control))
        else {
            return Ok(());
        };
        panel.attempt();
        let (answer, stored) = (old(ioctl::S_CTRL, control, number), new(control));
        let Ok(expected) = panel.set_number(control, number).map(Value::Control) else { return Ok(()) };
        let actual = if answer.is_refused() { answer } else { stored };
        ensure_eq!(expected, actual, "S_CTRL does not set {control} as S_EXT_CTRLS does");
        Ok(())
    })
}

rule! {
    /// `G_CTRL` and `S_CTRL` give `EINVAL` for a control whose value does not fit in 32 bits.
    ///
    /// A failing driver returns half of a 64-bit value, or of a pointer.
    legacy_calls_refuse_wide, Should, PRACTICE, each Panel, at most Formal
}
fn legacy_calls_refuse_wide(panel: &Panel) -> Outcome {
    require!(!panel.usable().all(QueryExtControl::is_narrow), because NotApplicable, "every control has a 32-bit value");
    for control in panel.usable().filter(|control| !control.is_narrow()) {
        let request = Control { id: control.id, value: control.default_value as i32 };
        panel.attempt();
        expect_errno(panel.call(ioctl::G_CTRL, request), Errno::EINVAL, format_args!("G_CTRL on {control}"))
            .about(control.item())?;
        if control.is_writable() && panel.may_set(control) {
            panel.attempt();
            expect_errno(
                panel.call(ioctl::S_CTRL, request),
                Errno::EINVAL,
                format_args!("S_CTRL on {control}"),
            )
            .about(control.item())?;
        }
    }
    Ok(())
}
