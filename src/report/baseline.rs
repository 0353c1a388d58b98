//! The baseline file: the verdict of every judged case, with the user's comments.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::rc::Rc;

use super::id::{self, Id};
use super::model::{Report, Verdict};
use super::text::plain;
use crate::input::{InputError, MIB, Text};

const VERSION: u32 = 1;
const HEADER: &str = "subdev-conform baseline";
const SIZE_LIMIT: u64 = 16 * MIB;
/// With [`ID_LIMIT`], this bounds what braces can expand to.
const CASE_LIMIT: usize = 250_000;
const ID_LIMIT: usize = 512;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Baseline {
    /// The comments above the header, and those below the last entry.
    preface: String,
    postscript: String,
    entries: BTreeMap<String, Entry>,
}

#[derive(Clone, Debug, PartialEq)]
struct Entry {
    verdict: Verdict,
    /// The comment lines that open the entry's paragraph.
    above: Rc<str>,
    /// The comment on the entry's own line.
    beside: Rc<str>,
}

impl Baseline {
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Text::read(path, SIZE_LIMIT)?)
    }

    pub fn parse(text: &Text) -> Result<Self, InputError> {
        let mut baseline = Self::default();
        let mut has_header = false;
        let mut comments = String::new();
        let mut above: Rc<str> = Rc::default();
        let invalid = |line, problem| InputError::Invalid { name: text.name.clone(), line, problem };
        for (line, number) in text.content.lines().map(str::trim).zip(1..) {
            let (content, comment) = line.split_at(line.find('#').unwrap_or(line.len()));
            if line.is_empty() {
                above = Rc::default();
            } else if content.is_empty() {
                comments.extend([comment, "\n"]);
            } else if has_header {
                if !comments.is_empty() {
                    above = std::mem::take(&mut comments).into();
                }
                baseline.add(content, &above, &comment.into()).map_err(|problem| invalid(number, problem))?;
            } else {
                check_header(content).map_err(|problem| invalid(number, problem))?;
                if !comment.is_empty() {
                    comments.extend([comment, "\n"]);
                }
                baseline.preface = std::mem::take(&mut comments);
                has_header = true;
            }
        }
        if !has_header {
            return Err(invalid(1, "empty, not a baseline; --save-baseline writes one".to_owned()));
        }
        baseline.postscript = comments;
        Ok(baseline)
    }

    fn add(&mut self, line: &str, above: &Rc<str>, beside: &Rc<str>) -> Result<(), String> {
        let (word, cases) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let verdict = Verdict::ALL
            .into_iter()
            .find(|&verdict| is_recorded(verdict) && verdict.name().eq_ignore_ascii_case(word))
            .ok_or_else(|| {
                format!("expected pass, warn, fail, crash or timeout, found `{}`", excerpt(word))
            })?;
        let cases = cases.trim();
        let (stem, places) =
            cases.strip_suffix('}').and_then(|rest| rest.split_once('{')).unwrap_or((cases, ""));
        for place in places.split(',') {
            let id = format!("{stem}{}", place.trim());
            if !id::is_valid(&id) || id.len() > ID_LIMIT {
                return Err(format!(
                    "expected a case id such as suite.rule:device, found `{}`",
                    excerpt(&id)
                ));
            }
            if self.entries.len() == CASE_LIMIT {
                return Err(format!("more than the limit of {CASE_LIMIT} cases"));
            }
            if let Some(other) = self.verdict(&id).filter(|&other| other != verdict) {
                return Err(format!("{id} is listed as both {} and {}", other.name(), verdict.name()));
            }
            self.entries.entry(id).or_insert(Entry { verdict, above: above.clone(), beside: beside.clone() });
        }
        Ok(())
    }

    pub fn verdict(&self, id: &str) -> Option<Verdict> {
        self.entries.get(id).map(|entry| entry.verdict)
    }

    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// Drops the entries of rules that are not in `rules`, and names those rules.
    pub fn drop_unknown_rules(&mut self, rules: &[&str]) -> Vec<String> {
        let mut unknown = Vec::new();
        self.entries.retain(|id, _| {
            let rule = Id::of(id).rule;
            let is_known = rules.contains(&rule);
            if !is_known {
                unknown.push(rule.to_owned());
            }
            is_known
        });
        unknown.dedup();
        unknown
    }

    /// Takes in a run. Entries on which the run has nothing to say stay as they are.
    pub fn update(&mut self, report: &Report) {
        let present: HashSet<&str> = report.results.iter().map(|result| result.id.as_str()).collect();
        self.entries.retain(|id, _| present.contains(id.as_str()) || !id::is_selected(&report.selection, id));
        for result in &report.results {
            let verdict = result.verdict;
            if verdict == Verdict::Error || id::is_opted_out(&report.selection, result) {
                continue;
            }
            // The comment that explains a finding would mislead beside a pass.
            let old = self
                .entries
                .remove(&result.id)
                .filter(|old| old.verdict.is_finding() == verdict.is_finding());
            if is_recorded(verdict) {
                let (above, beside) = old.map(|old| (old.above, old.beside)).unwrap_or_default();
                self.entries.insert(result.id.clone(), Entry { verdict, above, beside });
            }
        }
    }

    /// Findings come first, one a line. The passes of one rule on one entity share a line.
    pub fn render(&self) -> String {
        let mut entries: Vec<_> = self.entries.iter().map(|(id, entry)| (entry, Id::of(id), id)).collect();
        entries.sort_by_key(|&(entry, parts, _)| (entry.verdict == Verdict::Pass, parts));
        let lines = entries.chunk_by(|(a, a_id, _), (b, b_id, _)| {
            a.verdict == Verdict::Pass && a == b && a_id.group() == b_id.group() && !a_id.place.is_empty()
        });
        let mut out = format!("{}{HEADER} {VERSION}\n", self.preface);
        let mut paragraph = None;
        for line in lines {
            let (entry, parts, id) = line[0];
            let this = Some((entry.verdict == Verdict::Pass, parts.device, parts.entity, &entry.above));
            if std::mem::replace(&mut paragraph, this) != this {
                out.extend(["\n", &entry.above]);
            }
            out.extend([entry.verdict.name(), " "]);
            if line.len() == 1 {
                out.push_str(id);
            } else {
                let places: Vec<&str> = line.iter().map(|(_, parts, _)| parts.place).collect();
                out.extend([&id[..id.len() - parts.place.len()], "{", &places.join(","), "}"]);
            }
            if !entry.beside.is_empty() {
                out.extend(["  ", &entry.beside]);
            }
            out.push('\n');
        }
        if !self.postscript.is_empty() {
            out.extend(["\n", &self.postscript]);
        }
        out
    }
}

fn is_recorded(verdict: Verdict) -> bool {
    verdict == Verdict::Pass || verdict.is_finding()
}

fn check_header(line: &str) -> Result<(), String> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let version = words.split_last().filter(|(_, name)| name.join(" ").eq_ignore_ascii_case(HEADER));
    match version.and_then(|(version, _)| version.parse::<u32>().ok()) {
        Some(VERSION) => Ok(()),
        Some(version) if version > VERSION => Err(format!(
            "a version {version} baseline, and this subdev-conform reads version {VERSION}; upgrade it"
        )),
        _ => Err(format!("not a baseline: expected `{HEADER} {VERSION}`, found `{}`", excerpt(line))),
    }
}

fn excerpt(text: &str) -> String {
    plain(&text.chars().take(80).collect::<String>()).into_owned()
}
