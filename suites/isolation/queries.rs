//! A program that only looks at a sub-device does not disturb the one that has configured it.

use super::{device_items, move_timing_controls};
use crate::rule::prelude::*;
use crate::suites::enumeration::lists::{Kind, Query};

rule! {
    /// Opening a node, reading from it and closing it leave the device's state as it was.
    ///
    /// A failing driver sets up a new handle's defaults by way of its ACTIVE state, or keeps the mode that it
    /// has looked up for an enumeration.
    ///
    /// A reset would not show at the defaults, so the rule first moves the formats, the rectangles, blanking and
    /// exposure.
    ///
    /// Inferred: The text says that opening a node and trying formats change nothing, and is silent on reads and
    /// closing.
    queries_leave_active, Must, "func-open.rst, Description; dev-subdev.rst, Format Negotiation", each Stream,
    follows ["isolation.try-leaves-active"]
}
fn queries_leave_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let (items, code) = (device_items(stream), stream.formats()?.found.code);
    // A reset shows only on a device that is away from its defaults.
    let mut moved = stream.move_steps(Active);
    moved |= stream.quietly(|| move_timing_controls(stream));
    require!(moved, "{}", super::UNMOVED);
    let before = stream.state(Active, &items);
    let expect_no_change =
        |cause| expect_same(stream.session(), &before, &stream.state(Active, &items), cause);

    let path = stream.path();
    let other = stream.session().open_subdev(path)?;
    stream.session().cite(stream.session().last_call());
    let own = stream.read(Active, Item::Format(stream.at));
    if before.get(own.item).is_some_and(|was| was.value != own.value) {
        expect_no_change("opening another handle")?;
    }
    for which in [Try, Active] {
        stream.port().items().for_each(|item| _ = other.read(which, item));
        for kind in [Kind::Codes, Kind::Sizes { code }] {
            let _ = Query::new(which, stream.at, kind).entry(&other, 0);
        }
    }
    drop(other);
    expect_no_change("opening another handle, reading from it and closing it")
}
