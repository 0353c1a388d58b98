//! Finds the kernel's reports of bugs in its log, and whose they are.

use std::thread;
use std::time::Duration;

use super::seam::KernelLog;

/// How a report starts. The first line of these that belongs to a report is its headline.
const HEADLINES: [&str; 10] = [
    "WARNING: ",
    "BUG: ",
    "kernel BUG at ",
    "UBSAN: ",
    "Unable to handle kernel ",
    "INFO: trying to register non-static key",
    "Oops",
    "Internal error: ",
    "general protection fault",
    "divide error",
];
/// From here on, [`HEADLINES`] may also be the later lines of a report.
const SEQUELS: usize = 6;
/// How a report ends. One that has no such line ends where the next starts.
const ENDINGS: [&str; 2] = ["---[ end trace", "=================================="];
/// The most lines that are quoted, and that lie between a headline and the line that names its task.
const LINE_LIMIT: usize = 200;

#[derive(Debug, PartialEq, Eq)]
pub struct Splat<'a> {
    /// The name of the task that was running.
    task: &'a str,
    pub lines: &'a [String],
}

impl Splat<'_> {
    /// The first line, without what differs from one run to the next.
    pub fn headline(&self) -> String {
        // Newer kernels end the line with `, CPU#N: TASK/PID`.
        let mut words = self.lines[0].split(", CPU#").next().unwrap_or_default().split(' ');
        let mut kept = Vec::new();
        while let Some(word) = words.next() {
            match word {
                "CPU:" | "PID:" => drop(words.next()),
                _ if word.starts_with("CPU#") => {}
                _ => kept.push(word.split_once("+0x").map_or(word, |(function, _)| function)),
            }
        }
        kept.join(" ")
    }

    /// Whether a call of `task` caused it. An interrupt only borrows the task.
    pub fn is_from(&self, task: &str) -> bool {
        self.task == task && !self.is_in_interrupt()
    }

    fn is_in_interrupt(&self) -> bool {
        self.lines.iter().any(|line| line.trim() == "<IRQ>")
    }

    /// Whether it came from the kernel's own work, and so from no program in particular.
    pub fn is_in_background(&self) -> bool {
        self.is_in_interrupt()
            || ["kworker/", "irq/", "swapper", "ksoftirqd/"].iter().any(|name| self.task.starts_with(name))
    }

    /// How far down the call trace this driver first appears, going by its module's or its functions' names.
    pub fn depth_of(&self, driver: &str) -> Option<usize> {
        let driver = driver.replace('-', "_");
        let (module, prefix) = (format!("[{driver}]"), format!("{driver}_"));
        let mut frames =
            self.lines.iter().filter(|line| line.contains("+0x") && !line.trim_start().starts_with('?'));
        frames.position(|line| line.split([' ', ':']).any(|word| word == module || word.starts_with(&prefix)))
    }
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
    lines.iter().flat_map(|line| line.split([' ', ':'])).find(|word| word.contains("+0x"))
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
    let sure = lines.iter().filter(|line| !line.trim_start().starts_with('?'));
    sure.filter_map(|line| {
        let mut words = line.split([' ', ':', ',']).skip_while(|word| !word.contains("+0x"));
        Some((words.next()?, words.next()?.strip_prefix('[')?.strip_suffix(']')?))
    })
}

/// Each report has one line that names its task. Reports from two processors may be interleaved, so that line
/// goes with the last free headline that has no other task's id.
pub fn splats(lines: &[String]) -> Vec<Splat<'_>> {
    let mut free: Vec<usize> = Vec::new();
    let mut found = Vec::new();
    for (index, line) in lines.iter().enumerate() {
        free.retain(|&start| index - start < LINE_LIMIT);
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
mod tests {
    use super::*;

    fn lines(text: &str) -> Vec<String> {
        text.lines().map(str::to_owned).collect()
    }

    #[test]
    fn interleaved_reports_go_to_their_own_tasks() {
        let log = lines(
            "WARNING: CPU: 0 PID: 7 at a.c:1 a_set+0x1/0x2 [a]\nWARNING: CPU: 1 PID: 8 at b.c:2 b_set+0x1/0x2\n\
             CPU: 0 UID: 0 PID: 7 Comm: one Not tainted\nCPU: 1 PID: 8 Comm: two Not tainted\n---[ end trace 0 ]---",
        );
        let found: Vec<_> = splats(&log).iter().map(|splat| (splat.task, splat.headline())).collect();
        assert_eq!(
            found,
            [("one", "WARNING: at a.c:1 a_set [a]".into()), ("two", "WARNING: at b.c:2 b_set".into())]
        );
        assert!(!is_unfinished(&log) && is_unfinished(&log[..3]));
    }

    #[test]
    fn the_headline_of_linux_7_is_the_same_in_every_task() {
        let log = lines(
            "WARNING: a.c:1 at a_set+0x1/0x2 [a], CPU#0: one/7\nWARNING: b.c:2 at b_set+0x1/0x2, CPU#1: kworker/1:0/8\n\
             CPU: 0 UID: 0 PID: 7 Comm: one Not tainted\nCPU: 1 UID: 0 PID: 8 Comm: kworker/1:0 Not tainted",
        );
        let found: Vec<_> = splats(&log).iter().map(|splat| (splat.task, splat.headline())).collect();
        assert_eq!(
            found,
            [
                ("one", "WARNING: a.c:1 at a_set [a]".into()),
                ("kworker/1:0", "WARNING: b.c:2 at b_set".into())
            ]
        );
        assert_eq!((instruction(&log), function(&log)), (Some("a_set+0x1/0x2"), Some("a_set")));
        assert_eq!(Vec::from_iter(frames(&log)), [("a_set+0x1/0x2", "a")]);
        assert!(!is_corruption(&log[0]) && is_corruption("UBSAN: array-index-out-of-bounds in a.c:1:2"));
    }

    #[test]
    fn an_oops_is_one_report_from_its_first_line() {
        let log = lines(
            "cam 0-0010: WARNING: hot\nBUG: kernel NULL pointer dereference\nOops: 0000 [#1]\n\
             CPU: 0 PID: 9 Comm: kworker/0:1 Tainted: G\nRIP: 0010:my_cam_work+0x1/0x2\n ? old_work+0x1/0x2 [old]\n\
             Modules linked in: other_one\n---[ end trace 0 ]---\nlater",
        );
        let [splat] = &splats(&log)[..] else { panic!() };
        assert_eq!(splat.lines, &log[1..7]);
        assert!(splat.is_in_background() && splat.depth_of("my-cam") == Some(0));
        assert_eq!((splat.depth_of("old"), splat.depth_of("other")), (None, None));
    }

    #[test]
    fn a_stack_dump_without_a_headline_is_no_report() {
        assert!(splats(&lines("CPU: 0 PID: 9 Comm: one Not tainted\nCall Trace:")).is_empty());
    }
}
