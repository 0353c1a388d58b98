//! What a walk has seen, as its invariants get it.

use std::rc::Rc;

use super::chart::{Chart, Map};
use super::moves::{Move, Request, Side};
use crate::device::{ControlValue, Handle, Session};
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::suites::enumeration::lists::List;
use crate::uapi::control::Event;

/// Something that holds after every move.
pub struct Invariant {
    /// It is part of the key of a symptom.
    pub name: &'static str,
    /// The rules that check it after requests of their own choice.
    pub same_as: &'static [&'static str],
    /// Tells whether the step has put it to the test.
    pub check: fn(&Step<'_>) -> Outcome<bool>,
}

/// All that one side has.
#[derive(Default)]
pub struct View {
    /// The index of its map. `None` under routes that were not charted.
    pub table: Option<usize>,
    pub state: State,
    /// The values of the map's inputs, unflipped.
    pub setup: Vec<Value>,
    /// Whether all of those can be read, none is empty, and each lies where it must.
    pub is_sound: bool,
}

impl View {
    pub fn value(&self, item: Item) -> Option<&Value> {
        self.state.get(item).map(|reading| &reading.value).filter(|value| !value.is_refused())
    }

    pub fn format(&self, at: At) -> Option<Format> {
        if let Value::Format(format) = *self.value(Item::Format(at))? { Some(format) } else { None }
    }

    pub fn area(&self, item: Item) -> Option<Rect> {
        self.value(item)?.area()
    }

    /// The reading of the control with this id, if that is a number.
    pub fn number(&self, id: u32) -> Option<(&Reading, i64)> {
        self.state.0.iter().find_map(|reading| match (reading.item, &reading.value) {
            (Item::Control(control), &Value::Control(ControlValue::Number(number))) if control.id == id => {
                Some((reading, number))
            }
            _ => None,
        })
    }

    /// The readings for which `is_meant` holds.
    pub fn part(&self, is_meant: impl Fn(Item) -> bool) -> State {
        State(self.state.0.iter().filter(|reading| is_meant(reading.item)).cloned().collect())
    }

    /// Whether both are sound, and have the same routes, formats and rectangles.
    pub fn is_like(&self, other: &Self) -> bool {
        self.is_sound && other.is_sound && self.table == other.table && self.setup == other.setup
    }
}

pub struct World {
    /// In the order of [`Side::ALL`].
    pub views: [View; 3],
    /// Whether each of the chart's links is on.
    pub links: Vec<bool>,
    /// What beside those may decide which formats a pad takes: the signal, and controls that choose a way of working.
    pub context: Vec<Value>,
    /// For each side, whether it holds values from another context. Only TRY state can.
    pub is_stale: [bool; 3],
    pub is_streaming: bool,
    /// The ACTIVE state of the chart's siblings.
    pub siblings: State,
}

impl World {
    pub fn view(&self, side: Side) -> &View {
        &self.views[side as usize]
    }

    pub fn device(&self) -> &View {
        self.view(Side::Device)
    }

    /// The side's view, if its answers can be compared with those under the context of `other`.
    pub fn beside(&self, side: Side, other: &Self) -> Option<&View> {
        let is_alike = self.context == other.context && self.links == other.links;
        (is_alike && !self.is_stale[side as usize]).then(|| self.view(side))
    }
}

/// A stream's lists.
pub struct Listing {
    pub codes: List,
    pub sizes: List,
    pub intervals: Option<List>,
}

/// A move, and what came of it.
pub struct Moment {
    pub made: Move,
    /// One for each request.
    pub answers: Vec<Reading>,
    pub listing: Option<Listing>,
    /// Why the driver did not start or stop.
    pub refusal: Option<Errno>,
    /// `None` if the driver has no control events.
    pub events: Option<Vec<Event>>,
    pub world: Rc<World>,
}

impl Moment {
    pub fn set(&self) -> Option<(Side, &Request, &Reading)> {
        if let Move::Set(side, request) = &self.made {
            Some((*side, request, self.answers.first()?))
        } else {
            None
        }
    }

    /// The same, if the driver has taken the request.
    pub fn taken(&self) -> Option<(Side, &Request, &Reading)> {
        self.set().filter(|(_, _, answer)| !answer.value.is_refused())
    }
}

/// The latest move of a walk.
pub struct Step<'a> {
    pub chart: &'a Chart,
    /// For what an invariant has to ask beyond the views. It changes nothing.
    pub handle: &'a Handle,
    /// The first is the opening of the second handle.
    pub earlier: &'a [Moment],
    pub previous: &'a Moment,
    pub now: &'a Moment,
    pub before: &'a World,
    pub after: &'a World,
}

impl Step<'_> {
    pub fn session(&self) -> &Session {
        self.handle.session()
    }

    /// The map of a side that has kept its routes.
    pub fn map(&self, side: Side) -> Option<&Map> {
        let table =
            self.after.view(side).table.filter(|&table| self.before.view(side).table == Some(table))?;
        Some(&self.chart.maps[table])
    }

    /// Whether the driver has refused a request, and changed something all the same. Nothing can be relied on then.
    pub fn is_botched(&self) -> bool {
        let has_changed = |side| self.before.view(side).state.differs_from(&self.after.view(side).state);
        self.now.answers.iter().any(|answer| answer.value.is_refused())
            && Side::ALL.into_iter().any(has_changed)
    }

    /// Whether the links are as they were charted, and so what feeds what.
    pub fn has_first_links(&self) -> bool {
        self.after.links == self.earlier[0].world.links
    }

    /// Ends the check if the move has changed an item of `side` for which `is_meant` holds. False if there is none.
    pub fn expect_kept(&self, side: Side, is_meant: impl Fn(Item) -> bool) -> Outcome<bool> {
        let (before, after) = (&self.before.view(side).state, &self.after.view(side).state);
        if let Some((was, now)) =
            before.changes(after).find(|(was, now)| was.item == now.item && is_meant(was.item))
        {
            let whose = match side {
                _ if self.now.made.side() == Some(side) => "",
                Side::Device => " in ACTIVE state",
                _ if self.now.made.side().is_some_and(|made| made.which() == Try) => " on another handle",
                _ => " in TRY state",
            };
            return on(
                side,
                finding(format!("{} changed {}{whose}", self.now.made, was.item)).readings(
                    self.session(),
                    was,
                    now,
                ),
            )
            .stop();
        }
        Ok(before.0.iter().any(|reading| is_meant(reading.item) && !reading.value.is_refused()))
    }
}

/// Marks a finding that rests on TRY state, if `side` is that.
pub fn on(side: Side, finding: Finding) -> Finding {
    Finding { held_on_active: finding.held_on_active.or((side != Side::Device).then_some(false)), ..finding }
}

pub fn is_step(item: Item) -> bool {
    matches!(item, Item::Format(_) | Item::Selection(..))
}

/// Ends an invariant, untested, unless the pattern matches.
macro_rules! given {
    (let $pattern:pat = $value:expr) => {
        let $pattern = $value else { return Ok(false) };
    };
    ($condition:expr) => {
        if !$condition {
            return Ok(false);
        }
    };
}
pub(super) use given;
