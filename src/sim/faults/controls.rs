//! Bugs in declaring, listing, reading and setting controls.

faults! {
    LIST_WRAPS = "control-list-wraps" on "camera-module" breaks "controls.list-ends":
        "The first control comes again after the last.";
    NEXT_IS_COMPOUND = "next-control-is-compound" on "camera-module" breaks "controls.lists-agree":
        "NEXT_CTRL also leads to compound controls.";
    LEGACY_DROPS_FLAGS = "queryctrl-drops-flags" on "camera-module" breaks "controls.legacy-query-agrees":
        "QUERYCTRL does not fill in the flags.";
    NO_CLASSES = "no-control-classes" on "camera-module" breaks "controls.classes":
        "No class has an entry of its own.";
    DEFAULT_IS_NO_ITEM = "menu-default-is-no-item" on "camera-module" breaks "controls.menu-items":
        "A menu's default is an item that it skips.";
    MENU_OFF_BY_ONE = "menu-off-by-one" on "camera-module" breaks "controls.rejects-bad-query":
        "QUERYMENU takes the index after the last.";
    KEEPS_RESERVED = "query-keeps-reserved" on "camera-module" breaks "controls.zeroes-reserved":
        "QUERY_EXT_CTRL leaves the reserved fields as they were.";
    NAMELESS = "nameless-control" on "camera-module" breaks "controls.described":
        "A private control has no name.";
    READABLE_BUTTON = "readable-button" on "camera-module" breaks "controls.flags-fit-type":
        "A button is not write-only.";
    DEFAULT_OUTSIDE = "control-default-outside" on "camera-module" breaks "controls.limits":
        "The gain's default lies above its maximum.";
    OFF_STEP = "control-maximum-off-step" on "camera-module" breaks "controls.limits-on-step":
        "The gain's maximum lies between two steps.";
    WRITABLE_PIXEL_RATE = "writable-pixel-rate" on "camera-module" breaks "controls.as-defined":
        "PIXEL_RATE has lost its read-only flag.";
    DISABLED = "disabled-control" on "camera-module" breaks "controls.no-useless-controls":
        "The test pattern is listed, but disabled.";
    MIN_BUFFERS = "min-buffers-control" on "camera-module" breaks "controls.no-useless-controls":
        "A sensor has MIN_BUFFERS_FOR_CAPTURE.";
    STAYS_GRABBED = "flip-stays-grabbed" on "camera-module" breaks "controls.not-grabbed":
        "HFLIP is grabbed while the sensor is idle.";
    STARTS_OUTSIDE = "control-starts-outside" on "camera-module" breaks "controls.value-within-limits":
        "The gain starts below its minimum.";
    SETS_READ_ONLY = "sets-read-only-control" on "camera-module" breaks "controls.enforces-access":
        "The read-only flag is not enforced.";
    NO_CASE = "control-has-no-case" on "camera-module" breaks "controls.takes-valid-values":
        "Setting the test pattern gives EINVAL.";
    TRUNCATES_WIDE = "truncates-wide-control" on "camera-module" breaks "controls.reads-back":
        "Only 32 bits of a 64-bit value are stored.";
    MAXIMUM_OFF_BY_ONE = "control-maximum-off-by-one" on "camera-module" breaks "controls.limits-values":
        "An integer is clamped to one more than its maximum.";
    TRY_STORES = "try-stores-control" on "camera-module" breaks "controls.try-changes-nothing":
        "TRY_EXT_CTRLS sets the controls.";
    LEGACY_SET_IS_LOST = "s-ctrl-is-lost" on "camera-module" breaks "controls.legacy-calls-agree":
        "S_CTRL checks the value but does not store it.";
    LEGACY_HALVES_WIDE = "g-ctrl-halves-wide" on "camera-module" breaks "controls.legacy-calls-refuse-wide":
        "G_CTRL gives the lower half of a 64-bit value.";
    REFUSES_EMPTY_LIST = "refuses-no-controls" on "camera-module" breaks "controls.takes-empty-list":
        "The extended calls give EINVAL for a count of zero.";
    READS_FOUR = "reads-four-controls" on "camera-module" breaks "controls.all-at-once":
        "G_EXT_CTRLS fills in the first four entries only.";
    SKIPS_UNKNOWN_ID = "skips-unknown-control" on "camera-module" breaks "controls.rejects-bad-id":
        "The extended calls pass over an unknown id.";
    ERROR_INDEX_OF_CONTROL = "wrong-error-index" on "camera-module" breaks "controls.error-index":
        "Every extended call sets error_idx as TRY_EXT_CTRLS does.";
    SETS_UNTIL_ERROR = "sets-controls-until-error" on "camera-module" breaks "controls.all-or-nothing":
        "S_EXT_CTRLS sets the controls before an invalid one.";
    IGNORES_CLASS = "ignores-control-class" on "camera-module" breaks "controls.keeps-to-class":
        "A class in `which` is not compared with the controls.";
    DEFAULT_IS_CURRENT = "default-is-current" on "camera-module" breaks "controls.defaults-are-read-only":
        "DEF_VAL reads the current value.";
    HIDES_PAYLOAD_SIZE = "hides-payload-size" on "camera-module" breaks "controls.reports-payload-size":
        "ENOSPC comes without the size that is needed.";
    ACTUATORS_TRAP = "actuators-trap" on "camera-module":
        "Pressing a button, moving the lens or setting the flash kills the caller.";
}
