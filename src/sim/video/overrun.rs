//! Notices a stream whose frames may not fit their buffers, and reports it in the kernel's log.
//!
//! The simulated hardware guards nothing: a frame that is larger than a sink expects, or a signal that is larger than
//! its receiver's format, reaches memory whole.

use crate::device::seam::task_name;
use crate::sim::graph::End;
use crate::sim::kernel::{Kernel, Live};
use crate::uapi::pixel_format;
use crate::uapi::subdev::Format;

const PAL_LINES: u32 = 576;

fn bytes(format: Format) -> u64 {
    let bits = pixel_format::for_code(format.code).map_or(8, |layout| layout.bits_per_pixel);
    u64::from(format.width) * u64::from(format.height) * u64::from(bits) / 8
}

/// The bytes of the largest frame that may reach `node`.
fn largest_frame(kernel: &Kernel, live: &Live, node: usize) -> u64 {
    let (mut sink, mut stream, mut expected, mut largest) = (End { entity: node, pad: 0 }, 0, 0, 0);
    // A board may have a loop.
    for _ in &kernel.graph.links {
        let feeds = |&&link: &&usize| live.is_enabled(link) && kernel.graph.links[link].sink == sink;
        let Some(&link) = kernel.graph.links_at(sink).iter().find(feeds) else { break };
        let End { entity, pad } = kernel.graph.links[link].source;
        let device = &live.devices[entity];
        let Some(sent) = device.format((pad, stream)) else { break };
        let mut pass = |frame, expected| largest = largest.max(if frame > expected { frame } else { 0 });
        pass(bytes(sent), expected);
        let Some(inner) = device.active.sink_of((pad, stream)) else {
            let signal = kernel.board.entities[entity].signal.as_ref();
            let digital = signal.and_then(|signal| signal.timings.last()).map(|t| (t[0].into(), t[1].into()));
            let analogue = signal.filter(|signal| signal.standards).map(|_| (sent.width, PAL_LINES));
            digital
                .into_iter()
                .chain(analogue)
                .for_each(|size| pass(bytes(sent.with_size(size)), bytes(sent)));
            break;
        };
        (sink, stream) = (End { entity, pad: inner.0 }, inner.1);
        expected = device.format(inner).map_or(0, bytes);
    }
    largest
}

pub fn check(kernel: &Kernel, live: &Live, node: usize) {
    let (frame, buffer) = (largest_frame(kernel, live, node), live.devices[node].queue.length);
    if frame > buffer.into() {
        let pid = std::process::id();
        kernel.mishaps.log.add([
            format!("WARNING: CPU: 0 PID: {pid} at drivers/media/sim.c:2 sim_short_buffer+0x10/0x80"),
            format!("CPU: 0 UID: 0 PID: {pid} Comm: {} Not tainted", task_name(pid)),
            format!("a frame of {frame} bytes may reach a buffer of {buffer}"),
            " sim_short_buffer+0x10/0x80".to_owned(),
            "---[ end trace 0000000000000000 ]---".to_owned(),
        ]);
    }
}
