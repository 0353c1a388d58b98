//! Finds a few short paths through a link. The number of all paths grows exponentially with a graph's depth.

use std::collections::{HashSet, VecDeque};

use crate::graph::Device;

/// How many ways are tried on each side of a link.
const WAYS: usize = 4;

/// How many links one search may follow beyond the shortest way, dead ends included.
const BUDGET: usize = 1024;

/// For each entity, how many links away the nearest goal is in one direction.
pub struct Distances {
    upstream: bool,
    steps: Vec<Option<usize>>,
}

pub struct Search<'a> {
    pub device: &'a Device,
    /// For each link, whether a path may take it.
    pub usable: Vec<bool>,
}

impl<'a> Search<'a> {
    /// What orders links the same way in every boot.
    pub fn key(&self, link: usize) -> [(&'a str, u32); 2] {
        let link = &self.device.links[link];
        [link.source, link.sink].map(|end| (self.device.entities[end.entity].key.as_str(), end.pad))
    }

    /// The usable links that leave `entity` in one direction, each with the entity that it leads to.
    fn next(&self, entity: usize, upstream: bool) -> impl Iterator<Item = (usize, usize)> {
        self.device.links_of(entity).filter_map(move |(index, link)| {
            let (near, far) = if upstream { (link.sink, link.source) } else { (link.source, link.sink) };
            (self.usable[index] && near.entity == entity).then_some((index, far.entity))
        })
    }

    pub fn distances(&self, upstream: bool, is_goal: impl Fn(usize) -> bool) -> Distances {
        let entities = 0..self.device.entities.len();
        let mut steps: Vec<_> = entities.clone().map(|entity| is_goal(entity).then_some(0)).collect();
        let mut queue: VecDeque<usize> = entities.filter(|&entity| steps[entity].is_some()).collect();
        while let Some(entity) = queue.pop_front() {
            // No path leads through a video node.
            let passes = steps[entity] == Some(0) || self.device.entities[entity].video_path().is_none();
            for (_, far) in self.next(entity, !upstream).filter(|_| passes) {
                if steps[far].is_none() {
                    steps[far] = steps[entity].map(|steps| steps + 1);
                    queue.push_back(far);
                }
            }
        }
        Distances { upstream, steps }
    }

    /// Ways from `entity` to a goal, as links in the order of the stream. The shortest come first, and among
    /// those the ones with links that are not yet `covered`.
    pub fn ways(&self, entity: usize, goals: &Distances, covered: &HashSet<usize>) -> Vec<Vec<usize>> {
        let mut ways = Vec::new();
        let mut open = vec![(Vec::new(), vec![entity])];
        for _ in 0..BUDGET + goals.steps[entity].unwrap_or(0) {
            let Some((mut links, seen)) = open.pop().filter(|_| ways.len() < WAYS) else { break };
            let here = seen[seen.len() - 1];
            if goals.steps[here] == Some(0) {
                if goals.upstream {
                    links.reverse();
                }
                ways.push(links);
            } else if self.device.entities[here].video_path().is_none() {
                let leads_on = |(_, far): &(usize, usize)| goals.steps[*far].is_some() && !seen.contains(far);
                let mut next: Vec<_> = self.next(here, goals.upstream).filter(leads_on).collect();
                next.sort_by_key(|&(link, far)| (goals.steps[far], covered.contains(&link), self.key(link)));
                let best = next.into_iter().take(WAYS).rev();
                open.extend(
                    best.map(|(link, far)| ([&links[..], &[link]].concat(), [&seen[..], &[far]].concat())),
                );
            }
        }
        ways
    }

    /// How many links the shortest path through `link` has.
    pub fn length(&self, link: usize, (sources, nodes): (&Distances, &Distances)) -> Option<usize> {
        let link = &self.device.links[link];
        Some(sources.steps[link.source.entity]? + 1 + nodes.steps[link.sink.entity]?)
    }

    /// Paths from one of `sources` through `link` to one of `nodes`, none of which meets an entity twice.
    pub fn through(
        &self,
        link: usize,
        (sources, nodes): (&Distances, &Distances),
        covered: &HashSet<usize>,
    ) -> Vec<Vec<usize>> {
        let links = &self.device.links;
        let after = self.ways(links[link].sink.entity, nodes, covered);
        let before = self.ways(links[link].source.entity, sources, covered);
        let paths = before.iter().flat_map(|a| after.iter().map(move |b| [&a[..], &[link], &b[..]].concat()));
        let is_simple = |path: &Vec<usize>| {
            let mut seen = HashSet::from([links[path[0]].source.entity]);
            path.iter().all(|&link| seen.insert(links[link].sink.entity))
        };
        paths.filter(is_simple).collect()
    }
}
