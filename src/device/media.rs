//! Typed calls on a media device.

use std::mem::offset_of;

use nix::errno::Errno;

use super::seam::{Buffer, Slot};
use super::{CallError, Handle};
use crate::uapi::ioctl;
use crate::uapi::media::{LinkDesc, PadDesc, V2Entity, V2Interface, V2Link, V2Pad, V2Topology};

/// No topology is read that claims more objects of one kind than this.
const OBJECT_LIMIT: u32 = 1 << 15;

/// The arrays of `MEDIA_IOC_G_TOPOLOGY`, as the kernel filled them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RawTopology {
    pub head: V2Topology,
    pub entities: Vec<V2Entity>,
    pub interfaces: Vec<V2Interface>,
    pub pads: Vec<V2Pad>,
    pub links: Vec<V2Link>,
}

impl Handle {
    /// Reads the topology. Absurd counts give `E2BIG`.
    pub fn topology(&self) -> Result<RawTopology, CallError> {
        let mut head = self.call(ioctl::G_TOPOLOGY, V2Topology::default())?;
        if [head.num_entities, head.num_interfaces, head.num_pads, head.num_links]
            .iter()
            .any(|&n| n > OBJECT_LIMIT)
        {
            return Err(CallError { request: Some(ioctl::G_TOPOLOGY.number), errno: Errno::E2BIG });
        }
        let mut entities = vec![V2Entity::default(); head.num_entities as usize];
        let mut interfaces = vec![V2Interface::default(); head.num_interfaces as usize];
        let mut pads = vec![V2Pad::default(); head.num_pads as usize];
        let mut links = vec![V2Link::default(); head.num_links as usize];
        let buffers = &mut [
            Buffer::new(Slot::address(offset_of!(V2Topology, ptr_entities)), &mut entities),
            Buffer::new(Slot::address(offset_of!(V2Topology, ptr_interfaces)), &mut interfaces),
            Buffer::new(Slot::address(offset_of!(V2Topology, ptr_pads)), &mut pads),
            Buffer::new(Slot::address(offset_of!(V2Topology, ptr_links)), &mut links),
        ];
        self.call_with(ioctl::G_TOPOLOGY, &mut head, buffers)?;
        entities.truncate(head.num_entities as usize);
        interfaces.truncate(head.num_interfaces as usize);
        pads.truncate(head.num_pads as usize);
        links.truncate(head.num_links as usize);
        Ok(RawTopology { head, entities, interfaces, pads, links })
    }

    /// Sets the flags of the link between two pads, each given as entity id and pad index.
    pub fn setup_link(&self, source: (u32, u32), sink: (u32, u32), flags: u32) -> Result<(), CallError> {
        let pad = |(entity, index): (u32, u32)| PadDesc { entity, index: index as u16, ..PadDesc::default() };
        let link = LinkDesc { source: pad(source), sink: pad(sink), flags, reserved: [0; 2] };
        self.call(ioctl::SETUP_LINK, link).map(drop)
    }
}
