//! Tells whether two requests are of one kind, so that a run can go on without the kind that killed a driver.

use bytemuck::pod_read_unaligned;

use crate::uapi::describe::Type;
use crate::uapi::ioctl::{self, Effect, number};
use crate::uapi::subdev::{target, which};

/// A width or a height below this is tiny.
const TINY: u32 = 16;
/// A size, an offset or an index from here on is huge. Negative offsets are among those.
const HUGE: u32 = 1 << 15;

/// What sets a request apart from those that programs make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Oddity {
    Tiny,
    Huge,
    UnlistedCode,
}

/// An odd request stands for all that share an oddity with it, in TRY and ACTIVE state, since drivers adjust both
/// with the same code. An ordinary one stands for every request to the same pad, target or control in its state.
#[derive(Clone, Debug)]
pub struct Kind {
    request: u32,
    /// The members that say what the request is about.
    address: Vec<(&'static str, u32)>,
    oddities: Vec<Oddity>,
    /// The media bus codes that the pad lists.
    codes: Vec<u32>,
}

impl Kind {
    /// The kind of `request` with the argument `head`. `codes_of` lists the media bus codes of a pad.
    pub fn of(request: u32, head: &[u8], codes_of: impl FnOnce(u32) -> Vec<u32>) -> Self {
        let members = members(request, head);
        let member = |wanted| members.iter().find(|&&(name, _)| name == wanted).map(|&(_, value)| value);
        let codes = member("code").and(member("pad")).map(codes_of).unwrap_or_default();
        let oddities: Vec<Oddity> = members.iter().filter_map(|&member| oddity(member, &codes)).collect();
        let is_address =
            |name| matches!(name, "pad" | "target" | "id") || name == "which" && oddities.is_empty();
        let address = members.into_iter().filter(|&(name, _)| is_address(name)).collect();
        Self { request, address, oddities, codes }
    }

    pub fn is_odd(&self) -> bool {
        !self.oddities.is_empty()
    }

    pub fn includes(&self, request: u32, head: &[u8]) -> bool {
        if request != self.request {
            return false;
        }
        let members = members(request, head);
        let mut oddities = members.iter().filter_map(|&member| oddity(member, &self.codes));
        self.address.iter().all(|member| members.contains(member))
            && (!self.is_odd() || oddities.any(|oddity| self.oddities.contains(&oddity)))
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let show = |&(name, value): &(&str, u32)| match name {
            "which" if value == which::TRY => "which=TRY".to_owned(),
            "which" if value == which::ACTIVE => "which=ACTIVE".to_owned(),
            "target" => format!("target={}", target::ALL.name(value)),
            "id" => format!("id={value:#x}"),
            _ => format!("{name}={value}"),
        };
        let address: Vec<String> = self.address.iter().map(show).collect();
        write!(out, "{}({})", ioctl::name(self.request), address.join(", "))?;
        let phrases = [
            (Oddity::Tiny, "a value at or near zero"),
            (Oddity::Huge, "a huge or negative value"),
            (Oddity::UnlistedCode, "a code that the pad does not list"),
        ];
        let own = phrases.iter().filter(|(oddity, _)| self.oddities.contains(oddity));
        own.zip(["with", "or", "or"]).try_for_each(|((_, phrase), word)| write!(out, " {word} {phrase}"))
    }
}

pub(super) fn oddity((name, value): (&str, u32), codes: &[u32]) -> Option<Oddity> {
    match name {
        "width" | "height" if value < TINY => Some(Oddity::Tiny),
        "numerator" | "denominator" if value == 0 => Some(Oddity::Tiny),
        "width" | "height" | "left" | "top" | "index" | "numerator" | "denominator" if value >= HUGE => {
            Some(Oddity::Huge)
        }
        "code" if !codes.is_empty() && !codes.contains(&value) => Some(Oddity::UnlistedCode),
        _ => None,
    }
}

/// The 32-bit members of an argument that the driver reads, those of inner structs too.
pub(super) fn members(request: u32, head: &[u8]) -> Vec<(&'static str, u32)> {
    fn collect(layout: &Type, bytes: &[u8], found: &mut Vec<(&'static str, u32)>) {
        for field in layout.fields() {
            let Some(own) = bytes.get(field.offset..field.offset + field.layout.size()) else { continue };
            match field.layout {
                Type::Int { size: 4, .. } => found.push((field.name, pod_read_unaligned(own))),
                inner => collect(inner, own, found),
            }
        }
    }
    let mut found = Vec::new();
    let Some(info) = ioctl::info(request) else { return found };
    collect(info.argument, head, &mut found);
    // The rest of a call that reads is for the answer.
    let takes_code = matches!(request, number::SUBDEV_ENUM_FRAME_SIZE | number::SUBDEV_ENUM_FRAME_INTERVAL);
    let is_input =
        |name| matches!(name, "which" | "pad" | "target" | "id" | "index") || name == "code" && takes_code;
    found.retain(|&(name, _)| info.effect != Effect::Reads || is_input(name));
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::uapi::ioctl::number::{SUBDEV_G_FMT, SUBDEV_S_FMT};
    use crate::uapi::subdev::{Format, PadFormat};

    fn head(which: u32, pad: u32, code: u32, width: u32) -> Vec<u8> {
        let format = Format { code, width, height: 480, ..Format::default() };
        bytemuck::bytes_of(&PadFormat { which, pad, format, ..PadFormat::default() }).to_vec()
    }

    fn kind(head: &[u8]) -> Kind {
        Kind::of(SUBDEV_S_FMT, head, |_| vec![7, 8])
    }

    #[test]
    fn an_odd_request_stands_for_those_that_are_odd_in_the_same_way() {
        let tiny = kind(&head(0, 1, 7, 0));
        assert_eq!(tiny.to_string(), "VIDIOC_SUBDEV_S_FMT(pad=1) with a value at or near zero");
        assert!(tiny.includes(SUBDEV_S_FMT, &head(1, 1, 8, 1)));
        for other in [head(0, 1, 7, 640), head(0, 0, 7, 0), head(0, 1, 9, u32::MAX)] {
            assert!(!tiny.includes(SUBDEV_S_FMT, &other));
        }
        assert!(kind(&head(0, 1, 9, 640)).includes(SUBDEV_S_FMT, &head(1, 1, 10, 320)));
    }

    #[test]
    fn the_blank_answer_of_a_call_that_reads_is_no_oddity() {
        let read = Kind::of(SUBDEV_G_FMT, &head(0, 1, 0, 0), |_| vec![7, 8]);
        assert_eq!(read.to_string(), "VIDIOC_SUBDEV_G_FMT(which=TRY, pad=1)");
        assert!(!read.includes(SUBDEV_G_FMT, &head(1, 1, 0, 0)));
    }

    #[test]
    fn an_ordinary_request_stands_for_all_on_its_pad_and_in_its_state() {
        let ordinary = kind(&head(0, 1, 7, 640));
        assert!(ordinary.includes(SUBDEV_S_FMT, &head(0, 1, 9, 0)));
        assert!(!ordinary.includes(SUBDEV_S_FMT, &head(1, 1, 7, 640)));
        assert!(!ordinary.includes(SUBDEV_G_FMT, &head(0, 1, 7, 640)));
        assert!(!ordinary.includes(SUBDEV_S_FMT, &[]));
    }
}
