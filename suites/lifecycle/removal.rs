//! Experiments that unbind a driver that works: idle, powered, in use, or with its module.

use std::rc::Rc;

use super::stand::{Stand, binding_of, tool, verdict_of};
use super::streaming::Switch;
use super::trial::Ending;
use crate::device::{CoreShare, Handle};
use crate::graph::snapshot::Snapshot;
use crate::rule::Bench;
use crate::rule::prelude::*;
use crate::uapi::media::function;

const PLAIN_CYCLE: &str = "a probe and a remove";

impl Stand {
    /// The sub-devices of the subject.
    pub fn subdevs(&self) -> Vec<usize> {
        let entities = &self.bench.device.entities;
        let parent = |index: usize| entities[index].node.as_ref().map(|node| &node.parent);
        let own = (0..entities.len()).filter(|&index| parent(index) == parent(self.entity));
        own.filter(|&index| entities[index].subdev_path().is_some()).collect()
    }

    /// The first setting of the subject that is not as in `before`.
    pub fn difference(&self, before: &Snapshot, now: &Snapshot) -> Option<String> {
        self.subdevs().iter().find_map(|index| {
            let (before, now) = (before.subdevs.get(index)?, now.subdevs.get(index));
            let Some(now) = now else { return Some("its node does not open".to_owned()) };
            before.0.iter().find_map(|was| match now.get(was.item) {
                None => Some(format!("{} is missing", was.item)),
                Some(is) => (is.value != was.value)
                    .then(|| format!("{} is {} in place of {}", was.item, is.value, was.value)),
            })
        })
    }

    /// Begins a trial with the driver unbound, and binds it. `None` if that ends the trial.
    pub fn begin_bound(&mut self, what: &str) -> Outcome<Option<Rc<Bench>>> {
        self.take_down()?;
        self.announce(what, CoreShare::None);
        // lockdep and UBSAN speak only once, and may have done so in the driver's very first remove.
        let earlier = self.trial.reports.take().filter(|_| what == PLAIN_CYCLE);
        self.begin(what.to_owned(), CoreShare::None)?;
        self.trial.reports.iter_mut().for_each(|reports| reports.extend(earlier.iter().flatten().cloned()));
        match self.bring_up() {
            Ok(device) => return Ok(Some(self.bench.anew(device))),
            Err(why) => self.trial.comeback = Some(Err(why)),
        }
        self.end();
        Ok(None)
    }

    /// Ends a trial in which the driver has been unbound, by binding it again.
    pub fn end_unbound(&mut self, before: &Bench) -> Outcome {
        self.measure(Ending::Remove)?;
        let comeback = self.bring_up().and_then(|device| {
            let now = Snapshot::take(&self.bench.session, &device);
            self.difference(before.keeper.found(), &now).map_or(Ok(()), Err)
        });
        self.trial.comeback = Some(comeback);
        self.end();
        Ok(())
    }

    /// Unbinds the subject from under the open nodes in `users`, and then lets those go.
    pub fn unbind_under<T>(&mut self, users: T) -> Outcome {
        self.unbind();
        let what = self.trial.what.clone();
        self.announce(format!("the closing of a node after {what}"), CoreShare::All);
        drop(users);
        self.note("close the nodes");
        let _ = self.switch_receiver(false);
        self.announce(format!("a probe after {what}"), CoreShare::None);
        Ok(())
    }

    /// The subject's nodes, video nodes too.
    pub fn open_nodes(&mut self, live: &Bench) -> Vec<Handle> {
        let nodes = live.device.entities.iter().filter_map(|entity| entity.node.as_ref());
        let own = Vec::from_iter(nodes.filter(|node| binding_of(Some(node)).as_ref() == Some(&self.subject)));
        own.iter().for_each(|node| self.note(format!("open {}", node.path.display())));
        own.iter().filter_map(|node| live.session.open(&node.path).ok()).collect()
    }

    /// Today's media core is known not to survive this.
    pub fn require_risks(&self) -> Outcome {
        require!(self.bench.may_take_risks(), because NeedsRisky, "the media core may crash when a node outlives its driver");
        Ok(())
    }
}

pub fn idle(stand: &mut Stand) -> Outcome {
    let Some(live) = stand.begin_bound(PLAIN_CYCLE)? else { return Ok(()) };
    // Some drivers set up more at their first stream.
    if stand.rig().is_ok()
        && let Ok(result) = Switch::with(stand, &live, |_, switch| Ok(switch.cycle()))
    {
        stand.note(format!("start and stop a stream -> {}", verdict_of(result)));
    }
    // `power.off-when-idle` has a sensor's clock.
    if stand.bench.device.entities[stand.entity].function != function::CAM_SENSOR
        && let Ok(rig) = stand.rig()
    {
        stand.trial.has_restless_clock = tool(rig.balance())?.has_restless_clock;
    }
    let _ = stand.switch_receiver(false);
    stand.unbind();
    stand.end_unbound(&live)
}

pub fn powered(stand: &mut Stand) -> Outcome {
    require!(stand.subject.has_runtime_pm(), because NotImplemented, "the driver has no runtime PM");
    require!(!stand.subject.is_held_on(), "the user keeps the device on");
    let Some(live) = stand.begin_bound("a remove while the device is powered")? else { return Ok(()) };
    let _ = stand.switch_receiver(false);
    let held = stand.subject.hold_on(true);
    stand.note(format!("write \"on\" to power/control -> {}", verdict_of(held)));
    stand.unbind();
    let _ = stand.subject.hold_on(false);
    stand.end_unbound(&live)
}

pub fn unload(stand: &mut Stand) -> Outcome {
    stand.rig()?;
    require!(stand.subject.has_module_to_itself(), "another device or module needs the driver's module");
    let Some(live) = stand.begin_bound("an unloading of the module")? else { return Ok(()) };
    let _ = stand.switch_receiver(false);
    stand.announce_unloading();
    // A receiver holds the module of each sub-device that it has taken.
    let unloaded = stand.subject.unload().or_else(|_| {
        stand.unbind();
        stand.subject.unload()
    });
    stand.note(format!("unload the module -> {}", verdict_of(unloaded)));
    if unloaded.is_err() {
        stand.trial.comeback = Some(Err(format!("unloading the module gives {}", verdict_of(unloaded))));
        stand.end();
        return Ok(());
    }
    stand.end_unbound(&live)
}

pub fn while_open(stand: &mut Stand) -> Outcome {
    stand.require_risks()?;
    let Some(live) = stand.begin_bound("a remove while a node is open")? else { return Ok(()) };
    let handles = stand.open_nodes(&live);
    stand.unbind_under(handles)?;
    // A lens, say, holds a reference for each open node, and the core has not told it of the close.
    stand.trial.keeps_stream = true;
    stand.end_unbound(&live)
}

pub fn while_streaming(stand: &mut Stand) -> Outcome {
    stand.require_risks()?;
    // On real hardware the DMA would go on, into buffers that are freed.
    stand.rig()?;
    let Some(live) = stand.begin_bound("a remove during a stream")? else { return Ok(()) };
    Switch::with(stand, &live, |stand, switch| {
        switch.start().or_else(|errno| skip_as(Reason::Refused, format!("the start gives {errno:?}")))?;
        stand.note("start a stream");
        stand.unbind_under(switch)
    })?;
    stand.trial.keeps_stream = true;
    stand.end_unbound(&live)
}

/// A receiver stays bound while a device that feeds it is unbound and bound again.
pub fn of_source(stand: &mut Stand) -> Outcome {
    let live = stand.live()?;
    let device = &live.device;
    let feeds = device.links.iter().map(|link| {
        [link.source, link.sink].map(|end| binding_of(device.entities[end.entity].node.as_ref()))
    });
    let is_source = |[source, sink]: [Option<_>; 2]| {
        source.filter(|source| sink.as_ref() == Some(&stand.subject) && *source != stand.subject)
    };
    let Some(source) = feeds.filter_map(is_source).find(|source| source.may_unbind().is_ok()) else {
        return skip_as(Reason::NotApplicable, "no other device feeds the receiver");
    };
    stand.begin("an unbinding and a binding of the receiver's source".to_owned(), CoreShare::None)?;
    let (unbound, bound) = (source.unbind(), source.bind());
    stand.note(format!("unbind {} from {} -> {}", source.driver, source.device, verdict_of(unbound)));
    stand.note(format!("bind it again -> {}", verdict_of(bound)));
    stand.trial.ending = Ending::SourceBack;
    let comeback =
        bound.map_err(|errno| format!("the source's probe gives {errno:?}")).and_then(|()| stand.find());
    stand.trial.comeback = Some(comeback.map(drop));
    stand.end();
    stand.take_down()?;
    if !source.is_bound() {
        let _ = source.bind();
    }
    Ok(())
}
