//! What propagation leaves on a source is a format that the driver stands by.

use super::fed_sources;
use crate::rule::prelude::*;
use crate::suites::cite::NEGOTIATION;
use crate::suites::steps::{call_for, cite, requests, unlike_colours};

rule! {
    /// The format that a source has after an earlier step was set is not changed when it is set as it is.
    ///
    /// A failing driver passes on the request instead of what it made of it, and so reports a size or a code that
    /// it does not support.
    result_is_accepted, Must, NEGOTIATION, each Stream,
    follows [
        "formats.fixed-point", "formats.default-is-accepted", "propagation.source-size-follows",
        "propagation.selection-reaches-later", "propagation.code-reaches-source", "bounds.inside-bounds",
    ]
}
fn result_is_accepted(stream: &Stream) -> Outcome {
    require!(stream.entity().is_source(stream.at.pad), "{} is not a source", stream.at);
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
    colorimetry_reaches_source, Should, "subdev-formats.rst, Media Bus Formats", each Stream
}
fn colorimetry_reaches_source(stream: &Stream) -> Outcome {
    let (sources, found) = (fed_sources(stream)?, stream.formats()?.found);
    let requests = unlike_colours(found);
    stream.each_state(|which| {
        let mut exercised = false;
        for source in &sources {
            stream.attempt();
            let set = |request| (stream.set(which, request), stream.read(which, Item::Format(source.at)));
            let [(Ok(first_in), first), (Ok(second_in), second)] = requests.map(set) else { continue };
            let (Value::Format(first_out), Value::Format(second_out)) = (&first.value, &second.value) else {
                continue;
            };
            let changed = || MEMBERS.iter().filter(|(_, of)| of(&first_in) != of(&second_in));
            let passes =
                changed().any(|(_, of)| [of(first_out), of(second_out)] == [of(&first_in), of(&second_in)]);
            if !passes || second_out.code != second_in.code {
                continue;
            }
            exercised = true;
            if let Some((name, _)) = changed().find(|(_, of)| of(first_out) == of(second_out)) {
                cite(stream, [&first, &second]);
                let (sink, source) = if changed().all(|(_, of)| of(second_out) == of(&second_in)) {
                    (first_in, first_out)
                } else {
                    (second_in, second_out)
                };
                return finding(format!(
                    "the {name} in {} does not follow {} ({which})",
                    first.item, stream.at
                ))
                .values(format_args!("{:#}", sink.with_size(source.size())), format_args!("{source:#}"))
                .with_colorimetry()
                .stop();
            }
        }
        require!(exercised, "no source passes the code and the colorimetry through");
        Ok(())
    })
}
