//! Reads from the guest's console how a boot ended.

use super::host;

/// How an oops starts, and the most lines that it takes.
const OOPS: &[&str] = &[
    "BUG:",
    "Oops:",
    "kernel BUG",
    "general protection fault",
    "divide error",
    "Unable to handle",
    "Internal error:",
];
const OOPS_LINES: usize = 150;
const OOPS_END: &str = "---[ end trace";
/// How a panic starts, and how it says that an oops caused it.
const PANIC: &str = "Kernel panic";
const FROM_OOPS: &[&str] = &["Fatal exception", "Attempted to kill", "killing interrupt handler"];
/// What the guest's init says as it goes.
const PROBING: &str = "lab: probing ";
const GAVE_UP: &str = "lab: gave up on ";
const RUNNING: &str = "lab: running";
/// The parts of the kernel that speak up at a time of their own, which may be in the middle of a probe.
const HOUSEKEEPING: &[&str] =
    &["clocksource:", "hrtimer:", "perf:", "random:", "sched:", "sched_clock:", "tsc:"];

/// Whether a line of the log, without its time stamp, would be there with any driver.
pub fn is_noise(line: &str) -> bool {
    HOUSEKEEPING.iter().any(|source| line.starts_with(source)) || line.ends_with("using dummy regulator")
}

/// The kernel's log of one boot, without time stamps.
pub struct Console<'a>(Vec<&'a str>);

impl<'a> Console<'a> {
    pub fn new(log: &'a str) -> Self {
        Self(Vec::from_iter(log.lines().map(|line| match line.split_once("] ") {
            Some((time, message)) if time.starts_with('[') => message.trim_end(),
            _ => line.trim_end(),
        })))
    }

    /// Whether every board probed, so that the command started.
    pub fn command_started(&self) -> bool {
        self.0.contains(&RUNNING)
    }

    /// The board that began to probe last.
    pub fn last_board(&self) -> Option<&'a str> {
        self.0.iter().rev().find_map(|line| line.strip_prefix(PROBING))
    }

    /// The kernel's report of its panic, from the oops that caused it if there is one.
    pub fn panic(&self) -> Option<&[&'a str]> {
        let panic = self.0.iter().position(|line| line.starts_with(PANIC))?;
        let is_oops = |&index: &usize| OOPS.iter().any(|sign| self.0[index].starts_with(sign));
        // The last report to end is the fatal one's own. Any before it, the kernel survived.
        let survived = (0..panic).rev().filter(|&index| self.0[index].starts_with(OOPS_END)).nth(1);
        let start = survived.unwrap_or(0).max(panic.saturating_sub(OOPS_LINES));
        let is_from_oops = FROM_OOPS.iter().any(|sign| self.0[panic].contains(sign));
        let oops = (start..panic).find(is_oops).filter(|_| is_from_oops);
        let report = &self.0[oops.unwrap_or(panic)..];
        Some(&report[..report.len().min(OOPS_LINES)])
    }

    /// Says why the command did not finish. `stopped` is why the lab stopped the guest, if it did.
    pub fn diagnose(&self, stopped: Option<&str>) -> String {
        let mut problems = Vec::new();
        let mut start = 0;
        for (index, line) in self.0.iter().enumerate() {
            if line.starts_with(PROBING) {
                start = index + 1;
            } else if let Some(board) = line.strip_prefix(GAVE_UP) {
                let messages = self.0[start..index].iter().filter(|line| !is_noise(line));
                problems.push(format!(
                    "board {board} did not probe:\n{}",
                    host::quote(&Vec::from_iter(messages.copied()))
                ));
            }
        }
        let tail = host::quote_tail(self.0.iter().copied());
        if let Some(report) = self.panic() {
            let board = self.last_board().filter(|_| !self.command_started());
            let when = board.map(|board| format!(" as board {board} probed")).unwrap_or_default();
            problems.push(format!(
                "the guest's kernel panicked{when}:\n{}",
                host::quote(&report[..report.len().min(30)])
            ));
        } else if let Some(reason) = stopped {
            problems.push(format!("the guest was stopped {reason}:\n{tail}"));
        } else if problems.is_empty() {
            problems.push(format!("the guest stopped before its command ended:\n{tail}"));
        }
        problems.join("\n")
    }
}

/// The modules in a report's call trace, innermost first.
pub fn modules_in<'a>(report: &[&'a str]) -> impl Iterator<Item = &'a str> {
    let frames = report.iter().filter(|line| line.contains("+0x") && !line.trim_start().starts_with('?'));
    frames.filter_map(|line| line.rsplit_once('[')?.1.strip_suffix(']'))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SURVIVED: &str = "[ 1.0] lab: probing a\n[ 1.1] BUG: kernel NULL pointer dereference\n\
                            [ 1.1] RIP: 0010:idle+0x1/0x9 [first]\n[ 1.1] Call Trace:\n\
                            [ 1.1]  ? stale+0x1/0x9 [other]\n[ 1.1]  work+0x1/0x9 [rig]\n\
                            [ 1.1] ---[ end trace 0 ]---\n";

    #[test]
    fn a_panic_is_quoted_from_the_oops_that_caused_it() {
        let log = format!("{SURVIVED}[ 1.2] Kernel panic - not syncing: Fatal exception\n");
        let console = Console::new(&log);
        let report = console.panic().unwrap();
        assert_eq!(report[0], "BUG: kernel NULL pointer dereference");
        assert_eq!(Vec::from_iter(modules_in(report)), ["first", "rig"]);
        assert!(console.diagnose(None).starts_with("the guest's kernel panicked as board a probed:\n  BUG:"));
    }

    #[test]
    fn a_late_word_on_the_kernel_s_own_clock_is_no_part_of_a_failed_probe() {
        let log = "lab: probing a\n[ 1.0] tsc: Refined TSC clocksource calibration: 2596.133 MHz\n\
                   [ 1.0] clocksource: Switched to clocksource tsc\n[ 1.1] cam 0-003c: wrong id\nlab: gave up on a\n";
        assert_eq!(Console::new(log).diagnose(None), "board a did not probe:\n  cam 0-003c: wrong id");
    }

    #[test]
    fn an_oops_that_the_kernel_survived_is_not_the_cause_of_a_later_panic() {
        assert_eq!(Console::new(SURVIVED).panic(), None);
        let log = format!("{SURVIVED}[ 2.0] Kernel panic - not syncing: no mode\n");
        assert_eq!(Console::new(&log).panic().unwrap()[0], "Kernel panic - not syncing: no mode");
        let log =
            format!("{SURVIVED}kernel BUG at b.c:1!\n---[ end trace 0 ]---\nKernel panic: Fatal exception\n");
        assert_eq!(Console::new(&log).panic().unwrap()[0], "kernel BUG at b.c:1!");
    }
}
