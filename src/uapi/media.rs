//! `linux/media.h`.

use super::describe::{Address, Pointer, PointerGap};

structs! {
    DeviceInfo = "media_device_info" {
        driver: [u8; 16], model: [u8; 32], serial: [u8; 40], bus_info: [u8; 32],
        media_version: u32, hw_revision: u32, driver_version: u32, reserved: [u32; 31],
    }

    EntityDesc = "media_entity_desc" {
        id: u32, name: [u8; 32], kind = "type": u32, revision: u32, flags: u32, group_id: u32,
        pads: u16, links: u16, reserved: [u32; 4],
        major = "dev.major": u32, minor = "dev.minor": u32, _rest: [u8; 176],
    }

    PadDesc = "media_pad_desc" { entity: u32, index: u16, _gap: u16, flags: u32, reserved: [u32; 2] }

    LinkDesc = "media_link_desc" { source: PadDesc, sink: PadDesc, flags: u32, reserved: [u32; 2] }

    LinksEnum = "media_links_enum" {
        entity: u32, _gap: PointerGap, pads: Pointer, links: Pointer, reserved: [u32; 4],
    }

    V2Entity = "media_v2_entity" { id: u32, name: [u8; 64], function: u32, flags: u32, reserved: [u32; 5] }

    V2Interface = "media_v2_interface" {
        id: u32, intf_type: u32, flags: u32, reserved: [u32; 9],
        major = "devnode.major": u32, minor = "devnode.minor": u32, _rest: [u32; 14],
    }

    V2Pad = "media_v2_pad" { id: u32, entity_id: u32, flags: u32, index: u32, reserved: [u32; 4] }

    V2Link = "media_v2_link" { id: u32, source_id: u32, sink_id: u32, flags: u32, reserved: [u32; 6] }

    V2Topology = "media_v2_topology" {
        topology_version: u64,
        num_entities: u32, reserved1: u32, ptr_entities: Address,
        num_interfaces: u32, reserved2: u32, ptr_interfaces: Address,
        num_pads: u32, reserved3: u32, ptr_pads: Address,
        num_links: u32, reserved4: u32, ptr_links: Address,
    }
}

constants! {
    function: u32 = "MEDIA_ENT_F_" {
        UNKNOWN = 0, DTV_DEMOD = 1, TS_DEMUX = 2, DTV_CA = 3, DTV_NET_DECAP = 4,
        IO_DTV = 0x1001, IO_VBI = 0x1002, IO_SWRADIO = 0x1003,
        IF_VID_DECODER = 0x2001, IF_AUD_DECODER = 0x2002,
        AUDIO_CAPTURE = 0x3001, AUDIO_PLAYBACK = 0x3002, AUDIO_MIXER = 0x3003,
        PROC_VIDEO_COMPOSER = 0x4001, PROC_VIDEO_PIXEL_FORMATTER = 0x4002, PROC_VIDEO_PIXEL_ENC_CONV = 0x4003,
        PROC_VIDEO_LUT = 0x4004, PROC_VIDEO_SCALER = 0x4005, PROC_VIDEO_STATISTICS = 0x4006,
        PROC_VIDEO_ENCODER = 0x4007, PROC_VIDEO_DECODER = 0x4008, PROC_VIDEO_ISP = 0x4009,
        VID_MUX = 0x5001, VID_IF_BRIDGE = 0x5002, DV_DECODER = 0x6001, DV_ENCODER = 0x6002,
        IO_V4L = 0x10001, V4L2_SUBDEV_UNKNOWN = 0x20000, CAM_SENSOR = 0x20001, FLASH = 0x20002,
        LENS = 0x20003, ATV_DECODER = 0x20004, TUNER = 0x20005,
        CONN_RF = 0x30001, CONN_SVIDEO = 0x30002, CONN_COMPOSITE = 0x30003,
    }
    entity_flag: u32 = "MEDIA_ENT_FL_" { DEFAULT = 1, CONNECTOR = 2 }
    entity_id_flag: u32 = "MEDIA_ENT_ID_FLAG_" { NEXT = 1 << 31 }
    pad_flag: u32 = "MEDIA_PAD_FL_" { SINK = 1, SOURCE = 2, MUST_CONNECT = 4, INTERNAL = 8 }
    link_flag: u32 = "MEDIA_LNK_FL_" {
        ENABLED = 1, IMMUTABLE = 2, DYNAMIC = 4,
        LINK_TYPE = 0xf << 28, DATA_LINK = 0, INTERFACE_LINK = 1 << 28, ANCILLARY_LINK = 2 << 28,
    }
    interface: u32 = "MEDIA_INTF_T_" {
        DVB_FE = 0x100, DVB_DEMUX = 0x101, DVB_DVR = 0x102, DVB_CA = 0x103, DVB_NET = 0x104,
        V4L_VIDEO = 0x200, V4L_VBI = 0x201, V4L_RADIO = 0x202, V4L_SUBDEV = 0x203, V4L_SWRADIO = 0x204,
        V4L_TOUCH = 0x205, ALSA_PCM_CAPTURE = 0x300, ALSA_PCM_PLAYBACK = 0x301, ALSA_CONTROL = 0x302,
    }
}
