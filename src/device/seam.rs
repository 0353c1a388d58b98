//! The seam between the harness and a kernel, real or simulated: list nodes, open, ioctl.
//!
//! It is low enough to send invalid values and to read reserved fields.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytemuck::Pod;
use nix::errno::Errno;
use serde::{Deserialize, Serialize};

/// A kernel with device nodes.
pub trait System: Send + Sync {
    /// The media, sub-device and video nodes that exist now, in a fixed order.
    fn nodes(&self) -> io::Result<Vec<Node>>;

    /// Opens a node for reading and writing, without blocking. Dropping the file closes it.
    fn open(&self, path: &Path) -> Result<Box<dyn File>, Errno>;

    /// Starts to follow the kernel's log, from its end.
    fn log(&self) -> Result<Box<dyn KernelLog>, Errno>;

    /// The kernel's taint bits.
    fn taint(&self) -> Option<u64>;

    /// Starts to watch this process's writes to the hardware behind `node`, or says why that cannot be done.
    fn watch_bus(&self, node: &Node) -> Result<Box<dyn BusWatch>, String>;

    /// The runtime PM state of the device behind `node`, where the kernel shows one.
    fn runtime_pm(&self, _node: &Node) -> Option<RuntimePm> {
        None
    }

    /// What the firmware says of the device behind `node`, where the kernel shows that.
    fn firmware(&self, _node: &Node) -> Option<Firmware> {
        None
    }

    /// The driver's functions behind `node`, where the kernel shows them.
    fn operations(&self, _node: &Node) -> super::Operations {
        super::Operations::default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PowerState {
    /// The driver has not enabled runtime PM.
    Unmanaged,
    Suspended,
    /// On its way up or down too.
    Active,
}

#[derive(Clone, Copy, Debug)]
pub struct RuntimePm {
    pub state: PowerState,
    /// The autosuspend delay.
    pub delay: Duration,
    /// Whether the user, or a device that depends on this one, keeps it active.
    pub is_held: bool,
}

/// A sensor's device tree node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Firmware {
    pub rotation: Option<u32>,
    pub orientation: Option<u32>,
    /// 0 unless the bus is CSI-2.
    pub lanes: u32,
    pub has_clock: bool,
    /// In Hz.
    pub link_frequencies: Vec<u64>,
}

/// Some of the bits of [`System::taint`].
pub mod taint {
    pub const BAD_PAGE: u64 = 1 << 5;
    pub const DIED: u64 = 1 << 7;
    pub const WARNED: u64 = 1 << 9;
}

pub trait KernelLog {
    /// Adds the lines that the kernel has logged since the last call. False if some were overwritten unread.
    fn read(&mut self, lines: &mut Vec<String>) -> bool;
}

pub trait BusWatch {
    /// The writes since the last call, one line each.
    fn writes(&mut self) -> Result<Vec<String>, String>;
}

/// The name that a worker goes by in the kernel's reports. Unlike its id, it is the same outside a container.
pub fn task_name(pid: u32) -> String {
    format!("conform-{pid}")
}

/// An open device node.
pub trait File {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<(), Errno>;

    /// What the latest ioctl returned if it succeeded. Only a faulty driver makes that more than 0.
    fn returned(&self) -> u32 {
        0
    }

    /// Whether `poll` reports a pending event.
    fn has_event(&self) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NodeKind {
    Media,
    Subdev,
    /// Video, metadata, VBI, radio and the like.
    Video,
}

/// A device node, and what sysfs says about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    pub path: PathBuf,
    pub kind: NodeKind,
    /// Major and minor.
    pub number: (u32, u32),
    /// The name that the driver gave it. Empty for a media device.
    pub name: String,
    /// The device that it belongs to, as a path below `/sys/devices`.
    pub parent: Option<String>,
    /// The driver bound to that device.
    pub driver: Option<String>,
}

/// The argument of an ioctl: a struct, and the memory that its pointers point to.
#[derive(Debug, Default)]
pub struct Argument<'a, 'b> {
    /// `None` passes a null pointer.
    pub head: Option<&'a mut [u8]>,
    pub buffers: &'a mut [Buffer<'b>],
}

/// Where a pointer is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    /// The index of the buffer that holds the pointer, or `None` for the head.
    pub holder: Option<usize>,
    pub offset: usize,
    /// Whether the address is kept in a `__u64` rather than in a C pointer.
    pub wide: bool,
}

impl Slot {
    /// A C pointer in the head.
    pub const fn pointer(offset: usize) -> Self {
        Self { holder: None, offset, wide: false }
    }

    /// A `__u64` address in the head.
    pub const fn address(offset: usize) -> Self {
        Self { holder: None, offset, wide: true }
    }
}

/// Memory that a pointer in the argument points to.
///
/// Callers leave the pointer itself zero. After the call it is zero again unless the kernel changed it.
/// A pointer without a buffer is null.
#[derive(Debug)]
pub struct Buffer<'a> {
    pub slot: Slot,
    /// `None` points at an address that is not mapped.
    pub memory: Option<&'a mut [u8]>,
}

impl<'a> Buffer<'a> {
    pub fn new<T: Pod>(slot: Slot, items: &'a mut [T]) -> Self {
        Self { slot, memory: Some(bytemuck::cast_slice_mut(items)) }
    }
}
