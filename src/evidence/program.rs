//! Calls as a standalone C program.

use std::fmt::Write;
use std::path::Path;

use super::fields::{Member, integer, is_zero, members, pointee};
use super::minimise::{Exhibit, answer_counts};
use super::starts;
use super::text::{descriptor, line};
use crate::device::log::{Action, Call, Exchange};
use crate::device::seam::Slot;
use crate::graph::Device;
use crate::uapi::describe::Type;
use crate::uapi::{ioctl, rig};

const PRELUDE: &str = include_str!("prelude.c");
const STARTS: &str = include_str!("starts.c");

/// Constants that the headers of Linux 6.1 lack are written as numbers.
const RECENT: &[&str] = &[
    "META_",
    "Y16_1X16",
    "RGB666_2X9_BE",
    "BGR666_1X",
    "RGB101010_1X7X5",
    "RGB202020",
    "SBGGR20",
    "SGBRG20",
    "SGRBG20",
    "SRGGB20",
    "SENSOR_DATA",
    "RECT",
    "MIN_VAL",
    "MAX_VAL",
];

/// A program that makes the calls, and exits with 1 if those that show the fault answer as they did here.
/// `about` says what the fault is.
pub fn program(about: &[String], exhibit: &Exhibit, device: &Device) -> String {
    let calls = &[&exhibit.needed[..], &exhibit.undo].concat();
    let mut nodes: Vec<&Path> = Vec::new();
    let mut body = String::new();
    let mut open: Vec<String> = Vec::new();
    let premises = starts::premises(calls);
    for (index, call) in calls.iter().enumerate() {
        let fd = descriptor(calls, call);
        if index == exhibit.needed.len() {
            body +=
                "\n\tsay(\"Putting back the configuration that the device had when this was recorded:\");\n";
            open.drain(..).for_each(|fd| _ = writeln!(body, "\tclose({fd});"));
        }
        match call.action {
            Action::Open(_) => open.push(fd.clone()),
            Action::Close => open.retain(|other| *other != fd),
            _ => {}
        }
        let _ = writeln!(body, "\n\tsay({});", literal(line(call, &fd).as_bytes()));
        let result = match &call.action {
            Action::Open(path) => {
                nodes.extend((!nodes.contains(&path.as_path())).then_some(path.as_path()));
                let argument = nodes.iter().position(|node| node == path).unwrap_or_default() + 1;
                let mut nodes = device.entities.iter().filter_map(|entity| entity.node.as_ref());
                let name = nodes.find(|node| node.path == *path).map_or("", |node| &node.name);
                let place =
                    format!("{}, {}", literal(name.as_bytes()), literal(path.as_os_str().as_encoded_bytes()));
                let _ = writeln!(
                    body,
                    "\tint {fd} = open_node(argc > {argument} ? argv[{argument}] : NULL, {place});"
                );
                if call.result == Some(Ok(())) {
                    let _ = writeln!(body, "\tif ({fd} < 0)\n\t\treturn 2;");
                    continue;
                }
                format!("error_of({fd})")
            }
            Action::Close => format!("error_of(close({fd}))"),
            Action::Poll => format!("has_event({fd}) ? 0 : EAGAIN"),
            Action::Ioctl { request, head, buffers } => {
                if starts::is_start(call) && !premises[..index].ends_with(&[true]) {
                    body += "\tdoubts++; /* The log no longer had its premises. */\n";
                }
                body += &ioctl_block(call, &fd, *request, head.as_ref(), buffers, premises[index]);
                continue;
            }
        };
        let _ = writeln!(body, "\t{}", outcome(call, &result));
    }

    let mut text = String::new();
    let usage = nodes.iter().map(|node| format!(" [{}]", node.display())).collect::<String>();
    let notes = [
        String::new(),
        format!("Build and run: cc -o reproducer THIS_FILE.c && ./reproducer{usage}"),
        "It prints each call with the answer that was recorded. Calls on ACTIVE state configure the device."
            .into(),
        "Exit status: 1 if the driver still answers that way, 0 if not, 2 if a node cannot be opened.".into(),
    ];
    let streams = calls.iter().any(starts::is_start);
    let caution = "It starts no stream unless the formats and the signal are as recorded, and exits with 2 for that too.";
    about
        .iter()
        .chain(&notes)
        .chain(&streams.then(|| caution.to_owned()))
        .for_each(|note| _ = writeln!(text, "{}", format!("// {}", comment(note)).trim_end()));
    let rig_calls = if calls.iter().any(is_for_rig) { rig::HEADER } else { "" };
    text + "\n"
        + rig_calls
        + PRELUDE
        + if streams { STARTS } else { "" }
        + "\nint main(int argc, char **argv)\n{"
        + &body
        + if streams { "\n\treturn held_back ? 2 : conclude();\n}\n" } else { "\n\treturn conclude();\n}\n" }
}

fn is_for_rig(call: &Call) -> bool {
    matches!(call.action, Action::Ioctl { request, .. } if rig::serves(request))
}

fn outcome(call: &Call, result: &str) -> String {
    match call.result {
        None => format!("survived({result});"),
        Some(Ok(())) if call.shows => format!("SAME({result}, 0);"),
        Some(Err(errno)) if call.shows => format!("SAME({result}, {errno:?});"),
        Some(_) => format!("(void)({result});"),
    }
}

fn ioctl_block(
    call: &Call,
    fd: &str,
    request: u32,
    head: Option<&Exchange>,
    buffers: &[(Slot, Option<Exchange>)],
    is_premise: bool,
) -> String {
    let layout = ioctl::info(request).map(|info| info.argument).filter(|layout| layout.size() > 0);
    let mut variables: Vec<(String, &'static Type, bool, &Exchange)> = Vec::new();
    let mut pointers = Vec::new();
    variables.extend(head.map(|head| ("arg".to_owned(), layout.unwrap_or(BYTE), layout.is_none(), head)));
    for (index, (slot, memory)) in buffers.iter().enumerate() {
        let (path, element) = pointee(layout.unwrap_or(BYTE), *slot);
        let holder = slot.holder.map_or("arg".to_owned(), |holder| format!("array{holder}"));
        let address = memory.as_ref().map_or("UNMAPPED".to_owned(), |_| format!("array{index}"));
        pointers
            .push(format!("{holder}{path} = ({}){address};", if slot.wide { "uintptr_t" } else { "void *" }));
        variables.extend(memory.as_ref().map(|memory| (address, element, true, memory)));
    }

    let (mut lines, mut checks, mut premises) = (Vec::new(), Vec::new(), Vec::new());
    for (name, layout, is_array, memory) in &variables {
        let length = (memory.sent.len() / layout.size()).max(1);
        let suffix = if *is_array { format!("[{length}]") } else { String::new() };
        lines.push(format!("static {} {name}{suffix};", c_type(layout)));
    }
    for (name, layout, is_array, memory) in &variables {
        for member in members(layout, *is_array, memory, |_| false) {
            let place = format!("{name}{}", member.path);
            let is_bytes = matches!(member.layout, Type::Array { .. });
            let bytes = |bytes: &[u8]| format!("{place}, {}, {}", literal(bytes), bytes.len());
            if !is_zero(member.sent)
                || ["which", "target"].contains(&member.owner.1)
                    && member.owner.0 != "v4l2_subdev_frame_interval"
            {
                lines.push(match is_bytes {
                    true => format!("memcpy({});", bytes(trimmed(member.sent))),
                    false => format!("{place} = {};", value(&member, member.sent)),
                });
            }
            let comparison = || match is_bytes {
                true => format!("(memcmp({}), 0);", bytes(trimmed(member.returned))),
                false => format!("({place}, {});", value(&member, member.returned)),
            };
            checks.extend(is_telling(&member).then(|| format!("SAME{}", comparison())));
            if is_premise && call.result == Some(Ok(())) && starts::bears_on_frames(&member) {
                premises.push(format!("premise{}", comparison()));
            }
        }
    }
    lines.extend(pointers);
    let argument = if head.is_some() { "&arg" } else { "NULL" };
    let made = match starts::is_start(call) {
        true => format!("start({fd}, {argument}, {})", u8::from(matches!(call.result, Some(Err(_))))),
        false => format!("ioctl({fd}, {}, {argument})", ioctl::name(request)),
    };
    let error = match call.result.filter(|_| is_premise) {
        Some(Ok(())) => format!("premise(error_of({made}), 0)"),
        Some(Err(errno)) => format!("premise(error_of({made}), {errno:?})"),
        None => format!("error_of({made})"),
    };
    lines.push(match call.returned {
        value if value != 0 && call.shows => format!("SAME({made}, {value});"),
        _ => outcome(call, &error),
    });
    lines.extend(premises);
    if call.shows && call.result == Some(Ok(())) && answer_counts(request) {
        lines.extend(checks);
    }
    format!("\t{{\n{}\t}}\n", lines.iter().map(|line| format!("\t\t{line}\n")).collect::<String>())
}

const BYTE: &Type = &Type::Int { size: 1, signed: false };

/// Leaves out what merely echoes the request's address, and zeros that older headers may have no name for.
fn is_telling(member: &Member<'_>) -> bool {
    let unchanged = member.sent == member.returned;
    let is_filler =
        is_zero(member.returned) && (member.path.contains('[') || member.owner.1.starts_with("reserved"));
    let is_address = ["which", "pad", "stream", "target", "index", "flags"].contains(&member.owner.1);
    !matches!(member.layout, Type::Address { .. }) && !(unchanged && (is_filler || is_address))
}

fn trimmed(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(bytes.len().min(1), |last| last + 1)]
}

fn c_type(layout: &Type) -> String {
    match layout {
        Type::Struct { name, .. } => format!("struct {name}"),
        _ => format!("__u{}", layout.size() * 8),
    }
}

fn value(member: &Member<'_>, bytes: &[u8]) -> String {
    let value = integer(member.layout, bytes);
    let constants = member.constants();
    let name = constants.and_then(|constants| Some((constants.prefix, constants.find(value as u64)?)));
    match name.filter(|(_, name)| !RECENT.iter().any(|recent| name.starts_with(recent))) {
        Some((prefix, name)) => format!("{prefix}{name}"),
        None if value == i128::from(i64::MIN) => "INT64_MIN".to_owned(),
        None if value > 0xffff => format!("{value:#x}"),
        None => value.to_string(),
    }
}

/// A C string literal. Octal escapes end after three digits, and an escaped `?` starts no trigraph.
fn literal(bytes: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'"' | b'\\' | b'?' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", bytes.iter().map(escape).collect::<String>())
}

/// Text that cannot end a `//` comment, or carry it on to the next line.
fn comment(text: &str) -> String {
    text.chars().map(|c| if c.is_control() || c == '\\' || c == '?' { '_' } else { c }).collect()
}
