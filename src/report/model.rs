//! What a run found. Every report is rendered from this, and the JSON report is this as it stands.

use serde::{Deserialize, Serialize};

use crate::uapi::subdev::Rect;

/// The version of the JSON report.
pub const SCHEMA: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub schema: u32,
    /// The version of `subdev-conform`.
    pub version: String,
    pub kernel: Kernel,
    pub seed: u64,
    pub selection: Selection,
    /// False if the run was cut short.
    pub complete: bool,
    pub devices: Vec<Device>,
    /// What the user should know beyond the verdicts, such as a setting that would not go back.
    pub notes: Vec<String>,
    pub results: Vec<CaseResult>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Kernel {
    /// As `uname -r` gives it, or `simulated`.
    pub release: String,
    pub machine: String,
    /// The simulated board, if there was one.
    pub board: Option<String>,
    pub faults: Vec<String>,
}

/// What the run was asked to judge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub filter: Option<String>,
    pub exact: bool,
    pub skip: Vec<String>,
    /// The id prefixes after the rule (`device` or `device:entity`) that `-m` and `-u` chose. Empty for all.
    pub places: Vec<String>,
    pub try_only: bool,
    pub risky: bool,
}

/// A media device, or a sub-device that has none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Device {
    /// Its name in case ids.
    pub key: String,
    pub node: Option<String>,
    pub driver: String,
    pub model: String,
    pub bus_info: String,
    pub entities: Vec<Entity>,
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entity {
    /// Its name in case ids.
    pub key: String,
    /// The kernel's name for it.
    pub name: String,
    /// `MEDIA_ENT_F_*`, without the prefix.
    pub function: String,
    pub node: Option<String>,
    pub is_subdev: bool,
    pub driver: Option<String>,
    /// The flags of each pad, such as `SINK|MUST_CONNECT`.
    pub pads: Vec<String>,
}

/// A data link. Its ends are entity keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub source: String,
    pub source_pad: u32,
    pub sink: String,
    pub sink_pad: u32,
    pub enabled: bool,
    pub immutable: bool,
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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CaseResult {
    /// `rule:device`, then `:entity` and the place in it where the case has them.
    pub id: String,
    /// `suite.name`.
    pub rule: String,
    /// The key of the device.
    pub device: String,
    /// The kernel's name for the entity.
    pub entity: Option<String>,
    pub verdict: Verdict,
    /// What went wrong, or why the case was skipped. Usually empty for a pass.
    pub message: String,
    /// Present for findings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence: Option<Box<Evidence>>,
}

/// What a maintainer needs in order to believe a finding.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// The rule, in one sentence.
    pub statement: String,
    pub citation: String,
    pub expected: Option<String>,
    pub actual: Option<String>,
    /// The fewest calls that show it, in order, one line each.
    pub calls: Vec<String>,
    /// The rectangles of a selection finding, all in one coordinate system, outermost first.
    pub rectangles: Vec<Rectangle>,
    /// What the kernel logged.
    pub kernel_log: Vec<String>,
    /// The shell command that runs this case again.
    pub rerun: String,
    /// A standalone C program that makes the calls.
    pub reproducer: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rectangle {
    pub label: String,
    #[serde(flatten)]
    pub rect: Rect,
}
