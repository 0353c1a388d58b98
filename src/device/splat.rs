//! Finds the kernel's reports of bugs in its log, and whose they are.

mod iommu;

use std::path::Path;
use std::thread;
use std::time::Duration;

use super::kernel::DEVICES;
use super::seam::{KernelLog, Node};

/// How a report starts. The first line of these that belongs to a report is its headline.
const HEADLINES: [&str; 13] = [
    "WARNING: ",
    "BUG: ",
    "kernel BUG at ",
    "UBSAN: ",
    "Unable to handle kernel ",
    "INFO: trying to register non-static key",
    SOFT_LOCKUP,
    "Division by zero in kernel",
    "SError Interrupt on CPU",
    "Oops",
    "Internal error: ",
    "general protection fault",
    "divide error",
];
/// From here on, [`HEADLINES`] may also be the later lines of a report.
const SEQUELS: usize = 9;
const SOFT_LOCKUP: &str = "watchdog: BUG: soft lockup";
/// ARM marks no interrupt in a call trace, so it is known by the functions through which it came.
const INTERRUPT_ENTRIES: [&str; 9] = [
    "el1_interrupt",
    "el0_interrupt",
    "el1_irq",
    "el0_irq_naked",
    "__irq_svc",
    "__irq_usr",
    "gic_handle_irq",
    "handle_softirqs",
    "__do_softirq",
];
/// The functions that print a report, which start its call trace where it has no registers.
const REPORTERS: [&str; 6] =
    ["dump_backtrace", "unwind_backtrace", "show_stack", "dump_stack", "__div0", "Ldiv0"];
/// How a report ends. One that has no such line ends where the next starts.
const ENDINGS: [&str; 2] = ["---[ end trace", "=================================="];
/// The most lines that are quoted, and that lie between a headline and the line that names its task.
const LINE_LIMIT: usize = 200;

#[derive(Debug, PartialEq, Eq)]
pub struct Splat<'a> {
    /// The name of the task that was running. Empty for the fault of an IOMMU.
    task: &'a str,
    pub lines: &'a [String],
}

impl Splat<'_> {
    /// The first line, without what differs from one run to the next.
    pub fn headline(&self) -> String {
        if self.lines[0].starts_with(SOFT_LOCKUP) {
            return SOFT_LOCKUP.to_owned();
        }
        // Newer kernels end the line with `, CPU#N: TASK/PID`.
        let mut words = self.lines[0].split(", CPU#").next().unwrap_or_default().split(' ');
        let mut kept = Vec::new();
        while let Some(word) = words.next() {
            match word {
                "CPU:" | "PID:" => drop(words.next()),
                _ if word.starts_with("CPU#") || self.task.is_empty() && word.contains("0x") => {}
                _ => kept.push(word.split_once("+0x").map_or(word, |(function, _)| function)),
            }
        }
        kept.join(" ")
    }

    /// Whether a call of `task` caused it. An interrupt only borrows the task.
    pub fn is_from(&self, task: &str) -> bool {
        self.task == task && !self.is_in_interrupt()
    }

    /// A lockup is reported from the timer's interrupt, and is about the task.
    fn is_in_interrupt(&self) -> bool {
        let is_entry =
            |word: &str| word.split_once("+0x").is_some_and(|(name, _)| INTERRUPT_ENTRIES.contains(&name));
        !self.lines[0].starts_with(SOFT_LOCKUP)
            && (self.lines.iter().any(|line| line.trim() == "<IRQ>")
                || sure(self.lines).flat_map(words).any(is_entry))
    }

    /// Whether it is an IOMMU's report that the device behind `node` has reached beyond its buffers.
    pub fn is_stray_access_of(&self, node: &Node) -> bool {
        let device = node.parent.as_ref().filter(|_| self.task.is_empty());
        device.is_some_and(|device| iommu::is_fault_of(&self.lines[0], &Path::new(DEVICES).join(device)))
    }

    /// Whether it came from the kernel's own work, and so from no program in particular.
    pub fn is_in_background(&self) -> bool {
        self.task.is_empty()
            || self.is_in_interrupt()
            || ["kworker/", "irq/", "swapper", "ksoftirqd/"].iter().any(|name| self.task.starts_with(name))
    }

    /// How far down the call trace this driver first appears, going by its module's or its functions' names.
    pub fn depth_of(&self, driver: &str) -> Option<usize> {
        let driver = driver.replace('-', "_");
        let prefix = format!("{driver}_");
        let is_its = |word: &str| module(word) == Some(&driver) || word.starts_with(&prefix);
        sure(self.lines).filter(|line| line.contains("+0x")).position(|line| words(line).any(is_its))
    }
}

/// The lines, less the frames that x86 only guesses at.
fn sure(lines: &[String]) -> impl Iterator<Item = &str> {
    lines.iter().map(String::as_str).filter(|line| !line.trim_start().starts_with('?'))
}

/// 32-bit ARM puts its frames in brackets.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split([' ', ':', ',', '(', ')'])
}

/// The name in `[module]`, or in `[module` if a build id follows.
fn module(word: &str) -> Option<&str> {
    Some(word.strip_prefix('[')?.trim_end_matches(']'))
}

fn headline(line: &str) -> Option<usize> {
    HEADLINES.iter().position(|start| line.starts_with(start))
}

fn is_ending(line: &str) -> bool {
    ENDINGS.iter().any(|start| line.starts_with(start))
}

/// Whether a report has begun in `lines` that may not have ended.
fn is_unfinished(lines: &[String]) -> bool {
    lines.iter().rev().take_while(|line| !is_ending(line)).any(|line| headline(line).is_some())
}

/// Reads the new lines, and waits a little for the end of a report that is being written.
pub fn read_settled(log: &mut dyn KernelLog, lines: &mut Vec<String>) -> bool {
    let mut whole = log.read(lines);
    for _ in 0..50 {
        let before = lines.len();
        if is_unfinished(lines) {
            thread::sleep(Duration::from_millis(30));
            whole &= log.read(lines);
        }
        if lines.len() == before {
            break;
        }
    }
    whole
}

fn word_after<'a>(line: &'a str, label: &str) -> Option<&'a str> {
    line.split_once(label)?.1.split(' ').next()
}

fn pid_in_headline(line: &str) -> Option<&str> {
    word_after(line, " PID: ").or_else(|| Some(line.split_once(", CPU#")?.1.rsplit_once('/')?.1))
}

/// The instruction at which a report was made, as `function+offset/size`.
pub fn instruction(lines: &[String]) -> Option<&str> {
    let is_reporter = |word: &str| REPORTERS.iter().any(|name| word.starts_with(name));
    sure(lines).flat_map(words).find(|word| word.contains("+0x") && !is_reporter(word))
}

/// The function in which a report was made.
pub fn function(lines: &[String]) -> Option<&str> {
    instruction(lines)?.split(['+', '.']).next()
}

/// Whether a report that starts with this line tells of damage, and not only of a check that a driver has tripped.
pub fn is_corruption(headline: &str) -> bool {
    let is_of_lists =
        ["list_debug.c", "refcount.c", "debugobjects.c"].iter().any(|file| headline.contains(file));
    let is_check =
        ["WARNING: ", "INFO: ", "BUG: sleeping function"].iter().any(|start| headline.starts_with(start));
    is_of_lists || !is_check
}

/// The frames of a report that lie in modules, innermost first, each as `function+offset/size` and its module.
pub fn frames(lines: &[String]) -> impl Iterator<Item = (&str, &str)> {
    sure(lines).filter_map(|line| {
        let mut words = words(line).skip_while(|word| !word.contains("+0x"));
        Some((words.next()?, module(words.next()?)?))
    })
}

/// Each report has one line that names its task. Reports from two processors may be interleaved, so that line
/// goes with the last free headline that has no other task's id.
pub fn splats(lines: &[String]) -> Vec<Splat<'_>> {
    let mut free: Vec<usize> = Vec::new();
    let mut found = Vec::new();
    for (index, line) in lines.iter().enumerate() {
        free.retain(|&start| index - start < LINE_LIMIT);
        found.extend(iommu::is_fault(line).then(|| Splat { task: "", lines: &lines[index..=index] }));
        match headline(line) {
            Some(kind) if kind < SEQUELS || free.is_empty() => free.push(index),
            _ => {}
        }
        let Some(task) = word_after(line, " Comm: ").filter(|_| line.starts_with("CPU: ")) else { continue };
        let pid = word_after(line, " PID: ");
        let with = |pid| free.iter().rposition(|&start| pid_in_headline(&lines[start]) == pid);
        if let Some(place) = with(pid).or_else(|| with(None)) {
            let start = free.remove(place);
            let rest = lines[index..].iter().take(LINE_LIMIT);
            let length = rest.take_while(|line| !is_ending(line) && headline(line).is_none()).count();
            found.push(Splat { task, lines: &lines[start..index + length] });
        }
    }
    found
}

#[cfg(test)]
mod tests;
