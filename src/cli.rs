//! The command line.

use std::error::Error;
use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::exit::Exit;
use crate::{explain, lab, reference, report, runner};

const EXIT_STATUS: &str = "Exit status: 0 if nothing failed beyond the baseline, 1 if something did, 2 if the \
                           command could not run or judge.";

/// Conformance tests for Linux V4L2 sub-device drivers.
#[derive(Debug, Parser)]
#[command(version, disable_version_flag = true, args_conflicts_with_subcommands = true, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: runner::Options,
    /// Print version
    // It has no short form: as in media-ctl, -V sets formats.
    #[arg(long, action = clap::ArgAction::Version)]
    version: Option<bool>,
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
    /// Print the manual page
    Man,
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Put devices back as they were before a run that was killed
    Restore(runner::restore::Args),
    /// Make reports from a journal, as after a kernel panic
    Recover(runner::journal::Args),
    #[command(hide = true)]
    Worker,
}

/// Runs `subdev-conform` with the process's arguments.
pub fn main() -> ExitCode {
    let exit = dispatch(Cli::parse()).unwrap_or_else(|error| {
        eprintln!("subdev-conform: {error}");
        Exit::Unjudged
    });
    exit.into()
}

fn is_subcommand(word: &str) -> bool {
    word == "help" || <Command as Subcommand>::has_subcommand(word)
}

fn dispatch(cli: Cli) -> Result<Exit, Box<dyn Error>> {
    let Some(command) = cli.command else { return Ok(runner::run(&cli.run)?) };
    Ok(match command {
        Command::Rules(args) => reference::run(&args)?,
        Command::Diff(args) => report::diff::run(&args)?,
        Command::Man => print(&manual()?)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "subdev-conform", &mut script);
            print(&script)?
        }
        Command::Restore(args) => runner::restore::run(&args)?,
        Command::Recover(args) => runner::journal::recover(&args)?,
        Command::Worker => runner::worker::serve()?,
        Command::Explain(args) => explain::run(&args)?,
        Command::Lab(args) => lab::run(&args, is_subcommand)?,
    })
}

fn print(bytes: &[u8]) -> io::Result<Exit> {
    crate::text::print(io::stdout(), bytes).map(|()| Exit::Clean)
}

/// One page that holds the options of every command.
fn manual() -> io::Result<Vec<u8>> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let mut page = Vec::new();
    let main = clap_mangen::Man::new(command.clone());
    main.render_title(&mut page)?;
    main.render_name_section(&mut page)?;
    main.render_synopsis_section(&mut page)?;
    main.render_options_section(&mut page)?;
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (part, mut text) = (clap_mangen::Man::new(subcommand.clone()), Vec::new());
        part.render_synopsis_section(&mut text)?;
        part.render_description_section(&mut text)?;
        part.render_options_section(&mut text)?;
        page.extend(format!(".SH \"COMMAND: {}\"\n", subcommand.get_name()).bytes());
        page.extend(String::from_utf8_lossy(&text).replace(".SH ", ".SS ").bytes());
    }
    page.extend(
        format!(".SH \"EXIT STATUS\"\n{}\n", EXIT_STATUS.trim_start_matches("Exit status: ")).bytes(),
    );
    Ok(page)
}
