//! What the kernel's log, its taint and the bus show, and what other programs do to a board.

faults! {
    OOPS_ON_READ = "oops-on-read" on "scaler-pipeline" breaks "kernel.answers":
        "G_FMT on the board's first entity kills the caller.";
    WARNS = "warns" on "scaler-pipeline" breaks "kernel.log-clean":
        "S_FMT on the board's first entity trips a WARN_ON.";
    WARNS_ON_WRITE = "warns-on-write" on "scaler-pipeline":
        "Every call that may change the device, on any node, trips a WARN_ON.";
    TAINTS = "taints" on "scaler-pipeline" breaks "kernel.untainted":
        "S_FMT on the board's first entity taints the kernel without a report.";
    TRY_WRITES_REGISTER = "try-writes-register" on "scaler-pipeline" breaks "kernel.try-leaves-hardware":
        "S_FMT(TRY) on the board's first entity programs the chip.";
    TRY_SELECTION_WRITES_REGISTER = "try-selection-writes-register" on "sink-crop" breaks "kernel.try-leaves-hardware":
        "S_SELECTION(TRY) programs the chip.";
    LOG_RESTRICTED = "log-restricted" on "scaler-pipeline": "The user may not read the kernel's log.";
    UNBOUND = "unbound" on "scaler-pipeline": "The board's first entity is unbound at its twentieth S_FMT.";
    IN_USE = "in-use" on "scaler-pipeline": "Another program has buffers on every video node.";
}
