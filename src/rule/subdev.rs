//! The scope of a whole sub-device.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeSet;
use std::ops::Deref;
use std::rc::Rc;

use super::bench::MemoKey;
use super::layout::Layout;
use super::outcome::{skip, skip_as};
use super::probes::Probes;
use super::tables::{self, Table};
use super::{Bench, Outcome, Scope, Site, Stop};
use crate::case::{Reason, Restriction, Skip};
use crate::device::{At, Blocked, CallError, Handle, Session, Which};
use crate::graph::flows::Flows;
use crate::graph::state::{Item, State, Value};
use crate::graph::{Device, Entity};
use crate::uapi::control::QueryExtControl;
use crate::uapi::subdev::{Route, capability};

/// What a sub-device showed before any case ran.
#[derive(Debug, Default)]
pub struct Facts {
    pub capabilities: u32,
    /// The client capabilities that a handle gets.
    client: u64,
    pub controls: Vec<QueryExtControl>,
    /// The values of the steady controls that cannot be set, and so cannot be put back.
    pub read_only: State,
    /// The ACTIVE routing table.
    pub routes: Option<Vec<Route>>,
    /// Whether it only relays the calls on its pads to a sensor, and has none.
    is_vacant: bool,
    /// The default routing table first.
    pub tables: Vec<(Table, Layout)>,
}

impl Facts {
    pub fn of(bench: &Bench, index: usize) -> Rc<Result<Self, CallError>> {
        bench.memo((index, 0, At::default()), || {
            let handle = open(bench, index)?;
            let controls = handle.controls();
            let read_only = controls.iter().filter(|control| control.is_steady() && !control.is_writable());
            let read_only = Vec::from_iter(read_only.map(|control| Item::Control(control.reference())));
            let mut facts = Self {
                read_only: handle.state(Which::Active, &read_only),
                capabilities: handle.subdev_capabilities(),
                client: handle.client_capabilities(),
                controls,
                routes: handle.routes(Which::Active).ok(),
                is_vacant: !is_fed(&bench.device, index)
                    && handle.format(Which::Active, At::pad(0)).is_err_and(|e| e.errno == nix::Error::ENODEV),
                tables: Vec::new(),
            };
            let tables = tables::generate(&handle, &bench.device.entities[index]);
            // A driver may allow only one handle, which `node.many-opens` reports.
            drop(handle);
            for table in tables {
                let handle = open_with(bench, index, &table)?;
                let states = [Which::Active, Which::Try];
                let states = if table.routes == facts.routes { &states } else { &states[1..] };
                let may_link = facts.why_not_writable(bench).is_none();
                let layout =
                    Layout::survey(&handle, &bench.device, index, table.routes.as_deref(), states, may_link);
                facts.tables.push((table, layout));
            }
            facts.is_vacant &= facts.tables[0].1.ports.iter().all(|port| port.format.is_none());
            Ok(facts)
        })
    }

    /// Why no case may write this sub-device's ACTIVE state.
    fn why_not_writable(&self, bench: &Bench) -> Option<Skip> {
        if self.capabilities & capability::RO_SUBDEV != 0 {
            return Some(Skip::new(Reason::ReadOnly, "the node is read-only"));
        }
        bench.session.is_try_only().then(|| Blocked::TryOnly.into())
    }
}

/// Whether enabled links lead to `entity` from one without an input, or it is such a one itself.
fn is_fed(device: &Device, entity: usize) -> bool {
    let (mut seen, mut open) = (BTreeSet::from([entity]), vec![entity]);
    while let Some(index) = open.pop() {
        let here = &device.entities[index];
        if !(0..here.pad_count()).any(|pad| here.is_sink(pad) && !here.is_internal(pad)) {
            return true;
        }
        let inputs =
            device.links_of(index).filter(|(_, link)| link.sink.entity == index && link.is_enabled());
        open.extend(inputs.map(|(_, link)| link.source.entity).filter(|&source| seen.insert(source)));
    }
    false
}

/// Whether it refuses formats until its input is linked to a source. Asking sets a format, which planning must
/// not do: a driver that dies of it would have no cases.
fn needs_input(bench: &Bench, index: usize) -> bool {
    struct NeedsInput(bool);
    let at = At::default();
    let ask = || open(bench, index).and_then(|h| h.set_format(Which::Try, at, h.format(Which::Try, at)?));
    let is_refused =
        || NeedsInput(bench.session.apart(ask).0.is_err_and(|error| error.errno == nix::Error::EPIPE));
    bench.device.entities[index].is_sink(at.pad) && bench.memo((index, 0, at), is_refused).0
}

/// Enables links upstream of `entity`, as far as a source or a link that is enabled already.
fn link_input(bench: &Bench, mut entity: usize) -> Result<(), CallError> {
    let device = &bench.device;
    let Some(path) = device.media_path() else { return Ok(()) };
    let media = bench.session.open(path)?;
    for _ in 0..device.entities.len() {
        let inputs = device.links_of(entity).map(|(_, link)| link).filter(|link| link.sink.entity == entity);
        let Some(link) = inputs.min_by_key(|link| !link.is_enabled()) else { break };
        if !link.is_enabled() {
            device.switch_link(&media, link, true)?;
        }
        entity = link.source.entity;
    }
    Ok(())
}

fn open(bench: &Bench, index: usize) -> Result<Handle, CallError> {
    let path = bench.device.entities[index].subdev_path();
    bench.session.open_subdev(path.ok_or(CallError { request: None, errno: nix::Error::ENOENT })?)
}

fn open_with(bench: &Bench, index: usize, table: &Table) -> Result<Handle, CallError> {
    let handle = open(bench, index)?;
    if let Some(routes) = table.routes.as_ref().filter(|_| !table.name.is_empty()) {
        bench.session.quietly(|| handle.set_routes(Which::Try, routes))?;
    }
    Ok(handle)
}

/// A sub-device, through a fresh handle. TRY and ACTIVE state both have the case's routing table.
pub struct Subdev {
    pub bench: Rc<Bench>,
    /// Its index among the device's entities.
    pub index: usize,
    table: usize,
    facts: Rc<Result<Facts, CallError>>,
    /// Takes the place of a layout that is a guess. Learning it sets formats, which planning must not do.
    learnt: Option<Rc<Layout>>,
    /// Opened on first use: most cases that are skipped need no call.
    handle: OnceCell<Handle>,
    /// Whether the case now repeats probes that have been made in full, in another state or under another table.
    repeats: Cell<bool>,
}

impl Scope for Subdev {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        bench.subdevs().map(|index| Site { entity: Some(index), ..Site::default() }).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let Some(index) = site.entity else { return skip("no sub-device") };
        let facts = Facts::of(bench, index);
        let known = facts.as_ref().as_ref().map_err(|&error| unreachable(bench, index, error))?;
        require!(!known.is_vacant, because Refused, "its port is empty: no sensor is linked, and G_FMT gives ENODEV");
        let (table, layout) = &known.tables[site.table];
        let learn = || {
            let seen = bench.session.apart(|| Flows::learn(&bench.session, &bench.device.entities[index])).0;
            layout.corrected(&seen)
        };
        let learnt = layout.is_guess.then(|| bench.memo((index, site.table, At::default()), learn));
        // Without `--try-only`, the case would run with an input enabled, or under this table in ACTIVE state too.
        if bench.session.is_try_only() && layout.lacks_input {
            bench.session.restrict(Restriction::TryOnlyUnlinked);
        } else if bench.session.is_try_only() && table.routes != known.routes {
            bench.session.restrict(Restriction::TryOnly);
        }
        let repeats =
            Cell::new(known.tables[..site.table].iter().any(|(_, layout)| !layout.ports.is_empty()));
        Ok(Self {
            bench: Rc::clone(bench),
            index,
            table: site.table,
            facts,
            learnt,
            handle: OnceCell::new(),
            repeats,
        })
    }
}

impl Drop for Subdev {
    fn drop(&mut self) {
        // A rule may have taken away the client capabilities, without which streams cannot be put back.
        let client = self.facts().client;
        let is_whole = |handle: &Handle| !handle.is_closed() && handle.client_capabilities() == client;
        if let Some(handle) = self.handle.take().filter(is_whole) {
            self.bench.keeper.hand_over(handle);
        }
    }
}

/// Opens the node once more, so that a node out of reach is skipped with its reason.
fn unreachable(bench: &Bench, index: usize, error: CallError) -> Stop {
    open(bench, index).err().unwrap_or(error).into()
}

impl Deref for Subdev {
    type Target = Handle;

    /// If the case cannot be set up, its calls fail and it is skipped with the reason.
    fn deref(&self) -> &Handle {
        self.handle.get_or_init(|| {
            self.quietly(|| self.set_up()).unwrap_or_else(|error| {
                let skip = Skip::new(Reason::Refused, format!("the case cannot be set up: {error}"));
                self.session().block(Blocked::Hazard(skip));
                self.session().closed_handle(self.entity().subdev_path().unwrap_or("".as_ref()))
            })
        })
    }
}

impl Subdev {
    /// One site for each routing table of each sub-device, with its layout.
    pub fn each_table(bench: &Rc<Bench>, mut visit: impl FnMut(&Site, &Table, &Layout)) {
        for site in Self::sites(bench) {
            let facts = site.entity.map(|index| Facts::of(bench, index));
            for (index, (table, layout)) in
                facts.iter().flat_map(|f| f.iter()).flat_map(|f| &f.tables).enumerate()
            {
                visit(&Site { table: index, place: table.name.to_owned(), ..site }, table, layout);
            }
        }
    }

    fn set_up(&self) -> Result<Handle, CallError> {
        let handle = open_with(&self.bench, self.index, self.table())?;
        if self.facts().why_not_writable(&self.bench).is_none() {
            if let Some(routes) =
                self.table().routes.as_ref().filter(|_| self.table().routes != self.facts().routes)
            {
                handle.set_routes(Which::Active, routes)?;
            }
            if let Some((link, media)) = self.layout().input.zip(self.bench.device.media_path()) {
                self.bench.device.switch_link(
                    &self.session().open(media)?,
                    &self.bench.device.links[link],
                    true,
                )?;
            } else if needs_input(&self.bench, self.index) {
                link_input(&self.bench, self.index)?;
            }
        } else if self.session().is_try_only() && needs_input(&self.bench, self.index) {
            self.session().restrict(Restriction::TryOnlyUnlinked);
        }
        Ok(handle)
    }

    pub fn session(&self) -> &Rc<Session> {
        &self.bench.session
    }

    /// Fewer probes than `wanted` where the case repeats them. `isolation.try-matches-active` makes them all on
    /// TRY state, and a driver adjusts formats with the same code under every routing table.
    pub fn depth(&self, wanted: Probes) -> Probes {
        match (wanted, self.repeats.get()) {
            (Probes::Several | Probes::Usual, true) => Probes::Few,
            (Probes::All, true) => Probes::Edges,
            _ => wanted,
        }
    }

    pub fn is_repeating(&self) -> bool {
        self.repeats.get()
    }

    /// Runs `body` as a repeat, if `is_repeat`. See [`Self::depth`].
    pub fn repeating<T>(&self, is_repeat: bool, body: impl FnOnce() -> T) -> T {
        let was = self.repeats.replace(self.repeats.get() || is_repeat);
        let result = body();
        self.repeats.set(was);
        result
    }

    pub fn entity(&self) -> &Entity {
        &self.bench.device.entities[self.index]
    }

    pub fn facts(&self) -> &Facts {
        self.facts.as_ref().as_ref().expect("a case is entered only with facts")
    }

    /// The routing table that the case runs under.
    pub fn table(&self) -> &Table {
        &self.facts().tables[self.table].0
    }

    pub fn layout(&self) -> &Layout {
        self.learnt.as_deref().unwrap_or(&self.facts().tables[self.table].1)
    }

    /// The key under which to remember something about a stream of this sub-device and table.
    pub fn memo_key(&self, at: At) -> MemoKey {
        (self.index, self.table, at)
    }

    /// Another handle, with the case's routing table.
    pub fn open(&self) -> Outcome<Handle> {
        let _set_up: &Handle = self;
        Ok(open_with(&self.bench, self.index, self.table())?)
    }

    /// See [`Session::attempt`](crate::device::Session::attempt).
    pub fn attempt(&self) {
        self.bench.session.attempt();
    }

    /// See [`Session::quietly`](crate::device::Session::quietly).
    pub fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        self.bench.session.quietly(work)
    }

    /// Makes a request for `item`, whose value is `before`, and tells whether that gave it another.
    pub fn moves(&self, which: Which, item: Item, before: &Value, request: &Value) -> bool {
        let answer = self.write(which, item, request).value;
        !answer.is_refused() && answer != *before
    }

    /// Skips the case unless it may write ACTIVE state.
    pub fn require_active(&self) -> Outcome {
        let Some(skip) = self.facts().why_not_writable(&self.bench) else { return Ok(()) };
        skip.reason.restriction().inspect(|&restriction| self.session().restrict(restriction));
        Err(Stop::Skip(skip))
    }

    /// After a failed set-up the reason stays with the session, and the executor skips the whole case with it.
    fn unless_blocked(&self, outcome: Outcome) -> Outcome {
        match self.handle.get() {
            Some(handle) if handle.is_closed() => skip_as(Reason::Refused, "the case cannot be set up"),
            _ => self.bench.unless_blocked(outcome),
        }
    }

    /// Applies `body` to ACTIVE state, where the case may write it, and then to TRY state.
    /// The rule counts as exercised if it was on either.
    pub fn each_state(&self, mut body: impl FnMut(Which) -> Outcome) -> Outcome {
        let held_on_active =
            match self.require_active().and_then(|()| self.unless_blocked(body(Which::Active))) {
                Ok(()) => true,
                Err(Stop::Skip(_)) => false,
                Err(stop) => return Err(stop),
            };
        self.attempt();
        let tried = self.repeating(held_on_active, || body(Which::Try));
        match self.unless_blocked(tried) {
            Err(Stop::Skip(_)) if held_on_active => Ok(()),
            Err(Stop::Finding(mut finding)) => {
                finding.held_on_active = Some(held_on_active);
                Err(Stop::Finding(finding))
            }
            outcome => outcome,
        }
    }
}
