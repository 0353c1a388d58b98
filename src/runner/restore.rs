//! The `restore` command.

use std::io;
use std::path::Path;

use super::find::{Search, find};
use super::options::Settings;
use super::process::Pool;
use super::progress::Progress;
use super::protocol::{Job, Task};
use super::saved::{self, Slot, Store};
use super::supervise::Shared;
use super::{RunError, Source, interrupt};
use crate::exit::Exit;
use crate::graph::Chosen;
use crate::text;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Give up on a call after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

/// Exits 1 if a setting would not go back, and 2 if a saved state is refused.
pub fn run(args: &Args) -> Result<Exit, RunError> {
    interrupt::listen()?;
    let store = Store::open(&args.source)?;
    let files = store.as_ref().map(Store::files).transpose()?.unwrap_or_default();
    if files.is_empty() {
        return say("nothing to restore").map(|()| Exit::Clean);
    }
    let shared = Shared {
        pool: Pool::new(args.timeout),
        progress: Progress::new(false, false),
        store,
        journal: None,
        earlier: Default::default(),
    };
    let found = find(Search { source: args.source.clone(), ..Search::default() }, &shared.pool)?;
    let restore = |path: &Path| {
        let is_its = |chosen: &&Chosen| shared.store.iter().any(|store| store.path(&chosen.device) == path);
        match found.chosen.iter().find(is_its) {
            Some(chosen) => restore(args, &shared, path, chosen),
            None => Ok(saved::load(path, None).map(|_| Exit::Unjudged)?),
        }
    };
    let refuse = |error: RunError| {
        shared.progress.say(&format!("not restored: {error}"));
        Exit::Unjudged
    };
    Ok(files.iter().map(|path| restore(path).unwrap_or_else(refuse)).fold(Exit::Clean, Exit::max))
}

fn restore(args: &Args, shared: &Shared, path: &Path, chosen: &Chosen) -> Result<Exit, RunError> {
    let key = &chosen.device.key;
    let settings = Settings { source: args.source.clone(), ..Settings::default() };
    let mut job = Job::new(settings, chosen.clone(), Task::Restore);
    let Some(_turn) = shared.turn(&job)? else { return Ok(Exit::Unjudged) };
    if !path.exists() {
        return say(&format!("{key}: its own run has put it back")).map(|()| Exit::Clean);
    }
    job.snapshot = Some(saved::load(path, Some(&chosen.device))?);
    job.slot = Some(Slot::new(path.to_owned()));
    let outcome = shared.supervise(job, None);
    let deaths = outcome.results.iter().map(|result| &result.message);
    let problems: Vec<&String> = deaths.chain(&outcome.notes).collect();
    problems
        .iter()
        .copied()
        .chain(&outcome.drift)
        .try_for_each(|problem| say(&format!("{key}: {problem}")))?;
    if problems.is_empty() {
        say(&format!("{key}: restored")).map(|()| Exit::Clean)
    } else {
        Ok(Exit::Findings)
    }
}

fn say(line: &str) -> Result<(), RunError> {
    text::print(io::stdout(), format!("{}\n", text::plain(line)).as_bytes()).map_err(RunError::Output)
}
