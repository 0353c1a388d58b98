//! Reads what `explain` needs from the devices. It makes no call that sets anything, TRY or ACTIVE.

use std::collections::BTreeSet;
use std::rc::Rc;

use bytemuck::pod_read_unaligned;
use nix::errno::Errno;

use super::reach::Reach;
use super::topology::{Buffers, End, Entity, Follows, Format, Kind, Link, Pad, Route, Size, Topology};
use crate::device::seam::Node;
use crate::device::{At, CallError, Handle, LIST_LIMIT, Session, Which};
use crate::graph::{self, Device, DiscoveryError};
use crate::media_ctl::FIELDS;
use crate::uapi::bus_code::code;
use crate::uapi::ioctl;
use crate::uapi::media::{function, pad_flag};
use crate::uapi::subdev::capability;
use crate::uapi::video::{FormatDesc, VideoCapability, buffer_type, video_capability};

/// The buffer types that hold images, each with the capability that announces it.
const IMAGE_TYPES: [(u32, u32); 4] = [
    (video_capability::VIDEO_CAPTURE, buffer_type::VIDEO_CAPTURE),
    (video_capability::VIDEO_CAPTURE_MPLANE, buffer_type::VIDEO_CAPTURE_MPLANE),
    (video_capability::VIDEO_OUTPUT, buffer_type::VIDEO_OUTPUT),
    (video_capability::VIDEO_OUTPUT_MPLANE, buffer_type::VIDEO_OUTPUT_MPLANE),
];

/// The media devices that `media` names, or all. One without sub-device nodes, such as a webcam, is left out,
/// unless it waits for a sensor: a bridge makes those nodes only when all its devices have come.
pub fn read(session: &Rc<Session>, media: &[String]) -> Result<Vec<Topology>, DiscoveryError> {
    let found = graph::discover(session)?;
    let is_waiting = |device: &Device| Reach::of(&outlines(device)).lacks_a_sensor();
    let devices = if media.is_empty() && found.unreadable.is_empty() && found.devices.iter().any(is_waiting) {
        found.devices
    } else {
        graph::choose(found, media, &[])?.into_iter().map(|chosen| chosen.device).collect()
    };
    let has_nodes = |device: &Device| device.entities.iter().any(|entity| entity.subdev_path().is_some());
    let devices =
        devices.iter().filter(|device| device.node.is_some() && (has_nodes(device) || is_waiting(device)));
    devices.map(|device| topology(session, device)).collect()
}

fn topology(session: &Rc<Session>, device: &Device) -> Result<Topology, DiscoveryError> {
    let mut topology = outlines(device);
    for (entity, found) in topology.entities.iter_mut().zip(&device.entities) {
        if let Some(node) = found.node.as_ref().filter(|_| found.subdev_path().is_some()) {
            match opened(node, session.open_subdev(&node.path))? {
                Some(handle) => read_subdev(&handle, entity),
                None => entity.is_whole = false,
            }
        }
    }
    let pads = topology.entities.iter().flat_map(|entity| entity.pads.values());
    let codes: BTreeSet<u32> =
        pads.flat_map(|pad| pad.formats.values()).filter_map(Format::code_number).collect();
    // Of dozens of video nodes, only those are opened that are in use or will be offered.
    let reach = Reach::of(&topology);
    let offered = reach.sources().into_iter().filter_map(|source| reach.path(source, None)).flatten();
    let used: BTreeSet<usize> = topology
        .enabled_links()
        .chain(offered)
        .flat_map(|link| [link.source.entity, link.sink.entity])
        .collect();
    for index in used {
        let entity = &mut topology.entities[index];
        if let Some(node) = device.entities[index].node.as_ref().filter(|_| entity.kind == Kind::Video) {
            entity.buffers =
                opened(node, session.open(&node.path))?.and_then(|handle| buffers(&handle, &codes));
        }
    }
    Ok(topology)
}

/// What the media device alone tells.
fn outlines(device: &Device) -> Topology {
    let end = |end: graph::End| End { entity: end.entity, pad: end.pad };
    let link = |link: &graph::Link| Link {
        source: end(link.source),
        sink: end(link.sink),
        is_enabled: link.is_enabled(),
        is_immutable: link.is_immutable(),
    };
    Topology {
        driver: device.driver.clone(),
        bus_info: device.bus_info.clone(),
        node: device.media_path().map(|path| path.display().to_string()),
        entities: device.entities.iter().map(outline).collect(),
        links: device.links.iter().map(link).collect(),
        is_live: true,
        ..Topology::default()
    }
}

/// A lack of permission is the user's to mend. Any other refusal only leaves the node unknown.
fn opened(node: &Node, attempt: Result<Handle, CallError>) -> Result<Option<Handle>, DiscoveryError> {
    match attempt {
        Err(error) if matches!(error.errno, Errno::EACCES | Errno::EPERM) => {
            Err(DiscoveryError::from_call(node, error))
        }
        other => Ok(other.ok()),
    }
}

fn outline(found: &graph::Entity) -> Entity {
    let pad = |&flags: &u32| Pad {
        is_sink: flags & pad_flag::SINK != 0,
        is_internal: flags & pad_flag::INTERNAL != 0,
        must_connect: flags & pad_flag::MUST_CONNECT != 0,
        ..Pad::default()
    };
    let kind = match found.function {
        _ if found.is_subdev() => Kind::Subdev,
        function::IO_V4L => Kind::Video,
        function::CONN_RF | function::CONN_SVIDEO | function::CONN_COMPOSITE => Kind::Other,
        _ if found.interface.is_none() => Kind::Subdev,
        _ => Kind::Other,
    };
    let mut entity = Entity {
        id: Some(found.id),
        name: found.name.clone(),
        kind,
        node: found.node.as_ref().map(|node| node.path.display().to_string()),
        pads: (0..).zip(found.pads.iter().map(pad)).collect(),
        is_whole: true,
        is_camera: matches!(
            found.function,
            function::CAM_SENSOR | function::ATV_DECODER | function::DV_DECODER | function::TUNER
        ),
        is_bridge: matches!(found.function, function::VID_IF_BRIDGE | function::VID_MUX),
        is_loose: !found.pads.is_empty() && found.links.is_empty(),
        ..Entity::default()
    };
    entity.correct_kind();
    entity
}

fn read_subdev(handle: &Handle, entity: &mut Entity) {
    let mut streams: BTreeSet<At> = entity.pads.keys().map(|&pad| At::pad(pad)).collect();
    if handle.subdev_capabilities() & capability::STREAMS != 0 {
        match handle.routes(Which::Active) {
            Ok(mut routes) => {
                routes.retain(|route| route.is_active());
                streams = routes.iter().flat_map(|route| [route.sink(), route.source()]).collect();
                let routes = routes.iter().map(|route| Route {
                    sink_pad: route.sink_pad,
                    sink_stream: route.sink_stream,
                    source_pad: route.source_pad,
                    source_stream: route.source_stream,
                });
                entity.routes = Some(routes.collect());
            }
            Err(_) => entity.is_whole = false,
        }
    }
    for at in streams {
        let (Some(pad), Ok(format)) = (entity.pads.get_mut(&at.pad), handle.format(Which::Active, at)) else {
            continue;
        };
        let (size, field) = (Size(format.width, format.height), FIELDS.get(format.field as usize).copied());
        pad.formats.insert(at.stream, Format { code: Some(code::ALL.name(format.code)), size, field });
        pad.codes.extend(handle.codes(Which::Active, at).into_iter().map(|each| code::ALL.name(each)));
    }
}

/// The image format of a video node, and the pixel formats that it offers for each of `codes`.
fn buffers(handle: &Handle, codes: &BTreeSet<u32>) -> Option<Buffers> {
    let capabilities = handle.call(ioctl::QUERYCAP, VideoCapability::default()).ok()?.device_caps;
    let (_, kind) = IMAGE_TYPES.into_iter().find(|(flag, _)| capabilities & flag != 0)?;
    // The single-planar and the multi-planar format start alike.
    let [width, height, pixel_format]: [u32; 3] =
        pod_read_unaligned(&handle.video_format(kind).ok()?.data[..12]);
    let carriers = |&mbus_code: &u32| {
        let request = FormatDesc { kind, mbus_code, ..FormatDesc::default() };
        let entries = (0..LIST_LIMIT)
            .map_while(|index| handle.call(ioctl::ENUM_FMT, FormatDesc { index, ..request }).ok());
        (code::ALL.name(mbus_code), entries.map(|entry| fourcc(entry.pixelformat)).collect())
    };
    // Without IO_MC, ENUM_FMT ignores the code.
    let follows_pad = capabilities & video_capability::IO_MC != 0;
    Some(Buffers {
        pixel_format: Some(fourcc(pixel_format)),
        size: Some(Size(width, height)),
        carriers: codes.iter().filter(|_| follows_pad).map(carriers).collect(),
        follows_pad: if follows_pad { Follows::Surely } else { Follows::Unknown },
    })
}

/// As `v4l2-ctl` takes it.
fn fourcc(value: u32) -> String {
    const BIG_ENDIAN: u32 = 1 << 31;
    let letters = (value & !BIG_ENDIAN).to_le_bytes();
    format!("{}{}", letters.escape_ascii(), if value & BIG_ENDIAN == 0 { "" } else { "-BE" })
}
