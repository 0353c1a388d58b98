//! TRY requests are answered from TRY state alone, and as ACTIVE ones would be.

use super::UNMOVED;
use crate::device::Handle;
use crate::graph::state::Reading;
use crate::graph::write_back;
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::suites::cite::{G_FMT, NEGOTIATION};
use crate::suites::steps::{call_for, cite, requests, reroute};

rule! {
    /// What a driver answers to a TRY request does not depend on the ACTIVE formats, rectangles or routes.
    ///
    /// A failing driver adjusts a TRY request on a source pad to the ACTIVE format of the sink.
    ///
    /// The rule makes the same TRY requests on three fresh handles: as things stand, after it has changed the ACTIVE
    /// formats and rectangles, and after it has changed the ACTIVE formats and routes.
    ///
    /// Inferred: The text says that TRY formats are independent of ACTIVE formats, and names no rectangles or routes.
    try_ignores_active, Must, G_FMT, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-per-handle", "isolation.try-reads-back",
    ]
}
fn try_ignores_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let requests = requests(stream, Try, stream.port(), Probes::All);
    let rounds = [(Change::Rectangles, stream.open()?), (Change::Routes, stream.open()?)];
    let expected = Negotiation::run(stream, stream, &requests);
    let is_answered = expected.answers.0.iter().any(|answer| !answer.value.is_refused());
    require!(is_answered, because Refused, "the driver refuses TRY requests");

    let mut moved = false;
    for (change, fresh) in &rounds {
        moved |= change.make(stream);
        expected.expect_same(stream, &Negotiation::run(stream, fresh, &requests))?;
    }
    require!(moved, "{UNMOVED}");
    Ok(())
}

/// What a series of TRY requests on one handle led to.
struct Negotiation {
    answers: State,
    result: State,
}

impl Negotiation {
    fn run(stream: &Stream, handle: &Handle, requests: &[(Item, Value)]) -> Self {
        let answers = requests.iter().map(|(item, value)| handle.write(Try, *item, value));
        let answers = State(stream.quietly(|| answers.collect()));
        Self { answers, result: handle.state(Try, &stream.watched_steps()) }
    }

    fn expect_same(&self, stream: &Stream, later: &Self) -> Outcome {
        let mut changes = self.answers.changes(&later.answers).chain(self.result.changes(&later.result));
        let Some((first, second)) = changes.next() else { return Ok(()) };
        let message =
            format!("the same TRY requests give {} another value after ACTIVE has changed", first.item);
        finding(message).readings(stream.session(), first, second).stop()
    }
}

/// What is changed in ACTIVE state, after the formats of the stream and its neighbours.
#[derive(Clone, Copy)]
enum Change {
    Rectangles,
    Routes,
}

impl Change {
    /// Tells whether anything moved.
    fn make(self, stream: &Stream) -> bool {
        let before = stream.state(Active, &stream.watched_steps());
        for port in stream.neighbourhood() {
            let Ok(formats) = stream.formats_of(port) else { continue };
            let request = match self {
                Self::Rectangles => formats.unlike,
                Self::Routes => formats.resized,
            };
            let _ = stream.quietly(|| stream.set_format(Active, port.at, request));
        }
        let moved = match self {
            Self::Rectangles => stream.move_steps(Active),
            Self::Routes => reroute(stream),
        };
        before.differs_from(&stream.state(Active, &before.items())) || moved
    }
}

fn is_readable(state: &State, item: Item) -> bool {
    state.get(item).is_some_and(|reading| !reading.value.is_refused())
}

/// Makes TRY and ACTIVE state identical, and gives the steps that can be compared between them.
///
/// A rectangle that cannot be set is no input to any request, so it may differ. It is then left out.
fn align(stream: &Stream) -> Outcome<Vec<Item>> {
    let mut steps = stream.watched_steps();
    let mut active = stream.state(Active, &steps);
    let mut tried = stream.state(Try, &steps);
    steps.retain(|&step| is_readable(&active, step) && is_readable(&tried, step));
    require!(!steps.is_empty(), because NotImplemented, "the driver has no TRY state");

    active.0.retain(|reading| steps.contains(&reading.item));
    tried = write_back(stream, Try, &active);
    if tried.differs_from(&active) {
        active = write_back(stream, Active, &tried);
    }
    for (reading, _) in active.changes(&tried) {
        let is_fixed =
            stream.quietly(|| stream.write(Active, reading.item, &reading.value)).value.is_refused();
        let is_rectangle = matches!(reading.item, Item::Selection(..));
        require!(
            is_rectangle && is_fixed,
            "TRY and ACTIVE cannot be given the same value for {}",
            reading.item
        );
        steps.retain(|&step| step != reading.item);
    }
    Ok(steps)
}

rule! {
    /// From identical state, a request changes TRY state exactly as it changes ACTIVE state.
    ///
    /// A failing driver returns early for TRY, before it aligns the size or propagates the change.
    ///
    /// The rule compares the answers, and then the formats and rectangles of both states. It asks a source a second
    /// time after its sink has been changed, and for its format also under the rectangles that it was found with.
    ///
    /// Inferred: The text says this of formats, and that rectangles have TRY and ACTIVE values just as formats do.
    try_matches_active, Must,
    "vidioc-subdev-g-fmt.rst, Description; dev-subdev.rst, Selections: cropping, scaling and composition",
    each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-leaves-active", "isolation.try-selection-leaves-active",
        "isolation.try-reads-back", "isolation.try-selection-reads-back", "isolation.try-ignores-active",
        "isolation.fresh-defaults", "isolation.negotiated-applies", "formats.reads-back", "bounds.reads-back",
    ]
}
fn try_matches_active(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let mut twins = Twins { stream, steps: align(stream)?, last_answer: None, is_answered: false };
    let found = stream.state(Active, &twins.steps);
    twins.compare_on(stream.port(), Probes::All)?;
    // If the states part at the sink, that is the sink's own finding.
    if stream.sinks().next().is_some_and(|sink| twins.compare_on(sink, Probes::Few).is_ok()) {
        twins.compare_on(stream.port(), Probes::Few)?;
    }
    twins.compare_formats_from(&found)?;
    require!(twins.is_answered, because Refused, "the driver refuses every request");
    Ok(())
}

/// TRY and ACTIVE state, which started out identical and get the same requests.
struct Twins<'a> {
    stream: &'a Stream,
    /// The steps that can be compared.
    steps: Vec<Item>,
    last_answer: Option<(Item, Value)>,
    is_answered: bool,
}

impl Twins<'_> {
    fn compare_on(&mut self, port: &Port, probes: Probes) -> Outcome {
        for (item, request) in requests(self.stream, Active, port, probes) {
            if !self.steps.contains(&item) {
                continue;
            }
            self.stream.attempt();
            let answer = Some((item, self.expect_same_answer(item, &request)?));
            if answer != self.last_answer {
                self.last_answer = answer;
                self.expect_same_state(item)?;
            }
        }
        Ok(())
    }

    /// A source's format is asked for after its rectangles, the last of which may leave it no room to change.
    fn compare_formats_from(&mut self, found: &State) -> Outcome {
        let (stream, format) = (self.stream, Item::Format(self.stream.at));
        if stream.port().steps().next() == Some(format) || !self.steps.contains(&format) {
            return Ok(());
        }
        let [active, tried] = stream.quietly(|| [Active, Try].map(|which| write_back(stream, which, found)));
        // The format itself is about to be asked for, so it may differ.
        if active.changes(&tried).any(|(reading, _)| reading.item != format) {
            return Ok(());
        }
        for (item, request) in requests(stream, Active, stream.port(), Probes::All)
            .into_iter()
            .filter(|(item, _)| *item == format)
        {
            stream.attempt();
            self.expect_same_answer(item, &request)?;
        }
        Ok(())
    }

    fn expect_same_answer(&mut self, item: Item, request: &Value) -> Outcome<Value> {
        let (tried, active) =
            (self.stream.write(Try, item, request), self.stream.write(Active, item, request));
        self.is_answered |= !active.value.is_refused();
        if tried.value == active.value {
            return Ok(active.value);
        }
        let message = format!("the same request for {item} is adjusted differently for TRY than for ACTIVE");
        finding(message).readings(self.stream.session(), &active, &tried).stop()
    }

    /// Whether the colorimetry of `set` itself is stored is for `formats.colorimetry-reads-back` to judge.
    fn expect_same_state(&self, set: Item) -> Outcome {
        let (active, tried) = (self.stream.state(Active, &self.steps), self.stream.state(Try, &self.steps));
        for (active, tried) in active.changes(&tried) {
            if active.item == set && differ_in_colorimetry_only(&active.value, &tried.value) {
                continue;
            }
            let message =
                format!("after the same request for {set}, {} differs between TRY and ACTIVE", active.item);
            return finding(message).readings(self.stream.session(), active, tried).stop();
        }
        Ok(())
    }
}

fn differ_in_colorimetry_only(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Format(one), Value::Format(other)) => {
            one.without_colorimetry() == other.without_colorimetry()
        }
        _ => false,
    }
}

rule! {
    /// A configuration negotiated in TRY state is applied to ACTIVE state as it is.
    ///
    /// A failing driver checks a limit only when it is about to program the hardware.
    ///
    /// The rule sets each step in TRY state, from the sink on, and then sets the answers in ACTIVE state in the same
    /// order. Only the formats must come back unchanged.
    negotiated_applies, Must, NEGOTIATION, each Stream,
    follows [
        "isolation.active-leaves-try", "isolation.try-reads-back", "isolation.try-ignores-active",
        "isolation.try-selection-reads-back", "isolation.fresh-defaults", "formats.reads-back",
    ]
}
fn negotiated_applies(stream: &Stream) -> Outcome {
    stream.require_active()?;
    let mut applied = false;
    for (round, &format) in stream.formats()?.list(Probes::Few).iter().enumerate() {
        stream.attempt();
        let negotiated = negotiate(stream, round, format)?;
        for agreed in negotiated.iter().filter(|agreed| !agreed.value.is_refused()) {
            let answer = stream.quietly(|| stream.write(Active, agreed.item, &agreed.value));
            if matches!(agreed.item, Item::Format(_)) && answer.value != agreed.value {
                cite(stream, &negotiated);
                let message = format!("{} changed what TRY had returned", call_for(agreed.item, Active));
                return finding(message).readings(stream.session(), agreed, &answer).stop();
            }
            applied = true;
        }
    }
    require!(applied, because Refused, "the driver refuses TRY requests");
    Ok(())
}

/// Sets each step in TRY state, from the sinks on, and gives the answers. The stream itself is asked for `format`,
/// and every other step for something else in each round.
fn negotiate(stream: &Stream, round: usize, format: Format) -> Outcome<Vec<Reading>> {
    let mut answers = Vec::new();
    for (port, step) in stream.steps_so_far() {
        let request = match step {
            Item::Selection(at, actual) => Value::Rect(stream.rects_for(Try, at, actual).in_turn(round)),
            _ if port.at == stream.at => Value::Format(format),
            _ => Value::Format(stream.formats_of(port)?.in_turn(round)),
        };
        answers.push(stream.quietly(|| stream.write(Try, step, &request)));
    }
    Ok(answers)
}
