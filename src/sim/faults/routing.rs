//! Bugs in routing tables, streams and internal pads.

use nix::errno::Errno;

use super::propagation::spoil_sources;
use crate::sim::board::PadKind;
use crate::sim::driver::Which;
use crate::sim::driver::routing::ends;
use crate::sim::driver::state::State;
use crate::uapi::media::pad_flag::{INTERNAL, SOURCE};
use crate::uapi::subdev::route_flag::ACTIVE;
use crate::uapi::subdev::{Capability, Format, Route, capability, client_capability};

faults! {
    /// QUERYCAP leaves out the STREAMS capability.
    "hides-streams-capability" on "two-sensor-mux" breaks "routing.matches-capability":
    subdev::capabilities => |core, correct| {
        let answer = correct(core);
        Capability { capabilities: answer.capabilities & !capability::STREAMS, ..answer }
    };

    /// Routes carry a flag of the driver's own.
    "undefined-route-flag" on "two-sensor-mux" breaks "routing.table-is-valid":
    driver::state::unconfigured_state => |driver, routes, correct| {
        correct(driver, with_flag(&routes, 1 << 8))
    };

    /// The routing calls leave the reserved fields alone.
    "routing-keeps-reserved" on "two-sensor-mux" breaks "routing.clears-reserved":
    routing::answer => |core, table, head, routes, correct| {
        let sent = head.reserved;
        correct(core, table, head, routes);
        head.reserved = sent;
    };

    /// S_ROUTING refuses every flag but ACTIVE, also one that the driver set.
    "refuses-immutable-flag" on "embedded-data" breaks "routing.accepts-own-table":
    driver::routing::check => |driver, routing, request, correct| {
        let is_plain = request.iter().all(|route| route.flags & !ACTIVE == 0);
        if is_plain { correct(driver, routing, request) } else { Err(Errno::EINVAL) }
    };

    /// S_ROUTING returns the request, not the table that it stored.
    "echoes-routing-table" on "embedded-data-bridge" breaks "routing.reads-back":
    driver::routing::set_routing => |ops, which, request, correct| {
        correct(ops, which, request).map(|_| request.to_vec())
    };

    /// G_ROUTING gives ENOSPC if the table does not fit.
    "routing-enospc" on "two-sensor-mux" breaks "routing.short-array":
    routing::get_routing => |core, head, routes, correct| {
        correct(core, head, routes)?;
        if head.num_routes as usize > routes.len() { Err(Errno::ENOSPC) } else { Ok(()) }
    };

    /// num_routes never exceeds len_routes.
    "counts-routes-that-fit" on "two-sensor-mux" breaks "routing.short-array":
    routing::answer => |core, table, head, routes, correct| {
        correct(core, &table[..table.len().min(routes.len())], head, routes)
    };

    /// S_ROUTING cuts num_routes down to len_routes.
    "clamps-route-count" on "two-sensor-mux" breaks "routing.rejects-long-count":
    routing::set_routing => |core, head, routes, correct| {
        head.num_routes = head.num_routes.min(head.len_routes);
        correct(core, head, routes)
    };

    /// S_ROUTING leaves out routes with bad pads, and succeeds.
    "drops-bad-routes" on "two-sensor-mux" breaks "routing.rejects-bad-pads":
    routing::checked_routes => |core, request, correct| {
        Ok(request.iter().copied().filter(|&route| correct(core, &[route]).is_ok()).collect())
    };

    /// Two routes may end at one source stream.
    "two-routes-to-one-source" on "two-sensor-mux" breaks "routing.one-route-per-source":
    driver::routing::check => |driver, routing, request, correct| {
        let mut checked = request.to_vec();
        checked.dedup_by_key(|route| ends(route).1);
        correct(driver, routing, &checked)
    };

    /// Too long a table gives EINVAL.
    "too-many-routes-einval" on "embedded-data-bridge" breaks "routing.too-many-routes":
    driver::routing::check => |driver, routing, request, correct| {
        correct(driver, routing, request).or(Err(Errno::EINVAL))
    };

    /// S_ROUTING resets the streams before it checks the table.
    "resets-before-checking" on "two-sensor-mux" breaks "routing.refusal-changes-nothing":
    driver::routing::set_routing => |ops, which, request, correct| {
        if ops.refuse_while_streaming(which).is_ok() {
            *ops.state(which) = ops.driver(which).default_state(ops.state(which).routes.clone());
        }
        correct(ops, which, request)
    };

    /// S_ROUTING keeps each old route that still fits.
    "adds-to-old-routes" on "two-sensor-mux" breaks "routing.replaces-table":
    driver::routing::reroute => |driver, state, mut table, correct| {
        if let Some(routing) = driver.entity.routing.as_ref().filter(|routing| !routing.fixed) {
            for &route in &state.routes {
                table.push(route);
                if driver.check(routing, &table).is_err() {
                    table.pop();
                }
            }
        }
        correct(driver, state, table)
    };

    /// S_ROUTING(TRY) sets the ACTIVE table too.
    "try-sets-routing" on "two-sensor-mux" breaks "routing.try-leaves-active":
    driver::routing::set_routing => |ops, which, request, correct| {
        correct(ops, which, request).inspect(|_| ops.device.active = ops.state(which).clone())
    };

    /// G_ROUTING returns the ACTIVE table whatever `which` says.
    "get-routing-ignores-which" on "two-sensor-mux" breaks "routing.active-leaves-try":
    driver::routing::get_routing => |ops, _, correct| correct(ops, Which::Active);

    /// G_ROUTING(TRY) returns the table last set on any file handle.
    "shared-try-routing" on "two-sensor-mux" breaks "routing.try-per-handle":
    driver::routing::set_routing => |ops, which, request, correct| {
        let table = correct(ops, which, request)?;
        if which == Which::Try {
            ops.faults.note("shared TRY routes", ops.index, table.clone());
        }
        Ok(table)
    },
    driver::routing::get_routing => |ops, which, correct| {
        let shared = ops.faults.recall("shared TRY routes", ops.index).filter(|_| which == Which::Try);
        shared.unwrap_or_else(|| correct(ops, which))
    };

    /// Only S_ROUTING(ACTIVE) refuses a stream that fans out.
    "routing-checked-on-active" on "two-sensor-mux" breaks "routing.try-matches-active":
    driver::routing::check => |driver, routing, request, correct| {
        let fans_out = request.windows(2).any(|pair| ends(&pair[0]).0 == ends(&pair[1]).0);
        if fans_out && driver.which == Which::Active {
            Err(Errno::EINVAL)
        } else {
            correct(driver, routing, request)
        }
    };

    /// S_ROUTING leaves the new streams without formats.
    "routes-without-formats" on "two-sensor-mux" breaks "routing.new-streams-have-defaults":
    driver::routing::reroute => |driver, state, table, correct| {
        correct(driver, state, table);
        state.streams.values_mut().for_each(|config| config.format = Format::default());
    };

    /// S_ROUTING does nothing if the table is unchanged.
    "same-table-returns-early" on "two-sensor-mux" breaks "routing.resets-formats":
    driver::routing::reroute => |driver, state, table, correct| {
        if table != state.routes {
            correct(driver, state, table);
        }
    };

    /// A stream that a different table has too keeps its configuration.
    "routing-carries-formats" on "two-sensor-mux" breaks "routing.resets-formats":
    driver::routing::reroute => |driver, state, table, correct| {
        let (old, is_new) = (state.streams.clone(), table != state.routes);
        correct(driver, state, table);
        for (key, config) in state.streams.iter_mut().filter(|_| is_new) {
            *config = *old.get(key).unwrap_or(config);
        }
    };

    /// S_ROUTING resets formats but not crop rectangles.
    "routing-keeps-crop" on "two-sensor-mux" breaks "routing.resets-selections":
    driver::routing::reroute => |driver, state, table, correct| {
        let old = state.streams.clone();
        correct(driver, state, table);
        for (key, config) in state.streams.iter_mut().filter(|(key, _)| driver.pad(**key).crop) {
            config.crop = old.get(key).unwrap_or(config).crop;
        }
    };

    /// The streams of inactive routes can be configured.
    "inactive-routes-have-streams" on "two-sensor-mux" breaks "routing.rejects-unrouted-streams":
    driver::state::unconfigured_state => |driver, routes, correct| {
        let all_active = correct(driver, with_flag(&routes, ACTIVE));
        State { routes, ..all_active }
    };

    /// A format reaches only the first route of a stream that fans out.
    "first-route-only" on "embedded-data-bridge" breaks "routing.formats-follow-routes":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let sources = state.sources_of(sink);
        let spoil = |source, old, new| if source == sources[0] { new } else { old };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A format reaches a source only under the same stream id.
    "assumes-same-stream-id" on "two-sensor-mux" breaks "routing.formats-follow-routes":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let spoil = |(_, stream), old, new| if stream == sink.1 { new } else { old };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A sink format goes to every stream on the pad.
    "one-format-per-pad" on "two-sensor-mux" breaks "routing.streams-are-independent":
    driver::format::set_format => |driver, state, key, request, correct| {
        if driver.pad(key).kind != PadKind::Sink {
            return correct(driver, state, key, request);
        }
        for stream in state.streams_on(key.0).collect::<Vec<_>>() {
            correct(driver, state, (key.0, stream), request)?;
        }
        Ok(state[key].format)
    };

    /// `stream` is obeyed without the client capability.
    "obeys-plain-client" on "two-sensor-mux" breaks "routing.plain-client-sees-stream-zero":
    subdev::client_has => |core, capability, correct| {
        capability == client_capability::STREAMS || correct(core, capability)
    };

    /// The topology shows internal pads as sources.
    "internal-pad-is-source" on "embedded-data-bridge" breaks "routing.internal-pads-are-sinks":
    topology::pad_flags => |media, end, correct| match correct(media, end) {
        flags if flags & INTERNAL != 0 => INTERNAL | SOURCE,
        flags => flags,
    };

    /// A route may start at any stream of an internal pad.
    "internal-pad-any-stream" on "embedded-data-bridge" breaks "routing.internal-pads-have-one-stream":
    driver::routing::adjust_table => |driver, routing, request, correct| {
        if !routing.fixed {
            return correct(driver, routing, request);
        }
        let from_zero: Vec<_> = request.iter().map(|&route| Route { sink_stream: 0, ..route }).collect();
        let mut table = correct(driver, routing, &from_zero)?;
        for route in &mut table {
            if let Some(index) = from_zero.iter().position(|wanted| ends(wanted) == ends(route)) {
                route.sink_stream = request[index].sink_stream;
            }
        }
        Ok(table)
    };

    /// An immutable route can be switched off.
    "immutable-route-switches" on "embedded-data" breaks "routing.immutable-routes-stay":
    driver::routing::switch_fixed_routes => |driver, routing, request, correct| {
        let mut table = correct(driver, routing, request)?;
        for route in &mut table {
            if !request.iter().any(|wanted| ends(wanted) == ends(route) && wanted.flags & ACTIVE != 0) {
                route.flags &= !ACTIVE;
            }
        }
        Ok(table)
    };

    /// A fixed route that a table leaves out is gone.
    "drops-left-out-routes" on "embedded-data-bridge" breaks "routing.left-out-routes-return":
    driver::routing::switch_fixed_routes => |driver, routing, request, correct| {
        let mut table = correct(driver, routing, request)?;
        table.retain(|route| route.flags != 0 || request.iter().any(|wanted| ends(wanted) == ends(route)));
        Ok(table)
    };

    /// Embedded data keeps the format of the default image.
    "static-embedded-data" on "embedded-data" breaks "routing.embedded-data-follows-image":
    driver::sensor::image_beside => |driver, _, source, _| Some(driver.default_format(source));

    /// A fixed route that has been switched off stays off.
    "route-stays-off" on "embedded-data-bridge" breaks "routing.routes-switch-on-again":
    driver::routing::set_routing => |ops, which, request, correct| {
        let (count, mut request) = (|table: &[Route]| table.iter().filter(|route| route.is_active()).count(), request.to_vec());
        let (before, owner) = (ops.state(which).routes.clone(), ops.index * 2 + which as usize);
        if ops.entity.routing.as_ref().is_some_and(|routing| routing.fixed) && ops.faults.recall("went off", owner) == Some(true) {
            request.clone_from(&before);
        }
        correct(ops, which, &request).inspect(|table| ops.faults.note("went off", owner, count(table) < count(&before)))
    };
}

fn with_flag(routes: &[Route], flag: u32) -> Vec<Route> {
    routes.iter().map(|&route| Route { flags: route.flags | flag, ..route }).collect()
}
