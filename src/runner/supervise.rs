//! Sees one device's cases through, with as many workers as it takes.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io;
use std::sync::{Mutex, PoisonError};

use super::RunError;
use super::blame::{Blame, Coroner, OUTSIDE_A_CASE};
use super::journal::{Entry, Journal};
use super::process::{Loss, Pool, Worker};
use super::progress::Progress;
use super::protocol::{Event, Job, Judgement, Planned, Request, Task};
use super::saved::Store;
use super::turn::{self, Turn};
use super::watch::{self, LOG_RULE, TAINT_RULE};
use crate::report::model::{CaseResult, Verdict};

/// What the devices of a run share.
pub struct Shared {
    pub pool: Pool,
    pub progress: Progress,
    pub store: Option<Store>,
    pub journal: Option<Mutex<Journal>>,
}

/// What became of one device.
#[derive(Default)]
pub struct Outcome {
    /// The cases that were planned and not run, which are all of them for `--list`.
    pub pending: VecDeque<Planned>,
    pub results: Vec<CaseResult>,
    pub notes: Vec<String>,
    /// Whether the job was seen to its end.
    pub finished: bool,
}

impl Shared {
    /// Waits until no other run uses the job's device. `None` if a signal came first.
    pub fn turn(&self, job: &Job) -> Result<Option<Turn>, RunError> {
        let is_simulated = job.settings.source.sim.is_some();
        turn::take(&job.chosen.device, is_simulated, self.store.as_ref(), self.pool.timeout, &self.progress)
            .map_err(|error| RunError::Refused(format!("cannot lock it: {error}")))
    }

    /// Takes the device's turn, and has its state saved if the job may change it.
    pub fn judge(&self, mut job: Job) -> Outcome {
        let key = job.chosen.device.key.clone();
        let judge = || -> Result<Outcome, RunError> {
            let Some(_turn) = self.turn(&job)? else { return Ok(Outcome::default()) };
            let store = self.store.as_ref().filter(|_| job.task == Task::Judge);
            let (slot, note) =
                store.map(|store| store.claim(&job.chosen.device)).transpose()?.unwrap_or_default();
            job.slot = slot.filter(|_| !job.settings.try_only);
            let mut outcome = self.supervise(job);
            outcome.notes.extend(note.map(|note| self.noted(note)));
            Ok(outcome)
        };
        judge().unwrap_or_else(|error| Outcome {
            notes: vec![self.noted(format!("{key} was not judged: {error}"))],
            ..Outcome::default()
        })
    }

    /// Carries out a job whose device's turn it is.
    pub fn supervise(&self, job: Job) -> Outcome {
        let coroner = Coroner::new(&job, self.pool.timeout);
        let mut supervisor = Supervisor {
            job,
            shared: self,
            coroner,
            outcome: Outcome::default(),
            in_case: false,
            watched: HashSet::new(),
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
    /// The ids of the results under the rules that watch the kernel.
    watched: HashSet<String>,
    /// The first case that crashed on each entity.
    crashes: HashMap<Option<usize>, String>,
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
            match self.coroner.inquire(&mut self.job, loss, case, &remains)? {
                Blame::Case(case, judgement) => self.record(case, judgement),
                Blame::Note(note) => self.note(note),
            }
        }
        Ok(())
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
                Err(Loss::Stalled) if !self.coroner.gives_up(&self.job, self.in_case, worker)? => continue,
                Err(loss) => return Ok(Some(loss)),
            };
            let starts_a_case = matches!(event, Event::Planned(_) | Event::Judged(_));
            match event {
                Event::Saved(snapshot) => self.job.snapshot = Some(snapshot),
                Event::Planned(cases) => self.plan(cases),
                Event::Judged(judgement) => {
                    if let Some(case) = self.outcome.pending.pop_front() {
                        self.shared.progress.advance(&case.0);
                        self.record(case, judgement);
                    }
                }
                Event::Observed(case, _) if self.job.settings.filter.skips(&case.0) => {}
                Event::Observed(case, judgement) => self.record(case, judgement),
                Event::Note(note) => self.note(note),
                Event::Unbound => self.job.unbound = true,
                Event::Closing => self.announce(false),
                Event::Finished(left) => {
                    left.settings
                        .iter()
                        .for_each(|setting| self.note(format!("could not put back {setting}")));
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

    fn plan(&mut self, cases: Vec<Planned>) {
        if self.job.remaining.replace(Vec::new()).is_none() {
            self.shared.progress.add(cases.len());
            self.outcome.pending = cases.into();
        }
    }

    /// Notes what the worker does next.
    fn announce(&mut self, in_case: bool) {
        self.in_case = in_case;
        self.shared.journal(|| {
            let case = self.outcome.pending.front().filter(|_| in_case).cloned();
            let case = case.unwrap_or_else(|| watch::place(OUTSIDE_A_CASE, &self.job.chosen.device, None));
            let rerun = Judgement(Verdict::Error, self.job.settings.rerun(&case.0), None);
            Entry::Running(Some(self.result(case, rerun)))
        });
    }

    fn note(&mut self, note: String) {
        if !self.outcome.notes.contains(&note) {
            self.outcome.notes.push(self.shared.noted(note));
        }
    }

    fn result(
        &self,
        Planned(id, entity): Planned,
        Judgement(verdict, message, evidence): Judgement,
    ) -> CaseResult {
        let rule = id.split(':').next().unwrap_or_default().to_owned();
        let device = &self.job.chosen.device;
        let entity = entity.map(|entity| device.entities[entity].name.clone());
        CaseResult { id, rule, device: device.key.clone(), entity, verdict, message, evidence }
    }

    /// A finding under one of the `kernel` rules may be made at any time, and outranks that rule's own case.
    fn record(&mut self, case: Planned, judgement: Judgement) {
        let entity = case.1;
        let mut result = self.result(case, judgement);
        let results = &mut self.outcome.results;
        if [OUTSIDE_A_CASE, LOG_RULE, TAINT_RULE].contains(&&*result.rule) {
            if !self.watched.insert(result.id.clone()) {
                if !result.verdict.is_finding() {
                    return;
                }
                results.retain(|earlier| earlier.id != result.id);
            }
            // What the kernel said about a crash was quoted with it, and the worker that watched is gone.
            if result.verdict == Verdict::Pass
                && result.rule != OUTSIDE_A_CASE
                && let Some(crash) = self.crashes.get(&entity)
            {
                (result.verdict, result.message) = (Verdict::Skip, format!("see the crash in {crash}"));
            }
        }
        if result.verdict == Verdict::Crash {
            self.crashes.entry(entity).or_insert_with(|| result.id.clone());
        }
        self.shared.journal(|| Entry::Result(result.clone()));
        results.push(result);
    }
}
