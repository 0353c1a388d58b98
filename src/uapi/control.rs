//! Controls and events, from `linux/videodev2.h` and `linux/v4l2-controls.h`.

use super::describe::{Packed64, Pointer, PointerGap};

structs! {
    Control = "v4l2_control" { id: u32, value: i32 }

    /// The last member is a union: a 32-bit value, a 64-bit value, or a pointer to `size` bytes.
    ExtControl = "v4l2_ext_control" { id: u32, size: u32, reserved2: [u32; 1], value64: Packed64 }

    ExtControls = "v4l2_ext_controls" {
        which: u32, count: u32, error_idx: u32, request_fd: i32, reserved: [u32; 1],
        _gap: PointerGap, controls: Pointer,
    }

    QueryControl = "v4l2_queryctrl" {
        id: u32, kind = "type": u32, name: [u8; 32],
        minimum: i32, maximum: i32, step: i32, default_value: i32, flags: u32, reserved: [u32; 2],
    }

    QueryExtControl = "v4l2_query_ext_ctrl" {
        id: u32, kind = "type": u32, name: [u8; 32],
        minimum: i64, maximum: i64, step: u64, default_value: i64,
        flags: u32, elem_size: u32, elems: u32, nr_of_dims: u32, dims: [u32; 4], reserved: [u32; 32],
    }

    /// In an integer menu, the first eight bytes of `name` hold the item's value.
    QueryMenu = "v4l2_querymenu" { id: u32, index: u32, name: [u8; 32], reserved: u32 }

    Subscription = "v4l2_event_subscription" { kind = "type": u32, id: u32, flags: u32, reserved: [u32; 5] }

    /// `value64` is a union, as in [`ExtControl`].
    ControlEvent = "v4l2_event_ctrl" {
        changes: u32, kind = "type": u32, value64: Packed64,
        flags: u32, minimum: i32, maximum: i32, step: i32, default_value: i32, _gap: u32,
    }

    /// The layout with 64-bit time, which 32-bit programs may use since Linux 5.6.
    Event = "v4l2_event" {
        kind = "type": u32, _gap: u32, control = "u.ctrl": ControlEvent, _rest: [u8; 24],
        pending: u32, sequence: u32, timestamp: [i64; 2], id: u32, reserved: [u32; 8], _tail: u32,
    }
}

impl Packed64 {
    /// The union holding a 32-bit value.
    pub fn narrow(value: i32) -> Self {
        Self(bytemuck::cast([value, 0]))
    }

    /// The union's 32-bit value.
    pub fn get_narrow(self) -> i32 {
        bytemuck::cast::<_, [i32; 2]>(self.0)[0]
    }
}

impl QueryExtControl {
    /// Whether it has any of `flags`.
    pub fn has(&self, flags: u32) -> bool {
        self.flags & flags != 0
    }

    /// Whether it is an array or has a compound type.
    pub fn is_compound(&self) -> bool {
        self.kind >= control_type::U8 || self.nr_of_dims > 0
    }

    /// Whether its value is one 32-bit number, which the older calls can carry.
    pub fn is_narrow(&self) -> bool {
        !self.is_compound() && !matches!(self.kind, control_type::INTEGER64 | control_type::STRING)
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.kind, control_type::INTEGER | control_type::INTEGER64) && !self.is_compound()
    }

    pub fn is_menu(&self) -> bool {
        matches!(self.kind, control_type::MENU | control_type::INTEGER_MENU)
    }

    /// Whether `value` is a whole number of steps from the minimum.
    pub fn is_on_step(&self, value: i64) -> bool {
        value.abs_diff(self.minimum).is_multiple_of(self.step.max(1))
    }
}

/// Names a control by its constant, or else by what the driver calls it.
impl std::fmt::Display for QueryExtControl {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match cid::ALL.find(self.id) {
            Some(name) => write!(out, "control {name}"),
            None => write!(out, "control {:#x} \"{}\"", self.id, super::until_nul(&self.name).escape_ascii()),
        }
    }
}

/// The bits of a control id that name its class.
pub const CLASS_MASK: u32 = 0x0fff_0000;

constants! {
    control_type: u32 = "V4L2_CTRL_TYPE_" {
        INTEGER = 1, BOOLEAN = 2, MENU = 3, BUTTON = 4, INTEGER64 = 5, CTRL_CLASS = 6, STRING = 7, BITMASK = 8,
        INTEGER_MENU = 9, U8 = 0x100, U16 = 0x101, U32 = 0x102, AREA = 0x106, RECT = 0x107,
    }
    control_flag: u32 = "V4L2_CTRL_FLAG_" {
        DISABLED = 1, GRABBED = 2, READ_ONLY = 4, UPDATE = 8, INACTIVE = 0x10, SLIDER = 0x20, WRITE_ONLY = 0x40,
        VOLATILE = 0x80, HAS_PAYLOAD = 0x100, EXECUTE_ON_WRITE = 0x200, MODIFY_LAYOUT = 0x400,
        DYNAMIC_ARRAY = 0x800, HAS_WHICH_MIN_MAX = 0x1000, NEXT_COMPOUND = 0x4000_0000, NEXT_CTRL = 0x8000_0000,
    }
    control_which: u32 = "V4L2_CTRL_WHICH_" {
        CUR_VAL = 0, DEF_VAL = 0x0f00_0000, REQUEST_VAL = 0x0f01_0000, MIN_VAL = 0x0f02_0000, MAX_VAL = 0x0f03_0000,
    }
    control_class: u32 = "V4L2_CTRL_CLASS_" {
        USER = 0x98_0000, CODEC = 0x99_0000, CAMERA = 0x9a_0000, FLASH = 0x9c_0000, JPEG = 0x9d_0000,
        IMAGE_SOURCE = 0x9e_0000, IMAGE_PROC = 0x9f_0000, DV = 0xa0_0000,
    }
    cid: u32 = "V4L2_CID_" {
        BRIGHTNESS = 0x98_0900, EXPOSURE = 0x98_0911, AUTOGAIN = 0x98_0912, GAIN = 0x98_0913,
        HFLIP = 0x98_0914, VFLIP = 0x98_0915, ROTATE = 0x98_0922,
        ILLUMINATORS_1 = 0x98_0925, ILLUMINATORS_2 = 0x98_0926,
        MIN_BUFFERS_FOR_CAPTURE = 0x98_0927, MIN_BUFFERS_FOR_OUTPUT = 0x98_0928,
        EXPOSURE_AUTO = 0x9a_0901, PAN_RELATIVE = 0x9a_0904, FOCUS_ABSOLUTE = 0x9a_090a, IRIS_RELATIVE = 0x9a_0912,
        IMAGE_STABILIZATION = 0x9a_0916, SCENE_MODE = 0x9a_091a, TILT_SPEED = 0x9a_0921,
        CAMERA_ORIENTATION = 0x9a_0922, CAMERA_SENSOR_ROTATION = 0x9a_0923,
        FLASH_LED_MODE = 0x9c_0901, FLASH_STROBE = 0x9c_0903, FLASH_STROBE_STOP = 0x9c_0904, FLASH_FAULT = 0x9c_090a,
        VBLANK = 0x9e_0901, HBLANK = 0x9e_0902, ANALOGUE_GAIN = 0x9e_0903, UNIT_CELL_SIZE = 0x9e_0908,
        LINK_FREQ = 0x9f_0901, PIXEL_RATE = 0x9f_0902, TEST_PATTERN = 0x9f_0903, DIGITAL_GAIN = 0x9f_0905,
        PRIVATE_BASE = 0x0800_0000,
    }
    event_type: u32 = "V4L2_EVENT_" { EOS = 2, CTRL = 3, FRAME_SYNC = 4, SOURCE_CHANGE = 5 }
    event_change: u32 = "V4L2_EVENT_CTRL_CH_" { VALUE = 1, FLAGS = 2, RANGE = 4, DIMENSIONS = 8 }
    subscription_flag: u32 = "V4L2_EVENT_SUB_FL_" { SEND_INITIAL = 1, ALLOW_FEEDBACK = 2 }
}

/// `V4L2_EVENT_ALL`: unsubscribes from everything.
pub const ALL_EVENTS: u32 = 0;
