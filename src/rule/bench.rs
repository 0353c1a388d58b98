//! What all cases on one device share.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use super::{Outcome, Stop};
use crate::case::{CaseId, Restriction};
use crate::device::{At, Blocked, Operations, Session};
use crate::graph::pipeline::hints::Hints;
use crate::graph::snapshot::Snapshot;
use crate::graph::{Device, Keeper};

/// Tells apart the things of one type that a bench remembers: entity, routing table and stream.
pub type MemoKey = (usize, usize, At);

/// A value, and what kept a call for it from being made.
#[derive(Clone)]
struct Memo {
    value: Rc<dyn Any>,
    blocked: Option<Blocked>,
    restriction: Option<Restriction>,
}

/// A case that unbinds, and that has ended badly in this boot or an earlier one.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Precedent {
    pub case: CaseId,
    /// The key of a symptom that it has shown. `None` if the kernel did not survive it.
    pub symptom: Option<String>,
}

/// What the user has asked of the cases.
#[derive(Clone, Debug)]
pub struct Latitude {
    pub seed: u64,
    pub risky: bool,
    /// False if the suite `streamon` is skipped by name. No other suite then starts a pipeline either.
    pub may_stream: bool,
    /// How many steps each sub-device is walked for, if not the default.
    pub steps: Option<u32>,
    /// For how long the device's walks go on after those.
    pub soak: Duration,
    /// The user's set-up for pipelines.
    pub hints: Hints,
}

pub struct Bench {
    pub session: Rc<Session>,
    pub device: Device,
    pub keeper: Keeper,
    /// The entities that `-u` chose, or `None` if the whole device is judged.
    pub chosen: Option<Vec<usize>>,
    pub latitude: Latitude,
    pub history: RefCell<Vec<Precedent>>,
    memo: RefCell<HashMap<(TypeId, MemoKey), Memo>>,
}

impl Bench {
    pub fn new(
        session: Rc<Session>,
        device: Device,
        found: Snapshot,
        chosen: Option<Vec<usize>>,
        latitude: Latitude,
    ) -> Rc<Self> {
        let keeper = Keeper::new(&session, &device, found.only_settings());
        let (history, memo) = Default::default();
        Rc::new(Self { session, device, keeper, chosen, latitude, history, memo })
    }

    /// A bench that remembers nothing, for the same device as it has been found again.
    pub fn anew(&self, device: Device) -> Rc<Self> {
        let found = Snapshot::take(&self.session, &device);
        let bench = Self::new(Rc::clone(&self.session), device, found, None, self.latitude.clone());
        bench.keeper.keep_no_handle();
        bench
    }

    /// The indexes of the sub-devices to judge.
    pub fn subdevs(&self) -> impl Iterator<Item = usize> {
        (0..self.device.entities.len()).filter(|index| {
            self.device.entities[*index].subdev_path().is_some()
                && self.chosen.as_ref().is_none_or(|chosen| chosen.contains(index))
        })
    }

    /// Computes a `T` once, with quiet calls. It must not depend on what earlier cases did.
    pub fn memo<T: 'static>(&self, key: MemoKey, compute: impl FnOnce() -> T) -> Rc<T> {
        let key = (TypeId::of::<T>(), key);
        let known = self.memo.borrow().get(&key).cloned();
        let Memo { value, blocked, restriction } = known.unwrap_or_else(|| {
            let earlier = self.session.take_restriction();
            let (value, blocked) =
                self.session.apart(|| Rc::new(self.session.shunning(&[], || self.session.quietly(compute))));
            let memo = Memo { value, blocked, restriction: self.session.take_restriction() };
            earlier.inspect(|&restriction| self.session.restrict(restriction));
            let lasting = memo.blocked.clone().filter(|reason| matches!(reason, Blocked::Hazard(_)));
            self.memo.borrow_mut().insert(key, Memo { blocked: lasting, ..memo.clone() });
            memo
        });
        // A value made without some of the driver's answers is no ground for a verdict, in any case that uses it.
        blocked.map(|reason| self.session.block(reason));
        restriction.inspect(|&restriction| self.session.restrict(restriction));
        value.downcast().expect("the key holds the type")
    }

    /// The functions of an entity's driver, as they were when this was first asked.
    pub fn operations(&self, entity: usize) -> Rc<Operations> {
        let node = self.device.entities[entity].node.as_ref();
        self.memo((entity, 0, At::default()), || {
            node.map(|node| self.session.system().operations(node)).unwrap_or_default()
        })
    }

    /// Skips the case if the run may not change the device. The case counts as restricted even if it goes on.
    pub fn require_writes(&self) -> Outcome {
        if self.session.is_try_only() {
            self.session.restrict(Restriction::TryOnly);
            return Err(Stop::Skip(Blocked::TryOnly.into()));
        }
        Ok(())
    }

    /// Whether probes known to crash drivers, or to move hardware, may run. Ask only about one that the case would
    /// make: a refusal marks the case as restricted.
    pub fn may_take_risks(&self) -> bool {
        if !self.latitude.risky {
            self.session.restrict(Restriction::NotRisky);
        }
        self.latitude.risky
    }

    /// Random numbers that depend on the seed and on `place` alone, not on which cases run.
    pub fn random(&self, place: &str) -> fastrand::Rng {
        let mix = |state: u64, byte: u8| (state ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        fastrand::Rng::with_seed(place.bytes().fold(self.latitude.seed, mix))
    }

    /// Turns the outcome of calls into a skip if one of them was blocked.
    pub fn unless_blocked<T>(&self, outcome: Outcome<T>) -> Outcome<T> {
        self.session.take_blocked().map_or(outcome, |reason| Err(Stop::Skip(reason.into())))
    }
}
