//! Bugs in DV timings, EDIDs and analogue standards.

use nix::errno::Errno;

use crate::uapi::timings::{EDID_BLOCK, Edid};

faults! {
    /// A receiver has no QUERY_DV_TIMINGS.
    "no-timings-detection" on "receivers" breaks "timings.calls-come-together":
    timings::digital::detect_timings => |_, _, _| Err(Errno::ENOTTY);

    /// The capabilities have neither PROGRESSIVE nor INTERLACED.
    "timings-no-scan" on "receivers" breaks "timings.capabilities-are-valid":
    timings::digital::capabilities => |ops, listed, pad, correct| {
        let mut answer = correct(ops, listed, pad);
        answer.bt.capabilities = 0;
        answer
    };

    /// ENUM_DV_TIMINGS takes a huge index for the first.
    "timings-signed-index" on "receivers" breaks "timings.list-ends":
    timings::digital::listed_timings => |ops, listed, index, correct| {
        correct(ops, listed, (index as i32).max(0) as u32)
    };

    /// The widest listed timings exceed the capabilities.
    "timings-beyond-capabilities" on "receivers" breaks "timings.listed-are-supported":
    timings::digital::capabilities => |ops, listed, pad, correct| {
        let mut answer = correct(ops, listed, pad);
        answer.bt.max_width -= 1;
        answer
    };

    /// DV_TIMINGS_CAP returns pad 0.
    "timings-overwrite-pad" on "receivers" breaks "timings.keeps-request":
    timings::digital::capabilities => |ops, listed, _, correct| correct(ops, listed, 0);

    /// Timings are listed and described for any pad.
    "timings-any-pad" on "receivers" breaks "timings.rejects-bad-pad":
    timings::digital::check_timings_pad => |_, _, _| Ok(());

    /// S_DV_TIMINGS does nothing if the size is unchanged.
    "timings-same-size-early" on "receivers" breaks "timings.reads-back":
    timings::digital::set_timings => |ops, listed, request, correct| {
        let (old, formats) = (ops.device.cable.timings, ops.device.active.clone());
        correct(ops, listed, request)?;
        if (request.bt.width, request.bt.height) == (old.bt.width, old.bt.height) {
            (ops.device.cable.timings, ops.device.active) = (old, formats);
        }
        Ok(())
    };

    /// S_DV_TIMINGS stores timings that it then refuses.
    "timings-stored-unchecked" on "receivers" breaks "timings.rejects-unsuitable":
    timings::digital::set_timings => |ops, listed, request, correct| {
        let result = correct(ops, listed, request);
        if result == Err(Errno::EINVAL) {
            ops.device.cable.timings = request;
        }
        result
    };

    /// New timings do not change the format.
    "timings-leave-format" on "receivers" breaks "timings.format-follows":
    timings::digital::set_timings => |ops, listed, request, correct| {
        let formats = ops.device.active.clone();
        correct(ops, listed, request).map(|()| ops.device.active = formats)
    };

    /// QUERY_DV_TIMINGS gives EIO.
    "timings-detection-fails" on "receivers" breaks "timings.detection-answers":
    timings::digital::detect_timings => |ops, listed, correct| correct(ops, listed).and(Err(Errno::EIO));

    /// QUERY_DV_TIMINGS switches to what it finds.
    "timings-detection-switches" on "receivers" breaks "timings.detection-changes-nothing":
    timings::digital::detect_timings => |ops, listed, correct| {
        correct(ops, listed).inspect(|&found| ops.device.cable.timings = found)
    };

    /// S_EDID writes the first block only.
    "edid-first-block-only" on "receivers" breaks "timings.edid-reads-back":
    timings::edid::set_edid => |ops, signal, request, bytes, correct| {
        let mut bytes = bytes.to_vec();
        bytes.iter_mut().skip(EDID_BLOCK).for_each(|byte| *byte = 0);
        correct(ops, signal, request, &bytes)
    };

    /// G_EDID always reads from the first block.
    "edid-ignores-start" on "receivers" breaks "timings.edid-reads-in-part":
    timings::edid::get_edid => |ops, request, bytes, correct| {
        correct(ops, request, bytes)?;
        if bytes.is_empty() { Ok(()) } else { correct(ops, &mut Edid { start_block: 0, ..*request }, bytes) }
    };

    /// The EDID calls leave the reserved fields as they were.
    "edid-keeps-reserved" on "receivers" breaks "timings.edid-clears-reserved":
    timings::edid::edid_ioctl => |ops, signal, call, correct| {
        let reserved = call.read::<Edid>()?.reserved;
        let result = correct(ops, signal, call);
        call.write(&Edid { reserved, ..call.read()? }).and(result)
    };

    /// S_EDID with no blocks keeps the EDID.
    "edid-stays" on "receivers" breaks "timings.edid-can-be-removed":
    timings::edid::set_edid => |ops, signal, request, bytes, correct| {
        let bytes = if bytes.is_empty() { ops.device.cable.edid.clone() } else { bytes.to_vec() };
        correct(ops, signal, request, &bytes)
    };

    /// Counting the blocks of a missing EDID gives ENODATA.
    "edid-uncounted" on "receivers" breaks "timings.edid-can-be-removed":
    timings::edid::get_edid => |ops, request, bytes, correct| {
        if ops.device.cable.edid.is_empty() { Err(Errno::ENODATA) } else { correct(ops, request, bytes) }
    };

    /// S_EDID gives E2BIG without the number of blocks that fit.
    "edid-hides-limit" on "receivers" breaks "timings.edid-too-large":
    timings::edid::set_edid => |ops, signal, request, bytes, correct| {
        correct(ops, signal, &mut request.clone(), bytes)
    };

    /// S_EDID ignores the start block.
    "edid-any-start" on "receivers" breaks "timings.edid-rejects-bad-request":
    timings::edid::set_edid => |ops, signal, request, bytes, correct| {
        let start = std::mem::take(&mut request.start_block);
        let result = correct(ops, signal, request, bytes);
        request.start_block = start;
        result
    };

    /// A transmitter has S_EDID.
    "transmitter-takes-edid" on "receivers" breaks "timings.edid-is-for-receivers":
    timings::edid::takes_edid => |_, _| true;

    /// ENUMSTD does not fill in the number of lines.
    "standard-without-lines" on "receivers" breaks "timings.standards-are-valid":
    timings::standards::enumerate_standard => |ops, request, correct| {
        correct(ops, request).map(|()| request.framelines = 0)
    };

    /// S_STD succeeds and stores nothing.
    "standard-not-stored" on "receivers" breaks "timings.standard-reads-back":
    timings::standards::set_standard => |ops, request, correct| {
        let old = (ops.device.cable.standard, ops.device.active.clone());
        correct(ops, request).map(|()| (ops.device.cable.standard, ops.device.active) = old)
    };

    /// S_STD stores a set without a known standard.
    "takes-no-standard" on "receivers" breaks "timings.rejects-no-standard":
    timings::standards::set_standard => |ops, request, correct| {
        if correct(ops, request).is_err() {
            ops.device.cable.standard = request;
        }
        Ok(())
    };

    /// QUERYSTD switches to what it finds.
    "detection-sets-standard" on "receivers" breaks "timings.detection-keeps-standard":
    timings::standards::detect_standard => |ops, correct| {
        ops.device.cable.standard = correct(ops);
        ops.device.cable.standard
    };

    /// The format has 480 lines under every standard.
    "standard-leaves-format" on "receivers" breaks "timings.format-follows-standard":
    timings::standards::set_standard => |ops, request, correct| {
        let formats = ops.device.active.clone();
        correct(ops, request).map(|()| ops.device.active = formats)
    };
}
