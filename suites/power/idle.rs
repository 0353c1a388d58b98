//! The driver uses runtime PM, and its chip is off while nothing needs it.

use super::POWER;
use super::chip::Chip;
use super::scope::Camera;
use crate::device::seam::PowerState;
use crate::rule::prelude::*;
use crate::suites::kernel::other_settings;
use crate::uapi::rig::chip_flag;

const REGISTERING: &str =
    "Documentation/driver-api/media/v4l2-subdev.rst, Registering asynchronous sub-devices";

rule! {
    /// A sensor's driver manages its power with runtime PM.
    ///
    /// A failing driver never calls `pm_runtime_enable`. Its chip is always on, or waits for a receiver to call
    /// `s_power`, which newer ones do not.
    uses_runtime_pm, Must, POWER, each Camera, at most Formal
}
fn uses_runtime_pm(camera: &Camera) -> Outcome {
    // The rig's answer is a call, which a reproducer can make.
    let _ = Chip::of(camera).and_then(Chip::power);
    ensure!(camera.runtime_pm()?.state != PowerState::Unmanaged, "runtime PM is not enabled for the sensor");
    Ok(())
}

/// Whether the rig has noted `flag` of the sensor's driver. The call that shows it joins the evidence.
fn has_flag(camera: &Camera, flag: u32) -> Outcome<bool> {
    let facts = Chip::of(camera)?.facts()?;
    camera.session().cite(camera.session().last_call());
    Ok(facts.has(flag))
}

rule! {
    /// A sensor's driver has no `s_power` operation.
    ///
    /// A failing driver has kept that deprecated operation beside runtime PM.
    no_s_power, Must, POWER, each Camera, at most Formal, follows ["power.uses-runtime-pm"]
}
fn no_s_power(camera: &Camera) -> Outcome {
    require!(Chip::of(camera)?.facts()?.has(chip_flag::CAN_STREAM), because Unobservable, "the chip is not attached to the lab's bridge");
    ensure!(!has_flag(camera, chip_flag::HAS_S_POWER)?, "the sub-device has the operation s_power");
    Ok(())
}

rule! {
    /// Runtime PM is enabled before the sub-device is registered.
    ///
    /// A failing driver calls `pm_runtime_enable` at the end of its probe. A program that opens the node before
    /// that gets `EACCES` from a start, or writes to a chip that is about to go off.
    enabled_before_registering, Must, REGISTERING, each Camera
}
fn enabled_before_registering(camera: &Camera) -> Outcome {
    let facts = Chip::of(camera)?.facts()?;
    require!(camera.runtime_pm()?.state != PowerState::Unmanaged, because NotImplemented, "the driver has no runtime PM");
    require!(facts.has(chip_flag::SEEN_REGISTERING), because Unobservable, "the bridge did not see the sub-device register");
    let was_enabled = has_flag(camera, chip_flag::REGISTERED_WITH_PM)?;
    ensure!(was_enabled, "the probe registers the sub-device before it enables runtime PM");
    Ok(())
}

rule! {
    /// While nothing uses a sensor, it is runtime suspended, and its clock and its supplies are off.
    ///
    /// A failing driver ends its probe without `pm_runtime_idle` or a put, or leaves a clock or a supply out of its
    /// runtime PM callbacks.
    ///
    /// The rule allows for an autosuspend delay, and for a driver that keeps the chip on while its node is open.
    off_when_idle, Should, POWER, each Camera, follows ["power.requests-leave-power"]
}
fn off_when_idle(camera: &Camera) -> Outcome {
    let in_sysfs = camera.level_in_sysfs()?;
    // Opening the node may power the chip up.
    let level = Some(camera.level()?).filter(|level| level.is_suspended == in_sysfs.is_suspended);
    let level = level.unwrap_or(in_sysfs);
    if !level.is_off() {
        return finding("the chip stays powered while nothing uses it")
            .values("suspended, with everything off", level)
            .stop();
    }
    Ok(())
}

/// Makes each request in ACTIVE state, and expects the chip to be powered after it as it was before.
fn expect_level_kept(camera: &Camera, requests: &[(Item, Value)], when: &str) -> Outcome {
    for (item, value) in requests {
        let before = camera.quietly(|| camera.level())?;
        camera.write(Active, *item, value);
        camera.expect_level(before, format_args!("{item} is set {when}"))?;
    }
    Ok(())
}

rule! {
    /// Setting a control, a format, a rectangle or a frame interval leaves the chip powered as it was.
    ///
    /// A failing driver returns from `s_ctrl` without the put that matches its get, so that the chip never goes off
    /// again, or puts what it did not get, so that it goes off in the middle of a stream.
    ///
    /// On the lab's bridge, the rule also sets each control during a stream.
    ///
    /// Inferred: The text wants the chip on for register access and streaming, and not kept on without need.
    requests_leave_power, Should, POWER, each Camera
}
fn requests_leave_power(camera: &Camera) -> Outcome {
    camera.require_control_writes()?;
    let startable = Chip::startable(camera);
    let controls = camera.control_requests();
    let requests = [&controls[..], &other_settings(camera)?].concat();
    let goes_off = camera.quietly(|| camera.level())?.is_suspended;
    if goes_off {
        expect_level_kept(camera, &requests, "while it is idle")?;
    } else {
        require!(startable.is_ok() && !controls.is_empty(), "the chip stays on while it is idle");
    }
    camera.attempt();
    let Some(_streaming) = startable.ok().and_then(|chip| chip.try_start().ok()) else {
        require!(goes_off, "the chip stays on while it is idle, and does not start");
        return Ok(());
    };
    expect_level_kept(camera, &camera.control_requests(), "during a stream")
}

rule! {
    /// A driver sets its chip's GPIO lines with the calls that may sleep.
    ///
    /// A failing driver uses `gpiod_set_value`, which brings a WARNING on a board that has the line on an I2C
    /// expander. The text does not forbid the call, but a sensor's driver can always sleep.
    ///
    /// Inferred: The text requires these calls for a line that may sleep, and only the board decides which lines do.
    lines_may_sleep, Should,
    "Documentation/driver-api/gpio/consumer.rst, GPIO Access That May Sleep",
    each Camera
}
fn lines_may_sleep(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    require!(chip.facts()?.has(chip_flag::SETS_LINES), because NotApplicable, "the driver sets no GPIO line");
    chip.start()?.stop()?;
    chip.power()?;
    ensure!(
        !has_flag(camera, chip_flag::SETS_LINES_ATOMICALLY)?,
        "the driver sets a line with gpiod_set_value"
    );
    Ok(())
}
