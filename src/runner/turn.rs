//! Runs on one device take turns, with one another and with libcamera.

use std::fs::File;
use std::io;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};

use super::interrupt;
use super::progress::Progress;
use super::saved::Store;
use crate::device::host::Host;
use crate::device::record_lock::{self, Holder};
use crate::graph::Device;

const PAUSE: Duration = Duration::from_millis(5);
const PAUSES_PER_SECOND: u64 = 200;

#[derive(Debug, thiserror::Error)]
pub enum TurnError {
    #[error("cannot lock it: {0}")]
    Lock(#[from] io::Error),
    #[error("{holder} has locked {node}, as libcamera does when it acquires a camera")]
    Held { node: String, holder: Holder },
}

/// The right to use a device. The supervisor holds it, since a worker that is stuck could never give it up.
pub struct Turn {
    _lock: Option<Flock<File>>,
}

/// Waits for other runs, but not for libcamera, which may keep a camera for hours. `None` if a signal came first.
pub fn take(
    device: &Device,
    host: &dyn Host,
    store: Option<&Store>,
    timeout: u32,
    progress: &Progress,
) -> Result<Option<Turn>, TurnError> {
    let node = device.node.as_ref().or_else(|| device.entities.first()?.node.as_ref());
    let file = host.lock_file(node, store.map(|store| store.path(device).with_extension("lock")).as_deref());
    let wait = |file, seconds| {
        wait(file, seconds, || {
            progress.say(&format!("waiting for another run to finish with {}", device.key))
        })
    };
    let lock = file.map(|file| wait(file?, u64::MAX)).transpose()?.flatten();
    if let Some(file) = &lock {
        let node = node.map_or(device.key.clone(), |node| node.path.display().to_string());
        record_lock::take(file)?.map_err(|holder| TurnError::Held { node, holder })?;
    }
    // The worker of a run that was killed locks the saved state until it has put the device back.
    if let Some(Ok(saved)) = store.map(|store| File::open(store.path(device))) {
        wait(saved, timeout.into())?;
    }
    Ok(interrupt::signal().is_none().then_some(Turn { _lock: lock }))
}

fn wait(mut file: File, seconds: u64, tell: impl Fn()) -> io::Result<Option<Flock<File>>> {
    for pauses in (0..seconds.saturating_mul(PAUSES_PER_SECOND)).take_while(|_| interrupt::signal().is_none())
    {
        match Flock::lock(file, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => return Ok(Some(lock)),
            Err((same, Errno::EWOULDBLOCK)) => file = same,
            Err((_, errno)) => return Err(errno.into()),
        }
        if pauses == PAUSES_PER_SECOND {
            tell();
        }
        thread::sleep(PAUSE);
    }
    Ok(None)
}
