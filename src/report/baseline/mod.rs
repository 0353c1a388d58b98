//! A baseline: the verdict of every judged case, the rules that were known then, and the user's comments.

mod file;
mod symptoms;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use self::symptoms::Symptoms;
use super::model::{CaseResult, Report};
use crate::case::{CaseId, Reason, Restriction, Symptom, Verdict};

#[derive(Clone, Debug, PartialEq)]
pub struct Baseline {
    /// The comments above the header, and those below the last entry.
    preface: String,
    postscript: String,
    entries: BTreeMap<CaseId, Entry>,
    /// The rules that existed when it was saved. A finding of any other does not gate.
    rules: BTreeSet<String>,
    /// How far the boldest run that was saved into it went. Format 1 does not say.
    mode: Option<Mode>,
    /// The sub-devices that would not take their settings back, as `device:entity`. On those, a verdict depends on
    /// which cases ran before.
    unrestored: BTreeSet<String>,
    symptoms: Symptoms,
}

#[derive(Clone, Debug, PartialEq)]
struct Entry {
    verdict: Verdict,
    /// The comment lines that open the entry's paragraph.
    above: Rc<str>,
    /// The comment on the entry's own line.
    beside: Rc<str>,
}

/// How much a run may do to a device. The later one does more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Mode {
    TryOnly,
    Default,
    Risky,
}

impl Mode {
    fn of(report: &Report) -> Self {
        match (report.selection.try_only, report.selection.risky) {
            (true, _) => Self::TryOnly,
            (false, false) => Self::Default,
            (false, true) => Self::Risky,
        }
    }

    /// The first mode in which the restriction no longer holds.
    fn lifting(restriction: Restriction) -> Self {
        match restriction {
            Restriction::TryOnly | Restriction::TryOnlyUnlinked => Self::Default,
            Restriction::NotRisky => Self::Risky,
        }
    }
}

impl Baseline {
    /// The baseline of one run.
    pub fn of(report: &Report) -> Self {
        let mut baseline = Self::blank(report);
        baseline.update(report);
        baseline
    }

    /// One that has no entries yet, for this run to be saved into.
    pub fn blank(report: &Report) -> Self {
        Self::knowing(report.rules.clone(), Some(Mode::of(report)))
    }

    fn knowing(rules: BTreeSet<String>, mode: Option<Mode>) -> Self {
        Self {
            preface: String::new(),
            postscript: String::new(),
            entries: BTreeMap::new(),
            rules,
            mode,
            unrestored: BTreeSet::new(),
            symptoms: Symptoms::default(),
        }
    }

    pub fn verdict(&self, id: &CaseId) -> Option<Verdict> {
        self.entries.get(id).map(|entry| entry.verdict)
    }

    pub fn ids(&self) -> impl Iterator<Item = &CaseId> {
        self.entries.keys()
    }

    pub fn knows(&self, rule: &str) -> bool {
        self.rules.contains(rule)
    }

    /// Drops the entries of rules that are not in `rules`, and names those rules.
    pub fn drop_unknown_rules(&mut self, rules: &BTreeSet<String>) -> Vec<String> {
        let unknown: BTreeSet<&str> =
            self.ids().map(CaseId::rule).filter(|&rule| !rules.contains(rule)).collect();
        let unknown = unknown.into_iter().map(str::to_owned).collect();
        self.entries.retain(|id, _| rules.contains(id.rule()));
        self.symptoms.by_case.retain(|id, _| rules.contains(id.rule()));
        self.rules.retain(|rule| rules.contains(rule));
        unknown
    }

    /// Sets the baseline beside a run, which may have been allowed to do less.
    pub fn beside<'a>(&'a self, report: &Report) -> Comparison<'a> {
        let is_selected = report.selection.selector();
        let is_filtered = !self.ids().all(&is_selected);
        // An entry that this run's options rule out was saved without them. One that it left out may have been.
        let recorded = report.results.iter().filter(|result| self.entries.contains_key(&result.id));
        let implied = recorded.filter_map(|result| result.reason?.restriction()).map(Mode::lifting).max();
        let mode =
            self.mode.or(implied).unwrap_or(if is_filtered { Mode::Default } else { Mode::of(report) });

        let reached: HashSet<&CaseId> = report
            .results
            .iter()
            .filter(|result| result.verdict.is_fatal())
            .map(|result| &result.id)
            .collect();
        let is_narrower = is_filtered || mode > Mode::of(report);
        let fatal = self.entries.iter().filter(|(_, entry)| entry.verdict.is_fatal()).map(|(id, _)| id);
        let avoided_crashes = fatal.filter(|id| is_narrower && !reached.contains(id)).collect();
        let is_alike = report.symptoms_under.is_some() && report.symptoms_under == self.symptoms.under;
        Comparison { baseline: self, mode, is_narrower, is_alike, avoided_crashes }
    }

    /// Takes in a run. Entries on which the run has nothing to say stay as they are.
    pub fn update(&mut self, report: &Report) {
        let comparison = self.beside(report);
        let Comparison { mode, is_narrower, is_alike, .. } = comparison;
        let telling = report.results.iter().filter(|result| {
            result.verdict != Verdict::Error
                && comparison.is_comparable(result)
                && comparison.known_cause(result).is_none()
                && !comparison.is_in_other_state(result)
        });
        let telling: Vec<&CaseResult> = telling.collect();

        let present: HashSet<&CaseId> = report.results.iter().map(|result| &result.id).collect();
        let is_covered = report.coverage();
        self.entries.retain(|id, _| present.contains(id) || !is_covered(id));
        telling.iter().for_each(|result| self.record(result));
        if is_alike {
            self.symptoms.by_case.retain(|id, _| present.contains(id) || !is_covered(id));
        } else if !is_narrower && report.symptoms_under.is_some() {
            self.symptoms = Symptoms { under: report.symptoms_under.clone(), ..Symptoms::default() };
        }
        if self.symptoms.under.is_some() && self.symptoms.under == report.symptoms_under {
            telling.iter().for_each(|result| self.symptoms.record(result, is_narrower));
        }
        self.mode = Some(mode.max(Mode::of(report)));
        self.unrestored.retain(|_| is_narrower);
        self.unrestored.extend(report.unrestored.iter().cloned());
        // A run that did less than the baseline holds has not asked about the rules that it left out.
        if is_narrower {
            let judged = telling.iter().filter(|result| result.verdict.is_judged());
            self.rules.extend(judged.map(|result| result.rule.clone()));
        } else {
            self.rules.extend(report.rules.iter().cloned());
        }
    }

    fn record(&mut self, &CaseResult { ref id, verdict, .. }: &CaseResult) {
        // The comment that explains a finding would mislead beside a pass.
        let old = self.entries.remove(id).filter(|old| old.verdict.is_finding() == verdict.is_finding());
        if verdict.is_judged() {
            let (above, beside) = old.map(|old| (old.above, old.beside)).unwrap_or_default();
            self.entries.insert(id.clone(), Entry { verdict, above, beside });
        }
    }
}

/// What a baseline can say about the results of one run.
pub struct Comparison<'a> {
    pub baseline: &'a Baseline,
    mode: Mode,
    /// Whether the run left out cases that the baseline has, or was allowed fewer calls.
    is_narrower: bool,
    /// Whether the run sent the same requests as the one whose symptoms the baseline has.
    is_alike: bool,
    /// The baseline's crashes and hangs that the run did not meet, being narrower.
    avoided_crashes: Vec<&'a CaseId>,
}

impl Comparison<'_> {
    /// A finding always counts. That a case found nothing says nothing, if it was allowed less than it was before.
    pub fn is_comparable(&self, result: &CaseResult) -> bool {
        let is_ruled_out =
            result.reason.is_some_and(|reason| reason == Reason::LeftOut || reason.restriction().is_some());
        let did_less =
            result.restricted_by.is_some_and(|restriction| self.mode >= Mode::lifting(restriction));
        // Whether a race brings out a fault of the kernel's own differs from run to run.
        let is_chance = result.reason == Some(Reason::CoreFault);
        result.verdict.is_finding()
            || !(is_ruled_out || did_less || is_chance || self.is_in_other_state(result))
    }

    /// The worst fault behind a known finding, or behind a case that defers to one, that the baseline lacks.
    pub fn new_symptom<'b>(&self, result: &'b CaseResult) -> Option<&'b Symptom> {
        let Baseline { symptoms, .. } = self.baseline;
        let was = self.baseline.verdict(&result.id);
        let is_known = |case| self.baseline.verdict(case).is_some_and(Verdict::is_finding);
        let is_covered = result.verdict.is_finding() || result.cause.as_ref().is_some_and(is_known);
        let has_say = symptoms.by_case.contains_key(&result.id) || was == Some(Verdict::Pass);
        // A crash cuts the search for symptoms short, on all of its device.
        let went_further = was.is_some_and(Verdict::is_fatal) && !result.verdict.is_fatal()
            || self.avoided_crashes.iter().any(|crash| crash.parts().device == result.device);
        if !self.is_alike || !is_covered || !has_say || went_further || self.is_in_other_state(result) {
            return None;
        }
        let new = result.symptoms.iter().filter(|symptom| !symptoms.knows(&result.id, symptom));
        // One that a new finding accounts for is no second regression.
        new.filter(|symptom| symptom.same_as.as_ref().is_none_or(is_known))
            .rev()
            .max_by_key(|symptom| symptom.impact)
    }

    /// Whether the baseline has symptoms that this run cannot be held to.
    pub fn passes_over_symptoms(&self) -> bool {
        !self.is_alike && !self.baseline.symptoms.by_case.is_empty()
    }

    /// Whether this narrower run met the sub-device in another state than the baseline's run did.
    pub fn is_in_other_state(&self, result: &CaseResult) -> bool {
        let lacked_input =
            result.restricted_by == Some(Restriction::TryOnlyUnlinked) && self.mode > Mode::TryOnly;
        lacked_input
            || self.is_narrower && self.baseline.unrestored.iter().any(|place| result.id.is_within(place))
    }

    /// For a finding that the baseline lacks: a finding that it has, which this narrower run could not make again,
    /// and which kept the baseline's run from reporting this one.
    pub fn known_cause<'b>(&'b self, result: &'b CaseResult) -> Option<&'b CaseId> {
        let was = self.baseline.verdict(&result.id);
        if !self.is_narrower || !result.verdict.is_finding() || was.is_some_and(Verdict::is_finding) {
            return None;
        }
        let is_known = |case: &&CaseId| self.baseline.verdict(case).is_some_and(Verdict::is_finding);
        // A crash ends the judging of much of its device, and cuts the cases on its own entity short.
        let (own, mut crashes) = (result.id.parts(), self.avoided_crashes.iter().copied());
        let hid_it = |crash: &&CaseId| {
            crash.parts().device == own.device && (was.is_none() || crash.parts().entity == own.entity)
        };
        result.possible_causes.iter().find(is_known).or_else(|| crashes.find(hid_it))
    }
}
