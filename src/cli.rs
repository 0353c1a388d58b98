//! The command line.

use std::error::Error;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::exit::Exit;
use crate::{explain, lab, reference, replay, report, runner};

const EXIT_STATUS: &str = "Exit status: 0 if nothing failed beyond the baseline, 1 if something did, 2 if the \
                           command could not run or judge.";

/// Conformance tests for Linux V4L2 sub-device drivers.
#[derive(Debug, Parser)]
#[command(version, args_conflicts_with_subcommands = true, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: runner::Options,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Print the rules, each with its level and citation
    Rules(reference::Args),
    /// Compare two JSON reports
    Diff(report::diff::Args),
    /// Say which link makes STREAMON fail with "Broken pipe"
    Explain(explain::Args),
    /// Judge real drivers in QEMU, without their hardware
    Lab(lab::Args),
    #[command(hide = true)]
    Worker,
    #[command(hide = true)]
    Replay(replay::Args),
}

/// Runs `subdev-conform` with the process's arguments.
pub fn main() -> ExitCode {
    let exit = dispatch(Cli::parse()).unwrap_or_else(|error| {
        eprintln!("subdev-conform: {error}");
        Exit::Unjudged
    });
    exit.into()
}

pub fn is_subcommand(word: &str) -> bool {
    word == "help" || <Command as Subcommand>::has_subcommand(word)
}

fn dispatch(cli: Cli) -> Result<Exit, Box<dyn Error>> {
    let Some(command) = cli.command else { return Ok(runner::run(&cli.run)?) };
    Ok(match command {
        Command::Rules(args) => reference::run(&args)?,
        Command::Diff(args) => report::diff::run(&args)?,
        Command::Worker => runner::worker::serve()?,
        Command::Replay(args) => replay::run(&args)?,
        Command::Explain(args) => explain::run(&args)?,
        Command::Lab(args) => lab::run(&args)?,
    })
}
