//! The calls that the lab's bridge adds to its sub-devices' nodes. `fixtures/lab/rig/calls.h` explains them.

use super::describe::Address;

/// Their declarations in C.
pub const HEADER: &str = include_str!("../../fixtures/lab/rig/calls.h");

/// Whether `request` is one of these calls.
pub fn serves(request: u32) -> bool {
    request >> 8 & 0xff == u32::from(b'r')
}

structs! {
    ChipFacts = "rig_chip" { flags: u32, address_bytes: u32, value_bytes: u32, reset_lines: u32 }

    Power = "rig_power" { runtime_pm: u32, usage_count: i32, clock_on: u32, supplies_on: u32, lines_set: u32 }

    Traffic = "rig_traffic" { transfers: u32, bytes_written: u32, checksum: u32 }

    ChipEvent = "rig_event" { place: u32, kind: u8, value: u8, runtime_pm: u8, clock_on: u8, supplies_on: u32 }

    ChipEvents = "rig_events" { of_probe: u32, count: u32, events: Address }
}

constants! {
    chip_flag: u32 = "RIG_CHIP_" {
        CAN_STREAM = 1, RECORDED = 2, HAS_S_POWER = 4, HAS_SLEEP_CALLBACKS = 8, SEEN_REGISTERING = 0x10,
        REGISTERED_WITH_PM = 0x20, USES_SUPPLIES = 0x40, USES_CLOCK = 0x80, SETS_LINES = 0x100,
        SETS_LINES_ATOMICALLY = 0x200, BUS_CONFIG_HAS_FREQ = 0x400, HAS_PLAIN_RESET = 0x800,
    }
    runtime_pm: u32 = "RIG_PM_" { DISABLED = 0, SUSPENDED = 1, CHANGING = 2, ACTIVE = 3 }
    event_kind: u8 = "RIG_EVENT_" { READ = 0, WRITE = 1, LINE = 2 }
}

impl ChipFacts {
    /// Whether it has any of `flags`.
    pub fn has(&self, flags: u32) -> bool {
        self.flags & flags != 0
    }
}
