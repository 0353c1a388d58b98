//! The `lab` command: real drivers on stand-in hardware, in QEMU.

mod apt;
mod arch;
mod board;
mod boot;
mod cache;
mod console;
mod coverage;
mod edit;
mod error;
mod fixtures;
mod flavour;
mod host;
mod infer;
mod initramfs;
mod kernel;
mod lookup;
mod modules;
mod outside;
mod overlay;
mod parameters;
mod places;
mod preflight;
mod programs;
mod qemu;
mod reboot;
mod relink;
mod setup;
mod source;
mod transfer;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use self::board::Board;
use self::cache::Cache;
use self::error::{Error, Result};
use self::setup::Setup;
use crate::exit::Exit;
use crate::streams::Watched;

#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Built-in boards or board files, booted together; `all` is every built-in board
    #[arg(value_name = "BOARD", required_unless_present_any = ["list", "build_only", "module", "driver"])]
    boards: Vec<PathBuf>,
    /// List the built-in boards, each with its drivers
    #[arg(long)]
    list: bool,
    /// Build what the boot needs, print the kernel's directory and stop
    #[arg(long)]
    build_only: bool,
    /// Where the report and the kernel log go; the guest has it as /out
    #[arg(long, value_name = "DIR", default_value = "lab-out")]
    out: PathBuf,
    /// Run this shell script in the guest instead of the harness
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Put this program in the guest, with its libraries (repeatable)
    #[arg(long, value_name = "PROGRAM")]
    with: Vec<PathBuf>,
    /// Put this build of the harness in the guest, such as one for --arch
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Build and load the out-of-tree driver in this directory or file, which is only read (repeatable)
    #[arg(long, value_name = "DIR|FILE.c")]
    module: Vec<PathBuf>,
    /// Work out a board for the I2C driver whose module has this name (repeatable)
    #[arg(long, value_name = "NAME")]
    driver: Vec<String>,
    /// Load a module with this parameter (repeatable)
    #[arg(long, value_name = "MODULE.NAME=VALUE")]
    parameter: Vec<parameters::Parameter>,
    #[command(flatten)]
    choice: flavour::Choice,
    /// The order in which devices probe, which decides node and I2C bus numbers
    #[arg(long, value_name = "ORDER", default_value = "given")]
    probe_order: ProbeOrder,
    /// Boot at most this many times; after a driver has crashed or hung, the run goes on in a new boot
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    boots: u32,
    /// Stop the guest after this long, over all boots
    #[arg(long, value_name = "SECONDS", default_value_t = 1800,
          value_parser = clap::value_parser!(u64).range(1..))]
    time_limit: u64,
    /// Arguments for the harness, or for the script
    #[arg(last = true, value_name = "HARNESS ARGS")]
    harness: Vec<String>,
}

impl Args {
    /// A `--soak` for the harness comes on top of `--time-limit`, for each board.
    fn time_limit(&self) -> Duration {
        let mut words = self.harness.iter().flat_map(|word| word.splitn(2, '='));
        let soak = words.find(|&word| word == "--soak").and_then(|_| words.next()?.parse::<u32>().ok());
        let soaks = u64::from(soak.unwrap_or(0)).saturating_mul(self.boards.len().max(1) as u64);
        Duration::from_secs(self.time_limit.saturating_add(soaks))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum ProbeOrder {
    Given,
    Reversed,
}

/// What the lab needs to know of the harness's command line.
pub struct Harness {
    /// Tells the words that make the harness do something other than judge.
    pub is_subcommand: fn(&str) -> bool,
    /// Gives the harness's complaint about these arguments, as far as it needs no device for that.
    pub check: fn(&[String]) -> std::result::Result<(), String>,
}

pub fn run(args: &Args, harness: &Harness) -> Result<Exit> {
    if args.list {
        print(&listing(&Board::built_in(args.choice.is_latest())?));
        return Ok(Exit::Clean);
    }
    let mut boards = load_boards(&args.boards, args.choice.is_latest())?;
    if !cfg!(target_arch = "x86_64") {
        return Err(Error::Request("the lab runs on x86-64 hosts only".to_owned()));
    }
    if !args.build_only {
        host::require(&[host::TO_BOOT, &[args.choice.arch.platform().emulator]])?;
    }
    preflight::check(args, &boards, harness)?;
    let cache = Cache::open()?;
    let unjudged = infer::add_boards(args, &cache, &mut boards)?;
    let mut setup = Setup::build(args, &cache, &boards)?;
    if args.build_only {
        print(&format!("{}\n", setup.kernel.path.display()));
        return Ok(Exit::Clean);
    }
    let judges =
        args.script.is_none() && !args.harness.first().is_some_and(|word| (harness.is_subcommand)(word));
    let places = std::mem::take(&mut setup.places);
    let status = boot::run(args, judges, &cache, &setup, &boards, places)?;
    if let Some(unjudged) = &unjudged {
        eprintln!("lab: {unjudged}");
    }
    Ok(match status {
        0 if unjudged.is_some() => Exit::Unjudged,
        0 => Exit::Clean,
        1 => Exit::Findings,
        2 => Exit::Unjudged,
        other => {
            eprintln!("lab: the command in the guest ended with status {other}");
            Exit::Unjudged
        }
    })
}

/// The source tree of the standard kernel.
#[cfg(test)]
pub fn standard_source() -> Result<PathBuf> {
    Ok(source::Source::debian(&Cache::open()?, "linux-source-6.12")?.path)
}

/// Unlike `print!`, this lets the reader leave early.
fn print(text: &str) {
    let _ = Watched(io::stdout()).write_all(text.as_bytes());
}

fn load_boards(names: &[PathBuf], latest: bool) -> Result<Vec<Board>> {
    let mut boards = Vec::new();
    for name in names {
        if name.as_os_str() == "all" {
            boards.extend(Board::built_in(latest)?);
        } else {
            boards.push(Board::load(name)?);
        }
    }
    for (index, board) in boards.iter().enumerate() {
        if boards[..index].iter().any(|other| other.name == board.name) {
            return Err(Error::Request(format!("two boards are called {}", board.name)));
        }
    }
    Ok(boards)
}

/// A line for each board: its name, its drivers joined by commas, and what it is.
fn listing(boards: &[Board]) -> String {
    let line =
        |board: &Board| format!("{:<16} {:<32} {}\n", board.name, board.drivers.join(","), board.description);
    boards.iter().map(line).collect()
}
