//! Leads a stream along a path, with routes that each driver accepts as TRY state.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::hints::Hints;
use super::{Hop, Tables};
use crate::device::{At, Session, Which, has_active};
use crate::graph::Device;
use crate::graph::flows::Flows;
use crate::uapi::bus_code::is_metadata;
use crate::uapi::subdev::{Route, route_flag};

/// A stream leaves a sub-device under an id below this, unless it came in under a higher one.
const STREAM_IDS: u32 = 4;

pub struct Router<'a> {
    session: &'a Rc<Session>,
    device: &'a Device,
    /// The user's tables, which are taken as they are.
    given: Tables,
    /// The table of each entity that has routing: the user's, or else the one that it was found with.
    pub tables: Tables,
    /// What the other entities have shown of their wiring.
    flows: BTreeMap<usize, Flows>,
}

impl<'a> Router<'a> {
    pub fn new(session: &'a Rc<Session>, device: &'a Device, hints: &Hints) -> Self {
        let found = device.entities.iter().enumerate().filter_map(|(index, entity)| {
            Some((index, session.open_subdev(entity.subdev_path()?).ok()?.routes(Which::Active).ok()?))
        });
        let given = hints.tables(device);
        let tables: Tables = found.chain(given.clone()).collect();
        let unrouted = device.entities.iter().enumerate().filter(|(index, _)| !tables.contains_key(index));
        let flows = unrouted.map(|(index, entity)| (index, Flows::learn(session, entity))).collect();
        Self { session, device, tables, given, flows }
    }

    /// The streams that start at internal pads of `entity` and leave by `pad`: those of metadata, or the others.
    pub fn generated(&self, entity: usize, pad: u32, metadata: bool) -> Vec<Route> {
        let owner = &self.device.entities[entity];
        let table = self.tables.get(&entity).into_iter().flatten();
        let inner = table.filter(|route| owner.is_internal(route.sink_pad) && route.source_pad == pad);
        let carries_metadata = |route: &Route| {
            let handle = self.session.open_subdev(owner.subdev_path()?).ok()?;
            let _ = handle.set_routes(Which::Try, &self.completed(entity, &[], *route));
            Some(is_metadata(handle.format(Which::Try, route.source()).ok()?.code))
        };
        let active = inner.map(|route| Route { flags: route.flags | route_flag::ACTIVE, ..*route });
        active.filter(|route| carries_metadata(route) == Some(metadata)).collect()
    }

    /// Adds to `tables` the routes for a stream along `links`. It starts at the internal route `start`, if given.
    pub fn lead(
        &self,
        tables: &mut Tables,
        links: &[usize],
        start: Option<Route>,
    ) -> Result<Vec<Hop>, String> {
        let mut hops: Vec<Hop> = Vec::new();
        for &link in links {
            let (source, sink) = (self.device.links[link].source, self.device.links[link].sink);
            let entity = source.entity;
            let arriving = hops.last().map(|hop| hop.end(self.device, super::Side::Sink).1);
            let feeder = self.flows.get(&entity).and_then(|flows| flows.feeder(At::pad(source.pad)));
            let wanted: Vec<Route> = match arriving {
                Some(at) if feeder.is_some_and(|feeder| feeder != at) => Vec::new(),
                _ if !self.tables.contains_key(&entity) => {
                    hops.push(Hop { link, stream: 0 });
                    continue;
                }
                Some(at) => std::iter::once(at.stream)
                    .chain(0..STREAM_IDS)
                    .chain(self.given.get(&entity).into_iter().flatten().map(|route| route.source_stream))
                    .map(|stream| Route::new(at, At { pad: source.pad, stream }))
                    .collect(),
                None => start.map_or_else(|| self.first_routes(entity, source.pad), |route| vec![route]),
            };
            let fits = |route: &Route| route.source_stream == 0 || self.tables.contains_key(&sink.entity);
            let Some(route) = wanted.into_iter().filter(fits).find(|&route| self.add(tables, entity, route))
            else {
                let from = arriving.map_or(String::new(), |at| format!(" from {at}"));
                let name = &self.device.entities[entity].name;
                let link = self.device.describe_link(&self.device.links[link]);
                return Err(format!("at link {link}: \"{name}\" has no route{from} to pad {}", source.pad));
            };
            hops.push(Hop { link, stream: route.source_stream });
        }
        Ok(hops)
    }

    /// The routes by which an image may leave the first entity of a path.
    fn first_routes(&self, entity: usize, pad: u32) -> Vec<Route> {
        let outer = |route: &&Route| {
            route.is_active()
                && route.source_pad == pad
                && !self.device.entities[entity].is_internal(route.sink_pad)
        };
        let mut routes = self.generated(entity, pad, false);
        routes.extend(self.tables[&entity].iter().filter(outer));
        routes
    }

    /// `table` with `route`, and with the routes that the driver never lets go.
    fn completed(&self, entity: usize, table: &[Route], route: Route) -> Vec<Route> {
        let immutable = self.tables[&entity].iter().filter(|route| route.flags & route_flag::IMMUTABLE != 0);
        let mut routes: Vec<Route> = Vec::new();
        for route in immutable.chain(table.iter().filter(|route| route.is_active())).chain([&route]) {
            if !has_active(&routes, route) {
                routes.push(*route);
            }
        }
        routes
    }

    /// Adds `route` to the entity's table, if the driver takes it beside those that are there.
    fn add(&self, tables: &mut Tables, entity: usize, route: Route) -> bool {
        let accepted = || {
            if let Some(given) = self.given.get(&entity) {
                return has_active(given, &route).then(|| given.clone());
            }
            let wanted = self.completed(entity, tables.get(&entity).map_or(&[], Vec::as_slice), route);
            if wanted.iter().filter(|other| other.source() == route.source()).count() > 1 {
                return None;
            }
            let handle = self.session.open_subdev(self.device.entities[entity].subdev_path()?).ok()?;
            // A driver without S_ROUTING still has its table.
            let answer =
                handle.set_routes(Which::Try, &wanted).unwrap_or_else(|_| self.tables[&entity].clone());
            wanted.iter().all(|route| has_active(&answer, route)).then_some(answer)
        };
        accepted().map(|table| tables.insert(entity, table)).is_some()
    }
}
