//! What a worker is about to do to a driver other than call its nodes, for the case that it does not come back.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Doing {
    /// For people: "a probe in which the chip does not answer".
    pub what: String,
    pub core_share: CoreShare,
    /// Whether the supervisor has to close the media node, whose lock would keep the driver's module loaded.
    pub unloads: bool,
}

/// Which faults are the kernel's own, and not the driver's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CoreShare {
    #[default]
    None,
    /// Those in the call that returns to this frame of the driver, since that call is made to fail from within.
    Inside(String),
    /// All, since a node is used that has outlived its driver. The media core counts no references for that.
    All,
}

impl Doing {
    /// Whether the kernel's report in `lines` is about such a fault.
    pub fn is_fault_of_core(&self, lines: &[String]) -> bool {
        match &self.core_share {
            CoreShare::None => false,
            CoreShare::All => true,
            CoreShare::Inside(frame) => {
                // KASAN goes on to the stacks that allocated and freed the memory.
                let mut stack = lines.iter().map(|line| line.trim()).take_while(|line| *line != "</TASK>");
                stack.any(|line| line.starts_with(frame.as_str()))
            }
        }
    }

    /// The one line that stands for all such faults of a run.
    pub fn note(&self) -> &'static str {
        match self.core_share {
            CoreShare::All => {
                "not the driver's fault: the media core uses freed memory when a node outlives its driver; \
                 the kernel's log has the reports"
            }
            _ => {
                "not the driver's fault: a function of the kernel mishandles an allocation that fails inside it; \
                 the kernel's log has the report"
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fault_inside_the_failed_call_is_the_core_s() {
        let doing = Doing { core_share: CoreShare::Inside("cam_probe+0x10/0x90".into()), ..Doing::default() };
        let is_cores = |text: &str| doing.is_fault_of_core(&Vec::from_iter(text.lines().map(str::to_owned)));
        assert!(is_cores(" <TASK>\n device_add+0x1/0x2\n cam_probe+0x10/0x90 [cam]\n </TASK>"));
        assert!(!is_cores(" <TASK>\n ? cam_probe+0x10/0x90 [cam]\n cam_probe+0x80/0x90 [cam]\n </TASK>"));
        assert!(!is_cores(
            " <TASK>\n cam_remove+0x1/0x2\n </TASK>\nAllocated by\n cam_probe+0x10/0x90 [cam]"
        ));
    }
}
