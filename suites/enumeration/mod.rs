//! The lists of codes, sizes and intervals are well formed, and true to what the driver does.

pub(super) mod calls;
pub(super) mod lists;
mod states;
pub(super) mod truth;

use lists::{Entry, Kind, List, Listed, MARK, Query, Survey};

use crate::device::{LIST_LIMIT, SizeRange};
use crate::rule::UNKNOWN_CODE;
use crate::rule::prelude::*;
use crate::uapi::bus_code::{code, is_metadata};
use crate::uapi::subdev::{MAX_STREAM, UNDEFINED_WHICH, client_capability};

pub(super) const CODES: &str = "vidioc-subdev-enum-mbus-code.rst, Description";
pub(super) const SIZES: &str = "vidioc-subdev-enum-frame-size.rst, Description";
const FAR_INDEX: u32 = 1 << 16;
const ALL_DESCRIPTIONS: &str = "vidioc-subdev-enum-{mbus-code,frame-size,frame-interval}.rst, Description";
const ALL_ERRORS: &str = "vidioc-subdev-enum-{mbus-code,frame-size,frame-interval}.rst, Return Value";

rule! {
    /// Each list ends, and `EINVAL` marks its end.
    ///
    /// A failing driver does not look at the index, or returns another error. A list that has more than 1024
    /// entries counts as endless, unless they all differ and there is none at index 65536.
    lists_end, Must, ALL_DESCRIPTIONS, each Stream
}
fn lists_end(stream: &Stream) -> Outcome {
    let survey = Survey::of(stream);
    // A list may depend on the active links, and a pad that is not connected may say so.
    let lacks_link =
        |list: &List| list.entries.is_empty() && matches!(list.end, Some(Errno::EPIPE | Errno::ENOLINK));
    let is_suspect =
        |list: &&List| list.is_implemented() && list.end != Some(Errno::EINVAL) && !lacks_link(list);
    for list in survey.all().filter(is_suspect) {
        let (query, length) = (list.query, list.entries.len() as u32);
        stream.attempt();
        let last = query.entry(stream, length.min(LIST_LIMIT - 1));
        if list.end.is_none() && last.is_ok() {
            if ends_later(stream, list) {
                continue;
            }
            let actual = format!("{LIST_LIMIT} entries or more");
            return finding(format!("{query} does not end"))
                .values("EINVAL after the last entry", actual)
                .stop();
        }
        expect_errno(last, Errno::EINVAL, format_args!("index {length} of {query}"))?;
    }
    survey.filled().map(drop)
}

/// Whether a list that goes on past the limit is merely long. One that repeats itself is not asked further: its
/// driver may be reading outside a table.
fn ends_later(stream: &Stream, list: &List) -> bool {
    let is_new = |(index, entry): (usize, &Entry)| {
        list.entries[..index].iter().all(|other| other.value != entry.value)
    };
    list.entries.iter().enumerate().all(is_new)
        && list.query.entry(stream, FAR_INDEX).is_err_and(|error| error.errno == Errno::EINVAL)
}

rule! {
    /// Every index beyond the end of a list gives `EINVAL`.
    ///
    /// A failing driver has a hole in its list, which hides the entries after it, or compares the index as a
    /// signed number.
    rejects_bad_index, Must, ALL_ERRORS, each Stream, at most Hostile, follows ["enumeration.lists-end"]
}
fn rejects_bad_index(stream: &Stream) -> Outcome {
    let survey = Survey::of(stream);
    let mut lists = survey.filled()?;
    // A driver that never ends a list would read far outside its table.
    lists.retain(|list| list.end.is_some());
    require!(!lists.is_empty(), "no list ends");
    for list in crate::rule::spread(&lists) {
        let length = list.entries.len() as u32;
        for index in [length + 1, u32::MAX] {
            stream.attempt();
            let what = format_args!("index {index} of {}, which ends at {length},", list.query);
            let outcome = expect_errno(list.query.entry(stream, index), Errno::EINVAL, what);
            // An index that wraps around hides no entry.
            confine(outcome, |_| if index == u32::MAX { Reach::Nothing } else { Reach::ENTITY })?;
        }
    }
    Ok(())
}

/// Ends the case at the first entry that `complaint` has something to say about, as a marked request shows it.
fn check_entries(stream: &Stream, complaint: impl Fn(Query, &Entry) -> Option<Finding>) -> Outcome {
    for list in Survey::of(stream).filled()? {
        for (index, _) in (0..).zip(&list.entries).filter(|(_, entry)| complaint(list.query, entry).is_some())
        {
            stream.attempt();
            complaint(list.query, &list.query.entry_over(stream, index, MARK)?)
                .map_or(Ok(()), Finding::stop)?;
        }
    }
    Ok(())
}

rule! {
    /// The driver fills in each entry: a code, a minimum and a maximum size in that order, or a period.
    ///
    /// A failing driver leaves a field as the caller passed it, returns zero, or swaps two limits. Metadata may
    /// have no size.
    entries_are_filled, Must, ALL_DESCRIPTIONS, each Stream,
    follows ["enumeration.lists-end", "isolation.fresh-defaults"]
}
fn entries_are_filled(stream: &Stream) -> Outcome {
    check_entries(stream, |query, entry| {
        let is_set = |value: u32| value != 0 && value != MARK;
        let (is_sound, expected) = match entry.value {
            Listed::Code(code) => (is_set(code), "a bus code"),
            Listed::Interval(period) => {
                (is_set(period.numerator) && is_set(period.denominator), "a fraction without a zero")
            }
            Listed::Sizes(SizeRange { min, max }) => {
                let may_be_empty = !stream.port().is_image()
                    || matches!(query.kind, Kind::Sizes { code } if is_metadata(code) || code == code::FIXED);
                let are_set =
                    [min.0, min.1, max.0, max.1].iter().all(|&v| is_set(v) || v == 0 && may_be_empty);
                (are_set && min.0 <= max.0 && min.1 <= max.1, "sizes above zero, the minimum first")
            }
        };
        (!is_sound).then(|| {
            let actual = entry.value.to_string().replace(&MARK.to_string(), "(not written)");
            let actual = actual.replace(&format!("{MARK:#x}"), "(not written)");
            finding(format!("{query} lists an entry that makes no sense")).values(expected, actual)
        })
    })
}

rule! {
    /// An enumeration call leaves the fields that the application fills in as they are.
    ///
    /// A failing driver counts `index` down while it searches, or writes its own code over the one asked for.
    echoes_request, Should, "v4l2-compliance's practice", each Stream, at most Formal
}
fn echoes_request(stream: &Stream) -> Outcome {
    check_entries(stream, |query, entry| {
        (!entry.echoes).then(|| finding(format!("{query} changes the fields that say what is asked for")))
    })
}

rule! {
    /// An enumeration call sets its reserved fields to zero.
    ///
    /// A failing kernel hands back what the caller left there.
    zeroes_reserved, Must, ALL_DESCRIPTIONS, each Stream, at most Formal
}
fn zeroes_reserved(stream: &Stream) -> Outcome {
    check_entries(stream, |query, entry| {
        (!entry.reserved_is_zero).then(|| finding(format!("{query} does not clear its reserved fields")))
    })
}

fn expect_no_repeats(stream: &Stream, is_judged: impl Fn(&List) -> bool) -> Outcome {
    let survey = Survey::of(stream);
    let mut lists = survey.filled()?;
    lists.retain(|list| is_judged(list));
    require!(!lists.is_empty(), "the pad has no such list");
    for list in lists {
        for (second, entry) in list.entries.iter().enumerate() {
            let Some(first) = list.entries[..second].iter().position(|other| other.value == entry.value)
            else {
                continue;
            };
            stream.attempt();
            ensure!(
                list.query.entry(stream, first as u32)?.value
                    != list.query.entry(stream, second as u32)?.value,
                "{} lists {} at index {first} and again at index {second}",
                list.query,
                entry.value
            );
        }
    }
    Ok(())
}

rule! {
    /// A pad lists no code twice.
    ///
    /// A failing driver walks a table of modes or pixel formats in which several rows share a code.
    codes_are_unique, Must, CODES, each Stream, at most Formal, follows ["enumeration.lists-end", "enumeration.entries-are-filled"]
}
fn codes_are_unique(stream: &Stream) -> Outcome {
    expect_no_repeats(stream, |list| list.query.kind == Kind::Codes)
}

rule! {
    /// A list of sizes or of intervals has no entry twice.
    ///
    /// A failing driver lists rows of its mode table that differ only in what an application cannot see. The
    /// text forbids repeats outright for codes alone.
    ///
    /// Inferred: The text forbids repeats in a list of codes, and says nothing of repeated sizes or intervals.
    no_repeats, Should, CODES, each Stream, at most Formal, follows ["enumeration.lists-end", "enumeration.entries-are-filled"]
}
fn no_repeats(stream: &Stream) -> Outcome {
    expect_no_repeats(stream, |list| list.query.kind != Kind::Codes)
}

/// Spoils the first query of each state that `spoil` applies to, and expects `EINVAL`.
fn expect_refused(
    stream: &Stream,
    absent: &str,
    spoil: impl Fn(Query) -> Vec<(&'static str, Query)>,
) -> Outcome {
    let survey = Survey::of(stream);
    let mut queries: Vec<Query> = survey.filled()?.iter().map(|list| list.query).collect();
    queries.dedup_by_key(|query| (query.which, query.kind.call()));
    let mut exercised = false;
    for sound in queries {
        for (what, query) in spoil(sound) {
            exercised = true;
            stream.attempt();
            let call = format_args!("{} on {} with {what}", sound.kind.call(), sound.at);
            expect_errno(query.entry(stream, 0), Errno::EINVAL, call)?;
        }
    }
    require!(exercised, "the pad lists no {absent}");
    Ok(())
}

rule! {
    /// The enumeration calls give `EINVAL` for a pad or stream that does not exist, and for an undefined `which`.
    ///
    /// A failing kernel checks these for formats only.
    ///
    /// Inferred: The text names the pad and which but not the stream, and gives EINVAL for any invalid parameter.
    rejects_bad_request, Must,
    "vidioc-subdev-enum-{mbus-code,frame-size,frame-interval}.rst, Return Value; gen-errors.rst, Generic \
    Error Codes",
    each Stream, at most Hostile,
    follows ["formats.rejects-bad-pad", "formats.rejects-bad-which", "formats.rejects-bad-stream"]
}
fn rejects_bad_request(stream: &Stream) -> Outcome {
    let knows_streams = stream.client_capabilities() & client_capability::STREAMS != 0;
    expect_refused(stream, "entries", |sound| {
        let no_pad = At { pad: stream.entity().pad_count(), ..sound.at };
        let no_stream = At { stream: MAX_STREAM + 1, ..sound.at };
        let mut spoilt = vec![
            ("an undefined `which`", Query { which: UNDEFINED_WHICH, ..sound }),
            ("a pad that does not exist", Query { at: no_pad, ..sound }),
        ];
        spoilt.extend(
            knows_streams.then_some(("a stream that does not exist", Query { at: no_stream, ..sound })),
        );
        spoilt
    })
}

rule! {
    /// `ENUM_FRAME_SIZE` gives `EINVAL` for a code that the pad does not have.
    ///
    /// A failing driver does not look at the code, and so offers sizes for any format.
    ///
    /// The rule asks for an undefined code, and for the codes that only the pads at the other side of the sub-device
    /// list. Such a code passes if `S_FMT` can be brought to take it.
    sizes_reject_bad_code, Must, "vidioc-subdev-enum-frame-size.rst, Return Value", each Stream, at most Hostile
}
fn sizes_reject_bad_code(stream: &Stream) -> Outcome {
    let with = |code, sound| Query { kind: Kind::Sizes { code }, ..sound };
    expect_refused(stream, "sizes", |sound| match sound.kind {
        Kind::Sizes { .. } => vec![("a code that does not exist", with(UNKNOWN_CODE, sound))],
        _ => Vec::new(),
    })?;
    // A driver with one table for all its pads may let the codes of the other side through.
    let formats = stream.formats()?;
    let others = stream.layout().peers(stream.port()).filter_map(|peer| stream.formats_of(peer).ok());
    let mut foreign: Vec<u32> = others.flat_map(|other| other.codes.clone()).collect();
    foreign.retain(|code| !formats.codes.is_empty() && !formats.codes.contains(code));
    for code in crate::rule::spread(&foreign) {
        stream.attempt();
        let query = Query::new(Try, stream.at, Kind::Sizes { code });
        ensure!(
            query.entry(stream, 0).is_err() || !never_takes(stream, formats.found.with_code(code)),
            "{query} has an entry, though the pad neither lists nor takes that code"
        );
    }
    Ok(())
}

/// Whether the pad replaces the code of `request`, and a source does so whichever code its sinks have.
fn never_takes(stream: &Stream, request: Format) -> bool {
    stream.set(Try, request).is_ok_and(|taken| taken.code != request.code)
        && (stream.port().is_sink || !stream.quietly(|| truth::is_reachable(stream, Try, request)))
}

rule! {
    /// `ENUM_FRAME_INTERVAL` gives `EINVAL` for a code, a width or a height that the pad does not have.
    ///
    /// A failing driver lists the same intervals whatever it is asked, or those of the nearest mode.
    intervals_reject_bad_format, Must, "vidioc-subdev-enum-frame-interval.rst, Return Value", each Stream, at most Hostile
}
fn intervals_reject_bad_format(stream: &Stream) -> Outcome {
    expect_refused(stream, "intervals", |sound| {
        let Kind::Intervals { code, size } = sound.kind else { return Vec::new() };
        let with = |code, size| Query { kind: Kind::Intervals { code, size }, ..sound };
        vec![
            ("a code that does not exist", with(UNKNOWN_CODE, size)),
            ("an impossible width", with(code, (u32::MAX, size.1))),
            ("an impossible height", with(code, (size.0, u32::MAX))),
        ]
    })
}
