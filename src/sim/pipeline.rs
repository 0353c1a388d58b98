//! Starting a pipeline: finding its pads, and validating its links.

use std::collections::HashSet;

use nix::Result;
use nix::errno::Errno;

use super::graph::{End, Link};
use super::kernel::{Kernel, Live};
use crate::uapi::subdev::{Format, field};

hookable!(
    /// Starting and stopping.
    impl Kernel {
        /// Validates the pipeline that ends at a video node and marks it as streaming. Gives its pads.
        pub fn start_pipeline(&self, live: &mut Live, node: usize) -> Result<Vec<End>> {
            let pads = walk(self, live, End { entity: node, pad: 0 });
            for &end in &pads {
                self.validate_pad(live, end)?;
            }
            for end in &pads {
                live.devices[end.entity].users[end.pad as usize] += 1;
            }
            Ok(pads)
        }

        pub fn stop_pipeline(&self, live: &mut Live, pads: &[End]) {
            for end in pads {
                live.devices[end.entity].users[end.pad as usize] -= 1;
            }
        }

        pub fn validate_pad(&self, live: &Live, end: End) -> Result<()> {
            let enabled = self.graph.links_at(end).iter().filter(|&&link| live.is_enabled(link));
            let links: Vec<&Link> = enabled.map(|&link| &self.graph.links[link]).collect();
            let entity = &self.board.entities[end.entity];
            for link in links.iter().filter(|link| link.sink == end) {
                match entity.capture {
                    Some(_) => self.validate_video_link(live, link)?,
                    None => self.validate_subdev_link(live, link)?,
                }
            }
            if links.is_empty() && entity.pads[end.pad as usize].must_connect {
                Err(Errno::ENOLINK)
            } else {
                Ok(())
            }
        }

        /// A source may have more streams than its sink, but not fewer.
        pub fn validate_subdev_link(&self, live: &Live, link: &Link) -> Result<()> {
            let streams = live.devices[link.sink.entity].active.streams_on(link.sink.pad);
            let pairs: Option<Vec<_>> =
                streams.map(|stream| self.stream_formats(live, link, stream)).collect();
            pairs.ok_or(Errno::EINVAL)?.into_iter().try_for_each(|(source, sink)| self.compare(source, sink))
        }

        /// A stream's format at the source and at the sink of a link, if both have the stream.
        pub fn stream_formats(&self, live: &Live, link: &Link, stream: u32) -> Option<(Format, Format)> {
            let format = |end: End| live.devices[end.entity].format((end.pad, stream));
            format(link.source).zip(format(link.sink))
        }

        pub fn validate_video_link(&self, live: &Live, link: &Link) -> Result<()> {
            let source =
                live.devices[link.source.entity].format((link.source.pad, 0)).ok_or(Errno::EINVAL)?;
            self.compare(source, live.devices[link.sink.entity].queue.format)
        }

        /// The core's default check. Colorimetry plays no part.
        pub fn compare(&self, source: Format, sink: Format) -> Result<()> {
            let fields_match = source.field == sink.field || sink.field == field::NONE;
            let matches = source.size() == sink.size() && source.code == sink.code && fields_match;
            if matches { Ok(()) } else { Err(Errno::EPIPE) }
        }
    }
);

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
