//! Experiments that fail each step of a probe in turn.

use std::collections::VecDeque;

use super::stand::{Stand, tool};
use super::streaming::Switch;
use super::trial::Ending;
use crate::device::CoreShare;
use crate::device::trials::{Balance, Mishap, Step, StepKind, function};
use crate::graph::snapshot::Snapshot;
use crate::rule::prelude::*;

/// An experiment makes no more trials than this, spread evenly over the steps.
const TRIAL_LIMIT: usize = 64;
/// How many further trials may look for odd values that a probe accepts.
const SPLIT_LIMIT: usize = 24;

/// A probe that reads a table of zeros mostly gives up. It may accept a part of them, and divide by one later.
fn halves(mishap: &Mishap) -> Vec<Mishap> {
    let Mishap::Fill(step, passes, 0) = mishap else { return Vec::new() };
    let (first, last) = (*passes.start(), *passes.end());
    let halves = [first..=first.midpoint(last), first.midpoint(last) + 1..=last];
    halves.into_iter().filter(|_| last > first + 2).map(|half| Mishap::Fill(step.clone(), half, 0)).collect()
}

/// `errno` at the first and at the last taking of each step of these kinds.
pub fn errors(steps: &[Step], kinds: &[StepKind], errno: Errno) -> Vec<Mishap> {
    let chosen = steps.iter().filter(|step| kinds.contains(&step.kind));
    let passes = |step: &Step| [1].into_iter().chain((step.count > 1).then_some(step.count));
    chosen.flat_map(|step| passes(step).map(|nth| Mishap::Error(step.clone(), Some(nth), errno))).collect()
}

/// Bytes with no bit and with every bit set, from each read.
pub fn odd_reads(steps: &[Step]) -> Vec<Mishap> {
    let reads = steps.iter().filter(|step| step.kind == StepKind::Read && step.is_own);
    reads.flat_map(|step| [0x00, 0xff].map(|byte| Mishap::Fill(step.clone(), 1..=step.count, byte))).collect()
}

/// A failure of each allocation, less those under a transfer or an enabling, which fail as a whole elsewhere.
pub fn shortages(steps: &[Step]) -> Vec<Mishap> {
    let is_whole = |step: &&Step| matches!(step.kind, StepKind::Read | StepKind::Write | StepKind::Enabling);
    let is_new = |step: &&Step| steps.iter().filter(is_whole).all(|other| other.address != step.address);
    let steps = Vec::from_iter(steps.iter().filter(is_new).cloned());
    errors(&steps, &[StepKind::Allocation, StepKind::DmaAllocation], Errno::ENOMEM)
}

pub fn thinned(mishaps: Vec<Mishap>) -> impl Iterator<Item = Mishap> {
    let all = mishaps.len();
    let is_kept = move |index: usize| index * TRIAL_LIMIT / all != (index + 1) * TRIAL_LIMIT / all;
    mishaps.into_iter().enumerate().filter(move |&(index, _)| is_kept(index)).map(|(_, mishap)| mishap)
}

impl Mishap {
    pub fn core_share(&self) -> CoreShare {
        match self {
            Self::Error(step, ..) if step.kind == StepKind::Allocation => {
                CoreShare::Inside(step.frame().to_owned())
            }
            _ => CoreShare::None,
        }
    }

    /// Whether a call that has met this gave the answer that it owed. `None` if any answer will do.
    pub fn judge(&self, result: Result<(), Errno>, balance: &Balance) -> Option<Result<(), String>> {
        let Self::Error(step, _, errno) = self else { return None };
        let place = function(step.frame());
        let is_owed = step.is_own
            && matches!(step.kind, StepKind::Write | StepKind::Enabling | StepKind::Registration)
            && !balance.was_repeated;
        Some(match result {
            Err(Errno::EAGAIN) if *errno == Errno::EAGAIN => Ok(()),
            Err(other) if *errno == Errno::EAGAIN => Err(format!("a deferral in {place} ends in {other:?}")),
            Ok(()) if *errno == Errno::EAGAIN => Err(format!("a deferral in {place} is ignored")),
            Err(_) => Ok(()),
            Ok(()) if is_owed => {
                let what = match step.kind {
                    StepKind::Write => "write",
                    StepKind::Enabling => "enabling",
                    _ => "registration",
                };
                Err(format!("the failed {what} in {} is not reported", step.place()))
            }
            Ok(()) => return None,
        })
    }
}

/// Makes a trial of each mishap that `choose` gives for the steps of a plain probe.
fn fail_each(stand: &mut Stand, uses_device: bool, choose: impl FnOnce(&[Step]) -> Vec<Mishap>) -> Outcome {
    stand.rig()?;
    stand.take_down()?;
    tool(stand.rig()?.forget_steps())?;
    tool(stand.rig()?.begin())?;
    stand.bind().or_else(|errno| skip(format!("after an unbinding, the probe gives {errno:?}")))?;
    let steps = tool(stand.rig()?.steps())?;
    let usual = stand.find().ok().map(|device| Snapshot::take(&stand.bench.session, &device));
    stand.take_down()?;
    let (mut has_tried, mut queue) = (false, VecDeque::from_iter(thinned(choose(&steps))));
    let mut spare = SPLIT_LIMIT;
    while let Some(mishap) = queue.pop_front() {
        if stand.with_leaks(|stand| probe_with(stand, &mishap, usual.as_ref(), uses_device))? {
            stand.require_intact()?;
            has_tried = true;
            let is_refused = stand.trials.last().is_some_and(|trial| trial.ending == Ending::FailedProbe);
            let halves = halves(&mishap).into_iter().filter(|_| is_refused).take(spare);
            spare -= halves.map(|half| queue.push_back(half)).count();
        } else if has_tried {
            // The probe has not come as far as before, which an earlier trial may have caused.
            require!(stand.check_comeback(), because HeldBack, "the driver no longer binds");
            stand.take_down()?;
        }
    }
    if has_tried {
        stand.check_comeback();
    }
    Ok(())
}

/// False if the probe did not meet the mishap. The driver is unbound before and after.
fn probe_with(
    stand: &mut Stand,
    mishap: &Mishap,
    usual: Option<&Snapshot>,
    uses_device: bool,
) -> Outcome<bool> {
    stand.begin(format!("a probe in which {mishap}"), mishap.core_share())?;
    stand.arm(mishap)?;
    let result = stand.bind();
    let lacked_memory = stand.disarm(mishap)?;
    let half_made = if result.is_ok() { inspect(stand, usual, lacked_memory, uses_device) } else { None };
    // Other firmware and other registers may rightly give another sub-device.
    let half_made = half_made.filter(|_| !uses_device);
    if result.is_ok() {
        let _ = stand.switch_receiver(false);
        stand.unbind();
    }
    stand.measure(if result.is_ok() { Ending::Remove } else { Ending::FailedProbe })?;
    let Some(balance) = &mut stand.trial.balance else { return Ok(false) };
    if !(lacked_memory
        || balance.has_struck
        || matches!(mishap, Mishap::InvertedBits | Mishap::FasterClock | Mishap::Lanes(_)))
    {
        return Ok(false);
    }
    if let CoreShare::Inside(frame) = mishap.core_share() {
        balance.allocations.iter_mut().for_each(|all| all.retain(|allocation| allocation.frame != frame));
    }
    stand.trial.answer = match half_made {
        Some(why) => Some(Err(format!("the probe succeeds, but {why}"))),
        None if result.is_err() && !matches!(mishap, Mishap::Error(..)) => Some(Ok(())),
        None => mishap.judge(result, balance),
    };
    stand.end();
    Ok(true)
}

/// Looks at a driver whose probe has succeeded in spite of a mishap, and tells what it lacks.
fn inspect(
    stand: &mut Stand,
    usual: Option<&Snapshot>,
    must_be_same: bool,
    uses_device: bool,
) -> Option<String> {
    let usual = usual?;
    let device = match stand.find() {
        Ok(device) => device,
        Err(why) => return Some(why),
    };
    if !must_be_same && !uses_device {
        return None;
    }
    let live = stand.bench.anew(device);
    stand.note("read and set every setting, log the status, and start and stop a stream");
    for (index, state) in
        stand.subdevs().iter().filter_map(|index| Some((*index, live.keeper.found().subdevs.get(index)?)))
    {
        let Some(Ok(handle)) =
            live.device.entities[index].subdev_path().map(|path| live.session.open_subdev(path))
        else {
            continue;
        };
        state.0.iter().for_each(|reading| _ = handle.write(Active, reading.item, &reading.value));
        let _ = handle.call(ioctl::LOG_STATUS, []);
    }
    let _ = Switch::with(stand, &live, |_, switch| Ok(switch.cycle()));
    stand.difference(usual, live.keeper.found()).filter(|_| must_be_same)
}

pub fn deferrals(stand: &mut Stand) -> Outcome {
    let requests = [StepKind::ClockRequest, StepKind::SupplyRequest, StepKind::LineRequest];
    fail_each(stand, false, |steps| errors(&own(steps), &requests, Errno::EAGAIN))
}

pub fn own(steps: &[Step]) -> Vec<Step> {
    steps.iter().filter(|step| step.is_own).cloned().collect()
}

pub fn enablings(stand: &mut Stand) -> Outcome {
    fail_each(stand, false, |steps| errors(steps, &[StepKind::Enabling, StepKind::SetRate], Errno::EIO))
}

pub fn transfers(stand: &mut Stand) -> Outcome {
    fail_each(stand, false, |steps| errors(steps, &[StepKind::Read, StepKind::Write], Errno::EIO))
}

pub fn wrong_chips(stand: &mut Stand) -> Outcome {
    fail_each(stand, false, |steps| {
        let has = |kind| steps.iter().any(|step| step.kind == kind && step.is_own);
        let absent = (has(StepKind::Read) || has(StepKind::Write)).then_some(Mishap::AbsentChip);
        absent.into_iter().chain(has(StepKind::Read).then_some(Mishap::InvertedBits)).collect()
    })
}

pub fn odd_firmware(stand: &mut Stand) -> Outcome {
    fail_each(stand, true, |steps| {
        let missing = |step: &Step| match step.kind {
            StepKind::Property => Some(Mishap::Error(step.clone(), None, Errno::EINVAL)),
            StepKind::ClockRequest | StepKind::LineRequest if step.is_own => {
                Some(Mishap::Error(step.clone(), None, Errno::ENOENT))
            }
            _ => None,
        };
        let asks_rate =
            steps.iter().any(|step| step.kind == StepKind::GetRate || step.name == "clock-frequency");
        let asks_lanes = steps.iter().any(|step| step.name == "data-lanes");
        let odd = [asks_rate.then_some(Mishap::FasterClock), asks_lanes.then_some(Mishap::Lanes(3))];
        steps.iter().filter_map(missing).chain(odd.into_iter().flatten()).collect()
    })
}

pub fn allocations(stand: &mut Stand) -> Outcome {
    stand.require_failslab()?;
    fail_each(stand, false, shortages)
}

pub fn odd_registers(stand: &mut Stand) -> Outcome {
    fail_each(stand, true, odd_reads)
}

pub fn registrations(stand: &mut Stand) -> Outcome {
    fail_each(stand, false, |steps| errors(&own(steps), &[StepKind::Registration], Errno::EINVAL))
}
