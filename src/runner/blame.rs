//! Says what a lost worker means, and keeps later workers from the same end.

use std::io;
use std::path::Path;

use super::plan::watching_case;
use super::process::{Loss, Remains, Worker};
use super::protocol::{Job, Judgement};
use super::resume::{Death, FatalCall};
use super::{interrupt, testimony, unbinding};
use crate::case::{CaseId, Planned, Reason, Skip, Verdict};
use crate::device::host::Host;
use crate::device::log::{Action, Call};
use crate::device::seam::{KernelLog, Node, NodeKind, taint};
use crate::device::{Blocked, Doing, Hazard, is_write_to_device, splat};
use crate::evidence;
use crate::graph::{Device, users};
use crate::rule::{self, Finding};

/// A node is given up after it has cost this many workers.
const LOSSES_PER_NODE: usize = 4;
/// The most lines of the log that are quoted for a crash.
const QUOTE_LIMIT: usize = 300;
const NO_OOPS: &str = "the worker process died, and no oops was the cause";

pub enum Blame {
    Case(Planned, Judgement),
    /// The call crashed or hung the driver.
    Fatal(Planned, Judgement, Death),
    Note(String),
}

/// A case that ended in a crash or a timeout.
struct FatalCase {
    case: CaseId,
    verdict: Verdict,
}

pub struct Coroner {
    host: &'static dyn Host,
    /// In seconds.
    timeout: u32,
    /// The log since the job began.
    log: Option<Box<dyn KernelLog>>,
    latest: Option<FatalCase>,
    /// Whether a worker has been killed from outside while it was in no case.
    struck: bool,
}

impl Coroner {
    pub fn new(job: &Job, timeout: u32) -> Self {
        let host = job.settings.source.host();
        Self { host, timeout, log: host.lasting_log(), latest: None, struck: false }
    }

    /// Whether a worker that has stalled is not worth its full timeout: the user is waiting, or it seems to be
    /// queueing for a lock that a lost worker still holds.
    pub fn gives_up(&self, job: &Job, in_case: bool, worker: &Worker) -> io::Result<bool> {
        if self.latest.is_none() && interrupt::signal().is_none() {
            return Ok(false);
        }
        let trace = worker.trace()?;
        let Some((_, Some(path))) = trace.in_flight() else { return Ok(false) };
        let find = |path: &Path| node(&job.chosen.device, path).map(|(_, node)| node);
        // Calls on a media or video node reach every driver.
        let shares_a_driver = find(path).is_none_or(|stalled| {
            let mut hurt = losses(job).filter_map(|hazard| find(&hazard.node));
            stalled.kind != NodeKind::Subdev
                || hurt.any(|node| node.kind != NodeKind::Subdev || node.parent == stalled.parent)
        });
        Ok(!in_case || shares_a_driver || interrupt::signal().is_some())
    }

    /// Blames the call in flight, and adds it to the job's hazards. An error if the job cannot go on.
    pub fn inquire(
        &mut self,
        job: &mut Job,
        loss: Loss,
        case: Option<Planned>,
        remains: &Remains,
    ) -> io::Result<Blame> {
        let oops =
            if loss == Loss::Died { self.oops(Some(&remains.task)) } else { Some(remains.stack.clone()) };
        let in_flight = remains.trace.in_flight().and_then(|(call, path)| Some((call, path?)));
        let (Some((call, path)), Some(kernel_log), false) = (in_flight, oops, loss == Loss::Slow) else {
            return self.without_a_call(loss, case);
        };
        let made = evidence::request(call, &path.display().to_string());
        let (ban, was_restoring) = ban(job, call, path, case.is_some())?;

        if loss == Loss::Stalled || was_restoring || job.unbound {
            let skip = self.why_given_up(job, &made);
            job.hazards.push(ban.into_hazard(path, skip.clone()));
            return Ok(match case {
                Some(case) => Blame::Case(case, skip.into()),
                None => Blame::Note(format!("{} stopped answering, at {made}", path.display())),
            });
        }

        let device = &job.chosen.device;
        let entity = node(device, path).map(|(entity, _)| entity);
        let case = case.unwrap_or_else(|| watching_case(rule::for_crashes_outside_cases(), device, entity));
        let (mut verdict, mut message) = match loss {
            Loss::Died => (Verdict::Crash, format!("the kernel killed the process in {made}")),
            _ => (Verdict::Timeout, format!("the driver did not return from {made}")),
        };
        // Many drivers do not survive the unbinding of a neighbour. That is not what the case's rule is about.
        if let departed @ [_, ..] = &users::without_their_nodes(self.host, device)[..] {
            (verdict, job.unbound) = (Verdict::Error, true);
            message = format!("{}, and then {message}", users::describe_departure(device, departed));
        }
        let finding = Finding { message, kernel_log, ..Finding::default() };
        let exhibit = evidence::before_death(&remains.trace);
        let evidence = rule::find(case.id.rule())
            .map(|rule| testimony::with_calls(rule, &case.id, &finding, &exhibit, device, &job.settings));
        let spared = format!("not judged, to spare the driver another {} after {}", verdict.name(), case.id);
        job.hazards.push(ban.into_hazard(path, Skip::new(Reason::AfterCrash, spared).caused_by(&case.id)));
        self.latest = Some(FatalCase { case: case.id.clone(), verdict });
        let judgement = Judgement { evidence, ..Judgement::new(verdict, finding.message) };
        if job.unbound {
            return Ok(Blame::Case(case, judgement));
        }
        let entity = entity.map(|entity| job.chosen.device.entities[entity].key.clone());
        let death = Death { case: case.id.clone(), entity, call: fatal_call(call) };
        Ok(Blame::Fatal(case, judgement, death))
    }

    /// The verdict on a case that was lost in `doing`, and a note if the driver is not to blame.
    pub fn inquire_into(
        &mut self,
        doing: &Doing,
        job: &Job,
        loss: Loss,
        case: &CaseId,
        remains: &Remains,
    ) -> (Judgement, Option<String>) {
        let (verdict, kernel_log) = match loss {
            // The oops may be that of a work item, for which the worker then waits in vain.
            _ if self.has_died() => (Verdict::Crash, self.oops(None)),
            Loss::Died => (Verdict::Crash, None),
            _ => (Verdict::Timeout, Some(remains.stack.clone())),
        };
        match kernel_log {
            Some(kernel_log) => {
                unbinding::after_loss(case, doing, verdict, kernel_log, job.settings.rerun(case))
            }
            None => (Judgement::new(Verdict::Error, NO_OOPS), None),
        }
    }

    /// Why a worker was left in a call that is not itself to blame.
    fn why_given_up(&self, job: &Job, made: &str) -> Skip {
        match &self.latest {
            _ if job.unbound => Blocked::Gone.into(),
            Some(FatalCase { case, verdict }) => {
                let message =
                    format!("not judged: the driver has not recovered from the {} in {case}", verdict.name());
                Skip::new(Reason::AfterCrash, message).caused_by(case)
            }
            None => Skip::new(
                Reason::Interrupted,
                format!("not judged: the run was stopped while it waited for {made}"),
            ),
        }
    }

    fn without_a_call(&mut self, loss: Loss, case: Option<Planned>) -> io::Result<Blame> {
        let (verdict, message) = match loss {
            Loss::Died => (Verdict::Error, NO_OOPS.to_owned()),
            Loss::Slow => (
                Verdict::Timeout,
                format!("the driver still answered, but the case took over {} s", self.timeout),
            ),
            _ => (Verdict::Error, "the worker process stopped, outside any call to the driver".to_owned()),
        };
        match case {
            Some(case) => Ok(Blame::Case(case, Judgement::new(verdict, message))),
            None if std::mem::replace(&mut self.struck, true) => Err(io::Error::other(message)),
            None => Ok(Blame::Note(message)),
        }
    }

    /// Whether the kernel has oopsed.
    pub fn has_died(&self) -> bool {
        self.host.lasting_taint().is_some_and(|bits| bits & taint::DIED != 0)
    }

    /// What the kernel logged as it killed `task`, or any task. `None` if it did not: a user or the OOM killer did.
    fn oops(&mut self, task: Option<&str>) -> Option<Vec<String>> {
        if self.host.lasting_taint().is_some_and(|bits| bits & taint::DIED == 0) {
            return None;
        }
        let Some(log) = &mut self.log else { return Some(Vec::new()) };
        let mut lines = Vec::new();
        let whole = splat::read_settled(&mut **log, &mut lines);
        let named = task.map_or("Comm: ".to_owned(), |task| format!("Comm: {task} "));
        let last = lines.iter().rposition(|line| line.contains(&named));
        let Some(last) = last else { return (!whole).then(Vec::new) };
        let mut splats = splat::splats(&lines);
        splats.retain(|splat| task.is_none_or(|task| splat.is_from(task)));
        // Dying may set off further reports. The oops is the one that counts itself: `[#1]`.
        let oops =
            splats.iter().find(|splat| splat.lines.iter().any(|line| line.contains(" [#"))).or(splats.last());
        let quoted = oops.map_or(&lines[last.saturating_sub(8)..], |splat| splat.lines);
        Some(quoted.iter().take(QUOTE_LIMIT).cloned().collect())
    }
}

fn node<'a>(device: &'a Device, path: &Path) -> Option<(usize, &'a Node)> {
    let mut nodes =
        device.entities.iter().enumerate().filter_map(|(index, e)| Some((index, e.node.as_ref()?)));
    nodes.find(|(_, node)| node.path == path)
}

fn fatal_call(call: &Call) -> FatalCall {
    match &call.action {
        Action::Ioctl { request, head, .. } => FatalCall::Ioctl {
            request: *request,
            argument: head.as_ref().map(|head| head.sent.to_vec()).unwrap_or_default(),
        },
        _ => FatalCall::Node,
    }
}

/// Which calls to a node are held back. [`Hazard`] says what the fields mean.
#[derive(Default)]
struct Ban {
    request: Option<u32>,
    writes_device: bool,
    may_restore: bool,
}

impl Ban {
    fn into_hazard(self, node: &Path, skip: Skip) -> Hazard {
        let Self { request, writes_device, may_restore } = self;
        Hazard { request, writes_device, may_restore, ..Hazard::whole(node, skip) }
    }
}

/// The hazards that lost workers have left, as against the nodes that the options keep closed.
fn losses(job: &Job) -> impl Iterator<Item = &Hazard> {
    job.hazards.iter().filter(|hazard| hazard.skip.reason.restriction().is_none())
}

/// What to hold back after `call`, and whether it was held back already, from all but a restore.
///
/// Each loss at a node bars more of it, so a job ends however the driver behaves.
fn ban(job: &Job, call: &Call, path: &Path, in_case: bool) -> io::Result<(Ban, bool)> {
    let earlier: Vec<&Hazard> = job.hazards.iter().filter(|hazard| hazard.node == path).collect();
    if earlier.iter().any(|hazard| hazard.request.is_none()) {
        return Err(io::Error::other(format!("{} cannot be avoided", path.display())));
    }
    let whole = Ban::default();
    let Action::Ioctl { request, head, .. } = &call.action else { return Ok((whole, false)) };
    let writes_device = is_write_to_device(*request, head.as_ref().map(|head| &head.sent[..]));
    let again = earlier
        .iter()
        .any(|hazard| (hazard.request, hazard.writes_device) == (Some(*request), writes_device));
    // A read that fails after another loss finds the lock taken, as every other call would.
    let is_dead = !in_case && !writes_device && losses(job).next().is_some();
    if is_dead || earlier.len() + 1 >= LOSSES_PER_NODE {
        return Ok((whole, again));
    }
    Ok((Ban { request: Some(*request), writes_device, may_restore: writes_device && !again }, again))
}
