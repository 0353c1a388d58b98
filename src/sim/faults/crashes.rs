//! Bugs that take the calling process with them.

faults! {
    /// S_FMT on the board's first entity kills the caller.
    "oops" on "scaler-pipeline":
    driver::ops::set_format => |ops, which, key, request, correct| {
        if ops.index == 0 { std::process::abort() } else { correct(ops, which, key, request) }
    };

    /// S_FMT on the board's first entity never returns.
    "hang" on "scaler-pipeline":
    driver::ops::set_format => |ops, which, key, request, correct| match ops.index {
        0 => loop {
            std::thread::park();
        },
        _ => correct(ops, which, key, request),
    };
}
