//! The media device node: information, the legacy enumeration, and link set-up.

use std::mem::offset_of;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::graph::End;
use super::kernel::{Kernel, Live};
use super::usercopy::Call;
use crate::device::seam::{Argument, File};
use crate::uapi::field;
use crate::uapi::ioctl::number::*;
use crate::uapi::media::link_flag::{DYNAMIC, ENABLED, IMMUTABLE};
use crate::uapi::media::{DeviceInfo, EntityDesc, LinkDesc, LinksEnum, PadDesc, entity_id_flag, function};

pub struct MediaFile(pub Arc<Kernel>);

impl File for MediaFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        self.dispatch(&mut Call { request, argument })
    }

    fn has_event(&self) -> bool {
        false
    }
}

impl MediaFile {
    /// The indexes of the links that leave an entity.
    pub fn outgoing(&self, entity: usize) -> impl Iterator<Item = usize> {
        let graph = &self.0.graph;
        let links = graph.entities[entity].links.iter().flatten().copied();
        links.filter(move |&link| graph.links[link].source.entity == entity)
    }

    pub fn describe_pad(&self, End { entity, pad }: End) -> PadDesc {
        let flags = self.pad_flags(End { entity, pad });
        PadDesc { entity: self.0.graph.entities[entity].id, index: pad as u16, flags, ..PadDesc::default() }
    }
}

hookable!(
    /// The calls of the media node.
    impl MediaFile {
        pub fn dispatch(&self, call: &mut Call) -> Result<()> {
            match call.request {
                DEVICE_INFO => call.plain(|answer| self.information(answer)),
                G_TOPOLOGY => self.topology(call),
                ENUM_ENTITIES => call.plain(|request| self.enumerate_entity(request)),
                ENUM_LINKS => self.enumerate_links(call),
                SETUP_LINK => call.plain(|request| self.set_up_link(request)),
                _ => Err(Errno::ENOTTY),
            }
        }

        pub fn information(&self, answer: &mut DeviceInfo) -> Result<()> {
            *answer = DeviceInfo {
                driver: field(self.0.board.driver()),
                model: field(self.0.board.model.get_ref()),
                bus_info: field(&self.0.graph.bus_info),
                media_version: self.0.board.kernel_version(),
                driver_version: self.0.board.kernel_version(),
                ..DeviceInfo::default()
            };
            Ok(())
        }

        /// The index of the entity with an id, or with the NEXT flag of the one after it.
        pub fn find(&self, request: u32) -> Result<usize> {
            let (entities, id) = (&self.0.graph.entities, request & !entity_id_flag::NEXT);
            let index = match request & entity_id_flag::NEXT {
                0 => entities.binary_search_by_key(&id, |entity| entity.id).ok(),
                _ => Some(entities.partition_point(|entity| entity.id <= id)),
            };
            index.filter(|&index| index < entities.len()).ok_or(Errno::EINVAL)
        }

        pub fn enumerate_entity(&self, request: &mut EntityDesc) -> Result<()> {
            let index = self.find(request.id)?;
            let (entity, registered) = (self.entity(index), &self.0.graph.entities[index]);
            let is_legacy = (function::IO_V4L..=function::TUNER).contains(&entity.function);
            let (major, minor) = registered.number.unwrap_or_default();
            let mut name = [0; 32];
            name[..31].copy_from_slice(&entity.name[..31]);
            *request = EntityDesc {
                id: registered.id,
                name,
                kind: if is_legacy { entity.function } else { function::V4L2_SUBDEV_UNKNOWN },
                flags: entity.flags,
                pads: registered.links.len() as u16,
                links: self.outgoing(index).count() as u16,
                major,
                minor,
                ..EntityDesc::default()
            };
            Ok(())
        }

        pub fn describe_link(&self, live: &Live, index: usize) -> LinkDesc {
            LinkDesc {
                source: self.describe_pad(self.0.graph.links[index].source),
                sink: self.describe_pad(self.0.graph.links[index].sink),
                flags: self.link_flags(live, index),
                ..LinkDesc::default()
            }
        }

        pub fn enumerate_links(&self, call: &mut Call) -> Result<()> {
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
                let links = self.outgoing(entity).map(|index| self.describe_link(&live, index));
                call.write_array(LINKS, &links.collect::<Vec<_>>())?;
            }
            call.write(&LinksEnum { reserved: [0; 4], ..request })
        }

        pub fn set_up_link(&self, request: &mut LinkDesc) -> Result<()> {
            let end =
                |pad: PadDesc| self.find(pad.entity).map(|entity| End { entity, pad: pad.index.into() });
            let link = self.find_link(end(request.source)?, end(request.sink)?).ok_or(Errno::EINVAL)?;
            request.reserved.fill(0);
            self.change_link(&mut self.0.lock(), link, request.flags)
        }

        pub fn find_link(&self, source: End, sink: End) -> Option<usize> {
            let links = &self.0.graph.links;
            self.outgoing(source.entity)
                .find(|&link| (links[link].source, links[link].sink) == (source, sink))
        }

        pub fn change_link(&self, live: &mut Live, link: usize, wanted: u32) -> Result<()> {
            let flags = self.link_flags(live, link);
            if flags == wanted {
                return Ok(());
            }
            if flags ^ wanted != ENABLED || flags & IMMUTABLE != 0 {
                return Err(Errno::EINVAL);
            }
            self.refuse_while_streaming(live, link)?;
            self.switch_link(live, link, wanted)
        }

        pub fn refuse_while_streaming(&self, live: &Live, link: usize) -> Result<()> {
            let ends = &self.0.graph.links[link];
            let is_streaming = live.is_streaming(ends.source) || live.is_streaming(ends.sink);
            if is_streaming && live.link_flags[link] & DYNAMIC == 0 { Err(Errno::EBUSY) } else { Ok(()) }
        }

        /// The driver's part: a sink pad takes one enabled link, unless the board says otherwise.
        pub fn switch_link(&self, live: &mut Live, link: usize, wanted: u32) -> Result<()> {
            let sink = self.0.graph.links[link].sink;
            let is_taken = self.0.graph.links_at(sink).iter().any(|&other| live.is_enabled(other));
            if wanted & ENABLED != 0 && is_taken && !self.0.board.entities[sink.entity].shared_sinks {
                return Err(Errno::EBUSY);
            }
            live.link_flags[link] = wanted;
            Ok(())
        }
    }
);
