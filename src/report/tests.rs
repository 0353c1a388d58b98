//! How runs are judged, and what baselines keep.

use super::baseline::Baseline;
use super::judge::{Judged, Policy, Standing};
use super::model::Verdict::{self, Crash, Error, Fail, Pass, Skip, Timeout, Warn};
use super::model::{CaseResult, Kernel, Report, SCHEMA, Selection};
use crate::exit::Exit;
use crate::input::Text;

fn run(results: &[(&str, Verdict)]) -> Report {
    let result = |&(id, verdict): &(&str, Verdict)| CaseResult {
        id: id.to_owned(),
        rule: id.split(':').next().unwrap().to_owned(),
        device: id.split(':').nth(1).unwrap().to_owned(),
        entity: None,
        verdict,
        message: String::new(),
        evidence: None,
    };
    Report {
        schema: SCHEMA,
        version: String::new(),
        kernel: Kernel::default(),
        seed: 0,
        selection: Selection::default(),
        complete: true,
        devices: Vec::new(),
        notes: Vec::new(),
        results: results.iter().map(result).collect(),
    }
}

fn parse(text: &str) -> Result<Baseline, String> {
    Baseline::parse(&Text::decode("b", text.as_bytes()).unwrap()).map_err(|error| error.to_string())
}

fn baseline(entries: &str) -> Baseline {
    parse(&format!("subdev-conform baseline 1\n{entries}")).unwrap()
}

fn lost(report: &Report, entries: &str) -> Vec<String> {
    let judged = Judged::new(report, &Policy { baseline: Some(baseline(entries)), ..Policy::default() });
    judged.with(Standing::Lost).map(|case| case.result.id.clone()).collect()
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
    assert_eq!(with(Selection { filter: Some("p1".into()), ..all() }), ["s.a:d:e:p1"]);
    assert_eq!(with(Selection { filter: Some("s.a".into()), exact: true, ..all() }), [""; 0]);
    assert_eq!(with(Selection { skip: vec!["s.a".into()], ..all() }), ["s.b:d2"]);
    assert_eq!(with(Selection { places: vec!["d:e".into()], ..all() }), ["s.a:d:e:p0", "s.a:d:e:p1"]);
    assert_eq!(lost(&Report { complete: false, ..run(&[]) }, entries), [""; 0]);
}

#[test]
fn a_skip_that_the_user_asked_for_is_not_a_loss() {
    let mut report = run(&[("s.a:d", Skip), ("s.b:d", Skip), ("s.c:d", Skip)]);
    report.results[0].message = "it writes ACTIVE state, and --try-only was given".into();
    report.results[1].message = "it needs --risky".into();
    report.selection.try_only = true;
    assert_eq!(lost(&report, "pass s.a:d\ncrash s.b:d\npass s.c:d"), ["s.c:d"]);
}

#[test]
fn a_case_that_defers_to_a_new_failure_is_not_a_second_regression() {
    let mut report = run(&[("s.a:d", Fail), ("s.b:d", Skip)]);
    report.results[1].message = "not judged, since it is tripped by the fault that s.a:d reports".into();
    assert!(lost(&report, "pass s.a:d\npass s.b:d").is_empty());
    assert_eq!(lost(&report, "fail s.a:d\npass s.b:d"), ["s.b:d"]);
}

#[test]
fn saving_keeps_the_comments_of_what_remains() {
    let mut baseline = parse(
        "# Our board.\nsubdev-conform baseline 1\n\n# One cause.\nfail s.a:d:e:p0\nfail s.c:d:e:p0 # Seen twice.\n\n\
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
    let saved = "# Our board.\nsubdev-conform baseline 1\n\n# One cause.\ncrash s.c:d:e:p0  # Seen twice.\n\n\
                 warn s.e:d:e:p0\n\npass s.a:d:e:p0\npass s.d:d:e:{p0,p1}\n\n# The end.\n";
    assert_eq!(baseline.render(), saved);
    assert_eq!(parse(saved).unwrap(), baseline);
}

#[test]
fn saving_keeps_what_the_run_did_not_judge() {
    let mut kept = baseline("fail s.a:d\nfail s.b:d\nfail s.gone:d\npass t.a:d");
    let selection = Selection { filter: Some("s.".into()), ..Selection::default() };
    kept.update(&Report { selection, ..run(&[("s.a:d", Error), ("s.b:d", Pass)]) });
    assert_eq!(kept, baseline("fail s.a:d\npass s.b:d\npass t.a:d"));
}

#[test]
fn a_bad_baseline_is_refused_with_its_line() {
    let header = "subdev-conform baseline 1\n";
    let table = [
        (String::new(), "b:1: empty"),
        ("{\"schema\": 1}".to_owned(), "b:1: not a baseline"),
        ("\nsubdev-conform baseline 2".to_owned(), "b:2: a version 2 baseline"),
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
