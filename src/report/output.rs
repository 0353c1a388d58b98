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
use super::save::Save;
use super::{ReportError, html, json, junit, ktap, lava, libtest, sarif, terminal};
use crate::case::{Impact, suite_of};
use crate::exit::Exit;
use crate::overwrite::{self, Named};
use crate::text::did_you_mean;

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

/// Whether `--report` has a kind of this name.
pub fn is_kind(name: &str) -> bool {
    Kind::from_str(name, true).is_ok()
}

#[derive(Clone, Debug)]
struct Request {
    kind: Kind,
    path: PathBuf,
}

impl Request {
    fn parse(text: &OsStr) -> Result<Self, String> {
        let mut parts = text.as_bytes().splitn(2, |&byte| byte == b'=');
        let name = String::from_utf8_lossy(parts.next().unwrap_or_default());
        let kind = Kind::from_str(&name, true).map_err(|_| Self::advice(&name))?;
        match parts.next().unwrap_or(b"-") {
            [] => Err("the path after `=` is empty".to_owned()),
            path => Ok(Self { kind, path: OsStr::from_bytes(path).into() }),
        }
    }

    /// What to say of a kind that does not exist. It may be a path, or a kind and a path without their `=`.
    fn advice(name: &str) -> String {
        let kinds: Vec<String> = Kind::value_variants().iter().map(|kind| kind.name()).collect();
        let joined = name.split_once([':', ' ']).filter(|(kind, _)| is_kind(kind));
        let by_ending = name.rsplit_once('.').map(|(_, ending)| match ending {
            "xml" => ("junit", name),
            "tap" => ("ktap", name),
            _ => (if is_kind(ending) { ending } else { "KIND" }, name),
        });
        let meant =
            joined.or(by_ending).map(|(kind, path)| format!("did you mean `--report {kind}={path}`?"));
        let meant = meant.or_else(|| did_you_mean(name, kinds.iter().map(String::as_str)));
        format!(
            "the kinds are {}{}",
            kinds.join(", "),
            meant.map(|meant| format!("; {meant}")).unwrap_or_default()
        )
    }
}

/// Reports that are ready to be written.
#[derive(Debug)]
pub struct Output {
    policy: Policy,
    reports: Vec<(Kind, Destination)>,
    save: Option<Save>,
    /// Present if standard output gets one of libtest's formats.
    libtest: Option<libtest::Flags>,
    reproducers: Option<PathBuf>,
    /// The command's other files, which no reproducer may replace.
    files: Vec<Named>,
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
    ///
    /// `inputs` are the other files that the command reads, and `journal` is one that it reads or writes.
    pub fn prepare(
        &self,
        rule_ids: &BTreeSet<String>,
        inputs: Vec<Named>,
        journal: Option<&Path>,
    ) -> Result<Output, ReportError> {
        let files = self.check_files(inputs, journal)?;
        let exists = |name: &&String| rule_ids.iter().any(|rule| rule == *name || suite_of(rule) == *name);
        if let Some(unknown) = self.allow.iter().find(|name| !exists(name)) {
            return Err(ReportError::UnknownRule(unknown.clone()));
        }
        let mut baseline = self.baseline.as_deref().map(Baseline::read).transpose()?;
        let save = self.save_baseline.as_deref().map(|path| Save::prepare(path, baseline.as_ref(), rule_ids));
        let unknown =
            baseline.as_mut().map(|baseline| baseline.drop_unknown_rules(rule_ids)).unwrap_or_default();
        let note = format!("the baseline names rules that this version lacks: {}", unknown.join(", "));
        let reports =
            self.report.iter().map(|request| Ok((request.kind, Destination::check(&request.path)?)));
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
            files,
            notes: if unknown.is_empty() { Vec::new() } else { vec![note] },
            verbose: self.verbose,
            started: Instant::now(),
        };
        output.check_streams(journal)?;
        if let Some(directory) = &self.reproducers {
            let usable = fs::create_dir_all(directory).and_then(|()| tempfile::tempfile_in(directory));
            usable.map_err(|source| ReportError::Unwritable {
                place: directory.display().to_string(),
                source,
            })?;
        }
        Ok(output)
    }

    /// Refuses to write over a file that the command reads, or twice to one file. Gives all of those files.
    fn check_files(&self, mut inputs: Vec<Named>, journal: Option<&Path>) -> Result<Vec<Named>, ReportError> {
        inputs.extend(std::env::current_exe().map(|path| Named::new("this program", path)));
        let baseline = Vec::from_iter(self.baseline.iter().map(|path| Named::new("--baseline", path)));
        let journal = Vec::from_iter(journal.map(|path| Named::new("the journal", path)));
        let to_file = |by: String, path: &PathBuf| (path != Path::new("-")).then(|| Named::new(by, path));
        let save = self.save_baseline.iter().filter_map(|path| to_file("--save-baseline".to_owned(), path));
        let reports = self
            .report
            .iter()
            .filter_map(|Request { kind, path }| to_file(format!("--report {}", kind.name()), path));
        let reproducers = self.reproducers.iter().map(|path| Named::new("--reproducers", path));
        let others = Vec::from_iter(journal.iter().cloned().chain(reports).chain(reproducers));
        let outputs = Vec::from_iter(others.iter().cloned().chain(save));

        overwrite::check(&inputs, &outputs)?;
        // Saving over the baseline is how it is updated.
        overwrite::check(&baseline, &others)?;
        // A report whose path is that of standard output is written there, in its turn.
        overwrite::check(&[&inputs[..], &baseline, &journal].concat(), &[Named::stdout()])?;
        Ok([inputs, baseline, outputs].concat())
    }
}

impl Output {
    /// Whether a report has standard output to itself.
    pub fn owns_stdout(&self) -> bool {
        let reports = self.reports.iter().map(|(_, destination)| destination);
        reports.chain(self.save.iter().map(|save| &save.destination)).any(|to| *to == Destination::Stdout)
            || self.libtest.is_some()
    }

    /// Two outputs in one stream would be of use to no reader.
    fn check_streams(&self, journal: Option<&Path>) -> Result<(), ReportError> {
        let journal = journal.and_then(|path| Destination::check(path).ok());
        let mut all: Vec<(String, &Destination)> = Vec::new();
        all.extend(self.save.iter().map(|save| ("--save-baseline".to_owned(), &save.destination)));
        all.extend(self.libtest.iter().map(|_| ("--format".to_owned(), &Destination::Stdout)));
        all.extend(self.reports.iter().map(|(kind, to)| (format!("--report {}", kind.name()), to)));
        all.extend(journal.iter().map(|to| ("the journal".to_owned(), to)));
        all.retain(|(_, to)| **to != Destination::Nowhere);
        for (index, (second, to)) in all.iter().enumerate() {
            if let Some((first, _)) = all[..index].iter().find(|(_, other)| other == to) {
                return Err(ReportError::Shared {
                    first: first.clone(),
                    second: second.clone(),
                    place: to.name(),
                });
            }
        }
        Ok(())
    }

    /// Refuses, once the devices are known, what [`Self::finish`] would refuse after their cases.
    pub fn check_devices(&self, blank: &Report) -> Result<(), ReportError> {
        self.save.iter().try_for_each(|save| save.check(blank))
    }

    /// Judges the run and writes everything. A destination that fails does not stop the others.
    pub fn finish(self, report: &Report) -> Result<Exit, ReportError> {
        let to_stderr = self.owns_stdout();
        let mut judged = Judged::new(report, &self.policy);
        judged.notes.extend(self.notes);
        let mut outcomes = Vec::new();
        if let Some(save) = &self.save {
            if let Some(reason) = judged.shortfall() {
                judged.notes.push(format!("the baseline was not saved, because {reason}"));
            } else {
                outcomes.push(save.write(report, self.verbose).map(|losses| judged.notes.extend(losses)));
            }
        }
        if let Some(directory) = &self.reproducers {
            outcomes.push(write_reproducers(directory, report, &self.files));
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
fn write_reproducers(directory: &Path, report: &Report, spared: &[Named]) -> Result<(), ReportError> {
    let outcomes = report.results.iter().filter_map(|result| {
        let source = result.evidence.as_ref()?.reproducer.as_ref()?;
        let path = directory.join(format!("{}.c", result.id.as_str().replace([':', '/'], "+")));
        let is_free =
            overwrite::check(spared, &[Named::new("a reproducer", &path)]).map_err(ReportError::from);
        Some(is_free.and_then(|()| Destination::check(&path)?.write(source.as_bytes())))
    });
    outcomes.fold(Ok(()), Result::and)
}
