//! A pipeline with its nodes open: its links and routes set, its formats read back, its capture node started.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::rc::Rc;

use nix::errno::Errno;

use super::hints::Hints;
use super::room::Inflow;
use super::{Hop, Pipeline, Side};
use crate::device::{At, CallError, Handle, Picture, Session, Which};
use crate::graph::Device;
use crate::uapi::bus_code::is_metadata;
use crate::uapi::ioctl;
use crate::uapi::subdev::{Format, Route, field};
use crate::uapi::video::buffer_type::META_CAPTURE;

/// What link validation compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    Width,
    Height,
    Code,
    Field,
    /// Width and height in each other's place, which leaves the number of pixels as it is.
    Shape,
}

impl fmt::Display for Aspect {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["width", "height", "code", "field order", "shape"][*self as usize])
    }
}

/// The formats at the two ends of a hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub source: Format,
    /// For a video node, the bus format that would fill its buffers.
    pub sink: Format,
    pub picture: Option<Picture>,
    /// False if a video node does not tell which pixel formats go with a bus code.
    pub knows_code: bool,
}

impl Ends {
    /// As in the kernel's default check, a progressive sink takes any field order.
    pub fn differences(&self) -> Vec<Aspect> {
        let Self { source, sink, .. } = self;
        let all = [
            (Aspect::Width, source.width != sink.width),
            (Aspect::Height, source.height != sink.height),
            (Aspect::Code, source.code != sink.code),
            (Aspect::Field, source.field != sink.field && sink.field != field::NONE),
        ];
        all.into_iter().filter_map(|(aspect, differs)| differs.then_some(aspect)).collect()
    }

    pub fn are_identical(&self) -> bool {
        self.knows_code && self.source == self.sink
    }
}

impl fmt::Display for Ends {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.picture {
            Some(picture) => write!(out, "{} into {picture}", self.source),
            None => write!(out, "{} into {}", self.source, self.sink),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StartError {
    /// The answer of STREAMON to the configuration.
    #[error("VIDIOC_STREAMON gave {0:?}")]
    Refused(Errno),
    #[error("VIDIOC_STREAMON gave {0:?}, which tells of the hardware and not of the configuration")]
    Hardware(Errno),
    #[error("the node has no buffers: {0}")]
    Buffers(#[from] CallError),
    /// STREAMON was not called.
    #[error("a frame may have {0} bytes, and the node gives no buffers that large")]
    Short(u64),
}

pub struct Rig<'a> {
    pub session: &'a Rc<Session>,
    pub device: &'a Device,
    pub pipeline: &'a Pipeline,
    pub(super) hints: &'a Hints,
    media: Handle,
    handles: BTreeMap<usize, Handle>,
    pub(super) held_inflow: Option<Box<Inflow>>,
}

impl<'a> Rig<'a> {
    /// Opens the nodes, and sets links and routes. Dropping it stops the stream.
    pub fn new(
        session: &'a Rc<Session>,
        device: &'a Device,
        pipeline: &'a Pipeline,
        hints: &'a Hints,
        is_enabled: impl Fn(usize) -> bool,
    ) -> Result<Self, String> {
        pipeline.obstacle.clone().map_or(Ok(()), Err)?;
        let media = device.media_path().ok_or("no media device")?;
        let media = session.quietly(|| session.open(media)).map_err(|error| error.to_string())?;
        let mut rig =
            Self { session, device, pipeline, hints, media, handles: BTreeMap::new(), held_inflow: None };
        for &(link, on) in pipeline.switches.iter().filter(|&&(link, on)| is_enabled(link) != on) {
            let (name, verb) = (device.describe_link(&device.links[link]), if on { "on" } else { "off" });
            rig.switch(link, on)
                .map_err(|error| format!("link {name} cannot be switched {verb}: {error}"))?;
        }
        for &entity in &pipeline.entities {
            let name = &device.entities[entity].name;
            rig.open(entity).map_err(|error| format!("at \"{name}\": {error}"))?;
            if rig.has_other_routes(entity) {
                return Err(format!("\"{name}\" does not keep the routing table that the pipeline needs"));
            }
        }
        Ok(rig)
    }

    fn open(&mut self, index: usize) -> Result<(), CallError> {
        let (entity, session) = (&self.device.entities[index], self.session);
        let handle = match (entity.subdev_path(), entity.video_path()) {
            (Some(path), _) => session.open_subdev(path)?,
            (_, Some(path)) => session.quietly(|| session.open(path))?,
            _ => return Ok(()),
        };
        if let Some(table) = self.pipeline.tables.get(&index) {
            // Streams work only with the client capability, which was the latest call.
            session.cite(session.last_call());
            if session.quietly(|| handle.routes(Which::Active)).as_ref() != Ok(table) {
                handle.set_routes(Which::Active, table)?;
            }
        }
        self.handles.insert(index, handle);
        Ok(())
    }

    fn has_other_routes(&self, entity: usize) -> bool {
        let ends = |table: &[Route]| -> BTreeSet<(At, At)> {
            table
                .iter()
                .filter(|route| route.is_active())
                .map(|route| (route.sink(), route.source()))
                .collect()
        };
        self.pipeline.tables.get(&entity).zip(self.subdev(entity)).is_some_and(|(wanted, handle)| {
            !self.session.quietly(|| handle.routes(Which::Active)).is_ok_and(|now| ends(&now) == ends(wanted))
        })
    }

    pub fn switch(&self, link: usize, on: bool) -> Result<(), CallError> {
        self.device.switch_link(&self.media, &self.device.links[link], on)
    }

    pub fn subdev(&self, entity: usize) -> Option<&Handle> {
        self.handles.get(&entity).filter(|_| self.device.entities[entity].subdev_path().is_some())
    }

    /// One end of a hop, if it is a sub-device with a node.
    pub fn pad(&self, hop: Hop, side: Side) -> Option<(&Handle, At)> {
        let (entity, at) = hop.end(self.device, side);
        Some((self.subdev(entity)?, at))
    }

    /// The capture node at the end of a hop, and the buffer type that suits `code`.
    pub(super) fn capture(&self, hop: Hop, code: u32) -> Option<(&Handle, u32)> {
        let (entity, _) = hop.end(self.device, Side::Sink);
        let node = self.handles.get(&entity).filter(|_| self.subdev(entity).is_none())?;
        let kinds = self.session.quietly(|| node.capture_types()).ok()?;
        let kind = kinds.into_iter().min_by_key(|&kind| (kind == META_CAPTURE) != is_metadata(code))?;
        Some((node, kind))
    }

    /// Reads both ends, as evidence. `None` if one has no format, in which case the kernel compares nothing.
    pub fn show_ends(&self, hop: Hop) -> Option<Ends> {
        let (handle, at) = self.pad(hop, Side::Source)?;
        let source = handle.format(Which::Active, at).ok()?;
        if let Some((handle, at)) = self.pad(hop, Side::Sink) {
            let sink = handle.format(Which::Active, at).ok()?;
            return Some(Ends { source, sink, picture: None, knows_code: true });
        }
        let (node, kind) = self.capture(hop, source.code)?;
        let picture = node.picture(kind).ok()?;
        let carriers = self.session.quietly(|| node.carriers(kind, source.code));
        let fits = carriers.as_ref().is_none_or(|carriers| carriers.contains(&picture.fourcc));
        let mut sink = source.with_code(if fits { source.code } else { 0 });
        if picture.has_lines() {
            sink = sink.with_size(picture.size);
        }
        if kind != META_CAPTURE {
            sink.field = picture.field;
        }
        Some(Ends { source, sink, picture: Some(picture), knows_code: carriers.is_some() })
    }

    pub fn ends(&self, hop: Hop) -> Option<Ends> {
        self.session.quietly(|| self.show_ends(hop))
    }

    /// The hops whose ends differ, anywhere in the pipeline.
    pub fn mismatches(&self) -> Vec<(Hop, Ends)> {
        let all = self.pipeline.hops.iter().filter_map(|&hop| Some((hop, self.ends(hop)?)));
        all.filter(|(_, ends)| !ends.differences().is_empty()).collect()
    }

    /// Whether every link is known to have the same format at both ends. The readings are evidence.
    pub fn show_identical(&self) -> bool {
        self.pipeline.hops.iter().all(|&hop| self.show_ends(hop).is_some_and(|ends| ends.are_identical()))
    }

    pub(super) fn node(&self) -> Result<(&Handle, u32), StartError> {
        let code = |&hop: &Hop| {
            let (handle, at) = self.pad(hop, Side::Source)?;
            Some(self.session.quietly(|| handle.format(Which::Active, at)).ok()?.code)
        };
        let node = self.pipeline.path.last().and_then(|hop| self.capture(*hop, code(hop).unwrap_or(0)));
        node.ok_or(StartError::Buffers(CallError { request: None, errno: Errno::ENODEV }))
    }

    /// Calls STREAMON, unless a frame might not fit the buffers. Many drivers validate only once they have
    /// buffers, so those are queued first.
    pub fn start(&self) -> Result<(), StartError> {
        use Errno::{EAGAIN, ECANCELED, EINTR, EIO, ENOMEM, ENXIO, EREMOTEIO, ETIME, ETIMEDOUT};
        let (node, kind) = self.node()?;
        let started = self.supply(node, kind).and_then(|()| {
            node.call(ioctl::STREAMON, kind).map(drop).map_err(|CallError { errno, .. }| match errno {
                EAGAIN | ECANCELED | EINTR | EIO | ENOMEM | ENXIO | EREMOTEIO | ETIME | ETIMEDOUT => {
                    StartError::Hardware(errno)
                }
                _ => StartError::Refused(errno),
            })
        });
        if started.is_err() {
            let _ = node.free_buffers(kind);
        }
        started
    }

    /// Calls STREAMOFF, and frees the buffers.
    pub fn stop(&self) -> Result<(), CallError> {
        let Ok((node, kind)) = self.node() else { return Ok(()) };
        node.call(ioctl::STREAMOFF, kind)?;
        node.free_buffers(kind)
    }
}
