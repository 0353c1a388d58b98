//! How large buffers must be for whatever may reach a capture node, should its drivers check nothing.

use super::Ends;
use crate::device::Picture;
use crate::uapi::bus_code::{bits_per_pixel, code, is_metadata};
use crate::uapi::subdev::{Format, field};
use crate::uapi::video::buffer_type::META_CAPTURE;

/// What is known of the frames upstream of a node.
#[derive(Clone, Debug)]
pub struct Inflow {
    pub picture: Picture,
    /// The link to the node, if its source has a format.
    pub last: Option<Ends>,
    /// For every other link, and every signal on a cable: what is sent, and what its taker is set up for.
    pub feeds: Vec<(Format, Format)>,
    /// The format of every stream on every pad.
    pub frames: Vec<Format>,
    /// The largest signal that each receiver takes.
    pub signals: Vec<Format>,
    /// Whether a link lacks a format at one end, so that any of `frames` may cross it.
    pub has_gap: bool,
}

/// The bytes of each plane of a buffer.
#[derive(Debug, PartialEq, Eq)]
pub struct Room {
    /// For what may arrive as things stand.
    pub least: Vec<u64>,
    /// For what may arrive after a crop or a scaler has been reset, or the signal has changed.
    pub most: Vec<u64>,
}

impl Inflow {
    /// `own` are the planes that the driver allocates for the node's format.
    pub fn room(&self, own: &[u64]) -> Room {
        let is_data = self.picture.kind == META_CAPTURE;
        let is_fixed = |ends: Ends| [code::FIXED, code::METADATA_FIXED].contains(&ends.source.code);
        if is_data && self.last.is_none_or(is_fixed) && !self.picture.has_lines() {
            // Statistics have one size, whatever the image.
            return Room { least: own.to_vec(), most: own.to_vec() };
        }
        let depth = self.last.map_or(1.0, |ends| self.depth_excess(ends, own));
        // An excess goes through a scaler in proportion, and through a bypass as it is.
        let (mut growth, mut whole) = (depth, 0.0_f64);
        let last = self.last.map(|ends| (ends.source, ends.sink.with_code(ends.source.code)));
        for (sent, expected) in self.feeds.iter().copied().chain(last) {
            let sent = woven(sent, expected.field);
            let is_deeper = bits_per_pixel(sent.code) > bits_per_pixel(expected.code);
            let deeper =
                if is_deeper { unpacked(sent.code) / f64::from(bits_per_pixel(expected.code)) } else { 1.0 };
            let excess = excess(sent.size(), expected.size()) * deeper;
            if excess > 1.0 {
                (growth, whole) = (growth * excess, whole.max(bytes(sent)));
            }
        }
        let size = match self.last {
            Some(ends) if !self.picture.has_lines() => ends.source.size(),
            _ => self.picture.size,
        };
        let hold = |frames: &mut dyn Iterator<Item = &Format>| {
            let largest = frames.fold(size, |(w, h), frame| (w.max(frame.width), h.max(frame.height)));
            depth * excess(largest, size)
        };
        if self.has_gap {
            growth = growth.max(hold(&mut self.frames.iter()));
            whole = self.frames.iter().copied().map(bytes).fold(whole, f64::max);
        }
        let alike = |frame: &&Format| is_metadata(frame.code) == is_data;
        let utmost = growth.max(hold(&mut self.frames.iter().chain(&self.signals).filter(alike)));
        let planes = |growth: f64| {
            let floors = std::iter::once(whole).chain(std::iter::repeat(0.0));
            own.iter()
                .zip(floors)
                .map(|(&own, floor)| (own as f64 * growth).max(floor).ceil() as u64)
                .collect()
        };
        Room { least: planes(growth), most: planes(utmost) }
    }

    /// By how much the samples on the last link may outgrow the node's pixel format.
    fn depth_excess(&self, ends: Ends, own: &[u64]) -> f64 {
        let Ends { source, sink, knows_code, .. } = ends;
        let pixels = f64::from(source.width.min(sink.width)) * f64::from(source.height.min(sink.height));
        let held = own.first().map_or(1.0, |&own| own.max(1) as f64) * 8.0;
        let is_vouched_for = knows_code && self.picture.has_lines() && source.field == sink.field;
        let holds_bus = pixels * f64::from(bits_per_pixel(source.code)) <= held;
        match source.code == sink.code && (is_vouched_for || holds_bus) {
            true => 1.0,
            false => (pixels * unpacked(source.code) / held).max(1.0),
        }
    }
}

/// A taker that does not expect single fields may put two into one frame.
fn woven(sent: Format, expected: u32) -> Format {
    let is_woven = sent.field == field::ALTERNATE && expected != field::ALTERNATE;
    Format { height: sent.height.saturating_mul(1 + u32::from(is_woven)), ..sent }
}

/// The factor by which an area grows to cover `size` as well as `room`.
fn excess(size: (u32, u32), room: (u32, u32)) -> f64 {
    let along = |length: u32, room: u32| (f64::from(length) / f64::from(room.max(1))).max(1.0);
    along(size.0, room.0) * along(size.1, room.1)
}

/// The bits of a pixel once hardware has padded it to a word.
fn unpacked(code: u32) -> f64 {
    bits_per_pixel(code).next_power_of_two().into()
}

fn bytes(frame: Format) -> f64 {
    f64::from(frame.width) * f64::from(frame.height) * unpacked(frame.code) / 8.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::uapi::video::buffer_type::VIDEO_CAPTURE;

    /// A node of 100x100, to which `source` is sent.
    fn inflow(source: Format, sink: Format, knows_code: bool) -> Inflow {
        let picture = Picture { kind: VIDEO_CAPTURE, fourcc: 0, size: (100, 100), field: field::NONE };
        let last = Some(Ends { source, sink, picture: Some(picture), knows_code });
        Inflow { picture, last, feeds: Vec::new(), frames: vec![source], signals: Vec::new(), has_gap: false }
    }

    #[test]
    fn buffers_grow_with_each_excess_and_with_nothing_else() {
        let frame = |code| Format { code, width: 100, height: 100, field: field::NONE, ..Format::default() };
        let (raw8, raw10) = (frame(code::SRGGB8_1X8), frame(code::SRGGB10_1X10));
        let sound = || inflow(raw8, raw8, true);
        let fed = |sent, expected| Inflow { feeds: vec![(sent, expected)], frames: vec![sent], ..sound() };
        let (large, small) = (raw8.with_size((400, 200)), raw8.with_size((20, 20)));
        for (what, inflow, least, most) in [
            ("a sound pipeline", sound(), 10_000, 10_000),
            ("a node that says it drops bits", inflow(raw10, raw10, true), 10_000, 10_000),
            ("fewer bits", inflow(raw10, raw10.with_code(0), true), 20_000, 20_000),
            ("fewer bits, at a node that lists all formats", inflow(raw10, raw10, false), 20_000, 20_000),
            ("a narrower node", inflow(raw8.with_size((200, 100)), raw8, true), 20_000, 20_000),
            ("single fields", inflow(Format { field: field::ALTERNATE, ..raw8 }, raw8, true), 20_000, 20_000),
            ("a larger sink upstream", fed(small, raw8), 10_000, 10_000),
            ("a shallower sink upstream", fed(raw10, raw8), 20_000, 20_000),
            ("a smaller sink before a scaler", fed(raw8.with_size((40, 20)), small), 20_000, 20_000),
            ("a smaller sink before a crop", fed(large, raw8.with_size((200, 200))), 80_000, 80_000),
            ("a crop", fed(large, large), 10_000, 80_000),
            ("a stream without a source", Inflow { has_gap: true, ..fed(large, large) }, 80_000, 80_000),
            ("a cable without a signal", Inflow { signals: vec![large], ..sound() }, 10_000, 80_000),
        ] {
            assert_eq!(inflow.room(&[10_000]), Room { least: vec![least], most: vec![most] }, "{what}");
        }
    }
}
