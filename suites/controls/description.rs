//! What a query says about a control makes sense for its type.

use super::listing::is_name;
use super::panel::Panel;
use super::{PRACTICE, QUERY};
use crate::device::ControlValue;
use crate::rule::prelude::*;
use crate::uapi::control::{QueryExtControl, cid, control_flag as flag, control_type as kind};

/// Ends the case at the first control that `complaint` has something to say about.
fn check_each(panel: &Panel, complaint: impl Fn(&QueryExtControl) -> Option<String>) -> Outcome {
    for control in panel.entries().filter(|control| complaint(control).is_some()) {
        panel.attempt();
        if let Some(complaint) = complaint(&panel.query_control(control.id)?) {
            return finding(format!("{control} {complaint}")).about(control.item()).stop();
        }
    }
    Ok(())
}

fn first_unmet<const N: usize>(demands: [(bool, &str); N]) -> Option<String> {
    demands.into_iter().find(|(is_met, _)| !is_met).map(|(_, complaint)| complaint.to_owned())
}

fn limits_of(control: &QueryExtControl) -> Value {
    let QueryExtControl { minimum, maximum, step, default_value: default, .. } = *control;
    Value::Range { minimum, maximum, step, default }
}

rule! {
    /// A control has a name, a defined type, an id whose low 16 bits are not zero, and elements whose size and
    /// number fit its type and dimensions.
    ///
    /// A failing driver declares a private control and leaves part of it out.
    described, Must,
    "vidioc-queryctrl.rst, Description; extended-controls.rst, Enumerating Extended Controls",
    each Panel
}
fn described(panel: &Panel) -> Outcome {
    check_each(panel, |control| {
        let (dims, rest) = control.dims.split_at((control.nr_of_dims as usize).min(control.dims.len()));
        let capacity = dims.iter().fold(1u64, |product, &size| product.saturating_mul(size.into()));
        let fewest = if control.has(flag::DYNAMIC_ARRAY) { 1 } else { capacity.max(1) };
        let is_string = control.kind == kind::STRING;
        let has_size =
            control.elem_size > 0 && (!is_string || i64::from(control.elem_size) - 1 == control.maximum);
        first_unmet([
            (is_name(&control.name), "has no name"),
            (control.id & 0xffff != 0, "has the id of a class"),
            (
                matches!(control.kind, kind::INTEGER..=kind::INTEGER_MENU | kind::U8..),
                "has an undefined type",
            ),
            (has_size, "has the wrong element size"),
            (dims.len() == control.nr_of_dims as usize, "has too many dimensions"),
            (rest.iter().all(|&size| size == 0), "has a size for a dimension that it lacks"),
            (
                (fewest..=capacity).contains(&control.elems.into()),
                "has a number of elements that its dimensions deny",
            ),
        ])
    })
}

rule! {
    /// A control's flags fit its type: a button is write-only and acts on each write, `HAS_PAYLOAD` marks strings,
    /// arrays and compound types, and no control is both read-only and write-only.
    ///
    /// A failing driver assigns to the flags where it means to add one.
    ///
    /// Inferred: The text ties two flags to types, forbids reading a button, and makes the two access flags
    /// opposites.
    flags_fit_type, Must, "vidioc-queryctrl.rst, Description and Control Flags", each Panel, at most Formal
}
fn flags_fit_type(panel: &Panel) -> Outcome {
    check_each(panel, |control| {
        let is_action = control.has(flag::WRITE_ONLY) && control.has(flag::EXECUTE_ON_WRITE);
        let is_useless = control.has(flag::READ_ONLY) && control.has(flag::WRITE_ONLY);
        let is_pointer = control.is_compound() || control.kind == kind::STRING;
        first_unmet([
            (
                control.kind != kind::BUTTON || is_action,
                "is a button without WRITE_ONLY and EXECUTE_ON_WRITE",
            ),
            (control.kind == kind::CTRL_CLASS || !is_useless, "can be neither read nor written"),
            (control.has(flag::HAS_PAYLOAD) == is_pointer, "has a HAS_PAYLOAD flag that belies its type"),
            (
                !control.has(flag::DYNAMIC_ARRAY) || control.nr_of_dims == 1,
                "is a dynamic array without one dimension",
            ),
        ])
    })
}

rule! {
    /// A control's minimum, maximum, step and default are those that its type allows, and the default lies within
    /// the limits.
    ///
    /// A failing driver writes to a control's limits itself, and leaves the default outside them.
    ///
    /// Inferred: The text gives the limits and step of each type, and makes the default a value of the control.
    limits, Must, QUERY, each Panel
}
fn limits(panel: &Panel) -> Outcome {
    check_each(panel, |control| {
        let QueryExtControl { minimum, maximum, step, default_value, .. } = *control;
        let is_ordered = minimum <= default_value && default_value <= maximum && step > 0;
        let is_sound = match control.kind {
            kind::INTEGER | kind::INTEGER64 | kind::U8 | kind::U16 | kind::U32 => is_ordered,
            kind::BOOLEAN => is_ordered && minimum >= 0 && maximum <= 1 && step == 1,
            kind::MENU | kind::INTEGER_MENU => is_ordered && minimum >= 0 && step == 1,
            kind::BITMASK => minimum == 0 && maximum != 0 && default_value & !maximum == 0,
            kind::BUTTON => (minimum, maximum, step) == (0, 0, 0),
            kind::STRING => 0 <= minimum && minimum <= maximum && step > 0,
            _ => true,
        };
        let name = || kind::ALL.name(control.kind);
        (!is_sound).then(|| format!("has limits that type {} cannot have: {}", name(), limits_of(control)))
    })
}

rule! {
    /// A control's maximum and default are a whole number of steps from its minimum.
    ///
    /// A failing driver offers a maximum or a default that can never be set.
    limits_on_step, Should, PRACTICE, each Panel, at most Formal, follows ["controls.limits"]
}
fn limits_on_step(panel: &Panel) -> Outcome {
    require!(panel.usable().any(QueryExtControl::is_integer), because NotApplicable, "the sub-device has no integer control");
    check_each(panel, |control| {
        let is_off = control.is_integer()
            && !(control.is_on_step(control.maximum) && control.is_on_step(control.default_value));
        is_off.then(|| format!("has a maximum or a default between two steps: {}", limits_of(control)))
    })
}

/// The type of each standard control that sub-devices commonly have, and whether it is defined as read-only.
const STANDARD: [(u32, u32, bool); 13] = [
    (cid::EXPOSURE, kind::INTEGER, false),
    (cid::HFLIP, kind::BOOLEAN, false),
    (cid::VFLIP, kind::BOOLEAN, false),
    (cid::FOCUS_ABSOLUTE, kind::INTEGER, false),
    (cid::CAMERA_ORIENTATION, kind::MENU, true),
    (cid::CAMERA_SENSOR_ROTATION, kind::INTEGER, true),
    (cid::VBLANK, kind::INTEGER, false),
    (cid::HBLANK, kind::INTEGER, false),
    (cid::ANALOGUE_GAIN, kind::INTEGER, false),
    (cid::LINK_FREQ, kind::INTEGER_MENU, false),
    (cid::PIXEL_RATE, kind::INTEGER64, true),
    (cid::TEST_PATTERN, kind::MENU, false),
    (cid::DIGITAL_GAIN, kind::INTEGER, false),
];

rule! {
    /// A standard control has the type that its definition gives it, and is read-only if that says so.
    ///
    /// A failing driver declares the control itself, or overwrites the flags that the framework gave it.
    as_defined, Must,
    "control.rst, Control IDs; ext-ctrls-camera.rst, Camera Control IDs; ext-ctrls-image-source.rst, Image \
    Source Control IDs; ext-ctrls-image-process.rst, Image Process Control IDs",
    each Panel
}
fn as_defined(panel: &Panel) -> Outcome {
    let definition = |control: &QueryExtControl| STANDARD.into_iter().find(|row| row.0 == control.id);
    require!(
        panel.usable().any(|control| definition(control).is_some()),
        because NotApplicable, "the rule knows none of its controls"
    );
    check_each(panel, |control| {
        let (_, defined, is_read_only) = definition(control)?;
        first_unmet([
            (control.kind == defined, &format!("is not of type {}", kind::ALL.name(defined))),
            (!is_read_only || control.has(flag::READ_ONLY), "is not read-only"),
        ])
    })
}

rule! {
    /// A sub-device lists no control that is disabled for good, or that only a codec has a use for.
    ///
    /// A failing driver creates a control and then hides it, or offers `MIN_BUFFERS_FOR_CAPTURE`.
    no_useless_controls, Should, PRACTICE, each Panel, at most Formal
}
fn no_useless_controls(panel: &Panel) -> Outcome {
    check_each(panel, |control| {
        let is_for_codecs = matches!(control.id, cid::MIN_BUFFERS_FOR_CAPTURE | cid::MIN_BUFFERS_FOR_OUTPUT);
        first_unmet([
            (!control.has(flag::DISABLED), "is listed, but disabled"),
            (!is_for_codecs, "is about buffers, which a sub-device does not have"),
        ])
    })
}

rule! {
    /// No control is grabbed while the sub-device is idle.
    ///
    /// A failing driver grabs its flips when streaming starts, and never lets go. The rule takes the sub-device
    /// to be idle unless the run has `--try-only`.
    not_grabbed, Should, PRACTICE, each Panel
}
fn not_grabbed(panel: &Panel) -> Outcome {
    panel.require_control_writes()?;
    check_each(panel, |control| {
        control.has(flag::GRABBED).then(|| "is grabbed, though this run is not streaming".to_owned())
    })
}

rule! {
    /// A control that is not write-only can be read, and holds a value within its limits.
    ///
    /// A failing driver writes to the control's value or limits behind the framework's back. Volatile controls
    /// are left out: what they give depends on whether the hardware is running.
    ///
    /// Inferred: The text makes the limits bounds of the value, and has a value change to stay within them.
    value_within_limits, Must, "vidioc-queryctrl.rst, Description; control.rst, User Controls", each Panel, follows ["controls.limits", "controls.menu-items"]
}
fn value_within_limits(panel: &Panel) -> Outcome {
    require!(panel.steady().next().is_some(), "no control has a steady value");
    for control in panel.steady() {
        panel.attempt();
        match panel.control(control.reference()) {
            Err(error) => {
                let actual = format_args!("{:?}", error.errno);
                return finding(format!("{control} cannot be read"))
                    .values("a value", actual)
                    .about(control.item())
                    .stop();
            }
            Ok(ControlValue::Number(number)) if !panel.allows(control, number) => {
                let now = panel.query_control(control.id)?;
                let limits = format!("{}..{}", now.minimum, now.maximum);
                if !panel.allows(&now, number) {
                    return finding(format!("{control} holds a value that it cannot have"))
                        .values(limits, number)
                        .about(control.item())
                        .stop();
                }
            }
            Ok(_) => {}
        }
    }
    Ok(())
}
