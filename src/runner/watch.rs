//! Watches the kernel's log and taint, and ties what they show to the case that was running.

use std::collections::{HashMap, HashSet};
use std::thread;
use std::time::Duration;

use nix::errno::Errno;

use super::options::Settings;
use super::plan;
use super::protocol::{Event, Judgement, Planned};
use super::splat::{self, Splat};
use crate::device::seam::{KernelLog, System, task_name};
use crate::graph::Device;
use crate::report::model::{Evidence, Verdict};
use crate::rule::{self, Site};

pub const LOG_RULE: &str = "kernel.log-clean";
pub const TAINT_RULE: &str = "kernel.untainted";

/// The taint flags, by bit.
const FLAGS: &[u8] = b"PFSRMBUDAWCIOELKXTN";
/// Those that loading a module sets.
const MODULE_FLAGS: &[u8] = b"PFRCOEKXTN";
const BAD_PAGE: u64 = 1 << 5;
const WARNED: u64 = 1 << 9;
pub const DIED: u64 = 1 << 7;

/// The most reports that are quoted for one entity.
const QUOTE_LIMIT: usize = 4;

/// The evidence of a finding that rests on no call.
pub fn quotation(rule: &str, rerun: String, kernel_log: Vec<String>) -> Option<Box<Evidence>> {
    let rule = rule::find(rule)?;
    let (statement, citation) = (rule.statement(), rule.citation.to_owned());
    Some(Box::new(Evidence { statement, citation, rerun, kernel_log, ..Evidence::default() }))
}

/// Reads the new lines, and waits a little for the end of a report that is being written.
pub fn read_settled(log: &mut dyn KernelLog, lines: &mut Vec<String>) -> bool {
    let mut whole = log.read(lines);
    for _ in 0..50 {
        let before = lines.len();
        if splat::is_unfinished(lines) {
            thread::sleep(Duration::from_millis(30));
            whole &= log.read(lines);
        }
        if lines.len() == before {
            break;
        }
    }
    whole
}

pub struct Watch<'a> {
    system: &'a dyn System,
    settings: &'a Settings,
    /// Whether no other device is judged at the same time.
    alone: bool,
    log: Result<Box<dyn KernelLog>, Errno>,
    overflowed: bool,
    /// Whether the log has shown any report, ours or not. It accounts for any new taint.
    reported: bool,
    first_taint: Option<u64>,
    taint: Option<u64>,
    /// For an entity, the headlines so far and the finding that quotes them.
    findings: HashMap<Option<usize>, (Vec<String>, Judgement)>,
    /// The entities that caused a report which had been seen before.
    repeaters: HashSet<Option<usize>>,
}

impl<'a> Watch<'a> {
    pub fn start(system: &'a dyn System, settings: &'a Settings, alone: bool) -> Self {
        let (log, taint) = (system.log(), system.taint());
        Self {
            system,
            settings,
            alone,
            log,
            overflowed: false,
            reported: false,
            first_taint: taint,
            taint,
            findings: HashMap::new(),
            repeaters: HashSet::new(),
        }
    }

    /// What the kernel has shown since the last call, which was during `case` or else outside any.
    pub fn look(&mut self, device: &Device, case: Option<&Planned>) -> Vec<Event> {
        let mut lines = Vec::new();
        if let Ok(log) = &mut self.log {
            self.overflowed |= !read_settled(&mut **log, &mut lines);
        }
        let mut events = Vec::new();
        for splat in splat::splats(&lines) {
            self.reported = true;
            events.extend(self.attribute(&splat, device, case));
        }
        // A taint names no task, so beside other devices it is looked at only once.
        if self.alone || case.is_none() {
            events.extend(self.new_taint(device, case));
        }
        events
    }

    fn attribute(&mut self, splat: &Splat<'_>, device: &Device, case: Option<&Planned>) -> Option<Event> {
        let judged = case.and_then(|case| case.1);
        let depth = |index: usize| splat.depth_of(device.entities[index].node.as_ref()?.driver.as_ref()?);
        // The innermost driver is the suspect. Among its entities, the trace cannot choose.
        let suspects = (0..device.entities.len())
            .filter_map(|index| Some((depth(index)?, Some(index) != judged, index)));
        let named = suspects.min().map(|(_, _, index)| index);
        let headline = splat.headline();
        let (entity, how) = match named {
            _ if splat.is_from(&task_name(std::process::id())) => (named.or(judged), ""),
            _ if !splat.is_in_background() => return None,
            Some(_) => (named, ", in the driver's background work"),
            None if splat.depth_of(&device.driver).is_some() => (None, ", in the driver's background work"),
            None => return Some(Event::Note(format!("the kernel logged this during the run: {headline}"))),
        };

        if self.findings.values().any(|(headlines, _)| headlines.contains(&headline)) {
            self.repeaters.insert(entity);
            return None;
        }
        let (headlines, judgement) = self.findings.entry(entity).or_insert_with(|| {
            let message = format!("{}{how}, the kernel logged {headline}", during(case));
            let evidence =
                quotation(LOG_RULE, rerun(self.settings, LOG_RULE, device, entity, case), Vec::new());
            (Vec::new(), Judgement(Verdict::Fail, message, evidence))
        });
        if headlines.len() == QUOTE_LIMIT {
            return None;
        }
        let quoted = &mut judgement.2.as_mut()?.kernel_log;
        quoted.extend((!headlines.is_empty()).then(|| format!("(another, {})", during(case))));
        quoted.extend_from_slice(splat.lines);
        headlines.push(headline);
        Some(Event::Observed(place(LOG_RULE, device, entity), judgement.clone()))
    }

    fn new_taint(&mut self, device: &Device, case: Option<&Planned>) -> Option<Event> {
        let before = std::mem::replace(&mut self.taint, self.system.taint())?;
        let flags = flags(self.taint? & !before).filter(|_| !self.reported)?;
        if !self.alone {
            let advice = "judge the devices one at a time to learn which case does it";
            return Some(Event::Note(format!(
                "the kernel gained the taint {flags} during the run; {advice}"
            )));
        }
        let entity = case.and_then(|case| case.1);
        let message = format!("{}, the kernel gained the taint {flags}", during(case));
        let evidence =
            quotation(TAINT_RULE, rerun(self.settings, TAINT_RULE, device, entity, case), Vec::new());
        Some(Event::Observed(place(TAINT_RULE, device, entity), Judgement(Verdict::Warn, message, evidence)))
    }

    /// The taints that must be another device's: they come with a report, and the log has none of ours. Whether
    /// that device was judged before this one or beside it must not change a verdict here.
    fn taints_of_others(&self) -> u64 {
        let is_clean =
            self.log.is_ok() && !self.overflowed && self.findings.is_empty() && self.repeaters.is_empty();
        if is_clean && !self.alone { WARNED | DIED | BAD_PAGE } else { 0 }
    }

    /// Why a case of `rule` that found nothing is no pass.
    pub fn blind_spot(&self, rule: &str, entity: Option<usize>) -> Option<&'static str> {
        match rule {
            LOG_RULE if self.repeaters.contains(&entity) => {
                Some("the same report is quoted for another entity")
            }
            LOG_RULE if self.log.is_err() => Some("the kernel's log cannot be read"),
            LOG_RULE if self.overflowed => Some("the kernel's log overflowed"),
            TAINT_RULE => match self.first_taint.zip(self.system.taint()) {
                None => Some("the kernel's taint cannot be read"),
                Some((first, now)) if flags(now & !first & !self.taints_of_others()).is_some() => {
                    Some("the kernel was tainted during the run, which is reported elsewhere")
                }
                Some((first, _)) if first & WARNED != 0 && self.log.is_err() => {
                    Some("the kernel has warned before, so another warning would not show")
                }
                Some(_) => None,
            },
            _ => None,
        }
    }
}

fn flags(bits: u64) -> Option<String> {
    let set =
        FLAGS.iter().enumerate().filter(|(bit, flag)| bits >> bit & 1 != 0 && !MODULE_FLAGS.contains(flag));
    Some(set.map(|(_, &flag)| char::from(flag)).collect::<String>()).filter(|flags| !flags.is_empty())
}

fn during(case: Option<&Planned>) -> String {
    case.map_or("while the device's state was read or put back".to_owned(), |case| {
        format!("during {}", case.0)
    })
}

/// The case of `rule` on an entity, or on the device as a whole.
pub fn place(rule: &str, device: &Device, entity: Option<usize>) -> Planned {
    Planned(plan::id(rule, device, &Site { entity, ..Site::default() }), entity)
}

fn rerun(
    settings: &Settings,
    rule: &str,
    device: &Device,
    entity: Option<usize>,
    case: Option<&Planned>,
) -> String {
    settings.rerun(&case.cloned().unwrap_or_else(|| place(rule, device, entity)).0)
}
