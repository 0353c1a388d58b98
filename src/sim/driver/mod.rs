//! The one sub-device driver, which behaves as its entity in the board file says.
//!
//! `ops` chooses between TRY and ACTIVE state. The other files work on whichever state they are given.

pub mod enumerate;
pub mod format;
pub mod geometry;
pub mod interval;
pub mod ops;
pub mod routing;
pub mod selection;
pub mod sensor;
pub mod state;

use super::board::{Entity, Pad};
use super::hook::Faults;
use crate::uapi::subdev::which;
pub use format::plain_format;
use state::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Which {
    Try,
    Active,
}

impl From<u32> for Which {
    fn from(which: u32) -> Self {
        if which == which::TRY { Self::Try } else { Self::Active }
    }
}

/// The groups of operations that a driver may lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Format,
    GetSelection,
    SetSelection,
    Interval,
}

impl Op {
    pub fn exists_in(self, entity: &Entity) -> bool {
        match self {
            Self::Format => !entity.pads.is_empty(),
            Self::GetSelection => entity.sensor.is_some() || Self::SetSelection.exists_in(entity),
            Self::SetSelection => entity.pads.iter().any(|pad| pad.crop || pad.compose),
            Self::Interval => entity.sensor.as_ref().is_some_and(|sensor| !sensor.rates.is_empty()),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Driver<'a> {
    pub entity: &'a Entity,
    pub faults: &'a Faults,
    /// Only faults look at this: a correct driver treats both states alike.
    pub which: Which,
}

impl<'a> Driver<'a> {
    pub fn pad(&self, key: Key) -> &'a Pad {
        &self.entity.pads[key.0 as usize]
    }
}
