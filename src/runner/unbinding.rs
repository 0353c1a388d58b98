//! Runs the cases that unbind drivers. They come last, and find the device anew each time.
//!
//! Nothing is replayed for their evidence, and no case is run for the sake of another: that could cost a reboot.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::execute::{PANICKED, same_cause};
use super::options::Settings;
use super::plan::{Case, Plan};
use super::protocol::Judgement;
use super::testimony;
use crate::case::{CaseId, Reason, Skip, Verdict};
use crate::device::Doing;
use crate::rule::{self, Bench, Finding, Precedent, Stop};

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
        let outcome = catch_unwind(AssertUnwindSafe(|| (case.rule.run)(self.bench, case.site)));
        self.judged.insert(case.id(&self.bench.device));
        match outcome.unwrap_or_else(|_| Err(Stop::Error(PANICKED.into()))) {
            Ok(()) => Judgement::new(Verdict::Pass, ""),
            Err(Stop::Skip(skip)) => skip.into(),
            Err(Stop::Error(message)) => Judgement::new(Verdict::Error, message),
            Err(Stop::Finding(finding)) => self.weigh(case, *finding),
        }
    }

    /// Reports the first symptom that the rule has not reported for this entity yet, and names the others.
    fn weigh(&self, case: &Case<'_>, mut finding: Finding) -> Judgement {
        let (id, mut history) = (case.id(&self.bench.device), self.bench.history.borrow_mut());
        let reporter = |finding: &Finding| {
            let is_same = |earlier: &&Precedent| {
                earlier.case.parts().group() == id.parts().group() && earlier.symptom == finding.actual
            };
            history.iter().find(is_same).map(|earlier| earlier.case.clone())
        };
        let (others, cause) = (std::mem::take(&mut finding.others), reporter(&finding));
        let new = Vec::from_iter([finding].into_iter().chain(others).filter(|each| reporter(each).is_none()));
        let Some(finding) = new.first() else { return same_cause(&cause.unwrap_or(id)) };
        let precedent = |each: &Finding| Precedent { case: id.clone(), symptom: each.actual.clone() };
        history.extend(new.iter().map(precedent));

        let mut evidence = testimony::without_calls(case.rule, finding, self.settings.rerun(&id));
        let mut others = Vec::from_iter(new.iter().filter_map(|other| other.actual.as_ref()));
        let mut seen = HashSet::<_>::from_iter(&finding.actual);
        others.retain(|&other| seen.insert(other));
        evidence.other_symptoms = others.iter().copied().cloned().collect();
        let others = others.into_iter().map(|other| format!("(in this or a later trial, also: {other})"));
        evidence.calls = finding.deeds.iter().cloned().chain(others).collect();
        let earlier = self
            .plan
            .cases_of(case.rule)
            .filter(|other| other.site.entity == case.site.entity && other.site.detail < case.site.detail);
        let earlier = earlier.map(|other| other.id(&self.bench.device));
        Judgement {
            evidence: Some(evidence),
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
