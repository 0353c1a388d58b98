//! The graph as a media device shows it, and `MEDIA_IOC_G_TOPOLOGY`.

use std::mem::offset_of;

use bytemuck::Pod;
use nix::Result;
use nix::errno::Errno;

use super::graph::End;
use super::kernel::Live;
use super::media::MediaFile;
use super::usercopy::Call;
use crate::uapi::field;
use crate::uapi::media::link_flag::{ANCILLARY_LINK, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{V2Entity, V2Interface, V2Link, V2Pad, V2Topology, entity_flag, interface};

impl MediaFile {
    /// Stores one of the arrays if the caller asked for it, and gives its length.
    pub fn fill<T: Pod>(&self, call: &mut Call, offset: usize, room: u32, items: &[T]) -> Result<u32> {
        if !call.is_null(offset) {
            let fitting = &items[..items.len().min(room as usize)];
            self.store_array(call, offset, bytemuck::cast_slice(fitting), fitting.len() == items.len())?;
        }
        Ok(items.len() as u32)
    }
}

hookable!(
    /// The objects of the graph.
    impl MediaFile {
        pub fn topology(&self, call: &mut Call) -> Result<()> {
            let room: V2Topology = call.read()?;
            let mut entities =
                Vec::from_iter((0..self.0.graph.entities.len()).map(|index| self.entity(index)));
            let (interfaces, mut pads, links) = (self.interfaces(), self.pads(), self.links());
            if self.0.board.is_before([4, 19]) {
                entities.iter_mut().for_each(|entity| entity.flags = 0);
                pads.iter_mut().for_each(|pad| pad.index = 0);
            }
            let answer = V2Topology {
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
            call.write(&answer)
        }

        pub fn store_array(
            &self,
            call: &mut Call,
            offset: usize,
            fitting: &[u8],
            is_whole: bool,
        ) -> Result<()> {
            call.write_array(offset, fitting)?;
            if is_whole { Ok(()) } else { Err(Errno::ENOSPC) }
        }

        pub fn entity(&self, index: usize) -> V2Entity {
            let entity = &self.0.board.entities[index];
            V2Entity {
                id: self.0.graph.entities[index].id,
                name: field(entity.name()),
                function: entity.function.0,
                flags: if entity.default { entity_flag::DEFAULT } else { 0 },
                ..V2Entity::default()
            }
        }

        pub fn interfaces(&self) -> Vec<V2Interface> {
            let both = self.0.board.entities.iter().zip(&self.0.graph.entities);
            let with_nodes =
                both.filter_map(|(entity, registered)| Some((entity, registered, registered.number?)));
            with_nodes
                .map(|(entity, registered, (major, minor))| V2Interface {
                    id: registered.interface_id,
                    intf_type: if entity.capture.is_some() {
                        interface::V4L_VIDEO
                    } else {
                        interface::V4L_SUBDEV
                    },
                    major,
                    minor,
                    ..V2Interface::default()
                })
                .collect()
        }

        pub fn pad_flags(&self, end: End) -> u32 {
            self.0.board.entities[end.entity].pads[end.pad as usize].flags()
        }

        pub fn pads(&self) -> Vec<V2Pad> {
            let pads = self.0.graph.entities.iter().enumerate().flat_map(|(entity, registered)| {
                (0..registered.links.len() as u32).map(move |pad| V2Pad {
                    id: registered.pad_id(pad),
                    entity_id: registered.id,
                    flags: self.pad_flags(End { entity, pad }),
                    index: pad,
                    ..V2Pad::default()
                })
            });
            pads.collect()
        }

        /// A link's flags as user space sees them.
        pub fn link_flags(&self, live: &Live, link: usize) -> u32 {
            live.link_flags[link]
        }

        pub fn links(&self) -> Vec<V2Link> {
            const FIXED: u32 = ENABLED | IMMUTABLE;
            let (graph, live) = (&self.0.graph, self.0.lock());
            let link =
                |id, source_id, sink_id, flags| V2Link { id, source_id, sink_id, flags, ..V2Link::default() };
            let pad_id = |end: End| graph.entities[end.entity].pad_id(end.pad);
            let mut links = Vec::new();
            for registered in graph.entities.iter().filter(|registered| registered.number.is_some()) {
                links.push(link(
                    registered.interface_link_id,
                    registered.interface_id,
                    registered.id,
                    INTERFACE_LINK | FIXED,
                ));
            }
            for (index, data) in graph.links.iter().enumerate() {
                links.push(link(
                    data.id,
                    pad_id(data.source),
                    pad_id(data.sink),
                    self.link_flags(&live, index),
                ));
            }
            links.extend(
                graph.ancillary.iter().map(|&[id, from, to]| link(id, from, to, ANCILLARY_LINK | FIXED)),
            );
            links
        }
    }
);
