//! Makes a sub-device's walks once, keeps what they break, and shrinks one when a finding is reported.

use std::collections::HashSet;
use std::rc::Rc;
use std::time::Instant;

use super::chart::Chart;
use super::choose::Chooser;
use super::moves::{Move, Side};
use super::starter::Starter;
use super::step::{Invariant, Step, on};
use super::walker::Walker;
use super::{INVARIANTS, answers, streams};
use crate::case::Skip;
use crate::device::seam::{KernelLog, task_name};
use crate::device::{Word, splat};
use crate::evidence::shrink;
use crate::rule::prelude::*;
use crate::rule::{Act, Bench, Scope, Site};
use crate::suites::power::Camera;

/// How many moves a default run makes on each sub-device, and how many of them are in one walk.
const STEPS: u32 = 400;
const LENGTH: usize = 40;
/// For this many walks of an idle sub-device, one is made with streams.
const IDLE_PER_STREAMING: usize = 10;
/// How often a walk is made again as it is shrunk.
const REPLAYS: usize = 80;
/// The same, where each replay starts a stream or makes the kernel log a report.
const SLOW_REPLAYS: usize = 20;

/// The first time that an invariant was broken for one subject.
pub struct Breach {
    pub invariant: &'static Invariant,
    pub finding: Finding,
    moves: Vec<Move>,
}

#[derive(Default)]
pub struct Record {
    /// The names of the invariants that some step has put to the test.
    tested: HashSet<&'static str>,
    pub breaches: Vec<Breach>,
    /// The first walk that has made the kernel log a report.
    provoking: Option<Vec<Move>>,
}

/// The walks of one sub-device, with `STREAMS` started and stopped in them or without.
pub struct Walked<const STREAMS: bool> {
    pub bench: Rc<Bench>,
    chart: Rc<Chart>,
    pub record: Rc<Record>,
}

pub type Walks = Walked<false>;

impl<const STREAMS: bool> Scope for Walked<STREAMS> {
    const SETS_UP_PIPELINES: bool = STREAMS;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        Subdev::sites(bench)
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let chart = Chart::of(bench, site)?;
        let key = (chart.entity, usize::from(STREAMS), At::default());
        let record = bench.memo(key, || Ground::new(bench, &chart, STREAMS)?.explore().map(Rc::new));
        Ok(Self { bench: Rc::clone(bench), record: Outcome::clone(&record)?, chart })
    }
}

impl<const STREAMS: bool> Walked<STREAMS> {
    pub fn site(&self) -> Site {
        Site { entity: Some(self.chart.entity), ..Site::default() }
    }

    /// The verdict on these invariants.
    pub fn judge(&self, invariants: &[Invariant]) -> Outcome {
        self.report(|breach| invariants.iter().any(|own| own.name == breach.invariant.name))?;
        self.require_tested(invariants)
    }

    pub fn require_tested(&self, invariants: &[Invariant]) -> Outcome {
        let is_tested = invariants.iter().any(|invariant| self.record.tested.contains(invariant.name));
        require!(is_tested, "no step of a walk has put the rule to the test");
        Ok(())
    }

    /// Ends the case with the breaches for which `is_meant` holds.
    pub fn report(&self, is_meant: impl Fn(&Breach) -> bool) -> Outcome {
        let finding = |Breach { invariant, finding, moves }: &Breach| {
            let (chart, invariant, subject, moves) =
                (Rc::clone(&self.chart), *invariant, finding.subject, moves.clone());
            let deeds = moves.iter().map(Move::in_full).collect();
            let encore = Act::new(move |bench| {
                Ground::new(bench, &chart, STREAMS)?.shrink(&moves, invariant, subject)
            });
            Finding { deeds, encore: Some(encore), ..finding.clone() }
        };
        let mut findings = self.record.breaches.iter().filter(|breach| is_meant(breach)).map(finding);
        findings.next().map_or(Ok(()), |first| Finding { others: findings.collect(), ..first }.stop())
    }
}

impl Breach {
    pub fn is_like(&self, other: &Self) -> bool {
        (self.invariant.name, self.finding.subject) == (other.invariant.name, other.finding.subject)
    }
}

/// What the walks of each sub-device need to know of all the others.
struct Census {
    subdevs: usize,
    cameras: HashSet<usize>,
}

impl Census {
    fn of(bench: &Rc<Bench>) -> Self {
        let cameras = Camera::sites(bench).into_iter().filter_map(|site| site.entity).collect();
        Self { subdevs: bench.subdevs().count(), cameras }
    }
}

/// Where walks are made.
struct Ground<'a> {
    bench: &'a Rc<Bench>,
    chart: &'a Chart,
    starter: Option<Starter>,
}

impl<'a> Ground<'a> {
    fn new(bench: &'a Rc<Bench>, chart: &'a Chart, streams: bool) -> Outcome<Self> {
        Ok(Self { bench, chart, starter: streams.then(|| Starter::find(bench, chart.entity)).transpose()? })
    }

    fn walker(&self) -> Outcome<Walker<'_>> {
        Walker::begin(self.bench, self.chart, self.starter.as_ref())
    }

    fn explore(&self) -> Outcome<Record> {
        let Bench { latitude, session, device, .. } = &**self.bench;
        let mut steps = latitude.steps.unwrap_or(STEPS) as usize;
        let census = self.bench.memo((0, 0, At::default()), || Census::of(self.bench));
        let mut soak = latitude.soak / census.subdevs.max(1) as u32;
        if let Some(starter) = &self.starter {
            let fewest = starter.fewest_walks() * LENGTH;
            (steps, soak) = ((steps / IDLE_PER_STREAMING).max(fewest), soak / IDLE_PER_STREAMING as u32);
        } else {
            soak -= soak / IDLE_PER_STREAMING as u32;
            // A sensor may answer otherwise while it is still on after a stream. This waits for its autosuspend.
            let site = Site { entity: Some(self.chart.entity), ..Site::default() };
            let is_camera = census.cameras.contains(&self.chart.entity);
            let _ = is_camera.then(|| Camera::enter(self.bench, &site)?.level());
        }
        let (began, mut record, mut log) = (Instant::now(), Record::default(), session.system().log().ok());
        let mut alive = began;
        for number in (0..).take_while(|number| number * LENGTH < steps || began.elapsed() < soak) {
            if session.must_stop() {
                return Err(Stop::Skip(Skip::new(
                    Reason::Interrupted,
                    "the run was stopped during the walks",
                )));
            }
            if alive.elapsed().as_secs() > 0 {
                session.say(Word::Alive);
                alive = Instant::now();
            }
            let place =
                format!("{} {} {number}", device.entities[self.chart.entity].key, self.starter.is_some());
            let starts = self.starter.as_ref().map_or(0, Starter::starts_in_a_walk);
            let length = if soak.is_zero() { LENGTH.min(steps - number * LENGTH) } else { LENGTH };
            self.walk(Chooser::new(self.bench.random(&place), length, starts), &mut log, &mut record)?;
        }
        record.breaches.retain(|breach| self.starter.is_none() || self.needs_stream(breach));
        if let Some((moves, log)) = record.provoking.take().zip(log.as_mut()) {
            self.show_provocation(moves, &mut **log);
        }
        Ok(record)
    }

    fn walk(
        &self,
        mut chooser: Chooser,
        log: &mut Option<Box<dyn KernelLog>>,
        record: &mut Record,
    ) -> Outcome {
        let (mut walker, mut moves) = (self.walker()?, Vec::new());
        let of_streams = self.starter.as_ref().map(|_| streams::HOLD);
        while let Some(next) = chooser.next(&walker) {
            if !walker.make(&next)? {
                continue;
            }
            moves.push(next);
            if record.provoking.is_none() && log.as_mut().is_some_and(|log| has_complained(&mut **log)) {
                self.bench.session.keep_as_provocation();
                record.provoking = Some(moves.clone());
            }
            let Some(step) = walker.step() else { continue };
            for invariant in INVARIANTS.into_iter().chain(of_streams).flatten() {
                match check(invariant, &step) {
                    Ok(is_tested) => record.tested.extend(is_tested.then_some(invariant.name)),
                    Err(finding) => {
                        let breach = Breach { invariant, finding: *finding, moves: moves.clone() };
                        record.breaches.extend(
                            (!record.breaches.iter().any(|known| known.is_like(&breach))).then_some(breach),
                        );
                    }
                }
            }
            if step.is_botched() {
                break;
            }
        }
        Ok(())
    }

    /// Makes `moves` up to the first after which `ends` gives something.
    fn replay<T>(&self, moves: &[Move], mut ends: impl FnMut(&Step<'_>) -> Option<T>) -> Option<T> {
        self.bench.session.say(Word::Alive);
        let mut walker = self.walker().ok()?;
        for next in moves {
            let end = walker.make(next).ok()?.then(|| ends(&walker.step()?)).flatten();
            if end.is_some() {
                // The stop that follows is no part of the evidence.
                self.bench.session.quietly(|| drop(walker));
                return end;
            }
            if walker.step().is_some_and(|step| step.is_botched()) {
                break;
            }
        }
        None
    }

    /// A walk with streams may come upon a fault that has nothing to do with them.
    fn needs_stream(&self, Breach { invariant, finding, moves }: &Breach) -> bool {
        let idle =
            Vec::from_iter(moves.iter().filter(|made| !matches!(made, Move::Start | Move::Stop)).cloned());
        self.replay(&idle, |step| {
            check(invariant, step).err().filter(|found| found.subject == finding.subject)
        })
        .is_none()
    }

    fn shrink(&self, moves: &[Move], invariant: &Invariant, subject: Option<Subject>) -> Outcome {
        let breaks = |moves: &[Move]| {
            self.replay(moves, |step| check(invariant, step).err().filter(|found| found.subject == subject))
        };
        let replays = if self.starter.is_some() { SLOW_REPLAYS } else { REPLAYS };
        require!(breaks(moves).is_some(), "the walk does not show it again");
        let fewest = shrink(moves.to_vec(), replays, |fewer| breaks(fewer).is_some());
        breaks(&fewest).map_or(Ok(()), |finding| Err(Stop::Finding(finding)))
    }

    /// Many reports are made only once. The calls of the whole walk then stay the provocation.
    fn show_provocation(&self, moves: Vec<Move>, log: &mut dyn KernelLog) {
        let mut provokes = |moves: &[Move]| {
            has_complained(log);
            self.replay(moves, |_| has_complained(log).then(|| self.bench.session.keep_as_provocation()))
                .is_some()
        };
        if provokes(&moves) {
            shrink(moves, SLOW_REPLAYS, provokes);
        }
    }
}

fn check(invariant: &Invariant, step: &Step<'_>) -> Result<bool, Box<Finding>> {
    if step.is_botched() && answers::ADJUSTS.iter().all(|own| own.name != invariant.name) {
        return Ok(false);
    }
    match (invariant.check)(step) {
        Err(Stop::Finding(finding)) => {
            let finding =
                Finding { key: Some(invariant.name.to_owned()), same_as: invariant.same_as, ..*finding };
            let side =
                if let Move::List(side, ..) = step.now.made { Some(side) } else { step.now.made.side() };
            Err(Box::new(on(side.unwrap_or(Side::Device), finding)))
        }
        outcome => Ok(outcome.unwrap_or(false)),
    }
}

/// Whether one of our calls has made the kernel log a report since this was last asked.
fn has_complained(log: &mut dyn KernelLog) -> bool {
    let mut lines = Vec::new();
    splat::read_settled(log, &mut lines);
    !lines.is_empty()
        && splat::splats(&lines).iter().any(|splat| splat.is_from(&task_name(std::process::id())))
}
