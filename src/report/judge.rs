//! How a run stands against its baseline.

use std::borrow::Cow;
use std::collections::HashSet;

use serde::Serialize;

use super::baseline::Baseline;
use super::id::{self, Id};
use super::model::{CaseResult, Report, Verdict};
use super::text::count;
use crate::exit::Exit;

/// What a [`Verdict`] means for the exit status, given the baseline and the user's policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    /// A finding that is new, or worse than the baseline has it.
    Failed,
    /// The baseline has a verdict for the case, and this run has none.
    Lost,
    /// The harness could not judge.
    Unjudged,
    /// A new warning, without `--strict`.
    Warned,
    /// A finding that `--allow` covers.
    Allowed,
    /// A finding that the baseline has, at this level or a worse one.
    Known,
    /// A finding in the baseline that passes now.
    Fixed,
    Passed,
    Skipped,
}

impl Standing {
    /// Joins what happened (`now`) with what the baseline says (`was`).
    pub fn of(now: Verdict, was: Option<Verdict>, allowed: bool, strict: bool) -> Self {
        match now {
            Verdict::Error => Self::Unjudged,
            Verdict::Pass if was.is_some_and(Verdict::is_finding) => Self::Fixed,
            Verdict::Pass => Self::Passed,
            Verdict::Skip if was.is_some() && !allowed => Self::Lost,
            Verdict::Skip => Self::Skipped,
            _ if was.is_some_and(|was| severity(was) >= severity(now)) => Self::Known,
            _ if allowed => Self::Allowed,
            Verdict::Warn if !strict => Self::Warned,
            _ => Self::Failed,
        }
    }

    /// Whether a case with this standing makes the exit status 1.
    pub fn is_red(self) -> bool {
        matches!(self, Self::Failed | Self::Lost)
    }
}

/// A crash and a hang rank alike: one bug often shows as either.
pub fn severity(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Pass | Verdict::Skip | Verdict::Error => 0,
        Verdict::Warn => 1,
        Verdict::Fail => 2,
        Verdict::Crash | Verdict::Timeout => 3,
    }
}

/// What the user tolerates.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub baseline: Option<Baseline>,
    /// Rules and suites.
    pub allow: Vec<String>,
    pub strict: bool,
}

impl Policy {
    fn allows(&self, rule: &str) -> bool {
        self.allow.iter().any(|name| name == rule || name == id::suite(rule))
    }
}

#[derive(Debug)]
pub struct Case<'a> {
    pub result: Cow<'a, CaseResult>,
    /// The verdict in the baseline.
    pub was: Option<Verdict>,
    pub standing: Standing,
}

impl Case<'_> {
    pub fn id(&self) -> Id<'_> {
        Id::of(&self.result.id)
    }

    /// The message, with what the baseline adds to it.
    pub fn summary(&self) -> Cow<'_, str> {
        let message = &self.result.message;
        match (self.standing, self.was.map(Verdict::name)) {
            (Standing::Lost, Some(was)) => format!("was {was}, and is no longer judged: {message}").into(),
            (Standing::Failed | Standing::Warned, Some(was)) => format!("{message} (was {was})").into(),
            (Standing::Fixed, Some(was)) => format!("was {was}, and passes now").into(),
            (Standing::Known, _) => format!("known {}: {message}", self.result.verdict.name()).into(),
            (Standing::Allowed, _) => format!("allowed {}: {message}", self.result.verdict.name()).into(),
            _ => message.into(),
        }
    }
}

/// A run, and how each of its cases stands.
#[derive(Debug)]
pub struct Judged<'a> {
    pub report: &'a Report,
    /// The run's results in order, then the baseline's cases that the run should have had.
    pub cases: Vec<Case<'a>>,
    pub notes: Vec<String>,
    pub has_baseline: bool,
}

/// The name under which formats without an exit status show [`Judged::shortfall`].
pub const SHORTFALL_CASE: &str = "run.complete";

impl<'a> Judged<'a> {
    pub fn new(report: &'a Report, policy: &Policy) -> Self {
        let baseline = policy.baseline.as_ref();
        let judge = |result: Cow<'a, CaseResult>| {
            let was = baseline
                .filter(|_| !id::is_opted_out(&report.selection, &result))
                .and_then(|baseline| baseline.verdict(&result.id));
            let standing = Standing::of(result.verdict, was, policy.allows(&result.rule), policy.strict);
            Case { result, was, standing }
        };
        let absent = baseline.map(|baseline| absent(report, baseline)).unwrap_or_default();
        let results = report.results.iter().map(Cow::Borrowed).chain(absent.into_iter().map(Cow::Owned));
        let mut cases: Vec<Case> = results.map(judge).collect();
        excuse_losses(&mut cases);
        Self { report, cases, notes: report.notes.clone(), has_baseline: baseline.is_some() }
    }

    pub fn with(&self, standing: Standing) -> impl Iterator<Item = &Case<'a>> {
        self.cases.iter().filter(move |case| case.standing == standing)
    }

    /// Why the run as a whole proves less than it was asked to.
    pub fn shortfall(&self) -> Option<&'static str> {
        let exercised = |result: &CaseResult| result.verdict == Verdict::Pass || result.verdict.is_finding();
        if !self.report.complete {
            Some("the run was cut short")
        } else if !self.report.results.iter().any(exercised) {
            Some("no rule was exercised")
        } else {
            None
        }
    }

    /// A failure is true whatever else went unjudged, so it comes first.
    pub fn exit(&self) -> Exit {
        if self.cases.iter().any(|case| case.standing.is_red()) {
            Exit::Findings
        } else if self.shortfall().is_some() || self.with(Standing::Unjudged).next().is_some() {
            Exit::Unjudged
        } else {
            Exit::Clean
        }
    }

    /// One word for the exit status, and the reasons for it.
    pub fn conclusion(&self) -> (&'static str, String) {
        let new = if self.has_baseline { "new " } else { "" };
        let parts = [
            (Standing::Failed, format!("{new}failure"), ""),
            (Standing::Lost, "case".to_owned(), " no longer judged"),
            (Standing::Unjudged, "case".to_owned(), " that could not be judged"),
            (Standing::Warned, format!("{new}warning"), ""),
            (Standing::Allowed, "allowed finding".to_owned(), ""),
            (Standing::Known, "known finding".to_owned(), ""),
            (Standing::Fixed, "case".to_owned(), " fixed"),
        ];
        let counted = parts.iter().filter_map(|(standing, noun, rest)| {
            let number = self.with(*standing).count();
            (number > 0).then(|| count(number, noun) + rest)
        });
        let reasons: Vec<String> = self.shortfall().map(str::to_owned).into_iter().chain(counted).collect();
        let word = match self.exit() {
            Exit::Clean => "PASS",
            Exit::Findings => "FAIL",
            Exit::Unjudged => "NOT JUDGED",
        };
        (word, if reasons.is_empty() { "no findings".to_owned() } else { reasons.join(", ") })
    }

    /// The cases with this standing, those of one rule on one entity together, the worst of each group first.
    pub fn groups(&self, standing: Standing) -> Vec<Vec<&Case<'a>>> {
        let mut cases: Vec<&Case> = self.with(standing).collect();
        cases.sort_by_key(|&case| (case.id().group(), std::cmp::Reverse(severity(case.result.verdict))));
        cases.chunk_by(|a, b| a.id().group() == b.id().group()).map(<[_]>::to_vec).collect()
    }
}

/// A case that a new failure keeps from being judged is no second regression. Its reason names that failure.
fn excuse_losses(cases: &mut [Case<'_>]) {
    let failed = cases.iter().filter(|case| case.standing == Standing::Failed);
    let failed: HashSet<String> = failed.map(|case| case.result.id.clone()).collect();
    for case in cases.iter_mut().filter(|case| case.standing == Standing::Lost) {
        if case.result.message.split(' ').any(|word| failed.contains(word)) {
            case.standing = Standing::Skipped;
        }
    }
}

/// The selected cases of the baseline that the run lacks, as skips that say what vanished.
fn absent(report: &Report, baseline: &Baseline) -> Vec<CaseResult> {
    if !report.complete {
        return Vec::new();
    }
    let present: HashSet<&str> = report.results.iter().map(|result| result.id.as_str()).collect();
    let missing = baseline.ids().filter(|id| !present.contains(id) && id::is_selected(&report.selection, id));
    missing
        .map(|id| {
            let parts = Id::of(id);
            let device = report.devices.iter().find(|device| device.key == parts.device);
            let entity = device.and_then(|device| device.entities.iter().find(|e| e.key == parts.entity));
            let message = match (device, entity) {
                (None, _) => format!("the device {} has vanished", parts.device),
                (_, None) if !parts.entity.is_empty() => format!("the entity {} has vanished", parts.entity),
                _ => "the driver no longer offers what the case is about".to_owned(),
            };
            CaseResult {
                id: id.to_owned(),
                rule: parts.rule.to_owned(),
                device: parts.device.to_owned(),
                entity: entity.map(|entity| entity.name.clone()),
                verdict: Verdict::Skip,
                message,
                evidence: None,
            }
        })
        .collect()
}
