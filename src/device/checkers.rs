//! The kernel's own fault injection and leak detector, through debugfs.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

const FAILSLAB: &str = "/sys/kernel/debug/failslab";
const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";
/// kmemleak reports no object that is younger.
const LEAK_AGE: Duration = Duration::from_millis(5100);

/// Lets each `WARN_ONCE` speak again.
pub fn forget_warnings() {
    let _ = fs::write("/sys/kernel/debug/clear_warn_once", "1");
}

/// Fails one allocation, in a task that the rig has marked.
pub struct Failslab(());

impl Failslab {
    /// `None` unless the kernel can fail allocations by their stack.
    pub fn open() -> Option<Self> {
        let settings = [
            ("times", "0"),
            ("task-filter", "Y"),
            ("ignore-gfp-wait", "N"),
            ("verbose", "0"),
            ("stacktrace-depth", "32"),
            ("probability", "100"),
        ];
        settings.iter().try_for_each(|(name, value)| Self::set(name, value)).ok().map(Self)
    }

    fn set(name: &str, value: &str) -> io::Result<()> {
        fs::write(Path::new(FAILSLAB).join(name), value)
    }

    /// The next allocation fails that has this return address on its stack.
    pub fn arm(&self, address: u64) -> io::Result<()> {
        Self::set("require-start", &format!("{address:#x}"))?;
        Self::set("require-end", &format!("{:#x}", address + 1))?;
        Self::set("times", "1")
    }

    /// Tells whether one has failed.
    pub fn disarm(&self) -> io::Result<bool> {
        let has_struck = fs::read_to_string(Path::new(FAILSLAB).join("times"))?.trim() == "0";
        Self::set("times", "0").map(|()| has_struck)
    }
}

pub fn has_leak_detector() -> bool {
    // A pointer that lingers on a stack would hide a leak in one run and not in the next.
    fs::write(KMEMLEAK, "stack=off").is_ok()
}

/// kmemleak's report on each object that nothing refers to, by address. None was made after `youngest`.
pub fn leaks(youngest: Instant) -> io::Result<HashMap<u64, Vec<String>>> {
    // The first scan only notes what each object holds.
    fs::write(KMEMLEAK, "scan")?;
    thread::sleep(LEAK_AGE.saturating_sub(youngest.elapsed()));
    fs::write(KMEMLEAK, "scan")?;
    let report = String::from_utf8_lossy(&fs::read(KMEMLEAK)?).into_owned();
    fs::write(KMEMLEAK, "clear")?;
    Ok(objects(&report))
}

fn objects(report: &str) -> HashMap<u64, Vec<String>> {
    const START: &str = "unreferenced object 0x";
    let object = |text: &str| {
        let address = u64::from_str_radix(text.split(' ').next()?, 16).ok()?;
        Some((address, format!("{START}{text}").lines().map(str::to_owned).collect()))
    };
    report.split(START).filter_map(object).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_report_is_cut_into_its_objects() {
        let objects = super::objects(
            "unreferenced object 0xffff888004a1 (size 64):\n  backtrace (crc 1):\n    a+0x1/0x2 [a]\n\
             unreferenced object 0xffff888004b2 (size 8):\n  comm \"b\"\n",
        );
        assert_eq!(objects.len(), 2);
        assert_eq!(objects[&0xffff_8880_04a1][2], "    a+0x1/0x2 [a]");
        assert_eq!(objects[&0xffff_8880_04b2], ["unreferenced object 0xffff888004b2 (size 8):", "  comm \"b\""]);
    }
}
