//! Sees one device's cases through, with as many workers as it takes.

use std::collections::VecDeque;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use super::execute::testimony;
use super::plan;
use super::process::{Loss, Worker};
use super::progress::Progress;
use super::protocol::{Event, Job, Judgement, Planned};
use crate::device::log::{Action, Trace};
use crate::device::{Hazard, is_write_to_device};
use crate::evidence;
use crate::report::model::{CaseResult, Verdict};
use crate::rule::{self, Finding, Site};

/// The rule that a driver breaks if it kills a worker outside any case, while its state is read.
const OUTSIDE_A_CASE: &str = "kernel.answers";

/// Workers that are waiting for a job.
pub struct Pool {
    pub timeout: Duration,
    pub idle: Mutex<Vec<Worker>>,
}

/// What became of one device.
#[derive(Default)]
pub struct Outcome {
    /// The cases that were planned and not run, which are all of them for `--list`.
    pub pending: VecDeque<Planned>,
    pub results: Vec<CaseResult>,
    pub notes: Vec<String>,
}

pub fn supervise(job: Job, pool: &Pool, progress: &Progress) -> io::Result<Outcome> {
    let mut supervisor = Supervisor { job, progress, outcome: Outcome::default(), planned: false };
    let mut idle = pool.idle.lock().ok().and_then(|mut idle| idle.pop());
    loop {
        let mut worker = idle.take().map_or_else(|| Worker::start(pool.timeout), Ok)?;
        let Some((loss, in_case)) = supervisor.follow(&mut worker)? else {
            if let Ok(mut idle) = pool.idle.lock() {
                idle.push(worker);
            }
            return Ok(supervisor.outcome);
        };
        supervisor.mourn(loss, in_case, &worker.abandon()?)?;
    }
}

struct Supervisor<'a> {
    job: Job,
    progress: &'a Progress,
    outcome: Outcome,
    planned: bool,
}

impl Supervisor<'_> {
    /// Gives the job to a worker. If the worker is lost, tells how, and whether a case was running.
    fn follow(&mut self, worker: &mut Worker) -> io::Result<Option<(Loss, bool)>> {
        self.job.remaining = self.planned.then(|| self.outcome.pending.iter().cloned().collect());
        worker.send(&self.job)?;
        let mut running = false;
        loop {
            match worker.receive()? {
                Ok(Event::Saved(snapshot)) => self.job.snapshot = Some(snapshot),
                Ok(Event::Planned(cases)) => {
                    running = !self.job.list;
                    if !std::mem::replace(&mut self.planned, true) {
                        let is_new =
                            |case: &Planned| self.outcome.results.iter().all(|result| result.id != case.0);
                        self.progress.add(cases.iter().filter(|case| is_new(case)).count());
                        self.outcome.pending = cases.into();
                    }
                }
                Ok(Event::Judged(judgement)) => {
                    if let Some(case) = self.outcome.pending.pop_front() {
                        self.record(case, judgement);
                    }
                }
                Ok(Event::Finished(left)) => {
                    self.outcome
                        .notes
                        .extend(left.iter().map(|setting| format!("could not put back {setting}")));
                    return Ok(None);
                }
                Err(loss) => return Ok(Some((loss, running && !self.outcome.pending.is_empty()))),
            }
        }
    }

    fn record(&mut self, Planned(id, entity): Planned, Judgement(verdict, message, evidence): Judgement) {
        let rule = id.split(':').next().unwrap_or_default().to_owned();
        let results = &mut self.outcome.results;
        if rule == OUTSIDE_A_CASE && !self.job.hazards.is_empty() {
            match results.iter().position(|result| result.id == id) {
                Some(_) if !verdict.is_finding() => return,
                Some(earlier) => drop(results.remove(earlier)),
                None => {}
            }
        }
        self.progress.advance(&id);
        let device = &self.job.chosen.device;
        let entity = entity.map(|entity| device.entities[entity].name.clone());
        results.push(CaseResult { id, rule, device: device.key.clone(), entity, verdict, message, evidence });
    }

    /// Blames the call in flight, and keeps later workers from making it again.
    fn mourn(&mut self, loss: Loss, in_case: bool, trace: &Trace) -> io::Result<()> {
        let case = if in_case { self.outcome.pending.pop_front() } else { None };
        let Some((call, Some(node))) = trace.in_flight() else {
            let what = if loss == Loss::Died { "died" } else { "ran out of time" };
            let message = format!("the worker process {what}, outside any call to the driver");
            let Some(case) = case else { return Err(io::Error::other(message)) };
            let verdict = if loss == Loss::Died { Verdict::Error } else { Verdict::Timeout };
            self.record(case, Judgement(verdict, message, None));
            return Ok(());
        };

        let device = &self.job.chosen.device;
        let entity =
            device.entities.iter().position(|entity| entity.node.as_ref().is_some_and(|n| n.path == node));
        let earlier =
            self.job.hazards.iter().find(|hazard| hazard.node == node).map(|hazard| hazard.reason.clone());
        let (request, writes_device) = match &call.action {
            Action::Ioctl { request, head, .. } if case.is_some() || earlier.is_none() => {
                (Some(*request), is_write_to_device(*request, head.as_ref().map(|head| &head.sent[..])))
            }
            _ => (None, false),
        };
        // A driver that has died holding its lock hangs the next worker before any case. That is no new fault.
        if let (None, Some(reason)) = (&case, earlier) {
            self.job.hazards.push(Hazard { node: node.into(), request, writes_device, reason });
            return Ok(());
        }

        let site = Site { entity, ..Site::default() };
        let case = case.unwrap_or_else(|| Planned(plan::id(OUTSIDE_A_CASE, device, &site), entity));
        let (verdict, what) = match loss {
            Loss::Died => (Verdict::Crash, "the kernel killed the process in"),
            Loss::Hung => (Verdict::Timeout, "the driver did not return from"),
        };
        let made = evidence::line(call, &node.display().to_string());
        let message = format!("{what} {}", made.trim_end_matches(" -> never returned"));
        let finding = Finding { message, ..Finding::default() };
        let evidence = case.0.split(':').next().and_then(rule::find).map(|rule| {
            testimony(rule, &case.0, &finding, &evidence::before_death(trace), device, &self.job.settings)
        });
        let reason = format!("not judged, to spare the driver another {} after {}", verdict.name(), case.0);
        self.job.hazards.push(Hazard { node: node.into(), request, writes_device, reason });
        self.record(case, Judgement(verdict, finding.message, evidence));
        Ok(())
    }
}
