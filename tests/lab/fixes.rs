//! Scores the harness on stable fixes that are undone in the latest kernel. docs/real-fixes.md has the method.

mod record;

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::path::Path;

use rayon::prelude::*;
use serde_json::Value;

use self::record::{Fix, Record};
use crate::bugs::compliance_with;
use crate::release::{self, Kernel, say_left_out};
use crate::support::Lab;
use crate::thorough::{self, REFRESH};

/// A part of a thorough run. The last four have every case between them, and the first that catches a fix settles it.
#[derive(Clone, Copy)]
enum Part<'a> {
    /// The one that caught it before.
    Case(&'a str),
    Unbinding,
    Probing,
    RestOfLifecycle,
    OtherSuites,
}

impl Part<'_> {
    fn name(self) -> String {
        match self {
            Self::Case(id) => id.replace(':', "+"),
            Self::Unbinding => "unbinding".to_owned(),
            Self::Probing => "probing".to_owned(),
            Self::RestOfLifecycle => "lifecycle".to_owned(),
            Self::OtherSuites => "others".to_owned(),
        }
    }

    fn arguments(self, board: &str) -> Vec<String> {
        let own: &[&str] = match self {
            // The id of an experiment may be the start of another's.
            Self::Case(id) if id.starts_with("lifecycle.") => {
                return vec!["--exact".to_owned(), id.to_owned()];
            }
            Self::Case(id) => return vec![id.to_owned()],
            Self::Unbinding => &[":unbind"],
            Self::Probing => &[":probe."],
            Self::RestOfLifecycle => &["lifecycle.", "--skip", ":unbind", "--skip", ":probe."],
            Self::OtherSuites => return vec!["--skip".to_owned(), "lifecycle.".to_owned()],
        };
        own.iter().map(|&word| word.to_owned()).chain(thorough::without_guests(board)).collect()
    }

    /// The likeliest first.
    fn for_kind(kind: &str) -> [Self; 4] {
        use Part::{OtherSuites, Probing, RestOfLifecycle, Unbinding};
        match kind {
            "remove/unbind" => [Unbinding, Probing, RestOfLifecycle, OtherSuites],
            "probe error path" => [Probing, Unbinding, RestOfLifecycle, OtherSuites],
            "stream start/stop" => [RestOfLifecycle, OtherSuites, Unbinding, Probing],
            _ => [OtherSuites, Unbinding, RestOfLifecycle, Probing],
        }
    }
}

pub fn has_one_on(board: &str) -> bool {
    Record::read().0.keys().any(|name| record::board(name) == board)
}

/// Each case's verdict, and the symptoms that it names if it stands for many: in `lifecycle`, or in the kernel's log.
fn verdicts(report: &Value) -> BTreeMap<String, (String, BTreeSet<String>)> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let case = |result: &Value| {
        let id = text(&result["id"]);
        let keys = result["symptoms"].as_array().into_iter().flatten().map(|symptom| text(&symptom["key"]));
        let symptoms =
            keys.filter(|_| id.starts_with("lifecycle.") || id.starts_with("kernel.log-clean:")).collect();
        (id, (text(&result["verdict"]), symptoms))
    };
    report["results"].as_array().unwrap().iter().map(case).collect()
}

fn is_finding(verdict: &str) -> bool {
    ["fail", "warn", "crash", "timeout"].contains(&verdict)
}

/// The cases that have a finding or a symptom with the fix undone that they lack without. A race is left out, being
/// a matter of chance.
fn catches(name: &str, board: &str, edit: &Path, part: Part<'_>) -> BTreeSet<String> {
    let lab = || Lab::new([board]).args(part.arguments(board));
    let undone = lab().options(["--edit".as_ref(), edit.as_os_str()]);
    let mut found = verdicts(&thorough::kept(&format!("{name}.{}", part.name()), board, undone).report());
    found.retain(|id, (verdict, _)| is_finding(verdict) && !id.ends_with("race"));
    if found.is_empty() {
        return BTreeSet::new();
    }
    let mut leave_out_known = |clean: thorough::Kept| {
        let clean = verdicts(&clean.report());
        found.retain(|id, (_, new)| {
            clean.get(id).is_none_or(|(was, old)| !is_finding(was) || !new.is_subset(old))
        });
        found.keys().all(|id| clean.get(id).is_some_and(|(was, _)| was == "pass"))
    };
    // A narrower run may report what the survey's run left to another case.
    if !(thorough::is_one_chip(board) && leave_out_known(thorough::plain(board))) {
        leave_out_known(thorough::kept(&format!("{board}.{}", part.name()), board, lab()));
    }
    found.into_keys().collect()
}

fn score(name: &str, fix: &Fix) -> BTreeSet<String> {
    let (board, edit) = (record::board(name), record::edit(name));
    let parts = fix.case.as_deref().map(Part::Case).into_iter().chain(Part::for_kind(&fix.kind));
    let mut parts = parts.map(|part| catches(name, board, &edit, part));
    let found = parts.find(|found| !found.is_empty()).unwrap_or_default();
    println!("{name}: {found:?}");
    found
}

#[test]
#[ignore = "scripts/test --all"]
fn caught_fixes_stay_caught() {
    let (kernel, mut record) = (Kernel::of("latest"), Record::read());
    if kernel.release != release::LATEST {
        return say_left_out(&kernel.release, release::LATEST, "the real fixes, whose edits fit one release");
    }
    let is_refresh = env::var_os(REFRESH).is_some();
    let due = Vec::from_iter(
        record.0.iter().filter(|(_, fix)| fix.moot.is_none() && (is_refresh || fix.case.is_some())),
    );
    let scores: BTreeMap<String, _> =
        due.into_iter().par_bridge().map(|(name, fix)| (name.clone(), score(name, fix))).collect();
    if !is_refresh {
        let lost = Vec::from_iter(scores.iter().filter(|(_, found)| found.is_empty()).map(|(name, _)| name));
        return assert!(lost.is_empty(), "no longer caught: {lost:?}");
    }
    for (name, found) in scores {
        let case = &mut record.0.get_mut(&name).unwrap().case;
        *case = case.take().filter(|old| found.contains(old)).or(found.into_iter().next());
    }
    record.write();
}

/// Measures the fixes for which the record has no result of v4l2-compliance.
#[test]
#[ignore = "scripts/test --all"]
fn compliance_has_been_measured_on_every_fix() {
    let mut record = Record::read();
    let due = record.0.iter().filter(|(_, fix)| fix.moot.is_none() && fix.compliance.is_none());
    let due = Vec::from_iter(due.map(|(name, _)| record::edit(name)));
    if due.is_empty() {
        return;
    }
    assert!(env::var_os(REFRESH).is_some(), "{due:?} are not measured; set {REFRESH}=none");
    let complaints = compliance_with(&due, &thorough::OPTIONS);
    record = Record::read();
    for (name, complaints) in complaints {
        record.0.get_mut(&name).unwrap().compliance = Some(!complaints.is_empty());
    }
    record.write();
}

#[test]
fn the_manual_shows_the_record() {
    let record = Record::read();
    if env::var_os(REFRESH).is_some() {
        record.write();
    }
    assert!(record.is_in_manual(), "set {REFRESH}=none to rewrite it");
}
