//! What the simulated drivers know about bus codes: Bayer orders and depths.

use crate::uapi::bus_code::code::*;

/// For each depth: as is, mirrored, upside down, and both.
const BAYER_ORDERS: [[u32; 4]; 3] = [
    [SRGGB8_1X8, SGRBG8_1X8, SGBRG8_1X8, SBGGR8_1X8],
    [SRGGB10_1X10, SGRBG10_1X10, SGBRG10_1X10, SBGGR10_1X10],
    [SRGGB12_1X12, SGRBG12_1X12, SGBRG12_1X12, SBGGR12_1X12],
];

/// The row and the column of a code in [`BAYER_ORDERS`].
fn bayer_place(code: u32) -> Option<(usize, usize)> {
    (0..)
        .zip(BAYER_ORDERS)
        .find_map(|(depth, orders)| Some((depth, orders.iter().position(|&each| each == code)?)))
}

pub fn flipped(code: u32, horizontally: bool, vertically: bool) -> u32 {
    let flips = usize::from(horizontally) | usize::from(vertically) << 1;
    bayer_place(code).map_or(code, |(depth, order)| BAYER_ORDERS[depth][order ^ flips])
}

pub fn differ_by_flips(a: u32, b: u32) -> bool {
    bayer_place(a).zip(bayer_place(b)).is_some_and(|(a, b)| a.0 == b.0)
}

/// The generic metadata code that is as deep as an image's.
pub fn metadata_code(image: u32) -> u32 {
    [META_8, META_10, META_12][bayer_place(image).map_or(0, |place| place.0)]
}
