//! System suspend and resume. The lab takes the one device through them, and the rest of the system stays awake.

use super::POWER;
use super::chip::{Chip, FirstStream, refused};
use super::registers::expect_powered;
use super::scope::Camera;
use super::starts::expect_programmed;
use crate::rule::prelude::*;
use crate::uapi::rig::chip_flag;

fn sleep_and_wake(camera: &Camera) -> Outcome {
    for (call, what) in [(ioctl::RIG_SUSPEND, "suspend"), (ioctl::RIG_RESUME, "resume")] {
        if let Err(error) = camera.call(call, []) {
            return finding(format!("system {what} fails"))
                .values("success", format_args!("{:?}", error.errno))
                .stop();
        }
    }
    Ok(())
}

rule! {
    /// A sensor comes through system sleep as it went in, and streams again once the receiver restarts it.
    ///
    /// A failing driver's sleep callbacks return an error, talk to a chip that is off, or leave it on.
    ///
    /// Inferred: The text has the bridge stop the sensor at system suspend, and restart it at resume.
    survives_sleep, Should, POWER, each Camera,
    follows ["power.off-after-stream", "power.start-programs-again", "power.restarts"]
}
fn survives_sleep(camera: &Camera) -> Outcome {
    let has_callbacks = Chip::of(camera)?.facts()?.has(chip_flag::HAS_SLEEP_CALLBACKS);
    require!(has_callbacks, because NotApplicable, "the driver has no system sleep callbacks, and needs none");
    let chip = Chip::startable(camera)?;
    let before = camera.level()?;
    expect_powered(chip, "system sleep", || sleep_and_wake(camera))?;
    camera.expect_level(before, "system sleep")?;

    // A receiver stops the stream as the system goes to sleep, and starts it again afterwards.
    camera.attempt();
    let first = chip.record_start()?;
    camera.call(ioctl::RIG_SUSPEND, []).or_else(refused)?;
    let loses_power = chip.power()?.supplies_on == 0 && chip.facts()?.has(chip_flag::USES_SUPPLIES);
    let (started, again) = chip.record(|| {
        camera.call(ioctl::RIG_RESUME, []).or_else(refused)?;
        Ok(chip.try_start())
    })?;
    let Ok(stream) = started else { return finding("after system sleep, the sensor does not start").stop() };
    stream.stop()?;
    if loses_power {
        expect_programmed(chip, &first, &again, "after system sleep")?;
    }
    camera.expect_level(before, "a stream, system sleep and another stream")
}

/// The last byte of a start that the stop gives another value: its offset, and its values after each.
fn stream_switch(first: &FirstStream) -> Option<(u32, u8, u8)> {
    let (started, stopped) = (first.start.image(), first.stop.image());
    let switch = |(offset, _)| Some((offset, started[&offset], *stopped.get(&offset)?));
    first.start.writes().rev().filter_map(switch).find(|(_, on, off)| on != off)
}

rule! {
    /// A sensor's driver does not stop its stream at system suspend and start it again at resume.
    ///
    /// A failing driver keeps a `streaming` flag for its sleep callbacks, and may restart the sensor before the
    /// receiver is ready. Stopping and restarting is the receiver's job. A driver without such callbacks passes.
    sleep_leaves_stream_to_receiver, Must, POWER, each Camera
}
fn sleep_leaves_stream_to_receiver(camera: &Camera) -> Outcome {
    if !Chip::of(camera)?.facts()?.has(chip_flag::HAS_SLEEP_CALLBACKS) {
        return Ok(());
    }
    let chip = Chip::of(camera)?;
    let Some((offset, on, off)) = stream_switch(&chip.first_stream()?) else {
        return skip("no register tells whether the chip streams");
    };
    let _streaming = chip.start()?;
    let (_, suspend) = chip.record(|| camera.call(ioctl::RIG_SUSPEND, []).or_else(refused))?;
    let (woke, resume) = chip.record(|| Ok(camera.call(ioctl::RIG_RESUME, [])))?;
    if suspend.image().get(&offset) != Some(&off) {
        return Ok(());
    }
    let stops = format!("system suspend stops the stream through {}", chip.facts()?.register(offset));
    ensure!(woke.is_ok(), "{stops}, and resume then fails");
    ensure!(resume.image().get(&offset) != Some(&on), "{stops}, and resume starts it again");
    Ok(())
}
