//! A format stops at the edge of its sub-device.

use super::NEGOTIATION;
use crate::device::Handle;
use crate::graph::{End, Link, snapshot};
use crate::rule::prelude::*;

/// How many links a case watches, and how many formats behind each.
const WATCHED: usize = 4;

/// The sub-device at the other end of an enabled link.
struct Neighbour<'a> {
    name: &'a str,
    handle: Handle,
    is_downstream: bool,
    /// The format at the case's own end of the link.
    near: Item,
    /// Its formats before the case set any, with the one at its end of the link first.
    before: State,
}

impl<'a> Neighbour<'a> {
    /// `None` unless the far end can be opened and has a format for the stream.
    fn open(stream: &'a Stream, near: At, link: &Link) -> Option<Self> {
        let far = far_end(stream, link);
        let entity = &stream.bench.device.entities[far.entity];
        let handle = stream.session().open_subdev(entity.subdev_path()?).ok()?;
        let linked = At { pad: far.pad, stream: near.stream };
        let routes = stream.quietly(|| handle.routes(Active)).ok();
        let mut streams = snapshot::streams(entity, routes.as_deref());
        streams.sort_by_key(|&at| at != linked);
        if streams.first() != Some(&linked) {
            return None;
        }
        let before =
            handle.state(Active, &Vec::from_iter(streams.into_iter().take(WATCHED).map(Item::Format)));
        let (is_downstream, near) = (far == link.sink, Item::Format(near));
        let has_format = !before.0[0].value.is_refused();
        has_format.then_some(Self { name: &entity.name, handle, is_downstream, near, before })
    }

    /// Ends the case if `request` has changed one of its formats: with a finding if nothing forced the change.
    fn expect_unchanged(&self, stream: &Stream, request: Format) -> Outcome {
        let after = self.handle.state(Active, &self.before.items());
        let Some((was, _)) = self.before.changes(&after).next() else { return Ok(()) };
        let (name, item) = (self.name, was.item);
        let near = || stream.state(Active, &[self.near]);
        let ours = near();
        let is_accepted = stream.quietly(|| {
            self.handle.write(Active, item, &was.value);
            self.handle.read(Active, item).value == was.value
        });
        require!(is_accepted, "\"{name}\" no longer takes its format, so it has to follow");
        // A receiver that hands its format calls to its source is reported in its own case.
        let shows_ours = self.is_downstream && ours.differs_from(&near());
        require!(!shows_ours, "\"{name}\" shows this sub-device's format as its own");

        // Once more with both ends set first, so that the calls show it from any state.
        stream.attempt();
        stream.set(Active, stream.formats()?.found)?;
        self.handle.write(Active, item, &was.value);
        let was = self.handle.read(Active, item);
        stream.set(Active, request)?;
        let now = self.handle.read(Active, item);
        require!(was.value != now.value, "{item} of \"{name}\" changed once, but not again");
        finding(format!(
            "S_FMT(ACTIVE) on {} reaches across a link, and changes {item} of \"{name}\"",
            stream.at
        ))
        .values(was.value, now.value)
        .stop()
    }
}

fn far_end(stream: &Stream, link: &Link) -> End {
    if link.source.entity == stream.index { link.sink } else { link.source }
}

/// The links between `pad` and other sub-devices, with their indexes.
fn links_at(stream: &Stream, pad: u32) -> impl Iterator<Item = (usize, &Link)> {
    let (device, near) = (&stream.bench.device, End { entity: stream.index, pad });
    device.links_of(stream.index).filter(move |(_, link)| {
        let far = far_end(stream, link).entity;
        [link.source, link.sink].contains(&near)
            && far != stream.index
            && device.entities[far].subdev_path().is_some()
    })
}

/// The enabled links of the stream and of the sources that it feeds. If it has none itself, one is enabled.
fn enabled_links(stream: &Stream) -> Outcome<Vec<(At, &Link)>> {
    let device = &stream.bench.device;
    let is_on = |index| stream.bench.keeper.is_enabled(device, index) || stream.layout().input == Some(index);
    let enabled = |at: At| {
        links_at(stream, at.pad).filter(move |&(index, _)| is_on(index)).map(move |(_, link)| (at, link))
    };
    let mut links = Vec::from_iter(enabled(stream.at));
    let first = links_at(stream, stream.at.pad).next().filter(|_| links.is_empty());
    if let Some(((_, link), path)) = first.zip(device.media_path()) {
        let is_switched = device.switch_link(&stream.session().open(path)?, link, true).is_ok();
        links.extend(is_switched.then_some((stream.at, link)));
    }
    links.extend(stream.sources().flat_map(|source| enabled(source.at)));
    links.truncate(WATCHED);
    Ok(links)
}

rule! {
    /// Setting a format leaves the formats of the sub-device at the other end of a link as they were.
    ///
    /// A failing driver hands `S_FMT` on to its sensor, or copies its source format to the next sub-device.
    ///
    /// The formats that a pad accepts may depend on other pads and on links. So the rule asks a neighbour that has
    /// changed for its earlier format, and complains only if that is still accepted. It sets ACTIVE formats only, and
    /// enables a link if the pad has no enabled one.
    stops_at_links, Must, NEGOTIATION, each Stream
}
fn stops_at_links(stream: &Stream) -> Outcome {
    let formats = stream.formats()?;
    let mut ports = [stream.port()].into_iter().chain(stream.sources());
    let is_linked = ports.any(|port| links_at(stream, port.at.pad).next().is_some());
    require!(is_linked, because NotApplicable, "no link leads from {} to another sub-device", stream.at);
    stream.require_active()?;
    // The first call sets the case up, which may switch links.
    stream.quietly(|| stream.get(Active))?;
    let links = enabled_links(stream)?.into_iter();
    let neighbours = Vec::from_iter(links.filter_map(|(near, link)| Neighbour::open(stream, near, link)));
    require!(!neighbours.is_empty(), "no enabled link leads to a format for this stream");
    let ends = Vec::from_iter(neighbours.iter().map(|neighbour| neighbour.near));
    let (before, mut moved) = (stream.state(Active, &ends), false);
    for request in [formats.unlike, formats.resized] {
        if stream.set(Active, request).is_ok() {
            neighbours.iter().try_for_each(|neighbour| neighbour.expect_unchanged(stream, request))?;
            moved = moved || before.differs_from(&stream.state(Active, &ends));
        }
    }
    require!(moved, "no request changes the format at this end of a link");
    Ok(())
}
