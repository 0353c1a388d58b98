//! Changes to ACTIVE state do not reach TRY state.

use std::rc::Rc;

use super::{reach_of, stir};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::cite::G_FMT;
use crate::suites::steps::call_for;

/// A stream's formats, or its rectangles. Drivers read the two in separate functions, each with its own faults.
pub struct Watched {
    stream: Stream,
    rectangles: bool,
}

impl Scope for Watched {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Stream::each_port(bench, |site, port| {
            let rectangles = Site { subject: Subject::Rectangles(port.at), ..site.within("selections") };
            sites.push(site);
            sites.extend((!port.targets.is_empty()).then_some(rectangles));
        });
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self {
            stream: Stream::enter(bench, site)?,
            rectangles: site.subject == Subject::Rectangles(site.at),
        })
    }
}

rule! {
    /// Changing ACTIVE state leaves the TRY state of an open file handle as it was.
    ///
    /// A failing driver's `get_fmt` or `get_selection` ignores `which` and answers with the ACTIVE value.
    ///
    /// Formats and rectangles have a case each. For the rectangles of a source, the rule changes its sinks too.
    ///
    /// Inferred: The text says this of formats, and that rectangles have TRY and ACTIVE values just as formats do.
    active_leaves_try, Must,
    "vidioc-subdev-g-fmt.rst, Description; dev-subdev.rst, Selections: cropping, scaling and composition",
    each Watched
}
fn active_leaves_try(Watched { stream, rectangles }: &Watched) -> Outcome {
    stream.require_active()?;
    let mut watched = stream.watched();
    watched.retain(|item| match *item {
        Item::Selection(at, _) => *rectangles && at == stream.at,
        _ => !rectangles,
    });
    let before = stream.state(Try, &watched);
    require!(before.0.iter().any(|reading| !reading.value.is_refused()), because NotImplemented, "the driver has no TRY state");
    // A source's rectangles follow its sink as well.
    let ports: Vec<_> = stream.sinks().filter(|_| *rectangles).chain([stream.port()]).collect();
    stir(stream, Active, &ports, |item| {
        let after = stream.state(Try, &watched);
        let Some((was, now)) = before.changes(&after).next() else { return Ok(()) };
        let mirrors = stream.quietly(|| stream.read(Active, was.item)).value == now.value;
        let message = match was.item {
            Item::Format(at) if mirrors => {
                format!("G_FMT(TRY) on {at} answers with the ACTIVE format: it ignores `which`")
            }
            _ => format!("{} changed {} in TRY state", call_for(item, Active), was.item),
        };
        confine(finding(message).readings(stream.session(), was, now).stop(), |_| reach_of(stream, was.item))
    })
}

rule! {
    /// The TRY state of a new file handle does not depend on the ACTIVE formats.
    ///
    /// A failing driver copies its current mode into the handle when the node is opened.
    fresh_ignores_active, Must, G_FMT, each Stream, follows ["isolation.active-leaves-try"]
}
fn fresh_ignores_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let watched = stream.watched();
    let before = stream.state(Try, &watched);
    require!(before.0.iter().any(|reading| !reading.value.is_refused()), because NotImplemented, "the driver has no TRY state");
    stir(stream, Active, &[stream.port()], |item| {
        let cause = format_args!("for a new handle's TRY state, {}", call_for(item, Active));
        expect_same(stream.session(), &before, &stream.open()?.state(Try, &watched), cause)
    })
}
