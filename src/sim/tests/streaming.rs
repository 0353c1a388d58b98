//! What STREAMON makes of a pipeline.

use nix::Result;
use nix::errno::Errno;

use super::{Handle, Simulator, boot, open};
use crate::uapi::ioctl;
use crate::uapi::media::{LinkDesc, PadDesc, link_flag};
use crate::uapi::subdev::which;
use crate::uapi::video::{RequestBuffers, VideoBuffer, buffer_type, memory};

const FORMAT: &str = "SRGGB10_1X10/640x480";

fn link(board: &Simulator, index: usize, flags: u32) -> Result<()> {
    let graph = &board.0.graph;
    let [source, sink] = [graph.links[index].source, graph.links[index].sink].map(|end| PadDesc {
        entity: graph.entities[end.entity].id,
        index: end.pad as u16,
        ..PadDesc::default()
    });
    open(board, "").call(ioctl::SETUP_LINK, LinkDesc { source, sink, flags, ..LinkDesc::default() }).map(drop)
}

/// Streams for as long as the handle lives.
fn start(board: &Simulator) -> Result<Handle> {
    let (kind, memory) = (buffer_type::VIDEO_CAPTURE, memory::MMAP);
    let video = open(board, "DMA Engine 0");
    video.call(ioctl::REQBUFS, RequestBuffers { count: 1, kind, memory, ..RequestBuffers::default() })?;
    video.call(ioctl::QBUF, VideoBuffer { kind, memory, ..VideoBuffer::default() })?;
    video.call(ioctl::STREAMON, kind)?;
    Ok(video)
}

/// Sensor A, ready to stream into the first DMA engine.
fn ready() -> Simulator {
    let board = boot("two-sensor-mux");
    for index in [0, 2, 3] {
        link(&board, index, link_flag::ENABLED).unwrap();
    }
    open(&board, "Sensor A").set(0, 0, FORMAT);
    board
}

#[test]
fn a_mismatch_on_any_link_gives_epipe() {
    for (entity, format) in [("Sensor A", "SRGGB8_1X8/640x480"), ("Receiver", "SRGGB10_1X10/640x482")] {
        let board = ready();
        open(&board, entity).set(0, 0, format);
        assert_eq!(start(&board).err(), Some(Errno::EPIPE));
        open(&board, entity).set(0, 0, FORMAT);
        assert!(start(&board).is_ok());
    }
    let board = ready();
    open(&board, "Receiver").select(1, 0, 0, (0, 0, 320, 480));
    assert_eq!(start(&board).err(), Some(Errno::EPIPE));
}

#[test]
fn a_missing_link_gives_enolink_and_a_missing_stream_einval() {
    let board = ready();
    link(&board, 0, 0).unwrap();
    assert_eq!(start(&board).err(), Some(Errno::ENOLINK));
    let board = ready();
    open(&board, "Receiver").set_routes(&["0/1->1/0 [ACTIVE]"]);
    assert_eq!(start(&board).err(), Some(Errno::EINVAL));
}

#[test]
fn a_streaming_pipeline_refuses_active_changes_until_it_is_closed() {
    let board = ready();
    let bridge = open(&board, "Bridge");
    let video = start(&board).unwrap();
    assert_eq!(bridge.try_set(0, 0, FORMAT), Err(Errno::EBUSY));
    assert_eq!(bridge.route(&["1/0->2/0 [ACTIVE]"]), Err(Errno::EBUSY));
    assert_eq!(link(&board, 0, 0), Err(Errno::EBUSY));
    Handle { which: which::TRY, ..open(&board, "Bridge") }.set(0, 0, FORMAT);
    open(&board, "Sensor B").set(0, 0, FORMAT);
    drop(video);
    bridge.set(0, 0, FORMAT);
}
