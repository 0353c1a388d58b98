//! Capture nodes: buffers, and starting and stopping. No frame ever arrives.

mod format;
mod overrun;

use std::mem::offset_of;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::board::{Capture, Entity};
use super::graph::{DRIVER, End};
use super::kernel::{Kernel, Live, VERSION};
use super::usercopy::Call;
use crate::device::seam::{Argument, File};
use crate::uapi::field;
use crate::uapi::ioctl::number::*;
use crate::uapi::subdev::Format;
use crate::uapi::video::{
    CreateBuffers, Plane, RequestBuffers, VideoBuffer, VideoCapability, VideoFormat, buffer_type, memory,
    video_capability,
};

const MAX_BUFFERS: u32 = 32;
const MAX_PLANES: u32 = 8;
const SUPPORTS_MMAP: u32 = 1;
const BUFFER_IS_QUEUED: u32 = 2;

/// The state of a video node.
#[derive(Default)]
pub struct Queue {
    /// The bus format that matches the node's format in memory.
    pub format: Format,
    /// The file handle that allocated the buffers.
    owner: Option<u64>,
    /// For each buffer, whether it is queued.
    buffers: Vec<bool>,
    /// The bytes in the smallest of them.
    length: u32,
    is_on: bool,
    /// Empty until the pipeline starts, which takes both STREAMON and a queued buffer.
    pub pipeline: Vec<End>,
}

impl Queue {
    pub fn new(entity: &Entity) -> Self {
        Self {
            format: entity.capture.map(|_| format::initial(entity)).unwrap_or_default(),
            ..Self::default()
        }
    }
}

pub struct VideoFile {
    pub kernel: Arc<Kernel>,
    entity: usize,
    pub handle: u64,
}

impl File for VideoFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        let call = &mut Call { request, argument };
        let live = &mut *self.kernel.lock();
        match request {
            QUERYCAP => call.plain(|answer| self.capabilities(answer)),
            ENUM_FMT => call.plain(|request| format::enumerate(self.entity(), self.kind(), request)),
            G_FMT | S_FMT | TRY_FMT => {
                call.plain(|format| self.exchange_format(self.queue(live), request, format))
            }
            REQBUFS => call.plain(|request| self.allocate(self.queue(live), request)),
            CREATE_BUFS => call.plain(|request| self.create(self.queue(live), request)),
            QUERYBUF => self.query_buffer(self.queue(live), call),
            QBUF => self.enqueue(live, call),
            STREAMON => call.plain(|kind| self.stream_on(live, *kind)),
            STREAMOFF => call.plain(|kind| self.stream_off(live, *kind)),
            _ => match self.shown_sensor() {
                Some(sensor) => self.control_ioctl(live, sensor, call),
                None => call.unknown(),
            },
        }
    }

    fn has_event(&self) -> bool {
        false
    }
}

impl Drop for VideoFile {
    fn drop(&mut self) {
        let live = &mut *self.kernel.lock();
        self.shown_sensor().into_iter().for_each(|sensor| live.devices[sensor].controls.close(self.handle));
        if self.queue(live).owner == Some(self.handle) {
            self.stop(live);
            let queue = self.queue(live);
            (queue.owner, queue.buffers) = (None, Vec::new());
        }
    }
}

impl VideoFile {
    pub fn open(kernel: Arc<Kernel>, entity: usize) -> Self {
        Self { handle: kernel.new_handle(), kernel, entity }
    }

    pub fn entity(&self) -> &Entity {
        &self.kernel.board.entities[self.entity]
    }

    fn shown_sensor(&self) -> Option<usize> {
        let mut entities = self.kernel.board.entities.iter();
        entities.position(|entity| entity.sensor.is_some()).filter(|_| self.entity().shows_controls)
    }

    pub fn queue<'l>(&self, live: &'l mut Live) -> &'l mut Queue {
        &mut live.devices[self.entity].queue
    }
}

hookable!(
    /// The calls of a capture node.
    impl VideoFile {
        /// The node's buffer type.
        pub fn kind(&self) -> u32 {
            match self.entity().capture {
                Some(Capture::MultiPlanar) => buffer_type::VIDEO_CAPTURE_MPLANE,
                Some(Capture::Metadata) => buffer_type::META_CAPTURE,
                _ => buffer_type::VIDEO_CAPTURE,
            }
        }

        pub fn control_ioctl(&self, live: &mut Live, sensor: usize, call: &mut Call) -> Result<()> {
            live.devices[sensor].controls.ioctl(self.handle, call)
        }

        pub fn capabilities(&self, answer: &mut VideoCapability) -> Result<()> {
            use video_capability::*;
            let capture = match self.kind() {
                buffer_type::VIDEO_CAPTURE_MPLANE => VIDEO_CAPTURE_MPLANE,
                buffer_type::META_CAPTURE => META_CAPTURE,
                _ => VIDEO_CAPTURE,
            };
            answer.driver = field(DRIVER);
            answer.card = field(self.entity().name());
            answer.bus_info = field(&self.kernel.graph.bus_info);
            answer.version = VERSION;
            answer.device_caps = capture | STREAMING | IO_MC | EXT_PIX_FORMAT;
            answer.capabilities = answer.device_caps | DEVICE_CAPS;
            Ok(())
        }

        pub fn exchange_format(
            &self,
            queue: &mut Queue,
            request: u32,
            argument: &mut VideoFormat,
        ) -> Result<()> {
            if argument.kind != self.kind() {
                return Err(Errno::EINVAL);
            }
            let format =
                if request == G_FMT { queue.format } else { format::adjust(self.entity(), argument) };
            if request == S_FMT {
                if !queue.buffers.is_empty() {
                    return Err(Errno::EBUSY);
                }
                queue.format = format;
            }
            format::describe(format, argument);
            Ok(())
        }

        pub fn check_access(&self, queue: &Queue, kind: u32) -> Result<()> {
            match queue.owner {
                _ if kind != self.kind() => Err(Errno::EINVAL),
                Some(owner) if owner != self.handle => Err(Errno::EBUSY),
                _ => Ok(()),
            }
        }

        pub fn allocate(&self, queue: &mut Queue, request: &mut RequestBuffers) -> Result<()> {
            if request.memory != memory::MMAP {
                return Err(Errno::EINVAL);
            }
            self.check_access(queue, request.kind)?;
            if queue.is_on {
                return Err(Errno::EBUSY);
            }
            let count = request.count.min(MAX_BUFFERS);
            queue.buffers = vec![false; count as usize];
            queue.length = format::length(queue.format);
            queue.owner = (count > 0).then_some(self.handle);
            *request =
                RequestBuffers { count, capabilities: SUPPORTS_MMAP, flags: 0, reserved: [0; 3], ..*request };
            Ok(())
        }

        pub fn create(&self, queue: &mut Queue, request: &mut CreateBuffers) -> Result<()> {
            self.check_access(queue, request.format.kind)?;
            let length = self.grant(format::asked_length(&request.format), format::length(queue.format))?;
            if request.memory != memory::MMAP {
                return Err(Errno::EINVAL);
            }
            let index = queue.buffers.len() as u32;
            let count = request.count.min(MAX_BUFFERS - index);
            if count > 0 {
                queue.length = if index == 0 { length } else { queue.length.min(length) };
                queue.buffers.resize((index + count) as usize, false);
                queue.owner = Some(self.handle);
            }
            (request.index, request.count, request.capabilities) = (index, count, SUPPORTS_MMAP);
            Ok(())
        }

        /// The length of a buffer that a program has `asked` for, when the format takes `own` bytes.
        pub fn grant(&self, asked: u32, own: u32) -> Result<u32> {
            if asked < own { Err(Errno::EINVAL) } else { Ok(asked) }
        }

        pub fn query_buffer(&self, queue: &Queue, call: &mut Call) -> Result<()> {
            let buffer: VideoBuffer = call.read()?;
            if buffer.kind != self.kind() || buffer.index as usize >= queue.buffers.len() {
                return Err(Errno::EINVAL);
            }
            let mut length = queue.length;
            if buffer.kind == buffer_type::VIDEO_CAPTURE_MPLANE {
                call.write_array(offset_of!(VideoBuffer, planes), &[Plane { length, ..Plane::default() }])?;
                length = 1;
            }
            call.write(&VideoBuffer { length, ..buffer })
        }

        pub fn enqueue(&self, live: &mut Live, call: &mut Call) -> Result<()> {
            let buffer: VideoBuffer = call.read()?;
            if buffer.kind == buffer_type::VIDEO_CAPTURE_MPLANE {
                if !(1..=MAX_PLANES).contains(&buffer.length) {
                    return Err(Errno::EINVAL);
                }
                call.read_array::<Plane>(offset_of!(VideoBuffer, planes), buffer.length)?;
            }
            let queue = self.queue(live);
            self.check_access(queue, buffer.kind)?;
            let index = buffer.index as usize;
            if buffer.memory != memory::MMAP || queue.buffers.get(index) != Some(&false) {
                return Err(Errno::EINVAL);
            }
            if queue.is_on {
                self.start(live)?;
            }
            self.queue(live).buffers[index] = true;
            call.write(&VideoBuffer { flags: BUFFER_IS_QUEUED, ..buffer })
        }

        pub fn stream_on(&self, live: &mut Live, kind: u32) -> Result<()> {
            let queue = self.queue(live);
            self.check_access(queue, kind)?;
            if queue.buffers.is_empty() {
                return Err(Errno::EINVAL);
            }
            if queue.buffers.contains(&true) {
                self.start(live)?;
            }
            self.queue(live).is_on = true;
            Ok(())
        }

        pub fn stream_off(&self, live: &mut Live, kind: u32) -> Result<()> {
            self.check_access(self.queue(live), kind)?;
            self.stop(live);
            Ok(())
        }

        pub fn start(&self, live: &mut Live) -> Result<()> {
            if self.queue(live).pipeline.is_empty() {
                self.queue(live).pipeline = self.kernel.start_pipeline(live, self.entity)?;
                overrun::check(&self.kernel, live, self.entity);
            }
            Ok(())
        }

        pub fn stop(&self, live: &mut Live) {
            if !self.queue(live).pipeline.is_empty() {
                overrun::check(&self.kernel, live, self.entity);
            }
            let queue = self.queue(live);
            queue.is_on = false;
            queue.buffers.fill(false);
            let pads = std::mem::take(&mut queue.pipeline);
            self.kernel.stop_pipeline(live, &pads);
        }
    }
);
