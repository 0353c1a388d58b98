//! Reads and writes baseline files. docs/ci.md describes the format.

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;

use super::{Baseline, Entry, Mode};
use crate::case::{CaseId, Verdict, suite_of};
use crate::input::{InputError, MIB, Text};
use crate::report::first_release;
use crate::text::plain;

const VERSION: u32 = 3;
const HEADER: &str = "subdev-conform baseline";
const SIZE_LIMIT: u64 = 16 * MIB;
/// With [`ID_LIMIT`], this bounds what braces can expand to.
const CASE_LIMIT: usize = 250_000;
const ID_LIMIT: usize = 512;
const MODES: [(Mode, &str); 3] =
    [(Mode::TryOnly, "try-only"), (Mode::Default, "default"), (Mode::Risky, "risky")];

impl Baseline {
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::read_with_text(path).map(|(baseline, _)| baseline)
    }

    /// Also gives the file's text.
    pub fn read_with_text(path: &Path) -> Result<(Self, String), InputError> {
        let text = Text::read(path, SIZE_LIMIT)?;
        Ok((Self::parse(&text)?, text.content))
    }

    pub fn parse(text: &Text) -> Result<Self, InputError> {
        let mut baseline = Self::knowing(BTreeSet::new(), None);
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
            } else if has_header && baseline.add_fact(content).map_err(|problem| invalid(number, problem))? {
                // These lines are written anew, so a comment beside one joins those at the end.
                comments.extend((!comment.is_empty()).then(|| format!("{comment}\n")));
            } else if has_header {
                if !comments.is_empty() {
                    above = std::mem::take(&mut comments).into();
                }
                baseline.add(content, &above, &comment.into()).map_err(|problem| invalid(number, problem))?;
            } else {
                if read_version(content).map_err(|problem| invalid(number, problem))? == 1 {
                    baseline.rules = first_release::rules();
                }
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
        if baseline.rules.is_empty() {
            let problem = "its `rules` lines are missing, so nothing would gate; put them back, or remove the file and \
                           save it again";
            return Err(invalid(text.content.lines().count(), problem.to_owned()));
        }
        baseline.postscript = comments;
        Ok(baseline)
    }

    /// Takes a `mode`, an `unrestored`, a `symptoms` or a `rules` line. False for any other.
    fn add_fact(&mut self, line: &str) -> Result<bool, String> {
        let (word, rest) = first_word(line);
        if word.eq_ignore_ascii_case("mode") {
            let mode = MODES.iter().find(|(_, name)| name.eq_ignore_ascii_case(rest));
            let unknown =
                || format!("expected the mode try-only, default or risky, found `{}`", excerpt(rest));
            self.mode = self.mode.max(Some(mode.ok_or_else(unknown)?.0));
        } else if word.eq_ignore_ascii_case("unrestored") {
            if !rest.contains(':') || CaseId::parse(&format!("suite.rule:{rest}")).is_none() {
                return Err(format!("expected device:entity, found `{}`", excerpt(rest)));
            }
            self.unrestored.insert(rest.to_owned());
        } else if word.eq_ignore_ascii_case("symptoms") {
            if !self.symptoms.add_line(rest) {
                return Err(format!("expected a case id and digests, found `{}`", excerpt(rest)));
            }
        } else if word.eq_ignore_ascii_case("rules") {
            for rule in expand(rest) {
                if CaseId::parse(&format!("{rule}:device")).is_none_or(|id| id.rule() != rule)
                    || rule.len() > ID_LIMIT
                {
                    return Err(format!("expected a rule such as suite.rule, found `{}`", excerpt(&rule)));
                }
                if self.rules.len() == CASE_LIMIT {
                    return Err(format!("more than the limit of {CASE_LIMIT} rules"));
                }
                self.rules.insert(rule);
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn add(&mut self, line: &str, above: &Rc<str>, beside: &Rc<str>) -> Result<(), String> {
        let (word, cases) = first_word(line);
        let verdict = Verdict::ALL
            .into_iter()
            .find(|&verdict| verdict.is_judged() && verdict.name().eq_ignore_ascii_case(word))
            .ok_or_else(|| {
                format!("expected pass, warn, fail, crash or timeout, found `{}`", excerpt(word))
            })?;
        for text in expand(cases) {
            let Some(id) = CaseId::parse(&text).filter(|_| text.len() <= ID_LIMIT) else {
                return Err(format!(
                    "expected a case id such as suite.rule:device, found `{}`",
                    excerpt(&text)
                ));
            };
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

    /// Findings come first, one a line. The passes of one rule on one entity share a line.
    pub fn render(&self) -> String {
        let mut entries: Vec<_> =
            self.entries.iter().map(|(id, entry)| (entry, id.parts(), id.as_str())).collect();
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
        out.extend(["\n", &self.facts()]);
        if !self.postscript.is_empty() {
            out.extend(["\n", &self.postscript]);
        }
        out
    }

    /// The `mode` line, the `unrestored` and `symptoms` lines, and a `rules` line for each suite.
    fn facts(&self) -> String {
        let mode = MODES.iter().filter(|(mode, _)| Some(*mode) == self.mode);
        let mut out: String = mode.map(|(_, name)| format!("mode {name}\n")).collect();
        out.extend(self.unrestored.iter().map(|place| format!("unrestored {place}\n")));
        out += &self.symptoms.lines();
        for suite in Vec::from_iter(&self.rules).chunk_by(|a, b| suite_of(a) == suite_of(b)) {
            let name = suite_of(suite[0]);
            let rules: Vec<&str> = suite.iter().map(|rule| &rule[name.len() + 1..]).collect();
            out += &format!("rules {name}.{{{}}}\n", rules.join(","));
        }
        out
    }
}

fn first_word(line: &str) -> (&str, &str) {
    let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    (word, rest.trim())
}

/// `a{b,c}` gives `ab` and `ac`.
fn expand(text: &str) -> impl Iterator<Item = String> {
    let (stem, ends) = text.strip_suffix('}').and_then(|rest| rest.split_once('{')).unwrap_or((text, ""));
    ends.split(',').map(move |end| format!("{stem}{}", end.trim()))
}

fn read_version(line: &str) -> Result<u32, String> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let version = words.split_last().filter(|(_, name)| name.join(" ").eq_ignore_ascii_case(HEADER));
    match version.and_then(|(version, _)| version.parse::<u32>().ok()) {
        Some(version @ 1..=VERSION) => Ok(version),
        Some(version) if version > VERSION => Err(format!(
            "a version {version} baseline, and this subdev-conform reads version {VERSION}; upgrade it"
        )),
        _ => Err(format!("not a baseline: expected `{HEADER} {VERSION}`, found `{}`", excerpt(line))),
    }
}

fn excerpt(text: &str) -> String {
    plain(&text.chars().take(80).collect::<String>()).into_owned()
}
