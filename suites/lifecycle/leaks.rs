//! Tells a leak from memory that the kernel keeps on purpose.
//!
//! The rig sees which of a trial's allocations are still in use at its end. A cache is filled once, and a last
//! message is replaced. So the trial is made again, and only what then piles up is a leak.

use super::stand::Stand;
use super::trial::{Ending, Trial};
use crate::device::trials::Allocation;
use crate::rule::prelude::*;

/// What leaves memory in use: how the trial ended, and the driver's call.
pub type Suspect = (Ending, String);

fn suspects(trial: &Trial) -> impl Iterator<Item = (Suspect, &Allocation)> {
    let allocations = trial.balance.iter().flat_map(|balance| balance.allocations.iter().flatten());
    allocations.map(|allocation| ((trial.ending, allocation.frame.clone()), allocation))
}

impl Stand {
    /// Makes the trial that `make` makes, and finds its leaks. Gives what `make` gave last.
    pub fn with_leaks<T>(&mut self, mut make: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<T> {
        let before = self.trials.len();
        let mut made = make(self)?;
        let is_watched =
            |trial: &&Trial| trial.balance.as_ref().is_some_and(|balance| balance.allocations.is_some());
        let Some(first) = self.trials.get(before).filter(is_watched).cloned() else {
            return Ok(made);
        };
        let is_broken = first.comeback.as_ref().is_some_and(Result::is_err) || self.has_corrupted();
        if suspects(&first).any(|(suspect, _)| !self.leakers.contains_key(&suspect)) {
            if is_broken {
                return Ok(made);
            }
            made = make(self)?;
            let Some(second) = self.trials.split_off(before + 1).pop() else { return Ok(made) };
            self.leakers.extend(suspects(&first).map(|(suspect, _)| (suspect, false)));
            let piled = suspects(&second).filter(|(_, allocation)| allocation.piles_up);
            self.leakers.extend(piled.map(|(suspect, _)| (suspect, true)));
        }
        let leaks = suspects(&first).filter(|(suspect, _)| self.leakers.get(suspect) == Some(&true));
        let mut leaks = Vec::from_iter(leaks.map(|(_, allocation)| allocation.clone()));
        leaks.sort_by_key(|leak| leak.serial);
        self.trials[before].leaks = Some(leaks);
        Ok(made)
    }
}
