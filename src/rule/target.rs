//! The scope of one actual selection rectangle: a crop or a compose target on a stream.

use std::ops::Deref;
use std::rc::Rc;

use super::layout::Port;
use super::outcome::skip_as;
use super::probes::{Probes, RectProbes};
use super::stream::Stream;
use super::{Bench, Outcome, Scope, Site};
use crate::case::Reason;
use crate::device::{At, CallError, Which};
use crate::graph::state::Item;
use crate::uapi::subdev::{Rect, target};

pub struct Target {
    stream: Stream,
    /// `CROP` or `COMPOSE`.
    pub id: u32,
}

impl Scope for Target {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Stream::each_port(bench, |site, port| {
            for (detail, name) in [(target::CROP, "crop"), (target::COMPOSE, "compose")] {
                if port.has(detail) {
                    sites.push(Site { detail, ..site.within(name) }.about(Item::Selection(port.at, detail)));
                }
            }
        });
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self { stream: Stream::enter(bench, site)?, id: site.detail })
    }
}

impl Deref for Target {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.stream
    }
}

/// The BOUNDS target of an actual one.
pub fn bounds_of(actual: u32) -> u32 {
    if actual == target::CROP { target::CROP_BOUNDS } else { target::COMPOSE_BOUNDS }
}

impl Target {
    pub fn item(&self) -> Item {
        Item::Selection(self.at, self.id)
    }

    pub fn bounds(&self) -> Item {
        Item::Selection(self.at, bounds_of(self.id))
    }

    pub fn rect(&self, which: Which) -> Result<Rect, CallError> {
        self.selection(which, self.at, self.id)
    }

    pub fn set_rect(&self, which: Which, rect: Rect, flags: u32) -> Result<Rect, CallError> {
        self.set_selection(which, self.at, self.id, rect, flags)
    }

    /// The steps before this one, nearest last.
    pub fn earlier(&self) -> Vec<Item> {
        let own = self.port().steps().take_while(|&step| step != self.item());
        self.sinks().flat_map(Port::steps).chain(own).collect()
    }

    /// The steps after this one, nearest first.
    pub fn later(&self) -> Vec<Item> {
        let own = self.port().steps().skip_while(|&step| step != self.item()).skip(1);
        // A sink's format comes before its rectangles, and a source's after them.
        let is_known =
            |step: &Item| !matches!(step, Item::Format(_)) || self.entity().has_direction(self.at.pad);
        own.filter(is_known).chain(self.sources().flat_map(Port::steps)).collect()
    }

    /// The sinks whose format this rectangle depends on.
    pub fn inputs(&self) -> Vec<&Port> {
        if self.port().is_sink { vec![self.port()] } else { self.sinks().collect() }
    }

    /// Skips the case unless the rectangle can be set, which is tried with the value that it has.
    pub fn require_settable(&self, which: Which) -> Outcome {
        match self.quietly(|| self.set_rect(which, self.rect(which)?, 0)) {
            Ok(_) => Ok(()),
            Err(error) => {
                let reason =
                    if error.errno == nix::Error::ENOTTY { Reason::NotImplemented } else { Reason::Refused };
                skip_as(reason, format!("{} cannot be set: {error}", self.item()))
            }
        }
    }

    /// The rectangles to request, laid out around the room that this one has now.
    pub fn rects(&self, which: Which) -> RectProbes {
        self.rects_for(which, self.at, self.id)
    }

    /// Hands `body` each rectangle as a new attempt, under two settings of the steps before it.
    pub fn probe_rects(
        &self,
        which: Which,
        probes: Probes,
        mut body: impl FnMut(Rect) -> Outcome,
    ) -> Outcome {
        self.require_settable(which)?;
        self.each_input(which, self.item(), || {
            self.rects(which).list(self.depth(probes)).into_iter().try_for_each(|request| {
                self.attempt();
                body(request)
            })
        })
    }

    /// Sets each rectangle, and hands `body` the request and the answer. Refused requests are passed over:
    /// `bounds.adjusts` reports them. Skips the case if the rectangle never moves.
    pub fn probe_rect_answers(
        &self,
        which: Which,
        probes: Probes,
        mut body: impl FnMut(Rect, Rect) -> Outcome,
    ) -> Outcome {
        let (mut last, mut moved) = (self.quietly(|| self.rect(which))?, false);
        self.probe_rects(which, probes, |request| {
            let Ok(answer) = self.set_rect(which, request, 0) else { return Ok(()) };
            moved |= std::mem::replace(&mut last, answer) != answer;
            body(request, answer)
        })?;
        require!(moved, "the driver adjusts every request for {} to the same rectangle", self.item());
        Ok(())
    }
}

impl Stream {
    /// The requests for any actual target of the sub-device.
    pub fn rects_for(&self, which: Which, at: At, actual: u32) -> RectProbes {
        RectProbes::new(self.room(which, at, actual), self.bench.random(&self.entity().key))
            .without(|&rect| self.avoids_rect(at, actual, rect))
    }

    /// The area in which requests for a rectangle make sense: its bounds, or failing that its value.
    /// Compose bounds may allow far more than the image, so there the value sets the size.
    pub fn room(&self, which: Which, at: At, actual: u32) -> Rect {
        let read =
            |target| self.quietly(|| self.selection(which, at, target)).ok().filter(|rect| !rect.is_empty());
        let room = match actual {
            target::CROP => read(target::CROP_BOUNDS).or_else(|| read(actual)),
            _ => read(actual).or_else(|| read(target::COMPOSE_BOUNDS)),
        };
        room.unwrap_or(Rect::sized((640, 480)))
    }
}
