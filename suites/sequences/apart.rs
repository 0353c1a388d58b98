//! A move changes the state that it addresses, and no other.

use super::LEAKS;
use super::history::{FLIPS, has_same};
use super::moves::{Move, Side};
use super::search::Walks;
use super::step::{Invariant, Step, given};
use crate::rule::prelude::*;
use crate::suites::cite::{G_FMT, NEGOTIATION};

rule! {
    /// In any state, ACTIVE state and the TRY state of each file handle stay apart, and a new handle starts the same.
    ///
    /// A failing driver looks at `which` on every path but one: after a crop, in one mode, or under other routes.
    states_are_apart, Must, NEGOTIATION, each Walks, follows LEAKS
}
fn states_are_apart(walks: &Walks) -> Outcome {
    walks.judge(STATES)
}

pub const STATES: &[Invariant] = &[
    Invariant {
        name: "TRY changes the device",
        same_as: &["intervals.try-leaves-active", "isolation.try-leaves-active"],
        check: try_leaves_active,
    },
    Invariant { name: "TRY changes another part of the sensor", same_as: &[], check: try_leaves_siblings },
    Invariant {
        name: "a change in a TRY state that was not addressed",
        same_as: &["routing.active-leaves-try", "routing.try-per-handle", "isolation.try-per-handle"],
        check: leaves_other_handles,
    },
    Invariant {
        name: "other defaults",
        same_as: &["isolation.fresh-ignores-active", "isolation.try-per-handle", "routing.active-leaves-try"],
        check: starts_the_same,
    },
];

/// The side on which the move has set routes, formats, rectangles or an interval.
fn configured(step: &Step<'_>) -> Option<Side> {
    match &step.now.made {
        Move::Set(_, request)
            if matches!(request.item, Item::Control(_) | Item::Timings | Item::Standard) =>
        {
            None
        }
        Move::Set(side, _) | Move::Apply(side, _) => Some(*side),
        _ => None,
    }
}

fn try_leaves_active(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(Side::Own | Side::Other) = configured(step));
    step.expect_kept(Side::Device, |_| true)
}

fn try_leaves_siblings(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(Side::Own | Side::Other) = configured(step));
    if let Some((was, now)) = step.before.siblings.changes(&step.after.siblings).next() {
        let message = format!("{} changed {} on another sub-device of the sensor", step.now.made, was.item);
        return finding(message).readings(step.session(), was, now).stop();
    }
    Ok(!step.after.siblings.0.is_empty())
}

fn leaves_other_handles(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(side) = configured(step));
    let others = [Side::Own, Side::Other].into_iter().filter(|&other| other != side);
    others
        .map(|other| step.expect_kept(other, |_| true))
        .try_fold(false, |any, is_tested| Ok(any | is_tested?))
}

fn starts_the_same(step: &Step<'_>) -> Outcome<bool> {
    given!(step.now.made == Move::Reopen);
    let opened = step
        .earlier
        .iter()
        .filter(|moment| moment.made == Move::Reopen && has_same(&FLIPS, &moment.world, step.after));
    given!(let Some(first) = opened.filter_map(|moment| moment.world.beside(Side::Other, step.after)).next());
    let mut changes = first.state.changes(&step.after.view(Side::Other).state);
    if let Some((was, now)) =
        changes.find(|(was, now)| step.chart.unflipped(&was.value) != step.chart.unflipped(&now.value))
    {
        let message = format!("on a new handle, {} depends on what was set before", was.item);
        return finding(message).readings(step.session(), was, now).stop();
    }
    Ok(!first.state.0.is_empty())
}

rule! {
    /// In any state, a call that reads changes nothing.
    ///
    /// A failing driver keeps the mode that it has looked up for an enumeration, or resets something when a node is
    /// opened or closed. The rule enumerates, tries controls, and closes and opens a handle.
    ///
    /// Inferred: The text has one call to retrieve a setting and another to change it.
    reads_change_nothing, Must, G_FMT, each Walks, follows LEAKS
}
fn reads_change_nothing(walks: &Walks) -> Outcome {
    walks.judge(READS)
}

pub const READS: &[Invariant] = &[Invariant {
    name: "a change by a call that reads",
    same_as: &["controls.try-changes-nothing", "isolation.try-per-handle", "sensor.tried-flips-stay-out"],
    check: reading_changes_nothing,
}];

fn reading_changes_nothing(step: &Step<'_>) -> Outcome<bool> {
    given!(matches!(step.now.made, Move::List(..) | Move::TryControl(..) | Move::Reopen));
    let sides = Side::ALL.into_iter().filter(|&side| step.now.made.side() != Some(side));
    sides.map(|side| step.expect_kept(side, |_| true)).try_fold(false, |any, is_tested| Ok(any | is_tested?))
}
