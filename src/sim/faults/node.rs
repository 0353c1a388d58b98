//! Bugs in a sub-device's node, and in what its calls do with their arguments.

faults! {
    NO_VERSION = "querycap-no-version" on "scaler-pipeline" breaks "node.reports-capabilities":
        "QUERYCAP gives version 0.";
    CLIENT_TAKES_ALL = "client-takes-all" on "scaler-pipeline" breaks "node.client-reads-back":
        "S_CLIENT_CAP accepts capabilities that do not exist.";
    CLIENT_ACCUMULATES = "client-accumulates" on "scaler-pipeline" breaks "node.client-reads-back":
        "S_CLIENT_CAP never removes a capability.";
    CLIENT_PRESET = "client-preset" on "scaler-pipeline" breaks "node.client-starts-empty":
        "A new handle has a client capability.";
    IGNORES_NULL = "querycap-ignores-null" on "scaler-pipeline" breaks "node.rejects-null":
        "QUERYCAP succeeds with a null pointer.";
    UNKNOWN_IS_INVALID = "unknown-is-einval" on "scaler-pipeline" breaks "node.unknown-ioctls":
        "A sub-device gives EINVAL for an unknown ioctl.";
    FEW_HANDLES = "few-handles" on "scaler-pipeline" breaks "node.many-opens":
        "A sub-device has a limit on open files.";
    STATUS_FAILS = "log-status-fails" on "receivers" breaks "node.logs-status":
        "LOG_STATUS gives EIO.";
    LEAKS_STACK = "format-leaks-stack" on "scaler-pipeline" breaks "node.clears-reserved":
        "S_FMT returns stale bytes in the format's reserved field.";
    REWRITES_TARGET = "rewrites-target" on "scaler-pipeline" breaks "node.echoes-input":
        "G_SELECTION turns the target CROP_DEFAULT into CROP_BOUNDS.";
    RETURNS_MASK = "format-returns-mask" on "scaler-pipeline" breaks "node.returns-zero":
        "S_FMT returns a mask of streams in place of 0.";
    LEAVES_ENCODING = "get-leaves-encoding" on "scaler-pipeline" breaks "node.fills-answer":
        "G_FMT does not write the Y'CbCr encoding.";
    READ_ONLY_WRITES = "read-only-writes" on "receivers" breaks "node.read-only-refuses-active":
        "A read-only node takes ACTIVE formats and selections.";
    READ_ONLY_REFUSES_TRY = "read-only-refuses-try" on "receivers" breaks "node.read-only-allows-try":
        "A read-only node gives EPERM for TRY state too.";
    HIDES_READ_ONLY = "hides-read-only" on "receivers" breaks "node.read-only-is-reported":
        "QUERYCAP does not say that a node is read-only.";
}
