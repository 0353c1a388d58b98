//! Where frames start in a device, and which video nodes they can get to. Formats and routes stop none here.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::topology::{End, Kind, Link, Topology, has_i2c_address};

/// No real device has this many sensors; a paste can.
const SOURCE_LIMIT: usize = 64;

/// What a path costs for each link that is off, that no route leads to, and that leads out of a partial paste.
const COSTS: [usize; 3] = [16, 256, 4096];

pub struct Reach<'a> {
    topology: &'a Topology,
    /// For each entity, the links that carry images out of it and into it.
    outputs: Vec<Vec<Link>>,
    inputs: Vec<Vec<Link>>,
}

impl<'a> Reach<'a> {
    pub fn of(topology: &'a Topology) -> Self {
        let mut outputs = vec![Vec::new(); topology.entities.len()];
        let mut inputs = outputs.clone();
        for &link in topology.links.iter().filter(|&&link| topology.carries_images(link)) {
            outputs[link.source.entity].push(link);
            inputs[link.sink.entity].push(link);
        }
        Self { topology, outputs, inputs }
    }

    fn entities(&self, wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.topology.entities.len()).filter(|&index| wanted(index)).take(SOURCE_LIMIT).collect()
    }

    /// The sensors, and the chips that stand in their place, such as an HDMI receiver.
    pub fn cameras(&self) -> Vec<usize> {
        self.entities(|index| {
            let entity = &self.topology.entities[index];
            let is_chip = has_i2c_address(&entity.name);
            let has_output = entity.pads.values().any(|pad| !pad.is_sink) || !self.outputs[index].is_empty();
            // The sink pads of a video decoder stand for its sockets. Those of a bridge are for sensors.
            let is_bridge = entity.is_bridge
                || entity.routes.is_some()
                || entity.pads.values().any(|pad| pad.is_sink && pad.must_connect);
            let is_first =
                self.inputs[index].iter().all(|link| self.topology.entity(link.source).kind == Kind::Other)
                    && (!is_bridge || entity.is_camera || entity.is_origin());
            matches!(entity.kind, Kind::Subdev | Kind::Missing)
                && (entity.is_camera || is_chip)
                && (has_output || entity.is_loose && !entity.is_whole)
                && is_first
        })
    }

    /// Whatever else frames start in: a pattern generator, a connector, or the output of another media device.
    fn generators(&self) -> Vec<usize> {
        self.entities(|index| {
            let entity = &self.topology.entities[index];
            entity.is_whole && entity.is_origin() && !self.outputs[index].is_empty()
        })
    }

    /// What a user of this device most likely wants frames from.
    pub fn sources(&self) -> Vec<usize> {
        let cameras = self.cameras();
        if cameras.is_empty() && self.open_inputs().is_empty() { self.generators() } else { cameras }
    }

    /// The sink pads where a sensor belongs, and that have no link at all.
    pub fn open_inputs(&self) -> Vec<End> {
        let topology = self.topology;
        let linked: BTreeSet<End> = topology.links.iter().map(|link| link.sink).collect();
        let open = |index: usize| {
            let entity = &topology.entities[index];
            let (&pad, _) = entity.pads.iter().find(|(_, pad)| pad.is_sink && !pad.is_internal)?;
            let is_receiver = entity.kind == Kind::Subdev && entity.pads.values().any(|pad| !pad.is_sink);
            let is_first =
                self.inputs[index].iter().all(|link| topology.entity(link.source).kind == Kind::Video);
            let end = End { entity: index, pad };
            (entity.is_whole && is_receiver && is_first && !linked.contains(&end)).then_some(end)
        };
        (0..topology.entities.len()).filter_map(open).collect()
    }

    /// The pads of capture nodes that have no link at all.
    pub fn loose_nodes(&self) -> Vec<End> {
        let nodes =
            self.topology.entities.iter().enumerate().filter(|(_, it)| it.kind == Kind::Video && it.is_loose);
        nodes
            .filter(|(_, node)| node.pads.get(&0).is_some_and(|pad| pad.is_sink))
            .map(|(entity, _)| End { entity, pad: 0 })
            .collect()
    }

    /// Whether no sub-device has a node, as when the bridge still waits for one of them.
    pub fn is_unfinished(&self) -> bool {
        let mut subdevs = self.topology.entities.iter().filter(|entity| entity.kind == Kind::Subdev);
        subdevs.all(|entity| entity.node.is_none() && entity.pads.values().all(|pad| pad.formats.is_empty()))
    }

    /// Whether a sensor's links lead to no video node, or a receiver is there and no sensor.
    pub fn lacks_a_sensor(&self) -> bool {
        let cameras = self.cameras();
        let is_stranded = cameras.iter().any(|&camera| self.dead_end(camera).is_some());
        !self.topology.is_usb() && (is_stranded || cameras.is_empty() && !self.open_inputs().is_empty())
    }

    /// The entities that frames from `start` get to, itself too.
    fn spread(&self, start: usize, follows: impl Fn(&Link) -> bool) -> BTreeSet<usize> {
        let mut seen = BTreeSet::from([start]);
        let mut pending = vec![start];
        while let Some(index) = pending.pop() {
            let next = self.outputs[index].iter().filter(|link| follows(link)).map(|link| link.sink.entity);
            pending.extend(next.filter(|&next| seen.insert(next)));
        }
        seen
    }

    /// Whether enabled links join `start` to `node` or to any video node, or may in what a paste leaves out.
    pub fn delivers(&self, start: usize, node: Option<usize>) -> bool {
        let reached = self.spread(start, |link| link.is_enabled);
        reached.iter().any(|&index| {
            let entity = &self.topology.entities[index];
            match entity.kind {
                Kind::Video => index != start && node.is_none_or(|node| node == index),
                Kind::Missing if index == start => reached.len() == 1,
                _ => !entity.is_whole && !entity.is_loose,
            }
        })
    }

    /// Whether a generator, or an entity that a paste leaves out, has enabled links to a video node.
    pub fn is_generating(&self) -> bool {
        let is_on = |index: usize| self.outputs[index].iter().any(|link| link.is_enabled);
        let unknown = self.entities(|index| !self.topology.entities[index].is_whole && is_on(index));
        self.generators().into_iter().chain(unknown).any(|start| self.delivers(start, None))
    }

    /// Whether someone has turned on a way from memory to memory.
    pub fn is_converting(&self) -> bool {
        let is_chosen =
            |index: usize| self.outputs[index].iter().any(|link| link.is_enabled && !link.is_immutable);
        let nodes =
            self.entities(|index| self.topology.entities[index].kind == Kind::Video && is_chosen(index));
        nodes.into_iter().any(|node| self.delivers(node, None))
    }

    /// Whether a video node sends frames into the device.
    pub fn reads_memory(&self) -> bool {
        self.outputs.iter().flatten().any(|link| self.topology.entity(link.source).kind == Kind::Video)
    }

    /// Whether no link, on or off, leads to `node` from where frames could start.
    pub fn is_cut_off(&self, node: usize) -> bool {
        let cameras = self.cameras();
        let starts = self.entities(|index| {
            let entity = &self.topology.entities[index];
            let may_start = !entity.is_whole
                || entity.is_origin()
                || entity.kind == Kind::Video
                || cameras.contains(&index);
            may_start && (!self.outputs[index].is_empty() || !entity.is_whole && index == node)
        });
        !self.inputs[node].is_empty()
            && !starts.into_iter().any(|start| self.spread(start, |_| true).contains(&node))
    }

    /// The entity after which frames from `camera` have no link to take, though they have not come to a video node.
    pub fn dead_end(&self, camera: usize) -> Option<usize> {
        let entities = &self.topology.entities;
        if entities[camera].is_loose {
            return Some(camera);
        }
        let reached = self.spread(camera, |_| true);
        let is_closed =
            reached.iter().all(|&index| entities[index].is_whole && entities[index].kind != Kind::Video);
        let has_nodes = entities.iter().any(|entity| entity.kind == Kind::Video);
        let stops = |&index: &usize| {
            entities[index].pads.values().any(|pad| !pad.is_sink)
                && self.topology.links.iter().all(|link| link.source.entity != index)
        };
        (is_closed && (has_nodes || self.is_unfinished())).then(|| reached.into_iter().find(stops))?
    }

    /// The links from `start` to `node`, or to any video node, that need the fewest changes.
    pub fn path(&self, start: usize, node: Option<usize>) -> Option<Vec<Link>> {
        let mut arrivals: BTreeMap<usize, Option<Link>> = BTreeMap::new();
        let mut queue = BinaryHeap::from([Reverse((0, None::<Link>))]);
        while let Some(Reverse((cost, arrival))) = queue.pop() {
            let index = arrival.map_or(start, |link| link.sink.entity);
            if arrivals.contains_key(&index) {
                continue;
            }
            arrivals.insert(index, arrival);
            if arrival.is_some() && node.map_or(self.is_last(index), |node| node == index) {
                let back = std::iter::successors(arrival, |link| arrivals[&link.source.entity]);
                return Some(Vec::from_iter(back).into_iter().rev().collect());
            }
            let entity = &self.topology.entities[index];
            let routed = arrival.filter(|_| entity.routes.is_some()).map(|link| entity.joined(link.sink.pad));
            for &link in self.outputs[index].iter().filter(|&&link| self.can_enable(link)) {
                let is_unrouted = routed.as_ref().is_some_and(|pads| !pads.contains(&link.source.pad));
                let leaves =
                    self.is_last(link.sink.entity) && self.topology.entity(link.sink).kind != Kind::Video;
                let extras = [!link.is_enabled, is_unrouted, leaves].into_iter().zip(COSTS);
                let extra: usize = extras.map(|(applies, cost)| usize::from(applies) * cost).sum();
                queue.push(Reverse((cost + 1 + extra, Some(link))));
            }
        }
        None
    }

    /// Whether a path ends here: at a video node, or where a paste does.
    fn is_last(&self, index: usize) -> bool {
        let entity = &self.topology.entities[index];
        entity.kind == Kind::Video || !entity.is_whole && self.outputs[index].is_empty()
    }

    fn can_enable(&self, link: Link) -> bool {
        link.is_enabled || !link.is_immutable
    }

    /// What turns a path on: first the links to turn off, since most pads take one at a time, then its own.
    pub fn switches(&self, path: &[Link]) -> Vec<(Link, bool)> {
        let off = || path.iter().copied().filter(|link| !link.is_enabled);
        let is_rival = |other: &Link| {
            !other.is_immutable && off().any(|link| link.sink == other.sink || link.source == other.source)
        };
        let rivals = self.topology.enabled_links().filter(is_rival);
        rivals.map(|link| (link, false)).chain(off().map(|link| (link, true))).collect()
    }
}
