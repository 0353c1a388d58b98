//! Checks every size, offset, constant and ioctl number against the kernel's headers, with C compilers.
//!
//! No struct has padding that it does not declare, or it would not be `Pod`. So the layout for another pointer
//! size follows from the descriptions, and a cross compiler can check it.

use std::fmt::Write;
use std::fs;
use std::process::{Command, Output};

use super::control::Event;
use super::describe::{Abi, Type};
use super::subdev::OldRouting;
use super::{constants, ioctl, structs};

const HEADERS: [&str; 7] = [
    "media",
    "media-bus-format",
    "v4l2-common",
    "v4l2-controls",
    "v4l2-mediabus",
    "v4l2-subdev",
    "videodev2",
];

/// Newer than Linux 6.12, from a vendor's kernel, or for the kernel's own use.
const UNDECLARED: &[&str] = &[
    "MEDIA_BUS_FMT_RGB101010_1X7X5_SPWG",
    "MEDIA_BUS_FMT_RGB101010_1X7X5_JEIDA",
    "MEDIA_BUS_FMT_RGB202020_1X60",
    "MEDIA_BUS_FMT_SBGGR20_1X20",
    "MEDIA_BUS_FMT_SGBRG20_1X20",
    "MEDIA_BUS_FMT_SGRBG20_1X20",
    "MEDIA_BUS_FMT_SRGGB20_1X20",
    "MEDIA_BUS_FMT_SENSOR_DATA",
    "V4L2_CTRL_TYPE_RECT",
    "V4L2_CTRL_FLAG_HAS_WHICH_MIN_MAX",
    "V4L2_CTRL_WHICH_MIN_VAL",
    "V4L2_CTRL_WHICH_MAX_VAL",
    "MEDIA_PAD_FL_INTERNAL",
    "V4L2_SUBDEV_ROUTE_FL_IMMUTABLE",
    "MEDIA_ENT_F_CONN_RF",
    "MEDIA_ENT_F_CONN_SVIDEO",
    "MEDIA_ENT_F_CONN_COMPOSITE",
];

const TIME_64: [&str; 2] = ["-D_TIME_BITS=64", "-D_FILE_OFFSET_BITS=64"];

fn size(layout: &Type, pointer: usize) -> usize {
    match *layout {
        Type::Address { is_pointer: true, .. } => pointer,
        Type::PointerGap => pointer - 4,
        Type::Array { element, length } => size(element, pointer) * length,
        Type::Struct { fields, .. } => fields.iter().map(|field| size(field.layout, pointer)).sum(),
        _ => layout.size(),
    }
}

/// The members of a struct with their offsets and sizes.
fn members(layout: &Type, pointer: usize) -> Vec<(&'static str, usize, usize)> {
    let Type::Struct { fields, .. } = *layout else { return Vec::new() };
    let mut offset = 0;
    let place = |field: &super::describe::Field| {
        let size = size(field.layout, pointer);
        offset += size;
        (field.name, offset - size, size)
    };
    fields.iter().map(place).filter(|member| !member.0.starts_with('_')).collect()
}

/// Pairs of a C expression and the value that it must have.
fn facts(pointer: usize) -> Vec<(String, u64)> {
    let mut facts = Vec::new();
    let is_old =
        |layout: &Type| layout.fields().map(|f| f.name).eq(OldRouting::TYPE.fields().map(|f| f.name));
    for layout in structs().filter(|layout| !is_old(layout)) {
        let Type::Struct { name, .. } = layout else { continue };
        facts.push((format!("sizeof(struct {name})"), size(layout, pointer) as u64));
        for (member, offset, size) in members(layout, pointer) {
            facts.push((format!("offsetof(struct {name}, {member})"), offset as u64));
            facts.push((format!("sizeof(((struct {name} *)0)->{member})"), size as u64));
        }
    }
    let calls = ioctl::ALL.iter().filter_map(|&number| Some((number, ioctl::info(number)?)));
    for (number, info) in calls.filter(|(_, info)| !is_old(info.argument)) {
        let number = number & !(0x3fff << 16) | (size(info.argument, pointer) as u32) << 16;
        facts.push((info.name.to_owned(), number.into()));
    }
    for group in constants() {
        let named = group.entries.iter().map(|(name, value)| (format!("{}{name}", group.prefix), *value));
        facts.extend(named.filter(|(name, _)| !UNDECLARED.contains(&name.as_str())));
    }
    facts
}

fn compile(compiler: &str, flags: &[&str], facts: &[(String, u64)]) -> Output {
    let source = crate::lab::standard_source().unwrap().join("include/uapi/linux");
    let directory = tempfile::tempdir().unwrap();
    let linux = directory.path().join("linux");
    fs::create_dir(&linux).unwrap();
    // The kernel's `make headers` would drop this include, and the annotation that it defines.
    fs::write(linux.join("compiler.h"), "").unwrap();
    let mut program = String::from("#define __user\n#include <stddef.h>\n");
    for header in HEADERS.map(|name| format!("{name}.h")) {
        fs::copy(source.join(&header), linux.join(&header)).unwrap();
        writeln!(program, "#include <linux/{header}>").unwrap();
    }
    program += super::rig::HEADER;
    for (expression, value) in facts {
        writeln!(
            program,
            "_Static_assert((__u32)({expression}) == {value}, \"{expression} is not {value}\");"
        )
        .unwrap();
    }
    let file = directory.path().join("facts.c");
    fs::write(&file, program).unwrap();
    let mut command = Command::new(compiler);
    command.args(["-fsyntax-only", "-I"]).arg(directory.path()).args(flags).arg(file);
    command.output().unwrap_or_else(|error| panic!("{compiler}: {error}; run scripts/install-deps"))
}

#[track_caller]
fn assert_hold(compiler: &str, flags: &[&str], facts: &[(String, u64)]) {
    let output = compile(compiler, flags, facts);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn the_descriptions_give_the_layout_that_rust_chose() {
    for layout in structs() {
        assert_eq!(size(layout, size_of::<usize>()), layout.size());
        let offsets = members(layout, size_of::<usize>()).into_iter().map(|member| member.1);
        assert!(offsets.eq(layout.fields().map(|field| field.offset)), "{layout:?}");
    }
}

#[test]
fn this_machine_agrees_with_the_headers() {
    assert_hold("cc", &TIME_64, &facts(size_of::<usize>()));
}

#[test]
fn aarch64_agrees_with_the_headers() {
    assert_hold("aarch64-linux-gnu-gcc", &[], &facts(8));
}

#[test]
fn arm_agrees_with_the_headers_for_64_bit_time() {
    assert_hold("arm-linux-gnueabihf-gcc", &TIME_64, &facts(4));
}

/// With 32-bit time, only the structs with a timestamp change. Their calls then have other numbers, so a kernel
/// serves both sizes and cannot take ours for the short one.
#[test]
fn arm_with_32_bit_time_differs_in_timestamps_only() {
    let has_time = |name: &str| {
        ["v4l2_event)", "v4l2_event,", "v4l2_event *", "v4l2_buffer", "DQEVENT", "QBUF", "QUERYBUF"]
            .iter()
            .any(|part| name.contains(part))
    };
    let mut facts = facts(4);
    facts.retain(|(name, _)| !has_time(name));
    let short = size_of::<Event>() as u64 - 8;
    facts.extend([
        ("sizeof(struct v4l2_event)".to_owned(), short),
        ("VIDIOC_DQEVENT".to_owned(), u64::from(ioctl::DQEVENT.number) - (8 << 16)),
        ("offsetof(struct v4l2_event, timestamp)".to_owned(), std::mem::offset_of!(Event, timestamp) as u64),
    ]);
    assert_hold("arm-linux-gnueabihf-gcc", &["-U_TIME_BITS"], &facts);
}

#[test]
fn a_wrong_layout_is_noticed() {
    assert!(!compile("aarch64-linux-gnu-gcc", &[], &facts(4)).status.success());
}

/// No Debian source has this struct any more. These are the numbers of Linux 6.3 to 6.9.
#[test]
fn the_old_routing_calls_have_their_numbers() {
    assert_eq!(
        members(OldRouting::TYPE, 4),
        [("which", 0, 4), ("num_routes", 4, 4), ("routes", 8, 8), ("reserved", 16, 24)]
    );
    assert_eq!(
        [ioctl::SUBDEV_G_ROUTING_OLD.number, ioctl::SUBDEV_S_ROUTING_OLD.number],
        [0xc028_5626, 0xc028_5627]
    );
}
