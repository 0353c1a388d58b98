//! Negotiates formats along a pipeline, from its sources to its video nodes.
//!
//! Errors are ignored here: what counts is the state that is read back.

use super::{Hop, Rig, Side};
use crate::device::{At, CallError, Handle, Picture, Which::Active, Word};
use crate::uapi::bus_code::{bits_per_pixel, is_compressed, is_metadata};
use crate::uapi::pixel_format;
use crate::uapi::subdev::Format;

/// The sizes to ask a source for. Small frames keep buffers small, and drivers that draw them quick.
const SIZES: [(u32, u32); 2] = [(128, 96), (640, 480)];

/// How many of a source's codes are tried.
const CODES: usize = 10;

/// After each run of this many entities, the case says that it is getting on. A long pipeline is no slow driver.
const STRETCH: usize = 16;

/// One way to configure a pipeline. Each member counts candidates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choice {
    /// Into [`SIZES`]. Beyond them, the size that the source was found with.
    size: usize,
    code: usize,
    /// Among the pixel formats that the node offers for the code that reaches it.
    pub pixel_format: usize,
}

impl Choice {
    /// For each size, every code.
    pub fn rounds() -> impl Iterator<Item = impl Iterator<Item = Self>> {
        (0..=SIZES.len()).map(|size| (0..CODES).map(move |code| Self { size, code, pixel_format: 0 }))
    }
}

impl Rig<'_> {
    /// Sets every format. Gives false if `choice` asks for a code beyond those of every source.
    pub fn negotiate(&self, choice: Choice) -> bool {
        let mut exists = choice.code == 0;
        for (&entity, number) in self.pipeline.entities.iter().zip(1..) {
            if number % STRETCH == 0 {
                self.session.say(Word::Alive);
            }
            if self.is_unfed(entity) {
                self.pipeline
                    .outputs(entity)
                    .iter()
                    .for_each(|&hop| exists |= self.choose(hop, choice).is_some());
            }
            self.pipeline.inputs(entity).iter().for_each(|&hop| self.carry(hop, choice));
            if let Some(handle) = self.subdev(entity) {
                self.hints.configure(self.device, entity, handle);
            }
        }
        exists
    }

    /// Whether frames start at `entity`, as far as sub-device nodes show.
    pub(super) fn is_unfed(&self, entity: usize) -> bool {
        self.pipeline.inputs(entity).iter().all(|&hop| self.pad(hop, Side::Source).is_none())
    }

    /// Carries a change downstream, over every hop but `except`.
    pub(super) fn follow(&self, except: Hop, choice: Choice) {
        for &entity in &self.pipeline.entities {
            for &hop in self.pipeline.inputs(entity) {
                if hop != except && !self.agrees(hop) {
                    self.carry(hop, choice);
                }
            }
        }
    }

    fn agrees(&self, hop: Hop) -> bool {
        self.ends(hop).is_none_or(|ends| ends.differences().is_empty())
    }

    pub(super) fn read(&self, hop: Hop, side: Side) -> Option<Format> {
        let (handle, at) = self.pad(hop, side)?;
        self.session.quietly(|| handle.format(Active, at)).ok()
    }

    pub(super) fn codes(&self, hop: Hop, side: Side) -> Vec<u32> {
        self.pad(hop, side)
            .map_or(Vec::new(), |(handle, at)| self.session.quietly(|| handle.codes(Active, at)))
    }

    pub(super) fn write(&self, hop: Hop, side: Side, format: Format) -> Option<Format> {
        let (handle, at) = self.pad(hop, side)?;
        handle.set_format(Active, at, format).ok()
    }

    fn is_given(&self, hop: Hop) -> bool {
        let (entity, at) = hop.end(self.device, Side::Source);
        self.hints.sets_format(self.device, entity, at)
    }

    /// Sets the format with which an image starts.
    fn choose(&self, hop: Hop, choice: Choice) -> Option<()> {
        let found =
            self.read(hop, Side::Source).filter(|found| !is_metadata(found.code) && !self.is_given(hop))?;
        let mut codes = self.codes(hop, Side::Source);
        codes.extend(codes.is_empty().then_some(found.code));
        // Few receivers take compressed data, and its size means little to those that do.
        codes.sort_by_key(|&code| is_compressed(code));
        let step = codes.len().div_ceil(CODES);
        let code = *codes.get(choice.code * step)?;
        let (handle, at) = self.pad(hop, Side::Source)?;
        let size = SIZES.get(choice.size).map_or(found.size(), |&size| nearest_size(handle, at, code, size));
        let _ = handle.set_format(Active, at, found.with_code(code).with_size(size));
        Some(())
    }

    /// Gives the sink the format of the source. If it will not have it, the source is asked to give way.
    fn carry(&self, hop: Hop, choice: Choice) {
        self.offer(hop, choice);
        let differing =
            || self.ends(hop).filter(|ends| !ends.differences().is_empty() && !self.is_given(hop));
        let Some(ends) = differing() else { return };
        let mut wanted = ends.sink;
        if ends.source.code != ends.sink.code {
            let taken = self.codes(hop, Side::Sink);
            let is_taken = |&code: &u32| match self.capture(hop, code) {
                Some((node, kind)) => {
                    self.session.quietly(|| node.carriers(kind, code)).is_none_or(|list| !list.is_empty())
                }
                None => taken.contains(&code),
            };
            let common = self.codes(hop, Side::Source).into_iter().find(is_taken);
            wanted.code =
                common.unwrap_or(if ends.picture.is_some() { ends.source.code } else { wanted.code });
        }
        if self.write(hop, Side::Source, wanted).is_some_and(|answer| answer != ends.source) {
            self.offer(hop, choice);
        }
    }

    fn offer(&self, hop: Hop, choice: Choice) -> Option<()> {
        let source = self.read(hop, Side::Source)?;
        let Some((node, kind)) = self.capture(hop, source.code) else {
            return self.write(hop, Side::Sink, source).map(drop);
        };
        let index = if self.pipeline.path.contains(&hop) { choice.pixel_format } else { 0 };
        let fourccs = self.pixel_formats(hop);
        let fourcc = *fourccs.get(index).or(fourccs.first())?;
        node.set_picture(Picture { kind, fourcc, size: source.size(), field: source.field }, source).ok()
    }

    /// The error with which a sub-device refuses the format of its source, if it does.
    pub fn refusal(&self, hop: Hop) -> Option<CallError> {
        let (handle, at) = self.pad(hop, Side::Sink)?;
        handle.set_format(Active, at, self.read(hop, Side::Source)?).err()
    }

    /// The pixel formats to try on the node at the end of `hop`, the likeliest first.
    pub fn pixel_formats(&self, hop: Hop) -> Vec<u32> {
        let Some(bus) = self.read(hop, Side::Source) else { return Vec::new() };
        let Some((node, kind)) = self.capture(hop, bus.code) else { return Vec::new() };
        let carriers = self.session.quietly(|| node.carriers(kind, bus.code));
        let is_vouched_for = carriers.is_some();
        let mut fourccs = carriers.unwrap_or_else(|| self.session.quietly(|| node.pixel_formats(kind, 0)));
        let usual = pixel_format::for_code(bus.code).map(|layout| layout.fourcc);
        // Unless the node says that it drops bits, a shallow format needs larger buffers than its own.
        let is_shallow = |&fourcc: &u32| {
            let picture = Picture { kind, fourcc, size: bus.size(), field: bus.field };
            let bits = u64::from(bus.width) * u64::from(bus.height);
            let bits = bits.saturating_mul(bits_per_pixel(bus.code).into());
            self.session
                .quietly(|| node.try_picture(picture, bus))
                .is_ok_and(|bytes| u64::from(bytes) * 8 < bits)
        };
        if usual.is_some_and(|usual| fourccs.contains(&usual)) {
            fourccs.sort_by_key(|&fourcc| Some(fourcc) != usual);
        } else if !is_vouched_for && !is_metadata(bus.code) {
            fourccs.sort_by_cached_key(is_shallow);
        }
        fourccs
    }
}

/// The smallest enumerated size that is at least `wanted`, or failing that the largest.
fn nearest_size(handle: &Handle, at: At, code: u32, wanted: (u32, u32)) -> (u32, u32) {
    let ranges = handle.session().quietly(|| handle.sizes(Active, at, code));
    let fit = |want: u32, min: u32, max: u32| want.min(max).max(min);
    let sizes = ranges.iter().map(|r| (fit(wanted.0, r.min.0, r.max.0), fit(wanted.1, r.min.1, r.max.1)));
    let area = |size: (u32, u32)| u64::from(size.0) * u64::from(size.1);
    let rank =
        |&size: &(u32, u32)| (size.0 < wanted.0 || size.1 < wanted.1, area(size).abs_diff(area(wanted)));
    sizes.min_by_key(rank).unwrap_or(wanted)
}
