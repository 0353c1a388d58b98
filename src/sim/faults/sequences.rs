//! Bugs that show only in a state that several calls have built up.

use nix::errno::Errno;

use crate::device::ControlValue::Number;
use crate::sim::controls::Controls;
use crate::sim::driver::state::{Key, State};
use crate::sim::driver::{Driver, Which};
use crate::uapi::control::cid;

fn is_upside_down(controls: &Controls) -> bool {
    controls.flips()[1]
}

/// Whether a stream has a code from the middle of the driver's list.
fn has_middle_code(driver: &Driver<'_>, state: &State, key: Key) -> bool {
    let codes = &driver.entity.codes;
    codes
        .iter()
        .position(|code| code.0 == state[key].format.code)
        .is_some_and(|index| (2..codes.len() - 1).contains(&index))
}

fn is_scaled(state: &State, sink: Key) -> bool {
    state[sink].compose.size() != state[sink].crop.size()
}

faults! {
    /// S_FMT kills the caller once a sensor is upside down and has its smallest mode.
    "oops-after-flip" on "scaler-pipeline" breaks "sequences.survives":
    driver::ops::set_format => |ops, which, key, request, correct| {
        if is_upside_down(&ops.device.controls) && ops.device.controls.mode == [640, 480] {
            std::process::abort();
        }
        correct(ops, which, key, request)
    };

    /// A sensor that is upside down refuses a smaller format.
    "flip-refuses-format" on "scaler-pipeline" breaks "sequences.adjusts":
    driver::ops::set_format => |ops, which, key, request, correct| {
        let is_refused = is_upside_down(&ops.device.controls) && request.width < ops.state(which)[key].format.width;
        if is_refused { Err(Errno::EINVAL) } else { correct(ops, which, key, request) }
    };

    /// A sensor that is upside down answers S_FMT, and stores nothing.
    "flip-drops-format" on "scaler-pipeline" breaks "sequences.reads-back":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let old = ops.state(which).clone();
        let format = correct(ops, which, key, request);
        if is_upside_down(&ops.device.controls) {
            *ops.state(which) = old;
        }
        format
    };

    /// On a sensor that is upside down, S_FMT(TRY) stores the ACTIVE format too.
    "flip-leaks-try" on "scaler-pipeline" breaks "sequences.states-are-apart":
    driver::ops::store_format => |ops, which, key, request, correct| {
        if is_upside_down(&ops.device.controls) {
            correct(ops, Which::Active, key, request)?;
        }
        correct(ops, which, key, request)
    };

    /// Enumerating sizes turns a sensor the right way up.
    "listing-resets-flip" on "scaler-pipeline" breaks "sequences.reads-change-nothing":
    driver::enumerate::enumerate_size => |ops, which, key, request, correct| {
        correct(ops, which, key, request).map(|()| ops.device.controls.store(None, cid::VFLIP, Number(0)))
    };

    /// A sensor that is upside down raises no event for what a new mode changes.
    "flip-hides-events" on "scaler-pipeline" breaks "sequences.controls-stay-sound":
    controls::events::announce => |controls, setter, id, changes, correct| {
        if id != cid::HBLANK || !is_upside_down(controls) {
            correct(controls, setter, id, changes);
        }
    };

    /// A new mode turns a sensor the right way up.
    "mode-resets-flip" on "scaler-pipeline" breaks "sequences.controls-fit-formats":
    controls::sensor::follow_mode => |controls, native, size, correct| {
        if controls.mode != size {
            controls.store(None, cid::VFLIP, Number(0));
        }
        correct(controls, native, size)
    };

    /// With some codes, a new compose rectangle does not reach the source.
    "compose-stops-for-some-codes" on "scaler-pipeline" breaks "sequences.rectangles-fit":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        let (old, rect) = (state.clone(), correct(driver, state, key, request)?);
        for source in old.sources_of(key).into_iter().filter(|_| has_middle_code(driver, &old, key)) {
            state[source] = old[source];
        }
        Ok(rect)
    };

    /// On a sensor that is upside down, a new interval brings the first mode back.
    "flipped-interval-resets-mode" on "scaler-pipeline" breaks "sequences.leaves-the-rest":
    subdev::interval => |core, request, sets, correct| {
        correct(core, request, sets)?;
        if sets && is_upside_down(&core.ops.device.controls) {
            let huge = core.ops.get_format(Which::Active, (0, 0))?.with_size((4096, 4096));
            core.ops.set_format(request.which.into(), (0, 0), huge)?;
        }
        Ok(())
    };

    /// With one code, a new compose rectangle gives the sink its first code back.
    "compose-resets-one-code" on "scaler-pipeline" breaks "sequences.propagates":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        if state[key].format.code == driver.entity.codes.get(2).map_or(0, |code| code.0) {
            state[key].format.code = driver.entity.codes[0].0;
        }
        correct(driver, state, key, request)
    };

    /// A sensor that is upside down has its first mode only in TRY state.
    "flip-limits-try" on "scaler-pipeline" breaks "sequences.formats-apply-again":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let is_limited = which == Which::Try && is_upside_down(&ops.device.controls);
        correct(ops, which, key, if is_limited { request.with_size((4096, 4096)) } else { request })
    };

    /// On a sensor that is upside down, a smaller mode leaves HBLANK as it is.
    "stale-hblank-after-flip" on "scaler-pipeline" breaks "sequences.history-leaves-no-trace":
    controls::sensor::reset_hblank => |controls, native_width, width, correct| {
        if width >= controls.mode[0] || !is_upside_down(controls) {
            correct(controls, native_width, width);
        }
    };

    /// With some codes, a sink lists its first code only.
    "short-list-for-some-codes" on "scaler-pipeline" breaks "sequences.lists-are-true":
    driver::enumerate::codes => |ops, which, key, correct| {
        let mut codes = correct(ops, which, key);
        if has_middle_code(&ops.driver(which), ops.state(which), key) {
            codes.truncate(1);
        }
        codes
    };

    /// A sink that scales lists the smallest sizes only.
    "small-range-when-scaled" on "scaler-pipeline" breaks "sequences.size-stays-listed":
    driver::enumerate::sizes => |ops, which, key, correct| {
        let is_small = is_scaled(ops.state(which), key);
        let shrunk = |(min, max): ([u32; 2], [u32; 2])| (min, if is_small && min != max { min.map(|side| side * 2) } else { max });
        correct(ops, which, key).into_iter().map(shrunk).collect()
    };

    /// Stopping a stream resets the sensor's exposure.
    "stop-resets-exposure" on "scaler-pipeline" breaks "sequences.hold-across-streams":
    pipeline::stop_pipeline => |kernel, live, pads, correct| {
        pads.iter().for_each(|end| live.devices[end.entity].controls.store(None, cid::EXPOSURE, Number(17)));
        correct(kernel, live, pads)
    };
}
