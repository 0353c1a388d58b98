//! Selection rectangles stay inside their bounds and inside the step before them.

mod rounding;
mod targets;

use super::cite::SELECTIONS;
use super::steps::{Relation, before_crop, check_all, cite, requests, shares_canvas};
use crate::rule::prelude::*;

const TARGET_TYPES: &str = "dev-subdev.rst, Types of selection targets";
const TARGETS: &str = "v4l2-selection-targets.rst, Selection targets";

rule! {
    /// Every actual target has its BOUNDS target.
    ///
    /// A failing driver answers for CROP but gives `EINVAL` for CROP_BOUNDS.
    has_bounds, Must, TARGET_TYPES, each Target, at most Formal
}
fn has_bounds(target: &Target) -> Outcome {
    let mut exercised = false;
    for which in [Active, Try] {
        target.attempt();
        if target.rect(which).is_ok() {
            exercised = true;
            let bounds = target.read(which, target.bounds()).value;
            if bounds.is_refused() {
                let message = format!("{} can be read, but not {} ({which})", target.item(), target.bounds());
                return finding(message).values("a rectangle", bounds).stop();
            }
        }
    }
    require!(exercised, because Refused, "{} cannot be read", target.item());
    Ok(())
}

rule! {
    /// A driver adjusts a rectangle that it does not support, and does not refuse it.
    ///
    /// A failing driver returns `EINVAL` for a rectangle that reaches outside the image.
    ///
    /// Inferred: The text says that selections do all that the old crop calls do, and those must adjust, not refuse.
    adjusts, Must,
    "vidioc-subdev-g-selection.rst, Description; dev-subdev.rst, Selections: cropping, scaling and \
    composition",
    each Target
}
fn adjusts(target: &Target) -> Outcome {
    target.each_state(|which| {
        target.probe_rects(which, Probes::All, |request| match target.set_rect(which, request, 0) {
            Ok(_) => Ok(()),
            Err(error) => finding(format!("{} refuses {request} ({which})", target.item()))
                .values("an adjusted rectangle", format_args!("{:?}", error.errno))
                .stop(),
        })
    })
}

rule! {
    /// `S_SELECTION` returns the rectangle that `G_SELECTION` then gives.
    ///
    /// A failing driver stores the adjusted rectangle but returns the request.
    ///
    /// Inferred: The text says that selections do all that the old crop calls do, and those return what they have
    /// set.
    reads_back, Must, "vidioc-subdev-g-selection.rst, Description", each Target
}
fn reads_back(target: &Target) -> Outcome {
    target.require_active()?;
    super::read_back::rectangle(target, Active)
}

rule! {
    /// A driver replaces an empty rectangle with one that the hardware can provide.
    ///
    /// A failing driver has no lower limit, or cuts a rectangle outside the image down to nothing.
    ///
    /// Inferred: The text says that selections do all that the old crop calls do, and those adjust to the hardware.
    never_empty, Must, "vidioc-subdev-g-selection.rst, Description", each Target, follows ["bounds.reads-back"]
}
fn never_empty(target: &Target) -> Outcome {
    target.each_state(|which| {
        target.probe_rect_answers(which, Probes::All, |_, answer| match answer.is_empty() {
            true => {
                finding(format!("{} becomes empty ({which})", target.item())).values("an area", answer).stop()
            }
            false => Ok(()),
        })
    })
}

/// Checks the relations as things stand, which a rectangle that cannot be set allows too, and after each request.
fn hold_after_requests(target: &Target, relations: &[Relation]) -> Outcome {
    target.each_state(|which| {
        check_all(relations, target, which)?;
        match target.probe_rect_answers(which, Probes::All, |_, _| check_all(relations, target, which)) {
            Err(Stop::Skip(_)) => Ok(()),
            outcome => outcome,
        }
    })
}

fn move_to_far_corner(stream: &Stream, which: Which, at: At, actual: u32) {
    let corner = stream.rects_for(which, at, actual).far_corner;
    let _ = stream.quietly(|| stream.set_selection(which, at, actual, corner, 0));
}

rule! {
    /// An actual rectangle lies inside its bounds, whatever was requested.
    ///
    /// A failing driver clamps the size but not the position, or adds the two in 32 bits.
    inside_bounds, Must, TARGETS, each Target
}
fn inside_bounds(target: &Target) -> Outcome {
    match Relation::inside_bounds(target.port(), target.id) {
        // A crop rectangle that is out of place may take later steps with it.
        Some(relation) => confine(hold_after_requests(target, &[relation]), |_| match target.id {
            target::CROP => Reach::ENTITY,
            _ => Reach::CasesOn(Subject::Item(target.item())),
        }),
        None => skip_as(Reason::NotImplemented, format!("{} has no bounds", target.item())),
    }
}

rule! {
    /// After a rectangle is set, it and every later crop rectangle lie inside the image that they are cut from.
    ///
    /// A failing driver clamps a crop to the hardware's limit instead of the sink format, or leaves the source
    /// crop as it was when the compose rectangle shrinks.
    inside_previous, Must, SELECTIONS, each Target,
    follows ["bounds.inside-bounds", "propagation.selection-reaches-later"]
}
fn inside_previous(target: &Target) -> Outcome {
    let own = (target.id == target::CROP).then(|| target.port());
    let ports = own.into_iter().chain(target.sources());
    let relations: Vec<_> = ports.filter_map(|port| Relation::inside_previous(target, port)).collect();
    require!(!relations.is_empty(), because NotApplicable, "no crop rectangle here refers to a known step");
    confine(hold_after_requests(target, &relations), |finding| {
        match finding.subject.and_then(Subject::parent) {
            Some(rectangles @ Subject::Rectangles(_)) => Reach::FindingsAbout(rectangles),
            _ => Reach::ENTITY,
        }
    })
}

rule! {
    /// After a format is set, every rectangle that depends on it lies inside its bounds and inside its image.
    ///
    /// A failing driver keeps a stale crop when the sink shrinks, or has a sensor mode whose crop is off the array.
    ///
    /// The rule moves the rectangle to the far corner before each format.
    ///
    /// Inferred: The text says that a rectangle lies inside its bounds and a crop inside its image, with no
    /// exception.
    inside_after_format, Must,
    "dev-subdev.rst, Selections: cropping, scaling and composition; v4l2-selection-targets.rst, Selection \
    targets",
    each Target, follows ["bounds.inside-bounds", "bounds.inside-previous"]
}
fn inside_after_format(target: &Target) -> Outcome {
    let previous = Relation::inside_previous(target, target.port()).filter(|_| target.id == target::CROP);
    let relations: Vec<_> =
        Relation::inside_bounds(target.port(), target.id).into_iter().chain(previous).collect();
    require!(!relations.is_empty(), because NotImplemented, "{} has no bounds and refers to no known step", target.item());
    let mut ports = target.inputs();
    ports.extend((!target.port().is_sink).then(|| target.port()));
    target.each_state(|which| {
        let mut answered = false;
        for port in &ports {
            let formats = target.formats_of(port)?;
            for &format in formats.list(target.depth(Probes::All)) {
                target.attempt();
                move_to_far_corner(target, which, target.at, target.id);
                if target.set_format(which, port.at, format).is_ok() {
                    answered = true;
                    check_all(&relations, target, which)?;
                }
            }
        }
        require!(answered, because Refused, "the driver sets no format");
        Ok(())
    })
}

rule! {
    /// The bounds of a crop rectangle lie inside the step before it, whatever size that has.
    ///
    /// A failing driver reports the hardware's limit, or the size from before the last change, as CROP_BOUNDS.
    ///
    /// Inferred: The text says that bounds are the least area that holds all valid crops, and that crops fit the
    /// image.
    follow_previous, Must,
    "dev-subdev.rst, BOUNDS targets; dev-subdev.rst, Selections: cropping, scaling and composition",
    each Target, follows ["bounds.inside-previous", "bounds.inside-after-format"]
}
fn follow_previous(target: &Target) -> Outcome {
    require!(target.id == target::CROP, because NotApplicable, "compose bounds need not follow the step before");
    require!(target.port().has(target::CROP_BOUNDS), because NotImplemented, "{} has no bounds", target.item());
    let Some(previous) = before_crop(target, target.port()) else {
        return skip_as(Reason::NotApplicable, "no step comes before");
    };
    let relation = Relation::Yields(previous, target.bounds());
    target.each_state(|which| {
        relation.check(target, which)?;
        for port in target.inputs() {
            let earlier = target.earlier();
            for (item, request) in requests(target, which, port, Probes::Few) {
                if earlier.contains(&item) {
                    target.attempt();
                    target.write(which, item, &request);
                    relation.check(target, which)?;
                }
            }
        }
        Ok(())
    })
}

rule! {
    /// On a sub-device that scales but does not compose, the compose rectangle sits at (0,0).
    ///
    /// A failing driver hands back the position that it was given, although its output ignores it.
    ///
    /// A sub-device whose output has room for the offset is taken to compose, and is not judged.
    scale_only_at_origin, Must, SELECTIONS, each Target
}
fn scale_only_at_origin(target: &Target) -> Outcome {
    require!(target.id == target::COMPOSE, because NotApplicable, "only a compose rectangle scales");
    require!(!shares_canvas(target, target.port()), because NotApplicable, "the sub-device composes");
    let next = match target.later().first() {
        Some(&Item::Selection(at, target::CROP)) => Item::Selection(at, target::CROP_BOUNDS),
        Some(&step) => step,
        None => return skip("no step follows, so it is not known whether the sub-device composes"),
    };
    target.each_state(|which| {
        target.probe_rect_answers(which, Probes::Usual, |_, answer| {
            if (answer.left, answer.top) == (0, 0) {
                return Ok(());
            }
            // An output that has room for the offset shows a canvas.
            let output = target.quietly(|| target.read(which, next));
            require!(
                output.value.area().is_some_and(|area| area.size() == answer.size()),
                because NotApplicable, "the sub-device composes"
            );
            cite(target, [&output]);
            finding(format!("{} has an offset, though the sub-device only scales ({which})", target.item()))
                .values(Rect::sized(answer.size()), answer)
                .stop()
        })
    })
}
