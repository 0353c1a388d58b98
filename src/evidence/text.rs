//! Calls as lines of text.

use bytemuck::pod_read_unaligned;

use super::fields::{Member, integer, is_zero, members, pointee};
use crate::device::log::{Action, Call};
use crate::uapi::describe::Type;
use crate::uapi::subdev::{Format, Fraction, Rect, Route, colorspace, format_flag};
use crate::uapi::{ioctl, until_nul};

/// No line lists more members than this on either side of its arrow.
const SHOWN: usize = 12;

/// One line for each call. Handles are numbered in the order in which they are opened.
pub fn describe(calls: &[Call], with_colorimetry: bool) -> Vec<String> {
    calls.iter().map(|call| detailed_line(call, &descriptor(calls, call), with_colorimetry)).collect()
}

/// The name of the variable that holds the handle of `call`.
pub fn descriptor(calls: &[Call], call: &Call) -> String {
    let opens = calls.iter().filter(|other| matches!(other.action, Action::Open(_)));
    format!("fd{}", opens.take_while(|open| open.handle != call.handle).count())
}

/// `NAME(fd, what was sent) -> what changed`.
pub fn line(call: &Call, fd: &str) -> String {
    detailed_line(call, fd, false)
}

/// `NAME(fd, what was sent)`.
pub fn request(call: &Call, fd: &str) -> String {
    sent_and_changed(call, fd, false).0
}

fn sent_and_changed(call: &Call, fd: &str, with_colorimetry: bool) -> (String, String) {
    match &call.action {
        Action::Open(path) => (format!("open({})", path.display()), String::new()),
        Action::Close => (format!("close({fd})"), String::new()),
        Action::Poll => (format!("poll({fd}, POLLPRI)"), String::new()),
        Action::Ioctl { request, head: None, .. } => {
            (format!("{}({fd}, NULL)", ioctl::name(*request)), String::new())
        }
        Action::Ioctl { request, head: Some(head), buffers } => {
            let mut all = Vec::new();
            if let Some(info) = ioctl::info(*request) {
                all = members(info.argument, false, head, is_whole);
                for (slot, memory) in
                    buffers.iter().filter_map(|(slot, memory)| Some((slot, memory.as_ref()?)))
                {
                    let (path, layout) = pointee(info.argument, *slot);
                    let inner = members(layout, true, memory, is_whole).into_iter();
                    all.extend(
                        inner.map(|member| Member { path: format!("{path}{}", member.path), ..member }),
                    );
                }
            }
            let is_address = |member: &Member<'_>| matches!(member.owner, (owner, "which" | "pad" | "target" | "index") if owner != "v4l2_ext_controls");
            let is_set = |member: &Member<'_>| {
                ioctl::name(*request).contains("_S_")
                    && matches!(member.layout, Type::Struct { .. })
                    && !member.path.ends_with(']')
            };
            let sent = all.iter().filter(|m| !is_zero(m.sent) || is_address(m) || is_set(m));
            let changed = all.iter().filter(|m| {
                m.sent != m.returned || matches!(m.layout, Type::Struct { .. }) && !m.path.ends_with(']')
            });
            let sent = list(
                std::iter::once(fd.to_owned())
                    .chain(sent.map(|member| show(member, member.sent, with_colorimetry))),
            );
            (
                format!("{}({sent})", ioctl::name(*request)),
                list(changed.map(|member| show(member, member.returned, with_colorimetry))),
            )
        }
    }
}

fn detailed_line(call: &Call, fd: &str, with_colorimetry: bool) -> String {
    let (made, changed) = sent_and_changed(call, fd, with_colorimetry);
    match call.result {
        Some(Ok(())) if matches!(call.action, Action::Open(_)) => format!("{fd} = {made}"),
        None => format!("{made} -> never returned"),
        Some(Err(errno)) => format!("{made} -> {errno:?}"),
        Some(Ok(())) if call.returned != 0 => {
            format!("{made} -> {}", format!("returns {} {changed}", call.returned).trim_end())
        }
        Some(Ok(())) if changed.is_empty() => format!("{made} -> ok"),
        Some(Ok(())) => format!("{made} -> {changed}"),
    }
}

fn list(parts: impl Iterator<Item = String>) -> String {
    let mut parts: Vec<String> = parts.take(SHOWN + 1).collect();
    parts.iter_mut().skip(SHOWN).for_each(|last| *last = "...".to_owned());
    parts.join(", ")
}

fn is_whole(name: &str) -> bool {
    ["v4l2_mbus_framefmt", "v4l2_rect", "v4l2_fract", "v4l2_subdev_route"].contains(&name)
}

fn show(member: &Member<'_>, bytes: &[u8], with_colorimetry: bool) -> String {
    let value = match *member.layout {
        Type::Struct { name: "v4l2_mbus_framefmt", .. } => match pod_read_unaligned::<Format>(bytes) {
            format if format.flags & format_flag::SET_CSC != 0 => format!("{format:#} flags:SET_CSC"),
            format if with_colorimetry || format.colorspace > colorspace::DCI_P3 => format!("{format:#}"),
            format => format.to_string(),
        },
        Type::Struct { name: "v4l2_rect", .. } => pod_read_unaligned::<Rect>(bytes).to_string(),
        Type::Struct { name: "v4l2_fract", .. } => pod_read_unaligned::<Fraction>(bytes).to_string(),
        Type::Struct { .. } => pod_read_unaligned::<Route>(bytes).to_string(),
        Type::Array { .. } if member.path.ends_with("name") => {
            format!("\"{}\"", until_nul(bytes).escape_ascii())
        }
        Type::Array { .. } => {
            let words = bytes.as_chunks().0.iter().take(4).map(|&word| u32::from_ne_bytes(word).to_string());
            format!("[{} ...]", words.collect::<Vec<_>>().join(" "))
        }
        _ => match (integer(member.layout, bytes), member.constants()) {
            (value, Some(constants)) => constants.name(value as u64),
            (value, None) if member.path.ends_with("flags") => format!("{value:#x}"),
            (value, None) => value.to_string(),
        },
    };
    match member.path.trim_start_matches('.') {
        "" => value,
        name => format!("{name}={value}"),
    }
}
