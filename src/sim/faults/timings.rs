//! Bugs in DV timings, EDIDs and analogue standards.

faults! {
    NO_DETECTION = "no-timings-detection" on "receivers" breaks "timings.calls-come-together":
        "A receiver has no QUERY_DV_TIMINGS.";
    NO_SCAN = "timings-no-scan" on "receivers" breaks "timings.capabilities-are-valid":
        "The capabilities have neither PROGRESSIVE nor INTERLACED.";
    SIGNED_INDEX = "timings-signed-index" on "receivers" breaks "timings.list-ends":
        "ENUM_DV_TIMINGS takes a huge index for the first.";
    LISTS_TOO_MUCH = "timings-beyond-capabilities" on "receivers" breaks "timings.listed-are-supported":
        "The widest listed timings exceed the capabilities.";
    OVERWRITES_PAD = "timings-overwrite-pad" on "receivers" breaks "timings.keeps-request":
        "DV_TIMINGS_CAP returns pad 0.";
    ANY_PAD = "timings-any-pad" on "receivers" breaks "timings.rejects-bad-pad":
        "Timings are listed and described for any pad.";
    SAME_SIZE_RETURNS_EARLY = "timings-same-size-early" on "receivers" breaks "timings.reads-back":
        "S_DV_TIMINGS does nothing if the size is unchanged.";
    STORES_BEFORE_CHECK = "timings-stored-unchecked" on "receivers" breaks "timings.rejects-unsuitable":
        "S_DV_TIMINGS stores timings that it then refuses.";
    FORMAT_STAYS = "timings-leave-format" on "receivers" breaks "timings.format-follows":
        "New timings do not change the format.";
    DETECTION_FAILS = "timings-detection-fails" on "receivers" breaks "timings.detection-answers":
        "QUERY_DV_TIMINGS gives EIO.";
    DETECTION_SWITCHES = "timings-detection-switches" on "receivers" breaks "timings.detection-changes-nothing":
        "QUERY_DV_TIMINGS switches to what it finds.";
    EDID_FIRST_BLOCK_ONLY = "edid-first-block-only" on "receivers" breaks "timings.edid-reads-back":
        "S_EDID writes the first block only.";
    EDID_IGNORES_START = "edid-ignores-start" on "receivers" breaks "timings.edid-reads-in-part":
        "G_EDID always reads from the first block.";
    EDID_KEEPS_RESERVED = "edid-keeps-reserved" on "receivers" breaks "timings.edid-clears-reserved":
        "The EDID calls leave the reserved fields as they were.";
    EDID_STAYS = "edid-stays" on "receivers" breaks "timings.edid-can-be-removed":
        "S_EDID with no blocks keeps the EDID.";
    EDID_HIDES_LIMIT = "edid-hides-limit" on "receivers" breaks "timings.edid-too-large":
        "S_EDID gives E2BIG without the number of blocks that fit.";
    EDID_ANY_START = "edid-any-start" on "receivers" breaks "timings.edid-rejects-bad-request":
        "S_EDID ignores the start block.";
    TRANSMITTER_TAKES_EDID = "transmitter-takes-edid" on "receivers" breaks "timings.edid-is-for-receivers":
        "A transmitter has S_EDID.";
    STANDARD_WITHOUT_LINES = "standard-without-lines" on "receivers" breaks "timings.standards-are-valid":
        "ENUMSTD does not fill in the number of lines.";
    STANDARD_NOT_STORED = "standard-not-stored" on "receivers" breaks "timings.standard-reads-back":
        "S_STD succeeds and stores nothing.";
    TAKES_NO_STANDARD = "takes-no-standard" on "receivers" breaks "timings.rejects-no-standard":
        "S_STD stores a set without a known standard.";
    DETECTION_SETS_STANDARD = "detection-sets-standard" on "receivers" breaks "timings.detection-keeps-standard":
        "QUERYSTD switches to what it finds.";
    STANDARD_LEAVES_FORMAT = "standard-leaves-format" on "receivers" breaks "timings.format-follows-standard":
        "The format has 480 lines under every standard.";
}
