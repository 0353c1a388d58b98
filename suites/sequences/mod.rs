//! Seeded random walks over everything that changes a sub-device's state.
//!
//! A [`walker`] makes the [`moves`] that [`choose`] picks from a [`chart`] of the driver's limits, and reads all state
//! back after each. Every rule here judges the same walks, by its own invariants, and [`search`] shrinks a walk that
//! breaks one.

mod answers;
mod apart;
mod chart;
mod choose;
mod controls;
mod geometry;
mod history;
mod lists;
mod moves;
mod search;
mod starter;
mod step;
mod streams;
mod sweep;
mod values;
mod walker;

use self::search::Walks;
use self::step::Invariant;
use crate::rule::prelude::*;

/// What holds whether or not the sub-device streams.
const INVARIANTS: [&[Invariant]; 13] = [
    answers::ADJUSTS,
    answers::READS_BACK,
    apart::STATES,
    apart::READS,
    geometry::FITS,
    geometry::LEAVES_THE_REST,
    geometry::PROPAGATES,
    history::APPLIES_AGAIN,
    history::LEAVES_NO_TRACE,
    lists::ARE_TRUE,
    lists::HOLD_THE_SIZE,
    controls::ARE_SOUND,
    controls::FIT_THE_SENSOR,
];

/// With one of these broken, any call of a walk may change the device behind its back.
const LEAKS: [&str; 4] = [
    "isolation.try-leaves-active",
    "isolation.try-selection-leaves-active",
    "isolation.queries-leave-active",
    "routing.try-leaves-active",
];

rule! {
    /// No series of ordinary calls crashes or hangs a driver.
    ///
    /// A failing driver divides by a size that an earlier call has left at zero, or indexes a table with what another
    /// call has stored. A report in the kernel's log goes to `kernel.log-clean`, with the walk's fewest calls.
    survives, Must, "dev-subdev.rst, Sub-device Interface", each Walks
}
fn survives(_: &Walks) -> Outcome {
    // Entering the scope has made the walks.
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_invariant_names_rules_that_exist() {
        for id in super::INVARIANTS.into_iter().flatten().flat_map(|invariant| invariant.same_as) {
            assert!(crate::rule::find(id).is_some(), "{id}");
        }
    }
}
