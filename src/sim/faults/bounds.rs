//! Bugs in the limits and the rounding of rectangles.

faults! {
    MISSING = "no-bounds-target" on "sink-crop" breaks "bounds.has-bounds":
        "The BOUNDS targets are not implemented.";
    POSITION_UNCHECKED = "position-unchecked" on "sink-crop" breaks "bounds.inside-bounds":
        "A rectangle's size is limited, but not its position.";
    CLAMP_OVERFLOWS = "clamp-overflows" on "sink-crop" breaks "bounds.inside-bounds":
        "The check of left + width overflows 32 bits.";
    HARDWARE_LIMIT = "crop-to-hardware-limit" on "sink-crop" breaks "bounds.inside-previous":
        "A crop and its bounds go by the hardware's largest size, not by the step before.";
    STALE_CROP = "stale-crop" on "sink-crop" breaks "bounds.inside-after-format":
        "A sink crop outlives a new sink format.";
    MODE_CROP_OUTSIDE = "mode-crop-outside" on "scaler-pipeline" breaks "bounds.inside-after-format":
        "The crop of a sensor's last mode reaches past the bounds.";
    CLAMPS_LAST = "limits-after-rounding" on "sink-crop" breaks "bounds.fixed-point":
        "A rectangle that is too wide is cut to one pixel less than its bounds, after it has been rounded.";
    NO_MINIMUM = "empty-rectangle" on "sink-crop" breaks "bounds.never-empty":
        "S_SELECTION has no lower limit on the size.";
    REFUSES_OUTSIDE = "refuses-outside-rectangle" on "sink-crop" breaks "bounds.adjusts":
        "S_SELECTION gives EINVAL for a rectangle outside the bounds.";
    DROPS_POSITION = "drops-position" on "sink-crop" breaks "bounds.reads-back":
        "S_SELECTION returns a rectangle's position, but stores only its size.";
    DEFAULT_IS_NATIVE = "default-crop-is-native" on "scaler-pipeline" breaks "bounds.default-inside":
        "A sensor's default crop includes the pixels outside its bounds.";
    NATIVE_OFFSET = "native-size-offset" on "scaler-pipeline" breaks "bounds.native-at-origin":
        "A sensor's native size starts where its active pixels do.";
    SETTABLE = "bounds-settable" on "sink-crop" breaks "bounds.not-settable":
        "S_SELECTION on a read-only target sets the actual rectangle.";
    SET_SUCCEEDS = "bounds-set-succeeds" on "sink-crop" breaks "bounds.refuses-set":
        "S_SELECTION on a read-only target succeeds and changes nothing.";
    FIXED_BOUNDS = "fixed-crop-bounds" on "sink-crop" breaks "bounds.follow-previous":
        "CROP_BOUNDS gives the hardware's largest size, whatever the step before.";
    ANY_TARGET = "answers-any-target" on "sink-crop" breaks "bounds.unsupported-target":
        "G_SELECTION answers a target that it does not have with the crop.";
    WRONG_ERRNO = "target-wrong-errno" on "sink-crop" breaks "bounds.unsupported-target":
        "A target that the pad does not have gives EOPNOTSUPP.";
    IGNORES_GE = "ignores-ge" on "sink-crop" breaks "bounds.rounds-up":
        "The GE flag has no effect.";
    IGNORES_LE = "ignores-le" on "sink-crop" breaks "bounds.rounds-down":
        "The LE flag has no effect.";
    ROUNDS_DOWN = "always-rounds-down" on "sink-crop" breaks "bounds.closest-fit":
        "Without a flag, sizes are rounded down rather than to the closest.";
    SCALER_KEEPS_POSITION = "scaler-keeps-position" on "scaler-pipeline" breaks "bounds.scale-only-at-origin":
        "A scaler that cannot compose keeps the position of its compose rectangle.";
    LEGACY_CROP_TARGET = "legacy-crop-wrong-target" on "sink-crop" breaks "bounds.legacy-crop-agrees":
        "The legacy crop ioctls work on CROP_BOUNDS.";
    ANY_PAD = "selection-any-pad" on "sink-crop" breaks "bounds.rejects-bad-request":
        "The selection ioctls take a pad that does not exist for pad 0.";
    ANY_WHICH = "selection-any-which" on "sink-crop" breaks "bounds.rejects-bad-request":
        "The selection ioctls take an unknown `which` for ACTIVE.";
}
