//! One self-contained page, with no scripts.

mod graph;
mod rectangles;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::judge::{Case, Judged, Standing};
use super::model::{Device, Evidence};
use super::text::{other_faults, provenance};
use crate::case::suite_of;
use crate::exit::Exit;
use crate::text::{count, plain};

const STYLE: &str = include_str!("style.css");
/// Should any text ever escape [`escape`], it still cannot run or fetch anything.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// The standings that get a card, in the order of the page.
const NOTABLE: [&[Standing]; 6] = [
    &[Standing::Failed, Standing::Warned, Standing::Excused],
    &[Standing::Lost],
    &[Standing::Unjudged],
    &[Standing::Allowed],
    &[Standing::Known],
    &[Standing::Fixed],
];

pub fn render(judged: &Judged) -> String {
    let (word, reasons) = judged.conclusion();
    let tone = if judged.exit() == Exit::Clean { "good" } else { "bad" };
    let run = escape(&provenance(judged.report));
    let notes: String =
        judged.notes.iter().map(|note| format!("<p class=note>{}</p>\n", escape(note))).collect();
    let devices: String = judged.report.devices.iter().map(|each| device(judged, each)).collect();
    let (groups, consequences) =
        (NOTABLE.iter().flat_map(|standings| judged.groups(standings)), judged.consequences());
    let cards: String = groups.map(|group| card(&group, consequences.get(&group[0].result.id))).collect();
    let findings = if cards.is_empty() { cards } else { format!("<h2>Findings</h2>\n{cards}") };
    format!(
        "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n\
         <meta http-equiv=Content-Security-Policy content=\"{POLICY}\">\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <title>{word}: {run}</title>\n<style>\n{STYLE}</style>\n<main>\n\
         <h1><span class=\"badge {tone}\">{word}</span> {reasons}</h1>\n<p class=quiet>{run}</p>\n\
         {notes}{devices}{findings}{}</main>\n</html>\n",
        every_case(judged),
    )
}

/// Text that stays text, in an element or in a quoted attribute.
fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities
        .iter()
        .fold(plain(text).into_owned(), |text, &(character, entity)| text.replace(character, entity))
}

/// The class that colours a standing.
fn tone(standing: Standing) -> &'static str {
    match standing {
        Standing::Failed | Standing::Lost | Standing::Unjudged => "bad",
        Standing::Warned | Standing::Excused => "warn",
        Standing::Allowed | Standing::Known => "known",
        Standing::Fixed | Standing::Passed => "good",
        Standing::Skipped => "idle",
    }
}

fn label(case: &Case) -> String {
    let verdict = case.result.verdict.name();
    match case.standing {
        Standing::Lost => "lost".to_owned(),
        Standing::Fixed => "fixed".to_owned(),
        Standing::Known => format!("known {verdict}"),
        Standing::Excused => format!("excused {verdict}"),
        Standing::Allowed => format!("allowed {verdict}"),
        _ => verdict.to_owned(),
    }
}

/// What a set of cases comes to: its worst standing, and how many share it.
struct Mark {
    tone: &'static str,
    text: String,
    /// The card of the first such case, if it has one.
    anchor: Option<String>,
}

impl Mark {
    fn of(cases: &[&Case]) -> Option<Self> {
        let worst = cases.iter().min_by_key(|case| case.standing)?;
        let name = label(worst);
        let alike =
            cases.iter().filter(|case| case.standing == worst.standing && label(case) == name).count();
        let anchor = NOTABLE.concat().contains(&worst.standing).then(|| escape(worst.result.id.as_str()));
        Some(Self { tone: tone(worst.standing), text: format!("{alike} {name}"), anchor })
    }

    fn link(&self, content: &str) -> String {
        self.anchor
            .as_ref()
            .map_or(content.to_owned(), |anchor| format!("<a href=\"#{anchor}\">{content}</a>"))
    }
}

fn device(judged: &Judged, device: &Device) -> String {
    let mut by_entity: BTreeMap<&str, Vec<&Case>> = BTreeMap::new();
    for case in judged.cases.iter().filter(|case| case.result.device == device.key) {
        by_entity.entry(case.id().entity).or_default().push(case);
    }
    let marks = by_entity.iter().filter_map(|(&key, cases)| Some((key, Mark::of(cases)?))).collect();
    let facts = [&device.driver, &device.model, &device.bus_info].into_iter().chain(&device.node);
    let facts: Vec<String> = facts.filter(|fact| !fact.is_empty()).map(|fact| escape(fact)).collect();
    format!(
        "<h2>{} <small class=quiet>{}</small></h2>\n{}\n<div class=scroll>{}</div>\n",
        escape(&device.key),
        facts.join(" · "),
        matrix(&by_entity),
        graph::render(device, &marks),
    )
}

fn matrix(by_entity: &BTreeMap<&str, Vec<&Case>>) -> String {
    let suites: BTreeSet<&str> =
        by_entity.values().flatten().map(|case| suite_of(&case.result.rule)).collect();
    if suites.is_empty() {
        return "<p class=quiet>No case was run on this device.</p>".to_owned();
    }
    let mut out = "<table class=matrix>\n<thead><tr><th scope=col>Entity".to_owned();
    out.extend(suites.iter().map(|suite| format!("<th scope=col><span>{}</span>", escape(suite))));
    out += "<tbody>";
    // A laptop has dozens of video nodes with a few cases each, which would push its sensors off the screen.
    let mut rows = Vec::from_iter(by_entity);
    rows.sort_by_cached_key(|(_, cases)| {
        let worst = cases.iter().map(|case| case.standing).fold(Standing::Passed, Standing::min);
        (worst, Reverse(BTreeSet::from_iter(cases.iter().map(|case| suite_of(&case.result.rule))).len()))
    });
    for (&key, cases) in rows {
        let fallback = if key.is_empty() { "(whole device)" } else { key };
        out +=
            &format!("\n<tr><th scope=row>{}", escape(cases[0].result.entity.as_deref().unwrap_or(fallback)));
        for &suite in &suites {
            let cell: Vec<&Case> =
                cases.iter().copied().filter(|case| suite_of(&case.result.rule) == suite).collect();
            out += &match Mark::of(&cell) {
                Some(mark) => {
                    format!(
                        "<td class={} title=\"of {}\">{}",
                        mark.tone,
                        count(cell.len(), "case"),
                        mark.link(&mark.text)
                    )
                }
                None => "<td>".to_owned(),
            };
        }
    }
    out + "\n</table>"
}

/// The cases of one rule on one entity. The first is open, unless it is harmless.
fn card(group: &[&Case], consequences: Option<&Vec<&str>>) -> String {
    let (first, result) = (group[0], &group[0].result);
    let mut out = format!(
        "<article>\n<h3><span class=\"badge {}\">{}</span> {} <span class=quiet>on</span> {}{}</h3>\n",
        tone(first.standing),
        label(first),
        escape(&result.rule),
        escape(result.entity.as_ref().unwrap_or(&result.device)),
        result
            .impact
            .map(|impact| format!(" <small class=quiet>impact: {}</small>", impact.name()))
            .unwrap_or_default(),
    );
    if let Some(evidence) = &result.evidence {
        out +=
            &format!("<p>{} <cite>{}</cite></p>\n", escape(&evidence.statement), escape(&evidence.citation));
        out.extend(
            evidence.inference.iter().map(|text| format!("<p class=quiet>Inferred: {}</p>\n", escape(text))),
        );
    }
    out.extend(
        consequences
            .map(|rules| format!("<p class=quiet>It also trips {}.</p>\n", escape(&rules.join(", ")))),
    );
    for (index, case) in group.iter().enumerate() {
        let (id, summary) = (escape(case.result.id.as_str()), escape(&case.summary()));
        let open = if index == 0 && !case.impact().is_harmless() { " open" } else { "" };
        out += &match &case.result.evidence {
            Some(evidence) => format!(
                "<details id=\"{id}\"{open}><summary><code>{id}</code> {summary}</summary>\n{}</details>\n",
                details(evidence, &other_faults(&case.result))
            ),
            None => format!("<p id=\"{id}\"><code>{id}</code> {summary}</p>\n"),
        };
    }
    out + "</article>\n"
}

fn details(evidence: &Evidence, others: &[String]) -> String {
    let locations = Vec::from_iter(evidence.locations.iter().map(ToString::to_string));
    let rows: [(&str, &[String]); 8] = [
        ("At", &locations),
        ("Expected", evidence.expected.as_slice()),
        ("Actual", evidence.actual.as_slice()),
        ("Calls", &evidence.calls),
        ("Harm", &evidence.harm),
        ("Also", others),
        ("Kernel log", &evidence.kernel_log),
        ("Rerun", std::slice::from_ref(&evidence.rerun)),
    ];
    let mut out = "<dl>\n".to_owned();
    for (name, lines) in rows.into_iter().filter(|(_, lines)| lines.iter().any(|line| !line.is_empty())) {
        out += &format!("<dt>{name}<dd>{}\n", block(lines.iter().map(String::as_str)));
    }
    if !evidence.rectangles.is_empty() {
        out += &format!("<dt>Rectangles<dd>{}\n", rectangles::render(&evidence.rectangles));
    }
    if let Some(source) = &evidence.reproducer {
        let source = block(source.replace('\t', "    ").lines());
        out += &format!("<dt>Reproducer<dd><details><summary>C program</summary>{source}</details>\n");
    }
    out + "</dl>\n"
}

fn block<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    format!("<pre>{}</pre>", lines.map(escape).collect::<Vec<_>>().join("\n"))
}

fn every_case(judged: &Judged) -> String {
    let rows = judged.cases.iter().map(|case| {
        let (id, message) = (escape(case.result.id.as_str()), escape(&case.result.message));
        format!("<tr><td class={}>{}<td><code>{id}</code><td>{message}\n", tone(case.standing), label(case))
    });
    format!(
        "<h2>All cases</h2>\n<details><summary>{}, with the reason for each skip</summary>\n\
         <div class=scroll><table class=cases>\n{}</table></div></details>\n",
        count(judged.cases.len(), "case"),
        rows.collect::<String>(),
    )
}
