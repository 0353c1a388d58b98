//! Whatever v4l2-compliance fails on the lab's boards, we find too, or we say why not in `compliance.toml`.

use std::collections::BTreeSet;
use std::thread;

use serde::Deserialize;
use serde_json::Value;

use crate::support::Lab;

/// Suites that have no counterpart in v4l2-compliance.
const BEYOND: [&str; 4] = ["streamon.", "sensor.", "propagation.", "keep-config."];

/// Stands for the name of a test when v4l2-compliance was killed or never came back.
const DIED: &str = "did not finish";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Comparison {
    version: u32,
    check: Vec<Check>,
    disagreement: Vec<Disagreement>,
}

/// The rules that correspond to failures of some of its tests.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Check {
    test: String,
    #[serde(default)]
    says: String,
    #[serde(default)]
    any_pad: bool,
    rules: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Disagreement {
    title: String,
    test: String,
    says: String,
    /// Parts of entities' names. None stands for a media device, and "" for any sub-device.
    #[serde(default)]
    entities: Vec<String>,
    #[serde(default)]
    pads: Vec<u32>,
    reason: String,
}

/// One of its tests that failed.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Failure {
    bus_info: String,
    entity: Option<String>,
    pad: Option<u32>,
    test: String,
    /// The innermost check that failed, without its place in the source.
    says: String,
}

impl Failure {
    fn is(&self, test: &str, says: &str) -> bool {
        self.test.contains(test) && self.says.contains(says)
    }
}

impl Disagreement {
    fn covers(&self, failure: &Failure) -> bool {
        let names_entity = match &failure.entity {
            Some(name) => self.entities.iter().any(|part| name.contains(part)),
            None => self.entities.is_empty(),
        };
        let names_pad = self.pads.is_empty() || failure.pad.is_some_and(|pad| self.pads.contains(&pad));
        failure.is(&self.test, &self.says) && names_entity && names_pad
    }
}

/// What `compliance.sh` wrote.
#[derive(Default)]
struct Transcript {
    failures: BTreeSet<Failure>,
    /// The bus info and name of each sub-device, and whether its pads were tested, if the run finished.
    subdevs: Vec<(String, String, Option<bool>)>,
}

impl Transcript {
    fn parse(text: &str) -> Self {
        let (mut transcript, mut at) = (Self::default(), Failure::default());
        for run in format!("\n{text}").split("\n@ ").skip(1) {
            at.entity = run.lines().next().unwrap().strip_prefix("subdev ").map(str::to_owned);
            at.pad = None;
            for line in run.lines().map(str::trim) {
                transcript.read(line, &mut at);
            }
            if !run.contains("\nTotal for ") {
                transcript.failures.insert(Failure { test: DIED.to_owned(), ..at.clone() });
            }
            at.says.clear();
            let tests_pads = run.contains("\nTotal for ").then(|| run.contains("\nSub-Device ioctls ("));
            transcript.subdevs.extend(at.entity.clone().map(|name| (at.bus_info.clone(), name, tests_pads)));
        }
        transcript
    }

    fn read(&mut self, line: &str, at: &mut Failure) {
        if let Some((_, bus_info)) = line.strip_prefix("Bus info").and_then(|rest| rest.split_once(": ")) {
            at.bus_info = bus_info.to_owned();
        } else if let Some(heading) = line.strip_suffix(':').filter(|line| line.contains(" ioctls")) {
            at.pad = heading.split_once("Pad ").map(|(_, pad)| pad.trim_end_matches(')').parse().unwrap());
        } else if let Some((_, says)) = line.strip_prefix("fail: ").and_then(|rest| rest.split_once("): ")) {
            if at.says.is_empty() {
                at.says = says.to_owned();
            }
        } else if let Some((test, result)) =
            line.strip_prefix("test ").and_then(|rest| rest.rsplit_once(": "))
        {
            if result.starts_with("FAIL") {
                self.failures.insert(Failure { test: test.to_owned(), ..at.clone() });
            }
            at.says.clear();
        }
    }
}

/// Whether our report has a finding that corresponds to `failure`: on its entity, on its pad where the case has
/// one, and in the rules of the first check that fits. A case that defers to the finding of its cause counts,
/// and so does a crash of the driver that keeps those rules from running.
fn is_found(failure: &Failure, checks: &[Check], report: &Value) -> bool {
    let Some(check) = checks.iter().find(|check| failure.is(&check.test, &check.says)) else { return false };
    let devices = report["devices"].as_array().unwrap();
    let device = devices.iter().find(|device| device["bus_info"] == failure.bus_info.as_str());
    let key = device.unwrap_or_else(|| panic!("we did not judge the device of {failure:?}"))["key"].as_str();
    let text = |result: &Value, name: &str| result[name].as_str().unwrap_or_default().to_owned();
    let is_here = |result: &&Value| {
        result["id"].as_str().unwrap().split(':').nth(1) == key
            && failure.entity.as_ref().is_none_or(|name| result["entity"] == name.as_str())
    };
    let results: Vec<_> = report["results"].as_array().unwrap().iter().filter(is_here).collect();
    let has_died =
        results.iter().any(|result| result["verdict"] == "crash" || result["verdict"] == "timeout");
    let corresponds = |result: &&Value| {
        let id = text(result, "id");
        let pad =
            id.split(':').find_map(|part| part.strip_prefix("pad")?.split('.').next()?.parse::<u32>().ok());
        check.rules.iter().any(|rule| names(rule, &text(result, "rule")))
            && pad.zip(failure.pad).is_none_or(|(ours, theirs)| check.any_pad || ours == theirs)
    };
    let cases: Vec<_> = results.into_iter().filter(corresponds).collect();
    let complains = |case: &&Value| match text(case, "verdict").as_str() {
        "skip" => text(case, "message").contains("tripped by the fault that"),
        verdict => verdict != "pass" && verdict != "error",
    };
    cases.iter().any(complains)
        || has_died && (failure.test == DIED || cases.iter().all(|case| case["verdict"] == "skip"))
}

/// Whether `pattern` is this rule or its suite.
fn names(pattern: &str, rule: &str) -> bool {
    rule == pattern || rule.split('.').next() == Some(pattern)
}

fn comparison() -> Comparison {
    let comparison: Comparison = toml::from_str(include_str!("compliance.toml")).unwrap();
    assert_eq!(comparison.version, 1);
    comparison
}

#[test]
fn each_failure_of_v4l2_compliance_is_a_finding_or_a_listed_disagreement() {
    // Two boots, so that neither program sees drivers that the other has changed or crashed.
    let (theirs, ours) = thread::scope(|scope| {
        let lab = Lab::new(["all"]).with("v4l2-compliance").with("media-ctl");
        let theirs = scope.spawn(|| lab.script(include_str!("compliance.sh")).boot());
        let skips = BEYOND.iter().flat_map(|suite| ["--skip", suite]);
        let ours = Lab::new(["all"]).options(["--boots", "1"]).args(skips).boot();
        (theirs.join().unwrap(), ours)
    });
    let report: Value = serde_json::from_str(&ours.read("report.json")).unwrap();
    let transcript = Transcript::parse(&theirs.assert_status(0).read("compliance.txt"));
    let Comparison { check, disagreement, .. } = comparison();

    let mut problems = untested(&transcript, &report);
    for failure in &transcript.failures {
        if !is_found(failure, &check, &report) && !disagreement.iter().any(|listed| listed.covers(failure)) {
            problems.push(format!("we neither find nor dispute {failure:?}"));
        }
    }
    for listed in &disagreement {
        let covered: Vec<_> = transcript.failures.iter().filter(|failure| listed.covers(failure)).collect();
        let exists = |part: &&String| transcript.subdevs.iter().any(|(_, name, _)| name.contains(*part));
        if let Some(part) = listed.entities.iter().find(|part| !exists(part)) {
            problems.push(format!("{:?} names {part:?}, which no board has", listed.title));
        } else if covered.is_empty() {
            // A point release that fixes a driver leaves the entry true of the kernels before it.
            eprintln!("v4l2-compliance no longer fails on {:?}", listed.title);
        } else if covered.iter().all(|failure| is_found(failure, &check, &report)) {
            problems.push(format!("{:?} is no disagreement: we find all of it", listed.title));
        }
    }
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

/// The sub-devices that we judged and v4l2-compliance passed over, in whole or on their pads.
fn untested(transcript: &Transcript, report: &Value) -> Vec<String> {
    let mut problems = Vec::new();
    for device in report["devices"].as_array().unwrap() {
        let entities = device["entities"].as_array().unwrap().iter();
        for entity in entities.filter(|entity| entity["is_subdev"] == true) {
            let has_pads = !entity["pads"].as_array().unwrap().is_empty();
            let is_tested = transcript.subdevs.iter().any(|(bus_info, name, tests_pads)| {
                device["bus_info"] == bus_info.as_str()
                    && entity["name"] == name.as_str()
                    && tests_pads.is_none_or(|tests_pads| tests_pads == has_pads)
            });
            problems.extend((!is_tested).then(|| format!("v4l2-compliance did not test {}", entity["name"])));
        }
    }
    problems
}

#[test]
fn the_manual_and_the_comparison_name_rules_that_exist_and_the_same_disagreements() {
    let output =
        std::process::Command::new(env!("CARGO_BIN_EXE_subdev-conform")).arg("rules").output().unwrap();
    let listing = String::from_utf8(output.stdout).unwrap();
    let rules: Vec<_> =
        listing.lines().filter_map(|line| line.split(' ').next()).filter(|id| id.contains('.')).collect();
    let manual = include_str!("../../docs/v4l2-compliance.md");
    let Comparison { check, disagreement, .. } = comparison();

    let is_id = |code: &&str| {
        let is_name =
            |part: &str| part.bytes().all(|byte| byte.is_ascii_lowercase() || b"-0123456789".contains(&byte));
        code.split_once('.').is_some_and(|(suite, name)| is_name(suite) && is_name(name) && name != "rst")
    };
    let cited: Vec<_> = manual.split('`').skip(1).step_by(2).filter(is_id).collect();
    assert!(cited.len() > 100, "the manual cites only {cited:?}");
    let patterns = cited.into_iter().chain(check.iter().flat_map(|check| &check.rules).map(String::as_str));
    let unknown: Vec<_> = patterns.filter(|pattern| !rules.iter().any(|rule| names(pattern, rule))).collect();
    assert!(unknown.is_empty(), "no such rules: {unknown:?}");

    let section = manual.split_once("\n## Disagreements\n").unwrap().1;
    let rows: Vec<_> = section.lines().filter(|line| line.starts_with("| ")).skip(1).collect();
    let expected: Vec<_> = disagreement
        .iter()
        .map(|listed| format!("| {} | {} |", listed.title, listed.reason.trim()))
        .collect();
    assert_eq!(rows, expected);
}
