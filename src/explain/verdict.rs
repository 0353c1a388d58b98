//! Joins what is found about the supply of frames and about formats, so that each cause is told once.

use super::check::{Findings, Problem, check};
use super::pipeline::Pipelines;
use super::supply::{self, Gap, Supply};
use super::topology::{End, Topology};

pub struct Verdict {
    /// The device as it is once the path of `supply` is on.
    pub topology: Topology,
    pub supply: Supply,
    pub findings: Findings,
    /// The problems that arise only when that path is on. They need mending, but are not counted.
    pub later: Vec<Problem>,
    /// A MUST_CONNECT pad that the path connects.
    pub connected: Option<End>,
}

impl Verdict {
    pub fn problems(&self) -> usize {
        self.supply.problems.len() + self.findings.problems.len() - self.later.len()
    }
}

pub fn judge(topologies: &[Topology]) -> Vec<Verdict> {
    let supplies = supply::assess(topologies);
    let opened =
        Vec::from_iter(topologies.iter().zip(&supplies).map(|(topology, supply)| open(topology, supply)));
    // A missing sensor is told as such, and what follows from it is set apart.
    let has_feed =
        supplies.iter().any(Supply::misses_sensor) || opened.iter().any(|it| Pipelines::of(it).any_is_fed());
    let checked = |topology: &Topology| check(topology, &Pipelines::of(topology), has_feed);
    let judge = |((now, topology), supply): ((&Topology, Topology), Supply)| {
        let mut verdict =
            Verdict { findings: checked(&topology), topology, supply, later: Vec::new(), connected: None };
        let findings = &mut verdict.findings;
        if let Some(path) = verdict.supply.path() {
            let before = checked(now);
            let was_there =
                |problem: &Problem| before.problems.contains(problem) || before.idle.contains(problem);
            verdict.later = findings.problems.iter().copied().filter(|problem| !was_there(problem)).collect();
            let mut ends = path.switches.iter().flat_map(|(link, _)| [link.source, link.sink]);
            verdict.connected = ends.find(|&end| was_there(&Problem::Unconnected(end)));
        }
        if verdict.supply.misses_sensor() {
            let is_linked = |end: End| now.links.iter().any(|link| link.sink == end || link.source == end);
            findings.idle.retain(|&problem| !matches!(problem, Problem::Unconnected(end) if !is_linked(end)));
        }
        // The format of a node that gets no frames is of no interest.
        if has_feed || verdict.supply.is_converter {
            let pipelines = Pipelines::of(&verdict.topology);
            findings.to_nodes.retain(|link| pipelines.is_fed(link.source));
        }
        verdict
    };
    topologies.iter().zip(opened).zip(supplies).map(judge).collect()
}

fn open(topology: &Topology, supply: &Supply) -> Topology {
    let mut opened = topology.clone();
    for &(switched, on) in supply.path().map_or(&[][..], |path| &path.switches) {
        opened.links.iter_mut().filter(|link| **link == switched).for_each(|link| link.is_enabled = on);
    }
    opened
}

/// Whether a driver may have failed to probe, so that the reader wants to hear which.
pub fn suspects_probing(verdicts: &[Verdict]) -> bool {
    let mut gaps =
        verdicts.iter().flat_map(|verdict| verdict.supply.problems.iter().chain(&verdict.supply.remarks));
    gaps.any(Gap::is_of_probing) || verdicts.iter().all(|verdict| verdict.supply.is_converter)
}
