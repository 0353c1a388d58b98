//! Sees one device's cases through, with as many workers as it takes.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io;
use std::sync::{Mutex, PoisonError};

use super::blame::{Blame, Coroner};
use super::journal::{Entry, Journal};
use super::plan::watching_case;
use super::process::{Loss, Pool, Remains, Worker};
use super::progress::Progress;
use super::protocol::{Event, Job, Judgement, Request, Task};
use super::resume::{Death, Earlier, FatalCall};
use super::saved::{Slot, Store};
use super::turn::{self, Turn};
use super::{RunError, spare};
use crate::case::{CaseId, Parts, Planned, Reason, Skip, Verdict};
use crate::device::{Doing, splat};
use crate::report::model::{CaseResult, Evidence};
use crate::rule::watch::Watch;
use crate::rule::{self, rules};

/// What the devices of a run share.
pub struct Shared {
    pub pool: Pool,
    pub progress: Progress,
    pub store: Option<Store>,
    pub journal: Option<Mutex<Journal>>,
    /// What was done before the reboot, in a resumed run.
    pub earlier: Earlier,
}

/// What became of one device.
#[derive(Default)]
pub struct Outcome {
    /// The cases that were planned and not run, which are all of them for `--list`.
    pub pending: VecDeque<Planned>,
    pub results: Vec<CaseResult>,
    pub notes: Vec<String>,
    /// The sub-devices that did not go back, as `device:entity`.
    pub unrestored: Vec<String>,
    /// Notes on the read-only values and the limits that have changed, which no restore can help.
    pub drift: Vec<String>,
    /// How many cases the filter left out.
    pub filtered_out: usize,
    /// Whether the job was seen to its end.
    pub finished: bool,
    /// Whether a driver crashed, hung or stayed unbound during this boot.
    pub died: bool,
    /// Whether drivers were unbound, which leaves the kernel's checkers in doubt.
    pub has_unbound: bool,
}

impl Shared {
    /// Waits until no other run uses the job's device. `None` if a signal came first.
    pub fn turn(&self, job: &Job) -> Result<Option<Turn>, RunError> {
        let host = job.settings.source.host();
        turn::take(&job.chosen.device, host, self.store.as_ref(), self.pool.timeout, &self.progress)
            .map_err(|error| RunError::Refused(error.to_string()))
    }

    /// Takes the device's turn, and has its state saved if the job may change it.
    pub fn judge(&self, mut job: Job) -> Outcome {
        let key = job.chosen.device.key.clone();
        let earlier = || self.earlier.results.iter().filter(|result| result.device == key).cloned().collect();
        if spare::device(&job.settings, &job.chosen) {
            return Outcome { results: earlier(), finished: true, ..Outcome::default() };
        }
        job.hazards = spare::hazards(&job.settings, &job.chosen);
        let judge = || -> Result<Outcome, RunError> {
            let Some(turn) = self.turn(&job)? else { return Ok(Outcome::default()) };
            let store = self.store.as_ref().filter(|_| job.task == Task::Judge);
            let (slot, note) =
                store.map(|store| store.claim(&job.chosen.device)).transpose()?.unwrap_or_default();
            job.slot = slot.filter(|_| !job.settings.try_only);
            let mut outcome = self.supervise(job, Some(turn));
            outcome.notes.extend(outcome.drift.drain(..).chain(note).map(|note| self.noted(note)));
            Ok(outcome)
        };
        judge().unwrap_or_else(|error| Outcome {
            notes: vec![self.noted(format!("{key} was not judged: {error}"))],
            results: earlier(),
            ..Outcome::default()
        })
    }

    /// Carries out a job whose device's turn it is. It ends the `turn`, if it is given one.
    pub fn supervise(&self, job: Job, turn: Option<Turn>) -> Outcome {
        let coroner = Coroner::new(&job, self.pool.timeout);
        let results: Vec<CaseResult> = self.earlier.results_on(&job.chosen.device).cloned().collect();
        let mut supervisor = Supervisor {
            job,
            shared: self,
            coroner,
            watched: results.iter().map(|result| result.id.clone()).collect(),
            outcome: Outcome { results, ..Outcome::default() },
            in_case: false,
            doing: None,
            turn,
            watching: rules().iter().filter_map(|rule| Some((&*rule.id, rule.watches?))).collect(),
            crashes: HashMap::new(),
        };
        if let Err(error) = supervisor.see_through() {
            supervisor.note(format!("the work on {} ended early: {error}", supervisor.job.chosen.device.key));
        }
        self.journal(|| Entry::Running(None));
        if let Some(slot) = supervisor.job.slot.take().filter(|slot| slot.path().exists()) {
            let _ = slot.release();
            supervisor.note(format!(
                "the saved state stays in {}, for `subdev-conform restore`",
                slot.path().display()
            ));
        }
        supervisor.outcome
    }

    pub fn noted(&self, note: String) -> String {
        self.journal(|| Entry::Note(note.clone()));
        note
    }

    fn journal(&self, entry: impl FnOnce() -> Entry) {
        if let Some(journal) = &self.journal {
            journal.lock().unwrap_or_else(PoisonError::into_inner).add(&entry());
        }
    }
}

struct Supervisor<'a> {
    job: Job,
    shared: &'a Shared,
    coroner: Coroner,
    outcome: Outcome,
    /// Whether the worker is in the first of the pending cases.
    in_case: bool,
    /// What that case does, if it unbinds.
    doing: Option<Doing>,
    turn: Option<Turn>,
    /// The ids of the results under the watching rules.
    watched: HashSet<CaseId>,
    watching: Vec<(&'static str, Watch)>,
    /// The first case that crashed on each entity.
    crashes: HashMap<Option<usize>, CaseId>,
}

impl Supervisor<'_> {
    fn see_through(&mut self) -> io::Result<()> {
        loop {
            let mut worker = self.shared.pool.take()?;
            let loss = match self.follow(&mut worker)? {
                None => break self.shared.pool.give_back(worker),
                Some(loss) => loss,
            };
            let remains = worker.abandon()?;
            if loss == Loss::Dropped {
                return Err(io::Error::other("a second signal came before the device was put back"));
            }
            let case = if self.in_case { self.outcome.pending.pop_front() } else { None };
            if let Some((case, doing)) = case.clone().zip(self.doing.take()) {
                self.give_up(case, &doing, loss, &remains);
                break;
            }
            match self.coroner.inquire(&mut self.job, loss, case, &remains)? {
                Blame::Case(case, judgement) => self.record(case, judgement),
                Blame::Fatal(case, judgement, death) => {
                    self.outcome.died = true;
                    self.shared.journal(|| Entry::Death(death));
                    let judgement = self.unless_seen_before(judgement);
                    self.record(case, judgement);
                }
                Blame::Note(note) => self.note(note),
            }
        }
        Ok(())
    }

    /// A worker that was lost while it unbound drivers has left locks and nodes as they were, so no other starts.
    fn give_up(&mut self, case: Planned, doing: &Doing, loss: Loss, remains: &Remains) {
        let (judgement, note) = self.coroner.inquire_into(doing, &self.job, loss, &case.id, remains);
        note.into_iter().for_each(|note| self.observe(note));
        let death = Death { case: case.id.clone(), entity: None, call: FatalCall::Unknown };
        self.shared.journal(|| Entry::Death(death));
        let message = format!("not judged: the kernel has not recovered from {}", case.id);
        let skip = Skip::new(Reason::AfterCrash, message).caused_by(&case.id);
        let lost_reason = judgement.reason.unwrap_or(Reason::HeldBack);
        let judgement = self.unless_seen_before(judgement);
        let fatal = case.id.clone();
        self.record(case, judgement);
        while let Some(case) = self.outcome.pending.pop_front() {
            // The cases at one place judge the same trials, so a reboot would not help them.
            let is_lost = Parts { rule: "", ..case.id.parts() } == Parts { rule: "", ..fatal.parts() };
            let reason = if is_lost { lost_reason } else { Reason::AfterCrash };
            self.record(case, Skip { reason, ..skip.clone() }.into());
        }
        // The nodes that the saved state is for are gone.
        self.job.slot.take().iter().for_each(Slot::remove);
        self.outcome.finished = true;
    }

    /// Keeps a note that a reboot does not outdate.
    fn observe(&mut self, note: String) {
        if !self.outcome.notes.contains(&note) {
            self.shared.journal(|| Entry::Observation(note.clone()));
            self.outcome.notes.push(note);
        }
    }

    /// Gives the job to a worker, and tells how the worker was lost if it was.
    fn follow(&mut self, worker: &mut Worker) -> io::Result<Option<Loss>> {
        if let Some(remaining) = &mut self.job.remaining {
            *remaining = self.outcome.pending.iter().cloned().collect();
        }
        self.announce(false);
        worker.send(&Request::<(), _>::Work(&self.job))?;
        loop {
            if self.in_case && !self.job.lockstep {
                worker.doze();
            }
            let event = match worker.receive(self.in_case)? {
                Ok(event) => event,
                Err(Loss::Stalled) if self.doing.is_some() && self.coroner.has_died() => {
                    return Ok(Some(Loss::Stalled));
                }
                Err(Loss::Stalled) if !self.coroner.gives_up(&self.job, self.in_case, worker)? => continue,
                Err(loss) => return Ok(Some(loss)),
            };
            let starts_a_case = matches!(event, Event::Planned { .. } | Event::Judged(_));
            match event {
                Event::Saved(snapshot) => self.job.snapshot = Some(snapshot),
                Event::Planned { cases, filtered_out } => self.plan(cases, filtered_out),
                Event::Judged(judgement) => {
                    if let Some(case) = self.outcome.pending.pop_front() {
                        self.shared.progress.advance(case.id.as_str());
                        self.record(case, judgement);
                    }
                }
                Event::Observed { case, .. } if self.job.settings.filter.skips(&case.id) => {}
                Event::Observed { case, judgement } => self.record(case, judgement),
                Event::Note(note) => self.observe(note),
                Event::Doing(doing) => {
                    self.shared.journal(|| Entry::Doing(doing.clone()));
                    self.turn.take_if(|_| doing.unloads);
                    self.shared.progress.tell(&doing.what);
                    (self.doing, self.outcome.has_unbound) = (Some(doing), true);
                    if self.job.lockstep {
                        worker.send(&())?;
                    }
                }
                Event::Alive => {}
                Event::Unbound => self.job.unbound = true,
                Event::Closing => self.announce(false),
                Event::Finished(left) => {
                    left.settings
                        .iter()
                        .for_each(|setting| self.note(format!("could not put back {setting}")));
                    let drift =
                        left.drift.iter().map(|change| format!("only its driver can undo this on {change}"));
                    self.outcome.drift.extend(drift);
                    let device = &self.job.chosen.device;
                    for &index in &left.subdevs {
                        let place = format!("{}:{}", device.key, device.entities[index].key);
                        self.shared.journal(|| Entry::Unrestored(place.clone()));
                        self.outcome.unrestored.push(place);
                    }
                    let is_done = self.job.remaining.is_some() && self.outcome.pending.is_empty();
                    self.outcome.finished = is_done || self.job.task != Task::Judge;
                    return Ok(None);
                }
                Event::Failed(reason) => return Err(io::Error::other(reason)),
                Event::Found(_) => return Err(io::ErrorKind::InvalidData.into()),
            }
            if starts_a_case {
                self.announce(self.job.task == Task::Judge && !self.outcome.pending.is_empty());
                if self.job.lockstep {
                    worker.send(&())?;
                }
            }
        }
    }

    fn plan(&mut self, cases: Vec<Planned>, filtered_out: usize) {
        if self.job.remaining.replace(Vec::new()).is_none() {
            self.shared.progress.add(cases.len());
            (self.outcome.pending, self.outcome.filtered_out) = (cases.into(), filtered_out);
        }
    }

    /// Notes what the worker does next.
    fn announce(&mut self, in_case: bool) {
        (self.in_case, self.doing) = (in_case, None);
        if !self.job.lockstep {
            return;
        }
        self.shared.journal(|| {
            let case = self.outcome.pending.front().filter(|_| in_case).cloned();
            let device = &self.job.chosen.device;
            let case = case.unwrap_or_else(|| watching_case(rule::for_crashes_outside_cases(), device, None));
            let rerun = Judgement::new(Verdict::Error, self.job.settings.rerun(&case.id));
            Entry::Running(Some(rerun.into_result(case, device)))
        });
    }

    fn note(&mut self, note: String) {
        if !self.outcome.notes.contains(&note) {
            self.outcome.notes.push(self.shared.noted(note));
        }
    }

    /// A crash at the instruction of one before the reboot is the same bug, reached by another kind of request.
    fn unless_seen_before(&self, judgement: Judgement) -> Judgement {
        fn instruction(evidence: &Option<Box<Evidence>>) -> Option<&str> {
            splat::instruction(&evidence.as_ref()?.kernel_log)
        }
        let own = instruction(&judgement.evidence).filter(|_| judgement.verdict == Verdict::Crash);
        let mut crashes = self
            .shared
            .earlier
            .results_on(&self.job.chosen.device)
            .filter(|result| result.verdict == Verdict::Crash);
        match crashes.find(|crash| own.is_some() && instruction(&crash.evidence) == own) {
            Some(first) => {
                let message = format!("the driver crashed at the same instruction as in {}", first.id);
                Skip::new(Reason::SameCause, message).caused_by(&first.id).into()
            }
            None => judgement,
        }
    }

    /// A finding of a watching rule may be made at any time, and outranks that rule's own case.
    fn record(&mut self, case: Planned, mut judgement: Judgement) {
        if let Some((_, watch)) = self.watching.iter().find(|(rule, _)| *rule == case.id.rule()) {
            if !self.watched.insert(case.id.clone()) {
                if !judgement.verdict.is_finding() {
                    return;
                }
                self.outcome.results.retain(|earlier| earlier.id != case.id);
            }
            // What the kernel said about a crash was quoted with it, and the worker that watched is gone.
            if let (Watch::Run(_), Verdict::Pass, Some(crash)) =
                (watch, judgement.verdict, self.crashes.get(&case.entity))
            {
                judgement =
                    Skip::new(Reason::SameCause, format!("see the crash in {crash}")).caused_by(crash).into();
            }
        }
        self.outcome.died |= judgement.reason == Some(Reason::AfterCrash) && rule::unbinds(case.id.rule());
        if judgement.verdict == Verdict::Crash {
            self.crashes.entry(case.entity).or_insert_with(|| case.id.clone());
        }
        let result = judgement.into_result(case, &self.job.chosen.device);
        self.shared.journal(|| Entry::Result(result.clone()));
        self.outcome.results.push(result);
    }
}
