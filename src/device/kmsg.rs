//! The running kernel's log.

use std::os::fd::OwnedFd;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{Whence, lseek, read};

use super::seam::KernelLog;

/// The kernel refuses a buffer that the record does not fit, and no record is longer than this.
const RECORD_SIZE: usize = 8192;
/// A log that grows as fast as it is read is left after this many records.
const RECORD_LIMIT: usize = 20_000;

pub struct Kmsg {
    file: OwnedFd,
    record: Vec<u8>,
}

impl Kmsg {
    pub fn open() -> Result<Self, Errno> {
        let file = open("/dev/kmsg", OFlag::O_RDONLY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC, Mode::empty())?;
        // A container may have /dev/null in its place, which would pass for a quiet kernel.
        if nix::sys::stat::fstat(&file)?.st_rdev != nix::sys::stat::makedev(1, 11) {
            return Err(Errno::ENODEV);
        }
        lseek(&file, 0, Whence::SeekEnd)?;
        Ok(Self { file, record: vec![0; RECORD_SIZE] })
    }
}

impl KernelLog for Kmsg {
    fn read(&mut self, lines: &mut Vec<String>) -> bool {
        let mut whole = true;
        for _ in 0..RECORD_LIMIT {
            match read(&self.file, &mut self.record) {
                Ok(length) => lines.extend(message(&String::from_utf8_lossy(&self.record[..length]))),
                Err(Errno::EPIPE) => whole = false,
                Err(Errno::EINTR) => {}
                Err(errno) => return whole && errno == Errno::EAGAIN,
            }
        }
        whole
    }
}

/// The lines of a record, unless a program wrote it: the kernel's own have facility 0.
fn message(record: &str) -> Vec<String> {
    let Some((fields, text)) = record.lines().next().and_then(|line| line.split_once(';')) else {
        return Vec::new();
    };
    let priority = fields.split(',').next().and_then(|priority| priority.parse::<u32>().ok());
    let lines =
        text.split("\\x0a").filter(|line| !line.is_empty() && priority.is_some_and(|number| number < 8));
    lines.map(|line| line.replace("\\x09", "  ")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_kernel_s_own_text_counts() {
        assert_eq!(message("4,9,100,-;a;b\\x0ac\n SUBSYSTEM=i2c\n"), ["a;b", "c"]);
        assert!(message("12,9,100,-;WARNING: from a script\n").is_empty());
    }
}
