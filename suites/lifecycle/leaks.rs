//! Asks kmemleak about the memory that the rig has seen a trial leave in use.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Instant;

use super::stand::tool;
use super::trial::{Ending, Trial};
use crate::device::trials::{Allocation, describe_call};
use crate::device::{CoreShare, Doing, Word, checkers};
use crate::rule::Bench;
use crate::rule::prelude::*;

#[derive(Clone, Debug)]
pub struct Leak {
    /// The driver's call that allocated it.
    pub origin: String,
    pub report: Vec<String>,
}

/// For each place in a driver that has left memory in use: kmemleak's report, or `None` if something refers to it.
/// A scan takes seconds, so each is asked about once.
#[derive(Default)]
struct Rulings(RefCell<HashMap<(Ending, String), Option<Vec<String>>>>);

fn suspects(trial: &Trial) -> Option<impl Iterator<Item = ((Ending, String), &Allocation)>> {
    let balance = trial.balance.as_ref().filter(|_| trial.ending.is_unbound())?;
    Some(balance.allocations.iter().map(|allocation| ((trial.ending, allocation.frame.clone()), allocation)))
}

pub fn confirm(bench: &Bench, trials: &mut [Trial]) -> Outcome {
    if trials.iter().all(|trial| suspects(trial).is_none()) || !checkers::has_leak_detector() {
        return Ok(());
    }
    let rulings = bench.memo((0, 0, At::default()), Rulings::default);
    let mut rulings = rulings.0.borrow_mut();
    let new = trials.iter().filter_map(suspects).flatten().filter(|(key, _)| !rulings.contains_key(key));
    let new = Vec::from_iter(new);
    if !new.is_empty() {
        let what = "a scan by kmemleak".to_owned();
        for n in &new { bench.session.say(Word::Note(format!("SUSPECT {:?} {} {}", n.0.0, n.1.callee, n.1.frame))); }
        bench.session.say(Word::Doing(Doing { what, core_share: CoreShare::None }));
        let reports = tool(checkers::leaks(Instant::now()))?;
        for (key, allocation) in new {
            let ruling = rulings.entry(key).or_default();
            *ruling = ruling.take().or_else(|| reports.get(&allocation.address).cloned());
        }
    }
    for trial in trials {
        let leak = |(key, allocation): (_, &Allocation)| {
            let origin = describe_call(&allocation.callee, &allocation.frame);
            Some(Leak { origin, report: rulings.get(&key)?.clone()? })
        };
        let mut leaks = suspects(trial).map(|suspects| Vec::from_iter(suspects.filter_map(leak)));
        leaks.iter_mut().for_each(|leaks| leaks.sort_by(|a, b| a.origin.cmp(&b.origin)));
        trial.leaks = leaks;
    }
    Ok(())
}
