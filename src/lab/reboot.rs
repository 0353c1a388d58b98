//! Boots again after a driver has crashed or hung, until every case has its verdict.
//!
//! The harness keeps a journal and goes on from it. Until a kernel panics, that journal is written
//! seldom, which costs nothing. After that it is written before each case, so that it names the next fatal one.

use std::path::{Path, PathBuf};

use super::board::Board;
use super::boot::{Ended, Guest};
use super::console::{self, Console};
use super::error::Result;
use super::{host, modules};
use crate::exit::Exit;

/// In the directory that the guest has as /host.
const JOURNAL: &str = "journal";
const CRASH_LOG: &str = "crash.log";

/// What the boots so far have shown.
#[derive(Default)]
struct History {
    /// The boards whose probe crashed.
    unplugged: Vec<String>,
    /// Whether the journal names each case before it runs.
    synced: bool,
    /// Why the last boot ended without a word from the harness, if the journal could not say where.
    untraced: Option<Ended>,
    /// The journal's entries at the last panic.
    entries: Option<String>,
    has_crash_log: bool,
}

/// Gives the harness's exit status.
pub fn judge(guest: &mut Guest, boots: u32) -> Result<u8> {
    let own_journal = guest.transfer.journal();
    let mut history = History { synced: own_journal.is_some() || guest.is_thorough(), ..History::default() };
    let journal = own_journal.unwrap_or(guest.shared.join(JOURNAL));
    let mut boot = 1;
    loop {
        let options = history.options(guest, boot, boots);
        let ended = guest.boot(&history.unplugged, &options)?;
        let reason = match ended.status {
            Some(status) if status != Exit::BootAgain as u8 => return history.conclude(guest, status),
            Some(_) => history.after_crash(guest.is_thorough()),
            None if boot == boots || !ended.has_died() => return Err(guest.failure(&ended)),
            None if Console::new(&ended.log).command_started() => {
                history.after_panic(guest, &journal, ended)?
            }
            None => history.after_probe(guest, &ended)?,
        };
        boot += 1;
        eprintln!("lab: {reason}; going on in boot {boot}");
    }
}

impl History {
    /// What the harness gets before the user's own arguments.
    fn options(&self, guest: &Guest, boot: u32, boots: u32) -> Vec<String> {
        let given = |option: &str| guest.transfer.arguments.iter().any(|word| word == option);
        if boots == 1 || given("--list") {
            return Vec::new();
        }
        let mut options = Vec::from_iter(
            self.unplugged.iter().map(|board| format!("--probe-crash={board}=/host/probe-{board}")),
        );
        let flags = [
            (guest.transfer.journal().is_none(), format!("--journal=/host/{JOURNAL}")),
            (boot > 1 && !given("--resume"), "--resume".to_owned()),
            (!self.synced, "--unsynced".to_owned()),
            (boot < boots, "--will-resume".to_owned()),
            (self.has_crash_log, format!("--crash-log=/host/{CRASH_LOG}")),
        ];
        options.extend(flags.into_iter().filter(|(wanted, _)| *wanted).map(|(_, flag)| flag));
        options
    }

    fn after_crash(&mut self, is_thorough: bool) -> String {
        (self.untraced, self.has_crash_log) = (None, false);
        (if is_thorough { "the next cases need a fresh kernel" } else { "a driver crashed or hung" })
            .to_owned()
    }

    fn after_panic(&mut self, guest: &Guest, journal: &Path, ended: Ended) -> Result<String> {
        let console = Console::new(&ended.log);
        let reason = if console.panic().is_some() { "the kernel panicked" } else { "the guest froze" };
        if !self.synced {
            (self.synced, self.untraced) = (true, Some(ended));
            return Ok(reason.to_owned());
        }
        // The first line names the boot. If the rest is as before, no case is to blame, and none can be held back.
        let text = host::read_lossy(journal).unwrap_or_default();
        let entries = Some(text.split_once('\n').unwrap_or_default().1.to_owned());
        if std::mem::replace(&mut self.entries, entries) == self.entries {
            return Err(guest.failure(&ended));
        }
        host::write(&guest.shared.join(CRASH_LOG), console.panic().unwrap_or_default().join("\n"))?;
        (self.untraced, self.has_crash_log) = (None, true);
        Ok(reason.to_owned())
    }

    fn after_probe(&mut self, guest: &Guest, ended: &Ended) -> Result<String> {
        let console = Console::new(&ended.log);
        let (Some(report), Some(last)) = (console.panic(), console.last_board()) else {
            return Err(guest.failure(ended));
        };
        let board = culprit(guest, &self.unplugged, last, report);
        let message = format!("the kernel crashed as board {board} probed: {}", report[0]);
        let file: PathBuf = guest.shared.join(format!("probe-{board}"));
        host::write(&file, format!("{message}\n{}\n", report.join("\n")))?;
        self.unplugged.push(board.to_owned());
        Ok(format!("the kernel crashed as board {board} probed"))
    }

    /// A panic that did not come again is in no report, and must not end in a pass.
    fn conclude(self, guest: &Guest, status: u8) -> Result<u8> {
        let Some(ended) = self.untraced else { return Ok(status) };
        eprintln!("lab: no case caused this again when they ran one at a time: {}", guest.failure(&ended));
        Ok(if status == Exit::Clean as u8 { Exit::Unjudged as u8 } else { status })
    }
}

/// The board that was probing, unless the trace lies in another's driver: its timers and work run on.
fn culprit<'a>(guest: &Guest<'a>, unplugged: &[String], probing: &'a str, report: &[&str]) -> &'a str {
    let boards =
        guest.boards.iter().zip(&guest.setup.drivers).filter(|(board, _)| !unplugged.contains(&board.name));
    let owner = |module: &str| {
        let has = |(_, drivers): &(&Board, &Vec<String>)| {
            drivers.iter().any(|name| modules::canonical(name) == module)
        };
        let owners = Vec::from_iter(boards.clone().filter(has).map(|(board, _)| board.name.as_str()));
        if owners.contains(&probing) { Some(probing) } else { owners.first().copied() }
    };
    console::modules_in(report).find_map(owner).unwrap_or(probing)
}
