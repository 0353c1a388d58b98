//! Bugs in handling KEEP_CONFIG.

faults! {
    IGNORED = "ignores-keep-config" on "multi-source" breaks "keep-config.later-steps-stay":
        "A rectangle propagates in spite of KEEP_CONFIG.";
    NOT_ADJUSTED = "keep-config-not-adjusted" on "multi-source" breaks "keep-config.stays-consistent":
        "KEEP_CONFIG stops propagation, but the rectangle is not made to hold the later steps.";
}
