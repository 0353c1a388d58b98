//! What one trial has shown. A field is `None` where the trial says nothing on that point.

use std::fmt;

use crate::case::Skip;
use crate::device::trials::{Allocation, Balance};

/// What the driver did last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Ending {
    #[default]
    Remove,
    FailedProbe,
    FailedStart,
    Stop,
    /// It stayed bound while its source went and came.
    SourceBack,
}

impl Ending {
    pub fn is_unbound(self) -> bool {
        matches!(self, Self::Remove | Self::FailedProbe)
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Remove => "after the remove",
            Self::FailedProbe => "after the failed probe",
            Self::FailedStart => "after the failed start",
            Self::Stop => "after the stop",
            Self::SourceBack => "after its source has been bound again",
        })
    }
}

/// A report of a bug in the kernel's log.
#[derive(Clone, Debug)]
pub struct Report {
    pub headline: String,
    pub lines: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// As in [`Doing`](crate::device::Doing).
    pub what: String,
    pub deeds: Vec<String>,
    pub ending: Ending,
    /// Whether something was made to go wrong that does not on a sound board.
    pub is_injected: bool,
    /// The driver's frames at the step that was failed, innermost first.
    pub frames: Vec<String>,
    pub reports: Option<Vec<Report>>,
    /// Whether the call gave the answer that it owed, or else what it did.
    pub answer: Option<Result<(), String>>,
    pub balance: Option<Balance>,
    /// Whether the driver enables any clock or supply.
    pub switches_power: bool,
    /// As in [`Balance`], while the driver was bound and idle.
    pub has_restless_clock: bool,
    pub has_runtime_pm: bool,
    /// Whether the PM core has logged a put without a reference.
    pub has_underflow: bool,
    /// Whether a stream was running that nothing stopped.
    pub keeps_stream: bool,
    /// The oldest first.
    pub leaks: Option<Vec<Allocation>>,
    /// The nodes that were not there before.
    pub remains: Option<Vec<String>>,
    /// Whether the next try went well, or else why not.
    pub comeback: Option<Result<(), String>>,
    /// Why the experiment ended with this trial, if it had more to make.
    pub shortfall: Option<Skip>,
}

impl Trial {
    /// Whether `report` is the clock or the regulator core's word for what the balance shows.
    pub fn is_told_by_balance(&self, report: &Report) -> bool {
        let is_from =
            |directory| report.headline.starts_with("WARNING") && report.headline.contains(directory);
        self.balance.as_ref().is_some_and(|balance| {
            balance.clocks != 0 && is_from("drivers/clk/")
                || balance.supplies != 0 && is_from("drivers/regulator/")
        })
    }
}

/// One thing that a rule objects to. Two with the same text count as one fault.
pub struct Symptom {
    pub text: String,
    /// It ends the deeds.
    pub detail: Option<String>,
    pub quotation: Vec<String>,
    /// The frame of the driver in which it lies.
    pub frame: Option<String>,
}

impl Symptom {
    pub fn new(text: String) -> Self {
        Self { text, detail: None, quotation: Vec::new(), frame: None }
    }

    pub fn quoting(self, lines: &[String]) -> Self {
        Self { quotation: lines.to_vec(), ..self }
    }
}
