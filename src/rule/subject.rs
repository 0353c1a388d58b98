//! What a finding is about, and which other findings its fault accounts for.

use std::fmt;

use super::{Finding, Outcome, Site, Stop};
use crate::device::At;
use crate::graph::state::Item;

/// A part of an entity. Each variant lies within the one before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Subject {
    /// The entity as a whole, or the media device.
    #[default]
    Entity,
    Stream(At),
    /// The selection rectangles of one stream.
    Rectangles(At),
    /// One setting: a format, a rectangle, a control and so on.
    Item(Item),
}

impl Subject {
    /// The smallest subject that holds this one and more.
    pub fn parent(self) -> Option<Self> {
        Some(match self {
            Self::Entity => return None,
            Self::Item(Item::Selection(at, _)) => Self::Rectangles(at),
            Self::Rectangles(at) | Self::Item(Item::Format(at) | Item::Interval(at)) => Self::Stream(at),
            Self::Stream(_) | Self::Item(_) => Self::Entity,
        })
    }

    pub fn contains(self, inner: Self) -> bool {
        std::iter::successors(Some(inner), |subject| subject.parent()).any(|subject| subject == self)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Entity => out.write_str("the entity"),
            Self::Stream(at) => at.fmt(out),
            Self::Rectangles(at) => write!(out, "the rectangles of {at}"),
            Self::Item(item) => item.fmt(out),
        }
    }
}

/// Which findings a fault accounts for, under the rules that follow its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Those of the cases that lie within this subject.
    CasesOn(Subject),
    /// Those that name something within this subject, in whichever case.
    FindingsAbout(Subject),
    Nothing,
}

impl Default for Reach {
    fn default() -> Self {
        Self::ENTITY
    }
}

impl Reach {
    /// Any finding on the same entity.
    pub const ENTITY: Self = Self::CasesOn(Subject::Entity);

    /// Whether it includes `finding`, made by a case at `site`.
    pub fn covers(self, finding: &Finding, site: &Site) -> bool {
        match self {
            Self::CasesOn(subject) => subject.contains(site.subject),
            Self::FindingsAbout(subject) => finding.subject.is_some_and(|named| subject.contains(named)),
            Self::Nothing => false,
        }
    }
}

/// Narrows what the finding in `outcome` accounts for.
pub fn confine(mut outcome: Outcome, reach: impl FnOnce(&Finding) -> Reach) -> Outcome {
    if let Err(Stop::Finding(finding)) = &mut outcome {
        finding.reach = reach(finding);
    }
    outcome
}
