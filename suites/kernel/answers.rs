//! The driver lives through the calls that only read.

use crate::rule::prelude::*;
use crate::rule::watch::Watch;

rule! {
    /// A driver survives its probe, and the calls that read its state.
    ///
    /// A failing driver oopses or hangs when its node is opened, or when a format or a control is read.
    /// The harness reads all this before any case, and reports a driver that dies then under this rule.
    /// The lab does the same for one that dies as it probes.
    ///
    /// Inferred: The text tells developers not to crash the kernel, and speaks of deliberate crashes.
    answers, Must, "Documentation/process/coding-style.rst, 22) Do not crash the kernel", each Subdev, watches Watch::CrashesOutsideCases
}
fn answers(subdev: &Subdev) -> Outcome {
    let items: Vec<Item> = subdev.layout().ports.iter().flat_map(|port| port.items()).collect();
    for which in [Active, Try] {
        subdev.state(which, &items);
    }
    subdev.controls();
    Ok(())
}
