//! Flipping a raw image changes its Bayer order, and a program must be able to tell.

use super::{MOUNTING, Sensor};
use crate::device::ControlValue;
use crate::rule::prelude::*;
use crate::suites::about::About;
use crate::uapi::bus_code::{code, is_bayer};
use crate::uapi::control::{QueryExtControl, cid, control_flag as flag};
use crate::uapi::subdev::CodeEnum;

/// What toggling one flip did to a Bayer code.
struct Toggle<'a> {
    flip: &'a QueryExtControl,
    before: u32,
    /// The code that `G_FMT` gave straight afterwards.
    read: u32,
    /// The code that `S_FMT` then made of the earlier format.
    set: u32,
}

impl Toggle<'_> {
    fn after(&self) -> u32 {
        if self.read == self.before { self.set } else { self.read }
    }
}

/// The flips that can be set. Skips the case if there are none.
fn flips(sensor: &Sensor) -> Outcome<Vec<&QueryExtControl>> {
    let flips = [cid::HFLIP, cid::VFLIP].into_iter().filter_map(|id| sensor.find_control(id));
    let flips: Vec<_> = flips.filter(|flip| flip.is_writable() && !flip.has(flag::GRABBED)).collect();
    require!(!flips.is_empty(), "the sensor has no flip that can be set");
    Ok(flips)
}

/// Toggles each flip with the other one off and on, under up to two Bayer depths. `body` tells whether it judged.
fn each_toggle(sensor: &Sensor, idle: &str, mut body: impl FnMut(&Toggle<'_>) -> Outcome<bool>) -> Outcome {
    let flips = flips(sensor)?;
    let formats = sensor.formats()?;
    let mut codes: Vec<u32> =
        formats.codes.iter().copied().chain([formats.found.code]).filter(|&c| is_bayer(c)).collect();
    codes.sort_unstable();
    codes.dedup();
    if let [lowest, .., highest] = codes[..] {
        codes = vec![lowest, highest];
    }
    require!(!codes.is_empty(), because NotApplicable, "the sensor has no Bayer format");
    sensor.require_active()?;

    let mut exercised = false;
    for code in codes {
        let mut format = sensor.quietly(|| sensor.set(Active, formats.found.with_code(code)))?;
        for &flip in flips.iter().chain(&flips) {
            sensor.attempt();
            let (was, before) = (sensor.quietly(|| sensor.number(flip))?, sensor.get(Active)?.code);
            require!(before == format.code, "G_FMT and S_FMT disagree about the code, whatever the flips");
            sensor.set_number(flip, i64::from(was == 0))?;
            let read = sensor.get(Active)?.code;
            format = sensor.set(Active, format)?;
            exercised |= is_bayer(before)
                && body(&Toggle { flip, before, read, set: format.code }).about(flip.item())?;
        }
    }
    require!(exercised, "{idle}");
    Ok(())
}

rule! {
    /// A flip has `MODIFY_LAYOUT` exactly if it changes the sensor's Bayer code.
    ///
    /// Programs go by the flag: with a failing driver they take the colours to be where they are not.
    ///
    /// Inferred: The text requires the flag where a control can change the layout, and does not forbid it elsewhere.
    flips_modify_layout, Should,
    "vidioc-queryctrl.rst, Control Flags; buffer.rst, Interactions between formats, controls and buffers",
    each Sensor, at most Formal
}
fn flips_modify_layout(sensor: &Sensor) -> Outcome {
    each_toggle(sensor, "the sensor does not take a Bayer format", |toggle| {
        let (flip, changes) = (toggle.flip, toggle.after() != toggle.before);
        if changes != flip.has(flag::MODIFY_LAYOUT) {
            sensor.query_control(flip.id)?;
            ensure!(changes, "{flip} has MODIFY_LAYOUT, but the Bayer code stays as it is");
            return finding(format!("{flip} changes the Bayer code, but lacks MODIFY_LAYOUT")).stop();
        }
        Ok(true)
    })
}

rule! {
    /// Once a flip has changed the Bayer order, `G_FMT` gives the new code.
    ///
    /// A failing driver works the code out in `set_fmt` only, so the format is stale until it is set again.
    ///
    /// Inferred: The text says that a control may change the bus format, and that G_FMT gives the current format.
    flips_reach_format, Should,
    "vidioc-queryctrl.rst, Control Flags; vidioc-subdev-g-fmt.rst, Description",
    each Sensor
}
fn flips_reach_format(sensor: &Sensor) -> Outcome {
    each_toggle(sensor, "no flip changes the Bayer code", |toggle| {
        let [set, read] = [toggle.set, toggle.read].map(|each| code::ALL.name(each));
        if toggle.read == toggle.before {
            ensure_eq!(
                set,
                read,
                "after a change of {}, G_FMT gives the old code until S_FMT is called",
                toggle.flip
            );
        }
        Ok(toggle.after() != toggle.before)
    })
}

rule! {
    /// Once a flip has changed the Bayer order, the new code is one that the sensor lists.
    ///
    /// A failing driver applies the flips in `set_fmt` only, and lists codes that it then does not take.
    ///
    /// Inferred: The text says that the call lists the codes that a pad has, and does not mention controls.
    flips_reach_list, Should, "vidioc-subdev-enum-mbus-code.rst, Description", each Sensor,
    follows ["enumeration.code-is-listed"]
}
fn flips_reach_list(sensor: &Sensor) -> Outcome {
    each_toggle(sensor, "no flip changes the Bayer code", |toggle| {
        let listed = sensor.codes(Active, sensor.at);
        let is_judged = toggle.after() != toggle.before && !listed.is_empty();
        let code = code::ALL.name(toggle.after());
        ensure!(
            !is_judged || listed.contains(&toggle.after()),
            "after a change of {}, {code} is not listed",
            toggle.flip
        );
        Ok(is_judged)
    })
}

/// The name of a Bayer code with its pattern of two by two mirrored.
fn mirrored(name: &str, flip: u32) -> Option<String> {
    let (pattern, rest) = name.strip_prefix('S')?.split_at_checked(4)?;
    let order = if flip == cid::HFLIP { [1, 0, 3, 2] } else { [2, 3, 0, 1] };
    Some(format!("S{}{rest}", order.map(|index| &pattern[index..=index]).concat()))
}

rule! {
    /// Where a flip changes the Bayer code, `HFLIP` swaps the pattern's columns and `VFLIP` its rows, and the depth
    /// stays.
    ///
    /// A failing driver has the two flips, or two rows of its table of codes, the wrong way round.
    ///
    /// Inferred: The text says that a flip mirrors the picture, and that a Bayer code names the order of colours.
    flips_mirror_order, Should, "subdev-formats.rst, Bayer Formats; control.rst, Control IDs", each Sensor
}
fn flips_mirror_order(sensor: &Sensor) -> Outcome {
    each_toggle(sensor, "no flip changes the Bayer code", |toggle| {
        let [before, after] = [toggle.before, toggle.after()].map(|each| code::ALL.name(each));
        let Some(expected) = mirrored(&before, toggle.flip.id).filter(|_| after != before) else {
            return Ok(false);
        };
        ensure_eq!(
            expected,
            after,
            "{} turns {before} into a code that is not its mirror image",
            toggle.flip
        );
        Ok(true)
    })
}

rule! {
    /// A flip that is only tried leaves the Bayer code as it is.
    ///
    /// A failing driver reads `ctrl->val` outside its control operations, where that holds the last value tried and
    /// not the control's own.
    ///
    /// Inferred: The text says that trying only checks a value, and does not mention the list of codes.
    tried_flips_stay_out, Should, "vidioc-g-ext-ctrls.rst, Description", each Sensor,
    follows ["controls.try-changes-nothing"]
}
fn tried_flips_stay_out(sensor: &Sensor) -> Outcome {
    let listed = || {
        sensor.call(
            ioctl::SUBDEV_ENUM_MBUS_CODE,
            CodeEnum {
                which: Active as u32,
                pad: sensor.at.pad,
                stream: sensor.at.stream,
                ..CodeEnum::default()
            },
        )
    };
    require!(sensor.formats()?.codes.iter().copied().any(is_bayer), because NotApplicable, "the sensor lists no Bayer format");
    // Under --try-only the sensor may be in use, and its program would see the wrong code for a moment.
    sensor.require_control_writes()?;
    for flip in flips(sensor)? {
        sensor.attempt();
        let (was, before) = (sensor.quietly(|| sensor.number(flip))?, listed()?.code);
        sensor.try_control(flip.reference(), ControlValue::Number((was == 0).into()))?;
        let after = listed()?.code;
        sensor.settle(flip);
        let [before, after] = [before, after].map(|each| code::ALL.name(each));
        if before != after {
            let message = format!("TRY_EXT_CTRLS on {flip} changes the code that the sensor lists");
            return finding(message).values(before, after).about(flip.item()).stop();
        }
    }
    Ok(())
}

rule! {
    /// The default of `HFLIP` and `VFLIP` is 0, however the sensor is mounted.
    ///
    /// A failing driver turns the picture round by default on the board that it was written for, or where the
    /// firmware gives a rotation.
    flips_default_to_off, Must, MOUNTING, each Sensor
}
fn flips_default_to_off(sensor: &Sensor) -> Outcome {
    let flips = Vec::from_iter([cid::HFLIP, cid::VFLIP].into_iter().filter_map(|id| sensor.find_control(id)));
    require!(!flips.is_empty(), because NotImplemented, "the sensor has no flips");
    flips.into_iter().try_for_each(|flip| {
        sensor.attempt();
        ensure_eq!(0, sensor.query_control(flip.id)?.default_value, "the default of {flip} is not 0");
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flips_swap_columns_or_rows() {
        assert_eq!(mirrored("SRGGB10_1X10", cid::HFLIP).unwrap(), "SGRBG10_1X10");
        assert_eq!(mirrored("SRGGB10_1X10", cid::VFLIP).unwrap(), "SGBRG10_1X10");
        assert_eq!(mirrored("0x3fff", cid::VFLIP), None);
    }
}
