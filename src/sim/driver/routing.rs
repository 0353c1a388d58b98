//! Which routing tables a driver takes, and what taking one does.

use std::collections::HashSet;

use nix::errno::Errno;

use super::ops::Ops;
use super::state::{Key, State};
use super::{Driver, Which};
use crate::sim::board::{Entity, Routing};
use crate::sim::faults::routing as fault;
use crate::uapi::subdev::route_flag::{ACTIVE, IMMUTABLE};
use crate::uapi::subdev::{Format, Route};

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

impl Ops<'_> {
    pub fn get_routing(&mut self, which: Which) -> Vec<Route> {
        match &self.device.shared_try {
            _ if self.faults.has(&fault::GET_IGNORES_WHICH) => self.device.active.routes.clone(),
            Some(shared) if which == Which::Try => shared.routes.clone(),
            _ => self.state(which).routes.clone(),
        }
    }

    /// Gives the table that it stored.
    pub fn set_routing(&mut self, which: Which, request: &[Route]) -> nix::Result<Vec<Route>> {
        let (driver, faults) = (self.driver(which), self.faults);
        let routing = self.entity.routing.as_ref().ok_or(Errno::ENOTTY)?;
        self.refuse_while_streaming(which)?;
        let state = self.state(which);
        if faults.has(&fault::RESETS_BEFORE_CHECK) {
            *state = driver.default_state(state.routes.clone());
        }
        let table = driver.adjust_table(routing, &state.routes, request)?;
        *state = driver.rerouted(state, table);
        let state = state.clone();
        if which == Which::Try && faults.has(&fault::TRY_SETS_ACTIVE) {
            self.device.active = state.clone();
        }
        if which == Which::Try && faults.has(&fault::SHARED_TRY) {
            self.device.shared_try = Some(state.clone());
        }
        self.update_controls(which);
        Ok(state.routes)
    }
}

impl Driver<'_> {
    fn check(&self, routing: &Routing, request: &[Route]) -> nix::Result<()> {
        let mut checked = request.to_vec();
        if self.has(&fault::MERGES_STREAMS) {
            checked.dedup_by_key(|route| ends(route).1);
        }
        if self.has(&fault::INTERNAL_STREAMS) && routing.fixed {
            checked.iter_mut().for_each(|route| route.sink_stream = 0);
        }
        let fans_out = || request.windows(2).any(|pair| ends(&pair[0]).0 == ends(&pair[1]).0);
        if self.has(&fault::LATE_CHECK) && self.which == Which::Active && fans_out()
            || self.has(&fault::REFUSES_IMMUTABLE) && request.iter().any(|route| route.flags & !ACTIVE != 0)
        {
            return Err(Errno::EINVAL);
        }
        let errno = |refusal: Refusal| {
            if self.has(&fault::TOO_MANY_IS_INVALID) { Errno::EINVAL } else { refusal.errno }
        };
        check_table(self.entity, routing, &checked).map_err(errno)
    }

    fn adjust_table(&self, routing: &Routing, old: &[Route], request: &[Route]) -> nix::Result<Vec<Route>> {
        self.check(routing, request)?;
        if routing.fixed {
            return self.switch_fixed_routes(routing, request);
        }
        let clean = |route: &Route| Route { flags: route.flags & ACTIVE, reserved: [0; 5], ..*route };
        let mut table: Vec<Route> = request.iter().map(clean).collect();
        for &route in old.iter().filter(|_| self.has(&fault::ADDS_ROUTES)) {
            table.push(route);
            if self.check(routing, &table).is_err() {
                table.pop();
            }
        }
        Ok(table)
    }

    /// Every route of the hardware, active if the request says so or if it is immutable.
    fn switch_fixed_routes(&self, routing: &Routing, request: &[Route]) -> nix::Result<Vec<Route>> {
        let mut table: Vec<Route> = routing.routes.iter().map(|route| route.get_ref().0).collect();
        let pads = |route: &Route| (route.sink_pad, ends(route).1);
        for route in
            table.iter_mut().filter(|route| route.flags & IMMUTABLE == 0 || self.has(&fault::MUTABLE))
        {
            route.flags &= !ACTIVE;
        }
        for wanted in request {
            let is_it = |route: &&mut Route| {
                ends(route) == ends(wanted)
                    || self.has(&fault::INTERNAL_STREAMS) && pads(route) == pads(wanted)
            };
            let route = table.iter_mut().find(is_it).ok_or(Errno::EINVAL)?;
            route.sink_stream = wanted.sink_stream;
            route.flags |= wanted.flags & ACTIVE;
        }
        if self.has(&fault::DROPS_LEFT_OUT) {
            table
                .retain(|route| route.flags != 0 || request.iter().any(|wanted| ends(wanted) == ends(route)));
        }
        Ok(table)
    }

    /// The state that follows `old` when `table` is set: every stream at its default.
    fn rerouted(&self, old: &State, table: Vec<Route>) -> State {
        let is_same = table == old.routes;
        let keeps_all =
            self.has(if is_same { &fault::SAME_TABLE_RETURNS_EARLY } else { &fault::CARRIES_FORMATS });
        let mut state = self.default_state(table);
        for (key, config) in &mut state.streams {
            match old.streams.get(key) {
                _ if self.has(&fault::NO_DEFAULTS) => config.format = Format::default(),
                Some(old) if keeps_all => *config = *old,
                Some(old) if self.has(&fault::KEEPS_CROP) && self.pad(*key).crop => config.crop = old.crop,
                _ => {}
            }
        }
        state
    }
}
