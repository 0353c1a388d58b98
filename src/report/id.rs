//! The parts of a case id: `rule:device[:entity[:place...]]`.

use super::model::{CaseResult, Selection, Verdict};

/// A case id, taken apart. A part that the id lacks is empty. Ids sort by where they are, then by rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id<'a> {
    pub device: &'a str,
    pub entity: &'a str,
    pub rule: &'a str,
    pub place: &'a str,
}

impl<'a> Id<'a> {
    pub fn of(id: &'a str) -> Self {
        let mut parts = id.splitn(4, ':');
        let mut next = || parts.next().unwrap_or_default();
        Self { rule: next(), device: next(), entity: next(), place: next() }
    }

    /// The id without its place: what the cases of one rule on one entity share.
    pub fn group(self) -> Self {
        Self { place: "", ..self }
    }
}

pub fn is_valid(id: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.:-".contains(&byte);
    let parts = Id::of(id);
    id.bytes().all(allowed) && parts.rule.contains('.') && !parts.device.is_empty()
}

/// The suite that `rule` belongs to.
pub fn suite(rule: &str) -> &str {
    rule.split_once('.').map_or(rule, |(suite, _)| suite)
}

/// Whether a run with this selection would hold the case, if the case existed.
pub fn is_selected(selection: &Selection, id: &str) -> bool {
    let matches = |text: &String| if selection.exact { id == text } else { id.contains(text) };
    let location = id.split_once(':').map_or("", |(_, location)| location);
    let within = |place: &String| {
        location.strip_prefix(place).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
    };
    selection.filter.as_ref().is_none_or(matches)
        && !selection.skip.iter().any(matches)
        && (selection.places.is_empty() || selection.places.iter().any(within))
}

/// Whether the user's options caused this skip, not the driver. Such a skip names the option in its reason.
pub fn is_opted_out(selection: &Selection, result: &CaseResult) -> bool {
    result.verdict == Verdict::Skip
        && (selection.try_only && result.message.contains("--try-only")
            || !selection.risky && result.message.contains("--risky"))
}
