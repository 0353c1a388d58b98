//! What rules are written with: the `rule!` declaration, outcomes, and the scopes that a rule is applied to.

#[macro_use]
mod outcome;

mod bench;
pub mod digest;
mod layout;
mod probes;
mod scope;
mod stream;
mod subdev;
mod subject;
pub mod tables;
mod target;
pub mod watch;

use std::rc::Rc;
use std::sync::LazyLock;

pub use bench::{Bench, Latitude, MemoKey, Precedent};
pub use layout::{Layout, Port, TARGETS};
pub use outcome::{Act, Finding, Outcome, Stop};
pub use probes::{COMMON_SIZES, FormatProbes, UNKNOWN_CODE, spread};
pub use scope::{Scope, Site};
pub use subdev::Facts;
pub use subject::{Reach, Subject};
pub use target::bounds_of;
use watch::Watch;

use crate::case::{Impact, Verdict, suite_of};

/// What a suite needs.
pub mod prelude {
    pub use nix::errno::Errno;

    pub use super::outcome::{
        Finding, Outcome, Stop, expect_errno, expect_same, finding, skip, skip_as, unobservable,
    };
    pub use super::probes::Probes;
    pub use super::scope::Media;
    pub use super::stream::Stream;
    pub use super::subdev::Subdev;
    pub use super::subject::{Reach, Subject, confine};
    pub use super::target::Target;
    pub use crate::case::{Impact, Reason};
    pub use crate::device::At;
    pub use crate::device::Which::{self, Active, Try};
    pub use crate::graph::state::{Item, State, Value};
    pub use crate::uapi::ioctl;
    pub use crate::uapi::subdev::{Format, Rect, target};
}

/// The suites, in the order in which they run.
pub const SUITES: [&str; 19] = [
    "topology",
    "node",
    "isolation",
    "formats",
    "propagation",
    "keep-config",
    "bounds",
    "routing",
    "enumeration",
    "intervals",
    "controls",
    "events",
    "sensor",
    "timings",
    "power",
    "streamon",
    "kernel",
    "sequences",
    "lifecycle",
];

/// How firmly the text asks for a behaviour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// "Must", "will", "guarantee", or a plain statement of fact. Breaking it is a `fail`.
    Must,
    /// "Should", a convention from another source, or a point on which the texts disagree. A `warn`.
    Should,
}

impl Level {
    /// The verdict for a driver that breaks a rule of this level.
    pub fn verdict(self) -> Verdict {
        match self {
            Self::Must => Verdict::Fail,
            Self::Should => Verdict::Warn,
        }
    }
}

/// Lists the places where a scope's rules apply.
#[derive(Clone, Copy)]
pub struct ScopeRef {
    pub name: fn() -> &'static str,
    pub sites: fn(&Rc<Bench>) -> Vec<Site>,
    pub sets_up_pipelines: bool,
    pub unbinds: bool,
}

/// What `rule!` registers.
pub struct Declaration {
    pub module: &'static str,
    pub line: u32,
    pub function: &'static str,
    pub doc: &'static str,
    pub level: Level,
    pub citation: &'static str,
    pub follows: &'static [&'static str],
    pub watches: Option<Watch>,
    /// The worst that a finding can be, short of a crash.
    pub impact: Impact,
    pub scope: ScopeRef,
    pub run: fn(&Rc<Bench>, &Site) -> Outcome,
}
inventory::collect!(Declaration);

/// Declares the function of the same name as a rule of the suite that the file belongs to.
///
/// The first paragraph of the comment states the rule, and the rest says what a failing driver looks like. A paragraph that
/// starts with `Inferred:` says what the cited text has, if it does not state the rule itself.
/// `at most` limits the [`Impact`] of a rule that only ever sends what no program does, or that is about form alone.
/// `follows` names rules whose faults trip this one too: where one of them complains about the same entity,
/// this one keeps quiet, so that one cause is reported once. A finding can narrow that with its [`Reach`].
/// `watches` lets the rule judge other rules' cases too: see [`Watch`].
macro_rules! rule {
    (
        $(#[doc = $doc:literal])+
        $function:ident, $level:ident, $citation:expr, each $scope:ty
        $(, at most $impact:ident)? $(, follows $follows:expr)? $(, watches $watches:expr)? $(,)?
    ) => {
        inventory::submit!($crate::rule::Declaration {
            module: module_path!(),
            line: line!(),
            function: stringify!($function),
            doc: concat!($($doc, "\n"),+),
            level: $crate::rule::Level::$level,
            citation: $citation,
            follows: rule!(@follows $($follows)?),
            watches: rule!(@watches $($watches)?),
            impact: rule!(@impact $($impact)?),
            scope: $crate::rule::ScopeRef {
                name: std::any::type_name::<$scope>,
                sites: <$scope as $crate::rule::Scope>::sites,
                sets_up_pipelines: <$scope as $crate::rule::Scope>::SETS_UP_PIPELINES,
                unbinds: <$scope as $crate::rule::Scope>::UNBINDS,
            },
            run: |bench, site| {
                let scope = bench.session.quietly(|| <$scope as $crate::rule::Scope>::enter(bench, site))?;
                $function(&scope)
            },
        });
    };
    (@impact) => { $crate::case::Impact::Ordinary };
    (@impact $impact:ident) => { $crate::case::Impact::$impact };
    (@watches) => { None };
    (@watches $watches:expr) => { Some($watches) };
    (@follows) => { &[] };
    (@follows $follows:expr) => { &$follows };
}

const INFERRED: &str = "Inferred: ";

/// A registered rule.
pub struct Rule {
    /// `suite.name`.
    pub id: String,
    declaration: &'static Declaration,
}

impl std::ops::Deref for Rule {
    type Target = Declaration;

    fn deref(&self) -> &Declaration {
        self.declaration
    }
}

impl Rule {
    pub fn suite(&self) -> &str {
        suite_of(&self.id)
    }

    /// The rule, in one sentence.
    pub fn statement(&self) -> String {
        self.paragraphs().next().unwrap_or_default()
    }

    /// What a failing driver looks like, and what the rule lets pass.
    pub fn details(&self) -> String {
        self.paragraphs().skip(1).filter(|text| !text.starts_with(INFERRED)).collect::<Vec<_>>().join(" ")
    }

    /// What the cited text says, if the rule is an inference from it.
    pub fn inference(&self) -> Option<String> {
        self.paragraphs().find_map(|text| text.strip_prefix(INFERRED).map(str::to_owned))
    }

    fn paragraphs(&self) -> impl Iterator<Item = String> {
        self.doc.split("\n\n").map(|lines| lines.split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

/// Every rule, in the order in which they run.
pub fn rules() -> &'static [Rule] {
    static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
        let rule = |declaration: &'static Declaration| {
            let suite = declaration.module.split("::").nth(2).unwrap_or_default();
            Rule { id: format!("{suite}.{}", declaration.function).replace('_', "-"), declaration }
        };
        let mut rules: Vec<Rule> = inventory::iter::<Declaration>.into_iter().map(rule).collect();
        rules.sort_by_cached_key(|rule| {
            (SUITES.iter().position(|&s| s == rule.suite()), rule.module, rule.line)
        });
        rules
    });
    &RULES
}

pub fn find(id: &str) -> Option<&'static Rule> {
    rules().iter().find(|rule| rule.id == id)
}

/// Whether the rule with this id has cases only under `--unbind`.
pub fn unbinds(id: &str) -> bool {
    static UNBINDING: LazyLock<Vec<&str>> =
        LazyLock::new(|| rules().iter().filter(|rule| rule.scope.unbinds).map(|rule| &*rule.id).collect());
    UNBINDING.contains(&id)
}

/// The rule that a driver breaks if it crashes or hangs while no case is running.
pub fn for_crashes_outside_cases() -> &'static Rule {
    let claims_them = |rule: &&Rule| matches!(rule.watches, Some(Watch::CrashesOutsideCases));
    rules().iter().find(claims_them).expect("a rule watches them")
}

/// The rules that make TRY state trustworthy. A finding that only TRY shows follows each of them.
pub const TRY_PREMISES: [&str; 7] = [
    "isolation.active-leaves-try",
    "isolation.try-leaves-active",
    "isolation.try-reads-back",
    "isolation.try-selection-reads-back",
    "isolation.fresh-defaults",
    "isolation.try-ignores-active",
    "isolation.try-matches-active",
];

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_rule_is_complete() {
        let mut ids = HashSet::new();
        for rule in rules() {
            assert!(SUITES.contains(&rule.suite()), "{} is in no suite", rule.id);
            assert!(ids.insert(&rule.id), "{} is declared twice", rule.id);
            assert!(!rule.details().is_empty(), "{} does not say what a failing driver looks like", rule.id);
            assert!(!rule.citation.is_empty(), "{} cites nothing", rule.id);
        }
        assert!(for_crashes_outside_cases().watches.is_some());
        assert!(TRY_PREMISES.iter().all(|id| find(id).is_some()));
    }

    #[test]
    fn no_rule_cites_an_obsolete_page() {
        assert_eq!(
            rules().iter().find(|rule| rule.citation.contains("subdev-g-crop")).map(|rule| &rule.id),
            None
        );
    }

    #[test]
    fn no_rule_follows_itself_or_an_unknown_rule() {
        fn visit(id: &'static str, path: &mut Vec<&'static str>) {
            assert!(!path.contains(&id), "{path:?} leads back to {id}");
            let rule = find(id).unwrap_or_else(|| panic!("{path:?} follows the unknown rule {id}"));
            path.push(id);
            rule.follows.iter().for_each(|next| visit(next, path));
            path.pop();
        }
        rules().iter().for_each(|rule| visit(&rule.id, &mut Vec::new()));
    }
}
