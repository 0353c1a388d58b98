//! A run: discover, plan, execute under supervision, and hand the results to the reports.

mod blame;
mod execute;
mod find;
mod interrupt;
pub mod journal;
mod options;
mod places;
mod plan;
mod process;
mod progress;
mod protocol;
mod record;
pub mod restore;
mod resume;
mod retrial;
mod saved;
mod spare;
mod supervise;
mod symptoms;
mod testimony;
mod turn;
mod unbinding;
mod watch;
pub mod worker;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io;
use std::sync::Mutex;

use rayon::prelude::*;

use find::{Search, Survey};
use journal::Journal;
use options::Settings;
pub use options::{Options, RERUN_PREFIX, Source};
pub use places::PLACES;
use process::Pool;
use progress::Progress;
use protocol::{Job, Task};
use saved::{SavedError, Store};
use supervise::{Outcome, Shared};

use crate::case::{Reason, Verdict};
use crate::exit::Exit;
use crate::graph::{Chosen, DiscoveryError};
use crate::overwrite::{self, Named};
use crate::report::ReportError;
use crate::report::model::Report;
use crate::rule::rules;
use crate::sim::SimError;
use crate::text;

const NO_LOG: &str = "the kernel's log cannot be read, so warnings are missed and an oops is not quoted; \
                      reading /dev/kmsg takes root, or kernel.dmesg_restrict=0";

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Sim(#[from] SimError),
    #[error(transparent)]
    Discovery(#[from] DiscoveryError),
    #[error(transparent)]
    Report(#[from] ReportError),
    #[error(transparent)]
    Saved(#[from] SavedError),
    #[error("{0}")]
    Refused(String),
    #[error("no case is selected; `--list` without a filter shows the cases of these devices")]
    NothingSelected,
    #[error("cannot write to standard output: {0}")]
    Output(io::Error),
    #[error("cannot run a worker process: {0}")]
    Worker(#[from] io::Error),
}

fn rule_ids() -> BTreeSet<String> {
    rules().iter().map(|rule| rule.id.clone()).collect()
}

/// Finds the mistakes in the options and in their files, and looks at no device.
pub fn check(options: &Options) -> Result<(), RunError> {
    Ok(options.output.prepare(&rule_ids(), options.inputs(), options.journal.as_deref()).map(drop)?)
}

pub fn run(options: &Options) -> Result<Exit, RunError> {
    interrupt::listen()?;
    if options.list {
        return list(options);
    }
    let output = options.output.prepare(&rule_ids(), options.inputs(), options.journal.as_deref())?;
    let resuming = &options.resuming;
    let probe_crash = |option: &String| resume::probe_crash(option, |id| options.settings.rerun(id));
    let probe_crashes = resuming.probe_crash.iter().map(probe_crash).collect::<Result<Vec<_>, _>>()?;
    let (mut shared, survey) = match prepare(options) {
        // The driver that died may have been the only one.
        Err(RunError::Refused(note)) if !probe_crashes.is_empty() => {
            let blank = record::blank_report(options, &[]);
            let report = Report { results: probe_crashes, notes: vec![note], complete: true, ..blank };
            return Ok(output.finish(&record::rounded_off(report))?);
        }
        prepared => prepared?,
    };
    let mut report = record::blank_report(options, &survey.chosen);
    report
        .notes
        .extend(survey.missing.iter().cloned().chain((!survey.can_read_log).then(|| NO_LOG.to_owned())));
    // After a crash the board's own devices may be missing, and the crash must still be reported.
    if survey.missing.is_empty() && probe_crashes.is_empty() && !resuming.resume {
        output.check_devices(&report)?;
    }
    open_journal(options, &report, &mut shared)?;

    report.complete = survey.missing.is_empty();
    report.notes.extend(shared.earlier.observations.iter().cloned());
    report.unrestored.clone_from(&shared.earlier.unrestored);
    shared.earlier.add_missing_devices(&mut report);
    report.results.extend(probe_crashes);
    let mut has_died = false;
    for Outcome { results, notes, unrestored, filtered_out, finished, died, .. } in
        carry_out(options, &shared, survey, Task::Judge)
    {
        report.results.extend(results);
        let new: Vec<_> = notes.into_iter().filter(|note| !report.notes.contains(note)).collect();
        report.notes.extend(new);
        report.unrestored.extend(unrestored);
        report.filtered_out += filtered_out;
        report.complete &= finished;
        has_died |= died;
    }
    if report.results.iter().any(|result| result.reason == Some(Reason::AfterCrash)) {
        report.notes.push(shared.noted(advice_after_crash(options)));
    }
    if let Some(signal) = interrupt::signal().filter(|_| !report.complete) {
        report.notes.push(shared.noted(format!("the run was stopped by {signal}")));
    }
    let journal = shared.journal.take().and_then(|journal| journal.into_inner().ok());
    report.notes.extend(journal.and_then(|journal| journal.end(report.complete)));
    if has_died && resuming.will_resume && interrupt::signal().is_none() {
        return Ok(Exit::BootAgain);
    }
    if report.complete && report.results.is_empty() {
        return Err(RunError::NothingSelected);
    }
    let report = record::rounded_off(report);
    // Removing the workers' trace instances is mostly waiting, so the reports are written meanwhile.
    let exit = std::thread::scope(|scope| {
        scope.spawn(|| drop(shared));
        output.finish(&report)
    })?;
    Ok(if exit == Exit::Unjudged && is_skipped_test(options, &report) { Exit::Clean } else { exit })
}

fn open_journal(options: &Options, report: &Report, shared: &mut Shared) -> Result<(), RunError> {
    let Some(path) = &options.journal else { return Ok(()) };
    let (journal, earlier) = if options.resuming.resume {
        let crash_log = options.resuming.crash_log.as_deref().map(resume::read_log).transpose()?;
        Journal::resume(path, report, crash_log.unwrap_or_default())?
    } else {
        (Journal::create(path, report)?, Default::default())
    };
    (shared.journal, shared.earlier) = (Some(Mutex::new(journal)), earlier);
    Ok(())
}

fn advice_after_crash(options: &Options) -> String {
    let how = match options.journal {
        Some(_) => "reboot, and give the same command with --resume",
        None => "reboot, and add `--journal FILE --resume`; repeat both until no new crash is reported",
    };
    format!("to judge the cases that the crash or the hang cut off, {how}")
}

/// nextest runs each case as `--exact ID --nocapture`, and has no status for a skip.
fn is_skipped_test(options: &Options, report: &Report) -> bool {
    options.output.libtest.nocapture
        && options.settings.filter.exact
        && report.complete
        && report.results.iter().all(|result| result.verdict == Verdict::Skip)
}

/// Prints the case ids as libtest does.
fn list(options: &Options) -> Result<Exit, RunError> {
    if options.output.libtest.ignored {
        return Ok(Exit::Clean);
    }
    overwrite::check(&options.inputs(), &[Named::stdout()]).map_err(ReportError::from)?;
    let (shared, survey) = prepare(options)?;
    let (mut cases, mut problems) = (Vec::new(), survey.missing.clone());
    for outcome in carry_out(options, &shared, survey, Task::List) {
        cases.extend(outcome.pending);
        problems.extend(outcome.notes.into_iter().filter(|_| !outcome.finished));
    }
    problems.extend(interrupt::signal().map(|signal| format!("stopped by {signal}")));
    let listing = options.output.libtest.list(cases.iter().map(|case| &case.id));
    listing.and_then(|listing| text::print(io::stdout(), &listing)).map_err(RunError::Output)?;
    if problems.is_empty() { Ok(Exit::Clean) } else { Err(RunError::Refused(problems.join("; "))) }
}

fn prepare(options: &Options) -> Result<(Shared, Survey), RunError> {
    let Options { media, subdev, settings, .. } = options;
    let pool = Pool::new(options.timeout);
    let source = settings.source.clone();
    let survey = find::find(
        Search { source, media: media.clone(), subdev: subdev.clone(), hazards: Vec::new() },
        &pool,
    )?;
    let devices: Vec<_> = survey.chosen.iter().map(|chosen| &chosen.device).collect();
    settings.hints.check(&devices).map_err(RunError::Refused)?;
    let store = match Store::open(&settings.source) {
        Err(_) if options.list || settings.try_only => None,
        store => store?,
    };
    Ok((
        Shared {
            pool,
            progress: Progress::new(!options.list, options.progress_lines),
            store,
            journal: None,
            earlier: Default::default(),
        },
        survey,
    ))
}

/// Gives each device's outcome, in their order.
///
/// Devices run side by side, unless a panic or a taint could then not be tied to one case.
fn carry_out(options: &Options, shared: &Shared, survey: Survey, task: Task) -> Vec<Outcome> {
    let lockstep = shared.journal.is_some() && !options.resuming.unsynced;
    let alone = lockstep || options.settings.unbind || !survey.can_read_log || survey.chosen.len() == 1;
    let without_programs = options.output.is_terminal_only() && shared.journal.is_none();
    let seeks_symptoms = !without_programs || options.output.has_baseline();
    let settings = Settings { without_programs, seeks_symptoms, ..options.settings.clone() };
    let judge = |chosen: Chosen| {
        let progress = shared.earlier.progress_on(&chosen.device);
        shared.judge(Job { lockstep, alone, progress, ..Job::new(settings.clone(), chosen, task) })
    };
    if alone {
        // Where the lab will boot again, each device gets a kernel in which nothing has been unbound.
        let mut is_spent = false;
        let in_turn = |chosen| {
            let outcome = if is_spent { Outcome { died: true, ..Outcome::default() } } else { judge(chosen) };
            is_spent |= outcome.has_unbound && options.resuming.will_resume;
            outcome
        };
        return survey.chosen.into_iter().map(in_turn).collect();
    }
    // The largest devices start first, so that the small ones fill the gaps at the end.
    let mut queue: Vec<_> = survey.chosen.into_iter().enumerate().collect();
    queue.sort_by_key(|(_, chosen)| {
        Reverse(chosen.device.entities.iter().map(|e| e.pads.len()).sum::<usize>())
    });
    let judge_all = || queue.into_iter().par_bridge().map(|(index, chosen)| (index, judge(chosen))).collect();
    // Workers often wait for a driver, so one more than there are processors keeps those busy.
    let workers = std::thread::available_parallelism().map_or(1, usize::from) + 1;
    let mut outcomes: Vec<_> = match rayon::ThreadPoolBuilder::new().num_threads(workers).build() {
        Ok(pool) => pool.install(judge_all),
        Err(_) => judge_all(),
    };
    outcomes.sort_by_key(|&(index, _)| index);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}
