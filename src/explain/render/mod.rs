//! Puts the findings into words.

mod device;
mod log;
mod machine;
mod supply;

use super::paste::Paste;
use super::verdict::{Verdict, suspects_probing};
use crate::device::waiting::Waiting;
use crate::text::{count, plain};

/// How many items of a side remark are spelled out.
const SHOWN: usize = 8;

/// Lines that are safe to print.
#[derive(Default)]
struct Page(String);

impl Page {
    fn line(&mut self, text: impl AsRef<str>) {
        self.0.extend([&plain(text.as_ref()), "\n"]);
    }

    /// Starts a paragraph.
    fn heading(&mut self, text: impl AsRef<str>) {
        if !self.0.is_empty() {
            self.line("");
        }
        self.line(text);
    }

    fn list(&mut self, heading: &str, items: Vec<String>, shown: usize) {
        if !items.is_empty() {
            self.heading(heading);
        }
        for item in items.iter().take(shown) {
            self.line(format!("  {item}"));
        }
        if items.len() > shown {
            self.line(format!("  and {} more", items.len() - shown));
        }
    }

    fn commands(&mut self, commands: impl IntoIterator<Item = String>, otherwise: &str) {
        let commands: Vec<String> = commands.into_iter().collect();
        self.line(format!("  {}", if commands.is_empty() { otherwise } else { "To mend it:" }));
        for command in commands {
            self.line(format!("    {command}"));
        }
    }
}

/// The whole answer, and the number of problems in it. `paste` is empty for a live machine.
pub fn answer(verdicts: &[Verdict], paste: &Paste, waiting: Option<&Waiting>) -> (String, usize) {
    let mut page = Page::default();
    for verdict in verdicts {
        device::render(&mut page, verdict);
    }
    if !verdicts.is_empty() && verdicts.iter().all(|verdict| verdict.supply.is_converter) {
        page.heading(
            "None of these devices takes a camera. If you expect one, its receiver has another media device,",
        );
        page.line("or has none because its driver or the sensor's has not probed.");
        supply::where_to_look(&mut page);
    }
    let problems =
        verdicts.iter().map(Verdict::problems).sum::<usize>() + log::render(&mut page, verdicts, paste);
    if let Some(waiting) = waiting {
        machine::render(&mut page, waiting, suspects_probing(verdicts));
    }
    if !verdicts.is_empty() {
        conclusion(&mut page, verdicts, problems);
    } else if problems > 0 {
        page.heading(
            "The text has no topology. For the commands that mend this, add the output of `media-ctl -p`,",
        );
        page.line("taken right after the failure. With several media devices, choose each in turn with -d.");
    }
    (page.0, problems)
}

fn conclusion(page: &mut Page, verdicts: &[Verdict], problems: usize) {
    let findings = || verdicts.iter().map(|verdict| &verdict.findings);
    let agreed: usize = findings().map(|found| found.agreed).sum();
    let unknown: usize = findings()
        .map(|found| found.unknown.chunk_by(|a, b| a.0 == b.0).count() + found.to_nodes.len())
        .sum();
    let rest =
        if unknown > 0 { format!("; {} cannot be judged", count(unknown, "link")) } else { String::new() };
    page.heading(match (problems, agreed) {
        (0, 0) => format!("No mismatch found, but no enabled link shows a format at both ends{rest}."),
        (0, _) => format!("No mismatch found in {}{rest}.", count(agreed, "link")),
        _ => format!("{} found{rest}.", count(problems, "problem")),
    });
    if findings().any(|found| !found.problems.is_empty()) {
        page.line("A driver may adjust a format, or pass it on changed: after mending, run explain again.");
    } else if problems > 0 {
        page.line("After mending, run explain again.");
    }
}
