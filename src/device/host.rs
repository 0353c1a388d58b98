//! What a supervisor asks of the machine that its workers run on. None of it calls a driver.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{AccessFlags, access, geteuid};

use super::kernel::{DEVICES, Linux};
use super::seam::{KernelLog, Node, NodeKind, System};
use super::sysfs;
use super::waiting::Waiting;

pub struct Identity {
    /// As `uname -r` gives it.
    pub release: String,
    pub machine: String,
}

pub trait Host {
    fn identity(&self) -> Identity;

    /// The kernel's log from now on, if it outlives a worker and may be read.
    fn lasting_log(&self) -> Option<Box<dyn KernelLog>>;

    /// The kernel's taint bits, if they outlive a worker.
    fn lasting_taint(&self) -> Option<u64>;

    /// The nodes that exist now, if that can be seen from outside a worker.
    fn lasting_nodes(&self) -> Option<Vec<Node>>;

    /// Whether the user lacks the right to open `node`.
    fn denies(&self, node: &Path) -> bool;

    /// Whether a trigger drives an LED of the chip behind `node`.
    fn has_led_trigger(&self, node: &Node) -> bool;

    /// The file that runs lock to take turns at the device whose first node is `node`. `own` is a path of the
    /// user's, for a device that has no file. It is open for reading.
    fn lock_file(&self, node: Option<&Node>, own: Option<&Path>) -> Option<io::Result<File>>;

    /// Where the state of devices is saved, unless the user names a place. `None` if it dies with the run.
    fn state_directory(&self) -> Option<PathBuf>;

    /// The devices that have not probed, and the drivers that wait for them. `None` if none can be waiting.
    fn waiting(&self) -> Option<Waiting>;
}

impl Host for Linux {
    fn identity(&self) -> Identity {
        let names = nix::sys::utsname::uname().ok();
        let text = |name: Option<&std::ffi::OsStr>| name.unwrap_or_default().to_string_lossy().into_owned();
        Identity {
            release: text(names.as_ref().map(|names| names.release())),
            machine: text(names.as_ref().map(|names| names.machine())),
        }
    }

    fn lasting_log(&self) -> Option<Box<dyn KernelLog>> {
        self.log().ok()
    }

    fn lasting_taint(&self) -> Option<u64> {
        self.taint()
    }

    fn lasting_nodes(&self) -> Option<Vec<Node>> {
        self.nodes().ok()
    }

    fn denies(&self, node: &Path) -> bool {
        access(node, AccessFlags::R_OK | AccessFlags::W_OK) == Err(Errno::EACCES)
    }

    fn has_led_trigger(&self, node: &Node) -> bool {
        node.parent.as_ref().is_some_and(|parent| sysfs::has_led_trigger(&Path::new(DEVICES).join(parent)))
    }

    fn waiting(&self) -> Option<Waiting> {
        Some(Waiting::read(Path::new("/sys")))
    }

    /// Every user can lock these, and opening them calls no sub-device driver.
    fn lock_file(&self, node: Option<&Node>, _: Option<&Path>) -> Option<io::Result<File>> {
        Some(match node? {
            Node { kind: NodeKind::Media, path, .. } => File::open(path),
            Node { number: (major, minor), .. } => File::open(format!("/sys/dev/char/{major}:{minor}/dev")),
        })
    }

    /// `XDG_RUNTIME_DIR` and `/dev/shm` would be emptied at logout, and `TMPDIR` differs from shell to shell.
    fn state_directory(&self) -> Option<PathBuf> {
        let is_root = geteuid().is_root() && access("/run", AccessFlags::W_OK).is_ok();
        Some(if is_root {
            "/run/subdev-conform".into()
        } else {
            format!("/tmp/subdev-conform-{}", geteuid()).into()
        })
    }
}
