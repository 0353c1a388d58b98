//! Puts a device back between cases, at a cost that depends on the case and not on the size of the board.
//!
//! On a large board that means trusting the driver to change only what a call was about. The end of a run reads
//! back everything.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::OsString;
use std::rc::Rc;

use super::snapshot::{Links, Snapshot, restore_subdev};
use super::state::{Item, State, Value};
use super::{Device, End};
use crate::device::{At, Handle, LinkEnds, Session, Touched, Which};
use crate::uapi::media::link_flag;

/// A sub-device with more settings than this, and a device with more links, has only those put back that a case
/// reached.
const WIDE: usize = 48;

pub struct Keeper {
    session: Rc<Session>,
    /// The entity behind each node.
    entities: HashMap<OsString, usize>,
    links: HashMap<LinkEnds, usize>,
    found: Rc<Goal>,
    parked: RefCell<Option<Rc<Goal>>>,
    spare: Cell<Option<Handle>>,
    keeps_handles: Cell<bool>,
}

/// A state to go back to.
struct Goal {
    snapshot: Snapshot,
    /// For each wide sub-device with routing.
    parts: HashMap<usize, Parts>,
}

/// A sub-device's readings, as indexes into its state.
#[derive(Default)]
struct Parts {
    /// Those that belong to no stream, less the routing table.
    common: Vec<usize>,
    own: HashMap<At, Vec<usize>>,
    /// For each stream, the sinks that govern it.
    sinks: HashMap<At, Vec<At>>,
    sources: HashMap<At, Vec<At>>,
}

impl Parts {
    fn of(state: &State) -> Option<Self> {
        let Value::Routes(routes) = &state.get(Item::Routes)?.value else { return None };
        let mut parts = Self::default();
        for route in routes {
            for end in [route.sink(), route.source()] {
                parts.sinks.entry(end).or_default().push(route.sink());
            }
            parts.sources.entry(route.sink()).or_default().push(route.source());
        }
        for (index, reading) in state.0.iter().enumerate() {
            match reading.item {
                Item::Format(at) | Item::Selection(at, _) | Item::Interval(at) => {
                    parts.own.entry(at).or_default().push(index);
                }
                Item::Routes => {}
                _ => parts.common.push(index),
            }
        }
        Some(parts)
    }

    /// The part of `state` on the routes through `streams`, with what belongs to no stream.
    fn reached_from(&self, state: &State, streams: &[At]) -> State {
        let sinks = streams.iter().filter_map(|at| self.sinks.get(at)).flatten();
        let reached = sinks.flat_map(|sink| self.sources[sink].iter().chain([sink]));
        let mut indexes: Vec<usize> =
            reached.filter_map(|at| self.own.get(at)).flatten().chain(&self.common).copied().collect();
        indexes.sort_unstable();
        indexes.dedup();
        State(indexes.into_iter().map(|index| state.0[index].clone()).collect())
    }
}

impl Goal {
    fn new(snapshot: Snapshot) -> Rc<Self> {
        let wide = snapshot.subdevs.iter().filter(|(_, state)| state.0.len() > WIDE);
        let parts = wide.filter_map(|(&index, state)| Some((index, Parts::of(state)?))).collect();
        Rc::new(Self { snapshot, parts })
    }
}

impl Keeper {
    pub fn new(session: &Rc<Session>, device: &Device, found: Snapshot) -> Self {
        let nodes = device.entities.iter().enumerate();
        let entities = nodes.filter_map(|(index, e)| Some((e.node.as_ref()?.path.clone().into(), index)));
        let end = |end: End| (device.entities[end.entity].id, end.pad);
        let links = device.links.iter().map(|link| [end(link.source), end(link.sink)]).zip(0..);
        Self {
            session: Rc::clone(session),
            entities: entities.collect(),
            links: links.collect(),
            found: Goal::new(found),
            parked: RefCell::default(),
            spare: Cell::default(),
            keeps_handles: Cell::new(true),
        }
    }

    fn goal(&self) -> Rc<Goal> {
        Rc::clone(self.parked.borrow().as_ref().unwrap_or(&self.found))
    }

    /// Whether a link is on when a case starts.
    pub fn is_enabled(&self, device: &Device, link: usize) -> bool {
        let flags = self.goal().snapshot.links.get(link).copied();
        flags.unwrap_or(device.links[link].flags) & link_flag::ENABLED != 0
    }

    /// Takes the handle of a case that has ended. Putting its node back then needs no open, the dearest call there is.
    pub fn hand_over(&self, handle: Handle) {
        self.spare.set(Some(handle).filter(|_| self.keeps_handles.get()));
    }

    /// From now on no node stays open behind a case's back, as must be before its driver is unbound.
    pub fn keep_no_handle(&self) {
        self.keeps_handles.set(false);
        self.spare.take();
    }

    /// Puts back what the session's calls may have changed since this was last done.
    pub fn put_back(&self, device: &Device) {
        let (session, touched) = (&self.session, self.session.take_touched());
        let spare = self.spare.take();
        if touched.is_empty() {
            return;
        }
        let goal = self.goal();
        let mut whole = Vec::new();
        for (path, streams) in touched.nodes() {
            let Some(&index) = self.entities.get(path.as_os_str()) else { continue };
            match goal.parts.get(&index).zip(streams) {
                Some((parts, streams)) => {
                    let part = parts.reached_from(&goal.snapshot.subdevs[&index], streams);
                    let restore = || restore_subdev(session, path, spare.as_ref(), &part);
                    let _ = session.restoring(restore);
                }
                None => whole.push(index),
            }
        }
        whole.sort_unstable();
        goal.snapshot.restore(session, device, &self.switched(device, &touched), &whole, spare.as_ref());
        session.take_touched();
    }

    fn switched(&self, device: &Device, touched: &Touched) -> Links {
        match device.media_path().filter(|path| touched.contains(path)) {
            Some(_) if device.links.len() <= WIDE => Links::All,
            _ => {
                let known = touched.links().filter_map(|(ends, on)| Some((*self.links.get(&ends)?, on)));
                Links::Known(known.collect())
            }
        }
    }

    /// The state in which the device was found.
    pub fn found(&self) -> &Snapshot {
        &self.found.snapshot
    }

    /// Takes the links and all routes but one from each wide sub-device, until [`Self::unpark`]. A case that sets
    /// up one pipeline would otherwise take all the others down and put them back. False if nothing is wide.
    pub fn park(&self, device: &Device) -> bool {
        let session = &self.session;
        if self.found.parts.is_empty() || session.is_try_only() {
            return false;
        }
        if self.parked.borrow().is_none() {
            // What will not change stays as it is, and the snapshot says so.
            let narrow = || self.found.parts.keys().for_each(|&index| _ = self.narrow(device, index));
            session.apart(narrow);
            let (snapshot, _) = session.restoring(|| Snapshot::take(session, device));
            session.take_touched();
            self.parked.replace(Some(Goal::new(snapshot)));
        }
        true
    }

    fn narrow(&self, device: &Device, index: usize) -> Option<()> {
        let media = self.session.open(device.media_path()?).ok()?;
        for (_, link) in device.links_of(index).filter(|(_, link)| link.is_enabled() && !link.is_immutable())
        {
            let _ = device.set_link(&media, link, false);
        }
        let handle = self.session.open_subdev(device.entities[index].subdev_path()?).ok()?;
        let first = handle.routes(Which::Active).ok()?.into_iter().find(|route| route.is_active())?;
        handle.set_routes(Which::Active, &[first]).ok().map(drop)
    }

    /// Brings a parked device back to the state in which it was found.
    pub fn unpark(&self, device: &Device) {
        if self.parked.take().is_some() {
            self.found.snapshot.restore_all(&self.session, device);
            self.session.take_touched();
        }
    }
}
