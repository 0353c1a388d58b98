//! Moves that a walk makes for sure: chance seldom sets one certain control during the few moves of a stream.

use fastrand::Rng;

use super::moves::{Move, Request, Side};
use super::values::pick;
use super::walker::Walker;
use crate::device::ControlValue;
use crate::rule::prelude::*;
use crate::uapi::control::cid;

/// Each limits those after it.
const FRAME: [u32; 3] = [cid::HBLANK, cid::VBLANK, cid::EXPOSURE];

/// A move whose value is chosen when its turn comes, from the limits that hold then.
#[derive(Clone, Copy)]
pub enum Wish {
    Most(u32),
    Least(u32),
    Another(u32),
    OtherCode,
    LargestSize,
    SmallestSize,
}

/// Sets every control. The frame's go to the same values each time, so that two sweeps can be compared.
pub fn controls(walker: &Walker<'_>) -> Vec<Wish> {
    let others = walker.chart.knobs.iter().map(|(control, _)| control.id).filter(|id| !FRAME.contains(id));
    let frame = FRAME.map(Wish::Most).into_iter().chain([cid::VBLANK, cid::HBLANK].map(Wish::Least));
    others.map(Wish::Another).chain(frame).collect()
}

impl Wish {
    pub fn grant(self, walker: &Walker<'_>, random: &mut Rng) -> Option<Move> {
        let request = match self {
            Self::Most(id) | Self::Least(id) | Self::Another(id) => self.of_control(id, walker, random),
            Self::OtherCode | Self::LargestSize | Self::SmallestSize => self.of_format(walker, random),
        };
        Some(Move::Set(Side::Device, request?))
    }

    fn of_control(self, id: u32, walker: &Walker<'_>, random: &mut Rng) -> Option<Request> {
        let view = walker.world().device();
        let (control, valid) = walker.chart.knobs.iter().find(|(control, _)| control.id == id)?;
        let values = match (self, view.value(Item::Range(id))?) {
            (Self::Most(_), &Value::Range { maximum, .. }) => &vec![ControlValue::Number(maximum)],
            (Self::Least(_), &Value::Range { minimum, .. }) => &vec![ControlValue::Number(minimum)],
            _ => valid,
        };
        let new =
            values.iter().cloned().map(Value::Control).filter(|new| Some(new) != view.value(control.item()));
        Some(Request::plain(control.item(), pick(random, &Vec::from_iter(new))?))
    }

    fn of_format(self, walker: &Walker<'_>, random: &mut Rng) -> Option<Request> {
        let view = walker.world().device();
        let map = &walker.chart.maps[view.table?];
        let is_settable = |at| map.settable.contains(&(Active, Item::Format(at)));
        let pads = map.pads.iter().filter(|pad| pad.port.is_image() && is_settable(pad.port.at));
        let pad = pick(random, &Vec::from_iter(pads))?;
        let (now, listed) = (view.format(pad.port.at)?, pad.formats.as_ref()?);
        let modes = listed.sizes.iter().filter(|range| range.min == range.max).map(|range| range.max);
        let area = |&(width, height): &(u32, u32)| u64::from(width) * u64::from(height);
        let format = match self {
            Self::LargestSize => now.with_size(modes.max_by_key(area).unwrap_or(now.size())),
            Self::SmallestSize => now.with_size(modes.min_by_key(area)?),
            _ => {
                let essence = |format| walker.chart.unflipped(&Value::Format(format));
                let recoded = listed.codes.iter().map(|&code| now.with_code(code));
                pick(random, &Vec::from_iter(recoded.filter(|&new| essence(new) != essence(now))))?
            }
        };
        (format.width > 0).then(|| Request::plain(Item::Format(pad.port.at), Value::Format(format)))
    }
}
