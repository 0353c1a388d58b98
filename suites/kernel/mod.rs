//! What the kernel itself says about a driver: whether it survives, its log, its taint and the bus.

mod answers;
mod log;
mod taint;
mod writes;

pub(super) use self::writes::other_settings;
use crate::rule::prelude::*;

/// Gives the driver something to do, so that a watching rule has seen it work even if no other case is selected.
fn exercise(subdev: &Subdev) -> Outcome {
    for port in &subdev.layout().ports {
        port.format.map(|format| subdev.set_format(Try, port.at, format));
    }
    Ok(())
}
