//! The requests that rules try: enumerated values, edges, off-grid values and seeded random ones.

use fastrand::Rng;

use crate::device::{At, Handle, SizeRange, Which};
use crate::uapi::bus_code::code;
use crate::uapi::subdev::{Format, Rect, colorspace, field, quantization};

/// A bus code that the kernel does not define.
pub const UNKNOWN_CODE: u32 = 0xffff_ffff;

/// No more enumerated sizes, and no more enumerated codes, are tried than this.
const SAMPLE: usize = 12;

/// The first this many impossible requests are each of another kind.
const EDGES: usize = 6;

/// Sizes for pads that take a range: common, portrait, odd, and beyond the usual 11-bit limit.
const COMMON_SIZES: [(u32, u32); 6] =
    [(1280, 720), (320, 240), (1920, 1080), (480, 800), (643, 481), (2592, 1944)];

/// How many requests to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probes {
    /// Just enough to move the state.
    Few,
    /// Those, and one impossible request of each kind.
    Edges,
    /// The few, and what else an application might ask for.
    Usual,
    /// Those, and what no hardware can do: empty, huge, outside, undefined.
    All,
}

#[derive(Debug)]
pub struct FormatProbes {
    /// The enumerated codes.
    pub codes: Vec<u32>,
    /// The sizes enumerated for the code that the pad was found with.
    pub sizes: Vec<SizeRange>,
    /// The format that the pad was found with.
    pub found: Format,
    /// A request as far from that as the pad goes: another code, another size and shape.
    pub unlike: Format,
    edges: Vec<Format>,
    all: Vec<Format>,
    few: usize,
    usual: usize,
}

impl FormatProbes {
    pub fn generate(handle: &Handle, at: At, found: Format, mut random: Rng) -> Self {
        let codes = listed(|which| handle.codes(which, at));
        let sizes = listed(|which| {
            let mut sizes = handle.sizes(which, at, found.code);
            sizes.retain(|range| range.max.0 > 0 && range.max.1 > 0);
            sizes
        });
        let discrete = !sizes.is_empty() && sizes.iter().all(|range| range.min == range.max);
        let mut usable: Vec<_> = spread(&sizes).flat_map(|range| [range.max, range.min]).collect();
        if !discrete {
            usable.splice(0..0, COMMON_SIZES);
        }
        usable.retain(|&size| size != found.size());
        let size = |index: usize| usable.get(index % usable.len().max(1)).copied().unwrap_or(found.size());

        let mut others: Vec<u32> = spread(&codes).filter(|&other| other != found.code).collect();
        if others.is_empty() || codes.len() < 2 {
            others.extend(
                [code::SRGGB10_1X10, code::UYVY8_1X16].into_iter().filter(|&other| other != found.code),
            );
        }
        // Drivers treat RGB, YUV and Bayer codes apart, so another of those kinds comes first.
        let is_image = |code: u32| (0x1000..0x4000).contains(&code);
        let foreign: Vec<u32> = others
            .iter()
            .copied()
            .filter(|&code| is_image(code) && code >> 12 != found.code >> 12 && codes.contains(&code))
            .collect();
        let choices = if foreign.is_empty() { &others } else { &foreign };
        let unlike = found.with_code(choices[choices.len() / 2]).with_size(size(3));

        let mut all = Vec::new();
        let mut add = |formats: &mut dyn Iterator<Item = Format>| {
            formats.for_each(|format| all.extend((!all.contains(&format)).then_some(format)));
            all.len()
        };
        let few = add(&mut [found.with_size(size(0)), unlike, found.with_size(size(1))].into_iter());
        add(&mut usable.iter().map(|&size| found.with_size(size)));
        add(&mut others
            .iter()
            .enumerate()
            .map(|(index, &code)| found.with_code(code).with_size(size(index))));
        let mut random_size = || (random.u32(16..4200), random.u32(16..3200));
        let usual = add(&mut [
            found.with_size((found.width.saturating_add(1), found.height.saturating_sub(1))),
            found.with_size(random_size()),
            unlike.with_size(random_size()),
            Format { field: field::INTERLACED, ..found },
            Format { colorspace: colorspace::REC709, quantization: quantization::LIM_RANGE, ..found },
            found,
        ]
        .into_iter());
        let impossible = impossible(found);
        add(&mut impossible.into_iter());
        let edges = [&all[..few], &impossible[..EDGES]].concat();
        Self { codes, sizes, found, unlike, edges, all, few, usual }
    }

    pub fn list(&self, probes: Probes) -> &[Format] {
        match probes {
            Probes::Few => &self.all[..self.few],
            Probes::Edges => &self.edges,
            Probes::Usual => &self.all[..self.usual],
            Probes::All => &self.all,
        }
    }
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

fn impossible(found: Format) -> [Format; 11] {
    [
        found.with_size((0, 0)),
        found.with_size((u32::MAX, u32::MAX)),
        found.with_code(UNKNOWN_CODE),
        Format { field: field::ANY, ..found },
        Format { field: 0xff, ..found },
        Format { colorspace: 0xff, ycbcr_enc: 0xff, quantization: 0xff, xfer_func: 0xff, ..found },
        found.with_size((1, 1)),
        found.with_size((0x1_0002, found.height)),
        found.with_size((found.width, 0x8000_0000)),
        found.with_code(code::AHSV8888_1X32),
        Format::default(),
    ]
}

/// Requests for a rectangle that has `room` to move in.
pub fn rects(room: Rect, probes: Probes, mut random: Rng) -> Vec<Rect> {
    let (width, height) = (i64::from(room.width), i64::from(room.height));
    let rect = |left: i64, top: i64, width: i64, height: i64| {
        let side = |length: i64| length.clamp(0, u32::MAX.into()) as u32;
        room.moved(left, top).with_size((side(width), side(height)))
    };
    let mut rects =
        vec![rect(width / 4, height / 4, width / 2, height / 2), rect(0, 0, width / 4, height * 3 / 4)];
    if matches!(probes, Probes::Usual | Probes::All) {
        let (left, top) = (random.i64(0..=width / 2), random.i64(0..=height / 2));
        rects.extend([
            rect(width / 2, height * 3 / 4, width / 2, height / 4),
            rect(1, 3, width / 2 + 1, height / 2 + 3),
            rect(left, top, random.i64(1..=width - left + 1) - 1, random.i64(1..=height - top + 1) - 1),
            rect(1, 1, width - 1, height - 1),
            room,
        ]);
    }
    let impossible = [
        rect(width * 3 / 4, 0, width / 2, height / 2),
        rect(0, height * 3 / 4, width / 2, height / 2),
        rect(0, 0, width * 2, height / 2),
        rect(0, 0, width / 2, height * 2),
        rect(width / 4, height / 4, 0, 0),
        rect(width + 64, height + 64, width / 2, height / 2),
        Rect { left: -64, top: -48, ..rects[0] },
        rect(width - 1, height - 1, 1, 1),
        Rect { left: i32::MAX, top: i32::MAX, ..rects[0] },
        Rect { left: i32::MIN, top: i32::MIN, ..rects[0] },
        Rect { left: 64, top: 64, width: u32::MAX - 31, height: u32::MAX - 31 },
        Rect { left: -64, top: -48, ..room.with_size((u32::MAX, u32::MAX)) },
    ];
    match probes {
        Probes::Few | Probes::Usual => {}
        Probes::Edges => rects.extend(&impossible[..EDGES]),
        Probes::All => rects.extend(impossible),
    }
    rects
}
