//! What happens beside a call: reports in the log, taint, traffic on the bus, and unbinding.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use nix::errno::Errno;

use super::faults::kernel as fault;
use super::kernel::Kernel;
use crate::device::is_write_to_device;
use crate::device::seam::{Argument, BusWatch, File, KernelLog, task_name};
use crate::uapi::ioctl::number::{SUBDEV_G_FMT, SUBDEV_S_FMT, SUBDEV_S_SELECTION};

const TAINT_WARN: u64 = 1 << 9;
const CALLS_BEFORE_UNBINDING: u32 = 20;

#[derive(Default)]
pub struct Mishaps {
    log: Lines,
    bus: Lines,
    taint: AtomicU64,
    unbinding: AtomicU32,
}

#[derive(Default)]
struct Lines(Mutex<Vec<String>>);

impl Lines {
    fn add(&self, lines: impl IntoIterator<Item = String>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend(lines);
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Mishaps {
    pub fn taint(&self) -> u64 {
        self.taint.load(Relaxed)
    }

    pub fn is_unbound(&self, entity: usize) -> bool {
        entity == 0 && self.unbinding.load(Relaxed) >= CALLS_BEFORE_UNBINDING
    }
}

/// An open node. The faults act on each call before the core sees it.
pub struct Exposed {
    pub kernel: Arc<Kernel>,
    /// `None` for the media device.
    pub entity: Option<usize>,
    pub file: Box<dyn File>,
}

impl File for Exposed {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> nix::Result<()> {
        if self.kernel.faults.has(&fault::WARNS_ON_WRITE)
            && is_write_to_device(request, argument.head.as_deref())
        {
            self.kernel.mishaps.log.add(warning());
        }
        self.entity.map_or(Ok(()), |entity| before_call(&self.kernel, entity, request, argument))?;
        self.file.ioctl(request, argument)
    }

    fn returned(&self) -> u32 {
        self.file.returned()
    }

    fn has_event(&self) -> bool {
        self.file.has_event()
    }
}

fn before_call(kernel: &Kernel, entity: usize, request: u32, argument: &Argument<'_, '_>) -> nix::Result<()> {
    let Kernel { faults, mishaps, .. } = kernel;
    let is_try = || !is_write_to_device(request, argument.head.as_deref());
    let program = || mishaps.bus.add(["i2c_write: l=3 [01-6c-05]".to_owned()]);
    match (entity, request) {
        (0, SUBDEV_G_FMT) if faults.has(&fault::OOPS_ON_READ) => std::process::abort(),
        (0, SUBDEV_S_FMT) => {
            if faults.has(&fault::WARNS) {
                mishaps.log.add(warning());
            }
            if faults.has(&fault::WARNS) || faults.has(&fault::TAINTS) {
                mishaps.taint.fetch_or(TAINT_WARN, Relaxed);
            }
            if faults.has(&fault::TRY_WRITES_REGISTER) && is_try() {
                program();
            }
            mishaps.unbinding.fetch_add(faults.has(&fault::UNBOUND).into(), Relaxed);
        }
        (_, SUBDEV_S_SELECTION) if faults.has(&fault::TRY_SELECTION_WRITES_REGISTER) && is_try() => program(),
        _ => {}
    }
    if mishaps.is_unbound(entity) { Err(Errno::ENODEV) } else { Ok(()) }
}

fn warning() -> [String; 4] {
    let pid = std::process::id();
    [
        format!("WARNING: CPU: 0 PID: {pid} at drivers/media/sim.c:1 sim_set_fmt+0x10/0x80"),
        format!("CPU: 0 UID: 0 PID: {pid} Comm: {} Not tainted", task_name(pid)),
        " sim_set_fmt+0x10/0x80".to_owned(),
        "---[ end trace 0000000000000000 ]---".to_owned(),
    ]
}

struct Reader(Arc<Kernel>);

pub fn log(kernel: &Arc<Kernel>) -> nix::Result<Box<dyn KernelLog>> {
    if kernel.faults.has(&fault::LOG_RESTRICTED) {
        return Err(Errno::EPERM);
    }
    Ok(Box::new(Reader(Arc::clone(kernel))))
}

pub fn watch_bus(kernel: &Arc<Kernel>) -> Box<dyn BusWatch> {
    kernel.mishaps.bus.take();
    Box::new(Reader(Arc::clone(kernel)))
}

impl KernelLog for Reader {
    fn read(&mut self, lines: &mut Vec<String>) -> bool {
        lines.extend(self.0.mishaps.log.take());
        true
    }
}

impl BusWatch for Reader {
    fn writes(&mut self) -> Result<Vec<String>, String> {
        Ok(self.0.mishaps.bus.take())
    }
}
