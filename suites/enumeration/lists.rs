//! Reads a stream's lists of codes, sizes and intervals, always with a bound.

use std::fmt;
use std::rc::Rc;

use crate::device::log::CallId;
use crate::device::{CallError, Handle, LIST_LIMIT, SizeRange};
use crate::rule::prelude::*;
use crate::rule::spread;
use crate::uapi::bus_code::code;
use crate::uapi::subdev::{CodeEnum, Fraction, IntervalEnum, SizeEnum, which};

/// What a marked request holds wherever the driver is to write.
pub const MARK: u32 = 0xdead_beef;

/// No more codes of a list than this are looked into.
pub const MOST_CODES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Codes,
    Sizes { code: u32 },
    Intervals { code: u32, size: (u32, u32) },
}

impl Kind {
    pub fn call(self) -> &'static str {
        match self {
            Self::Codes => "ENUM_MBUS_CODE",
            Self::Sizes { .. } => "ENUM_FRAME_SIZE",
            Self::Intervals { .. } => "ENUM_FRAME_INTERVAL",
        }
    }
}

/// Names one list.
#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub which: u32,
    pub at: At,
    pub kind: Kind,
}

impl fmt::Display for Query {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}({}) on {}", self.kind.call(), which::ALL.name(self.which), self.at)?;
        match self.kind {
            Kind::Codes => Ok(()),
            Kind::Sizes { code } => write!(out, " for {}", code::ALL.name(code)),
            Kind::Intervals { code, size } => {
                write!(out, " for {}/{}x{}", code::ALL.name(code), size.0, size.1)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listed {
    Code(u32),
    Sizes(SizeRange),
    Interval(Fraction),
}

impl fmt::Display for Listed {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(value) => out.write_str(&code::ALL.name(value)),
            Self::Sizes(SizeRange { min, max }) if min == max => write!(out, "{}x{}", min.0, min.1),
            Self::Sizes(SizeRange { min, max }) => write!(out, "{}x{} to {}x{}", min.0, min.1, max.0, max.1),
            Self::Interval(interval) => interval.fmt(out),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub value: Listed,
    /// Whether the fields that the application fills in came back as they were.
    pub echoes: bool,
    pub reserved_is_zero: bool,
    pub call: CallId,
}

impl Query {
    pub fn new(which: Which, at: At, kind: Kind) -> Self {
        Self { which: which as u32, at, kind }
    }

    /// Asks for one entry as an application does.
    pub fn entry(self, handle: &Handle, index: u32) -> Result<Entry, CallError> {
        self.entry_over(handle, index, 0)
    }

    /// Asks for one entry, with `fill` in every field that the driver is to write.
    pub fn entry_over(self, handle: &Handle, index: u32, fill: u32) -> Result<Entry, CallError> {
        let Self { which, at: At { pad, stream }, kind } = self;
        let address = [index, which, pad, stream];
        Ok(match kind {
            Kind::Codes => {
                let request =
                    CodeEnum { index, which, pad, stream, code: fill, flags: 0, reserved: [fill; 6] };
                let got = handle.call(ioctl::SUBDEV_ENUM_MBUS_CODE, request)?;
                Entry {
                    value: Listed::Code(got.code),
                    echoes: [got.index, got.which, got.pad, got.stream] == address,
                    reserved_is_zero: got.reserved == [0; 6],
                    call: handle.session().last_call(),
                }
            }
            Kind::Sizes { code } => {
                let [min_width, max_width, min_height, max_height] = [fill; 4];
                let limits = SizeEnum { min_width, max_width, min_height, max_height, ..SizeEnum::default() };
                let request = SizeEnum { index, which, pad, stream, code, reserved: [fill; 7], ..limits };
                let got = handle.call(ioctl::SUBDEV_ENUM_FRAME_SIZE, request)?;
                let (min, max) = ((got.min_width, got.min_height), (got.max_width, got.max_height));
                Entry {
                    value: Listed::Sizes(SizeRange { min, max }),
                    echoes: [got.index, got.which, got.pad, got.stream] == address && got.code == code,
                    reserved_is_zero: got.reserved == [0; 7],
                    call: handle.session().last_call(),
                }
            }
            Kind::Intervals { code, size: (width, height) } => {
                let (interval, reserved) = (Fraction { numerator: fill, denominator: fill }, [fill; 7]);
                let request =
                    IntervalEnum { index, which, pad, stream, code, width, height, interval, reserved };
                let got = handle.call(ioctl::SUBDEV_ENUM_FRAME_INTERVAL, request)?;
                Entry {
                    value: Listed::Interval(got.interval),
                    echoes: [got.index, got.which, got.pad, got.stream] == address
                        && [got.code, got.width, got.height] == [code, width, height],
                    reserved_is_zero: got.reserved == [0; 7],
                    call: handle.session().last_call(),
                }
            }
        })
    }

    /// Reads the list as an application does.
    pub fn read(self, handle: &Handle) -> List {
        self.read_over(handle, 0)
    }

    fn read_over(self, handle: &Handle, fill: u32) -> List {
        let mut list = List { query: self, entries: Vec::new(), end: None };
        for index in 0..LIST_LIMIT {
            match self.entry_over(handle, index, fill) {
                Ok(entry) => list.entries.push(entry),
                Err(error) => return List { end: Some(error.errno), ..list },
            }
        }
        list
    }
}

#[derive(Debug)]
pub struct List {
    pub query: Query,
    pub entries: Vec<Entry>,
    /// The error after the last entry. `None` if the list goes on beyond [`LIST_LIMIT`].
    pub end: Option<Errno>,
}

impl List {
    pub fn is_implemented(&self) -> bool {
        !self.entries.is_empty() || self.end != Some(Errno::ENOTTY)
    }

    pub fn codes(&self) -> impl Iterator<Item = u32> {
        self.entries
            .iter()
            .filter_map(|entry| if let Listed::Code(code) = entry.value { Some(code) } else { None })
    }

    pub fn sizes(&self) -> impl Iterator<Item = SizeRange> {
        self.entries
            .iter()
            .filter_map(|entry| if let Listed::Sizes(range) = entry.value { Some(range) } else { None })
    }

    pub fn intervals(&self) -> impl Iterator<Item = Fraction> {
        self.entries
            .iter()
            .filter_map(|entry| if let Listed::Interval(each) = entry.value { Some(each) } else { None })
    }

    /// The entries, for a message.
    pub fn summary(&self) -> String {
        const SHOWN: usize = 8;
        let shown: Vec<_> = self.entries.iter().take(SHOWN).map(|entry| entry.value.to_string()).collect();
        format!("one of {}{}", shown.join(", "), if self.entries.len() > SHOWN { ", ..." } else { "" })
    }
}

/// A stream's lists in both states, as it was found. They are read once, with marked requests, and a rule
/// repeats the calls that show its finding.
pub struct Survey(Vec<List>);

impl Survey {
    /// Call this before the case changes anything.
    pub fn of(stream: &Stream) -> Rc<Self> {
        stream.bench.memo(stream.memo_key(stream.at), || {
            let mut survey = Self(Vec::new());
            for which in readable_states(stream) {
                survey.read_state(stream, which);
            }
            survey
        })
    }

    fn read_state(&mut self, stream: &Stream, which: Which) {
        let read = |kind| Query::new(which, stream.at, kind).read_over(stream, MARK);
        let goes_on = |list: &List| list.is_implemented() && list.end.is_some();
        let found = stream.get(which).unwrap_or_default();
        let list = read(Kind::Codes);
        let mut codes: Vec<u32> = list.codes().take(MOST_CODES).collect();
        codes.dedup();
        codes.extend(codes.is_empty().then_some(found.code));
        self.0.push(list);

        let mut formats = Vec::new();
        for code in codes {
            let list = read(Kind::Sizes { code });
            formats.extend(list.sizes().flat_map(|range| [(code, range.min), (code, range.max)]));
            let more = goes_on(&list);
            self.0.push(list);
            if !more {
                break;
            }
        }
        formats.dedup();
        formats.extend(formats.is_empty().then_some((found.code, found.size())));
        for (code, size) in spread(&formats) {
            let list = read(Kind::Intervals { code, size });
            let more = goes_on(&list);
            self.0.push(list);
            if !more {
                break;
            }
        }
    }

    /// Every list that was asked for, ACTIVE first.
    pub fn all(&self) -> impl Iterator<Item = &List> {
        self.0.iter()
    }

    /// The lists that have entries. Skips the case if there are none.
    pub fn filled(&self) -> Outcome<Vec<&List>> {
        let filled: Vec<_> = self.all().filter(|list| !list.entries.is_empty()).collect();
        require!(!filled.is_empty(), because NotImplemented, "the pad lists nothing");
        Ok(filled)
    }

    pub fn find(&self, which: Which, kind: Kind) -> Option<&List> {
        self.all().find(|list| list.query.which == which as u32 && list.query.kind == kind)
    }

    pub fn codes(&self, which: Which) -> Vec<u32> {
        self.find(which, Kind::Codes).into_iter().flat_map(List::codes).take(MOST_CODES).collect()
    }

    pub fn sizes(&self, which: Which, code: u32) -> Vec<SizeRange> {
        self.find(which, Kind::Sizes { code }).into_iter().flat_map(List::sizes).collect()
    }
}

/// The states that have the case's routing table.
pub fn readable_states(subdev: &Subdev) -> impl Iterator<Item = Which> + use<> {
    let has_table = subdev.require_active().is_ok() || subdev.table().routes == subdev.facts().routes;
    has_table.then_some(Active).into_iter().chain([Try])
}
