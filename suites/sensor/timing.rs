//! The limits of blanking and exposure follow the mode, and exposure fits in the frame.

use super::{MANDATORY, Sensor};
use crate::device::ControlValue;
use crate::device::log::CallId;
use crate::rule::prelude::*;
use crate::rule::spread;
use crate::uapi::control::{QueryExtControl, cid};

const TIMING: &str = "drivers/camera-sensor.rst, Raw camera sensors";

impl Sensor {
    /// A request for each listed size, and for another code.
    fn modes(&self) -> Outcome<Vec<Format>> {
        let formats = self.formats()?;
        let sizes = spread(&formats.sizes).flat_map(|range| [range.max, range.min]);
        let mut modes: Vec<_> =
            sizes.map(|size| formats.found.with_size(size)).chain([formats.unlike]).collect();
        modes.dedup();
        Ok(modes)
    }

    /// Runs `body` as things stand, and then in each mode if the case may set them.
    pub(super) fn each_mode(&self, mut body: impl FnMut() -> Outcome) -> Outcome {
        body()?;
        for mode in self.modes()?.into_iter().filter(|_| self.require_active().is_ok()) {
            self.attempt();
            if self.set(Active, mode).is_ok() {
                body()?;
            }
        }
        Ok(())
    }

    /// `EXPOSURE` and `VBLANK`. Skips the case unless this is a raw sensor that has both.
    fn exposure_controls(&self) -> Outcome<(&QueryExtControl, &QueryExtControl)> {
        self.require_raw()?;
        let both = self.find_control(cid::EXPOSURE).zip(self.find_control(cid::VBLANK));
        both.map_or_else(|| skip_as(Reason::NotImplemented, "the sensor lacks EXPOSURE or VBLANK"), Ok)
    }

    /// As [`Self::exposure_controls`], but `VBLANK` must be one that the case can set.
    fn settable_blanking(&self) -> Outcome<&QueryExtControl> {
        let (_, blanking) = self.exposure_controls()?;
        require!(blanking.is_writable(), "VBLANK is read-only");
        self.require_control_writes().map(|()| blanking)
    }

    fn longest_exposure(&self) -> Outcome<i64> {
        Ok(self.query_control(cid::EXPOSURE)?.maximum)
    }

    /// The most lines that a frame can have. A binning sensor may count those of its crop rectangle.
    fn frame_length(&self, blanking: &QueryExtControl) -> Outcome<i64> {
        let crop = |at| self.quietly(|| self.selection(Active, at, target::CROP)).ok();
        let cropped = self.image_ports().filter_map(|port| crop(port.at)).map(|crop| crop.height).max();
        Ok(i64::from(self.get(Active)?.height.max(cropped.unwrap_or(0))) + self.number(blanking)?)
    }
}

pub fn expect_exposure_fits(longest: i64, lines: i64) -> Outcome {
    if longest <= lines {
        return Ok(());
    }
    finding("the maximum of EXPOSURE is more than the frame has lines")
        .values(format_args!("at most {lines}"), longest)
        .about(Item::Range(cid::EXPOSURE))
        .stop()
}

rule! {
    /// A raw sensor counts exposure in lines, and its longest exposure fits in the frame: the height and `VBLANK`.
    ///
    /// A failing driver counts in another unit, has a fixed limit, or keeps the limit of the previous mode.
    ///
    /// The rule looks in each mode, with `VBLANK` as it is and at its minimum. A binning sensor may count the lines
    /// of its crop rectangle.
    ///
    /// Inferred: The text requires exposure to be counted in lines, and sets no upper limit.
    exposure_fits_frame, Should, MANDATORY, each Sensor
}
fn exposure_fits_frame(sensor: &Sensor) -> Outcome {
    let (_, blanking) = sensor.exposure_controls()?;
    let check = || {
        let lines = sensor.frame_length(blanking)?;
        expect_exposure_fits(sensor.longest_exposure()?, lines)
    };
    sensor.each_mode(|| {
        check()?;
        if sensor.settable_blanking().is_err() {
            return Ok(());
        }
        sensor.attempt();
        let least = sensor.quietly(|| sensor.query_control(cid::VBLANK))?.minimum;
        sensor.set_number(blanking, least).map_or(Ok(()), |_| check())
    })
}

rule! {
    /// A longer vertical blanking allows a longer exposure.
    ///
    /// A failing driver does not update the limits of `EXPOSURE` when `VBLANK` is set, so a slower frame rate
    /// brings no more light.
    ///
    /// Inferred: The text says that vertical blanking lengthens the frame, and does not mention exposure.
    exposure_follows_blanking, Should, TIMING, each Sensor, follows ["sensor.exposure-fits-frame"]
}
fn exposure_follows_blanking(sensor: &Sensor) -> Outcome {
    let blanking = sensor.settable_blanking()?;
    let limits = sensor.quietly(|| sensor.query_control(cid::VBLANK))?;
    require!(limits.minimum < limits.maximum, "VBLANK has one value only");
    sensor.set_number(blanking, limits.minimum)?;
    let short = sensor.longest_exposure()?;
    sensor.set_number(blanking, limits.maximum)?;
    let long = sensor.longest_exposure()?;
    if long <= short {
        return finding(
            "the maximum of EXPOSURE does not grow when VBLANK goes from its minimum to its maximum",
        )
        .values(format_args!("more than {short}"), long)
        .about(Item::Range(cid::EXPOSURE))
        .stop();
    }
    Ok(())
}

rule! {
    /// After a change of mode, the longest exposure is the one that this mode and its `VBLANK` allow.
    ///
    /// A failing driver updates the limit only when the value of `VBLANK` changes. The rule moves `VBLANK` away and
    /// back, which must leave the limit as it was.
    ///
    /// Inferred: The text derives the length of a frame from the crop and blanking, and does not mention exposure.
    exposure_follows_mode, Should, TIMING, each Sensor, follows ["sensor.exposure-fits-frame"]
}
fn exposure_follows_mode(sensor: &Sensor) -> Outcome {
    let blanking = sensor.settable_blanking()?;
    sensor.require_active()?;
    let (mut last, mut exercised) = (sensor.quietly(|| sensor.get(Active))?, false);
    let modes = sensor.modes()?;
    for &mode in modes.iter().chain(modes.iter().rev()) {
        sensor.attempt();
        let format = sensor.set(Active, mode)?;
        let limits = sensor.quietly(|| sensor.query_control(cid::VBLANK))?;
        if std::mem::replace(&mut last, format).size() == format.size() || limits.minimum == limits.maximum {
            continue;
        }
        let (value, given) = (sensor.number(blanking)?, sensor.longest_exposure()?);
        sensor.set_number(blanking, if value == limits.minimum { limits.maximum } else { limits.minimum })?;
        sensor.set_number(blanking, value)?;
        exercised = true;
        let due = sensor.longest_exposure()?;
        if due != given {
            let message = format!("the maximum of EXPOSURE is stale after S_FMT to {format}");
            return finding(message).values(due, given).about(Item::Range(cid::EXPOSURE)).stop();
        }
    }
    require!(exercised, "the sensor has no second size with a VBLANK that can be set");
    Ok(())
}

rule! {
    /// The limits of `HBLANK`, `VBLANK` and `PIXEL_RATE` belong to the mode, whichever mode came before it, and so do
    /// their values and that of `LINK_FREQ` where they are read-only.
    ///
    /// A failing driver updates them before it has stored the new mode, or only on the way to a smaller one, and a
    /// program then works out the wrong frame rate.
    ///
    /// The rule goes through the modes forwards, backwards and forwards again.
    ///
    /// Inferred: The text derives the frame interval from these controls, and does not say when they are updated.
    blanking_follows_mode, Should, TIMING, each Sensor
}
fn blanking_follows_mode(sensor: &Sensor) -> Outcome {
    let ids = [cid::HBLANK, cid::VBLANK, cid::PIXEL_RATE]
        .into_iter()
        .filter(|&id| sensor.find_control(id).is_some());
    let mut items: Vec<Item> = ids.map(Item::Range).collect();
    let fixed = [cid::HBLANK, cid::VBLANK, cid::PIXEL_RATE, cid::LINK_FREQ].map(|id| sensor.find_control(id));
    let fixed = fixed.into_iter().flatten().filter(|control| control.is_steady() && !control.is_writable());
    items.extend(fixed.map(|control| Item::Control(control.reference())));
    require!(!items.is_empty(), because NotImplemented, "the sensor has no blanking controls");
    sensor.require_active()?;
    let (modes, mut seen) = (sensor.modes()?, Vec::<Visit>::new());
    for &request in modes.iter().chain(modes.iter().rev()).chain(&modes) {
        sensor.attempt();
        let answer = sensor.set(Active, request)?;
        let visit = Visit {
            request,
            answer,
            call: sensor.session().last_call(),
            state: sensor.state(Active, &items),
        };
        // Two modes may share a size, so only the same request is sure to mean the same mode.
        match seen.iter().find(|first| (first.request, first.answer) == (request, answer)) {
            Some(first) => first.expect_same(sensor, &visit)?,
            None => seen.push(visit),
        }
    }
    seen.dedup_by_key(|visit| visit.answer);
    require!(seen.len() > 1, "the sensor has one mode only");
    Ok(())
}

/// The timing controls of a sensor, straight after a mode was set.
struct Visit {
    request: Format,
    answer: Format,
    call: CallId,
    state: State,
}

impl Visit {
    fn expect_same(&self, sensor: &Sensor, later: &Self) -> Outcome {
        let mut changes = self.state.changes(&later.state);
        let Some((was, now)) = changes.find(|(was, now)| ends(&was.value) != ends(&now.value)) else {
            return Ok(());
        };
        sensor.session().cite(self.call);
        let message = format!("with the format {}, {} depends on the mode before", self.answer, was.item);
        finding(message).readings(sensor.session(), was, now).stop()
    }
}

/// The least and the most that a control can be.
pub fn ends(value: &Value) -> Option<(i64, i64)> {
    match *value {
        Value::Range { minimum, maximum, .. } => Some((minimum, maximum)),
        Value::Control(ControlValue::Number(value)) => Some((value, value)),
        _ => None,
    }
}
