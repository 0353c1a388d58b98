//! Bugs in the lists of codes, sizes and intervals, and calls that are missing.

faults! {
    IGNORES_INDEX = "sizes-ignore-index" on "scaler-pipeline" breaks "enumeration.lists-end":
        "ENUM_FRAME_SIZE repeats its last entry for ever.";
    ENDS_WITH_ERANGE = "codes-end-with-erange" on "scaler-pipeline" breaks "enumeration.lists-end":
        "ENUM_MBUS_CODE gives ERANGE after the last code.";
    SIGNED_INDEX = "signed-code-index" on "scaler-pipeline" breaks "enumeration.rejects-bad-index":
        "ENUM_MBUS_CODE takes a huge index for a negative one, and lets it pass.";
    NO_MAX_HEIGHT = "sizes-lack-max-height" on "scaler-pipeline" breaks "enumeration.entries-are-filled":
        "ENUM_FRAME_SIZE does not write max_height.";
    COUNTS_INDEX_DOWN = "counts-index-down" on "scaler-pipeline" breaks "enumeration.echoes-request":
        "ENUM_FRAME_SIZE counts the caller's index down to zero.";
    DIRTY_RESERVED = "codes-dirty-reserved" on "scaler-pipeline" breaks "enumeration.zeroes-reserved":
        "ENUM_MBUS_CODE leaves a value in a reserved field.";
    REPEATS_CODE = "repeats-code" on "scaler-pipeline" breaks "enumeration.codes-are-unique":
        "The first code is listed again at the end.";
    REPEATS_SIZE = "repeats-size" on "scaler-pipeline" breaks "enumeration.no-repeats":
        "The first size is listed again at the end.";
    ANY_WHICH = "lists-any-which" on "scaler-pipeline" breaks "enumeration.rejects-bad-request":
        "ENUM_MBUS_CODE takes an unknown `which` for ACTIVE.";
    SIZES_FOR_ANY_CODE = "sizes-for-any-code" on "scaler-pipeline" breaks "enumeration.sizes-reject-bad-code":
        "ENUM_FRAME_SIZE does not look at the code.";
    INTERVALS_FOR_ANY_SIZE = "intervals-for-any-size" on "scaler-pipeline"
        breaks "enumeration.intervals-reject-bad-format":
        "ENUM_FRAME_INTERVAL does not look at the size.";
    NO_CODE_LIST = "no-code-list" on "scaler-pipeline" breaks "enumeration.lists-come-together":
        "ENUM_MBUS_CODE is missing.";
    ACTIVE_CODES_ONLY = "active-codes-only" on "scaler-pipeline" breaks "enumeration.both-states":
        "ENUM_MBUS_CODE refuses TRY.";
    NO_GET_SELECTION = "no-get-selection" on "sink-crop" breaks "enumeration.can-be-read":
        "S_SELECTION is there, but G_SELECTION is missing.";
    NO_SET_FORMAT = "no-set-format" on "scaler-pipeline" breaks "enumeration.format-can-be-set":
        "S_FMT is missing.";
    SIZES_FOR_FIRST_CODE = "sizes-for-first-code" on "scaler-pipeline" breaks "enumeration.codes-have-sizes":
        "ENUM_FRAME_SIZE knows the first code only.";
    EXTRA_CODE = "lists-extra-code" on "scaler-pipeline" breaks "enumeration.codes-can-be-set":
        "A code is listed that S_FMT does not take.";
    EXTRA_MODE = "lists-extra-mode" on "scaler-pipeline" breaks "enumeration.sizes-can-be-set":
        "A sensor lists a mode that S_FMT does not take.";
    WIDE_RANGE = "lists-wide-range" on "scaler-pipeline" breaks "enumeration.range-ends-can-be-set":
        "The listed maximum width is twice what S_FMT takes.";
    HIDES_LAST_CODE = "hides-last-code" on "scaler-pipeline" breaks "enumeration.code-is-listed":
        "The list of codes stops one entry early.";
    HIDES_LAST_MODE = "hides-last-mode" on "scaler-pipeline" breaks "enumeration.size-is-listed":
        "A sensor's list of sizes stops one entry early.";
    LISTS_ACTIVE_SIZES = "try-lists-active-sizes" on "scaler-pipeline" breaks "enumeration.states-are-apart":
        "A source lists the size of its ACTIVE format whatever `which` says.";
    SIZES_FOR_SOURCE_CODES = "sizes-for-source-codes" on "composer" breaks "enumeration.sizes-reject-bad-code":
        "A sink lists sizes for the codes that only its source has.";
}
