//! Runs the kernel's checks for STREAMON on what is known of a device.

use super::pipeline::{Pipelines, depths};
use super::topology::{End, Follows, Format, Kind, Link, Topology};

/// Something that stops a pipeline from starting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    /// The formats at the two ends of a link between sub-devices differ.
    Mismatch(Link, u32),
    /// A video node's format does not go with the pad at the other end of its link.
    Buffers(Link),
    /// The sink takes a stream, and no route of the source gives it.
    NoSource(Link, u32),
    /// Frames arrive at a sink pad that no route leaves.
    NoRoute(Link),
    /// A MUST_CONNECT pad has no enabled link.
    Unconnected(End),
    /// Frames would pass a pad whose size is 0x0.
    Empty(End),
}

#[derive(Debug, Default)]
pub struct Findings {
    /// Those nearest the sensor come first, since mending them changes what follows.
    pub problems: Vec<Problem>,
    /// Problems of pipelines that no sensor feeds while others are fed: a board's spare ports, most often.
    pub idle: Vec<Problem>,
    /// The enabled links that cannot be judged, and why.
    pub unknown: Vec<(Link, String)>,
    /// The enabled links whose ends agree.
    pub agreed: usize,
    /// The enabled links that carry images to or from a video node whose format is not known.
    pub to_nodes: Vec<Link>,
}

/// `has_feed` says whether frames reach any video node of the system.
pub fn check(topology: &Topology, pipelines: &Pipelines, has_feed: bool) -> Findings {
    let mut checker = Checker { topology, pipelines, has_feed, findings: Findings::default() };
    checker.unconnected_pads();
    let depths = depths(topology);
    let mut links: Vec<Link> = topology.enabled_links().collect();
    links.sort_by_key(|link| depths[link.sink.entity]);
    for link in links {
        match (topology.entity(link.source).kind, topology.entity(link.sink).kind) {
            (Kind::Missing, _) => {
                checker.unknown(link, format!("{} is missing", topology.entity(link.source)))
            }
            (_, Kind::Missing) => checker.unknown(link, format!("{} is missing", topology.entity(link.sink))),
            (Kind::Subdev, Kind::Subdev) => checker.between_subdevs(link),
            (Kind::Subdev, Kind::Video) => checker.with_node(link, link.source, link.sink),
            (Kind::Video, Kind::Subdev) => checker.with_node(link, link.sink, link.source),
            _ => {}
        }
    }
    checker.findings
}

struct Checker<'a> {
    topology: &'a Topology,
    pipelines: &'a Pipelines,
    has_feed: bool,
    findings: Findings,
}

impl Checker<'_> {
    fn unknown(&mut self, link: Link, reason: String) {
        self.findings.unknown.push((link, reason));
    }

    fn add_if_used(&mut self, problem: Problem, at: End) {
        let is_idle = self.has_feed && !self.pipelines.is_fed(at);
        if is_idle { &mut self.findings.idle } else { &mut self.findings.problems }.push(problem);
    }

    /// Notes an end of the link that was never set up. False if it has none that matters.
    fn empty_pad(&mut self, link: Link) -> bool {
        let topology = self.topology;
        let size_of = |end| topology.first_format(end).map(Format::is_empty);
        let ends = [link.source, link.sink];
        // Opposite a real size, 0x0 is a mismatch.
        if ends.iter().any(|&end| size_of(end) == Some(false))
            || !self.pipelines.is_fed(link.source)
            || !topology.carries_images(link)
        {
            return false;
        }
        let Some(end) = ends.into_iter().find(|&end| size_of(end) == Some(true)) else { return false };
        let twins =
            topology.enabled_links().map(|other| if end == link.source { other.source } else { other.sink });
        // Beside a pad that is set up, this one is a spare, or is for something else than images.
        let is_spare =
            twins.filter(|twin| twin.entity == end.entity).any(|twin| size_of(twin) == Some(false));
        if is_spare && topology.first_format(end).is_some_and(|format| format.code.is_none()) {
            return false;
        }
        let list = if is_spare { &mut self.findings.idle } else { &mut self.findings.problems };
        if !list.contains(&Problem::Empty(end)) {
            list.push(Problem::Empty(end));
        }
        true
    }

    fn unconnected_pads(&mut self) {
        let topology = self.topology;
        let links = |end| topology.links.iter().filter(move |link| link.source == end || link.sink == end);
        let is_unconnected = |&end: &End| {
            topology.entity(end).is_whole
                && topology.pad(end).is_some_and(|pad| pad.must_connect)
                && !links(end).any(|link| link.is_enabled)
        };
        let (linked, bare): (Vec<End>, Vec<End>) =
            self.pipelines.pads().filter(is_unconnected).partition(|&end| links(end).next().is_some());
        for &end in &linked {
            self.add_if_used(Problem::Unconnected(end), end);
        }
        for end in bare {
            // Beside a port that only awaits its link, one with nothing plugged in is a spare.
            if linked.is_empty() || self.pipelines.is_fed(end) {
                self.add_if_used(Problem::Unconnected(end), end);
            } else {
                self.findings.idle.push(Problem::Unconnected(end));
            }
        }
    }

    fn between_subdevs(&mut self, link: Link) {
        let topology = self.topology;
        let shown = |end| topology.pad(end).map(|pad| pad.formats.keys().copied().collect::<Vec<_>>());
        let given = topology.streams(link.source);
        let taken = topology
            .streams(link.sink)
            .or(shown(link.sink).filter(|streams| !streams.is_empty()))
            .unwrap_or(vec![0]);
        if taken.is_empty() {
            return self.add_if_used(Problem::NoRoute(link), link.sink);
        }
        if taken.len() == 1 && given.as_ref().is_none_or(|given| *given == taken) && self.empty_pad(link) {
            return;
        }
        let mut agrees = true;
        for stream in taken {
            agrees &= match &given {
                Some(given) if given.is_empty() => {
                    self.add_if_used(Problem::NoSource(link, stream), link.sink);
                    false
                }
                Some(given) if !given.contains(&stream) => {
                    self.findings.problems.push(Problem::NoSource(link, stream));
                    false
                }
                _ => self.stream_agrees(link, stream),
            };
        }
        self.findings.agreed += usize::from(agrees);
    }

    fn stream_agrees(&mut self, link: Link, stream: u32) -> bool {
        let topology = self.topology;
        let on = if stream == 0 { String::new() } else { format!(" for stream {stream}") };
        let reason = match (topology.format(link.source, stream), topology.format(link.sink, stream)) {
            (None, _) => format!("{} shows no format{on}", topology.pad_name(link.source)),
            (_, None) => format!("{} shows no format{on}", topology.pad_name(link.sink)),
            (Some(source), Some(sink)) if !source.differences(sink).is_empty() => {
                self.findings.problems.push(Problem::Mismatch(link, stream));
                return false;
            }
            (Some(source), _) if source.code.is_none() => {
                format!("the sizes agree{on}, but this media-ctl has no name for the codes")
            }
            (Some(source), Some(sink))
                if sink.field != Some("none") && source.field.and(sink.field).is_none() =>
            {
                format!("code and size agree{on}, but the field order is cut off")
            }
            _ => return true,
        };
        self.unknown(link, reason);
        false
    }

    fn with_node(&mut self, link: Link, pad: End, node: End) {
        let topology = self.topology;
        let format = topology.first_format(pad);
        if topology.streams(pad).is_some_and(|streams| streams.is_empty()) {
            let problem =
                if pad == link.source { Problem::NoSource(link, 0) } else { Problem::NoRoute(link) };
            return self.add_if_used(problem, node);
        }
        if self.empty_pad(link) {
            return;
        }
        let is_explained =
            self.findings.problems.iter().any(|problem| matches!(problem, Problem::Mismatch(..)));
        match (format, &topology.entity(node).buffers) {
            (Some(format), Some(_)) if format.is_empty() => {
                self.unknown(link, format!("{} is {}", topology.pad_name(pad), format.size))
            }
            (Some(format), Some(buffers)) => {
                match (buffers.follows_pad, buffers.differences(format).is_empty()) {
                    (Follows::Surely, true) if topology.is_live => self.findings.agreed += 1,
                    (_, true)
                        if buffers.size.is_some() && buffers.carriers.contains_key(format.code_name()) =>
                    {
                        self.findings.agreed += 1
                    }
                    (Follows::Surely, false) => self.add_if_used(Problem::Buffers(link), node),
                    (Follows::Presumably, false) if !is_explained => {
                        self.add_if_used(Problem::Buffers(link), node)
                    }
                    (_, is_alike) => {
                        let doubt = match (topology.is_live, is_alike) {
                            (true, _) => "its driver does not say which go together",
                            (false, true) => "the text does not show whether these go together",
                            (false, false) => {
                                "that is wrong unless its driver scales, or sets the pads itself"
                            }
                        };
                        self.unknown(
                            link,
                            format!("the pad has {format} and the video node {buffers}; {doubt}"),
                        );
                    }
                }
            }
            (None, Some(_)) => self.unknown(link, format!("{} shows no format", topology.pad_name(pad))),
            (_, None) => self.findings.to_nodes.extend(topology.carries_images(link).then_some(link)),
        }
    }
}
