//! SARIF 2.1.0, by which a code review shows findings on the driver's lines.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::judge::{Case, Judged, Standing};
use super::model::{Evidence, Location};
use super::text::{evidence, provenance};
use crate::case::Verdict;
use crate::text::plain;

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const NEW: [Standing; 3] = [Standing::Failed, Standing::Warned, Standing::Excused];
const ACCEPTED: [Standing; 2] = [Standing::Allowed, Standing::Known];

pub fn render(judged: &Judged) -> String {
    let groups = [judged.groups(&NEW), judged.groups(&ACCEPTED)].concat();
    let described = groups
        .iter()
        .filter_map(|group| Some((&*group[0].result.rule, group[0].result.evidence.as_deref()?)));
    let rules = BTreeMap::from_iter(described.filter(|(_, evidence)| !evidence.statement.is_empty()));
    let unjudged = judged.with(Standing::Lost).chain(judged.with(Standing::Unjudged));
    let errors = unjudged.map(|case| format!("{}: {}", case.result.id, case.summary()));
    let errors = errors.chain(judged.shortfall().map(str::to_owned)).map(|text| ("error", text));
    let notes = errors.chain(judged.notes.iter().map(|note| ("note", note.clone())));
    let run = json!({
        "tool": {"driver": {
            "name": "subdev-conform",
            "version": judged.report.version,
            "rules": Vec::from_iter(rules.into_iter().map(rule)),
        }},
        "invocations": [{
            "executionSuccessful": judged.shortfall().is_none(),
            "exitCode": judged.exit() as u8,
            "toolExecutionNotifications":
                Vec::from_iter(notes.map(|(level, text)| json!({"level": level, "message": message([text])}))),
        }],
        "results": Vec::from_iter(groups.iter().flatten().map(|case| result(case, judged.has_baseline))),
        "properties": {"run": provenance(judged.report)},
    });
    format!("{:#}\n", json!({"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}))
}

/// Braces would be taken for placeholders, and `[text](target)` for a link.
fn message(lines: impl IntoIterator<Item = String>) -> Value {
    let text = Vec::from_iter(lines.into_iter().map(|line| plain(&line).into_owned())).join("\n");
    json!({"text": text.replace('{', "{{").replace('}', "}}").replace("](", "] (")})
}

fn rule((id, evidence): (&str, &Evidence)) -> Value {
    let source = [format!("Source: {}", evidence.citation)].into_iter().chain(evidence.inference.clone());
    json!({"id": id, "shortDescription": message([evidence.statement.clone()]), "help": message(source)})
}

fn result(case: &Case, has_baseline: bool) -> Value {
    let result = &case.result;
    let name = result.entity.as_ref().unwrap_or(&result.device);
    let places = Vec::from_iter(result.evidence.iter().flat_map(|evidence| &evidence.locations).map(place));
    let mut first = places.first().cloned().unwrap_or(json!({}));
    first["logicalLocations"] = json!([{"name": plain(name), "fullyQualifiedName": result.id}]);
    let mut entry = json!({
        "ruleId": result.rule,
        "level": if result.verdict == Verdict::Warn { "warning" } else { "error" },
        "message": message([format!("\"{name}\": {}", case.summary())].into_iter().chain(evidence(result))),
        "locations": [first],
        "relatedLocations": places.get(1..).unwrap_or_default(),
        "partialFingerprints": {"case/v1": result.id},
        "properties": {"impact": case.impact(), "verdict": result.verdict},
    });
    if has_baseline {
        entry["baselineState"] = json!(if case.standing == Standing::Known { "unchanged" } else { "new" });
    }
    if ACCEPTED.contains(&case.standing) {
        entry["suppressions"] = json!([{"kind": "external"}]);
    }
    entry
}

fn place(location: &Location) -> Value {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    let scheme = if location.file.starts_with('/') { "file://" } else { "" };
    let uri = format!("{scheme}{}", String::from_iter(location.file.bytes().map(escape)));
    json!({
        "physicalLocation": {"artifactLocation": {"uri": uri}, "region": {"startLine": location.line}},
        "message": message([location.function.clone()]),
    })
}
