//! The core's side of the routing calls.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::driver::ops::Ops;
use super::faults::routing as fault;
use super::usercopy::Call;
use crate::uapi::ioctl::number::{SUBDEV_S_ROUTING, SUBDEV_S_ROUTING_OLD};
use crate::uapi::subdev::{MAX_ROUTES, MAX_STREAM, OldRouting, Route, Routing, which};

/// Like the real core, this takes any `which` but TRY for ACTIVE, and copies back after a failure too.
pub fn ioctl(ops: &mut Ops, call: &mut Call) -> Result<()> {
    const ROUTES: usize = offset_of!(Routing, routes);
    let mut head: Routing = call.read()?;
    if head.len_routes as usize > MAX_ROUTES {
        return Err(Errno::E2BIG);
    }
    let mut routes: Vec<Route> = call.read_array(ROUTES, head.len_routes)?;
    if ops.entity.routing.is_none() {
        return Err(Errno::ENOTTY);
    }
    let result = if call.request == SUBDEV_S_ROUTING {
        set(ops, &mut head, &mut routes)
    } else {
        get(ops, &mut head, &mut routes)
    };
    call.write_array(ROUTES, &routes)?;
    call.write(&head)?;
    result
}

/// The calls before Linux 6.10: S_ROUTING returns no table, and G_ROUTING none that does not fit.
pub fn old_ioctl(ops: &mut Ops, call: &mut Call) -> Result<()> {
    const ROUTES: usize = offset_of!(OldRouting, routes);
    let old: OldRouting = call.read()?;
    if old.num_routes as usize > MAX_ROUTES {
        return Err(Errno::E2BIG);
    }
    let mut routes: Vec<Route> = call.read_array(ROUTES, old.num_routes)?;
    if ops.entity.routing.is_none() {
        return Err(Errno::ENOTTY);
    }
    let mut head = Routing {
        which: old.which,
        len_routes: old.num_routes,
        num_routes: old.num_routes,
        ..Routing::default()
    };
    if call.request == SUBDEV_S_ROUTING_OLD {
        return set(ops, &mut head, &mut routes);
    }
    get(ops, &mut head, &mut routes)?;
    call.write(&OldRouting { num_routes: head.num_routes, reserved: [0; 6], ..old })?;
    if head.num_routes > old.num_routes { Err(Errno::ENOSPC) } else { call.write_array(ROUTES, &routes) }
}

fn get(ops: &mut Ops, head: &mut Routing, routes: &mut [Route]) -> Result<()> {
    let table = ops.get_routing(head.which.into());
    answer(ops, &table, head, routes);
    if table.len() > routes.len() && ops.faults.has(&fault::NO_SPACE) { Err(Errno::ENOSPC) } else { Ok(()) }
}

fn set(ops: &mut Ops, head: &mut Routing, routes: &mut [Route]) -> Result<()> {
    let (entity, faults) = (ops.entity, ops.faults);
    if head.which != which::TRY && entity.read_only {
        return Err(Errno::EPERM);
    }
    if faults.has(&fault::CLAMPS_COUNT) {
        head.num_routes = head.num_routes.min(head.len_routes);
    }
    let mut request = routes.get(..head.num_routes as usize).ok_or(Errno::EINVAL)?.to_vec();
    let is_valid = |route: &Route| {
        route.sink_stream.max(route.source_stream) <= MAX_STREAM
            && entity.pad(route.sink_pad).is_some_and(|pad| !pad.is_source())
            && entity.pad(route.source_pad).is_some_and(|pad| pad.is_source())
    };
    if faults.has(&fault::DROPS_BAD_ROUTES) {
        request.retain(is_valid);
    }
    if !request.iter().all(is_valid) {
        return Err(Errno::EINVAL);
    }
    let table = ops.set_routing(head.which.into(), &request)?;
    answer(ops, if faults.has(&fault::ECHOES_TABLE) { &request } else { &table }, head, routes);
    Ok(())
}

fn answer(ops: &Ops, table: &[Route], head: &mut Routing, routes: &mut [Route]) {
    routes.iter_mut().zip(table).for_each(|(slot, route)| *slot = *route);
    head.num_routes = table.len() as u32;
    if ops.faults.has(&fault::COUNTS_WHAT_FITS) {
        head.num_routes = head.num_routes.min(head.len_routes);
    }
    if !ops.faults.has(&fault::KEEPS_RESERVED) {
        head.reserved.fill(0);
    }
}
