//! Tells the faults of a case apart, and weighs each.

use std::collections::HashMap;

use crate::case::{CaseId, Impact, Symptom, Verdict};
use crate::device::log::{Call, Trace};
use crate::device::{Shun, splat};
use crate::graph::state::Item;
use crate::report::model::CaseResult;
use crate::rule::{Finding, Rule, Subject};

/// A finding, and the calls of the run that made it.
pub struct Showing {
    pub finding: Finding,
    pub trace: Trace,
}

impl Showing {
    pub fn without_calls(finding: Finding) -> Self {
        Self { finding, trace: Trace::default() }
    }

    fn shown(&self) -> impl Iterator<Item = &Call> {
        self.trace.calls.iter().filter(|call| call.shows)
    }

    /// What the case has to do without, to get past this finding.
    pub fn culprit(&self) -> Option<Shun> {
        if let Some(Subject::Item(Item::Control(control))) = self.finding.subject {
            return Some(Shun::Control(control.id));
        }
        let probes = self
            .shown()
            .filter_map(|call| call.ioctl().and_then(|(request, head)| Shun::like(request, head?)));
        probes.min_by_key(|shun| matches!(shun, Shun::Request(..)))
    }

    pub fn symptom(&self, rule: &Rule) -> Symptom {
        let Self { finding, .. } = self;
        let hostility = self.shown().find_map(Call::hostility);
        let mut key = without_values(finding.key.as_ref().unwrap_or(&finding.message));
        key.extend(finding.subject.map(|subject| format!("; {subject}")));
        key.extend(hostility.map(|hostility| format!("; {hostility}")));
        Symptom {
            key,
            verdict: rule.level.verdict(),
            impact: impact(rule, finding, hostility.is_some()),
            message: finding.message.clone(),
            expected: finding.expected.clone(),
            actual: finding.actual.clone(),
            same_as: None,
        }
    }
}

pub fn impact(rule: &Rule, finding: &Finding, is_hostile: bool) -> Impact {
    match finding.impact {
        Some(Impact::Fatal) => Impact::Fatal,
        own => own.unwrap_or(Impact::Ordinary).min(rule.impact).min(if is_hostile {
            Impact::Hostile
        } else {
            Impact::Ordinary
        }),
    }
}

/// One of each key, at the worst impact that it was seen with.
pub fn distinct(all: impl IntoIterator<Item = Symptom>) -> Vec<Symptom> {
    let mut kept: Vec<Symptom> = Vec::new();
    for symptom in all {
        match kept.iter_mut().find(|earlier| earlier.key == symptom.key) {
            Some(earlier) => earlier.impact = earlier.impact.max(symptom.impact),
            None => kept.push(symptom),
        }
    }
    kept
}

/// The text, less each word that has a digit and is not the name of a C function.
fn without_values(text: &str) -> String {
    let is_function = |word: &str| {
        let name = word.trim_end_matches([',', ':']);
        name.contains('_')
            && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
    };
    let is_kept = |word: &&str| !word.contains(|letter: char| letter.is_ascii_digit()) || is_function(word);
    Vec::from_iter(text.split(' ').filter(is_kept)).join(" ")
}

/// Gives each crash and hang its impact, and raises that of a fault which a walk has reached with ordinary requests.
pub fn settle_impacts(results: &mut [CaseResult]) {
    let mut reached: HashMap<CaseId, String> = HashMap::new();
    for result in results.iter() {
        for symptom in result.symptoms.iter().filter(|symptom| symptom.impact == Impact::Ordinary) {
            let harm = || format!("ordinary requests reach it too, in {}: {}", result.id, symptom.message);
            symptom.same_as.iter().for_each(|case| _ = reached.entry(case.clone()).or_insert_with(harm));
        }
    }
    for result in results {
        if result.verdict.is_fatal() {
            result.impact = Some(Impact::Fatal);
            result.symptoms = Vec::from_iter(of_death(result));
        } else if let (Some(Impact::Hostile), Some(harm)) = (result.impact, reached.remove(&result.id)) {
            result.impact = Some(Impact::Ordinary);
            result.evidence.iter_mut().for_each(|evidence| evidence.harm = vec![harm.clone()]);
        }
    }
}

/// Where a task hangs differs from run to run, so only a crash has a symptom.
fn of_death(result: &CaseResult) -> Option<Symptom> {
    let log = &result.evidence.as_ref().filter(|_| result.verdict == Verdict::Crash)?.kernel_log;
    let (frame, _) = splat::frames(log).next()?;
    Some(Symptom {
        key: format!("a crash in {}", crate::device::trials::function(frame)),
        verdict: result.verdict,
        impact: Impact::Fatal,
        message: result.message.clone(),
        expected: None,
        actual: None,
        same_as: None,
    })
}

#[cfg(test)]
mod tests {
    use super::without_values;

    #[test]
    fn a_key_has_names_but_no_values() {
        assert_eq!(
            without_values("S_FMT(TRY) on pad 0 refuses SRGGB10_1X10/640x480"),
            "S_FMT(TRY) on pad refuses"
        );
        let leak = "memory from v4l2_ctrl_new_std in ov2659_probe has leaked";
        assert_eq!(without_values(leak), leak);
    }
}
