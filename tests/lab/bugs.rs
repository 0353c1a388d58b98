//! Scores the harness on bugs put into real drivers. docs/injected-bugs.md has the method.

mod boots;
mod catalogue;
mod record;
mod tool;

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use rayon::prelude::*;

use self::boots::Trial;
use self::catalogue::{Bug, Drivers};
use self::record::{Outcome, Record};
use self::tool::{Complaints, Tool};

/// Batches and bugs by name, joined by commas.
const CHOICE: &str = "SUBDEV_CONFORM_BUGS";
/// `harness` or `compliance` to keep the recorded results of the other tool, or anything else to measure both.
const REFRESH: &str = "SUBDEV_CONFORM_REFRESH";
/// A filter that every case id passes.
const EVERY_CASE: &str = ".";

#[test]
#[ignore = "scripts/test --all"]
fn caught_bugs_stay_caught() {
    let all = catalogue::read();
    let mut record = Record::read();
    let [choice, refresh] = [CHOICE, REFRESH].map(|name| env::var(name).ok().filter(|text| !text.is_empty()));
    let chosen = match &choice {
        Some(names) => catalogue::choose(&all, names),
        None => Vec::from_iter(all.iter().filter(|bug| refresh.is_some() || record.caught(bug))),
    };
    assert!(!chosen.is_empty(), "no bug is recorded as caught; set {REFRESH}=1");
    let drivers = Drivers::ask(&[]);
    let mut bugs = applicable(chosen, &drivers, &record);
    if choice.is_none() && refresh.is_none() {
        // One rule is far quicker than all, and mostly settles it.
        let quick = score(Tool::Harness, &bugs, &drivers, |bug| record.witness(bug).unwrap_or(EVERY_CASE));
        bugs.retain(|bug| quick[&bug.name].is_empty());
    }
    let recorded = |bug: &Bug| record.bugs.get(&bug.name).filter(|old| old.kernel == drivers.release);
    // A tool that is to keep its results is still measured where it has none for this kernel.
    let measure = |tool, is_kept: bool| {
        let due = bugs.iter().copied().filter(|bug| !is_kept || recorded(bug).is_none());
        score(tool, &Vec::from_iter(due), &drivers, |_| EVERY_CASE)
    };
    let ours = measure(Tool::Harness, refresh.as_deref() == Some("compliance"));
    let missed = bugs.iter().filter(|bug| ours.get(&bug.name).is_some_and(Complaints::is_empty));
    let lost = Vec::from_iter(missed.filter(|bug| record.caught(bug)).map(|bug| &bug.name));
    let Some(tools) = refresh else {
        assert!(lost.is_empty(), "no longer caught: {lost:?}");
        return;
    };
    let theirs = measure(Tool::Compliance, tools == "harness");
    for bug in &bugs {
        let checks = |new: &BTreeMap<_, Complaints>, old: fn(&Outcome) -> &BTreeSet<String>| {
            let new = new.get(&bug.name).map(|complaints| complaints.values().cloned().collect());
            new.unwrap_or_else(|| old(&record.bugs[&bug.name]).clone())
        };
        let (rules, compliance) = (checks(&ours, |old| &old.rules), checks(&theirs, |old| &old.compliance));
        record.store(bug, Outcome { kernel: drivers.release.clone(), rules, compliance });
    }
    record.write(&all);
    println!("no longer caught: {lost:?}");
}

/// For each of these edit files, by its name: v4l2-compliance's complaints that the clean board does not bring.
pub fn compliance_with(edits: &[PathBuf], options: &'static [&'static str]) -> BTreeMap<String, Complaints> {
    let bugs = Vec::from_iter(edits.iter().map(|edit| Bug::at(edit)));
    score(Tool::Compliance, &Vec::from_iter(&bugs), &Drivers::ask(options), |_| EVERY_CASE)
}

/// Leaves out the bugs that do not build, which only another kernel than the recorded one excuses.
fn applicable<'a>(bugs: Vec<&'a Bug>, drivers: &Drivers, record: &Record) -> Vec<&'a Bug> {
    let builds = |bug: &&Bug| {
        let Err(problem) = bug.build() else { return true };
        let recorded = record.bugs.get(&bug.name);
        let excused = recorded.is_some_and(|outcome| outcome.kernel != drivers.release);
        assert!(excused, "{} does not build: {problem}", bug.name);
        // Unlike `eprintln!`, this is shown when the test passes.
        let _ = writeln!(
            io::stderr(),
            "{} does not fit {} and is left out: {problem}",
            bug.name,
            drivers.release
        );
        false
    };
    bugs.into_par_iter().filter(builds).collect()
}

/// For each bug, the tool's complaints that the clean board does not bring.
fn score<'a>(
    tool: Tool,
    bugs: &[&'a Bug],
    drivers: &Drivers,
    filter: impl Fn(&Bug) -> &'a str,
) -> BTreeMap<String, Complaints> {
    let (mut clean, mut bugged) = (BTreeMap::new(), Vec::new());
    for &bug in bugs {
        let trial = Trial { board: &bug.board, bug: None, filters: BTreeSet::new() };
        bugged.push(Trial { bug: Some(bug), filters: [filter(bug)].into(), ..trial });
        clean.entry(&bug.board).or_insert(trial).filters.insert(filter(bug));
    }
    let clean = Vec::from_iter(clean.into_values());
    let mut boots = boots::pack(&clean, drivers);
    boots.extend(boots::pack(&bugged, drivers));
    let mut found = boots::run(tool, &boots, drivers);
    let mut scores = BTreeMap::new();
    for bug in bugs {
        let mut new = found.remove(&bug.name).unwrap().unwrap_or_default();
        let known = found[&bug.board].as_ref();
        let known = known.unwrap_or_else(|| panic!("no report on the clean board {}", bug.board));
        new.retain(|key, _| !known.contains_key(key));
        let verdict = if new.is_empty() { "missed" } else { "caught" };
        let causes = BTreeSet::from_iter(new.values());
        println!("{}: {verdict} {} {causes:?}", tool.name(), bug.name);
        scores.insert(bug.name.clone(), new);
    }
    let caught = scores.values().filter(|new| !new.is_empty()).count();
    println!("{}: caught {caught} of {}", tool.name(), bugs.len());
    scores
}

#[test]
fn the_manual_shows_the_record() {
    let (record, bugs) = (Record::read(), catalogue::read());
    if env::var_os(REFRESH).is_some_and(|text| !text.is_empty()) {
        record.write_manual(&bugs);
    }
    let manual = std::fs::read_to_string(record::MANUAL).unwrap();
    assert!(manual.ends_with(&record.render(&bugs)), "set {REFRESH}=1 to rewrite it");
}
