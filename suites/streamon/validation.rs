//! STREAMON refuses a pipeline that has one thing wrong on one link.

use super::scope::Link;
use super::{STREAMON_ERRORS, expect_start};
use crate::graph::pipeline::{Aspect, Break, Side, StartError};
use crate::rule::prelude::*;
use crate::uapi::media::pad_flag;

const PAD_FORMATS: &str = "dev-subdev.rst, Pad-level Formats";

/// What STREAMON made of one mismatch.
type Answer = (Break, Result<(), StartError>);

/// Provokes a mismatch in each aspect where the drivers allow one, and calls STREAMON on each.
fn answers(link: &Link) -> Outcome<Vec<Answer>> {
    let answers = link.memo((link.hop.link, At { pad: 0, stream: link.hop.stream }), || {
        let (rig, proof) = link.ready()?;
        let mut answers: Vec<Answer> = Vec::new();
        for aspect in [Aspect::Width, Aspect::Height, Aspect::Code, Aspect::Field, Aspect::Shape] {
            if aspect == Aspect::Shape && answers.iter().any(|(_, result)| result.is_ok()) {
                break;
            }
            let has_directions = !matches!(aspect, Aspect::Field | Aspect::Shape);
            for larger in [true, false].into_iter().filter(|&larger| larger || has_directions) {
                let result = rig.breaks(link.hop, aspect, larger).into_iter().find_map(|change| {
                    let before = rig.ends(link.hop);
                    let provoked = rig.provoke(link.hop, change, proof.choice, &proof.tolerated);
                    let result = provoked.map(|_| rig.start());
                    if result == Some(Ok(())) {
                        let _ = rig.stop();
                    }
                    if rig.ends(link.hop) != before {
                        rig.mend(link.hop, before, proof.choice);
                    }
                    Some((change, result?))
                });
                answers.extend(result);
                // A driver that checks nothing must not be given buffers that are too small for the frame.
                if matches!(result, Some((_, Ok(())))) {
                    break;
                }
            }
        }
        Ok(answers)
    })?;
    require!(!answers.is_empty(), "not provokable: no format differs on {} alone", link.name());
    Ok(answers)
}

/// Shows an answer again. Gives what differs, in words.
fn show(link: &Link, (change, result): Answer) -> Outcome<String> {
    let (rig, proof) = link.ready()?;
    let ends = rig.provoke(link.hop, change, proof.choice, &proof.tolerated);
    match ends.filter(|_| rig.start() == result) {
        Some(ends) => Ok(format!("another {} on {} ({ends})", change.aspect, link.name())),
        None => skip("STREAMON does not answer the same mismatch the same way twice"),
    }
}

fn refusals(link: &Link) -> Outcome<Vec<(Break, Errno)>> {
    let refusal = |(change, result): Answer| match result {
        Err(StartError::Refused(errno)) => Some((change, errno)),
        _ => None,
    };
    let refusals: Vec<_> = answers(link)?.into_iter().filter_map(refusal).collect();
    require!(!refusals.is_empty(), "STREAMON refuses no mismatch on {}", link.name());
    Ok(refusals)
}

rule! {
    /// STREAMON refuses a pipeline in which width, height, code or field order differ across a link.
    ///
    /// A failing driver has no `link_validate`, leaves a member out of it, or never looks at its video node's
    /// format. That is a warning, since a driver may accept unequal formats that its hardware can handle. A
    /// progressive sink may take any field order.
    refuses_mismatch, Should, PAD_FORMATS, each Link
}
fn refuses_mismatch(link: &Link) -> Outcome {
    let accepted: Vec<Answer> = answers(link)?.into_iter().filter(|(_, result)| result.is_ok()).collect();
    let Some(&first) = accepted.first() else { return refusals(link).map(drop) };
    let mismatch = show(link, first)?;
    let mut others: Vec<String> = accepted.iter().map(|(change, _)| change.aspect.to_string()).collect();
    others.dedup();
    let also =
        if others.len() > 1 { format!("; also another {}", others[1..].join(", ")) } else { String::new() };
    finding(format!("STREAMON accepts {mismatch}{also}")).values("EPIPE", "success").stop()
}

rule! {
    /// When STREAMON refuses a format mismatch, the error is `EPIPE`.
    ///
    /// A failing driver returns `EINVAL` from its own check, most often the one of its video node. The case
    /// counts only if the pipeline starts once the mismatch is mended.
    mismatch_gives_epipe, Must, PAD_FORMATS, each Link
}
fn mismatch_gives_epipe(link: &Link) -> Outcome {
    let Some((change, errno)) = refusals(link)?.into_iter().find(|&(_, errno)| errno != Errno::EPIPE) else {
        return Ok(());
    };
    drop(link.streaming()?);
    let mismatch = show(link, (change, Err(StartError::Refused(errno))))?;
    finding(format!("STREAMON gives the wrong error for {mismatch}"))
        .values("EPIPE", format_args!("{errno:?}"))
        .stop()
}

rule! {
    /// A pipeline that was refused for a mismatch starts once the mismatch is mended.
    ///
    /// A failing driver returns from its check without stopping the pipeline or releasing what it had claimed.
    starts_once_mended, Must, super::NEGOTIATION, each Link
}
fn starts_once_mended(link: &Link) -> Outcome {
    let refusals = refusals(link)?;
    let (rig, proof) = link.ready()?;
    let valid = rig.ends(link.hop);
    let mut refused = false;
    for (change, _) in refusals {
        if rig.provoke(link.hop, change, proof.choice, &proof.tolerated).is_some() {
            require!(rig.start().is_err(), "STREAMON does not refuse the same mismatch twice");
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
    sink_stream_needs_source, Must, "dev-subdev.rst, Configuring streams", each Link,
    follows ["streamon.refuses-mismatch"]
}
fn sink_stream_needs_source(link: &Link) -> Outcome {
    let entity = |side| link.hop.end(&link.bench.device, side).0;
    require!(link.bench.device.entities[entity(Side::Sink)].is_subdev(), "a video node has no streams");
    let mut outcome = skip("neither end of the link has routing");
    for side in
        [Side::Sink, Side::Source].into_iter().filter(|&side| link.pipeline().has_routing(entity(side)))
    {
        let (rig, proof) = link.ready()?;
        let Some(stream) = rig.strand(link.hop, side, proof.choice, &proof.tolerated) else {
            outcome =
                outcome.or_else(|_| skip("not provokable: the stream cannot have another id at one end"));
            continue;
        };
        match rig.start() {
            Ok(()) => {
                let name = link.bench.device.describe_link(&link.bench.device.links[link.hop.link]);
                return finding(format!("STREAMON accepts link {name}, whose source has no stream {stream}"))
                    .values("an error", "success")
                    .stop();
            }
            Err(StartError::Refused(_)) => outcome = Ok(()),
            Err(error) => outcome = outcome.or_else(|_| skip(error.to_string())),
        }
    }
    outcome
}

rule! {
    /// STREAMON gives `ENOLINK` if a link that the pipeline needs is disabled.
    ///
    /// A failing driver gives an error of its own choosing, starts although a `MUST_CONNECT` pad has no link, or
    /// follows the missing link and crashes, which is why this runs under `--risky` only. `EPIPE`, for an
    /// invalid configuration, passes too.
    needs_enabled_link, Must, STREAMON_ERRORS, each Link
}
fn needs_enabled_link(link: &Link) -> Outcome {
    let device = &link.bench.device;
    let wire = &device.links[link.hop.link];
    require!(!wire.is_immutable(), "the link is immutable");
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
