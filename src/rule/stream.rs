//! The scope of one stream on one pad, under one routing table.

use std::ops::Deref;
use std::rc::Rc;

use super::layout::Port;
use super::outcome::{skip, skip_as};
use super::probes::{FormatProbes, Probes};
use super::subdev::Subdev;
use super::{Bench, Outcome, Scope, Site};
use crate::case::Reason;
use crate::device::{At, CallError, Which};
use crate::graph::state::{Item, Value};
use crate::uapi::subdev::Format;

/// How many other streams a case watches. The bound keeps a case's cost independent of the board's size.
const NEIGHBOURS: usize = 8;

pub struct Stream {
    subdev: Subdev,
    pub at: At,
    port: usize,
}

impl Scope for Stream {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Self::each_port(bench, |site, _| sites.push(site));
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let subdev = Subdev::enter(bench, site)?;
        match subdev.layout().position(site.at) {
            Some(port) => Ok(Self { subdev, at: site.at, port }),
            None => skip_as(Reason::NotApplicable, "the stream is not routed"),
        }
    }
}

impl Deref for Stream {
    type Target = Subdev;

    fn deref(&self) -> &Subdev {
        &self.subdev
    }
}

impl Stream {
    /// Visits the site of every stream, for scopes that narrow this one.
    pub fn each_port(bench: &Rc<Bench>, mut visit: impl FnMut(Site, &Port)) {
        Subdev::each_table(bench, |site, _, layout| {
            for port in &layout.ports {
                let place = match port.at {
                    At { pad, stream: 0 } => format!("pad{pad}"),
                    At { pad, stream } => format!("pad{pad}.stream{stream}"),
                };
                visit(site.within(&place).on(port.at), port);
            }
        });
    }

    pub fn port(&self) -> &Port {
        &self.layout().ports[self.port]
    }

    pub fn get(&self, which: Which) -> Result<Format, CallError> {
        self.format(which, self.at)
    }

    pub fn set(&self, which: Which, format: Format) -> Result<Format, CallError> {
        self.set_format(which, self.at, format)
    }

    /// As [`Subdev::each_state`]. Under a further routing table, TRY state is left to the `isolation` suite once
    /// the rule has held on ACTIVE state.
    pub fn each_state(&self, mut body: impl FnMut(Which) -> Outcome) -> Outcome {
        let (is_further, mut held) = (self.is_repeating(), false);
        self.subdev.each_state(|which| {
            require!(!(is_further && held), "ACTIVE state has shown it");
            body(which).inspect(|()| held = true)
        })
    }

    /// The sinks that feed this source. None for a sink.
    pub fn sinks(&self) -> impl Iterator<Item = &Port> {
        self.layout().peers(self.port()).filter(|peer| peer.is_sink)
    }

    /// The sources that this sink feeds. None for a source.
    pub fn sources(&self) -> impl Iterator<Item = &Port> {
        self.layout().peers(self.port()).filter(|peer| !peer.is_sink)
    }

    /// This stream, its peers and the others nearest to it, sinks first.
    pub fn neighbourhood(&self) -> impl Iterator<Item = &Port> {
        let (layout, count) = (self.layout(), self.layout().ports.len());
        let near = self.port.saturating_sub(NEIGHBOURS / 2)..count.min(self.port + NEIGHBOURS / 2 + 1);
        let mut indexes = Vec::from_iter(if count <= NEIGHBOURS { 0..count } else { near });
        indexes.extend(self.port().peers.iter().filter_map(|&peer| layout.position(peer)));
        indexes.sort_unstable();
        indexes.dedup();
        indexes.into_iter().map(|index| &layout.ports[index])
    }

    /// The formats and rectangles of the neighbourhood.
    pub fn watched(&self) -> Vec<Item> {
        self.neighbourhood().flat_map(Port::items).collect()
    }

    /// The steps of the neighbourhood, in the order in which they are configured.
    pub fn watched_steps(&self) -> Vec<Item> {
        self.neighbourhood().flat_map(Port::steps).collect()
    }

    /// The formats to try on this stream. Skips the case if the pad has no format.
    pub fn formats(&self) -> Outcome<Rc<FormatProbes>> {
        self.formats_of(self.port())
    }

    pub fn formats_of(&self, port: &Port) -> Outcome<Rc<FormatProbes>> {
        let Some(found) = port.format else {
            return skip_as(Reason::NotImplemented, format!("{} has no format", port.at));
        };
        let probes = self.bench.memo(self.memo_key(port.at), || {
            let fresh = self.open().ok();
            let random = self.bench.random(&format!("{}{}", self.entity().key, port.at));
            FormatProbes::generate(fresh.as_ref().unwrap_or(self), port.at, found, random)
        });
        let is_whole = !self.session().shuns_any();
        Ok(if is_whole { probes } else { Rc::new(FormatProbes::clone(&probes).less_avoided(self, port.at)) })
    }

    /// Gives a step of `port` a value far from its default. False if it stays as it was.
    fn move_step(&self, which: Which, port: &Port, step: Item) -> bool {
        let request = match (step, self.formats_of(port)) {
            (Item::Selection(at, actual), _) => {
                let rects = self.rects_for(which, at, actual);
                // What the offset of another stream's rectangle does to this one is for that stream's own cases.
                Value::Rect(if at == self.at { rects.centre } else { rects.at_origin })
            }
            (_, Ok(formats)) => Value::Format(formats.unlike),
            (_, Err(_)) => return false,
        };
        self.moves(which, step, &self.read(which, step).value, &request)
    }

    /// The steps of the sinks that feed this stream, then its own, each with its port.
    pub fn steps_so_far(&self) -> impl Iterator<Item = (&Port, Item)> {
        self.sinks().chain([self.port()]).flat_map(|port| std::iter::repeat(port).zip(port.steps()))
    }

    /// Quietly takes those steps away from their defaults, stopping before `end`. False if nothing moves.
    fn move_steps_before(&self, which: Which, end: Option<Item>) -> bool {
        let mut moved = false;
        for (port, step) in self.steps_so_far().take_while(|&(_, step)| Some(step) != end) {
            moved |= self.quietly(|| self.move_step(which, port, step));
        }
        moved
    }

    /// Quietly takes this stream, and the sinks that feed it, away from their defaults. False if nothing moves.
    pub fn move_steps(&self, which: Which) -> bool {
        self.move_steps_before(which, None)
    }

    /// Runs `body` as things stand, and again after each step before `step` has another value.
    /// The rule counts as exercised if it was in either round.
    pub fn each_input(&self, which: Which, step: Item, mut body: impl FnMut() -> Outcome) -> Outcome {
        let first = body();
        let goes_on = matches!(first, Ok(()) | Err(super::Stop::Skip(_)));
        if !goes_on || !self.move_steps_before(which, Some(step)) {
            return first;
        }
        self.attempt();
        match self.repeating(first.is_ok(), body) {
            Err(super::Stop::Skip(_)) => first,
            second => second,
        }
    }

    /// Hands `body` each format as a new attempt. A source gets them under two settings of the steps before it.
    pub fn probe(&self, which: Which, probes: Probes, mut body: impl FnMut(Format) -> Outcome) -> Outcome {
        let formats = self.formats()?;
        self.each_input(which, Item::Format(self.at), || {
            formats.list(self.depth(probes)).iter().try_for_each(|&format| {
                self.attempt();
                body(format)
            })
        })
    }

    /// Sets each format, and hands `body` the request and the answer. Refused requests are passed over:
    /// `formats.adjusts` reports them. Skips the case if all are.
    pub fn probe_answers(
        &self,
        which: Which,
        probes: Probes,
        mut body: impl FnMut(Format, Format) -> Outcome,
    ) -> Outcome {
        let mut answered = Err(None);
        self.probe(which, probes, |request| match self.set(which, request) {
            Ok(answer) => {
                answered = Ok(());
                body(request, answer)
            }
            Err(error) => {
                answered = answered.map_err(|_| Some(error));
                Ok(())
            }
        })?;
        answered.or_else(|error| error.map_or_else(|| skip("no format to try"), |error| Err(error.into())))
    }
}
