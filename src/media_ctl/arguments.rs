//! Reads the arguments of `media-ctl`'s `-l`, `-R` and `-V`.

use serde::{Deserialize, Serialize};

use super::grammar::{Cursor, hex};
use super::{Name, Size, names};
use crate::uapi::media::link_flag;
use crate::uapi::subdev::{Format, Fraction, Rect, Route};

/// No argument may have more bytes than this.
const SIZE_LIMIT: usize = 64 << 10;

/// An item of `-l`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkSetting {
    pub source: (Name, u32),
    pub sink: (Name, u32),
    pub on: bool,
}

/// An item of `-R`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RouteSetting {
    pub entity: Name,
    pub table: Vec<Route>,
}

/// An item of `-V`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PadSetting {
    pub entity: Name,
    pub pad: u32,
    pub stream: u32,
    pub properties: Vec<Property>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Property {
    Format(Format),
    Crop(Rect),
    Compose(Rect),
    Interval(Fraction),
}

pub trait Setting: Sized {
    fn read(at: &mut Cursor) -> Option<Self>;
}

/// Reads a whole argument, or says what was expected where.
pub fn list<T: Setting>(text: &str) -> Result<Vec<T>, String> {
    if text.len() > SIZE_LIMIT {
        return Err(format!("longer than the limit of {} KiB", SIZE_LIMIT >> 10));
    }
    let mut at = Cursor::new(text);
    let items = at.separated(T::read).filter(|_| at.expect("\",\" or the end", Cursor::end).is_some());
    items.ok_or_else(|| at.complaint())
}

impl Setting for LinkSetting {
    fn read(at: &mut Cursor) -> Option<Self> {
        Some(Self {
            source: pad(at)?,
            sink: pad(at.eat("->")?)?,
            on: at.flag_number()? & link_flag::ENABLED != 0,
        })
    }
}

impl Setting for RouteSetting {
    fn read(at: &mut Cursor) -> Option<Self> {
        let entity = entity(at)?;
        let table = at.eat("[")?.separated(|at| Some(at.route()?.with_flags(at.flag_number()?)))?;
        at.eat("]").map(|_| Self { entity, table })
    }
}

impl Setting for PadSetting {
    fn read(at: &mut Cursor) -> Option<Self> {
        let (entity, pad) = pad(at)?;
        let stream = at.eat("/").map_or(Some(0), Cursor::number)?;
        let (mut properties, mut details, mut main, mut has_details) =
            (Vec::new(), Format::default(), None, false);
        at.eat("[")?;
        while at.eat("]").is_none() {
            if detail(at, &mut details)? {
                has_details = true;
            } else if at.eat("crop:").is_some() || at.rest.trim_start().starts_with('(') {
                properties.push(Property::Crop(at.rect()?));
            } else if at.eat("compose:").is_some() {
                properties.push(Property::Compose(at.rect()?));
            } else if at.eat("@").is_some() {
                properties.push(Property::Interval(at.interval()?));
            } else if at.eat("fmt:").is_some() {
                main = Some(format(at, "a bus code, such as SRGGB10_1X10")?);
            } else {
                main = Some(format(at, "fmt:, crop:, compose:, field:, @ or \"]\"")?);
            }
        }
        if has_details && main.is_none() {
            return at.refuse("a field order or colorimetry needs fmt: beside it");
        }
        let whole = |(code, Size(width, height))| Property::Format(Format { code, width, height, ..details });
        properties.extend(main.map(whole));
        Some(Self { entity, pad, stream, properties })
    }
}

fn entity(at: &mut Cursor) -> Option<Name> {
    let Some(quote) = at.quote() else {
        return at.expect("an entity's name in quotes, or its number", Cursor::number).map(Name::Id);
    };
    let (name, rest) = at.rest.split_once(quote).or_else(|| at.refuse("a quote is not closed"))?;
    at.rest = rest;
    Some(Name::Text(name.to_owned()))
}

fn pad(at: &mut Cursor) -> Option<(Name, u32)> {
    Some((entity(at)?, at.eat(":")?.number()?))
}

/// A bus code and a size. `what` is what to expect if there is no code.
fn format(at: &mut Cursor, what: &'static str) -> Option<(u32, Size)> {
    let code =
        at.expect(what, |at| at.word().and_then(|word| hex(word).or_else(|| names::bus_code(word))))?;
    Some((code, at.format_size()?))
}

/// Reads a property that belongs to the format, and says whether one was next.
fn detail(at: &mut Cursor, format: &mut Format) -> Option<bool> {
    if at.eat("field:").is_some() {
        format.field = at.expect("a field order", |at| names::field(at.hyphenated()?))?;
    } else if at.eat("colorspace:").is_some() {
        format.colorspace = at.one_of(names::COLORSPACES)?.into();
    } else if at.eat("xfer:").is_some() {
        format.xfer_func = at.one_of(names::TRANSFER_FUNCTIONS)?;
    } else if at.eat("ycbcr:").is_some() {
        format.ycbcr_enc = at.one_of(names::ENCODINGS)?;
    } else if at.eat("quantization:").is_some() {
        format.quantization = at.one_of(names::QUANTIZATIONS)?;
    } else {
        return Some(false);
    }
    Some(true)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::device::At;
    use crate::media_ctl::{self, write};
    use crate::uapi::bus_code::code;
    use crate::uapi::subdev::{colorspace, field};

    fn values(text: &str) -> Vec<Property> {
        list::<PadSetting>(text).unwrap().remove(0).properties
    }

    fn format_of(text: &str) -> Format {
        let [Property::Format(format)] = values(&format!("1:0 [{text}]"))[..] else { panic!("{text}") };
        format
    }

    #[test]
    fn links_name_entities_by_quoted_name_or_by_number() {
        let name = |text: &str| Name::Text(text.to_owned());
        assert_eq!(
            list::<LinkSetting>(r#""a, b:1":0->'c':2[1], 5:1 -> "d":0 [ 0 ]"#).unwrap(),
            [
                LinkSetting { source: (name("a, b:1"), 0), sink: (name("c"), 2), on: true },
                LinkSetting { source: (Name::Id(5), 1), sink: (name("d"), 0), on: false },
            ]
        );
    }

    #[test]
    fn routes_keep_their_flags() {
        let hints = list::<RouteSetting>(r#""mux" [0/0->2/0[1], 1/0 -> 2/1 [0]], 3[0/1->1/0[0x1]]"#).unwrap();
        let tables: Vec<_> = hints.into_iter().map(|hint| hint.table).collect();
        let route = |sink, (pad, stream)| Route::new(sink, At { pad, stream });
        assert_eq!(tables[0], [route(At::pad(0), (2, 0)), Route { flags: 0, ..route(At::pad(1), (2, 1)) }]);
        assert_eq!(tables[1], [route(At { pad: 0, stream: 1 }, (1, 0))]);
    }

    #[test]
    fn formats_take_every_property_in_both_spellings() {
        let text =
            "1:3/2 [fmt:UYVY8_1X16/720x576@1/25 field:seq-tb colorspace:srgb xfer:709 crop:(-2,4)/64x48]";
        let format =
            Format { field: field::SEQ_TB, colorspace: colorspace::SRGB, xfer_func: 1, ..Format::default() };
        let properties = vec![
            Property::Interval(Fraction { numerator: 1, denominator: 25 }),
            Property::Crop(Rect { left: -2, top: 4, width: 64, height: 48 }),
            Property::Format(format.with_code(code::UYVY8_1X16).with_size((720, 576))),
        ];
        assert_eq!(list(text), Ok(vec![PadSetting { entity: Name::Id(1), pad: 3, stream: 2, properties }]));
        assert_eq!(
            values("1:0[SGRBG10 64x48 (0,0)/8x8]"),
            values("1:0[crop:(0,0)/8x8 fmt:SGRBG10_1X10/64x48]")
        );
    }

    /// The numbers are those that media-ctl 1.22.1 has for the names.
    #[test]
    fn every_short_name_of_media_ctl_is_known() {
        let codes = "FIXED=1 Y8=2001 Y10=200a Y12=2013 YUYV=2011 YUYV1_5X8=2004 YUYV2X8=2008 UYVY=200f \
                 UYVY1_5X8=2002 UYVY2X8=2006 VUY24=2024 AYUV32=2017 RBG24=100e RGB32=100f ARGB32=100d \
                 SBGGR8=3001 SGBRG8=3013 SGRBG8=3002 SRGGB8=3014 SBGGR10=3007 SGBRG10=300e SGRBG10=300a \
                 SRGGB10=300f SBGGR10_DPCM8=300b SGBRG10_DPCM8=300c SGRBG10_DPCM8=3009 \
                 SRGGB10_DPCM8=300d SBGGR12=3008 SGBRG12=3010 SGRBG12=3011 SRGGB12=3012";
        for (name, code) in codes.split(' ').map(|pair| pair.split_once('=').unwrap()) {
            assert_eq!(format!("{:x}", format_of(&format!("fmt:{name}/8x8")).code), code, "{name}");
        }
        let encoding = |name| format_of(&format!("fmt:Y8/8x8 ycbcr:{name}")).ycbcr_enc;
        assert_eq!(["bt2020", "bt2020c", "bt2020-const-lum", "smpte240m"].map(encoding), [6, 7, 7, 8]);
    }

    #[test]
    fn field_orders_also_go_by_the_kernels_names() {
        for &(name, number) in field::ALL.entries {
            assert_eq!(format_of(&format!("fmt:Y8/8x8 field:{name}")).field, number as u32);
        }
    }

    #[test]
    fn what_is_written_reads_back() {
        let (name, id) = (Name::Text("a b:1".to_owned()), Name::Id(7));
        let link = LinkSetting { source: (name.clone(), 1), sink: (id.clone(), 0), on: true };
        assert_eq!(list(&write::link((&name, 1), (&id, 0), true)), Ok(vec![link]));

        let route = media_ctl::Route { sink_pad: 0, sink_stream: 1, source_pad: 2, source_stream: 3 };
        let routes = RouteSetting { entity: id.clone(), table: vec![route.with_flags(1); 2] };
        assert_eq!(list(&write::routes(&id, &[route; 2])), Ok(vec![routes]));

        let format =
            media_ctl::Format { code: Some("Y8_1X8".to_owned()), size: Size(64, 48), field: Some("seq-bt") };
        assert_eq!(
            list::<PadSetting>(&write::format(&name, 1, 2, &format)).unwrap(),
            list("'a b:1':1/2[Y8 64x48 field:SEQ_BT]").unwrap()
        );
    }

    #[test]
    fn errors_say_what_is_expected_and_where() {
        for (text, error) in [
            ("", "expected an entity's name in quotes, or its number at the end"),
            ("\"a:0 []", "a quote is not closed"),
            ("1:0 [fmt:NOPE/1x1]", "expected a bus code, such as SRGGB10_1X10 at \"NOPE/1x1]\""),
            ("1:0 [fmt:Y8_1X8/99999999999x1]", "expected a number at \"99999999999x1]\""),
            ("1:0 [field:none]", "a field order or colorimetry needs fmt: beside it"),
            ("1:0 [] 2:0 []", "expected \",\" or the end at \"2:0 []\""),
            (&" ".repeat(SIZE_LIMIT + 1), "longer than the limit of 64 KiB"),
        ] {
            assert_eq!(list::<PadSetting>(text).unwrap_err(), error);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_cut_argument_is_refused(length in 0..60_usize) {
            let text: String = "\"é\":0/1 [fmt:Y8_1X8/64x48 field:none compose:(0,0)/8x8 @1/30]".chars().take(length).collect();
            prop_assert!(list::<PadSetting>(&text).is_err());
            prop_assert!(list::<LinkSetting>(&text).is_err() && list::<RouteSetting>(&text).is_err());
        }
    }
}
