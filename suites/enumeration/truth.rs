//! What is listed can be set, and what can be set is listed.

use super::lists::{Kind, List, Listed, MOST_CODES, Query, Survey};
use super::{CODES, SIZES};
use crate::device::SizeRange;
use crate::rule::prelude::*;
use crate::rule::{Port, UNKNOWN_CODE, spread};
use crate::suites::formats::SLACK;
use crate::uapi::bus_code::{code, family, is_metadata};
use crate::uapi::media::function;

/// Whether other pads decide what this one offers: it is the source of a sub-device that has sinks.
fn is_governed(stream: &Stream) -> bool {
    !stream.port().is_sink && stream.layout().ports.iter().any(|port| port.is_sink)
}

/// The sinks whose format may limit this stream's: those that feed it, or else the sub-device's first.
fn governors(stream: &Stream) -> Vec<&Port> {
    let mut sinks: Vec<&Port> = stream.sinks().collect();
    if sinks.is_empty() {
        let first = stream.layout().ports.iter().find(|port| port.is_sink && port.is_image());
        sinks.extend(first.filter(|first| first.at != stream.at));
    }
    sinks
}

/// Repeats the call that lists `value`, so that the evidence has it.
fn show_listed(stream: &Stream, survey: &Survey, which: Which, kind: Kind, value: Listed) {
    let list = survey.find(which, kind);
    if let Some(index) = list.and_then(|list| list.entries.iter().position(|entry| entry.value == value)) {
        let _ = Query::new(which, stream.at, kind).entry(stream, index as u32);
    }
}

rule! {
    /// Where a pad lists sizes, it lists some for each of its codes.
    ///
    /// A failing driver compares the code with its current one, or with the first in its table. A source whose
    /// sizes may depend on a sink is asked about its current code only.
    ///
    /// Inferred: The text says that each code of a pad has its own list of sizes, and not that the list has entries.
    codes_have_sizes, Should, SIZES, each Stream, at most Formal,
    follows ["enumeration.lists-end", "enumeration.entries-are-filled", "enumeration.both-states"]
}
fn codes_have_sizes(stream: &Stream) -> Outcome {
    let survey = Survey::of(stream);
    require!(stream.port().is_image(), because NotApplicable, "{} carries no image", stream.at);
    let mut exercised = false;
    for which in [Active, Try] {
        let current = stream.quietly(|| stream.get(which)).map(|format| format.code);
        for code in survey.codes(which) {
            let list = survey.find(which, Kind::Sizes { code }).filter(|list| list.is_implemented());
            let is_judged = !is_metadata(code) && (!is_governed(stream) || current == Ok(code));
            let Some(list) = list.filter(|_| is_judged) else { continue };
            exercised = true;
            if list.entries.is_empty() {
                stream.attempt();
                show_listed(stream, &survey, which, Kind::Codes, Listed::Code(code));
                ensure!(list.query.entry(stream, 0).is_ok(), "{}, a listed code, has no entry", list.query);
            }
        }
    }
    require!(exercised, because NotImplemented, "the pad does not list both codes and sizes");
    Ok(())
}

/// Whether some code on the sinks makes the stream take the code of `request`.
pub(super) fn is_reachable(stream: &Stream, which: Which, request: Format) -> bool {
    let sinks = governors(stream);
    let Some(first) = sinks.first().and_then(|sink| stream.formats_of(sink).ok()) else { return false };
    std::iter::once(request.code).chain(first.codes.iter().copied().take(MOST_CODES)).any(|code| {
        for sink in &sinks {
            let _ = stream.set_format(which, sink.at, sink.format.unwrap_or(request).with_code(code));
        }
        stream.set(which, request).is_ok_and(|answer| answer.code == request.code)
    })
}

rule! {
    /// Each listed code can be set, and comes back as listed.
    ///
    /// A failing driver lists from one table and checks against another. A code counts as settable if it is so
    /// under any code of the sink that governs the pad.
    ///
    /// Inferred: The text says that the listed codes are those available on the pad, which other pads may affect.
    codes_can_be_set, Must, CODES, each Stream,
    follows [
        "enumeration.lists-end", "enumeration.entries-are-filled", "formats.one-field-sticks",
        "propagation.code-reaches-source",
    ]
}
fn codes_can_be_set(stream: &Stream) -> Outcome {
    let (survey, found) = (Survey::of(stream), stream.formats()?.found);
    stream.each_state(|which| {
        let codes = survey.codes(which);
        require!(!codes.is_empty(), because NotImplemented, "the pad lists no codes");
        for code in codes {
            let discrete = survey.sizes(which, code).into_iter().find(|range| range.min == range.max);
            let request = found.with_code(code).with_size(discrete.map_or(found.size(), |range| range.max));
            stream.attempt();
            let answer = stream.set(which, request)?;
            if answer.code != code && !stream.quietly(|| is_reachable(stream, which, request)) {
                show_listed(stream, &survey, which, Kind::Codes, Listed::Code(code));
                return finding(format!(
                    "S_FMT({which}) on {} does not take a code that it lists",
                    stream.at
                ))
                .values(Listed::Code(code), Listed::Code(answer.code))
                .stop();
            }
        }
        Ok(())
    })
}

/// Whether the pad takes the size of `request` once its crop is at the default, the bounds, or that size.
fn fits_another_crop(stream: &Stream, which: Which, request: Format) -> bool {
    let read = |id| stream.selection(which, stream.at, id).ok();
    let Some(crop) = read(target::CROP) else { return false };
    let crops = [read(target::CROP_DEFAULT), read(target::CROP_BOUNDS), Some(crop.with_size(request.size()))];
    crops.into_iter().flatten().any(|crop| {
        stream.set_selection(which, stream.at, target::CROP, crop, 0).is_ok()
            && stream.set(which, request).is_ok_and(|answer| answer.size() == request.size())
    })
}

rule! {
    /// Each size that is listed on its own, with equal minimum and maximum, can be set and comes back as listed.
    ///
    /// A failing driver lists modes that belong to another code or lane count, or its search misses the last
    /// mode. A size that needs another crop rectangle counts as settable.
    ///
    /// Inferred: The text says that the listed sizes are supported, and makes an exception only for sizes within a
    /// range.
    sizes_can_be_set, Must, SIZES, each Stream,
    follows ["enumeration.lists-end", "enumeration.entries-are-filled", "formats.fixed-point"]
}
fn sizes_can_be_set(stream: &Stream) -> Outcome {
    /// How many entries of each list are set.
    const MOST_SIZES: u32 = 32;
    let (survey, found) = (Survey::of(stream), stream.formats()?.found);
    stream.each_state(|which| {
        let mut exercised = false;
        for code in spread(&survey.codes(which)) {
            let sizes = survey.sizes(which, code);
            for (index, &range) in (0..MOST_SIZES).zip(&sizes).filter(|(_, range)| range.min == range.max) {
                let request = found.with_code(code).with_size(range.max);
                stream.attempt();
                // The list may have changed with the formats that were set since it was read.
                let listed = Query::new(which, stream.at, Kind::Sizes { code }).entry(stream, index);
                let answer = stream.set(which, request)?;
                if answer.code != code || !listed.is_ok_and(|entry| entry.value == Listed::Sizes(range)) {
                    continue;
                }
                exercised = true;
                if answer.size() != range.max && !stream.quietly(|| fits_another_crop(stream, which, request))
                {
                    let message =
                        format!("S_FMT({which}) on {} does not take a size that it lists", stream.at);
                    return finding(message)
                        .values(request, Format { field: request.field, ..answer })
                        .stop();
                }
            }
        }
        require!(exercised, "the pad lists no single sizes");
        Ok(())
    })
}

rule! {
    /// The limits of a listed range of sizes are those that `S_FMT` applies, give or take its alignment.
    ///
    /// A failing driver lists one pair of limits and clamps to another. Pads whose size follows from a rectangle,
    /// another pad or a video signal are not judged.
    ///
    /// Inferred: The text calls the limits the least and the greatest size, and lets sizes between them be
    /// unsupported.
    range_ends_can_be_set, Should, SIZES, each Stream,
    follows ["enumeration.lists-end", "enumeration.entries-are-filled", "formats.fixed-point"]
}
fn range_ends_can_be_set(stream: &Stream) -> Outcome {
    let (survey, found) = (Survey::of(stream), stream.formats()?.found);
    let has_signal = matches!(
        stream.entity().function,
        function::ATV_DECODER | function::DV_DECODER | function::DV_ENCODER
    );
    require!(!has_signal, because NotApplicable, "the size of {} follows from the signal", stream.at);
    let is_cropped = !stream.port().is_sink && stream.port().has(target::CROP);
    require!(!is_governed(stream) && !is_cropped, because NotApplicable, "the size of {} follows from an earlier step", stream.at);
    stream.each_state(|which| {
        let own = stream.quietly(|| stream.get(which))?.code;
        let listed = survey.codes(which);
        let others = spread(&listed).filter(|&code| code != own && !stream.is_repeating());
        let mut ends = Vec::new();
        for code in std::iter::once(own).chain(others) {
            let mut ranges = survey.sizes(which, code);
            ranges.retain(|range| range.min != range.max);
            ends.extend(
                spread(&ranges).flat_map(|range| [(code, range, range.min), (code, range, range.max)]),
            );
        }
        require!(ends.iter().any(|&(code, ..)| code == own), "the pad lists no range of sizes");
        let mut outcome = skip("the pad lists no range of sizes");
        for (code, range, end) in ends {
            let request = found.with_code(code).with_size(end);
            stream.attempt();
            // A refusal is for `formats.adjusts`, and must not hide the other ends.
            let answer = match stream.set(which, request) {
                Ok(answer) => answer,
                Err(refusal) => {
                    outcome = outcome.or(Err(refusal.into()));
                    continue;
                }
            };
            outcome = Ok(());
            if answer.code == code && answer.width.abs_diff(end.0).max(answer.height.abs_diff(end.1)) > SLACK
            {
                show_listed(stream, &survey, which, Kind::Sizes { code }, Listed::Sizes(range));
                let message =
                    format!("S_FMT({which}) on {} stops short of {}", stream.at, Listed::Sizes(range));
                return finding(message).values(request, answer).stop();
            }
        }
        outcome
    })
}

rule! {
    /// The code that `S_FMT` returns is one that the pad lists.
    ///
    /// A failing driver's list stops one entry early. The list is read after the format is set, since it may
    /// depend on the other pads.
    ///
    /// On a pad that no sink governs, the rule also tries each unlisted code of a family that the pad lists (RGB, YUV
    /// or Bayer), and each code of no such family, in TRY state.
    ///
    /// Inferred: The text says that the list gives the codes available on the pad, and that a returned one is
    /// supported.
    code_is_listed, Must,
    "vidioc-subdev-enum-mbus-code.rst, Description; dev-subdev.rst, Format Negotiation",
    each Stream,
    follows [
        "enumeration.lists-end", "enumeration.entries-are-filled", "enumeration.codes-are-unique",
        "enumeration.rejects-bad-index", "formats.replaces-unknown-code", "formats.fixed-point",
    ]
}
fn code_is_listed(stream: &Stream) -> Outcome {
    let (survey, found) = (Survey::of(stream), stream.formats()?.found);
    stream.each_state(|which| {
        let listed = survey.codes(which);
        require!(!listed.is_empty(), because NotImplemented, "the pad lists no codes");
        stream
            .probe_answers(which, Probes::Few, |_, answer| expect_listed(stream, which, &listed, answer))?;
        let mut codes = vec![UNKNOWN_CODE];
        if which == Try && !is_governed(stream) {
            codes.extend(likely_omissions(&listed));
        }
        for code in codes {
            stream.attempt();
            if let Ok(answer) = stream.set(which, found.with_code(code)) {
                expect_listed(stream, which, &listed, answer)?;
            }
        }
        Ok(())
    })
}

/// The codes that a list most likely leaves out: those of a family that it has, and the few of no family.
fn likely_omissions(listed: &[u32]) -> Vec<u32> {
    let families: Vec<_> = listed.iter().map(|&code| family(code)).collect();
    let is_likely = |&code: &u32| family(code).is_none() || families.contains(&family(code));
    let defined = code::ALL.entries.iter().map(|entry| entry.1 as u32);
    defined.filter(|code| is_likely(code) && !listed.contains(code)).collect()
}

/// Only a source's list can have changed since it was `listed`, so that one alone is read again for a code that it had.
fn expect_listed(stream: &Stream, which: Which, listed: &[u32], answer: Format) -> Outcome {
    let query = Query::new(which, stream.at, Kind::Codes);
    if !is_governed(stream) && listed.contains(&answer.code) {
        return Ok(());
    }
    let message = format_args!("S_FMT({which}) on {} returns a code that it does not list", stream.at);
    expect_among(&query.read(stream), answer.code, message)
}

pub fn expect_among(codes: &List, code: u32, message: impl std::fmt::Display) -> Outcome {
    if codes.codes().any(|listed| listed == code) {
        return Ok(());
    }
    finding(message.to_string()).values(codes.summary(), Listed::Code(code)).stop()
}

pub fn holds(range: SizeRange, (width, height): (u32, u32)) -> bool {
    (range.min.0..=range.max.0).contains(&width) && (range.min.1..=range.max.1).contains(&height)
}

rule! {
    /// The size that `S_FMT` returns is one that the pad lists, or lies in a range that it lists.
    ///
    /// A failing driver's list leaves out a mode, or has narrower limits than `S_FMT`. A driver that scales or
    /// crops freely may list a few common sizes only, and is not judged.
    ///
    /// The rule asks for the extremes and for common sizes. On a source it also asks for each listed code, since a
    /// code may take another way through the sub-device.
    ///
    /// Inferred: The text says that the list gives the sizes that the pad supports, and not that it is complete.
    size_is_listed, Should, SIZES, each Stream,
    follows [
        "enumeration.lists-end", "enumeration.entries-are-filled", "enumeration.no-repeats",
        "enumeration.rejects-bad-index", "enumeration.sizes-can-be-set", "formats.never-empty",
        "formats.limits-size", "formats.reads-back",
    ]
}
fn size_is_listed(stream: &Stream) -> Outcome {
    /// With this many sizes beside its single listed ones, a pad does not work from a table of modes.
    const FREE: usize = 3;
    const USUAL_MODES: [(u32, u32); 5] = [(640, 480), (1024, 768), (1280, 720), (1640, 1232), (1920, 1080)];
    let (survey, formats) = (Survey::of(stream), stream.formats()?);
    require!(stream.port().is_image(), because NotApplicable, "{} carries no image", stream.at);
    let lists_sizes = survey.filled()?.iter().any(|list| matches!(list.query.kind, Kind::Sizes { .. }));
    require!(lists_sizes, because NotImplemented, "the pad lists no sizes");
    let sizes = [(1, 1), (u32::MAX, u32::MAX)].into_iter().chain(USUAL_MODES);
    let mut requests: Vec<Format> = sizes.map(|size| formats.found.with_size(size)).collect();
    requests.extend([(1, 1), (u32::MAX, u32::MAX)].map(|size| formats.unlike.with_size(size)));
    // A code may take another way through the sub-device, such as past its scaler.
    requests.extend(
        spread(&formats.codes).filter(|_| is_governed(stream)).map(|code| formats.found.with_code(code)),
    );

    stream.each_state(|which| {
        let Sampling { is_listed, has_range, unlisted } =
            stream.quietly(|| sample_sizes(stream, which, &requests));
        require!(is_listed, "the pad lists no sizes for the codes that it returns");
        let Some(&(request, _)) = unlisted.first() else { return Ok(()) };
        let has_modes = !has_range
            && unlisted.len() < FREE
            && (stream.port().is_sink || !is_crop_settable(stream, which));
        require!(has_range || has_modes, because NotApplicable, "the pad scales or crops freely");
        stream.attempt();
        let answer = stream.set(which, request)?;
        finding(format!("S_FMT({which}) on {} returns a size that it does not list", stream.at))
            .values(sizes_for(stream, which, answer).summary(), answer)
            .stop()
    })
}

/// How the answers to some requests relate to the sizes that the pad lists.
#[derive(Default)]
struct Sampling {
    /// Whether the pad lists sizes for the code of any answer.
    is_listed: bool,
    has_range: bool,
    /// Each size that the list lacks, after the first request that gave it.
    unlisted: Vec<(Format, (u32, u32))>,
}

fn sizes_for(stream: &Stream, which: Which, format: Format) -> List {
    Query::new(which, stream.at, Kind::Sizes { code: format.code }).read(stream)
}

fn sample_sizes(stream: &Stream, which: Which, requests: &[Format]) -> Sampling {
    let mut sampling = Sampling::default();
    for &request in requests {
        let Ok(answer) = stream.set(which, request) else { continue };
        let list = sizes_for(stream, which, answer);
        if list.entries.is_empty() {
            continue;
        }
        sampling.is_listed = true;
        sampling.has_range |= list.sizes().any(|range| range.min != range.max);
        let is_new = sampling.unlisted.iter().all(|&(_, size)| size != answer.size());
        if is_new && !list.sizes().any(|range| holds(range, answer.size())) {
            sampling.unlisted.push((request, answer.size()));
        }
    }
    sampling
}

fn is_crop_settable(stream: &Stream, which: Which) -> bool {
    stream.quietly(|| {
        let crop = stream.selection(which, stream.at, target::CROP);
        crop.and_then(|crop| stream.set_selection(which, stream.at, target::CROP, crop, 0)).is_ok()
    })
}
