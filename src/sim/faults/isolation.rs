//! Leaks between TRY and ACTIVE state.

faults! {
    GET_IGNORES_WHICH = "get-ignores-which" on "scaler-pipeline" breaks "isolation.active-leaves-try":
        "G_FMT returns the ACTIVE format whatever `which` says.";
    OPEN_COPIES_ACTIVE = "open-copies-active" on "scaler-pipeline" breaks "isolation.fresh-ignores-active":
        "Opening the node copies the ACTIVE state into the handle's TRY state.";
    TRY_SETS_FORMAT = "try-sets-format" on "scaler-pipeline" breaks "isolation.try-leaves-active":
        "S_FMT(TRY) stores the ACTIVE format too.";
    TRY_SETS_BLANKING = "try-sets-blanking" on "scaler-pipeline" breaks "isolation.try-leaves-active":
        "S_FMT(TRY) updates a sensor's blanking controls.";
    TRY_SETS_SELECTION = "try-sets-selection" on "sink-crop" breaks "isolation.try-selection-leaves-active":
        "S_SELECTION(TRY) stores the ACTIVE rectangle too.";
    TRY_FORMAT_DROPPED = "try-format-dropped" on "scaler-pipeline" breaks "isolation.try-reads-back":
        "S_FMT(TRY) adjusts the format but does not store it.";
    TRY_SELECTION_DROPPED = "try-selection-dropped" on "sink-crop" breaks "isolation.try-selection-reads-back":
        "S_SELECTION(TRY) adjusts the rectangle but does not store it.";
    SHARED_TRY = "shared-try-state" on "scaler-pipeline" breaks "isolation.try-per-handle":
        "All file handles share one TRY state.";
    TRY_STARTS_EMPTY = "try-starts-empty" on "scaler-pipeline" breaks "isolation.fresh-defaults":
        "Nothing initialises a fresh handle's TRY formats.";
    TRY_READS_ACTIVE_SINK = "try-reads-active-sink" on "scaler-pipeline" breaks "isolation.try-ignores-active":
        "S_FMT(TRY) on a source works from the ACTIVE sink format.";
    TRY_ALIGNS_DIFFERENTLY = "try-aligns-differently" on "scaler-pipeline" breaks "isolation.try-matches-active":
        "TRY rounds sizes to a coarser grid than ACTIVE.";
    ACTIVE_ALIGNS_SOURCE = "active-aligns-source" on "scaler-pipeline" breaks "isolation.negotiated-applies":
        "Only ACTIVE rounds a source's width to the hardware's burst length.";
    OPEN_RESETS = "open-resets-active" on "scaler-pipeline" breaks "isolation.queries-leave-active":
        "Opening the node puts the ACTIVE formats back to their defaults.";
    GET_SELECTION_IGNORES_WHICH = "get-selection-ignores-which" on "sink-crop" breaks "isolation.active-leaves-try":
        "G_SELECTION returns the ACTIVE rectangle whatever `which` says.";
}
