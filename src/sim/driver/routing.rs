//! Which routing tables a driver takes, and what taking one does.

use std::collections::HashSet;

use nix::errno::Errno;

use super::ops::Ops;
use super::state::{Key, State};
use super::{Driver, Which};
use crate::sim::board::{Entity, Routing};
use crate::uapi::subdev::Route;
use crate::uapi::subdev::route_flag::{ACTIVE, IMMUTABLE};

/// Why a table is not possible.
pub struct Refusal {
    pub errno: Errno,
    pub why: &'static str,
}

/// A route's sink and source.
pub fn ends(route: &Route) -> (Key, Key) {
    ((route.sink_pad, route.sink_stream), (route.source_pad, route.source_stream))
}

/// Checks a table against the hardware. Like the core's helper, it counts inactive routes too.
pub fn check_table(entity: &Entity, routing: &Routing, table: &[Route]) -> Result<(), Refusal> {
    let refuse = |why| Err(Refusal { errno: Errno::EINVAL, why });
    if routing.max_routes.is_some_and(|most| table.len() > most) {
        return Err(Refusal { errno: Errno::E2BIG, why: "more routes than max_routes" });
    }
    let exists = |(pad, stream): Key, is_source| {
        entity.pad(pad).is_some_and(|pad| pad.is_source() == is_source && stream < pad.streams)
    };
    let mut used = HashSet::new();
    for (sink, source) in table.iter().map(ends) {
        if !exists(sink, false) || !exists(source, true) {
            return refuse("it must lead from a stream of a sink pad to a stream of a source pad");
        }
        if !used.insert(source) {
            return refuse("its source stream has a route already");
        }
        if !used.insert(sink) && !routing.fan_out {
            return refuse("its sink stream has a route already, and fan_out is off");
        }
    }
    Ok(())
}

hookable!(
    /// The table of the state that `which` names.
    impl Ops<'_> {
        pub fn get_routing(&mut self, which: Which) -> Vec<Route> {
            self.state(which).routes.clone()
        }

        /// Gives the table that it stored.
        pub fn set_routing(&mut self, which: Which, request: &[Route]) -> nix::Result<Vec<Route>> {
            let (driver, routing) = (self.driver(which), self.entity.routing.as_ref().ok_or(Errno::ENOTTY)?);
            self.refuse_while_streaming(which)?;
            driver.reroute(self.state(which), driver.adjust_table(routing, request)?);
            self.update_controls(which);
            Ok(self.state(which).routes.clone())
        }
    }
);

hookable!(
    /// Adjusting and storing a table.
    impl Driver<'_> {
        pub fn check(&self, routing: &Routing, request: &[Route]) -> nix::Result<()> {
            check_table(self.entity, routing, request).map_err(|refusal| refusal.errno)
        }

        pub fn adjust_table(&self, routing: &Routing, request: &[Route]) -> nix::Result<Vec<Route>> {
            self.check(routing, request)?;
            if routing.fixed {
                return self.switch_fixed_routes(routing, request);
            }
            let clean = |route: &Route| Route { flags: route.flags & ACTIVE, reserved: [0; 5], ..*route };
            Ok(request.iter().map(clean).collect())
        }

        /// Every route of the hardware, active if the request says so or if it is immutable.
        pub fn switch_fixed_routes(&self, routing: &Routing, request: &[Route]) -> nix::Result<Vec<Route>> {
            let mut table: Vec<Route> = routing.routes.iter().map(|route| route.get_ref().0).collect();
            for route in table.iter_mut().filter(|route| route.flags & IMMUTABLE == 0) {
                route.flags &= !ACTIVE;
            }
            for wanted in request {
                let route =
                    table.iter_mut().find(|route| ends(route) == ends(wanted)).ok_or(Errno::EINVAL)?;
                route.flags |= wanted.flags & ACTIVE;
            }
            Ok(table)
        }

        /// Stores a table, which puts every stream back to its default.
        pub fn reroute(&self, state: &mut State, table: Vec<Route>) {
            *state = self.default_state(table);
        }
    }
);
