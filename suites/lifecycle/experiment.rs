//! The places of this suite: each experiment, on each device that has a driver.

use std::ops::Deref;
use std::rc::Rc;

use super::stand::Stand;
use super::trial::{Ending, Symptom, Trial};
use super::{probing, races, removal, streaming};
use crate::case::Skip;
use crate::device::seam::Node;
use crate::device::splat;
use crate::rule::prelude::*;
use crate::rule::{Bench, Precedent, Scope, Site};

/// Some trials end with the driver unbound.
const REMOVES: u8 = 1;
/// Some trials fail a step.
const FAILS: u8 = 2;
/// It is made only on the driver that owns the media device.
const ON_RECEIVER: u8 = 4;

struct Experiment {
    name: &'static str,
    traits: u8,
    make: fn(&mut Stand) -> Outcome,
}

const PLAIN: &str = "unbind";

/// In the order in which they run. The last three make the media core use freed memory, which stops lockdep.
const EXPERIMENTS: [Experiment; 22] = {
    const fn new(name: &'static str, traits: u8, make: fn(&mut Stand) -> Outcome) -> Experiment {
        Experiment { name, traits, make }
    }
    [
        new(PLAIN, REMOVES, |stand| stand.with_leaks(removal::idle)),
        new("unbind-powered", REMOVES, |stand| stand.with_leaks(removal::powered)),
        new("unload", 0, removal::unload),
        new("probe.deferral", REMOVES | FAILS, probing::deferrals),
        new("probe.enabling", REMOVES | FAILS, probing::enablings),
        new("probe.wrong-chip", REMOVES | FAILS, probing::wrong_chips),
        new("probe.transfer", REMOVES | FAILS, probing::transfers),
        new("probe.firmware", REMOVES | FAILS, probing::odd_firmware),
        new("probe.allocation", REMOVES | FAILS, probing::allocations),
        new("probe.registration", REMOVES | FAILS, probing::registrations),
        new("probe.odd-registers", REMOVES | FAILS, probing::odd_registers),
        new("start.enabling", FAILS, streaming::enablings),
        new("start.transfer", FAILS, streaming::transfers),
        new("start.allocation", FAILS, streaming::allocations),
        new("start.odd-registers", 0, streaming::odd_registers),
        new("start.empty-input", ON_RECEIVER, streaming::empty_inputs),
        new("stop", 0, streaming::stops),
        new("race", 0, races::with_starts),
        new("source-rebinds", ON_RECEIVER, removal::of_source),
        new("unbind-open", REMOVES, |stand| stand.with_leaks(removal::while_open)),
        new("unbind-streaming", REMOVES, |stand| stand.with_leaks(removal::while_streaming)),
        new("unbind-race", 0, races::with_unbinding),
    ]
};

/// The [`Site::detail`] at which other suites bind drivers under other firmware: before any step is failed.
pub const REWIRING: u32 = 2;

/// A device with a driver, by the first of its entities.
pub struct Driver {
    pub bench: Rc<Bench>,
    pub entity: usize,
}

impl Driver {
    /// One site for each, the receiver's first: the others are judged with its help.
    pub fn sites(bench: &Bench) -> Vec<Site> {
        let (device, mut drivers) = (&bench.device, Vec::<(&str, usize)>::new());
        let mut order = Vec::from_iter(0..device.entities.len());
        order.sort_by_key(|&index| (!device.entities[index].is_subdev(), &device.entities[index].key));
        for index in order {
            let node = device.entities[index].node.as_ref().filter(|node| !is_of_rig(node));
            let is_chosen = bench.chosen.as_ref().is_none_or(|chosen| chosen.contains(&index));
            if let Some(parent) = node.and_then(|node| node.parent.as_deref()).filter(|_| is_chosen)
                && drivers.iter().all(|&(other, _)| other != parent)
            {
                drivers.push((parent, index));
            }
        }
        drivers.sort_by_key(|&(_, index)| !is_receiver(bench, index));
        let site = |(table, (_, index))| Site { entity: Some(index), table, ..Site::default() };
        drivers.into_iter().enumerate().map(site).collect()
    }

    /// Skips the case if the kernel did not survive this place, or a plain unbinding that it rests on.
    pub fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let Some(entity) = site.entity else { return skip("no driver") };
        let entities = &bench.device.entities;
        let bars = |Precedent { case, symptom }: &&Precedent| {
            let (parts, is_fatal) = (case.parts(), symptom.is_none());
            let is_own = parts.entity == entities[entity].key;
            let is_needed = is_own
                || (0..entities.len())
                    .any(|index| entities[index].key == parts.entity && is_receiver(bench, index));
            let is_dead_end =
                parts.place == PLAIN && is_needed && (is_fatal || case.rule() == "lifecycle.comes-back");
            is_fatal && is_own && parts.place == site.place || is_dead_end && !(is_own && site.place == PLAIN)
        };
        if let Some(Precedent { case, .. }) = bench.history.borrow().iter().find(bars) {
            let message = format!("held back, since the driver or the kernel did not recover from {case}");
            return Err(Stop::Skip(Skip::new(Reason::HeldBack, message).caused_by(case)));
        }
        Ok(Self { bench: Rc::clone(bench), entity })
    }
}

pub fn is_of_rig(node: &Node) -> bool {
    node.driver.as_deref().is_none_or(|driver| driver == "rig")
}

/// Whether the entity belongs to the device that has registered the media device.
pub fn is_receiver(bench: &Bench, entity: usize) -> bool {
    let parent = |node: &Option<Node>| node.as_ref().and_then(|node| node.parent.clone());
    parent(&bench.device.node).is_some_and(|own| Some(own) == parent(&bench.device.entities[entity].node))
}

/// The trials of one experiment, among those that have all of `TRAITS`.
pub struct Trials<const TRAITS: u8>(Rc<Vec<Trial>>);

pub type Ordeal = Trials<0>;
pub type Removal = Trials<REMOVES>;
pub type Setback = Trials<FAILS>;

impl<const TRAITS: u8> Scope for Trials<TRAITS> {
    const UNBINDS: bool = true;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        for site in Driver::sites(bench) {
            let is_receiver = site.entity.is_some_and(|entity| is_receiver(bench, entity));
            let applies = |&(experiment, _): &(&Experiment, u32)| {
                experiment.traits & TRAITS == TRAITS && (is_receiver || experiment.traits & ON_RECEIVER == 0)
            };
            let experiments = EXPERIMENTS.iter().zip(0..).filter(applies);
            sites.extend(
                experiments.map(|(experiment, detail)| Site { detail, ..site.within(experiment.name) }),
            );
        }
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let driver = Driver::enter(bench, site)?;
        let make = || -> Outcome<Rc<Vec<Trial>>> {
            let mut stand = Stand::new(&driver)?;
            let made = (EXPERIMENTS[site.detail as usize].make)(&mut stand);
            stand.finish(made).map(Rc::new)
        };
        bench.memo((driver.entity, site.detail as usize, At::default()), make).as_ref().clone().map(Self)
    }
}

impl<const TRAITS: u8> Deref for Trials<TRAITS> {
    type Target = [Trial];

    fn deref(&self) -> &[Trial] {
        &self.0
    }
}

impl<const TRAITS: u8> Trials<TRAITS> {
    /// `symptoms` gives `None` for a trial that does not put the rule to the test. If none does, `lack` says why.
    pub fn judge(&self, lack: &str, symptoms: impl Fn(&Trial) -> Option<Vec<Symptom>>) -> Outcome {
        let judged = Vec::from_iter(self.iter().filter_map(|trial| Some((trial, symptoms(trial)?))));
        require!(!judged.is_empty(), "{lack}");
        let mut findings = judged.into_iter().flat_map(|(trial, symptoms)| {
            symptoms.into_iter().map(|Symptom { text, detail, quotation, frame }| Finding {
                message: format!("{}: {text}", trial.what),
                key: Some(text.clone()),
                impact: match quotation.first() {
                    Some(headline) if splat::is_corruption(headline) => Some(Impact::Fatal),
                    _ => trial.is_injected.then_some(Impact::Hostile),
                },
                functions: (trial.ending == Ending::Remove && !trial.is_injected)
                    .then(|| "remove".to_owned())
                    .into_iter()
                    .chain(frame)
                    .chain(trial.frames.clone())
                    .collect(),
                actual: Some(text),
                kernel_log: quotation,
                deeds: trial.deeds.iter().cloned().chain(detail).collect(),
                ..Finding::default()
            })
        });
        match findings.next() {
            Some(first) => Finding { others: findings.collect(), ..first }.stop(),
            None => {
                self.last().and_then(|last| last.shortfall.clone()).map_or(Ok(()), |why| Err(Stop::Skip(why)))
            }
        }
    }
}
