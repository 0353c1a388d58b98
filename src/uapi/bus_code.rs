//! Media bus codes, from `linux/media-bus-format.h`.

constants! {
    code: u32 = "MEDIA_BUS_FMT_" {
        FIXED = 0x0001, RGB444_2X8_PADHI_BE = 0x1001, RGB444_2X8_PADHI_LE = 0x1002,
        RGB555_2X8_PADHI_BE = 0x1003, RGB555_2X8_PADHI_LE = 0x1004, BGR565_2X8_BE = 0x1005,
        BGR565_2X8_LE = 0x1006, RGB565_2X8_BE = 0x1007, RGB565_2X8_LE = 0x1008, RGB666_1X18 = 0x1009,
        RGB888_1X24 = 0x100a, RGB888_2X12_BE = 0x100b, RGB888_2X12_LE = 0x100c, ARGB8888_1X32 = 0x100d,
        RBG888_1X24 = 0x100e, RGB888_1X32_PADHI = 0x100f, RGB666_1X7X3_SPWG = 0x1010,
        RGB888_1X7X4_SPWG = 0x1011, RGB888_1X7X4_JEIDA = 0x1012, BGR888_1X24 = 0x1013, GBR888_1X24 = 0x1014,
        RGB666_1X24_CPADHI = 0x1015, RGB444_1X12 = 0x1016, RGB565_1X16 = 0x1017, RGB101010_1X30 = 0x1018,
        RGB121212_1X36 = 0x1019, RGB161616_1X48 = 0x101a, BGR888_3X8 = 0x101b, RGB888_3X8 = 0x101c,
        RGB888_3X8_DELTA = 0x101d, RGB666_1X30_CPADLO = 0x101e, RGB888_1X30_CPADLO = 0x101f,
        RGB666_1X36_CPADLO = 0x1020, RGB888_1X36_CPADLO = 0x1021, RGB565_1X24_CPADHI = 0x1022,
        BGR666_1X18 = 0x1023, BGR666_1X24_CPADHI = 0x1024, RGB666_2X9_BE = 0x1025, Y8_1X8 = 0x2001,
        UYVY8_1_5X8 = 0x2002, VYUY8_1_5X8 = 0x2003, YUYV8_1_5X8 = 0x2004, YVYU8_1_5X8 = 0x2005,
        UYVY8_2X8 = 0x2006, VYUY8_2X8 = 0x2007, YUYV8_2X8 = 0x2008, YVYU8_2X8 = 0x2009, Y10_1X10 = 0x200a,
        YUYV10_2X10 = 0x200b, YVYU10_2X10 = 0x200c, YUYV10_1X20 = 0x200d, YVYU10_1X20 = 0x200e,
        UYVY8_1X16 = 0x200f, VYUY8_1X16 = 0x2010, YUYV8_1X16 = 0x2011, YVYU8_1X16 = 0x2012,
        Y12_1X12 = 0x2013, YDYUYDYV8_1X16 = 0x2014, UV8_1X8 = 0x2015, YUV10_1X30 = 0x2016,
        AYUV8_1X32 = 0x2017, UYVY10_2X10 = 0x2018, VYUY10_2X10 = 0x2019, UYVY10_1X20 = 0x201a,
        VYUY10_1X20 = 0x201b, UYVY12_2X12 = 0x201c, VYUY12_2X12 = 0x201d, YUYV12_2X12 = 0x201e,
        YVYU12_2X12 = 0x201f, UYVY12_1X24 = 0x2020, VYUY12_1X24 = 0x2021, YUYV12_1X24 = 0x2022,
        YVYU12_1X24 = 0x2023, VUY8_1X24 = 0x2024, YUV8_1X24 = 0x2025, UYYVYY8_0_5X24 = 0x2026,
        UYYVYY10_0_5X30 = 0x2027, UYYVYY12_0_5X36 = 0x2028, YUV12_1X36 = 0x2029, YUV16_1X48 = 0x202a,
        UYYVYY16_0_5X48 = 0x202b, Y10_2X8_PADHI_LE = 0x202c, Y14_1X14 = 0x202d, Y16_1X16 = 0x202e,
        SBGGR8_1X8 = 0x3001, SGRBG8_1X8 = 0x3002, SBGGR10_2X8_PADHI_BE = 0x3003,
        SBGGR10_2X8_PADHI_LE = 0x3004, SBGGR10_2X8_PADLO_BE = 0x3005, SBGGR10_2X8_PADLO_LE = 0x3006,
        SBGGR10_1X10 = 0x3007, SBGGR12_1X12 = 0x3008, SGRBG10_DPCM8_1X8 = 0x3009, SGRBG10_1X10 = 0x300a,
        SBGGR10_DPCM8_1X8 = 0x300b, SGBRG10_DPCM8_1X8 = 0x300c, SRGGB10_DPCM8_1X8 = 0x300d,
        SGBRG10_1X10 = 0x300e, SRGGB10_1X10 = 0x300f, SGBRG12_1X12 = 0x3010, SGRBG12_1X12 = 0x3011,
        SRGGB12_1X12 = 0x3012, SGBRG8_1X8 = 0x3013, SRGGB8_1X8 = 0x3014, SBGGR10_ALAW8_1X8 = 0x3015,
        SGBRG10_ALAW8_1X8 = 0x3016, SGRBG10_ALAW8_1X8 = 0x3017, SRGGB10_ALAW8_1X8 = 0x3018,
        SBGGR14_1X14 = 0x3019, SGBRG14_1X14 = 0x301a, SGRBG14_1X14 = 0x301b, SRGGB14_1X14 = 0x301c,
        SBGGR16_1X16 = 0x301d, SGBRG16_1X16 = 0x301e, SGRBG16_1X16 = 0x301f, SRGGB16_1X16 = 0x3020,
        JPEG_1X8 = 0x4001, S5C_UYVY_JPEG_1X8 = 0x5001, AHSV8888_1X32 = 0x6001, METADATA_FIXED = 0x7001,
        META_8 = 0x8001, META_10 = 0x8002, META_12 = 0x8003, META_14 = 0x8004, META_16 = 0x8005,
        META_20 = 0x8006, META_24 = 0x8007,
        // Newer than Linux 6.12.
        RGB101010_1X7X5_SPWG = 0x1026, RGB101010_1X7X5_JEIDA = 0x1027, RGB202020_1X60 = 0x1028,
        SBGGR20_1X20 = 0x3021, SGBRG20_1X20 = 0x3022, SGRBG20_1X20 = 0x3023, SRGGB20_1X20 = 0x3024,
        // Only Raspberry Pi's kernel has it: embedded data, on a second source pad of a sensor.
        SENSOR_DATA = 0x7002,
    }
}

/// The groups of codes that nearly all images have. Drivers tend to treat each group apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Rgb,
    /// Greyscale too.
    Yuv,
    Bayer,
}

/// `None` for the rare codes: fixed, compressed, HSV and metadata.
pub fn family(code: u32) -> Option<Family> {
    match code {
        0x1000..=0x1fff => Some(Family::Rgb),
        0x2000..=0x2fff => Some(Family::Yuv),
        0x3000..=0x3fff => Some(Family::Bayer),
        _ => None,
    }
}

/// Whether `code` carries metadata rather than an image.
pub fn is_metadata(code: u32) -> bool {
    matches!(code, 0x7000..=0x9fff)
}

/// Whether `code` carries raw Bayer samples.
pub fn is_bayer(code: u32) -> bool {
    family(code) == Some(Family::Bayer)
}

/// Whether `code` carries JPEG data, alone or interleaved with an image.
pub fn is_compressed(code: u32) -> bool {
    matches!(code, 0x4000..=0x5fff)
}

/// How many bits of the bus a pixel takes. For a code that does not tell, as many as the widest in common use.
pub fn bits_per_pixel(code: u32) -> u32 {
    // A name has the transfers for a pixel and their width, as in `2X8`, `1_5X8` and `1X7X4`.
    let name = code::ALL.name(code);
    let parts = Vec::from_iter(name.split('_'));
    let product =
        |part: &str| part.split('X').map(|factor| factor.parse::<u32>().ok()).product::<Option<u32>>();
    let bus = parts.iter().position(|part| part.contains('X') && product(part).is_some());
    let bits = match (bus, &parts[..]) {
        (Some(bus), _) => match parts[..bus].last().and_then(|whole| whole.parse::<u32>().ok()) {
            Some(whole) => product(parts[bus]).map(|fivefold| fivefold / 5 * (2 * whole + 1) / 2),
            None => product(parts[bus]),
        },
        (None, ["META", bits]) => bits.parse().ok(),
        (None, _) => is_metadata(code).then_some(8),
    };
    bits.unwrap_or(32)
}

/// The Bayer codes that differ from `own` in the order of the colours alone.
pub fn other_bayer_orders(own: u32) -> impl Iterator<Item = u32> {
    // The names start with `S` and four letters for the order.
    let rest = |code: u32| code::ALL.name(code).get(5..).map(str::to_owned);
    let bayer = code::ALL.entries.iter().map(|entry| entry.1 as u32).filter(|&other| is_bayer(other));
    bayer.filter(move |&other| is_bayer(own) && other != own && rest(other) == rest(own))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_of_each_code_agrees_with_its_class() {
        for &(name, code) in code::ALL.entries {
            let is_mosaic = ["SBGGR", "SGBRG", "SGRBG", "SRGGB"].iter().any(|order| name.starts_with(order));
            assert_eq!(is_bayer(code as u32), is_mosaic, "{name}");
            assert_eq!(is_metadata(code as u32), name.starts_with("META") || name == "SENSOR_DATA", "{name}");
        }
    }

    #[test]
    fn the_depth_of_a_code_follows_from_its_name() {
        use code::*;
        let codes =
            [SRGGB10_1X10, UYVY8_2X8, UYVY8_1_5X8, UYYVYY10_0_5X30, RGB888_1X7X4_SPWG, SBGGR10_DPCM8_1X8];
        assert_eq!(codes.map(bits_per_pixel), [10, 16, 12, 15, 28, 8]);
        assert_eq!([META_12, SENSOR_DATA, FIXED, 0x2fff].map(bits_per_pixel), [12, 8, 32, 32]);
    }

    #[test]
    fn twenty_bit_bayer_codes_have_their_other_orders() {
        let others: Vec<u32> = other_bayer_orders(code::SRGGB20_1X20).collect();
        assert_eq!(others, [code::SBGGR20_1X20, code::SGBRG20_1X20, code::SGRBG20_1X20]);
    }
}
