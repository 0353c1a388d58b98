//! The streams that a table creates: their defaults, their independence, and the way that formats take.

use super::scope::{Routed, Router};
use super::{DEVICE_TYPES, INTERACTION, all_steps, generates, nudge, switched_off};
use crate::graph::snapshot::streams;
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::suites::steps::call_for;
use crate::uapi::bus_code::is_metadata;
use crate::uapi::subdev::{MAX_STREAM, PadFormat, Route};

/// No more streams of one table are changed one by one than this: the first half of them, and the last.
const STREAMS: usize = 8;

fn some_ports(router: &Router, is_sink: bool) -> Vec<&Port> {
    let mut ports: Vec<_> = router.layout().ports.iter().filter(|port| port.is_sink == is_sink).collect();
    if ports.len() > STREAMS {
        ports.drain(STREAMS / 2..ports.len() - STREAMS / 2);
    }
    ports
}

rule! {
    /// Both ends of every active route have a format once the table is set.
    ///
    /// A failing driver calls `v4l2_subdev_set_routing()` and fills in no defaults, so the formats are all zeros.
    new_streams_have_defaults, Must, DEVICE_TYPES, each Routed
}
fn new_streams_have_defaults(router: &Routed) -> Outcome {
    require!(router.layout().ports.iter().any(|port| port.format.is_some()), because NotImplemented, "no stream has a format");
    router.each_state(|which| {
        let table = router.set_routes(which, router.own_routes())?;
        for at in streams(router.entity(), Some(&table)) {
            let reading = router.quietly(|| router.read(which, Item::Format(at)));
            let is_usable = |f: Format| f.code != 0 && (is_metadata(f.code) || f.width != 0 && f.height != 0);
            if !matches!(reading.value, Value::Format(format) if is_usable(format)) {
                router.session().cite(reading.call);
                let message = format!("after S_ROUTING({which}), {at} has no default format");
                return finding(message)
                    .values("a code and a size", &reading.value)
                    .about(reading.item)
                    .stop();
            }
        }
        Ok(())
    })
}

/// Moves `steps`, sets the case's table and then each other one, and expects their defaults back.
fn expect_reset(router: &Routed, steps: &[Item]) -> Outcome {
    let own = router.own_routes();
    router.each_state(|which| {
        for next in [own].into_iter().chain(router.tables().filter(|&table| table != own)) {
            router.attempt();
            let defaults =
                router.quietly(|| router.set_routes(which, next).map(|_| router.state(which, steps)))?;
            router.quietly(|| router.set_routes(which, own))?;
            let moved = steps.iter().filter(|&&step| nudge(router, which, step)).count();
            require!(moved > 0, "the driver adjusts every request back to the default");
            let configured = router.state(which, steps);
            router.set_routes(which, next)?;
            let after = router.state(which, steps);
            for (default, now) in defaults.changes(&after) {
                let is_kept = configured.get(now.item).is_some_and(|was| was.value == now.value);
                if !(is_kept && generates(router)) {
                    let table = if next == own { "the same table" } else { "another table" };
                    let message = format!("S_ROUTING({which}) with {table} does not reset {}", now.item);
                    return finding(message).readings(router.session(), default, now).stop();
                }
            }
        }
        Ok(())
    })
}

rule! {
    /// `S_ROUTING` resets every format to its default, also when the table stays the same.
    ///
    /// A failing driver returns early for an unchanged table, or carries formats over. The text also lets a device
    /// that generates streams keep their configuration, so one with internal pads may do either.
    ///
    /// The rule moves every format off its default, and then sets the same table and each other one that the driver
    /// takes.
    resets_formats, Must,
    "vidioc-subdev-g-routing.rst, Description; dev-subdev.rst, Configuring streams",
    each Routed, follows ["routing.replaces-table"]
}
fn resets_formats(router: &Routed) -> Outcome {
    let formats: Vec<_> =
        all_steps(router).into_iter().filter(|step| matches!(step, Item::Format(_))).collect();
    require!(!formats.is_empty(), because NotImplemented, "no stream has a format");
    expect_reset(router, &formats)
}

rule! {
    /// `S_ROUTING` resets every rectangle to its default, also when the table stays the same.
    ///
    /// A failing driver keeps its rectangles outside the sub-device state. The text also lets a device that
    /// generates streams keep their configuration, so one with internal pads may do either.
    resets_selections, Must,
    "vidioc-subdev-g-routing.rst, Description; dev-subdev.rst, Configuring streams",
    each Routed, follows ["routing.resets-formats"]
}
fn resets_selections(router: &Routed) -> Outcome {
    let rects: Vec<_> =
        all_steps(router).into_iter().filter(|step| matches!(step, Item::Selection(..))).collect();
    require!(!rects.is_empty(), because NotApplicable, "no stream has a rectangle");
    expect_reset(router, &rects)
}

rule! {
    /// The format and selection calls give `EINVAL` for a stream that no active route has.
    ///
    /// A failing driver keeps the streams of an earlier table, or of inactive routes. A device with internal pads
    /// may keep those of the routes that it still lists.
    ///
    /// The rule asks under the case's table, with all of its routes switched off, and with its second half left out.
    ///
    /// Inferred: The text says that routes declare the streams, and not whether an inactive route has a format.
    rejects_unrouted_streams, Must,
    "dev-subdev.rst, Configuring streams; gen-errors.rst, Generic Error Codes",
    each Routed, follows ["formats.rejects-bad-stream"]
}
fn rejects_unrouted_streams(router: &Routed) -> Outcome {
    let own = router.own_routes();
    let port = router.layout().ports.iter().find(|port| port.format.is_some());
    let Some(format) = port.and_then(|port| port.format) else {
        return skip_as(Reason::NotImplemented, "no stream has a format");
    };
    let unused = (0..router.entity().pad_count())
        .take(STREAMS)
        .flat_map(|pad| [0, 1, MAX_STREAM].map(|stream| At { pad, stream }));
    let former =
        [true, false].into_iter().flat_map(|is_sink| some_ports(router, is_sink)).map(|port| port.at);
    let candidates: Vec<At> = former.chain(unused).collect();
    let has_crop = router.layout().ports.iter().any(|port| port.has(target::CROP));
    let all_off: Vec<Route> = own.iter().copied().map(switched_off).collect();
    router.each_state(|which| {
        for request in [own, &all_off, &own[..own.len() / 2]] {
            router.attempt();
            router.quietly(|| router.set_routes(which, own))?;
            let Ok(table) = router.set_routes(which, request) else { continue };
            let call = router.session().last_call();
            let counts = |route: &&Route| route.is_active() || generates(router);
            let is_routed = |at: &At| {
                table.iter().filter(counts).any(|route| [route.sink(), route.source()].contains(at))
            };
            for &at in candidates.iter().filter(|at| !is_routed(at)) {
                router.attempt();
                router.session().cite(call);
                let what = |name| format!("{name}({which}) on {at}, which has no active route,");
                expect_errno(router.format(which, at), Errno::EINVAL, what("G_FMT"))?;
                expect_errno(router.set_format(which, at, format), Errno::EINVAL, what("S_FMT"))?;
                if has_crop {
                    expect_errno(
                        router.selection(which, at, target::CROP),
                        Errno::EINVAL,
                        what("G_SELECTION"),
                    )?;
                }
            }
        }
        Ok(())
    })
}

rule! {
    /// A sink's format reaches every source stream that is routed from it, whatever their ids.
    ///
    /// A failing driver updates only the first route of a stream that fans out, or assumes the same stream id on
    /// both sides. Only sources that had the size of their sink are judged, so a scaler does not trip it.
    ///
    /// Inferred: The text says that formats should pass from sinks to sources, and that data flows along each route.
    formats_follow_routes, Should,
    "dev-subdev.rst, Format Negotiation; dev-subdev.rst, Interaction between routes, streams, formats and \
    selections",
    each Routed, follows ["routing.new-streams-have-defaults"]
}
fn formats_follow_routes(router: &Routed) -> Outcome {
    router.each_state(|which| {
        let mut exercised = false;
        for sink in some_ports(router, true) {
            router.attempt();
            let sources: Vec<Item> = sink.peers.iter().map(|&at| Item::Format(at)).collect();
            let Ok(old) = router.quietly(|| router.format(which, sink.at)) else { continue };
            let before = router.state(which, &sources);
            let Ok(new) = router.set_format(which, sink.at, old.with_size((old.width / 2, old.height / 2)))
            else {
                continue;
            };
            if new.width > old.width / 4 * 3 {
                continue;
            }
            let after = router.state(which, &sources);
            for (was, now) in before
                .0
                .iter()
                .zip(&after.0)
                .filter(|(was, _)| was.value.area() == Some(Rect::sized(old.size())))
            {
                exercised = true;
                if now.value == was.value {
                    router.session().cite(now.call);
                    let message =
                        format!("{} does not follow {}, which is routed to it ({which})", now.item, sink.at);
                    return finding(message).values(new, &now.value).about(now.item).stop();
                }
            }
        }
        require!(exercised, "no sink takes a smaller size that its source had too");
        Ok(())
    })
}

/// Whether `port` carries data that the sub-device generates to describe an image.
fn is_embedded_data(router: &Router, port: &Port) -> bool {
    let is_internal = |at: &At| router.entity().is_internal(at.pad);
    !port.is_image() && (is_internal(&port.at) || port.peers.iter().any(is_internal))
}

rule! {
    /// Configuring a stream changes no stream that it has no route to or from.
    ///
    /// A failing driver keeps one format for each pad, or propagates to every source. Embedded data may follow
    /// the image that it describes.
    streams_are_independent, Must, INTERACTION, each Routed, follows ["routing.formats-follow-routes"]
}
fn streams_are_independent(router: &Routed) -> Outcome {
    let ports = &router.layout().ports;
    router.each_state(|which| {
        let mut exercised = false;
        for port in [false, true].into_iter().flat_map(|is_sink| some_ports(router, is_sink)) {
            let is_apart = |other: &&Port| other.at != port.at && !port.peers.contains(&other.at);
            let others = ports.iter().filter(is_apart).filter(|other| !is_embedded_data(router, other));
            let others: Vec<Item> = others.flat_map(Port::steps).collect();
            for step in port.steps().filter(|_| !others.is_empty()) {
                router.attempt();
                let before = router.state(which, &others);
                exercised |= nudge(router, which, step);
                expect_same(router.session(), &before, &router.state(which, &others), call_for(step, which))?;
            }
        }
        require!(exercised, "the table has no two separate streams of which one can be changed");
        Ok(())
    })
}

rule! {
    /// For a client without the STREAMS capability, every `stream` field is taken as 0.
    ///
    /// A failing kernel obeys whatever an older program left in what was a reserved field.
    plain_client_sees_stream_zero, Must, "vidioc-subdev-g-client-cap.rst, Client Capabilities", each Routed
}
fn plain_client_sees_stream_zero(router: &Routed) -> Outcome {
    let Some(path) = router.entity().subdev_path() else { return skip("no node") };
    let plain = router.session().open(path)?;
    let ports = [true, false].into_iter().flat_map(|is_sink| some_ports(router, is_sink));
    let pads: Vec<u32> =
        ports.filter(|port| port.at.stream == 0 && port.format.is_some()).map(|port| port.at.pad).collect();
    require!(!pads.is_empty(), because NotApplicable, "no pad has a stream 0");
    // A plain client cannot count on TRY routing, so this reads the device, in whichever state it can be put.
    for &pad in &pads {
        if router.require_active().is_ok() {
            router.quietly(|| nudge(router, Active, Item::Format(At::pad(pad))));
        }
        let zero = router.quietly(|| router.read(Active, Item::Format(At::pad(pad))));
        require!(!zero.value.is_refused(), "the device has no stream 0 on pad {pad}");
        for stream in [1, u32::MAX] {
            router.attempt();
            let seen = plain.read(Active, Item::Format(At { pad, stream }));
            if seen.value != zero.value {
                let message =
                    format!("without the capability, stream {stream} of pad {pad} is not read as stream 0");
                return finding(message).readings(router.session(), &zero, &seen).stop();
            }
            let request = PadFormat { which: Active as u32, pad, stream, ..PadFormat::default() };
            let returned = plain.call(ioctl::SUBDEV_G_FMT, request)?.stream;
            ensure_eq!(0, returned, "without the capability, G_FMT does not set `stream` to 0");
        }
    }
    Ok(())
}
