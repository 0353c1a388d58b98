//! Digital video timings, EDID and analogue standards, from `linux/videodev2.h`.

use super::describe::{Packed64, Pointer};
use super::subdev::Fraction;

structs! {
    BtTimings = "v4l2_bt_timings" {
        width: u32, height: u32, interlaced: u32, polarities: u32, pixelclock: Packed64,
        hfrontporch: u32, hsync: u32, hbackporch: u32, vfrontporch: u32, vsync: u32, vbackporch: u32,
        il_vfrontporch: u32, il_vsync: u32, il_vbackporch: u32, standards: u32, flags: u32,
        picture_aspect: Fraction, cea861_vic: u8, hdmi_vic: u8, reserved: [u8; 46],
    }

    Timings = "v4l2_dv_timings" { kind = "type": u32, bt: BtTimings, _rest: u32 }

    TimingsEnum = "v4l2_enum_dv_timings" { index: u32, pad: u32, reserved: [u32; 2], timings: Timings }

    BtTimingsCap = "v4l2_bt_timings_cap" {
        min_width: u32, max_width: u32, min_height: u32, max_height: u32,
        min_pixelclock: Packed64, max_pixelclock: Packed64,
        standards: u32, capabilities: u32, reserved: [u32; 16],
    }

    TimingsCap = "v4l2_dv_timings_cap" {
        kind = "type": u32, pad: u32, reserved: [u32; 2], bt: BtTimingsCap, _rest: [u32; 6],
    }

    Edid = "v4l2_edid" { pad: u32, start_block: u32, blocks: u32, reserved: [u32; 5], edid: Pointer }

    Standard = "v4l2_standard" {
        index: u32, _gap: u32, id: u64, name: [u8; 24], frameperiod: Fraction, framelines: u32,
        reserved: [u32; 4], _tail: u32,
    }
}

constants! {
    timings_type: u32 = "V4L2_DV_" { BT_656_1120 = 0 }
    bt_capability: u32 = "V4L2_DV_BT_CAP_" { INTERLACED = 1, PROGRESSIVE = 2 }
}

/// The bytes in one block of an EDID.
pub const EDID_BLOCK: usize = 128;
/// The kernel refuses EDIDs with more blocks than this.
pub const MAX_EDID_BLOCKS: usize = 256;
