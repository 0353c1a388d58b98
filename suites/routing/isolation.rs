//! TRY routing belongs to a file handle, as TRY formats do.

use super::scope::Router;
use super::{configure, show};
use crate::rule::prelude::*;

/// Sets each table on `which` of the case's handle, and calls `check` after each that the driver takes.
/// Setting even the same table resets the streams, so it has something to leak.
fn reroute(router: &Router, which: Which, mut check: impl FnMut() -> Outcome) -> Outcome {
    let mut taken = false;
    for request in router.requests() {
        router.attempt();
        if router.set_routes(which, &request).is_ok() {
            taken = true;
            check()?;
        }
    }
    require!(taken, because Refused, "the driver refuses every table");
    Ok(())
}

rule! {
    /// Setting a TRY routing table leaves the device's routes, formats and rectangles as they were.
    ///
    /// A failing driver's `set_routing` works on the active state, whichever state it is given.
    ///
    /// Inferred: The text says this of formats, and gives routing tables the same choice of TRY and ACTIVE.
    try_leaves_active, Must,
    "dev-subdev.rst, Format Negotiation; vidioc-subdev-g-routing.rst, struct v4l2_subdev_routing",
    each Router
}
fn try_leaves_active(router: &Router) -> Outcome {
    let items = match router.require_active() {
        Ok(()) => {
            // On a failing driver, the search for tables has already changed the device's.
            let _own_table_is_judged_elsewhere =
                router.quietly(|| router.set_routes(Active, router.own_routes()));
            configure(router, Active)
        }
        Err(_) => [Item::Routes].into_iter().chain(super::all_steps(router)).collect(),
    };
    let before = router.state(Active, &items);
    reroute(router, Try, || {
        expect_same(router.session(), &before, &router.state(Active, &items), "on the device, S_ROUTING(TRY)")
    })
}

rule! {
    /// Setting the ACTIVE routing table changes the TRY state of no file handle, open or opened later.
    ///
    /// A failing driver answers `G_ROUTING(TRY)` from the active state, or starts new handles from it.
    ///
    /// Inferred: The text says this of formats, and gives routing tables the same choice of TRY and ACTIVE.
    active_leaves_try, Must,
    "vidioc-subdev-g-fmt.rst, Description; vidioc-subdev-g-routing.rst, struct v4l2_subdev_routing",
    each Router,
    follows ["isolation.active-leaves-try", "isolation.fresh-ignores-active"]
}
fn active_leaves_try(router: &Router) -> Outcome {
    router.require_active()?;
    let items = configure(router, Try);
    let (own, fresh) = (router.state(Try, &items), router.open()?.state(Try, &items));
    reroute(router, Active, || {
        expect_same(router.session(), &own, &router.state(Try, &items), "in TRY state, S_ROUTING(ACTIVE)")?;
        let cause = "for a new handle's TRY state, S_ROUTING(ACTIVE)";
        expect_same(router.session(), &fresh, &router.open()?.state(Try, &items), cause)
    })
}

rule! {
    /// A TRY routing table set on one file handle does not show on another.
    ///
    /// A failing driver keeps TRY routes in its device structure.
    ///
    /// Inferred: The text says this of formats, and gives routing tables the same choice of TRY and ACTIVE.
    try_per_handle, Must,
    "dev-subdev.rst, Format Negotiation; vidioc-subdev-g-routing.rst, struct v4l2_subdev_routing",
    each Router,
    follows ["isolation.try-per-handle", "routing.try-leaves-active", "routing.active-leaves-try"]
}
fn try_per_handle(router: &Router) -> Outcome {
    let other = router.open()?;
    let _own_table_is_judged_elsewhere = router.quietly(|| other.set_routes(Try, router.own_routes()));
    let before = other.state(Try, &[Item::Routes]);
    let mut moved = false;
    reroute(router, Try, || {
        moved |= before.differs_from(&router.state(Try, &[Item::Routes]));
        expect_same(
            router.session(),
            &before,
            &other.state(Try, &[Item::Routes]),
            "on another handle, S_ROUTING(TRY)",
        )?;
        let later = router.open()?.state(Try, &[Item::Routes]);
        expect_same(router.session(), &before, &later, "for a new handle, S_ROUTING(TRY) on an older one")
    })?;
    require!(moved, "the driver has one table only");
    Ok(())
}

rule! {
    /// A routing table is taken, adjusted or refused for TRY exactly as it is for ACTIVE.
    ///
    /// A failing driver checks the hardware's limits only when it is about to program it.
    ///
    /// Beside the tables that the driver takes, the rule sends those that drivers tend to refuse: colliding routes,
    /// many streams, high stream ids and bad pads.
    ///
    /// Inferred: The text says this of formats, and gives routing tables the same choice of TRY and ACTIVE.
    try_matches_active, Should,
    "dev-subdev.rst, Format Negotiation; vidioc-subdev-g-routing.rst, struct v4l2_subdev_routing",
    each Router,
    follows ["routing.try-leaves-active", "routing.active-leaves-try", "routing.replaces-table"]
}
fn try_matches_active(router: &Router) -> Outcome {
    router.require_active()?;
    for request in router.requests().into_iter().chain(super::refusals::doubtful_tables(router)?) {
        router.attempt();
        let [active, tried] = [Active, Try].map(|which| router.write(which, Item::Routes, &show(&request)));
        if active.value != tried.value {
            let message = "S_ROUTING answers the same table differently for TRY than for ACTIVE";
            return finding(message).readings(router.session(), &active, &tried).stop();
        }
    }
    Ok(())
}
