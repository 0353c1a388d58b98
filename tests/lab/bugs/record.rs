//! The stored results, and the part of the manual that is made from them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde::{Deserialize, Serialize};

use super::catalogue::{Bug, SETS};

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/reports/injected-bugs.json");
pub const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/injected-bugs.md");
const MARKER: &str = "<!-- The rest is generated from reports/injected-bugs.json. -->\n";
const VERSION: u32 = 1;
/// How many of the checks that caught a bug the manual names.
const NAMED: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct Record {
    version: u32,
    pub bugs: BTreeMap<String, Outcome>,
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

    pub fn write(mut self, bugs: &[Bug]) {
        self.bugs.retain(|name, _| bugs.iter().any(|bug| bug.name == *name));
        fs::write(PATH, serde_json::to_string_pretty(&self).unwrap() + "\n").unwrap();
        let manual = fs::read_to_string(MANUAL).unwrap();
        let (method, _) = manual.split_once(MARKER).expect("the manual has lost its marker");
        fs::write(MANUAL, method.to_owned() + &self.render(bugs)).unwrap();
    }

    pub fn render(&self, bugs: &[Bug]) -> String {
        let mut scores = format!(
            "{MARKER}\n## Scores\n\n| Set | Bugs | Measured | On Linux | subdev-conform | v4l2-compliance |\n\
             |---|---|---|---|---|---|\n"
        );
        let mut tables = String::new();
        for set in SETS {
            let members = Vec::from_iter(bugs.iter().filter(|bug| bug.set == set));
            let rows =
                Vec::from_iter(members.iter().filter_map(|&bug| Some((bug, self.bugs.get(&bug.name)?))));
            let kernels = BTreeSet::from_iter(rows.iter().map(|(_, outcome)| outcome.kernel.as_str()));
            scores += &format!(
                "| `{set}` | {} | {} | {} | {} | {} |\n",
                members.len(),
                rows.len(),
                Vec::from_iter(kernels).join(", "),
                share(rows.iter().map(|(_, outcome)| &outcome.rules)),
                share(rows.iter().map(|(_, outcome)| &outcome.compliance)),
            );
            if !rows.is_empty() {
                tables += &table(set, &rows);
            }
        }
        scores + &tables
    }
}

fn share<'a>(results: impl ExactSizeIterator<Item = &'a BTreeSet<String>>) -> String {
    let (count, caught) = (results.len(), results.filter(|checks| !checks.is_empty()).count());
    (100 * caught).checked_div(count).map_or(String::new(), |percent| format!("{caught} ({percent}%)"))
}

fn table(set: &str, rows: &[(&Bug, &Outcome)]) -> String {
    let mut text = format!(
        "\n## The {set} set\n\n| Area | Bug | What goes wrong | subdev-conform | v4l2-compliance |\n\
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
