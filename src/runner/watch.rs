//! Shows each watching rule what the kernel did during the work on one device.

use crate::case::Planned;
use crate::device::seam::{KernelLog, System};
use crate::device::splat;
use crate::graph::Device;
use crate::rule::watch::{LogAccess, Observation, Sight, Watch, Watcher};
use crate::rule::{Outcome, Rule, rules};

pub struct Lookout<'a> {
    system: &'a dyn System,
    /// Whether no other device is judged at the same time.
    alone: bool,
    log: Option<Box<dyn KernelLog>>,
    access: LogAccess,
    watchers: Vec<(&'static Rule, Box<dyn Watcher>)>,
}

impl<'a> Lookout<'a> {
    pub fn start(system: &'a dyn System, alone: bool) -> Self {
        let log = system.log().ok();
        let access = if log.is_some() { LogAccess::Whole } else { LogAccess::Unreadable };
        let watchers = rules().iter().filter_map(|rule| match rule.watches? {
            Watch::Run(start) => Some((rule, start(system))),
            Watch::CrashesOutsideCases => None,
        });
        Self { system, alone, log, access, watchers: watchers.collect() }
    }

    /// What the rules have seen since the last call, which was during `case` or else outside any.
    pub fn look(&mut self, device: &Device, case: Option<&Planned>) -> Vec<(&'static Rule, Observation)> {
        let mut lines = Vec::new();
        if self.log.as_mut().is_some_and(|log| !splat::read_settled(&mut **log, &mut lines)) {
            self.access = LogAccess::Overflowed;
        }
        let splats = splat::splats(&lines);
        let sight = Sight { splats: &splats, ..self.sight(device, case) };
        let seen = self.watchers.iter_mut().flat_map(|&mut (rule, ref mut watcher)| {
            watcher.look(&sight).into_iter().map(move |observation| (rule, observation))
        });
        seen.collect()
    }

    /// Skips a case of a watching rule that could have missed a fault.
    pub fn vouch_for(&self, device: &Device, case: &Planned) -> Outcome {
        let own = self.watchers.iter().find(|(rule, _)| rule.id == case.id.rule());
        own.map_or(Ok(()), |(_, watcher)| watcher.vouch_for(&self.sight(device, Some(case)), case.entity))
    }

    fn sight<'b>(&self, device: &'b Device, case: Option<&'b Planned>) -> Sight<'b>
    where
        'a: 'b,
    {
        Sight { system: self.system, device, case, alone: self.alone, log: self.access, splats: &[] }
    }
}
