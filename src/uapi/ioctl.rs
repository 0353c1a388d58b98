//! The ioctls: their numbers, their arguments, and what they can change.

use std::marker::PhantomData;

use super::control::{Control, Event, ExtControls, QueryControl, QueryExtControl, QueryMenu, Subscription};
use super::describe::{Abi, Type};
use super::media::{DeviceInfo, EntityDesc, LinkDesc, LinksEnum, V2Topology};
use super::rig::{ChipEvents, ChipFacts, Power, Traffic};
use super::subdev::{
    Capability, ClientCapability, CodeEnum, Crop, IntervalEnum, OldRouting, PadFormat, PadInterval, Routing,
    Selection, SizeEnum,
};
use super::timings::{Edid, Standard, Timings, TimingsCap, TimingsEnum};
use super::video::{CreateBuffers, FormatDesc, RequestBuffers, VideoBuffer, VideoCapability, VideoFormat};

/// What an ioctl can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Nothing.
    Reads,
    /// State that belongs to the file handle, or to the lab's rig.
    Handle,
    /// The handle's TRY state if `which` is TRY, or else the device.
    ByWhich,
    /// The device.
    Device,
}

/// The description of an ioctl.
#[derive(Debug)]
pub struct Info {
    pub name: &'static str,
    pub effect: Effect,
    pub argument: &'static Type,
}

/// An ioctl that takes a `T`.
#[derive(Clone, Copy, Debug)]
pub struct Ioctl<T> {
    pub number: u32,
    argument: PhantomData<T>,
}

macro_rules! ioctls {
    (@number none $group:literal $index:literal $argument:ty) => { nix::request_code_none!($group, $index) };
    (@number read $group:literal $index:literal $argument:ty) => {
        nix::request_code_read!($group, $index, size_of::<$argument>())
    };
    (@number write $group:literal $index:literal $argument:ty) => {
        nix::request_code_write!($group, $index, size_of::<$argument>())
    };
    (@number both $group:literal $index:literal $argument:ty) => {
        nix::request_code_readwrite!($group, $index, size_of::<$argument>())
    };
    ($($prefix:literal $name:ident = $direction:ident($group:literal, $index:literal, $argument:ty) $effect:ident;)*) => {
        /// The bare numbers, for use in patterns.
        pub mod number {
            use super::*;
            $(pub const $name: u32 = ioctls!(@number $direction $group $index $argument) as u32;)*
        }

        $(#[allow(dead_code, reason = "the simulator serves some calls that no rule makes")]
        pub const $name: Ioctl<$argument> = Ioctl { number: number::$name, argument: PhantomData };)*

        /// The description of ioctl `number`, if it is one of ours.
        pub fn info(number: u32) -> Option<&'static Info> {
            match number {
                $(number::$name => Some(&Info {
                    name: concat!($prefix, stringify!($name)),
                    effect: Effect::$effect,
                    argument: <$argument>::TYPE,
                }),)*
                _ => None,
            }
        }

        /// The number of every ioctl.
        #[cfg(test)]
        pub const ALL: &[u32] = &[$($name.number),*];
    };
}

ioctls! {
    "VIDIOC_" SUBDEV_QUERYCAP = read(b'V', 0, Capability) Reads;
    "VIDIOC_" SUBDEV_ENUM_MBUS_CODE = both(b'V', 2, CodeEnum) Reads;
    "VIDIOC_" SUBDEV_G_FMT = both(b'V', 4, PadFormat) Reads;
    "VIDIOC_" SUBDEV_S_FMT = both(b'V', 5, PadFormat) ByWhich;
    "VIDIOC_" SUBDEV_G_FRAME_INTERVAL = both(b'V', 21, PadInterval) Reads;
    "VIDIOC_" SUBDEV_S_FRAME_INTERVAL = both(b'V', 22, PadInterval) ByWhich;
    "VIDIOC_" SUBDEV_G_STD = read(b'V', 23, u64) Reads;
    "VIDIOC_" SUBDEV_S_STD = write(b'V', 24, u64) Device;
    "VIDIOC_" SUBDEV_ENUMSTD = both(b'V', 25, Standard) Reads;
    "VIDIOC_" SUBDEV_G_ROUTING = both(b'V', 38, Routing) Reads;
    "VIDIOC_" SUBDEV_S_ROUTING = both(b'V', 39, Routing) ByWhich;
    "VIDIOC_" SUBDEV_G_ROUTING_OLD = both(b'V', 38, OldRouting) Reads;
    "VIDIOC_" SUBDEV_S_ROUTING_OLD = both(b'V', 39, OldRouting) ByWhich;
    "VIDIOC_" SUBDEV_G_EDID = both(b'V', 40, Edid) Reads;
    "VIDIOC_" SUBDEV_S_EDID = both(b'V', 41, Edid) Device;
    "VIDIOC_" SUBDEV_G_CROP = both(b'V', 59, Crop) Reads;
    "VIDIOC_" SUBDEV_S_CROP = both(b'V', 60, Crop) ByWhich;
    "VIDIOC_" SUBDEV_G_SELECTION = both(b'V', 61, Selection) Reads;
    "VIDIOC_" SUBDEV_S_SELECTION = both(b'V', 62, Selection) ByWhich;
    "VIDIOC_" SUBDEV_QUERYSTD = read(b'V', 63, u64) Reads;
    "VIDIOC_" SUBDEV_ENUM_FRAME_SIZE = both(b'V', 74, SizeEnum) Reads;
    "VIDIOC_" SUBDEV_ENUM_FRAME_INTERVAL = both(b'V', 75, IntervalEnum) Reads;
    "VIDIOC_" SUBDEV_S_DV_TIMINGS = both(b'V', 87, Timings) Device;
    "VIDIOC_" SUBDEV_G_DV_TIMINGS = both(b'V', 88, Timings) Reads;
    "VIDIOC_" SUBDEV_ENUM_DV_TIMINGS = both(b'V', 98, TimingsEnum) Reads;
    "VIDIOC_" SUBDEV_QUERY_DV_TIMINGS = read(b'V', 99, Timings) Reads;
    "VIDIOC_" SUBDEV_DV_TIMINGS_CAP = both(b'V', 100, TimingsCap) Reads;
    "VIDIOC_" SUBDEV_G_CLIENT_CAP = read(b'V', 101, ClientCapability) Reads;
    "VIDIOC_" SUBDEV_S_CLIENT_CAP = both(b'V', 102, ClientCapability) Handle;

    "VIDIOC_" G_CTRL = both(b'V', 27, Control) Reads;
    "VIDIOC_" S_CTRL = both(b'V', 28, Control) Device;
    "VIDIOC_" QUERYCTRL = both(b'V', 36, QueryControl) Reads;
    "VIDIOC_" QUERYMENU = both(b'V', 37, QueryMenu) Reads;
    "VIDIOC_" LOG_STATUS = none(b'V', 70, [u8; 0]) Reads;
    "VIDIOC_" G_EXT_CTRLS = both(b'V', 71, ExtControls) Reads;
    "VIDIOC_" S_EXT_CTRLS = both(b'V', 72, ExtControls) Device;
    "VIDIOC_" TRY_EXT_CTRLS = both(b'V', 73, ExtControls) Reads;
    "VIDIOC_" DQEVENT = read(b'V', 89, Event) Handle;
    "VIDIOC_" SUBSCRIBE_EVENT = write(b'V', 90, Subscription) Handle;
    "VIDIOC_" UNSUBSCRIBE_EVENT = write(b'V', 91, Subscription) Handle;
    "VIDIOC_" QUERY_EXT_CTRL = both(b'V', 103, QueryExtControl) Reads;

    "VIDIOC_" QUERYCAP = read(b'V', 0, VideoCapability) Reads;
    "VIDIOC_" ENUM_FMT = both(b'V', 2, FormatDesc) Reads;
    "VIDIOC_" G_FMT = both(b'V', 4, VideoFormat) Reads;
    "VIDIOC_" S_FMT = both(b'V', 5, VideoFormat) Device;
    "VIDIOC_" REQBUFS = both(b'V', 8, RequestBuffers) Device;
    "VIDIOC_" QUERYBUF = both(b'V', 9, VideoBuffer) Reads;
    "VIDIOC_" QBUF = both(b'V', 15, VideoBuffer) Device;
    "VIDIOC_" STREAMON = write(b'V', 18, u32) Device;
    "VIDIOC_" STREAMOFF = write(b'V', 19, u32) Device;
    "VIDIOC_" TRY_FMT = both(b'V', 64, VideoFormat) Reads;
    "VIDIOC_" CREATE_BUFS = both(b'V', 92, CreateBuffers) Device;

    "MEDIA_IOC_" DEVICE_INFO = both(b'|', 0, DeviceInfo) Reads;
    "MEDIA_IOC_" ENUM_ENTITIES = both(b'|', 1, EntityDesc) Reads;
    "MEDIA_IOC_" ENUM_LINKS = both(b'|', 2, LinksEnum) Reads;
    "MEDIA_IOC_" SETUP_LINK = both(b'|', 3, LinkDesc) Device;
    "MEDIA_IOC_" G_TOPOLOGY = both(b'|', 4, V2Topology) Reads;

    "" RIG_G_CHIP = read(b'r', 0xe0, ChipFacts) Reads;
    "" RIG_G_POWER = read(b'r', 0xe1, Power) Handle;
    "" RIG_G_TRAFFIC = read(b'r', 0xe2, Traffic) Reads;
    "" RIG_G_EVENTS = both(b'r', 0xe3, ChipEvents) Reads;
    "" RIG_START = none(b'r', 0xe4, [u8; 0]) Device;
    "" RIG_STOP = none(b'r', 0xe5, [u8; 0]) Device;
    "" RIG_SUSPEND = none(b'r', 0xe6, [u8; 0]) Device;
    "" RIG_RESUME = none(b'r', 0xe7, [u8; 0]) Device;
    "" RIG_FAIL_TRANSFER = write(b'r', 0xe8, u32) Device;
    "" RIG_RECORD = none(b'r', 0xe9, [u8; 0]) Handle;
    "" RIG_HOLD = none(b'r', 0xea, [u8; 0]) Device;
}

/// The name of ioctl `number` in the headers of a kernel that has it, or the number itself.
pub fn name(number: u32) -> String {
    info(number)
        .map_or_else(|| format!("{number:#010x}"), |info| info.name.trim_end_matches("_OLD").to_owned())
}
