//! What a finding means for a user, and the separate faults that one case can meet.

use serde::{Deserialize, Serialize};

use super::{CaseId, Verdict};

/// What a user suffers from a fault. The later one is worse.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Impact {
    /// It leaves no wrong state: another errno, a flag that few read, a missing optional call
    Formal,
    /// It needs a value that no program sends, or an injected failure
    Hostile,
    /// It shows under what media-ctl, libcamera or a person does
    Ordinary,
    /// The kernel crashes, hangs or reports corruption
    Fatal,
}

impl Impact {
    pub fn name(self) -> &'static str {
        match self {
            Self::Formal => "formal",
            Self::Hostile => "hostile",
            Self::Ordinary => "ordinary",
            Self::Fatal => "fatal",
        }
    }

    pub fn is_harmless(self) -> bool {
        self < Self::Ordinary
    }
}

/// One way in which a case went wrong. A baseline keeps their keys, so that a known fault does not hide a new one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Symptom {
    /// The same for each showing of one fault, whichever values showed it.
    pub key: String,
    /// What the case would get for it alone.
    pub verdict: Verdict,
    pub impact: Impact,
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actual: Option<String>,
    /// The case of another rule that reports a breach of the same sentence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub same_as: Option<CaseId>,
}
