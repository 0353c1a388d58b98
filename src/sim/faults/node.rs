//! Bugs in a sub-device's node, and in what its calls do with their arguments.

use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use crate::device::is_write_to_device;
use crate::sim::node::OpenFile;
use crate::sim::subdev::Handle;
use crate::uapi::ioctl::{self, number::*};
use crate::uapi::media::function;
use crate::uapi::subdev::capability::RO_SUBDEV;
use crate::uapi::subdev::client_capability::INTERVAL_USES_WHICH;
use crate::uapi::subdev::{Capability, target, which};

faults! {
    /// QUERYCAP gives version 0.
    "querycap-no-version" on "scaler-pipeline" breaks "node.reports-capabilities":
    subdev::capabilities => |core, correct| Capability { version: 0, ..correct(core) };

    /// S_CLIENT_CAP accepts capabilities that do not exist.
    "client-takes-all" on "scaler-pipeline" breaks "node.client-reads-back":
    subdev::set_client_capabilities => |core, wanted, _| *core.client_capabilities = wanted;

    /// S_CLIENT_CAP never removes a capability.
    "client-accumulates" on "scaler-pipeline" breaks "node.client-reads-back":
    subdev::set_client_capabilities => |core, wanted, correct| {
        correct(core, wanted | *core.client_capabilities)
    };

    /// A new handle has a client capability.
    "client-preset" on "scaler-pipeline" breaks "node.client-starts-empty":
    subdev::open_subdev => |kernel, entity, correct| {
        Handle { client_capabilities: INTERVAL_USES_WHICH, ..correct(kernel, entity) }
    };

    /// QUERYCAP succeeds with a null pointer.
    "querycap-ignores-null" on "scaler-pipeline" breaks "node.rejects-null":
    subdev::dispatch => |core, call, correct| match correct(core, call) {
        Err(Errno::EFAULT) if call.request == SUBDEV_QUERYCAP => Ok(()),
        result => result,
    };

    /// A sub-device gives EINVAL for an unknown ioctl.
    "unknown-is-einval" on "scaler-pipeline" breaks "node.unknown-ioctls":
    subdev::dispatch => |core, call, correct| {
        if ioctl::info(call.request).is_none() { Err(Errno::EINVAL) } else { correct(core, call) }
    };

    /// A sub-device has a limit on open files.
    "few-handles" on "scaler-pipeline" breaks "node.many-opens":
    node::open_node => |simulator, path, correct| {
        let file = correct(simulator, path)?;
        if file.entity.is_some() { unless_many_are_open(file) } else { Ok(file) }
    };

    /// Opening a lens talks to a chip that does not answer.
    "open-unanswered" on "camera-module" breaks "node.many-opens":
    node::open_node => |simulator, path, correct| {
        let file = correct(simulator, path)?;
        let board = &file.kernel.board;
        let is_lens = file.entity.is_some_and(|index| board.entities[index].function.0 == function::LENS);
        if is_lens { Err(board.bus_error.into()) } else { Ok(file) }
    };

    /// Whatever changes a sensor talks to a chip that does not answer.
    "chip-unanswered" on "scaler-pipeline" breaks "controls.takes-valid-values":
    subdev::dispatch => |core, call, correct| {
        let writes = is_write_to_device(call.request, call.argument.head.as_deref());
        correct(core, call)?;
        if writes && core.ops.entity.sensor.is_some() { Err(core.board.bus_error.into()) } else { Ok(()) }
    };

    /// LOG_STATUS gives EIO.
    "log-status-fails" on "receivers" breaks "node.logs-status":
    subdev::dispatch => |core, call, correct| {
        correct(core, call)?;
        if call.request == LOG_STATUS { Err(Errno::EIO) } else { Ok(()) }
    };

    /// S_FMT returns stale bytes in the format's reserved field.
    "format-leaks-stack" on "scaler-pipeline" breaks "node.clears-reserved":
    subdev::set_format => |core, request, correct| {
        correct(core, request).map(|()| bytemuck::bytes_of_mut(&mut request.format.reserved)[0] = 0xaa)
    };

    /// G_SELECTION turns the target CROP_DEFAULT into CROP_BOUNDS.
    "rewrites-target" on "scaler-pipeline" breaks "node.echoes-input":
    subdev::get_selection => |core, request, correct| {
        correct(core, request)?;
        if request.target == target::CROP_DEFAULT {
            request.target = target::CROP_BOUNDS;
        }
        Ok(())
    };

    /// S_FMT returns a mask of streams in place of 0.
    "format-returns-mask" on "scaler-pipeline" breaks "node.returns-zero":
    node::system_call => |file, call, correct| {
        correct(file, call).map(|returned| if call.request == SUBDEV_S_FMT { 1 } else { returned })
    };

    /// G_FMT does not write the Y'CbCr encoding.
    "get-leaves-encoding" on "scaler-pipeline" breaks "node.fills-answer":
    subdev::get_format => |core, request, correct| {
        let sent = request.format.ycbcr_enc;
        correct(core, request).map(|()| request.format.ycbcr_enc = sent)
    };

    /// A read-only node takes ACTIVE formats and selections.
    "read-only-writes" on "receivers" breaks "node.read-only-refuses-active":
    subdev::may_write => |_, _, _| Ok(());

    /// A read-only node gives EPERM for TRY state too.
    "read-only-refuses-try" on "receivers" breaks "node.read-only-allows-try":
    subdev::may_write => |core, _, correct| correct(core, which::ACTIVE);

    /// QUERYCAP does not say that a node is read-only.
    "hides-read-only" on "receivers" breaks "node.read-only-is-reported":
    subdev::capabilities => |core, correct| {
        let answer = correct(core);
        Capability { capabilities: answer.capabilities & !RO_SUBDEV, ..answer }
    };
}

/// Each open file holds the kernel twice, so this lets about 16 be open.
pub(super) fn unless_many_are_open(file: OpenFile) -> Result<OpenFile> {
    if Arc::strong_count(&file.kernel) > 33 { Err(Errno::EBUSY) } else { Ok(file) }
}
