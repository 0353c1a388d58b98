//! The media device node: information, topology, the legacy enumeration, and link set-up.

use std::mem::offset_of;
use std::sync::Arc;

use bytemuck::Pod;
use nix::Result;
use nix::errno::Errno;

use super::board::Pad;
use super::faults::routing;
use super::graph::{DRIVER, End};
use super::kernel::{Kernel, VERSION};
use super::usercopy::Call;
use crate::device::seam::{Argument, File};
use crate::uapi::field;
use crate::uapi::ioctl::number::*;
use crate::uapi::media::link_flag::{ANCILLARY_LINK, DYNAMIC, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{
    DeviceInfo, EntityDesc, LinkDesc, LinksEnum, PadDesc, V2Entity, V2Interface, V2Link, V2Pad, V2Topology,
    entity_id_flag, function, interface, pad_flag,
};

pub struct MediaFile(pub Arc<Kernel>);

impl File for MediaFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        let call = &mut Call { request, argument };
        match request {
            DEVICE_INFO => call.plain(|answer| self.information(answer)),
            G_TOPOLOGY => self.topology(call),
            ENUM_ENTITIES => call.plain(|request| self.enumerate_entity(request)),
            ENUM_LINKS => self.enumerate_links(call),
            SETUP_LINK => call.plain(|request| self.set_up_link(request)),
            _ => Err(Errno::ENOTTY),
        }
    }

    fn has_event(&self) -> bool {
        false
    }
}

impl MediaFile {
    fn information(&self, answer: &mut DeviceInfo) -> Result<()> {
        *answer = DeviceInfo {
            driver: field(DRIVER),
            model: field(self.0.board.model.get_ref()),
            bus_info: field(&self.0.graph.bus_info),
            media_version: VERSION,
            driver_version: VERSION,
            ..DeviceInfo::default()
        };
        Ok(())
    }

    fn topology(&self, call: &mut Call) -> Result<()> {
        let room: V2Topology = call.read()?;
        let answer = V2Topology {
            topology_version: (self.0.graph.entities.len() + self.0.graph.links.len()) as u64,
            num_entities: fill(
                call,
                offset_of!(V2Topology, ptr_entities),
                room.num_entities,
                &self.entities(),
            )?,
            num_interfaces: fill(
                call,
                offset_of!(V2Topology, ptr_interfaces),
                room.num_interfaces,
                &self.interfaces(),
            )?,
            num_pads: fill(call, offset_of!(V2Topology, ptr_pads), room.num_pads, &self.pads())?,
            num_links: fill(call, offset_of!(V2Topology, ptr_links), room.num_links, &self.links())?,
            reserved1: 0,
            reserved2: 0,
            reserved3: 0,
            reserved4: 0,
            ..room
        };
        call.write(&answer)
    }

    fn entities(&self) -> Vec<V2Entity> {
        let both = self.0.board.entities.iter().zip(&self.0.graph.entities);
        both.map(|(entity, registered)| V2Entity {
            id: registered.id,
            name: field(entity.name()),
            function: entity.function.0,
            ..V2Entity::default()
        })
        .collect()
    }

    fn interfaces(&self) -> Vec<V2Interface> {
        let both = self.0.board.entities.iter().zip(&self.0.graph.entities);
        both.map(|(entity, registered)| V2Interface {
            id: registered.interface_id,
            intf_type: if entity.capture.is_some() { interface::V4L_VIDEO } else { interface::V4L_SUBDEV },
            major: registered.number.0,
            minor: registered.number.1,
            ..V2Interface::default()
        })
        .collect()
    }

    fn pad_flags(&self, pad: &Pad) -> u32 {
        let is_turned = pad.flags() & pad_flag::INTERNAL != 0 && self.0.faults.has(&routing::INTERNAL_SOURCE);
        if is_turned { pad_flag::INTERNAL | pad_flag::SOURCE } else { pad.flags() }
    }

    fn pads(&self) -> Vec<V2Pad> {
        let both = self.0.board.entities.iter().zip(&self.0.graph.entities);
        both.flat_map(|(entity, registered)| {
            (0..).zip(&entity.pads).map(|(index, pad)| V2Pad {
                id: registered.pad_id(index),
                entity_id: registered.id,
                flags: self.pad_flags(pad),
                index,
                ..V2Pad::default()
            })
        })
        .collect()
    }

    fn links(&self) -> Vec<V2Link> {
        let (graph, live) = (&self.0.graph, self.0.lock());
        let link =
            |id, source_id, sink_id, flags| V2Link { id, source_id, sink_id, flags, ..V2Link::default() };
        let pad_id = |end: End| graph.entities[end.entity].pad_id(end.pad);
        let interfaces = graph.entities.iter().map(|entity| {
            link(
                entity.interface_link_id,
                entity.interface_id,
                entity.id,
                INTERFACE_LINK | ENABLED | IMMUTABLE,
            )
        });
        let ancillary = graph
            .ancillary
            .iter()
            .map(|&[id, from, to]| link(id, from, to, ANCILLARY_LINK | ENABLED | IMMUTABLE));
        let data = graph.links.iter().zip(&live.link_flags);
        interfaces
            .chain(data.map(|(data, &flags)| link(data.id, pad_id(data.source), pad_id(data.sink), flags)))
            .chain(ancillary)
            .collect()
    }

    /// The index of the entity with an id, or with the NEXT flag of the one after it.
    fn find(&self, request: u32) -> Result<usize> {
        let (entities, id) = (&self.0.graph.entities, request & !entity_id_flag::NEXT);
        let index = match request & entity_id_flag::NEXT {
            0 => entities.binary_search_by_key(&id, |entity| entity.id).ok(),
            _ => Some(entities.partition_point(|entity| entity.id <= id)),
        };
        index.filter(|&index| index < entities.len()).ok_or(Errno::EINVAL)
    }

    /// The indexes of the links that leave an entity.
    fn outgoing(&self, entity: usize) -> impl Iterator<Item = usize> {
        let graph = &self.0.graph;
        let links = graph.entities[entity].links.iter().flatten().copied();
        links.filter(move |&link| graph.links[link].source.entity == entity)
    }

    fn enumerate_entity(&self, request: &mut EntityDesc) -> Result<()> {
        let index = self.find(request.id)?;
        let (entity, registered) = (&self.0.board.entities[index], &self.0.graph.entities[index]);
        let is_legacy = (function::IO_V4L..=function::TUNER).contains(&entity.function.0);
        *request = EntityDesc {
            id: registered.id,
            name: field(entity.name()),
            kind: if is_legacy { entity.function.0 } else { function::V4L2_SUBDEV_UNKNOWN },
            pads: entity.pads.len() as u16,
            links: self.outgoing(index).count() as u16,
            major: registered.number.0,
            minor: registered.number.1,
            ..EntityDesc::default()
        };
        Ok(())
    }

    fn describe_pad(&self, End { entity, pad }: End) -> PadDesc {
        let flags = self.pad_flags(&self.0.board.entities[entity].pads[pad as usize]);
        PadDesc { entity: self.0.graph.entities[entity].id, index: pad as u16, flags, ..PadDesc::default() }
    }

    fn enumerate_links(&self, call: &mut Call) -> Result<()> {
        const PADS: usize = offset_of!(LinksEnum, pads);
        const LINKS: usize = offset_of!(LinksEnum, links);
        let request: LinksEnum = call.read()?;
        let entity = self.find(request.entity)?;
        if !call.is_null(PADS) {
            let pads = 0..self.0.board.entities[entity].pads.len() as u32;
            call.write_array(
                PADS,
                &pads.map(|pad| self.describe_pad(End { entity, pad })).collect::<Vec<_>>(),
            )?;
        }
        if !call.is_null(LINKS) {
            let live = self.0.lock();
            let links = self.outgoing(entity).map(|index| LinkDesc {
                source: self.describe_pad(self.0.graph.links[index].source),
                sink: self.describe_pad(self.0.graph.links[index].sink),
                flags: live.link_flags[index],
                ..LinkDesc::default()
            });
            call.write_array(LINKS, &links.collect::<Vec<_>>())?;
        }
        call.write(&LinksEnum { reserved: [0; 4], ..request })
    }

    fn set_up_link(&self, request: &mut LinkDesc) -> Result<()> {
        let graph = &self.0.graph;
        let end = |pad: PadDesc| self.find(pad.entity).map(|entity| End { entity, pad: pad.index.into() });
        let (source, sink) = (end(request.source)?, end(request.sink)?);
        let joins = |&index: &usize| (graph.links[index].source, graph.links[index].sink) == (source, sink);
        let index = self.outgoing(source.entity).find(joins).ok_or(Errno::EINVAL)?;
        request.reserved.fill(0);

        let mut live = self.0.lock();
        let flags = live.link_flags[index];
        if flags == request.flags {
            return Ok(());
        }
        if flags ^ request.flags != ENABLED || flags & IMMUTABLE != 0 {
            return Err(Errno::EINVAL);
        }
        let is_streaming = flags & DYNAMIC == 0
            && !self.0.faults.has(&super::faults::streamon::LINKS_UNLOCKED)
            && (live.is_streaming(source) || live.is_streaming(sink));
        let is_taken =
            flags & ENABLED == 0 && graph.links_at(sink).iter().any(|&other| live.is_enabled(other));
        if is_streaming || is_taken && !self.0.board.entities[sink.entity].shared_sinks {
            return Err(Errno::EBUSY);
        }
        live.link_flags[index] = request.flags;
        Ok(())
    }
}

/// Stores one of the topology's arrays if the caller asked for it, and gives its length.
fn fill<T: Pod>(call: &mut Call, offset: usize, room: u32, items: &[T]) -> Result<u32> {
    if !call.is_null(offset) {
        call.write_array(offset, &items[..items.len().min(room as usize)])?;
        if items.len() > room as usize {
            return Err(Errno::ENOSPC);
        }
    }
    Ok(items.len() as u32)
}
