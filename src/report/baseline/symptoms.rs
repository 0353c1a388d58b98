//! The faults that a baseline knows behind each case, by the digests of their keys.

use std::collections::{BTreeMap, BTreeSet};

use crate::case::{CaseId, Symptom};
use crate::device::CallError;
use crate::report::model::CaseResult;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Symptoms {
    /// As [`Report::symptoms_under`](crate::report::model::Report::symptoms_under).
    pub under: Option<String>,
    pub by_case: BTreeMap<CaseId, BTreeSet<u32>>,
}

/// FNV-1a. It is part of the file's format.
fn digest(key: &str) -> u32 {
    key.bytes().fold(0x811c_9dc5, |state, byte| (state ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// `key`, and the same as each other I2C adapter would have it.
fn spellings(key: &str) -> impl Iterator<Item = String> {
    let names = CallError::UNANSWERED.map(|errno| format!("{errno:?}"));
    let swaps = names.iter().flat_map(|ours| names.iter().map(move |theirs| key.replace(ours, theirs)));
    BTreeSet::from_iter(swaps).into_iter()
}

impl Symptoms {
    /// With `adds`, what is known of the case stays: a narrower run meets only some of it.
    pub fn record(&mut self, result: &CaseResult, adds: bool) {
        let mut known = self
            .by_case
            .remove(&result.id)
            .filter(|_| adds && !result.symptoms.is_empty())
            .unwrap_or_default();
        known.extend(result.symptoms.iter().map(|symptom| digest(&symptom.key)));
        self.by_case.extend((!known.is_empty()).then(|| (result.id.clone(), known)));
    }

    pub fn knows(&self, case: &CaseId, symptom: &Symptom) -> bool {
        self.by_case
            .get(case)
            .is_some_and(|known| spellings(&symptom.key).any(|key| known.contains(&digest(&key))))
    }

    /// Takes what follows the word `symptoms` on a line. False if it makes no sense.
    pub fn add_line(&mut self, rest: &str) -> bool {
        let mut words = rest.split_whitespace();
        let first = words.next().unwrap_or_default();
        if first.eq_ignore_ascii_case("under") {
            self.under = Some(Vec::from_iter(words).join(" "));
            return true;
        }
        let digests: Option<Vec<u32>> = words.map(|word| u32::from_str_radix(word, 16).ok()).collect();
        CaseId::parse(first)
            .zip(digests)
            .map(|(case, digests)| self.by_case.entry(case).or_default().extend(digests))
            .is_some()
    }

    pub fn lines(&self) -> String {
        let Some(under) = &self.under else { return String::new() };
        let line = |(case, digests): (&CaseId, &BTreeSet<u32>)| {
            format!(
                "symptoms {case}{}\n",
                String::from_iter(digests.iter().map(|digest| format!(" {digest:08x}")))
            )
        };
        format!("symptoms under {under}\n{}", String::from_iter(self.by_case.iter().map(line)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::{Impact, Verdict};

    #[test]
    fn a_symptom_is_known_under_any_adapter_s_errno() {
        let symptom = |errno: &str| Symptom {
            key: format!("the next start gives {errno}; pad 0"),
            verdict: Verdict::Fail,
            impact: Impact::Ordinary,
            message: String::new(),
            expected: None,
            actual: None,
            same_as: None,
        };
        let (case, errnos) = (CaseId::parse("a.b:c:d").unwrap(), ["ENXIO", "EREMOTEIO", "EIO", "ETIMEDOUT"]);
        for saved in errnos {
            let mut known = Symptoms::default();
            assert!(known.add_line(&format!("{case} {:x}", digest(&symptom(saved).key))));
            assert!(errnos.iter().all(|now| known.knows(&case, &symptom(now))), "{saved}");
            assert!(!known.knows(&case, &symptom("EINVAL")));
        }
    }
}
