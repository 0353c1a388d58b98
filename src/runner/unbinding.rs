//! Runs the cases that unbind drivers. They come last, and find the device anew each time.
//!
//! Nothing is replayed for their evidence, and no case is run for the sake of another: that could cost a reboot.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::rc::Rc;

use super::execute::{same_cause, unless_it_panics};
use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use super::symptoms::{self, Showing};
use super::{places, testimony};
use crate::case::{CaseId, Reason, Skip, Symptom, Verdict};
use crate::device::{Doing, Operations};
use crate::rule::{self, Bench, Finding, Precedent};

pub struct Unbinder<'a> {
    pub bench: &'a Rc<Bench>,
    pub plan: &'a Plan,
    pub settings: &'a Settings,
    pub judged: HashSet<CaseId>,
}

impl Unbinder<'_> {
    pub fn judge(&mut self, case: &Case<'_>) -> Judgement {
        self.bench.keeper.unpark(&self.bench.device);
        self.bench.keeper.keep_no_handle();
        self.bench.session.reset();
        // The rig names the functions only while the driver is bound as it was found.
        let operations = case.site.entity.map(|entity| self.bench.operations(entity)).unwrap_or_default();
        let outcome = unless_it_panics(|| (case.rule.run)(self.bench, case.site));
        self.judged.insert(case.id(&self.bench.device));
        Judgement::of(outcome, |finding| self.weigh(case, finding, &operations))
    }

    /// Reports the worst symptom that the rule has not reported for this entity yet.
    fn weigh(&self, case: &Case<'_>, mut finding: Finding, operations: &Operations) -> Judgement {
        let (id, mut history) = (case.id(&self.bench.device), self.bench.history.borrow_mut());
        let others = std::mem::take(&mut finding.others);
        let found = Vec::from_iter([finding].into_iter().chain(others).map(Showing::without_calls));
        let all = Vec::from_iter(found.iter().map(|showing| showing.symptom(case.rule)));
        let reporter = |symptom: &Symptom| {
            let is_same = |earlier: &&Precedent| {
                earlier.case.parts().group() == id.parts().group()
                    && earlier.symptom.as_ref() == Some(&symptom.key)
            };
            history.iter().find(is_same).map(|earlier| earlier.case.clone())
        };
        let new = found.iter().zip(&all).filter(|(_, symptom)| reporter(symptom).is_none());
        let worst = new.min_by_key(|(_, symptom)| Reverse(symptom.impact));
        let symptoms =
            symptoms::distinct(all.iter().map(|each| Symptom { same_as: reporter(each), ..each.clone() }));
        let Some((Showing { finding, .. }, &Symptom { impact, .. })) = worst else {
            return Judgement { symptoms, ..same_cause(&reporter(&all[0]).unwrap_or(id)) };
        };
        history.extend(
            symptoms.iter().map(|each| Precedent { case: id.clone(), symptom: Some(each.key.clone()) }),
        );

        let mut evidence = testimony::without_calls(case.rule, finding, self.settings.rerun(&id));
        evidence.locations = places::answering(operations, &[], &finding.functions);
        let earlier = self
            .plan
            .cases_of(case.rule)
            .filter(|other| other.site.entity == case.site.entity && other.site.detail < case.site.detail);
        let earlier = earlier.map(|other| other.id(&self.bench.device));
        Judgement {
            evidence: Some(evidence),
            impact: Some(impact),
            symptoms,
            possible_causes: earlier.filter(|other| !self.judged.contains(other)).collect(),
            ..Judgement::new(case.rule.level.verdict(), finding.message.clone())
        }
    }
}

/// The verdict on a case that did not come back from `doing`, and a note if that is not the driver's fault.
pub fn after_loss(
    case: &CaseId,
    doing: &Doing,
    verdict: Verdict,
    kernel_log: Vec<String>,
    rerun: String,
) -> (Judgement, Option<String>) {
    let how =
        if verdict == Verdict::Crash { "the kernel crashed in" } else { "the kernel did not return from" };
    let message = format!("{how} {}", doing.what);
    if doing.is_fault_of_core(&kernel_log) {
        return (Skip::new(Reason::CoreFault, message).into(), Some(doing.note().to_owned()));
    }
    let finding = Finding { kernel_log, ..Finding::default() };
    let evidence = rule::find(case.rule()).map(|rule| testimony::without_calls(rule, &finding, rerun));
    (Judgement { evidence, ..Judgement::new(verdict, message) }, None)
}
