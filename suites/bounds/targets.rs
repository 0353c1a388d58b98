//! The targets that can only be read, those that do not exist, and the legacy crop calls.

use super::TARGETS;
use crate::device::CallError;
use crate::rule::prelude::*;
use crate::suites::formats::SLACK;
use crate::suites::steps::Relation;
use crate::uapi::subdev::{Crop, MAX_STREAM, Selection, UNDEFINED_WHICH, client_capability};

/// Checks `body` in both states without writing to either.
fn each_readable(stream: &Stream, item: Item, body: impl Fn(Which, Rect) -> Outcome) -> Outcome {
    let mut exercised = false;
    for which in [Active, Try] {
        stream.attempt();
        if let Value::Rect(rect) = stream.read(which, item).value {
            let mut outcome = body(which, rect);
            if let (Try, Err(Stop::Finding(finding))) = (which, &mut outcome) {
                finding.held_on_active = Some(exercised);
            }
            outcome?;
            exercised = true;
        }
    }
    require!(exercised, because NotImplemented, "the driver does not have {item}");
    Ok(())
}

rule! {
    /// The default crop rectangle is not empty, and lies inside the crop bounds.
    ///
    /// A failing driver gives the two in different coordinates.
    ///
    /// Inferred: The text says that the default is a suggested crop of the whole picture, and that crops fit the
    /// bounds.
    default_inside, Must, TARGETS, each Stream
}
fn default_inside(stream: &Stream) -> Outcome {
    let [bounds, default] =
        [target::CROP_BOUNDS, target::CROP_DEFAULT].map(|id| Item::Selection(stream.at, id));
    require!(stream.port().has(target::CROP_BOUNDS), because NotImplemented, "the driver does not have {bounds}");
    each_readable(stream, default, |which, rect| {
        ensure!(!rect.is_empty(), "{default} is empty ({which})");
        Relation::Contains(bounds, default).check(stream, which)
    })
}

rule! {
    /// The native size has a width and a height, and its left and top are zero.
    ///
    /// A failing driver returns the active pixel area, with its offset, for NATIVE_SIZE.
    ///
    /// Inferred: The text says that left and top are zero and that this is the size of the device, so it is not
    /// empty.
    native_at_origin, Must, TARGETS, each Stream
}
fn native_at_origin(stream: &Stream) -> Outcome {
    let native = Item::Selection(stream.at, target::NATIVE_SIZE);
    each_readable(stream, native, |which, rect| {
        ensure!(!rect.is_empty(), "{native} is empty ({which})");
        ensure_eq!(Rect::sized(rect.size()), rect, "{native} does not start at the origin ({which})");
        Ok(())
    })
}

rule! {
    /// The crop bounds are the smallest rectangle that holds every crop rectangle: some crop reaches each edge.
    ///
    /// A failing driver reports the whole pixel array or the hardware's limit, and allows less. The rule asks for the
    /// bounds, and for a small rectangle in each corner. An edge that is missed by rounding passes.
    are_smallest, Should, "dev-subdev.rst, BOUNDS targets", each Target,
    follows ["bounds.inside-bounds", "bounds.follow-previous", "bounds.reads-back", "bounds.adjusts"]
}
fn are_smallest(target: &Target) -> Outcome {
    require!(target.id == target::CROP, because NotApplicable, "a scaler need not reach its bounds");
    let edges = |rect: Rect| {
        let (left, top) = (i64::from(rect.left), i64::from(rect.top));
        [-left, -top, left + i64::from(rect.width), top + i64::from(rect.height)]
    };
    target.each_state(|which| {
        target.require_settable(which)?;
        let bounds = target.selection(which, target.at, target::CROP_BOUNDS)?;
        let small = bounds.with_size((bounds.width / 4, bounds.height / 4));
        let lefts = [0, bounds.width - small.width].map(|offset| bounds.left.saturating_add_unsigned(offset));
        let tops = [0, bounds.height - small.height].map(|offset| bounds.top.saturating_add_unsigned(offset));
        let corners = lefts.into_iter().flat_map(|left| tops.map(|top| Rect { left, top, ..small }));
        let mut answers = Vec::new();
        for request in [bounds].into_iter().chain(corners) {
            answers.push(target.set_rect(which, request, 0)?);
            if edges(answers[0]) == edges(bounds) {
                return Ok(());
            }
        }
        require!(
            answers.iter().any(|&answer| answer != answers[0]),
            "the driver has one crop rectangle only"
        );
        for (edge, name) in ["left", "top", "right", "bottom"].into_iter().enumerate() {
            let nearest = answers.iter().copied().max_by_key(|&answer| edges(answer)[edge]).unwrap_or(bounds);
            if edges(bounds)[edge] - edges(nearest)[edge] > i64::from(SLACK) {
                let message =
                    format!("no crop rectangle reaches the {name} edge of {} ({which})", target.bounds());
                return finding(message)
                    .values(bounds, nearest)
                    .rectangle("bounds", bounds)
                    .rectangle("nearest", nearest)
                    .stop();
            }
        }
        Ok(())
    })
}

/// Tries to halve each rectangle of the stream that is no actual target, and hands `check` how that ended.
fn set_derived(stream: &Stream, check: impl Fn(Item, Which, &State, bool) -> Outcome) -> Outcome {
    let watched = stream.watched();
    // On a source pad the native size may be set, to choose the size of a canvas.
    let is_derived = |&id: &u32| match id {
        target::CROP | target::COMPOSE => false,
        target::NATIVE_SIZE => stream.port().is_sink,
        _ => true,
    };
    let derived: Vec<u32> = stream.port().targets.iter().copied().filter(is_derived).collect();
    require!(!derived.is_empty(), because NotImplemented, "{} has no bounds or default rectangle", stream.at);
    stream.each_state(|which| {
        derived.iter().try_for_each(|&id| {
            stream.attempt();
            let before = stream.state(which, &watched);
            let rect = stream.quietly(|| stream.selection(which, stream.at, id))?;
            match stream.set_selection(
                which,
                stream.at,
                id,
                rect.with_size((rect.width / 2, rect.height / 2)),
                0,
            ) {
                Err(error) if error.errno == Errno::ENOTTY => Err(error.into()),
                result => check(Item::Selection(stream.at, id), which, &before, result.is_ok()),
            }
        })
    })
}

rule! {
    /// Only actual targets configure the hardware: a request for a bounds or default rectangle changes nothing.
    ///
    /// A failing driver's `set_selection` does not look at the target.
    ///
    /// Inferred: The text says that the actual targets are those that configure the hardware, and names no defaults.
    not_settable, Must, "vidioc-subdev-g-selection.rst, Types of selection targets", each Stream, at most Hostile
}
fn not_settable(stream: &Stream) -> Outcome {
    set_derived(stream, |item, which, before, _| {
        let after = stream.state(which, &before.items());
        expect_same(stream.session(), before, &after, format_args!("a request for {item} ({which})"))
    })
}

rule! {
    /// A request for a bounds or default rectangle is refused.
    ///
    /// A failing driver uses one function for `get_selection` and `set_selection`.
    refuses_set, Should, "v4l2-compliance's practice", each Stream, at most Formal, follows ["bounds.not-settable"]
}
fn refuses_set(stream: &Stream) -> Outcome {
    set_derived(stream, |item, which, _, accepted| match accepted {
        true => {
            finding(format!("a request for {item} is accepted ({which})")).values("EINVAL", "success").stop()
        }
        false => Ok(()),
    })
}

/// As [`expect_errno`] with `EINVAL`, but a driver may lack the call, or first ask for its input to be linked.
fn expect_invalid<T>(result: Result<T, CallError>, what: impl std::fmt::Display) -> Outcome {
    match result {
        Err(CallError { errno: Errno::ENOTTY, .. }) => Ok(()),
        Err(error @ CallError { errno: Errno::EPIPE, .. }) => Err(error.into()),
        result => expect_errno(result, Errno::EINVAL, what),
    }
}

rule! {
    /// A target that the pad does not support gives `EINVAL`.
    ///
    /// A failing driver has no `default` in its switch, returns another error, or sets a target that it cannot read.
    ///
    /// The rule asks for undefined targets, and for the defined ones that the pad lacks. `ENOTTY` passes, except when
    /// reading from a pad that has another target. A pad with Raspberry Pi's `SENSOR_DATA` code may answer with the
    /// rectangles of the image.
    unsupported_target, Must, "vidioc-subdev-g-selection.rst, Return Value", each Stream, follows ["bounds.not-settable"]
}
fn unsupported_target(stream: &Stream) -> Outcome {
    const UNDEFINED: [u32; 4] = [4, 7, 0x104, u32::MAX];
    let port = stream.port();
    let lacking = crate::rule::TARGETS.into_iter().filter(|&id| !port.has(id) && !port.carries_sensor_data());
    let unsupported: Vec<u32> = UNDEFINED.into_iter().chain(lacking).collect();
    if let Err(error) = stream.quietly(|| stream.selection(Try, stream.at, target::CROP)) {
        require!(error.errno != Errno::ENOTTY, because NotImplemented, "the driver has no selections");
    }
    stream.each_state(|which| {
        unsupported.iter().try_for_each(|&id| {
            let item = Item::Selection(stream.at, id);
            stream.attempt();
            let read = stream.selection(which, stream.at, id);
            let what = format_args!("reading the unsupported {item} ({which})");
            match read {
                // On a pad that has a target, the call exists.
                Err(CallError { errno: Errno::ENOTTY, .. }) if !stream.port().targets.is_empty() => {
                    expect_errno(read, Errno::EINVAL, what)?
                }
                _ => expect_invalid(read, what)?,
            }
            let set = stream.set_selection(which, stream.at, id, Rect::sized((320, 240)), 0);
            expect_invalid(set, format_args!("setting the unsupported {item} ({which})"))
        })
    })
}

rule! {
    /// The selection calls give `EINVAL` for a pad or stream that does not exist, and for an undefined `which`.
    ///
    /// A failing kernel checks these for formats only.
    ///
    /// Inferred: The text names the pad and which but not the stream, and gives EINVAL for any invalid parameter.
    rejects_bad_request, Must,
    "vidioc-subdev-g-selection.rst, Return Value; gen-errors.rst, Generic Error Codes",
    each Subdev, at most Hostile
}
fn rejects_bad_request(subdev: &Subdev) -> Outcome {
    let Some((at, &id)) =
        subdev.layout().ports.iter().find_map(|port| Some((port.at, port.targets.first()?)))
    else {
        return skip_as(Reason::NotImplemented, "the driver has no selections");
    };
    subdev.each_state(|which| {
        let blank = Selection {
            which: which as u32,
            pad: at.pad,
            stream: at.stream,
            target: id,
            ..Selection::default()
        };
        let sound = subdev.quietly(|| subdev.call(ioctl::SUBDEV_G_SELECTION, blank))?;
        let mut spoilt = vec![
            ("a pad that does not exist", Selection { pad: subdev.entity().pad_count(), ..sound }),
            ("an undefined `which`", Selection { which: UNDEFINED_WHICH, ..sound }),
        ];
        if subdev.client_capabilities() & client_capability::STREAMS != 0 {
            spoilt.push(("a stream that does not exist", Selection { stream: MAX_STREAM + 1, ..sound }));
        }
        for (what, request) in spoilt {
            subdev.attempt();
            expect_invalid(
                subdev.call(ioctl::SUBDEV_G_SELECTION, request),
                format_args!("G_SELECTION with {what}"),
            )?;
            if request.which == Try as u32 || subdev.require_active().is_ok() {
                subdev.attempt();
                expect_invalid(
                    subdev.call(ioctl::SUBDEV_S_SELECTION, request),
                    format_args!("S_SELECTION with {what}"),
                )?;
            }
        }
        Ok(())
    })
}

rule! {
    /// The legacy crop calls read and set the same rectangle as the CROP target.
    ///
    /// A failing kernel drops `which` or the stream when it turns one call into the other.
    ///
    /// Inferred: The text says that selections replace the old crop calls and do all that those do.
    legacy_crop_agrees, Must, "vidioc-subdev-g-selection.rst, Description", each Target, follows ["bounds.reads-back", "bounds.fixed-point"]
}
fn legacy_crop_agrees(target: &Target) -> Outcome {
    require!(target.id == target::CROP, because NotApplicable, "the legacy calls know the crop rectangle only");
    let as_value = |result: Result<Crop, CallError>| match result {
        Ok(crop) => Value::Rect(crop.rect),
        Err(error) => Value::Refused(error.errno as i32),
    };
    target.each_state(|which| {
        let blank =
            Crop { which: which as u32, pad: target.at.pad, stream: target.at.stream, ..Crop::default() };
        for rect in target.rects(which).list(Probes::Few) {
            target.attempt();
            let legacy = as_value(target.call(ioctl::SUBDEV_S_CROP, Crop { rect, ..blank }));
            let stored = target.read(which, target.item()).value;
            let read = as_value(target.call(ioctl::SUBDEV_G_CROP, blank));
            ensure_eq!(stored, read, "G_CROP({which}) on {} disagrees with G_SELECTION", target.at);
            let modern = target.write(which, target.item(), &Value::Rect(rect)).value;
            ensure_eq!(modern, legacy, "S_CROP({which}) on {} disagrees with S_SELECTION", target.at);
            if !legacy.is_refused() {
                ensure_eq!(legacy, stored, "S_CROP({which}) on {} does not set the CROP target", target.at);
            }
        }
        Ok(())
    })
}
