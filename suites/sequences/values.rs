//! The values that a walk asks for: from the driver's own limits and earlier answers, and never one that no program sends.

use fastrand::Rng;

use super::chart::{Map, Pad};
use super::step::{Moment, View};
use crate::device::ControlValue;
use crate::rule::prelude::*;
use crate::rule::{COMMON_SIZES, bounds_of};
use crate::suites::steps::unlike_colours;
use crate::uapi::bus_code::code;
use crate::uapi::control::QueryExtControl;
use crate::uapi::subdev::{Fraction, field, format_flag};

const LEAST: u32 = 16;
const MOST: u32 = 16384;
const COMMON_CODES: [u32; 4] = [code::SRGGB10_1X10, code::UYVY8_1X16, code::RGB888_1X24, code::Y8_1X8];
const RATES: [u32; 9] = [1, 5, 10, 15, 25, 30, 60, 120, 500];

pub struct Values<'a> {
    pub random: &'a mut Rng,
    pub moments: &'a [Moment],
    pub view: &'a View,
}

/// A number below `end`. `Rng::usize` would give a 32-bit machine other walks.
pub fn below(random: &mut Rng, end: usize) -> usize {
    random.u64(..end as u64) as usize
}

pub fn pick<T: Clone>(random: &mut Rng, items: &[T]) -> Option<T> {
    (!items.is_empty()).then(|| items[below(random, items.len())].clone())
}

impl Values<'_> {
    fn percent(&mut self, chance: u32) -> bool {
        self.random.u32(..100) < chance
    }

    /// What the driver has answered in this walk, to a request for an item for which `is_meant` holds.
    fn earlier(&mut self, is_meant: impl Fn(Item) -> bool) -> Option<Value> {
        let answers = self.moments.iter().flat_map(|moment| &moment.answers);
        let usable = answers.filter(|answer| is_meant(answer.item) && !answer.value.is_refused());
        pick(self.random, &Vec::from_iter(usable)).map(|answer| answer.value.clone())
    }

    pub fn format(&mut self, pad: &Pad) -> Option<Value> {
        let (at, probes) = (pad.port.at, pad.formats.as_ref()?);
        let mut format = self.view.format(at)?;
        if self.percent(15)
            && let Some(Value::Format(earlier)) = self.earlier(|item| item == Item::Format(at))
        {
            format = earlier;
        } else {
            let recodes = self.percent(40);
            if recodes || code::ALL.find(format.code).is_none() {
                let codes = if probes.codes.is_empty() || self.percent(15) {
                    &COMMON_CODES[..]
                } else {
                    &probes.codes
                };
                format.code = pick(self.random, codes)?;
            }
            if !recodes || self.percent(50) {
                let listed = probes.sizes.iter().flat_map(|range| [range.min, range.max]);
                format = format.with_size(self.size(format.size(), &Vec::from_iter(listed)));
            }
            if self.percent(10) {
                format.field = pick(
                    self.random,
                    &[field::ANY, field::NONE, field::INTERLACED, field::ALTERNATE, field::SEQ_TB],
                )?;
            }
            if self.percent(12) {
                let flags = if self.percent(50) { format_flag::SET_CSC } else { 0 };
                format = Format { flags, ..pick(self.random, &unlike_colours(format))? };
            }
        }
        Some(Value::Format(format.with_size(plausible(format.size()))))
    }

    fn size(&mut self, now @ (width, height): (u32, u32), listed: &[(u32, u32)]) -> (u32, u32) {
        let size = match self.random.u32(..12) {
            0..5 => pick(self.random, listed).or_else(|| pick(self.random, &COMMON_SIZES)),
            5 => pick(self.random, &COMMON_SIZES),
            6 => self.earlier(|_| true).and_then(|value| value.area()).map(|area| area.size()),
            7 => Some((width / 2, height / 2)),
            8 => Some((width.saturating_mul(2), height.saturating_mul(2))),
            9 => Some(
                [width, height].map(|length| length.saturating_add_signed(self.random.i32(-9..10))).into(),
            ),
            _ => None,
        };
        let size = size.unwrap_or_else(|| (self.random.u32(LEAST..4200), self.random.u32(LEAST..3200)));
        match self.random.u32(..8) {
            0 => (size.0, now.1),
            1 => (now.0, size.1),
            _ => size,
        }
    }

    pub fn rect(&mut self, map: &Map, item: Item) -> Option<Value> {
        let (Item::Selection(at, actual), now) = (item, self.view.area(item)?) else { return None };
        let before =
            map.inputs.iter().take_while(|&&step| step != item).last().and_then(|&step| self.view.area(step));
        let input = before.map(|area| Rect::sized(area.size()));
        let bounds = self.view.area(Item::Selection(at, bounds_of(actual)));
        let rooms = if actual == target::CROP { [bounds, input] } else { [input, bounds] };
        let room = rooms
            .into_iter()
            .flatten()
            .chain([now])
            .find(|room| !room.is_empty())
            .unwrap_or(Rect::sized((640, 480)));
        let rect = if self.percent(15)
            && let Some(Value::Rect(earlier)) = self.earlier(|other| other == item)
        {
            earlier
        } else if actual == target::COMPOSE && self.percent(75) {
            let scaled = [1, 2, 3, 4].map(|divisor| (room.width / divisor, room.height / divisor));
            Rect::sized(self.size(now.size(), &scaled))
        } else {
            // Both sides alike, as in a zoom, or each in a way of its own.
            let across = self.random.u32(..10);
            let down = if self.percent(50) { across } else { self.random.u32(..10) };
            let (left, width) = self.span(across, (room.left, room.width), (now.left, now.width));
            let (top, height) = self.span(down, (room.top, room.height), (now.top, now.height));
            Rect { left, top, width, height }
        };
        let place = |offset: i32| offset.clamp(0, MOST as i32);
        Some(Value::Rect(Rect {
            left: place(rect.left),
            top: place(rect.top),
            ..rect.with_size(plausible(rect.size()))
        }))
    }

    /// An offset and a length along one side of the room.
    fn span(&mut self, way: u32, (start, length): (i32, u32), now: (i32, u32)) -> (i32, u32) {
        let length = length.clamp(1, MOST);
        let offset = self.random.u32(..length);
        let (offset, length) = match way {
            0 => (0, length),
            1 => return now,
            2 => (0, length / 2),
            3 => (length / 4, length / 2),
            4 => (length - length / 4, length / 4),
            5 => (length / 2, length),
            6 => (length + length / 8, length / 2),
            7 => (offset, now.1),
            _ => (offset, self.random.u32(..=length - offset)),
        };
        (start.saturating_add_unsigned(offset), length)
    }

    pub fn interval(&mut self) -> Option<Value> {
        let numerator = if self.percent(15) { self.random.u32(1..4) } else { 1 };
        Some(Value::Interval(Fraction { numerator, denominator: pick(self.random, &RATES)? }))
    }

    pub fn control(&mut self, control: &QueryExtControl, valid: &[ControlValue]) -> Option<ControlValue> {
        let limits = self
            .view
            .value(Item::Range(control.id))
            .filter(|_| control.is_integer() && control.reference().size == 0);
        let Some(&Value::Range { minimum, maximum, step, default }) = limits else {
            return pick(self.random, valid);
        };
        let step = i64::try_from(step).ok()?.max(1);
        let steps = maximum.checked_sub(minimum).filter(|&span| span >= 0)? / step;
        let near = default.saturating_add(step.saturating_mul(self.random.i64(1..64)));
        let anywhere = minimum + step * self.random.i64(0..=steps);
        let number = pick(self.random, &[minimum, maximum, maximum, default, near, anywhere])?;
        Some(ControlValue::Number(number.clamp(minimum, maximum)))
    }
}

fn plausible((width, height): (u32, u32)) -> (u32, u32) {
    (width.clamp(LEAST, MOST), height.clamp(LEAST, MOST))
}
