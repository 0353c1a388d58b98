//! `linux/v4l2-subdev.h` and the types that it builds on.

use super::describe::Address;

structs! {
    #[derive(serde::Serialize, serde::Deserialize)]
    Rect = "v4l2_rect" { left: i32, top: i32, width: u32, height: u32 }

    #[derive(serde::Serialize, serde::Deserialize)]
    Fraction = "v4l2_fract" { numerator: u32, denominator: u32 }

    /// A format on a media bus.
    #[derive(serde::Serialize, serde::Deserialize)]
    Format = "v4l2_mbus_framefmt" {
        width: u32,
        height: u32,
        code: u32,
        field: u32,
        colorspace: u32,
        ycbcr_enc: u16,
        quantization: u16,
        xfer_func: u16,
        flags: u16,
        #[serde(skip)]
        reserved: [u16; 10],
    }

    PadFormat = "v4l2_subdev_format" { which: u32, pad: u32, format: Format, stream: u32, reserved: [u32; 7] }

    Crop = "v4l2_subdev_crop" { which: u32, pad: u32, rect: Rect, stream: u32, reserved: [u32; 7] }

    Selection = "v4l2_subdev_selection" {
        which: u32, pad: u32, target: u32, flags: u32, rect = "r": Rect, stream: u32, reserved: [u32; 7],
    }

    CodeEnum = "v4l2_subdev_mbus_code_enum" {
        pad: u32, index: u32, code: u32, which: u32, flags: u32, stream: u32, reserved: [u32; 6],
    }

    SizeEnum = "v4l2_subdev_frame_size_enum" {
        index: u32, pad: u32, code: u32,
        min_width: u32, max_width: u32, min_height: u32, max_height: u32,
        which: u32, stream: u32, reserved: [u32; 7],
    }

    PadInterval = "v4l2_subdev_frame_interval" {
        pad: u32, interval: Fraction, stream: u32, which: u32, reserved: [u32; 7],
    }

    IntervalEnum = "v4l2_subdev_frame_interval_enum" {
        index: u32, pad: u32, code: u32, width: u32, height: u32, interval: Fraction,
        which: u32, stream: u32, reserved: [u32; 7],
    }

    Capability = "v4l2_subdev_capability" { version: u32, capabilities: u32, reserved: [u32; 14] }

    ClientCapability = "v4l2_subdev_client_capability" { capabilities: u64 }

    #[derive(serde::Serialize, serde::Deserialize)]
    Route = "v4l2_subdev_route" {
        sink_pad: u32,
        sink_stream: u32,
        source_pad: u32,
        source_stream: u32,
        flags: u32,
        #[serde(skip)]
        reserved: [u32; 5],
    }

    Routing = "v4l2_subdev_routing" {
        which: u32, len_routes: u32, routes: Address, num_routes: u32, reserved: [u32; 11],
    }
}

structs! {
    /// The routing struct before Linux 6.10, which vendor kernels still have. `num_routes` gives the room too.
    OldRouting = "v4l2_subdev_routing" { which: u32, num_routes: u32, routes: Address, reserved: [u32; 6] }
}

/// The kernel refuses routing arrays longer than this.
pub const MAX_ROUTES: usize = 256;
/// The kernel refuses stream ids above this.
pub const MAX_STREAM: u32 = 63;
/// The first `which` that is neither TRY nor ACTIVE.
pub const UNDEFINED_WHICH: u32 = 2;

constants! {
    which: u32 = "V4L2_SUBDEV_FORMAT_" { TRY = 0, ACTIVE = 1 }
    capability: u32 = "V4L2_SUBDEV_CAP_" { RO_SUBDEV = 1, STREAMS = 2 }
    client_capability: u64 = "V4L2_SUBDEV_CLIENT_CAP_" { STREAMS = 1, INTERVAL_USES_WHICH = 2 }
    route_flag: u32 = "V4L2_SUBDEV_ROUTE_FL_" { ACTIVE = 1, IMMUTABLE = 2 }
    code_flag: u32 = "V4L2_SUBDEV_MBUS_CODE_CSC_" { COLORSPACE = 1, XFER_FUNC = 2, YCBCR_ENC = 4, QUANTIZATION = 8 }
    format_flag: u16 = "V4L2_MBUS_FRAMEFMT_" { SET_CSC = 1 }
    selection_flag: u32 = "V4L2_SEL_FLAG_" { GE = 1, LE = 2, KEEP_CONFIG = 4 }
    target: u32 = "V4L2_SEL_TGT_" {
        CROP = 0, CROP_DEFAULT = 1, CROP_BOUNDS = 2, NATIVE_SIZE = 3,
        COMPOSE = 0x100, COMPOSE_DEFAULT = 0x101, COMPOSE_BOUNDS = 0x102, COMPOSE_PADDED = 0x103,
    }
    field: u32 = "V4L2_FIELD_" {
        ANY = 0, NONE = 1, TOP = 2, BOTTOM = 3, INTERLACED = 4, SEQ_TB = 5, SEQ_BT = 6, ALTERNATE = 7,
        INTERLACED_TB = 8, INTERLACED_BT = 9,
    }
    colorspace: u32 = "V4L2_COLORSPACE_" {
        DEFAULT = 0, SMPTE170M = 1, SMPTE240M = 2, REC709 = 3, BT878 = 4, JPEG = 7, SRGB = 8, OPRGB = 9,
        BT2020 = 10, RAW = 11, DCI_P3 = 12,
    }
    quantization: u16 = "V4L2_QUANTIZATION_" { DEFAULT = 0, FULL_RANGE = 1, LIM_RANGE = 2 }
    colour: u16 = "V4L2_" { YCBCR_ENC_601 = 1, YCBCR_ENC_709 = 2, XFER_FUNC_709 = 1, XFER_FUNC_SRGB = 2 }
}
