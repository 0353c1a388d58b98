//! What a camera sensor lacks, or gets wrong about flips and timing.

use crate::device::ControlValue::Number;
use crate::sim::controls::sensor::{MAX_FRAME_LENGTH, MIN_VBLANK};
use crate::sim::driver::sensor::flipped;
use crate::uapi::control::cid;
use crate::uapi::ioctl::number::TRY_EXT_CTRLS;
use crate::uapi::subdev::{Format, colorspace, target};

const FLIPS: [u32; 2] = [cid::HFLIP, cid::VFLIP];

faults! {
    /// A raw sensor has no HBLANK.
    "no-hblank" on "camera-module" breaks "sensor.raw-controls":
    controls::catalogue::add => |controls, entry, correct| {
        if entry.about.id != cid::HBLANK {
            correct(controls, entry);
        }
    };

    /// No pad reports CROP_DEFAULT.
    "no-crop-default" on "camera-module" breaks "sensor.crop-targets":
    driver::selection::step => |driver, key, target, correct| {
        correct(driver, key, target).filter(|_| target != target::CROP_DEFAULT)
    };

    /// A sensor has neither orientation nor rotation.
    "no-mounting-controls" on "camera-module" breaks "sensor.mounting":
    controls::catalogue::add => |controls, entry, correct| {
        if !matches!(entry.about.id, cid::CAMERA_ORIENTATION | cid::CAMERA_SENSOR_ROTATION) {
            correct(controls, entry);
        }
    };

    /// The flips change the Bayer code, but lack MODIFY_LAYOUT.
    "unflagged-flips" on "camera-module" breaks "sensor.flips-modify-layout":
    controls::catalogue::add => |controls, mut entry, correct| {
        if FLIPS.contains(&entry.about.id) {
            entry.about.flags = 0;
        }
        correct(controls, entry)
    };

    /// The flips have MODIFY_LAYOUT, but the Bayer code stays.
    "flips-keep-code" on "camera-module" breaks "sensor.flips-modify-layout":
    controls::sensor::flips => |_, _| [false; 2];

    /// The Bayer code follows the flips only when a format is set.
    "flips-await-format" on "camera-module" breaks "sensor.flips-reach-format":
    controls::sensor::follow_mode => |controls, native, size, correct| {
        let flips = FLIPS.map(|id| controls.number(id).is_some_and(|value| value != 0));
        controls.faults.note("flips at the last format", 0, flips);
        correct(controls, native, size)
    },
    controls::sensor::flips => |controls, _| {
        controls.faults.recall("flips at the last format", 0).unwrap_or([false; 2])
    };

    /// Each flip changes the Bayer code as the other should.
    "swapped-flips" on "camera-module" breaks "sensor.flips-mirror-order":
    controls::sensor::flips => |controls, correct| {
        let [horizontal, vertical] = correct(controls);
        [vertical, horizontal]
    };

    /// The Bayer code follows the flips that were last tried or set.
    "heeds-tried-flips" on "camera-module" breaks "sensor.tried-flips-stay-out":
    controls::values::store => |controls, setter, id, value, correct| {
        controls.faults.note("is on", id as usize, value != Number(0));
        correct(controls, setter, id, value)
    },
    controls::values::commit => |controls, handle, request, accepted, is_whole, correct| {
        for (id, value) in accepted.iter().filter(|_| request == TRY_EXT_CTRLS) {
            controls.faults.note("is on", *id as usize, *value != Number(0));
        }
        correct(controls, handle, request, accepted, is_whole)
    },
    controls::sensor::flips => |controls, _| {
        FLIPS.map(|id| controls.faults.recall("is on", id as usize) == Some(true))
    };

    /// The longest exposure is always that of the longest frame.
    "fixed-exposure-limit" on "camera-module" breaks "sensor.exposure-fits-frame":
    controls::sensor::limit_exposure => |controls, _, correct| {
        correct(controls, MAX_FRAME_LENGTH - i64::from(controls.mode[1]))
    };

    /// The longest exposure is always that of the shortest frame.
    "exposure-ignores-vblank" on "camera-module" breaks "sensor.exposure-follows-blanking":
    controls::sensor::limit_exposure => |controls, _, correct| correct(controls, MIN_VBLANK);

    /// A new mode limits exposure by the least VBLANK, not by the one that it sets.
    "stale-exposure-limit" on "camera-module" breaks "sensor.exposure-follows-mode":
    controls::sensor::follow_mode => |controls, native, size, correct| {
        let is_change = controls.mode != size && controls.mode != [0, 0];
        correct(controls, native, size);
        if is_change {
            controls.limit_exposure(MIN_VBLANK);
        }
    };

    /// HBLANK is worked out from the previous mode.
    "hblank-lags" on "camera-module" breaks "sensor.blanking-follows-mode":
    controls::sensor::reset_hblank => |controls, native_width, width, correct| match controls.mode {
        [0, 0] => correct(controls, native_width, width),
        [previous, _] => correct(controls, native_width, previous),
    };

    /// The listed codes do not follow the flips.
    "lists-unflipped-codes" on "camera-module" breaks "sensor.flips-reach-list":
    driver::enumerate::codes => |ops, which, key, correct| {
        correct(ops, which, key).into_iter().map(|code| flipped(code, &ops.device.controls)).collect()
    };

    /// The flips are on by default.
    "flipped-by-default" on "camera-module" breaks "sensor.flips-default-to-off":
    controls::catalogue::add => |controls, mut entry, correct| {
        if FLIPS.contains(&entry.about.id) {
            entry.about.default_value = 1;
        }
        correct(controls, entry)
    };

    /// Bayer formats are said to be sRGB.
    "bayer-in-srgb" on "camera-module" breaks "sensor.bayer-is-raw":
    driver::format::default_format => |driver, key, correct| {
        Format { colorspace: colorspace::SRGB, ..correct(driver, key) }
    },
    driver::format::set_source_format => |driver, state, key, request, correct| {
        correct(driver, state, key, request);
        state[key].format.colorspace = colorspace::SRGB;
    };

    /// The native size is half of what the crop bounds cover.
    "small-native-size" on "camera-module" breaks "sensor.bounds-inside-native":
    driver::selection::get_selection => |driver, state, key, id, correct| {
        let rect = correct(driver, state, key, id)?;
        Ok(if id == target::NATIVE_SIZE { rect.with_size((rect.width / 2, rect.height / 2)) } else { rect })
    };

    /// Every mode reports a crop rectangle of the size of the last mode.
    "crop-of-last-mode" on "scaler-pipeline" breaks "sensor.format-fits-crop":
    driver::sensor::set_mode => |driver, sensor, config, request, correct| {
        correct(driver, sensor, config, request);
        if let Some(last) = sensor.modes.last() {
            config.crop = config.crop.with_size(last.size.into());
        }
    };
}
