//! A run: discover, plan, execute under supervision, and hand the results to the reports.

mod execute;
mod options;
mod plan;
mod process;
mod progress;
mod protocol;
mod record;
mod supervise;
pub mod worker;

use std::io;
use std::sync::Mutex;
use std::time::Duration;

use nix::errno::Errno;
use rayon::prelude::*;

pub use options::{Options, Source};
use progress::Progress;
use protocol::Job;
use supervise::{Outcome, Pool};

use crate::device::Session;
use crate::exit::Exit;
use crate::graph::{self, Chosen, DiscoveryError};
use crate::report::{ReportError, text};
use crate::rule::rules;
use crate::sim::SimError;

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Sim(#[from] SimError),
    #[error(transparent)]
    Discovery(#[from] DiscoveryError),
    #[error(transparent)]
    Report(#[from] ReportError),
    #[error("no case is selected; `--list` without a filter shows the cases of these devices")]
    NothingSelected,
    #[error("{0}")]
    Hints(String),
    #[error("cannot write the list: {0}")]
    Output(io::Error),
    #[error("cannot run a worker process: {0}")]
    Worker(#[from] io::Error),
}

pub fn run(options: &Options) -> Result<Exit, RunError> {
    if options.list {
        return list(options);
    }
    let output = options.output.prepare(&rules().iter().map(|rule| rule.id.as_str()).collect::<Vec<_>>())?;
    let chosen = find_devices(options)?;
    let mut report = record::blank_report(options, &chosen);
    report.complete = true;
    for (key, outcome) in judge(options, chosen)? {
        match outcome {
            Ok(Outcome { results, notes, .. }) => {
                report.results.extend(results);
                report.notes.extend(notes);
            }
            Err(error) => {
                report.notes.push(format!("{key} was not judged: {error}"));
                report.complete = false;
            }
        }
    }
    if report.complete && report.results.is_empty() {
        return Err(RunError::NothingSelected);
    }
    Ok(output.finish(&report)?)
}

/// Prints the case ids as libtest does.
fn list(options: &Options) -> Result<Exit, RunError> {
    let mut text = String::new();
    if !options.libtest.ignored {
        for (_, outcome) in judge(options, find_devices(options)?)? {
            text.extend(outcome?.pending.iter().map(|case| format!("{}: test\n", case.0)));
        }
    }
    text::print(io::stdout(), text.as_bytes()).map_err(RunError::Output)?;
    Ok(Exit::Clean)
}

fn find_devices(options: &Options) -> Result<Vec<Chosen>, RunError> {
    let source = &options.settings.source;
    let session = Session::new(source.system()?, true)?;
    let chosen = graph::choose(graph::discover(&session)?, &options.media, &options.subdev)?;
    let devices: Vec<_> = chosen.iter().map(|chosen| &chosen.device).collect();
    options.settings.hints.check(&devices).map_err(RunError::Hints)?;
    // Opening a node calls its driver, which is a worker's job.
    let access = nix::unistd::AccessFlags::R_OK | nix::unistd::AccessFlags::W_OK;
    let is_denied = |path: &&std::path::Path| nix::unistd::access(*path, access) == Err(Errno::EACCES);
    let wanted = chosen.iter().flat_map(|Chosen { device, entities }| {
        let is_wanted =
            move |index: &usize| entities.as_ref().is_none_or(|entities| entities.contains(index));
        (0..device.entities.len()).filter(is_wanted).filter_map(|index| device.entities[index].subdev_path())
    });
    match wanted.filter(|_| source.sim.is_none()).find(is_denied) {
        Some(path) => Err(DiscoveryError::Permission(path.to_owned()).into()),
        None => Ok(chosen),
    }
}

/// Runs the devices side by side, and gives each one's key and outcome in their order.
fn judge(options: &Options, chosen: Vec<Chosen>) -> Result<Vec<(String, io::Result<Outcome>)>, RunError> {
    let pool = Pool { timeout: Duration::from_secs(options.timeout.into()), idle: Mutex::default() };
    let progress = Progress::new(!options.list);
    let supervise = |chosen: Chosen| {
        let key = chosen.device.key.clone();
        let settings = options.settings.clone();
        let job = Job {
            settings,
            chosen,
            list: options.list,
            hazards: Vec::new(),
            snapshot: None,
            remaining: None,
        };
        (key, supervise::supervise(job, &pool, &progress))
    };
    Ok(chosen.into_par_iter().with_max_len(1).map(supervise).collect())
}
