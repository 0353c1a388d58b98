//! How a camera sensor's driver powers its chip, and what it writes to it.
//!
//! sysfs and the tracepoints show a little of that on any board. The rest takes the lab's bridge.

// Rules run in the order of these names. `idle` has to see the chip before any stream, and a driver that fails in
// `system_sleep` may not get its power right again.
mod chip;
mod idle;
mod knobs;
mod monotony;
mod registers;
mod reset;
mod scope;
mod starts;
mod system_sleep;

pub(super) use self::chip::{Chip, match_links};
pub(super) use self::scope::{Camera, Transmitter};

const POWER: &str = "Documentation/driver-api/media/camera-sensor.rst, Power management";
