//! The guard before every STREAMON: a node gets buffers that hold whatever may reach it, or it is not started.
//!
//! Its readings lie between the first REQBUFS and STREAMON, which is where replays and reproducers look for them.

use std::collections::BTreeSet;

use nix::errno::Errno;

use super::room::{Inflow, Room};
use super::{Hop, Rig, Side, StartError};
use crate::device::{At, CallError, Handle, LIST_LIMIT, Which::Active};
use crate::uapi::ioctl;
use crate::uapi::subdev::{Format, field};
use crate::uapi::timings::{Timings, TimingsEnum};

/// No plane is made larger than this.
const PLANE_LIMIT: u64 = 256 << 20;

/// The visible lines of the tallest analogue standard. Asking a decoder for its signal would retune it.
const ANALOGUE_LINES: u32 = 576;

impl Rig<'_> {
    /// Allocates buffers and queues them.
    pub(super) fn supply(&self, node: &Handle, kind: u32) -> Result<(), StartError> {
        let mut count = node.request_buffers(kind)?;
        let lengths = || self.session.quietly(|| node.plane_lengths(kind));
        let own = lengths()?;
        let Room { least, most } = match &self.held_inflow {
            Some(inflow) => inflow.room(&own),
            None => self.inflow()?.room(&own),
        };
        let holds = |have: &[u64], need: &[u64]| {
            have.len() == need.len() && have.iter().zip(need).all(|(have, need)| have >= need)
        };
        let is_modest = |planes: &&Vec<u64>| planes.iter().all(|&bytes| bytes <= PLANE_LIMIT);
        let mut have = own.clone();
        if let Some(wanted) = [&most, &least].into_iter().find(is_modest).filter(|need| !holds(&own, need)) {
            node.free_buffers(kind)?;
            match node.create_buffers(kind, count, wanted) {
                Err(CallError { errno: Errno::ENOTTY | Errno::EINVAL, .. }) => {
                    count = node.request_buffers(kind)?;
                }
                created => created?,
            }
            have = lengths()?;
        }
        if !holds(&have, &least) {
            return Err(StartError::Short(least.iter().fold(0, |sum, &bytes| bytes.saturating_add(sum))));
        }
        Ok(node.queue_buffers(kind, count)?)
    }

    /// Reads the pipeline now instead of at each start, for a caller that changes nothing and makes a start fail on
    /// purpose. Such a failure must not strike the readings.
    pub fn hold_still(mut self) -> Self {
        self.held_inflow = self.inflow().ok().map(Box::new);
        self
    }

    fn inflow(&self) -> Result<Inflow, StartError> {
        self.session.quietly(|| {
            let (node, kind) = self.node()?;
            let mut inflow = Inflow {
                picture: node.picture(kind)?,
                last: None,
                feeds: Vec::new(),
                frames: Vec::new(),
                signals: Vec::new(),
                has_gap: false,
            };
            let (mut open, mut seen) = (vec![self.pipeline.node], BTreeSet::new());
            while let Some(entity) = open.pop() {
                for &hop in self.pipeline.inputs(entity) {
                    self.read_hop(hop, &mut inflow);
                    let source = hop.end(self.device, Side::Source).0;
                    if seen.insert(source) {
                        open.push(source);
                        inflow.frames.extend(self.routed_frames(source));
                    }
                }
            }
            Ok(inflow)
        })
    }

    fn read_hop(&self, hop: Hop, inflow: &mut Inflow) {
        let ends = self.ends(hop);
        let (source, sink) = match ends {
            Some(ends) => (Some(ends.source), Some(ends.sink)),
            None => (self.read(hop, Side::Source), self.read(hop, Side::Sink)),
        };
        inflow.frames.extend(source.into_iter().chain(sink));
        match ends {
            Some(ends) if self.pipeline.path.last() == Some(&hop) => inflow.last = Some(ends),
            Some(ends) => inflow.feeds.push((ends.source, ends.sink)),
            None => inflow.has_gap = true,
        }
        let is_first = self.is_unfed(hop.end(self.device, Side::Source).0);
        if let Some(((handle, at), format)) = self.pad(hop, Side::Source).zip(source).filter(|_| is_first) {
            read_signal(handle, at, format, inflow);
        }
    }

    /// The formats at both ends of each route that an entity has now, which need not be those of the pipeline.
    fn routed_frames(&self, entity: usize) -> Vec<Format> {
        let Some(handle) = self.subdev(entity).filter(|_| self.pipeline.has_routing(entity)) else {
            return Vec::new();
        };
        let routes = handle.routes(Active).unwrap_or_default();
        let ends = routes.iter().filter(|route| route.is_active()).flat_map(|r| [r.sink(), r.source()]);
        ends.filter_map(|at| handle.format(Active, at).ok()).collect()
    }
}

/// A receiver passes on what its cable carries, whatever `format` its pad has.
fn read_signal(handle: &Handle, at: At, format: Format, inflow: &mut Inflow) {
    let sized = |(width, lines): (u32, u32)| {
        format.with_size((width, if format.field == field::ALTERNATE { lines.div_ceil(2) } else { lines }))
    };
    if handle.call(ioctl::SUBDEV_G_STD, 0).is_ok() {
        inflow.feeds.push((sized((format.width, ANALOGUE_LINES)), format));
    }
    let detected = handle.call(ioctl::SUBDEV_QUERY_DV_TIMINGS, Timings::default());
    let errno = detected.err().map(|error| error.errno);
    if errno == Some(Errno::ENOTTY) {
        return;
    }
    // Drivers list their timings on the pad of the cable, or on that of the bus.
    let listed = BTreeSet::from([0, at.pad]).into_iter().flat_map(|pad| {
        (0..LIST_LIMIT).map_while(move |index| {
            handle.call(ioctl::SUBDEV_ENUM_DV_TIMINGS, TimingsEnum { index, pad, ..Default::default() }).ok()
        })
    });
    let largest = listed.fold((0, 0), |(width, height), TimingsEnum { timings, .. }| {
        (timings.bt.width.max(width), timings.bt.height.max(height))
    });
    inflow.signals.push(sized(largest));
    match detected {
        Ok(Timings { bt, .. }) => inflow.feeds.push((sized((bt.width, bt.height)), format)),
        Err(_) if matches!(errno, Some(Errno::ENOLINK | Errno::ENODATA)) => {}
        // There may be a signal that the receiver cannot measure.
        Err(_) => inflow.feeds.push((sized(largest), format)),
    }
}
