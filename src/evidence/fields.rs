//! Walks the members of an argument by its description.

use bytemuck::pod_read_unaligned;

use crate::device::log::Exchange;
use crate::device::seam::Slot;
use crate::uapi::bus_code::code;
use crate::uapi::control::{self, ExtControl};
use crate::uapi::describe::{Abi, Constants, Type};
use crate::uapi::media::{self, LinkDesc, PadDesc, V2Entity, V2Interface, V2Link, V2Pad};
use crate::uapi::subdev::{self, Route};
use crate::uapi::video::{self, Plane};

/// Members that differ from one run to the next.
const UNSTEADY: [&str; 3] = ["timestamp", "timecode", "sequence"];

/// A member that is not taken apart further.
pub struct Member<'a> {
    /// As C writes it after the variable's name: `.format.width`, `[2].id`.
    pub path: String,
    /// The struct that it is a member of, and its name there.
    pub owner: (&'static str, &'static str),
    pub layout: &'static Type,
    pub sent: &'a [u8],
    pub returned: &'a [u8],
}

impl Member<'_> {
    /// The constants that name its values.
    pub fn constants(&self) -> Option<&'static Constants> {
        Some(match self.owner {
            ("v4l2_ext_controls", "which") => &control::control_which::ALL,
            ("rig_power", "runtime_pm") => &crate::uapi::rig::runtime_pm::ALL,
            (_, "which") => &subdev::which::ALL,
            (_, "target") => &subdev::target::ALL,
            (_, "code" | "mbus_code") => &code::ALL,
            (_, "field") => &subdev::field::ALL,
            (_, "colorspace") => &subdev::colorspace::ALL,
            ("v4l2_subdev_selection", "flags") => &subdev::selection_flag::ALL,
            ("media_link_desc", "flags") => &media::link_flag::ALL,
            ("v4l2_event_subscription" | "v4l2_event", "type") => &control::event_type::ALL,
            ("v4l2_queryctrl" | "v4l2_query_ext_ctrl", "type") => &control::control_type::ALL,
            ("v4l2_format" | "v4l2_buffer" | "v4l2_requestbuffers", "type") => &video::buffer_type::ALL,
            (owner, "id") if owner.starts_with("v4l2_") && owner != "v4l2_standard" => &control::cid::ALL,
            _ => return None,
        })
    }
}

/// The value of an integer member.
pub fn integer(layout: &Type, bytes: &[u8]) -> i128 {
    let signed = matches!(layout, Type::Int { signed: true, .. });
    match (bytes.len(), signed) {
        (1, _) => bytes[0].into(),
        (2, _) => pod_read_unaligned::<u16>(bytes).into(),
        (4, false) => pod_read_unaligned::<u32>(bytes).into(),
        (4, true) => pod_read_unaligned::<i32>(bytes).into(),
        (8, false) => pod_read_unaligned::<u64>(bytes).into(),
        (8, true) => pod_read_unaligned::<i64>(bytes).into(),
        _ => 0,
    }
}

pub fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// The integers and byte arrays of one `layout`, or of as many as `memory` holds if `is_array`.
/// Structs for which `is_whole` holds are not taken apart.
pub fn members<'a>(
    layout: &'static Type,
    is_array: bool,
    memory: &'a Exchange,
    is_whole: fn(&str) -> bool,
) -> Vec<Member<'a>> {
    let mut found = Vec::new();
    let whole = Member {
        path: String::new(),
        owner: ("", ""),
        layout,
        sent: &memory.sent,
        returned: &memory.returned,
    };
    match (is_array, layout) {
        (true, Type::Int { size: 1, .. }) => found.push(Member { layout: <[u8; 0]>::TYPE, ..whole }),
        (true, _) => elements(&whole, layout, is_whole, &mut found),
        (false, _) if layout.size() == memory.sent.len() => walk(whole, is_whole, &mut found),
        (false, _) => {}
    }
    found
}

fn walk<'a>(member: Member<'a>, is_whole: fn(&str) -> bool, found: &mut Vec<Member<'a>>) {
    match *member.layout {
        Type::Struct { name, .. } if !is_whole(name) => {
            for field in member.layout.fields().filter(|field| !UNSTEADY.contains(&field.name)) {
                let range = field.offset..field.offset + field.layout.size();
                let inner = Member {
                    path: format!("{}.{}", member.path, field.name),
                    owner: (name, field.name),
                    layout: field.layout,
                    sent: &member.sent[range.clone()],
                    returned: &member.returned[range],
                };
                walk(inner, is_whole, found);
            }
        }
        Type::Array { element, .. } if element.size() > 1 => elements(&member, element, is_whole, found),
        Type::Address { .. } if is_zero(member.returned) => {}
        _ => found.push(member),
    }
}

fn elements<'a>(
    array: &Member<'a>,
    layout: &'static Type,
    is_whole: fn(&str) -> bool,
    found: &mut Vec<Member<'a>>,
) {
    let pairs = array.sent.chunks_exact(layout.size()).zip(array.returned.chunks_exact(layout.size()));
    for (index, (sent, returned)) in pairs.enumerate() {
        let path = format!("{}[{index}]", array.path);
        walk(Member { path, owner: array.owner, layout, sent, returned }, is_whole, found);
    }
}

/// The C path of the pointer in `slot`, and the type that it points to.
pub fn pointee(head: &Type, slot: Slot) -> (String, &'static Type) {
    if slot.holder.is_some() {
        return (format!("[{}].ptr", slot.offset / size_of::<ExtControl>()), u8::TYPE);
    }
    let name = head.fields().find(|field| field.offset == slot.offset).map_or("", |field| field.name);
    let layout = match name {
        "routes" => Route::TYPE,
        "controls" => ExtControl::TYPE,
        "ptr_entities" => V2Entity::TYPE,
        "ptr_interfaces" => V2Interface::TYPE,
        "ptr_pads" => V2Pad::TYPE,
        "ptr_links" => V2Link::TYPE,
        "pads" => PadDesc::TYPE,
        "links" => LinkDesc::TYPE,
        "m.planes" => Plane::TYPE,
        _ => u8::TYPE,
    };
    (format!(".{name}"), layout)
}
