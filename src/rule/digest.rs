//! For suites that sum several verdicts up in a note.

use crate::case::{Reason, Verdict};

/// How one case ended.
#[derive(Clone, Copy, Debug)]
pub struct Ending<'a> {
    pub rule: &'a str,
    pub verdict: Verdict,
    pub reason: Option<Reason>,
}

/// An entity's name, and how its cases ended.
pub type Endings<'a> = (&'a str, Vec<Ending<'a>>);

/// What a suite registers with `inventory::submit!`.
pub struct Digest {
    /// Whether the notes take this rule into account.
    pub covers: fn(rule: &str) -> bool,
    /// The notes on the entities on which at least one such rule ran.
    pub lines: fn(entities: &[Endings<'_>]) -> Vec<String>,
}
inventory::collect!(Digest);
