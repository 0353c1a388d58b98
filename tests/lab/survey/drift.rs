//! How far a run on another point release may be from the baselines.
//!
//! A point release fixes a few drivers, and a fix may uncover another finding or leave a rule nothing to judge.
//! A harness that has gone blind, or raises false alarms, moves far more than that.

use std::collections::{BTreeMap, HashMap};

use super::boards::Case;

const PASSES_THAT_STAY_PERCENT: usize = 95;
const FINDINGS_THAT_STAY_PERCENT: usize = 75;
/// No point release changes one rule's verdict on all of this many boards.
const MANY_BOARDS: usize = 10;

/// `baselines` has the verdict and the id of each entry.
pub fn problems(baselines: &[(String, String)], cases: &[&Case]) -> Vec<String> {
    let now = HashMap::<_, _>::from_iter(cases.iter().map(|case| (&case.id, &case.verdict)));
    let stays = |(verdict, id): &(String, String)| now.get(id) == Some(&verdict);
    let (passes, findings): (Vec<_>, Vec<_>) = baselines.iter().partition(|(verdict, _)| verdict == "pass");
    let mut problems = Vec::new();
    for (what, entries, percent) in
        [("passes", &passes, PASSES_THAT_STAY_PERCENT), ("findings", &findings, FINDINGS_THAT_STAY_PERCENT)]
    {
        let (kept, all) = (entries.iter().filter(|entry| stays(entry)).count(), entries.len());
        if all == 0 || 100 * kept < percent * all {
            problems.push(format!("DRIFT only {kept} of {all} {what} stayed, and {percent}% must"));
        }
    }
    let mut by_rule = BTreeMap::<_, BTreeMap<_, bool>>::new();
    for entry in passes {
        let mut parts = entry.1.split(':');
        *by_rule.entry(parts.next().unwrap()).or_default().entry(parts.next()).or_default() |= stays(entry);
    }
    by_rule.retain(|_, boards| boards.len() >= MANY_BOARDS && !boards.values().any(|&stays| stays));
    let lost = |(rule, boards): (_, BTreeMap<_, _>)| {
        format!("DRIFT {rule} passed on {} boards, and now on none of them", boards.len())
    };
    problems.extend(by_rule.into_iter().map(lost));
    problems
}

#[test]
fn a_few_fixed_drivers_are_excused_and_a_broken_harness_is_not() {
    // Of 40 rules on 20 boards, the first two fail everywhere.
    let grid = || (0..40).flat_map(|rule| (0..20).map(move |board| (rule, board)));
    let id = |rule, board| format!("s.rule{rule}:board{board}");
    let was = |rule| if rule < 2 { "fail" } else { "pass" };
    let baselines = Vec::from_iter(grid().map(|(rule, board)| (was(rule).to_owned(), id(rule, board))));
    let after = |changes: fn(u32, u32) -> bool| {
        let cases = Vec::from_iter(grid().map(|(rule, board)| Case {
            id: id(rule, board),
            verdict: if changes(rule, board) { "skip" } else { was(rule) }.to_owned(),
            ..Case::default()
        }));
        problems(&baselines, &Vec::from_iter(&cases))
    };
    assert_eq!(after(|_, _| false), [""; 0]);
    assert_eq!(after(|rule, board| rule < 8 && board < 4), [""; 0]);
    assert_eq!(after(|rule, _| rule == 0), ["DRIFT only 20 of 40 findings stayed, and 75% must"]);
    assert_eq!(after(|_, board| board < 2), ["DRIFT only 684 of 760 passes stayed, and 95% must"]);
    assert_eq!(after(|rule, _| rule == 9), ["DRIFT s.rule9 passed on 20 boards, and now on none of them"]);
    assert_eq!(problems(&[], &[]).len(), 2, "baselines that are missing prove nothing");
}
