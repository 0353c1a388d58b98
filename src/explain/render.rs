//! Puts the findings on one device into words.

use super::check::{Findings, Problem};
use super::mend::Mender;
use super::pipeline::Pipelines;
use super::topology::{End, Kind, Link, Topology};
use crate::text::{count, plain};

/// How many items of a side remark are spelled out.
const SHOWN: usize = 8;

pub fn render(topology: &Topology, pipelines: &Pipelines, findings: &Findings, has_feed: bool) -> String {
    let mut page = Page { out: String::new(), topology, mender: Mender::new(topology) };
    let facts = [Some(&topology.driver), Some(&topology.bus_info), topology.node.as_ref()];
    let facts: Vec<&str> =
        facts.into_iter().flatten().map(String::as_str).filter(|fact| !fact.is_empty()).collect();
    page.line(format!("Media device{}{}", if facts.is_empty() { "" } else { ": " }, facts.join(", ")));
    if !has_feed {
        page.no_sensor(pipelines, findings);
    }
    for &problem in &findings.problems {
        page.problem(problem);
    }
    let unknown = findings.unknown.iter().map(|(link, why)| format!("{}: {why}", topology.link_name(*link)));
    page.list("These enabled links cannot be judged:", unknown.collect(), usize::MAX);
    page.partial();
    page.no_capture(pipelines);
    let idle = findings.idle.iter().map(|&problem| page.headline(problem)).collect();
    page.list("No sensor feeds these, so they matter only if you mean to use them:", idle, SHOWN);
    let nodes = findings.to_nodes.iter().filter_map(|&link| page.wanted_of_node(link)).collect();
    page.list("The formats of these video nodes are not known. Each must go with its pad:", nodes, SHOWN);
    page.out
}

struct Page<'a> {
    out: String,
    topology: &'a Topology,
    mender: Mender,
}

impl Page<'_> {
    fn line(&mut self, text: impl AsRef<str>) {
        self.out.extend([&plain(text.as_ref()), "\n"]);
    }

    fn list(&mut self, heading: &str, items: Vec<String>, shown: usize) {
        if !items.is_empty() {
            self.line("");
            self.line(heading);
        }
        for item in items.iter().take(shown) {
            self.line(format!("  {item}"));
        }
        if items.len() > shown {
            self.line(format!("  and {} more", items.len() - shown));
        }
    }

    fn headline(&self, problem: Problem) -> String {
        let topology = self.topology;
        match problem {
            Problem::Mismatch(link, stream) => {
                let is_routed =
                    [link.source, link.sink].iter().any(|&end| topology.entity(end).routes.is_some());
                let stream =
                    if is_routed || stream > 0 { format!(", stream {stream}") } else { String::new() };
                format!("{}{stream}: the formats differ (EPIPE)", topology.link_name(link))
            }
            Problem::Buffers(link) => {
                format!("{}: the video node's format differs (EPIPE)", topology.link_name(link))
            }
            Problem::NoSource(link, stream) => {
                let errno = if topology.entity(link.sink).kind == Kind::Subdev { " (EINVAL)" } else { "" };
                format!(
                    "{}: no active route of the source gives stream {stream}{errno}",
                    topology.link_name(link)
                )
            }
            Problem::NoRoute(link) => {
                format!("{}: no active route leaves the sink pad", topology.link_name(link))
            }
            Problem::Unconnected(end) => {
                format!("{} is MUST_CONNECT and has no enabled link (ENOLINK)", topology.pad_name(end))
            }
        }
    }

    fn problem(&mut self, problem: Problem) {
        let label = match problem {
            Problem::Mismatch(..) | Problem::Buffers(_) => "MISMATCH",
            Problem::NoSource(..) | Problem::NoRoute(_) => "NO ROUTE",
            Problem::Unconnected(_) => "NO LINK",
        };
        self.line("");
        self.line(format!("{label} {}", self.headline(problem)));
        match problem {
            Problem::Mismatch(link, stream) => self.mismatch(link, stream),
            Problem::Buffers(link) => self.buffers(link),
            Problem::NoSource(link, stream) => self.route(link.source, stream),
            Problem::NoRoute(link) => {
                let given = self.topology.streams(link.source).unwrap_or_default();
                self.route(link.sink, given.first().copied().unwrap_or(0));
            }
            Problem::Unconnected(end) => self.connect(end),
        }
    }

    fn commands(&mut self, commands: impl IntoIterator<Item = String>, otherwise: &str) {
        let commands: Vec<String> = commands.into_iter().collect();
        self.line(format!("  {}", if commands.is_empty() { otherwise } else { "To mend it:" }));
        for command in commands {
            self.line(format!("    {command}"));
        }
    }

    fn mismatch(&mut self, link: Link, stream: u32) {
        let topology = self.topology;
        let formats = topology.format(link.source, stream).zip(topology.format(link.sink, stream));
        let Some((source, sink)) = formats else { return };
        for (what, given, taken) in source.differences(sink) {
            self.line(format!("  {what}: {given} at the source, {taken} at the sink"));
        }
        if self.mender.is_mended(link, stream) {
            return self.line("  The commands above mend this too.");
        }
        self.caution(link.source);
        let commands = self.mender.mismatch(link, stream);
        let is_guess =
            topology.pad(link.sink).is_some_and(|pad| pad.codes.is_empty()) && source.code != sink.code;
        let other_way =
            self.mender.set_format(link.source, stream, sink).filter(|_| is_guess && source.code.is_some());
        self.commands(commands, "To mend it, set both pads to a code that both support.");
        if let Some(command) = other_way {
            self.line(format!("  If the sink cannot take that code, change the source instead: {command}"));
        }
    }

    /// The video node's end of a link, and the other.
    fn node_and_pad(&self, link: Link) -> (End, End) {
        let captures = self.topology.entity(link.sink).kind == Kind::Video;
        if captures { (link.sink, link.source) } else { (link.source, link.sink) }
    }

    fn buffers(&mut self, link: Link) {
        let (node, pad) = self.node_and_pad(link);
        let format = self.topology.pad(pad).and_then(|pad| pad.formats.values().next());
        let Some((format, buffers)) = format.zip(self.topology.entity(node).buffers.as_ref()) else { return };
        for (what, on_pad, on_node) in buffers.differences(format) {
            self.line(format!("  {what}: {on_pad} at the pad, {on_node} at the video node"));
        }
        self.caution(pad);
        let command = self.mender.buffers(node, pad);
        let otherwise = if buffers.carriers.get(format.code_name()).is_some_and(Vec::is_empty) {
            "The node has no pixel format for this code; set the pad to another."
        } else {
            "The commands above mend this too."
        };
        self.commands(command, otherwise);
    }

    fn route(&mut self, end: End, stream: u32) {
        let entity = self.topology.entity(end);
        let otherwise = if entity.routes.is_some() {
            format!(
                "To mend it, give {entity} a route for pad {}, stream {stream}, with media-ctl -R.",
                end.pad
            )
        } else {
            format!(
                "{entity} has stream 0 alone. To mend it, take stream {stream} out of the sink's routes with media-ctl -R."
            )
        };
        let command = self.mender.route(end, stream);
        self.commands(command, &otherwise);
    }

    fn connect(&mut self, end: End) {
        let links = self.topology.links.iter().filter(|link| link.source == end || link.sink == end);
        let mut commands = links.filter_map(|&link| self.mender.enable(link)).collect::<Vec<_>>().into_iter();
        self.commands(
            commands.next(),
            "The pad has no link to enable: the driver at its far end may not have probed.",
        );
        for command in commands.take(SHOWN) {
            self.line(format!("  Or instead: {command}"));
        }
    }

    fn partial(&mut self) {
        let entities = self.topology.entities.iter().filter(|entity| !entity.is_whole);
        let mut gaps: Vec<String> = entities
            .map(|entity| match entity.kind {
                Kind::Missing => format!("{entity} is missing"),
                _ => format!(
                    "{entity} is cut short: pads, routes or links are missing, and the far ends with them"
                ),
            })
            .collect();
        if gaps.is_empty() && self.topology.has_cut {
            gaps.push("something is cut out between two entities".to_owned());
        }
        self.list("The paste is partial, and the fault may lie in what it leaves out:", gaps, SHOWN);
    }

    fn no_capture(&mut self, pipelines: &Pipelines) {
        let topology = self.topology;
        let has_nodes = topology.entities.iter().any(|entity| entity.kind == Kind::Video);
        if has_nodes
            && pipelines.pads().next().is_none()
            && topology.entities.iter().all(|entity| entity.is_whole)
        {
            self.line("");
            self.line("No link to a video node is enabled, so nothing can be captured.");
            let is_fed =
                |link: &&Link| topology.enabled_links().any(|other| other.sink.entity == link.source.entity);
            let to_nodes =
                topology.links.iter().filter(|link| topology.entity(link.sink).kind == Kind::Video);
            if let Some(command) = to_nodes.filter(is_fed).find_map(|&link| self.mender.enable(link)) {
                self.line(format!("  Enable one, for instance: {command}"));
            }
        }
    }

    /// This comes before the problems: until a sensor is linked, the formats after it mean little.
    fn no_sensor(&mut self, pipelines: &Pipelines, findings: &Findings) {
        let topology = self.topology;
        let is_on_the_way =
            |link: &&Link| pipelines.has(link.sink) || topology.entity(link.source).is_origin();
        let is_open = |link: &&Link| {
            !topology.enabled_links().any(|other| other.sink == link.sink)
                && !findings.problems.contains(&Problem::Unconnected(link.sink))
        };
        let items =
            topology.links.iter().filter(is_on_the_way).filter(is_open).map(|&link| topology.link_name(link));
        let heading = "No sensor reaches a video node. First enable the links that you need of these, with media-ctl -l:";
        self.list(heading, items.collect(), SHOWN);
    }

    /// The commands so far may have changed what comes out of `source`, in a way that only its driver knows.
    fn caution(&mut self, source: End) {
        if self.mender.is_unsettled(source) {
            self.line("  The commands above may change the size at the source. If so, run explain again for this link.");
        }
    }

    fn wanted_of_node(&self, link: Link) -> Option<String> {
        let (node, pad) = self.node_and_pad(link);
        let format = self.mender.mended().pad(pad)?.formats.values().next()?;
        let verb = if self.mender.mended().pad(pad) == self.topology.pad(pad) { "has" } else { "will have" };
        let entity = self.topology.entity(node);
        let path = entity.node.as_ref().map(|path| format!(" ({path})")).unwrap_or_default();
        let is_image = !matches!(format.code_name(), "FIXED" | "METADATA_FIXED");
        is_image.then(|| format!("{entity}{path}: {} {verb} {format}", self.topology.pad_name(pad)))
    }
}

/// The last lines, on all devices together.
pub fn conclusion(findings: &[Findings]) -> String {
    let total = |number: fn(&Findings) -> usize| findings.iter().map(number).sum::<usize>();
    let (problems, agreed) = (total(|found| found.problems.len()), total(|found| found.agreed));
    let unknown = total(|found| found.unknown.chunk_by(|a, b| a.0 == b.0).count() + found.to_nodes.len());
    let rest =
        if unknown > 0 { format!("; {} cannot be judged", count(unknown, "link")) } else { String::new() };
    match (problems, agreed) {
        (0, 0) => format!("No mismatch found, but no enabled link shows a format at both ends{rest}.\n"),
        (0, _) => format!("No mismatch found in {}{rest}.\n", count(agreed, "link")),
        _ => format!(
            "{} found{rest}.\nA driver may adjust a format, or pass it on changed: after mending, run explain again.\n",
            count(problems, "problem")
        ),
    }
}
