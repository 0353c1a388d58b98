//! Typed calls on a video node.

use std::fmt;
use std::mem::offset_of;

use bytemuck::{Pod, bytes_of, pod_read_unaligned};
use nix::errno::Errno;

use super::seam::{Buffer, Slot};
use super::{CallError, Handle, LIST_LIMIT};
use crate::uapi::subdev::{Format, field};
use crate::uapi::video::{
    CreateBuffers, FormatDesc, MetaFormat, PixFormat, PixFormatMplane, Plane, PlaneFormat, RequestBuffers,
    VideoBuffer, VideoCapability, VideoFormat, buffer_type, memory, video_capability,
};
use crate::uapi::{ioctl, text};

/// Tells the kernel that the members of a `v4l2_pix_format` after `priv` are valid.
const EXTENDED_FORMAT: u32 = 0xfeed_cafe;

/// Drivers raise this to what they need. With fewer, some put off their checks.
const BUFFERS: u32 = 2;

/// No more buffers are queued than this, however many a driver allocates.
const BUFFER_LIMIT: u32 = 32;

/// What a video node puts in its buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Picture {
    /// The buffer type.
    pub kind: u32,
    pub fourcc: u32,
    pub size: (u32, u32),
    pub field: u32,
}

impl Picture {
    /// Whether it has a size. Statistics have none.
    pub fn has_lines(&self) -> bool {
        self.kind != buffer_type::META_CAPTURE || self.size != (0, 0)
    }
}

impl fmt::Display for Picture {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = text(&self.fourcc.to_le_bytes().map(|byte| byte & 0x7f));
        write!(out, "pixel format {}/{}x{}", name.trim_end(), self.size.0, self.size.1)?;
        if self.field != field::NONE {
            write!(out, " field:{}", field::ALL.name(self.field))?;
        }
        Ok(())
    }
}

fn wrap(kind: u32, value: impl Pod) -> VideoFormat {
    let mut format = VideoFormat { kind, ..VideoFormat::default() };
    format.data[..size_of_val(&value)].copy_from_slice(bytes_of(&value));
    format
}

const CAPTURE_TYPES: [(u32, u32); 3] = [
    (video_capability::VIDEO_CAPTURE, buffer_type::VIDEO_CAPTURE),
    (video_capability::VIDEO_CAPTURE_MPLANE, buffer_type::VIDEO_CAPTURE_MPLANE),
    (video_capability::META_CAPTURE, buffer_type::META_CAPTURE),
];

const OUTPUT_TYPES: [(u32, u32); 3] = [
    (video_capability::VIDEO_OUTPUT, buffer_type::VIDEO_OUTPUT),
    (video_capability::VIDEO_OUTPUT_MPLANE, buffer_type::VIDEO_OUTPUT_MPLANE),
    (video_capability::META_OUTPUT, buffer_type::META_OUTPUT),
];

impl Handle {
    /// The buffer types with which this node captures or puts out.
    pub fn buffer_types(&self) -> Result<Vec<u32>, CallError> {
        let capabilities = self.call(ioctl::QUERYCAP, VideoCapability::default())?.device_caps;
        let types = CAPTURE_TYPES.iter().chain(&OUTPUT_TYPES);
        Ok(types.filter(|(flag, _)| capabilities & flag != 0).map(|&(_, kind)| kind).collect())
    }

    /// Whether any program has buffers of this type on the node.
    pub fn has_buffers(&self, kind: u32) -> bool {
        self.plane_lengths(kind).is_ok()
    }

    /// The bytes in each plane of the first buffer.
    pub fn plane_lengths(&self, kind: u32) -> Result<Vec<u64>, CallError> {
        let mut planes = [Plane::default(); 8];
        let mut buffer = VideoBuffer { kind, length: planes.len() as u32, ..VideoBuffer::default() };
        if !matches!(kind, buffer_type::VIDEO_CAPTURE_MPLANE | buffer_type::VIDEO_OUTPUT_MPLANE) {
            return Ok(vec![self.call(ioctl::QUERYBUF, buffer)?.length.into()]);
        }
        let slot = Slot::pointer(offset_of!(VideoBuffer, planes));
        self.call_with(ioctl::QUERYBUF, &mut buffer, &mut [Buffer::new(slot, &mut planes)])?;
        Ok(planes.iter().take(buffer.length.max(1) as usize).map(|plane| plane.length.into()).collect())
    }

    /// The buffer types with which this node captures.
    pub fn capture_types(&self) -> Result<Vec<u32>, CallError> {
        let capabilities = self.call(ioctl::QUERYCAP, VideoCapability::default())?.device_caps;
        Ok(CAPTURE_TYPES.iter().filter(|(flag, _)| capabilities & flag != 0).map(|&(_, kind)| kind).collect())
    }

    pub fn video_format(&self, kind: u32) -> Result<VideoFormat, CallError> {
        self.call(ioctl::G_FMT, VideoFormat { kind, ..VideoFormat::default() })
    }

    pub fn picture(&self, kind: u32) -> Result<Picture, CallError> {
        let data = self.video_format(kind)?.data;
        Ok(if kind == buffer_type::META_CAPTURE {
            let meta: MetaFormat = pod_read_unaligned(&data[..size_of::<MetaFormat>()]);
            Picture { kind, fourcc: meta.dataformat, size: (meta.width, meta.height), field: field::NONE }
        } else {
            // Both image layouts start with these four members.
            let pix: PixFormat = pod_read_unaligned(&data[..size_of::<PixFormat>()]);
            Picture { kind, fourcc: pix.pixelformat, size: (pix.width, pix.height), field: pix.field }
        })
    }

    /// Sets the format, with the colorimetry of `bus`. Strides and buffer sizes are left to the driver.
    pub fn set_picture(&self, picture: Picture, bus: Format) -> Result<(), CallError> {
        self.call(ioctl::S_FMT, Self::request_for(picture, bus)).map(drop)
    }

    /// The bytes that the first plane of an image would have.
    pub fn try_picture(&self, picture: Picture, bus: Format) -> Result<u32, CallError> {
        let data = self.call(ioctl::TRY_FMT, Self::request_for(picture, bus))?.data;
        // Both image layouts have that size in the same place.
        Ok(pod_read_unaligned::<PixFormat>(&data[..size_of::<PixFormat>()]).sizeimage)
    }

    fn request_for(picture: Picture, bus: Format) -> VideoFormat {
        let Picture { kind, fourcc: pixelformat, size: (width, height), field } = picture;
        let Format { colorspace, ycbcr_enc, quantization, xfer_func, .. } = bus;
        match kind {
            buffer_type::META_CAPTURE => {
                wrap(kind, MetaFormat { dataformat: pixelformat, width, height, ..MetaFormat::default() })
            }
            buffer_type::VIDEO_CAPTURE_MPLANE => {
                let [ycbcr_enc, quantization, xfer_func] =
                    [ycbcr_enc, quantization, xfer_func].map(|n| n as u8);
                let pix =
                    PixFormatMplane { width, height, pixelformat, field, colorspace, ..Default::default() };
                wrap(kind, PixFormatMplane { ycbcr_enc, quantization, xfer_func, ..pix })
            }
            _ => {
                let [ycbcr_enc, quantization, xfer_func] =
                    [ycbcr_enc, quantization, xfer_func].map(u32::from);
                let pix = PixFormat { width, height, pixelformat, field, colorspace, ..Default::default() };
                wrap(kind, PixFormat { private: EXTENDED_FORMAT, ycbcr_enc, quantization, xfer_func, ..pix })
            }
        }
    }

    fn pixel_format(&self, kind: u32, mbus_code: u32, index: u32) -> Option<u32> {
        let request = FormatDesc { index, kind, mbus_code, ..FormatDesc::default() };
        self.call(ioctl::ENUM_FMT, request).ok().map(|entry| entry.pixelformat)
    }

    /// The pixel formats listed for a bus code, or all of them for code 0.
    pub fn pixel_formats(&self, kind: u32, code: u32) -> Vec<u32> {
        (0..LIST_LIMIT).map_while(|index| self.pixel_format(kind, code, index)).collect()
    }

    /// The pixel formats that go with a bus code. `None` if the node lists its formats for any code at all.
    pub fn carriers(&self, kind: u32, code: u32) -> Option<Vec<u32>> {
        self.pixel_format(kind, u32::MAX, 0).is_none().then(|| self.pixel_formats(kind, code))
    }

    fn set_buffer_count(&self, kind: u32, count: u32) -> Result<u32, CallError> {
        let request = RequestBuffers { count, kind, memory: memory::MMAP, ..RequestBuffers::default() };
        Ok(self.call(ioctl::REQBUFS, request)?.count)
    }

    /// Allocates the fewest buffers that will do, in the size of the node's format. Gives their number.
    pub fn request_buffers(&self, kind: u32) -> Result<u32, CallError> {
        Ok(self.set_buffer_count(kind, BUFFERS)?.min(BUFFER_LIMIT))
    }

    /// Allocates `count` buffers with planes of these lengths, which a driver may ignore.
    pub fn create_buffers(&self, kind: u32, count: u32, lengths: &[u64]) -> Result<(), CallError> {
        let mut format = self.session().quietly(|| self.video_format(kind))?;
        let (first, planes) = match kind {
            buffer_type::META_CAPTURE => (offset_of!(MetaFormat, buffersize), 1),
            buffer_type::VIDEO_CAPTURE_MPLANE => (offset_of!(PixFormatMplane, plane_fmt), 8),
            _ => (offset_of!(PixFormat, sizeimage), 1),
        };
        // The size is the first member of a plane's format.
        let places = format.data[first..].chunks_mut(size_of::<PlaneFormat>()).take(planes);
        for (place, &length) in places.zip(lengths) {
            place[..4].copy_from_slice(&u32::try_from(length).unwrap_or(u32::MAX).to_ne_bytes());
        }
        let request = CreateBuffers { count, memory: memory::MMAP, format, ..CreateBuffers::default() };
        // With too few, STREAMON gives an error that would pass for its answer to the formats.
        match self.call(ioctl::CREATE_BUFS, request)?.count < count {
            true => Err(CallError { request: Some(ioctl::CREATE_BUFS.number), errno: Errno::ENOMEM }),
            false => Ok(()),
        }
    }

    pub fn queue_buffers(&self, kind: u32, count: u32) -> Result<(), CallError> {
        (0..count).try_for_each(|index| {
            let mut buffer = VideoBuffer { index, kind, memory: memory::MMAP, ..VideoBuffer::default() };
            if kind != buffer_type::VIDEO_CAPTURE_MPLANE {
                return self.call(ioctl::QBUF, buffer).map(drop);
            }
            let mut planes = [Plane::default(); 8];
            buffer.length = planes.len() as u32;
            let slot = Slot::pointer(offset_of!(VideoBuffer, planes));
            self.call_with(ioctl::QBUF, &mut buffer, &mut [Buffer::new(slot, &mut planes)])
        })
    }

    pub fn free_buffers(&self, kind: u32) -> Result<(), CallError> {
        self.set_buffer_count(kind, 0).map(drop)
    }
}
