//! The journal: a run as lines of JSON, each on disk before the next case starts. `recover` makes reports of it.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::saved::boot_id;
use super::{RunError, rule_ids, testimony};
use crate::case::{CaseId, Verdict};
use crate::exit::Exit;
use crate::input::{InputError, MIB, read_bounded};
use crate::report::model::{CaseResult, Report};
use crate::report::{self, first_release};
use crate::rule::{self, Finding};

const VERSION: u32 = 1;
const SIZE_LIMIT: u64 = 256 * MIB;

/// The first line.
#[derive(Serialize, Deserialize)]
struct Head {
    journal: u32,
    boot: String,
    report: Report,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Entry {
    /// The case that runs from now on, with the command that runs it again as its message.
    Running(Option<CaseResult>),
    /// It replaces an earlier result with the same id.
    Result(CaseResult),
    Note(String),
    End {
        complete: bool,
    },
}

pub struct Journal {
    path: PathBuf,
    file: File,
    unwritten: Vec<u8>,
    failure: Option<io::Error>,
}

impl Journal {
    /// Replaces only the journal of a run that ended: any other may be all that is left of a panic.
    pub fn create(path: &Path, report: &Report) -> Result<Self, RunError> {
        let refuse = |why: String| RunError::Refused(format!("{why}; it was not overwritten"));
        if fs::metadata(path).is_ok_and(|found| found.is_file() && found.len() > 0)
            && !read(path).map_err(|error| refuse(error.to_string()))?.ended
        {
            let advice = "is the journal of a run that never ended: read it with `subdev-conform recover`, then remove it";
            return Err(refuse(format!("{} {advice}", path.display())));
        }
        let unwritable = |error| RunError::Refused(format!("cannot write {}: {error}", path.display()));
        let file = File::create(path).map_err(unwritable)?;
        let mut journal = Self { path: path.to_owned(), file, unwritten: Vec::new(), failure: None };
        journal.push(&Head { journal: VERSION, boot: boot_id(), report: report.clone() });
        journal.sync();
        // The file's name must survive too. Not every file system can sync a directory.
        let _ =
            fs::canonicalize(path).and_then(|real| File::open(real.parent().unwrap_or(&real))?.sync_all());
        journal.failure.take().map_or(Ok(journal), |error| Err(unwritable(error)))
    }

    fn push(&mut self, line: &impl Serialize) {
        serde_json::to_writer(&mut self.unwritten, line).expect("the model has only string keys");
        self.unwritten.push(b'\n');
    }

    /// A line that says what runs next goes to disk at once, with all before it.
    pub fn add(&mut self, entry: &Entry) {
        self.push(entry);
        if matches!(entry, Entry::Running(_) | Entry::End { .. }) {
            self.sync();
        }
    }

    /// After a failure nothing more is written, and the run goes on.
    fn sync(&mut self) {
        let lines = std::mem::take(&mut self.unwritten);
        if self.failure.is_none() {
            // A terminal or a pipe cannot be synced, and need not be.
            let written = self.file.write_all(&lines).and_then(|()| self.file.sync_data());
            self.failure = written.err().filter(|error| error.kind() != io::ErrorKind::InvalidInput);
        }
    }

    /// Gives a note if the journal is not whole.
    pub fn end(mut self, complete: bool) -> Option<String> {
        self.add(&Entry::End { complete });
        self.failure.map(|error| format!("the journal {} stops early: {error}", self.path.display()))
    }
}

struct Contents {
    head: Head,
    running: Option<CaseResult>,
    ended: bool,
    is_damaged: bool,
}

fn read(path: &Path) -> Result<Contents, InputError> {
    #[derive(Deserialize)]
    struct Versioned {
        journal: u32,
    }

    let name = path.display().to_string();
    let file = File::open(path).map_err(|source| InputError::Unreadable { name: name.clone(), source })?;
    let bytes = read_bounded(&name, file, SIZE_LIMIT)?;
    let invalid = |line, problem| InputError::Invalid { name: name.clone(), line, problem };
    let foreign = |_| invalid(1, "not a journal from `--journal`".to_owned());
    let lines: Vec<&[u8]> = bytes.trim_ascii_end().split(|&byte| byte == b'\n').collect();
    let Versioned { journal } = serde_json::from_slice(lines[0]).map_err(foreign)?;
    if journal > VERSION {
        let problem = format!(
            "a version {journal} journal, and this subdev-conform reads version {VERSION}; upgrade it"
        );
        return Err(invalid(1, problem));
    }
    let mut contents = Contents {
        head: serde_json::from_slice(lines[0]).map_err(foreign)?,
        running: None,
        ended: false,
        is_damaged: false,
    };
    let mut places = HashMap::new();
    for (index, line) in lines.iter().enumerate().skip(1) {
        match serde_json::from_slice(line) {
            Ok(entry) => contents.apply(entry, &mut places),
            // The machine stopped in the middle of a write, when no case was running.
            Err(_) if index + 1 == lines.len() => {}
            Err(_) => {
                contents.is_damaged = true;
                contents.head.report.notes.push(format!("line {} of the journal is damaged", index + 1));
            }
        }
    }
    Ok(contents)
}

impl Contents {
    fn apply(&mut self, entry: Entry, places: &mut HashMap<CaseId, usize>) {
        let report = &mut self.head.report;
        match entry {
            Entry::Running(case) => self.running = case,
            Entry::Result(mut result) => {
                first_release::upgrade(&mut result);
                self.running.take_if(|running| running.id == result.id);
                match *places.entry(result.id.clone()).or_insert(report.results.len()) {
                    place if place < report.results.len() => report.results[place] = result,
                    _ => report.results.push(result),
                }
            }
            Entry::Note(note) => report.notes.push(note),
            Entry::End { complete } => {
                (report.complete, self.ended, self.running) = (complete && !self.is_damaged, true, None);
            }
        }
    }

    fn into_report(self) -> Report {
        let Head { boot, mut report, .. } = self.head;
        if let Some(mut case) = self.running {
            let rerun = std::mem::take(&mut case.message);
            if boot == boot_id() {
                case.verdict = Verdict::Error;
                case.message = "the run was killed during this case, or is still in it".to_owned();
            } else {
                case.verdict = Verdict::Crash;
                case.message =
                    "the journal ends during this case: the kernel panicked, or the machine was stopped"
                        .to_owned();
                case.evidence = rule::find(&case.rule)
                    .map(|rule| testimony::without_calls(rule, &Finding::default(), rerun));
            }
            report.results.retain(|result| result.id != case.id);
            report.results.push(case);
        }
        report
    }
}

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The file that `--journal` wrote
    journal: PathBuf,
    #[command(flatten)]
    output: report::Options,
}

pub fn recover(args: &Args) -> Result<Exit, RunError> {
    let output = args.output.prepare(&rule_ids())?;
    output.spare(&args.journal)?;
    let report = read(&args.journal).map_err(report::ReportError::from)?.into_report();
    Ok(output.finish(&report)?)
}
