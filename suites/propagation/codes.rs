//! Whether a source takes over the bus code of its sink, or has a reason to keep its own.

use crate::device::log::CallId;
use crate::graph::state::Reading;
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::uapi::media::function;

/// Sets each code on the sink, and tells whether `source` was seen to take one over.
pub fn follows_codes(stream: &Stream, which: Which, source: &Port, codes: &[u32]) -> Outcome<bool> {
    let mut ends = Ends::read(stream, which, source.at)?;
    let mut seen = Vec::new();
    for &code in codes {
        stream.attempt();
        let Some(recoding) = ends.set_code(stream, which, code) else { continue };
        if recoding.is_missed() && !converts(stream, which, source.at, &recoding) {
            return recoding.report(stream, which, source.at);
        }
        seen.push(recoding);
    }
    let is_frozen = converts_nothing(stream) && !seen.iter().any(Recoding::changed_source);
    match seen.iter().find(|recoding| recoding.is_missed()) {
        Some(missed) if is_frozen => missed.report(stream, which, source.at),
        _ => Ok(seen.iter().any(Recoding::is_followed)),
    }
}

/// The formats that a sink and one of its sources have now.
struct Ends {
    sink: Format,
    source: Reading,
}

impl Ends {
    fn read(stream: &Stream, which: Which, source: At) -> Outcome<Self> {
        let sink = stream.quietly(|| stream.get(which))?;
        Ok(Self { sink, source: stream.quietly(|| stream.read(which, Item::Format(source))) })
    }

    /// `None` if the sink refuses the code, or the source cannot be read.
    fn set_code(&mut self, stream: &Stream, which: Which, code: u32) -> Option<Recoding> {
        let sink = stream.set(which, self.sink.with_code(code)).ok()?;
        let call = stream.session().last_call();
        let source = stream.quietly(|| stream.read(which, self.source.item));
        let was = std::mem::replace(self, Self { sink, source });
        let (&Value::Format(source_was), &Value::Format(source)) = (&was.source.value, &self.source.value)
        else {
            return None;
        };
        let calls = [was.source.call, call, self.source.call];
        Some(Recoding {
            sink_was: was.sink.code,
            sink: sink.code,
            source_was: source_was.code,
            source,
            calls,
        })
    }
}

/// What one request for a code did to the sink and to the source.
struct Recoding {
    sink_was: u32,
    sink: u32,
    source_was: u32,
    source: Format,
    /// The request, and the readings of the source around it.
    calls: [CallId; 3],
}

impl Recoding {
    /// Whether the source had the code of the sink, and the sink now has another.
    fn is_due(&self) -> bool {
        self.source_was == self.sink_was && self.sink != self.sink_was
    }

    fn changed_source(&self) -> bool {
        self.source.code != self.source_was
    }

    fn is_followed(&self) -> bool {
        self.is_due() && self.changed_source()
    }

    fn is_missed(&self) -> bool {
        self.is_due() && !self.changed_source()
    }

    fn report<T>(&self, stream: &Stream, which: Which, source: At) -> Outcome<T> {
        stream.attempt();
        self.calls.into_iter().for_each(|call| stream.session().cite(call));
        finding(format!("the code of {source} does not follow {} ({which})", stream.at))
            .values(self.source.with_code(self.sink), self.source)
            .about(Item::Format(source))
            .stop()
    }
}

/// Whether the entity's function says that it leaves the code alone.
fn converts_nothing(stream: &Stream) -> bool {
    [function::VID_IF_BRIDGE, function::VID_MUX, function::PROC_VIDEO_SCALER]
        .contains(&stream.entity().function)
}

/// A converter either lists the code that it keeps and not the sink's, or lets the user choose between the two.
fn converts(stream: &Stream, which: Which, source: At, recoding: &Recoding) -> bool {
    let (kept, incoming) = (recoding.source, recoding.source.with_code(recoding.sink));
    let listed = stream.quietly(|| stream.codes(which, source));
    listed.contains(&kept.code) && !listed.contains(&incoming.code)
        || takes_code(stream, which, source, incoming) && takes_code(stream, which, source, kept)
}

fn takes_code(stream: &Stream, which: Which, at: At, request: Format) -> bool {
    stream.quietly(|| stream.set_format(which, at, request)).is_ok_and(|answer| answer.code == request.code)
}
