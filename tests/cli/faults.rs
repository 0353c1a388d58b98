//! Every rule passes on a clean driver, and complains about its fault.

use std::collections::BTreeSet;
use std::path::Path;

use rayon::prelude::*;

use serde_json::Value;

use crate::support::{BOARDS, Run, judge, run};

/// The id of each rule, and whether breaking it is a failure.
fn rules() -> Vec<(String, bool)> {
    let listing = run(["rules"]).stdout;
    let heads = listing.lines().filter(|line| !line.starts_with(' '));
    heads.map(|line| (line.split(' ').next().unwrap().to_owned(), line.contains("[fail]"))).collect()
}

/// The board and the name of each fault that `rules` offers for a rule.
fn faults(rule: &str) -> Vec<(String, String)> {
    let listing = run(["rules", rule]).stdout;
    let commands =
        listing.lines().filter_map(|line| line.trim().strip_prefix("See it: subdev-conform --sim "));
    let words = commands.map(|command| command.split(' ').map(str::to_owned).collect::<Vec<_>>());
    words.map(|words| (words[0].clone(), words[2].clone())).collect()
}

/// Whether a fault of the rule is an edit to a real driver. The lab's tests see such a rule pass and complain.
fn has_edit(rule: &str) -> bool {
    let edits = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/faults").join(rule);
    edits.read_dir().is_ok_and(|mut files| files.next().is_some())
}

/// Whether a replay showed the finding again. It need not if the fault keeps the device from going back,
/// as one may that lets TRY calls write to the driver's own state. What shows once after a probe cannot be replayed.
fn replays(run: &Run, result: &Value) -> bool {
    let evidence = &result["evidence"];
    let has_caveat = evidence["calls"].to_string().contains("a replay answered differently");
    let is_leak = [".try-leaves-active", ".try-per-handle", ".same-changes-nothing"]
        .iter()
        .any(|leak| result["id"].to_string().contains(leak));
    evidence["reproducer"].is_string()
        && (!has_caveat || is_leak || run.json()["notes"].to_string().contains("put back"))
}

#[test]
fn every_board_is_clean_and_every_rule_passes_on_one() {
    let runs: Vec<_> = BOARDS.par_iter().map(|board| judge(board, &["--strict", "--risky"])).collect();
    let mut passed = BTreeSet::new();
    for run in runs {
        assert_eq!(run.status, 0, "{}", run.stderr);
        assert_eq!(
            run.json()["notes"].as_array().unwrap().iter().find(|note| note.to_string().contains("put back")),
            None
        );
        let passes = run.results().into_iter().filter(|result| result["verdict"] == "pass");
        passed.extend(passes.map(|result| result["rule"].as_str().unwrap().to_owned()));
    }
    let mut never = Vec::from_iter(rules().into_iter().map(|rule| rule.0));
    never.retain(|rule| !passed.contains(rule) && !has_edit(rule));
    assert!(never.is_empty(), "no simulated board exercises {never:?}");
}

#[test]
fn every_rule_complains_about_each_of_its_faults() {
    let check = |(rule, must): &(String, bool)| {
        let faults = faults(rule);
        let mut problems =
            Vec::from_iter((faults.is_empty() && !has_edit(rule)).then(|| format!("{rule} has no fault")));
        for (board, fault) in faults {
            let run = judge(&board, &["--fault", &fault, "--risky", &format!("{rule}:")]);
            let verdicts = if *must { ["fail", "crash"] } else { ["warn"; 2] };
            match run
                .complaints()
                .iter()
                .find(|result| verdicts.iter().any(|&verdict| result["verdict"] == verdict))
            {
                None => problems.push(format!("{rule} does not complain about {fault} on {board}")),
                Some(_) if run.status != i32::from(*must) => {
                    problems.push(format!("{fault} exits {}", run.status))
                }
                Some(result) if !replays(&run, result) && !rule.starts_with("kernel.") => {
                    problems.push(format!("the calls that {rule} cites do not show {fault} again"));
                }
                Some(_) => {}
            }
        }
        problems
    };
    let problems: Vec<String> = rules().par_iter().flat_map(check).collect();
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn a_known_fault_hides_only_the_findings_that_it_can_account_for() {
    let broken = |faults: [&str; 2], suite| {
        let run = judge("sink-crop", &["--fault", faults[0], "--fault", faults[1], suite]);
        BTreeSet::from_iter(run.complaints().iter().map(|result| result["rule"].as_str().unwrap().to_owned()))
    };
    // A list that does not end properly may lack entries for that reason. One that takes a huge index does not.
    assert!(
        !broken(["codes-end-with-erange", "hides-last-code"], "enumeration.")
            .contains("enumeration.code-is-listed")
    );
    let both = broken(["signed-code-index", "hides-last-code"], "enumeration.");
    assert!(
        both.contains("enumeration.rejects-bad-index") && both.contains("enumeration.code-is-listed"),
        "{both:?}"
    );
}
