//! Turns a finding into the evidence that reports show.

use super::options::Settings;
use crate::case::CaseId;
use crate::evidence::{self, Exhibit};
use crate::graph::Device;
use crate::graph::state::Item;
use crate::report::model::{self, Evidence, SubjectKind};
use crate::rule::{Finding, Rule, Subject};
use crate::uapi::control::cid;
use crate::uapi::subdev::target;

/// The evidence of a finding that rests on no call.
pub fn without_calls(rule: &Rule, finding: &Finding, rerun: String) -> Box<Evidence> {
    Box::new(Evidence {
        statement: rule.statement(),
        citation: rule.citation.to_owned(),
        inference: rule.inference(),
        subject: Some(subject(finding.subject.unwrap_or_default())),
        expected: finding.expected.clone(),
        actual: finding.actual.clone(),
        calls: finding.deeds.clone(),
        rectangles: finding.rectangles.clone(),
        kernel_log: finding.kernel_log.clone(),
        rerun,
        reproducer: None,
        harm: Vec::new(),
        locations: Vec::new(),
    })
}

/// The evidence of a finding that the calls of `exhibit` show.
pub fn with_calls(
    rule: &Rule,
    id: &CaseId,
    finding: &Finding,
    exhibit: &Exhibit,
    device: &Device,
    settings: &Settings,
) -> Box<Evidence> {
    let mut about = vec![id.to_string(), finding.message.clone()];
    about.extend(finding.expected.iter().map(|expected| format!("Expected: {expected}")));
    about.extend(finding.actual.iter().map(|actual| format!("Actual:   {actual}")));
    about.push(format!("Rule: {} ({})", rule.statement(), rule.citation));
    about.extend(exhibit.caveat.map(str::to_owned));

    let mut evidence = without_calls(rule, finding, settings.rerun(id));
    evidence.calls.extend(evidence::describe(&exhibit.shown, finding.shows_colorimetry));
    evidence.calls.extend(exhibit.caveat.map(str::to_owned));
    evidence.reproducer = (!exhibit.needed.is_empty() && !settings.without_programs)
        .then(|| evidence::program(&about, exhibit, device));
    evidence
}

fn subject(subject: Subject) -> model::Subject {
    let (kind, at, name) = match subject {
        Subject::Entity => (SubjectKind::Entity, None, None),
        Subject::Stream(at) => (SubjectKind::Stream, Some(at), None),
        Subject::Rectangles(at) => (SubjectKind::Selection, Some(at), None),
        Subject::Item(Item::Selection(at, id)) => {
            (SubjectKind::Selection, Some(at), Some(target::ALL.name(id)))
        }
        Subject::Item(Item::Format(at)) => (SubjectKind::Format, Some(at), None),
        Subject::Item(Item::Interval(at)) => (SubjectKind::Interval, Some(at), None),
        Subject::Item(Item::Edid(pad)) => (SubjectKind::Edid, Some(crate::device::At::pad(pad)), None),
        Subject::Item(Item::Control(control)) => {
            (SubjectKind::Control, None, Some(cid::ALL.name(control.id)))
        }
        Subject::Item(Item::Range(id)) => (SubjectKind::Control, None, Some(cid::ALL.name(id))),
        Subject::Item(Item::Routes) => (SubjectKind::Routes, None, None),
        Subject::Item(Item::Timings) => (SubjectKind::Timings, None, None),
        Subject::Item(Item::Standard) => (SubjectKind::Standard, None, None),
    };
    model::Subject { kind, pad: at.map(|at| at.pad), stream: at.map(|at| at.stream), name }
}
