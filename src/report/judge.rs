//! How a run stands against its baseline.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use serde::Serialize;

use super::baseline::{Baseline, Comparison};
use super::model::{CaseResult, Evidence, Report};
use crate::case::{CaseId, Impact, Parts, Reason, Symptom, Verdict, suite_of};
use crate::exit::Exit;
use crate::text::count;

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
    /// A case that would fail the run, but that the baseline could not have recorded. See [`Excuse`].
    // Programs know the standings of the first release, and for them this one is as good as allowed.
    #[serde(rename = "allowed")]
    Excused,
    /// A finding that `--allow` covers, or that is milder than `--fail-on` asks for.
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

/// Why a baseline has no say on a case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "kind", content = "of")]
pub enum Excuse {
    /// The baseline predates this rule, to which the case belongs or whose case provoked it.
    LaterRule(String),
    /// The baseline's run did not report the finding because of this one, which the present run could not make.
    KnownCause(CaseId),
    /// The baseline's run had this sub-device in a state that the present run, doing less, did not bring it into.
    OtherState(String),
}

impl Excuse {
    fn find(result: &CaseResult, comparison: &Comparison<'_>) -> Option<Self> {
        let mut rules = [&result.id].into_iter().chain(&result.cause).map(CaseId::rule);
        let later = rules.find(|rule| !comparison.baseline.knows(rule)).map(str::to_owned);
        let Parts { device, entity, .. } = result.id.parts();
        let is_in_other_state = result.verdict.is_finding() && comparison.is_in_other_state(result);
        later
            .map(Self::LaterRule)
            .or_else(|| comparison.known_cause(result).cloned().map(Self::KnownCause))
            .or_else(|| is_in_other_state.then(|| Self::OtherState(format!("{device}:{entity}"))))
    }
}

impl std::fmt::Display for Excuse {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::LaterRule(rule) => {
                write!(
                    out,
                    "the baseline predates the rule {rule}; this gates once the baseline is saved again"
                )
            }
            Self::OtherState(_) => {
                out.write_str("the baseline's run did more, and had this sub-device in another state")
            }
            Self::KnownCause(case) => write!(out, "this may follow from {case}, which the baseline knows"),
        }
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
    /// The mildest impact that gates.
    pub fail_on: Option<Impact>,
}

impl Policy {
    fn allows(&self, CaseResult { rule, impact, .. }: &CaseResult) -> bool {
        let is_mild = impact.zip(self.fail_on).is_some_and(|(own, gate)| own < gate);
        is_mild || self.allow.iter().any(|name| name == rule || name == suite_of(rule))
    }
}

#[derive(Debug)]
pub struct Case<'a> {
    pub result: Cow<'a, CaseResult>,
    /// The verdict in the baseline.
    pub was: Option<Verdict>,
    pub standing: Standing,
    /// Present if the standing is [`Standing::Excused`].
    pub excuse: Option<Excuse>,
    /// Whether `result` stands for a fault that lies behind one which the baseline knows.
    pub is_new_symptom: bool,
}

/// The result that the case would have with this fault alone.
fn with_only(symptom: &Symptom, result: &CaseResult) -> CaseResult {
    let Symptom { verdict, impact, message, expected, actual, .. } = symptom.clone();
    let evidence = match result.evidence.as_deref().cloned().unwrap_or_default() {
        own if message == result.message => own,
        Evidence { statement, citation, inference, rerun, .. } => {
            Evidence { statement, citation, inference, rerun, expected, actual, ..Evidence::default() }
        }
    };
    let (entity, evidence) = (result.entity.clone(), Some(Box::new(evidence)));
    CaseResult {
        entity,
        message,
        evidence,
        impact: Some(impact),
        ..CaseResult::bare(result.id.clone(), verdict)
    }
}

impl<'a> Case<'a> {
    fn judge(result: Cow<'a, CaseResult>, policy: &Policy, comparison: Option<&Comparison<'_>>) -> Self {
        let comparable = comparison.filter(|comparison| comparison.is_comparable(&result));
        let was = comparable.and_then(|comparison| comparison.baseline.verdict(&result.id));
        let standing = Standing::of(result.verdict, was, policy.allows(&result), policy.strict);
        let is_quiet = matches!(standing, Standing::Known | Standing::Passed | Standing::Skipped);
        if let Some(symptom) =
            comparison.filter(|_| is_quiet).and_then(|comparison| comparison.new_symptom(&result))
        {
            let result = with_only(symptom, &result);
            let standing = Standing::of(result.verdict, None, policy.allows(&result), policy.strict);
            return Self { result: Cow::Owned(result), was, standing, excuse: None, is_new_symptom: true };
        }
        let is_news = matches!(standing, Standing::Failed | Standing::Warned | Standing::Unjudged);
        let excuse = comparison.filter(|_| is_news).and_then(|comparison| Excuse::find(&result, comparison));
        let standing = if excuse.is_some() { Standing::Excused } else { standing };
        Self { standing, result, was, excuse, is_new_symptom: false }
    }

    pub fn id(&self) -> Parts<'_> {
        self.result.id.parts()
    }

    /// A finding of the first release has none, and is taken for an ordinary one.
    pub fn impact(&self) -> Impact {
        self.result.impact.unwrap_or(if self.result.verdict.is_fatal() {
            Impact::Fatal
        } else {
            Impact::Ordinary
        })
    }

    /// The function that it points at, or else its entity.
    fn origin(&self) -> (&str, &str) {
        let location = self.result.evidence.as_ref().and_then(|evidence| evidence.locations.first());
        location.map_or((self.id().device, self.id().entity), |location| (&location.file, &location.function))
    }

    /// The message, with what the baseline adds to it.
    pub fn summary(&self) -> Cow<'_, str> {
        let message = &self.result.message;
        if let Some(excuse) = &self.excuse {
            return format!("{message} ({excuse})").into();
        }
        match (self.standing, self.was.map(Verdict::name)) {
            _ if self.is_new_symptom => {
                format!("{message} (another fault than the baseline knows here)").into()
            }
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

const UNLIKE: &str = "the baseline is from another version or other options, so a new fault behind a known finding does not show";

/// The name under which formats without an exit status show [`Judged::shortfall`].
pub const SHORTFALL_CASE: &str = "run.complete";

impl<'a> Judged<'a> {
    pub fn new(report: &'a Report, policy: &Policy) -> Self {
        let baseline = policy.baseline.as_ref();
        let comparison = baseline.map(|baseline| baseline.beside(report));
        let judge = |result| Case::judge(result, policy, comparison.as_ref());
        let absent = baseline.map(|baseline| absent(report, baseline)).unwrap_or_default();
        let results = report.results.iter().map(Cow::Borrowed).chain(absent.into_iter().map(Cow::Owned));
        let mut cases: Vec<Case> = results.map(judge).collect();
        baseline.inspect(|baseline| excuse_losses(&mut cases, baseline));
        let mut notes = report.notes.clone();
        notes.extend(
            comparison.is_some_and(|comparison| comparison.passes_over_symptoms()).then(|| UNLIKE.to_owned()),
        );
        Self { report, cases, notes, has_baseline: baseline.is_some() }
    }

    pub fn with(&self, standing: Standing) -> impl Iterator<Item = &Case<'a>> {
        self.cases.iter().filter(move |case| case.standing == standing)
    }

    /// Why the run as a whole proves less than it was asked to.
    pub fn shortfall(&self) -> Option<&'static str> {
        let mut entities = self.report.devices.iter().flat_map(|device| &device.entities);
        if !self.report.complete {
            Some("the run was cut short")
        } else if !self.report.devices.is_empty() && !entities.any(|entity| entity.is_subdev) {
            Some("no sub-device has a node to judge")
        } else if !self.report.results.iter().any(|result| result.verdict.is_judged()) {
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
            (Standing::Excused, "case".to_owned(), " that the baseline does not cover"),
            (Standing::Allowed, "allowed finding".to_owned(), ""),
            (Standing::Known, "known finding".to_owned(), ""),
            (Standing::Fixed, "case".to_owned(), " fixed"),
        ];
        let counted = parts.iter().filter_map(|(standing, noun, rest)| {
            let number = self.with(*standing).count();
            (number > 0).then(|| count(number, noun) + rest)
        });
        let results = &self.report.results;
        let is_casualty =
            |result: &&CaseResult| matches!(result.reason, Some(Reason::AfterCrash | Reason::HeldBack));
        let casualties = results.iter().filter(is_casualty).count();
        let toll = (casualties > 0).then(|| {
            format!("a crash or a hang left {casualties} of {} unjudged", count(results.len(), "case"))
        });
        let reasons: Vec<String> =
            self.shortfall().map(str::to_owned).into_iter().chain(counted).chain(toll).collect();
        let word = match self.exit() {
            Exit::Clean => "PASS",
            Exit::Findings => "FAIL",
            Exit::Unjudged | Exit::BootAgain => "NOT JUDGED",
        };
        (word, if reasons.is_empty() { "no findings".to_owned() } else { reasons.join(", ") })
    }

    /// The cases with these standings, those of one rule on one entity together, the worst of each group first.
    ///
    /// The groups are in the order of their impact. Among equals, those from one function stand together.
    pub fn groups(&self, standings: &[Standing]) -> Vec<Vec<&Case<'a>>> {
        let mut cases = Vec::from_iter(self.cases.iter().filter(|case| standings.contains(&case.standing)));
        cases.sort_by_key(|&case| {
            (case.standing, case.id().group(), Reverse((case.impact(), severity(case.result.verdict))))
        });
        let groups = cases.chunk_by(|a, b| (a.standing, a.id().group()) == (b.standing, b.id().group()));
        let mut groups = Vec::from_iter(groups.map(<[_]>::to_vec));
        let mut first_of_origin = HashMap::new();
        groups.sort_by_cached_key(|group| {
            let (case, count) = (group[0], first_of_origin.len());
            (Reverse(case.impact()), *first_of_origin.entry((case.impact(), case.origin())).or_insert(count))
        });
        groups
    }

    /// For each finding, the other rules that its fault trips, and whose cases therefore keep quiet.
    pub fn consequences(&self) -> HashMap<&CaseId, Vec<&str>> {
        let mut rules = HashMap::<_, Vec<&str>>::new();
        for result in self.report.results.iter().filter(|result| result.reason == Some(Reason::SameCause)) {
            let Some(cause) = result.cause.as_ref().filter(|cause| cause.rule() != result.rule) else {
                continue;
            };
            let known = rules.entry(cause).or_default();
            known.extend((!known.contains(&&*result.rule)).then_some(&*result.rule));
        }
        rules
    }
}

/// A case that a new finding keeps from being judged is no second regression.
fn excuse_losses(cases: &mut [Case<'_>], baseline: &Baseline) {
    let new = cases.iter().filter(|case| matches!(case.standing, Standing::Failed | Standing::Excused));
    let new: HashSet<CaseId> = new.map(|case| case.result.id.clone()).collect();
    for case in cases.iter_mut().filter(|case| case.standing == Standing::Lost) {
        if case
            .result
            .cause
            .as_ref()
            .is_some_and(|cause| new.contains(cause) || !baseline.knows(cause.rule()))
        {
            case.standing = Standing::Skipped;
        }
    }
}

/// The selected cases of the baseline that the run lacks, as skips that say what vanished.
fn absent(report: &Report, baseline: &Baseline) -> Vec<CaseResult> {
    if !report.complete {
        return Vec::new();
    }
    let present: HashSet<&CaseId> = report.results.iter().map(|result| &result.id).collect();
    let is_covered = report.coverage();
    let missing = baseline.ids().filter(|id| !present.contains(id) && is_covered(id));
    missing
        .map(|id| {
            let parts = id.parts();
            let device = report.devices.iter().find(|device| device.key == parts.device);
            let entity = device.and_then(|device| device.entities.iter().find(|e| e.key == parts.entity));
            let message = match (device, entity) {
                (None, _) => format!("the device {} has vanished", parts.device),
                (_, None) if !parts.entity.is_empty() => format!("the entity {} has vanished", parts.entity),
                _ => "the driver no longer offers what the case is about".to_owned(),
            };
            let entity = entity.map(|entity| entity.name.clone());
            CaseResult { entity, message, ..CaseResult::bare(id.clone(), Verdict::Skip) }
        })
        .collect()
}
