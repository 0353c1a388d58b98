//! Breaks one thing on one link of a pipeline, and keeps the rest of it valid.

use super::{Aspect, Choice, Ends, Hop, Rig};
use crate::device::{At, Picture, Which::Active};
use crate::uapi::bus_code::{code, is_metadata, other_bayer_orders};
use crate::uapi::subdev::{MAX_STREAM, Route, field};

/// By how much a size is changed: as little as the driver does not round away.
const STEPS: [u32; 3] = [2, 16, 128];

const PAD_FIELDS: [u32; 3] = [field::INTERLACED, field::ALTERNATE, field::NONE];

/// An interlaced frame lies in memory as a progressive one does, so a video node may take one for the other.
const NODE_FIELDS: [u32; 2] = [field::ALTERNATE, field::SEQ_TB];

/// How many other codes or pixel formats are tried at one end.
const OTHERS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Source,
    Sink,
}

/// A new value for one aspect at one end of a hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Break {
    pub aspect: Aspect,
    pub side: Side,
    /// At a video node, a code is given as a pixel format.
    value: u32,
}

/// A few from all over a list, which has like formats beside one another.
fn spread(all: Vec<u32>) -> Vec<u32> {
    all.iter().copied().step_by(all.len().div_ceil(OTHERS).max(1)).collect()
}

impl Rig<'_> {
    /// What may break `aspect` on a hop, the likeliest first. A size is to end up larger at the sink, or smaller,
    /// and a code far from the other, or near it.
    pub fn breaks(&self, hop: Hop, aspect: Aspect, larger: bool) -> Vec<Break> {
        let Some(ends) = self.ends(hop) else { return Vec::new() };
        let values = |side| -> Vec<u32> {
            let resized = |length: u32| {
                let grows = larger == (side == Side::Sink);
                let change =
                    move |step| if grows { length.checked_add(step) } else { length.checked_sub(step) };
                STEPS.into_iter().filter_map(change).filter(|&length| length > 0).collect()
            };
            match aspect {
                Aspect::Width => resized(ends.source.width),
                Aspect::Height => resized(ends.source.height),
                Aspect::Shape => {
                    Vec::from_iter((ends.source.width != ends.source.height).then_some(ends.source.height))
                }
                Aspect::Code if larger => self.other_codes(hop, side, &ends),
                Aspect::Code => self.other_orders(hop, side, &ends),
                Aspect::Field => {
                    let others: &[u32] = if ends.picture.is_some() { &NODE_FIELDS } else { &PAD_FIELDS };
                    others.iter().copied().filter(|&other| other != ends.source.field).collect()
                }
            }
        };
        let at = |side| values(side).into_iter().map(move |value| Break { aspect, side, value });
        at(Side::Sink).chain(at(Side::Source)).collect()
    }

    /// The most unlike come first: hardware that shifts or swaps bits may rightly take a near one.
    fn other_codes(&self, hop: Hop, side: Side, ends: &Ends) -> Vec<u32> {
        let own = ends.source.code;
        if let Some((node, kind)) = self.capture(hop, own).filter(|_| side == Side::Sink) {
            let fitting = self.pixel_formats(hop);
            let all = self.session.quietly(|| node.pixel_formats(kind, 0));
            return spread(Vec::from_iter(all.into_iter().filter(|fourcc| !fitting.contains(fourcc))));
        }
        let mut codes = self.codes(hop, side);
        if codes.len() < 2 {
            codes.extend([
                code::UYVY8_1X16,
                code::SRGGB10_1X10,
                code::SBGGR8_1X8,
                code::META_8,
                code::META_10,
            ]);
        }
        codes.retain(|&other| other != own && is_metadata(other) == is_metadata(own));
        codes.sort_by_key(|&other| std::cmp::Reverse(other.abs_diff(own)));
        spread(codes)
    }

    /// The same samples in another Bayer order, which a check of the depth alone lets through.
    fn other_orders(&self, hop: Hop, side: Side, ends: &Ends) -> Vec<u32> {
        let mut orders = other_bayer_orders(ends.source.code);
        let value = match self.capture(hop, ends.source.code).filter(|_| side == Side::Sink) {
            Some((node, kind)) => {
                orders.find_map(|code| self.session.quietly(|| node.carriers(kind, code))?.first().copied())
            }
            None => orders.next(),
        };
        Vec::from_iter(value)
    }

    /// Makes the change and carries it downstream. Gives the hop's ends if they now differ in that aspect
    /// alone, and no other hop differs but those `tolerated`.
    pub fn provoke(&self, hop: Hop, change: Break, choice: Choice, tolerated: &[Hop]) -> Option<Ends> {
        let Break { aspect, side, value } = change;
        let before = self.ends(hop).filter(|ends| ends.differences().is_empty())?;
        let unchecked = self.unchecked_codes();
        let mut format = if side == Side::Sink { before.sink } else { before.source };
        if aspect == Aspect::Shape {
            format.height = format.width;
        }
        *match aspect {
            Aspect::Width | Aspect::Shape => &mut format.width,
            Aspect::Height => &mut format.height,
            Aspect::Code => &mut format.code,
            Aspect::Field => &mut format.field,
        } = value;
        match before.picture.filter(|_| side == Side::Sink) {
            Some(old) => {
                let fourcc = if aspect == Aspect::Code { value } else { old.fourcc };
                let picture = Picture { fourcc, size: format.size(), field: format.field, ..old };
                self.capture(hop, before.source.code)?.0.set_picture(picture, before.source).ok()?;
            }
            None => drop(self.write(hop, side, format)?),
        }
        let is_broken = |ends: &Ends| match aspect {
            Aspect::Shape => {
                ends.differences() == [Aspect::Width, Aspect::Height]
                    && ends.sink.size() == (ends.source.height, ends.source.width)
            }
            _ => ends.differences() == [aspect],
        };
        self.ends(hop).filter(is_broken)?;
        self.follow(hop, choice);
        let is_alone = self.is_valid_besides(hop, tolerated) && self.unchecked_codes() == unchecked;
        is_alone.then(|| self.show_ends(hop))?.filter(is_broken)
    }

    /// Takes a break back. `valid` is what the hop had before it.
    pub fn mend(&self, hop: Hop, valid: Option<Ends>, choice: Choice) {
        if let Some(valid) = valid.filter(|valid| self.read(hop, Side::Source) != Some(valid.source)) {
            self.write(hop, Side::Source, valid.source);
        }
        self.negotiate(choice);
    }

    /// Gives the stream another id at one end of a hop, which leaves the sink with a stream that has no source.
    /// Gives the id of that stream.
    pub fn strand(&self, hop: Hop, side: Side, choice: Choice, tolerated: &[Hop]) -> Option<u32> {
        let (handle, at) = self.pad(hop, side)?;
        let format = self.read(hop, Side::Source)?;
        let stream = (0..=MAX_STREAM).find(|&id| {
            !self.has_stream(Hop { stream: id, ..hop }, Side::Source)
                && !self.has_stream(Hop { stream: id, ..hop }, Side::Sink)
        })?;
        let moved = |end: At| if end == at { At { stream, ..at } } else { end };
        let table = self.pipeline.tables.get(&hop.end(self.device, side).0)?.iter().filter(|r| r.is_active());
        let table: Vec<Route> = table
            .map(|r| Route { flags: r.flags, ..Route::new(moved(r.sink()), moved(r.source())) })
            .collect();
        handle.set_routes(Active, &table).ok()?;

        let stranded = if side == Side::Sink { Hop { stream, ..hop } } else { hop };
        self.write(stranded, Side::Sink, format);
        self.follow(hop, choice);
        let is_stranded = self.has_stream(stranded, Side::Sink) && !self.has_stream(stranded, Side::Source);
        (is_stranded && self.is_valid_besides(hop, tolerated)).then_some(stranded.stream)
    }

    /// Whether the entity at one end has the hop's stream now. One without routing has stream 0.
    fn has_stream(&self, hop: Hop, side: Side) -> bool {
        let table =
            self.pad(hop, side).map(|(handle, at)| (self.session.quietly(|| handle.routes(Active)), at));
        match table {
            Some((Ok(table), at)) => {
                table.iter().any(|r| r.is_active() && (r.sink() == at || r.source() == at))
            }
            _ => hop.stream == 0,
        }
    }

    /// The codes that reach nodes which do not tell what goes with a code. Another one may be a second mismatch.
    fn unchecked_codes(&self) -> Vec<u32> {
        let to_nodes = self.pipeline.hops.iter().filter(|&&hop| self.pad(hop, Side::Sink).is_none());
        let ends = to_nodes.filter_map(|&hop| self.ends(hop));
        ends.filter(|ends| !ends.knows_code).map(|ends| ends.source.code).collect()
    }

    fn is_valid_besides(&self, hop: Hop, tolerated: &[Hop]) -> bool {
        self.mismatches().iter().all(|(other, _)| *other == hop || tolerated.contains(other))
    }
}
