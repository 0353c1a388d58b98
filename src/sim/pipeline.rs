//! Starting a pipeline: finding its pads, and validating its links.

use std::collections::HashSet;

use nix::Result;
use nix::errno::Errno;

use super::board::Capture;
use super::faults::{Faults, streamon as fault};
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
        live.devices[end.entity].has_streamed = true;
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
        let flows = live.devices[end.entity].active.flows.pads();
        let within = flows.filter(|pads| pads.contains(&end.pad)).flatten().map(|pad| End { pad, ..end });
        pads.extend(across.chain(within).filter(|&end| seen.insert(end)));
    }
    pads
}

fn validate_pad(kernel: &Kernel, live: &Live, end: End) -> Result<()> {
    let enabled = kernel.graph.links_at(end).iter().filter(|&&link| live.is_enabled(link));
    let links: Vec<&Link> = enabled.map(|&link| &kernel.graph.links[link]).collect();
    let (entity, faults) = (&kernel.board.entities[end.entity], &kernel.faults);
    for link in links.iter().filter(|link| link.sink == end) {
        match entity.capture {
            Some(Capture::Metadata) if faults.has(&fault::IGNORES_METADATA_NODE) => {}
            Some(_) => validate_video_link(faults, live, link)?,
            None if faults.has(&fault::NO_VALIDATION) => {}
            None => validate_subdev_link(faults, live, link)?,
        }
    }
    let is_missing = links.is_empty() && entity.pads[end.pad as usize].must_connect;
    if !is_missing || faults.has(&fault::IGNORES_MUST_CONNECT) {
        return Ok(());
    }
    Err(if faults.has(&fault::NO_LINK_IS_INVALID) { Errno::EINVAL } else { Errno::ENOLINK })
}

/// A source may have more streams than its sink, but not fewer.
fn validate_subdev_link(faults: &Faults, live: &Live, link: &Link) -> Result<()> {
    let (source, sink) = (&live.devices[link.source.entity], &live.devices[link.sink.entity]);
    let formats = |stream| {
        let own = (link.sink.pad, stream);
        let wrong = sink.active.sources_of(own).pop().filter(|_| faults.has(&fault::COMPARES_WRONG_PAD));
        source.format((link.source.pad, stream)).zip(sink.format(wrong.unwrap_or(own)))
    };
    let count = if faults.has(&fault::FIRST_STREAM_ONLY) { 1 } else { usize::MAX };
    let pairs = sink.active.streams_on(link.sink.pad).map(formats);
    let pairs: Option<Vec<_>> =
        pairs.filter(|pair| pair.is_some() || !faults.has(&fault::DANGLING)).collect();
    pairs
        .ok_or(Errno::EINVAL)?
        .into_iter()
        .take(count)
        .try_for_each(|(source, sink)| compare(faults, source, sink))
}

fn validate_video_link(faults: &Faults, live: &Live, link: &Link) -> Result<()> {
    let source = live.devices[link.source.entity].format((link.source.pad, 0)).ok_or(Errno::EINVAL)?;
    compare(faults, source, live.devices[link.sink.entity].queue.format)
        .map_err(|errno| if faults.has(&fault::NODE_IS_INVALID) { Errno::EINVAL } else { errno })
}

/// The core's default check. Colorimetry plays no part.
fn compare(faults: &Faults, source: Format, mut sink: Format) -> Result<()> {
    let area = |format: Format| u64::from(format.width) * u64::from(format.height);
    if faults.has(&fault::COMPARES_AREA) && area(source) == area(sink) {
        sink = sink.with_size(source.size());
    }
    let matches = (source.width == sink.width
        || source.width > sink.width && faults.has(&fault::ALLOWS_NARROWER))
        && (source.height == sink.height || faults.has(&fault::IGNORES_HEIGHT))
        && (source.code == sink.code
            || faults.has(&fault::IGNORES_CODE)
            || faults.has(&fault::IGNORES_ORDER) && super::pixel::differ_by_flips(source.code, sink.code))
        && (source.field == sink.field || sink.field == field::NONE || faults.has(&fault::IGNORES_FIELD));
    if matches { Ok(()) } else { Err(Errno::EPIPE) }
}
