//! What rules, the runner and the reports all say about a case: its id, its verdict, and why it was skipped.

mod id;
mod impact;
mod skip;

use serde::{Deserialize, Serialize};

pub use id::{CaseId, Parts, suite_of};
pub use impact::{Impact, Symptom};
pub use skip::{Reason, Restriction, Skip};

use crate::uapi::subdev::Rect;

/// A case that a run holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Planned {
    pub id: CaseId,
    /// The index of its entity. `None` for the device as a whole.
    pub entity: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The rule was exercised, and held.
    Pass,
    /// The rule could not be exercised.
    Skip,
    Warn,
    Fail,
    Crash,
    Timeout,
    /// The harness could not judge.
    Error,
}

impl Verdict {
    pub const ALL: [Self; 7] =
        [Self::Pass, Self::Skip, Self::Warn, Self::Fail, Self::Crash, Self::Timeout, Self::Error];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Skip => "skip",
            Self::Warn => "warn",
            Self::Fail => "fail",
            Self::Crash => "crash",
            Self::Timeout => "timeout",
            Self::Error => "error",
        }
    }

    /// Whether this verdict is a complaint about the driver.
    pub fn is_finding(self) -> bool {
        matches!(self, Self::Warn | Self::Fail | Self::Crash | Self::Timeout)
    }

    /// Whether the rule was exercised.
    pub fn is_judged(self) -> bool {
        self == Self::Pass || self.is_finding()
    }

    /// Whether the call never came back.
    pub fn is_fatal(self) -> bool {
        matches!(self, Self::Crash | Self::Timeout)
    }
}

/// One rectangle in the drawing of a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rectangle {
    pub label: String,
    #[serde(flatten)]
    pub rect: Rect,
}
