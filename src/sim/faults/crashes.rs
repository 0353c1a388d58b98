//! Bugs that take the calling process with them.

faults! {
    OOPS = "oops" on "scaler-pipeline": "S_FMT on the board's first entity kills the caller.";
    HANG = "hang" on "scaler-pipeline": "S_FMT on the board's first entity never returns.";
}
