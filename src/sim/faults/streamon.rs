//! Bugs in starting a pipeline, and in what a running one allows.

use nix::Result;
use nix::errno::Errno;

use crate::sim::board::Capture;
use crate::sim::driver::Which;
use crate::sim::kernel::Live;
use crate::sim::pixel::differ_by_flips;
use crate::sim::video::VideoFile;
use crate::uapi::subdev::Format;

faults! {
    /// Link validation compares the source with the sink entity's own source pad.
    "validates-wrong-pad" on "scaler-pipeline" breaks "streamon.starts":
    pipeline::stream_formats => |kernel, live, link, stream, correct| {
        let (source, sink) = correct(kernel, live, link, stream)?;
        let device = &live.devices[link.sink.entity];
        let wrong = device.active.sources_of((link.sink.pad, stream)).pop();
        Some((source, wrong.and_then(|key| device.format(key)).unwrap_or(sink)))
    };

    /// After STREAMOFF the node stays claimed until it is closed.
    "stop-leaves-queue-claimed" on "sink-crop" breaks "streamon.restarts":
    video::stream_off => |video, live, kind, correct| correct(video, live, kind).map(|()| claim(video, true)),
    video::start => |video, live, correct| {
        correct(video, live).inspect_err(|_| claim(video, false))?;
        refuse_if_claimed(video, live)
    };

    /// Sub-devices do not validate their links.
    "no-link-validate" on "scaler-pipeline" breaks "streamon.refuses-mismatch":
    pipeline::validate_subdev_link => |_, _, _, _| Ok(());

    /// Neither sub-devices nor video nodes validate anything.
    "validates-nothing" on "scaler-pipeline":
    pipeline::validate_pad => |_, _, _, _| Ok(());

    /// CREATE_BUFS gives buffers in the size of the node's format, whatever is asked for.
    "fixed-buffer-size" on "receivers":
    video::grant => |video, asked, own, correct| correct(video, asked, own).map(|_| own);

    /// A video node has no CREATE_BUFS.
    "no-create-bufs" on "receivers":
    video::create => |_, _, _, _| Err(Errno::ENOTTY);

    /// Link validation leaves out the height.
    "validation-ignores-height" on "scaler-pipeline" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| {
        correct(kernel, source, Format { height: source.height, ..sink })
    };

    /// Link validation leaves out the code.
    "validation-ignores-code" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| correct(kernel, source, sink.with_code(source.code));

    /// Link validation leaves out the field order.
    "validation-ignores-field" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| {
        correct(kernel, source, Format { field: source.field, ..sink })
    };

    /// Link validation takes a sink that is narrower than its source.
    "validation-allows-narrower" on "sink-crop" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| {
        correct(kernel, source, Format { width: sink.width.max(source.width), ..sink })
    };

    /// Only the first stream of a link is validated.
    "validates-first-stream-only" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
    pipeline::stream_formats => |kernel, live, link, stream, correct| {
        let (source, sink) = correct(kernel, live, link, stream)?;
        let first = live.devices[link.sink.entity].active.streams_on(link.sink.pad).next();
        Some((source, if first == Some(stream) { sink } else { source }))
    };

    /// The format of a metadata node is not compared with its link.
    "metadata-node-not-validated" on "embedded-data" breaks "streamon.refuses-mismatch":
    pipeline::validate_video_link => |kernel, live, link, correct| {
        let is_metadata = kernel.board.entities[link.sink.entity].capture == Some(Capture::Metadata);
        if is_metadata { Ok(()) } else { correct(kernel, live, link) }
    };

    /// A video node whose format differs from its link gives EINVAL.
    "node-mismatch-einval" on "sink-crop" breaks "streamon.mismatch-gives-epipe":
    pipeline::validate_video_link => |kernel, live, link, correct| {
        correct(kernel, live, link).or(Err(Errno::EINVAL))
    };

    /// After EPIPE the node stays claimed until it is closed.
    "refusal-leaves-queue-claimed" on "sink-crop" breaks "streamon.starts-once-mended":
    video::stream_off => |video, live, kind, correct| {
        correct(video, live, kind).map(|()| claim(video, false))
    },
    video::start => |video, live, correct| {
        correct(video, live).inspect_err(|_| claim(video, true))?;
        refuse_if_claimed(video, live)
    };

    /// A sink stream that has no source is passed over.
    "accepts-dangling-stream" on "two-sensor-mux" breaks "streamon.sink-stream-needs-source":
    pipeline::stream_formats => |kernel, live, link, stream, correct| {
        Some(correct(kernel, live, link, stream).unwrap_or_default())
    };

    /// A pipeline starts although a MUST_CONNECT pad has no enabled link.
    "ignores-must-connect" on "two-sensor-mux" breaks "streamon.needs-enabled-link":
    pipeline::validate_pad => |kernel, live, end, correct| match correct(kernel, live, end) {
        Err(Errno::ENOLINK) => Ok(()),
        result => result,
    };

    /// A missing link gives EINVAL.
    "disabled-link-einval" on "two-sensor-mux" breaks "streamon.needs-enabled-link":
    pipeline::validate_pad => |kernel, live, end, correct| match correct(kernel, live, end) {
        Err(Errno::ENOLINK) => Err(Errno::EINVAL),
        result => result,
    };

    /// While streaming, TRY state gives EBUSY too.
    "try-busy-while-streaming" on "sink-crop" breaks "streamon.try-works-while-streaming":
    driver::ops::refuse_while_streaming => |ops, _, correct| correct(ops, Which::Active);

    /// While streaming, ACTIVE state gives EINVAL.
    "busy-einval" on "sink-crop" breaks "streamon.active-is-busy-or-set":
    driver::ops::refuse_while_streaming => |ops, which, correct| correct(ops, which).or(Err(Errno::EINVAL));

    /// S_FMT stores the format, and only then finds that the device is streaming.
    "stores-before-busy-check" on "sink-crop" breaks "streamon.active-is-busy-or-set":
    driver::ops::set_format => |ops, which, key, request, correct| {
        if which == Which::Active && ops.device.is_streaming() {
            ops.store_format(which, key, request)?;
        }
        correct(ops, which, key, request)
    };

    /// The links of a streaming pipeline can be disabled.
    "links-not-locked" on "two-sensor-mux" breaks "streamon.links-are-locked":
    media::refuse_while_streaming => |_, _, _, _| Ok(());

    /// Link validation compares the depth of two Bayer codes, and not their order.
    "validation-ignores-bayer-order" on "camera-module" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| {
        let code = if differ_by_flips(source.code, sink.code) { source.code } else { sink.code };
        correct(kernel, source, sink.with_code(code))
    };

    /// A sub-device that has streamed refuses ACTIVE formats from then on.
    "busy-after-stop" on "sink-crop" breaks "streamon.stop-releases":
    pipeline::stop_pipeline => |kernel, live, pads, correct| {
        pads.iter().for_each(|end| kernel.faults.note("has streamed", end.entity, true));
        correct(kernel, live, pads)
    },
    driver::ops::refuse_while_streaming => |ops, which, correct| {
        let has_streamed = ops.faults.recall("has streamed", ops.index) == Some(true);
        if has_streamed && which == Which::Active { Err(Errno::EBUSY) } else { correct(ops, which) }
    };

    /// Link validation compares the number of pixels instead of the two sides.
    "validation-compares-area" on "sink-crop" breaks "streamon.refuses-mismatch":
    pipeline::compare => |kernel, source, sink, correct| {
        let area = |format: Format| u64::from(format.width) * u64::from(format.height);
        correct(kernel, source, if area(source) == area(sink) { sink.with_size(source.size()) } else { sink })
    };

    /// Link validation takes a stream for present if an inactive route leads to it.
    "validates-inactive-route" on "two-sensor-mux" breaks "streamon.inactive-route-carries-nothing":
    pipeline::stream_formats => |kernel, live, link, stream, correct| {
        let mut routes = live.devices[link.source.entity].active.routes.iter();
        let is_routed = routes.any(|route| (route.source_pad, route.source_stream) == (link.source.pad, stream));
        let sink = live.devices[link.sink.entity].format((link.sink.pad, stream)).filter(|_| is_routed);
        correct(kernel, live, link, stream).or(sink.zip(sink))
    };
}

/// Notes whether a file handle has failed to let go of the hardware.
fn claim(video: &VideoFile, is_claimed: bool) {
    video.kernel.faults.note("claimed", video.handle as usize, is_claimed);
}

/// Takes back a start that went well.
fn refuse_if_claimed(video: &VideoFile, live: &mut Live) -> Result<()> {
    if video.kernel.faults.recall("claimed", video.handle as usize) != Some(true) {
        return Ok(());
    }
    let pads = std::mem::take(&mut video.queue(live).pipeline);
    video.kernel.stop_pipeline(live, &pads);
    Err(Errno::EBUSY)
}
