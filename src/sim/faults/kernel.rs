//! What the kernel's log, its taint and the bus show, and what other programs do to a board.

use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;

use crate::device::is_write_to_device;
use crate::device::seam::{Node, task_name};
use crate::sim::kernel::Kernel;
use crate::sim::usercopy::Call;
use crate::uapi::ioctl::number::{SUBDEV_G_FMT, SUBDEV_S_FMT, SUBDEV_S_SELECTION};
use crate::uapi::video::VideoBuffer;

const TAINT_WARN: u64 = 1 << 9;
const CALLS_BEFORE_UNBINDING: u32 = 20;

faults! {
    /// G_FMT on the board's first entity kills the caller.
    "oops-on-read" on "scaler-pipeline" breaks "kernel.answers":
    node::system_call => |file, call, correct| match (file.entity, call.request) {
        (Some(0), SUBDEV_G_FMT) => std::process::abort(),
        _ => correct(file, call),
    };

    /// S_FMT on the board's first entity trips a WARN_ON.
    "warns" on "scaler-pipeline" breaks "kernel.log-clean":
    node::system_call => |file, call, correct| {
        if (file.entity, call.request) == (Some(0), SUBDEV_S_FMT) {
            log_warning(&file.kernel);
            file.kernel.mishaps.taint.fetch_or(TAINT_WARN, Relaxed);
        }
        correct(file, call)
    };

    /// Every call that may change the device, on any node, trips a WARN_ON.
    "warns-on-write" on "scaler-pipeline":
    node::system_call => |file, call, correct| {
        if is_write(call) {
            log_warning(&file.kernel);
        }
        correct(file, call)
    };

    /// S_FMT on the board's first entity taints the kernel without a report.
    "taints" on "scaler-pipeline" breaks "kernel.untainted":
    node::system_call => |file, call, correct| {
        if (file.entity, call.request) == (Some(0), SUBDEV_S_FMT) {
            file.kernel.mishaps.taint.fetch_or(TAINT_WARN, Relaxed);
        }
        correct(file, call)
    };

    /// S_FMT(TRY) on the board's first entity programs the chip.
    "try-writes-register" on "scaler-pipeline" breaks "kernel.try-leaves-hardware":
    node::system_call => |file, call, correct| {
        if (file.entity, call.request) == (Some(0), SUBDEV_S_FMT) && !is_write(call) {
            write_register(&file.kernel);
        }
        correct(file, call)
    };

    /// S_SELECTION(TRY) programs the chip.
    "try-selection-writes-register" on "sink-crop" breaks "kernel.try-leaves-hardware":
    node::system_call => |file, call, correct| {
        if file.entity.is_some() && call.request == SUBDEV_S_SELECTION && !is_write(call) {
            write_register(&file.kernel);
        }
        correct(file, call)
    };

    /// The user may not read the kernel's log.
    "log-restricted" on "scaler-pipeline":
    mishaps::open_log => |_, _| Err(Errno::EPERM);

    /// The board's first entity is unbound at its twentieth S_FMT.
    "unbound" on "scaler-pipeline":
    node::system_call => |file, call, correct| {
        if (file.entity, call.request) == (Some(0), SUBDEV_S_FMT) {
            file.kernel.faults.note("formats set", 0, formats_set(&file.kernel) + 1);
        }
        if is_unbound(&file.kernel, file.entity) { Err(Errno::ENODEV) } else { correct(file, call) }
    },
    node::open_node => |simulator, path, correct| {
        let file = correct(simulator, path)?;
        if is_unbound(&file.kernel, file.entity) { Err(Errno::ENOENT) } else { Ok(file) }
    },
    node::list_nodes => |simulator, correct| {
        let entity = |node: &Node| simulator.0.graph.paths.get(&node.path).copied().flatten();
        correct(simulator).into_iter().filter(|node| !is_unbound(&simulator.0, entity(node))).collect()
    };

    /// Another program has buffers on every video node.
    "in-use" on "scaler-pipeline":
    video::query_buffer => |video, _, call, _| {
        if call.read::<VideoBuffer>()?.kind == video.kind() { Ok(()) } else { Err(Errno::EINVAL) }
    };
}

fn is_write(call: &Call) -> bool {
    is_write_to_device(call.request, call.argument.head.as_deref())
}

fn log_warning(kernel: &Kernel) {
    let pid = std::process::id();
    kernel.mishaps.log.add([
        format!("WARNING: CPU: 0 PID: {pid} at drivers/media/sim.c:1 sim_set_fmt+0x10/0x80"),
        format!("CPU: 0 UID: 0 PID: {pid} Comm: {} Not tainted", task_name(pid)),
        " sim_set_fmt+0x10/0x80".to_owned(),
        "---[ end trace 0000000000000000 ]---".to_owned(),
    ]);
}

fn write_register(kernel: &Kernel) {
    kernel.mishaps.bus.add(["i2c_write: l=3 [01-6c-05]".to_owned()]);
}

fn formats_set(kernel: &Kernel) -> u32 {
    kernel.faults.recall("formats set", 0).unwrap_or(0)
}

fn is_unbound(kernel: &Kernel, entity: Option<usize>) -> bool {
    entity == Some(0) && formats_set(kernel) >= CALLS_BEFORE_UNBINDING
}
