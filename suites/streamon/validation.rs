//! STREAMON refuses a pipeline that has one thing wrong on one link.

use super::expect_start;
use super::scope::{Link, Proof};
use crate::graph::pipeline::{Aspect, Break, Ends, Hop, Rig, Side, StartError};
use crate::rule::prelude::*;
use crate::uapi::media::pad_flag;
use crate::uapi::subdev::{Route, route_flag};

const PAD_FORMATS: &str = "dev-subdev.rst, Pad-level Formats";

/// What STREAMON made of one mismatch.
#[derive(Clone, Copy)]
struct Answer {
    change: Break,
    result: Result<(), StartError>,
}

impl Answer {
    fn is_accepted(&self) -> bool {
        self.result.is_ok()
    }

    fn is_held_back(&self) -> bool {
        matches!(self.result, Err(StartError::Short(_)))
    }

    fn refusal(&self) -> Option<Errno> {
        if let Err(StartError::Refused(errno)) = self.result { Some(errno) } else { None }
    }
}

/// A pipeline that is set up to start, and the link on which it is broken.
struct Trial<'a> {
    rig: Rig<'a>,
    proof: Proof,
    hop: Hop,
}

impl<'a> Trial<'a> {
    fn new(link: &'a Link) -> Outcome<Self> {
        let (rig, proof) = link.ready()?;
        Ok(Self { rig, proof, hop: link.hop })
    }

    /// Makes the two ends of the link differ, and nothing else. `None` if the drivers do not allow that.
    fn provoke(&self, change: Break) -> Option<Ends> {
        self.rig.provoke(self.hop, change, self.proof.choice, &self.proof.tolerated)
    }

    /// Calls STREAMON on one mismatch, and leaves the pipeline stopped and mended.
    fn answer_to(&self, change: Break) -> Option<Answer> {
        let valid = self.rig.ends(self.hop);
        let answer = self.provoke(change).map(|_| Answer { change, result: self.rig.start() });
        if answer.is_some_and(|answer| answer.is_accepted()) {
            let _ = self.rig.stop();
        }
        if self.rig.ends(self.hop) != valid {
            self.rig.mend(self.hop, valid, self.proof.choice);
        }
        answer
    }

    /// The answer to the first mismatch in `aspect` that the drivers allow, and if possible one that buffers hold.
    fn first_answer(&self, aspect: Aspect, larger: bool) -> Option<Answer> {
        let changes = self.rig.breaks(self.hop, aspect, larger).into_iter();
        let mut answers = changes.filter_map(|change| self.answer_to(change));
        let first = answers.next()?;
        Some(if first.is_held_back() {
            answers.find(|next| !next.is_held_back()).unwrap_or(first)
        } else {
            first
        })
    }

    /// A driver may tell only some families of formats apart.
    fn accepted_code(&self) -> Option<Answer> {
        let changes = self.rig.breaks(self.hop, Aspect::Code, true).into_iter();
        let at_sink = changes.filter(|change| change.side == Side::Sink).skip(1);
        at_sink.filter_map(|change| self.answer_to(change)).find(Answer::is_accepted)
    }

    /// The answers to a mismatch in each aspect.
    fn answers(&self) -> Vec<Answer> {
        let mut answers = Vec::new();
        for aspect in [Aspect::Width, Aspect::Height, Aspect::Code] {
            let larger = self.first_answer(aspect, true);
            answers.extend(larger);
            // One accepted mismatch in an aspect says it all.
            if !larger.is_some_and(|answer| answer.is_accepted()) {
                answers.extend(self.first_answer(aspect, false));
            }
        }
        if !answers.iter().any(|answer| answer.change.aspect == Aspect::Code && answer.is_accepted()) {
            answers.extend(self.accepted_code());
        }
        answers.extend(self.first_answer(Aspect::Field, true));
        // A driver that compares the number of pixels refuses all of those.
        if !answers.iter().any(Answer::is_accepted) {
            answers.extend(self.first_answer(Aspect::Shape, true));
        }
        answers
    }
}

/// The answers on this link, which its cases share. Skips the case if no mismatch can be provoked.
fn answers(link: &Link) -> Outcome<Vec<Answer>> {
    let place = (link.hop.link, At { pad: 0, stream: link.hop.stream });
    let answers = link.memo(place, || Ok(Trial::new(link)?.answers()))?;
    require!(!answers.is_empty(), "not provokable: no format differs on {} alone", link.name());
    require!(
        !answers.iter().all(Answer::is_held_back),
        "not provokable: the node gives no buffers that would hold a mismatch on {}",
        link.name()
    );
    Ok(answers)
}

/// Shows an answer again. Gives what differs, in words.
fn show(link: &Link, answer: Answer) -> Outcome<String> {
    let trial = Trial::new(link)?;
    match trial.provoke(answer.change).filter(|_| trial.rig.start() == answer.result) {
        Some(ends) => Ok(format!("another {} on {} ({ends})", answer.change.aspect, link.name())),
        None => skip("STREAMON does not answer the same mismatch the same way twice"),
    }
}

/// The mismatches that STREAMON refused, each with its error. Skips the case if there are none.
fn refusals(link: &Link) -> Outcome<Vec<(Answer, Errno)>> {
    let refusals: Vec<_> =
        answers(link)?.into_iter().filter_map(|answer| Some((answer, answer.refusal()?))).collect();
    require!(!refusals.is_empty(), "STREAMON refuses no mismatch on {}", link.name());
    Ok(refusals)
}

rule! {
    /// STREAMON refuses a pipeline in which width, height, code or field order differ across a link.
    ///
    /// A failing driver has no `link_validate`, leaves a member out of it, or never looks at its video node's
    /// format. That is a warning, since a driver may accept unequal formats that its hardware can handle. A
    /// progressive sink may take any field order.
    ///
    /// The rule changes one member at a time, each size both ways. If all of that is refused, it also swaps width and
    /// height, which shows a driver that compares the number of pixels.
    ///
    /// Inferred: The text has STREAMON check for a mismatch of size or code, and lets drivers accept unequal formats.
    refuses_mismatch, Should, "dev-subdev.rst, Pad-level Formats and Format Negotiation", each Link
}
fn refuses_mismatch(link: &Link) -> Outcome {
    let mut accepted: Vec<Answer> = answers(link)?.into_iter().filter(Answer::is_accepted).collect();
    accepted.dedup_by_key(|answer| answer.change.aspect);
    let Some((&first, others)) = accepted.split_first() else { return refusals(link).map(drop) };
    let mismatch = show(link, first)?;
    let others: Vec<String> = others.iter().map(|answer| answer.change.aspect.to_string()).collect();
    let also =
        if others.is_empty() { String::new() } else { format!("; also another {}", others.join(", ")) };
    finding(format!("STREAMON accepts {mismatch}{also}")).values("EPIPE", "success").stop()
}

rule! {
    /// When STREAMON refuses a format mismatch, the error is `EPIPE`.
    ///
    /// A failing driver returns `EINVAL` from its own check, most often the one of its video node. The case
    /// counts only if the pipeline starts once the mismatch is mended.
    mismatch_gives_epipe, Must, PAD_FORMATS, each Link, at most Formal
}
fn mismatch_gives_epipe(link: &Link) -> Outcome {
    let Some((answer, errno)) = refusals(link)?.into_iter().find(|&(_, errno)| errno != Errno::EPIPE) else {
        return Ok(());
    };
    drop(link.streaming()?);
    let mismatch = show(link, answer)?;
    finding(format!("STREAMON gives the wrong error for {mismatch}"))
        .values("EPIPE", format_args!("{errno:?}"))
        .stop()
}

rule! {
    /// A pipeline that was refused for a mismatch starts once the mismatch is mended.
    ///
    /// A failing driver returns from its check without stopping the pipeline or releasing what it had claimed.
    ///
    /// Inferred: The text has each STREAMON check the formats, and guarantees that identical ones are compatible.
    starts_once_mended, Must, "dev-subdev.rst, Pad-level Formats and Format Negotiation", each Link
}
fn starts_once_mended(link: &Link) -> Outcome {
    let refusals = refusals(link)?;
    let trial = Trial::new(link)?;
    let Trial { rig, proof, .. } = &trial;
    let valid = rig.ends(link.hop);
    let mut refused = false;
    for (answer, _) in refusals {
        if trial.provoke(answer.change).is_some() {
            let is_refused = matches!(rig.start(), Err(StartError::Refused(_)));
            require!(is_refused, "STREAMON does not refuse the same mismatch twice");
            refused = true;
        }
        rig.mend(link.hop, valid, proof.choice);
    }
    require!(refused, "the mismatch on {} cannot be provoked again", link.name());
    let is_mended = rig.mismatches().iter().all(|(hop, _)| proof.tolerated.contains(hop));
    require!(is_mended, "the formats on {} do not go back", link.name());
    rig.show_ends(link.hop);
    expect_start(rig.start(), &format!("after a mismatch on {} was refused and mended", link.name()))
}

rule! {
    /// STREAMON refuses a pipeline in which a sink takes a stream that its source does not send.
    ///
    /// The stream gets another id at one end of the link. A sink without routing takes stream 0, whatever a
    /// source with routing sends it. A failing driver has a `link_validate` of its own that knows no streams.
    /// Any error will do: the core gives `EINVAL`.
    ///
    /// Inferred: The text requires a stream id at both ends of a link, and has streams validated at the start.
    sink_stream_needs_source, Must, "dev-subdev.rst, Understanding streams and Configuring streams", each Link,
    follows ["streamon.refuses-mismatch"]
}
fn sink_stream_needs_source(link: &Link) -> Outcome {
    let entity = |side| link.hop.end(&link.bench.device, side).0;
    require!(link.bench.device.entities[entity(Side::Sink)].is_subdev(), because NotApplicable, "a video node has no streams");
    let mut outcome = skip_as(Reason::NotApplicable, "neither end of the link has routing");
    for side in [Side::Sink, Side::Source] {
        if link.pipeline().has_routing(entity(side)) {
            let (rig, proof) = link.ready()?;
            outcome = match refuses_stranded_stream(link, &rig, &proof, side) {
                skipped @ Err(Stop::Skip(_)) => outcome.or(skipped),
                judged => Ok(judged?),
            };
        }
    }
    outcome
}

/// Gives the stream another id at one `side` of the link, and calls STREAMON.
fn refuses_stranded_stream(link: &Link, rig: &Rig, proof: &Proof, side: Side) -> Outcome {
    let Some(stream) = rig.strand(link.hop, side, proof.choice, &proof.tolerated) else {
        return skip("not provokable: the stream cannot have another id at one end");
    };
    match rig.start() {
        Err(StartError::Refused(_)) => Ok(()),
        Err(error) => skip(error.to_string()),
        Ok(()) => {
            let name = rig.device.describe_link(&rig.device.links[link.hop.link]);
            finding(format!("STREAMON accepts link {name}, whose source has no stream {stream}"))
                .values("an error", "success")
                .stop()
        }
    }
}

rule! {
    /// STREAMON refuses a pipeline whose stream would have to take an inactive route.
    ///
    /// The route that feeds the link stays in its table, without `ACTIVE`. A failing driver looks at every route, or
    /// uses the format of a stream that is gone and crashes, which is why this runs under `--risky` only.
    ///
    /// Inferred: The text says that only routes with the flag are active, and has streams validated at the start.
    inactive_route_carries_nothing, Must, "dev-subdev.rst, Device types and routing setup", each Link,
    follows ["streamon.sink-stream-needs-source", "routing.rejects-unrouted-streams"]
}
fn inactive_route_carries_nothing(link: &Link) -> Outcome {
    let (entity, at) = link.hop.end(&link.bench.device, Side::Source);
    require!(link.pipeline().has_routing(entity), because NotApplicable, "the source has no routing");
    require!(link.bench.may_take_risks(), because NeedsRisky, "starting without a route may crash a driver, so it needs --risky");
    let (rig, proof) = link.ready()?;
    let Some(source) = rig.subdev(entity) else { return skip("the source is not open") };
    let feeds = |route: &Route| route.is_active() && route.source() == at;
    let mut table = source.routes(Active)?;
    table.iter_mut().filter(|route| feeds(route)).for_each(|route| route.flags &= !route_flag::ACTIVE);
    require!(!source.set_routes(Active, &table)?.iter().any(feeds), "not provokable: the route stays active");
    // New routes have reset the formats, which must not be the reason for a refusal.
    rig.negotiate(proof.choice);
    let is_valid = rig.mismatches().iter().all(|(hop, _)| proof.tolerated.contains(hop));
    require!(is_valid, "not provokable: the formats elsewhere no longer match");
    match rig.start() {
        Err(StartError::Refused(_)) => Ok(()),
        Err(error) => skip(error.to_string()),
        Ok(()) => finding(format!("STREAMON accepts {}, whose route is inactive", link.name()))
            .values("an error", "success")
            .stop(),
    }
}

rule! {
    /// STREAMON gives `ENOLINK` if a link that the pipeline needs is disabled.
    ///
    /// A failing driver gives an error of its own choosing, starts although a `MUST_CONNECT` pad has no link, or
    /// follows the missing link and crashes, which is why this runs under `--risky` only. `EPIPE`, for an
    /// invalid configuration, passes too.
    needs_enabled_link, Must, "vidioc-streamon.rst, Return Value; media-types.rst, Media pad flags", each Link
}
fn needs_enabled_link(link: &Link) -> Outcome {
    let device = &link.bench.device;
    let wire = &device.links[link.hop.link];
    require!(!wire.is_immutable(), because NotApplicable, "the link is immutable");
    require!(link.bench.may_take_risks(), because NeedsRisky, "starting with a disabled link has crashed drivers, so it needs --risky");
    let (rig, proof) = link.ready()?;
    rig.switch(link.hop.link, false)?;
    let is_valid =
        rig.mismatches().iter().all(|(hop, _)| hop.link == link.hop.link || proof.tolerated.contains(hop));
    require!(is_valid, "switching the link off changes formats elsewhere");
    let must_connect =
        device.entities[wire.sink.entity].pads[wire.sink.pad as usize] & pad_flag::MUST_CONNECT != 0;
    let result = rig.start();
    if result.is_ok() {
        rig.stop()?;
    }
    // Without the link, a driver may not take its old formats back.
    rig.switch(link.hop.link, true)?;
    let (verb, actual) = match result {
        Err(StartError::Refused(Errno::ENOLINK | Errno::EPIPE)) => return Ok(()),
        Err(StartError::Refused(errno)) => ("gives the wrong error", format!("{errno:?}")),
        Ok(()) if must_connect => ("succeeds", "success".to_owned()),
        Ok(()) => return skip("the pipeline starts without the link, and no MUST_CONNECT flag forbids that"),
        Err(error) => return skip(error.to_string()),
    };
    let name = device.describe_link(wire);
    finding(format!("STREAMON {verb} while link {name} is disabled")).values("ENOLINK", actual).stop()
}
