//! The calls on video nodes: the queue's checks, and link validation at STREAMON.

use std::path::Path;

use super::{Transcript, dirty};
use crate::device::{At, CallError, Handle, Which};
use crate::graph::{Device, End};
use crate::uapi::bus_code::code;
use crate::uapi::ioctl::{self, number};
use crate::uapi::subdev::{Format, field};
use crate::uapi::video::buffer_type::{META_CAPTURE, VIDEO_CAPTURE};
use crate::uapi::video::{
    FormatDesc, PixFormat, RequestBuffers, VideoBuffer, VideoCapability, VideoFormat, memory,
};

const BUFFERS: u32 = 3;

type Change = fn(Format) -> Format;

struct Pipelines<'a> {
    device: &'a Device,
    media: &'a Handle,
}

pub fn replay(out: &mut Transcript, device: &Device, media: &Handle) -> Result<(), CallError> {
    let pipelines = Pipelines { device, media };
    let videos = || device.entities.iter().filter_map(|entity| Some((&entity.name, entity.video_path()?)));
    pipelines.configure()?;
    for (name, path) in videos() {
        out.subject.clone_from(name);
        pipelines.queue(out, path)?;
    }
    let changes: [(&str, Change); 5] = [
        ("width", |format| Format { width: format.width + 2, ..format }),
        ("height", |format| Format { height: format.height + 2, ..format }),
        ("Bayer code", |format| format.with_code(code::SBGGR8_1X8)),
        ("RGB code", |format| format.with_code(code::BGR888_1X24)),
        ("field", |format| Format { field: field::INTERLACED, ..format }),
    ];
    for link in device.links.iter().filter(|link| link.is_enabled()) {
        // What a source takes is up to its driver, unless it has no sink before it.
        let sources = (device.entities[link.source.entity].pad_count() == 1).then_some(link.source);
        for (end, (what, change)) in
            sources.into_iter().chain([link.sink]).flat_map(|end| changes.map(|each| (end, each)))
        {
            pipelines.set(end, change(pipelines.get(link.source)?))?;
            for (name, path) in videos() {
                out.subject.clone_from(name);
                let changed = &device.entities[end.entity].name;
                out.status(
                    format_args!("start with another {what} on {changed}"),
                    start(&pipelines.open(path)?),
                );
            }
            pipelines.configure()?;
        }
    }
    Ok(())
}

fn allocate(video: &Handle, count: u32) -> Result<u32, CallError> {
    let request =
        RequestBuffers { count, kind: VIDEO_CAPTURE, memory: memory::MMAP, ..RequestBuffers::default() };
    video.call(ioctl::REQBUFS, request).map(|answer| answer.count)
}

fn enqueue(video: &Handle, index: u32) -> Result<VideoBuffer, CallError> {
    video.call(
        ioctl::QBUF,
        VideoBuffer { index, kind: VIDEO_CAPTURE, memory: memory::MMAP, ..VideoBuffer::default() },
    )
}

fn start(video: &Handle) -> Result<u32, CallError> {
    (0..allocate(video, BUFFERS)?).try_for_each(|index| enqueue(video, index).map(drop))?;
    video.call(ioctl::STREAMON, VIDEO_CAPTURE)
}

impl Pipelines<'_> {
    fn open(&self, path: &Path) -> Result<Handle, CallError> {
        self.media.session().open(path)
    }

    fn open_end(&self, end: End) -> Result<Handle, CallError> {
        self.open(self.device.entities[end.entity].node.as_ref().map_or(Path::new(""), |node| &node.path))
    }

    fn get(&self, source: End) -> Result<Format, CallError> {
        self.open_end(source)?.format(Which::Active, At::pad(source.pad))
    }

    fn set(&self, end: End, format: Format) -> Result<(), CallError> {
        let handle = self.open_end(end)?;
        if self.device.entities[end.entity].is_subdev() {
            return handle.set_format(Which::Active, At::pad(end.pad), format).map(drop);
        }
        let wanted = FormatDesc { kind: VIDEO_CAPTURE, mbus_code: format.code, ..FormatDesc::default() };
        let pixelformat = handle.call(ioctl::ENUM_FMT, wanted)?.pixelformat;
        let Format { width, height, field, colorspace, .. } = format;
        let pix = PixFormat { width, height, pixelformat, field, colorspace, ..PixFormat::default() };
        let mut request = VideoFormat { kind: VIDEO_CAPTURE, ..VideoFormat::default() };
        request.data[..size_of::<PixFormat>()].copy_from_slice(bytemuck::bytes_of(&pix));
        handle.call(ioctl::S_FMT, request).map(drop)
    }

    /// Gives every enabled link equal formats, small enough for an emulated CPU. vimc lists links upstream first.
    fn configure(&self) -> Result<(), CallError> {
        for link in self.device.links.iter().filter(|link| link.is_enabled()) {
            if self.device.entities[link.source.entity].pad_count() == 1 {
                let format = Format { field: field::NONE, ..self.get(link.source)? };
                self.set(link.source, format.with_code(code::SRGGB8_1X8).with_size((64, 48)))?;
            }
            self.set(link.sink, self.get(link.source)?)?;
        }
        Ok(())
    }

    fn queue(&self, out: &mut Transcript, path: &Path) -> Result<(), CallError> {
        let (video, other) = (self.open(path)?, self.open(path)?);
        let capabilities = video.call(ioctl::QUERYCAP, dirty::<VideoCapability>());
        out.note(
            "QUERYCAP",
            capabilities.map(|answer| format!("{:#x} {:?}", answer.device_caps, answer.reserved)),
        );
        out.bad_calls(&video, &[number::QUERYCAP, number::G_FMT, number::STREAMON, number::SUBDEV_G_FMT]);
        out.status("G_FMT of another type", video.video_format(META_CAPTURE));
        let format = video.video_format(VIDEO_CAPTURE)?;
        out.status("STREAMON without buffers", video.call(ioctl::STREAMON, VIDEO_CAPTURE));
        out.status("QBUF without buffers", enqueue(&video, 0));
        out.note("REQBUFS", allocate(&video, BUFFERS));
        out.note("REQBUFS on another handle", allocate(&other, BUFFERS));
        out.status("S_FMT with buffers", video.call(ioctl::S_FMT, format));
        for index in [0, 0, BUFFERS] {
            out.status(format_args!("QBUF {index}"), enqueue(&video, index));
        }
        out.status("STREAMON of another type", video.call(ioctl::STREAMON, META_CAPTURE));
        out.status("start", start(&video));
        out.status("STREAMON again", video.call(ioctl::STREAMON, VIDEO_CAPTURE));
        out.status("STREAMOFF on another handle", other.call(ioctl::STREAMOFF, VIDEO_CAPTURE));
        out.note("REQBUFS while streaming", allocate(&video, 0));
        self.toggle_links(out, "while streaming")?;
        out.status("STREAMOFF", video.call(ioctl::STREAMOFF, VIDEO_CAPTURE));
        self.toggle_links(out, "after STREAMOFF")?;
        out.status("start again", start(&video));
        drop(video);
        self.toggle_links(out, "after closing")?;
        out.note("REQBUFS after closing", allocate(&other, BUFFERS));
        Ok(())
    }

    fn toggle_links(&self, out: &mut Transcript, when: &str) -> Result<(), CallError> {
        for link in self.device.links.iter().filter(|link| !link.is_immutable()) {
            let toggled = self.device.set_link(self.media, link, !link.is_enabled());
            out.status(format_args!("toggling {} {when}", self.device.describe_link(link)), toggled);
            self.device.set_link(self.media, link, link.is_enabled())?;
        }
        Ok(())
    }
}
