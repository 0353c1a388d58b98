//! `V4L2_SEL_FLAG_KEEP_CONFIG` stops a rectangle from changing the steps after it.

use super::cite::ORDER;
use super::steps::{Relation, call_for, check_all, downstream};
use crate::graph::write_back;
use crate::rule::prelude::*;
use crate::uapi::subdev::selection_flag::KEEP_CONFIG;

/// Makes each request with the flag, and hands `check` the later steps as they were before it.
/// The case counts only if the same request without the flag, from the same state, changes one of them.
fn with_and_without_flag(target: &Target, check: impl Fn(Which, &State) -> Outcome) -> Outcome {
    let later = target.later();
    require!(!later.is_empty(), because NotApplicable, "no step follows {}", target.item());
    let steps = target.watched_steps();
    target.each_state(|which| {
        target.require_settable(which)?;
        let rects = target.rects(which);
        let shrinking = (None, rects.list(Probes::Usual));
        let growing = (Some(rects.centre), vec![rects.almost_whole, rects.whole]);
        let mut propagates = false;
        for (start, requests) in [shrinking, growing] {
            if let Some(start) = start {
                target.quietly(|| target.set_rect(which, start, 0))?;
            }
            let initial = target.state(which, &steps);
            for request in requests {
                target.attempt();
                let before = target.state(which, &later);
                if target.set_rect(which, request, KEEP_CONFIG).is_ok() {
                    check(which, &before)?;
                    propagates = propagates || propagates_without_flag(target, which, &initial, request);
                }
                write_back(target, which, &initial);
            }
        }
        require!(propagates, "without the flag no later step changes either");
        Ok(())
    })
}

/// Whether a plain `request`, made from the state `initial`, changes a later step.
fn propagates_without_flag(target: &Target, which: Which, initial: &State, request: Rect) -> bool {
    write_back(target, which, initial);
    let before = target.state(which, &target.later());
    let _ = target.quietly(|| target.set_rect(which, request, 0));
    before.differs_from(&target.state(which, &before.items()))
}

rule! {
    /// With `KEEP_CONFIG`, setting a rectangle changes no later step.
    ///
    /// A failing driver never reads the flag, and updates the source format as it always does.
    ///
    /// The rule shrinks the rectangle from where it is, and then grows it from half its size. It counts only if the
    /// same request without the flag changes a later step.
    later_steps_stay, Must, ORDER, each Target
}
fn later_steps_stay(target: &Target) -> Outcome {
    with_and_without_flag(target, |which, before| {
        let cause = format_args!("despite KEEP_CONFIG, {}", call_for(target.item(), which));
        expect_same(target.session(), before, &target.state(which, &before.items()), cause)
    })
}

rule! {
    /// With `KEEP_CONFIG`, the driver adjusts the rectangle so that the later steps remain valid.
    ///
    /// A failing driver skips the propagation but takes the rectangle as asked, which leaves a later crop
    /// outside its image or a source format of another size.
    ///
    /// Inferred: The text forbids propagation, lets the rectangle be adjusted, and ties each step to the one before.
    stays_consistent, Must,
    "dev-subdev.rst, Order of configuration and format propagation; dev-subdev.rst, Selections: cropping, \
    scaling and composition",
    each Target,
    follows ["keep-config.later-steps-stay", "bounds.inside-previous", "propagation.source-size-follows"]
}
fn stays_consistent(target: &Target) -> Outcome {
    let relations = |port| [Relation::inside_previous(target, port), Relation::source_size(target, port)];
    let relations: Vec<Relation> = downstream(target).flat_map(relations).flatten().collect();
    require!(!relations.is_empty(), because NotApplicable, "no later step is bound to {}", target.item());
    with_and_without_flag(target, |which, _| check_all(&relations, target, which))
}
