//! Words for what a post tells beside its topologies.

use super::{Page, SHOWN};
use crate::explain::check::Problem;
use crate::explain::paste::Paste;
use crate::explain::paste::log::{Fact, Failure, Named};
use crate::explain::topology::{End, Format, Link, Topology};
use crate::explain::verdict::{Verdict, suspects_probing};

/// Returns the number of problems that only the log shows.
pub fn render(page: &mut Page, verdicts: &[Verdict], paste: &Paste) -> usize {
    let log = &paste.log;
    let mut problems = 0;
    for fact in &log.facts {
        let (headline, meaning) = words(fact);
        if verdicts.iter().any(|verdict| is_found(verdict, fact)) {
            page.heading(format!("The kernel's log confirms it: {headline}"));
            continue;
        }
        problems += 1;
        page.heading(format!("KERNEL LOG {headline}"));
        page.line(format!("  {meaning}"));
        if let Fact::Refused { source, sink } = fact
            && let Some((given, taken)) =
                verdicts.iter().find_map(|verdict| formats(&verdict.topology, source, sink))
        {
            page.line(format!("  The topology shows {given} at the source, and {taken} at the sink."));
            page.line("  The driver may have a check of its own, or the topology is from another moment than the log.");
        }
    }
    page.list("The kernel's log also says:", log.details.clone(), SHOWN);
    if suspects_probing(verdicts) {
        let heading = "These lines of the log tell of a chip that is missing. If it is the camera or its lens, start there:";
        page.list(heading, log.probes.clone(), SHOWN);
    }
    let is_unexplained = problems == 0 && verdicts.iter().all(|verdict| verdict.problems() == 0);
    let is_unseen = verdicts.iter().all(|verdict| verdict.topology.is_outdated);
    match (log.failure, &paste.clash) {
        (Some((_, Failure::Pipe | Failure::Invalid)), Some(clash)) if is_unseen => {
            page.heading(format!("The commands in the text set {clash}."));
            page.line("Unless something between the two scales or converts, that is why the pipeline does not start.");
        }
        (Some((_, Failure::Pipe)), _) if is_unexplained => {
            page.heading(
                "The text reports EPIPE (Broken pipe): the formats at the two ends of a link differed.",
            );
            if verdicts.iter().any(|verdict| !verdict.findings.to_nodes.is_empty()) {
                page.line("Suspect the video node's format first, and add the output of `v4l2-ctl --all` for that node.");
            }
        }
        (Some((_, Failure::NoLink)), _) if is_unexplained => {
            page.heading("The text reports ENOLINK (Link has been severed): a link on the way to the video node was off,");
            page.line("or that node is not the one that the sensor leads to.");
        }
        _ => {}
    }
    problems
}

fn words(fact: &Fact) -> (String, &'static str) {
    let pad = |(name, pad): &Named| format!("\"{name}\":{pad}");
    match fact {
        Fact::Refused { source, sink } => (
            format!("{} -> {}: the link failed validation", pad(source), pad(sink)),
            "Most often the formats at its two ends differ in code, size or field order.",
        ),
        Fact::Unconnected(end) => (
            format!("{} has no enabled link", pad(end)),
            "Its driver needs one before the pipeline can start.",
        ),
        Fact::Sizes { node, pad } => (
            format!("a video node was set to {node}, and the pad that feeds it to {pad}"),
            "The two must be the same. Have the program ask for the pad's size, or set the pads with media-ctl -V.",
        ),
    }
}

fn is_named(topology: &Topology, end: End, (name, pad): &Named) -> bool {
    end.pad == *pad && topology.entity(end).name == *name
}

fn joins(topology: &Topology, link: Link, source: &Named, sink: &Named) -> bool {
    is_named(topology, link.source, source) && is_named(topology, link.sink, sink)
}

/// Whether the topology shows what the log says.
fn is_found(verdict: &Verdict, fact: &Fact) -> bool {
    let topology = &verdict.topology;
    let mut problems = verdict.findings.problems.iter().copied();
    match fact {
        Fact::Refused { source, sink } => problems.any(|problem| match problem {
            Problem::Mismatch(link, _)
            | Problem::Buffers(link)
            | Problem::NoSource(link, _)
            | Problem::NoRoute(link) => joins(topology, link, source, sink),
            Problem::Empty(end) => is_named(topology, end, source) || is_named(topology, end, sink),
            Problem::Unconnected(_) => false,
        }),
        Fact::Unconnected(named) => {
            let pads =
                problems.filter_map(|it| if let Problem::Unconnected(end) = it { Some(end) } else { None });
            let switched = verdict.supply.path().into_iter().flat_map(|path| &path.switches);
            pads.chain(switched.flat_map(|(link, _)| [link.source, link.sink]))
                .any(|end| is_named(topology, end, named))
        }
        Fact::Sizes { node, .. } => problems.any(|problem| {
            let Problem::Buffers(link) = problem else { return false };
            topology.entity(link.sink).buffers.as_ref().is_some_and(|buffers| buffers.size == Some(*node))
        }),
    }
}

fn formats<'a>(topology: &'a Topology, source: &Named, sink: &Named) -> Option<(&'a Format, &'a Format)> {
    let link = topology.links.iter().find(|&&link| joins(topology, link, source, sink))?;
    topology.first_format(link.source).zip(topology.first_format(link.sink))
}
