//! What a start programs, and what a stream leaves behind.

use std::collections::BTreeSet;

use super::POWER;
use super::chip::{Chip, Recording, refused};
use super::scope::{Camera, Transmitter};
use crate::rule::prelude::*;
use crate::suites::kernel::other_settings;
use crate::text::count;
use crate::uapi::bus_code::code;

/// No more sizes, and no more codes, are started than this.
const MODE_LIMIT: usize = 4;

rule! {
    /// A transmitter that has been started and stopped can be started again.
    ///
    /// A failing driver forgets in its stop that it streams no more, or keeps a lock or a resource. The lab's bridge
    /// does this to whatever is attached to it, so that the `kernel` suite sees the code that starts a stream.
    ///
    /// Inferred: The text has the receiver start and stop the transmitter, and does not limit how often.
    restarts, Should, "Documentation/driver-api/media/tx-rx.rst, Transmitter drivers", each Transmitter
}
fn restarts(transmitter: &Transmitter) -> Outcome {
    let chip = Chip::on_bridge(transmitter)?;
    chip.first_stream()?;
    let start_and_stop = |when| match chip.try_start() {
        Ok(stream) => stream.stop(),
        Err(error) => finding(format!("{when}, the sub-device does not start"))
            .values("success", format_args!("{:?}", error.errno))
            .stop(),
    };
    start_and_stop("after an earlier stream")?;
    chip.power()?;
    start_and_stop("after it has been idle")
}

rule! {
    /// After a stream, the chip is powered as it was before.
    ///
    /// A failing driver has no put in its stop, or enables a clock or a supply more often than it disables it.
    /// Behind a real receiver, that may also have failed to stop the sensor.
    off_after_stream, Should, POWER, each Camera
}
fn off_after_stream(camera: &Camera) -> Outcome {
    camera.require_control_writes()?;
    // Whatever only the first stream leaves on is for `power.off-when-idle`.
    let _ = Chip::startable(camera);
    let before = camera.idle_level()?;
    camera.while_streaming(|| Ok(()))?;
    camera.expect_level(before, "a stream")
}

/// Ends the case with a finding unless the start `later` touched every register that the start `first` wrote.
pub fn expect_programmed(chip: Chip<'_>, first: &Recording, later: &Recording, when: &str) -> Outcome {
    let touched = BTreeSet::from_iter(later.accesses().map(|(offset, _)| offset));
    let left_out = Vec::from_iter(first.image().into_keys().filter(|offset| !touched.contains(offset)));
    let Some(&offset) = left_out.first() else { return Ok(()) };
    let actual =
        format!("{} fewer, from {} on", count(left_out.len(), "byte"), chip.facts()?.register(offset));
    let message = format!("{when}, a start leaves out registers that the first start wrote");
    finding(message).values(count(first.image().len(), "byte"), actual).stop()
}

rule! {
    /// After the chip has lost its power, a start programs it as fully as the first start did.
    ///
    /// A failing driver remembers that it has sent its tables, or has a register cache that it does not mark as
    /// dirty. The text only implies this, by letting the chip go off between streams.
    ///
    /// The rule compares with the first start of the run, so it needs a driver that has not streamed since its probe.
    ///
    /// Inferred: The text lets the chip lose its power between streams, and does not mention its registers.
    start_programs_again, Should, POWER, each Camera
}
fn start_programs_again(camera: &Camera) -> Outcome {
    let chip = Chip::of(camera)?;
    let first = chip.first_stream()?.start;
    require!(first.writes().next().is_some(), "a start writes no register");
    chip.start()?.stop()?;
    chip.require_unpowered()?;
    expect_programmed(chip, &first, &chip.record_start()?, "after the chip has been off")
}

/// Whether a chip has to be set up differently for two formats. Codes that differ only in how a sample is cut up for the bus are
/// the same to it. So are two depths on a parallel bus, where the board may leave the low lines unconnected.
fn differ_for_chip(formats: [Format; 2], is_csi2: bool) -> bool {
    let [one, other] = formats.map(|format| {
        let name = code::ALL.name(format.code);
        let samples = name.rsplit_once('_').map_or(&*name, |(samples, _)| samples);
        (
            samples.trim_end_matches(|letter: char| letter.is_ascii_digit() && !is_csi2).to_owned(),
            format.size(),
        )
    });
    one != other
}

/// A format that the driver has taken, and all that it wrote for that and for a start.
struct Mode {
    format: Format,
    writes: Vec<(u32, u8)>,
}

/// Sets a format and starts the chip. Skips if the driver's answer looks like one of `seen`.
fn programme(camera: &Camera, chip: Chip<'_>, request: Format, seen: &[Mode]) -> Outcome<Mode> {
    let is_csi2 = camera.firmware().is_ok_and(|firmware| firmware.lanes > 0);
    chip.power()?;
    let ((format, stream), recording) = chip.record(|| {
        let format = camera.set(Active, request)?;
        let is_new = seen.iter().all(|mode| differ_for_chip([mode.format, format], is_csi2));
        require!(is_new, "{format} is nothing new");
        Ok((format, chip.start()?))
    })?;
    stream.stop().map(|()| Mode { format, writes: recording.writes().collect() })
}

rule! {
    /// Two formats that differ in size or in code give the chip different registers.
    ///
    /// A failing driver always sends the same mode table, or offers a bit depth or a colour order that it never
    /// programs. The chip then sends something other than the format says.
    ///
    /// Inferred: The text says that setting a format configures the device, and does not mention registers.
    modes_differ, Should,
    "vidioc-subdev-g-fmt.rst, Description; drivers/camera-sensor.rst, Register list-based drivers",
    each Camera, follows ["formats.reads-back"]
}
fn modes_differ(camera: &Camera) -> Outcome {
    camera.require_active()?;
    expect_modes_differ(camera, Chip::startable(camera)?, MODE_LIMIT)
}

rule! {
    /// A format that is set while something else keeps the chip on reaches the chip by the next start.
    ///
    /// A failing driver programs its mode only in its runtime resume callback. Behind a lens that shares its power,
    /// or within an autosuspend delay, the chip then streams in the former mode.
    ///
    /// Inferred: The text says that setting a format configures the device, and does not say when.
    mode_applies_while_on, Should, "vidioc-subdev-g-fmt.rst, Description", each Camera, follows ["power.modes-differ", "formats.reads-back"]
}
fn mode_applies_while_on(camera: &Camera) -> Outcome {
    camera.require_active()?;
    let chip = Chip::startable(camera)?;
    camera.quietly(|| camera.idle_level())?;
    camera.call(ioctl::RIG_HOLD, []).or_else(refused)?;
    expect_modes_differ(camera, chip, 1)
}

/// Starts the sensor in a few formats, among them up to `limit` other sizes and as many other codes.
fn expect_modes_differ(camera: &Camera, chip: Chip<'_>, limit: usize) -> Outcome {
    let formats = camera.formats()?;
    let sizes = formats.sizes.iter().map(|range| range.max).filter(|&size| size != formats.found.size());
    let sizes = sizes.take(limit).map(|size| formats.found.with_size(size));
    let codes = formats.codes.iter().filter(|&&code| code != formats.found.code);
    let codes = codes.take(limit).map(|&code| formats.found.with_code(code));
    let mut seen = Vec::<Mode>::new();
    for request in [formats.found, formats.resized].into_iter().chain(sizes).chain(codes) {
        let Ok(mode) = camera.quietly(|| programme(camera, chip, request, &seen)) else { continue };
        if let Some(twin) = seen.iter().find(|other| other.writes == mode.writes) {
            let again = |format| programme(camera, chip, format, &[]).map(|mode| mode.writes);
            let (one, other) = (twin.format, mode.format);
            ensure!(again(one)? != again(other)?, "{one} and {other} give the chip the same registers");
        }
        seen.push(mode);
    }
    require!(seen.len() > 1, "the sensor starts in one format only");
    Ok(())
}

rule! {
    /// Setting a TRY format, rectangle or frame interval writes nothing to a sensor that streams.
    ///
    /// A failing driver updates its blanking or its mode whatever `which` says, and is saved only by the chip being
    /// off while it is idle.
    ///
    /// Inferred: The text says that TRY formats leave the state of the hardware untouched, and names only formats.
    try_leaves_stream, Must, "dev-subdev.rst, Format Negotiation", each Camera,
    follows ["kernel.try-leaves-hardware", "isolation.try-leaves-active"]
}
fn try_leaves_stream(camera: &Camera) -> Outcome {
    camera.while_streaming(|| {
        let (settings, mut meter, mut accepted) = (other_settings(camera)?, camera.meter()?, false);
        for (item, value) in settings {
            let set = || {
                accepted |= !camera.write(Try, item, &value).value.is_refused();
                Ok(())
            };
            ensure!(!meter.measure(set)?.0, "during a stream, setting {item} in TRY state wrote to the chip");
        }
        require!(accepted, "the driver takes no TRY setting during a stream");
        Ok(())
    })
}

rule! {
    /// After a start that failed, the chip is powered as it was before.
    ///
    /// A failing driver returns from a bus error in its start without a put, or with two.
    ///
    /// The lab fails one transfer of the start: the first, one in the middle, and some near the end.
    ///
    /// Inferred: The text pairs a get at the start with a put at the stop, and does not mention a failed start.
    off_after_failed_start, Should, POWER, each Camera, at most Hostile, follows ["power.off-after-stream"]
}
fn off_after_failed_start(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    camera.quietly(|| camera.idle_level())?;
    let all = camera.quietly(|| chip.record_start())?.transfers;
    let mut exercised = false;
    for nth in BTreeSet::from([1, all / 2, all.saturating_sub(2), all]).into_iter().filter(|&nth| nth > 0) {
        camera.attempt();
        let before = camera.level()?;
        camera.call(ioctl::RIG_FAIL_TRANSFER, nth)?;
        let started = chip.try_start();
        camera.call(ioctl::RIG_FAIL_TRANSFER, 0)?;
        if started.is_err() {
            camera.expect_level(before, format_args!("a start in which transfer {nth} of {all} failed"))?;
            exercised = true;
        }
    }
    require!(exercised, "no failed transfer makes the start fail");
    Ok(())
}
