//! Which interval a driver chooses, and how that relates to those that it lists.

use super::{DESCRIPTION, FAST, Interval, NORMAL, SLOW, TOO_FAST, TOO_SLOW, is_period, same, seconds};
use crate::rule::prelude::*;
use crate::rule::spread;
use crate::uapi::subdev::Fraction;

const ENUMERATION: &str = "vidioc-subdev-enum-frame-interval.rst, Description";

rule! {
    /// Each interval that is listed for a format can be set with that format, and comes back as listed.
    ///
    /// A failing driver lists one table of rates for all modes, though the larger ones are slower.
    ///
    /// The rule goes through the listed sizes, and one format with another code.
    ///
    /// Inferred: The text says that the listed intervals are those available for the given code and size.
    listed_can_be_set, Must, ENUMERATION, each Interval,
    follows ["intervals.adjusts", "intervals.fixed-point", "intervals.leaves-format", "enumeration.lists-end"]
}
fn listed_can_be_set(pad: &Interval) -> Outcome {
    /// How many entries of each list are set.
    const MOST: u32 = 16;
    let formats = pad.formats()?;
    pad.each_period(|which, _| {
        let mut exercised = false;
        let sizes = spread(&formats.sizes).map(|range| formats.found.with_size(range.max));
        for format in sizes.chain([formats.unlike]) {
            pad.quietly(|| pad.set(which, format)).ok();
            let query = pad.listing(which)?;
            for (index, listed) in (0..MOST).zip(pad.quietly(|| query.read(pad)).intervals()) {
                pad.attempt();
                let answer = pad.set_period(which, listed)?;
                exercised = true;
                if is_period(listed) && !same(listed, answer) {
                    query.entry(pad, index)?;
                    let message = format!("S_FRAME_INTERVAL does not take an interval that {query} lists");
                    return finding(message).values(listed, answer).stop();
                }
            }
        }
        require!(exercised, because NotImplemented, "the pad lists no intervals");
        Ok(())
    })
}

rule! {
    /// The interval that `S_FRAME_INTERVAL` returns is one that is listed for the format.
    ///
    /// A failing driver's list stops one entry early. A driver that takes any rate in a range may list a few
    /// common ones only, and is not judged.
    ///
    /// Inferred: The text says that all intervals can be listed, but has no way to list a range of them.
    answer_is_listed, Should, ENUMERATION, each Interval,
    follows [
        "intervals.reads-back", "intervals.fixed-point", "intervals.leaves-format", "intervals.listed-can-be-set",
        "enumeration.entries-are-filled",
    ]
}
fn answer_is_listed(pad: &Interval) -> Outcome {
    /// With this many intervals beside the listed ones, a driver does not work from a table.
    const FREE: usize = 3;
    pad.each_period(|which, _| {
        let mut known = pad.listed(which)?;
        let listed = known.len();
        require!(listed > 0, because NotImplemented, "the pad lists no intervals");
        pad.answers(which, |answer| {
            known.extend((!known.iter().any(|&each| same(each, answer))).then_some(answer));
            Ok(())
        })?;
        require!(known.len() - listed < FREE, because NotApplicable, "the driver takes any interval in a range");
        let Some(&unlisted) = known.get(listed) else { return Ok(()) };
        pad.attempt();
        let answer = pad.set_period(which, unlisted)?;
        finding(format!("S_FRAME_INTERVAL({which}) on {} returns an interval that it does not list", pad.at))
            .values(pad.listing(which)?.read(pad).summary(), answer)
            .stop()
    })
}

rule! {
    /// An adjusted interval is as close to the request as the driver can make it.
    ///
    /// A failing driver falls back to its default unless the rate matches exactly. The rule asks for a thousandth
    /// more and less than each listed interval, and complains if the answer is more than a tenth off. It also
    /// complains if a longer request gets a shorter answer.
    closest, Should, DESCRIPTION, each Interval, follows ["intervals.listed-can-be-set", "intervals.reads-back"]
}
fn closest(pad: &Interval) -> Outcome {
    pad.each_period(|which, _| {
        let moved = expect_ordered(pad, which)?;
        let listed = pad.listed(which)?;
        require!(moved || listed.len() > 1, "the pad has no second interval");
        for near in spread(&listed) {
            expect_rounded_to(pad, which, near, 999)?;
            expect_rounded_to(pad, which, near, 1001)?;
        }
        Ok(())
    })
}

fn length(interval: Fraction) -> f64 {
    f64::from(interval.numerator) / f64::from(interval.denominator)
}

/// Asks for longer and longer intervals, and tells whether the answers differ.
fn expect_ordered(pad: &Interval, which: Which) -> Outcome<bool> {
    let (mut longest, mut moved) = (pad.set_period(which, TOO_FAST)?, false);
    for request in [FAST, NORMAL, SLOW, seconds(1, 1), TOO_SLOW] {
        let answer = pad.set_period(which, request)?;
        moved |= !same(longest, answer);
        if !is_period(answer) {
            continue;
        }
        if length(answer) < length(longest) * 0.9 {
            let message = format!(
                "S_FRAME_INTERVAL({which}) on {} answers {request} with a shorter interval than it has",
                pad.at
            );
            return finding(message).values(longest, answer).stop();
        }
        if length(answer) > length(longest) {
            longest = answer;
        }
    }
    Ok(moved)
}

/// Asks for so many thousandths of the listed interval `near`.
fn expect_rounded_to(pad: &Interval, which: Which, near: Fraction, thousandths: u32) -> Outcome {
    let scaled = near.numerator.checked_mul(thousandths).zip(near.denominator.checked_mul(1000));
    let Some((numerator, denominator)) = scaled else { return Ok(()) };
    let request = seconds(numerator, denominator);
    pad.attempt();
    let answer = pad.set_period(which, request)?;
    if (length(answer) / length(near) - 1.0).abs() > 0.1 {
        let message =
            format!("S_FRAME_INTERVAL({which}) on {} passes over the interval nearest to {request}", pad.at);
        return finding(message).values(near, answer).stop();
    }
    Ok(())
}
