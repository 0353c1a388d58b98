//! The core's side of the routing calls.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::subdev::Core;
use super::usercopy::Call;
use crate::uapi::ioctl::number::{SUBDEV_S_ROUTING, SUBDEV_S_ROUTING_OLD};
use crate::uapi::subdev::{MAX_ROUTES, MAX_STREAM, OldRouting, Route, Routing, which};

hookable!(
    /// G_ROUTING and S_ROUTING.
    impl Core<'_> {
        /// Like the real core, this takes any `which` but TRY for ACTIVE, and copies back after a failure too.
        pub fn routing_ioctl(&mut self, call: &mut Call) -> Result<()> {
            const ROUTES: usize = offset_of!(Routing, routes);
            let mut head: Routing = call.read()?;
            if head.len_routes as usize > MAX_ROUTES {
                return Err(Errno::E2BIG);
            }
            let mut routes: Vec<Route> = call.read_array(ROUTES, head.len_routes)?;
            if self.ops.entity.routing.is_none() {
                return Err(Errno::ENOTTY);
            }
            let result = if call.request == SUBDEV_S_ROUTING {
                self.set_routing(&mut head, &mut routes)
            } else {
                self.get_routing(&mut head, &mut routes)
            };
            call.write_array(ROUTES, &routes)?;
            call.write(&head)?;
            result
        }

        /// The calls before Linux 6.10: S_ROUTING returns no table, and G_ROUTING none that does not fit.
        pub fn old_routing_ioctl(&mut self, call: &mut Call) -> Result<()> {
            const ROUTES: usize = offset_of!(OldRouting, routes);
            let old: OldRouting = call.read()?;
            if old.num_routes as usize > MAX_ROUTES {
                return Err(Errno::E2BIG);
            }
            let mut routes: Vec<Route> = call.read_array(ROUTES, old.num_routes)?;
            if self.ops.entity.routing.is_none() {
                return Err(Errno::ENOTTY);
            }
            let mut head = Routing {
                which: old.which,
                len_routes: old.num_routes,
                num_routes: old.num_routes,
                ..Routing::default()
            };
            if call.request == SUBDEV_S_ROUTING_OLD {
                return self.set_routing(&mut head, &mut routes);
            }
            self.get_routing(&mut head, &mut routes)?;
            call.write(&OldRouting { num_routes: head.num_routes, reserved: [0; 6], ..old })?;
            if head.num_routes > old.num_routes {
                Err(Errno::ENOSPC)
            } else {
                call.write_array(ROUTES, &routes)
            }
        }

        pub fn get_routing(&mut self, head: &mut Routing, routes: &mut [Route]) -> Result<()> {
            let table = self.ops.get_routing(head.which.into());
            self.answer(&table, head, routes);
            Ok(())
        }

        pub fn set_routing(&mut self, head: &mut Routing, routes: &mut [Route]) -> Result<()> {
            if head.which != which::TRY && self.ops.entity.read_only {
                return Err(Errno::EPERM);
            }
            let request =
                self.checked_routes(routes.get(..head.num_routes as usize).ok_or(Errno::EINVAL)?)?;
            let table = self.ops.set_routing(head.which.into(), &request)?;
            self.answer(&table, head, routes);
            Ok(())
        }

        /// The table that the driver gets to see.
        pub fn checked_routes(&self, request: &[Route]) -> Result<Vec<Route>> {
            let entity = self.ops.entity;
            let is_valid = |route: &Route| {
                route.sink_stream.max(route.source_stream) <= MAX_STREAM
                    && entity.pad(route.sink_pad).is_some_and(|pad| !pad.is_source())
                    && entity.pad(route.source_pad).is_some_and(|pad| pad.is_source())
            };
            if request.iter().all(is_valid) { Ok(request.to_vec()) } else { Err(Errno::EINVAL) }
        }

        pub fn answer(&self, table: &[Route], head: &mut Routing, routes: &mut [Route]) {
            routes.iter_mut().zip(table).for_each(|(slot, route)| *slot = *route);
            head.num_routes = table.len() as u32;
            head.reserved.fill(0);
        }
    }
);
