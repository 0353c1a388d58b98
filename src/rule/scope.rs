//! A scope is a kind of place that rules apply to. A rule has one case for each place of its scope.

use std::ops::Deref;
use std::rc::Rc;

use super::{Bench, Outcome, Subject};
use crate::case::Reason;
use crate::device::{At, Handle};
use crate::graph::state::Item;

/// A place on a device.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Site {
    /// The index of the entity that findings are about. `None` for the device as a whole.
    pub entity: Option<usize>,
    /// The end of the case id, after the entity. It uses only `A-Za-z0-9_.:-`, and may be empty.
    pub place: String,
    /// The index of the routing table that the case runs under.
    pub table: usize,
    pub at: At,
    /// What a finding here is about, unless it says otherwise.
    pub subject: Subject,
    /// Whatever else the scope needs: a selection target, or the index of a link or a pipeline.
    pub detail: u32,
}

impl Site {
    /// This site, narrowed to one stream.
    pub fn on(self, at: At) -> Self {
        Self { at, subject: Subject::Stream(at), ..self }
    }

    /// This site, whose findings are about `item`.
    pub fn about(self, item: Item) -> Self {
        Self { subject: Subject::Item(item), ..self }
    }

    /// This site with `part` added to its place.
    pub fn within(&self, part: &str) -> Self {
        let separator = if self.place.is_empty() { "" } else { ":" };
        Self { place: format!("{}{separator}{part}", self.place), ..*self }
    }
}

pub trait Scope: Sized {
    /// Whether its cases set all the links and routes that they need. They may then start on a parked device.
    const SETS_UP_PIPELINES: bool = false;
    /// Whether its cases unbind drivers. They then exist only under `--unbind`, and run after all others, in the order
    /// of [`Site::detail`]. The bench's nodes may be gone by then.
    const UNBINDS: bool = false;

    /// The places on this device, in a fixed order. Listing them must not write ACTIVE state.
    fn sites(bench: &Rc<Bench>) -> Vec<Site>;

    /// Sets a place up for one case. Whatever the case changes is put back afterwards.
    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self>;
}

/// A media device, through an open handle.
pub struct Media {
    pub bench: Rc<Bench>,
    handle: Handle,
}

impl Scope for Media {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let applies = bench.device.node.is_some() && bench.chosen.is_none();
        applies.then(Site::default).into_iter().collect()
    }

    fn enter(bench: &Rc<Bench>, _: &Site) -> Outcome<Self> {
        let Some(path) = bench.device.media_path() else {
            return super::outcome::skip_as(Reason::NotApplicable, "no media device");
        };
        Ok(Self { bench: Rc::clone(bench), handle: bench.session.open(path)? })
    }
}

impl Deref for Media {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.handle
    }
}

impl Media {
    /// See [`Session::attempt`](crate::device::Session::attempt).
    pub fn attempt(&self) {
        self.bench.session.attempt();
    }

    /// See [`Session::quietly`](crate::device::Session::quietly).
    pub fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        self.bench.session.quietly(work)
    }
}
