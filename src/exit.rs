//! The exit statuses that scripts rely on.

use std::process::ExitCode;

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    /// Nothing failed beyond the baseline.
    Clean = 0,
    /// Something failed.
    Findings = 1,
    /// The command could not run, or could not judge.
    Unjudged = 2,
    /// Only between the lab and its guest: a driver has died, and the run goes on after a reboot.
    BootAgain = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}
