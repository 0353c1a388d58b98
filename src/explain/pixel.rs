//! Which pixel formats go with a bus code, for a video node that cannot be asked.

use super::topology::Format;
use crate::uapi::bus_code::{Family, code, family};

const ORDERS: [&str; 4] = ["SBGGR", "SGBRG", "SGRBG", "SRGGB"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Packing {
    Plain,
    Csi2,
    /// 25 pixels in 32 bytes.
    Blocks,
}

/// The bits of a sample, their packing, and the pixel format for each of `ORDERS`.
const RAW: [(u32, Packing, [&str; 4]); 9] = [
    (8, Packing::Plain, ["BA81", "GBRG", "GRBG", "RGGB"]),
    (10, Packing::Plain, ["BG10", "GB10", "BA10", "RG10"]),
    (10, Packing::Csi2, ["pBAA", "pGAA", "pgAA", "pRAA"]),
    (10, Packing::Blocks, ["ip3b", "ip3g", "ip3G", "ip3r"]),
    (12, Packing::Plain, ["BG12", "GB12", "BA12", "RG12"]),
    (12, Packing::Csi2, ["pBCC", "pGCC", "pgCC", "pRCC"]),
    (14, Packing::Plain, ["BG14", "GB14", "GR14", "RG14"]),
    (14, Packing::Csi2, ["pBEE", "pGEE", "pgEE", "pREE"]),
    (16, Packing::Plain, ["BYR2", "GB16", "GR16", "RG16"]),
];

/// Common pixel formats that hold a finished picture.
const FINISHED: [&str; 14] = [
    "YUYV", "YVYU", "UYVY", "VYUY", "NV12", "NV21", "NV16", "YU12", "YV12", "RGB3", "BGR3", "RGBP", "MJPG",
    "JPEG",
];

pub fn is_raw(pixel_format: &str) -> bool {
    packing(pixel_format).is_some()
}

fn packing(pixel_format: &str) -> Option<Packing> {
    RAW.iter().find(|row| row.2.contains(&pixel_format)).map(|row| row.1)
}

/// The place in `ORDERS` and the bits of a plain Bayer code.
fn bayer(format: &Format) -> Option<(usize, u32)> {
    let name = code::ALL.name(format.code_number()?);
    let order = ORDERS.iter().position(|order| name.starts_with(order))?;
    let (bits, bus) = name[ORDERS[order].len()..].split_once("_1X")?;
    (bits == bus).then_some((order, bits.parse().ok()?))
}

/// The pixel formats that nodes commonly store this format as.
pub fn usual(format: &Format) -> Vec<&'static str> {
    match bayer(format) {
        Some((order, bits)) => RAW
            .iter()
            .filter(|row| row.0 == bits && row.1 != Packing::Blocks)
            .map(|row| row.2[order])
            .collect(),
        None => FINISHED[..4]
            .iter()
            .copied()
            .filter(|name| format.code_name().starts_with(&format!("{name}8_")))
            .collect(),
    }
}

/// The pixel formats that go with `format`, the likest to `own` first. `None` unless that settles whether `own` does.
pub fn carriers(format: &Format, own: &str) -> Option<Vec<String>> {
    let names = match bayer(format) {
        Some((order, bits)) if is_raw(own) || FINISHED.contains(&own) => {
            // Some nodes widen every sample to 16 bits.
            let mut rows = Vec::from_iter(RAW.iter().filter(|row| row.0 == bits || row.0 == 16));
            rows.sort_by_key(|row| (row.0 != bits, Some(row.1) != packing(own)));
            Vec::from_iter(rows.iter().map(|row| row.2[order]))
        }
        Some(_) => return None,
        // A node may reorder or convert finished pictures, but it makes no raw ones of them.
        None => {
            let usual = usual(format);
            let is_yuv = family(format.code_number()?) == Some(Family::Yuv) && !usual.is_empty();
            (is_yuv && (is_raw(own) || usual.contains(&own))).then_some(usual)?
        }
    };
    Some(names.into_iter().map(str::to_owned).collect())
}
