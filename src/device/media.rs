//! Typed calls on a media device.

use std::mem::offset_of;

use nix::errno::Errno;

use super::seam::{Buffer, Slot};
use super::{CallError, Handle};
use crate::uapi::ioctl;
use crate::uapi::media::{LinkDesc, LinksEnum, PadDesc, V2Entity, V2Interface, V2Link, V2Pad, V2Topology};

/// No topology is read that claims more objects of one kind than this.
pub const OBJECT_LIMIT: u32 = 1 << 15;

/// `ENUM_LINKS` is not told how much room it has, so its arrays get this many entries more than it should need.
const SLACK: usize = 16;

/// One of the topology's four arrays.
#[derive(Clone, Copy, Debug)]
pub struct TopologyArray {
    pub name: &'static str,
    /// The size of an object.
    pub size: usize,
    count: fn(&mut V2Topology) -> &mut u32,
    pointer: usize,
}

macro_rules! arrays {
    ($($constant:ident = $name:literal, $object:ty, $count:ident, $pointer:ident;)*) => {
        impl TopologyArray {
            $(pub const $constant: Self = Self {
                name: $name,
                size: size_of::<$object>(),
                count: |head| &mut head.$count,
                pointer: offset_of!(V2Topology, $pointer),
            };)*
            pub const ALL: [Self; 4] = [$(Self::$constant),*];
        }
    };
}
arrays! {
    ENTITIES = "entities", V2Entity, num_entities, ptr_entities;
    INTERFACES = "interfaces", V2Interface, num_interfaces, ptr_interfaces;
    PADS = "pads", V2Pad, num_pads, ptr_pads;
    LINKS = "links", V2Link, num_links, ptr_links;
}

impl TopologyArray {
    pub fn count(self, head: &V2Topology) -> u32 {
        *(self.count)(&mut { *head })
    }
}

impl V2Topology {
    /// Whether it claims more objects than are ever read.
    pub fn is_absurd(&self) -> bool {
        TopologyArray::ALL.iter().any(|array| array.count(self) > OBJECT_LIMIT)
    }
}

/// What `MEDIA_IOC_ENUM_LINKS` filled in.
#[derive(Clone, Debug)]
pub struct Listed {
    pub pads: Vec<PadDesc>,
    pub links: Vec<LinkDesc>,
    pub reserved: [u32; 4],
}

impl Listed {
    /// The flags of the link between two pads, each given as entity id and pad index.
    pub fn flags(&self, source: (u32, u32), sink: (u32, u32)) -> Option<u32> {
        let end = |pad: PadDesc| (pad.entity, u32::from(pad.index));
        self.links
            .iter()
            .find(|link| (end(link.source), end(link.sink)) == (source, sink))
            .map(|link| link.flags)
    }
}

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
        if head.is_absurd() {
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

    /// Reads one array into `memory`, which must hold `room` objects. `None` passes an address that is not mapped.
    pub fn topology_array(
        &self,
        array: TopologyArray,
        room: u32,
        memory: Option<&mut [u8]>,
    ) -> Result<V2Topology, CallError> {
        let mut head = V2Topology::default();
        *(array.count)(&mut head) = room;
        self.call_with(
            ioctl::G_TOPOLOGY,
            &mut head,
            &mut [Buffer { slot: Slot::address(array.pointer), memory }],
        )?;
        Ok(head)
    }

    /// The pads and outgoing links of an entity, of which the topology has this many.
    pub fn enumerate_links(&self, entity: u32, pads: usize, links: usize) -> Result<Listed, CallError> {
        let mut request = LinksEnum { entity, reserved: [1; 4], ..LinksEnum::default() };
        let mut pads = vec![PadDesc::default(); pads + SLACK];
        let mut links = vec![LinkDesc::default(); links + SLACK];
        let buffers = &mut [
            Buffer::new(Slot::pointer(offset_of!(LinksEnum, pads)), &mut pads),
            Buffer::new(Slot::pointer(offset_of!(LinksEnum, links)), &mut links),
        ];
        self.call_with(ioctl::ENUM_LINKS, &mut request, buffers)?;
        pads.retain(|pad| *pad != PadDesc::default());
        links.retain(|link| *link != LinkDesc::default());
        Ok(Listed { pads, links, reserved: request.reserved })
    }

    /// Sets the flags of the link between two pads, each given as entity id and pad index.
    pub fn setup_link(&self, source: (u32, u32), sink: (u32, u32), flags: u32) -> Result<(), CallError> {
        let pad = |(entity, index): (u32, u32)| PadDesc { entity, index: index as u16, ..PadDesc::default() };
        let link = LinkDesc { source: pad(source), sink: pad(sink), flags, reserved: [0; 2] };
        self.call(ioctl::SETUP_LINK, link).map(drop)
    }
}
