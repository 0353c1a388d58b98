//! Puts the findings on one device into words.

use super::{Page, SHOWN, supply};
use crate::explain::check::Problem;
use crate::explain::mend::Mender;
use crate::explain::pixel;
use crate::explain::topology::{End, Kind, Link, Topology};
use crate::explain::verdict::Verdict;

pub fn render(page: &mut Page, verdict: &Verdict) {
    let Verdict { topology, findings, .. } = verdict;
    let facts = [Some(&topology.driver), Some(&topology.bus_info), topology.node.as_ref()];
    let facts: Vec<&str> =
        facts.into_iter().flatten().map(String::as_str).filter(|fact| !fact.is_empty()).collect();
    page.heading(format!("Media device{}{}", if facts.is_empty() { "" } else { ": " }, facts.join(", ")));
    let mut device = Device { page, topology, mender: Mender::new(topology) };
    supply::problems(device.page, verdict, &device.mender);
    for &problem in &findings.problems {
        device.problem(problem, verdict.later.contains(&problem));
    }
    let unknown = findings.unknown.iter().map(|(link, why)| format!("{}: {why}", topology.link_name(*link)));
    device.page.list("These links cannot be judged:", unknown.collect(), usize::MAX);
    device.partial();
    supply::remarks(device.page, verdict, &device.mender);
    let idle = findings.idle.iter().map(|&problem| device.headline(problem)).collect();
    device.page.list("No sensor feeds these, so they matter only if you mean to use them:", idle, SHOWN);
    device.unknown_nodes(&findings.to_nodes);
    if topology.is_outdated && !verdict.supply.is_converter {
        page.heading("Commands after this topology set links or formats. To judge their result, add a new `media-ctl -p`.");
    }
}

struct Device<'a> {
    page: &'a mut Page,
    topology: &'a Topology,
    mender: Mender,
}

impl Device<'_> {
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
            Problem::Empty(end) => {
                let size =
                    topology.first_format(end).map(|format| format.size.to_string()).unwrap_or_default();
                format!("{} is {size}, and needs setting up before frames can pass", topology.pad_name(end))
            }
        }
    }

    fn problem(&mut self, problem: Problem, is_later: bool) {
        let label = match problem {
            _ if is_later => "Then, with that path on:",
            Problem::Empty(_) => "NO SIZE",
            Problem::Mismatch(..) | Problem::Buffers(_) => "MISMATCH",
            Problem::NoSource(..) | Problem::NoRoute(_) => "NO ROUTE",
            Problem::Unconnected(_) => "NO LINK",
        };
        self.page.heading(format!("{label} {}", self.headline(problem)));
        match problem {
            Problem::Mismatch(link, stream) => self.mismatch(link, stream),
            Problem::Buffers(link) => self.buffers(link),
            Problem::NoSource(link, stream) => self.route(link.source, stream),
            Problem::NoRoute(link) => {
                let given = self.topology.streams(link.source).unwrap_or_default();
                self.route(link.sink, given.first().copied().unwrap_or(0));
            }
            Problem::Unconnected(end) => self.connect(end),
            Problem::Empty(end) => self.empty(end),
        }
    }

    fn mismatch(&mut self, link: Link, stream: u32) {
        let topology = self.topology;
        let formats = topology.format(link.source, stream).zip(topology.format(link.sink, stream));
        let Some((source, sink)) = formats else { return };
        for (what, given, taken) in source.differences(sink) {
            self.page.line(format!("  {what}: {given} at the source, {taken} at the sink"));
        }
        for (end, format) in [(link.source, source), (link.sink, sink)] {
            if format.is_empty() {
                self.page.line(format!(
                    "  {} is {}, and needs setting up.",
                    topology.pad_name(end),
                    format.size
                ));
            }
        }
        if self.mender.is_mended(link, stream) {
            return self.page.line("  The commands above mend this too.");
        }
        self.caution(link.source);
        let commands = self.mender.mismatch(link, stream);
        let is_guess =
            topology.pad(link.sink).is_some_and(|pad| pad.codes.is_empty()) && source.code != sink.code;
        let other_way = self
            .mender
            .set_format(link.source, stream, sink)
            .filter(|_| is_guess && source.code.is_some() && sink.code.is_some());
        self.page.commands(commands, "To mend it, set both pads to a code that both support.");
        if let Some(command) = other_way {
            self.page
                .line(format!("  If the sink cannot take that code, change the source instead: {command}"));
        }
    }

    fn empty(&mut self, end: End) {
        if self.mender.mended().first_format(end).is_some_and(|format| !format.is_empty()) {
            return self.page.line("  The commands above mend this too.");
        }
        let otherwise = "To mend it, give it a code and a size with media-ctl -V. If that has no effect, its driver is at fault.";
        self.page.commands(self.mender.fill(end), otherwise);
        self.page.line("  Some drivers, and libcamera, set the pads themselves when a capture starts.");
    }

    fn buffers(&mut self, link: Link) {
        let (node, pad) = self.topology.node_and_pad(link);
        let format = self.topology.first_format(pad);
        let Some((format, buffers)) = format.zip(self.topology.entity(node).buffers.as_ref()) else { return };
        for (what, on_pad, on_node) in buffers.differences(format) {
            self.page.line(format!("  {what}: {on_pad} at the pad, {on_node} at the video node"));
        }
        self.caution(pad);
        let command = self.mender.buffers(node, pad);
        let otherwise = if buffers.carriers.get(format.code_name()).is_some_and(Vec::is_empty) {
            "The node has no pixel format for this code; set the pad to another."
        } else if self.topology.entity(node).node.is_none() {
            "To mend it, give the video node the pad's format with v4l2-ctl --set-fmt-video."
        } else {
            "The commands above mend this too."
        };
        self.page.commands(command, otherwise);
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
        self.page.commands(command, &otherwise);
    }

    fn connect(&mut self, end: End) {
        let links = self.topology.links.iter().filter(|link| link.source == end || link.sink == end);
        let mut commands =
            links.filter_map(|&link| self.mender.switch(&[(link, true)])).collect::<Vec<_>>().into_iter();
        self.page.commands(
            commands.next(),
            "The pad has no link to enable: the driver at its far end may not have probed.",
        );
        for command in commands.take(SHOWN) {
            self.page.line(format!("  Or instead: {command}"));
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
            gaps.push("it marks a cut, where entities may be left out".to_owned());
        }
        self.page.list("The paste is partial, and the fault may lie in what it leaves out:", gaps, SHOWN);
    }

    /// The commands so far may have changed what comes out of `source`, in a way that only its driver knows.
    fn caution(&mut self, source: End) {
        if self.mender.is_unsettled(source) {
            self.page.line("  The commands above may change the size at the source. If so, run explain again for this link.");
        }
    }

    fn unknown_nodes(&mut self, links: &[Link]) {
        if !links.is_empty() {
            self.page.heading("The formats of these video nodes are not known. Each must go with its pad, unless its driver scales:");
        }
        for &link in links.iter().take(SHOWN) {
            self.unknown_node(link);
        }
        if links.len() > SHOWN {
            self.page.line(format!("  and {} more", links.len() - SHOWN));
        }
    }

    fn unknown_node(&mut self, link: Link) {
        let (node, pad) = self.topology.node_and_pad(link);
        let start = format!("  {}: {}", self.topology.entity(node).with_node(), self.topology.pad_name(pad));
        let Some(format) = self.mender.mended().first_format(pad) else {
            return self.page.line(format!("{start} shows no format"));
        };
        let verb = if self.mender.mended().pad(pad) == self.topology.pad(pad) { "has" } else { "will have" };
        self.page.line(format!("{start} {verb} {format}"));
        let usual = pixel::usual(format);
        let command = self.mender.set_node(node, format.size, usual.first().copied());
        if let Some(command) = command.filter(|_| !format.is_empty()) {
            self.page.line(format!("    To set it: {command}"));
            match usual[..] {
                [] => self.page.line(
                    "    Add a pixelformat for that code; --list-formats shows those that the node has.",
                ),
                [_, packed] => self.page.line(format!(
                    "    Some nodes have only a packed format, such as {packed}; --list-formats shows which."
                )),
                _ => {}
            }
        }
    }
}
