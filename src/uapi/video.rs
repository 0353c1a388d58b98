//! What it takes to start a video node, from `linux/videodev2.h`.

use super::describe::{Packed64, Pointer, PointerGap};

structs! {
    VideoCapability = "v4l2_capability" {
        driver: [u8; 16], card: [u8; 32], bus_info: [u8; 32],
        version: u32, capabilities: u32, device_caps: u32, reserved: [u32; 3],
    }

    FormatDesc = "v4l2_fmtdesc" {
        index: u32, kind = "type": u32, flags: u32, description: [u8; 32], pixelformat: u32, mbus_code: u32,
        reserved: [u32; 3],
    }

    PixFormat = "v4l2_pix_format" {
        width: u32, height: u32, pixelformat: u32, field: u32, bytesperline: u32, sizeimage: u32,
        colorspace: u32, private = "priv": u32, flags: u32, ycbcr_enc: u32, quantization: u32, xfer_func: u32,
    }

    PlaneFormat = "v4l2_plane_pix_format" { sizeimage: u32, bytesperline: u32, reserved: [u16; 6] }

    PixFormatMplane = "v4l2_pix_format_mplane" {
        width: u32, height: u32, pixelformat: u32, field: u32, colorspace: u32, plane_fmt: [PlaneFormat; 8],
        num_planes: u8, flags: u8, ycbcr_enc: u8, quantization: u8, xfer_func: u8, reserved: [u8; 7],
    }

    MetaFormat = "v4l2_meta_format" { dataformat: u32, buffersize: u32, width: u32, height: u32, bytesperline: u32 }

    /// `data` starts with a [`PixFormat`], a [`PixFormatMplane`] or a [`MetaFormat`], as `kind` says.
    VideoFormat = "v4l2_format" { kind = "type": u32, _gap: PointerGap, data = "fmt.raw_data": [u8; 200] }

    RequestBuffers = "v4l2_requestbuffers" {
        count: u32, kind = "type": u32, memory: u32, capabilities: u32, flags: u8, reserved: [u8; 3],
    }

    CreateBuffers = "v4l2_create_buffers" {
        index: u32, count: u32, memory: u32, _gap: PointerGap, format: VideoFormat, capabilities: u32,
        _rest: [u32; 7],
    }

    Plane = "v4l2_plane" {
        bytesused: u32, length: u32, location = "m": Pointer, data_offset: u32, reserved: [u32; 11],
    }

    /// The layout with 64-bit time, which 32-bit programs may use since Linux 5.6.
    VideoBuffer = "v4l2_buffer" {
        index: u32, kind = "type": u32, bytesused: u32, flags: u32, field: u32, _gap: u32,
        timestamp: [Packed64; 2], timecode: [u32; 4], sequence: u32, memory: u32, planes = "m.planes": Pointer,
        length: u32, reserved2: u32, request_fd: i32, _tail: PointerGap,
    }
}

constants! {
    video_capability: u32 = "V4L2_CAP_" {
        VIDEO_CAPTURE = 1, VIDEO_OUTPUT = 2, VIDEO_CAPTURE_MPLANE = 0x1000, VIDEO_OUTPUT_MPLANE = 0x2000,
        VIDEO_M2M_MPLANE = 0x4000, VIDEO_M2M = 0x8000, META_CAPTURE = 0x80_0000, STREAMING = 0x400_0000,
        EXT_PIX_FORMAT = 0x20_0000,
        META_OUTPUT = 0x800_0000, IO_MC = 0x2000_0000, DEVICE_CAPS = 0x8000_0000,
    }
    buffer_type: u32 = "V4L2_BUF_TYPE_" {
        VIDEO_CAPTURE = 1, VIDEO_OUTPUT = 2, VIDEO_CAPTURE_MPLANE = 9, VIDEO_OUTPUT_MPLANE = 10,
        META_CAPTURE = 13, META_OUTPUT = 14,
    }
    memory: u32 = "V4L2_MEMORY_" { MMAP = 1 }
}
