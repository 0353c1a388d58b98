//! The stored results, and the part of the manual that is made from them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde::{Deserialize, Serialize};

use super::catalogue::Bug;

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/reports/injected-bugs.json");
pub const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/injected-bugs.md");
const MARKER: &str = "<!-- The rest is generated from reports/injected-bugs.json. -->\n";
const VERSION: u32 = 2;
/// How many of the checks that caught a bug the manual names.
const NAMED: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct Record {
    version: u32,
    /// For each batch, the score of rules that had not seen it. Measuring a bug again never changes this.
    first_contact: BTreeMap<String, Score>,
    pub bugs: BTreeMap<String, Outcome>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Score {
    bugs: usize,
    caught: usize,
}

impl Score {
    fn of<'a>(results: impl Iterator<Item = &'a BTreeSet<String>>) -> Self {
        results
            .map(|checks| Self { bugs: 1, caught: usize::from(!checks.is_empty()) })
            .fold(Self::default(), Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        Self { bugs: self.bugs + other.bugs, caught: self.caught + other.caught }
    }

    fn cell(self) -> String {
        let Self { bugs, caught } = self;
        let percent = (100 * caught + bugs / 2).checked_div(bugs);
        percent.map_or("not measured".to_owned(), |percent| format!("{caught} of {bugs} ({percent}%)"))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub kernel: String,
    /// Our rules that caught the bug, each with its verdict.
    pub rules: BTreeSet<String>,
    /// The tests of v4l2-compliance that caught it.
    pub compliance: BTreeSet<String>,
}

impl Record {
    pub fn read() -> Self {
        let record: serde_json::Value = serde_json::from_slice(&fs::read(PATH).unwrap()).unwrap();
        assert_eq!(record["version"], VERSION, "{PATH} has a version that this test cannot read");
        serde_json::from_value(record).unwrap()
    }

    pub fn caught(&self, bug: &Bug) -> bool {
        self.bugs.get(&bug.name).is_some_and(|outcome| !outcome.rules.is_empty())
    }

    /// A rule that caught the bug. Those of `kernel` need the cases of others to provoke anything.
    pub fn witness(&self, bug: &Bug) -> Option<&str> {
        let rules = &self.bugs.get(&bug.name)?.rules;
        rules.iter().find(|rule| !rule.starts_with("kernel."))?.split(' ').next()
    }

    /// Keeps a measurement. The first one of a bug also counts towards its batch's score at first contact.
    pub fn store(&mut self, bug: &Bug, outcome: Outcome) {
        let score = Score::of([&outcome.rules].into_iter());
        if self.bugs.insert(bug.name.clone(), outcome).is_none() {
            let first = self.first_contact.entry(bug.batch.clone()).or_default();
            *first = first.plus(score);
        }
    }

    pub fn write(mut self, bugs: &[Bug]) {
        self.bugs.retain(|name, _| bugs.iter().any(|bug| bug.name == *name));
        fs::write(PATH, serde_json::to_string_pretty(&self).unwrap() + "\n").unwrap();
        self.write_manual(bugs);
    }

    pub fn write_manual(&self, bugs: &[Bug]) {
        let manual = fs::read_to_string(MANUAL).unwrap();
        let (method, _) = manual.split_once(MARKER).expect("the manual has lost its marker");
        fs::write(MANUAL, method.to_owned() + &self.render(bugs)).unwrap();
    }

    pub fn render(&self, bugs: &[Bug]) -> String {
        let mut scores = format!(
            "{MARKER}\n## Scores\n\n\
             | Batch | Bugs | On Linux | subdev-conform at first contact | subdev-conform after tuning \
             | v4l2-compliance |\n|---|---|---|---|---|---|\n"
        );
        let mut tables = String::new();
        for batch in BTreeSet::from_iter(bugs.iter().map(|bug| &bug.batch)) {
            let members = Vec::from_iter(bugs.iter().filter(|bug| bug.batch == *batch));
            let first_contact = self.first_contact.get(batch).copied().unwrap_or_default();
            scores += &self.score_row(&format!("`{batch}`"), &members, first_contact);
            let rows = self.measured(&members);
            if !rows.is_empty() {
                tables += &table(batch, &rows);
            }
        }
        let first_contact = self.first_contact.values().copied().fold(Score::default(), Score::plus);
        scores + &self.score_row("All", &Vec::from_iter(bugs), first_contact) + &tables
    }

    fn measured<'a>(&'a self, bugs: &[&'a Bug]) -> Vec<(&'a Bug, &'a Outcome)> {
        bugs.iter().filter_map(|&bug| Some((bug, self.bugs.get(&bug.name)?))).collect()
    }

    fn score_row(&self, title: &str, bugs: &[&Bug], first_contact: Score) -> String {
        let rows = self.measured(bugs);
        let kernels = BTreeSet::from_iter(rows.iter().map(|(_, outcome)| outcome.kernel.as_str()));
        format!(
            "| {title} | {} | {} | {} | {} | {} |\n",
            bugs.len(),
            Vec::from_iter(kernels).join(", "),
            first_contact.cell(),
            Score::of(rows.iter().map(|(_, outcome)| &outcome.rules)).cell(),
            Score::of(rows.iter().map(|(_, outcome)| &outcome.compliance)).cell(),
        )
    }
}

fn table(batch: &str, rows: &[(&Bug, &Outcome)]) -> String {
    let mut text = format!(
        "\n## The bugs of `{batch}`\n\n| Area | Bug | What goes wrong | subdev-conform | v4l2-compliance |\n\
         |---|---|---|---|---|\n"
    );
    for (Bug { area, name, description, .. }, outcome) in rows {
        let (ours, theirs) = (cell(&outcome.rules), cell(&outcome.compliance));
        text += &format!("| {area} | `{name}` | {description} | {ours} | {theirs} |\n");
    }
    text
}

fn cell(checks: &BTreeSet<String>) -> String {
    let named = Vec::from_iter(checks.iter().take(NAMED).map(|check| format!("`{check}`"))).join(", ");
    match checks.len() {
        0 => "missed".to_owned(),
        1..=NAMED => named,
        count => format!("{named} and {} more", count - NAMED),
    }
}

#[test]
fn a_bug_that_is_caught_after_tuning_stays_a_miss_at_first_contact() {
    let bugs = super::catalogue::read();
    let [missed, caught, ..] = &bugs[..] else { panic!("there are no bugs") };
    let outcome = |rules: &[&str]| Outcome {
        kernel: "6.12.0".to_owned(),
        rules: rules.iter().map(|&rule| rule.to_owned()).collect(),
        compliance: BTreeSet::new(),
    };
    let mut record = Record { version: VERSION, first_contact: BTreeMap::new(), bugs: BTreeMap::new() };
    record.store(missed, outcome(&[]));
    record.store(caught, outcome(&["bounds.reads-back (fail)"]));
    record.store(missed, outcome(&["bounds.inside-bounds (fail)"]));
    assert_eq!(record.first_contact[&missed.batch], Score { bugs: 2, caught: 1 });
    assert!(record.render(&bugs).contains("| 1 of 2 (50%) | 2 of 2 (100%) | 0 of 2 (0%) |"));
}
