//! Runs cases in this process, and turns their outcomes into verdicts.

use std::collections::{BTreeSet, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use super::retrial::Proof;
use super::symptoms::{self, Showing};
use super::{places, testimony};
use crate::case::{CaseId, Reason, Restriction, Skip, Symptom, Verdict};
use crate::device::log::Trace;
use crate::rule::{self, Bench, Finding, Outcome, Reach, Rule, Site, Stop, TRY_PREMISES};

/// A rule, and the index of an entity.
type RuleOnEntity = (&'static str, Option<usize>);

/// A case with a finding, and what that finding accounts for.
struct Cause {
    case: CaseId,
    reach: Reach,
}

/// What the cases of one rule on one entity showed.
#[derive(Default)]
struct Standing {
    /// The broken ones, up to one that accounts for everything.
    causes: Vec<Cause>,
    /// Those that found nothing, but that an option kept from making some of their calls.
    restricted: Vec<CaseId>,
}

/// One run of a case.
pub(super) struct Ran {
    outcome: Outcome,
    restriction: Option<Restriction>,
    /// Empty unless there is a finding.
    trace: Trace,
}

impl Ran {
    pub(super) fn showing(self) -> Option<Showing> {
        let Err(Stop::Finding(finding)) = self.outcome else { return None };
        Some(Showing { finding: *finding, trace: self.trace })
    }
}

pub struct Executor<'a> {
    pub(super) bench: &'a Rc<Bench>,
    plan: &'a Plan,
    settings: &'a Settings,
    standings: HashMap<RuleOnEntity, Standing>,
    /// How many cases have run in full without a finding.
    sound: HashMap<RuleOnEntity, usize>,
}

impl<'a> Executor<'a> {
    pub fn new(bench: &'a Rc<Bench>, plan: &'a Plan, settings: &'a Settings) -> Self {
        let executor = Self { bench, plan, settings, standings: HashMap::new(), sound: HashMap::new() };
        // Planning sets TRY routes, which a faulty driver takes for ACTIVE ones.
        executor.put_back();
        executor
    }

    pub fn judge(&mut self, case: &Case<'_>) -> Judgement {
        let Ran { outcome, restriction, trace } = self.run(case);
        if restriction.is_none() && !matches!(outcome, Err(Stop::Finding(_))) {
            *self.sound.entry((&case.rule.id, case.site.entity)).or_default() += 1;
        }
        let judgement = Judgement::of(outcome, |finding| self.weigh(case, finding, trace));
        Judgement { restricted_by: restriction, ..judgement }
    }

    /// Reports the first of the case's findings whose cause no other case reports.
    fn weigh(&mut self, case: &Case<'_>, mut finding: Finding, trace: Trace) -> Judgement {
        let others = std::mem::take(&mut finding.others).into_iter().map(Showing::without_calls);
        let found = Vec::from_iter([Showing { finding, trace }].into_iter().chain(others));
        let behind = if self.settings.seeks_symptoms { self.dig(case, &found[0]) } else { Vec::new() };
        let symptoms = symptoms::distinct(found.iter().chain(&behind).map(|showing| {
            // What a walk's rule follows can spoil any walk, and so accounts for each of its symptoms.
            let spoilers = if showing.finding.encore.is_some() { case.rule.follows } else { &[] };
            let rules = [spoilers, showing.finding.same_as].concat();
            Symptom {
                same_as: self.first_cause(&rules, case.site, &showing.finding),
                ..showing.symptom(case.rule)
            }
        }));
        let mut deferrals = Vec::new();
        for showing in found {
            match self.deferral(case, &showing.finding) {
                Some(deferral) => deferrals.push(deferral),
                None => return Judgement { symptoms, ..self.report(case, showing) },
            }
        }
        Judgement { symptoms, ..deferrals.swap_remove(0) }
    }

    /// The verdict on a finding that another case accounts for.
    pub(super) fn deferral(&mut self, case: &Case<'_>, finding: &Finding) -> Option<Judgement> {
        if let Some(cause) = self.first_cause(premises(finding), case.site, finding) {
            if finding.held_on_active == Some(false) {
                return Some(same_cause(&cause));
            }
            let message = format!("on ACTIVE state only; for TRY state see {cause}");
            return Some(Judgement { cause: Some(cause), ..Judgement::new(Verdict::Pass, message) });
        }
        self.first_cause(&[finding.same_as, case.rule.follows].concat(), case.site, finding)
            .as_ref()
            .map(same_cause)
    }

    fn report(&mut self, case: &Case<'_>, showing: Showing) -> Judgement {
        let (Proof { mut finding, exhibit, impact }, device) =
            (self.prove(case, showing), &self.bench.device);
        finding.subject.get_or_insert(case.site.subject);
        let mut evidence =
            testimony::with_calls(case.rule, &case.id(device), &finding, &exhibit, device, self.settings);
        evidence.harm = finding.sequel.as_ref().map(|sequel| self.harm(sequel)).unwrap_or_default();
        let operations = case.site.entity.map(|entity| self.bench.operations(entity)).unwrap_or_default();
        evidence.locations = places::answering(&operations, &exhibit.shown, &finding.functions);
        let rules = [premises(&finding), finding.same_as, case.rule.follows].concat();
        Judgement {
            evidence: Some(evidence),
            impact: Some(impact),
            possible_causes: self.possible_causes(rules, case.site.entity),
            ..Judgement::new(case.rule.level.verdict(), finding.message)
        }
    }

    /// Runs a case and puts the device back.
    pub(super) fn run(&self, case: &Case<'_>) -> Ran {
        let Bench { keeper, device, .. } = &**self.bench;
        if case.rule.scope.sets_up_pipelines && keeper.park(device) {
            let ran = self.run_once(case);
            // The evidence of a finding has to start from the device as it was found.
            if !matches!(ran.outcome, Err(Stop::Finding(_))) {
                return ran;
            }
        }
        keeper.unpark(device);
        self.run_once(case)
    }

    fn run_once(&self, case: &Case<'_>) -> Ran {
        self.perform(|| (case.rule.run)(self.bench, case.site))
    }

    /// Makes the calls of `work`, and puts the device back.
    pub(super) fn perform(&self, work: impl FnOnce() -> Outcome) -> Ran {
        let session = &self.bench.session;
        session.reset();
        session.take_restriction();
        let outcome = self.bench.unless_blocked(unless_it_panics(work));
        let restriction = session.take_restriction();
        let has_calls = matches!(&outcome, Err(Stop::Finding(finding)) if finding.encore.is_none());
        let trace = if has_calls { session.trace() } else { Trace::default() };
        self.put_back();
        Ran { outcome, restriction, trace }
    }

    /// What will not go back is reported once, when the job ends.
    pub(super) fn put_back(&self) {
        self.bench.keeper.put_back(&self.bench.device);
    }

    /// The first case of `rules` that is broken on the entity of `site` and accounts for `finding`.
    fn first_cause(&mut self, rules: &[&'static str], site: &Site, finding: &Finding) -> Option<CaseId> {
        rules.iter().find_map(|&id| {
            let causes = &self.standing((id, site.entity)).causes;
            causes.iter().find(|cause| cause.reach.covers(finding, site)).map(|cause| cause.case.clone())
        })
    }

    /// The restricted cases of `rules`, and of the rules that those follow. In a run without the restriction, one of
    /// them might have accounted for a finding.
    fn possible_causes(&mut self, mut rules: Vec<&'static str>, entity: Option<usize>) -> Vec<CaseId> {
        let (mut seen, mut cases) = (BTreeSet::new(), Vec::new());
        while let Some(id) = rules.pop() {
            if !seen.insert(id) {
                continue;
            }
            let restricted = &self.standing((id, entity)).restricted;
            if !restricted.is_empty() {
                cases.extend_from_slice(restricted);
                rules.extend(rule::find(id).map_or(&[][..], |rule| rule.follows));
            }
        }
        cases.sort();
        cases
    }

    fn standing(&mut self, key @ (id, entity): RuleOnEntity) -> &Standing {
        if !self.standings.contains_key(&key) {
            // A rule may lead back to itself by way of the TRY premises.
            self.standings.insert(key, Standing::default());
            let standing = rule::find(id).map(|rule| self.examine(rule, entity));
            self.standings.insert(key, standing.unwrap_or_default());
        }
        &self.standings[&key]
    }

    /// The rule's cases run now, selected or not, so that a verdict does not depend on the filter.
    fn examine(&mut self, rule: &'static Rule, entity: Option<usize>) -> Standing {
        let (plan, device, mut standing) = (self.plan, &self.bench.device, Standing::default());
        let cases = || plan.cases_of(rule).filter(|case| case.site.entity == entity);
        if self.sound.get(&(rule.id.as_str(), entity)) == Some(&cases().count()) {
            return standing;
        }
        for case in cases() {
            let ran = self.run(&case);
            let Err(Stop::Finding(finding)) = ran.outcome else {
                standing.restricted.extend(ran.restriction.map(|_| case.id(device)));
                continue;
            };
            if self.first_cause(premises(&finding), case.site, &finding).is_some() {
                continue;
            }
            let root = self.first_cause(&[finding.same_as, rule.follows].concat(), case.site, &finding);
            standing
                .causes
                .push(Cause { case: root.unwrap_or_else(|| case.id(device)), reach: finding.reach });
            if finding.reach == Reach::ENTITY {
                break;
            }
        }
        standing
    }
}

pub fn unless_it_panics(rule: impl FnOnce() -> Outcome) -> Outcome {
    let panicked = |_| Err(Stop::Error("the rule panicked: a bug in subdev-conform".into()));
    catch_unwind(AssertUnwindSafe(rule)).unwrap_or_else(panicked)
}

/// A finding that only TRY state shows rests on TRY state being sound.
fn premises(finding: &Finding) -> &'static [&'static str] {
    if finding.held_on_active.is_some() { &TRY_PREMISES } else { &[] }
}

pub fn same_cause(cause: &CaseId) -> Judgement {
    let message = format!("not judged, since it is tripped by the fault that {cause} reports");
    Skip::new(Reason::SameCause, message).caused_by(cause).into()
}
