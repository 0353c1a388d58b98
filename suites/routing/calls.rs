//! What `G_ROUTING` and `S_ROUTING` take and return.

use std::mem::offset_of;

use super::scope::{Routed, Router, require_streams_api};
use super::{DEVICE_TYPES, G_ROUTING, show};
use crate::device::CallError;
use crate::device::has_active;
use crate::device::seam::{Buffer, Slot};
use crate::rule::prelude::*;
use crate::uapi::ioctl::Ioctl;
use crate::uapi::subdev::{MAX_ROUTES, Route, Routing, capability, route_flag};

const PRACTICE: &str = "v4l2-compliance, Sub-Device routing ioctls";

/// Makes a call with an array that may be longer than the head admits.
fn call(
    router: &Router,
    ioctl: Ioctl<Routing>,
    mut head: Routing,
    array: &mut [Route],
) -> Result<Routing, CallError> {
    let buffer = Buffer::new(Slot::address(offset_of!(Routing, routes)), array);
    router.call_with(ioctl, &mut head, &mut [buffer]).map(|()| head)
}

fn head(which: Which, len_routes: usize, num_routes: usize) -> Routing {
    Routing {
        which: which as u32,
        len_routes: len_routes as u32,
        num_routes: num_routes as u32,
        ..Routing::default()
    }
}

rule! {
    /// A sub-device has the STREAMS capability exactly if it answers `G_ROUTING`.
    ///
    /// With a failing kernel, applications that go by the capability miss the routes, or ask for them in vain.
    matches_capability, Should, PRACTICE, each Subdev, at most Formal
}
fn matches_capability(subdev: &Subdev) -> Outcome {
    require_streams_api(subdev)?;
    let claims = subdev.subdev_capabilities() & capability::STREAMS != 0;
    for which in [Active, Try] {
        match subdev.routes(which) {
            Ok(_) => ensure!(claims, "G_ROUTING({which}) works, but the STREAMS capability is not set"),
            Err(error) => ensure!(!claims, "the STREAMS capability is set, but {error} for {which}"),
        }
    }
    Ok(())
}

/// What is wrong with a route in itself.
fn flaw(router: &Router, route: &Route) -> Option<&'static str> {
    let checks = [
        (router.entity().is_sink(route.sink_pad), "does not start at a sink pad"),
        (router.entity().is_source(route.source_pad), "does not end at a source pad"),
        (route.flags & !(route_flag::ACTIVE | route_flag::IMMUTABLE) == 0, "has an undefined flag"),
        (route.reserved == [0; 5], "has reserved fields that are not zero"),
    ];
    checks.into_iter().find(|(holds, _)| !holds).map(|(_, flaw)| flaw)
}

rule! {
    /// A driver's own routes lead from a sink pad to a source pad, with defined flags and zeroed reserved fields.
    ///
    /// A failing driver builds its default table in memory that it did not clear, or swaps the pads.
    ///
    /// A table with more than 256 routes fails too, since no call can read it.
    ///
    /// Inferred: The text gives a route a sink pad, a source pad and listed flags, and has drivers zero what is
    /// reserved.
    table_is_valid, Must, "vidioc-subdev-g-routing.rst, struct v4l2_subdev_route", each Router,
    follows ["routing.internal-pads-are-sinks"]
}
fn table_is_valid(router: &Router) -> Outcome {
    let mut seen = false;
    for which in [Try, Active] {
        router.attempt();
        let count = call(router, ioctl::SUBDEV_G_ROUTING, head(which, 0, 0), &mut [])
            .map_or(0, |head| head.num_routes);
        ensure!(
            count as usize <= MAX_ROUTES,
            "the {which} table claims {count} routes, more than one call can read"
        );
        for route in router.routes(which)? {
            seen = true;
            if let Some(flaw) = flaw(router, &route) {
                return finding(format!("route {route} {flaw} ({which})")).stop();
            }
        }
    }
    require!(seen, "the driver starts without routes");
    Ok(())
}

rule! {
    /// Both routing calls set the reserved fields of their argument to zero.
    ///
    /// A failing kernel hands back what it was given, so the fields can never be put to use.
    clears_reserved, Must, "vidioc-subdev-g-routing.rst, struct v4l2_subdev_routing", each Router, at most Formal
}
fn clears_reserved(router: &Router) -> Outcome {
    let count = router.own_routes().len();
    router.each_state(|which| {
        for (ioctl, name) in [(ioctl::SUBDEV_G_ROUTING, "G_ROUTING"), (ioctl::SUBDEV_S_ROUTING, "S_ROUTING")]
        {
            router.attempt();
            let request = Routing { reserved: [u32::MAX; 11], ..head(which, count, count) };
            let answer = call(router, ioctl, request, &mut router.own_routes().to_vec())?;
            ensure!(answer.reserved == [0; 11], "{name}({which}) leaves the reserved fields as they were");
        }
        Ok(())
    })
}

rule! {
    /// The table that `G_ROUTING` returns can be set again, and stays as it is.
    ///
    /// A failing driver refuses its own default routes or their flags, so its state cannot be saved and restored.
    accepts_own_table, Should, PRACTICE, each Routed, follows ["routing.table-is-valid", "routing.reads-back"]
}
fn accepts_own_table(router: &Routed) -> Outcome {
    router.each_state(|which| {
        let own = router.read(which, Item::Routes);
        require!(!own.value.is_refused(), because Refused, "G_ROUTING({which}) gives {}", own.value);
        let answer = router.write(which, Item::Routes, &own.value);
        ensure_eq!(
            own.value,
            answer.value,
            "S_ROUTING({which}) does not take the driver's own table as it is"
        );
        Ok(())
    })
}

rule! {
    /// The table that `S_ROUTING` returns is the one that `G_ROUTING` then gives.
    ///
    /// A failing driver adjusts the table that it stores, but not the one that it returns.
    reads_back, Must, G_ROUTING, each Router, follows ["routing.active-leaves-try"]
}
fn reads_back(router: &Router) -> Outcome {
    router.each_state(|which| {
        let mut taken = false;
        for request in router.requests() {
            router.attempt();
            let Ok(answer) = router.set_routes(which, &request) else { continue };
            taken = true;
            let stored = router.routes(which)?;
            ensure_eq!(
                show(&answer),
                show(&stored),
                "G_ROUTING({which}) differs from what S_ROUTING returned"
            );
        }
        require!(taken, because Refused, "the driver refuses every table");
        Ok(())
    })
}

/// Checks the answer to a call with room for `room` routes, in an array that held `sent`.
fn expect_prefix(name: &str, answer: Routing, room: usize, [sent, array, table]: [&[Route]; 3]) -> Outcome {
    ensure_eq!(room as u32, answer.len_routes, "{name} changed len_routes");
    ensure_eq!(
        table.len() as u32,
        answer.num_routes,
        "{name} with room for {room} gives the wrong num_routes"
    );
    let filled = room.min(table.len());
    ensure_eq!(
        show(&table[..filled]),
        show(&array[..filled]),
        "{name} does not return the first {filled} routes"
    );
    ensure!(array[room..] == sent[room..], "{name} wrote past len_routes");
    Ok(())
}

rule! {
    /// With too short an array both calls succeed: they fill it, leave `len_routes`, and give the full count.
    ///
    /// A failing kernel gives `ENOSPC` as those before Linux 6.10 did, or counts only the routes that fit.
    short_array, Must, G_ROUTING, each Routed, follows ["routing.reads-back"]
}
fn short_array(router: &Routed) -> Outcome {
    require_len_routes(router)?;
    let table = router.own_routes();
    require!(
        (1..MAX_ROUTES).contains(&table.len()),
        "no array is too short and another too long for this table"
    );
    router.each_state(|which| {
        let table = router.quietly(|| router.routes(which))?;
        let sent = vec![Route::new(At::pad(0xdead), At::pad(0xbeef)); table.len() + 2];
        for room in [0, table.len().saturating_sub(1), table.len(), table.len() + 1] {
            router.attempt();
            let (name, mut array) = (format!("G_ROUTING({which})"), sent.clone());
            match call(router, ioctl::SUBDEV_G_ROUTING, head(which, room, 0), &mut array) {
                Ok(answer) => expect_prefix(&name, answer, room, [&sent, &array, &table])?,
                Err(error) => {
                    return finding(format!("with room for {room} of {} routes, {error}", table.len()))
                        .stop();
                }
            }
        }
        // A driver may make a longer table of a request, as those with fixed routes do.
        router.attempt();
        let sent: Vec<Route> = table.first().into_iter().chain(&sent).copied().collect();
        let mut array = sent.clone();
        let Ok(answer) = call(router, ioctl::SUBDEV_S_ROUTING, head(which, 1, 1), &mut array) else {
            return Ok(());
        };
        let table = router.routes(which)?;
        expect_prefix(&format!("S_ROUTING({which})"), answer, 1, [&sent, &array, &table])
    })
}

rule! {
    /// `S_ROUTING` refuses a `num_routes` above `len_routes`.
    ///
    /// A failing kernel reads routes from beyond the array, or drops some without saying so.
    rejects_long_count, Must, "vidioc-subdev-g-routing.rst, Return Value", each Router, at most Hostile
}
fn rejects_long_count(router: &Router) -> Outcome {
    require_len_routes(router)?;
    let route = router.some_route()?;
    router.each_state(|which| {
        let answer = call(router, ioctl::SUBDEV_S_ROUTING, head(which, 0, 1), &mut [route]);
        expect_errno(
            answer,
            Errno::EINVAL,
            format_args!("S_ROUTING({which}) of one route in an array of none"),
        )
    })
}

rule! {
    /// A table replaces the one before it: no route stays active because an earlier table had it.
    ///
    /// A failing driver adds the new routes to the old ones. Routes that it always adds do not count.
    replaces_table, Must, DEVICE_TYPES, each Router, follows ["routing.reads-back"]
}
fn replaces_table(router: &Router) -> Outcome {
    /// How many routes of each table are set by themselves.
    const ROUTES: usize = 2;
    let tables: Vec<&[Route]> = router.tables().collect();
    // Tables found one after another on such a driver hold each other's routes, so single routes are set.
    let mut singles: Vec<Route> = Vec::new();
    for route in tables.iter().flat_map(|table| table.iter().take(ROUTES)).filter(|route| route.is_active()) {
        singles.extend((!has_active(&singles, route)).then_some(*route));
    }
    require!(singles.len() > 1, "the driver takes one route only");
    router.each_state(|which| {
        let mut exercised = false;
        for (&kept, &passing) in singles.iter().zip(singles.iter().skip(1)) {
            router.attempt();
            let first = router.quietly(|| router.set_routes(which, &[kept]));
            let (between, second) = (router.set_routes(which, &[passing]), router.set_routes(which, &[kept]));
            let (Ok(first), Ok(between), Ok(second)) = (first, between, second) else { continue };
            if has_active(&between, &passing) && !has_active(&first, &passing) {
                exercised = true;
                if has_active(&second, &passing) {
                    let message = format!("route {passing} outlives the table that had it ({which})");
                    return finding(message).values(show(&first), show(&second)).stop();
                }
            }
        }
        require!(exercised, "the driver keeps every route active");
        Ok(())
    })
}

/// Kernels before 6.10 have an older struct, without `len_routes`.
fn require_len_routes(subdev: &Subdev) -> Outcome {
    let answer = subdev.quietly(|| subdev.call(ioctl::SUBDEV_G_ROUTING, head(Try, 0, 0)));
    require!(
        !answer.is_err_and(|error| error.errno == Errno::ENOTTY),
        because NotImplemented, "this kernel's routing calls have no len_routes"
    );
    Ok(())
}
