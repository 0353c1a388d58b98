//! Gives the video nodes of a dump what the commands, the output and the log around it tell of them.

use std::collections::BTreeMap;

use super::commands::{Commands, NodeFormat, Target};
use super::dumps::Dump;
use super::log::{Fact, Failure, Log};
use crate::explain::pixel;
use crate::explain::topology::{Buffers, Entity, Follows, Format, Kind, Link, Topology};
use crate::uapi::bus_code::is_bayer;

pub fn attach(dumps: &mut [Dump], commands: &Commands, log: &Log) {
    let is_only_node = dumps.iter().map(|dump| captures(&dump.topology).len()).sum::<usize>() == 1;
    let count_with = |size| {
        let sizes = dumps.iter().flat_map(|Dump { topology, .. }| {
            captures(topology).into_iter().filter_map(|link| topology.first_format(link.source))
        });
        sizes.filter(|format| format.size == size).count()
    };
    // The log names no node, so its sizes belong to one only if no other has such a pad.
    let logged = log.facts.iter().filter_map(|fact| match *fact {
        Fact::Sizes { node, pad } => (count_with(pad) == 1).then_some((node, pad)),
        _ => None,
    });
    let logged = Vec::from_iter(logged);
    let starts = Vec::from_iter(dumps.iter().map(|dump| (dump.span.start, dump.topology.bus_info.clone())));
    for Dump { topology, span } in dumps {
        // What comes after the next change is about another state of the device than the dump shows.
        let change = commands.changes.get(commands.changes.partition_point(|&at| at < span.end)).copied();
        let is_shown_again =
            starts.iter().any(|(start, bus)| *start > span.start && *bus == topology.bus_info);
        topology.is_outdated = change.is_some() && !is_shown_again;
        let end = change.unwrap_or(usize::MAX);
        let failure = log.failure.filter(|&(at, _)| at < end);
        let tried =
            commands.captures.iter().rfind(|(at, _)| failure.is_some_and(|(failed, _)| *at <= failed));
        topology.tried =
            tried.and_then(|(_, target)| topology.entities.iter().position(|node| names(target, node)));

        let links = topology.links.iter().filter(|link| topology.entity(link.sink).kind == Kind::Video);
        let mut found = BTreeMap::new();
        // An enabled link comes last, and so has the say. One that is off may be offered.
        let (on, off): (Vec<Link>, Vec<Link>) = links.partition(|link| link.is_enabled);
        for link in off.into_iter().chain(on).filter(|&link| topology.carries_images(link)) {
            let (node, pad) = (topology.entity(link.sink), topology.first_format(link.source));
            let is_meant = |format: &&NodeFormat| {
                format.at < end
                    && (names(&format.target, node)
                        || format.target == Target::Unnamed && is_only_node && link.is_enabled)
            };
            let formats = Vec::from_iter(commands.formats.iter().filter(is_meant));
            let is_tried = topology.tried.is_none_or(|tried| tried == link.sink.entity);
            // EINVAL has many causes, and a node that takes finished pictures from a processor often scales them.
            let may_scale = !topology.entity(link.source).is_origin()
                && !pad.and_then(Format::code_number).is_some_and(is_bayer);
            let is_suspect = |&(_, failure): &(usize, Failure)| {
                is_tried && !is_blamed_elsewhere(log, node) && !(failure == Failure::Invalid && may_scale)
            };
            let mut buffers = shown(&formats, failure.filter(is_suspect));
            let sizes =
                logged.iter().find(|(_, size)| link.is_enabled && pad.is_some_and(|pad| pad.size == *size));
            if let Some(&(size, _)) = sizes {
                let pixel_format = buffers.and_then(|buffers| buffers.pixel_format);
                let carriers = BTreeMap::new();
                buffers =
                    Some(Buffers { pixel_format, size: Some(size), carriers, follows_pad: Follows::Surely });
            }
            found.extend(buffers.map(|buffers| (link.sink.entity, buffers)));
        }
        // The commands may bring the code of any pad to a node.
        let pads = topology.entities.iter().flat_map(|entity| entity.pads.values());
        let formats = pads
            .flat_map(|pad| pad.formats.values())
            .map(|format| (format.code_name().to_owned(), format.clone()));
        let formats = BTreeMap::from_iter(formats);
        for (node, mut buffers) in found {
            let own = buffers.pixel_format.as_deref().unwrap_or_default();
            let carriers =
                |(code, format): (&String, &Format)| Some((code.clone(), pixel::carriers(format, own)?));
            buffers.carriers = formats.iter().filter_map(carriers).collect();
            topology.entities[node].buffers = Some(buffers);
        }
    }
}

/// Whether the log names the link that failed, and that does not end at `node`.
fn is_blamed_elsewhere(log: &Log, node: &Entity) -> bool {
    log.facts.iter().any(|fact| matches!(fact, Fact::Refused { sink, .. } if sink.0 != node.name))
}

/// The enabled links that bring images to a video node.
fn captures(topology: &Topology) -> Vec<Link> {
    let is_capture = |&link: &Link| {
        (topology.entity(link.source).kind, topology.entity(link.sink).kind) == (Kind::Subdev, Kind::Video)
            && topology.carries_images(link)
    };
    topology.enabled_links().filter(is_capture).collect()
}

fn names(target: &Target, node: &Entity) -> bool {
    node.kind == Kind::Video
        && match target {
            Target::Node(path) => node.node.as_ref() == Some(path),
            Target::Entity(name) => node.name == *name,
            Target::Unnamed | Target::Elsewhere => false,
        }
}

/// The format that a node had when it failed, or else its last.
fn shown(formats: &[&NodeFormat], failure: Option<(usize, Failure)>) -> Option<Buffers> {
    let failed = formats.iter().rfind(|format| failure.is_some_and(|(at, _)| format.at <= at));
    let format =
        failed.or(formats.last()).filter(|format| format.size.is_some() || format.pixel_format.is_some())?;
    let has_io_mc = formats.iter().find_map(|format| format.has_io_mc);
    let is_raw = format.is_output && format.pixel_format.as_deref().is_some_and(pixel::is_raw);
    let follows_pad = match (has_io_mc, failure.map(|(_, failure)| failure)) {
        (Some(true), _) => Follows::Surely,
        (None, _) if is_raw => Follows::Surely,
        (_, Some(Failure::Pipe)) | (None, Some(Failure::Invalid)) => Follows::Presumably,
        _ => Follows::Unknown,
    };
    Some(Buffers {
        pixel_format: format.pixel_format.clone(),
        size: format.size,
        carriers: BTreeMap::new(),
        follows_pad,
    })
}

/// Says how the last format that a command gives a video node fits none of those that commands give to pads.
pub fn clash(commands: &Commands) -> Option<String> {
    let node = commands.formats.iter().rfind(|format| !format.is_output)?;
    let pads = commands.pad_formats.iter().map(Option::as_ref).collect::<Option<Vec<_>>>()?;
    let last = pads.last()?;
    if let Some(size) = node.size.filter(|&size| pads.iter().all(|pad| pad.size != size)) {
        return Some(format!("{size} on the video node, but {} on the last pad", last.size));
    }
    let own = node.pixel_format.as_ref()?;
    let clashes = |pad: &&Format| pixel::carriers(pad, own).is_some_and(|carriers| !carriers.contains(own));
    let wanted = pixel::usual(last).join(" or ");
    pads.iter().all(clashes).then(|| {
        format!("{own} on the video node, but {} on the last pad, which goes with {wanted}", last.code_name())
    })
}
