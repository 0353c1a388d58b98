//! JUnit XML. A case fails there exactly when it fails the run.

use std::collections::BTreeMap;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::judge::{Case, Judged, SHORTFALL_CASE, Standing};
use super::text::{evidence, provenance};
use crate::case::suite_of;
use crate::text::plain;

pub fn render(judged: &Judged) -> String {
    let mut suites: BTreeMap<&str, Vec<TestCase>> = BTreeMap::new();
    for case in &judged.cases {
        suites.entry(suite_of(&case.result.rule)).or_default().push(test_case(case));
    }
    if let Some(reason) = judged.shortfall() {
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
        status.set_message(reason);
        let mut case = TestCase::new(SHORTFALL_CASE, status);
        case.set_classname(SHORTFALL_CASE);
        suites.entry(suite_of(SHORTFALL_CASE)).or_default().push(case);
    }
    let run = provenance(judged.report);
    let mut report = Report::new("subdev-conform");
    for (name, cases) in suites {
        let mut suite = TestSuite::new(name);
        suite.add_property(("run", run.as_str())).add_test_cases(cases);
        for note in &judged.notes {
            suite.add_property(("note", &*plain(note)));
        }
        report.add_test_suite(suite);
    }
    report.to_string().expect("writing to memory cannot fail")
}

fn test_case(case: &Case) -> TestCase {
    let result = &case.result;
    let summary = plain(&case.summary()).into_owned();
    let entity = result.entity.iter().map(|name| format!("entity:   {}", plain(name)));
    let details = entity.chain(evidence(result)).collect::<Vec<_>>().join("\n");
    let mut status = match case.standing {
        Standing::Failed | Standing::Lost => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Standing::Unjudged => TestCaseStatus::non_success(NonSuccessKind::Error),
        Standing::Known | Standing::Allowed | Standing::Excused | Standing::Skipped => {
            TestCaseStatus::skipped()
        }
        Standing::Warned | Standing::Fixed | Standing::Passed => TestCaseStatus::success(),
    };
    status.set_message(&summary);
    if case.standing != Standing::Skipped {
        status.set_type(result.verdict.name()).set_description(format!("{summary}\n{details}"));
    }
    let mut test = TestCase::new(result.id.as_str(), status);
    test.set_classname(&result.rule);
    if matches!(case.standing, Standing::Warned | Standing::Fixed) {
        test.set_system_out(format!("{}: {summary}\n{details}", result.verdict.name()));
    }
    test
}
