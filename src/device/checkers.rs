//! The kernel's own fault injection, through debugfs.

use std::path::Path;
use std::{fs, io};

const FAILSLAB: &str = "/sys/kernel/debug/failslab";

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
