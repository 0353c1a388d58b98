//! Tells the requests that programs make from those that none does, and names requests that a case is to do without.

use std::fmt;

use super::kind::{Oddity, members, oddity};
use crate::uapi::bus_code::code;
use crate::uapi::ioctl::{self, number};
use crate::uapi::subdev::{MAX_STREAM, colorspace, field, target, which};

/// Why no program makes a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hostility {
    Tiny,
    Huge,
    /// A member has a value that the kernel does not define.
    Undefined(&'static str),
    /// The call does not exist, or lacks its argument.
    Malformed,
}

impl Hostility {
    pub fn of(request: u32, head: Option<&[u8]>) -> Option<Self> {
        match (ioctl::info(request), head) {
            (Some(_), Some(head)) => members(request, head).into_iter().find_map(Self::of_member),
            _ => Some(Self::Malformed),
        }
    }

    fn of_member((name, value): (&'static str, u32)) -> Option<Self> {
        let is_defined = match name {
            "code" => code::ALL.find(value).is_some(),
            "field" => value <= field::INTERLACED_BT,
            "colorspace" => value <= colorspace::DCI_P3,
            "target" => target::ALL.find(value).is_some(),
            "pad" => value <= u16::MAX.into(),
            "stream" => value <= MAX_STREAM,
            // The calls for controls have a `which` of their own, whose values are far larger.
            "which" => value <= which::ACTIVE || value > u16::MAX.into(),
            _ => true,
        };
        match oddity((name, value), &[]) {
            Some(Oddity::Tiny) => Some(Self::Tiny),
            Some(_) => Some(Self::Huge),
            None => (!is_defined).then_some(Self::Undefined(name)),
        }
    }
}

impl fmt::Display for Hostility {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tiny => out.write_str("a value at or near zero"),
            Self::Huge => out.write_str("a huge or negative value"),
            Self::Undefined(member) => write!(out, "an undefined `{member}`"),
            Self::Malformed => out.write_str("a malformed call"),
        }
    }
}

/// What a case leaves out of its probes when it is run again, to see whether it fails without.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shun {
    AllHostile,
    Hostile(Hostility),
    /// One request, in either state.
    Request(u32, Vec<(&'static str, u32)>),
    Control(u32),
}

impl Shun {
    /// This request, with all that are hostile in the same way. `None` for a call that no list of probes makes.
    pub fn like(request: u32, head: &[u8]) -> Option<Self> {
        let is_probe = matches!(
            request,
            number::SUBDEV_S_FMT | number::SUBDEV_S_SELECTION | number::SUBDEV_S_FRAME_INTERVAL
        );
        let exactly = || Self::Request(request, asked(request, head));
        is_probe.then(|| Hostility::of(request, Some(head)).map_or_else(exactly, Self::Hostile))
    }

    pub fn includes(&self, request: u32, head: &[u8]) -> bool {
        match self {
            Self::AllHostile => Hostility::of(request, Some(head)).is_some(),
            Self::Hostile(how) => Hostility::of(request, Some(head)) == Some(*how),
            Self::Request(own, members) => *own == request && *members == asked(request, head),
            Self::Control(_) => false,
        }
    }
}

fn asked(request: u32, head: &[u8]) -> Vec<(&'static str, u32)> {
    members(request, head).into_iter().filter(|(name, _)| !matches!(*name, "which" | "flags")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::uapi::subdev::{Format, PadFormat};

    fn plain() -> Format {
        Format { code: code::SRGGB10_1X10, width: 643, height: 481, ..Format::default() }
    }

    fn head(which: u32, format: Format) -> Vec<u8> {
        bytemuck::bytes_of(&PadFormat { which, format, ..PadFormat::default() }).to_vec()
    }

    #[test]
    fn any_plausible_size_any_defined_code_and_field_any_are_ordinary() {
        let of = |format| Hostility::of(number::SUBDEV_S_FMT, Some(&head(1, format)));
        assert_eq!(
            [plain(), plain().with_code(code::AHSV8888_1X32), plain().with_size((16384, 16))].map(of),
            [None; 3]
        );
        assert_eq!(of(plain().with_size((0, 480))), Some(Hostility::Tiny));
        assert_eq!(of(plain().with_size((640, u32::MAX))), Some(Hostility::Huge));
        assert_eq!(of(plain().with_code(u32::MAX)), Some(Hostility::Undefined("code")));
        assert_eq!(of(Format { field: 0xff, ..plain() }), Some(Hostility::Undefined("field")));
        assert_eq!(Hostility::of(number::SUBDEV_S_FMT, None), Some(Hostility::Malformed));
    }

    #[test]
    fn an_ordinary_request_is_shunned_alone_and_a_hostile_one_with_its_like() {
        let includes = |first, other| {
            Shun::like(number::SUBDEV_S_FMT, &head(1, first))
                .unwrap()
                .includes(number::SUBDEV_S_FMT, &head(0, other))
        };
        assert!(includes(plain(), plain()) && !includes(plain(), plain().with_size((640, 480))));
        let empty = plain().with_size((0, 0));
        assert!(includes(empty, plain().with_size((1, 1))) && !includes(empty, plain().with_code(u32::MAX)));
    }
}
