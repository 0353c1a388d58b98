//! The command line.

use std::error::Error;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::exit::Exit;
use crate::{explain, lab};

/// Conformance tests for Linux V4L2 sub-device drivers.
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Say which link makes STREAMON fail with "Broken pipe"
    Explain(explain::Args),
    /// Judge real drivers in QEMU, without their hardware
    Lab(lab::Args),
}

/// Runs `subdev-conform` with the process's arguments.
pub fn main() -> ExitCode {
    let exit = dispatch(Cli::parse()).unwrap_or_else(|error| {
        eprintln!("subdev-conform: {error}");
        Exit::Unjudged
    });
    exit.into()
}

fn dispatch(cli: Cli) -> Result<Exit, Box<dyn Error>> {
    Ok(match cli.command {
        Command::Explain(args) => explain::run(&args)?,
        Command::Lab(args) => lab::run(&args)?,
    })
}
