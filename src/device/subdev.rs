//! Typed calls on a sub-device's pads and routes.

use std::fmt;
use std::mem::offset_of;
use std::path::Path;
use std::rc::Rc;

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::seam::{Buffer, Slot};
use super::{CallError, Handle, Session};
use crate::uapi::ioctl::{self, Ioctl};
use crate::uapi::subdev::{
    Capability, ClientCapability, CodeEnum, Format, Fraction, MAX_ROUTES, OldRouting, PadFormat, PadInterval,
    Rect, Route, Routing, Selection, SizeEnum, client_capability, route_flag, which,
};

/// No list from a driver is read beyond this many entries.
pub const LIST_LIMIT: u32 = 1024;

/// The state that a call addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u32)]
pub enum Which {
    Try = which::TRY,
    Active = which::ACTIVE,
}

impl fmt::Display for Which {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&which::ALL.name(*self as u32))
    }
}

/// A stream on a pad.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct At {
    pub pad: u32,
    pub stream: u32,
}

impl At {
    /// Stream 0 on `pad`.
    pub fn pad(pad: u32) -> Self {
        Self { pad, stream: 0 }
    }
}

impl fmt::Display for At {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.stream {
            0 => write!(out, "pad {}", self.pad),
            stream => write!(out, "pad {}/{stream}", self.pad),
        }
    }
}

impl Route {
    /// An active route.
    pub fn new(sink: At, source: At) -> Self {
        Self {
            sink_pad: sink.pad,
            sink_stream: sink.stream,
            source_pad: source.pad,
            source_stream: source.stream,
            flags: route_flag::ACTIVE,
            reserved: [0; 5],
        }
    }

    pub fn sink(&self) -> At {
        At { pad: self.sink_pad, stream: self.sink_stream }
    }

    pub fn source(&self) -> At {
        At { pad: self.source_pad, stream: self.source_stream }
    }

    pub fn is_active(&self) -> bool {
        self.flags & route_flag::ACTIVE != 0
    }
}

/// Whether `table` has an active route between the same streams as `route`.
pub fn has_active(table: &[Route], route: &Route) -> bool {
    table
        .iter()
        .any(|other| other.is_active() && (other.sink(), other.source()) == (route.sink(), route.source()))
}

impl Format {
    pub fn size(&self) -> (u32, u32) {
        (self.width, self.height)
    }

    pub fn with_size(self, (width, height): (u32, u32)) -> Self {
        Self { width, height, ..self }
    }

    pub fn without_colorimetry(self) -> Self {
        Self { colorspace: 0, ycbcr_enc: 0, quantization: 0, xfer_func: 0, ..self }
    }

    pub fn with_code(self, code: u32) -> Self {
        Self { code, ..self }
    }
}

/// One entry of a frame size enumeration, as width and height.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SizeRange {
    pub min: (u32, u32),
    pub max: (u32, u32),
}

impl Session {
    /// Opens a sub-device as a client that knows streams and TRY frame intervals, where the kernel does.
    pub fn open_subdev(self: &Rc<Self>, path: &Path) -> Result<Handle, CallError> {
        self.quietly(|| {
            let handle = self.open(path)?;
            let capabilities = client_capability::STREAMS | client_capability::INTERVAL_USES_WHICH;
            // Kernels before 6.4 lack the call, and the handle then has no capabilities.
            let _ = handle.call(ioctl::SUBDEV_S_CLIENT_CAP, ClientCapability { capabilities });
            Ok(handle)
        })
    }
}

impl Handle {
    /// The sub-device's capability flags. Kernels before 5.10 cannot tell, and have none.
    pub fn subdev_capabilities(&self) -> u32 {
        self.call(ioctl::SUBDEV_QUERYCAP, Capability::default()).map_or(0, |answer| answer.capabilities)
    }

    pub fn format(&self, which: Which, at: At) -> Result<Format, CallError> {
        self.format_call(ioctl::SUBDEV_G_FMT, which, at, Format::default())
    }

    /// Reads a format into a struct that still holds `stale`, as a program does that uses one struct for all calls.
    pub fn format_over(&self, which: Which, at: At, stale: Format) -> Result<Format, CallError> {
        self.format_call(ioctl::SUBDEV_G_FMT, which, at, stale)
    }

    pub fn set_format(&self, which: Which, at: At, format: Format) -> Result<Format, CallError> {
        self.format_call(ioctl::SUBDEV_S_FMT, which, at, format)
    }

    /// Whether this format is left out of the probes. See [`Handle::avoids`].
    pub fn avoids_format(&self, at: At, format: Format) -> bool {
        self.avoids(
            ioctl::SUBDEV_S_FMT,
            &PadFormat { pad: at.pad, stream: at.stream, format, ..PadFormat::default() },
        )
    }

    /// The same for a rectangle.
    pub fn avoids_rect(&self, at: At, target: u32, rect: Rect) -> bool {
        self.avoids(
            ioctl::SUBDEV_S_SELECTION,
            &Selection { pad: at.pad, stream: at.stream, target, rect, ..Selection::default() },
        )
    }

    /// The same for a frame interval.
    pub fn avoids_interval(&self, at: At, interval: Fraction) -> bool {
        self.avoids(ioctl::SUBDEV_S_FRAME_INTERVAL, &PadInterval { interval, ..pad_interval(Which::Try, at) })
    }

    /// Clears `flags` in the answer: they qualify a request, and are no part of the format.
    fn format_call(
        &self,
        call: Ioctl<PadFormat>,
        which: Which,
        at: At,
        format: Format,
    ) -> Result<Format, CallError> {
        let request =
            PadFormat { which: which as u32, pad: at.pad, stream: at.stream, format, reserved: [0; 7] };
        Ok(Format { flags: 0, reserved: [0; 10], ..self.call(call, request)?.format })
    }

    pub fn selection(&self, which: Which, at: At, target: u32) -> Result<Rect, CallError> {
        Ok(self.call(ioctl::SUBDEV_G_SELECTION, selection(which, at, target))?.rect)
    }

    pub fn set_selection(
        &self,
        which: Which,
        at: At,
        target: u32,
        rect: Rect,
        flags: u32,
    ) -> Result<Rect, CallError> {
        Ok(self
            .call(ioctl::SUBDEV_S_SELECTION, Selection { rect, flags, ..selection(which, at, target) })?
            .rect)
    }

    /// Whether the interval calls reach this state. Before Linux 6.8 they have no `which`, and always mean ACTIVE.
    pub fn has_intervals_in(&self, which: Which) -> bool {
        which == Which::Active || self.client_capabilities() & client_capability::INTERVAL_USES_WHICH != 0
    }

    pub fn interval(&self, which: Which, at: At) -> Result<Fraction, CallError> {
        Ok(self.call(ioctl::SUBDEV_G_FRAME_INTERVAL, pad_interval(which, at))?.interval)
    }

    pub fn set_interval(&self, which: Which, at: At, interval: Fraction) -> Result<Fraction, CallError> {
        Ok(self
            .call(ioctl::SUBDEV_S_FRAME_INTERVAL, PadInterval { interval, ..pad_interval(which, at) })?
            .interval)
    }

    /// The enumerated codes, up to the first error or [`LIST_LIMIT`].
    pub fn codes(&self, which: Which, at: At) -> Vec<u32> {
        let request = CodeEnum { which: which as u32, pad: at.pad, stream: at.stream, ..CodeEnum::default() };
        let entry = |index| self.call(ioctl::SUBDEV_ENUM_MBUS_CODE, CodeEnum { index, ..request }).ok();
        (0..LIST_LIMIT).map_while(entry).map(|entry| entry.code).collect()
    }

    /// The sizes enumerated for `code`, up to the first error or [`LIST_LIMIT`].
    pub fn sizes(&self, which: Which, at: At, code: u32) -> Vec<SizeRange> {
        let request =
            SizeEnum { which: which as u32, pad: at.pad, stream: at.stream, code, ..SizeEnum::default() };
        let entry = |index| self.call(ioctl::SUBDEV_ENUM_FRAME_SIZE, SizeEnum { index, ..request }).ok();
        let range =
            |e: SizeEnum| SizeRange { min: (e.min_width, e.min_height), max: (e.max_width, e.max_height) };
        (0..LIST_LIMIT).map_while(entry).map(range).collect()
    }

    /// The routing table, cut at [`MAX_ROUTES`].
    pub fn routes(&self, which: Which) -> Result<Vec<Route>, CallError> {
        match self.routing_call(ioctl::SUBDEV_G_ROUTING, which, &[], 8) {
            Ok((routes, count)) if count <= routes.len() => Ok(routes),
            Ok((_, count)) => {
                Ok(self.routing_call(ioctl::SUBDEV_G_ROUTING, which, &[], count.min(MAX_ROUTES))?.0)
            }
            Err(error) if error.errno == Errno::ENOTTY => self.old_routes(which),
            Err(error) => Err(error),
        }
    }

    /// Sets the routing table, and gives the one that the driver made of it.
    pub fn set_routes(&self, which: Which, routes: &[Route]) -> Result<Vec<Route>, CallError> {
        let room = (routes.len() + 8).min(MAX_ROUTES).max(routes.len());
        match self.routing_call(ioctl::SUBDEV_S_ROUTING, which, routes, room) {
            Ok((routes, count)) if count <= routes.len() => Ok(routes),
            Ok(_) => self.routes(which),
            Err(error) if error.errno == Errno::ENOTTY => {
                self.old_routing_call(ioctl::SUBDEV_S_ROUTING_OLD, which, routes.to_vec())?;
                self.old_routes(which)
            }
            Err(error) => Err(error),
        }
    }

    /// The old call gives `ENOSPC` if the table does not fit.
    fn old_routes(&self, which: Which) -> Result<Vec<Route>, CallError> {
        let read =
            |room| self.old_routing_call(ioctl::SUBDEV_G_ROUTING_OLD, which, vec![Route::default(); room]);
        read(8).or_else(|error| if error.errno == Errno::ENOSPC { read(MAX_ROUTES) } else { Err(error) })
    }

    fn old_routing_call(
        &self,
        call: Ioctl<OldRouting>,
        which: Which,
        mut table: Vec<Route>,
    ) -> Result<Vec<Route>, CallError> {
        let mut routing =
            OldRouting { which: which as u32, num_routes: table.len() as u32, ..OldRouting::default() };
        let slot = Slot::address(offset_of!(OldRouting, routes));
        self.call_with(call, &mut routing, &mut [Buffer::new(slot, &mut table)])?;
        table.truncate(routing.num_routes as usize);
        Ok(table)
    }

    /// Gives the routes that fit in `room`, and how many there are.
    fn routing_call(
        &self,
        call: Ioctl<Routing>,
        which: Which,
        routes: &[Route],
        room: usize,
    ) -> Result<(Vec<Route>, usize), CallError> {
        let mut routing = Routing {
            which: which as u32,
            len_routes: room as u32,
            num_routes: routes.len() as u32,
            ..Routing::default()
        };
        let mut table = routes.to_vec();
        table.resize(room, Route::default());
        let slot = Slot::address(offset_of!(Routing, routes));
        self.call_with(call, &mut routing, &mut [Buffer::new(slot, &mut table)])?;
        table.truncate(routing.num_routes as usize);
        Ok((table, routing.num_routes as usize))
    }
}

fn selection(which: Which, at: At, target: u32) -> Selection {
    Selection { which: which as u32, pad: at.pad, stream: at.stream, target, ..Selection::default() }
}

fn pad_interval(which: Which, at: At) -> PadInterval {
    PadInterval { which: which as u32, pad: at.pad, stream: at.stream, ..PadInterval::default() }
}
