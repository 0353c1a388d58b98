//! The report for people: findings first, then a summary that fits a cover letter.

use std::collections::{BTreeMap, HashMap};
use std::io;

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

use super::ReportError;
use super::destination::Destination;
use super::judge::{Case, Judged, Standing};
use super::model::Report;
use super::text::{evidence, provenance};
use crate::case::{CaseId, Impact, Verdict};
use crate::exit::Exit;
use crate::text::{count, plain};

/// How many more cases of a group are named without `--verbose`.
const SHOWN: usize = 3;

/// The default has no colour.
#[derive(Clone, Copy, Debug, Default)]
pub struct Palette {
    bad: Style,
    doubtful: Style,
    good: Style,
    strong: Style,
}

impl Palette {
    fn of(self, standing: Standing) -> Style {
        match standing {
            Standing::Failed | Standing::Lost | Standing::Unjudged => self.bad,
            Standing::Warned | Standing::Excused | Standing::Allowed | Standing::Known => self.doubtful,
            Standing::Fixed | Standing::Passed => self.good,
            Standing::Skipped => Style::new(),
        }
    }
}

/// Prints what `render` makes, in colour if the stream and the environment allow it.
pub fn show(to_stderr: bool, render: impl FnOnce(Palette) -> String) -> Result<(), ReportError> {
    let (destination, choice) = if to_stderr {
        (Destination::Stderr, AutoStream::choice(&io::stderr()))
    } else {
        (Destination::Stdout, AutoStream::choice(&io::stdout()))
    };
    let colours = Palette {
        bad: AnsiColor::Red.on_default().bold(),
        doubtful: AnsiColor::Yellow.on_default().bold(),
        good: AnsiColor::Green.on_default().bold(),
        strong: Style::new().bold(),
    };
    destination
        .write(render(if choice == ColorChoice::Never { Palette::default() } else { colours }).as_bytes())
}

pub fn render(judged: &Judged, verbose: bool, palette: Palette) -> String {
    let mut page = Page { out: String::new(), judged, consequences: judged.consequences(), verbose, palette };
    page.changes();
    page.brief(Standing::Allowed);
    page.brief(Standing::Known);
    if verbose {
        page.every_case();
    } else if judged.report.complete && judged.shortfall().is_some() {
        page.skip_reasons();
    }
    page.summary();
    page.conclusion();
    page.out
}

/// Only what differs from the baseline.
pub fn render_changes(judged: &Judged, verbose: bool, palette: Palette) -> String {
    let mut page = Page { out: String::new(), judged, consequences: judged.consequences(), verbose, palette };
    page.changes();
    page.conclusion();
    page.out
}

struct Page<'a> {
    out: String,
    judged: &'a Judged<'a>,
    consequences: HashMap<&'a CaseId, Vec<&'a str>>,
    verbose: bool,
    palette: Palette,
}

impl Page<'_> {
    fn line(&mut self, text: impl AsRef<str>) {
        self.out.extend([text.as_ref().trim_end(), "\n"]);
    }

    fn end_paragraph(&mut self) {
        if !self.out.is_empty() && !self.out.ends_with("\n\n") {
            self.out.push('\n');
        }
    }

    fn changes(&mut self) {
        let groups = self.judged.groups(&[Standing::Failed, Standing::Warned, Standing::Excused]);
        let may_fold = !self.verbose && groups.len() > 1;
        let (harmless, rest): (Vec<_>, Vec<_>) =
            groups.into_iter().partition(|group| may_fold && group[0].impact().is_harmless());
        rest.iter().for_each(|group| self.finding(group));
        self.by_reason(Standing::Lost, "LOST", "no longer judged");
        self.by_reason(Standing::Unjudged, "ERROR", "could not be judged");
        self.folded(&harmless);
        self.brief(Standing::Fixed);
    }

    fn folded(&mut self, groups: &[Vec<&Case>]) {
        for alike in groups.chunk_by(|a, b| a[0].impact() == b[0].impact()) {
            self.line(match alike[0][0].impact() {
                Impact::Hostile => "Impact hostile, only with values that no program sends or with injected failures (--verbose has the calls):",
                _ => "Impact formal, with no wrong state left (--verbose has the calls):",
            });
            for group in alike {
                let location =
                    group[0].result.evidence.as_ref().and_then(|evidence| evidence.locations.first());
                let place =
                    location.map(|at| format!(" ({}:{})", plain(&at.file), at.line)).unwrap_or_default();
                self.line(format!("{}: {}{place}", self.heading(group), located(group[0])));
            }
            self.end_paragraph();
        }
    }

    fn heading(&self, group: &[&Case]) -> String {
        let (case, result) = (group[0], &group[0].result);
        let label = match case.standing {
            Standing::Excused => format!("excused {}", result.verdict.name()),
            Standing::Allowed => format!("allowed {}", result.verdict.name()),
            Standing::Known => format!("known {}", result.verdict.name()),
            Standing::Fixed => "FIXED".to_owned(),
            _ => result.verdict.name().to_uppercase(),
        };
        let mut subject = match &result.entity {
            Some(name) if self.judged.report.devices.len() > 1 => format!("\"{name}\" of {}", result.device),
            Some(name) => format!("\"{name}\""),
            None => result.device.clone(),
        };
        if group.len() > 1 {
            subject += &format!(" ({} cases)", group.len());
        }
        let (style, strong) = (self.palette.of(case.standing), self.palette.strong);
        let (rule, subject) = (plain(&result.rule), plain(&subject));
        format!("{style}{label}{style:#} {strong}{rule}{strong:#} on {subject}")
    }

    /// The first case in full, and a line for each of the others.
    fn finding(&mut self, group: &[&Case]) {
        self.end_paragraph();
        self.line(self.heading(group));
        let (full, others) = group.split_at(if self.verbose { group.len() } else { 1 });
        for case in full {
            self.line(format!("  {}", located(case)));
            for line in evidence(&case.result) {
                self.line(format!("    {line}"));
            }
            if let Some(rules) = self.consequences.get(&case.result.id) {
                self.line(format!("    {:<10}{}", "trips:", plain(&rules.join(", "))));
            }
        }
        self.list(others.iter().map(|case| located(case)));
        self.end_paragraph();
    }

    fn list(&mut self, lines: impl ExactSizeIterator<Item = String>) {
        let total = lines.len();
        let shown = if self.verbose || total <= SHOWN + 1 { total } else { SHOWN };
        for line in lines.take(shown) {
            self.line(format!("  {line}"));
        }
        if shown < total {
            self.line(format!("  and {} more; --verbose lists them", total - shown));
        }
    }

    fn brief(&mut self, standing: Standing) {
        for group in self.judged.groups(&[standing]) {
            if self.verbose { self.finding(&group) } else { self.line(self.heading(&group)) }
        }
        self.end_paragraph();
    }

    /// One cause, such as a vanished device, can touch hundreds of cases. It is said once.
    fn by_reason(&mut self, standing: Standing, label: &str, what: &str) {
        let style = self.palette.of(standing);
        for (reason, cases) in reasons(self.judged, standing) {
            self.line(format!(
                "{style}{label}{style:#} {} {what}: {}",
                count(cases.len(), "case"),
                plain(reason)
            ));
            self.list(cases.iter().map(|case| match case.was {
                Some(was) => format!("{} (was {})", plain(case.result.id.as_str()), was.name()),
                None => plain(case.result.id.as_str()).into_owned(),
            }));
            self.end_paragraph();
        }
    }

    fn skip_reasons(&mut self) {
        let reasons = reasons(self.judged, Standing::Skipped);
        if !reasons.is_empty() {
            self.line("Skipped:");
            self.list(
                reasons.iter().map(|(why, cases)| format!("{}: {}", count(cases.len(), "case"), plain(why))),
            );
            self.end_paragraph();
        }
    }

    fn every_case(&mut self) {
        for case in self.judged.cases.iter().take(self.judged.report.results.len()) {
            let (style, result) = (self.palette.of(case.standing), &case.result);
            let (verdict, id) = (result.verdict.name(), plain(result.id.as_str()));
            self.line(format!("{style}{verdict:<7}{style:#} {id}  {}", plain(&result.message)));
        }
        self.end_paragraph();
    }

    fn summary(&mut self) {
        let report = self.judged.report;
        self.line(provenance(report));
        let (rows, total) = rows(report);
        let width =
            rows.iter().filter(|(_, tally)| tally.is_some()).map(|(name, _)| name.chars().count()).max();
        let width = width.unwrap_or_default().max("Total".len());
        let digits = total.iter().max().unwrap_or(&0).to_string().len();
        for (name, tally) in rows.into_iter().chain([("Total".to_owned(), Some(total))]) {
            let cells = Verdict::ALL.iter().zip(tally.unwrap_or_default()).filter_map(|(verdict, number)| {
                let is_shown = number > 0 || tally.is_some() && *verdict <= Verdict::Skip;
                is_shown.then(|| format!("  {number:>digits$} {}", verdict.name()))
            });
            self.line(format!("{name:<width$}{}", cells.collect::<String>()));
        }
    }

    fn conclusion(&mut self) {
        let Palette { bad, doubtful, good, .. } = self.palette;
        for note in &self.judged.notes {
            self.line(format!("{doubtful}note:{doubtful:#} {}", plain(note)));
        }
        let style = if self.judged.exit() == Exit::Clean { good } else { bad };
        let (word, reasons) = self.judged.conclusion();
        self.line(format!("{style}{word}{style:#}: {reasons}"));
    }
}

fn located(case: &Case) -> String {
    let summary = case.summary();
    match case.id().place {
        "" => plain(&summary).into_owned(),
        place => format!("{}: {}", plain(place), plain(&summary)),
    }
}

/// The cases with this standing by message, the commonest first.
fn reasons<'a>(judged: &'a Judged, standing: Standing) -> Vec<(&'a str, Vec<&'a Case<'a>>)> {
    let mut reasons: BTreeMap<&str, Vec<&Case>> = BTreeMap::new();
    for case in judged.with(standing) {
        reasons.entry(&case.result.message).or_default().push(case);
    }
    let mut reasons: Vec<_> = reasons.into_iter().collect();
    reasons.sort_by_key(|(_, cases)| std::cmp::Reverse(cases.len()));
    reasons
}

/// How many cases had each verdict, in the order of [`Verdict::ALL`].
type Tally = [usize; Verdict::ALL.len()];

/// A heading for each device and a tally for each of its entities; and the total.
fn rows(report: &Report) -> (Vec<(String, Option<Tally>)>, Tally) {
    let mut tallies: BTreeMap<(&str, &str), (Option<&str>, Tally)> = BTreeMap::new();
    let mut total = Tally::default();
    for result in &report.results {
        let entity = result.entity.as_deref();
        let key = (result.device.as_str(), entity.map_or("", |_| result.id.parts().entity));
        tallies.entry(key).or_insert((entity, Tally::default())).1[result.verdict as usize] += 1;
        total[result.verdict as usize] += 1;
    }
    let mut rows = Vec::new();
    let mut current = None;
    for ((key, _), (entity, tally)) in tallies {
        if current.replace(key) != Some(key) {
            let device = report.devices.iter().find(|device| device.key == key);
            let facts = device.iter().flat_map(|device| [device.driver.as_str(), &device.bus_info]);
            let facts: Vec<&str> = facts.filter(|fact| !fact.is_empty()).collect();
            let heading =
                if facts.is_empty() { key.to_owned() } else { format!("{key} ({})", facts.join(", ")) };
            rows.push((plain(&heading).into_owned(), None));
        }
        rows.push((format!("  {}", plain(entity.unwrap_or("(whole device)"))), Some(tally)));
    }
    (rows, total)
}
