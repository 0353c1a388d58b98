//! Bugs in handling KEEP_CONFIG.

use crate::uapi::subdev::Selection;
use crate::uapi::subdev::selection_flag::KEEP_CONFIG;

faults! {
    /// A rectangle propagates in spite of KEEP_CONFIG.
    "ignores-keep-config" on "multi-source" breaks "keep-config.later-steps-stay":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        correct(driver, state, key, &Selection { flags: request.flags & !KEEP_CONFIG, ..*request })
    };

    /// KEEP_CONFIG stops propagation, but the rectangle is not made to hold the later steps.
    "keep-config-not-adjusted" on "multi-source" breaks "keep-config.stays-consistent":
    driver::selection::adjust_rect => |driver, state, key, step, request, correct| {
        correct(driver, state, key, step, &Selection { flags: request.flags & !KEEP_CONFIG, ..*request })
    };
}
