//! The core's side of a sub-device node: it checks a request, and hands it to the driver.

use std::cell::RefCell;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::board::Board;
use super::driver::ops::Ops;
use super::driver::state::{Key, State};
use super::driver::{Op, Which};
use super::kernel::Kernel;
use super::timings;
use super::usercopy::Call;
use crate::device::seam::{Argument, File};
use crate::uapi::ioctl::number::*;
use crate::uapi::subdev::{
    Capability, ClientCapability, CodeEnum, Crop, IntervalEnum, PadFormat, PadInterval, Selection, SizeEnum,
    capability, client_capability, target, which,
};

pub struct SubdevFile {
    kernel: Arc<Kernel>,
    entity: usize,
    id: u64,
    handle: RefCell<Handle>,
}

/// What belongs to one open file.
pub struct Handle {
    pub tried: State,
    pub client_capabilities: u64,
}

hookable!(
    /// Opening a sub-device node.
    impl Kernel {
        pub fn open_subdev(&self, entity: usize) -> Handle {
            Handle { tried: self.fresh[entity].clone(), client_capabilities: 0 }
        }
    }
);

impl SubdevFile {
    pub fn open(kernel: Arc<Kernel>, entity: usize) -> Self {
        Self { id: kernel.new_handle(), handle: RefCell::new(kernel.open_subdev(entity)), kernel, entity }
    }
}

impl File for SubdevFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        let Handle { tried, client_capabilities } = &mut *self.handle.borrow_mut();
        let mut live = self.kernel.lock();
        let ops = Ops {
            entity: &self.kernel.board.entities[self.entity],
            faults: &self.kernel.faults,
            device: &mut live.devices[self.entity],
            tried,
            index: self.entity,
        };
        Core { ops, client_capabilities, file: self.id, board: &self.kernel.board }
            .dispatch(&mut Call { request, argument })
    }

    fn has_event(&self) -> bool {
        self.kernel.lock().devices[self.entity].controls.has_event(self.id)
    }
}

impl Drop for SubdevFile {
    fn drop(&mut self) {
        self.kernel.lock().devices[self.entity].controls.close(self.id);
    }
}

/// The core, for the length of one call on one file handle.
pub struct Core<'a> {
    pub ops: Ops<'a>,
    pub client_capabilities: &'a mut u64,
    file: u64,
    pub board: &'a Board,
}

/// Zeroes a request's reserved words, and checks its `which`, `pad` and `stream`.
macro_rules! locate {
    ($core:ident, $op:expr, $request:ident) => {{
        $request.reserved.fill(0);
        $core.locate($op, $request.which, $request.pad, &mut $request.stream)?
    }};
}

impl Core<'_> {
    /// Whether a call is unknown to this kernel, or to this driver.
    fn lacks(&self, request: u32) -> bool {
        let is_hidden = self.ops.entity.routing.is_some() && !self.ops.entity.shows_routing();
        match request {
            SUBDEV_QUERYCAP => self.board.is_before([5, 10]),
            SUBDEV_G_CLIENT_CAP | SUBDEV_S_CLIENT_CAP => self.board.is_before([6, 4]),
            SUBDEV_G_ROUTING | SUBDEV_S_ROUTING => is_hidden || self.has_old_routing(),
            SUBDEV_G_ROUTING_OLD | SUBDEV_S_ROUTING_OLD => is_hidden || !self.has_old_routing(),
            _ => false,
        }
    }

    fn has_old_routing(&self) -> bool {
        self.board.old_routing || self.board.is_before([6, 10])
    }

    pub fn legacy_crop(
        &mut self,
        crop: &mut Crop,
        op: fn(&mut Self, &mut Selection) -> Result<()>,
    ) -> Result<()> {
        let mut selection = self.crop_as_selection(*crop);
        op(self, &mut selection)?;
        let Selection { which, pad, rect, stream, .. } = selection;
        *crop = Crop { which, pad, rect, stream, ..Crop::default() };
        Ok(())
    }
}

hookable!(
    /// The calls of a sub-device node.
    impl Core<'_> {
        pub fn dispatch(&mut self, call: &mut Call) -> Result<()> {
            match call.request {
                request if self.lacks(request) => Err(Errno::ENOTTY),
                SUBDEV_QUERYCAP => call.write(&self.capabilities()),
                SUBDEV_G_CLIENT_CAP => {
                    call.write(&ClientCapability { capabilities: *self.client_capabilities })
                }
                SUBDEV_S_CLIENT_CAP => call.plain(|request: &mut ClientCapability| {
                    self.set_client_capabilities(request.capabilities);
                    request.capabilities = *self.client_capabilities;
                    Ok(())
                }),
                // Receivers and transmitters have the call. Nothing is logged.
                LOG_STATUS => self.ops.entity.signal.as_ref().map(drop).ok_or(Errno::ENOTTY),
                request if timings::handles(request) => timings::ioctl(&mut self.ops, call),
                SUBDEV_G_FMT => call.plain(|request| self.get_format(request)),
                SUBDEV_S_FMT => call.plain(|request| self.set_format(request)),
                SUBDEV_G_SELECTION => call.plain(|request| self.get_selection(request)),
                SUBDEV_S_SELECTION => call.plain(|request| self.set_selection(request)),
                SUBDEV_G_CROP => call.plain(|request| self.legacy_crop(request, Self::get_selection)),
                SUBDEV_S_CROP => call.plain(|request| self.legacy_crop(request, Self::set_selection)),
                SUBDEV_ENUM_MBUS_CODE => call.plain(|request| self.enumerate_code(request)),
                SUBDEV_ENUM_FRAME_SIZE => call.plain(|request: &mut SizeEnum| {
                    let (which, key) = locate!(self, Op::Format, request);
                    self.ops.enumerate_size(which, key, request)
                }),
                SUBDEV_ENUM_FRAME_INTERVAL => call.plain(|request: &mut IntervalEnum| {
                    let (which, key) = locate!(self, Op::Interval, request);
                    self.ops.enumerate_interval(which, key, request)
                }),
                SUBDEV_G_FRAME_INTERVAL => call.plain(|request| self.interval(request, false)),
                SUBDEV_S_FRAME_INTERVAL => call.plain(|request| self.interval(request, true)),
                SUBDEV_G_ROUTING | SUBDEV_S_ROUTING => self.routing_ioctl(call),
                SUBDEV_G_ROUTING_OLD | SUBDEV_S_ROUTING_OLD => self.old_routing_ioctl(call),
                _ => self.ops.device.controls.ioctl(self.file, call),
            }
        }

        /// The state and the stream that a request is about.
        pub fn locate(&mut self, op: Op, which: u32, pad: u32, stream: &mut u32) -> Result<(Which, Key)> {
            if !self.client_has(client_capability::STREAMS) {
                *stream = 0;
            }
            if !op.exists_in(self.ops.entity) {
                return Err(Errno::ENOTTY);
            }
            if which > which::ACTIVE {
                return Err(Errno::EINVAL);
            }
            let (which, key) = (Which::from(which), (pad, *stream));
            if !self.ops.state(which).has(key) {
                return Err(Errno::EINVAL);
            }
            if self.ops.entity.vacant { Err(Errno::ENODEV) } else { Ok((which, key)) }
        }

        pub fn may_write(&self, which: u32) -> Result<()> {
            if self.ops.entity.read_only && which != which::TRY { Err(Errno::EPERM) } else { Ok(()) }
        }

        pub fn capabilities(&self) -> Capability {
            let entity = self.ops.entity;
            let flags =
                [(capability::RO_SUBDEV, entity.read_only), (capability::STREAMS, entity.shows_routing())];
            let capabilities = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).sum();
            Capability { version: self.board.kernel_version(), capabilities, reserved: [0; 14] }
        }

        pub fn set_client_capabilities(&mut self, wanted: u64) {
            let later = if self.board.is_before([6, 8]) { 0 } else { client_capability::INTERVAL_USES_WHICH };
            *self.client_capabilities = wanted & (client_capability::STREAMS | later);
        }

        pub fn client_has(&self, capability: u64) -> bool {
            *self.client_capabilities & capability != 0
        }

        pub fn enumerate_code(&mut self, request: &mut CodeEnum) -> Result<()> {
            let (which, key) = locate!(self, Op::Format, request);
            self.ops.enumerate_code(which, key, request)
        }

        pub fn get_format(&mut self, request: &mut PadFormat) -> Result<()> {
            let (which, key) = locate!(self, Op::Format, request);
            request.format = self.ops.get_format(which, key)?;
            Ok(())
        }

        pub fn set_format(&mut self, request: &mut PadFormat) -> Result<()> {
            self.may_write(request.which)?;
            let (which, key) = locate!(self, Op::Format, request);
            request.format.reserved.fill(0);
            request.format = self.ops.set_format(which, key, request.format)?;
            Ok(())
        }

        pub fn get_selection(&mut self, request: &mut Selection) -> Result<()> {
            let (which, key) = locate!(self, Op::GetSelection, request);
            request.rect = self.ops.get_selection(which, key, request.target)?;
            Ok(())
        }

        pub fn set_selection(&mut self, request: &mut Selection) -> Result<()> {
            self.may_write(request.which)?;
            let (which, key) = locate!(self, Op::SetSelection, request);
            request.rect = self.ops.set_selection(which, key, request)?;
            Ok(())
        }

        pub fn crop_as_selection(&self, crop: Crop) -> Selection {
            let Crop { which, pad, rect, stream, .. } = crop;
            Selection { which, pad, stream, rect, target: target::CROP, ..Selection::default() }
        }

        pub fn interval(&mut self, request: &mut PadInterval, sets: bool) -> Result<()> {
            if !self.client_has(client_capability::INTERVAL_USES_WHICH) {
                request.which = which::ACTIVE;
            }
            if sets {
                self.may_write(request.which)?;
            }
            let (which, key) = locate!(self, Op::Interval, request);
            if self.board.is_before([6, 8]) {
                request.which = 0;
            }
            request.interval = if sets {
                self.ops.set_interval(which, key, request.interval)?
            } else {
                self.ops.get_interval(which, key)?
            };
            Ok(())
        }
    }
);
