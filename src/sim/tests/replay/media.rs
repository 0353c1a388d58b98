//! The calls on the media node.

use std::collections::HashMap;
use std::mem::offset_of;

use super::{Transcript, dirty};
use crate::device::seam::{Buffer, Slot};
use crate::device::{CallError, Handle, RawTopology};
use crate::graph::{Device, End};
use crate::uapi::ioctl::{self, number};
use crate::uapi::media::link_flag::{DYNAMIC, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{
    DeviceInfo, EntityDesc, LinkDesc, LinksEnum, PadDesc, V2Entity, V2Topology, entity_id_flag,
};
use crate::uapi::text;

pub fn replay(out: &mut Transcript, device: &Device, media: &Handle) -> Result<(), CallError> {
    "media".clone_into(&mut out.subject);
    let info = media.call(ioctl::DEVICE_INFO, dirty::<DeviceInfo>());
    out.note("DEVICE_INFO", info.map(|info| format!("{} {:?}", text(&info.model), info.reserved)));
    out.bad_calls(
        media,
        &[
            number::DEVICE_INFO,
            number::G_TOPOLOGY,
            number::ENUM_ENTITIES,
            number::ENUM_LINKS,
            number::SETUP_LINK,
        ],
    );
    let raw = media.topology()?;
    let names = names(&raw);
    topology(out, media, &raw, &names);
    legacy_enumeration(out, media, &names);
    link_set_up(out, device, media)
}

/// What to print for each object id.
fn names(raw: &RawTopology) -> HashMap<u32, String> {
    let mut names: HashMap<_, _> =
        raw.entities.iter().map(|entity| (entity.id, text(&entity.name))).collect();
    for pad in &raw.pads {
        names.insert(pad.id, format!("{}:{}", name(&names, pad.entity_id), pad.index));
    }
    names.extend(
        raw.interfaces
            .iter()
            .map(|each| (each.id, format!("interface {:#x} {}", each.intf_type, each.flags))),
    );
    names
}

/// With the kind of object that the id's top byte gives.
fn name(names: &HashMap<u32, String>, id: u32) -> String {
    format!("{}({})", names.get(&id).map_or("unknown", String::as_str), id >> 24)
}

fn topology(out: &mut Transcript, media: &Handle, raw: &RawTopology, names: &HashMap<u32, String>) {
    let name = |id| name(names, id);
    let entities =
        raw.entities.iter().map(|e| format!("{} {:#x} {} {:?}", name(e.id), e.function, e.flags, e.reserved));
    let pads = raw.pads.iter().map(|pad| format!("{} {} {:?}", name(pad.id), pad.flags, pad.reserved));
    let links = raw.links.iter().map(|link| {
        format!(
            "{} -> {} ({}) {:#x} {:?}",
            name(link.source_id),
            name(link.sink_id),
            link.id >> 24,
            link.flags,
            link.reserved
        )
    });
    let mut objects: Vec<String> = entities.chain(pads).chain(links).collect();
    objects.sort();
    objects.iter().for_each(|object| out.note("G_TOPOLOGY", Ok(object)));

    let slot = Slot::address(offset_of!(V2Topology, ptr_entities));
    let mut room = vec![V2Entity::default(); raw.entities.len() + 1];
    for (count, is_mapped) in [(0, true), (1, true), (room.len(), true), (room.len(), false)] {
        let mut head =
            V2Topology { num_entities: count as u32, reserved1: 1, reserved4: 1, ..V2Topology::default() };
        let buffer = if is_mapped { Buffer::new(slot, &mut room) } else { Buffer { slot, memory: None } };
        let call = format!("G_TOPOLOGY with room for {count}, mapped {is_mapped}");
        out.status(&call, media.call_with(ioctl::G_TOPOLOGY, &mut head, &mut [buffer]));
        out.note(call, Ok(format!("{:?}", V2Topology { topology_version: 0, ..head })));
    }
}

fn legacy_enumeration(out: &mut Transcript, media: &Handle, names: &HashMap<u32, String>) {
    out.status("ENUM_ENTITIES of id 0", media.call(ioctl::ENUM_ENTITIES, EntityDesc::default()));
    out.status("ENUM_LINKS of id 0", media.call(ioctl::ENUM_LINKS, LinksEnum::default()));
    let mut id = 0;
    for _ in 0..names.len() {
        let entity =
            match media.call(ioctl::ENUM_ENTITIES, EntityDesc { id: id | entity_id_flag::NEXT, ..dirty() }) {
                Ok(entity) => entity,
                end => return out.status("ENUM_ENTITIES past the last", end),
            };
        let EntityDesc { kind, revision, flags, group_id, pads, links, reserved, major, .. } = entity;
        let fields = format!("{kind:#x} {revision} {flags} {group_id} {pads} {links} {reserved:?} {major}");
        out.note(format_args!("ENUM_ENTITIES {}", text(&entity.name)), Ok(fields));
        legacy_links(out, media, &entity, names);
        id = entity.id;
    }
}

fn legacy_links(out: &mut Transcript, media: &Handle, entity: &EntityDesc, names: &HashMap<u32, String>) {
    let slots = [offset_of!(LinksEnum, pads), offset_of!(LinksEnum, links)].map(Slot::pointer);
    let request = LinksEnum { entity: entity.id, reserved: [1; 4], ..LinksEnum::default() };
    let (mut pads, mut links) =
        (vec![dirty::<PadDesc>(); entity.pads.into()], vec![dirty::<LinkDesc>(); entity.links.into()]);
    let buffers = &mut [Buffer::new(slots[0], &mut pads), Buffer::new(slots[1], &mut links)];
    out.status("ENUM_LINKS", media.call_with(ioctl::ENUM_LINKS, &mut { request }, buffers));
    let show =
        |pad: &PadDesc| format!("{}:{} {} {:?}", name(names, pad.entity), pad.index, pad.flags, pad.reserved);
    pads.iter().for_each(|pad| out.note("ENUM_LINKS pad", Ok(show(pad))));
    for link in &links {
        out.note(
            "ENUM_LINKS link",
            Ok(format!("{} -> {} {} {:?}", show(&link.source), show(&link.sink), link.flags, link.reserved)),
        );
    }
    out.note(
        "ENUM_LINKS without arrays",
        media.call(ioctl::ENUM_LINKS, request).map(|head| format!("{:?}", head.reserved)),
    );
    for slot in slots {
        out.status(
            "ENUM_LINKS, unmapped",
            media.call_with(ioctl::ENUM_LINKS, &mut { request }, &mut [Buffer { slot, memory: None }]),
        );
    }
}

fn link_set_up(out: &mut Transcript, device: &Device, media: &Handle) -> Result<(), CallError> {
    out.status("SETUP_LINK, zeroed", media.call(ioctl::SETUP_LINK, LinkDesc::default()));
    let pad = |end: End| PadDesc {
        entity: device.entities[end.entity].id,
        index: end.pad as u16,
        ..PadDesc::default()
    };
    for link in &device.links {
        let sound =
            LinkDesc { source: pad(link.source), sink: pad(link.sink), flags: link.flags, reserved: [1; 2] };
        let mut set_up = |what: &str, request| {
            let answer =
                media.call(ioctl::SETUP_LINK, request).map(|answer| format!("{:?}", answer.reserved));
            out.note(format_args!("SETUP_LINK {} {what}", device.describe_link(link)), answer);
            device.link_flags(media).map(|flags| out.note("link flags", Ok(format!("{flags:?}"))))
        };
        set_up("backwards", LinkDesc { source: sound.sink, sink: sound.source, ..sound })?;
        set_up("to pad 9", LinkDesc { sink: PadDesc { index: 9, ..sound.sink }, ..sound })?;
        for toggled in [IMMUTABLE, DYNAMIC, INTERFACE_LINK, ENABLED | IMMUTABLE, ENABLED, 0] {
            set_up(&format!("toggling {toggled:#x}"), LinkDesc { flags: link.flags ^ toggled, ..sound })?;
        }
    }
    Ok(())
}
