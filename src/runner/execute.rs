//! Runs cases in this process, and turns their outcomes into verdicts.

use std::collections::{BTreeSet, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use super::testimony;
use crate::case::{CaseId, Reason, Restriction, Skip, Verdict};
use crate::device::log::Trace;
use crate::evidence;
use crate::rule::{self, Bench, Finding, Outcome, Reach, Rule, Site, Stop, TRY_PREMISES};

pub const PANICKED: &str = "the rule panicked: a bug in subdev-conform";

/// A rule, and the index of an entity.
type RuleOnEntity = (&'static str, Option<usize>);

/// A case with a finding, and what that finding accounts for.
struct Cause {
    case: CaseId,
    reach: Reach,
}

/// What the cases of one rule on one entity showed.
#[derive(Default)]
struct Showing {
    /// The broken ones, up to one that accounts for everything.
    causes: Vec<Cause>,
    /// Those that found nothing, but that an option kept from making some of their calls.
    restricted: Vec<CaseId>,
}

/// One run of a case.
struct Ran {
    outcome: Outcome,
    restriction: Option<Restriction>,
    /// Empty unless there is a finding.
    trace: Trace,
}

pub struct Executor<'a> {
    bench: &'a Rc<Bench>,
    plan: &'a Plan,
    settings: &'a Settings,
    showings: HashMap<RuleOnEntity, Showing>,
    /// How many cases have run in full without a finding.
    sound: HashMap<RuleOnEntity, usize>,
}

impl<'a> Executor<'a> {
    pub fn new(bench: &'a Rc<Bench>, plan: &'a Plan, settings: &'a Settings) -> Self {
        let executor = Self { bench, plan, settings, showings: HashMap::new(), sound: HashMap::new() };
        // Planning sets TRY routes, which a faulty driver takes for ACTIVE ones.
        executor.put_back();
        executor
    }

    pub fn judge(&mut self, case: &Case<'_>) -> Judgement {
        let Ran { outcome, restriction, trace } = self.run(case);
        if restriction.is_none() && !matches!(outcome, Err(Stop::Finding(_))) {
            *self.sound.entry((&case.rule.id, case.site.entity)).or_default() += 1;
        }
        let judgement = match outcome {
            Ok(()) => Judgement::new(Verdict::Pass, ""),
            Err(Stop::Skip(skip)) => skip.into(),
            Err(Stop::Error(message)) => Judgement::new(Verdict::Error, message),
            Err(Stop::Finding(finding)) => self.weigh(case, *finding, &trace),
        };
        Judgement { restricted_by: restriction, ..judgement }
    }

    /// Reports a finding, unless another case reports its cause.
    fn weigh(&mut self, case: &Case<'_>, mut finding: Finding, trace: &Trace) -> Judgement {
        let premises = premises(&finding);
        if let Some(cause) = self.first_cause(premises, case.site, &finding) {
            if finding.held_on_active == Some(false) {
                return same_cause(&cause);
            }
            let message = format!("on ACTIVE state only; for TRY state see {cause}");
            return Judgement { cause: Some(cause), ..Judgement::new(Verdict::Pass, message) };
        }
        if let Some(cause) = self.first_cause(case.rule.follows, case.site, &finding) {
            return same_cause(&cause);
        }

        let Bench { keeper, device, session, .. } = &**self.bench;
        keeper.unpark(device);
        let exhibit = evidence::minimise(trace, session, || self.put_back());
        finding.subject.get_or_insert(case.site.subject);
        let evidence =
            testimony::with_calls(case.rule, &case.id(device), &finding, &exhibit, device, self.settings);
        Judgement {
            evidence: Some(evidence),
            possible_causes: self.possible_causes([premises, case.rule.follows].concat(), case.site.entity),
            ..Judgement::new(case.rule.level.verdict(), finding.message)
        }
    }

    /// Runs a case and puts the device back.
    fn run(&self, case: &Case<'_>) -> Ran {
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
        let session = &self.bench.session;
        session.reset();
        session.take_restriction();
        let outcome = catch_unwind(AssertUnwindSafe(|| (case.rule.run)(self.bench, case.site)));
        let outcome = outcome.unwrap_or_else(|_| Err(Stop::Error(PANICKED.into())));
        let outcome = self.bench.unless_blocked(outcome);
        let restriction = session.take_restriction();
        let trace = if matches!(outcome, Err(Stop::Finding(_))) { session.trace() } else { Trace::default() };
        self.put_back();
        Ran { outcome, restriction, trace }
    }

    /// What will not go back is reported once, when the job ends.
    fn put_back(&self) {
        self.bench.keeper.put_back(&self.bench.device);
    }

    /// The first case of `rules` that is broken on the entity of `site` and accounts for `finding`.
    fn first_cause(&mut self, rules: &[&'static str], site: &Site, finding: &Finding) -> Option<CaseId> {
        rules.iter().find_map(|&id| {
            let causes = &self.showing((id, site.entity)).causes;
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
            let restricted = &self.showing((id, entity)).restricted;
            if !restricted.is_empty() {
                cases.extend_from_slice(restricted);
                rules.extend(rule::find(id).map_or(&[][..], |rule| rule.follows));
            }
        }
        cases.sort();
        cases
    }

    fn showing(&mut self, key @ (id, entity): RuleOnEntity) -> &Showing {
        if !self.showings.contains_key(&key) {
            // A rule may lead back to itself by way of the TRY premises.
            self.showings.insert(key, Showing::default());
            let showing = rule::find(id).map(|rule| self.examine(rule, entity));
            self.showings.insert(key, showing.unwrap_or_default());
        }
        &self.showings[&key]
    }

    /// The rule's cases run now, selected or not, so that a verdict does not depend on the filter.
    fn examine(&mut self, rule: &'static Rule, entity: Option<usize>) -> Showing {
        let (plan, device, mut showing) = (self.plan, &self.bench.device, Showing::default());
        let cases = || plan.cases_of(rule).filter(|case| case.site.entity == entity);
        if self.sound.get(&(rule.id.as_str(), entity)) == Some(&cases().count()) {
            return showing;
        }
        for case in cases() {
            let ran = self.run(&case);
            let Err(Stop::Finding(finding)) = ran.outcome else {
                showing.restricted.extend(ran.restriction.map(|_| case.id(device)));
                continue;
            };
            if self.first_cause(premises(&finding), case.site, &finding).is_some() {
                continue;
            }
            let root = self.first_cause(rule.follows, case.site, &finding);
            showing
                .causes
                .push(Cause { case: root.unwrap_or_else(|| case.id(device)), reach: finding.reach });
            if finding.reach == Reach::ENTITY {
                break;
            }
        }
        showing
    }
}

/// A finding that only TRY state shows rests on TRY state being sound.
fn premises(finding: &Finding) -> &'static [&'static str] {
    if finding.held_on_active.is_some() { &TRY_PREMISES } else { &[] }
}

pub fn same_cause(cause: &CaseId) -> Judgement {
    let message = format!("not judged, since it is tripped by the fault that {cause} reports");
    Skip::new(Reason::SameCause, message).caused_by(cause).into()
}
