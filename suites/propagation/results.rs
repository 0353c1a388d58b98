//! What propagation leaves on a source is a format that the driver stands by.

use super::fed_sources;
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::suites::cite::NEGOTIATION;
use crate::suites::steps::{call_for, cite, requests, unlike_colours};

rule! {
    /// The format that a source has after an earlier step was set is not changed when it is set as it is.
    ///
    /// A failing driver passes on the request instead of what it made of it, and so reports a size or a code that
    /// it does not support.
    ///
    /// Inferred: The text says that a format returned in negotiation can be set unchanged, and G_FMT is part of that.
    result_is_accepted, Must, NEGOTIATION, each Stream,
    follows [
        "formats.fixed-point", "formats.default-is-accepted", "propagation.source-size-follows",
        "propagation.selection-reaches-later", "propagation.code-reaches-source", "bounds.inside-bounds",
    ]
}
fn result_is_accepted(stream: &Stream) -> Outcome {
    require!(stream.entity().is_source(stream.at.pad), because NotApplicable, "{} is not a source", stream.at);
    stream.formats()?;
    let own = Item::Format(stream.at);
    stream.each_state(|which| {
        let (mut last, mut exercised) = (stream.quietly(|| stream.get(which))?, false);
        for port in stream.sinks().chain([stream.port()]) {
            for (item, request) in requests(stream, which, port, Probes::Usual) {
                stream.attempt();
                if item == own || stream.write(which, item, &request).value.is_refused() {
                    continue;
                }
                let result = stream.get(which)?;
                if std::mem::replace(&mut last, result) == result {
                    continue;
                }
                let answer = stream.set(which, result)?;
                exercised = true;
                ensure_eq!(
                    (Format { field: answer.field, ..result }).without_colorimetry(),
                    answer.without_colorimetry(),
                    "{} leaves {} with a format that S_FMT changes",
                    call_for(item, which),
                    stream.at
                );
            }
        }
        require!(exercised, "no earlier step changes the format of {}", stream.at);
        Ok(())
    })
}

type Member = fn(&Format) -> u32;

const MEMBERS: [(&str, Member); 4] = [
    ("colorspace", |format| format.colorspace),
    ("Y'CbCr encoding", |format| format.ycbcr_enc.into()),
    ("quantization", |format| format.quantization.into()),
    ("transfer function", |format| format.xfer_func.into()),
];

rule! {
    /// A source that passes its sink's bus code and part of its colorimetry through passes all of it.
    ///
    /// A failing driver copies the four members one by one, and forgets one. A source that takes over none of
    /// them is not judged.
    ///
    /// Inferred: The text has a source convert the colorimetry that it receives on request, and leave the rest alone.
    colorimetry_reaches_source, Should, "subdev-formats.rst, Media Bus Formats", each Stream
}
fn colorimetry_reaches_source(stream: &Stream) -> Outcome {
    let (sources, found) = (fed_sources(stream)?, stream.formats()?.found);
    stream.each_state(|which| {
        let mut exercised = false;
        for source in &sources {
            stream.attempt();
            let passages =
                unlike_colours(found).map(|request| Passage::of(stream, which, source.at, request));
            let [Some(first), Some(second)] = passages else { continue };
            exercised |= follows_colours(stream, which, &first, &second)?;
        }
        require!(exercised, "no source passes the code and the colorimetry through");
        Ok(())
    })
}

/// A format that a sink has taken, and the one that a source then had.
struct Passage {
    sink: Format,
    source: Format,
    reading: Reading,
}

impl Passage {
    fn of(stream: &Stream, which: Which, source: At, request: Format) -> Option<Self> {
        let (sink, reading) = (stream.set(which, request), stream.read(which, Item::Format(source)));
        let Value::Format(source) = reading.value else { return None };
        Some(Self { sink: sink.ok()?, source, reading })
    }

    fn carries(&self, member: Member) -> bool {
        member(&self.source) == member(&self.sink)
    }
}

/// Judges the members in which the sink's two formats differ. False if the source passes none through.
fn follows_colours(stream: &Stream, which: Which, first: &Passage, second: &Passage) -> Outcome<bool> {
    let changed: Vec<_> = MEMBERS.into_iter().filter(|(_, of)| of(&first.sink) != of(&second.sink)).collect();
    let passes_one = changed.iter().any(|&(_, of)| first.carries(of) && second.carries(of));
    if !passes_one || second.source.code != second.sink.code {
        return Ok(false);
    }
    let Some((name, _)) = changed.iter().find(|(_, of)| of(&first.source) == of(&second.source)) else {
        return Ok(true);
    };
    cite(stream, [&first.reading, &second.reading]);
    let wrong = if changed.iter().all(|&(_, of)| second.carries(of)) { first } else { second };
    let expected = wrong.sink.with_size(wrong.source.size());
    finding(format!("the {name} in {} does not follow {} ({which})", wrong.reading.item, stream.at))
        .values(format_args!("{expected:#}"), format_args!("{:#}", wrong.source))
        .with_colorimetry()
        .about(wrong.reading.item)
        .stop()
}
