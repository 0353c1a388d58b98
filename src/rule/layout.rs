//! What a sub-device offers under one routing table: its streams, their steps, and which feeds which.

use crate::device::{At, Handle, Which};
use crate::graph::flows::Flows;
use crate::graph::state::{Item, steps};
use crate::graph::{Device, Link, snapshot};
use crate::uapi::bus_code::{code, is_metadata};
use crate::uapi::media::function;
use crate::uapi::subdev::{Format, Route, target};

/// The selection targets that a sub-device may have.
pub const TARGETS: [u32; 6] = [
    target::CROP,
    target::COMPOSE,
    target::CROP_BOUNDS,
    target::COMPOSE_BOUNDS,
    target::CROP_DEFAULT,
    target::NATIVE_SIZE,
];

/// One stream on one pad.
#[derive(Clone, Debug)]
pub struct Port {
    pub at: At,
    pub is_sink: bool,
    /// The format that it was found with.
    pub format: Option<Format>,
    /// Whether that format has no code yet, and the first one that the pad lists is for metadata.
    lists_metadata: bool,
    /// The selection targets that can be read. None where it [carries sensor data](Self::carries_sensor_data).
    pub targets: Vec<u32>,
    pub has_interval: bool,
    /// The streams at the other side of the sub-device that feed it or that it feeds, where that is known.
    pub peers: Vec<At>,
}

impl Port {
    pub fn has(&self, target: u32) -> bool {
        self.targets.contains(&target)
    }

    /// Whether it carries pixels. Metadata may have no size, and has no field order.
    pub fn is_image(&self) -> bool {
        // ISPs give their parameters and statistics the code FIXED, with no size or as one line of bytes.
        let is_buffer = |f: Format| f.code == code::FIXED && (f.width == 0 || f.height == 1);
        !self.lists_metadata && self.format.is_some_and(|f| !is_metadata(f.code) && !is_buffer(f))
    }

    /// Whether it is the pad on which a sensor sends embedded data under Raspberry Pi's kernel. Such drivers
    /// commonly answer for it with the rectangles of the image, which are judged on the image's pad.
    pub fn carries_sensor_data(&self) -> bool {
        self.format.is_some_and(|format| format.code == code::SENSOR_DATA)
    }

    /// Its format and its actual rectangles, in the order of processing.
    pub fn steps(&self) -> impl Iterator<Item = Item> {
        steps(self.at, self.is_sink).into_iter().filter(|step| match *step {
            Item::Selection(_, target) => self.has(target),
            _ => self.format.is_some(),
        })
    }

    /// Its steps, then the rectangles that can only be read.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let derived = self.targets.iter().filter(|&&other| other != target::CROP && other != target::COMPOSE);
        self.steps().chain(derived.map(|&target| Item::Selection(self.at, target)))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// Sinks first, each side in the order of pads and streams.
    pub ports: Vec<Port>,
    /// For a multiplexer that was found with no input selected, the link that a case enables.
    pub input: Option<usize>,
    /// Whether it is such a multiplexer, and no case may enable that link.
    pub lacks_input: bool,
    /// Whether the peers are only a guess, which [`Self::corrected`] replaces: without routing, several sinks face
    /// several sources.
    pub is_guess: bool,
}

impl Layout {
    /// Asks a handle whose TRY state has `routes`. `states` are those that have them. `may_link` says whether a case
    /// may switch links.
    pub fn survey(
        handle: &Handle,
        device: &Device,
        entity: usize,
        routes: Option<&[Route]>,
        states: &[Which],
        may_link: bool,
    ) -> Self {
        let port = |at: At| {
            let is_readable =
                |&target: &u32| states.iter().any(|&which| handle.selection(which, at, target).is_ok());
            let mut port = Port {
                at,
                is_sink: device.entities[entity].is_sink(at.pad),
                format: states.iter().find_map(|&which| handle.format(which, at).ok()),
                lists_metadata: false,
                targets: TARGETS.into_iter().filter(is_readable).collect(),
                has_interval: states.iter().any(|&which| handle.interval(which, at).is_ok()),
                peers: Vec::new(),
            };
            if port.format.is_some_and(|format| format.code == 0) {
                port.lists_metadata = handle.codes(states[0], at).first().copied().is_some_and(is_metadata);
            }
            if port.carries_sensor_data() {
                port.targets.clear();
            }
            port
        };
        let streams = snapshot::streams(&device.entities[entity], routes);
        let mut layout = Self { ports: streams.into_iter().map(port).collect(), ..Self::default() };
        let flows = match routes {
            // Without a media device, the start of a route may be an internal pad as well as a sink.
            _ if device.node.is_none() => Vec::new(),
            Some(routes) => routes.iter().filter(|r| r.is_active()).map(|r| (r.sink(), r.source())).collect(),
            None => {
                let input = idle_input(device, entity);
                (layout.input, layout.lacks_input) =
                    (input.filter(|_| may_link), input.is_some() && !may_link);
                layout.is_guess = layout.chooses_input() && layout.images(false).count() > 1;
                layout.flows_without_routing(device, entity)
            }
        };
        layout.with_peers(flows)
    }

    /// This layout, with the peers that the driver has shown.
    pub fn corrected(&self, seen: &Flows) -> Self {
        let [sinks, sources] =
            [true, false].map(|side| Vec::from_iter(self.images(side).map(|port| port.at)));
        let guess = self.images(true).flat_map(|sink| sink.peers.iter().map(|&source| (sink.at, source)));
        let flows = seen.correct(&Vec::from_iter(guess), &sinks, &sources);
        Self { is_guess: false, ..self.clone() }.with_peers(flows)
    }

    fn with_peers(mut self, flows: Vec<(At, At)>) -> Self {
        self.ports.iter_mut().for_each(|port| port.peers.clear());
        for (sink, source) in flows {
            for (from, to) in [(sink, source), (source, sink)] {
                self.position(from).into_iter().for_each(|index| self.ports[index].peers.push(to));
            }
        }
        self
    }

    fn images(&self, is_sink: bool) -> impl Iterator<Item = &Port> {
        self.ports.iter().filter(move |port| port.is_sink == is_sink && port.is_image())
    }

    /// Whether it has several image sinks, and does not compose them.
    fn chooses_input(&self) -> bool {
        self.images(true).count() > 1 && !self.images(true).all(|sink| sink.has(target::COMPOSE))
    }

    /// Every image sink feeds every image source, except in a multiplexer: there only a sole enabled link does.
    fn flows_without_routing(&self, device: &Device, entity: usize) -> Vec<(At, At)> {
        let mut sinks: Vec<&Port> = self.images(true).collect();
        if self.chooses_input() {
            let is_on = |&(index, link): &(usize, &Link)| link.is_enabled() || self.input == Some(index);
            let enabled = || device.links_of(entity).filter(is_on).filter(|(_, l)| l.sink.entity == entity);
            sinks.retain(|sink| enabled().any(|(_, link)| link.sink.pad == sink.at.pad));
            if sinks.len() > 1 {
                sinks.clear();
            }
        }
        sinks.iter().flat_map(|sink| self.images(false).map(|source| (sink.at, source.at))).collect()
    }

    pub fn port(&self, at: At) -> Option<&Port> {
        self.position(at).map(|index| &self.ports[index])
    }

    pub fn position(&self, at: At) -> Option<usize> {
        let find =
            |is_source| self.ports.binary_search_by_key(&(is_source, at), |port| (!port.is_sink, port.at));
        find(false).or_else(|_| find(true)).ok()
    }

    /// The ports at the other side of `port`.
    pub fn peers<'a>(&'a self, port: &'a Port) -> impl Iterator<Item = &'a Port> {
        port.peers.iter().filter_map(|&at| self.port(at))
    }
}

/// The link to the lowest sink pad of a multiplexer, unless one of its inputs is enabled.
fn idle_input(device: &Device, entity: usize) -> Option<usize> {
    let inputs = || device.links_of(entity).filter(|(_, link)| link.sink.entity == entity);
    let is_idle =
        device.entities[entity].function == function::VID_MUX && inputs().all(|(_, link)| !link.is_enabled());
    let usable = inputs().filter(|(_, link)| is_idle && !link.is_immutable());
    Some(usable.min_by_key(|(_, link)| (link.sink.pad, &device.entities[link.source.entity].key))?.0)
}
