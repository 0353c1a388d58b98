//! Chooses a device's pipelines: enough of them that every link between a source and a capture node is in one.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use super::hints::Hints;
use super::routes::Router;
use super::search::{Distances, Search};
use super::{Hop, Pipeline, Tables, extent};
use crate::device::Session;
use crate::graph::{Device, Entity, Link};
use crate::uapi::media::function;
use crate::uapi::subdev::Route;
use crate::uapi::video::buffer_type::META_CAPTURE;

/// An entity with more links to capture nodes than this is a switch, whose every pair of a pad and a node would
/// take minutes to start and stop.
const SWITCH_LINKS: usize = 16;

struct Planner<'a> {
    device: &'a Device,
    search: Search<'a>,
    router: Router<'a>,
    /// The links that the user wants on.
    given: BTreeSet<usize>,
    /// The buffer types of each capture node.
    kinds: HashMap<usize, Vec<u32>>,
    sources: Distances,
    image_nodes: Distances,
    metadata_nodes: Distances,
    covered: HashSet<usize>,
    pipelines: Vec<Pipeline>,
}

/// The pipelines, in an order that holds in every boot. Only TRY state is written.
pub fn plan(session: &Rc<Session>, device: &Device, hints: &Hints) -> Vec<Pipeline> {
    let capture_types = |(index, entity): (usize, &Entity)| {
        let kinds = session.open(entity.video_path()?).ok()?.capture_types().ok()?;
        (!kinds.is_empty() && (0..entity.pad_count()).any(|pad| entity.is_sink(pad)))
            .then_some((index, kinds))
    };
    let kinds: HashMap<_, _> = device.entities.iter().enumerate().filter_map(capture_types).collect();
    if kinds.is_empty() {
        return Vec::new();
    }
    let switches = hints.switches(device);
    let given: BTreeSet<usize> = switches.iter().filter(|(_, on)| **on).map(|(&link, _)| link).collect();
    let is_usable = |(index, link): (usize, &Link)| {
        let is_rival = given.iter().any(|&other| device.links[other].sink == link.sink);
        switches.get(&index).copied().unwrap_or(if link.is_immutable() {
            link.is_enabled()
        } else {
            !is_rival
        })
    };
    let search = Search { device, usable: device.links.iter().enumerate().map(is_usable).collect() };
    let takes =
        |node, metadata| kinds.get(&node).is_some_and(|k| k.iter().any(|&k| (k == META_CAPTURE) == metadata));
    let planner = Planner {
        device,
        router: Router::new(session, device, hints),
        given,
        sources: search.distances(true, |entity| is_source(device, entity)),
        image_nodes: search.distances(false, |node| takes(node, false)),
        metadata_nodes: search.distances(false, |node| takes(node, true)),
        search,
        kinds,
        covered: HashSet::new(),
        pipelines: Vec::new(),
    };
    planner.run()
}

/// Whether frames start here. A receiver with nothing plugged in is no source, but a decoder is.
fn is_source(device: &Device, index: usize) -> bool {
    let entity = &device.entities[index];
    let is_connector = |index: usize| device.entities[index].function >= function::CONN_RF;
    let is_fed =
        device.links_of(index).any(|(_, l)| l.sink.entity == index && !is_connector(l.source.entity));
    let has_input = (0..entity.pad_count()).any(|pad| entity.is_sink(pad) && !entity.is_internal(pad));
    let decodes = [function::ATV_DECODER, function::DV_DECODER].contains(&entity.function);
    entity.function != function::IO_V4L && !is_connector(index) && !is_fed && (!has_input || decodes)
}

impl Planner<'_> {
    fn run(mut self) -> Vec<Pipeline> {
        let mut links: Vec<usize> = (0..self.device.links.len()).filter(|&i| self.search.usable[i]).collect();
        links.sort_by_key(|&link| self.search.key(link));
        self.thin_switches(&mut links);
        links.iter().for_each(|&link| self.cover(link, true));
        let images: Vec<Vec<usize>> =
            self.pipelines.iter().filter(|p| p.obstacle.is_none()).map(|p| links_of(&p.path)).collect();
        for &link in &links {
            self.add_second_stream(link, &images);
            self.add_embedded_data(link, &images);
        }
        links.iter().for_each(|&link| self.cover(link, false));

        let mut idle: Vec<usize> = self.kinds.keys().copied().collect();
        idle.retain(|&node| self.pipelines.iter().all(|pipeline| pipeline.node != node));
        idle.sort_by_key(|&node| &self.device.entities[node].key);
        let obstacle = Some("no path leads here from a sensor, a decoder or a pattern generator".to_owned());
        let unfed = |node| Pipeline { node, obstacle: obstacle.clone(), ..Pipeline::default() };
        self.pipelines.extend(idle.into_iter().map(unfed));
        self.pipelines
    }

    /// Of a switch's links to capture nodes, keeps the user's, and enough others to use each pad and each node.
    fn thin_switches(&self, links: &mut Vec<usize>) {
        for entity in 0..self.device.entities.len() {
            let mut outputs = Vec::new();
            for &link in links.iter() {
                let Link { source, sink, .. } = self.device.links[link];
                if source.entity == entity && self.kinds.contains_key(&sink.entity) {
                    outputs.push((link, source.pad, sink.entity));
                }
            }
            if outputs.len() > SWITCH_LINKS {
                let spare = spare_links(&outputs);
                links.retain(|link| !spare.contains(link) || self.given.contains(link));
            }
        }
    }

    /// Adds a pipeline through `link` to an image node, or to a metadata node, unless the link is in one.
    /// A detour to an image node does not count, since what lies on the detour may never start.
    fn cover(&mut self, link: usize, image: bool) {
        let shortest = self.search.length(link, (&self.sources, &self.image_nodes));
        let has_link =
            |p: &Pipeline| Some(p.path.len()) == shortest && p.path.iter().any(|hop| hop.link == link);
        if self.covered.contains(&link) && (!image || self.pipelines.iter().any(has_link)) {
            return;
        }
        let nodes = if image { &self.image_nodes } else { &self.metadata_nodes };
        let paths = self.search.through(link, (&self.sources, nodes), &self.covered);
        let build = |path: &Vec<usize>| self.build(path, None, &[]);
        let routed = paths.iter().map(build).find(|pipeline| pipeline.obstacle.is_none());
        let is_new =
            |new: &Pipeline| new.path.is_empty() || self.pipelines.iter().all(|old| old.path != new.path);
        if let Some(pipeline) = routed.or_else(|| paths.first().map(build)).filter(is_new) {
            self.covered.insert(link);
            self.add(Pipeline { captures_stream: image, ..pipeline }, link, "");
        }
    }

    /// Where two sources meet before `link`, adds a pipeline in which it carries them both.
    fn add_second_stream(&mut self, link: usize, images: &[Vec<usize>]) {
        let links = &self.device.links;
        let has_routing = |entity| self.router.tables.contains_key(&entity);
        if !has_routing(links[link].source.entity) || !has_routing(links[link].sink.entity) {
            return;
        }
        let parts =
            images.iter().filter_map(|path| Some(path.split_at(path.iter().position(|&l| l == link)?)));
        let parts: Vec<(&[usize], &[usize])> = parts.collect();
        let input = |before: &[usize]| before.last().map(|&last| links[last].sink);
        let Some(&(before, after)) = parts.first() else { return };
        let Some(&(other, _)) = parts.iter().find(|(other, _)| input(other) != input(before)) else { return };
        // The first stream goes on to a node of its own if there is one, and is otherwise left on the link.
        let onward = self.search.ways(links[link].sink.entity, &self.image_nodes, &self.covered);
        let onward = onward.into_iter().filter(|way| way.last() != after.last()).chain([Vec::new()]);
        let path = [other, after].concat();
        let is_second = |p: &Pipeline| p.obstacle.is_none() && p.path[other.len()].stream != 0;
        let mut pipelines = onward.map(|way| self.build(&path, None, &[before, &[link], &way].concat()));
        if let Some(pipeline) = pipelines.find(is_second) {
            self.add(pipeline, link, ".two-streams");
        }
    }

    /// Adds a pipeline for each stream of metadata that starts on `link`. The image flows beside it.
    fn add_embedded_data(&mut self, link: usize, images: &[Vec<usize>]) {
        let Link { source, sink, .. } = self.device.links[link];
        let image = images.iter().find(|path| path.contains(&link)).map_or(&[][..], Vec::as_slice);
        for route in self.router.generated(source.entity, source.pad, true) {
            let ways = self.search.ways(sink.entity, &self.metadata_nodes, &self.covered);
            let build = |way: &Vec<usize>| self.build(&[&[link], &way[..]].concat(), Some(route), image);
            let routed = ways.iter().map(build).find(|pipeline| pipeline.obstacle.is_none());
            if let Some(pipeline) = routed.or_else(|| ways.first().map(build)) {
                self.add(pipeline, link, &format!(".stream{}", route.source_stream));
            }
        }
    }

    /// The pipeline for a stream along `path`, with another one along `beside`.
    fn build(&self, path: &[usize], start: Option<Route>, beside: &[usize]) -> Pipeline {
        let node = self.device.links[path[path.len() - 1]].sink.entity;
        let source = &self.device.entities[self.device.links[path[0]].source.entity];
        let name = format!("from.{}", source.key);
        let mut pipeline = Pipeline { name, node, captures_stream: true, ..Pipeline::default() };
        let mut tables = Tables::new();
        let led = self.router.lead(&mut tables, beside, None);
        match led.and_then(|_| self.router.lead(&mut tables, path, start)) {
            Ok(hops) => {
                pipeline.path = hops;
                let links = path.iter().chain(beside).chain(&self.given).copied().collect();
                let tables = self.router.tables.clone().into_iter().chain(tables).collect();
                extent::complete(&mut pipeline, &self.search, links, &tables);
            }
            Err(obstacle) => pipeline.obstacle = Some(obstacle),
        }
        pipeline
    }

    /// Names a pipeline after its source, and if that is not enough, after the link that it was made for.
    fn add(&mut self, mut pipeline: Pipeline, link: usize, suffix: &str) {
        pipeline.name.push_str(suffix);
        if self.pipelines.iter().any(|other| (other.node, &other.name) == (pipeline.node, &pipeline.name)) {
            let [(source, from), (sink, to)] = self.search.key(link);
            pipeline.name.push_str(&format!(".via.{source}.{from}.{sink}.{to}"));
        }
        self.covered.extend(links_of(&pipeline.path));
        self.pipelines.push(pipeline);
    }
}

fn links_of(path: &[Hop]) -> Vec<usize> {
    path.iter().map(|hop| hop.link).collect()
}

/// Takes links with their pad and their node, and gives those without which every pad and node is still in use.
fn spare_links(outputs: &[(usize, u32, usize)]) -> BTreeSet<usize> {
    let (mut pads, mut nodes) = (HashSet::new(), HashSet::new());
    let mut spare = BTreeSet::from_iter(outputs.iter().map(|&(link, ..)| link));
    for new_ends in [2, 1] {
        for &(link, pad, node) in outputs {
            if usize::from(!pads.contains(&pad)) + usize::from(!nodes.contains(&node)) == new_ends {
                pads.insert(pad);
                nodes.insert(node);
                spare.remove(&link);
            }
        }
    }
    spare
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_switch_keeps_one_link_for_each_pad_and_each_node() {
        for (pads, nodes) in [(8, 8), (3, 7), (7, 3), (1, 20)] {
            let pairs = (0..pads).flat_map(|pad| (0..nodes).map(move |node| (pad, node)));
            let mut links = Vec::from_iter(pairs.zip(0..).map(|((pad, node), link)| (link, pad, node)));
            let spare = spare_links(&links);
            links.retain(|(link, ..)| !spare.contains(link));
            assert_eq!(links.len(), nodes.max(pads as usize));
            assert!((0..pads).all(|pad| links.iter().any(|link| link.1 == pad)));
            assert!((0..nodes).all(|node| links.iter().any(|link| link.2 == node)));
        }
    }
}
