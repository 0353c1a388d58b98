//! The journal: a run as lines of JSON, each on disk before the next case starts. `recover` makes reports of it,
//! and `--resume` goes on from it. Version 1 lacks the reasons of skips, and some kinds of entry.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::protocol::Judgement;
use super::resume::{self, Death, Earlier, FatalCall};
use super::saved::boot_id;
use super::unbinding;
use super::{RunError, rule_ids, testimony};
use crate::case::{CaseId, Verdict};
use crate::device::Doing;
use crate::exit::Exit;
use crate::input::{InputError, MIB, read_bounded};
use crate::report::model::{CaseResult, Report};
use crate::report::{self, first_release};
use crate::rule::{self, Finding};

const VERSION: u32 = 2;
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
    /// What that case does from now on.
    Doing(Doing),
    /// It replaces an earlier result with the same id.
    Result(CaseResult),
    Note(String),
    /// A note that a reboot does not outdate.
    Observation(String),
    Death(Death),
    /// A sub-device that did not go back, as `device:entity`.
    Unrestored(String),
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
            let advice = "is the journal of a run that never ended: go on with --resume, or read it with `subdev-conform recover` and remove it";
            return Err(refuse(format!("{} {advice}", path.display())));
        }
        let unwritable = |error| RunError::Refused(format!("cannot write {}: {error}", path.display()));
        let file = File::create(path).map_err(unwritable)?;
        let mut journal = Self { path: path.to_owned(), file, unwritten: Vec::new(), failure: None };
        journal.push(&Head { journal: VERSION, boot: boot_id(), report: report.clone() });
        journal.sync();
        sync_name(path);
        journal.failure.take().map_or(Ok(journal), |error| Err(unwritable(error)))
    }

    /// Starts anew from what an earlier boot's journal holds, or from nothing if there is none. The old journal is
    /// replaced in one step.
    pub fn resume(path: &Path, report: &Report, crash_log: Vec<String>) -> Result<(Self, Earlier), RunError> {
        if !fs::metadata(path).is_ok_and(|found| found.len() > 0) {
            return Ok((Self::create(path, report)?, Earlier::default()));
        }
        let contents = read(path).map_err(report::ReportError::from)?;
        let old = &contents.head.report;
        let run = |report: &Report| {
            (report.selection.clone(), report.seed, report.kernel.board.clone(), report.kernel.faults.clone())
        };
        if run(old) != run(report) {
            return Err(RunError::Refused(format!(
                "{} is the journal of a run with other options; give the same filter, devices, --seed, --try-only, --risky and --unbind",
                path.display()
            )));
        }
        let earlier = contents.into_earlier(crash_log);
        let unwritable = |error| RunError::Refused(format!("cannot write {}: {error}", path.display()));
        let real = fs::canonicalize(path).map_err(unwritable)?;
        let copy = tempfile::NamedTempFile::new_in(real.parent().unwrap_or(&real)).map_err(unwritable)?;
        let _ = fs::metadata(&real).and_then(|old| copy.as_file().set_permissions(old.permissions()));
        let mut journal = Self::create(copy.path(), report)?;
        earlier.results.iter().for_each(|result| journal.push(&Entry::Result(result.clone())));
        earlier.unrestored.iter().for_each(|place| journal.push(&Entry::Unrestored(place.clone())));
        earlier.deaths.iter().for_each(|death| journal.push(&Entry::Death(death.clone())));
        earlier.observations.iter().for_each(|note| journal.push(&Entry::Observation(note.clone())));
        journal.sync();
        journal
            .failure
            .take()
            .map_or_else(|| copy.persist(&real).map(drop).map_err(|error| error.error), Err)
            .map_err(unwritable)?;
        sync_name(path);
        Ok((Self { path: path.to_owned(), ..journal }, earlier))
    }

    fn push(&mut self, line: &impl Serialize) {
        serde_json::to_writer(&mut self.unwritten, line).expect("the model has only string keys");
        self.unwritten.push(b'\n');
    }

    /// A line that says what runs next goes to disk at once, with all before it.
    pub fn add(&mut self, entry: &Entry) {
        self.push(entry);
        if matches!(entry, Entry::Running(_) | Entry::Doing(_) | Entry::End { .. }) {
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

/// The file's name must survive too. Not every file system can sync a directory.
fn sync_name(path: &Path) {
    let _ = fs::canonicalize(path).and_then(|real| File::open(real.parent().unwrap_or(&real))?.sync_all());
}

struct Contents {
    head: Head,
    running: Option<CaseResult>,
    doing: Option<Doing>,
    ended: bool,
    is_damaged: bool,
    deaths: Vec<Death>,
    observations: Vec<String>,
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
        doing: None,
        ended: false,
        is_damaged: false,
        deaths: Vec::new(),
        observations: Vec::new(),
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
            Entry::Running(case) => (self.running, self.doing) = (case, None),
            Entry::Doing(doing) => self.doing = Some(doing),
            Entry::Result(mut result) => {
                first_release::upgrade(&mut result);
                self.running.take_if(|running| running.id == result.id);
                match *places.entry(result.id.clone()).or_insert(report.results.len()) {
                    place if place < report.results.len() => report.results[place] = result,
                    _ => report.results.push(result),
                }
            }
            Entry::Note(note) => report.notes.push(note),
            Entry::Observation(note) if self.observations.contains(&note) => {}
            Entry::Observation(note) => {
                report.notes.push(note.clone());
                self.observations.push(note);
            }
            Entry::Unrestored(place) => _ = report.unrestored.insert(place),
            Entry::Death(death) => self.deaths.push(death),
            Entry::End { complete } => {
                (report.complete, self.ended, self.running) = (complete && !self.is_damaged, true, None);
            }
        }
    }

    /// Gives the case at which the journal ends its verdict.
    fn settle(&mut self, kernel_log: Vec<String>) {
        let Some(mut case) = self.running.take() else { return };
        let rerun = std::mem::take(&mut case.message);
        if self.head.boot == boot_id() {
            case.verdict = Verdict::Error;
            case.message = "the run was killed during this case, or is still in it".to_owned();
        } else if let Some(doing) = &self.doing {
            let (judgement, note) = unbinding::after_loss(&case.id, doing, Verdict::Crash, kernel_log, rerun);
            let Judgement { verdict, message, reason, evidence, .. } = judgement;
            case = CaseResult { verdict, message, reason, evidence, ..case };
            note.into_iter().for_each(|note| self.apply(Entry::Observation(note), &mut HashMap::new()));
            self.deaths.push(Death { case: case.id.clone(), entity: None, call: FatalCall::Unknown });
        } else {
            case.verdict = Verdict::Crash;
            case.message =
                "the journal ends during this case: the kernel panicked, or the machine was stopped"
                    .to_owned();
            let finding = Finding { kernel_log, ..Finding::default() };
            case.evidence =
                rule::find(&case.rule).map(|rule| testimony::without_calls(rule, &finding, rerun));
            let entity = case.entity.as_ref().map(|_| case.id.parts().entity.to_owned());
            self.deaths.push(Death { case: case.id.clone(), entity, call: FatalCall::Unknown });
        }
        let results = &mut self.head.report.results;
        results.retain(|result| result.id != case.id);
        results.push(case);
    }

    fn into_report(mut self) -> Report {
        self.settle(Vec::new());
        self.head.report
    }

    fn into_earlier(mut self, crash_log: Vec<String>) -> Earlier {
        // A case that was only killed, in this same boot, runs again.
        self.running.take_if(|_| self.head.boot == boot_id());
        self.settle(crash_log);
        let Report { results, unrestored, .. } = self.head.report;
        let results = results.into_iter().filter(resume::is_final).collect();
        Earlier { results, unrestored, deaths: self.deaths, observations: self.observations }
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
    let output = args.output.prepare(&rule_ids(), Vec::new(), Some(&args.journal))?;
    let report = read(&args.journal).map_err(report::ReportError::from)?.into_report();
    Ok(output.finish(&super::record::rounded_off(report))?)
}
