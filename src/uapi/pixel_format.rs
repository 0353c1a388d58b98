//! The usual layouts in memory of common bus codes.

use super::bus_code::code::*;

/// How a video node stores a bus code.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub code: u32,
    pub fourcc: u32,
    pub bits_per_pixel: u32,
}

pub fn for_code(code: u32) -> Option<Layout> {
    let (fourcc, bits_per_pixel) = match code {
        SRGGB8_1X8 => (b"RGGB", 8),
        SGRBG8_1X8 => (b"GRBG", 8),
        SGBRG8_1X8 => (b"GBRG", 8),
        SBGGR8_1X8 => (b"BA81", 8),
        SRGGB10_1X10 => (b"RG10", 16),
        SGRBG10_1X10 => (b"BA10", 16),
        SGBRG10_1X10 => (b"GB10", 16),
        SBGGR10_1X10 => (b"BG10", 16),
        SRGGB12_1X12 => (b"RG12", 16),
        SGRBG12_1X12 => (b"BA12", 16),
        SGBRG12_1X12 => (b"GB12", 16),
        SBGGR12_1X12 => (b"BG12", 16),
        Y8_1X8 => (b"GREY", 8),
        UYVY8_1X16 | UYVY8_2X8 => (b"UYVY", 16),
        YUYV8_1X16 | YUYV8_2X8 => (b"YUYV", 16),
        RGB565_1X16 => (b"RGBP", 16),
        RGB888_1X24 => (b"RGB3", 24),
        BGR888_1X24 => (b"BGR3", 24),
        META_8 => (b"MET8", 8),
        META_10 => (b"MC1A", 10),
        META_12 => (b"MC1C", 12),
        _ => return None,
    };
    Some(Layout { code, fourcc: u32::from_le_bytes(*fourcc), bits_per_pixel })
}
