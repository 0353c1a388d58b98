//! The places of this suite: a path to a capture node, one stream on one of its links, one of its sub-devices.
//!
//! Stopping a stream can take a second, so what a start has shown is remembered. A finding is then shown once
//! more, on a device as it was found, and every call of that set-up is its evidence.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::ops::Deref;
use std::rc::Rc;

use crate::graph::pipeline::{self, Choice, Hop, Pipeline, Rig, Side, StartError};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};

/// How many configurations STREAMON may refuse before a pipeline is given up.
const REFUSALS: usize = 8;

/// How many of a node's pixel formats are tried for one bus format.
const PIXEL_FORMATS: usize = 3;

/// How many pipelines are tried for one link or sub-device.
const PIPELINES: usize = 4;

fn pipelines(bench: &Bench) -> Rc<Vec<Pipeline>> {
    bench.memo((0, 0, At::default()), || pipeline::plan(&bench.session, &bench.device, &bench.latitude.hints))
}

/// A configuration with which a pipeline has started.
#[derive(Clone)]
pub struct Proof {
    pub choice: Choice,
    /// The hops on which the drivers accepted unequal formats.
    pub tolerated: Vec<Hop>,
    /// Whether it then stopped, and started a second time.
    pub restarts: bool,
}

/// Why a pipeline did not start.
#[derive(Clone)]
pub struct Failure {
    pub reason: String,
    /// A configuration that got `EPIPE` with identical formats at both ends of every link.
    pub identical: Option<Choice>,
}

/// One pipeline.
pub struct Path {
    pub bench: Rc<Bench>,
    all: Rc<Vec<Pipeline>>,
    index: usize,
}

impl Scope for Path {
    const SETS_UP_PIPELINES: bool = true;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let site = |(pipeline, detail): (&Pipeline, u32)| Site {
            entity: Some(pipeline.node),
            place: pipeline.name.clone(),
            detail,
            ..Site::default()
        };
        pipelines(bench).iter().zip(0..).filter(|_| bench.chosen.is_none()).map(site).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self { bench: Rc::clone(bench), all: pipelines(bench), index: site.detail as usize })
    }
}

impl Path {
    pub fn pipeline(&self) -> &Pipeline {
        &self.all[self.index]
    }

    /// Remembers an outcome for this pipeline and `place`.
    pub fn memo<T: Clone + 'static>(
        &self,
        place: (usize, At),
        work: impl FnOnce() -> Outcome<T>,
    ) -> Outcome<T> {
        let bench = &self.bench;
        bench.memo((self.index, place.0, place.1), || bench.unless_blocked(work())).as_ref().clone()
    }

    /// Puts the device back, forgets the calls so far, and sets links and routes. No other rig may be open.
    pub fn rig(&self) -> Outcome<Rig<'_>> {
        let Bench { session, device, keeper, latitude, .. } = &*self.bench;
        self.pipeline().obstacle.clone().map_or(Ok(()), skip)?;
        self.bench.require_writes()?;
        self.bench.unless_blocked(Ok(()))?;
        keeper.put_back(device);
        session.reset();
        Rig::new(session, device, self.pipeline(), &latitude.hints, |link| keeper.is_enabled(device, link))
            .or_else(skip)
    }

    /// Sets links and routes from where the device stands now.
    pub fn rig_from_here(&self) -> Outcome<Rig<'_>> {
        let Bench { session, device, latitude, .. } = &*self.bench;
        let Some(media) = device.media_path() else { return skip("no media device") };
        let links = self.pipeline().switched_links();
        let states = session.quietly(|| device.are_enabled(&session.open(media)?, &links))?;
        let states: HashMap<usize, bool> = links.into_iter().zip(states).collect();
        let is_enabled = |link: usize| states[&link];
        Rig::new(session, device, self.pipeline(), &latitude.hints, is_enabled).or_else(skip)
    }

    /// Looks for a configuration that starts.
    pub fn trial(&self) -> Outcome<Result<Proof, Failure>> {
        self.memo((0, At::default()), || {
            let mut search = Search::default();
            for round in Choice::rounds() {
                for choice in round {
                    let rig = self.rig()?;
                    if search.refusals >= REFUSALS || !rig.negotiate(choice) {
                        break;
                    }
                    if let Some(proof) =
                        rig.mismatches().is_empty().then(|| search.start(&rig, choice)).flatten()
                    {
                        return Ok(Ok(proof));
                    }
                }
            }
            if let Some(failure) = search.failure {
                return Ok(Err(failure));
            }
            // No configuration has equal formats throughout, but the drivers may not need that.
            let rig = self.rig()?;
            rig.negotiate(Choice::default());
            let proof = search.start(&rig, Choice::default());
            Ok(proof.ok_or_else(|| search.failure.expect("a start that fails leaves its reason")))
        })
    }

    /// Whether a case has left the device's drivers unable to start, whatever an earlier start has shown.
    pub fn is_stuck(&self) -> Rc<Cell<bool>> {
        self.bench.memo((0, 0, At::default()), Cell::default)
    }

    /// Skips the case unless the pipeline starts, and does so again.
    pub fn proof(&self) -> Outcome<Proof> {
        require!(!self.is_stuck().get(), because SameCause, "the pipeline no longer starts: see streamon.active-is-busy-or-set");
        let proof = self.trial()?.or_else(|failure| skip_as(Reason::Refused, failure.reason))?;
        require!(proof.restarts, because SameCause, "the pipeline starts only once: see streamon.restarts");
        Ok(proof)
    }

    /// The pipeline, set up so that it starts.
    pub fn ready(&self) -> Outcome<(Rig<'_>, Proof)> {
        let proof = self.proof()?;
        let rig = self.rig()?;
        rig.negotiate(proof.choice);
        Ok((rig, proof))
    }

    /// The pipeline, streaming until the rig is dropped.
    pub fn streaming(&self) -> Outcome<Rig<'_>> {
        let (rig, _) = self.ready()?;
        rig.start()
            .or_else(|error| skip_as(Reason::Refused, format!("the pipeline no longer starts: {error}")))?;
        Ok(rig)
    }

    /// Skips a case that starts the pipeline for the sake of one place, if that lies deep inside a very long path.
    fn require_near_end(&self, is_here: impl Fn(Hop) -> bool) -> Outcome {
        let (pipeline, is_chosen) = (self.pipeline(), self.bench.chosen.is_some());
        let links = pipeline.path.len();
        require!(is_chosen || pipeline.outer_hops().any(is_here), because LeftOut, "it lies deep inside a pipeline of {links} links; -u has it judged");
        Ok(())
    }

    /// The first pipeline that `suits` and starts. Otherwise the case is skipped, as the first one says.
    pub fn first(bench: &Rc<Bench>, suits: impl Fn(&Pipeline) -> bool) -> Outcome<Self> {
        let all = pipelines(bench);
        let suited = (0..all.len()).filter(|&index| all[index].captures_stream && suits(&all[index]));
        let mut first = None;
        for index in suited.take(PIPELINES) {
            let path = Self { bench: Rc::clone(bench), all: Rc::clone(&all), index };
            match path.proof() {
                Ok(_) => return Ok(path),
                Err(stop) => first = first.or(Some(stop)),
            }
        }
        first.map_or_else(|| skip("no pipeline leads through here"), Err)
    }
}

#[derive(Default)]
struct Search {
    refusals: usize,
    /// The first that there was.
    failure: Option<Failure>,
}

impl Search {
    /// Tries to start a negotiated pipeline, with one pixel format after another.
    fn start(&mut self, rig: &Rig, mut choice: Choice) -> Option<Proof> {
        let pixel_formats = rig.pipeline.path.last().map_or(0, |&hop| rig.pixel_formats(hop).len());
        for pixel_format in 0..pixel_formats.clamp(1, PIXEL_FORMATS) {
            if pixel_format > 0 {
                choice.pixel_format = pixel_format;
                rig.negotiate(choice);
            }
            let mismatches = rig.mismatches();
            let Err(error) = rig.start() else {
                let restarts = rig.stop().is_ok() && rig.start().is_ok();
                return Some(Proof { choice, tolerated: mismatches.iter().map(|m| m.0).collect(), restarts });
            };
            let place = match mismatches.first() {
                Some(&(hop, ends)) => match rig.refusal(hop) {
                    Some(error) => format!("at the sink of {}, {error}", hop.describe(rig.device)),
                    None => format!("{} has {ends} at best", hop.describe(rig.device)),
                },
                None => "every link has matching formats".to_owned(),
            };
            let reason =
                format!("the pipeline does not start: {place}, and {error}; -l, -R and -V can set it up");
            let failure = self.failure.get_or_insert(Failure { reason, identical: None });
            if error == StartError::Refused(Errno::EPIPE)
                && failure.identical.is_none()
                && rig.show_identical()
            {
                failure.identical = Some(choice);
            }
            // Hardware that does not answer may take seconds to say so.
            let is_refusal = matches!(error, StartError::Refused(_) | StartError::Short(_));
            self.refusals += if is_refusal { 1 } else { REFUSALS / 2 };
            if !is_refusal {
                break;
            }
        }
        None
    }
}

/// One stream on one link, in a pipeline that starts. Findings are about the sink, which validates the link.
pub struct Link {
    path: Path,
    pub hop: Hop,
}

impl Scope for Link {
    const SETS_UP_PIPELINES: bool = true;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let (device, all, mut seen) = (&bench.device, pipelines(bench), HashSet::new());
        let hops = all.iter().filter(|pipeline| pipeline.captures_stream).flat_map(|pipeline| &pipeline.path);
        let site = |hop: &Hop| {
            let ((source, from), (sink, at)) = (hop.end(device, Side::Source), hop.end(device, Side::Sink));
            let stream = if hop.stream == 0 { String::new() } else { format!(".stream{}", hop.stream) };
            let place = format!("pad{}{stream}:from.{}.{}", at.pad, device.entities[source].key, from.pad);
            let is_chosen = bench.chosen.as_ref().is_none_or(|chosen| chosen.contains(&sink));
            is_chosen.then_some(
                Site { entity: Some(sink), place, detail: hop.link as u32, ..Site::default() }.on(at),
            )
        };
        hops.filter(|&&hop| seen.insert(hop)).filter_map(site).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let hop = Hop { link: site.detail as usize, stream: site.at.stream };
        let path = Path::first(bench, |pipeline| pipeline.path.contains(&hop))?;
        path.require_near_end(|outer| outer == hop)?;
        Ok(Self { path, hop })
    }
}

impl Deref for Link {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}

impl Link {
    pub fn name(&self) -> String {
        self.hop.describe(&self.bench.device)
    }
}

/// A sub-device in a pipeline that starts.
pub struct Stage {
    path: Path,
    pub entity: usize,
}

impl Scope for Stage {
    const SETS_UP_PIPELINES: bool = true;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let all = pipelines(bench);
        let streams = all.iter().filter(|pipeline| pipeline.captures_stream);
        let used: HashSet<usize> = streams.flat_map(|pipeline| pipeline.stages(&bench.device)).collect();
        let site = |entity| Site { entity: Some(entity), ..Site::default() };
        bench.subdevs().filter(|entity| used.contains(entity)).map(site).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let Some(entity) = site.entity else { return skip("no sub-device") };
        let path =
            Path::first(bench, |pipeline| pipeline.stages(&bench.device).any(|stage| stage == entity))?;
        Ok(Self { path, entity })
    }
}

impl Stage {
    /// Skips the case unless the pipeline may be started for this sub-device alone.
    pub fn require_own_start(&self) -> Outcome {
        self.require_near_end(|hop| hop.end(&self.bench.device, Side::Source).0 == self.entity)
    }
}

impl Deref for Stage {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}
