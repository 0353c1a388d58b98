//! A worker process, as its supervisor sees it.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};

use super::protocol::{Channel, Event, Job};
use crate::device::log::{CAPACITY, Trace};

/// Names the program that runs a binary of another architecture, where the kernel does not do so by itself.
const EMULATOR: &str = "SUBDEV_CONFORM_EMULATOR";

pub struct Worker {
    child: Child,
    channel: Channel,
    log: File,
}

/// How a worker was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Died,
    Hung,
}

impl Worker {
    /// Starts a worker that must never be silent for longer than `timeout`.
    pub fn start(timeout: Duration) -> io::Result<Self> {
        let log = File::from(memfd_create("calls", MFdFlags::MFD_CLOEXEC)?);
        log.set_len(CAPACITY as u64)?;
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(timeout))?;
        let program = std::env::current_exe()?;
        let mut command = match std::env::var_os(EMULATOR) {
            Some(emulator) => {
                let mut command = Command::new(emulator);
                command.arg(program);
                command
            }
            None => Command::new(program),
        };
        let child = command.arg("worker").stdin(OwnedFd::from(theirs)).stdout(log.try_clone()?).spawn()?;
        Ok(Self { child, channel: Channel::new(ours), log })
    }

    pub fn send(&mut self, job: &Job) -> io::Result<()> {
        self.channel.send(job)
    }

    pub fn receive(&mut self) -> io::Result<Result<Event, Loss>> {
        match self.channel.receive() {
            Ok(event) => Ok(event.ok_or(Loss::Died)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Err(Loss::Hung)),
            Err(error) => Err(error),
        }
    }

    /// Kills the worker, and gives its last calls. It is not waited for: it may be stuck in the kernel.
    pub fn abandon(mut self) -> io::Result<Trace> {
        let _ = self.child.kill();
        let mut start = [0; 4];
        self.log.read_exact_at(&mut start, 0)?;
        let mut bytes = vec![0; Trace::length(start)];
        self.log.read_exact_at(&mut bytes, 0)?;
        Ok(Trace::decode(&bytes))
    }
}
