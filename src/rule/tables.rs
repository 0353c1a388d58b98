//! The routing tables that a sub-device's cases run under.
//!
//! No ioctl lists what a driver can route, so each shape of table is tried on a few pads until the driver
//! takes one. A sub-device gets at most one table of each shape, however many pads it has.

use crate::device::{At, Handle, Which, has_active};
use crate::graph::Entity;
use crate::uapi::subdev::{Route, route_flag};

/// How many pads on each side are tried: the first half of these, and the last.
const PADS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    /// Its name in case ids. Empty for the driver's default.
    pub name: &'static str,
    /// As the driver returned them. `None` if the sub-device has no routing.
    pub routes: Option<Vec<Route>>,
}

/// The default table first, then others that the driver accepts. `handle` is fresh, and only TRY is used.
pub fn generate(handle: &Handle, entity: &Entity) -> Vec<Table> {
    let default = handle.routes(Which::Try).ok();
    let mut search = Search { handle, tables: vec![Table { name: "", routes: default.clone() }] };
    let Some(default) = default else { return search.tables };

    let all_on = default.iter().map(|route| Route { flags: route.flags | route_flag::ACTIVE, ..*route });
    search.add("all-routes", [all_on.collect()]);

    // Pairs of pads that can be joined by themselves, those of the default table first.
    let mut pairs: Vec<(u32, u32)> = Vec::new();
    let known = default.iter().take(PADS).map(|route| (route.sink_pad, route.source_pad));
    let sources = outer_pads(entity, Entity::is_source);
    let sinks = outer_pads(entity, Entity::is_sink);
    for pair in known.chain(sinks.iter().flat_map(|&sink| sources.iter().map(move |&source| (sink, source))))
    {
        if !pairs.contains(&pair) && search.take(&[join(pair, 0, 0)]).is_some() {
            pairs.push(pair);
        }
    }
    let twos = || pairs.iter().flat_map(|&first| pairs.iter().map(move |&second| (first, second)));
    let on_one_sink = || twos().filter(|(first, second)| first.0 == second.0);
    // A second route to the same source pad needs a stream of its own there.
    let beside = |first: (u32, u32), second: (u32, u32), sink_stream| {
        vec![join(first, 0, 0), join(second, sink_stream, u32::from(first.1 == second.1))]
    };

    let is_new =
        |pair: &&(u32, u32)| !default.iter().any(|route| (route.sink_pad, route.source_pad) == **pair);
    search.add("other-pads", pairs.iter().rev().filter(is_new).map(|&pair| vec![join(pair, 0, 0)]));
    search.add("two-streams", on_one_sink().map(|(first, second)| beside(first, second, 1)));
    let merging = twos().filter(|(first, second)| first.0 != second.0 && first.1 == second.1);
    search.add("merged", merging.map(|(first, second)| beside(first, second, 0)));
    let apart_first = on_one_sink().filter(|(first, second)| first != second).chain(on_one_sink());
    search.add("fan-out", apart_first.map(|(first, second)| beside(first, second, 0)));
    // Ids that cross show a driver that assumes the same id on both sides. The last resorts move one id only.
    let crossed = pairs.iter().map(|&pair| vec![join(pair, 2, 1), join(pair, 1, 3)]);
    let moved =
        [(1, 0), (0, 1)].map(|(sink, source)| pairs.iter().map(move |&pair| vec![join(pair, sink, source)]));
    search.add("renumbered", crossed.chain(moved.into_iter().flatten()));
    search.tables
}

fn join((sink, source): (u32, u32), sink_stream: u32, source_stream: u32) -> Route {
    Route::new(At { pad: sink, stream: sink_stream }, At { pad: source, stream: source_stream })
}

fn outer_pads(entity: &Entity, is_on_side: fn(&Entity, u32) -> bool) -> Vec<u32> {
    let mut pads: Vec<u32> = (0..entity.pad_count()).filter(|&pad| is_on_side(entity, pad)).collect();
    if pads.len() > PADS {
        pads.drain(PADS / 2..pads.len() - PADS / 2);
    }
    pads
}

struct Search<'a> {
    handle: &'a Handle,
    tables: Vec<Table>,
}

impl Search<'_> {
    /// The table that the driver makes of `request`, if all its routes are active there.
    fn take(&self, request: &[Route]) -> Option<Vec<Route>> {
        let answer = self.handle.set_routes(Which::Try, request).ok()?;
        request.iter().all(|route| has_active(&answer, route)).then_some(answer)
    }

    fn is_known(&self, routes: &[Route]) -> bool {
        let covers =
            |one: &[Route], other: &[Route]| other.iter().all(|r| !r.is_active() || has_active(one, r));
        let mut known = self.tables.iter().filter_map(|table| table.routes.as_deref());
        known.any(|known| covers(known, routes) && covers(routes, known))
    }

    /// Adds the first of `requests` that gives a new table.
    fn add(&mut self, name: &'static str, requests: impl IntoIterator<Item = Vec<Route>>) {
        let mut answers = requests.into_iter().take(PADS * PADS).filter_map(|request| self.take(&request));
        let routes = answers.find(|routes| !self.is_known(routes));
        drop(answers);
        if routes.is_some() {
            self.tables.push(Table { name, routes });
        }
    }
}
