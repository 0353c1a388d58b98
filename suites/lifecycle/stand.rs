//! One driver on the stand: binding and unbinding it, and noting what each trial leaves behind.

use std::cell::Cell;
use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use super::experiment::{Driver, is_of_rig, is_receiver};
use super::leaks::Suspect;
use super::trial::{Ending, Report, Trial};
use crate::case::Skip;
use crate::device::binding::{self, Binding};
use crate::device::checkers::{self, Failslab};
use crate::device::seam::{KernelLog, Node, NodeKind};
use crate::device::trials::{Mishap, Step, StepKind, Trials};
use crate::device::{CoreShare, Doing, Word, splat};
use crate::graph::Device;
use crate::rule::Bench;
use crate::rule::prelude::*;

pub struct Stand {
    /// With the device as the run found it.
    pub bench: Rc<Bench>,
    pub entity: usize,
    pub subject: Binding,
    /// The driver that owns the media device, if it is another one. Few take a source back, so it goes and comes too.
    receiver: Option<Binding>,
    rig: Option<Trials>,
    failslab: Option<Failslab>,
    log: Option<Box<dyn KernelLog>>,
    has_runtime_pm: bool,
    doing: Doing,
    /// What was registered when the trial began.
    registered: Vec<Node>,
    pub trial: Trial,
    pub(super) trials: Vec<Trial>,
    /// Whether each that has been looked into is a leak.
    pub(super) leakers: HashMap<Suspect, bool>,
}

/// The rig or a checker has failed, which says nothing about the driver.
pub fn tool<T>(result: io::Result<T>) -> Outcome<T> {
    result.map_err(|error| {
        Stop::Error(format!("the lab's rig or the kernel's checkers do not answer: {error}"))
    })
}

pub fn binding_of(node: Option<&Node>) -> Option<Binding> {
    Binding::of(node.filter(|node| !is_of_rig(node))?.parent.as_ref()?)
}

pub fn verdict_of(result: Result<(), Errno>) -> String {
    result.map_or_else(|errno| format!("{errno:?}"), |()| "ok".to_owned())
}

/// Whether a failed step has left the kernel with pointers into freed memory, so that only a reboot helps.
fn corruption(bench: &Bench) -> Rc<Corruption> {
    bench.memo((0, 0, At::default()), Corruption::default)
}

#[derive(Default)]
struct Corruption(Cell<bool>);

impl Stand {
    pub fn new(Driver { bench, entity }: &Driver) -> Outcome<Self> {
        require!(!corruption(bench).0.get(), because AfterCrash, "not judged: an earlier trial has corrupted the kernel's memory");
        let device = bench.device.find_again(&bench.session).or_else(|why| {
            skip_as(Reason::AfterCrash, format!("not judged: since an earlier unbinding, {why}"))
        })?;
        let Some(subject) = binding_of(device.entities[*entity].node.as_ref()) else {
            return skip_as(Reason::Unobservable, "sysfs shows no driver for the sub-device");
        };
        let receiver = binding_of(device.node.as_ref()).filter(|_| !is_receiver(bench, *entity));
        let node = device.entities[*entity].node.as_ref();
        let is_child = receiver
            .as_ref()
            .zip(node)
            .is_some_and(|(receiver, node)| *receiver != subject && receiver.is_at_or_above(node));
        require!(!is_child, because NotApplicable, "the receiver's driver makes this device, which goes when that is unbound");
        for binding in [&subject].into_iter().chain(&receiver) {
            let driver = &binding.driver;
            match binding.may_unbind() {
                Ok(()) => {}
                Err(Errno::ENOENT) => {
                    return skip_as(Reason::NotImplemented, format!("{driver} cannot be unbound"));
                }
                Err(errno) => {
                    return skip_as(
                        Reason::Unobservable,
                        format!("unbinding {driver} takes root: {errno:?}"),
                    );
                }
            }
        }
        let rig = Trials::watch(&subject);
        Ok(Self {
            bench: Rc::clone(bench),
            entity: *entity,
            failslab: rig.as_ref().and_then(|_| Failslab::open()),
            log: bench.session.system().log().ok(),
            has_runtime_pm: subject.has_runtime_pm(),
            subject,
            receiver,
            rig,
            doing: Doing::default(),
            registered: Vec::new(),
            trial: Trial::default(),
            trials: Vec::new(),
            leakers: HashMap::new(),
        })
    }

    pub fn rig(&self) -> Outcome<&Trials> {
        self.rig.as_ref().map_or_else(|| skip_as(Reason::Unobservable, "this is done in the lab only"), Ok)
    }

    pub fn require_failslab(&self) -> Outcome {
        self.rig()?;
        require!(self.failslab.is_some(), because Unobservable, "this kernel cannot fail an allocation by its stack");
        Ok(())
    }

    fn lacks_receiver(&self) -> bool {
        self.receiver.as_ref().is_some_and(|receiver| !receiver.is_bound())
    }

    /// Says what comes next. The kernel's reports up to here go with what came before.
    pub fn announce(&mut self, what: impl Into<String>, core_share: CoreShare) {
        self.read_log();
        self.doing = Doing { what: what.into(), core_share, unloads: false };
        self.bench.session.say(Word::Doing(self.doing.clone()));
    }

    pub fn announce_unloading(&self) {
        self.bench.session.say(Word::Doing(Doing { unloads: true, ..self.doing.clone() }));
    }

    /// Begins a trial, in whichever state the driver is.
    pub fn begin(&mut self, what: String, core_share: CoreShare) -> Outcome {
        self.announce(what.clone(), core_share);
        checkers::forget_warnings();
        let reports = self.log.is_some().then(Vec::new);
        self.trial = Trial { what, reports, has_runtime_pm: self.has_runtime_pm, ..Trial::default() };
        self.registered = self.registrations();
        self.rig.iter().try_for_each(|rig| tool(rig.begin()))
    }

    pub fn note(&mut self, deed: impl Into<String>) {
        self.trial.deeds.push(deed.into());
    }

    pub fn arm(&mut self, mishap: &Mishap) -> Outcome {
        self.note(format!("from here on, {mishap}"));
        self.trial.is_injected = !matches!(mishap, Mishap::Error(_, _, Errno::EAGAIN));
        if let Mishap::Error(step, ..) | Mishap::Fill(step, ..) = mishap {
            self.trial.frames.clone_from(&step.frames);
        }
        if let (Mishap::Error(step @ Step { kind: StepKind::Allocation, .. }, ..), Some(failslab)) =
            (mishap, &self.failslab)
        {
            tool(failslab.arm(step.address))?;
        }
        tool(self.rig()?.arm(mishap))
    }

    /// Tells whether an allocation has failed.
    pub fn disarm(&mut self, mishap: &Mishap) -> Outcome<bool> {
        tool(self.rig()?.disarm())?;
        match (mishap, &self.failslab) {
            (Mishap::Error(Step { kind: StepKind::Allocation, .. }, ..), Some(failslab)) => {
                tool(failslab.disarm())
            }
            _ => Ok(false),
        }
    }

    pub fn bind(&mut self) -> Result<(), Errno> {
        let result = self.subject.bind();
        self.note(format!(
            "bind {} to {} -> {}",
            self.subject.driver,
            self.subject.device,
            verdict_of(result)
        ));
        result
    }

    pub fn unbind(&mut self) {
        let result = self.subject.unbind();
        self.note(format!(
            "unbind {} from {} -> {}",
            self.subject.driver,
            self.subject.device,
            verdict_of(result)
        ));
    }

    /// What the receiver logs meanwhile is left to its own cases.
    pub fn switch_receiver(&mut self, bound: bool) -> Result<(), Errno> {
        let Some(receiver) = self.receiver.clone().filter(|receiver| receiver.is_bound() != bound) else {
            return Ok(());
        };
        self.read_log();
        let result = if bound { receiver.bind() } else { receiver.unbind() };
        self.log.iter_mut().for_each(|log| _ = splat::read_settled(&mut **log, &mut Vec::new()));
        self.note(format!(
            "{} {} -> {}",
            if bound { "bind" } else { "unbind" },
            receiver.driver,
            verdict_of(result)
        ));
        result
    }

    /// Unbinds the subject outside any trial.
    pub fn take_down(&mut self) -> Outcome {
        let after = self.trials.last().map(|trial| format!(" after {}", trial.what)).unwrap_or_default();
        self.announce(format!("a plain unbinding{after}"), CoreShare::None);
        let _ = self.switch_receiver(false);
        if self.subject.is_bound() {
            self.unbind();
        }
        self.rig.iter().try_for_each(|rig| tool(rig.mend()))
    }

    /// The device as it is now, once deferred probes are over.
    pub fn find(&self) -> Result<Device, String> {
        match &self.rig {
            Some(rig) => drop(rig.settle()),
            None => binding::await_probes(|| self.bench.device.find_again(&self.bench.session).is_ok()),
        }
        self.bench.device.find_again(&self.bench.session)
    }

    /// Binds whatever is unbound.
    pub fn bring_up(&mut self) -> Result<Device, String> {
        if !self.subject.is_loaded() {
            let loaded = self.subject.load();
            self.note(format!("load the module -> {}", verdict_of(loaded)));
        }
        if !self.subject.is_bound() {
            self.bind().map_err(|errno| format!("the next probe gives {errno:?}"))?;
        }
        self.switch_receiver(true).map_err(|errno| format!("the receiver's next probe gives {errno:?}"))?;
        self.find()
    }

    /// A bench for the device with every driver bound. Skips if it does not come back.
    pub fn live(&mut self) -> Outcome<Rc<Bench>> {
        let device = self.bring_up().or_else(|why| skip(format!("after an unbinding, {why}")))?;
        Ok(self.bench.anew(device))
    }

    /// Notes what the driver has left since the trial began.
    pub fn measure(&mut self, ending: Ending) -> Outcome {
        self.trial.ending = ending;
        if let Some(rig) = &self.rig {
            self.trial.balance = Some(tool(rig.balance())?);
            tool(rig.mend())?;
        }
        if ending.is_unbound() {
            let is_new = |node: &Node| self.registered.iter().all(|old| old.path != node.path);
            let remains = self.registrations().into_iter().filter(is_new).map(|node| match node.kind {
                NodeKind::Media => "the media node".to_owned(),
                _ => format!("the node of \"{}\"", node.name),
            });
            self.trial.remains = Some(remains.collect());
        }
        Ok(())
    }

    /// Ends the trial, and keeps it.
    pub fn end(&mut self) {
        self.read_log();
        self.trials.push(std::mem::take(&mut self.trial));
    }

    /// Whether the last trial has to be the last of this boot. What a later one showed might be this one's doing.
    pub fn has_corrupted(&self) -> bool {
        let is_corrupt = self.trials.last().is_some_and(|trial| {
            let has_misused_memory =
                trial.reports.iter().flatten().any(|report| report.headline.contains("after-free"));
            trial.ending != Ending::Remove
                && (has_misused_memory || trial.remains.as_ref().is_some_and(|nodes| !nodes.is_empty()))
        });
        corruption(&self.bench).0.update(|was| was || is_corrupt);
        is_corrupt
    }

    /// Ends an experiment that has more trials to make, if the last has to be the last of this boot.
    pub fn require_intact(&self) -> Outcome {
        require!(!self.has_corrupted(), because HeldBack, "that has corrupted the kernel's memory");
        Ok(())
    }

    /// For a trial that has just ended, and in which the rig's counts mean nothing.
    pub fn forget_balance(&mut self) {
        self.trials.last_mut().into_iter().for_each(|trial| trial.balance = None);
    }

    /// A digest of what the driver has sent to its chip since the trial began.
    pub fn written(&self) -> Outcome<i32> {
        Ok(tool(self.rig()?.balance())?.checksum)
    }

    pub fn has_taken(&self, kind: StepKind) -> Outcome<bool> {
        Ok(tool(self.rig()?.steps())?.iter().any(|step| step.kind == kind))
    }

    /// Ends `mishap`, and binds the driver anew without it.
    pub fn put_back(mut self, mishap: &Mishap) -> Outcome {
        self.disarm(mishap)?;
        self.take_down()?;
        let _ = self.bring_up();
        Ok(())
    }

    /// Tries the plain probe that follows the trials so far, and tells the last of them how that went.
    pub fn check_comeback(&mut self) -> bool {
        // What has been logged since the last trial that was kept is not that trial's.
        self.read_log();
        self.trial = self.trials.pop().unwrap_or_default();
        self.announce(format!("a plain probe after {}", self.trial.what), CoreShare::None);
        let comeback = self.bring_up().map(drop);
        let is_back = self.trial.comeback.insert(comeback).is_ok();
        self.end();
        is_back
    }

    /// Leaves every driver bound, if that can be done, and gives the trials unless `made` says why there are none.
    pub fn finish(mut self, made: Outcome) -> Outcome<Vec<Trial>> {
        let steps = self.rig.as_ref().and_then(|rig| rig.steps().ok()).unwrap_or_default();
        let switches_power = steps.iter().any(|step| step.kind == StepKind::Enabling && step.is_own);
        if !self.has_corrupted() && (!self.subject.is_bound() || self.lacks_receiver()) {
            self.announce("a plain probe", CoreShare::None);
            let _ = self.bring_up();
        }
        if matches!(made, Err(Stop::Error(_))) || self.trials.is_empty() {
            return made.and(skip("the driver takes no step of this kind"));
        }
        self.trials.iter_mut().for_each(|trial| trial.switches_power = switches_power);
        if let (Err(Stop::Skip(skip)), Some(last)) = (made, self.trials.last_mut()) {
            let message = format!("the experiment ended early, after {}: {}", last.what, skip.message);
            last.shortfall = Some(Skip { message, ..skip });
        }
        Ok(self.trials)
    }

    fn registrations(&self) -> Vec<Node> {
        let nodes = self.bench.session.system().nodes().unwrap_or_default().into_iter();
        nodes.filter(|node| self.subject.is_at_or_above(node)).collect()
    }

    fn read_log(&mut self) {
        let (Some(log), mut lines) = (&mut self.log, Vec::new()) else { return };
        if !splat::read_settled(&mut **log, &mut lines) {
            self.trial.reports.take_if(|reports| reports.is_empty());
        }
        let is_underflow =
            |line: &String| line.contains(&self.subject.device) && line.contains("usage count underflow");
        self.trial.has_underflow |= lines.iter().any(is_underflow);
        for splat in splat::splats(&lines) {
            if self.doing.is_fault_of_core(splat.lines) {
                self.bench.session.say(Word::Note(self.doing.note().to_owned()));
            } else if self.rig.is_some() || splat.depth_of(&self.subject.driver).is_some() {
                let report = Report { headline: splat.headline(), lines: splat.lines.to_vec() };
                self.trial.reports.get_or_insert_default().push(report);
            }
        }
    }
}
