//! What is known of each fix in fixtures/fixes/, and the tables in the manual that show it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

const EDITS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/fixes");
const RECORD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/reports/fixes.toml");
const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/real-fixes.md");
const HEAD: &str =
    "# The score on real fixes. docs/real-fixes.md explains it. The kinds are model-labelled.\n\n";
const MARK: &str = "<!-- The rest is written from reports/fixes.toml. -->\n";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Fix {
    pub kind: String,
    /// Why the edit changes nothing that any program could see on its board.
    pub moot: Option<String>,
    #[serde(default)]
    pub first_contact: bool,
    /// One that catches it now.
    pub case: Option<String>,
    pub compliance: Option<bool>,
}

/// By `BOARD.NAME`.
#[derive(Serialize, Deserialize)]
pub struct Record(pub BTreeMap<String, Fix>);

pub fn board(name: &str) -> &str {
    name.split('.').next().unwrap()
}

pub fn edit(name: &str) -> PathBuf {
    Path::new(EDITS).join(format!("{name}.toml"))
}

impl Record {
    pub fn read() -> Self {
        let record: Self = toml::from_str(&fs::read_to_string(RECORD).unwrap()).unwrap();
        let edits = BTreeSet::from_iter(fs::read_dir(EDITS).unwrap().map(|entry| entry.unwrap().path()));
        assert_eq!(
            edits,
            record.0.keys().map(|name| edit(name)).collect(),
            "each edit needs an entry with its kind"
        );
        record
    }

    pub fn write(&self) {
        fs::write(RECORD, HEAD.to_owned() + &toml::to_string(self).unwrap()).unwrap();
        let manual = fs::read_to_string(MANUAL).unwrap();
        fs::write(MANUAL, format!("{}{MARK}{}", manual.split_once(MARK).unwrap().0, self.tables())).unwrap();
    }

    pub fn is_in_manual(&self) -> bool {
        fs::read_to_string(MANUAL).unwrap().ends_with(&self.tables())
    }

    fn tables(&self) -> String {
        let (moot, counted): (Vec<_>, Vec<_>) = self.0.iter().partition(|(_, fix)| fix.moot.is_some());
        let row = |title: &str, kind: Option<&str>| {
            let fixes =
                Vec::from_iter(counted.iter().filter(|(_, fix)| kind.is_none_or(|kind| fix.kind == kind)));
            let share = |is_caught: fn(&Fix) -> bool| {
                let caught = fixes.iter().filter(|(_, fix)| is_caught(fix)).count();
                if kind.is_some() {
                    caught.to_string()
                } else {
                    format!("{caught} ({}%)", caught * 100 / fixes.len())
                }
            };
            let is_measured = fixes.iter().all(|(_, fix)| fix.compliance.is_some());
            let theirs = if is_measured {
                share(|fix| fix.compliance == Some(true))
            } else {
                "not measured".to_owned()
            };
            let shares = [share(|fix| fix.first_contact), share(|fix| fix.case.is_some()), theirs];
            format!("| {title} | {} | {} |\n", fixes.len(), shares.join(" | "))
        };
        let kinds = BTreeSet::from_iter(counted.iter().map(|(_, fix)| fix.kind.as_str()));
        let mut text = "\n## Score\n\n| Kind | Fixes | At first contact | Now | v4l2-compliance |\n|---|---|---|---|---|\n".to_owned();
        text.extend(kinds.iter().map(|kind| row(kind, Some(kind))).chain([row("**All**", None)]));
        text +=
            "\n## Each fix\n\n| Edit | Caught by | At first contact | v4l2-compliance |\n|---|---|---|---|\n";
        for (name, fix) in &counted {
            let mark = |is_caught| if is_caught { "caught" } else { "" };
            let case = fix.case.as_deref().map_or("**missed**".to_owned(), |id| {
                let parts = Vec::from_iter(id.splitn(4, ':'));
                let place = parts.get(3).filter(|_| id.starts_with("lifecycle."));
                format!("`{}`{}", parts[0], place.map(|place| format!(" at `{place}`")).unwrap_or_default())
            });
            text += &format!(
                "| {name} | {case} | {} | {} |\n",
                mark(fix.first_contact),
                mark(fix.compliance == Some(true))
            );
        }
        text += "\n## Edits that do not count\n\n| Edit | Why no program could tell |\n|---|---|\n";
        text.extend(
            moot.iter()
                .map(|(name, fix)| format!("| {name} | {} |\n", fix.moot.as_deref().unwrap_or_default())),
        );
        text
    }
}
