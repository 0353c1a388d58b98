//! Bugs in adjusting and storing formats.

use nix::errno::Errno;

use crate::sim::board::{Code, Sizes};
use crate::sim::driver::format::take_colorimetry;
use crate::sim::driver::{Op, Which};
use crate::uapi::subdev::{Format, field, which};

faults! {
    /// S_FMT gives EINVAL for a code that it does not know.
    "refuses-unknown-code" on "scaler-pipeline" breaks "formats.adjusts":
    driver::format::set_format => |driver, state, key, request, correct| {
        let choices = driver.choices(state, key);
        let is_known = choices.is_empty() || choices.contains(&Code(request.code));
        if is_known { correct(driver, state, key, request) } else { Err(Errno::EINVAL) }
    };

    /// S_FMT stores any code.
    "keeps-unknown-code" on "scaler-pipeline" breaks "formats.replaces-unknown-code":
    driver::format::adjust_code => |_, _, code, _| code;

    /// S_FMT has no lower limit on the size.
    "no-minimum-size" on "scaler-pipeline" breaks "formats.never-empty":
    driver::format::adjust_size => |driver, size, grid, correct| {
        correct(driver, size, Sizes { min: [0; 2], ..grid })
    };

    /// S_FMT has no upper limit on the size.
    "no-maximum-size" on "scaler-pipeline" breaks "formats.limits-size":
    driver::format::adjust_size => |driver, size, grid, correct| {
        correct(driver, size, Sizes { max: [u32::MAX; 2], ..grid })
    };

    /// S_FMT leaves the field order at ANY.
    "keeps-field-any" on "scaler-pipeline" breaks "formats.replaces-field-any":
    driver::format::adjust => |driver, request, correct| {
        let format = correct(driver, request);
        if request.field == field::ANY { Format { field: request.field, ..format } } else { format }
    };

    /// S_FMT stores a field order that is not defined.
    "keeps-unknown-field" on "scaler-pipeline" breaks "formats.replaces-unknown-field":
    driver::format::adjust => |driver, request, correct| {
        let format = correct(driver, request);
        if request.field > field::INTERLACED_BT { Format { field: request.field, ..format } } else { format }
    };

    /// A sensor returns whatever colorimetry it is given.
    "echoes-colorimetry" on "scaler-pipeline" breaks "formats.defined-colorimetry":
    driver::sensor::set_mode => |driver, sensor, config, request, correct| {
        correct(driver, sensor, config, request);
        let Format { colorspace, ycbcr_enc, quantization, xfer_func, .. } = request;
        config.format = Format { colorspace, ycbcr_enc, quantization, xfer_func, ..config.format };
    };

    /// S_FMT(ACTIVE) returns the width, but stores it padded to 32 pixels.
    "stores-padded-width" on "scaler-pipeline" breaks "formats.reads-back":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let format = correct(ops, which, key, request)?;
        if which == Which::Active {
            ops.device.active[key].format.width = format.width.saturating_add(31) & !31;
        }
        Ok(format)
    };

    /// S_FMT returns a colorspace, but does not store it.
    "drops-colorspace" on "scaler-pipeline" breaks "formats.colorimetry-reads-back":
    driver::ops::store_format => |ops, which, key, request, correct| {
        let format = correct(ops, which, key, request)?;
        if which == Which::Active {
            ops.device.active[key].format.colorspace = 0;
        }
        Ok(format)
    };

    /// S_FMT takes a margin off every size, also off one that it returned.
    "shrinks-each-time" on "scaler-pipeline" breaks "formats.fixed-point":
    driver::format::adjust_size => |driver, size, grid, correct| {
        correct(driver, [0, 1].map(|axis| size[axis].saturating_sub(grid.step[axis])), grid)
    };

    /// A sensor starts at its native size, which is none of its modes.
    "starts-at-native-size" on "scaler-pipeline" breaks "formats.default-is-accepted":
    driver::sensor::initial_sensor_size => |_, sensor, _| sensor.native;

    /// S_FMT does nothing if the size is unchanged.
    "same-size-returns-early" on "scaler-pipeline" breaks "formats.one-field-sticks":
    driver::format::set_format => |driver, state, key, request, correct| {
        let current = state[key].format;
        if request.size() == current.size() { Ok(current) } else { correct(driver, state, key, request) }
    };

    /// A sensor falls back to its first mode unless the size matches exactly.
    "exact-or-first-mode" on "scaler-pipeline" breaks "formats.closest-size":
    driver::sensor::set_mode => |driver, sensor, config, request, correct| {
        let exact = sensor.modes.iter().find(|mode| request.size() == mode.size.into());
        let size = exact.or(sensor.modes.first()).map_or(request.size(), |mode| mode.size.into());
        correct(driver, sensor, config, request.with_size(size))
    };

    /// The format ioctls take a pad that does not exist for pad 0.
    "format-any-pad" on "scaler-pipeline" breaks "formats.rejects-bad-pad":
    subdev::locate => |core, op, which, pad, stream, correct| {
        let is_taken = op == Op::Format && core.ops.entity.pad(pad).is_none();
        correct(core, op, which, if is_taken { 0 } else { pad }, stream)
    };

    /// The format ioctls take an unknown `which` for ACTIVE.
    "format-any-which" on "scaler-pipeline" breaks "formats.rejects-bad-which":
    subdev::locate => |core, op, which, pad, stream, correct| {
        correct(core, op, if op == Op::Format { which.min(which::ACTIVE) } else { which }, pad, stream)
    };

    /// The format ioctls take a stream that does not exist for stream 0.
    "format-any-stream" on "two-sensor-mux" breaks "formats.rejects-bad-stream":
    subdev::locate => |core, op, which, pad, stream, correct| match correct(core, op, which, pad, stream) {
        Err(_) if op == Op::Format => correct(core, op, which, pad, &mut 0),
        place => place,
    };

    /// A source takes the colorimetry of a request that lacks SET_CSC.
    "converts-without-flag" on "scaler-pipeline" breaks "formats.conversion-needs-flag":
    driver::format::set_source_format => |driver, state, key, request, correct| {
        correct(driver, state, key, request);
        take_colorimetry(&mut state[key].format, request);
    };

    /// Every S_FMT resets a sensor's blanking, also when the mode stays.
    "format-resets-blanking" on "scaler-pipeline" breaks "formats.same-keeps-controls":
    controls::sensor::follow_mode => |controls, native, size, correct| {
        controls.mode = [0, 0];
        correct(controls, native, size)
    };

    /// A sensor has the right HBLANK only once a format has been set.
    "hblank-awaits-format" on "scaler-pipeline" breaks "formats.same-changes-nothing":
    controls::sensor::reset_hblank => |controls, native_width, width, correct| {
        correct(controls, native_width, if controls.mode == [0, 0] { width / 2 } else { width })
    },
    controls::sensor::follow_mode => |controls, native, size, correct| {
        if controls.mode == size {
            controls.reset_hblank(native[0], size[0]);
        }
        correct(controls, native, size)
    };

    /// G_FMT answers for source pads only.
    "no-format-on-sinks" on "sink-crop" breaks "formats.pad-zero-shows-support":
    driver::ops::get_format => |ops, which, key, correct| match ops.driver(which).pad(key).is_source() {
        true => correct(ops, which, key),
        false => Err(nix::Error::EINVAL),
    };
}
