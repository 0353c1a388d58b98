//! Bugs in adjusting and storing formats.

faults! {
    REFUSES_UNKNOWN_CODE = "refuses-unknown-code" on "scaler-pipeline" breaks "formats.adjusts":
        "S_FMT gives EINVAL for a code that it does not know.";
    KEEPS_UNKNOWN_CODE = "keeps-unknown-code" on "scaler-pipeline" breaks "formats.replaces-unknown-code":
        "S_FMT stores any code.";
    NO_MINIMUM = "no-minimum-size" on "scaler-pipeline" breaks "formats.never-empty":
        "S_FMT has no lower limit on the size.";
    NO_MAXIMUM = "no-maximum-size" on "scaler-pipeline" breaks "formats.limits-size":
        "S_FMT has no upper limit on the size.";
    KEEPS_FIELD_ANY = "keeps-field-any" on "scaler-pipeline" breaks "formats.replaces-field-any":
        "S_FMT leaves the field order at ANY.";
    KEEPS_UNKNOWN_FIELD = "keeps-unknown-field" on "scaler-pipeline" breaks "formats.replaces-unknown-field":
        "S_FMT stores a field order that is not defined.";
    ECHOES_COLORIMETRY = "echoes-colorimetry" on "scaler-pipeline" breaks "formats.defined-colorimetry":
        "A sensor returns whatever colorimetry it is given.";
    STORES_ANOTHER_WIDTH = "stores-padded-width" on "scaler-pipeline" breaks "formats.reads-back":
        "S_FMT(ACTIVE) returns the width, but stores it padded to 32 pixels.";
    DROPS_COLORSPACE = "drops-colorspace" on "scaler-pipeline" breaks "formats.colorimetry-reads-back":
        "S_FMT returns a colorspace, but does not store it.";
    SHRINKS_EACH_TIME = "shrinks-each-time" on "scaler-pipeline" breaks "formats.fixed-point":
        "S_FMT takes a margin off every size, also off one that it returned.";
    STARTS_AT_NATIVE_SIZE = "starts-at-native-size" on "scaler-pipeline" breaks "formats.default-is-accepted":
        "A sensor starts at its native size, which is none of its modes.";
    SAME_SIZE_RETURNS_EARLY = "same-size-returns-early" on "scaler-pipeline" breaks "formats.one-field-sticks":
        "S_FMT does nothing if the size is unchanged.";
    EXACT_OR_FIRST_MODE = "exact-or-first-mode" on "scaler-pipeline" breaks "formats.closest-size":
        "A sensor falls back to its first mode unless the size matches exactly.";
    ANY_PAD = "format-any-pad" on "scaler-pipeline" breaks "formats.rejects-bad-pad":
        "The format ioctls take a pad that does not exist for pad 0.";
    ANY_WHICH = "format-any-which" on "scaler-pipeline" breaks "formats.rejects-bad-which":
        "The format ioctls take an unknown `which` for ACTIVE.";
    ANY_STREAM = "format-any-stream" on "two-sensor-mux" breaks "formats.rejects-bad-stream":
        "The format ioctls take a stream that does not exist for stream 0.";
    CONVERTS_UNASKED = "converts-without-flag" on "scaler-pipeline" breaks "formats.conversion-needs-flag":
        "A source takes the colorimetry of a request that lacks SET_CSC.";
}
