//! The running kernel behind the seam. This file holds all of the crate's unsafe code.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use memmap2::MmapMut;
use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::{major, minor};

use super::kmsg::Kmsg;
use super::seam::{Argument, BusWatch, File, Firmware, KernelLog, Node, NodeKind, RuntimePm, Slot, System};
use super::sysfs;
use super::tracing::Tracer;

/// An address in the first page, which Linux never maps.
const UNMAPPED: usize = 16;

pub(super) const DEVICES: &str = "/sys/devices";

const NODE_NAMES: [(&str, NodeKind); 7] = [
    ("media", NodeKind::Media),
    ("v4l-subdev", NodeKind::Subdev),
    ("video", NodeKind::Video),
    ("vbi", NodeKind::Video),
    ("radio", NodeKind::Video),
    ("swradio", NodeKind::Video),
    ("v4l-touch", NodeKind::Video),
];

/// The kernel that this process runs on.
pub struct Linux;

impl System for Linux {
    fn nodes(&self) -> io::Result<Vec<Node>> {
        let mut nodes: Vec<Node> = fs::read_dir("/dev")?.flatten().filter_map(|entry| node(&entry)).collect();
        nodes.sort_by_key(|node| node.number);
        Ok(nodes)
    }

    fn open(&self, path: &Path) -> Result<Box<dyn File>, Errno> {
        match OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path) {
            Ok(file) => Ok(Box::new(Descriptor(file, Cell::new(0)))),
            Err(error) => Err(error.raw_os_error().map_or(Errno::EINVAL, Errno::from_raw)),
        }
    }

    fn log(&self) -> Result<Box<dyn KernelLog>, Errno> {
        Ok(Box::new(Kmsg::open()?))
    }

    fn taint(&self) -> Option<u64> {
        static FILE: LazyLock<io::Result<fs::File>> =
            LazyLock::new(|| fs::File::open("/proc/sys/kernel/tainted"));
        let mut text = [0; 24];
        let length = FILE.as_ref().ok()?.read_at(&mut text, 0).ok()?;
        str::from_utf8(&text[..length]).ok()?.trim().parse().ok()
    }

    fn watch_bus(&self, node: &Node) -> Result<Box<dyn BusWatch>, String> {
        Ok(Box::new(Tracer::start(node)?))
    }

    fn runtime_pm(&self, node: &Node) -> Option<RuntimePm> {
        sysfs::runtime_pm(&Path::new(DEVICES).join(node.parent.as_ref()?))
    }

    fn firmware(&self, node: &Node) -> Option<Firmware> {
        sysfs::firmware(&Path::new(DEVICES).join(node.parent.as_ref()?))
    }

    fn operations(&self, node: &Node) -> super::Operations {
        super::Operations::of(&node.path)
    }
}

fn node(entry: &fs::DirEntry) -> Option<Node> {
    let file_name = entry.file_name();
    let stem = file_name.to_str()?.trim_end_matches(|c: char| c.is_ascii_digit());
    let (_, kind) = NODE_NAMES.into_iter().find(|(name, _)| *name == stem)?;
    let metadata = entry.metadata().ok().filter(|metadata| metadata.file_type().is_char_device())?;
    let number = (major(metadata.rdev()).try_into().ok()?, minor(metadata.rdev()).try_into().ok()?);

    let sysfs = PathBuf::from(format!("/sys/dev/char/{}:{}", number.0, number.1));
    let name = fs::read(sysfs.join("name")).unwrap_or_default();
    let place = fs::read_link(&sysfs).unwrap_or_default();
    // A media device sits directly below its parent, the others below a directory named for their class.
    let parent = place.ancestors().nth(if kind == NodeKind::Media { 1 } else { 2 });
    let parent = parent.and_then(|parent| Some(parent.to_str()?.split_once("devices/")?.1.to_owned()));
    let driver = parent.as_ref().and_then(|parent| fs::read_link(format!("{DEVICES}/{parent}/driver")).ok());
    Some(Node {
        path: entry.path(),
        kind,
        number,
        name: String::from_utf8_lossy(name.trim_ascii_end()).into_owned(),
        parent,
        driver: driver.and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned())),
    })
}

/// A file, and what its latest successful ioctl returned.
struct Descriptor(fs::File, Cell<u32>);

impl File for Descriptor {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<(), Errno> {
        toggle_pointers(argument);
        let head = argument.head.as_deref_mut().map_or(std::ptr::null_mut(), <[u8]>::as_mut_ptr);
        let result = loop {
            // SAFETY: the head and every buffer are borrowed mutably for the length of the call, and any
            // bit pattern is valid in them. The typed calls size the head as the request number says, and
            // each buffer as the count beside its pointer says.
            match Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, head) }) {
                Err(Errno::EINTR) => {}
                result => break result.map(|value| self.1.set(value as u32)),
            }
        };
        toggle_pointers(argument);
        result
    }

    fn returned(&self) -> u32 {
        self.1.get()
    }

    fn has_event(&self) -> bool {
        let mut watched = [PollFd::new(self.0.as_fd(), PollFlags::POLLPRI)];
        poll(&mut watched, PollTimeout::ZERO).is_ok()
            && watched[0].revents().is_some_and(|events| events.contains(PollFlags::POLLPRI))
    }
}

/// XORs each buffer's address into its slot: that fills an empty slot, and empties one left as it was.
fn toggle_pointers(argument: &mut Argument<'_, '_>) {
    for index in 0..argument.buffers.len() {
        let buffer = &mut argument.buffers[index];
        let address = buffer.memory.as_deref_mut().map_or(UNMAPPED, |memory| memory.as_mut_ptr() as usize);
        let Slot { holder, offset, wide } = buffer.slot;
        let holder = match holder {
            Some(holder) => argument.buffers[holder].memory.as_deref_mut(),
            None => argument.head.as_deref_mut(),
        };
        let (long, short) = ((address as u64).to_ne_bytes(), address.to_ne_bytes());
        let bytes: &[u8] = if wide { &long } else { &short };
        for (held, byte) in holder.into_iter().flatten().skip(offset).zip(bytes) {
            *held ^= byte;
        }
    }
}

/// Maps the file that holds a worker's call log, so that logging a call costs no system call.
pub fn map_log(file: &fs::File) -> io::Result<MmapMut> {
    // SAFETY: the file is anonymous. Its only other holder is the supervisor, which never resizes it once the
    // worker runs, and writes only the byte after the log: a flag, for which either value may be read.
    unsafe { MmapMut::map_mut(file) }
}
