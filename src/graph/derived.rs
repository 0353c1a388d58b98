//! What a driver works out from its settings, and no call can set: read-only controls, and the limits of all.

use super::state::{Item, State, Value};
use crate::device::{Handle, Which};
use crate::uapi::control::{QueryExtControl, control_flag, control_type};

/// The value of a volatile control changes by itself, but its limits do not.
pub fn read(handle: &Handle, controls: &[QueryExtControl]) -> State {
    let fixed = controls.iter().filter(|control| control.is_steady() && !control.is_writable());
    let items = Vec::from_iter(fixed.map(|control| Item::Control(control.reference())));
    let mut state = handle.state(Which::Active, &items);
    state.0.retain(|reading| !reading.value.is_refused());
    let limited = controls.iter().filter(|control| {
        control.kind != control_type::CTRL_CLASS && control.flags & control_flag::DISABLED == 0
    });
    state.0.extend(limited.map(|control| handle.reading(Item::Range(control.id), Ok(Value::range(control)))));
    state
}

/// Describes what is no longer as `found` has it. What cannot be read is not known to have changed.
pub fn changes(handle: &Handle, found: &State) -> Vec<String> {
    let now = handle.state(Which::Active, &found.items());
    let changes = found.changes(&now).filter(|(_, now)| !now.value.is_refused());
    changes.map(|(was, now)| was.describe_change(now)).collect()
}
