//! The driver goes by what the board's firmware says.

use super::Sensor;
use crate::device::seam::Firmware;
use crate::rule::prelude::*;
use crate::suites::controls::panel::MENU_LIMIT;
use crate::uapi::control::{cid, control_type};
use crate::uapi::rig::chip_flag;

impl Sensor {
    pub fn firmware(&self) -> Outcome<Firmware> {
        let firmware = self.entity().node.as_ref().and_then(|node| self.session().system().firmware(node));
        firmware.map_or_else(
            || skip_as(Reason::Unobservable, "sysfs shows no device tree node for the sensor"),
            Ok,
        )
    }
}

rule! {
    /// A sensor uses only the link frequencies that the firmware lists.
    ///
    /// A failing driver does not look at `link-frequencies`, and runs the link at a rate that may disturb the rest
    /// of the board.
    ///
    /// The rule looks at `LINK_FREQ` in each mode, and at every item of its menu if a program may choose one.
    link_frequency_is_allowed, Should, "Documentation/driver-api/media/camera-sensor.rst, Handling clocks",
    each Sensor
}
fn link_frequency_is_allowed(sensor: &Sensor) -> Outcome {
    let allowed = sensor.firmware()?.link_frequencies;
    require!(!allowed.is_empty(), because NotApplicable, "the firmware lists no link frequencies");
    let menu =
        sensor.find_control(cid::LINK_FREQ).filter(|control| control.kind == control_type::INTEGER_MENU);
    let Some(control) = menu else { return skip_as(Reason::NotImplemented, "the sensor has no LINK_FREQ") };
    let check = |index: i64, how: &str| {
        let Ok(item) = sensor.menu_item(control.id, index as u32) else { return Ok(()) };
        let frequency = bytemuck::pod_read_unaligned::<u64>(&item.name[..size_of::<u64>()]);
        if allowed.contains(&frequency) {
            return Ok(());
        }
        let listed = Vec::from_iter(allowed.iter().map(u64::to_string)).join(" or ");
        let message = format!("LINK_FREQ {how} a frequency that the firmware does not list");
        finding(message).values(listed, frequency).about(control.item()).stop()
    };
    for index in
        (control.minimum..=control.maximum).take(MENU_LIMIT as usize).filter(|_| control.is_writable())
    {
        sensor.attempt();
        check(index, "offers")?;
    }
    sensor.attempt();
    sensor.each_mode(|| check(sensor.number(control)?, "reports"))
}

rule! {
    /// A CSI-2 sensor tells the receiver its link frequency, through `LINK_FREQ` or `get_mbus_config`.
    ///
    /// With a failing driver the receiver has to guess the frequency from the pixel rate, or refuses to start. Only
    /// the lab's bridge can see `get_mbus_config`.
    reports_link_frequency, Should, "Documentation/driver-api/media/tx-rx.rst, Link frequency", each Sensor
}
fn reports_link_frequency(sensor: &Sensor) -> Outcome {
    require!(sensor.firmware()?.lanes > 0, because NotApplicable, "the firmware gives the sensor no CSI-2 lanes");
    if sensor.lacking(&[cid::LINK_FREQ]).is_empty() {
        return Ok(());
    }
    let device = &sensor.bench.device;
    let is_last = device.links_of(sensor.index).next().is_none();
    require!(device.is_lab_bridge() && is_last, because Unobservable, "the sensor has no LINK_FREQ, and may tell the receiver otherwise");
    let tells = sensor.chip_facts()?.has(chip_flag::BUS_CONFIG_HAS_FREQ);
    ensure!(tells, "the sensor has no LINK_FREQ, and get_mbus_config gives no frequency");
    Ok(())
}

rule! {
    /// `CAMERA_SENSOR_ROTATION` and `CAMERA_ORIENTATION` have the values that the firmware gives.
    ///
    /// A failing driver makes these controls itself, with values that fit one board only.
    ///
    /// Inferred: The text has drivers report the mounting in these controls, and take it from the firmware.
    mounting_follows_firmware, Must,
    "drivers/camera-sensor.rst and Documentation/driver-api/media/camera-sensor.rst, Rotation, orientation \
    and flipping",
    each Sensor
}
fn mounting_follows_firmware(sensor: &Sensor) -> Outcome {
    let (firmware, mut exercised) = (sensor.firmware()?, false);
    for (id, given) in
        [(cid::CAMERA_SENSOR_ROTATION, firmware.rotation), (cid::CAMERA_ORIENTATION, firmware.orientation)]
    {
        let Some((control, given)) = sensor.find_control(id).zip(given) else { continue };
        sensor.attempt();
        ensure_eq!(i64::from(given), sensor.number(control)?, "{control} is not what the firmware says");
        exercised = true;
    }
    require!(exercised, because NotApplicable, "the firmware gives no mounting for which the sensor has a control");
    Ok(())
}
