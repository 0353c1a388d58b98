//! The graph as a media device shows it, and `MEDIA_IOC_G_TOPOLOGY`.

use std::mem::offset_of;

use bytemuck::Pod;
use nix::Result;
use nix::errno::Errno;

use super::faults::{routing, topology as fault};
use super::graph::End;
use super::kernel::Live;
use super::media::MediaFile;
use super::usercopy::Call;
use crate::uapi::field;
use crate::uapi::media::link_flag::{ANCILLARY_LINK, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{
    V2Entity, V2Interface, V2Link, V2Pad, V2Topology, entity_flag, function, interface, pad_flag,
};

impl MediaFile {
    pub(super) fn topology(&self, call: &mut Call) -> Result<()> {
        let room: V2Topology = call.read()?;
        let entities: Vec<_> = (0..self.0.graph.entities.len()).map(|index| self.entity(index)).collect();
        let (interfaces, pads, links) = (self.interfaces(), self.pads(), self.links());
        let mut answer = V2Topology {
            topology_version: (entities.len() + self.0.graph.links.len()) as u64,
            num_entities: self.fill(
                call,
                offset_of!(V2Topology, ptr_entities),
                room.num_entities,
                &entities,
            )?,
            num_interfaces: self.fill(
                call,
                offset_of!(V2Topology, ptr_interfaces),
                room.num_interfaces,
                &interfaces,
            )?,
            num_pads: self.fill(call, offset_of!(V2Topology, ptr_pads), room.num_pads, &pads)?,
            num_links: self.fill(call, offset_of!(V2Topology, ptr_links), room.num_links, &links)?,
            reserved1: 0,
            reserved2: 0,
            reserved3: 0,
            reserved4: 0,
            ..room
        };
        if self.has(&fault::ABSURD_COUNT) {
            answer.num_links = u32::MAX;
        }
        answer.num_pads += u32::from(self.has(&fault::COUNTS_ONE_MORE));
        call.write(&answer)
    }

    /// Stores one of the arrays if the caller asked for it, and gives its length.
    fn fill<T: Pod>(&self, call: &mut Call, offset: usize, room: u32, items: &[T]) -> Result<u32> {
        if !call.is_null(offset) {
            let copied = call.write_array(offset, &items[..items.len().min(room as usize)]);
            if !self.has(&fault::IGNORES_FAULT) {
                copied?;
            }
            if items.len() > room as usize && !self.has(&fault::CUTS_SHORT) {
                return Err(Errno::ENOSPC);
            }
        }
        Ok(items.len() as u32)
    }

    pub(super) fn entity(&self, index: usize) -> V2Entity {
        let entity = &self.0.board.entities[index];
        let is_default = entity.default || self.has(&fault::ALL_DEFAULT);
        let mut shown = V2Entity {
            id: self.0.graph.entities[index].id,
            name: field(entity.name()),
            function: entity.function.0,
            flags: if is_default { entity_flag::DEFAULT } else { 0 },
            ..V2Entity::default()
        };
        if self.has(&fault::LONG_NAMES) {
            shown.name = field(&format!("simulated-image-signal-processor {}", entity.name()));
        }
        if index == 0 && self.has(&fault::LATIN_1_NAME) {
            shown.name[0] = 0xb5;
        }
        if index == 0 && self.has(&fault::FULL_NAME) {
            shown.name.iter_mut().filter(|byte| **byte == 0).for_each(|byte| *byte = b'.');
        }
        if entity.capture.is_none() && entity.sensor.is_none() {
            if self.has(&fault::NO_FUNCTION) {
                shown.function = function::V4L2_SUBDEV_UNKNOWN;
            } else if self.has(&fault::WRONG_FUNCTION) {
                shown.function = function::VID_MUX;
            }
        }
        shown
    }

    fn interfaces(&self) -> Vec<V2Interface> {
        let both = self.0.board.entities.iter().zip(&self.0.graph.entities);
        both.map(|(entity, registered)| V2Interface {
            id: registered.interface_id,
            intf_type: if entity.capture.is_some() { interface::V4L_VIDEO } else { interface::V4L_SUBDEV },
            flags: self.has(&fault::INTERFACE_FLAGS).into(),
            major: registered.number.0,
            minor: registered.number.1,
            ..V2Interface::default()
        })
        .collect()
    }

    pub(super) fn pad_flags(&self, End { entity, pad }: End) -> u32 {
        let entity = &self.0.board.entities[entity];
        match entity.pads[pad as usize].flags() {
            flags if flags & pad_flag::INTERNAL != 0 && self.has(&routing::INTERNAL_SOURCE) => {
                pad_flag::INTERNAL | pad_flag::SOURCE
            }
            flags if entity.capture.is_some() && self.has(&fault::PAD_BOTH_WAYS) => flags | pad_flag::SOURCE,
            _ if entity.capture.is_some() && self.has(&fault::CAPTURE_IS_SOURCE) => pad_flag::SOURCE,
            flags => flags,
        }
    }

    fn pads(&self) -> Vec<V2Pad> {
        let pads = self.0.graph.entities.iter().enumerate().flat_map(|(entity, registered)| {
            (0..registered.links.len() as u32).map(move |pad| V2Pad {
                id: registered.pad_id(pad),
                entity_id: registered.id,
                flags: self.pad_flags(End { entity, pad }),
                index: pad + u32::from(self.has(&fault::PADS_FROM_ONE)),
                ..V2Pad::default()
            })
        });
        pads.collect()
    }

    pub(super) fn link_flags(&self, live: &Live, link: usize) -> u32 {
        match live.link_flags[link] {
            flags if flags & IMMUTABLE != 0 && self.has(&fault::IMMUTABLE_DISABLED) => flags & !ENABLED,
            flags if self.has(&fault::ALL_ENABLED) => flags | ENABLED,
            flags => flags,
        }
    }

    fn links(&self) -> Vec<V2Link> {
        const FIXED: u32 = ENABLED | IMMUTABLE;
        let (graph, live) = (&self.0.graph, self.0.lock());
        let link =
            |id, source_id, sink_id, flags| V2Link { id, source_id, sink_id, flags, ..V2Link::default() };
        let pad_id = |end: End| graph.entities[end.entity].pad_id(end.pad);
        let mut links = Vec::new();
        for (entity, registered) in self.0.board.entities.iter().zip(&graph.entities) {
            if entity.capture.is_none() || !self.has(&fault::UNLINKED_VIDEO) {
                links.push(link(
                    registered.interface_link_id,
                    registered.interface_id,
                    registered.id,
                    INTERFACE_LINK | FIXED,
                ));
            }
        }
        for (index, data) in graph.links.iter().enumerate() {
            let id = if self.has(&fault::SHARED_LINK_ID) { graph.links[0].id } else { data.id };
            links.push(link(id, pad_id(data.source), pad_id(data.sink), self.link_flags(&live, index)));
        }
        links
            .extend(graph.ancillary.iter().map(|&[id, from, to]| link(id, from, to, ANCILLARY_LINK | FIXED)));
        if let Some(first) = graph.links.first().filter(|_| self.has(&fault::DANGLING_LINK)) {
            links.push(link(first.id | 0xff_ffff, pad_id(first.source), pad_id(first.sink) | 0xff_ffff, 0));
        }
        links
    }
}
