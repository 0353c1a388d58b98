//! The options of a run.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::case::CaseId;
use crate::device::host::Host;
use crate::device::kernel::Linux;
use crate::device::seam::System;
use crate::graph::pipeline::hints::Hints;
use crate::overwrite::Named;
use crate::report::{self, libtest::Filter};
use crate::rule::Latitude;
use crate::sim::{self, SimError, SimulatedHost, Simulator};

#[derive(Debug, clap::Args)]
pub struct Options {
    /// Judge this media device: a node, its number, or its bus info (repeatable)
    #[arg(short, long, value_name = "DEV|BUS-INFO")]
    pub media: Vec<String>,
    /// Judge this sub-device: a node, its number, or its entity name (repeatable)
    #[arg(short = 'u', long, value_name = "DEV|ENTITY")]
    pub subdev: Vec<String>,
    #[command(flatten)]
    pub settings: Settings,
    /// Give up on a case after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: u32,
    /// Record each result on disk before the next case starts, for `--resume` or `recover` to read after a kernel panic
    #[arg(long, value_name = "PATH", conflicts_with = "list")]
    pub journal: Option<std::path::PathBuf>,
    #[command(flatten)]
    pub resuming: super::resume::Options,
    /// Show progress in lines, for the lab, whose guest has no terminal.
    #[arg(long, hide = true)]
    pub progress_lines: bool,
    /// List the cases instead of running them
    #[arg(long)]
    pub list: bool,
    #[command(flatten)]
    pub output: report::Options,
}

impl Options {
    /// The files that a run only reads, besides its baseline.
    pub fn inputs(&self) -> Vec<Named> {
        let board = self.settings.source.sim.as_deref().and_then(sim::board_file);
        let probe_crashes = self.resuming.probe_crash.iter().filter_map(|option| option.split_once('='));
        let mut inputs = Vec::from_iter(board.map(|path| Named::new("--sim", path)));
        inputs.extend(self.resuming.crash_log.iter().map(|path| Named::new("--crash-log", path)));
        inputs.extend(probe_crashes.map(|(_, path)| Named::new("--probe-crash", path)));
        inputs.extend(std::env::var_os(super::PLACES).map(|path| Named::new(super::PLACES, path)));
        inputs
    }
}

/// The options that workers need.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
pub struct Settings {
    #[command(flatten)]
    pub source: Source,
    #[command(flatten)]
    pub filter: Filter,
    /// Seed for the random probes
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Never write ACTIVE state
    #[arg(long)]
    pub try_only: bool,
    /// Also run probes known to crash drivers, press buttons, move lenses or fire flashes
    #[arg(long)]
    pub risky: bool,
    /// Also unbind each driver and bind it again, receivers too: the suite `lifecycle`. A crash may take a reboot
    #[arg(long, conflicts_with_all = ["sim", "try_only"])]
    pub unbind: bool,
    /// Walk each sub-device for this many random steps: the suite `sequences`
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub steps: Option<u32>,
    /// Go on with random steps for this long on each media device
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    pub soak: Option<u32>,
    #[command(flatten)]
    pub hints: Hints,
    /// Whether anything will read the faults that lie behind a case's first.
    #[arg(skip)]
    pub seeks_symptoms: bool,
    /// Whether no report will hold the C reproducers.
    #[arg(skip)]
    pub without_programs: bool,
}

/// Where the devices come from.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize, Deserialize)]
pub struct Source {
    /// Use a simulated board instead of this machine's devices
    #[arg(long, value_name = "BOARD|FILE")]
    pub sim: Option<String>,
    /// Put a driver bug into the simulated board (repeatable)
    #[arg(long, value_name = "NAME", requires = "sim")]
    pub fault: Vec<String>,
}

impl Source {
    /// The machine as the supervisor sees it.
    pub fn host(&self) -> &'static dyn Host {
        if self.sim.is_some() { &SimulatedHost } else { &Linux }
    }

    /// The kernel that a worker calls.
    pub fn system(&self) -> Result<Arc<dyn System>, SimError> {
        Ok(match &self.sim {
            Some(board) => Arc::new(Simulator::load(board, &self.fault)?),
            None => Arc::new(Linux),
        })
    }
}

/// The lab sets this to the command that boots its boards again, since that is where a case can be run again.
pub const RERUN_PREFIX: &str = "SUBDEV_CONFORM_RERUN";

/// Arguments hold no NUL, the one character that a shell cannot quote.
fn quote(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into_owned()
}

impl Settings {
    pub fn latitude(&self) -> Latitude {
        Latitude {
            seed: self.seed,
            risky: self.risky,
            may_stream: !self.filter.skips_suite("streamon"),
            steps: self.steps,
            soak: Duration::from_secs(self.soak.unwrap_or(0).into()),
            hints: self.hints.clone(),
        }
    }

    /// What two runs must share to meet the same symptoms. `None` if no other run would.
    pub fn conditions(&self) -> Option<String> {
        let mut words = vec![env!("CARGO_PKG_VERSION").to_owned(), format!("seed={}", self.seed)];
        words.extend(self.steps.map(|steps| format!("steps={steps}")));
        let flags = [(self.try_only, "try-only"), (self.risky, "risky")];
        words.extend(flags.into_iter().filter(|&(is_on, _)| is_on).map(|(_, name)| name.to_owned()));
        self.soak.is_none().then(|| words.join(" "))
    }

    /// The shell command that runs the case `id` again.
    pub fn rerun(&self, id: &CaseId) -> String {
        let mut words = vec![std::env::var(RERUN_PREFIX).unwrap_or_else(|_| "subdev-conform".to_owned())];
        let mut add = |flag: &str, value: &str| words.extend([flag.to_owned(), quote(value)]);
        self.source.sim.iter().for_each(|board| add("--sim", board));
        self.source.fault.iter().for_each(|fault| add("--fault", fault));
        if self.seed != 1 {
            add("--seed", &self.seed.to_string());
        }
        for (flag, number) in [("--steps", self.steps), ("--soak", self.soak)] {
            number.into_iter().for_each(|number| add(flag, &number.to_string()));
        }
        self.hints.arguments().for_each(|(option, text)| add(option, text));
        add("--exact", id.as_str());
        words.extend(self.try_only.then(|| "--try-only".to_owned()));
        words.extend(self.risky.then(|| "--risky".to_owned()));
        words.extend(crate::rule::unbinds(id.rule()).then(|| "--unbind".to_owned()));
        words.join(" ")
    }
}
