//! A capture node's formats, in the three layouts of `struct v4l2_format`.

use bytemuck::{Pod, bytes_of, pod_read_unaligned};
use nix::Result;
use nix::errno::Errno;

use crate::sim::board::Entity;
use crate::sim::driver::geometry::{Rounding, snap};
use crate::sim::driver::plain_format;
use crate::uapi::pixel_format::{self, Layout};
use crate::uapi::subdev::Format;
use crate::uapi::video::buffer_type::{META_CAPTURE, VIDEO_CAPTURE_MPLANE};
use crate::uapi::video::{FormatDesc, MetaFormat, PixFormat, PixFormatMplane, VideoFormat};
use crate::uapi::{field, text};

const META_LINE_BASED: u32 = 0x200;
/// Says that the fields after `priv` are filled in.
const PRIV_MAGIC: u32 = 0xfeed_cafe;

fn layouts(entity: &Entity) -> impl Iterator<Item = Layout> {
    entity.codes.iter().filter_map(|code| pixel_format::for_code(code.0))
}

pub fn initial(entity: &Entity) -> Format {
    plain_format(entity.codes[0].0, entity.sizes.default)
}

pub fn enumerate(entity: &Entity, kind: u32, request: &mut FormatDesc) -> Result<()> {
    let mut matching =
        layouts(entity).filter(|layout| request.mbus_code == 0 || request.mbus_code == layout.code);
    let layout =
        matching.nth(request.index as usize).filter(|_| request.kind == kind).ok_or(Errno::EINVAL)?;
    drop(matching);
    request.flags = if kind == META_CAPTURE { META_LINE_BASED } else { 0 };
    request.description = field(&text(&layout.fourcc.to_le_bytes()));
    request.pixelformat = layout.fourcc;
    request.reserved.fill(0);
    Ok(())
}

/// The supported format that is closest to a request, as the bus format that fills it.
pub fn adjust(entity: &Entity, request: &VideoFormat) -> Format {
    let (fourcc, size, field) = if request.kind == META_CAPTURE {
        let meta: MetaFormat = read(request);
        (meta.dataformat, [meta.width, meta.height], None)
    } else {
        // Both image layouts start with these four members.
        let pix: PixFormat = read(request);
        (pix.pixelformat, [pix.width, pix.height], entity.fields.iter().find(|field| field.0 == pix.field))
    };
    let code = layouts(entity)
        .find(|layout| layout.fourcc == fourcc)
        .map_or(entity.codes[0].0, |layout| layout.code);
    let sizes = &entity.sizes;
    let size = [0, 1]
        .map(|axis| snap(size[axis], sizes.step[axis], Rounding::Nearest, sizes.min[axis], sizes.max[axis]));
    let format = plain_format(code, size);
    Format { field: field.map_or(format.field, |field| field.0), ..format }
}

/// Writes `format` in the layout that `answer` asks for.
pub fn describe(format: Format, answer: &mut VideoFormat) {
    let Format { width, height, field, colorspace, .. } = format;
    let (pixelformat, bits) =
        pixel_format::for_code(format.code).map_or((0, 0), |layout| (layout.fourcc, layout.bits_per_pixel));
    let bytesperline = (width * bits).div_ceil(8);
    let sizeimage = bytesperline * height;
    match answer.kind {
        META_CAPTURE => write(
            answer,
            MetaFormat { dataformat: pixelformat, buffersize: sizeimage, width, height, bytesperline },
        ),
        VIDEO_CAPTURE_MPLANE => {
            let mut pix = PixFormatMplane {
                width,
                height,
                pixelformat,
                field,
                colorspace,
                num_planes: 1,
                ..Default::default()
            };
            (pix.plane_fmt[0].bytesperline, pix.plane_fmt[0].sizeimage) = (bytesperline, sizeimage);
            write(answer, pix);
        }
        _ => write(
            answer,
            PixFormat {
                width,
                height,
                pixelformat,
                field,
                bytesperline,
                sizeimage,
                private: PRIV_MAGIC,
                colorspace,
                ..Default::default()
            },
        ),
    }
}

/// The bytes of a frame in memory.
pub fn length(format: Format) -> u32 {
    let mut described = VideoFormat::default();
    describe(format, &mut described);
    asked_length(&described)
}

/// The size that `format` gives its first plane.
pub fn asked_length(format: &VideoFormat) -> u32 {
    match format.kind {
        META_CAPTURE => read::<MetaFormat>(format).buffersize,
        VIDEO_CAPTURE_MPLANE => read::<PixFormatMplane>(format).plane_fmt[0].sizeimage,
        _ => read::<PixFormat>(format).sizeimage,
    }
}

fn read<T: Pod>(format: &VideoFormat) -> T {
    pod_read_unaligned(&format.data[..size_of::<T>()])
}

fn write<T: Pod>(format: &mut VideoFormat, value: T) {
    format.data.fill(0);
    format.data[..size_of::<T>()].copy_from_slice(bytes_of(&value));
}
