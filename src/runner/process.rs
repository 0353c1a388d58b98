//! A worker process, as its supervisor sees it.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};
use serde::Serialize;

use super::interrupt;
use super::protocol::{Channel, Event};
use crate::device::log::{STOP_FLAG, Trace};
use crate::device::seam::task_name;
use crate::device::tracing;
use crate::input::MIB;

/// Names the program that runs a binary of another architecture, where the kernel does not do so by itself.
const EMULATOR: &str = "SUBDEV_CONFORM_EMULATOR";

/// How often a silent worker is looked at.
const TICK: Duration = Duration::from_millis(100);
const TICKS_PER_SECOND: u64 = 10;
/// The least time that a worker gets for starting and planning, however short the timeout for drivers is.
const OWN_WORK: u64 = 120 * TICKS_PER_SECOND;
/// How many events may pile up. A socket holds under three times as many, and then stalls the worker.
const BATCH: u32 = 100;
const LONGEST_NAP: Duration = Duration::from_millis(4);
/// In the flags of `/proc/PID/stat`.
const PF_EXITING: u64 = 4;

/// Workers that are waiting for a request.
pub struct Pool {
    /// In seconds.
    pub timeout: u32,
    idle: Mutex<Vec<Worker>>,
}

impl Pool {
    pub fn new(timeout: u32) -> Self {
        Self { timeout, idle: Mutex::default() }
    }

    pub fn take(&self) -> io::Result<Worker> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        idle.map_or_else(|| Worker::start(self.timeout), Ok)
    }

    pub fn give_back(&self, worker: Worker) {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(worker);
    }
}

impl Drop for Pool {
    /// Removing a worker's trace instance is mostly waiting, so the workers go side by side.
    fn drop(&mut self) {
        let idle = std::mem::take(self.idle.get_mut().unwrap_or_else(PoisonError::into_inner));
        thread::scope(|scope| idle.into_iter().for_each(|worker| drop(scope.spawn(|| drop(worker)))));
    }
}

/// Why a worker gave no event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Died,
    /// Its time ran out in one call.
    Hung,
    /// Its time ran out while calls were still returning.
    Slow,
    /// It has not been woken for a second. It has time left, and may be waited for again.
    Stalled,
    /// The user will not wait.
    Dropped,
}

/// What is left of a worker.
pub struct Remains {
    pub trace: Trace,
    /// Its name in the kernel's reports.
    pub task: String,
    /// Where it was in the kernel, as far as the user may know.
    pub stack: Vec<String>,
}

/// For how many ticks something about a silent worker has stayed the same.
#[derive(Default)]
struct Unchanged {
    value: u64,
    ticks: u64,
}

impl Unchanged {
    fn tick(&mut self, value: Option<u64>) -> u64 {
        self.ticks = if value == Some(self.value) { self.ticks + 1 } else { 0 };
        self.value = value.unwrap_or_default();
        self.ticks
    }
}

#[derive(Default)]
struct Silence {
    ticks: u64,
    calls: Unchanged,
    wakings: Unchanged,
}

pub struct Worker {
    child: Child,
    channel: Channel,
    log: File,
    errors: File,
    /// In ticks.
    timeout: u64,
    silence: Silence,
    /// How long the supervisor last slept, and how many events it has taken since.
    nap: Duration,
    events: u32,
}

impl Worker {
    /// The worker gets none of our pipes, which it would hold open if it were stuck, and a process group of its
    /// own, so that it outlives a kill of ours and puts the device back.
    fn start(timeout: u32) -> io::Result<Self> {
        let log = File::from(memfd_create("calls", MFdFlags::MFD_CLOEXEC)?);
        log.set_len(STOP_FLAG as u64 + 1)?;
        let errors = File::from(memfd_create("errors", MFdFlags::MFD_CLOEXEC)?);
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(TICK))?;
        let (emulator, program) = (std::env::var_os(EMULATOR), std::env::current_exe()?);
        let mut command = Command::new(emulator.as_deref().unwrap_or(program.as_os_str()));
        command.args(emulator.map(|_| program));
        command.arg("worker").process_group(0).stdin(OwnedFd::from(theirs));
        let child = command.stdout(log.try_clone()?).stderr(errors.try_clone()?).spawn()?;
        let timeout = u64::from(timeout) * TICKS_PER_SECOND;
        Ok(Self {
            child,
            channel: Channel::new(ours),
            log,
            errors,
            timeout,
            silence: Silence::default(),
            nap: LONGEST_NAP,
            events: 0,
        })
    }

    /// A worker that has died is noticed when its answer is awaited.
    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        match self.channel.send(message) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            sent => sent,
        }
    }

    /// Lets events pile up for a moment. Waking for each one would cost more than most cases do.
    pub fn doze(&mut self) {
        self.events += 1;
        if self.channel.is_drained() {
            self.nap =
                (self.nap * BATCH / std::mem::take(&mut self.events)).clamp(LONGEST_NAP / 16, LONGEST_NAP);
            thread::sleep(self.nap);
        }
    }

    /// Waits for the next event. A case has the timeout as a whole. Outside a case, each call has it.
    pub fn receive(&mut self, in_case: bool) -> io::Result<Result<Event, Loss>> {
        loop {
            if interrupt::signal().is_some() {
                self.log.write_all_at(&[1], STOP_FLAG as u64)?;
            }
            match self.channel.receive() {
                Ok(event) => {
                    self.silence = Silence::default();
                    return Ok(event.ok_or(Loss::Died));
                }
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                Err(_) => {}
            }
            if let Some(loss) = self.look(in_case)? {
                return Ok(Err(loss));
            }
        }
    }

    fn look(&mut self, in_case: bool) -> io::Result<Option<Loss>> {
        let (length, wakings) = (self.log_length()?, self.wakings());
        self.silence.ticks += 1;
        let in_call = self.silence.calls.tick(Some(length as u64));
        let asleep = self.silence.wakings.tick(wakings);
        Ok(if interrupt::is_urgent() {
            Some(Loss::Dropped)
        } else if self.is_exiting() {
            Some(Loss::Died)
        } else if in_call >= self.timeout
            && (in_case || in_call >= OWN_WORK || self.trace()?.in_flight().is_some())
        {
            Some(Loss::Hung)
        } else if in_case && self.silence.ticks > self.timeout && in_call < self.timeout / 2 {
            Some(Loss::Slow)
        } else {
            (asleep >= TICKS_PER_SECOND).then_some(Loss::Stalled)
        })
    }

    fn proc(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.child.id())).unwrap_or_default()
    }

    /// A task that an oops has killed may never get to close its socket: closing the driver's node comes first,
    /// and may need the lock that the task died with.
    fn is_exiting(&self) -> bool {
        let stat = self.proc("stat");
        let flags =
            stat.rsplit_once(") ").and_then(|(_, fields)| fields.split(' ').nth(6)?.parse::<u64>().ok());
        flags.is_some_and(|flags| flags & PF_EXITING != 0)
    }

    /// How often it has gone to sleep. `None` unless it sleeps now.
    fn wakings(&self) -> Option<u64> {
        let status = self.proc("status");
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        field("State:").filter(|state| state.starts_with(['S', 'D']))?;
        field("voluntary_ctxt_switches:")?.parse().ok()
    }

    fn log_length(&self) -> io::Result<usize> {
        let mut start = [0; 4];
        self.log.read_exact_at(&mut start, 0)?;
        Ok(Trace::length(start))
    }

    /// The worker's last calls.
    pub fn trace(&self) -> io::Result<Trace> {
        let mut bytes = vec![0; self.log_length()?];
        self.log.read_exact_at(&mut bytes, 0)?;
        Ok(Trace::decode(&bytes))
    }

    /// Kills the worker. It gets a moment to let go of its buffers and no more: it may be stuck for good.
    pub fn abandon(mut self) -> io::Result<Remains> {
        let stack =
            self.proc("stack").lines().map(|line| line.trim_start_matches("[<0>]").to_owned()).collect();
        let _ = self.child.kill();
        for _ in 0..50 {
            // A task that oopses again as it dies cannot be waited for.
            if !matches!(self.child.try_wait(), Ok(None)) {
                break;
            }
            thread::sleep(TICK / 20);
        }
        Ok(Remains { trace: self.trace()?, task: task_name(self.child.id()), stack })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        tracing::remove(self.child.id());
        if self.errors.rewind().is_ok() {
            let _ = io::copy(&mut (&self.errors).take(MIB), &mut io::stderr());
        }
    }
}
