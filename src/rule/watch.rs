//! For rules that judge what happens during other rules' cases: the kernel's log, its taint, a bus, a power state.

use super::{Finding, Outcome};
use crate::case::{CaseId, Planned};
use crate::device::seam::System;
use crate::device::splat::Splat;
use crate::graph::Device;

/// What a rule watches, beside running its own cases. `rule!` takes it after `watches`.
#[derive(Clone, Copy)]
pub enum Watch {
    /// Every case of the run, through a [`Watcher`].
    Run(fn(&dyn System) -> Box<dyn Watcher>),
    /// The calls that no case makes. A crash or a hang in one of them is a finding of this rule.
    CrashesOutsideCases,
}

impl Watch {
    pub const fn run_with<W: Watcher + 'static>() -> Self {
        Self::Run(|system| Box::new(W::start(system)))
    }
}

/// Follows the work on one media device. Its findings replace the verdict of its rule's own case on that entity.
pub trait Watcher {
    /// Called before the first call to a driver.
    fn start(system: &dyn System) -> Self
    where
        Self: Sized;

    /// Called once the device's state has been read, after each case, and once the device has been put back.
    fn look(&mut self, sight: &Sight<'_>) -> Vec<Observation>;

    /// Called after the rule's own case on `entity`. It skips the case if a fault could have gone unseen.
    fn vouch_for(&self, sight: &Sight<'_>, entity: Option<usize>) -> Outcome;
}

/// How much of the kernel's log has been seen so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogAccess {
    Whole,
    /// Some lines were overwritten before they were read.
    Overflowed,
    Unreadable,
}

/// What there is to see at one moment.
pub struct Sight<'a> {
    pub system: &'a dyn System,
    pub device: &'a Device,
    /// The case that has just ended. `None` while the device's state is read or put back.
    pub case: Option<&'a Planned>,
    /// Whether no other device is judged at the same time.
    pub alone: bool,
    pub log: LogAccess,
    /// The reports of bugs that the kernel has logged since the last look.
    pub splats: &'a [Splat<'a>],
}

impl Sight<'_> {
    /// The entity that the case was about.
    pub fn entity(&self) -> Option<usize> {
        self.case.and_then(|case| case.entity)
    }

    /// When it was, for a message.
    pub fn during(&self) -> String {
        match self.case {
            Some(case) => format!("during {}", case.id),
            None => "while the device's state was read or put back".to_owned(),
        }
    }

    /// Ties a finding to this moment.
    pub fn blame(&self, entity: Option<usize>, finding: Finding) -> Sighting {
        Sighting { entity, during: self.case.map(|case| case.id.clone()), finding }
    }
}

pub enum Observation {
    /// It replaces an earlier one on the same entity.
    Finding(Box<Sighting>),
    /// Something that the user should know, and that no entity can be blamed for.
    Note(String),
}

#[derive(Clone)]
pub struct Sighting {
    pub entity: Option<usize>,
    /// The case that provoked it.
    pub during: Option<CaseId>,
    pub finding: Finding,
}
