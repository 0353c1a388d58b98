//! Why a case was not judged.

use serde::{Deserialize, Serialize};

use super::CaseId;

/// The kind of a skip. Decisions rest on this, and never on the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    /// The driver offers nothing that would put the rule to the test, or adjusts every request back.
    NotExercised,
    /// The rule is about another kind of device.
    NotApplicable,
    /// The driver lacks an ioctl that the case needs.
    NotImplemented,
    /// The driver refused a call that the case needs.
    Refused,
    /// The node is read-only.
    ReadOnly,
    /// The case writes ACTIVE state, which `--try-only` forbids.
    TryOnly,
    /// The case runs only under `--risky`.
    NeedsRisky,
    /// Another case reports the fault that trips this one.
    SameCause,
    /// The driver crashed or hung earlier. `--resume` judges the case after a reboot.
    AfterCrash,
    /// In a resumed run: the case needs the kind of request that crashed or hung the driver.
    HeldBack,
    /// Another program is using the device.
    InUse,
    /// The driver was unbound during the run.
    Unbound,
    /// The run was stopped.
    Interrupted,
    /// This system does not show what the rule watches, such as the kernel's log.
    Unobservable,
    /// The case ended in a fault of the kernel's own, such as the media core's use of an unbound driver's memory.
    CoreFault,
    /// The case starts a stream, and the user has left out the suite that is about streams.
    LeftOut,
    /// The file that holds the result gives no reason, or one that a later release added.
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Skip {
    pub reason: Reason,
    /// The case whose finding keeps this one from being judged.
    pub cause: Option<CaseId>,
    /// For people.
    pub message: String,
}

impl Skip {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, cause: None, message: message.into() }
    }

    pub fn caused_by(self, case: &CaseId) -> Self {
        Self { cause: Some(case.clone()), ..self }
    }
}

/// An option that keeps a case from making some of its calls. The later one forbids more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Restriction {
    /// `--risky` was not given.
    NotRisky,
    TryOnly,
    /// `--try-only` also kept the sub-device's input from being linked, so the driver is in another state.
    TryOnlyUnlinked,
}

impl Reason {
    /// The option that rules the whole case out.
    pub fn restriction(self) -> Option<Restriction> {
        match self {
            Self::TryOnly => Some(Restriction::TryOnly),
            Self::NeedsRisky => Some(Restriction::NotRisky),
            _ => None,
        }
    }
}
