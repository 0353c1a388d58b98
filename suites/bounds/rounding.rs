//! How a rectangle is rounded to the sizes that the hardware takes.

use crate::rule::prelude::*;
use crate::suites::cite::SELECTIONS;
use crate::uapi::subdev::selection_flag::{GE, LE};

const FLAGS: &str = "v4l2-selection-flags.rst, Selection flags";

/// The coarsest grid that is looked for has a pitch of 2 to this power.
const COARSEST_GRID: u32 = 12;

#[derive(Clone, Copy)]
enum Side {
    Width,
    Height,
}

impl Side {
    fn of(self, rect: Rect) -> u32 {
        match self {
            Self::Width => rect.width,
            Self::Height => rect.height,
        }
    }

    fn with(self, rect: Rect, length: u32) -> Rect {
        match self {
            Self::Width => Rect { width: length, ..rect },
            Self::Height => Rect { height: length, ..rect },
        }
    }
}

/// Two rectangles that the driver has returned. It returned none between them in one side.
struct Gap {
    side: Side,
    below: Rect,
    above: Rect,
}

/// Looks for a gap near half the room, in steps that double so that a coarse grid is found too.
fn find_gap(target: &Target, which: Which, side: Side) -> Outcome<Option<Gap>> {
    let set = |rect| target.quietly(|| target.set_rect(which, rect, 0));
    let room = target.room(which, target.at, target.id);
    let below = set(room.with_size((room.width / 2, room.height / 2)))?;
    let grown = |by: u32| set(side.with(below, side.of(below).saturating_add(by)));
    let above = (0..=COARSEST_GRID).filter_map(|power| grown(1 << power).ok()).find(|&above| above != below);
    let is_gap = |&above: &Rect| {
        side.of(above) > side.of(below).saturating_add(1) && above == side.with(below, side.of(above))
    };
    if above.is_some_and(|above| is_gap(&above) || side.of(above) == side.of(below).saturating_add(1)) {
        return Ok(above.filter(is_gap).map(|above| Gap { side, below, above }));
    }
    // Binning changes both sides at once.
    let above = set(room)?;
    let is_larger = |side: Side| side.of(above) > side.of(below).saturating_add(1);
    Ok((is_larger(Side::Width) && is_larger(Side::Height)).then_some(Gap { side, below, above }))
}

impl Gap {
    fn is_in_one_side(&self) -> bool {
        self.above == self.side.with(self.below, self.side.of(self.above))
    }
}

/// Requests the length that `request` picks inside each gap, and expects a rectangle that `accepts` takes.
fn expect_rounding(
    target: &Target,
    flags: u32,
    complaint: &str,
    request: impl Fn(&Gap) -> Vec<(u32, Rect)>,
    accepts: impl Fn(u32, u32, u32) -> bool,
) -> Outcome {
    target.each_state(|which| {
        target.require_settable(which)?;
        let start = target.room(which, target.at, target.id);
        let mut exercised = false;
        for side in [Side::Width, Side::Height] {
            target.quietly(|| target.set_rect(which, start, 0))?;
            let gap = find_gap(target, which, side)?.filter(|gap| flags != 0 || gap.is_in_one_side());
            let Some(gap) = gap else { continue };
            for (length, best) in request(&gap) {
                target.attempt();
                // This shows that the hardware can do better.
                if target.set_rect(which, best, 0) != Ok(best) {
                    continue;
                }
                exercised = true;
                let asked = side.with(if flags == LE { gap.above } else { gap.below }, length);
                let answer = target.set_rect(which, asked, flags)?;
                if !accepts(length, side.of(answer), side.of(best)) {
                    return finding(format!("{} {complaint}: {asked} ({which})", target.item()))
                        .values(best, answer)
                        .rectangle("requested", asked)
                        .rectangle("returned", answer)
                        .stop();
                }
            }
        }
        require!(exercised, "no size was found that the driver has to round");
        Ok(())
    })
}

rule! {
    /// With `V4L2_SEL_FLAG_GE`, a size is rounded up where the hardware allows it.
    ///
    /// A failing driver never reads the flag. The rule first shows that the larger size is possible.
    rounds_up, Should, FLAGS, each Target, follows ["bounds.reads-back"]
}
fn rounds_up(target: &Target) -> Outcome {
    let request = |gap: &Gap| vec![(gap.side.of(gap.below) + 1, gap.above)];
    expect_rounding(target, GE, "is rounded down despite GE", request, |asked, got, _| got >= asked)
}

rule! {
    /// With `V4L2_SEL_FLAG_LE`, a size is rounded down where the hardware allows it.
    ///
    /// A failing driver never reads the flag. The rule first shows that the smaller size is possible.
    rounds_down, Should, FLAGS, each Target, follows ["bounds.reads-back"]
}
fn rounds_down(target: &Target) -> Outcome {
    let request = |gap: &Gap| vec![(gap.side.of(gap.above) - 1, gap.below)];
    expect_rounding(target, LE, "is rounded up despite LE", request, |asked, got, _| got <= asked)
}

rule! {
    /// Without a rounding flag, a driver picks the closest rectangle that it can.
    ///
    /// A failing driver always rounds one way on a coarse grid. A tie may go either way.
    closest_fit, Should, SELECTIONS, each Target, follows ["bounds.reads-back"]
}
fn closest_fit(target: &Target) -> Outcome {
    let request =
        |gap: &Gap| vec![(gap.side.of(gap.below) + 1, gap.below), (gap.side.of(gap.above) - 1, gap.above)];
    let is_closest = |asked: u32, got: u32, best: u32| asked.abs_diff(got) <= asked.abs_diff(best);
    expect_rounding(target, 0, "is not the closest to the request", request, is_closest)
}

rule! {
    /// A rectangle that the driver has returned is not changed again when it is set as it is.
    ///
    /// A failing driver aligns before it clamps, so its own answer is off the grid and moves a second time.
    ///
    /// Inferred: The text says that the closest possible rectangle should be used, and a returned one is possible.
    fixed_point, Should, SELECTIONS, each Target,
    follows ["bounds.reads-back", "bounds.inside-bounds", "bounds.never-empty"]
}
fn fixed_point(target: &Target) -> Outcome {
    target.each_state(|which| {
        target.probe_rect_answers(which, Probes::All, |request, answer| {
            if request != answer {
                let again = target.write(which, target.item(), &Value::Rect(answer)).value;
                ensure_eq!(
                    Value::Rect(answer),
                    again,
                    "{} changes a rectangle that it returned ({which})",
                    target.item()
                );
            }
            Ok(())
        })
    })
}
