//! The words that `media-ctl` has for the kernel's constants. They are read in any case.

use crate::uapi::bus_code::code;

// Each list is in the order of the numbers in the kernel. A bar stands between two names for one number.
pub const FIELDS: [&str; 10] = [
    "any",
    "none",
    "top",
    "bottom",
    "interlaced",
    "seq-tb",
    "seq-bt",
    "alternate",
    "interlaced-tb",
    "interlaced-bt",
];
pub const COLORSPACES: &str =
    "default smpte170m smpte240m rec709 bt878 470m 470bg jpeg srgb oprgb bt2020 raw dcip3";
pub const TRANSFER_FUNCTIONS: &str = "default 709 srgb oprgb smpte240m none dcip3 smpte2084";
pub const ENCODINGS: &str = "default 601 709 xv601 xv709 sycc bt2020 bt2020c|bt2020-const-lum smpte240m";
pub const QUANTIZATIONS: &str = "default full-range lim-range";

/// What completes most short names of bus codes, such as `SGRBG10` and `UYVY`.
const CODE_ENDINGS: [&str; 5] = ["", "_1X8", "_1X10", "_1X12", "8_1X16"];

/// The short names that no ending completes.
const SHORT_CODES: [(&str, u32); 9] = [
    ("YUYV1_5X8", code::YUYV8_1_5X8),
    ("YUYV2X8", code::YUYV8_2X8),
    ("UYVY1_5X8", code::UYVY8_1_5X8),
    ("UYVY2X8", code::UYVY8_2X8),
    ("VUY24", code::VUY8_1X24),
    ("AYUV32", code::AYUV8_1X32),
    ("RBG24", code::RBG888_1X24),
    ("RGB32", code::RGB888_1X32_PADHI),
    ("ARGB32", code::ARGB8888_1X32),
];

pub fn bus_code(name: &str) -> Option<u32> {
    let name = name.to_ascii_uppercase();
    let completed = CODE_ENDINGS.iter().find_map(|ending| code::ALL.value(&format!("{name}{ending}")));
    completed.or_else(|| SHORT_CODES.iter().find(|short| short.0 == name).map(|short| short.1))
}

/// Also takes the kernel's spelling, `SEQ_TB`.
pub fn field(name: &str) -> Option<u32> {
    FIELDS
        .iter()
        .zip(0..)
        .find(|(field, _)| field.eq_ignore_ascii_case(&name.replace('_', "-")))
        .map(|found| found.1)
}

/// The number of a name in one of the lists.
pub fn number_in(list: &str, name: &str) -> Option<u16> {
    let has_name = |names: &str| names.split('|').any(|each| each.eq_ignore_ascii_case(name));
    list.split(' ').zip(0..).find(|(names, _)| has_name(names)).map(|found| found.1)
}
