//! The calls on a sub-device node.

use std::mem::offset_of;

use super::{Transcript, dirty};
use crate::device::Handle;
use crate::device::seam::{Buffer, Slot};
use crate::graph::Entity;
use crate::uapi::bus_code::code;
use crate::uapi::ioctl::{self, number};
use crate::uapi::subdev::{
    Capability, ClientCapability, CodeEnum, Crop, Format, IntervalEnum, PadFormat, PadInterval, Rect, Route,
    Routing, Selection, SizeEnum, field, target,
};

pub fn replay(out: &mut Transcript, entity: &Entity, subdev: &Handle) {
    let capabilities = subdev.call(ioctl::SUBDEV_QUERYCAP, dirty::<Capability>());
    out.note("QUERYCAP", capabilities.map(|answer| format!("{} {:?}", answer.capabilities, answer.reserved)));
    let requests = [
        number::SUBDEV_QUERYCAP,
        number::SUBDEV_G_CLIENT_CAP,
        number::SUBDEV_S_CLIENT_CAP,
        number::SUBDEV_G_FMT,
        number::SUBDEV_S_SELECTION,
        number::SUBDEV_G_ROUTING,
        number::QUERYCAP,
    ];
    out.bad_calls(subdev, &requests);
    routing(out, subdev);
    for capabilities in [0, u64::MAX] {
        let set = subdev.call(ioctl::SUBDEV_S_CLIENT_CAP, ClientCapability { capabilities });
        out.note("S_CLIENT_CAP", set.map(|answer| answer.capabilities));
        out.note(
            "G_CLIENT_CAP",
            subdev.call(ioctl::SUBDEV_G_CLIENT_CAP, dirty()).map(|answer| answer.capabilities),
        );
        for which in 0..3 {
            let places = || (0..=entity.pad_count()).flat_map(|pad| [[which, pad, 0], [which, pad, 1]]);
            // Formats go first: what a crop does to a source format is up to the driver.
            places().for_each(|place| formats(out, subdev, place));
            places().for_each(|place| others(out, subdev, place));
        }
    }
}

fn routing(out: &mut Transcript, subdev: &Handle) {
    let slot = Slot::address(offset_of!(Routing, routes));
    for (len_routes, is_mapped) in [(0, false), (1, false), (1, true), (257, true)] {
        for call in [ioctl::SUBDEV_G_ROUTING, ioctl::SUBDEV_S_ROUTING] {
            let mut routes = [Route::default(); 257];
            let buffer =
                if is_mapped { Buffer::new(slot, &mut routes) } else { Buffer { slot, memory: None } };
            let answer =
                subdev.call_with(call, &mut Routing { len_routes, ..Routing::default() }, &mut [buffer]);
            out.status(
                format_args!("{} of {len_routes}, mapped {is_mapped}", ioctl::name(call.number)),
                answer,
            );
        }
    }
}

fn formats(out: &mut Transcript, subdev: &Handle, place @ [which, pad, stream]: [u32; 3]) {
    let show =
        |answer: PadFormat| format!("{} stream {} {:?}", answer.format, answer.stream, answer.reserved);
    let got = subdev.call(ioctl::SUBDEV_G_FMT, PadFormat { which, pad, stream, ..dirty() });
    out.note(format_args!("G_FMT {place:?}"), got.map(show));
    let code = got.map_or(code::SRGGB8_1X8, |answer| answer.format.code);
    let format =
        Format { code, width: 320, height: 240, field: field::NONE, reserved: [1; 10], ..Format::default() };
    let mut request = PadFormat { which, pad, stream, format, ..dirty() };
    out.status(format_args!("S_FMT {place:?}"), subdev.call_with(ioctl::SUBDEV_S_FMT, &mut request, &mut []));
    out.note(
        format_args!("S_FMT {place:?} leaves"),
        Ok(format!("{} {:?}", show(request), request.format.reserved)),
    );

    let codes =
        subdev.call(ioctl::SUBDEV_ENUM_MBUS_CODE, CodeEnum { which, pad, stream, index: 0, ..dirty() });
    out.note(
        format_args!("ENUM_MBUS_CODE {place:?}"),
        codes.map(|answer| format!("{} {:?}", answer.stream, answer.reserved)),
    );
    let sizes = subdev
        .call(ioctl::SUBDEV_ENUM_FRAME_SIZE, SizeEnum { which, pad, stream, index: 0, code, ..dirty() });
    out.note(
        format_args!("ENUM_FRAME_SIZE {place:?}"),
        sizes.map(|answer| format!("{} {:?}", answer.stream, answer.reserved)),
    );
}

fn others(out: &mut Transcript, subdev: &Handle, place @ [which, pad, stream]: [u32; 3]) {
    let rect = Rect { left: 8, top: 4, width: 64, height: 48 };
    for call in [ioctl::SUBDEV_G_SELECTION, ioctl::SUBDEV_S_SELECTION] {
        for target in [target::CROP, target::CROP_BOUNDS, target::COMPOSE] {
            let answer =
                subdev.call(call, Selection { which, pad, stream, target, rect, flags: 0, ..dirty() });
            let answer =
                answer.map(|answer| format!("{} {} {:?}", answer.rect, answer.stream, answer.reserved));
            out.note(format_args!("{} {place:?} {target}", ioctl::name(call.number)), answer);
        }
    }
    for call in [ioctl::SUBDEV_G_CROP, ioctl::SUBDEV_S_CROP] {
        let answer = subdev.call(call, Crop { which, pad, stream, rect, ..dirty() });
        let answer = answer.map(|answer| format!("{} {} {:?}", answer.rect, answer.stream, answer.reserved));
        out.note(format_args!("{} {place:?}", ioctl::name(call.number)), answer);
    }
    for call in [ioctl::SUBDEV_G_FRAME_INTERVAL, ioctl::SUBDEV_S_FRAME_INTERVAL] {
        let answer = subdev.call(call, PadInterval { which, pad, stream, ..dirty() });
        out.status(format_args!("{} {place:?}", ioctl::name(call.number)), answer);
    }
    let intervals =
        subdev.call(ioctl::SUBDEV_ENUM_FRAME_INTERVAL, IntervalEnum { which, pad, stream, ..dirty() });
    out.status(format_args!("ENUM_FRAME_INTERVAL {place:?}"), intervals);
}
