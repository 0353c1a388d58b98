//! Exposure, gain, blanking, flips and test patterns get to the chip.

use std::collections::{BTreeMap, BTreeSet};

use super::chip::{Chip, Recording, refused};
use super::monotony;
use super::scope::{Camera, KNOBS, Knob};
use crate::rule::prelude::*;
use crate::uapi::control::{QueryExtControl, cid, control_flag};

/// The controls that leave exposure and gain to the chip, and the value of each that does not.
const MANUAL: [(u32, i64); 2] = [(cid::EXPOSURE_AUTO, 1), (cid::AUTOGAIN, 0)];
const LEFT_TO_CHIP: u32 = control_flag::INACTIVE | control_flag::VOLATILE;

/// Setting a control to one value during a stream.
#[derive(Clone)]
struct Step {
    value: i64,
    wrote: bool,
    /// Its calls include those that set this value and the one before.
    recording: Recording,
}

impl Camera {
    fn go_manual(&self) {
        for control in self.settable().unwrap_or_default() {
            if let Some(&(_, manual)) = MANUAL.iter().find(|(id, _)| *id == control.id) {
                let _ = self.set_number(&control, manual);
            }
        }
    }

    /// Takes a control of a streaming sensor through its range, from the least value up, and puts it back.
    fn sweep(&self, control: &QueryExtControl) -> Outcome<Vec<Step>> {
        let (mut values, mut meter) = (self.values_of(control.id)?, self.meter()?);
        // A real sensor is spared the extremes, at which a frame takes seconds.
        values.truncate(if self.bench.device.is_lab_bridge() { usize::MAX } else { 2 });
        let [_, .., last] = values[..] else { return skip(format!("{control} has one value only")) };
        let flags = self.query_control(control.id)?.flags;
        require!(flags & LEFT_TO_CHIP == 0, "{control} is inactive or volatile");
        require!(flags & control_flag::GRABBED == 0, "{control} cannot be set during a stream");

        let found = self.number(control)?;
        let set =
            |value| self.set_number(control, value).or_else(refused).map(|_| self.session().last_call());
        let (mut latest, mut steps) = (set(last)?, Vec::new());
        for value in values {
            let earlier = latest;
            let (wrote, mut recording) = meter.measure(|| set(value).map(|call| latest = call))?;
            recording.calls.extend([earlier, latest]);
            steps.push(Step { value, wrote, recording });
        }
        set(found).map(|_| steps)
    }

    fn cite(&self, step: &Step) {
        step.recording.calls.iter().for_each(|&call| self.session().cite(call));
    }
}

impl Knob {
    /// Hands `judge` a sweep of the control. One stream serves all of a sensor's controls, since a start is slow.
    /// A finding stands only if a stream of its own shows it again, whose calls are then the evidence.
    fn judge_sweep(&self, judge: impl Fn(&[Step]) -> Outcome) -> Outcome {
        let outcome = self.shared_sweep().and_then(|steps| judge(&steps));
        if !matches!(outcome, Err(Stop::Finding(_))) {
            return outcome;
        }
        self.attempt();
        let steps = self.while_streaming(|| {
            self.go_manual();
            self.quietly(|| self.sweep(&self.control))
        });
        confine(judge(&steps?), |_| Reach::CasesOn(Subject::Item(self.control.item())))
    }

    fn all_sweeps(&self) -> Outcome<BTreeMap<u32, Outcome<Vec<Step>>>> {
        self.require_control_writes()?;
        self.once(|camera| {
            camera.while_streaming(|| {
                camera.go_manual();
                let controls = KNOBS.iter().filter_map(|&id| camera.find_control(id));
                let controls = controls.filter(|control| control.is_writable());
                Ok(controls.map(|control| (control.id, camera.sweep(control))).collect())
            })
        })
    }

    fn shared_sweep(&self) -> Outcome<Vec<Step>> {
        self.attempt();
        let mut steps =
            self.all_sweeps()?.remove(&self.control.id).unwrap_or_else(|| skip("the control has gone"))?;
        // They were another case's calls.
        steps.iter_mut().for_each(|step| step.recording.calls.clear());
        Ok(steps)
    }

    /// The offsets of the bytes that the sensor's other controls write.
    fn bytes_of_others(&self) -> Outcome<BTreeSet<u32>> {
        let others = self.all_sweeps()?.into_iter().filter(|(id, _)| *id != self.control.id);
        let steps = others.flat_map(|(_, steps)| steps.unwrap_or_default());
        Ok(steps.flat_map(|step| step.recording.image().into_keys()).collect())
    }
}

rule! {
    /// Exposure, gain, blanking, a flip or a test pattern that is set during a stream is written to the chip.
    ///
    /// A failing driver has no case for the control in `s_ctrl`, takes a streaming chip for one that is off, or
    /// writes nothing to switch a test pattern off. One that applies a control only at the start should grab it.
    ///
    /// Inferred: The text has s_ctrl write to a chip that is on, and grabs controls that cannot change in a stream.
    control_reaches_chip, Should,
    "Documentation/driver-api/media/camera-sensor.rst, Control framework; \
    Documentation/driver-api/media/v4l2-controls.rst, Active and Grabbed Controls",
    each Knob, follows ["power.on-while-streaming"]
}
fn control_reaches_chip(knob: &Knob) -> Outcome {
    let control = &knob.control;
    knob.judge_sweep(|steps| {
        // Neighbouring numbers may round to what the registers hold already.
        let is_excused = control.is_integer() && steps.iter().any(|step| step.wrote);
        let Some(silent) = steps.iter().find(|step| !step.wrote && !is_excused) else { return Ok(()) };
        knob.cite(silent);
        finding(format!("during a stream, setting {control} to {} writes nothing to the chip", silent.value))
            .stop()
    })
}

rule! {
    /// As exposure, gain or blanking rises through its range, its registers move one way.
    ///
    /// A failing driver offers a range that its registers cannot hold, or writes too few bytes, so that a larger
    /// value wraps round to a smaller one.
    ///
    /// The rule takes neighbouring bytes for a number, in either byte order. One such number must only rise or only
    /// fall.
    ///
    /// Inferred: The text defines blanking and gain as quantities, and says nothing of registers.
    control_moves_one_way, Should, "ext-ctrls-image-source.rst, Image Source Control IDs", each Knob
}
fn control_moves_one_way(knob: &Knob) -> Outcome {
    let control = &knob.control;
    require!(control.is_integer(), because NotApplicable, "{control} is no quantity");
    let facts = Chip::startable(knob)?.facts()?;
    knob.judge_sweep(|steps| {
        let readings = monotony::readings(&Vec::from_iter(steps.iter().map(|step| step.recording.image())));
        require!(steps.len() > 2 && !readings.is_empty(), "no register follows {control}");
        if readings.iter().any(|(_, numbers)| monotony::moves_one_way(numbers)) {
            return Ok(());
        }
        // The reading with the fewest turns is most likely the chip's own.
        let falls = |numbers: &[u128]| numbers.windows(2).filter(|pair| pair[1] < pair[0]).count();
        let turns = |numbers: &[u128]| falls(numbers).min(numbers.len() - 1 - falls(numbers));
        let (offset, numbers) =
            readings.iter().min_by_key(|(_, numbers)| turns(numbers)).unwrap_or(&readings[0]);
        steps.iter().for_each(|step| knob.cite(step));
        let pairs = steps.iter().zip(numbers).map(|(step, number)| format!("{} -> {number:#x}", step.value));
        let message =
            format!("as {control} rises, the bytes from {} on go up and down", facts.register(*offset));
        finding(message)
            .values("numbers that only rise or only fall", Vec::from_iter(pairs).join(", "))
            .stop()
    })
}

rule! {
    /// A control that is set while the chip is off ends up in its registers at the next start, as if it had been
    /// set afterwards.
    ///
    /// A failing driver does not call `__v4l2_ctrl_handler_setup` in its start, or sends a mode table after that,
    /// which overwrites the control.
    ///
    /// For a control that cannot be set during a stream, two values must give two different starts.
    ///
    /// Inferred: The text says that values are cached, and recommends the call that passes them to the hardware.
    control_applies_at_start, Should,
    "Documentation/driver-api/media/v4l2-controls.rst, Accessing Control Values",
    each Knob,
    follows ["power.control-reaches-chip", "power.on-while-streaming"]
}
fn control_applies_at_start(knob: &Knob) -> Outcome {
    let chip = Chip::startable(knob)?;
    let found = knob.quietly(|| knob.number(&knob.control))?;
    if knob.shared_sweep().is_ok_and(|steps| steps.iter().any(|step| step.wrote)) {
        return knob.judge_sweep(|steps| expect_as_if_set_later(knob, chip, steps, found));
    }
    knob.go_manual();
    let control = knob.quietly(|| knob.query_control(knob.control.id))?;
    require!(!control.has(LEFT_TO_CHIP), "{control} is inactive or volatile");
    let [least, .., most] = knob.values_of(control.id)?[..] else {
        return skip(format!("{control} has one value only"));
    };
    let (low, high) = (start_with(knob, chip, &[least])?, start_with(knob, chip, &[most])?);
    if !low.writes().eq(high.writes()) {
        return Ok(());
    }
    // A real chip would have lost the bits that an earlier start set, and the stand-in has not.
    require!(
        !low.writes_back_old_bits(),
        "the start only adds bits to a register that kept them while the chip was off"
    );
    finding(format!("a start writes the same registers whether {control} is {least} or {most}")).stop()
}

/// Sets the control to each of `values` while the chip is off, and records a start.
fn start_with(knob: &Knob, chip: Chip<'_>, values: &[i64]) -> Outcome<Recording> {
    chip.require_unpowered()?;
    for &value in values {
        knob.set_number(&knob.control, value).or_else(refused)?;
    }
    chip.power()?;
    chip.record_start()
}

fn expect_as_if_set_later(knob: &Knob, chip: Chip<'_>, steps: &[Step], found: i64) -> Outcome {
    let (control, facts, shared) = (&knob.control, chip.facts()?, knob.bytes_of_others()?);
    let Some(wanted) = steps.iter().rfind(|step| step.value != found) else { return skip("no other value") };
    // The bits that the control owns are those that another of its values sets differently.
    let images = Vec::from_iter(steps.iter().map(|step| step.recording.image()));
    let owned = |offset, byte: u8| {
        images.iter().filter_map(|image| image.get(&offset)).fold(0, |mask, other| mask | byte ^ other)
    };
    let mut due = Vec::from_iter(
        wanted.recording.image().into_iter().map(|(offset, byte)| (offset, byte, owned(offset, byte))),
    );
    due.retain(|&(.., mask)| mask != 0);
    require!(!due.is_empty(), "no register follows {control}");

    knob.go_manual();
    // The way down to the least value may cut another control's range, as it did during the stream.
    let start = start_with(knob, chip, &[steps[steps.len() - 1].value, steps[0].value, wanted.value])?;
    for (offset, byte, mask) in due {
        let values =
            Vec::from_iter(start.accesses().filter(|access| access.0 == offset).map(|access| access.1));
        // A later write may be another control's, or go to another page of a chip whose addresses have one byte.
        let is_shared = facts.address_bytes == 1 || shared.contains(&offset);
        let candidates = if is_shared { &values[..] } else { &values[values.len().saturating_sub(1)..] };
        if candidates.iter().all(|value| (value ^ byte) & mask != 0) {
            knob.cite(wanted);
            let actual = values.last().map_or("never written".to_owned(), |value| format!("{value:#04x}"));
            let message = format!(
                "{control} at {} gives {} one value if it is set during a stream, and another if before the start",
                wanted.value,
                facts.register(offset)
            );
            return finding(message).values(format_args!("{byte:#04x}"), actual).stop();
        }
    }
    Ok(())
}
