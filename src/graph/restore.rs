//! Brings a sub-device back to an earlier state.

use super::state::{Item, Reading, State, Value};
use crate::device::{ControlValue, Handle, Which};
use crate::uapi::control::cid;
use crate::uapi::subdev::{Format, format_flag};

/// Settings limit one another in both directions, so one pass in order is not always enough.
const PASSES: usize = 4;

/// Writes whatever differs from `goal`, whose items are in dependency order, and gives the state reached.
///
/// Controls are written before the rest as well as after it: flips change the codes that a sensor takes,
/// and its mode changes the limits of blanking and exposure.
pub fn write_back(handle: &Handle, which: Which, goal: &State) -> State {
    let items = goal.items();
    let control = |item: &Item| if let Item::Control(control) = *item { Some(control) } else { None };
    handle.settle_controls(&items.iter().filter_map(control).collect::<Vec<_>>());
    let mut now = handle.state(which, &items);
    for pass in 0..PASSES {
        if !goal.differs_from(&now) {
            break;
        }
        handle.session().quietly(|| write_pass(handle, which, goal, &now, pass));
        let before = std::mem::replace(&mut now, handle.state(which, &items));
        if pass > 0 && !before.differs_from(&now) {
            break;
        }
    }
    now
}

/// Errors are ignored here: what counts is the state that is read back.
fn write_pass(handle: &Handle, which: Which, goal: &State, now: &State, pass: usize) {
    let is_control = |reading: &Reading| matches!(reading.item, Item::Control(_));
    let write_controls = |goal: &State, now: &State| {
        for (wanted, _) in goal.changes(now).filter(|(wanted, _)| is_control(wanted)) {
            handle.write(which, wanted.item, &wanted.value);
        }
    };
    if pass > 0 && goal.changes(now).any(|(wanted, _)| is_control(wanted)) {
        nudge_blanking(handle, goal);
    }
    write_controls(goal, now);
    if goal.changes(now).all(|(wanted, _)| is_control(wanted)) {
        return;
    }

    for wanted in goal.0.iter().filter(|wanted| !is_control(wanted)) {
        // A step that cannot be set itself may come back when the format before it is set again.
        let forced = pass > 0 && matches!(wanted.item, Item::Format(_));
        // A driver may start with an empty rectangle. Asked for one, it would empty the formats after it too.
        let is_empty = matches!(wanted.value, Value::Rect(rect) if rect.is_empty());
        if !is_empty && (forced || handle.read(which, wanted.item).value != wanted.value) {
            let value = match wanted.value {
                // A source pad takes colorimetry only with this flag.
                Value::Format(format) if pass > 0 => {
                    &Value::Format(Format { flags: format_flag::SET_CSC, ..format })
                }
                _ => &wanted.value,
            };
            // A driver may keep the rate twice, and skip the update if the copy that it does not report is right.
            if pass > 0 && matches!(wanted.item, Item::Interval(_)) {
                handle.write(which, wanted.item, &handle.read(which, wanted.item).value);
            }
            handle.write(which, wanted.item, value);
        }
    }
    // VBLANK went back under the format of the case, for which the driver may have been unable to set the limits.
    if goal
        .changes(now)
        .any(|(wanted, _)| matches!(wanted.item, Item::Control(control) if control.id == cid::VBLANK))
    {
        nudge_blanking(handle, goal);
    }
    let controls = State(goal.0.iter().filter(|wanted| is_control(wanted)).cloned().collect());
    write_controls(&controls, &handle.state(which, &controls.items()));
}

/// Moves `VBLANK` away and back. Many sensors update the limit of exposure only when that value changes.
fn nudge_blanking(handle: &Handle, goal: &State) {
    for reading in &goal.0 {
        if let (Item::Control(control), &Value::Control(ControlValue::Number(lines))) =
            (reading.item, &reading.value)
            && control.id == cid::VBLANK
        {
            for value in [lines.saturating_add(16), lines] {
                let _ = handle.set_control(control, ControlValue::Number(value));
            }
        }
    }
}
