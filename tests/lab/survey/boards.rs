//! Boots boards together, and takes the run apart by board.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::causes::Causes;
use super::{Survey, lab, project};
use crate::support::Lab;

const HEADER: &str = "subdev-conform baseline 2\n";
/// For boards that have no baseline yet. The first format needs no list of rules.
const EMPTY: &str = "subdev-conform baseline 1\n";

#[derive(Serialize, Deserialize)]
pub struct Board {
    pub name: String,
    pub release: String,
    pub cases: Vec<Case>,
    /// Its lines of the baseline that the run saved.
    entries: Vec<String>,
    /// That baseline's other lines for it: what was not restored, the mode, and the rules that it knew.
    facts: Vec<String>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Case {
    pub id: String,
    pub rule: String,
    pub verdict: String,
    pub message: String,
    pub evidence: Option<Evidence>,
    /// Why it was skipped.
    pub reason: Option<String>,
    /// The driver of the entity, or else of the media device.
    #[serde(default)]
    pub driver: String,
    #[serde(default)]
    pub on_subdev: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Evidence {
    pub statement: String,
    pub citation: String,
    pub expected: Option<String>,
    pub actual: Option<String>,
    pub calls: Vec<String>,
    pub kernel_log: Vec<String>,
}

impl Case {
    pub fn suite(&self) -> &str {
        self.rule.split('.').next().unwrap()
    }

    /// The id from the entity on.
    pub fn place(&self) -> &str {
        self.id.splitn(3, ':').nth(2).unwrap_or_default()
    }

    pub fn is_fatal(&self) -> bool {
        matches!(&*self.verdict, "crash" | "timeout")
    }

    pub fn is_finding(&self) -> bool {
        self.is_fatal() || matches!(&*self.verdict, "fail" | "warn")
    }

    pub fn is_judged(&self) -> bool {
        self.is_finding() || self.verdict == "pass"
    }
}

impl Survey {
    pub(super) fn names(&self) -> Vec<String> {
        let listing = lab(&["--list", "--flavour", self.flavour]);
        listing.lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect()
    }

    pub(super) fn baseline_path(&self, board: &str) -> PathBuf {
        project(self.directory).join(format!("{board}.baseline"))
    }

    /// The boards' baselines as one, less its header.
    fn joined_baselines(&self, names: &[String]) -> String {
        let baselines = names.iter().filter_map(|name| fs::read_to_string(self.baseline_path(name)).ok());
        baselines.map(|text| text.replace(HEADER, "")).collect()
    }

    /// The verdict and the id of each case in the boards' baselines.
    pub(super) fn baseline_entries(&self, names: &[String]) -> Vec<(String, String)> {
        entries(&self.joined_baselines(names)).flat_map(cases_in).collect()
    }

    fn kept_path(&self, file: &str) -> PathBuf {
        let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("survey").join(self.flavour);
        fs::create_dir_all(&directory).unwrap();
        directory.join(file)
    }

    /// Stores what a board showed, so that a later refresh need not boot it.
    pub(super) fn keep(&self, board: &Board) {
        fs::write(self.kept_path(&format!("{}.json", board.name)), serde_json::to_vec(board).unwrap())
            .unwrap();
    }

    pub(super) fn kept(&self, name: &str) -> Board {
        let kept = fs::read(self.kept_path(&format!("{name}.json"))).ok();
        kept.and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_else(|| panic!("no run of {name} is kept: run scripts/survey without boards"))
    }

    /// Gives what each board showed, and a line for each case that stands otherwise than in its baseline.
    pub(super) fn boot(&self, names: &[String]) -> (Vec<Board>, Vec<String>) {
        let groups = Vec::from_iter(names.chunks(self.group));
        let (boards, differences): (Vec<_>, Vec<_>) =
            groups.par_iter().map(|group| self.boot_together(group)).unzip();
        (boards.into_iter().flatten().collect(), differences.concat())
    }

    fn boot_together(&self, names: &[String]) -> (Vec<Board>, Vec<String>) {
        let old = self.joined_baselines(names);
        let old = if old.is_empty() { EMPTY.to_owned() } else { format!("{HEADER}{old}") };
        let run = Lab::new(names)
            .options(["--flavour", self.flavour])
            .options(self.options)
            .file("old", old)
            .args(["--baseline", "old", "--save-baseline", "new"])
            .boot();
        for file in ["kernel.log", "report.json"] {
            fs::write(self.kept_path(&format!("{}.{file}", names[0])), run.read(file)).unwrap();
        }
        let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
        assert!(report["complete"] == true, "the run was cut short: {}\n{}", report["notes"], run.stderr);

        let cases = cases_of(&report);
        let differences = differences(&report, &cases);
        let release = text(&report["kernel"]["release"]);
        let saved = run.read("new");
        let facts = saved.lines().filter(|line| line.starts_with("mode ") || line.starts_with("rules "));
        let facts = Vec::from_iter(facts.map(str::to_owned));
        let blank = |name: &String| Board {
            name: name.clone(),
            release: release.into(),
            cases: vec![],
            entries: vec![],
            facts: facts.clone(),
        };
        let mut boards = Vec::from_iter(names.iter().map(blank));
        let owner = |id: &str| {
            let owner = names.iter().position(|name| belongs(id, name));
            owner.unwrap_or_else(|| panic!("{id} is on a media device that is not named after its board"))
        };
        for case in cases {
            boards[owner(&case.id)].cases.push(case);
        }
        for entry in entries(&saved) {
            boards[owner(entry)].entries.push(entry.to_owned());
        }
        for place in saved.lines().filter_map(|line| line.strip_prefix("unrestored ")) {
            boards[owner(&format!("rule:{place}"))].facts.insert(0, format!("unrestored {place}"));
        }
        (boards, differences)
    }
}

/// The lines of a baseline that are about a case.
fn entries(baseline: &str) -> impl Iterator<Item = &str> {
    let is_verdict = |word| matches!(word, "pass" | "warn" | "fail" | "crash" | "timeout");
    baseline.lines().filter(move |line| line.split(' ').next().is_some_and(is_verdict))
}

/// The verdict and the id of each case that an entry stands for.
fn cases_in(entry: &str) -> Vec<(String, String)> {
    let (verdict, ids) = entry.split_once(' ').unwrap();
    let (stem, places) = ids.trim_end_matches('}').split_once('{').unwrap_or((ids, ""));
    places.split(',').map(|place| (verdict.to_owned(), format!("{stem}{place}"))).collect()
}

#[test]
fn an_entry_with_braces_stands_for_several_cases() {
    let ids = |entry| Vec::from_iter(cases_in(entry).into_iter().map(|(_, id)| id));
    assert_eq!(ids("pass a.b:board:cam:{pad0,pad1:crop}"), ["a.b:board:cam:pad0", "a.b:board:cam:pad1:crop"]);
    assert_eq!(cases_in("fail a.b:board"), [("fail".to_owned(), "a.b:board".to_owned())]);
}

/// A media device is named after its board, after a node `BOARD@ADDRESS`, or after a node without an address.
fn belongs(id: &str, board: &str) -> bool {
    let device = id.split(':').nth(1).unwrap();
    // On a newer kernel, a driver that makes its own device numbers it.
    device.trim_end_matches(".0") == format!("platform-{board}")
        || device.ends_with(&format!(".{board}"))
        || device.starts_with(&format!("platform-board-{board}-"))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

pub fn cases_of(report: &Value) -> Vec<Case> {
    let case = |result: &Value| {
        let device = list(&report["devices"]).iter().find(|device| device["key"] == result["device"]);
        let entities = list(&device.unwrap()["entities"]);
        let entity = entities.iter().find(|entity| entity["name"] == result["entity"]);
        // A media device may give another name than its driver has, which its video nodes tell.
        let host = entities.iter().find(|entity| entity["is_subdev"] == false).or(device);
        // A sub-device without a device of its own shows as the bridge's, and is part of the chip beside it.
        let owners = entity.into_iter().chain(host).chain(entities.iter().filter(|_| entity.is_some()));
        let driver = owners.filter_map(|owner| owner["driver"].as_str()).find(|&driver| driver != "rig");
        Case {
            driver: driver.unwrap_or(text(&device.unwrap()["driver"])).to_lowercase(),
            on_subdev: entity.is_some_and(|entity| entity["is_subdev"] == true),
            ..Case::deserialize(result).unwrap()
        }
    };
    list(&report["results"]).iter().map(case).collect()
}

fn differences(report: &Value, cases: &[Case]) -> Vec<String> {
    let by_id = HashMap::<_, _>::from_iter(cases.iter().map(|case| (&*case.id, case)));
    let describe = |entry: &Value| {
        let (id, was) = (text(&entry["id"]), entry["was"].as_str().unwrap_or("absent"));
        let (now, why) = by_id.get(id).map_or(("absent", ""), |case| (&case.verdict, &case.message));
        (now != was).then(|| format!("CHANGED {id}: {was} -> {now} {why}"))
    };
    list(&report["judgement"]["cases"]).iter().filter_map(describe).collect()
}

impl Board {
    /// The baseline file, with each finding under its cause.
    pub fn baseline(&self, causes: &Causes) -> String {
        let mut out = format!(
            "# The lab board {} on Linux {}. Written by scripts/survey; the causes are model-labelled.\n{HEADER}",
            self.name, self.release,
        );
        let mut paragraph = None;
        for entry in &self.entries {
            let (_, id) = entry.split_once(' ').unwrap();
            let finding = self.cases.iter().find(|case| case.is_finding() && case.id == id);
            let comment = String::from_iter(
                finding.into_iter().flat_map(|case| causes.of(case)).map(|cause| format!("# {cause}\n")),
            );
            if paragraph.as_ref() != Some(&comment) {
                out.extend(["\n", &comment]);
            }
            paragraph = Some(comment);
            out.extend([entry, "\n"]);
        }
        out + &format!("\n{}\n", self.facts.join("\n"))
    }
}
