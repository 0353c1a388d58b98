//! The lock with which libcamera claims a media device: `lockf` on its node, which `flock` does not see.

use std::fmt;
use std::fs::{self, File};
use std::io;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

/// The program that has the lock. The kernel gives no id for one outside our PID namespace.
#[derive(Debug)]
pub struct Holder {
    pid: Option<libc::pid_t>,
    command: Option<String>,
}

impl Holder {
    fn of(lock: &libc::flock) -> Self {
        let pid = Some(lock.l_pid).filter(|&pid| pid > 0);
        let command = pid.and_then(|pid| fs::read(format!("/proc/{pid}/comm")).ok());
        Self { pid, command: command.map(|name| String::from_utf8_lossy(name.trim_ascii_end()).into_owned()) }
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.command {
            Some(command) => write!(out, "{command:?}")?,
            None => out.write_str("another program")?,
        }
        self.pid.map_or(Ok(()), |pid| write!(out, " (pid {pid})"))
    }
}

/// Keeps `lockf` from succeeding, until `file` and its copies are closed. It does not wait.
///
/// The lock belongs to the open file and not to the process, so closing another descriptor of the node leaves it. It
/// is a shared one: that needs no right to write, and one run is never taken for the holder by the next.
pub fn take(file: &File) -> io::Result<Result<(), Holder>> {
    loop {
        let mut lock = libc::flock {
            l_type: libc::F_RDLCK as _,
            l_whence: libc::SEEK_SET as _,
            l_start: 0,
            l_len: 0,
            l_pid: 0,
        };
        match fcntl(file, FcntlArg::F_OFD_SETLK(&lock)) {
            Ok(_) => return Ok(Ok(())),
            Err(Errno::EAGAIN | Errno::EACCES) => fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock))?,
            Err(errno) => return Err(errno.into()),
        };
        // The holder may have let go between the two calls.
        if i32::from(lock.l_type) != libc::F_UNLCK {
            return Ok(Err(Holder::of(&lock)));
        }
    }
}
