//! Runs a case that has a finding again, without some of its requests: to learn whether ordinary ones reach the
//! fault, and whether another fault lies behind it.

use super::execute::Executor;
use super::plan::Case;
use super::symptoms::{self, Showing};
use crate::case::Impact;
use crate::device::Shun;
use crate::evidence::{self, Exhibit};
use crate::rule::{Act, Finding, Stop};

/// How often a case is run again in search of further faults.
const DIGS: usize = 4;
const ONCE_ONLY: &str = "(these requests did not show it a second time: start from a freshly loaded driver)";

/// A finding as it is reported.
pub struct Proof {
    pub finding: Finding,
    pub exhibit: Exhibit,
    pub impact: Impact,
}

impl Executor<'_> {
    fn run_without(&self, case: &Case<'_>, shunned: &[Shun]) -> Option<Showing> {
        self.bench.session.shunning(shunned, || self.run(case)).showing()
    }

    /// The findings that the case makes once the requests behind the earlier ones are left out.
    pub(super) fn dig(&self, case: &Case<'_>, first: &Showing) -> Vec<Showing> {
        let (mut found, mut shunned) = (Vec::<Showing>::new(), Vec::new());
        while found.len() < DIGS && !case.rule.scope.sets_up_pipelines {
            let Some(culprit) = found.last().unwrap_or(first).culprit().filter(|new| !shunned.contains(new))
            else {
                break;
            };
            shunned.push(culprit);
            let Some(next) = self.run_without(case, &shunned) else { break };
            found.push(next);
        }
        found
    }

    /// The fewest calls that show the finding, and ordinary ones if any do.
    pub(super) fn prove(&mut self, case: &Case<'_>, showing: Showing) -> Proof {
        if showing.finding.encore.is_some() {
            // A walk makes ordinary requests only.
            let proof = self.minimised(case, self.encore(showing));
            return Proof { impact: symptoms::impact(case.rule, &proof.finding, false), ..proof };
        }
        let proof = self.minimised(case, showing);
        if proof.impact != Impact::Hostile
            || symptoms::impact(case.rule, &proof.finding, false) != Impact::Ordinary
        {
            return proof;
        }
        let tame = self.run_without(case, &[Shun::AllHostile]);
        let tame = tame.filter(|tame| self.deferral(case, &tame.finding).is_none());
        tame.map(|tame| self.minimised(case, tame)).filter(|tame| tame.impact > proof.impact).unwrap_or(proof)
    }

    fn encore(&self, mut showing: Showing) -> Showing {
        let Some(encore) = showing.finding.encore.take() else { return showing };
        self.bench.keeper.unpark(&self.bench.device);
        self.perform(|| encore.perform(self.bench)).showing().unwrap_or_else(|| {
            showing.finding.deeds.push(ONCE_ONLY.to_owned());
            Showing::without_calls(showing.finding)
        })
    }

    fn minimised(&self, case: &Case<'_>, Showing { finding, trace }: Showing) -> Proof {
        self.bench.keeper.unpark(&self.bench.device);
        let exhibit = match finding.deeds.is_empty() {
            true => evidence::minimise(&trace, &self.bench.session, || self.put_back()),
            false => evidence::as_made(&trace),
        };
        Proof { impact: symptoms::impact(case.rule, &finding, exhibit.is_hostile()), finding, exhibit }
    }

    /// What the sequel shows, and then its calls. Empty if it shows nothing.
    pub(super) fn harm(&self, sequel: &Act<String>) -> Vec<String> {
        let show = || {
            sequel
                .perform(self.bench)
                .and_then(|harm| Err(Stop::Finding(Box::new(crate::rule::prelude::finding(harm)))))
        };
        let Some(Showing { finding, mut trace }) = self.perform(show).showing() else { return Vec::new() };
        trace.calls.retain(|call| call.shows);
        let calls = trace.calls.iter().map(|call| evidence::line(call, "fd"));
        [finding.message].into_iter().chain(calls).collect()
    }
}
