//! The chip's reset line.

use super::POWER;
use super::chip::Chip;
use super::scope::Camera;
use crate::rule::prelude::*;
use crate::uapi::rig::{ChipEvent, chip_flag, event_kind};

/// What became of one reset line during some events.
#[derive(Debug, PartialEq, Eq)]
enum Release {
    Never,
    WithPower,
    /// It was released while every supply was off, and not asserted again before the next access.
    WithoutPower,
}

/// `released` is the level that the line has while the chip works.
fn release_of(events: &[ChipEvent], line: u32, released: bool) -> Release {
    let (mut level, mut is_early, mut found) = (None, false, Release::Never);
    for event in events {
        let value = event.value != 0;
        if event.kind != event_kind::LINE && is_early {
            return Release::WithoutPower;
        }
        if event.kind == event_kind::LINE && event.place == line && level.replace(value) != Some(value) {
            is_early = value == released && event.supplies_on == 0;
            found = if value == released { Release::WithPower } else { found };
        }
    }
    found
}

rule! {
    /// A chip is not taken out of reset before it has power.
    ///
    /// A failing driver asks for the reset line in its released state, or releases it before it switches the
    /// supplies on, and then talks to a chip that has had no reset. The text only says that the driver handles
    /// these; the order is that of sensors' data sheets.
    ///
    /// A line counts as released at the level that it has during a stream, so either polarity passes. So does a
    /// reset pulse after the supplies are on.
    ///
    /// Inferred: The text has the driver handle supplies and GPIOs to power the chip up, and gives no order.
    reset_follows_power, Should, POWER, each Camera
}
fn reset_follows_power(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    let facts = chip.facts()?;
    require!(facts.reset_lines != 0 && facts.has(chip_flag::USES_SUPPLIES), because NotApplicable, "the driver lacks a reset line or supplies");
    let stream = chip.start()?;
    let ((_streaming, working), cycle) = chip.record(|| {
        stream.stop()?;
        chip.power()?;
        Ok((chip.start()?, chip.power()?))
    })?;
    let mut exercised = false;
    for (events, when) in [(cycle.events, "a start"), (chip.events_of_probe()?, "the probe")] {
        for line in (0..u32::BITS).filter(|line| facts.reset_lines >> line & 1 != 0) {
            let release = release_of(&events, line, working.lines_set >> line & 1 != 0);
            ensure!(
                release != Release::WithoutPower,
                "in {when}, the reset line is released before any supply is on"
            );
            exercised |= release == Release::WithPower;
        }
    }
    require!(exercised, "the driver never releases the reset line");
    Ok(())
}

rule! {
    /// A driver asks for its reset line in the state that holds the chip in reset.
    ///
    /// A failing driver asks for it released, and gives the chip a pulse later. That works, but until the supplies
    /// are on the line drives a chip that has no power. As with the rule before, the source is sensors' data sheets.
    ///
    /// Inferred: The text has the driver handle GPIOs to power the chip up and down, and gives no initial state.
    reset_is_held_at_first, Should, POWER, each Camera,
    follows ["power.reset-follows-power", "power.on-while-streaming"]
}
fn reset_is_held_at_first(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    let facts = chip.facts()?;
    require!(facts.reset_lines != 0 && facts.has(chip_flag::USES_SUPPLIES), because NotApplicable, "the driver lacks a reset line or supplies");
    let _streaming = chip.start()?;
    let (working, events) = (chip.power()?.lines_set, chip.events_of_probe()?);
    let is_reset =
        |event: &&ChipEvent| event.kind == event_kind::LINE && facts.reset_lines >> event.place & 1 != 0;
    let Some(first) = events.iter().find(is_reset) else { return skip("the probe sets no reset line") };
    let is_released = u32::from(first.value) == working >> first.place & 1;
    ensure!(
        !is_released || first.supplies_on != 0,
        "the probe asks for the reset line released, while every supply is off"
    );
    Ok(())
}

rule! {
    /// A line that is called `reset` has the logical value 0 while the chip works.
    ///
    /// A failing driver passes the level of an active-low pin, where 1 means "asserted". It then works only with
    /// firmware that gives the wrong polarity. A driver whose binding is in use may have to stay so.
    ///
    /// Inferred: The text says that a logical 1 makes a line active, and does not mention reset lines.
    reset_is_logical, Should,
    "Documentation/driver-api/gpio/consumer.rst, The active low and open drain semantics",
    each Camera, follows ["power.on-while-streaming"]
}
fn reset_is_logical(camera: &Camera) -> Outcome {
    let chip = Chip::startable(camera)?;
    let facts = chip.facts()?;
    require!(facts.has(chip_flag::HAS_PLAIN_RESET), because NotApplicable, "the driver has no line called reset");
    let _streaming = chip.start()?;
    ensure!(
        !chip.power()?.lines_set & facts.reset_lines != 0,
        "during a stream, the line \"reset\" is asserted"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A `1` or a `0` sets the line, a `+` switches the supplies on, and a `w` writes to a register.
    fn release(story: &str, released: bool) -> Release {
        let event = |(at, letter): (usize, char)| {
            let kind = if letter == 'w' { event_kind::WRITE } else { event_kind::LINE };
            let supplies_on = story[..at].contains('+').into();
            ChipEvent { kind, value: (letter == '1').into(), supplies_on, ..ChipEvent::default() }
        };
        let events = story.char_indices().filter(|&(_, letter)| letter != '+').map(event);
        release_of(&Vec::from_iter(events), 0, released)
    }

    #[test]
    fn a_release_without_power_counts_unless_a_pulse_follows() {
        assert_eq!(release("1+0w", false), Release::WithPower);
        assert_eq!(release("0+1w", true), Release::WithPower);
        assert_eq!(release("0+10w", false), Release::WithPower);
        assert_eq!(release("0+0w", false), Release::WithoutPower);
        assert_eq!(release("10+w", false), Release::WithoutPower);
        assert_eq!(release("1+w", false), Release::Never);
    }
}
