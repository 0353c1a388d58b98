//! TRY state belongs to a file handle. It neither reaches ACTIVE state nor depends on it.

mod from_active;
mod from_try;
mod parity;
mod queries;

use super::steps::requests;
use crate::device::ControlValue;
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::uapi::control::cid;

const UNMOVED: &str = "the driver adjusts every request back to where it was";

/// Makes each request for `ports` on `which` of the case's handle, and calls `check` after each that moved something.
fn stir(stream: &Stream, which: Which, ports: &[&Port], mut check: impl FnMut(Item) -> Outcome) -> Outcome {
    let mut moved = false;
    for (item, request) in ports.iter().flat_map(|port| requests(stream, which, port, Probes::Few)) {
        stream.attempt();
        let before = stream.quietly(|| stream.read(which, item));
        if stream.moves(which, item, &before.value, &request) {
            moved = true;
            check(item)?;
        }
    }
    require!(moved, "{UNMOVED}");
    Ok(())
}

/// What a fault in the TRY value of `item` accounts for. A rectangle that cannot be set is no input to a format.
fn reach_of(stream: &Stream, item: Item) -> Reach {
    let is_fixed = || stream.write(Try, item, &Value::Rect(Rect::sized((640, 480)))).value.is_refused();
    match item {
        Item::Selection(at, target::CROP) if stream.quietly(is_fixed) => {
            Reach::FindingsAbout(Subject::Rectangles(at))
        }
        _ => Reach::ENTITY,
    }
}

/// All that a TRY call might disturb. A leak need not show in the formats.
fn device_items(stream: &Stream) -> Vec<Item> {
    let mut items = stream.watched();
    items.extend(stream.neighbourhood().filter(|port| port.has_interval).map(|port| Item::Interval(port.at)));
    items.extend(stream.table().routes.as_ref().map(|_| Item::Routes));
    let steady = || stream.facts().controls.iter().filter(|control| control.is_steady());
    items.extend(steady().map(|control| Item::Control(control.reference())));
    items.extend(steady().map(|control| Item::Range(control.id)));
    items
}

/// Moves the controls that a mode change resets, so that a reset shows on a sensor with one mode too.
fn move_timing_controls(stream: &Stream) -> bool {
    let mut moved = false;
    for id in [cid::VBLANK, cid::HBLANK, cid::EXPOSURE] {
        let exists = stream.facts().controls.iter().any(|control| control.id == id && control.is_writable());
        let control = exists.then(|| stream.query_control(id).ok()).flatten();
        let Some(control) = control.filter(|c| c.is_steady() && c.is_writable()) else { continue };
        let step = control.step.try_into().unwrap_or(1);
        let towards_room = if control.default_value < control.maximum { step } else { -step };
        let value = ControlValue::Number(control.default_value.saturating_add(towards_room));
        moved |= stream.set_control(control.reference(), value.clone()) == Ok(value);
    }
    moved
}

/// A flipped sensor lists another Bayer order than the one that its defaults have.
pub(super) fn is_flipped(stream: &Stream) -> bool {
    let flips =
        stream.facts().controls.iter().filter(|control| [cid::HFLIP, cid::VFLIP].contains(&control.id));
    flips.into_iter().any(|flip| {
        stream
            .quietly(|| stream.control(flip.reference()))
            .is_ok_and(|now| now != ControlValue::Number(flip.default_value))
    })
}
