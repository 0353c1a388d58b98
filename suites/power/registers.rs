//! The chip has power whenever the driver talks to it.

use super::POWER;
use super::chip::Chip;
use super::scope::Camera;
use crate::rule::prelude::*;
use crate::suites::kernel::other_settings;
use crate::uapi::control::control_flag;
use crate::uapi::rig::{ChipEvent, chip_flag, event_kind, runtime_pm};

/// Ends the case with a finding if `work`, which `what` names, touches a register while the chip is off.
pub fn expect_powered(chip: Chip<'_>, what: &str, work: impl FnOnce() -> Outcome) -> Outcome {
    let ((), recording) = chip.record(work)?;
    let Some(access) = chip.facts()?.unpowered_access(&recording.events) else { return Ok(()) };
    finding(format!("{what} touches a register while the chip is off")).values("no access", access).stop()
}

/// Makes the first use of the chip's supplies and clock known, where the chip can be started.
fn used_chip(camera: &Camera) -> Outcome<Chip<'_>> {
    let chip = Chip::of(camera)?;
    camera.require_control_writes()?;
    let _ = chip.first_stream();
    Ok(chip)
}

rule! {
    /// A driver powers its chip up before its probe touches a register.
    ///
    /// A failing driver reads the chip's id first, and works only on boards whose supplies are always on.
    probe_has_power, Must, POWER, each Camera
}
fn probe_has_power(camera: &Camera) -> Outcome {
    let chip = used_chip(camera)?;
    let (facts, mut events) = (chip.facts()?, chip.events_of_probe()?);
    camera.session().cite(camera.session().last_call());
    require!(facts.has(chip_flag::USES_SUPPLIES), because NotApplicable, "the driver switches no supply");
    require!(events.iter().any(|event| event.kind != event_kind::LINE), "the probe touches no register");
    // A probe may power the chip by hand, and tell runtime PM later.
    events.retain(|event| event.supplies_on == 0);
    let Some(access) = facts.unpowered_access(&events) else { return Ok(()) };
    finding("the probe touches a register while every supply is off").values("no access", access).stop()
}

rule! {
    /// A driver touches no register while its chip is off.
    ///
    /// A failing driver writes a control or a mode without a look at the runtime PM state, reads a volatile control
    /// from a chip that is off, or stops the stream after the put.
    ///
    /// A chip is off while all the supplies that its driver switches are. Without any, it is off while it is runtime
    /// suspended and its clock is stopped. A driver with `s_power` may count on that having been called.
    no_access_while_off, Must, POWER, each Camera
}
fn no_access_while_off(camera: &Camera) -> Outcome {
    let chip = used_chip(camera)?;
    require!(!chip.facts()?.has(chip_flag::HAS_S_POWER), because NotApplicable, "the driver relies on s_power");
    let is_off = || -> Outcome<bool> {
        let power = chip.power()?;
        let (runtime_pm, clock_on) = (power.runtime_pm as u8, power.clock_on as u8);
        let now = ChipEvent { runtime_pm, clock_on, supplies_on: power.supplies_on, ..ChipEvent::default() };
        Ok(chip.facts()?.was_off_at(&now))
    };
    require!(is_off()?, "the chip stays on while it is idle");
    // A refused call may have touched a register too.
    let check = |what: &str, work: &dyn Fn()| {
        camera.attempt();
        chip.power()?;
        expect_powered(chip, what, || {
            work();
            chip.power().map(drop)
        })
    };
    let volatile = camera.facts().controls.iter().filter(|control| control.has(control_flag::VOLATILE));
    for item in camera.watched().into_iter().chain(volatile.map(|control| control.item())) {
        check(&format!("reading {item}"), &|| drop(camera.read(Active, item)))?;
    }
    for (item, value) in [camera.control_requests(), other_settings(camera)?].concat() {
        check(&format!("setting {item}"), &|| drop(camera.write(Active, item, &value)))?;
    }
    check("LOG_STATUS", &|| _ = camera.call(ioctl::LOG_STATUS, []))?;
    check("a stream", &|| drop(chip.first_stream().and_then(|_| chip.start()?.stop())))
}

rule! {
    /// A sensor is runtime active while it streams.
    ///
    /// A failing driver drops its runtime PM reference at the end of the start, and not in the stop. With
    /// autosuspend, the pictures then end after a second.
    on_while_streaming, Must, POWER, each Camera
}
fn on_while_streaming(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    require!(camera.quietly(|| chip.power())?.runtime_pm != runtime_pm::DISABLED, because NotImplemented, "the driver has no runtime PM");
    let _streaming = chip.start()?;
    let level = camera.level()?;
    if level.is_off() {
        return finding("the chip goes off while it streams").values("active", level).stop();
    }
    Ok(())
}
