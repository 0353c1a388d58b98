//! A format request is adjusted, never refused, and what comes back can be relied on.

mod again;
mod colorimetry;
mod harm;

use super::cite::{G_FMT, NEGOTIATION};
use crate::device::CallError;
use crate::rule::prelude::*;
use crate::rule::{Port, UNKNOWN_CODE};
use crate::uapi::subdev::{MAX_STREAM, PadFormat, UNDEFINED_WHICH, client_capability, field};

const G_FMT_ERRORS: &str = "vidioc-subdev-g-fmt.rst, Return Value";

/// The coarsest alignment that counts as rounding.
pub(super) const SLACK: u32 = 64;

rule! {
    /// A driver adjusts a format that it does not support, and does not refuse it.
    ///
    /// A failing driver returns `EINVAL` for an unknown code or for a size that matches no mode.
    adjusts, Must, G_FMT, each Stream
}
fn adjusts(stream: &Stream) -> Outcome {
    let found = stream.formats()?.found;
    stream.each_state(|which| {
        // A driver that refuses the format that it has does so for another reason than the format.
        stream.quietly(|| stream.set(which, stream.get(which).unwrap_or(found)))?;
        stream.probe(which, Probes::All, |request| match stream.set(which, request) {
            Ok(_) => Ok(()),
            Err(error) => finding(format!("S_FMT({which}) on {} refuses {request}", stream.at))
                .values("an adjusted format", format_args!("{:?}", error.errno))
                .stop(),
        })
    })
}

/// Checks the answer to each request that `is_hostile` picks. `expected` describes a sound answer.
fn expect_sound(
    stream: &Stream,
    is_hostile: impl Fn(&Format) -> bool,
    is_sound: impl Fn(&Format) -> bool,
    expected: &str,
) -> Outcome {
    let formats = stream.formats()?;
    let few = formats.list(Probes::Few);
    stream.each_state(|which| {
        let mut answered = false;
        for &request in
            formats.list(stream.depth(Probes::All)).iter().filter(|&f| is_hostile(f) || few.contains(f))
        {
            stream.attempt();
            let answer = match stream.set(which, request) {
                Err(error) if error.errno != Errno::ENOTTY => continue,
                answer => answer?,
            };
            answered |= is_hostile(&request);
            if !is_sound(&answer) {
                let message = format!("S_FMT({which}) on {} returns a format without {expected}", stream.at);
                if is_sound(&answer.without_colorimetry()) {
                    return finding(message)
                        .values(expected, format!("{answer:#}"))
                        .with_colorimetry()
                        .stop();
                }
                return finding(message).values(expected, answer).stop();
            }
        }
        require!(answered, because Refused, "the driver refuses the requests that would show it");
        Ok(())
    })
}

fn require_image(stream: &Stream) -> Outcome {
    stream.formats()?;
    require!(stream.port().is_image(), because NotApplicable, "{} carries no image", stream.at);
    Ok(())
}

rule! {
    /// A driver replaces a bus code that does not exist with one that the hardware has.
    ///
    /// A failing driver stores whatever code it is given.
    replaces_unknown_code, Must, G_FMT, each Stream
}
fn replaces_unknown_code(stream: &Stream) -> Outcome {
    let exists = |format: &Format| format.code != UNKNOWN_CODE && format.code != 0;
    expect_sound(stream, |format| !exists(format), exists, "a defined bus code")
}

rule! {
    /// A driver replaces an empty image size with one that the hardware can provide.
    ///
    /// A failing driver has no lower limit, or rounds down to zero after applying it.
    ///
    /// Inferred: The text says that a format is adjusted to one that the hardware can give, and names no least size.
    never_empty, Must, G_FMT, each Stream
}
fn never_empty(stream: &Stream) -> Outcome {
    require_image(stream)?;
    let is_extreme = |format: &Format| format.width <= 1 || format.width.max(format.height) > 0xffff;
    expect_sound(stream, is_extreme, |format| format.width > 0 && format.height > 0, "a width and a height")
}

rule! {
    /// A driver limits the width and the height to 65536 at most.
    ///
    /// A failing driver has no upper limit, and later arithmetic on the size overflows.
    limits_size, Should, "v4l2-compliance's practice", each Stream, follows ["formats.never-empty"]
}
fn limits_size(stream: &Stream) -> Outcome {
    let is_limited = |format: &Format| format.width.max(format.height) <= 0x1_0000;
    expect_sound(stream, |format| !is_limited(format), is_limited, "a size of at most 65536x65536")
}

rule! {
    /// A driver returns an actual field order, never `V4L2_FIELD_ANY`.
    ///
    /// A failing driver copies the field from the request, or never fills it in.
    replaces_field_any, Must, "field-order.rst, enum v4l2_field", each Stream
}
fn replaces_field_any(stream: &Stream) -> Outcome {
    require_image(stream)?;
    let is_actual = |format: &Format| format.field != field::ANY;
    let mut outcome = expect_sound(stream, |format| !is_actual(format), is_actual, "an actual field order");
    if let Err(Stop::Finding(finding)) = &mut outcome {
        finding.sequel = Some(harm::of_field_any(stream.index, stream.at));
    }
    outcome
}

rule! {
    /// A driver replaces a field order that does not exist with one that the hardware has.
    ///
    /// A failing driver replaces `V4L2_FIELD_ANY` only, and stores every other value.
    ///
    /// Inferred: The text says that a format is adjusted to suit the hardware, and does not name the field order.
    replaces_unknown_field, Should, G_FMT, each Stream, follows ["formats.replaces-field-any"]
}
fn replaces_unknown_field(stream: &Stream) -> Outcome {
    let exists = |format: &Format| format.field <= field::INTERLACED_BT;
    expect_sound(stream, |format| !exists(format), exists, "a defined field order")
}

rule! {
    /// `S_FMT` returns the code, size and field order that `G_FMT` then gives.
    ///
    /// A failing driver returns the request but stores an adjusted copy, or stores only part of what it returns.
    ///
    /// The rule reads into a struct that still holds an earlier format, so a member that `G_FMT` does not write shows
    /// too.
    reads_back, Must, G_FMT, each Stream
}
fn reads_back(stream: &Stream) -> Outcome {
    stream.require_active()?;
    super::read_back::format(stream, Active)
}

rule! {
    /// A format that the driver has returned is not changed again when it is set as it is.
    ///
    /// A failing driver clamps before it aligns, or subtracts a margin from every request.
    fixed_point, Must, NEGOTIATION, each Stream
}
fn fixed_point(stream: &Stream) -> Outcome {
    let outcome = stream.each_state(|which| {
        stream.probe_answers(which, Probes::All, |request, answer| {
            if request != answer {
                let again = stream.write(which, Item::Format(stream.at), &Value::Format(answer)).value;
                ensure_eq!(
                    Value::Format(answer),
                    again,
                    "S_FMT({which}) on {} changes a format that it returned",
                    stream.at
                );
            }
            Ok(())
        })
    });
    confine(outcome, |_| Reach::CasesOn(Subject::Stream(stream.at)))
}

rule! {
    /// The code, size and field order that a pad starts with are not changed when they are set as they are.
    ///
    /// A failing driver starts from a default that it does not support.
    ///
    /// A flipped sensor may answer a TRY request with another Bayer order.
    ///
    /// Inferred: The text says that a format returned in negotiation can be set unchanged, and does not name
    /// defaults.
    default_is_accepted, Must, NEGOTIATION, each Stream,
    follows [
        "formats.fixed-point", "formats.reads-back", "formats.replaces-field-any", "propagation.source-size-follows",
    ]
}
fn default_is_accepted(stream: &Stream) -> Outcome {
    stream.formats()?;
    stream.each_state(|which| {
        let now = stream.get(which)?;
        // A format that the driver does not accept cannot be put back, so an earlier case may have ended it.
        let is_as_found = |port: &Port| stream.quietly(|| stream.format(which, port.at)).ok() == port.format;
        let was_active = which == Active && stream.table().routes == stream.facts().routes;
        let first =
            stream.port().format.filter(|_| was_active && stream.sinks().all(is_as_found)).unwrap_or(now);
        let answer = match stream.set(which, first) {
            Err(CallError { errno: errno @ (Errno::EINVAL | Errno::ERANGE), .. }) => {
                let message = format!("S_FMT({which}) on {} refuses the format that the pad has", stream.at);
                return finding(message).values(first, format_args!("{errno:?}")).stop();
            }
            answer => answer?,
        };
        // Default colorimetry may be spelled out, and a flipped sensor has another Bayer order than its default.
        let code =
            if which == Try && super::isolation::is_flipped(stream) { answer.code } else { first.code };
        let expected = Format { code, field: first.field, ..answer.with_size(first.size()) };
        ensure_eq!(expected, answer, "S_FMT({which}) on {} changes the format that the pad had", stream.at);
        Ok(())
    })
}

/// `from` with one field taken from `to`, for each field in which they differ.
fn single_changes(from: Format, to: Format) -> impl Iterator<Item = Format> {
    let changes = [
        from.with_code(to.code),
        Format { width: to.width, ..from },
        Format { height: to.height, ..from },
        Format { field: to.field, ..from },
    ];
    changes.into_iter().filter(move |&changed| changed != from)
}

rule! {
    /// A supported format is applied also when it differs from the current one in a single field.
    ///
    /// A failing driver skips the update when the mode is unchanged, and so loses a new bus code.
    ///
    /// Inferred: The text says that S_FMT applies a request, and adjusts it to what the hardware can do.
    one_field_sticks, Must, "vidioc-subdev-g-fmt.rst, Description", each Stream, follows ["formats.fixed-point", "formats.reads-back"]
}
fn one_field_sticks(stream: &Stream) -> Outcome {
    let formats = stream.formats()?;
    let item = Item::Format(stream.at);
    stream.each_state(|which| {
        let set = |format| stream.quietly(|| stream.set(which, format));
        let start = set(formats.found)?;
        let mut others: Vec<Format> = Vec::new();
        for request in [formats.unlike, Format { field: field::INTERLACED, ..formats.resized }] {
            others.extend(set(request).ok().filter(|&other| other != start));
        }
        let mut exercised = false;
        for (&other, request) in others.iter().flat_map(|o| single_changes(start, *o).map(move |r| (o, r))) {
            // Coming from afar shows that the driver supports the format.
            stream.attempt();
            let _ = set(other);
            let Ok(supported) = set(request) else { continue };
            let proof = stream.session().last_call();
            let _ = set(other);
            if supported == start || set(start) != Ok(start) {
                continue;
            }
            stream.session().cite(stream.session().last_call());
            stream.session().cite(proof);
            exercised = true;
            let answer = stream.write(which, item, &Value::Format(supported)).value;
            let stored =
                if answer == Value::Format(supported) { stream.read(which, item).value } else { answer };
            ensure_eq!(
                Value::Format(supported),
                stored,
                "S_FMT({which}) on {} loses a change from {start}",
                stream.at
            );
        }
        require!(exercised, "the pad takes no second format");
        Ok(())
    })
}

rule! {
    /// An adjusted size is as close to the request as the driver can make it.
    ///
    /// A failing driver falls back to its first mode unless the size matches exactly. Rounding is not judged:
    /// the rule asks for a size next to a supported one, and complains only about an answer far from both.
    ///
    /// It also asks for 1x1 and for 16384x16384, and complains if the pad has a size that is much nearer to the
    /// request than the answer is, in both width and height.
    closest_size, Should, G_FMT, each Stream, follows ["formats.fixed-point", "formats.one-field-sticks"]
}
fn closest_size(stream: &Stream) -> Outcome {
    const TINY: u32 = 1;
    const HUGE: u32 = 0x4000;
    require_image(stream)?;
    stream.each_state(|which| {
        let supported = supported_sizes(stream, which)?;
        let [first, _, ..] = supported[..] else { return skip("the pad takes no second size") };
        let next_ones = supported.iter().cycle().skip(1);
        for (&known, other) in supported.iter().zip(next_ones) {
            expect_rounded_to(stream, which, known, other.size())?;
        }
        expect_limited(stream, which, &supported, first.with_size((TINY, TINY)))?;
        expect_limited(stream, which, &supported, first.with_size((HUGE, HUGE)))
    })
}

/// One of the driver's answers to the usual requests for each size that it gives.
fn supported_sizes(stream: &Stream, which: Which) -> Outcome<Vec<Format>> {
    let mut supported: Vec<Format> = Vec::new();
    for &request in stream.formats()?.list(stream.depth(Probes::Usual)) {
        let Ok(answer) = stream.quietly(|| stream.set(which, request)) else { continue };
        if supported.iter().all(|known| known.size() != answer.size()) {
            supported.push(answer);
        }
    }
    Ok(supported)
}

/// Asks for two pixels less than `known` each way. The pad has `other_size` before that, so that a driver that
/// keeps what it has does not pass by chance.
fn expect_rounded_to(stream: &Stream, which: Which, known: Format, other_size: (u32, u32)) -> Outcome {
    stream.attempt();
    if stream.set(which, known) != Ok(known) {
        return Ok(());
    }
    let _ = stream.quietly(|| stream.set(which, known.with_size(other_size)));
    let request =
        known.with_size((known.width.saturating_sub(2).max(1), known.height.saturating_sub(2).max(1)));
    let Ok(answer) = stream.set(which, request) else { return Ok(()) };
    if answer.width.abs_diff(known.width).max(answer.height.abs_diff(known.height)) <= SLACK {
        return Ok(());
    }
    let message = format!("S_FMT({which}) on {} passes over the size nearest to {request}", stream.at);
    finding(message).values(known, answer).stop()
}

/// Makes a request beyond the pad's limits. No supported size may be nearer to it than the answer in both sides.
fn expect_limited(stream: &Stream, which: Which, supported: &[Format], request: Format) -> Outcome {
    stream.attempt();
    let Ok(answer) = stream.set(which, request) else { return Ok(()) };
    let Some(&nearer) = supported.iter().find(|known| is_nearer(**known, answer, request)) else {
        return Ok(());
    };
    if stream.set(which, nearer) != Ok(nearer) {
        return Ok(());
    }
    let message = format!("S_FMT({which}) on {} passes over a size nearer to {request}", stream.at);
    finding(message).values(nearer, answer).stop()
}

fn is_nearer(known: Format, answer: Format, request: Format) -> bool {
    let gains = |known: u32, answer: u32, asked: u32| {
        known.abs_diff(asked).saturating_add(SLACK) < answer.abs_diff(asked)
    };
    known.code == answer.code
        && gains(known.width, answer.width, request.width)
        && gains(known.height, answer.height, request.height)
}

rule! {
    /// A sub-device that has a format on any pad has one on pad 0, where programs test for support.
    ///
    /// A failing driver has formats on its source pad only, and gives `EINVAL` for its inputs. One with routing is
    /// not judged, since its pad 0 need not carry a stream.
    pad_zero_shows_support, Must, "dev-subdev.rst, Pad-level Formats", each Subdev, at most Formal
}
fn pad_zero_shows_support(subdev: &Subdev) -> Outcome {
    require!(subdev.facts().routes.is_none(), because NotApplicable, "the sub-device has routing");
    let Some(port) = subdev.layout().ports.iter().find(|port| port.format.is_some()) else {
        return skip_as(Reason::NotImplemented, "no pad has a format");
    };
    subdev.format(Active, port.at)?;
    match subdev.format(Active, At::pad(0)) {
        Err(CallError { errno: Errno::EINVAL, .. }) => {
            finding(format!("G_FMT on pad 0 denies the support that {} has", port.at))
                .values("a format", "EINVAL")
                .stop()
        }
        result => Ok(result.map(drop)?),
    }
}

/// Makes both format calls on a working pad, with the argument spoilt by `spoil`.
fn expect_refused(subdev: &Subdev, what: &str, spoil: impl Fn(PadFormat) -> PadFormat) -> Outcome {
    let Some((at, format)) = subdev.layout().ports.iter().find_map(|port| Some((port.at, port.format?)))
    else {
        return skip_as(Reason::NotImplemented, "no pad has a format");
    };
    subdev.each_state(|which| {
        let sound =
            PadFormat { which: which as u32, pad: at.pad, stream: at.stream, format, reserved: [0; 7] };
        subdev.quietly(|| subdev.call(ioctl::SUBDEV_G_FMT, sound))?;
        let request = spoil(sound);
        subdev.attempt();
        expect_errno(
            subdev.call(ioctl::SUBDEV_G_FMT, request),
            Errno::EINVAL,
            format_args!("G_FMT with {what}"),
        )?;
        // The kernel takes any other `which` for a write to the device.
        if request.which != Try as u32 && subdev.require_active().is_err() {
            return Ok(());
        }
        subdev.attempt();
        match subdev.call(ioctl::SUBDEV_S_FMT, request) {
            Err(CallError { errno: Errno::ENOTTY, .. }) => Ok(()),
            result => expect_errno(result, Errno::EINVAL, format_args!("S_FMT with {what}")),
        }
    })
}

rule! {
    /// The format calls give `EINVAL` for a pad that does not exist.
    ///
    /// A failing kernel lets the pad number through to the driver, which indexes an array with it.
    rejects_bad_pad, Must, G_FMT_ERRORS, each Subdev, at most Hostile
}
fn rejects_bad_pad(subdev: &Subdev) -> Outcome {
    [subdev.entity().pad_count(), u32::MAX].into_iter().try_for_each(|pad| {
        expect_refused(subdev, "a pad that does not exist", |sound| PadFormat { pad, ..sound })
    })
}

rule! {
    /// The format calls give `EINVAL` for a `which` that is neither TRY nor ACTIVE.
    ///
    /// A failing kernel treats everything but TRY as ACTIVE.
    rejects_bad_which, Must, G_FMT_ERRORS, each Subdev, at most Hostile
}
fn rejects_bad_which(subdev: &Subdev) -> Outcome {
    expect_refused(subdev, "an undefined `which`", |sound| PadFormat { which: UNDEFINED_WHICH, ..sound })
}

rule! {
    /// The format calls give `EINVAL` for a stream that the pad does not carry.
    ///
    /// A failing kernel ignores the stream, and reads or changes stream 0.
    ///
    /// Inferred: The text gives EINVAL for any invalid parameter, and names no error for a missing stream as such.
    rejects_bad_stream, Must,
    "gen-errors.rst, Generic Error Codes; dev-subdev.rst, Understanding streams",
    each Subdev, at most Hostile
}
fn rejects_bad_stream(subdev: &Subdev) -> Outcome {
    let knows_streams = subdev.client_capabilities() & client_capability::STREAMS != 0;
    require!(knows_streams, because NotImplemented, "the kernel has the streams API switched off, and ignores the stream");
    expect_refused(subdev, "a stream that does not exist", |sound| PadFormat {
        stream: MAX_STREAM + 1,
        ..sound
    })
}
