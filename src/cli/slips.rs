//! Says what a command line that did not work was probably meant to be.
//!
//! Nearly any word is a valid filter, so a slip is never refused for its looks: it only gets a tip.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::report::is_kind;
use crate::rule::rules;
use crate::sim;
use crate::text::{did_you_mean, nearest};

/// Words that other tools take as a command to run everything.
const VERBS: [&str; 4] = ["run", "test", "check", "all"];
/// What people call a report's file.
const FILE_NAMES: [&str; 6] = ["out", "output", "report", "result", "log", "file"];

/// How far the command got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    /// Its arguments did not parse.
    Usage,
    /// It found devices, and no case on them.
    NothingSelected,
    Other,
}

/// An option as it was typed, such as `--report`, with its value if it has one.
type Given = (String, Option<String>);

/// A command line, split without being judged.
pub struct Line {
    subcommands: Vec<String>,
    subcommand: Option<String>,
    options: Vec<Given>,
    /// The words that belong to no option, each with the option that stands just before it.
    free: Vec<(String, Option<Given>)>,
}

impl Line {
    pub fn split(cli: &clap::Command, words: impl Iterator<Item = String>) -> Self {
        let mut words = words.take_while(|word| word != "--").peekable();
        let visible = cli.get_subcommands().filter(|command| !command.is_hide_set());
        let subcommands = visible.map(|command| command.get_name()).chain(["help"]).map(str::to_owned);
        let subcommands = Vec::from_iter(subcommands);
        let subcommand = words.next_if(|word| subcommands.contains(word));
        let command = subcommand.as_ref().and_then(|name| cli.find_subcommand(name)).unwrap_or(cli);
        let takes_value = |word: &str| {
            let mut valued = command.get_arguments().filter(|argument| argument.get_action().takes_values());
            valued.any(|argument| {
                argument.get_long().is_some_and(|long| word == format!("--{long}"))
                    || argument.get_short().is_some_and(|short| word == format!("-{short}"))
            })
        };
        let mut line = Self { subcommands, subcommand, options: Vec::new(), free: Vec::new() };
        let mut before = None;
        while let Some(word) = words.next() {
            if word == "-" || !word.starts_with('-') {
                line.free.push((word, before.take()));
                continue;
            }
            let option = match word.split_once('=') {
                Some((name, value)) => (name.to_owned(), Some(value.to_owned())),
                None if takes_value(&word) => (word, words.next()),
                None => (word, None),
            };
            line.options.push(option.clone());
            before = Some(option);
        }
        line
    }

    fn has(&self, names: &[&str]) -> bool {
        self.options.iter().any(|(name, _)| names.contains(&&**name))
    }

    /// What was probably meant.
    pub fn tip(&self, failure: Failure) -> Option<String> {
        let mut words = self.free.iter();
        let of_word = |(word, before): &(String, Option<Given>)| {
            report_path(word, before.as_ref(), failure).or_else(|| match self.subcommand.as_deref() {
                None => self.as_filter(word, failure),
                Some("explain") if node_option(word) == Some("-m") => {
                    Some(format!("to look at a media device, give `explain -m {}`", quote(word)))
                }
                Some("lab") if names_rules(word) && !Path::new(word).exists() => Some(format!(
                    "a filter goes after the boards and `--`, as in `lab BOARD -- {}`",
                    quote(word)
                )),
                _ => None,
            })
        };
        let is_run = self.subcommand.is_none();
        let has_two_filters = is_run && failure == Failure::Usage && self.free.len() > 1;
        (self.options.iter().find_map(|option| self.for_option(option, failure)))
            .or_else(|| words.find_map(of_word))
            .or_else(|| {
                has_two_filters.then(|| "a run takes one filter; `--skip TEXT` leaves cases out".to_owned())
            })
            .or_else(|| self.unread_paste(true).filter(|_| failure == Failure::Other))
    }

    fn for_option(&self, (name, value): &Given, failure: Failure) -> Option<String> {
        let is_refused =
            failure == Failure::Usage && matches!(self.subcommand.as_deref(), None | Some("recover"));
        let report = |kind: &str| format!("give `--report {kind}` or `--report {kind}=PATH`");
        match (name.as_str(), value.as_deref()) {
            ("--report" | "--fault" | "--allow", Some(list)) if list.contains(',') && !list.contains('=') => {
                let each =
                    Vec::from_iter(list.split(',').map(|item| format!("{name} {}", quote(item.trim()))));
                Some(format!("repeat the option, as in `{}`", each.join(" ")))
            }
            _ if !is_refused => None,
            ("--format", Some(kind)) if kind != "json" && is_kind(kind) => Some(report(kind)),
            ("-o" | "--out" | "--output" | "--logfile", _) => {
                Some("`--report KIND=PATH` writes a report to a file".to_owned())
            }
            ("-V", None) => {
                Some("as in media-ctl, -V sets formats; `--version` prints the version".to_owned())
            }
            _ => name.strip_prefix("--").filter(|kind| is_kind(kind)).map(report),
        }
    }

    /// For a word that was taken for the filter.
    fn as_filter(&self, word: &str, failure: Failure) -> Option<String> {
        let taken = |advice: String| Some(format!("`{word}` was taken for a filter on case ids; {advice}"));
        let give = |option: &str| taken(format!("give `{option} {}`", quote(word)));
        if self.subcommands.iter().any(|name| name == word) {
            return taken(format!("a command comes before its options: `subdev-conform {word} ...`"));
        }
        if let Some(option) = node_option(word) {
            return give(option);
        }
        if word.starts_with("/dev/video") {
            return taken("choose its media device with `-m`, or a sub-device with `-u`".to_owned());
        }
        if word == "-" {
            return give("subdev-conform explain");
        }
        if let Some(option) = file_option(word) {
            return give(option);
        }
        match word {
            "list" | "version" => return taken(format!("give `--{word}`")),
            _ if VERBS.contains(&word) => return taken("a full run needs no command".to_owned()),
            _ if sim::boards().contains(&word) && !self.has(&["--sim"]) => return give("--sim"),
            _ if word.contains(['*', '?', '|', '^', '$', ',']) => {
                return taken("it is one plain text, and no pattern or list".to_owned());
            }
            _ if word.contains(' ') => return give("-u"),
            _ if ["platform:", "PCI:", "usb-"].iter().any(|bus| word.starts_with(bus))
                && failure == Failure::NothingSelected =>
            {
                return give("-m");
            }
            _ => {}
        }
        if is_in_a_rule(word) {
            let is_inexact = failure == Failure::NothingSelected && self.has(&["--exact"]);
            return is_inexact
                .then(|| "`--exact` takes a whole case id; leave it out to run a rule".to_owned());
        }
        if let [command, ..] = nearest(word, self.subcommands.iter().map(String::as_str))[..] {
            return taken(format!("did you mean `subdev-conform {command}`?"));
        }
        let rule = word
            .split(':')
            .next()
            .filter(|rule| failure == Failure::NothingSelected && !is_in_a_rule(rule))?;
        taken(did_you_mean(rule, rules().iter().flat_map(|rule| [&*rule.id, rule.suite()]))?)
    }

    /// For a slip that is part of a few case ids, with which the run may pass with little judged.
    pub fn chance_filter(&self) -> Option<String> {
        let (word, before) = self.free.first()?;
        match word.as_str() {
            verb if VERBS.contains(&verb) => self.as_filter(verb, Failure::Other),
            name if FILE_NAMES.contains(&name) => {
                report_path(name, before.as_ref(), Failure::NothingSelected)
            }
            _ => None,
        }
    }

    /// For text that was piped to a command which looked at this machine's devices instead.
    ///
    /// `ssh` and CI jobs hand every command a pipe, so one that has nothing in it counts only if the command `failed`
    /// and is `explain`.
    pub fn unread_paste(&self, failed: bool) -> Option<String> {
        let is_explain = self.subcommand.as_deref() == Some("explain");
        let is_bare_run = self.subcommand.is_none() && self.options.is_empty();
        if !self.free.is_empty() || !(is_explain || failed && is_bare_run) {
            return None;
        }
        let input = std::fs::File::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
        let metadata = input.metadata().ok()?;
        let has_text = || {
            let mut waiting = [PollFd::new(input.as_fd(), PollFlags::POLLIN)];
            poll(&mut waiting, PollTimeout::ZERO).is_ok()
                && waiting[0].revents().is_some_and(|events| events.contains(PollFlags::POLLIN))
        };
        let is_piped = metadata.file_type().is_fifo() && (failed && is_explain || has_text());
        (is_piped || metadata.is_file() && metadata.len() > 0).then(|| {
            "standard input was not read; to explain the text there, give `subdev-conform explain -`"
                .to_owned()
        })
    }
}

/// `--report html FILE`.
fn report_path(word: &str, before: Option<&Given>, failure: Failure) -> Option<String> {
    let kind = before.filter(|(name, _)| name == "--report")?.1.as_deref().filter(|kind| is_kind(kind))?;
    // Without devices, nothing tells a file's bare name from an entity's.
    let may_be_path = word.contains(['.', '/']) || failure != Failure::Other;
    (may_be_path && !names_rules(word) && !word.contains(':') && node_option(word).is_none())
        .then(|| format!("a report's path follows `=`: give `--report {}`", quote(&format!("{kind}={word}"))))
}

/// The option that takes this node.
fn node_option(word: &str) -> Option<&'static str> {
    let real = Path::new(word).canonicalize().unwrap_or_else(|_| word.into());
    let real = real.to_str()?;
    let stems = [("/dev/media", "-m"), ("/dev/v4l-subdev", "-u")];
    stems.into_iter().find(|(stem, _)| real.starts_with(stem)).map(|(_, option)| option)
}

/// What takes this file, to judge by its name.
fn file_option(word: &str) -> Option<&'static str> {
    let path = Some(Path::new(word)).filter(|path| path.is_file())?;
    match path.extension().or(path.file_name())?.to_str()? {
        "toml" => Some("--sim"),
        "baseline" => Some("--baseline"),
        "journal" => Some("subdev-conform recover"),
        "txt" | "log" => Some("subdev-conform explain"),
        "c" => Some("subdev-conform lab --module"),
        _ => None,
    }
}

fn is_in_a_rule(word: &str) -> bool {
    rules().iter().any(|rule| rule.id.contains(word))
}

/// Whether the word is a suite, or a suite and the start of a rule.
fn names_rules(word: &str) -> bool {
    rules().iter().any(|rule| word.starts_with(rule.suite()) && rule.id.starts_with(word))
}

/// As a shell needs it, if it does.
fn quote(word: &str) -> String {
    let is_plain = word.chars().all(|letter| letter.is_alphanumeric() || "_-./:=".contains(letter));
    if is_plain { word.to_owned() } else { shlex::try_quote(word).unwrap_or_default().into_owned() }
}
