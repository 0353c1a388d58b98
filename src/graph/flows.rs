//! Which sink feeds which source in a sub-device without routing. No call tells, but a format shows it on its way.

use std::rc::Rc;

use super::Entity;
use crate::device::{At, Session, Which::Try};
use crate::uapi::bus_code::is_metadata;
use crate::uapi::subdev::Format;

/// Two sizes that any program may ask for. A sink has at most one of them already.
const SIZES: [(u32, u32); 2] = [(1280, 720), (640, 480)];

/// The pairs of a sink and a source whose TRY format was seen to follow it.
#[derive(Debug, Default)]
pub struct Flows(Vec<(At, At)>);

impl Flows {
    /// Sets TRY formats, but only where there is a choice: with several images on each side.
    pub fn learn(session: &Rc<Session>, entity: &Entity) -> Self {
        let side = |is_on: fn(&Entity, u32) -> bool| {
            Vec::from_iter((0..entity.pad_count()).filter(|&pad| is_on(entity, pad)).map(At::pad))
        };
        let (sinks, sources) = (side(Entity::is_sink), side(Entity::is_source));
        let path = entity.subdev_path().filter(|_| sinks.len() > 1 && sources.len() > 1);
        let Some(Ok(handle)) = path.map(|path| session.open_subdev(path)) else { return Self::default() };
        let read = |pads: &[At]| Vec::from_iter(pads.iter().map(|&at| handle.format(Try, at).ok()));
        let is_image = |format: &Format| !is_metadata(format.code) && format.height != 1;
        let images = |pads| read(pads).into_iter().flatten().filter(is_image).count();
        let mut flows = Self::default();
        if images(&sinks) < 2 || images(&sources) < 2 {
            return flows;
        }
        for &sink in &sinks {
            let Ok(found) = handle.format(Try, sink) else { continue };
            let [before, after] = SIZES.map(|size| {
                let _ = handle.set_format(Try, sink, found.with_size(size));
                read(&sources)
            });
            // A faulty driver takes TRY for ACTIVE.
            let _ = handle.set_format(Try, sink, found);
            let moved = (0..sources.len()).filter(|&index| before[index] != after[index]);
            flows.0.extend(moved.map(|index| (sink, sources[index])));
        }
        flows
    }

    /// The sink that `source` follows, if it follows exactly one.
    pub fn feeder(&self, source: At) -> Option<At> {
        let mut sinks = self.sinks_of(source);
        sinks.next().filter(|_| sinks.next().is_none())
    }

    fn sinks_of(&self, source: At) -> impl Iterator<Item = At> {
        self.0.iter().filter(move |flow| flow.1 == source).map(|flow| flow.0)
    }

    /// Corrects the `guess` that the links allow, for these sinks and sources.
    ///
    /// A source that follows no sink must keep one, or a driver that fails to pass a format on would go free. With as
    /// many sinks as sources, that can only be the one of the same rank.
    pub fn correct(&self, guess: &[(At, At)], sinks: &[At], sources: &[At]) -> Vec<(At, At)> {
        let seen = || sources.iter().filter_map(|&source| Some((self.feeder(source)?, source)));
        let is_refuted = seen().any(|flow| !guess.contains(&flow));
        let lanes = Vec::from_iter(sinks.iter().copied().zip(sources.iter().copied()));
        let has_lanes = sinks.len() == sources.len() && seen().all(|flow| lanes.contains(&flow));
        let feeds = |&flow @ (sink, source): &(At, At)| match self.sinks_of(source).count() {
            1 => self.feeder(source) == Some(sink),
            0 if has_lanes => lanes.contains(&flow) && (is_refuted || guess.contains(&flow)),
            0 => !is_refuted && guess.contains(&flow),
            _ => guess.contains(&flow) && self.0.contains(&flow),
        };
        let pairs = sinks.iter().flat_map(|&sink| sources.iter().map(move |&source| (sink, source)));
        pairs.filter(feeds).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(pads: &[(u32, u32)]) -> Vec<(At, At)> {
        pads.iter().map(|&(sink, source)| (At::pad(sink), At::pad(source))).collect()
    }

    #[test]
    fn what_was_seen_outranks_the_guess() {
        let (sinks, sources) = ([0, 1, 2].map(At::pad), [3, 4, 5].map(At::pad));
        let (lanes, fan) = ([(0, 3), (1, 4), (2, 5)], [(0, 3), (0, 4), (0, 5)]);
        for (what, seen, right) in [
            ("lanes", &lanes[..], &lanes[..]),
            ("a broken lane", &[(0, 3), (1, 4)], &lanes),
            ("lanes that work only when linked", &[(0, 3)], &[(0, 3)]),
            ("no propagation", &[], &[(0, 3)]),
            ("crossed lanes", &[(0, 4), (1, 3)], &[(0, 4), (1, 3)]),
            ("a fan with a stale source", &[(0, 3), (0, 4)], &fan),
            ("every sink moves every source", &[(0, 3), (1, 3), (0, 4), (1, 4), (0, 5), (1, 5)], &fan),
        ] {
            assert_eq!(Flows(pairs(seen)).correct(&pairs(&fan), &sinks, &sources), pairs(right), "{what}");
        }
    }
}
