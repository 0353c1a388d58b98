//! A frame interval is adjusted, never refused, reads back, and leaves the format alone.

mod choice;

use std::ops::Deref;
use std::rc::Rc;

use super::enumeration::calls::exists;
use super::enumeration::lists::{Kind, MARK, Query, Survey, readable_states};
use crate::device::CallError;
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site, spread};
use crate::uapi::subdev::{Fraction, MAX_STREAM, PadInterval, UNDEFINED_WHICH, client_capability};

const DESCRIPTION: &str = "vidioc-subdev-g-frame-interval.rst, Description";
const CLIENT: &str = "vidioc-subdev-g-client-cap.rst, Client Capabilities";
const UNMOVED: &str = "the driver adjusts every request to the same interval";

const fn seconds(numerator: u32, denominator: u32) -> Fraction {
    Fraction { numerator, denominator }
}

const SLOW: Fraction = seconds(1, 15);
const NORMAL: Fraction = seconds(1, 30);
const FAST: Fraction = seconds(1, 60);
const TOO_FAST: Fraction = seconds(1, 1000);
const TOO_SLOW: Fraction = seconds(10, 1);

/// Common rates, rates between them, and the extremes.
const REQUESTS: [Fraction; 10] = [
    SLOW,
    FAST,
    NORMAL,
    seconds(1, 10),
    seconds(1001, 24000),
    seconds(2, 15),
    TOO_FAST,
    TOO_SLOW,
    seconds(1, u32::MAX),
    seconds(u32::MAX, 1),
];

pub(super) fn is_period(interval: Fraction) -> bool {
    interval.numerator != 0 && interval.denominator != 0
}

/// Whether two fractions have one value, as 1/30 and 2/60 do.
pub(super) fn same(a: Fraction, b: Fraction) -> bool {
    let cross = |a: Fraction, b: Fraction| u64::from(a.numerator) * u64::from(b.denominator);
    a == b || is_period(a) && is_period(b) && cross(a, b) == cross(b, a)
}

fn expect_interval(expected: Fraction, actual: Fraction, message: impl std::fmt::Display) -> Outcome {
    if same(expected, actual) { Ok(()) } else { finding(message.to_string()).values(expected, actual).stop() }
}

/// A stream that has a frame interval.
pub struct Interval(Stream);

impl Scope for Interval {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Stream::each_port(bench, |site, port| {
            sites.extend(port.has_interval.then(|| site.about(Item::Interval(port.at))))
        });
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Stream::enter(bench, site).map(Self)
    }
}

impl Deref for Interval {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.0
    }
}

impl Interval {
    fn period(&self, which: Which) -> Result<Fraction, CallError> {
        self.interval(which, self.at)
    }

    fn set_period(&self, which: Which, request: Fraction) -> Result<Fraction, CallError> {
        self.set_interval(which, self.at, request)
    }

    fn request(&self, which: Which, interval: Fraction) -> PadInterval {
        PadInterval {
            which: which as u32,
            pad: self.at.pad,
            stream: self.at.stream,
            interval,
            reserved: [0; 7],
        }
    }

    /// Skips the case unless the kernel heeds `which`.
    fn require_which(&self) -> Outcome {
        let heeds = self.client_capabilities() & client_capability::INTERVAL_USES_WHICH != 0;
        require!(heeds, because NotImplemented, "the kernel has no TRY frame intervals");
        Ok(())
    }

    /// Applies `body` to each state that has an interval, and hands it that interval.
    fn each_period(&self, mut body: impl FnMut(Which, Fraction) -> Outcome) -> Outcome {
        let mut on_active = None;
        let outcome = self.each_state(|which| {
            let usable = if which == Try { self.require_which() } else { Ok(()) };
            let outcome = usable.and_then(|()| body(which, self.quietly(|| self.period(which))?));
            on_active.get_or_insert_with(|| outcome.clone());
            outcome
        });
        // Few drivers have TRY intervals, so the reason for skipping ACTIVE says more.
        match (outcome, on_active) {
            (Err(Stop::Skip(_)), Some(reason @ Err(Stop::Skip(_)))) => self.require_active().and(reason),
            (outcome, _) => outcome,
        }
    }

    /// Sets each usual request, and hands `body` the answer. Tells whether the interval ever moved.
    fn answers(&self, which: Which, mut body: impl FnMut(Fraction) -> Outcome) -> Outcome<bool> {
        let (first, mut moved) = (self.quietly(|| self.period(which))?, false);
        for request in REQUESTS.into_iter().filter(|&request| !self.avoids_interval(self.at, request)) {
            self.attempt();
            let answer = self.set_period(which, request);
            require!(exists(&answer), because NotImplemented, "the frame interval cannot be set");
            if let Ok(answer) = answer {
                moved |= !same(answer, first);
                body(answer)?;
            }
        }
        Ok(moved)
    }

    /// The list of intervals for the format that the pad has.
    fn listing(&self, which: Which) -> Outcome<Query> {
        let format = self.quietly(|| self.get(which))?;
        Ok(Query::new(which, self.at, Kind::Intervals { code: format.code, size: format.size() }))
    }

    fn listed(&self, which: Which) -> Outcome<Vec<Fraction>> {
        let query = self.listing(which)?;
        Ok(self.quietly(|| query.read(self)).intervals().filter(|&each| is_period(each)).collect())
    }
}

rule! {
    /// `G_FRAME_INTERVAL` fills in a period: neither its numerator nor its denominator is zero.
    ///
    /// A failing driver has no interval until one is set, or fills in half of the fraction.
    ///
    /// Inferred: The text says that the driver fills in the time between frames, which a fraction with a zero is not.
    has_period, Must, DESCRIPTION, each Interval
}
fn has_period(pad: &Interval) -> Outcome {
    let mut exercised = false;
    for which in readable_states(pad) {
        pad.attempt();
        let Ok(PadInterval { interval, .. }) =
            pad.call(ioctl::SUBDEV_G_FRAME_INTERVAL, pad.request(which, seconds(MARK, MARK)))
        else {
            continue;
        };
        exercised = true;
        if !is_period(interval) || interval.numerator == MARK || interval.denominator == MARK {
            return finding(format!("G_FRAME_INTERVAL({which}) on {} gives no period", pad.at))
                .values(
                    "a fraction without a zero",
                    interval.to_string().replace(&MARK.to_string(), "(not written)"),
                )
                .stop();
        }
    }
    require!(exercised, because Refused, "the frame interval cannot be read");
    Ok(())
}

fn expect_adjusted(pad: &Interval, requests: &[Fraction]) -> Outcome {
    pad.each_period(|which, _| {
        for &request in requests.iter().filter(|&&request| !pad.avoids_interval(pad.at, request)) {
            pad.attempt();
            let actual = match pad.set_period(which, request) {
                Ok(answer) if is_period(answer) => continue,
                Ok(answer) => answer.to_string(),
                Err(error) if error.errno == Errno::ENOTTY => return Err(error.into()),
                Err(error) => format!("{:?}", error.errno),
            };
            return finding(format!("S_FRAME_INTERVAL({which}) on {} does not adjust {request}", pad.at))
                .values("an interval that the hardware has", actual)
                .stop();
        }
        Ok(())
    })
}

rule! {
    /// A driver adjusts an interval that it does not support, and does not refuse it.
    ///
    /// A failing driver returns `EINVAL` for a rate that is not in its table.
    ///
    /// Each mode has limits of its own, so the rule also asks for a fast rate and for two extreme ones in each listed
    /// size.
    adjusts, Must, DESCRIPTION, each Interval, follows ["intervals.has-period"]
}
fn adjusts(pad: &Interval) -> Outcome {
    expect_adjusted(pad, &REQUESTS)?;
    let formats = pad.formats()?;
    // Each mode has limits of its own.
    spread(&formats.sizes).filter(|_| pad.require_active().is_ok()).try_for_each(|range| {
        let _ = pad.quietly(|| pad.set(Active, formats.found.with_size(range.max)));
        expect_adjusted(pad, &[FAST, TOO_FAST, TOO_SLOW])
    })
}

rule! {
    /// A driver replaces an interval that has a zero in it with one that the hardware can provide.
    ///
    /// A failing driver stores the zero, refuses it, or divides by it.
    ///
    /// Inferred: The text says that an interval is adjusted to one that the hardware can give, and does not name
    /// zero.
    replaces_zero, Must, DESCRIPTION, each Interval, at most Hostile, follows ["intervals.has-period"]
}
fn replaces_zero(pad: &Interval) -> Outcome {
    let zeros = [seconds(0, 30), seconds(1, 0), seconds(0, 0)];
    let outcome = expect_adjusted(pad, &zeros);
    let Err(Stop::Finding(zero)) = &outcome else { return outcome };
    match pad.quietly(|| expect_adjusted(pad, &REQUESTS)) {
        Err(Stop::Finding(other)) if other.actual == zero.actual => skip_as(
            Reason::SameCause,
            "other requests get the same answer, which `intervals.adjusts` reports",
        ),
        // Once more, so that these calls are the evidence.
        _ => expect_adjusted(pad, &zeros),
    }
}

rule! {
    /// `S_FRAME_INTERVAL` returns the interval that `G_FRAME_INTERVAL` then gives.
    ///
    /// A failing driver stores the adjusted interval and returns the request, or does not store it.
    reads_back, Must, DESCRIPTION, each Interval, follows ["intervals.has-period"]
}
fn reads_back(pad: &Interval) -> Outcome {
    pad.each_period(|which, _| {
        let message =
            format!("G_FRAME_INTERVAL({which}) on {} differs from what S_FRAME_INTERVAL returned", pad.at);
        require!(
            pad.answers(which, |answer| expect_interval(answer, pad.period(which)?, &message))?,
            "{UNMOVED}"
        );
        Ok(())
    })
}

rule! {
    /// An interval that the driver has returned or starts with is not changed again when it is set as it is.
    ///
    /// A failing driver rounds down on the way in and again on the way out, or starts at a rate that it lacks.
    ///
    /// Inferred: The text says that the answer should be as near the request as can be, and a returned one is
    /// possible.
    fixed_point, Should, DESCRIPTION, each Interval, follows ["intervals.adjusts", "intervals.reads-back"]
}
fn fixed_point(pad: &Interval) -> Outcome {
    pad.each_period(|which, _| {
        let message =
            format!("S_FRAME_INTERVAL({which}) on {} changes an interval that the driver gave", pad.at);
        let check = |answer| expect_interval(answer, pad.set_period(which, answer)?, &message);
        check(pad.period(which)?)?;
        pad.answers(which, check).map(drop)
    })
}

rule! {
    /// Setting the frame interval never changes the format.
    ///
    /// A failing driver moves to a smaller mode to reach the rate.
    ///
    /// The rule asks under the format that the pad was found with, and under one with another code and size.
    leaves_format, Must, DESCRIPTION, each Interval
}
fn leaves_format(pad: &Interval) -> Outcome {
    let formats = pad.formats()?;
    pad.each_period(|which, _| {
        let mut moved = false;
        for format in [formats.found, formats.unlike] {
            pad.quietly(|| pad.set(which, format)).ok();
            let before = pad.state(which, &[Item::Format(pad.at)]);
            moved |= pad.answers(which, |_| {
                let after = pad.state(which, &before.items());
                expect_same(pad.session(), &before, &after, format_args!("S_FRAME_INTERVAL({which})"))
            })?;
        }
        require!(moved, "{UNMOVED}");
        Ok(())
    })
}

rule! {
    /// A client that has set `INTERVAL_USES_WHICH` can read the frame interval in TRY state too.
    ///
    /// A failing driver gives `EINVAL` unless `which` is ACTIVE, so an application cannot try a rate out.
    ///
    /// Inferred: The text offers a TRY and an ACTIVE interval, but also allows EINVAL for an unsupported which.
    has_try_state, Should,
    "vidioc-subdev-g-frame-interval.rst, struct v4l2_subdev_frame_interval",
    each Interval, at most Formal
}
fn has_try_state(pad: &Interval) -> Outcome {
    pad.require_which()?;
    let Err(error) = pad.period(Try) else { return Ok(()) };
    pad.period(Active)?;
    finding(format!("G_FRAME_INTERVAL on {} is refused for TRY only", pad.at))
        .values("an interval", format_args!("{:?}", error.errno))
        .stop()
}

rule! {
    /// Setting a TRY interval leaves the device's interval, format and controls as they were.
    ///
    /// A failing driver's `set_frame_interval` does not look at `which`.
    ///
    /// Inferred: The text says this of formats, and gives frame intervals the same choice of TRY and ACTIVE.
    try_leaves_active, Must,
    "dev-subdev.rst, Format Negotiation; vidioc-subdev-g-frame-interval.rst, struct \
    v4l2_subdev_frame_interval",
    each Interval
}
fn try_leaves_active(pad: &Interval) -> Outcome {
    pad.require_which()?;
    // A driver may take a TRY interval and yet refuse to give one, so this does not read it.
    let steady = pad.facts().controls.iter().filter(|control| control.is_steady());
    let interval = Item::Interval(pad.at);
    let mut items = vec![interval, Item::Format(pad.at)];
    items.extend(steady.map(|control| Item::Control(control.reference())));
    let before = pad.state(Active, &items);
    let (mut moved, mut refusal) = (false, None);
    for request in REQUESTS {
        pad.attempt();
        match pad.set_interval(Try, pad.at, request) {
            Ok(answer) => {
                moved |= before.get(interval).is_some_and(|was| was.value != Value::Interval(answer))
            }
            Err(error) => {
                refusal = Some(error);
                continue;
            }
        }
        let cause = "on the device, S_FRAME_INTERVAL(TRY)";
        expect_same(pad.session(), &before, &pad.state(Active, &items), cause)?;
    }
    match refusal {
        _ if moved => Ok(()),
        Some(error) => Err(error.into()),
        None => skip(UNMOVED),
    }
}

rule! {
    /// With the same format, TRY adjusts an interval exactly as ACTIVE does.
    ///
    /// A failing driver returns early for TRY, before it has applied its limits.
    ///
    /// Inferred: The text says this of formats, and gives frame intervals the same choice of TRY and ACTIVE.
    try_matches_active, Should,
    "dev-subdev.rst, Format Negotiation; vidioc-subdev-g-frame-interval.rst, struct \
    v4l2_subdev_frame_interval",
    each Interval,
    follows ["intervals.reads-back", "intervals.fixed-point", "intervals.leaves-format", "intervals.answer-is-listed"]
}
fn try_matches_active(pad: &Interval) -> Outcome {
    pad.require_active().and(pad.require_which())?;
    pad.quietly(|| pad.period(Try))?;
    let format = pad.quietly(|| pad.get(Active))?;
    require!(pad.quietly(|| pad.set(Try, format)) == Ok(format), "TRY state does not take the ACTIVE format");
    REQUESTS.into_iter().try_for_each(|request| {
        pad.attempt();
        let message = format!("S_FRAME_INTERVAL on {} adjusts {request} differently for TRY", pad.at);
        expect_interval(pad.set_period(Active, request)?, pad.set_period(Try, request)?, message)
    })
}

rule! {
    /// Without `INTERVAL_USES_WHICH`, the interval calls act on ACTIVE state whatever `which` holds.
    ///
    /// A failing kernel gives older programs, which leave the field zero, a TRY interval that has no effect.
    plain_client_gets_active, Must, CLIENT, each Interval, follows ["intervals.reads-back"]
}
fn plain_client_gets_active(pad: &Interval) -> Outcome {
    pad.require_active()?;
    require!(pad.at.stream == 0, because NotApplicable, "a client without capabilities reaches stream 0 only");
    let plain = pad.session().open(pad.path())?;
    let (first, mut moved) = (pad.quietly(|| pad.period(Active))?, false);
    for request in [SLOW, FAST, NORMAL] {
        pad.attempt();
        let Ok(answer) = plain.set_interval(Try, pad.at, request) else { continue };
        moved |= !same(answer, first);
        let message = "for a client without INTERVAL_USES_WHICH, `which` = 0 does not stand for ACTIVE";
        expect_interval(pad.period(Active)?, plain.interval(Try, pad.at)?, message)?;
    }
    require!(moved, "{UNMOVED}");
    Ok(())
}

rule! {
    /// The interval calls give `EINVAL` for a pad or stream that does not exist, and for an undefined `which`.
    ///
    /// A failing kernel checks these for formats only.
    ///
    /// Inferred: The text names the pad and which but not the stream, and gives EINVAL for any invalid parameter.
    rejects_bad_request, Must,
    "vidioc-subdev-g-frame-interval.rst, Return Value; gen-errors.rst, Generic Error Codes",
    each Interval, at most Hostile
}
fn rejects_bad_request(pad: &Interval) -> Outcome {
    pad.each_period(|which, interval| {
        let sound = pad.request(which, interval);
        let mut spoilt =
            vec![("a pad that does not exist", PadInterval { pad: pad.entity().pad_count(), ..sound })];
        if pad.require_which().is_ok() {
            spoilt.push(("an undefined `which`", PadInterval { which: UNDEFINED_WHICH, ..sound }));
        }
        if pad.client_capabilities() & client_capability::STREAMS != 0 {
            spoilt.push(("a stream that does not exist", PadInterval { stream: MAX_STREAM + 1, ..sound }));
        }
        for (what, request) in spoilt {
            pad.attempt();
            let read = pad.call(ioctl::SUBDEV_G_FRAME_INTERVAL, request);
            expect_errno(read, Errno::EINVAL, format_args!("G_FRAME_INTERVAL with {what}"))?;
            if request.which == Try as u32 || pad.require_active().is_ok() {
                pad.attempt();
                let set = pad.call(ioctl::SUBDEV_S_FRAME_INTERVAL, request);
                if exists(&set) {
                    expect_errno(set, Errno::EINVAL, format_args!("S_FRAME_INTERVAL with {what}"))?;
                }
            }
        }
        Ok(())
    })
}

rule! {
    /// A sub-device has a frame interval on one pad only.
    ///
    /// A failing driver does not look at the pad. What the calls then do is not defined.
    single_pad, Should, DESCRIPTION, each Subdev, at most Formal
}
fn single_pad(subdev: &Subdev) -> Outcome {
    let mut pads = subdev.layout().ports.iter().filter(|port| port.has_interval).map(|port| port.at);
    let Some(first) = pads.next() else {
        return skip_as(Reason::NotImplemented, "the driver has no frame intervals");
    };
    let Some(second) = pads.find(|at| at.pad != first.pad) else { return Ok(()) };
    subdev.interval(Active, first).and(subdev.interval(Active, second))?;
    finding(format!("both {first} and {second} have a frame interval")).about(Item::Interval(second)).stop()
}

rule! {
    /// A pad that lists intervals, or lets one be set, also tells its current interval.
    ///
    /// A failing driver has `enum_frame_interval` or `set_frame_interval` without `get_frame_interval`.
    can_be_read, Should, "v4l2-compliance's practice", each Stream, at most Formal
}
fn can_be_read(stream: &Stream) -> Outcome {
    let survey = Survey::of(stream);
    let which = readable_states(stream).next().unwrap_or(Try);
    if stream.interval(which, stream.at).is_ok() {
        return Ok(());
    }
    if let Some(list) = survey.all().find(|list| list.intervals().next().is_some()) {
        list.query.entry(stream, 0)?;
        return finding(format!("{} lists intervals, but G_FRAME_INTERVAL is refused", stream.at))
            .about(Item::Interval(stream.at))
            .stop();
    }
    // An interval that cannot be read cannot be put back, so only TRY state is asked.
    let has_try_state = stream.client_capabilities() & client_capability::INTERVAL_USES_WHICH != 0;
    if has_try_state && stream.set_interval(Try, stream.at, NORMAL).is_ok() {
        let message = format!("{} takes S_FRAME_INTERVAL, but G_FRAME_INTERVAL is refused", stream.at);
        return finding(message).about(Item::Interval(stream.at)).stop();
    }
    skip_as(Reason::NotImplemented, "the pad has no frame interval")
}
