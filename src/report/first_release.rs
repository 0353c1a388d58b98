//! What the files of the first release leave unsaid, and how it is filled in when one is read.

use std::collections::BTreeSet;

use super::model::CaseResult;
use crate::case::{CaseId, Reason, Verdict};

/// The rules that it had. This list never changes.
pub fn rules() -> BTreeSet<String> {
    include_str!("first_release_rules.txt").lines().map(str::to_owned).collect()
}

/// Its skips have no `reason`. These phrases of its messages, which can no longer change, stand for one.
const PHRASES: [(&str, Reason); 8] = [
    ("--try-only", Reason::TryOnly),
    ("--risky", Reason::NeedsRisky),
    ("it is tripped by the fault that", Reason::SameCause),
    ("to spare the driver another", Reason::AfterCrash),
    ("has not recovered from the", Reason::AfterCrash),
    ("see the crash in", Reason::SameCause),
    ("not implemented: ", Reason::NotImplemented),
    ("the sensor has no raw format", Reason::NotApplicable),
];

/// Gives a skip that has no reason its reason and its cause.
pub fn upgrade(result: &mut CaseResult) {
    if result.verdict == Verdict::Skip && result.reason.is_none() {
        let phrase = PHRASES.iter().find(|(phrase, _)| result.message.contains(phrase));
        result.reason = Some(phrase.map_or(Reason::Unknown, |&(_, reason)| reason));
        result.cause = result.message.split(' ').find_map(CaseId::parse);
    }
}
