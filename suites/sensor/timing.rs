//! The limits of blanking and exposure follow the mode, and exposure fits in the frame.

use super::{MANDATORY, Sensor};
use crate::device::ControlValue;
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
    fn each_mode(&self, mut body: impl FnMut() -> Outcome) -> Outcome {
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
        both.map_or_else(|| skip("the sensor lacks EXPOSURE or VBLANK"), Ok)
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

rule! {
    /// A raw sensor counts exposure in lines, and its longest exposure fits in the frame: the height and `VBLANK`.
    ///
    /// A failing driver counts in another unit, has a fixed limit, or keeps the limit of the previous mode.
    exposure_fits_frame, Should, MANDATORY, each Sensor
}
fn exposure_fits_frame(sensor: &Sensor) -> Outcome {
    let (_, blanking) = sensor.exposure_controls()?;
    let check = || {
        let (lines, longest) = (sensor.frame_length(blanking)?, sensor.longest_exposure()?);
        if longest > lines {
            return finding("the maximum of EXPOSURE is more than the frame has lines")
                .values(format_args!("at most {lines}"), longest)
                .stop();
        }
        Ok(())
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
        .stop();
    }
    Ok(())
}

rule! {
    /// After a change of mode, the longest exposure is the one that this mode and its `VBLANK` allow.
    ///
    /// A failing driver updates the limit only when the value of `VBLANK` changes. The rule moves `VBLANK` away and
    /// back, which must leave the limit as it was.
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
        ensure_eq!(
            sensor.longest_exposure()?,
            given,
            "the maximum of EXPOSURE is stale after S_FMT to {format}"
        );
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
    require!(!items.is_empty(), "the sensor has no blanking controls");
    sensor.require_active()?;
    let ends = |value: &Value| match *value {
        Value::Range { minimum, maximum, .. } => Some((minimum, maximum)),
        Value::Control(ControlValue::Number(value)) => Some((value, value)),
        _ => None,
    };
    let (modes, mut seen) = (sensor.modes()?, Vec::new());
    for &mode in modes.iter().chain(modes.iter().rev()).chain(&modes) {
        sensor.attempt();
        let format = sensor.set(Active, mode)?;
        let (call, now) = (sensor.session().last_call(), sensor.state(Active, &items));
        // Two modes may share a size, so only the same request is sure to mean the same mode.
        let Some((_, first_call, first)) =
            seen.iter().find(|known: &&(_, _, State)| known.0 == (mode, format))
        else {
            seen.push(((mode, format), call, now));
            continue;
        };
        if let Some((was, now)) = first.changes(&now).find(|(was, now)| ends(&was.value) != ends(&now.value))
        {
            sensor.session().cite(*first_call);
            let message = format!("with the format {format}, {} depends on the mode before", was.item);
            return finding(message).readings(sensor.session(), was, now).stop();
        }
    }
    require!(seen.iter().any(|known| known.0.1 != seen[0].0.1), "the sensor has one mode only");
    Ok(())
}
