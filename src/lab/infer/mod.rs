//! Works out a board for a driver that comes without one.
//!
//! `find` reads the driver's source into `options`; `search` offers drafts to a `guest` and chooses each from
//! what the last ones showed; `account` words the result, and `keep` files it.

mod account;
mod c;
mod draft;
mod example;
mod find;
mod guest;
mod keep;
mod options;
mod registers;
mod search;
#[cfg(test)]
mod tests;
mod trial;

use std::path::PathBuf;

use self::find::Driver;
use self::guest::Guest;
use self::keep::Kept;
use self::search::Found;
use self::trial::{End, Trial};
use super::board::Board;
use super::cache::{self, Cache};
use super::error::{Error, Result};
use super::setup::Setup;
use super::{Args, host, modules};

#[derive(Default)]
struct Inferred {
    boards: Vec<Board>,
    /// The drivers that got no board, and so get no verdict.
    unjudged: Vec<String>,
}

/// A driver whose board is yet to be found.
struct Job {
    driver: Driver,
    file: PathBuf,
    /// Changes when the driver may need another board.
    facts: String,
}

/// Adds the boards for `--driver`, or for `--module` if no board is given. Each is also a file in `--out`.
/// If some driver is left without one, gives a sentence that says so.
pub fn add_boards(args: &Args, cache: &Cache, boards: &mut Vec<Board>) -> Result<Option<String>> {
    let inferred = infer(args, cache, boards)?;
    boards.extend(inferred.boards);
    if inferred.unjudged.is_empty() {
        return Ok(None);
    }
    let shortfall = format!("no verdict for {}, for want of a board", inferred.unjudged.join(", "));
    if boards.is_empty() { Err(Error::Request(shortfall)) } else { Ok(Some(shortfall)) }
}

fn infer(args: &Args, cache: &Cache, given: &[Board]) -> Result<Inferred> {
    let (mut inferred, mut jobs) = (Inferred::default(), Vec::new());
    for driver in drivers(args, cache)? {
        if given.iter().any(|board| board.name == driver.name) {
            return Err(Error::Request(format!(
                "{} is both a board and a --driver; give one of them",
                driver.name
            )));
        }
        let facts = cache::key((&driver.options, registers::ids(&driver.code)));
        let (file, kept) = keep::place(&args.out, &driver.name, &facts);
        match kept {
            Kept::Free => jobs.push(Job { driver, file, facts }),
            _ if args.build_only => inferred.boards.push(Board::load(&file)?),
            Kept::Current | Kept::Edited => {
                let whose = if kept == Kept::Edited { "as you changed it" } else { "from an earlier run" };
                eprintln!("lab: using {}, {whose}; delete it to have it worked out again", file.display());
                inferred.boards.push(Board::load(&file)?);
            }
        }
    }
    if args.build_only {
        inferred.boards.extend(jobs.iter().map(Job::first_board).collect::<Result<Vec<_>>>()?);
        return Ok(inferred);
    }
    // One kernel serves all of a tree's drivers. One outside it may fail to build, which must not stop the rest.
    let is_alone = jobs.len() + inferred.boards.len() == 1;
    let groups = Vec::from_iter(jobs.chunk_by(|a, b| a.driver.in_tree && b.driver.in_tree));
    for group in groups {
        match Setup::build(args, cache, &group.iter().map(Job::first_board).collect::<Result<Vec<_>>>()?) {
            Ok(setup) => work_out(args, cache, &setup, group, &mut inferred)?,
            Err(error) if is_alone || group[0].driver.in_tree => return Err(error),
            Err(error) => {
                eprintln!("lab: no board for {}: {error}", group[0].driver.name);
                inferred.unjudged.push(group[0].driver.name.clone());
            }
        }
    }
    Ok(inferred)
}

impl Job {
    fn first_board(&self) -> Result<Board> {
        self.driver.options.first.board(&self.file.display().to_string())
    }
}

/// `--driver` picks from the `--module` directories first, and then from the kernel's tree.
fn drivers(args: &Args, cache: &Cache) -> Result<Vec<Driver>> {
    if args.driver.is_empty() && !args.boards.is_empty() {
        return Ok(Vec::new());
    }
    let mut drivers = Vec::new();
    for path in &args.module {
        drivers.extend(find::outside(path)?);
    }
    if args.driver.is_empty() {
        if drivers.is_empty() && !args.module.is_empty() && !args.build_only {
            let problem = "--module holds no I2C sub-device driver with a table of ids, which is the only kind \
                           that the lab can work a board out for; give a board file";
            return Err(Error::Request(problem.to_owned()));
        }
        return Ok(drivers);
    }
    let same = |a: &str, b: &str| modules::canonical(a) == modules::canonical(b);
    drivers.retain(|driver| args.driver.iter().any(|name| same(name, &driver.name)));
    let mut others: Vec<&String> = Vec::new();
    for name in &args.driver {
        let mut known = drivers.iter().map(|driver| &driver.name).chain(others.iter().copied());
        if !known.any(|other| same(name, other)) {
            others.push(name);
        }
    }
    if !others.is_empty() {
        drivers.extend(find::in_tree(&args.choice.source(cache)?.path, &others)?);
    }
    Ok(drivers)
}

fn work_out(args: &Args, cache: &Cache, setup: &Setup, jobs: &[Job], inferred: &mut Inferred) -> Result<()> {
    Guest::with(args, cache, |guest| {
        for (job, modules) in jobs.iter().zip(&setup.drivers) {
            let Driver { name, code, options, .. } = &job.driver;
            eprintln!("lab: working out a board for {name}");
            let found = search::search(code, options, |draft| guest.offer(setup, modules, draft))?;
            match conclude(job, found)? {
                Some(board) => inferred.boards.push(board),
                None => inferred.unjudged.push(name.clone()),
            }
        }
        Ok(())
    })
}

/// Writes the file and tells the user. Gives the board if there is a verdict to be had on it.
fn conclude(job: &Job, mut found: Found) -> Result<Option<Board>> {
    let (name, file) = (&job.driver.name, job.file.display());
    let quote =
        |trial: &Trial| host::quote(&Vec::from_iter(account::trouble(trial).iter().map(String::as_str)));
    let trials = format!("{} trial{}", found.trials, if found.trials == 1 { "" } else { "s" });
    match (found.crash.take(), found.trial.end) {
        (Some((_, crash)), End::Probed) => {
            eprintln!("lab: {name} crashed on one of the boards that were tried first:\n{}", quote(&crash));
        }
        (Some(crash), End::Refused) => (found.draft, found.trial) = crash,
        _ => {}
    }
    let probed = found.trial.end == End::Probed;
    keep::write(&job.file, &account::file(name, &found), probed.then_some(&job.facts))?;
    if probed {
        eprintln!("lab: {name} probes, after {trials}; its board is in {file}, with each guess marked");
    } else {
        eprintln!(
            "lab: gave up on {name} after {trials}; {file} is as far as it got\n{}",
            quote(&found.trial)
        );
    }
    // A crash is a finding, whatever the board, and a driver with a node can be judged.
    if matches!(found.trial.end, End::Asleep | End::Crashed) {
        eprintln!("lab: going on with that board all the same");
    } else if !probed {
        return Ok(None);
    }
    Board::load(&job.file).map(Some)
}
