//! One boot: what goes into the guest, and what comes back.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{env, fs};

use tempfile::TempDir;

use super::board::Board;
use super::cache::Cache;
use super::console::Console;
use super::error::{At, Error, Result};
use super::initramfs::Initramfs;
use super::parameters::Parameters;
use super::places::Places;
use super::qemu::{End, Machine};
use super::setup::Setup;
use super::transfer::Transfer;
use super::{Args, ProbeOrder, coverage, host, overlay, reboot};
use crate::input::{MIB, Text};
use crate::runner::{PLACES, RERUN_PREFIX};

pub const LOG: &str = "kernel.log";
pub const REPORT: &str = "report.json";
/// KASAN would report only once, each unbinding would wait for several grace periods, and kmemleak, which is there
/// for scripts, would slow every allocation.
const FOR_TRIALS: &str = "kasan_multi_shot rcupdate.rcu_expedited=1 kmemleak=off";
const THOROUGH_STEPS: &str = "--steps=2000";
/// The first I2C bus number under the reversed probe order: above any that the usual order gives.
const OTHER_FIRST_BUS: u32 = 200;

/// Boots the boards and gives the exit status of the guest's command, which `judges` if it runs the cases.
pub fn run(
    args: &Args,
    judges: bool,
    cache: &Cache,
    setup: &Setup,
    boards: &[Board],
    places: Places,
) -> Result<u8> {
    let scratch = tempfile::tempdir().at(env::temp_dir())?;
    let shared = scratch.path().join("host");
    let transfer = Transfer::prepare(&harness_arguments(args, judges), &shared)?;
    let (start, logs) = (Instant::now(), String::new());
    let mut guest =
        Guest { args, judges, cache, setup, boards, transfer, shared, scratch, start, logs, places };
    let status = if judges {
        reboot::judge(&mut guest, args.boots)
    } else {
        guest.boot(&[], &[]).and_then(|ended| ended.status.ok_or_else(|| guest.failure(&ended)))
    };
    let covered =
        if args.choice.coverage { coverage::report(&guest.shared, &setup.kernel, &args.out) } else { Ok(()) };
    guest.transfer.collect().and(status).and_then(|status| covered.map(|()| status))
}

/// The user's, after those that `--thorough` stands for.
fn harness_arguments(args: &Args, judges: bool) -> Vec<String> {
    let is_given = |flag: &str| args.harness.iter().any(|word| word.split('=').next() == Some(flag));
    let implied = [
        ("--progress-lines", args.choice.is_instrumented()),
        (THOROUGH_STEPS, args.choice.thorough && !is_given("--steps")),
        ("--risky", args.choice.thorough),
        ("--unbind", args.choice.thorough && !is_given("--try-only")),
    ];
    let implied = implied.into_iter().filter(|&(flag, wanted)| judges && wanted && !is_given(flag));
    implied.map(|(flag, _)| flag.to_owned()).chain(args.harness.iter().cloned()).collect()
}

/// What stays the same from one boot to the next.
pub struct Guest<'a> {
    args: &'a Args,
    judges: bool,
    cache: &'a Cache,
    pub setup: &'a Setup,
    pub boards: &'a [Board],
    pub transfer: Transfer,
    /// The guest's /host.
    pub shared: PathBuf,
    scratch: TempDir,
    start: Instant,
    /// The kernel's logs of the boots so far.
    logs: String,
    places: Places,
}

pub struct Ended {
    /// The command's exit status, if it got that far.
    pub status: Option<u8>,
    /// The kernel's log of this boot.
    pub log: String,
    end: End,
}

impl Ended {
    /// Whether the kernel panicked or froze.
    pub fn has_died(&self) -> bool {
        self.end == End::Frozen || (self.end == End::Stopped && Console::new(&self.log).panic().is_some())
    }
}

impl Guest<'_> {
    pub fn is_thorough(&self) -> bool {
        self.args.choice.thorough
    }

    /// Boots without the `unplugged` boards. `options` go to the harness.
    pub fn boot(&mut self, unplugged: &[String], options: &[String]) -> Result<Ended> {
        let Self { args, judges, setup, boards, .. } = *self;
        let mut root = Initramfs::new(&setup.programs)?;
        let mut plan = probe_plan(args, setup, boards, unplugged, &mut root, self.scratch.path())?;
        plan += &command_plan(args, judges, &[options, &self.transfer.arguments].concat(), &mut root)?;
        if args.choice.coverage {
            plan += &format!("hand_over_counts /host/{}\n", coverage::COUNTS);
        }
        root.file("plan", plan.as_bytes());
        self.places.decode(&self.logs, self.cache, &setup.kernel);
        root.file("places", self.places.table().as_bytes());
        let initramfs = self.scratch.path().join("initramfs");
        host::write(&initramfs, root.finish())?;

        let (log, status) = (args.out.join(LOG), self.shared.join("status"));
        host::write(&log, "")?;
        host::write(&status, "")?;
        if args.script.is_none() {
            // An earlier run's report must not pass for this one's.
            let _ = fs::remove_file(args.out.join(REPORT));
        }
        let machine = Machine {
            platform: setup.kernel.platform,
            image: &setup.kernel.image(),
            initramfs: &initramfs,
            shared: &self.shared,
            out: &args.out,
            log: &log,
            must_pulse: judges,
            options: if args.choice.is_instrumented() && judges { FOR_TRIALS } else { "" },
        };
        let end = machine.run(self.cache, args.time_limit().saturating_sub(self.start.elapsed()));
        let text = host::read_lossy(&log)?;
        self.logs += &text;
        if self.logs.len() > text.len() {
            host::write(&log, &self.logs)?;
        }
        match end? {
            End::Interrupted => Err(Error::Guest { problem: "interrupted".to_owned(), log }),
            end => Ok(Ended { status: host::read_lossy(&status)?.trim().parse().ok(), log: text, end }),
        }
    }

    /// Why a boot's command did not finish.
    pub fn failure(&self, ended: &Ended) -> Error {
        let stopped = match ended.end {
            End::TimeLimit => Some(format!("at its --time-limit of {} s", self.args.time_limit().as_secs())),
            End::Frozen => Some("since it had frozen".to_owned()),
            End::Stopped | End::Interrupted => None,
        };
        Error::Guest {
            problem: Console::new(&ended.log).diagnose(stopped.as_deref()),
            log: self.args.out.join(LOG),
        }
    }
}

/// The lines of /plan that load modules and plug boards in, and the files that they need.
fn probe_plan(
    args: &Args,
    setup: &Setup,
    boards: &[Board],
    unplugged: &[String],
    root: &mut Initramfs,
    scratch: &Path,
) -> Result<String> {
    let reversed = args.probe_order == ProbeOrder::Reversed;
    let mut order = Vec::from_iter(boards.iter().zip(&setup.drivers));
    order.retain(|(board, _)| !unplugged.contains(&board.name));
    if reversed {
        order.reverse();
    }
    root.file("boards/root.dtb", &overlay::compile("root", overlay::ROOT, scratch)?);
    let mut parameters = Parameters::of(boards, &args.parameter)?;
    if reversed {
        parameters.add("rig", &format!("first_bus={OTHER_FIRST_BUS}"));
    }
    let load = |(name, _): &(String, Vec<u8>)| line(["load", name].into_iter().chain(parameters.get(name)));
    let mut loaded = Vec::new();
    setup.modules.load("rig", &mut loaded)?;
    let mut lines = loaded.iter().map(load).collect::<Result<Vec<_>>>()?;
    for (board, drivers) in order {
        let (name, before) = (&board.name, loaded.len());
        for driver in drivers {
            setup.modules.load(driver, &mut loaded)?;
        }
        let mut steps = loaded[before..].iter().map(load).collect::<Result<Vec<_>>>()?;
        if board.has_hardware() {
            let blob = overlay::compile(name, &overlay::source(board, reversed), scratch)?;
            root.file(format!("boards/{name}.dtbo"), &blob);
            steps.push(format!("plug {name}"));
        }
        lines.push(line(["probe", name, &steps.join(" && ")])?);
    }
    if !boards.is_empty() && unplugged.is_empty() {
        parameters.require_among(&Vec::from_iter(loaded.iter().map(|(name, _)| name.as_str())))?;
    }
    for (name, content) in &loaded {
        root.file(format!("modules/{name}.ko"), content);
    }
    Ok(lines.join("\n") + "\n")
}

/// The line of /plan that runs the harness or the user's script.
fn command_plan(args: &Args, judges: bool, arguments: &[String], root: &mut Initramfs) -> Result<String> {
    let places = format!("{PLACES}=/places");
    let mut words = vec!["run", "env", &places];
    if io::stdout().is_terminal() && env::var_os("NO_COLOR").is_none() {
        words.push("CLICOLOR_FORCE=1");
    }
    let report = format!("json=/out/{REPORT}");
    let rerun = format!("{RERUN_PREFIX}={}", lab_command()?);
    if let Some(script) = &args.script {
        root.file("script", Text::read(script, MIB)?.content.as_bytes());
        words.extend(["sh", "/script"]);
    } else {
        words.extend([&rerun, "subdev-conform"]);
        if judges {
            words.extend(["--report", &report]);
        }
    }
    words.extend(arguments.iter().map(String::as_str));
    Ok(line(words)? + "\n")
}

/// A shell command of exactly these words.
fn line<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<String> {
    shlex::try_join(words).map_err(|error| Error::Request(error.to_string()))
}

/// The command that started this lab, up to where the harness's arguments go.
fn lab_command() -> Result<String> {
    let given = env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    let own: Vec<String> = given.take_while(|word| word != "--").collect();
    let words = ["subdev-conform"].into_iter().chain(own.iter().map(String::as_str)).chain(["--"]);
    line(words)
}
