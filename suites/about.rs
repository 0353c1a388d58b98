//! Names what a finding is about, where the place of its case does not say.

use crate::rule::prelude::*;

pub trait About {
    /// Gives `item` as the subject of a finding that has none yet.
    fn about(self, item: Item) -> Self;
}

impl<T> About for Outcome<T> {
    fn about(mut self, item: Item) -> Self {
        if let Err(Stop::Finding(finding)) = &mut self {
            finding.subject.get_or_insert(Subject::Item(item));
        }
        self
    }
}
