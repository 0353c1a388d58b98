//! For suites that sum several verdicts on one entity up in a line.

use crate::case::{Reason, Verdict};

/// How one case ended.
#[derive(Clone, Copy, Debug)]
pub struct Ending<'a> {
    pub rule: &'a str,
    pub verdict: Verdict,
    pub reason: Option<Reason>,
}

/// What a suite registers with `inventory::submit!`.
pub struct Digest {
    /// Whether the line takes this rule into account.
    pub covers: fn(rule: &str) -> bool,
    /// The line for an entity on which at least one such rule ran.
    pub line: fn(entity: &str, endings: &[Ending<'_>]) -> String,
}
inventory::collect!(Digest);
