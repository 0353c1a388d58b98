//! Leaks between TRY and ACTIVE state.

use crate::sim::board::Sizes;
use crate::sim::driver::Which;
use crate::sim::driver::geometry::{Rounding, snap};
use crate::sim::driver::ops::Ops;
use crate::sim::driver::state::Key;
use crate::sim::subdev::Handle;
use crate::uapi::subdev::Format;

faults! {
    /// G_FMT returns the ACTIVE format whatever `which` says.
    "get-ignores-which" on "scaler-pipeline" breaks "isolation.active-leaves-try":
    driver::ops::get_format => |ops, which, key, correct| {
        correct(ops, if can_leak(ops, which, key) { Which::Active } else { which }, key)
    };

    /// Opening the node copies the ACTIVE state into the handle's TRY state.
    "open-copies-active" on "scaler-pipeline" breaks "isolation.fresh-ignores-active":
    subdev::open_subdev => |kernel, entity, correct| {
        let tried = kernel.lock().devices[entity].active.clone();
        Handle { tried, ..correct(kernel, entity) }
    };

    /// S_FMT(TRY) stores the ACTIVE format too.
    "try-sets-format" on "scaler-pipeline" breaks "isolation.try-leaves-active":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let format = correct(ops, which, key, request)?;
        if can_leak(ops, which, key) {
            ops.driver(which).set_format(&mut ops.device.active, key, request)?;
        }
        Ok(format)
    };

    /// S_FMT(TRY) updates a sensor's blanking controls.
    "try-sets-blanking" on "scaler-pipeline" breaks "isolation.try-leaves-active":
    driver::ops::update_controls => |ops, which, correct| match which {
        Which::Try => ops.driver(which).update_controls(ops.tried, &mut ops.device.controls),
        Which::Active => correct(ops, which),
    };

    /// S_SELECTION(TRY) stores the ACTIVE rectangle too.
    "try-sets-selection" on "sink-crop" breaks "isolation.try-selection-leaves-active":
    driver::ops::set_selection => |ops, which, key, request, correct| {
        let rect = correct(ops, which, key, request)?;
        if can_leak(ops, which, key) {
            ops.driver(which).set_selection(&mut ops.device.active, key, request)?;
        }
        Ok(rect)
    };

    /// S_FMT(TRY) adjusts the format but does not store it.
    "try-format-dropped" on "scaler-pipeline" breaks "isolation.try-reads-back":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let old = ops.tried.clone();
        correct(ops, which, key, request).inspect(|_| *ops.tried = old)
    };

    /// S_SELECTION(TRY) adjusts the rectangle but does not store it.
    "try-selection-dropped" on "sink-crop" breaks "isolation.try-selection-reads-back":
    driver::ops::set_selection => |ops, which, key, request, correct| {
        let old = ops.tried.clone();
        correct(ops, which, key, request).inspect(|_| *ops.tried = old)
    };

    /// All file handles share one TRY state.
    "shared-try-state" on "scaler-pipeline" breaks "isolation.try-per-handle":
    subdev::dispatch => |core, call, correct| {
        if let Some(shared) = core.ops.faults.recall("shared TRY state", core.ops.index) {
            *core.ops.tried = shared;
        }
        let result = correct(core, call);
        core.ops.faults.note("shared TRY state", core.ops.index, core.ops.tried.clone());
        result
    };

    /// Nothing initialises a fresh handle's TRY formats.
    "try-starts-empty" on "scaler-pipeline" breaks "isolation.fresh-defaults":
    driver::state::initial_state => |driver, correct| {
        let mut state = correct(driver);
        if driver.which == Which::Try {
            state.streams.values_mut().for_each(|config| config.format = Format::default());
        }
        state
    };

    /// S_FMT(TRY) on a source works from the ACTIVE sink format.
    "try-reads-active-sink" on "scaler-pipeline" breaks "isolation.try-ignores-active":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let driver = ops.driver(which);
        if !(driver.pad(key).is_source() && can_leak(ops, which, key)) {
            return correct(ops, which, key, request);
        }
        ops.tried[key].format = driver.set_format(&mut ops.device.active.clone(), key, request)?;
        Ok(ops.tried[key].format)
    };

    /// TRY rounds sizes to a coarser grid than ACTIVE.
    "try-aligns-differently" on "scaler-pipeline" breaks "isolation.try-matches-active":
    driver::format::adjust_size => |driver, size, grid, correct| match driver.which {
        Which::Try => correct(driver, size, Sizes { step: grid.step.map(|step| step * 8), ..grid }),
        Which::Active => correct(driver, size, grid),
    };

    /// Only ACTIVE rounds a source's width to the hardware's burst length.
    "active-aligns-source" on "scaler-pipeline" breaks "isolation.negotiated-applies":
    driver::format::set_source_format => |driver, state, key, request, correct| {
        correct(driver, state, key, request);
        if driver.which == Which::Active && driver.entity.sensor.is_none() {
            state[key].format.width = snap(state[key].format.width, 48, Rounding::Down, 48, u32::MAX);
        }
    };

    /// Opening the node puts the ACTIVE formats back to their defaults.
    "open-resets-active" on "scaler-pipeline" breaks "isolation.queries-leave-active":
    subdev::open_subdev => |kernel, entity, correct| {
        kernel.lock().devices[entity].active = kernel.fresh[entity].clone();
        correct(kernel, entity)
    };

    /// G_SELECTION returns the ACTIVE rectangle whatever `which` says.
    "get-selection-ignores-which" on "sink-crop" breaks "isolation.active-leaves-try":
    driver::ops::get_selection => |ops, which, key, target, correct| {
        correct(ops, if can_leak(ops, which, key) { Which::Active } else { which }, key, target)
    };
}

/// Whether this is a TRY call on a stream that the ACTIVE state has too.
fn can_leak(ops: &Ops, which: Which, key: Key) -> bool {
    which == Which::Try && ops.device.active.has(key)
}
