//! SIGINT, SIGTERM and SIGHUP. They are blocked and counted, so that none cuts into a call to a driver.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, io, process, thread};

use nix::sys::signal::{SigSet, Signal};

use crate::exit::Exit;

/// `timeout` and `sudo` send a signal twice. Signals this close together count as one.
const ECHO: Duration = Duration::from_millis(300);

static FIRST: OnceLock<Signal> = OnceLock::new();
static SECOND: AtomicBool = AtomicBool::new(false);

/// The signal that asked the run to stop after the current cases.
pub fn signal() -> Option<Signal> {
    FIRST.get().copied()
}

/// Whether a second signal has asked the run to stop without putting anything back.
pub fn is_urgent() -> bool {
    SECOND.load(Relaxed)
}

/// Call it before any other thread starts. Threads and workers inherit the mask.
pub fn listen() -> io::Result<()> {
    let mut signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    if !is_under_nohup() {
        signals.add(Signal::SIGHUP);
    }
    signals.thread_block()?;
    thread::Builder::new().spawn(move || count(&signals)).map(drop)
}

fn count(signals: &SigSet) {
    let mut last: Option<Instant> = None;
    while let Ok(signal) = signals.wait() {
        if last.is_some_and(|last| last.elapsed() < ECHO) {
            continue;
        }
        last = Some(Instant::now());
        if FIRST.set(signal).is_err() && SECOND.swap(true, Relaxed) {
            process::exit(Exit::Unjudged as i32);
        }
    }
}

/// A blocked signal is delivered even if it is ignored.
fn is_under_nohup() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 << (Signal::SIGHUP as u32 - 1) != 0)
}
