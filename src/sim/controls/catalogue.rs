//! The controls that an entity has, which its function decides.

use super::{Controls, Entry};
use crate::device::ControlValue;
use crate::sim::board::Entity;
use crate::uapi::control::control_flag::*;
use crate::uapi::control::control_type::*;
use crate::uapi::control::{CLASS_MASK, QueryExtControl, cid, control_class};
use crate::uapi::field;
use crate::uapi::media::function;

const PIXEL_RATE: i64 = 182_400_000;

/// The first id that a driver may use for a user control of its own.
pub const PRIVATE: u32 = control_class::USER | 0x1900;

pub fn number(
    id: u32,
    name: &str,
    kind: u32,
    flags: u32,
    [minimum, maximum, default_value]: [i64; 3],
) -> Entry {
    let about = QueryExtControl {
        id,
        kind,
        name: field(name),
        minimum,
        maximum,
        step: (!matches!(kind, BUTTON | BITMASK | CTRL_CLASS)).into(),
        default_value,
        flags,
        elem_size: if kind == INTEGER64 { 8 } else { 4 },
        elems: 1,
        ..QueryExtControl::default()
    };
    Entry { about, items: &[], value: ControlValue::Number(default_value) }
}

fn menu(id: u32, name: &str, kind: u32, flags: u32, items: &'static [&'static str]) -> Entry {
    Entry { items, ..number(id, name, kind, flags, [0, items.len() as i64 - 1, 0]) }
}

fn button(id: u32, name: &str) -> Entry {
    number(id, name, BUTTON, WRITE_ONLY | EXECUTE_ON_WRITE, [0; 3])
}

/// Turns a number into `elems` elements that together hold `bytes`.
fn payload(entry: Entry, elems: u32, bytes: &[u8]) -> Entry {
    let about = QueryExtControl {
        flags: entry.about.flags | HAS_PAYLOAD,
        elem_size: bytes.len() as u32 / elems,
        elems,
        nr_of_dims: (elems > 1).into(),
        dims: [if elems > 1 { elems } else { 0 }, 0, 0, 0],
        ..entry.about
    };
    Entry { about, items: &[], value: ControlValue::Payload(bytes.to_vec()) }
}

fn of_sensor(has_flips: bool) -> Vec<Entry> {
    let cell = number(cid::UNIT_CELL_SIZE, "Unit Cell Size", AREA, READ_ONLY, [0; 3]);
    let mut entries = vec![
        number(cid::EXPOSURE, "Exposure", INTEGER, 0, [1, 16, 16]),
        menu(cid::CAMERA_ORIENTATION, "Camera Orientation", MENU, READ_ONLY, &["Front", "Back", "External"]),
        number(cid::CAMERA_SENSOR_ROTATION, "Camera Sensor Rotation", INTEGER, READ_ONLY, [0; 3]),
        number(cid::VBLANK, "Vertical Blanking", INTEGER, 0, [0; 3]),
        number(cid::HBLANK, "Horizontal Blanking", INTEGER, READ_ONLY, [0; 3]),
        number(cid::ANALOGUE_GAIN, "Analogue Gain", INTEGER, 0, [0, 232, 0]),
        payload(cell, 1, bytemuck::bytes_of(&[1120u32; 2])),
        menu(cid::LINK_FREQ, "Link Frequency", INTEGER_MENU, READ_ONLY, &["456000000"]),
        number(cid::PIXEL_RATE, "Pixel Rate", INTEGER64, READ_ONLY, [PIXEL_RATE; 3]),
        menu(cid::TEST_PATTERN, "Test Pattern", MENU, 0, &["Disabled", "Colour Bars", "", "Solid Colour"]),
    ];
    if has_flips {
        entries.push(number(cid::HFLIP, "Horizontal Flip", BOOLEAN, MODIFY_LAYOUT, [0, 1, 0]));
        entries.push(number(cid::VFLIP, "Vertical Flip", BOOLEAN, MODIFY_LAYOUT, [0, 1, 0]));
    }
    entries
}

pub fn of_entity(entity: &Entity) -> Vec<Entry> {
    match (&entity.sensor, entity.function.0) {
        (Some(sensor), _) => of_sensor(sensor.flips),
        (None, function::LENS) => {
            vec![number(cid::FOCUS_ABSOLUTE, "Focus, Absolute", INTEGER, 0, [0, 1023, 0])]
        }
        (None, function::FLASH) => vec![
            menu(cid::FLASH_LED_MODE, "LED Mode", MENU, 0, &["Off", "Flash", "Torch"]),
            button(cid::FLASH_STROBE, "Strobe"),
            number(cid::FLASH_FAULT, "Faults", BITMASK, READ_ONLY | VOLATILE, [0, 0x0f, 0]),
        ],
        (None, function::PROC_VIDEO_LUT) => vec![
            payload(number(PRIVATE, "Table", U16, 0, [0, 1023, 0]), 8, &[0; 16]),
            number(PRIVATE + 1, "Dither Seed", INTEGER64, 0, [-(1 << 40), 1 << 40, 0]),
            number(PRIVATE + 2, "Channels", BITMASK, 0, [0, 0b111, 0b111]),
            payload(number(PRIVATE + 3, "Table Name", STRING, 0, [0, 7, 0]), 1, b"linear\0\0"),
            button(PRIVATE + 4, "Reload Table"),
        ],
        _ => Vec::new(),
    }
}

hookable!(
    /// Probing.
    impl Controls {
        /// Registers a control, and the entry of its class if it is the first there.
        pub fn add(&mut self, entry: Entry) {
            let class = entry.about.id & CLASS_MASK;
            self.entries.insert(entry.about.id, entry);
            if !self.entries.contains_key(&(class | 1)) {
                let name = control_class::ALL.name(class);
                self.add(number(class | 1, &name, CTRL_CLASS, READ_ONLY | WRITE_ONLY, [0; 3]));
            }
        }
    }
);
