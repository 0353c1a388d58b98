//! Picks a walk's next move.
//!
//! Each walk does without some kinds of move, so that the others follow one another closely.

use std::collections::VecDeque;

use fastrand::Rng;

use super::chart::Map;
use super::moves::{Move, Request, Side};
use super::step::{View, is_step};
use super::sweep::{self, Wish};
use super::values::{Values, below, pick};
use super::walker::Walker;
use crate::rule::prelude::*;
use crate::suites::enumeration::lists::Listed;
use crate::uapi::control::cid;
use crate::uapi::subdev::selection_flag::{GE, KEEP_CONFIG, LE};

type Kind = fn(&mut Chooser, &Walker<'_>, Side) -> Option<Move>;

/// Each kind of move, and its weight. Every walk has the first.
const KINDS: [(Kind, usize); 14] = [
    (Chooser::format, 7),
    (Chooser::rect, 8),
    (Chooser::interval, 3),
    (Chooser::control, 5),
    (Chooser::routes, 1),
    (Chooser::signal, 3),
    (Chooser::link, 1),
    (Chooser::try_control, 1),
    (Chooser::list, 2),
    (|_, _, _| Some(Move::Reopen), 1),
    (Chooser::apply, 3),
    (Chooser::mirror, 2),
    (Chooser::same_again, 2),
    (Chooser::redo, 2),
];
/// The controls on which others, or the format, depend.
const TIMING: [u32; 6] = [cid::VBLANK, cid::HBLANK, cid::EXPOSURE, cid::LINK_FREQ, cid::HFLIP, cid::VFLIP];
/// How often a kind is drawn, before the walk ends for lack of one that the sub-device has.
const DRAWS: usize = 64;

pub struct Chooser {
    random: Rng,
    /// Each as often as its weight says.
    kinds: Vec<Kind>,
    planned: VecDeque<Move>,
    /// These come first, and do not count.
    wishes: VecDeque<Wish>,
    /// The numbers of the moves at which the stream starts or stops, the last first.
    turns: Vec<usize>,
    count: usize,
    length: usize,
    /// How many of the turns to come are followed by a sweep.
    sweeps: usize,
}

impl Chooser {
    /// For a walk of `length` moves, in which a stream is started `starts` times.
    pub fn new(mut random: Rng, length: usize, starts: usize) -> Self {
        let kept = KINDS.iter().enumerate().filter(|&(index, _)| index == 0 || random.u32(..4) > 0);
        let kinds = kept.flat_map(|(_, &(kind, weight))| std::iter::repeat_n(kind, weight)).collect();
        let turns = (1..=2 * starts).rev().map(|turn| turn * length / (2 * starts + 1)).collect();
        let (planned, wishes) = Default::default();
        Self { random, kinds, planned, wishes, turns, count: 0, length, sweeps: 2 }
    }

    pub fn next(&mut self, walker: &Walker<'_>) -> Option<Move> {
        if self.count == 0 {
            self.count = 1;
            self.tune(walker);
        }
        while let Some(wish) = self.wishes.pop_front() {
            if let granted @ Some(_) = wish.grant(walker, &mut self.random) {
                return granted;
            }
        }
        self.count += 1;
        if self.count > self.length + 1 {
            return None;
        }
        if self.turns.pop_if(|turn| *turn < self.count).is_some() {
            return Some(self.turn(walker));
        }
        let planned = self.planned.pop_front().or_else(|| self.follow_up(walker));
        planned.or_else(|| {
            (0..DRAWS).find_map(|_| {
                let side = self.side(walker);
                pick(&mut self.random, &self.kinds)?(self, walker, side)
            })
        })
    }

    /// Every control is set before the first stream, during it and after it.
    fn turn(&mut self, walker: &Walker<'_>) -> Move {
        let is_streaming = walker.world().is_streaming;
        if let Some(left) = self.sweeps.checked_sub(1) {
            self.sweeps = left;
            self.wishes.extend(sweep::controls(walker));
            self.wishes.extend((!is_streaming).then_some(Wish::SmallestSize));
        }
        if is_streaming { Move::Stop } else { Move::Start }
    }

    /// Plans for the code, some timing controls and the flips to leave their defaults, so that a whole walk runs under
    /// that.
    fn tune(&mut self, walker: &Walker<'_>) {
        self.wishes.extend(self.random.bool().then_some(Wish::OtherCode));
        if let Some(first) = self.turns.last_mut() {
            self.wishes
                .extend([Wish::OtherCode, Wish::LargestSize].into_iter().chain(sweep::controls(walker)));
            *first = 0;
            return;
        }
        for (control, valid) in walker.chart.knobs.iter().filter(|(control, _)| TIMING.contains(&control.id))
        {
            let now = walker.world().device().value(control.item());
            let values =
                Vec::from_iter(valid.iter().cloned().map(Value::Control).filter(|value| Some(value) != now));
            let value = pick(&mut self.random, &values).filter(|_| self.random.u32(..5) < 2);
            self.planned
                .extend(value.map(|value| Move::Set(Side::Device, Request::plain(control.item(), value))));
        }
    }

    fn side(&mut self, walker: &Walker<'_>) -> Side {
        let last = walker.moments.last().and_then(|moment| moment.set()).map(|(side, ..)| side);
        let side = match self.random.u32(..10) {
            0..4 => last.unwrap_or(Side::Device),
            4..8 => Side::Device,
            8 => Side::Own,
            _ => Side::Other,
        };
        if side == Side::Device && !walker.chart.may_write { Side::Own } else { side }
    }

    /// Asks for what has just been listed, builds on a state that has just gone wrong, or now and then lists in a new one.
    fn follow_up(&mut self, walker: &Walker<'_>) -> Option<Move> {
        let step = walker.step()?;
        let Move::List(side, at, code) = step.now.made else {
            let (side, request, _) = step.now.taken()?;
            let has_broken = step.before.view(side).is_sound && !step.after.view(side).is_sound;
            if has_broken {
                return self.format(walker, side);
            }
            let at = request.step_of().filter(|_| self.random.u32(..5) == 0)?;
            return Some(Move::List(side, at, step.after.view(side).format(at)?.code));
        };
        let (listing, format) = (step.now.listing.as_ref()?, step.after.view(side).format(at)?);
        let list = pick(
            &mut self.random,
            &Vec::from_iter([&listing.codes, &listing.sizes].into_iter().chain(&listing.intervals)),
        )?;
        let (item, value) = match pick(&mut self.random, &list.entries)?.value {
            Listed::Code(code) => (Item::Format(at), Value::Format(format.with_code(code))),
            Listed::Sizes(range) => {
                (Item::Format(at), Value::Format(format.with_code(code).with_size(range.max)))
            }
            Listed::Interval(interval) => (Item::Interval(at), Value::Interval(interval)),
        };
        let is_settable = map(walker, side)?.settable.contains(&(side.which(), item));
        (is_settable && value.area().is_none_or(|area| !area.is_empty()))
            .then(|| Move::Set(side, Request::plain(item, value)))
    }

    fn values<'a>(&'a mut self, walker: &'a Walker<'_>, side: Side) -> Values<'a> {
        Values { random: &mut self.random, moments: &walker.moments, view: walker.world().view(side) }
    }

    /// An item that can be set, and for which `is_meant` holds.
    fn item(&mut self, walker: &Walker<'_>, side: Side, is_meant: impl Fn(Item) -> bool) -> Option<Item> {
        let settable = map(walker, side)?
            .settable
            .iter()
            .filter(|&&(which, item)| which == side.which() && is_meant(item));
        pick(&mut self.random, &Vec::from_iter(settable.map(|&(_, item)| item)))
    }

    fn format(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let (map, wants_image) = (map(walker, side)?, self.random.u32(..8) > 0);
        let pad_of = |item| if let Item::Format(at) = item { map.pad(at) } else { None };
        let item = self
            .item(walker, side, |item| pad_of(item).is_some_and(|pad| pad.port.is_image() || !wants_image))?;
        let value = self.values(walker, side).format(pad_of(item)?)?;
        Some(Move::Set(side, Request::plain(item, value)))
    }

    fn rect(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let item = self.item(walker, side, |item| matches!(item, Item::Selection(..)))?;
        let value = self.values(walker, side).rect(map(walker, side)?, item)?;
        let flags = [GE, LE, KEEP_CONFIG].get(below(&mut self.random, 20)).copied().unwrap_or(0);
        Some(Move::Set(side, Request { item, value, flags }))
    }

    fn interval(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let item = self.item(walker, side, |item| matches!(item, Item::Interval(_)))?;
        Some(Move::Set(side, Request::plain(item, self.values(walker, side).interval()?)))
    }

    fn control(&mut self, walker: &Walker<'_>, _: Side) -> Option<Move> {
        let knobs = &walker.chart.knobs;
        let timing = Vec::from_iter(knobs.iter().filter(|(control, _)| TIMING.contains(&control.id)));
        let timing = pick(&mut self.random, &timing).filter(|_| self.random.u32(..3) > 0);
        let (control, valid) = timing.or_else(|| pick(&mut self.random, &Vec::from_iter(knobs)))?;
        let value = self.values(walker, Side::Device).control(control, valid)?;
        Some(Move::Set(Side::Device, Request::plain(control.item(), Value::Control(value))))
    }

    fn try_control(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        match self.control(walker, side)? {
            Move::Set(_, Request { item: Item::Control(control), value: Value::Control(value), .. }) => {
                Some(Move::TryControl(control, value))
            }
            _ => None,
        }
    }

    fn routes(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let maps = &walker.chart.maps;
        let routes = maps[below(&mut self.random, maps.len())].routes.clone()?;
        Some(Move::Set(side, Request::plain(Item::Routes, Value::Routes(routes))))
    }

    fn signal(&mut self, walker: &Walker<'_>, _: Side) -> Option<Move> {
        let (item, value) = pick(&mut self.random, &walker.chart.signals)?;
        Some(Move::Set(Side::Device, Request::plain(item, value)))
    }

    fn link(&mut self, walker: &Walker<'_>, _: Side) -> Option<Move> {
        let (links, states) = (&walker.chart.links, &walker.world().links);
        let (link, is_on) = pick(&mut self.random, &Vec::from_iter(links.iter().zip(states)))?;
        // A link that goes off makes room for another, which comes on next.
        let next = pick(&mut self.random, links).filter(|_| *is_on);
        self.planned.extend(next.map(|next| Move::Link(next, true)));
        Some(Move::Link(*link, !is_on))
    }

    fn list(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let pad = pick(&mut self.random, &Vec::from_iter(&map(walker, side)?.pads))?;
        let other =
            pick(&mut self.random, &pad.formats.as_ref()?.codes).filter(|_| self.random.u32(..3) == 0);
        Some(Move::List(
            side,
            pad.port.at,
            other.unwrap_or(walker.world().view(side).format(pad.port.at)?.code),
        ))
    }

    /// Gives `side` a configuration that some side has or has had.
    fn apply(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let moments = &walker.moments;
        let back = if self.random.bool() { 0 } else { below(&mut self.random, moments.len()) };
        let moment = &moments[moments.len() - 1 - back];
        let from = moment.made.side().filter(|&from| back > 0 || from != side)?;
        configuration(walker, moment.world.beside(from, walker.world())?, side)
    }

    /// Makes one request of ACTIVE state, and of a TRY state that is like it.
    fn mirror(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let side = if side == Side::Device { Side::Own } else { side };
        let kind =
            pick(&mut self.random, &[Self::format as Kind, Self::rect]).filter(|_| walker.chart.may_write)?;
        let Move::Set(_, request) = kind(self, walker, Side::Device)? else { return None };
        let aligning = configuration(walker, walker.world().device(), side)?;
        let mut sides = [Side::Device, side];
        sides.swap(1, below(&mut self.random, 2));
        self.planned.extend(sides.map(|side| Move::Set(side, request.clone())));
        Some(aligning)
    }

    /// Sets something to the value that it has.
    fn same_again(&mut self, walker: &Walker<'_>, side: Side) -> Option<Move> {
        let last = walker.moments.last()?.taken().filter(|&(last, ..)| last == side && self.random.bool());
        let item = last.map(|(_, request, _)| request.item).or_else(|| self.item(walker, side, |_| true))?;
        let value = walker
            .world()
            .view(side)
            .value(item)
            .filter(|value| value.area().is_none_or(|area| !area.is_empty()))?;
        Some(Move::Set(side, Request::plain(item, value.clone())))
    }

    /// Makes an earlier move again, and if it has set a step, from the configuration that it was made in.
    fn redo(&mut self, walker: &Walker<'_>, _: Side) -> Option<Move> {
        let pairs = Vec::from_iter(walker.moments.windows(2));
        let [before, moment] = pick(&mut self.random, &pairs)? else { return None };
        match moment.made {
            Move::Set(side, ref request) if is_step(request.item) && self.random.bool() => {
                let back = configuration(walker, before.world.beside(side, walker.world())?, side)?;
                self.planned.push_back(moment.made.clone());
                Some(back)
            }
            Move::Set(..) | Move::List(..) => Some(moment.made.clone()),
            _ => None,
        }
    }
}

fn map<'a>(walker: &Walker<'a>, side: Side) -> Option<&'a Map> {
    Some(&walker.chart.maps[walker.world().view(side).table?])
}

/// The move that gives `side` what `goal` has.
fn configuration(walker: &Walker<'_>, goal: &View, side: Side) -> Option<Move> {
    let map = &walker.chart.maps[goal.table.filter(|_| goal.is_sound)?];
    if map.is_unordered {
        return None;
    }
    let routes = (walker.world().view(side).table != goal.table).then_some(Item::Routes);
    let steps = map.inputs.iter().copied().filter(|&item| map.settable.contains(&(side.which(), item)));
    let requests =
        routes.into_iter().chain(steps).map(|item| Some(Request::plain(item, goal.value(item)?.clone())));
    requests
        .collect::<Option<Vec<_>>>()
        .filter(|requests| !requests.is_empty())
        .map(|requests| Move::Apply(side, requests))
}
