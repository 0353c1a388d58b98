//! The two tools that are scored: how each is run, and what counts as a complaint.

use std::collections::BTreeMap;
use std::fs;

use regex_lite::Regex;
use serde_json::Value;

use super::boots::Trial;
use crate::support::Run;

/// Each complaint under a key that is the same in every boot, with the check that made it.
pub type Complaints = BTreeMap<String, String>;

pub const UNFINISHED: &str = "crashed or hung";

const HARNESS: &str = r#"
limit=1500
judge() {
  for filter in $(cat "$2.filters"); do subdev-conform "$filter" -m "$1" --report "json=$2.$filter.json"; done
}
"#;

/// v4l2-compliance 1.22 tests a node's pads only if sysfs has the media device under the node's
/// parent, which it does not for an I2C chip. So it is shown a /sys/dev/char that has.
const COMPLIANCE: &str = r#"
limit=300
mkdir /tmp/char
for node in /sys/dev/char/*; do
  case $(readlink $node) in
    */video4linux/* | */media[0-9]*) mkdir /tmp/char/${node##*/} && cat $node/uevent >/tmp/char/${node##*/}/uevent ;;
  esac
done
mkdir /tmp/parent
for node in /tmp/char/*; do ln -s /tmp/parent $node/device; done
mount -o bind /tmp/char /sys/dev/char || exit 2
judge() {
  rm -f /tmp/parent/*
  : >/tmp/parent/${1##*/}
  v4l2-compliance -m "$1" -C never
}
"#;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Harness,
    Compliance,
}

impl Tool {
    pub fn name(self) -> &'static str {
        match self {
            Self::Harness => "subdev-conform",
            Self::Compliance => "v4l2-compliance",
        }
    }

    /// Shell text that defines `judge DEVICE BOARD`, and the seconds after which it counts as hung.
    pub fn definitions(self) -> &'static str {
        match self {
            Self::Harness => HARNESS,
            Self::Compliance => COMPLIANCE,
        }
    }

    /// None if the harness left no report, which catches nothing.
    pub fn complaints(self, run: &Run, Trial { board, bug, filters }: &Trial) -> Option<Complaints> {
        match self {
            Self::Harness => {
                let read = |filter| fs::read(run.path(&format!("{board}.{filter}.json"))).ok();
                let reports = Vec::from_iter(filters.iter().filter_map(read));
                (!reports.is_empty()).then(|| reports.iter().flat_map(|report| findings(report)).collect())
            }
            Self::Compliance => {
                let output = run.read(&format!("{board}.out"));
                // An oops takes the buffered output with it.
                let tested = output.contains("Sub-Device ioctls") || output.contains("Segmentation fault");
                let is_lens = output.contains(" Pads: 0 ");
                assert!(tested || is_lens || bug.is_some(), "no pad of {board} was tested:\n{output}");
                Some(failures(&output))
            }
        }
    }
}

/// What a baseline holds: each case with a finding, and each symptom.
fn findings(report: &[u8]) -> Complaints {
    let report: Value = serde_json::from_slice(report).unwrap();
    let text = |value: &Value, key: &str| value[key].as_str().unwrap().to_owned();
    let mut found = Complaints::new();
    for result in report["results"].as_array().unwrap() {
        let (id, rule) = (text(result, "id"), text(result, "rule"));
        let is_finding = ["fail", "warn", "crash", "timeout"].contains(&&*text(result, "verdict"));
        found.extend(is_finding.then(|| (id.clone(), format!("{rule} ({})", text(result, "verdict")))));
        for symptom in result["symptoms"].as_array().into_iter().flatten() {
            found.insert(
                format!("{id} {}", text(symptom, "key")),
                format!("{rule} ({})", text(symptom, "verdict")),
            );
        }
    }
    found
}

/// The failures and warnings of v4l2-compliance, each under its node, heading and test.
fn failures(output: &str) -> Complaints {
    // Node and I2C bus numbers depend on the other boards in the boot.
    let numbers = Regex::new(r"(/dev/[a-z4-]+)\d+|\b\d+(-00[0-9a-f]{2})").unwrap();
    let output = numbers.replace_all(output, "$1$2");
    let (mut found, mut pending) = (Complaints::new(), Vec::new());
    let (mut node, mut heading) = (0, "");
    for line in output.lines() {
        let text = line.trim();
        if line.starts_with("Compliance test for") {
            node += 1;
        } else if line.ends_with(':') && !line.starts_with('\t') {
            heading = line;
        } else if text.starts_with("fail:") || text.starts_with("warn:") {
            pending.push(text);
        }
        // A test's own line comes after its messages.
        let test = text.strip_prefix("test ").and_then(|test| test.rsplit_once(": "));
        if let Some((test, result)) = test.or(line.starts_with("Total for").then_some(("device", ""))) {
            pending.extend(result.starts_with("FAIL").then_some("FAIL"));
            for message in pending.drain(..) {
                found.insert(format!("{node} {heading} {test} {message}"), test.to_owned());
            }
        }
    }
    if !output.contains("Grand Total for") {
        found.insert(UNFINISHED.to_owned(), UNFINISHED.to_owned());
    }
    found
}

#[test]
fn compliance_output_is_compared_without_its_numbering() {
    let output = |node: u32, pad: u32| {
        format!(
            "Compliance test for device /dev/v4l-subdev{node}:\nPad {pad}:\n\ttest A: OK\n\
             \t\twarn: x.cpp(1): imx219 {node}-0010 at /dev/v4l-subdev{node}\n\ttest B: OK\n\
             \ttest C: FAIL\nGrand Total for it\n"
        )
    };
    assert_eq!(Vec::from_iter(failures(&output(1, 0)).into_values()), ["B", "C"]);
    assert_eq!(failures(&output(1, 0)), failures(&output(12, 0)));
    assert_ne!(failures(&output(1, 0)), failures(&output(1, 1)));
    assert!(failures("\ttest A: OK\n").contains_key(UNFINISHED));
}
