//! Walks in which a stream through the sub-device is started and stopped.

use super::moves::{Move, Side};
use super::search::{Walked, Walks};
use super::step::{Invariant, Moment, Step, given};
use crate::rule::Scope;
use crate::rule::prelude::*;

rule! {
    /// Starting and stopping a stream change no setting, and what holds for an idle sub-device holds during a stream
    /// and after it.
    ///
    /// A failing driver resets a format or a control when it starts, stays busy after a stop, or does not start again
    /// once something has been set during a stream. A change that is refused with `EBUSY` during a stream passes.
    ///
    /// Inferred: The text has a start validate the configuration, and gives the calls that set it as the only way to change it.
    hold_across_streams, Should, "dev-subdev.rst, Pad-level Formats", each Walked<true>,
    follows [
        "streamon.restarts", "streamon.stop-releases", "streamon.active-is-busy-or-set", "power.restarts",
        "isolation.try-leaves-active", "isolation.try-selection-leaves-active", "isolation.queries-leave-active",
    ]
}
fn hold_across_streams(walks: &Walked<true>) -> Outcome {
    let idle = Walks::enter(&walks.bench, &walks.site())?;
    walks.report(|breach| !idle.record.breaches.iter().any(|known| known.is_like(breach)))?;
    walks.require_tested(HOLD)
}

pub const HOLD: &[Invariant] = &[
    Invariant { name: "a change by a start or a stop", same_as: &[], check: leaves_settings },
    Invariant { name: "a start or a stop that is refused", same_as: &[], check: starts_and_stops },
];

fn leaves_settings(step: &Step<'_>) -> Outcome<bool> {
    given!(step.before.is_streaming != step.after.is_streaming);
    // A driver may work out limits and read-only values only once it has the hardware powered.
    let is_setting = |item| match item {
        Item::Control(control) => step.chart.control(control.id).is_some_and(|about| about.is_writable()),
        item => !matches!(item, Item::Range(_)),
    };
    Side::ALL.into_iter().try_fold(false, |any, side| Ok(any | step.expect_kept(side, is_setting)?))
}

fn starts_and_stops(step: &Step<'_>) -> Outcome<bool> {
    given!(let Some(errno) = step.now.refusal);
    // Hardware need not be able to stream with every combination of settings.
    let has_started_so = |pair: &[Moment]| {
        let is_same = pair[0].world.links == step.before.links
            && !pair[0].world.device().state.differs_from(&step.before.device().state);
        pair[1].made == Move::Start && pair[1].world.is_streaming && is_same
    };
    let is_stuck = matches!(errno, Errno::EBUSY | Errno::EALREADY);
    given!(step.now.made == Move::Stop || is_stuck || step.earlier.windows(2).any(has_started_so));
    finding(format!("{} fails", step.now.made)).values("success", format_args!("{errno:?}")).stop()
}
