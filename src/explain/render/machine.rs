//! Words for the devices of a live machine that have not probed.

use super::Page;
use crate::device::waiting::{Hidden, Waiting};

const SHOWN: usize = 32;

/// `is_wanted` says that a sensor is missing. Then it is also news that nothing waits, or that it cannot be seen.
pub fn render(page: &mut Page, waiting: &Waiting, is_wanted: bool) {
    let awaited = waiting.awaited.iter().map(|(driver, device)| format!("{driver} waits for {device}"));
    page.list(
        "These drivers wait for a sub-device, and may make no links until it comes:",
        awaited.collect(),
        SHOWN,
    );
    let deferred = waiting.deferred.iter().map(|(device, reason)| {
        format!("{device}: {}", if reason.is_empty() { "its driver gives no reason" } else { reason })
    });
    page.list(
        "The probe of these devices is deferred, until something that they need is there:",
        deferred.collect(),
        SHOWN,
    );
    let unbound = waiting.unbound.iter().map(|(address, name)| format!("{address}: {name}"));
    let heading = "These I2C devices have no driver: its module is not loaded, or its probe failed. Not all are cameras:";
    page.list(heading, unbound.collect(), SHOWN);
    match waiting.hidden {
        _ if !is_wanted => {}
        Some(Hidden::NeedsRoot) => {
            page.heading("To see deferred probes and what each driver waits for, run this as root.")
        }
        Some(Hidden::NeedsDebugfs) => {
            page.heading(
                "To see deferred probes and what each driver waits for, mount debugfs and run this as root:",
            );
            page.line("  mount -t debugfs none /sys/kernel/debug");
        }
        None if *waiting == Waiting::default() => {
            page.heading(
                "No probe is deferred, no driver waits for a sub-device, and every I2C device has a driver.",
            );
            page.line("If a camera is missing, the device tree or the ACPI tables may not describe it.");
        }
        None => {}
    }
}
