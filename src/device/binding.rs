//! Unbinds a driver from its device and binds it again, and unloads its module.

use std::ffi::CString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::kmod::{DeleteModuleFlags, ModuleInitFlags, delete_module, finit_module};

use super::kernel::DEVICES;
use super::seam::Node;

/// Where the lab's guest keeps each module, and beside it the parameters that it was loaded with.
const LAB_MODULES: &str = "/modules";

/// How long deferred probes may take on a real board.
const PROBE_TIME: Duration = Duration::from_secs(5);

/// Waits until `is_done`, or for as long as deferred probes may take.
pub fn await_probes(is_done: impl Fn() -> bool) {
    let began = Instant::now();
    while !is_done() && began.elapsed() < PROBE_TIME {
        thread::sleep(PROBE_TIME / 100);
    }
}

/// A device, and the driver that it had when this was made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub bus: String,
    pub device: String,
    pub driver: String,
    /// `None` if the driver is built in.
    pub module: Option<String>,
    path: PathBuf,
}

pub(super) fn errno(error: io::Error) -> Errno {
    error.raw_os_error().map_or(Errno::EIO, Errno::from_raw)
}

fn target(link: PathBuf) -> Option<String> {
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned())
}

impl Binding {
    /// `parent` is a path below `/sys/devices`. `None` unless a driver is bound there.
    pub fn of(parent: &str) -> Option<Self> {
        let path = Path::new(DEVICES).join(parent);
        Some(Self {
            bus: target(path.join("subsystem"))?,
            device: path.file_name()?.to_str()?.to_owned(),
            driver: target(path.join("driver"))?,
            module: target(path.join("driver/module")),
            path,
        })
    }

    fn driver_file(&self, name: &str) -> PathBuf {
        Path::new("/sys/bus").join(&self.bus).join("drivers").join(&self.driver).join(name)
    }

    /// Why this process may not unbind it. `ENOENT` means that the driver offers nobody to.
    pub fn may_unbind(&self) -> Result<(), Errno> {
        nix::unistd::access(&self.driver_file("unbind"), nix::unistd::AccessFlags::W_OK)
    }

    pub fn is_bound(&self) -> bool {
        self.path.join("driver").exists()
    }

    pub fn is_loaded(&self) -> bool {
        self.driver_file("").exists()
    }

    /// Gives the probe's error. One that defers gives `EAGAIN`.
    pub fn bind(&self) -> Result<(), Errno> {
        fs::write(self.driver_file("bind"), &self.device).map_err(errno)
    }

    pub fn unbind(&self) -> Result<(), Errno> {
        fs::write(self.driver_file("unbind"), &self.device).map_err(errno)
    }

    /// Keeps the device runtime active, or lets it go again.
    pub fn hold_on(&self, on: bool) -> Result<(), Errno> {
        fs::write(self.path.join("power/control"), if on { "on" } else { "auto" }).map_err(errno)
    }

    pub fn is_held_on(&self) -> bool {
        fs::read(self.path.join("power/control")).is_ok_and(|text| text.starts_with(b"on"))
    }

    /// Whether `node` belongs to this device, or to one below it.
    pub fn is_at_or_above(&self, node: &Node) -> bool {
        node.parent.as_ref().is_some_and(|parent| Path::new(DEVICES).join(parent).starts_with(&self.path))
    }

    pub fn has_runtime_pm(&self) -> bool {
        super::sysfs::runtime_pm(&self.path).is_some_and(|pm| pm.state != super::seam::PowerState::Unmanaged)
    }

    /// Whether unloading the module would touch nothing but this device.
    pub fn has_module_to_itself(&self) -> bool {
        let entries =
            |path: PathBuf| fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
        let module = self.path.join("driver/module");
        let bound =
            entries(module.join("drivers")).flat_map(entries).filter(|link| link.join("driver").exists());
        bound.count() == 1 && entries(module.join("holders")).next().is_none()
    }

    /// Gives `EAGAIN` while the module is in use.
    pub fn unload(&self) -> Result<(), Errno> {
        let name = CString::new(self.module.clone().ok_or(Errno::ENOENT)?).map_err(|_| Errno::EINVAL)?;
        delete_module(&name, DeleteModuleFlags::O_NONBLOCK)
    }

    /// Works in the lab only.
    pub fn load(&self) -> Result<(), Errno> {
        let stem = Path::new(LAB_MODULES).join(self.module.as_ref().ok_or(Errno::ENOENT)?);
        let parameters = fs::read(stem.with_extension("parameters")).unwrap_or_default();
        let parameters = CString::new(parameters.trim_ascii()).map_err(|_| Errno::EINVAL)?;
        let file = fs::File::open(stem.with_extension("ko")).map_err(errno)?;
        finit_module(&file, &parameters, ModuleInitFlags::empty())
    }
}
