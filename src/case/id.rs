//! Case ids: `rule:device[:entity[:place...]]`.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The name of one case, the same in every run on the same hardware.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CaseId(Box<str>);

/// What an id is made of. A part that it lacks is empty. Parts sort by where they are, then by rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Parts<'a> {
    pub device: &'a str,
    pub entity: &'a str,
    pub rule: &'a str,
    pub place: &'a str,
}

impl CaseId {
    pub fn new(Parts { device, entity, rule, place }: Parts<'_>) -> Self {
        let parts = [rule, device, entity, place].into_iter().filter(|part| !part.is_empty());
        Self(Vec::from_iter(parts).join(":").into())
    }

    /// Reads an id as a user writes it. `None` if it has no rule or no device, or a character that no id has.
    pub fn parse(text: &str) -> Option<Self> {
        let id = Self(text.into());
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.:-".contains(&byte);
        (text.bytes().all(is_allowed) && id.rule().contains('.') && !id.parts().device.is_empty())
            .then_some(id)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn parts(&self) -> Parts<'_> {
        let mut parts = self.0.splitn(4, ':');
        let mut next = || parts.next().unwrap_or_default();
        Parts { rule: next(), device: next(), entity: next(), place: next() }
    }

    /// `suite.name`.
    pub fn rule(&self) -> &str {
        self.0.split_once(':').map_or(&self.0, |(rule, _)| rule)
    }

    /// Whether the case lies at `location`, which is `device` or `device:entity`.
    pub fn is_within(&self, location: &str) -> bool {
        let Parts { device, entity, .. } = self.parts();
        location.split_once(':').map_or(location == device, |both| both == (device, entity))
    }
}

impl Parts<'_> {
    /// The parts without the place: what the cases of one rule on one entity share.
    pub fn group(self) -> Self {
        Self { place: "", ..self }
    }
}

impl fmt::Display for CaseId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// The suite that `rule` belongs to.
pub fn suite_of(rule: &str) -> &str {
    rule.split_once('.').map_or(rule, |(suite, _)| suite)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_gives_its_parts_back() {
        let parts = Parts { rule: "s.a", device: "d", entity: "e", place: "pad0:crop" };
        let id = CaseId::new(parts);
        assert_eq!((id.as_str(), id.parts()), ("s.a:d:e:pad0:crop", parts));
        assert_eq!(CaseId::parse(id.as_str()), Some(id.clone()));
        assert_eq!(
            ["d", "d:e", "d:e2", "e"].map(|location| id.is_within(location)),
            [true, true, false, false]
        );
    }
}
