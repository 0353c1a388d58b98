//! Runs cases in this process, and turns their outcomes into verdicts.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use crate::device::log::Trace;
use crate::evidence::{self, Exhibit};
use crate::graph::Device;

use crate::report::model::{Evidence, Verdict};
use crate::rule::{self, Bench, Finding, Level, Outcome, Reach, Rule, Site, Stop, TRY_PREMISES};

/// The id of a case with a finding, and what that finding accounts for.
type Cause = (String, Reach);

pub struct Executor<'a> {
    bench: &'a Rc<Bench>,
    plan: &'a Plan,
    settings: &'a Settings,

    /// For a rule and an entity, the cases in which the rule is broken there, up to one that accounts for everything.
    causes: HashMap<(&'static str, Option<usize>), Vec<Cause>>,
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
        if let Some(held_on_active) = finding.held_on_active
            && let Some(cause) = self.first_cause(&TRY_PREMISES, case.site, &finding)
        {
            return match held_on_active {
                true => {
                    Judgement(Verdict::Pass, format!("on ACTIVE state only; for TRY state see {cause}"), None)
                }
                false => same_cause(&cause),
            };
        }
        if let Some(cause) = self.first_cause(case.rule.follows, case.site, &finding) {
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

    /// The first case of `rules` that is broken on the entity of `site` and accounts for `finding`.
    fn first_cause(&mut self, rules: &[&'static str], site: &Site, finding: &Finding) -> Option<String> {
        let entity = site.entity;
        rules.iter().find_map(|&id| {
            if let Entry::Vacant(entry) = self.causes.entry((id, entity)) {
                // A rule may lead back to itself by way of the TRY premises.
                entry.insert(Vec::new());
                let causes = self.find_causes(rule::find(id)?, entity);
                self.causes.insert((id, entity), causes);
            }
            let cause = self.causes[&(id, entity)].iter().find(|(_, reach)| reach.covers(finding, site));
            cause.map(|(case, _)| case.clone())
        })
    }

    /// The rule's cases run now, selected or not, so that a verdict does not depend on the filter.
    fn find_causes(&mut self, rule: &'static Rule, entity: Option<usize>) -> Vec<Cause> {
        let (plan, mut causes) = (self.plan, Vec::new());
        let cases = || plan.cases_of(rule).filter(|case| case.site.entity == entity);
        if self.sound.get(&(rule.id.as_str(), entity)) == Some(&cases().count()) {
            return causes;
        }
        for case in cases() {
            let Err(Stop::Finding(finding)) = self.run(&case).0 else { continue };
            if finding.held_on_active.is_some()
                && self.first_cause(&TRY_PREMISES, case.site, &finding).is_some()
            {
                continue;
            }
            let root = self.first_cause(rule.follows, case.site, &finding);
            causes.push((root.unwrap_or_else(|| case.id(&self.bench.device)), finding.reach));
            if finding.reach == Reach::Entity {
                break;
            }
        }
        causes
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
    let is_about_colour = finding.actual.as_ref().is_some_and(|actual| actual.contains(" colorspace:"));
    Box::new(Evidence {
        statement: rule.statement(),
        citation: rule.citation.to_owned(),
        expected: finding.expected.clone(),
        actual: finding.actual.clone(),
        calls: evidence::describe(&exhibit.shown, is_about_colour)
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
