//! Internal pads and the fixed routes from them. Linux 6.12 has neither, so the citations are to the text that
//! introduces them.

use super::scope::{Generator, Router};
use super::{DEVICE_TYPES, nudges, show, switched_off};
use crate::device::has_active;
use crate::rule::prelude::*;
use crate::uapi::bus_code::{code, is_metadata};
use crate::uapi::subdev::{Route, route_flag};

const INTERNAL: &str = "dev-subdev.rst with the internal pads patches, Internal sink pads and routing";

fn is_immutable(route: &Route) -> bool {
    route.flags & route_flag::IMMUTABLE != 0
}

rule! {
    /// An internal pad is a sink, and has no link.
    ///
    /// A failing driver marks the origin of a stream as a source, or sets the flag on an external pad.
    ///
    /// Inferred: The text says that internal pads are sinks for streams that arise inside, and does not mention
    /// links.
    internal_pads_are_sinks, Must, INTERNAL, each Generator
}
fn internal_pads_are_sinks(router: &Generator) -> Outcome {
    let (entity, device) = (router.entity(), &router.bench.device);
    // The evidence is the call that the pads and links came from.
    if let Some(path) = device.media_path() {
        router.session().open(path)?.topology()?;
    }
    for pad in (0..entity.pad_count()).filter(|&pad| entity.is_internal(pad)) {
        ensure!(entity.is_sink(pad) && !entity.is_source(pad), "internal pad {pad} is not a sink");
        let is_here = |end: crate::graph::End| (end.entity, end.pad) == (router.index, pad);
        if let Some((_, link)) =
            device.links_of(router.index).find(|(_, link)| is_here(link.sink) || is_here(link.source))
        {
            return finding(format!("internal pad {pad} has a link: {}", device.describe_link(link))).stop();
        }
    }
    Ok(())
}

rule! {
    /// An internal pad has stream 0 and no other.
    ///
    /// A failing driver checks the pads of a route but not its streams. It may refuse or adjust the table.
    internal_pads_have_one_stream, Must, INTERNAL, each Generator, at most Hostile
}
fn internal_pads_have_one_stream(router: &Generator) -> Outcome {
    let is_internal = |route: &Route| router.entity().is_internal(route.sink_pad);
    let own = router.own_routes();
    require!(own.iter().any(is_internal), because NotApplicable, "no route starts at an internal pad");
    router.each_state(|which| {
        for index in (0..own.len()).filter(|&index| is_internal(&own[index])) {
            router.attempt();
            let mut request = own.to_vec();
            request[index] = Route::new(At { pad: own[index].sink_pad, stream: 1 }, own[index].source());
            let _refusal_is_right = router.set_routes(which, &request);
            if let Some(route) =
                router.routes(which)?.iter().find(|route| is_internal(route) && route.sink_stream != 0)
            {
                return finding(format!(
                    "route {route} starts at a second stream of an internal pad ({which})"
                ))
                .stop();
            }
        }
        Ok(())
    })
}

rule! {
    /// An immutable route is active, and stays so when it is switched off or left out.
    ///
    /// A failing driver takes the flags of the request as they are. It may refuse or adjust the table.
    immutable_routes_stay, Must, INTERNAL, each Router
}
fn immutable_routes_stay(router: &Router) -> Outcome {
    let own = router.own_routes();
    require!(own.iter().any(is_immutable), because NotApplicable, "no route is immutable");
    router.each_state(|which| {
        for (index, route) in own.iter().enumerate().filter(|(_, route)| is_immutable(route)) {
            ensure!(route.is_active(), "route {route} is immutable but not active");
            for replacement in [Some(switched_off(*route)), Some(Route { flags: 0, ..*route }), None] {
                router.attempt();
                let mut request = own.to_vec();
                request.splice(index..=index, replacement);
                let _refusal_is_right = router.set_routes(which, &request);
                let table = router.routes(which)?;
                if !has_active(&table, route) {
                    let message = format!("S_ROUTING({which}) switched off the immutable route {route}");
                    return finding(message).values(show(own), show(&table)).stop();
                }
            }
        }
        Ok(())
    })
}

rule! {
    /// A route from an internal pad that is left out of a table comes back, inactive.
    ///
    /// A failing driver stores the table as it was given, so nothing shows that the stream exists.
    left_out_routes_return, Must, DEVICE_TYPES, each Generator, follows ["routing.reads-back"]
}
fn left_out_routes_return(router: &Generator) -> Outcome {
    let all_on: Vec<Route> =
        router.own_routes().iter().map(|&r| Route { flags: r.flags | route_flag::ACTIVE, ..r }).collect();
    let is_optional = |route: &&Route| router.entity().is_internal(route.sink_pad) && !is_immutable(route);
    router.each_state(|which| {
        let mut exercised = false;
        for route in all_on.iter().filter(is_optional) {
            router.attempt();
            let _may_exclude_each_other = router.set_routes(which, &all_on);
            let rest: Vec<Route> =
                router.own_routes().iter().copied().filter(|other| !has_active(&[*route], other)).collect();
            let Ok(table) = router.set_routes(which, &rest) else { continue };
            // A driver whose configuration is fixed keeps the route active.
            exercised |= !has_active(&table, route);
            if !table.iter().any(|other| has_active(&[*route], other)) {
                let message = format!("S_ROUTING({which}) does not return a route that was left out");
                return finding(message)
                    .values(format_args!("a table with {}", switched_off(*route)), show(&table))
                    .stop();
            }
        }
        require!(exercised, "no route from an internal pad can be switched off");
        Ok(())
    })
}

rule! {
    /// A route from an internal pad that has been on can be switched on again, and then has a format.
    ///
    /// A failing driver drops the route, or the stream's state, once it is inactive.
    routes_switch_on_again, Should, DEVICE_TYPES, each Generator,
    follows ["routing.reads-back", "routing.left-out-routes-return"]
}
fn routes_switch_on_again(router: &Generator) -> Outcome {
    let own = router.own_routes();
    let is_optional =
        |&index: &usize| router.entity().is_internal(own[index].sink_pad) && !is_immutable(&own[index]);
    router.each_state(|which| {
        let mut exercised = false;
        for index in (0..own.len()).filter(is_optional) {
            let route = Route { flags: own[index].flags | route_flag::ACTIVE, ..own[index] };
            let is_on_with = |changed: Route| {
                let mut table = own.to_vec();
                table[index] = changed;
                router.set_routes(which, &table).map(|table| has_active(&table, &route))
            };
            router.attempt();
            if is_on_with(route) != Ok(true) || is_on_with(switched_off(route)) != Ok(false) {
                continue;
            }
            exercised = true;
            ensure!(is_on_with(route) == Ok(true), "route {route} cannot be switched on again ({which})");
            let format = router.read(which, Item::Format(route.source())).value;
            let has_format = format.area().is_some_and(|area| !area.is_empty());
            ensure!(has_format, "route {route} has no format once it is on again ({which})");
        }
        require!(exercised, "no route from an internal pad can be switched on and off");
        Ok(())
    })
}

/// The bits in a sample, where the name of a generic metadata code or of a one-sample code gives them.
fn depth(code: u32) -> Option<&'static str> {
    let name = code::ALL.find(code)?;
    name.strip_prefix("META_").or_else(|| name.rsplit_once("_1X").map(|(_, bits)| bits))
}

rule! {
    /// Embedded data that has the width or the bit depth of its image keeps it when the image changes.
    ///
    /// A failing driver sets the format of the embedded data once, for its default mode.
    ///
    /// Inferred: The text gives an example in which the format of the image decides that of the embedded data.
    embedded_data_follows_image, Should,
    "dev-subdev.rst with the internal pads patches, Internal pads setup example",
    each Generator
}
fn embedded_data_follows_image(router: &Generator) -> Outcome {
    let is_internal = |at: &At| router.entity().is_internal(at.pad);
    let mut candidates = router.facts().tables.iter().filter_map(|(table, layout)| {
        let sources = || layout.ports.iter().filter(|port| !port.is_sink);
        let data = sources().find(|port| {
            port.format.is_some_and(|f| is_metadata(f.code)) && port.peers.iter().any(is_internal)
        })?;
        let image = sources().find(|port| port.at.pad == data.at.pad && port.is_image())?;
        let steps: Vec<Item> = layout.peers(image).chain([image]).flat_map(|port| port.steps()).collect();
        Some((table.routes.as_deref()?, image.at, data.at, steps))
    });
    let Some((table, image, data, steps)) = candidates.next() else {
        return skip_as(Reason::NotApplicable, "no embedded data travels with an image");
    };
    router.each_state(|which| {
        router.quietly(|| router.set_routes(which, table))?;
        let read = || Ok::<_, Stop>((router.format(which, image)?, router.format(which, data)?));
        let mut exercised = false;
        for &step in &steps {
            for request in nudges(router, which, step, &router.quietly(|| router.read(which, step)).value) {
                router.attempt();
                let (old_image, old) = router.quietly(read)?;
                router.write(which, step, &request);
                let (new_image, new) = read()?;
                if old.width == old_image.width && new_image.width != old_image.width {
                    exercised = true;
                    ensure_eq!(
                        new_image.width,
                        new.width,
                        "the width of the embedded data on {data} does not follow the image ({which})"
                    );
                }
                let [was, now] = [old_image, new_image].map(|format| depth(format.code));
                if let Some(bits) = now.filter(|_| was.is_some() && was == depth(old.code) && now != was) {
                    exercised = true;
                    if depth(new.code) != now {
                        let message = format!(
                            "the depth of the embedded data on {data} does not follow the image ({which})"
                        );
                        return finding(message)
                            .values(format_args!("META_{bits}"), new)
                            .about(Item::Format(data))
                            .stop();
                    }
                }
            }
        }
        require!(exercised, "the image changes in nothing that the embedded data shares with it");
        Ok(())
    })
}
