//! One boot: what goes into the guest, and what its end means.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::Duration;
use std::{env, fs};

use super::board::Board;
use super::cache::Cache;
use super::error::{At, Error, Result};
use super::initramfs::Initramfs;
use super::parameters::Parameters;
use super::qemu::{End, Machine};
use super::setup::Setup;
use super::transfer::Transfer;
use super::{Args, ProbeOrder, host, overlay};
use crate::input::{MIB, Text};
use crate::runner::RERUN_PREFIX;

const LOG: &str = "kernel.log";
/// How an oops starts, and the most lines that it takes.
const OOPS: &[&str] = &["BUG:", "Oops:", "kernel BUG"];
const OOPS_LINES: usize = 150;
const REPORT: &str = "report.json";
/// The first I2C bus number under the reversed probe order: above any that the usual order gives.
const OTHER_FIRST_BUS: u32 = 200;

/// Boots the boards and gives the exit status of the guest's command, which `judges` if it runs the cases.
pub fn run(args: &Args, judges: bool, cache: &Cache, setup: &Setup, boards: &[Board]) -> Result<u8> {
    let scratch = tempfile::tempdir().at(env::temp_dir())?;
    let shared = scratch.path().join("host");
    let transfer = Transfer::prepare(&args.harness, &shared)?;

    let mut root = Initramfs::new()?;
    for program in &args.with {
        root.program(program)?;
    }
    let mut plan = probe_plan(args, setup, boards, &mut root, scratch.path())?;
    plan += &command_plan(args, judges, &transfer.arguments, &mut root)?;
    root.file("plan", plan.as_bytes());
    let initramfs = scratch.path().join("initramfs");
    host::write(&initramfs, root.finish())?;

    let log = args.out.join(LOG);
    host::write(&log, "")?;
    if args.script.is_none() {
        // An earlier run's report must not pass for this one's.
        let _ = fs::remove_file(args.out.join(REPORT));
    }
    let machine = Machine {
        image: &setup.kernel.image(),
        initramfs: &initramfs,
        shared: &shared,
        out: &args.out,
        log: &log,
    };
    let end = machine.run(cache, Duration::from_secs(args.time_limit));
    transfer.collect()?;
    let limit = match end? {
        End::Stopped => None,
        End::TimeLimit => Some(args.time_limit),
        End::Interrupted => return Err(Error::Guest { problem: "interrupted".to_owned(), log }),
    };
    let status = host::read_lossy(&shared.join("status")).unwrap_or_default();
    status.trim().parse().or_else(|_| {
        let problem = diagnose(&host::read_lossy(&log)?, limit);
        Err(Error::Guest { problem, log })
    })
}

/// The lines of /plan that load modules and plug boards in, and the files that they need.
fn probe_plan(
    args: &Args,
    setup: &Setup,
    boards: &[Board],
    root: &mut Initramfs,
    scratch: &Path,
) -> Result<String> {
    let reversed = args.probe_order == ProbeOrder::Reversed;
    let mut order = Vec::from_iter(boards.iter().zip(&setup.drivers));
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
    if !boards.is_empty() {
        parameters.require_among(&Vec::from_iter(loaded.iter().map(|(name, _)| name.as_str())))?;
    }
    for (name, content) in &loaded {
        root.file(format!("modules/{name}.ko"), content);
    }
    Ok(lines.join("\n") + "\n")
}

/// The line of /plan that runs the harness or the user's script.
fn command_plan(args: &Args, judges: bool, arguments: &[String], root: &mut Initramfs) -> Result<String> {
    let mut words = vec!["run", "env"];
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

/// Says from the kernel log why the command did not finish. `limit` is the time limit, if it struck.
fn diagnose(log: &str, limit: Option<u64>) -> String {
    let lines = Vec::from_iter(log.lines().map(|line| match line.split_once("] ") {
        Some((time, message)) if time.starts_with('[') => message.trim_end(),
        _ => line.trim_end(),
    }));
    let mut problems = Vec::new();
    let mut start = 0;
    for (index, line) in lines.iter().enumerate() {
        if line.starts_with("lab: probing ") {
            start = index + 1;
        } else if let Some(board) = line.strip_prefix("lab: gave up on ") {
            let messages = host::quote(&Vec::from_iter(
                lines[start..index].iter().copied().filter(|line| !line.ends_with("using dummy regulator")),
            ));
            problems.push(format!("board {board} did not probe:\n{messages}"));
        }
    }
    let panic = lines.iter().position(|line| line.starts_with("Kernel panic"));
    let tail = host::quote_tail(lines.iter().copied());
    if let Some(panic) = panic {
        // An oops just before the panic is its cause.
        let recent = panic.saturating_sub(OOPS_LINES)..panic;
        let oops = recent.into_iter().find(|&index| OOPS.iter().any(|sign| lines[index].starts_with(sign)));
        let around = lines[oops.unwrap_or(panic.saturating_sub(2))..].iter().copied().take(24);
        problems.push(format!("the guest's kernel panicked:\n{}", host::quote_tail(around)));
    } else if let Some(seconds) = limit {
        problems.push(format!("the guest was stopped at its --time-limit of {seconds} s:\n{tail}"));
    } else if problems.is_empty() {
        problems.push(format!("the guest stopped before its command ended:\n{tail}"));
    }
    problems.join("\n")
}
