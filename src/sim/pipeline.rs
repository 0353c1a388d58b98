//! Starting a pipeline: finding its pads, and validating its links.

use std::collections::HashSet;

use nix::Result;
use nix::errno::Errno;

use super::graph::{End, Link};
use super::kernel::{Kernel, Live};
use crate::uapi::subdev::{Format, field};

/// Validates the pipeline that ends at a video node and marks it as streaming. Gives its pads.
pub fn start(kernel: &Kernel, live: &mut Live, node: usize) -> Result<Vec<End>> {
    let pads = walk(kernel, live, End { entity: node, pad: 0 });
    for &end in &pads {
        validate_pad(kernel, live, end)?;
    }
    for end in &pads {
        live.devices[end.entity].users[end.pad as usize] += 1;
    }
    Ok(pads)
}

pub fn stop(live: &mut Live, pads: &[End]) {
    for end in pads {
        live.devices[end.entity].users[end.pad as usize] -= 1;
    }
}

/// Every pad that enabled links and active routes lead to, downstream as well as upstream.
fn walk(kernel: &Kernel, live: &Live, origin: End) -> Vec<End> {
    let (mut pads, mut seen) = (vec![origin], HashSet::from([origin]));
    let mut next = 0;
    while let Some(&end) = pads.get(next) {
        next += 1;
        let links = kernel.graph.links_at(end).iter().filter(|&&link| live.is_enabled(link));
        let across = links.flat_map(|&link| [kernel.graph.links[link].source, kernel.graph.links[link].sink]);
        let flows = live.devices[end.entity].active.flows.iter().map(|(sink, source)| [sink.0, source.0]);
        let within = flows.filter(|pads| pads.contains(&end.pad)).flatten().map(|pad| End { pad, ..end });
        pads.extend(across.chain(within).filter(|&end| seen.insert(end)));
    }
    pads
}

fn validate_pad(kernel: &Kernel, live: &Live, end: End) -> Result<()> {
    let enabled = kernel.graph.links_at(end).iter().filter(|&&link| live.is_enabled(link));
    let links: Vec<&Link> = enabled.map(|&link| &kernel.graph.links[link]).collect();
    let entity = &kernel.board.entities[end.entity];
    for link in links.iter().filter(|link| link.sink == end) {
        match entity.capture {
            Some(_) => validate_video_link(live, link)?,
            None => validate_subdev_link(live, link)?,
        }
    }
    if links.is_empty() && entity.pads[end.pad as usize].must_connect { Err(Errno::ENOLINK) } else { Ok(()) }
}

/// A source may have more streams than its sink, but not fewer.
fn validate_subdev_link(live: &Live, link: &Link) -> Result<()> {
    let (source, sink) = (&live.devices[link.source.entity], &live.devices[link.sink.entity]);
    let formats = |stream| source.format((link.source.pad, stream)).zip(sink.format((link.sink.pad, stream)));
    let pairs: Option<Vec<_>> = sink.active.streams_on(link.sink.pad).map(formats).collect();
    pairs.ok_or(Errno::EINVAL)?.into_iter().try_for_each(|(source, sink)| compare(source, sink))
}

fn validate_video_link(live: &Live, link: &Link) -> Result<()> {
    let source = live.devices[link.source.entity].format((link.source.pad, 0)).ok_or(Errno::EINVAL)?;
    compare(source, live.devices[link.sink.entity].queue.format)
}

/// The core's default check. Colorimetry plays no part.
fn compare(source: Format, sink: Format) -> Result<()> {
    let matches = source.width == sink.width
        && source.height == sink.height
        && source.code == sink.code
        && (source.field == sink.field || sink.field == field::NONE);
    if matches { Ok(()) } else { Err(Errno::EPIPE) }
}
