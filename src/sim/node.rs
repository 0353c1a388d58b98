//! What concerns a node as a whole: whether it exists and opens, its capabilities, and whether it is read-only.

use std::mem::offset_of;
use std::path::Path;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::driver::ops::Ops;
use super::faults::{Faults, node as fault, routing, topology};
use super::kernel::{Kernel, VERSION};
use super::usercopy::Call;
use crate::device::seam::{Node, NodeKind};
use crate::uapi::ioctl::{self, number::*};
use crate::uapi::subdev::{
    Capability, ClientCapability, Format, PadFormat, Selection, capability, client_capability, target, which,
};

/// How many files a faulty driver lets be open.
const FEW_FILES: usize = 32;

pub fn list(kernel: &Kernel) -> Vec<Node> {
    let mut nodes = kernel.graph.nodes.clone();
    if kernel.board.no_media_device {
        nodes.retain(|node| node.kind != NodeKind::Media);
    }
    if kernel.faults.has(&topology::MISSING_NODE) {
        nodes.retain(|node| node.path != Path::new("/dev/v4l-subdev0"));
    }
    nodes
}

/// The entity behind a node that may be opened, or `None` for the media device.
pub fn open(kernel: &Arc<Kernel>, path: &Path) -> Result<Option<usize>> {
    let entity = *kernel.graph.paths.get(path).ok_or(Errno::ENOENT)?;
    let limited = if entity.is_some() { &fault::FEW_HANDLES } else { &topology::FEW_HANDLES };
    // Each open file holds the kernel.
    if kernel.faults.has(limited) && Arc::strong_count(kernel) > FEW_FILES {
        return Err(Errno::EBUSY);
    }
    Ok(entity)
}

pub fn capabilities(ops: &Ops, call: &mut Call) -> Result<()> {
    let (entity, faults) = (ops.entity, ops.faults);
    let flags = [
        (capability::RO_SUBDEV, entity.read_only && !faults.has(&fault::HIDES_READ_ONLY)),
        (capability::STREAMS, entity.routing.is_some() && !faults.has(&routing::HIDES_CAPABILITY)),
    ];
    let result = call.write(&Capability {
        version: if faults.has(&fault::NO_VERSION) { 0 } else { VERSION },
        capabilities: flags.iter().filter(|flag| flag.1).map(|flag| flag.0).sum(),
        reserved: [0; 14],
    });
    if faults.has(&fault::IGNORES_NULL) { Ok(()) } else { result }
}

pub fn initial_client(faults: &Faults) -> u64 {
    if faults.has(&fault::CLIENT_PRESET) { client_capability::INTERVAL_USES_WHICH } else { 0 }
}

pub fn client_capabilities(faults: &Faults, stored: &mut u64, call: &mut Call) -> Result<()> {
    let sets = call.request == SUBDEV_S_CLIENT_CAP;
    call.plain(|request: &mut ClientCapability| {
        if sets {
            let known = client_capability::STREAMS | client_capability::INTERVAL_USES_WHICH;
            let known = if faults.has(&fault::CLIENT_TAKES_ALL) { u64::MAX } else { known };
            let kept = if faults.has(&fault::CLIENT_ACCUMULATES) { *stored } else { 0 };
            *stored = request.capabilities & known | kept;
        }
        request.capabilities = *stored;
        Ok(())
    })
}

/// Receivers and transmitters have the call. Nothing is logged.
pub fn log_status(ops: &Ops) -> Result<()> {
    ops.entity.signal.as_ref().ok_or(Errno::ENOTTY)?;
    if ops.faults.has(&fault::STATUS_FAILS) { Err(Errno::EIO) } else { Ok(()) }
}

pub fn may_write(ops: &Ops, which: u32) -> Result<()> {
    let is_refused = match which {
        which::TRY => ops.faults.has(&fault::READ_ONLY_REFUSES_TRY),
        _ => !ops.faults.has(&fault::READ_ONLY_WRITES),
    };
    if ops.entity.read_only && is_refused { Err(Errno::EPERM) } else { Ok(()) }
}

/// What a successful call returns.
pub fn returned(faults: &Faults, request: u32) -> u32 {
    (request == SUBDEV_S_FMT && faults.has(&fault::RETURNS_MASK)).into()
}

/// Makes a call on a sub-device, with the faults that spoil what it does to its argument.
pub fn with_faults(
    faults: &Faults,
    call: &mut Call,
    dispatch: impl FnOnce(&mut Call) -> Result<()>,
) -> Result<()> {
    match call.request {
        SUBDEV_G_FMT if faults.has(&fault::LEAVES_ENCODING) => {
            let sent: PadFormat = call.read()?;
            dispatch(call)?;
            call.plain(|answer: &mut PadFormat| {
                answer.format = Format { ycbcr_enc: sent.format.ycbcr_enc, ..answer.format };
                Ok(())
            })
        }
        SUBDEV_S_FMT if faults.has(&fault::LEAKS_STACK) => {
            dispatch(call)?;
            let reserved = offset_of!(PadFormat, format) + offset_of!(Format, reserved);
            call.argument.head.iter_mut().for_each(|head| head[reserved] = 0xaa);
            Ok(())
        }
        SUBDEV_G_SELECTION if faults.has(&fault::REWRITES_TARGET) => {
            dispatch(call)?;
            call.plain(|answer: &mut Selection| {
                if answer.target == target::CROP_DEFAULT {
                    answer.target = target::CROP_BOUNDS;
                }
                Ok(())
            })
        }
        request if ioctl::info(request).is_none() && faults.has(&fault::UNKNOWN_IS_INVALID) => {
            Err(Errno::EINVAL)
        }
        _ => dispatch(call),
    }
}
