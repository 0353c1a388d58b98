//! The media device node: information, the legacy enumeration, and link set-up.

use std::mem::offset_of;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::faults::{FaultInfo, streamon, topology as fault};
use super::graph::{DRIVER, End};
use super::kernel::{Kernel, VERSION};
use super::usercopy::Call;
use crate::device::seam::{Argument, File};
use crate::uapi::field;
use crate::uapi::ioctl::number::*;
use crate::uapi::media::link_flag::{DYNAMIC, ENABLED, IMMUTABLE};
use crate::uapi::media::{DeviceInfo, EntityDesc, LinkDesc, LinksEnum, PadDesc, entity_id_flag, function};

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
            _ if self.has(&fault::UNKNOWN_IS_INVALID) => Err(Errno::EINVAL),
            _ => Err(Errno::ENOTTY),
        }
    }

    fn has_event(&self) -> bool {
        false
    }
}

impl MediaFile {
    pub(super) fn has(&self, fault: &FaultInfo) -> bool {
        self.0.faults.has(fault)
    }

    fn information(&self, answer: &mut DeviceInfo) -> Result<()> {
        *answer = DeviceInfo {
            driver: field(DRIVER),
            model: field(self.0.board.model.get_ref()),
            bus_info: field(&self.0.graph.bus_info),
            media_version: VERSION,
            driver_version: VERSION,
            ..DeviceInfo::default()
        };
        if self.has(&fault::FULL_SERIAL) {
            answer.serial.fill(b'7');
        }
        if self.has(&fault::NO_BUS_INFO) {
            answer.bus_info.fill(0);
        }
        Ok(())
    }

    /// The index of the entity with an id, or with the NEXT flag of the one after it.
    fn find(&self, request: u32) -> Result<usize> {
        let (entities, id) = (&self.0.graph.entities, request & !entity_id_flag::NEXT);
        let index = match request & entity_id_flag::NEXT {
            0 if !self.has(&fault::FINDS_NEXT) => entities.binary_search_by_key(&id, |entity| entity.id).ok(),
            0 => Some(entities.partition_point(|entity| entity.id < id)),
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
        let (entity, registered) = (self.entity(index), &self.0.graph.entities[index]);
        let is_legacy = (function::IO_V4L..=function::TUNER).contains(&entity.function);
        let mut name = [0; 32];
        name[..31].copy_from_slice(&entity.name[..31]);
        let links = match self.has(&fault::COUNTS_INBOUND) {
            true => registered.links.iter().flatten().count(),
            false => self.outgoing(index).count(),
        };
        *request = EntityDesc {
            id: registered.id,
            name,
            kind: if is_legacy { entity.function } else { function::V4L2_SUBDEV_UNKNOWN },
            flags: entity.flags,
            pads: registered.links.len() as u16,
            links: links as u16,
            reserved: if self.has(&fault::KEEPS_RESERVED) { request.reserved } else { [0; 4] },
            major: registered.number.0,
            minor: registered.number.1,
            ..EntityDesc::default()
        };
        Ok(())
    }

    fn describe_pad(&self, End { entity, pad }: End) -> PadDesc {
        let flags = self.pad_flags(End { entity, pad });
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
                flags: self.link_flags(&live, index)
                    & if self.has(&fault::LEGACY_LOSES_FLAG) { ENABLED } else { !0 },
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
        let joins = |&index: &usize| match self.has(&fault::ANY_PAD) {
            true => graph.links[index].sink.entity == sink.entity,
            false => (graph.links[index].source, graph.links[index].sink) == (source, sink),
        };
        let index = self.outgoing(source.entity).find(joins).ok_or(Errno::EINVAL)?;
        let (source, sink) = (graph.links[index].source, graph.links[index].sink);
        request.reserved.fill(0);

        let mut live = self.0.lock();
        let flags = self.link_flags(&live, index);
        let is_fixed = flags & IMMUTABLE != 0 && !self.has(&fault::IMMUTABLE_SWITCHES);
        if flags == request.flags && !(is_fixed && self.has(&fault::IMMUTABLE_REFUSES_ALL)) {
            return Ok(());
        }
        if flags ^ request.flags != ENABLED || is_fixed {
            return Err(Errno::EINVAL);
        }
        let is_locked = flags & DYNAMIC == 0 && !self.has(&streamon::LINKS_UNLOCKED);
        if is_locked && (live.is_streaming(source) || live.is_streaming(sink)) {
            return Err(Errno::EBUSY);
        }
        if self.has(&fault::KEEPS_INPUT)
            && *live.devices[sink.entity].stale_input.get_or_insert(index) != index
        {
            return Err(Errno::EBUSY);
        }
        let rival =
            graph.links_at(sink).iter().find(|&&other| flags & ENABLED == 0 && live.is_enabled(other));
        match rival {
            Some(&rival) if self.has(&fault::EVICTS_RIVAL) => live.link_flags[rival] &= !ENABLED,
            Some(_) if self.has(&fault::SHARES_SINK) || self.0.board.entities[sink.entity].shared_sinks => {}
            Some(_) => return Err(Errno::EBUSY),
            None => {}
        }
        if !self.has(&fault::SWITCH_IS_LOST) {
            live.link_flags[index] = request.flags;
        }
        Ok(())
    }
}
