//! The options that ask for reports: checked before the run, carried out after it.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use clap::builder::{OsStringValueParser, TypedValueParser};

use super::baseline::Baseline;
use super::destination::Destination;
use super::judge::{Judged, Policy};
use super::model::Report;
use super::{ReportError, html, json, junit, ktap, lava, libtest, sarif, terminal};
use crate::case::{Impact, suite_of};
use crate::exit::Exit;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reports")]
#[group(id = "reports")]
pub struct Options {
    /// Write a json, junit, ktap, lava, html or sarif report; with no path it has standard output to itself
    #[arg(long, value_name = "KIND[=PATH]")]
    #[arg(value_parser = OsStringValueParser::new().try_map(|text| Request::parse(&text)))]
    report: Vec<Request>,
    /// Accept the findings in this file, and fail if a case in it is no longer judged
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Record this run's verdicts, keeping the comments that the file has
    #[arg(long, value_name = "FILE")]
    save_baseline: Option<PathBuf>,
    /// Report the findings of this rule or suite without failing (repeatable)
    #[arg(long, value_name = "RULE")]
    allow: Vec<String>,
    /// Fail only on findings with this impact or a worse one
    #[arg(long, value_name = "IMPACT")]
    fail_on: Option<Impact>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Write a C program for each finding into this directory
    #[arg(long, value_name = "DIR")]
    reproducers: Option<PathBuf>,
    /// List every case, with the reason for each skip
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    pub libtest: libtest::Flags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Kind {
    Json,
    Junit,
    Ktap,
    Lava,
    Html,
    Sarif,
}

impl Kind {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn render(self, judged: &Judged) -> String {
        match self {
            Self::Json => json::render(judged),
            Self::Junit => junit::render(judged),
            Self::Ktap => ktap::render(judged),
            Self::Lava => lava::render(judged),
            Self::Html => html::render(judged),
            Self::Sarif => sarif::render(judged),
        }
    }
}

#[derive(Clone, Debug)]
struct Request {
    kind: Kind,
    path: PathBuf,
}

impl Request {
    fn parse(text: &OsStr) -> Result<Self, String> {
        let mut parts = text.as_bytes().splitn(2, |&byte| byte == b'=');
        let kind = Kind::from_str(&String::from_utf8_lossy(parts.next().unwrap_or_default()), true);
        let kind = kind.map_err(|_| {
            let kinds: Vec<String> = Kind::value_variants().iter().map(|kind| kind.name()).collect();
            format!("the kinds are {}", kinds.join(", "))
        })?;
        match parts.next().unwrap_or(b"-") {
            [] => Err("the path after `=` is empty".to_owned()),
            path => Ok(Self { kind, path: OsStr::from_bytes(path).into() }),
        }
    }
}

/// Reports that are ready to be written.
#[derive(Debug)]
pub struct Output {
    policy: Policy,
    reports: Vec<(Kind, Destination)>,
    /// Where to save the baseline, and the entries and comments to start from if there are any.
    save: Option<(Destination, Option<Baseline>)>,
    /// Present if standard output gets one of libtest's formats.
    libtest: Option<libtest::Flags>,
    reproducers: Option<PathBuf>,
    notes: Vec<String>,
    verbose: bool,
    started: Instant,
}

impl Options {
    /// Whether the terminal gets the only report.
    pub fn is_terminal_only(&self) -> bool {
        self.report.is_empty() && self.reproducers.is_none()
    }

    /// Whether a baseline is read or saved.
    pub fn has_baseline(&self) -> bool {
        self.baseline.is_some() || self.save_baseline.is_some()
    }

    /// Finds every mistake that can be found before the run, so that no run is lost to one.
    pub fn prepare(&self, rule_ids: &BTreeSet<String>) -> Result<Output, ReportError> {
        let exists = |name: &&String| rule_ids.iter().any(|rule| rule == *name || suite_of(rule) == *name);
        if let Some(unknown) = self.allow.iter().find(|name| !exists(name)) {
            return Err(ReportError::UnknownRule(unknown.clone()));
        }
        let mut baseline = self.baseline.as_deref().map(Baseline::read).transpose()?;
        let unknown =
            baseline.as_mut().map(|baseline| baseline.drop_unknown_rules(rule_ids)).unwrap_or_default();
        let note = format!("the baseline names rules that this version lacks: {}", unknown.join(", "));
        let reports =
            self.report.iter().map(|request| Ok((request.kind, Destination::check(&request.path)?)));
        let save = self.save_baseline.as_deref().map(|path| prepare_save(path, baseline.as_ref(), rule_ids));
        let output = Output {
            reports: reports.collect::<Result<_, ReportError>>()?,
            save: save.transpose()?,
            libtest: self.libtest.has_format().then(|| self.libtest.clone()),
            policy: Policy {
                baseline,
                allow: self.allow.clone(),
                strict: self.strict,
                fail_on: self.fail_on,
            },
            reproducers: self.reproducers.clone(),
            notes: if unknown.is_empty() { Vec::new() } else { vec![note] },
            verbose: self.verbose,
            started: Instant::now(),
        };
        output.check_sharing(self.baseline.as_deref())?;
        if let Some(directory) = &self.reproducers {
            let usable = fs::create_dir_all(directory).and_then(|()| tempfile::tempfile_in(directory));
            usable.map_err(|source| ReportError::Unwritable {
                place: directory.display().to_string(),
                source,
            })?;
        }
        Ok(output)
    }
}

fn prepare_save(
    path: &Path,
    judged_against: Option<&Baseline>,
    rule_ids: &BTreeSet<String>,
) -> Result<(Destination, Option<Baseline>), ReportError> {
    let destination = Destination::check(path)?;
    let mut start = match &destination {
        Destination::File(real) if fs::metadata(real).is_ok_and(|file| file.len() > 0) => {
            Some(Baseline::read(path).map_err(ReportError::NotOurs)?)
        }
        _ => judged_against.cloned(),
    };
    start.as_mut().map(|start| start.drop_unknown_rules(rule_ids));
    Ok((destination, start))
}

impl Output {
    /// Whether a report has standard output to itself.
    pub fn owns_stdout(&self) -> bool {
        let reports = self.reports.iter().map(|(_, destination)| destination);
        reports
            .chain(self.save.iter().map(|(destination, _)| destination))
            .any(|to| *to == Destination::Stdout)
            || self.libtest.is_some()
    }

    /// No report may share its destination with another, or with a baseline.
    fn check_sharing(&self, baseline: Option<&Path>) -> Result<(), ReportError> {
        let baseline = baseline.and_then(|path| fs::canonicalize(path).ok()).map(Destination::File);
        let mut taken: Vec<(String, &Destination)> = Vec::new();
        taken.extend(baseline.iter().map(|to| ("--baseline".to_owned(), to)));
        taken.extend(self.save.iter().map(|(to, _)| ("--save-baseline".to_owned(), to)));
        taken.extend(self.libtest.iter().map(|_| ("--format".to_owned(), &Destination::Stdout)));
        for (kind, to) in self.reports.iter().filter(|(_, to)| *to != Destination::Nowhere) {
            let second = format!("--report {}", kind.name());
            if let Some((first, _)) = taken.iter().find(|(_, other)| *other == to) {
                return Err(ReportError::Shared { first: first.clone(), second, place: to.name() });
            }
            taken.push((second, to));
        }
        Ok(())
    }

    /// Refuses to put a report where the journal is.
    pub fn spare(&self, journal: &Path) -> Result<(), ReportError> {
        let Ok(journal) = Destination::check(journal) else { return Ok(()) };
        let mut places = self.reports.iter().map(|(_, to)| to).chain(self.save.iter().map(|(to, _)| to));
        if journal != Destination::Nowhere && places.any(|to| *to == journal) {
            let (first, second) = ("the journal".to_owned(), "a report".to_owned());
            return Err(ReportError::Shared { first, second, place: journal.name() });
        }
        Ok(())
    }

    /// Judges the run and writes everything. A destination that fails does not stop the others.
    pub fn finish(self, report: &Report) -> Result<Exit, ReportError> {
        let to_stderr = self.owns_stdout();
        let mut judged = Judged::new(report, &self.policy);
        judged.notes.extend(self.notes);
        let mut outcomes = Vec::new();
        if let Some((destination, start)) = self.save {
            if let Some(reason) = judged.shortfall() {
                judged.notes.push(format!("the baseline was not saved, because {reason}"));
            } else {
                let mut baseline = start.unwrap_or_else(|| Baseline::blank(report));
                baseline.update(report);
                outcomes.push(destination.write(baseline.render().as_bytes()));
            }
        }
        if let Some(directory) = &self.reproducers {
            outcomes.push(write_reproducers(directory, report));
        }
        // Files go first: a pipe may block for as long as its reader likes.
        let (files, streams): (Vec<_>, Vec<_>) =
            self.reports.iter().partition(|(_, to)| matches!(to, Destination::File(_)));
        outcomes
            .extend(files.iter().chain(&streams).map(|(kind, to)| to.write(kind.render(&judged).as_bytes())));
        if let Some(flags) = &self.libtest {
            let unwritable = |source| ReportError::Unwritable { place: Destination::Stdout.name(), source };
            outcomes.push(
                flags
                    .render(&judged, self.started.elapsed())
                    .map_err(unwritable)
                    .and_then(|text| Destination::Stdout.write(&text)),
            );
        }
        outcomes.push(terminal::show(to_stderr, |palette| terminal::render(&judged, self.verbose, palette)));
        let errors: Vec<ReportError> = outcomes.into_iter().filter_map(Result::err).collect();
        if errors.is_empty() { Ok(judged.exit()) } else { Err(ReportError::Several(errors)) }
    }
}

/// CI artifact stores refuse `:` in file names, so it becomes `+`, which no id holds.
fn write_reproducers(directory: &Path, report: &Report) -> Result<(), ReportError> {
    let outcomes = report.results.iter().filter_map(|result| {
        let source = result.evidence.as_ref()?.reproducer.as_ref()?;
        let path = directory.join(format!("{}.c", result.id.as_str().replace([':', '/'], "+")));
        Some(Destination::check(&path).and_then(|destination| destination.write(source.as_bytes())))
    });
    outcomes.fold(Ok(()), Result::and)
}
