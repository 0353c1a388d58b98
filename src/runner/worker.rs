//! The process that calls drivers. If a driver kills it, the supervisor starts another.
//!
//! Its standard input is a socket to the supervisor, and its standard output is the file for its call log.
//! It has one thread, since an oops kills only the thread that made the call. A case that starts more ends the
//! process if one of them dies.

use std::collections::HashMap;
use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, RawFd};
use std::os::unix::net::UnixStream;
use std::rc::Rc;

use super::execute::Executor;
use super::plan::{Case, Plan, watching_case};
use super::protocol::{Channel, Event, Job, Judgement, Request, Task};
use super::saved::Slot;
use super::symptoms::{self, Showing};
use super::unbinding::Unbinder;
use super::watch::Lookout;
use super::{RunError, resume, testimony};
use crate::case::{CaseId, Planned, Reason, Skip, Verdict};
use crate::device::seam::task_name;
use crate::device::{At, Blocked, Hazard, HeldBack, Session, Upset, Which, Word, kernel, tracing};
use crate::evidence;
use crate::exit::Exit;
use crate::graph::snapshot::{Left, Snapshot};
use crate::graph::{Device, users};
use crate::rule::watch::{Observation, Sighting};
use crate::rule::{self, Bench, Rule, Stop};

/// A sub-device without a media device is not asked about more pads than this.
const PAD_LIMIT: u32 = 64;

/// Takes requests until the supervisor hangs up.
pub fn serve() -> Result<Exit, RunError> {
    close_inherited_files();
    let name = CString::new(task_name(std::process::id())).unwrap_or_default();
    nix::sys::prctl::set_name(&name).map_err(io::Error::from)?;
    let mut channel = Channel::new(UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?));
    let log = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    while let Ok(Some(request)) = channel.receive::<Request>() {
        let last =
            answer(request, &log, &mut channel).unwrap_or_else(|error| Event::Failed(error.to_string()));
        let _ = channel.send(&last);
    }
    tracing::remove(std::process::id());
    Ok(Exit::Clean)
}

/// Whoever reads a pipe that the supervisor was given would wait for ever on a worker that is stuck.
fn close_inherited_files() {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let open: Vec<RawFd> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    open.into_iter().filter(|&fd| fd > 2).for_each(|fd| _ = nix::unistd::close(fd));
}

fn answer(request: Request, log: &File, channel: &mut Channel) -> Result<Event, RunError> {
    match request {
        Request::Find(search) => {
            let session = Session::with_log(search.source.system()?, true, kernel::map_log(log)?);
            Ok(Event::Found(search.carry_out(&session)?))
        }
        Request::Work(job) => {
            let Job { settings, alone, .. } = &*job;
            let session =
                Session::with_log(settings.source.system()?, settings.try_only, kernel::map_log(log)?);
            let lookout = Lookout::start(session.system(), *alone);
            let (hazards, unbound) = (job.hazards.clone(), job.unbound);
            pass_words_on(&session, channel.try_clone()?, job.lockstep);
            Work { job: &job, session: &session, channel, lookout, hazards, unbound, has_rebound: false }
                .carry_out()
        }
    }
}

/// A supervisor that has gone is noticed when the case ends.
fn pass_words_on(session: &Session, mut channel: Channel, lockstep: bool) {
    session.listen(Box::new(move |word| match word {
        Word::Note(note) => _ = channel.send(&Event::Note(note)),
        Word::Alive => _ = channel.send(&Event::Alive),
        Word::Doing(doing) => {
            if channel.send(&Event::Doing(doing)).is_ok() && lockstep {
                let _ = channel.receive::<()>();
            }
        }
    }));
}

struct Work<'a> {
    job: &'a Job,
    session: &'a Rc<Session>,
    channel: &'a mut Channel,
    lookout: Lookout<'a>,
    /// The job's, and those that keep us out of other programs' way.
    hazards: Vec<Hazard>,
    unbound: bool,
    /// Whether our own cases have unbound drivers. They read the kernel's log themselves.
    has_rebound: bool,
}

impl Work<'_> {
    fn carry_out(mut self) -> Result<Event, RunError> {
        let (job, session) = (self.job, self.session);
        session.set_hazards(job.hazards.clone());
        let held = resume::held_back(session, &job.chosen.device, &job.progress.deaths);
        for HeldBack { skip, .. } in held {
            let _ = self.channel.send(&Event::Note(skip.message));
        }
        let mut device = with_pads(session, job.chosen.device.clone());
        let in_use = self.avoid_other_users(&device).is_some();
        let mut snapshot = job.snapshot.clone().unwrap_or_else(|| Snapshot::take(session, &device));
        // The links were first read before the device's turn, when another run may have had them changed.
        device.links.iter_mut().zip(&snapshot.links).for_each(|(link, &flags)| link.flags = flags);
        if job.snapshot.is_none() {
            snapshot.links.retain(|_| !in_use);
            self.save(&device, &snapshot)?;
        }
        let _held = job.slot.as_ref().and_then(Slot::hold);

        // The device is put back even if the supervisor has gone.
        let sent = self.run_cases(&device, &snapshot).and_then(|()| self.channel.send(&Event::Closing));
        session.reset();
        if self.has_rebound {
            match device.find_again(session) {
                Ok(again) => device = again,
                Err(why) => {
                    let settings = vec![format!("{}, since {why} after an unbinding", device.key)];
                    job.slot.iter().for_each(Slot::remove);
                    return sent
                        .map(|()| Event::Finished(Left { settings, ..Left::default() }))
                        .map_err(Into::into);
                }
            }
        }
        self.avoid_other_users(&device);
        let is_whole = self.avoid_departed(&device).is_empty();
        let mut left = snapshot.restore_all(session, &device);
        // The saved state fits no other topology.
        left.untried &= is_whole;
        job.slot.iter().filter(|_| !left.untried).for_each(Slot::remove);
        sent?;
        self.look(&device, None)?;
        Ok(Event::Finished(left))
    }

    fn save(&mut self, device: &Device, snapshot: &Snapshot) -> Result<(), RunError> {
        if let Some(slot) = &self.job.slot {
            let refuse = |error| {
                RunError::Refused(format!("cannot save its state in {}: {error}", slot.path().display()))
            };
            slot.save(device, snapshot).map_err(refuse)?;
        }
        // A supervisor that has gone is noticed at the next event.
        let _ = self.channel.send(&Event::Saved(snapshot.clone()));
        Ok(())
    }

    fn run_cases(&mut self, device: &Device, snapshot: &Snapshot) -> io::Result<()> {
        let (job, session) = (self.job, self.session);
        if job.task == Task::Restore || session.must_stop() {
            return Ok(());
        }
        if job.snapshot.is_some() {
            self.avoid_departed(device);
            snapshot.restore_all(session, device);
        }
        // Planning only reads, and a case that must be skipped should still be there.
        session.set_hazards(job.hazards.clone());
        let settings = &job.settings;
        let bench = Bench::new(
            Rc::clone(session),
            device.clone(),
            snapshot.clone(),
            job.chosen.entities.clone(),
            settings.latitude(),
        );
        bench.history.replace(job.progress.history.clone());
        let plan = Plan::new(&bench, settings.unbind);
        session.set_hazards(self.hazards.clone());
        let (planned, cases) = select(&plan, job);
        self.look(device, None)?;
        if planned.is_empty()
            && !self.unbound
            && let departed @ [first, ..] = &self.avoid_departed(device)[..]
        {
            let judgement = Judgement::new(Verdict::Error, users::describe_departure(device, departed));
            let case = watching_case(rule::for_crashes_outside_cases(), device, Some(*first));
            self.channel.send(&Event::Observed { case, judgement })?;
        }
        let filtered_out = filtered_out(&plan, job);
        self.report(&Event::Planned { cases: planned.clone(), filtered_out })?;

        let mut executor = Executor::new(&bench, &plan, settings);
        let mut unbinder =
            Unbinder { bench: &bench, plan: &plan, settings, judged: job.progress.done.clone() };
        for (planned, case) in planned.iter().zip(&cases).filter(|_| job.task == Task::Judge) {
            if session.must_stop() {
                break;
            }
            let judgement = match case {
                _ if self.unbound => Skip::from(Blocked::Gone).into(),
                None => self.out_of_reach(device, planned),
                Some(case) if case.rule.scope.unbinds => match self.obstacle_to_unbinding(device) {
                    Some(skip) => skip.into(),
                    None => unbinder.judge(case),
                },
                Some(case) => {
                    let judgement = executor.judge(case);
                    self.look(device, Some(planned))?;
                    self.confirm(device, planned, judgement)?
                }
            };
            self.report(&Event::Judged(judgement))?;
        }
        Ok(())
    }

    /// No driver is unbound from under another program, nor from a kernel that has crashed.
    fn obstacle_to_unbinding(&mut self, device: &Device) -> Option<Skip> {
        if !self.has_rebound {
            self.avoid_other_users(device);
        }
        let obstacle = self.hazards.first().map(|hazard| hazard.skip.clone());
        self.has_rebound |= obstacle.is_none();
        obstacle
    }

    /// Sends an event after which a case starts.
    fn report(&mut self, event: &Event) -> io::Result<()> {
        self.channel.send(event)?;
        if self.job.lockstep {
            self.channel.receive::<()>()?.ok_or(io::ErrorKind::BrokenPipe)?;
        }
        Ok(())
    }

    /// What the kernel logs once an entity has been unbound is no finding: no case would cause it again.
    fn look(&mut self, device: &Device, case: Option<&Planned>) -> io::Result<()> {
        if self.has_rebound {
            return Ok(());
        }
        for (rule, observation) in self.lookout.look(device, case) {
            let event = match observation {
                Observation::Note(note) => Event::Note(note),
                Observation::Finding(sighting) if !self.avoid_departed(device).is_empty() => {
                    self.session.block(Blocked::Gone);
                    Event::Note(format!("after a sub-device was unbound: {}", sighting.finding.message))
                }
                Observation::Finding(sighting) => self.observed(rule, device, *sighting),
            };
            self.channel.send(&event)?;
        }
        self.session.take_provocation();
        Ok(())
    }

    fn observed(&self, rule: &'static Rule, device: &Device, sighting: Sighting) -> Event {
        let Sighting { entity, during, mut finding } = sighting;
        let (case, settings) = (watching_case(rule, device, entity), &self.job.settings);
        let exhibit = evidence::as_made(&self.session.take_provocation().unwrap_or_default());
        let id = during.as_ref().unwrap_or(&case.id);
        let all = std::mem::take(&mut finding.others).into_iter().chain([finding.clone()]);
        let symptoms = symptoms::distinct(all.map(|each| Showing::without_calls(each).symptom(rule)));
        let judgement = Judgement {
            evidence: Some(testimony::with_calls(rule, id, &finding, &exhibit, device, settings)),
            impact: symptoms.iter().map(|symptom| symptom.impact).max(),
            symptoms,
            cause: during.filter(|during| *during != case.id),
            ..Judgement::new(rule.level.verdict(), finding.message)
        };
        Event::Observed { case, judgement }
    }

    /// A verdict stands only if the device was ours alone, and still there.
    fn confirm(&mut self, device: &Device, case: &Planned, judgement: Judgement) -> io::Result<Judgement> {
        let upset = self.session.take_upset();
        if upset == Upset::None && matches!(judgement.verdict, Verdict::Pass | Verdict::Skip) {
            return Ok(match self.lookout.vouch_for(device, case) {
                Err(Stop::Skip(skip)) => skip.into(),
                _ => judgement,
            });
        }
        let departed = self.avoid_departed(device);
        if upset == Upset::Gone || !departed.is_empty() {
            self.unbound = true;
            self.channel.send(&Event::Unbound)?;
            return Ok(Judgement::new(Verdict::Error, users::describe_departure(device, &departed)));
        }
        Ok(self.avoid_other_users(device).map_or(judgement, Judgement::from))
    }

    /// Gives the reason if another program has begun to use the device.
    fn avoid_other_users(&mut self, device: &Device) -> Option<Skip> {
        let found = users::in_use(self.session, device);
        let reason = found.first()?.skip.clone();
        self.hazards.extend(found);
        self.session.set_hazards(self.hazards.clone());
        Some(reason)
    }

    /// The node of an entity that has left may be another's by now.
    fn avoid_departed(&mut self, device: &Device) -> Vec<usize> {
        let departed = users::departed(self.session, device);
        for node in departed.iter().filter_map(|&index| device.entities[index].node.as_ref()) {
            self.hazards.push(Hazard::whole(&node.path, Blocked::Gone.into()));
            self.session.set_hazards(self.hazards.clone());
        }
        departed
    }

    /// For a case that an earlier worker planned, and this one could not.
    fn out_of_reach(&self, device: &Device, case: &Planned) -> Judgement {
        let node = case.entity.and_then(|entity| device.entities[entity].node.as_ref());
        let own = self.hazards.iter().rfind(|hazard| node.is_some_and(|node| node.path == hazard.node));
        let skip = own.or(self.hazards.last()).map(|hazard| hazard.skip.clone());
        skip.unwrap_or_else(|| Skip::new(Reason::AfterCrash, "the sub-device no longer answers")).into()
    }
}

/// The cases to run. Of those that an earlier worker planned, some may be out of reach by now.
fn select<'a>(plan: &'a Plan, job: &Job) -> (Vec<Planned>, Vec<Option<Case<'a>>>) {
    let named = plan.cases().map(|case| (case.planned(&job.chosen.device), case));
    if let Some(remaining) = &job.remaining {
        let mut cases: HashMap<CaseId, Case<'a>> = named.map(|(planned, case)| (planned.id, case)).collect();
        return (remaining.clone(), remaining.iter().map(|planned| cases.remove(&planned.id)).collect());
    }
    let is_selected = job.settings.filter.selector();
    named
        .filter(|(planned, _)| is_selected(&planned.id) && !job.progress.done.contains(&planned.id))
        .map(|(planned, case)| (planned, Some(case)))
        .unzip()
}

fn filtered_out(plan: &Plan, job: &Job) -> usize {
    let (filter, device) = (&job.settings.filter, &job.chosen.device);
    let is_selected = filter.selector();
    plan.cases().filter(|case| !filter.is_empty() && !is_selected(&case.id(device))).count()
}

/// Without a media device, the only way to learn a sub-device's pads is to ask for their formats and routes.
fn with_pads(session: &Rc<Session>, mut device: Device) -> Device {
    if device.node.is_none() {
        for entity in &mut device.entities {
            let Some(Ok(handle)) = entity.subdev_path().map(|path| session.open_subdev(path)) else {
                continue;
            };
            let last = (0..PAD_LIMIT).rfind(|&pad| handle.format(Which::Active, At::pad(pad)).is_ok());
            // A pad with routing has a format only for the streams of its active routes.
            let routes = handle.routes(Which::Active).unwrap_or_default();
            let routed = routes.iter().flat_map(|route| [route.sink_pad, route.source_pad]);
            let last = routed.filter(|&pad| pad < PAD_LIMIT).chain(last).max();
            entity.pads = vec![0; last.map_or(0, |last| last as usize + 1)];
        }
    }
    device
}
