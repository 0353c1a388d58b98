//! Finds why no frames come to a video node at all. Until they do, the formats mean little.

use super::reach::Reach;
use super::topology::{End, Link, Topology};

#[derive(Clone, Debug, PartialEq)]
pub enum Gap {
    /// No sensor is seen, and these pads, where one belongs, have no link.
    NoSensor(Vec<End>),
    /// Sensors that have probed, each with the entity after which its frames have no link to take.
    Unlinked(Vec<(usize, usize)>),
    /// A chip is taken for a source, though it has sink pads: it may be a bridge that lacks its sensor.
    Doubtful(usize),
    /// A sensor is linked, but no sub-device has a node. Some drivers make none; most do so last.
    Unfinished,
    /// Links are off on the way from a sensor to a video node.
    Off(Path),
    /// The paste captures from a video node that no sensor can reach. One reaches the other.
    WrongNode { tried: usize, instead: usize },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub source: usize,
    pub last: usize,
    /// The links to turn off and on.
    pub switches: Vec<(Link, bool)>,
}

#[derive(Debug, Default)]
pub struct Supply {
    pub problems: Vec<Gap>,
    /// The gaps that may be meant, since another sensor works, or may for all that a paste shows.
    pub remarks: Vec<Gap>,
    /// Whether the device only works on frames from memory.
    pub is_converter: bool,
}

/// What one device has, before it is weighed against the others.
#[derive(Default)]
struct Survey {
    gaps: Vec<Gap>,
    /// The gaps on the way to the node that a paste tries. They count whatever else works.
    tried: Vec<Gap>,
    /// Whether that node is one of this device.
    is_tried: bool,
    has_camera: bool,
    /// Whether a sensor or another source of this device has enabled links to a video node.
    delivers: bool,
    /// Whether frames come to a video node from a generator or from memory.
    is_in_use: bool,
    /// Whether a missing sensor is certain, and no generator stands in for it.
    needs_sensor: bool,
    is_converter: bool,
}

/// The supply of each device. Boards have spare ports, so one sensor that works excuses the gaps of the others.
pub fn assess(topologies: &[Topology]) -> Vec<Supply> {
    let surveys = Vec::from_iter(topologies.iter().map(survey));
    let has_camera = surveys.iter().any(|survey| survey.has_camera);
    let lacks_camera = !has_camera && surveys.iter().any(|survey| survey.needs_sensor);
    let delivers = surveys.iter().any(|survey| survey.delivers && survey.has_camera == has_camera);
    let weigh = |survey: Survey| {
        let mut supply =
            Supply { problems: survey.tried, is_converter: survey.is_converter, ..Supply::default() };
        for gap in survey.gaps {
            let counts = match gap {
                Gap::NoSensor(_) => survey.needs_sensor && (!has_camera || survey.is_tried),
                Gap::Unlinked(_) => !survey.delivers,
                Gap::Doubtful(_) | Gap::Unfinished => false,
                _ => {
                    let is_main = survey.has_camera || !has_camera && !lacks_camera;
                    is_main && !delivers && !survey.is_in_use && supply.path().is_none()
                }
            };
            if counts { &mut supply.problems } else { &mut supply.remarks }.push(gap);
        }
        supply
    };
    surveys.into_iter().map(weigh).collect()
}

fn survey(topology: &Topology) -> Survey {
    if topology.is_usb() {
        return Survey::default();
    }
    let reach = Reach::of(topology);
    let (cameras, sources, is_generating) = (reach.cameras(), reach.sources(), reach.is_generating());
    let mut survey = Survey {
        has_camera: !cameras.is_empty(),
        is_tried: topology.tried.is_some(),
        delivers: sources.iter().any(|&source| reach.delivers(source, None)),
        is_in_use: is_generating || reach.is_converting(),
        ..Survey::default()
    };
    if sources.is_empty() {
        let mut inputs = reach.open_inputs();
        // A driver without sub-devices has nodes that work without a link.
        let is_sure =
            !inputs.is_empty() || reach.loose_nodes().iter().any(|&end| must_connect(topology, end));
        if inputs.is_empty() && topology.links.is_empty() {
            inputs = reach.loose_nodes();
        }
        survey.needs_sensor = is_sure && !inputs.is_empty() && topology.is_whole() && !is_generating;
        survey.is_converter = inputs.is_empty() && reach.reads_memory() && !has_unknown_source(topology);
        survey.gaps.extend((!inputs.is_empty() && !is_generating).then_some(Gap::NoSensor(inputs)));
    }
    let stranded =
        Vec::from_iter(cameras.iter().filter_map(|&camera| Some((camera, reach.dead_end(camera)?))));
    if !stranded.is_empty() {
        survey.gaps.push(Gap::Unlinked(stranded));
    } else if cameras.iter().any(|&camera| topology.entities[camera].is_whole) && reach.is_unfinished() {
        survey.gaps.push(Gap::Unfinished);
    }

    let is_doubtful = |&chip: &usize| {
        let entity = &topology.entities[chip];
        entity.is_whole
            && !entity.is_camera
            && !entity.is_origin()
            && topology.links.iter().all(|link| link.sink.entity != chip)
    };
    if cameras.iter().all(is_doubtful) {
        survey.gaps.extend(cameras.iter().copied().map(Gap::Doubtful));
    }

    let path = |source: usize, node: Option<usize>| {
        let links = reach.path(source, node)?;
        Some(Path { source, last: links.last()?.sink.entity, switches: reach.switches(&links) })
    };
    let mut served = None;
    if let Some(tried) =
        topology.tried.filter(|&node| !sources.iter().any(|&it| reach.delivers(it, Some(node))))
    {
        if reach.is_cut_off(tried) {
            let instead = sources.iter().find_map(|&source| path(source, None));
            survey.tried.extend(instead.map(|path| Gap::WrongNode { tried, instead: path.last }));
        } else if !reach.is_converting() {
            let found = sources.iter().find_map(|&source| path(source, Some(tried)));
            served = found.as_ref().map(|path| path.source);
            survey.tried.extend(found.map(Gap::Off));
        }
    }
    let idle = sources.iter().filter(|&&source| served != Some(source) && !reach.delivers(source, None));
    let mut paths = Vec::from_iter(idle.filter_map(|&source| path(source, None)));
    paths.retain(|path| !path.switches.is_empty());
    survey.gaps.extend(paths.into_iter().map(Gap::Off));
    survey
}

fn must_connect(topology: &Topology, end: End) -> bool {
    topology.pad(end).is_some_and(|pad| pad.must_connect)
}

fn has_unknown_source(topology: &Topology) -> bool {
    topology.links.iter().any(|link| !topology.entity(link.source).is_whole)
}

impl Supply {
    /// The path that is to be turned on.
    pub fn path(&self) -> Option<&Path> {
        self.problems.iter().find_map(|gap| if let Gap::Off(path) = gap { Some(path) } else { None })
    }

    pub fn misses_sensor(&self) -> bool {
        self.problems.iter().any(Gap::is_of_probing)
    }
}

impl Gap {
    /// Whether its cause is a driver that has not probed.
    pub fn is_of_probing(&self) -> bool {
        matches!(self, Self::NoSensor(_) | Self::Unlinked(_) | Self::Unfinished)
    }
}
