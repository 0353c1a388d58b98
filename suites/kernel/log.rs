//! The kernel's log.

use std::collections::{HashMap, HashSet};

use crate::device::seam::{System, task_name};
use crate::device::splat::{self, Splat};
use crate::rule::prelude::*;
use crate::rule::watch::{LogAccess, Observation, Sight, Sighting, Watch, Watcher};

/// The most reports that are quoted for one entity.
const QUOTE_LIMIT: usize = 4;

rule! {
    /// No call from user space makes the kernel log a WARNING, a BUG or a checker's report.
    ///
    /// A failing driver trips a `WARN_ON`, KASAN, UBSAN, lockdep, the watchdog or its IOMMU in any case of the run. The
    /// finding names that case and quotes the report. Ordinary messages, errors among them, pass.
    ///
    /// Inferred: The text forbids a WARNING that user space can easily cause, and does not mention the checkers.
    log_clean, Must, "Documentation/process/coding-style.rst, Do not WARN lightly", each Subdev,
    watches Watch::run_with::<LoggedBugs>()
}
fn log_clean(subdev: &Subdev) -> Outcome {
    super::exercise(subdev)
}

#[derive(Default)]
struct LoggedBugs {
    quoted: HashMap<Option<usize>, Quoted>,
    /// The entities that caused a report which had been seen before.
    repeaters: HashSet<Option<usize>>,
}

/// An entity's finding, and the headlines of the reports that it quotes.
struct Quoted {
    sighting: Sighting,
    headlines: Vec<String>,
}

impl Watcher for LoggedBugs {
    fn start(_: &dyn System) -> Self {
        Self::default()
    }

    fn look(&mut self, sight: &Sight<'_>) -> Vec<Observation> {
        sight.splats.iter().filter_map(|splat| self.observe(splat, sight)).collect()
    }

    fn vouch_for(&self, sight: &Sight<'_>, entity: Option<usize>) -> Outcome {
        require!(
            !self.repeaters.contains(&entity),
            because SameCause,
            "the same report is quoted for another entity"
        );
        match sight.log {
            LogAccess::Whole => Ok(()),
            LogAccess::Overflowed => skip_as(Reason::Unobservable, "the kernel's log overflowed"),
            LogAccess::Unreadable => skip_as(Reason::Unobservable, "the kernel's log cannot be read"),
        }
    }
}

impl LoggedBugs {
    fn observe(&mut self, splat: &Splat<'_>, sight: &Sight<'_>) -> Option<Observation> {
        let headline = splat.headline();
        let (entity, how) = match Origin::of(splat, sight) {
            Origin::OurCall(entity) => (entity, ""),
            Origin::BackgroundWork(entity) => (entity, ", in the driver's background work"),
            Origin::AnotherProgram => return None,
            Origin::Unknown => {
                return Some(Observation::Note(format!("the kernel logged this during the run: {headline}")));
            }
        };
        if self.quoted.values().any(|quoted| quoted.headlines.contains(&headline)) {
            self.repeaters.insert(entity);
            return None;
        }
        let Quoted { sighting, headlines } = self.quoted.entry(entity).or_insert_with(|| Quoted {
            sighting: sight.blame(entity, Finding::default()),
            headlines: Vec::new(),
        });
        if headlines.len() == QUOTE_LIMIT {
            return None;
        }
        let report = Finding {
            key: Some(format!("a report in {}", splat::function(splat.lines).unwrap_or(&headline))),
            impact: splat::is_corruption(&headline).then_some(Impact::Fatal),
            ..finding(format!("{}{how}, the kernel logged {headline}", sight.during()))
        };
        if headlines.is_empty() {
            sighting.finding = report;
        } else {
            sighting.finding.others.push(report);
        }
        let quotation = &mut sighting.finding.kernel_log;
        quotation.extend((!headlines.is_empty()).then(|| format!("(another, {})", sight.during())));
        quotation.extend_from_slice(splat.lines);
        headlines.push(headline);
        Some(Observation::Finding(Box::new(sighting.clone())))
    }
}

/// What led to a report in the log, and which entity is to blame.
pub(super) enum Origin {
    OurCall(Option<usize>),
    /// An interrupt or a work item of one of this device's drivers.
    BackgroundWork(Option<usize>),
    AnotherProgram,
    Unknown,
}

impl Origin {
    pub(super) fn of(splat: &Splat<'_>, sight: &Sight<'_>) -> Self {
        let (entities, judged) = (&sight.device.entities, sight.entity());
        let depth = |index: usize| {
            let node = entities[index].node.as_ref()?;
            splat.depth_of(node.driver.as_ref()?).or(splat.is_stray_access_of(node).then_some(0))
        };
        // The innermost driver is the suspect. Among its entities, the trace cannot choose.
        let suspects =
            (0..entities.len()).filter_map(|index| Some((depth(index)?, Some(index) != judged, index)));
        let named = suspects.min().map(|(_, _, index)| index);
        if splat.is_from(&task_name(std::process::id())) {
            Self::OurCall(named.or(judged))
        } else if !splat.is_in_background() {
            Self::AnotherProgram
        } else if named.is_some() || splat.depth_of(&sight.device.driver).is_some() {
            Self::BackgroundWork(named)
        } else {
            Self::Unknown
        }
    }

    pub(super) fn is_this_device(&self) -> bool {
        matches!(self, Self::OurCall(_) | Self::BackgroundWork(_))
    }
}
