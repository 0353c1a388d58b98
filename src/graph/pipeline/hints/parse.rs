//! Reads the arguments of `media-ctl`'s `-l`, `-R` and `-V`.

use super::{LinkHint, Name, PadHint, RouteHint};
use crate::device::At;
use crate::graph::state::{Item, Value};
use crate::uapi::bus_code::code;
use crate::uapi::media::link_flag;
use crate::uapi::subdev::{Format, Fraction, Rect, Route, field, target};

/// No argument may have more bytes than this.
const SIZE_LIMIT: usize = 64 << 10;

/// The names that `media-ctl` has for these values, in the order of their numbers in the kernel.
const COLORSPACES: &str =
    "default smpte170m smpte240m rec709 bt878 470m 470bg jpeg srgb oprgb bt2020 raw dcip3";
const TRANSFER_FUNCTIONS: &str = "default 709 srgb oprgb smpte240m none dcip3 smpte2084";
const ENCODINGS: &str = "default 601 709 xv601 xv709 sycc bt2020 bt2020-const-lum smpte240m";
const QUANTIZATIONS: &str = "default full-range lim-range";

/// What completes the short names of codes, such as `SGRBG10` and `UYVY`.
const CODE_ENDINGS: [&str; 5] = ["", "_1X8", "_1X10", "_1X12", "8_1X16"];

type Parsed<T> = Result<T, String>;

pub trait Parse: Sized {
    fn parse(text: &mut Cursor) -> Parsed<Self>;
}

/// Reads items that commas separate.
pub fn list<T: Parse>(text: &str) -> Parsed<Vec<T>> {
    if text.len() > SIZE_LIMIT {
        return Err(format!("longer than the limit of {} KiB", SIZE_LIMIT >> 10));
    }
    let cursor = &mut Cursor(text);
    let items = cursor.separated(T::parse)?;
    if cursor.0.trim().is_empty() { Ok(items) } else { cursor.expected("\",\" or the end") }
}

/// The text that is left. Every step skips the spaces before what it reads.
pub struct Cursor<'a>(&'a str);

impl Cursor<'_> {
    fn expected<T>(&self, what: &str) -> Parsed<T> {
        Err(match self.0.trim_start().chars().take(24).collect::<String>() {
            rest if rest.is_empty() => format!("expected {what} at the end"),
            rest => format!("expected {what} at {rest:?}"),
        })
    }

    fn eat(&mut self, mark: &str) -> bool {
        self.0.trim_start().strip_prefix(mark).map(|rest| self.0 = rest).is_some()
    }

    fn mark(&mut self, mark: &str) -> Parsed<&mut Self> {
        if self.eat(mark) { Ok(self) } else { self.expected(&format!("{mark:?}")) }
    }

    /// Reads the characters that are `wanted`, if `meaning` finds one for them.
    fn token<T>(
        &mut self,
        what: &str,
        wanted: fn(char) -> bool,
        meaning: impl Fn(&str) -> Option<T>,
    ) -> Parsed<T> {
        let text = self.0.trim_start();
        let (token, rest) = text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()));
        let Some(value) = meaning(token) else { return self.expected(what) };
        self.0 = rest;
        Ok(value)
    }

    fn word<T>(&mut self, what: &str, meaning: impl Fn(&str) -> Option<T>) -> Parsed<T> {
        self.token(what, |c| c.is_ascii_alphanumeric() || "_-".contains(c), meaning)
    }

    fn number(&mut self) -> Parsed<u32> {
        self.token("a number", |c| c.is_ascii_digit(), |digits| digits.parse().ok())
    }

    fn offset(&mut self) -> Parsed<i32> {
        self.token("a number", |c| c.is_ascii_digit() || c == '-', |digits| digits.parse().ok())
    }

    fn one_of(&mut self, names: &str) -> Parsed<u16> {
        let index = |word: &str| names.split(' ').zip(0..).find(|(name, _)| name.eq_ignore_ascii_case(word));
        self.word(&format!("one of {}", names.replace(' ', ", ")), |word| Some(index(word)?.1))
    }

    fn separated<T>(&mut self, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn entity(&mut self) -> Parsed<Name> {
        let Some(quote) = ["\"", "'"].into_iter().find(|quote| self.eat(quote)) else {
            return self
                .number()
                .map(Name::Id)
                .or_else(|_| self.expected("an entity's name in quotes, or its number"));
        };
        let Some((name, rest)) = self.0.split_once(quote) else {
            return Err("a quote is not closed".to_owned());
        };
        self.0 = rest;
        Ok(Name::Text(name.to_owned()))
    }

    fn pad(&mut self) -> Parsed<(Name, u32)> {
        Ok((self.entity()?, self.mark(":")?.number()?))
    }

    fn stream(&mut self) -> Parsed<At> {
        Ok(At { pad: self.number()?, stream: self.mark("/")?.number()? })
    }

    fn flags(&mut self) -> Parsed<u32> {
        let flags = self.mark("[")?.word("flags, as a number", |word| hex(word).or(word.parse().ok()))?;
        self.mark("]").map(|_| flags)
    }

    fn size(&mut self) -> Parsed<(u32, u32)> {
        Ok((self.number()?, self.mark("x")?.number()?))
    }

    fn rect(&mut self) -> Parsed<Value> {
        let (left, top) = (self.mark("(")?.offset()?, self.mark(",")?.offset()?);
        Ok(Value::Rect(Rect { left, top, ..Rect::sized(self.mark(")")?.mark("/")?.size()?) }))
    }

    /// `CODE/WxH`, or `CODE WxH`.
    fn format(&mut self, what: &str) -> Parsed<Format> {
        let named = |word: &str| {
            CODE_ENDINGS
                .iter()
                .find_map(|ending| code::ALL.value(&format!("{}{ending}", word.to_ascii_uppercase())))
        };
        let code = self.word(what, |word| hex(word).or_else(|| named(word)))?;
        self.eat("/");
        Ok(Format::default().with_code(code).with_size(self.size()?))
    }

    /// Reads a property that belongs to the format, if one is next.
    fn detail(&mut self, format: &mut Format) -> Parsed<bool> {
        if self.eat("field:") {
            let named = |word: &str| field::ALL.value(&word.to_ascii_uppercase().replace('-', "_"));
            format.field = self.word("a field order", named)?;
        } else if self.eat("colorspace:") {
            format.colorspace = self.one_of(COLORSPACES)?.into();
        } else if self.eat("xfer:") {
            format.xfer_func = self.one_of(TRANSFER_FUNCTIONS)?;
        } else if self.eat("ycbcr:") {
            format.ycbcr_enc = self.one_of(ENCODINGS)?;
        } else if self.eat("quantization:") {
            format.quantization = self.one_of(QUANTIZATIONS)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}

fn hex(word: &str) -> Option<u32> {
    u32::from_str_radix(word.strip_prefix("0x")?, 16).ok()
}

impl Parse for LinkHint {
    fn parse(text: &mut Cursor) -> Parsed<Self> {
        Ok(Self {
            source: text.pad()?,
            sink: text.mark("->")?.pad()?,
            on: text.flags()? & link_flag::ENABLED != 0,
        })
    }
}

impl Parse for RouteHint {
    fn parse(text: &mut Cursor) -> Parsed<Self> {
        let entity = text.entity()?;
        let table = text.mark("[")?.separated(|text| {
            let route = Route::new(text.stream()?, text.mark("->")?.stream()?);
            Ok(Route { flags: text.flags()?, ..route })
        })?;
        text.mark("]").map(|_| Self { entity, table })
    }
}

impl Parse for PadHint {
    fn parse(text: &mut Cursor) -> Parsed<Self> {
        let (entity, pad) = text.pad()?;
        let at = At { pad, stream: if text.eat("/") { text.number()? } else { 0 } };
        let (mut values, mut details, mut main, mut has_details) =
            (Vec::new(), Format::default(), None, false);
        text.mark("[")?;
        while !text.eat("]") {
            if text.detail(&mut details)? {
                has_details = true;
            } else if text.eat("crop:") || text.0.trim_start().starts_with('(') {
                values.push((Item::Selection(at, target::CROP), text.rect()?));
            } else if text.eat("compose:") {
                values.push((Item::Selection(at, target::COMPOSE), text.rect()?));
            } else if text.eat("@") {
                let interval = Fraction { numerator: text.number()?, denominator: text.mark("/")?.number()? };
                values.push((Item::Interval(at), Value::Interval(interval)));
            } else if text.eat("fmt:") {
                main = Some(text.format("a bus code, such as SRGGB10_1X10")?);
            } else {
                main = Some(text.format("fmt:, crop:, compose:, field:, @ or \"]\"")?);
            }
        }
        if has_details && main.is_none() {
            return Err("a field order or colorimetry needs fmt: beside it".to_owned());
        }
        let whole = |main: Format| Value::Format(details.with_code(main.code).with_size(main.size()));
        values.extend(main.map(|main| (Item::Format(at), whole(main))));
        Ok(Self { entity, at, values })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn values(text: &str) -> Vec<String> {
        let hints = list::<PadHint>(text).unwrap();
        hints.iter().flat_map(|hint| &hint.values).map(|(item, value)| format!("{item}: {value:#}")).collect()
    }

    #[test]
    fn links_name_entities_by_quoted_name_or_by_number() {
        let name = |text: &str| Name::Text(text.to_owned());
        assert_eq!(
            list::<LinkHint>(r#""a, b:1":0->'c':2[1], 5:1 -> "d":0 [ 0 ]"#).unwrap(),
            [
                LinkHint { source: (name("a, b:1"), 0), sink: (name("c"), 2), on: true },
                LinkHint { source: (Name::Id(5), 1), sink: (name("d"), 0), on: false },
            ]
        );
    }

    #[test]
    fn routes_keep_their_flags() {
        let hints = list::<RouteHint>(r#""mux" [0/0->2/0[1], 1/0 -> 2/1 [0]], 3[0/1->1/0[0x1]]"#).unwrap();
        let tables: Vec<_> = hints.into_iter().map(|hint| hint.table).collect();
        let route = |sink, (pad, stream)| Route::new(sink, At { pad, stream });
        assert_eq!(tables[0], [route(At::pad(0), (2, 0)), Route { flags: 0, ..route(At::pad(1), (2, 1)) }]);
        assert_eq!(tables[1], [route(At { pad: 0, stream: 1 }, (1, 0))]);
    }

    #[test]
    fn formats_take_every_property_in_both_spellings() {
        assert_eq!(
            values(
                "1:0/2 [fmt:UYVY8_1X16/720x576@1/25 field:seq-tb colorspace:srgb xfer:709 crop:(-2,4)/64x48]"
            ),
            [
                "the frame interval of pad 0/2: 1/25",
                "CROP of pad 0/2: (-2,4)/64x48",
                "the format of pad 0/2: UYVY8_1X16/720x576 field:SEQ_TB colorspace:SRGB xfer:1 ycbcr:0 \
                 quantization:DEFAULT",
            ]
        );
        assert_eq!(
            values("1:0[SGRBG10 64x48 (0,0)/8x8]"),
            values("1:0[crop:(0,0)/8x8 fmt:SGRBG10_1X10/64x48]")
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
            assert_eq!(list::<PadHint>(text).unwrap_err(), error);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_cut_argument_is_refused(length in 0..60_usize) {
            let text: String = "\"é\":0/1 [fmt:Y8_1X8/64x48 field:none compose:(0,0)/8x8 @1/30]".chars().take(length).collect();
            prop_assert!(list::<PadHint>(&text).is_err());
            prop_assert!(list::<LinkHint>(&text).is_err() && list::<RouteHint>(&text).is_err());
        }
    }
}
