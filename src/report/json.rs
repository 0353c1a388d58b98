//! The JSON report: the model as it stands, and how it was judged.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::first_release;
use super::judge::{Case, Excuse, Judged, Standing};
use super::model::{Report, SCHEMA};
use crate::case::{CaseId, Verdict};
use crate::input::{InputError, MIB, Text, require_memory};
use crate::text::plain;

const SIZE_LIMIT: u64 = 256 * MIB;

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    report: &'a Report,
    judgement: Judgement<'a>,
}

#[derive(Serialize)]
struct Judgement<'a> {
    exit: u8,
    /// Every case that did more than pass or skip.
    cases: Vec<Entry<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    id: &'a CaseId,
    standing: Standing,
    was: Option<Verdict>,
    #[serde(skip_serializing_if = "Option::is_none")]
    excuse: Option<&'a Excuse>,
    /// The message of a fault behind one that the baseline knows.
    #[serde(skip_serializing_if = "Option::is_none")]
    new_symptom: Option<&'a str>,
}

impl<'a> Entry<'a> {
    fn of(case: &'a Case) -> Self {
        let (result, excuse) = (&case.result, case.excuse.as_ref());
        let new_symptom = case.is_new_symptom.then_some(&*result.message);
        Self { id: &result.id, standing: case.standing, was: case.was, excuse, new_symptom }
    }
}

pub fn render(judged: &Judged) -> String {
    let notable =
        judged.cases.iter().filter(|case| !matches!(case.standing, Standing::Passed | Standing::Skipped));
    let cases = notable.map(Entry::of).collect();
    let document =
        Document { report: judged.report, judgement: Judgement { exit: judged.exit() as u8, cases } };
    serde_json::to_string_pretty(&document).expect("the model has only string keys") + "\n"
}

/// Reads a report back. The version is checked first, since a newer report may have any shape.
pub fn read(path: &Path) -> Result<Report, InputError> {
    #[derive(Deserialize)]
    struct Versioned {
        schema: u32,
    }

    let text = Text::read(path, SIZE_LIMIT)?;
    let invalid = |error: serde_json::Error| InputError::Invalid {
        name: text.name.clone(),
        line: error.line().max(1),
        problem: format!("not a report from `--report json`: {}", plain(&error.to_string())),
    };
    let Versioned { schema } = serde_json::from_str(&text.content).map_err(invalid)?;
    if schema > SCHEMA {
        let problem =
            format!("a schema {schema} report, and this subdev-conform reads schema {SCHEMA}; upgrade it");
        return Err(text.error_at(0, problem));
    }
    require_memory(&text.name, 2 * text.content.len())?;
    let mut report: Report = serde_json::from_str(&text.content).map_err(invalid)?;
    report.results.shrink_to_fit();
    report.results.iter_mut().for_each(first_release::upgrade);
    Ok(report)
}
