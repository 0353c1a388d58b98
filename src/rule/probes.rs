//! The requests that rules try: enumerated values, edges, off-grid values and seeded random ones.

use fastrand::Rng;

use crate::device::{At, Handle, SizeRange, Which};
use crate::uapi::bus_code::{code, family};
use crate::uapi::subdev::{Format, Rect, colorspace, field, quantization};

/// A bus code that the kernel does not define.
pub const UNKNOWN_CODE: u32 = 0xffff_ffff;

/// No more enumerated sizes, and no more enumerated codes, are tried than this.
const SAMPLE: usize = 12;

/// How many requests [`Probes::Several`] has at most.
const SEVERAL: usize = 4;

/// Sizes for pads that take a range: common, portrait, odd, and beyond the usual 11-bit limit.
pub const COMMON_SIZES: [(u32, u32); 6] =
    [(1280, 720), (320, 240), (1920, 1080), (480, 800), (643, 481), (2592, 1944)];

/// How many requests to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probes {
    /// Just enough to move the state.
    Few,
    /// Those, and a little more. For checks that take slow calls after each request.
    Several,
    /// The few, and one impossible request of each kind.
    Edges,
    /// The few, and what else an application might ask for.
    Usual,
    /// Those, and what no hardware can do: empty, huge, outside, undefined.
    All,
}

#[derive(Clone, Debug)]
pub struct FormatProbes {
    /// The enumerated codes.
    pub codes: Vec<u32>,
    /// The sizes enumerated for the code that the pad was found with.
    pub sizes: Vec<SizeRange>,
    /// The format that the pad was found with.
    pub found: Format,
    /// That format with another size, where the pad has one.
    pub resized: Format,
    /// A request as far from that as the pad goes: another code, another size and shape.
    pub unlike: Format,
    few: Vec<Format>,
    edges: Vec<Format>,
    usual: Vec<Format>,
    all: Vec<Format>,
}

impl FormatProbes {
    pub fn generate(handle: &Handle, at: At, found: Format, mut random: Rng) -> Self {
        let codes = listed(|which| handle.codes(which, at));
        let sizes = listed(|which| sizes_with_area(handle, which, at, found.code));
        let (other_sizes, mut other_codes) = (other_sizes(&sizes, found), other_codes(&codes, found));
        // Where an unlisted code has crashed the driver, the ordinary probes make do with its own.
        for code in other_codes.iter_mut().filter(|code| handle.avoids_format(at, found.with_code(**code))) {
            *code = found.code;
        }
        // A pad with few sizes gives the same ones again, and one with a single size gives that.
        let size_cycle = || other_sizes.iter().copied().cycle().chain(std::iter::repeat(found.size()));
        let mut upcoming = size_cycle();
        let [first_size, second_size, _, distant_size] =
            std::array::from_fn(|_| upcoming.next().unwrap_or(found.size()));

        let resized = found.with_size(first_size);
        let unlike = found.with_code(distant_code(&other_codes, &codes, found)).with_size(distant_size);
        let few = extended(&[], [resized, unlike, found.with_size(second_size)]);

        let each_size = other_sizes.iter().map(|&size| found.with_size(size));
        let each_code =
            other_codes.iter().zip(size_cycle()).map(|(&code, size)| found.with_code(code).with_size(size));
        let mut random_size = || (random.u32(16..4200), random.u32(16..3200));
        let plausible = [
            found.with_size((found.width.saturating_add(1), found.height.saturating_sub(1))),
            found.with_size(random_size()),
            unlike.with_size(random_size()),
            Format { field: field::INTERLACED, ..found },
            Format { colorspace: colorspace::REC709, quantization: quantization::LIM_RANGE, ..found },
            found,
        ];
        let usual = extended(&few, each_size.chain(each_code).chain(plausible));
        let edges = [&few[..], &impossible_kinds(found)].concat();
        let all = extended(&usual, impossible_kinds(found).into_iter().chain(impossible_variants(found)));
        Self { codes, sizes, found, resized, unlike, few, edges, usual, all }.less_avoided(handle, at)
    }

    /// The same, with no request in its lists that `handle` [avoids](Handle::avoids).
    pub fn less_avoided(mut self, handle: &Handle, at: At) -> Self {
        for formats in [&mut self.few, &mut self.edges, &mut self.usual, &mut self.all] {
            formats.retain(|&format| !handle.avoids_format(at, format));
        }
        self
    }

    pub fn list(&self, probes: Probes) -> &[Format] {
        match probes {
            Probes::Few => &self.few,
            Probes::Several => &self.usual[..self.usual.len().min(SEVERAL)],
            Probes::Edges => &self.edges,
            Probes::Usual => &self.usual,
            Probes::All => &self.all,
        }
    }

    /// Another usual request in each round. It is one ahead of the list, so that a sink that takes these does not
    /// get the same request as a source that goes through its own list.
    pub fn in_turn(&self, round: usize) -> Format {
        self.usual.iter().copied().cycle().nth(round + 1).unwrap_or(self.found)
    }
}

/// `known`, then those of `more` that are new.
fn extended(known: &[Format], more: impl IntoIterator<Item = Format>) -> Vec<Format> {
    let mut formats = known.to_vec();
    for format in more {
        if !formats.contains(&format) {
            formats.push(format);
        }
    }
    formats
}

fn sizes_with_area(handle: &Handle, which: Which, at: At, code: u32) -> Vec<SizeRange> {
    let mut sizes = handle.sizes(which, at, code);
    sizes.retain(|range| range.max.0 > 0 && range.max.1 > 0);
    sizes
}

/// The sizes to ask for: common ones unless the pad has a table of modes, then the ends of what it lists.
fn other_sizes(listed: &[SizeRange], found: Format) -> Vec<(u32, u32)> {
    let has_modes = !listed.is_empty() && listed.iter().all(|range| range.min == range.max);
    let mut sizes = if has_modes { Vec::new() } else { COMMON_SIZES.to_vec() };
    sizes.extend(spread(listed).flat_map(|range| [range.max, range.min]));
    sizes.retain(|&size| size != found.size());
    sizes
}

/// The codes to ask for: those that the pad lists, and two common ones where it lists no choice. Never empty.
fn other_codes(listed: &[u32], found: Format) -> Vec<u32> {
    let mut codes: Vec<u32> = spread(listed).filter(|&other| other != found.code).collect();
    if codes.is_empty() || listed.len() < 2 {
        codes.extend([code::SRGGB10_1X10, code::UYVY8_1X16].into_iter().filter(|&other| other != found.code));
    }
    codes
}

/// The middle one of `others`, or of those among them that the pad lists and that are of another family.
fn distant_code(others: &[u32], listed: &[u32], found: Format) -> u32 {
    let is_foreign =
        |code: &u32| family(*code).is_some() && family(*code) != family(found.code) && listed.contains(code);
    let foreign: Vec<u32> = others.iter().copied().filter(is_foreign).collect();
    let choices = if foreign.is_empty() { others } else { &foreign };
    choices[choices.len() / 2]
}

/// A fresh handle's TRY state lists the same whatever the device was set to. Some drivers list ACTIVE only.
fn listed<T>(list: impl Fn(Which) -> Vec<T>) -> Vec<T> {
    Some(list(Which::Try)).filter(|list| !list.is_empty()).unwrap_or_else(|| list(Which::Active))
}

/// At most [`SAMPLE`] items, evenly spread, with the first and the last.
pub fn spread<T: Copy>(items: &[T]) -> impl Iterator<Item = T> {
    let count = items.len().min(SAMPLE);
    (0..count).map(move |index| items[index * (items.len() - 1) / (count - 1).max(1)])
}

/// One impossible request of each kind.
fn impossible_kinds(found: Format) -> [Format; 6] {
    [
        found.with_size((0, 0)),
        found.with_size((u32::MAX, u32::MAX)),
        found.with_code(UNKNOWN_CODE),
        Format { field: field::ANY, ..found },
        Format { field: 0xff, ..found },
        Format { colorspace: 0xff, ycbcr_enc: 0xff, quantization: 0xff, xfer_func: 0xff, ..found },
    ]
}

/// Further impossible requests: tiny, wrapping in 16 bits, negative when signed, an exotic code, and all zeros.
fn impossible_variants(found: Format) -> [Format; 5] {
    [
        found.with_size((1, 1)),
        found.with_size((0x1_0002, found.height)),
        found.with_size((found.width, 0x8000_0000)),
        found.with_code(code::AHSV8888_1X32),
        Format::default(),
    ]
}

/// The requests for a rectangle, laid out in the room that it has to move in.
#[derive(Debug)]
pub struct RectProbes {
    /// All of the room.
    pub whole: Rect,
    /// Half as wide and half as high, in the middle.
    pub centre: Rect,
    /// A narrow one that starts where the room does.
    pub at_origin: Rect,
    /// One that ends where the room does. It is the first to be left outside when the room shrinks.
    pub far_corner: Rect,
    /// All of the room but its first row and column.
    pub almost_whole: Rect,
    off_grid: Rect,
    random: Rect,
    /// What the lists leave out.
    avoided: Vec<Rect>,
}

/// A rectangle whose position is relative to `room`.
fn within(room: Rect, left: i64, top: i64, width: i64, height: i64) -> Rect {
    let side = |length: i64| length.clamp(0, u32::MAX.into()) as u32;
    room.moved(left, top).with_size((side(width), side(height)))
}

impl RectProbes {
    pub fn new(room: Rect, mut random: Rng) -> Self {
        let (width, height) = (i64::from(room.width), i64::from(room.height));
        let (left, top) = (random.i64(0..=width / 2), random.i64(0..=height / 2));
        let size = (random.i64(1..=width - left + 1) - 1, random.i64(1..=height - top + 1) - 1);
        Self {
            whole: room,
            centre: within(room, width / 4, height / 4, width / 2, height / 2),
            at_origin: within(room, 0, 0, width / 4, height * 3 / 4),
            far_corner: within(room, width / 2, height * 3 / 4, width / 2, height / 4),
            almost_whole: within(room, 1, 1, width - 1, height - 1),
            off_grid: within(room, 1, 3, width / 2 + 1, height / 2 + 3),
            random: within(room, left, top, size.0, size.1),
            avoided: Vec::new(),
        }
    }

    /// The same, with no request in its lists for which `is_avoided` holds.
    pub fn without(self, is_avoided: impl FnMut(&Rect) -> bool) -> Self {
        Self { avoided: self.list(Probes::All).into_iter().filter(is_avoided).collect(), ..self }
    }

    pub fn list(&self, probes: Probes) -> Vec<Rect> {
        let (mut rects, more) = match probes {
            Probes::Few => (Vec::new(), vec![self.centre, self.at_origin]),
            Probes::Several => (self.list(Probes::Few), vec![self.far_corner, self.off_grid]),
            Probes::Edges => (self.list(Probes::Few), self.impossible_kinds().to_vec()),
            Probes::Usual => (self.list(Probes::Several), vec![self.random, self.almost_whole, self.whole]),
            Probes::All => {
                (self.list(Probes::Usual), [self.impossible_kinds(), self.impossible_variants()].concat())
            }
        };
        rects.extend(more.into_iter().filter(|rect| !self.avoided.contains(rect)));
        rects
    }

    /// The centre and the one at the origin, by turns.
    pub fn in_turn(&self, round: usize) -> Rect {
        if round.is_multiple_of(2) { self.centre } else { self.at_origin }
    }

    /// Over the right edge, over the bottom, too wide, too high, empty, and wholly outside.
    fn impossible_kinds(&self) -> [Rect; 6] {
        let (room, width, height) = (self.whole, i64::from(self.whole.width), i64::from(self.whole.height));
        [
            within(room, width * 3 / 4, 0, width / 2, height / 2),
            within(room, 0, height * 3 / 4, width / 2, height / 2),
            within(room, 0, 0, width * 2, height / 2),
            within(room, 0, 0, width / 2, height * 2),
            within(room, width / 4, height / 4, 0, 0),
            within(room, width + 64, height + 64, width / 2, height / 2),
        ]
    }

    /// Before the origin, the last pixel alone, and values whose sums overflow.
    fn impossible_variants(&self) -> [Rect; 6] {
        let (room, width, height) = (self.whole, i64::from(self.whole.width), i64::from(self.whole.height));
        [
            Rect { left: -64, top: -48, ..self.centre },
            within(room, width - 1, height - 1, 1, 1),
            Rect { left: i32::MAX, top: i32::MAX, ..self.centre },
            Rect { left: i32::MIN, top: i32::MIN, ..self.centre },
            Rect { left: 64, top: 64, width: u32::MAX - 31, height: u32::MAX - 31 },
            Rect { left: -64, top: -48, width: u32::MAX, height: u32::MAX },
        ]
    }
}
