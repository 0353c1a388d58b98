//! Routing tables, the streams that they create, and internal pads.

mod calls;
mod internal;
mod isolation;
mod refusals;
mod scope;
mod streams;

use crate::rule::Port;
use crate::rule::prelude::*;
use crate::uapi::subdev::{Route, route_flag};

const G_ROUTING: &str = "vidioc-subdev-g-routing.rst, Description";
const INTERACTION: &str = "dev-subdev.rst, Interaction between routes, streams, formats and selections";
const DEVICE_TYPES: &str = "dev-subdev.rst, Device types and routing setup";

fn show(routes: &[Route]) -> Value {
    Value::Routes(routes.to_vec())
}

fn switched_off(route: Route) -> Route {
    Route { flags: route.flags & !route_flag::ACTIVE, ..route }
}

/// Whether the sub-device is itself the origin of a stream.
fn generates(subdev: &Subdev) -> bool {
    (0..subdev.entity().pad_count()).any(|pad| subdev.entity().is_internal(pad))
}

/// Requests that move a format or a rectangle away from `now`, to be tried in turn.
fn nudges(subdev: &Subdev, which: Which, step: Item, now: &Value) -> Vec<Value> {
    /// How many of the other listed codes are tried.
    const CODES: usize = 2;
    match (step, now) {
        (Item::Format(at), &Value::Format(format)) => {
            let codes = subdev.quietly(|| subdev.codes(which, at)).into_iter();
            let recoded =
                codes.filter(|&code| code != format.code).take(CODES).map(|code| format.with_code(code));
            [(320, 240), (1280, 720)]
                .map(|size| format.with_size(size))
                .into_iter()
                .chain(recoded)
                .map(Value::Format)
                .collect()
        }
        (_, &Value::Rect(rect)) => vec![Value::Rect(rect.with_size((rect.width / 2, rect.height / 2)))],
        _ => Vec::new(),
    }
}

/// Gives a step another value, and tells whether the driver let it.
fn nudge(subdev: &Subdev, which: Which, step: Item) -> bool {
    let before = subdev.quietly(|| subdev.read(which, step)).value;
    nudges(subdev, which, step, &before).iter().any(|request| subdev.moves(which, step, &before, request))
}

/// The formats and rectangles of every stream in the case's table, in the order of configuration.
fn all_steps(subdev: &Subdev) -> Vec<Item> {
    subdev.layout().ports.iter().flat_map(Port::steps).collect()
}

/// Moves every step off its default, so that a reset shows. Gives the table and the steps as items.
fn configure(subdev: &Subdev, which: Which) -> Vec<Item> {
    let steps = all_steps(subdev);
    for &step in &steps {
        subdev.quietly(|| nudge(subdev, which, step));
    }
    [Item::Routes].into_iter().chain(steps).collect()
}
