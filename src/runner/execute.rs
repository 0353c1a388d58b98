//! Runs cases in this process, and turns their outcomes into verdicts.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use crate::device::log::Trace;
use crate::evidence::{self, Exhibit};
use crate::graph::Device;

use crate::report::model::{Evidence, Verdict};
use crate::rule::{self, Bench, Finding, Level, Outcome, Rule, Stop, TRY_PREMISES};

pub struct Executor<'a> {
    bench: &'a Rc<Bench>,
    plan: &'a Plan,
    settings: &'a Settings,

    /// For a rule and an entity, the first case in which the rule is broken there.
    causes: HashMap<(&'static str, Option<usize>), Option<String>>,
    /// For a rule and an entity, how many of its cases have run without a finding.
    sound: HashMap<(&'static str, Option<usize>), usize>,
}

impl<'a> Executor<'a> {
    pub fn new(bench: &'a Rc<Bench>, plan: &'a Plan, settings: &'a Settings) -> Self {
        let executor = Self { bench, plan, settings, causes: HashMap::new(), sound: HashMap::new() };
        // Planning sets TRY routes, which a faulty driver takes for ACTIVE ones.
        executor.put_back();
        executor
    }

    pub fn judge(&mut self, case: &Case<'_>) -> Judgement {
        let ran = self.run(case);
        if !matches!(ran.0, Err(Stop::Finding(_))) {
            *self.sound.entry((&case.rule.id, case.site.entity)).or_default() += 1;
        }
        let (finding, trace) = match ran {
            (Ok(()), _) => return Judgement(Verdict::Pass, String::new(), None),
            (Err(Stop::Skip(reason)), _) => return Judgement(Verdict::Skip, reason, None),
            (Err(Stop::Error(reason)), _) => return Judgement(Verdict::Error, reason, None),
            (Err(Stop::Finding(finding)), trace) => (*finding, trace),
        };
        let entity = case.site.entity;
        if let Some(held_on_active) = finding.held_on_active
            && let Some(cause) = self.first_cause(&TRY_PREMISES, entity)
        {
            return match held_on_active {
                true => {
                    Judgement(Verdict::Pass, format!("on ACTIVE state only; for TRY state see {cause}"), None)
                }
                false => same_cause(&cause),
            };
        }
        if let Some(cause) = self.first_cause(case.rule.follows, entity) {
            return same_cause(&cause);
        }

        self.bench.keeper.unpark(&self.bench.device);
        let exhibit = evidence::minimise(&trace, &self.bench.session, || self.put_back());
        let verdict = if case.rule.level == Level::Must { Verdict::Fail } else { Verdict::Warn };
        let (id, device) = (case.id(&self.bench.device), &self.bench.device);
        let evidence = testimony(case.rule, &id, &finding, &exhibit, device, self.settings);
        Judgement(verdict, finding.message, Some(evidence))
    }

    /// Runs a case and puts the device back. The trace is empty unless there is a finding.
    fn run(&self, case: &Case<'_>) -> (Outcome, Trace) {
        let Bench { keeper, device, .. } = &**self.bench;
        if case.rule.scope.sets_up_pipelines && keeper.park(device) {
            let ran = self.run_once(case);
            // The evidence of a finding has to start from the device as it was found.
            if !matches!(ran.0, Err(Stop::Finding(_))) {
                return ran;
            }
        }
        keeper.unpark(device);
        self.run_once(case)
    }

    fn run_once(&self, case: &Case<'_>) -> (Outcome, Trace) {
        let session = &self.bench.session;
        session.reset();
        let outcome = catch_unwind(AssertUnwindSafe(|| (case.rule.run)(self.bench, case.site)));
        let outcome =
            outcome.unwrap_or_else(|_| Err(Stop::Error("the rule panicked: a bug in subdev-conform".into())));
        let outcome = self.bench.unless_blocked(outcome);
        let trace = if matches!(outcome, Err(Stop::Finding(_))) { session.trace() } else { Trace::default() };
        self.put_back();
        (outcome, trace)
    }

    /// What will not go back is reported once, when the job ends.
    fn put_back(&self) {
        self.bench.keeper.put_back(&self.bench.device);
    }

    /// The first case of `rules` that is broken on `entity`. Those cases run now, selected or not, so that a
    /// verdict does not depend on the filter.
    fn first_cause(&mut self, rules: &[&'static str], entity: Option<usize>) -> Option<String> {
        rules.iter().find_map(|&id| {
            if let Some(known) = self.causes.get(&(id, entity)) {
                return known.clone();
            }
            // A rule may lead back to itself by way of the TRY premises.
            self.causes.insert((id, entity), None);
            let (rule, plan) = (rule::find(id)?, self.plan);
            let cases = || plan.cases_of(rule).filter(|case| case.site.entity == entity);
            if self.sound.get(&(id, entity)) == Some(&cases().count()) {
                return None;
            }
            let cause = cases().find_map(|case| {
                let Err(Stop::Finding(finding)) = self.run(&case).0 else { return None };
                if finding.held_on_active.is_some() && self.first_cause(&TRY_PREMISES, entity).is_some() {
                    return None;
                }
                Some(self.first_cause(rule.follows, entity).unwrap_or_else(|| case.id(&self.bench.device)))
            });
            self.causes.insert((id, entity), cause.clone());
            cause
        })
    }
}

fn same_cause(cause: &str) -> Judgement {
    Judgement(
        Verdict::Skip,
        format!("not judged, since it is tripped by the fault that {cause} reports"),
        None,
    )
}

/// The evidence for a finding.
pub fn testimony(
    rule: &Rule,
    id: &str,
    finding: &Finding,
    exhibit: &Exhibit,
    device: &Device,
    settings: &Settings,
) -> Box<Evidence> {
    let mut about = vec![id.to_owned(), finding.message.clone()];
    about.extend(finding.expected.iter().map(|expected| format!("Expected: {expected}")));
    about.extend(finding.actual.iter().map(|actual| format!("Actual:   {actual}")));
    about.push(format!("Rule: {} ({})", rule.statement(), rule.citation));
    about.extend(exhibit.caveat.map(str::to_owned));
    Box::new(Evidence {
        statement: rule.statement(),
        citation: rule.citation.to_owned(),
        expected: finding.expected.clone(),
        actual: finding.actual.clone(),
        calls: evidence::describe(&exhibit.shown)
            .into_iter()
            .chain(exhibit.caveat.map(str::to_owned))
            .collect(),
        rectangles: finding.rectangles.clone(),
        kernel_log: Vec::new(),
        rerun: settings.rerun(id),
        reproducer: (!exhibit.needed.is_empty() && !settings.without_programs)
            .then(|| evidence::program(&about, exhibit, device)),
    })
}
