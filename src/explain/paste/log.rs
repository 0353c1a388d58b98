//! Reads what the kernel's log and the errors of programs say in a post.

use crate::explain::topology::{Size, has_i2c_address};
use crate::media_ctl::Cursor;

/// How many facts and clues are kept. A log repeats itself.
const LIMIT: usize = 8;

/// A longer line is prose, or has lost its line breaks.
const LINE_LIMIT: usize = 240;

/// The name of an entity, and the number of its pad.
pub type Named = (String, u32);

/// A reason that the kernel gave for not starting a pipeline.
#[derive(Clone, Debug, PartialEq)]
pub enum Fact {
    Refused { source: Named, sink: Named },
    Unconnected(Named),
    Sizes { node: Size, pad: Size },
}

/// How starting a pipeline failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Pipe,
    NoLink,
    Invalid,
}

#[derive(Debug, Default)]
pub struct Log {
    pub facts: Vec<Fact>,
    /// The lines that say how the formats of a link differ, or that one is off.
    pub details: Vec<String>,
    /// The lines about chips that did not probe, and about bridges that miss one.
    pub probes: Vec<String>,
    /// The last failure, and where it is in the text.
    pub failure: Option<(usize, Failure)>,
}

impl Log {
    /// `flat` is `lines` with spaces for its line breaks.
    pub fn read(lines: &str, flat: &str) -> Self {
        let mut log = Self::default();
        let lower = flat.to_ascii_lowercase();
        let places = |words: &'static str| {
            lower
                .match_indices(words)
                .map(move |(at, _)| (&flat[..at], Cursor::new(&flat[at + words.len()..])))
        };
        let links = places("link ").filter_map(|(before, after)| refused(before, after));
        let pads =
            places(" must be connected by an enabled link").filter_map(|(before, _)| unconnected(before));
        let sizes = places("wrong width or height").filter_map(|(_, after)| sizes(after));
        for fact in links.chain(pads).chain(sizes) {
            keep(&mut log.facts, fact);
        }
        let mut at = 0;
        for line in lines.split('\n') {
            log.read_line(at, line);
            at += line.len() + 1;
        }
        log
    }

    fn read_line(&mut self, at: usize, line: &str) {
        let lower = line.to_ascii_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| lower.contains(phrase));
        let has_word =
            |words: &[&str]| lower.split([' ', ':', '(', ')', ',', '.']).any(|word| words.contains(&word));
        let is_start = says(&["streamon", "pipeline", "start streaming", "start capturing"]);
        let failure = if says(&["broken pipe"]) || is_start && has_word(&["-32", "epipe", "-epipe"]) {
            Some(Failure::Pipe)
        } else if says(&["link has been severed"]) || is_start && has_word(&["-67", "enolink", "-enolink"]) {
            Some(Failure::NoLink)
        } else {
            (is_start && (says(&["invalid argument"]) || has_word(&["-22"]))).then_some(Failure::Invalid)
        };
        self.failure = failure.map(|failure| (at, failure)).or(self.failure);

        let stamped = without_stamp(line);
        let message = stamped.unwrap_or(line).to_owned();
        let is_of_chip = (has_i2c_address(line) || says(&["i2c-"])) && line.contains(": ");
        let is_bad_id = says(&["chip id", "sensor id", "chip_id", "chip identifier", "model id"])
            && says(&["fail", "unexpected", "mismatch", "wrong", "invalid", "error"]);
        let is_bad_probe = says(&["probe"]) && says(&["failed with error", "deferred probe pending"]);
        let is_alone = says(&["remote pad is null", "no remote pad", "no sensor", "sensor not found"]);
        if line.len() > LINE_LIMIT {
            return;
        }
        if says(&["does not match (source"])
            || stamped.is_some() && says(&["format mismatch", "link is not enabled"])
        {
            keep(&mut self.details, message);
        } else if is_of_chip && (is_bad_id || is_bad_probe) || stamped.is_some() && is_alone {
            keep(&mut self.probes, message);
        }
    }
}

fn keep<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if list.len() < LIMIT && !list.contains(&item) {
        list.push(item);
    }
}

/// What follows the time on a line of `dmesg` or of a system's log.
fn without_stamp(line: &str) -> Option<&str> {
    let logged = line.split_once(" kernel: ").map(|(_, message)| message);
    let (stamp, message) =
        logged.unwrap_or(line).strip_prefix('[').and_then(|rest| rest.split_once("] ")).unzip();
    message
        .filter(|_| stamp.is_some_and(|stamp| stamp.ends_with(|last: char| last.is_ascii_digit())))
        .or(logged)
}

fn named(at: &mut Cursor) -> Option<Named> {
    at.named_pad().map(|(name, pad)| (name.to_owned(), pad))
}

/// The kernel has had three ways to name a link that fails.
fn refused(before: &str, mut at: Cursor) -> Option<Fact> {
    let has_failed =
        at.eat("validation failed for").is_some() || before.ends_with(": ") && at.eat("was").is_some();
    let (source, sink) = (named(&mut at)?, named(at.eat("->")?)?);
    (has_failed || at.eat("failed validation").is_some()).then_some(Fact::Refused { source, sink })
}

/// Reads `'name':0` backwards.
fn unconnected(before: &str) -> Option<Fact> {
    let quoted = before.trim_end_matches(|c: char| c.is_ascii_digit());
    let pad = before[quoted.len()..].parse().ok()?;
    let name = quoted.strip_suffix(':')?.strip_suffix(['\'', '"'])?;
    let (start, _) = name.char_indices().rev().take(LINE_LIMIT).find(|(_, c)| matches!(c, '\'' | '"'))?;
    Some(Fact::Unconnected((name[start + 1..].to_owned(), pad)))
}

/// Many drivers of video nodes word this alike, and give the node's size first.
fn sizes(mut at: Cursor) -> Option<Fact> {
    let node = at.size()?;
    at.eat("(")?.eat("remote pad set to");
    Some(Fact::Sizes { node, pad: at.size()? })
}
