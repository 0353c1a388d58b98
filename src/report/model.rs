//! What a run found. Every report is rendered from this, and the JSON report is this as it stands.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::first_release;
use super::libtest::Filter;
use crate::case::{CaseId, Impact, Reason, Rectangle, Restriction, Symptom, Verdict, suite_of};

/// The version of the JSON report.
pub const SCHEMA: u32 = 1;

/// The suites that can have cases on a media device without a sub-device node.
const SUITES_WITHOUT_SUBDEVS: [&str; 3] = ["kernel", "streamon", "topology"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub schema: u32,
    /// The version of `subdev-conform`.
    pub version: String,
    pub kernel: Kernel,
    pub seed: u64,
    pub selection: Selection,
    /// What another run must share with this one for their symptoms to be compared.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub symptoms_under: Option<String>,
    /// False if the run was cut short.
    pub complete: bool,
    pub devices: Vec<Device>,
    /// What the user should know beyond the verdicts, such as a setting that would not go back.
    pub notes: Vec<String>,
    pub results: Vec<CaseResult>,
    /// The sub-devices that would not take their settings back, as `device:entity`.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unrestored: BTreeSet<String>,
    /// How many cases FILTER and `--skip` left out, for libtest's formats.
    #[serde(skip)]
    pub filtered_out: usize,
    /// The rules that this version has, whether they ran or not.
    #[serde(default = "first_release::rules")]
    pub rules: BTreeSet<String>,
}

impl Report {
    /// Tells whether a case's absence from the run means that it no longer exists.
    pub fn coverage(&self) -> impl Fn(&CaseId) -> bool {
        let is_selected = self.selection.selector();
        move |id| {
            let device = self.devices.iter().find(|device| device.key == id.parts().device);
            is_selected(id) && !device.is_some_and(|device| device.hides(id))
        }
    }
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
    #[serde(flatten)]
    pub filter: Filter,
    /// The id prefixes after the rule (`device` or `device:entity`) that `-m` and `-u` chose. Empty for all.
    pub places: Vec<String>,
    pub try_only: bool,
    pub risky: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unbind: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steps: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub soak: Option<u32>,
}

impl Selection {
    /// Tells whether the run would hold a case, if the case existed.
    pub fn selector(&self) -> impl Fn(&CaseId) -> bool {
        let passes_filter = self.filter.selector();
        move |id| {
            passes_filter(id)
                && (self.unbind || !crate::rule::unbinds(id.rule()))
                && (self.places.is_empty() || self.places.iter().any(|place| id.is_within(place)))
        }
    }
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
    /// Whether it was not judged, having no sub-device node.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub left_alone: bool,
}

impl Device {
    /// Whether the case may exist unseen. One that needs a sub-device node or an entity that is gone does not.
    fn hides(&self, id: &CaseId) -> bool {
        let place = id.parts().entity;
        let entity = self.entities.iter().find(|entity| entity.key == place);
        let needs_no_subdev = SUITES_WITHOUT_SUBDEVS.contains(&suite_of(id.rule()));
        entity.is_some_and(|entity| entity.left_alone)
            || self.left_alone && needs_no_subdev && (place.is_empty() || entity.is_some())
    }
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
    /// Whether its node was not opened, since that would move or light something.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub left_alone: bool,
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CaseResult {
    /// `rule:device`, then `:entity` and the place in it where the case has them.
    pub id: CaseId,
    /// `suite.name`.
    pub rule: String,
    /// The key of the device.
    pub device: String,
    /// The kernel's name for the entity.
    pub entity: Option<String>,
    pub verdict: Verdict,
    /// What went wrong, or why the case was skipped. Usually empty for a pass.
    pub message: String,
    /// Present for skips.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    /// Another case that led to this result: it reports the fault, or the kernel complained during it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<CaseId>,
    /// The option that kept the case from making some of its calls.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restricted_by: Option<Restriction>,
    /// For a finding: the restricted cases whose faults would trip this one too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub possible_causes: Vec<CaseId>,
    /// Present for findings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence: Option<Box<Evidence>>,
    /// Present for findings, except in reports of the first release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub impact: Option<Impact>,
    /// Each fault that the case has met, also if another case accounts for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub symptoms: Vec<Symptom>,
}

impl CaseResult {
    /// A result that has nothing but its verdict.
    pub fn bare(id: CaseId, verdict: Verdict) -> Self {
        Self {
            rule: id.rule().to_owned(),
            device: id.parts().device.to_owned(),
            id,
            entity: None,
            verdict,
            message: String::new(),
            reason: None,
            cause: None,
            restricted_by: None,
            possible_causes: Vec::new(),
            evidence: None,
            impact: None,
            symptoms: Vec::new(),
        }
    }
}

/// What a maintainer needs in order to believe a finding.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// The rule, in one sentence.
    pub statement: String,
    pub citation: String,
    /// What the cited text says, if the rule is an inference from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inference: Option<String>,
    /// Absent in reports of the first release.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<Subject>,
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
    /// What the fault leads to, and then the calls that show that.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub harm: Vec<String>,
    /// In the lab: where in the driver to look, the likeliest place first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub locations: Vec<Location>,
}

/// A function of a driver, and a line in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    pub function: String,
    pub module: String,
    /// From the top of the kernel's tree, or as `--module` names it.
    pub file: String,
    pub line: u32,
}

impl Location {
    /// One whose file and line are yet to be looked up.
    pub fn unplaced(function: &str, module: &str) -> Self {
        Self { function: function.to_owned(), module: module.to_owned(), file: String::new(), line: 0 }
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}:{}: {}", self.file, self.line, self.function)
    }
}

/// The part of an entity that a finding is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subject {
    pub kind: SubjectKind,
    pub pad: Option<u32>,
    pub stream: Option<u32>,
    /// The selection target or the control.
    pub name: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SubjectKind {
    Stream,
    Format,
    Selection,
    Interval,
    Control,
    Routes,
    Edid,
    Timings,
    Standard,
    /// The whole entity, or a part of it that a later release names.
    #[serde(other)]
    Entity,
}
