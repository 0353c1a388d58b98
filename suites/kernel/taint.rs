//! The kernel's taint flags.

use super::log::Origin;
use crate::device::seam::{System, taint};
use crate::rule::prelude::*;
use crate::rule::watch::{LogAccess, Observation, Sight, Watch, Watcher};

/// The taint flags, by bit.
const FLAGS: &[u8] = b"PFSRMBUDAWCIOELKXTN";
/// Those that loading a module sets.
const MODULE_FLAGS: &[u8] = b"PFRCOEKXTN";

rule! {
    /// No call from user space taints the kernel.
    ///
    /// A failing driver gains the kernel a taint flag that no report in the log explains, as when the log may not
    /// be read. Flags that come from loading a module pass. It is a warning, since a taint does not say who caused it.
    ///
    /// Inferred: The text says that a taint marks an event that may matter to later problems, and sets no rule.
    untainted, Should, "Documentation/admin-guide/tainted-kernels.rst, Tainted kernels", each Subdev,
    watches Watch::run_with::<NewTaints>()
}
fn untainted(subdev: &Subdev) -> Outcome {
    super::exercise(subdev)
}

struct NewTaints {
    first: Option<u64>,
    latest: Option<u64>,
    /// Whether the log has shown any report, which accounts for any new taint.
    any_report: bool,
    /// Whether one of those came from this device.
    own_report: bool,
}

impl Watcher for NewTaints {
    fn start(system: &dyn System) -> Self {
        let first = system.taint();
        Self { first, latest: first, any_report: false, own_report: false }
    }

    fn look(&mut self, sight: &Sight<'_>) -> Vec<Observation> {
        self.any_report |= !sight.splats.is_empty();
        self.own_report |= sight.splats.iter().any(|splat| Origin::of(splat, sight).is_this_device());
        // A taint names no task, so beside other devices no case can be blamed for it.
        if !sight.alone && sight.case.is_some() {
            return Vec::new();
        }
        let Some(flags) = self.gained(sight.system).filter(|_| !self.any_report) else { return Vec::new() };
        vec![if sight.alone {
            let message = format!("{}, the kernel gained the taint {flags}", sight.during());
            Observation::Finding(Box::new(sight.blame(sight.entity(), finding(message))))
        } else {
            let advice = "judge the devices one at a time to learn which case does it";
            Observation::Note(format!("the kernel gained the taint {flags} during the run; {advice}"))
        }]
    }

    fn vouch_for(&self, sight: &Sight<'_>, _: Option<usize>) -> Outcome {
        let Some((first, now)) = self.first.zip(sight.system.taint()) else {
            return skip_as(Reason::Unobservable, "the kernel's taint cannot be read");
        };
        require!(
            letters(now & !first & !self.of_other_devices(sight)).is_none(),
            because SameCause,
            "the kernel was tainted during the run, which is reported elsewhere"
        );
        require!(
            first & taint::WARNED == 0 || sight.log != LogAccess::Unreadable,
            because Unobservable,
            "the kernel has warned before, so another warning would not show"
        );
        Ok(())
    }
}

impl NewTaints {
    /// The flags that are new since the last call.
    fn gained(&mut self, system: &dyn System) -> Option<String> {
        let before = std::mem::replace(&mut self.latest, system.taint())?;
        letters(self.latest? & !before)
    }

    /// The taints that must be another device's: they come with a report, and the log has none of ours. Whether
    /// that device was judged before this one or beside it must not change a verdict here.
    fn of_other_devices(&self, sight: &Sight<'_>) -> u64 {
        let is_clean = sight.log == LogAccess::Whole && !self.own_report;
        if is_clean && !sight.alone { taint::WARNED | taint::DIED | taint::BAD_PAGE } else { 0 }
    }
}

/// The letters of the flags in `bits`, less those of modules. `None` if there are none.
fn letters(bits: u64) -> Option<String> {
    let set =
        FLAGS.iter().enumerate().filter(|(bit, flag)| bits >> bit & 1 != 0 && !MODULE_FLAGS.contains(flag));
    Some(set.map(|(_, &flag)| char::from(flag)).collect::<String>()).filter(|flags| !flags.is_empty())
}
