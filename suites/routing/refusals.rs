//! The tables that `S_ROUTING` must not take, and how it says so.

use std::collections::HashSet;

use super::scope::Router;
use super::{INTERACTION, configure, show};
use crate::graph::Entity;
use crate::rule::prelude::*;
use crate::uapi::subdev::{MAX_STREAM, Route};

const ERRORS: &str = "vidioc-subdev-g-routing.rst, Return Value";

/// How many other sink streams are routed to one source stream.
const RIVALS: usize = 8;

/// How many of the highest pads on each side are joined, whether the driver is known to take that or not.
const LAST_PADS: usize = 2;

/// Tables that are sound but for one pad, each with what is wrong.
fn bad_pads(router: &Router) -> Outcome<Vec<(&'static str, Vec<Route>)>> {
    let (route, count) = (router.some_route()?, router.entity().pad_count());
    let spare = Route { sink_stream: route.sink_stream ^ 1, source_stream: route.source_stream ^ 1, ..route };
    Ok(vec![
        ("a sink pad that does not exist", vec![Route { sink_pad: count, ..route }]),
        ("a source pad that does not exist", vec![Route { source_pad: count, ..route }]),
        ("a source pad as its sink", vec![Route { sink_pad: route.source_pad, ..route }]),
        ("a sink pad as its source", vec![Route { source_pad: route.sink_pad, ..route }]),
        ("the highest pad number", vec![Route { sink_pad: u32::MAX, ..route }]),
        ("a bad pad in its second route", vec![route, Route { source_pad: count, ..spare }]),
    ])
}

rule! {
    /// `S_ROUTING` gives `EINVAL` for a pad that does not exist or that faces the wrong way.
    ///
    /// A failing kernel stores the route, or drops it and reports success.
    rejects_bad_pads, Must, ERRORS, each Router, at most Hostile
}
fn rejects_bad_pads(router: &Router) -> Outcome {
    let tables = bad_pads(router)?;
    router.each_state(|which| {
        tables.iter().try_for_each(|(flaw, table)| {
            router.attempt();
            expect_errno(
                router.set_routes(which, table),
                Errno::EINVAL,
                format_args!("S_ROUTING({which}) with {flaw}"),
            )
        })
    })
}

/// Tables in which a second sink stream ends at the source stream of a sound route.
fn collisions(router: &Router) -> Outcome<Vec<Vec<Route>>> {
    let route = router.some_route()?;
    let mut sinks: Vec<At> = router.tables().flatten().map(Route::sink).collect();
    sinks.push(At { stream: route.sink_stream ^ 1, ..route.sink() });
    sinks.sort_by_key(|sink| (sink.stream, sink.pad));
    sinks.dedup();
    sinks.retain(|&sink| sink != route.sink());
    Ok(sinks.into_iter().take(RIVALS).map(|sink| vec![route, Route::new(sink, route.source())]).collect())
}

rule! {
    /// No stream on a source pad has two active routes.
    ///
    /// A failing driver does not validate with `V4L2_SUBDEV_ROUTING_NO_N_TO_1`. It may refuse or adjust the table.
    one_route_per_source, Must, INTERACTION, each Router
}
fn one_route_per_source(router: &Router) -> Outcome {
    let requests = collisions(router)?;
    router.each_state(|which| {
        for request in &requests {
            router.attempt();
            let _refusal_is_right = router.set_routes(which, request);
            let (table, mut sources) = (router.routes(which)?, HashSet::new());
            if let Some(second) =
                table.iter().find(|route| route.is_active() && !sources.insert(route.source()))
            {
                let message = format!("S_ROUTING({which}) gave {} two active routes", second.source());
                return finding(message).values("an error, or one route", show(&table)).stop();
            }
        }
        Ok(())
    })
}

/// `count` routes between the pads of `route`, from stream `first` on.
fn parallel(route: Route, first: u32, count: u32) -> Vec<Route> {
    (first..first + count)
        .map(|stream| Route { sink_stream: stream, source_stream: stream, ..route })
        .collect()
}

rule! {
    /// `S_ROUTING` gives `E2BIG` for more routes than the driver can handle.
    ///
    /// A failing driver gives `EINVAL`, as if a pad were wrong. Only a table that is refused for its length alone
    /// is judged: it has three routes or more, and is taken without its first as well as without its last.
    /// The core of Linux 7.3 itself gives `E2BIG` for more than 8 active routes, so there only a driver's lower limit
    /// can fail.
    too_many_routes, Must, ERRORS, each Router, at most Hostile
}
fn too_many_routes(router: &Router) -> Outcome {
    let route = router.some_route()?;
    router.each_state(|which| {
        let takes = |first, count| {
            router.quietly(|| router.set_routes(which, &parallel(route, first, count))).is_ok()
        };
        let counts: Vec<u32> = (1..=MAX_STREAM + 1).collect();
        let most = counts.partition_point(|&count| takes(0, count)) as u32;
        require!(most <= MAX_STREAM, "the driver takes as many streams as a pad can have");
        require!(
            most >= 2 && takes(1, most),
            "the driver limits the streams on a pad before it limits the routes"
        );
        router.set_routes(which, &parallel(route, 0, most))?;
        let answer = router.set_routes(which, &parallel(route, 0, most + 1));
        expect_errno(
            answer,
            Errno::E2BIG,
            format_args!("S_ROUTING({which}) with one more than {most} routes"),
        )
    })
}

/// Tables that some drivers or all refuse.
pub(super) fn doubtful_tables(router: &Router) -> Outcome<Vec<Vec<Route>>> {
    let (route, entity) = (router.some_route()?, router.entity());
    let mut requests = collisions(router)?;
    requests.push(parallel(route, 0, MAX_STREAM + 1));
    requests.push(parallel(route, MAX_STREAM, 1));
    requests.push(vec![route, Route { source_stream: route.source_stream ^ 1, ..route }]);
    let pads = |is_on_side: fn(&_, u32) -> bool| {
        (0..entity.pad_count()).rev().filter(move |&pad| is_on_side(entity, pad)).take(LAST_PADS)
    };
    for sink in pads(Entity::is_sink) {
        requests
            .extend(pads(Entity::is_source).map(|source| vec![Route::new(At::pad(sink), At::pad(source))]));
    }
    requests.extend(bad_pads(router)?.into_iter().map(|(_, table)| table));
    Ok(requests)
}

rule! {
    /// A table that is refused changes neither the routes nor any format or rectangle.
    ///
    /// A failing driver stores the table, or resets its streams, before it has checked everything.
    ///
    /// Inferred: The text lists errors for tables that cannot be set, and does not say what state they leave.
    refusal_changes_nothing, Should, ERRORS, each Router
}
fn refusal_changes_nothing(router: &Router) -> Outcome {
    let requests = doubtful_tables(router)?;
    router.each_state(|which| {
        let set_up = || {
            let _own_table_is_judged_elsewhere =
                router.quietly(|| router.set_routes(which, router.own_routes()));
            router.state(which, &configure(router, which))
        };
        let (mut before, mut refused) = (set_up(), false);
        for request in &requests {
            router.attempt();
            let Err(error) = router.set_routes(which, request) else {
                before = set_up();
                continue;
            };
            refused = true;
            let cause = format_args!("though it gave {:?}, S_ROUTING({which})", error.errno);
            expect_same(router.session(), &before, &router.state(which, &before.items()), cause)?;
        }
        require!(refused, "the driver refuses no table");
        Ok(())
    })
}
