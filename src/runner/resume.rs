//! Goes on from a journal after a reboot, with the requests that killed a driver held back.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{RunError, testimony};
use crate::case::{CaseId, Parts, Reason, Skip, Verdict};
use crate::device::{At, HeldBack, Kind, Session, Which};
use crate::graph::Device;
use crate::input::{MIB, Text};
use crate::report::ReportError;
use crate::report::model::{CaseResult, Report};
use crate::rule::{self, Finding, Precedent};

/// An entity is given up after this many crashes and hangs, so that a run ends however the driver behaves.
const DEATHS_PER_ENTITY: usize = 8;
/// The same, for panics. Which call caused one is not known, so nothing less can be held back.
const PANICS_PER_ENTITY: usize = 3;

#[derive(Debug, clap::Args)]
#[group(id = "resuming")]
pub struct Options {
    /// Go on from the journal after a reboot, without the kind of request that crashed or hung a driver
    #[arg(long, requires = "journal")]
    pub resume: bool,
    // The rest is for the lab, which reboots by itself.
    /// Judge devices side by side, and write the journal only as each ends. It then outlives no panic.
    #[arg(long, hide = true, requires = "journal")]
    pub unsynced: bool,
    /// After a new crash or hang, write nothing but the journal and exit with 3.
    #[arg(long, hide = true, requires = "journal")]
    pub will_resume: bool,
    /// What the kernel logged as it panicked, for the case at which the journal ends.
    #[arg(long, hide = true, value_name = "FILE", requires = "resume")]
    pub crash_log: Option<PathBuf>,
    /// A board whose driver crashed as it probed. The file holds a message, and then what the kernel logged.
    #[arg(long, hide = true, value_name = "BOARD=FILE")]
    pub probe_crash: Vec<String>,
}

/// A crash or a hang, as the journal keeps it. Node numbers may change at a reboot, so it holds none.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Death {
    pub case: CaseId,
    /// The key of the entity whose node was called. `None` for the media device.
    pub entity: Option<String>,
    pub call: FatalCall,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FatalCall {
    Ioctl {
        request: u32,
        argument: Vec<u8>,
    },
    /// Opening, polling or closing the node.
    Node,
    /// The machine stopped, and took the call with it.
    Unknown,
}

/// What earlier boots have left.
#[derive(Clone, Debug, Default)]
pub struct Earlier {
    pub results: Vec<CaseResult>,
    pub deaths: Vec<Death>,
    pub unrestored: BTreeSet<String>,
    /// The notes that a reboot does not outdate.
    pub observations: Vec<String>,
}

/// The share of that which a worker needs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub done: HashSet<CaseId>,
    /// Those in a call to a node.
    pub deaths: Vec<Death>,
    pub history: Vec<Precedent>,
}

impl Earlier {
    pub fn results_on(&self, device: &Device) -> impl Iterator<Item = &CaseResult> {
        self.results.iter().filter(|result| result.device == device.key)
    }

    pub fn progress_on(&self, device: &Device) -> Progress {
        let deaths = self.deaths.iter().filter(|death| death.case.parts().device == device.key);
        let (in_trials, deaths): (Vec<_>, _) =
            deaths.cloned().partition(|death| rule::unbinds(death.case.rule()));
        let fatal = in_trials.into_iter().map(|death| Precedent { case: death.case, symptom: None });
        let reported =
            self.results_on(device).filter(|result| rule::unbinds(&result.rule)).flat_map(|result| {
                let own = result.symptoms.iter().filter(|symptom| symptom.same_as.is_none());
                own.map(|symptom| Precedent { case: result.id.clone(), symptom: Some(symptom.key.clone()) })
            });
        Progress {
            done: self.results_on(device).map(|result| result.id.clone()).collect(),
            deaths,
            history: fatal.chain(reported).collect(),
        }
    }

    /// Adds the results on devices that did not come back after the reboot.
    pub fn add_missing_devices(&self, report: &mut Report) {
        let present: HashSet<String> = report.devices.iter().map(|device| device.key.clone()).collect();
        for result in self.results.iter().filter(|result| !present.contains(&result.device)) {
            let note = format!("{} was not found again, so it keeps the results that it had", result.device);
            if !report.notes.contains(&note) {
                report.notes.push(note);
            }
            report.results.push(result.clone());
            report.complete = false;
        }
    }
}

/// Whether another boot could not do better.
pub fn is_final(result: &CaseResult) -> bool {
    !matches!(result.reason, Some(Reason::AfterCrash | Reason::Interrupted))
}

/// The requests to hold back on `device`. Asks the driver for the codes that it lists.
pub fn held_back(session: &Rc<Session>, device: &Device, deaths: &[Death]) -> Vec<HeldBack> {
    let mut held = Vec::new();
    for (index, death) in deaths.iter().enumerate() {
        let so_far = || deaths[..=index].iter().filter(|other| other.entity == death.entity);
        let panics = so_far().filter(|other| matches!(other.call, FatalCall::Unknown)).count();
        let is_hopeless = so_far().count() >= DEATHS_PER_ENTITY || panics >= PANICS_PER_ENTITY;
        for node in nodes(device, death) {
            let kind = match &death.call {
                FatalCall::Unknown if !is_hopeless => continue,
                FatalCall::Ioctl { request, argument } if !is_hopeless => {
                    Some(Kind::of(*request, argument, |pad| listed_codes(session, node, pad)))
                }
                _ => None,
            };
            let what = kind.as_ref().map_or("every call to the node".to_owned(), Kind::to_string);
            let message = format!("{what} is held back, since the driver did not survive {}", death.case);
            held.push(HeldBack {
                node: node.to_owned(),
                kind,
                skip: Skip::new(Reason::HeldBack, message).caused_by(&death.case),
            });
            // Listing codes may be what killed the driver.
            session.hold_back(held.clone());
        }
    }
    held
}

/// The nodes at which the fatal call may have been made.
fn nodes<'a>(device: &'a Device, death: &Death) -> Vec<&'a Path> {
    let is_meant = |key: &String| match &death.entity {
        Some(entity) => entity == key,
        None => matches!(death.call, FatalCall::Unknown),
    };
    let entities = device.entities.iter().filter(|entity| is_meant(&entity.key));
    let media = device.node.as_ref().filter(|_| death.entity.is_none());
    entities.filter_map(|entity| entity.node.as_ref()).chain(media).map(|node| &*node.path).collect()
}

fn listed_codes(session: &Rc<Session>, node: &Path, pad: u32) -> Vec<u32> {
    session.open_subdev(node).map(|handle| handle.codes(Which::Active, At::pad(pad))).unwrap_or_default()
}

pub fn read_log(path: &Path) -> Result<Vec<String>, RunError> {
    Ok(Text::read(path, 4 * MIB).map_err(ReportError::from)?.content.lines().map(str::to_owned).collect())
}

/// The finding for `--probe-crash BOARD=FILE`.
pub fn probe_crash(option: &str, rerun: impl FnOnce(&CaseId) -> String) -> Result<CaseResult, RunError> {
    let rule = rule::for_crashes_outside_cases();
    let malformed = || RunError::Refused(format!("--probe-crash {option}: expected BOARD=FILE"));
    let (board, file) = option.split_once('=').ok_or_else(malformed)?;
    let plain =
        |letter: char| if letter.is_ascii_alphanumeric() || "_.-".contains(letter) { letter } else { '-' };
    let device = format!("platform-{}", String::from_iter(board.chars().map(plain)));
    let id = CaseId::new(Parts { rule: &rule.id, device: &device, ..Parts::default() });
    let mut lines = read_log(Path::new(file))?.into_iter();
    let finding = Finding {
        message: lines.next().unwrap_or_default(),
        kernel_log: lines.collect(),
        ..Finding::default()
    };
    let evidence = Some(testimony::without_calls(rule, &finding, rerun(&id)));
    Ok(CaseResult { message: finding.message, evidence, ..CaseResult::bare(id, Verdict::Crash) })
}
