//! Bugs in the limits and the rounding of rectangles.

use nix::errno::Errno;

use crate::sim::driver::Op;
use crate::sim::driver::geometry::{Rounding, contains, far_corner, full, moved_inside, size_of_rect};
use crate::sim::driver::selection::Step;
use crate::uapi::subdev::selection_flag::{GE, LE};
use crate::uapi::subdev::{Rect, Selection, target, which};

faults! {
    /// The BOUNDS targets are not implemented.
    "no-bounds-target" on "sink-crop" breaks "bounds.has-bounds":
    driver::selection::get_selection => |driver, state, key, target, correct| match target {
        target::CROP_BOUNDS | target::COMPOSE_BOUNDS => Err(Errno::EINVAL),
        _ => correct(driver, state, key, target),
    };

    /// A rectangle's size is limited, but not its position.
    "position-unchecked" on "sink-crop" breaks "bounds.inside-bounds":
    driver::selection::place => |driver, step, rect, bounds, correct| {
        if driver.only_scales(step) { correct(driver, step, rect, bounds) } else { rect }
    };

    /// The check of left + width overflows 32 bits.
    "clamp-overflows" on "sink-crop" breaks "bounds.inside-bounds":
    driver::selection::place => |driver, step, rect, bounds, correct| {
        let placed = correct(driver, step, rect, bounds);
        let overflows = far_corner(rect)[0] > i32::MAX.into() && !driver.only_scales(step);
        if overflows { Rect { left: rect.left, ..placed } } else { placed }
    };

    /// A crop and its bounds go by the hardware's largest size, not by the step before.
    "crop-to-hardware-limit" on "sink-crop" breaks "bounds.inside-previous":
    driver::selection::bounds => |driver, state, key, step, correct| match driver.entity.sensor {
        None if step != Step::Compose => full(driver.entity.sizes.max),
        _ => correct(driver, state, key, step),
    };

    /// A sink crop outlives a new sink format.
    "stale-crop" on "sink-crop" breaks "bounds.inside-after-format":
    driver::format::set_sink_format => |driver, state, key, request, correct| {
        let old = state[key].crop;
        correct(driver, state, key, request);
        if driver.pad(key).crop {
            state[key].crop = old;
            driver.propagate(state, key, Step::SinkCrop);
        }
    };

    /// The crop of a sensor's last mode reaches past the bounds.
    "mode-crop-outside" on "scaler-pipeline" breaks "bounds.inside-after-format":
    driver::sensor::set_mode => |driver, sensor, config, request, correct| {
        correct(driver, sensor, config, request);
        if sensor.modes.last().is_some_and(|last| config.format.size() == last.size.into()) {
            config.crop.left = (sensor.native[0] - config.crop.width / 2) as i32;
        }
    };

    /// A rectangle that is too wide is cut to one pixel less than its bounds, after it has been rounded.
    "limits-after-rounding" on "sink-crop" breaks "bounds.fixed-point":
    driver::selection::adjust_rect => |driver, state, key, step, request, correct| {
        let rect = correct(driver, state, key, step, request);
        let is_too_wide = request.rect.width > driver.bounds(state, key, step).width;
        Rect { width: rect.width.saturating_sub(is_too_wide.into()), ..rect }
    };

    /// S_SELECTION has no lower limit on the size.
    "empty-rectangle" on "sink-crop" breaks "bounds.never-empty":
    driver::selection::smallest_rect => |_, _| [0, 0];

    /// S_SELECTION gives EINVAL for a rectangle outside the bounds.
    "refuses-outside-rectangle" on "sink-crop" breaks "bounds.adjusts":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        match driver.step(key, request.target) {
            Some(step) if !contains(driver.bounds(state, key, step), request.rect) => Err(Errno::EINVAL),
            _ => correct(driver, state, key, request),
        }
    };

    /// S_SELECTION returns a rectangle's position, but stores only its size.
    "drops-position" on "sink-crop" breaks "bounds.reads-back":
    driver::selection::store_rect => |driver, config, step, rect, correct| {
        correct(driver, config, step, full(size_of_rect(rect)))
    };

    /// A sensor's default crop includes the pixels outside its bounds.
    "default-crop-is-native" on "scaler-pipeline" breaks "bounds.default-inside":
    driver::selection::get_selection => |driver, state, key, target, correct| {
        let rect = correct(driver, state, key, target)?;
        let sensor = driver.entity.sensor.as_ref().filter(|_| target == target::CROP_DEFAULT);
        Ok(sensor.map_or(rect, |sensor| full(sensor.native)))
    };

    /// A sensor's native size starts where its active pixels do.
    "native-size-offset" on "scaler-pipeline" breaks "bounds.native-at-origin":
    driver::selection::get_selection => |driver, state, key, target, correct| {
        let rect = correct(driver, state, key, target)?;
        let sensor = driver.entity.sensor.as_ref().filter(|_| target == target::NATIVE_SIZE);
        Ok(sensor.map_or(rect, |sensor| sensor.bounds.rect().with_size(rect.size())))
    };

    /// S_SELECTION on a read-only target sets the actual rectangle.
    "bounds-settable" on "sink-crop" breaks "bounds.not-settable":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        let target = match driver.step(key, request.target) {
            Some(Step::Compose) => target::COMPOSE,
            Some(_) => target::CROP,
            None => request.target,
        };
        correct(driver, state, key, &Selection { target, ..*request })
    };

    /// S_SELECTION on a read-only target succeeds and changes nothing.
    "bounds-set-succeeds" on "sink-crop" breaks "bounds.refuses-set":
    driver::selection::set_selection => |driver, state, key, request, correct| match request.target {
        target::CROP | target::COMPOSE => correct(driver, state, key, request),
        target => driver.get_selection(state, key, target),
    };

    /// CROP_BOUNDS gives the hardware's largest size, whatever the step before.
    "fixed-crop-bounds" on "sink-crop" breaks "bounds.follow-previous":
    driver::selection::get_selection => |driver, state, key, target, correct| {
        let rect = correct(driver, state, key, target)?;
        let is_fixed = target == target::CROP_BOUNDS && driver.entity.sensor.is_none();
        Ok(if is_fixed { full(driver.entity.sizes.max) } else { rect })
    };

    /// G_SELECTION answers a target that it does not have with the crop.
    "answers-any-target" on "sink-crop" breaks "bounds.unsupported-target":
    driver::selection::get_selection => |driver, state, key, target, correct| match driver.step(key, target) {
        Some(_) => correct(driver, state, key, target),
        None => Ok(state[key].crop),
    };

    /// A target that the pad does not have gives EOPNOTSUPP.
    "target-wrong-errno" on "sink-crop" breaks "bounds.unsupported-target":
    driver::selection::get_selection => |driver, state, key, target, correct| {
        driver.step(key, target).ok_or(Errno::EOPNOTSUPP)?;
        correct(driver, state, key, target)
    },
    driver::selection::set_selection => |driver, state, key, request, correct| {
        driver.step(key, request.target).ok_or(Errno::EOPNOTSUPP)?;
        correct(driver, state, key, request)
    };

    /// The GE flag has no effect.
    "ignores-ge" on "sink-crop" breaks "bounds.rounds-up":
    driver::selection::rounding => |driver, flags, correct| {
        correct(driver, if flags & (GE | LE) == GE { 0 } else { flags })
    };

    /// The LE flag has no effect.
    "ignores-le" on "sink-crop" breaks "bounds.rounds-down":
    driver::selection::rounding => |driver, flags, correct| {
        correct(driver, if flags & (GE | LE) == LE { 0 } else { flags })
    };

    /// Without a flag, sizes are rounded down rather than to the closest.
    "always-rounds-down" on "sink-crop" breaks "bounds.closest-fit":
    driver::selection::rounding => |driver, flags, correct| match correct(driver, flags) {
        Rounding::Nearest => Rounding::Down,
        rounding => rounding,
    };

    /// A scaler that cannot compose keeps the position of its compose rectangle.
    "scaler-keeps-position" on "scaler-pipeline" breaks "bounds.scale-only-at-origin":
    driver::selection::place => |driver, step, rect, bounds, correct| {
        if driver.only_scales(step) {
            moved_inside(rect, bounds)
        } else {
            correct(driver, step, rect, bounds)
        }
    };

    /// The legacy crop ioctls work on CROP_BOUNDS.
    "legacy-crop-wrong-target" on "sink-crop" breaks "bounds.legacy-crop-agrees":
    subdev::crop_as_selection => |core, crop, correct| {
        Selection { target: target::CROP_BOUNDS, ..correct(core, crop) }
    };

    /// The selection ioctls take a pad that does not exist for pad 0.
    "selection-any-pad" on "sink-crop" breaks "bounds.rejects-bad-request":
    subdev::locate => |core, op, which, pad, stream, correct| {
        let is_taken = is_selection(op) && core.ops.entity.pad(pad).is_none();
        correct(core, op, which, if is_taken { 0 } else { pad }, stream)
    };

    /// The selection ioctls take an unknown `which` for ACTIVE.
    "selection-any-which" on "sink-crop" breaks "bounds.rejects-bad-request":
    subdev::locate => |core, op, which, pad, stream, correct| {
        correct(core, op, if is_selection(op) { which.min(which::ACTIVE) } else { which }, pad, stream)
    };

    /// A sensor keeps its crop rectangle out of the right part of its bounds.
    "crop-stops-short" on "sink-crop" breaks "bounds.are-smallest":
    driver::selection::adjust_rect => |driver, state, key, step, request, correct| {
        let rect = correct(driver, state, key, step, request);
        let width = rect.width.min(2048);
        if driver.entity.sensor.is_some() { Rect { left: rect.left.min(2064 - width as i32), width, ..rect } } else { rect }
    };
}

fn is_selection(op: Op) -> bool {
    matches!(op, Op::GetSelection | Op::SetSelection)
}
