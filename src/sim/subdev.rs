//! The core's side of a sub-device node: it checks a request, and hands it to the driver.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::driver::ops::Ops;
use super::driver::state::{Key, State};
use super::driver::{Op, Which};
use super::faults::{bounds, enumeration, formats, intervals, isolation, routing};
use super::kernel::Kernel;
use super::usercopy::Call;
use super::{node, timings};
use crate::device::seam::{Argument, File};
use crate::uapi::ioctl::number::*;
use crate::uapi::subdev::{
    CodeEnum, Crop, IntervalEnum, PadFormat, PadInterval, Selection, SizeEnum, client_capability, target,
    which,
};

pub struct SubdevFile {
    kernel: Arc<Kernel>,
    entity: usize,
    id: u64,
    handle: RefCell<Handle>,
    latest_request: Cell<u32>,
}

/// What belongs to one open file.
struct Handle {
    tried: State,
    client_capabilities: u64,
}

impl SubdevFile {
    pub fn open(kernel: Arc<Kernel>, entity: usize) -> Self {
        let tried = if kernel.faults.has(&isolation::OPEN_COPIES_ACTIVE) {
            kernel.lock().devices[entity].active.clone()
        } else {
            kernel.fresh[entity].clone()
        };
        if kernel.faults.has(&isolation::OPEN_RESETS) {
            kernel.lock().devices[entity].active = kernel.fresh[entity].clone();
        }
        let client_capabilities = node::initial_client(&kernel.faults);
        Self {
            id: kernel.new_handle(),
            kernel,
            entity,
            handle: RefCell::new(Handle { tried, client_capabilities }),
            latest_request: Cell::new(0),
        }
    }
}

impl File for SubdevFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        self.latest_request.set(request);
        let Handle { tried, client_capabilities } = &mut *self.handle.borrow_mut();
        let mut live = self.kernel.lock();
        let ops = Ops {
            entity: &self.kernel.board.entities[self.entity],
            faults: &self.kernel.faults,
            device: &mut live.devices[self.entity],
            tried,
            is_first: self.entity == 0,
        };
        let mut core = Core { ops, client_capabilities, file: self.id };
        let call = &mut Call { request, argument };
        match (request, self.kernel.board.old_routing) {
            (SUBDEV_G_ROUTING | SUBDEV_S_ROUTING, true) => Err(Errno::ENOTTY),
            (SUBDEV_G_ROUTING_OLD | SUBDEV_S_ROUTING_OLD, true) => {
                super::routing::old_ioctl(&mut core.ops, call)
            }
            _ => node::with_faults(&self.kernel.faults, call, |call| core.dispatch(call)),
        }
    }

    fn returned(&self) -> u32 {
        node::returned(&self.kernel.faults, self.latest_request.get())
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

struct Core<'a> {
    ops: Ops<'a>,
    client_capabilities: &'a mut u64,
    file: u64,
}

/// Zeroes a request's reserved words, and checks its `which`, `pad` and `stream`.
macro_rules! locate {
    ($core:ident, $op:expr, $request:ident) => {{
        $request.reserved.fill(0);
        $core.locate($op, $request.which, $request.pad, &mut $request.stream)?
    }};
}

impl Core<'_> {
    fn dispatch(&mut self, call: &mut Call) -> Result<()> {
        match call.request {
            SUBDEV_S_FMT if self.ops.faults.has(&enumeration::NO_SET_FORMAT) => call.unknown(),
            SUBDEV_G_SELECTION if self.ops.faults.has(&enumeration::NO_GET_SELECTION) => call.unknown(),
            SUBDEV_QUERYCAP => node::capabilities(&self.ops, call),
            SUBDEV_G_CLIENT_CAP | SUBDEV_S_CLIENT_CAP => {
                node::client_capabilities(self.ops.faults, self.client_capabilities, call)
            }
            LOG_STATUS => node::log_status(&self.ops),
            request if timings::handles(request) => timings::ioctl(&mut self.ops, call),
            SUBDEV_G_FMT => call.plain(|request| self.get_format(request)),
            SUBDEV_S_FMT => call.plain(|request| self.set_format(request)),
            SUBDEV_G_SELECTION => call.plain(|request| self.get_selection(request)),
            SUBDEV_S_SELECTION => call.plain(|request| self.set_selection(request)),
            SUBDEV_G_CROP => call.plain(|request| self.legacy_crop(request, Self::get_selection)),
            SUBDEV_S_CROP => call.plain(|request| self.legacy_crop(request, Self::set_selection)),
            SUBDEV_ENUM_MBUS_CODE => call.plain(|request: &mut CodeEnum| {
                if self.ops.faults.has(&enumeration::ANY_WHICH) {
                    request.which = request.which.min(which::ACTIVE);
                }
                let (which, key) = locate!(self, Op::Format, request);
                self.ops.enumerate_code(which, key, request)
            }),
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
            SUBDEV_G_ROUTING | SUBDEV_S_ROUTING => super::routing::ioctl(&mut self.ops, call),
            _ => self.ops.device.controls.ioctl(self.file, call),
        }
    }

    /// The state and the stream that a request is about.
    fn locate(&mut self, op: Op, which: u32, mut pad: u32, stream: &mut u32) -> Result<(Which, Key)> {
        let (entity, faults) = (self.ops.entity, self.ops.faults);
        if *self.client_capabilities & client_capability::STREAMS == 0
            && !faults.has(&routing::OBEYS_PLAIN_CLIENT)
        {
            *stream = 0;
        }
        if !op.exists_in(entity) {
            return Err(Errno::ENOTTY);
        }
        let (any_which, any_pad) = match op {
            Op::Format => (faults.has(&formats::ANY_WHICH), faults.has(&formats::ANY_PAD)),
            Op::GetSelection | Op::SetSelection => {
                (faults.has(&bounds::ANY_WHICH), faults.has(&bounds::ANY_PAD))
            }
            Op::Interval => (false, false),
        };
        if which > which::ACTIVE && !any_which {
            return Err(Errno::EINVAL);
        }
        if any_pad && entity.pad(pad).is_none() {
            pad = 0;
        }
        let which = Which::from(which);
        let state = self.ops.state(which);
        let ignores_stream =
            op == Op::Format && faults.has(&formats::ANY_STREAM) && !state.has((pad, *stream));
        let key = (pad, if ignores_stream { 0 } else { *stream });
        if state.has(key) { Ok((which, key)) } else { Err(Errno::EINVAL) }
    }

    fn may_write(&self, which: u32) -> Result<()> {
        node::may_write(&self.ops, which)
    }

    fn get_format(&mut self, request: &mut PadFormat) -> Result<()> {
        let (which, key) = locate!(self, Op::Format, request);
        request.format = self.ops.get_format(which, key)?;
        Ok(())
    }

    fn set_format(&mut self, request: &mut PadFormat) -> Result<()> {
        self.may_write(request.which)?;
        let (which, key) = locate!(self, Op::Format, request);
        request.format.reserved.fill(0);
        request.format = self.ops.set_format(which, key, request.format)?;
        Ok(())
    }

    fn get_selection(&mut self, request: &mut Selection) -> Result<()> {
        let (which, key) = locate!(self, Op::GetSelection, request);
        request.rect = self.ops.get_selection(which, key, request.target)?;
        Ok(())
    }

    fn set_selection(&mut self, request: &mut Selection) -> Result<()> {
        self.may_write(request.which)?;
        let (which, key) = locate!(self, Op::SetSelection, request);
        request.rect = self.ops.set_selection(which, key, request)?;
        Ok(())
    }

    fn legacy_crop(
        &mut self,
        crop: &mut Crop,
        op: fn(&mut Self, &mut Selection) -> Result<()>,
    ) -> Result<()> {
        let Crop { which, pad, rect, stream, .. } = *crop;
        let target =
            if self.ops.faults.has(&bounds::LEGACY_CROP_TARGET) { target::CROP_BOUNDS } else { target::CROP };
        let mut selection = Selection { which, pad, stream, rect, target, ..Selection::default() };
        op(self, &mut selection)?;
        *crop = Crop { which, pad, rect: selection.rect, stream: selection.stream, ..Crop::default() };
        Ok(())
    }

    fn interval(&mut self, request: &mut PadInterval, sets: bool) -> Result<()> {
        let (entity, faults) = (self.ops.entity, self.ops.faults);
        if *self.client_capabilities & client_capability::INTERVAL_USES_WHICH == 0
            && !faults.has(&intervals::OBEYS_PLAIN_CLIENT)
        {
            request.which = which::ACTIVE;
        }
        if faults.has(&intervals::ANY_PAD) && entity.pad(request.pad).is_none() {
            request.pad = 0;
        }
        if faults.has(&intervals::ON_EVERY_PAD) && entity.sensor.is_none() && !sets {
            (_, _) = locate!(self, Op::Format, request);
            (request.interval.numerator, request.interval.denominator) = (1, 30);
            return Ok(());
        }
        if sets {
            self.may_write(request.which)?;
        }
        let (which, key) = locate!(self, Op::Interval, request);
        request.interval = if sets {
            self.ops.set_interval(which, key, request.interval)?
        } else {
            self.ops.get_interval(which, key)?
        };
        Ok(())
    }
}
