//! The command line.

mod slips;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand};
use signal_hook::consts::{SIGABRT, SIGXFSZ};
use signal_hook::flag;

use self::slips::{Failure, Line};
use crate::exit::Exit;
use crate::runner::RunError;
use crate::{explain, lab, reference, report, runner, streams, text};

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
    /// Say why nothing can be captured, such as which link gives "Broken pipe"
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
    let exit = Cli::try_parse().map_or_else(usage, carry_out);
    match streams::loss() {
        Some(error) if exit != Exit::BootAgain => {
            eprintln!("subdev-conform: some of the output is lost: {error}");
            Exit::Unjudged.into()
        }
        _ => exit.into(),
    }
}

fn carry_out(cli: Cli) -> Exit {
    // How a worker ends is for its supervisor to read.
    if !matches!(cli.command, Some(Command::Worker)) {
        survive_limits();
    }
    let is_explain = matches!(cli.command, Some(Command::Explain(_)));
    let is_run = cli.command.is_none();
    match dispatch(cli) {
        Ok(exit) => {
            advise(is_explain.then(|| line().unread_paste(false)).flatten());
            advise(is_run.then(|| line().chance_filter()).flatten());
            exit
        }
        Err(error) => {
            eprintln!("subdev-conform: {error}");
            let is_empty = matches!(error.downcast_ref(), Some(RunError::NothingSelected));
            advise(line().tip(if is_empty { Failure::NothingSelected } else { Failure::Other }));
            Exit::Unjudged
        }
    }
}

/// Makes a limit on memory or on the size of files end in our own status, and not in death by a signal.
fn survive_limits() {
    // When memory runs out, Rust says so and aborts.
    let _ =
        flag::register_conditional_shutdown(SIGABRT, Exit::Unjudged as i32, Arc::new(AtomicBool::new(true)));
    // With any handler, the write fails instead.
    let _ = flag::register(SIGXFSZ, Arc::<AtomicBool>::default());
}

/// Prints the help, the version, or why the arguments do not parse.
fn usage(error: clap::Error) -> Exit {
    if !error.use_stderr() {
        return match error.print().and_then(|()| io::stdout().flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                eprintln!("subdev-conform: cannot write standard output: {error}");
                Exit::Unjudged
            }
            _ => Exit::Clean,
        };
    }
    let tip = line().tip(Failure::Usage);
    match (error.kind(), error.get(ContextKind::InvalidSubcommand), error.get(ContextKind::InvalidArg)) {
        // clap calls any word after the filter a subcommand, and offers to make a filter of an unknown option.
        (ErrorKind::ArgumentConflict, Some(word), _) | (ErrorKind::UnknownArgument, _, Some(word))
            if tip.is_some() =>
        {
            eprintln!("subdev-conform: unexpected argument `{}`", text::plain(&word.to_string()));
        }
        _ => _ = error.print(),
    }
    advise(tip);
    Exit::Unjudged
}

fn line() -> Line {
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    Line::split(&Cli::command(), words)
}

fn advise(tip: Option<String>) {
    if let Some(tip) = tip {
        eprintln!("tip: {}", text::plain(&tip));
    }
}

fn is_subcommand(word: &str) -> bool {
    word == "help" || <Command as Subcommand>::has_subcommand(word)
}

/// What is wrong with these arguments, on any machine.
fn check(words: &[String]) -> Result<(), String> {
    match Cli::try_parse_from(["subdev-conform"].into_iter().chain(words.iter().map(String::as_str))) {
        Ok(Cli { command: None, run, .. }) => runner::check(&run).map_err(|error| error.to_string()),
        Err(error) if error.use_stderr() => {
            let complaint = error.to_string();
            let tip = Line::split(&Cli::command(), words.iter().cloned()).tip(Failure::Usage);
            let tip = tip.map(|tip| format!("\ntip: {tip}")).unwrap_or_default();
            let first = complaint.split("\n\n").next().unwrap_or_default();
            Err(format!("after `--`: {}{tip}", first.trim_start_matches("error: ")))
        }
        _ => Ok(()),
    }
}

fn dispatch(cli: Cli) -> Result<Exit, Box<dyn Error>> {
    let Some(command) = cli.command else { return Ok(runner::run(&cli.run)?) };
    Ok(match command {
        Command::Rules(args) => print(reference::render(&args)?.as_bytes())?,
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
        Command::Lab(args) => lab::run(&args, &lab::Harness { is_subcommand, check })?,
    })
}

fn print(bytes: &[u8]) -> Result<Exit, RunError> {
    text::print(io::stdout(), bytes).map(|()| Exit::Clean).map_err(RunError::Output)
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
