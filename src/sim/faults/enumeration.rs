//! Bugs in the lists of codes, sizes and intervals, and calls that are missing.

use nix::errno::Errno;

use crate::sim::driver::Which;
use crate::uapi::bus_code::code;
use crate::uapi::ioctl::number::{SUBDEV_G_SELECTION, SUBDEV_S_FMT};
use crate::uapi::subdev::which;

/// A code that no board has.
const EXTRA_CODE: u32 = code::Y16_1X16;

faults! {
    /// ENUM_FRAME_SIZE repeats its last entry for ever.
    "sizes-ignore-index" on "scaler-pipeline" breaks "enumeration.lists-end":
    driver::enumerate::enumerate_size => |ops, which, key, request, correct| {
        let index = request.index;
        request.index = index.min(ops.sizes(which, key).len() as u32 - 1);
        correct(ops, which, key, request).map(|()| request.index = index)
    };

    /// ENUM_MBUS_CODE gives ERANGE after the last code.
    "codes-end-with-erange" on "scaler-pipeline" breaks "enumeration.lists-end":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        correct(ops, codes, request).or(Err(Errno::ERANGE))
    };

    /// ENUM_MBUS_CODE takes a huge index for a negative one, and lets it pass.
    "signed-code-index" on "scaler-pipeline" breaks "enumeration.rejects-bad-index":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        let index = request.index;
        request.index = (index as i32).max(0) as u32;
        correct(ops, codes, request).map(|()| request.index = index)
    };

    /// ENUM_FRAME_SIZE does not write max_height.
    "sizes-lack-max-height" on "scaler-pipeline" breaks "enumeration.entries-are-filled":
    driver::enumerate::enumerate_size => |ops, which, key, request, correct| {
        let sent = request.max_height;
        correct(ops, which, key, request).map(|()| request.max_height = sent)
    };

    /// ENUM_FRAME_SIZE counts the caller's index down to zero.
    "counts-index-down" on "scaler-pipeline" breaks "enumeration.echoes-request":
    driver::enumerate::enumerate_size => |ops, which, key, request, correct| {
        correct(ops, which, key, request).map(|()| request.index = 0)
    };

    /// ENUM_MBUS_CODE leaves a value in a reserved field.
    "codes-dirty-reserved" on "scaler-pipeline" breaks "enumeration.zeroes-reserved":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        correct(ops, codes, request).map(|()| request.reserved[0] = 1)
    };

    /// The first code is listed again at the end.
    "repeats-code" on "scaler-pipeline" breaks "enumeration.codes-are-unique":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        correct(ops, &[codes, &codes[..1]].concat(), request)
    };

    /// The first size is listed again at the end.
    "repeats-size" on "scaler-pipeline" breaks "enumeration.no-repeats":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        let mut sizes = correct(ops, which, key, code);
        sizes.extend(sizes.first().copied());
        sizes
    };

    /// ENUM_MBUS_CODE takes an unknown `which` for ACTIVE.
    "lists-any-which" on "scaler-pipeline" breaks "enumeration.rejects-bad-request":
    subdev::enumerate_code => |core, request, correct| {
        request.which = request.which.min(which::ACTIVE);
        correct(core, request)
    };

    /// ENUM_FRAME_SIZE does not look at the code.
    "sizes-for-any-code" on "scaler-pipeline" breaks "enumeration.sizes-reject-bad-code":
    driver::enumerate::sizes_for => |ops, which, key, _, _| ops.sizes(which, key);

    /// ENUM_FRAME_INTERVAL does not look at the size.
    "intervals-for-any-size" on "scaler-pipeline" breaks "enumeration.intervals-reject-bad-format":
    driver::interval::intervals_for => |ops, which, key, code, _, _| {
        if ops.codes(which, key).contains(&code) { ops.intervals(which, key) } else { Err(Errno::EINVAL) }
    };

    /// ENUM_MBUS_CODE is missing.
    "no-code-list" on "scaler-pipeline" breaks "enumeration.lists-come-together":
    driver::enumerate::enumerate_code => |_, _, _, _, _| Err(Errno::ENOTTY);

    /// ENUM_MBUS_CODE refuses TRY.
    "active-codes-only" on "scaler-pipeline" breaks "enumeration.both-states":
    driver::enumerate::enumerate_code => |ops, which, key, request, correct| match which {
        Which::Try => Err(Errno::EINVAL),
        Which::Active => correct(ops, which, key, request),
    };

    /// S_SELECTION is there, but G_SELECTION is missing.
    "no-get-selection" on "sink-crop" breaks "enumeration.can-be-read":
    subdev::dispatch => |core, call, correct| {
        if call.request == SUBDEV_G_SELECTION { call.unknown() } else { correct(core, call) }
    };

    /// S_FMT is missing.
    "no-set-format" on "scaler-pipeline" breaks "enumeration.format-can-be-set":
    subdev::dispatch => |core, call, correct| {
        if call.request == SUBDEV_S_FMT { call.unknown() } else { correct(core, call) }
    };

    /// ENUM_FRAME_SIZE knows the first code only.
    "sizes-for-first-code" on "scaler-pipeline" breaks "enumeration.codes-have-sizes":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        if code == ops.codes(which, key)[0] { correct(ops, which, key, code) } else { Vec::new() }
    };

    /// A code is listed that S_FMT does not take.
    "lists-extra-code" on "scaler-pipeline" breaks "enumeration.codes-can-be-set":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        correct(ops, &[codes, &[EXTRA_CODE]].concat(), request)
    },
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        if code == EXTRA_CODE { ops.sizes(which, key) } else { correct(ops, which, key, code) }
    };

    /// A sensor lists a mode that S_FMT does not take.
    "lists-extra-mode" on "scaler-pipeline" breaks "enumeration.sizes-can-be-set":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        let mut sizes = correct(ops, which, key, code);
        sizes.extend((sizes.len() > 1).then_some(([800, 600], [800, 600])));
        sizes
    };

    /// The listed maximum width is twice what S_FMT takes.
    "lists-wide-range" on "scaler-pipeline" breaks "enumeration.range-ends-can-be-set":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        let mut sizes = correct(ops, which, key, code);
        sizes.iter_mut().filter(|(min, max)| min != max).for_each(|(_, max)| max[0] *= 2);
        sizes
    };

    /// The list of codes stops one entry early.
    "hides-last-code" on "scaler-pipeline" breaks "enumeration.code-is-listed":
    driver::enumerate::pick_code => |ops, codes, request, correct| {
        correct(ops, &codes[..codes.len().max(2) - 1], request)
    };

    /// A sensor's list of sizes stops one entry early.
    "hides-last-mode" on "scaler-pipeline" breaks "enumeration.size-is-listed":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        let mut sizes = correct(ops, which, key, code);
        sizes.truncate(sizes.len().max(2) - 1);
        sizes
    };

    /// A source lists the size of its ACTIVE format whatever `which` says.
    "try-lists-active-sizes" on "scaler-pipeline" breaks "enumeration.states-are-apart":
    driver::enumerate::sizes => |ops, which, key, correct| {
        let which = if ops.device.active.has(key) { Which::Active } else { which };
        correct(ops, which, key)
    };

    /// A sink lists sizes for the codes that only its source has.
    "sizes-for-source-codes" on "composer" breaks "enumeration.sizes-reject-bad-code":
    driver::enumerate::sizes_for => |ops, which, key, code, correct| {
        let is_on_a_pad = ops.entity.pads.iter().flat_map(|pad| &pad.codes).any(|each| each.0 == code);
        if is_on_a_pad { ops.sizes(which, key) } else { correct(ops, which, key, code) }
    };
}
