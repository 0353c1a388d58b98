//! How runs are judged, and what baselines keep.

use super::baseline::Baseline;
use super::judge::{Judged, Policy, Standing};
use super::libtest::Filter;
use super::model::{CaseResult, Kernel, Report, SCHEMA, Selection};
use crate::case::Verdict::{self, Crash, Error, Fail, Pass, Skip, Timeout, Warn};
use crate::case::{CaseId, Reason, Restriction};
use crate::exit::Exit;
use crate::input::Text;

const RULES: &str = "rules s.{a,b,c,d,e,f,gone}\nrules t.{a}\n";

fn id(text: &str) -> CaseId {
    CaseId::parse(text).unwrap()
}

fn run(results: &[(&str, Verdict)]) -> Report {
    let result = |&(case, verdict): &(&str, Verdict)| CaseResult::bare(id(case), verdict);
    Report {
        schema: SCHEMA,
        version: String::new(),
        kernel: Kernel::default(),
        seed: 0,
        selection: Selection::default(),
        symptoms_under: None,
        complete: true,
        devices: Vec::new(),
        notes: Vec::new(),
        results: results.iter().map(result).collect(),
        unrestored: Default::default(),
        filtered_out: 0,
        rules: results.iter().map(|(case, _)| id(case).rule().to_owned()).collect(),
    }
}

fn parse(text: &str) -> Result<Baseline, String> {
    Baseline::parse(&Text::decode("b", text.as_bytes()).unwrap()).map_err(|error| error.to_string())
}

fn baseline(entries: &str) -> Baseline {
    parse(&format!("subdev-conform baseline 2\n{RULES}{entries}")).unwrap()
}

fn filtered(filter: Option<&str>, exact: bool, skip: &[&str]) -> Selection {
    let skip = skip.iter().map(|&text| text.to_owned()).collect();
    Selection { filter: Filter { filter: filter.map(str::to_owned), exact, skip }, ..Selection::default() }
}

fn standings(report: &Report, baseline: &Baseline) -> Vec<Standing> {
    let judged = Judged::new(report, &Policy { baseline: Some(baseline.clone()), ..Policy::default() });
    judged.cases.iter().map(|case| case.standing).collect()
}

fn lost(report: &Report, entries: &str) -> Vec<String> {
    let judged = Judged::new(report, &Policy { baseline: Some(baseline(entries)), ..Policy::default() });
    judged.with(Standing::Lost).map(|case| case.result.id.to_string()).collect()
}

#[test]
fn only_a_change_for_the_worse_is_red() {
    let table = [
        (None, Fail, Standing::Failed),
        (None, Warn, Standing::Warned),
        (None, Skip, Standing::Skipped),
        (Some(Pass), Fail, Standing::Failed),
        (Some(Pass), Warn, Standing::Warned),
        (Some(Pass), Skip, Standing::Lost),
        (Some(Warn), Fail, Standing::Failed),
        (Some(Fail), Crash, Standing::Failed),
        (Some(Fail), Timeout, Standing::Failed),
        (Some(Fail), Fail, Standing::Known),
        (Some(Fail), Warn, Standing::Known),
        (Some(Fail), Pass, Standing::Fixed),
        (Some(Fail), Skip, Standing::Lost),
        (Some(Crash), Timeout, Standing::Known),
        (Some(Crash), Error, Standing::Unjudged),
    ];
    for (was, now, standing) in table {
        assert_eq!(Standing::of(now, was, false, false), standing, "{was:?} to {now:?}");
    }
}

#[test]
fn strict_spares_known_and_allowed_warnings() {
    assert_eq!(Standing::of(Warn, None, false, true), Standing::Failed);
    assert_eq!(Standing::of(Warn, Some(Warn), false, true), Standing::Known);
    assert_eq!(Standing::of(Warn, None, true, true), Standing::Allowed);
}

#[test]
fn a_run_that_proves_nothing_is_not_clean() {
    let exit = |report: &Report| Judged::new(report, &Policy::default()).exit();
    assert_eq!(exit(&run(&[("s.a:d", Pass), ("s.b:d", Skip)])), Exit::Clean);
    assert_eq!(exit(&run(&[("s.a:d", Skip)])), Exit::Unjudged);
    assert_eq!(exit(&run(&[("s.a:d", Pass), ("s.b:d", Error)])), Exit::Unjudged);
    assert_eq!(exit(&Report { complete: false, ..run(&[("s.a:d", Pass)]) }), Exit::Unjudged);
    assert_eq!(
        exit(&Report { complete: false, ..run(&[("s.a:d", Fail), ("s.b:d", Error)]) }),
        Exit::Findings
    );
}

#[test]
fn only_selected_cases_can_be_lost() {
    let entries = "pass s.a:d:e:{p0,p1}\npass s.a:d:e2\npass s.b:d2";
    let with = |selection| lost(&Report { selection, ..run(&[]) }, entries);
    let all = Selection::default;
    assert_eq!(with(all()).len(), 4);
    assert_eq!(with(filtered(Some("p1"), false, &[])), ["s.a:d:e:p1"]);
    assert_eq!(with(filtered(Some("s.a"), true, &[])), [""; 0]);
    assert_eq!(with(filtered(None, false, &["s.a"])), ["s.b:d2"]);
    assert_eq!(with(Selection { places: vec!["d:e".into()], ..all() }), ["s.a:d:e:p0", "s.a:d:e:p1"]);
    assert_eq!(lost(&Report { complete: false, ..run(&[]) }, entries), [""; 0]);
}

#[test]
fn a_skip_that_the_user_asked_for_is_not_a_loss() {
    let mut report = run(&[("s.a:d", Skip), ("s.b:d", Skip), ("s.c:d", Skip)]);
    report.results[0].reason = Some(Reason::TryOnly);
    report.results[1].reason = Some(Reason::NeedsRisky);
    report.results[2].message = "a driver's text that names --try-only and --risky".into();
    report.selection.try_only = true;
    assert_eq!(lost(&report, "pass s.a:d\ncrash s.b:d\npass s.c:d"), ["s.c:d"]);
}

#[test]
fn a_case_that_defers_to_a_new_failure_is_not_a_second_regression() {
    let mut report = run(&[("s.a:d", Fail), ("s.b:d", Skip)]);
    report.results[1].message = "a driver's text that names s.a:d".into();
    assert_eq!(lost(&report, "pass s.a:d\npass s.b:d"), ["s.b:d"]);
    report.results[1].cause = Some(id("s.a:d"));
    assert!(lost(&report, "pass s.a:d\npass s.b:d").is_empty());
    assert_eq!(lost(&report, "fail s.a:d\npass s.b:d"), ["s.b:d"]);
}

#[test]
fn saving_keeps_the_comments_of_what_remains() {
    let mut baseline = parse(
        "# Our board.\nsubdev-conform baseline 2\nrules s.a\n\n# One cause.\nfail s.a:d:e:p0\nfail s.c:d:e:p0 # Seen twice.\n\n\
         # Mended since.\nfail s.d:d:e:p0\n# The end.",
    )
    .unwrap();
    baseline.update(&run(&[
        ("s.d:d:e:p1", Pass),
        ("s.d:d:e:p0", Pass),
        ("s.a:d:e:p0", Pass),
        ("s.c:d:e:p0", Crash),
        ("s.e:d:e:p0", Warn),
        ("s.f:d:e:p0", Skip),
    ]));
    let saved = "# Our board.\nsubdev-conform baseline 3\n\n# One cause.\ncrash s.c:d:e:p0  # Seen twice.\n\n\
                 warn s.e:d:e:p0\n\npass s.a:d:e:p0\npass s.d:d:e:{p0,p1}\n\nmode default\nrules s.{a,c,d,e,f}\n\n# The end.\n";
    assert_eq!(baseline.render(), saved);
    assert_eq!(parse(saved).unwrap(), baseline);
}

#[test]
fn saving_keeps_what_the_run_did_not_judge() {
    let mut kept = baseline("fail s.a:d\nfail s.b:d\nfail s.gone:d\npass t.a:d");
    let selection = filtered(Some("s."), false, &[]);
    kept.update(&Report { selection, ..run(&[("s.a:d", Error), ("s.b:d", Pass)]) });
    assert_eq!(kept, baseline("mode default\nfail s.a:d\npass s.b:d\npass t.a:d"));
}

#[test]
fn a_bad_baseline_is_refused_with_its_line() {
    let header = "subdev-conform baseline 1\n";
    let table = [
        (String::new(), "b:1: empty"),
        ("{\"schema\": 1}".to_owned(), "b:1: not a baseline"),
        ("\nsubdev-conform baseline 4".to_owned(), "b:2: a version 4 baseline"),
        ("subdev-conform baseline 2\npass s.a:d".to_owned(), "b:2: its `rules` lines are missing"),
        (format!("{header}mode bold"), "b:2: expected the mode"),
        (format!("{header}rules s.{{a,b"), "b:2: expected a rule"),
        (format!("{header}rules s.a:d"), "b:2: expected a rule"),
        (format!("{header}<<<<<<< HEAD"), "b:2: expected pass, warn, fail, crash or timeout"),
        (format!("{header}pass s.a:d:e:{{p0,p"), "b:2: expected a case id"),
        (format!("{header}fail s.a"), "b:2: expected a case id"),
        (format!("{header}pass s.a:d\nfail s.a:d"), "b:3: s.a:d is listed as both pass and fail"),
    ];
    for (text, start) in table {
        let error = parse(&text).unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn a_later_rule_gates_once_the_baseline_is_saved_again() {
    let mut report =
        run(&[("s.new:d", Fail), ("s.new:d:e", Error), ("s.a:d", Skip), ("s.b:d", Fail), ("s.c:d", Fail)]);
    // An old case defers to the new rule, and the kernel warns during a case of it.
    report.results[2].cause = Some(id("s.new:d"));
    report.results[3].cause = Some(id("s.new:d"));
    let mut saved = baseline("fail s.a:d\npass s.b:d\npass s.c:d");
    let (excused, skipped, failed) = (Standing::Excused, Standing::Skipped, Standing::Failed);
    assert_eq!(standings(&report, &saved), [excused, excused, skipped, excused, failed]);

    saved.update(&run(&[("s.new:d", Pass)]));
    assert_eq!(standings(&run(&[("s.new:d", Fail)]), &parse(&saved.render()).unwrap()), [failed]);
}

#[test]
fn saving_part_of_a_run_does_not_make_the_other_later_rules_gate() {
    let mut saved = baseline("pass s.a:d\npass t.a:d");
    let full = run(&[("s.a:d", Pass), ("s.new:d", Pass), ("t.a:d", Pass), ("t.new:d", Fail)]);
    let selection = filtered(Some("s."), false, &[]);
    saved.update(&Report {
        selection,
        rules: full.rules.clone(),
        ..run(&[("s.a:d", Pass), ("s.new:d", Pass)])
    });
    assert!(saved.knows("s.new") && !saved.knows("t.new"));
}

#[test]
fn a_baseline_in_format_1_knew_the_rules_of_the_first_release() {
    let first = parse("subdev-conform baseline 1").unwrap();
    let rules = super::first_release::rules();
    assert_eq!(rules.len(), 264);
    assert!(rules.iter().all(|rule| first.knows(rule) && crate::rule::find(rule).is_some()));
    assert!(!first.knows("formats.of-a-later-release"));
}

/// A case that passes, one that is skipped and one that fails, each with less allowed to it than in a full run.
fn try_only_run() -> Report {
    let mut report = run(&[("s.a:d", Pass), ("s.b:d", Skip), ("s.c:d", Fail)]);
    report.selection.try_only = true;
    report.results.iter_mut().for_each(|result| result.restricted_by = Some(Restriction::TryOnly));
    report.results[2].possible_causes = vec![id("s.a:d")];
    report
}

#[test]
fn a_restricted_run_neither_loses_nor_fixes_nor_repeats_what_a_full_one_found() {
    let full = baseline("mode default\nfail s.a:d\npass s.b:d");
    assert_eq!(standings(&try_only_run(), &full), [Standing::Passed, Standing::Skipped, Standing::Excused]);
    let mut saved = full.clone();
    saved.update(&try_only_run());
    assert_eq!(saved, full);

    let sound = baseline("mode default\npass s.a:d\npass s.b:d");
    assert_eq!(standings(&try_only_run(), &sound)[2], Standing::Failed);
}

#[test]
fn a_restricted_run_is_held_to_the_baseline_of_another() {
    for mode in ["mode try-only\n", ""] {
        let alike = baseline(&format!("{mode}fail s.a:d\npass s.b:d"));
        assert_eq!(standings(&try_only_run(), &alike), [Standing::Fixed, Standing::Lost, Standing::Failed]);
    }
}

#[test]
fn a_run_that_avoids_a_known_crash_is_not_blamed_for_what_the_crash_hid() {
    let saved = baseline("crash s.a:d:e\npass t.a:d:f");
    let results = [("t.a:d:e", Fail), ("t.a:d:f", Fail), ("t.a:other", Fail)];
    let narrow = Report { selection: filtered(Some("t."), false, &[]), ..run(&results) };
    assert_eq!(standings(&narrow, &saved), [Standing::Excused, Standing::Failed, Standing::Failed]);
    let mended = run(&[("t.a:d:e", Fail), ("s.a:d:e", Pass), ("t.a:d:f", Pass)]);
    assert_eq!(standings(&mended, &saved)[0], Standing::Failed);
}

#[test]
fn a_narrower_run_is_not_compared_where_the_driver_is_in_another_state() {
    let mut full =
        run(&[("s.a:d:stuck", Pass), ("s.b:d:stuck", Fail), ("s.a:d:mux", Pass), ("s.a:d:sound", Pass)]);
    full.unrestored.insert("d:stuck".to_owned());
    let saved = parse(&Baseline::of(&full).render()).unwrap();

    let mut now =
        run(&[("s.a:d:stuck", Fail), ("s.b:d:stuck", Pass), ("s.a:d:mux", Fail), ("s.a:d:sound", Fail)]);
    assert_eq!(
        standings(&now, &saved),
        [Standing::Failed, Standing::Fixed, Standing::Failed, Standing::Failed]
    );
    now.selection.try_only = true;
    now.results[2].restricted_by = Some(Restriction::TryOnlyUnlinked);
    assert_eq!(
        standings(&now, &saved),
        [Standing::Excused, Standing::Passed, Standing::Excused, Standing::Failed]
    );
}
