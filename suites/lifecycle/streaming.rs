//! Experiments that fail each step of a start or of a stop in turn.

use std::rc::Rc;

use super::probing::{errors, odd_reads, own, shortages, thinned};
use super::stand::{Stand, tool, verdict_of};
use super::trial::Ending;
use crate::device::trials::{Mishap, Step, StepKind};
use crate::device::{CoreShare, Handle};
use crate::graph::End;
use crate::graph::pipeline::{Rig, StartError};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::power::{Transmitter, match_links};
use crate::suites::streamon::scope::Stage;
use crate::uapi::subdev::Route;

/// Starts and stops a stream through the subject. Dropping it closes the nodes.
pub enum Switch<'a> {
    Bridge(Transmitter),
    Pipeline(Rig<'a>),
}

impl Switch<'_> {
    /// Gives `body` a switch that is set up to start. Skips if there is none.
    pub fn with<T>(
        stand: &mut Stand,
        live: &Rc<Bench>,
        body: impl FnOnce(&mut Stand, Switch<'_>) -> Outcome<T>,
    ) -> Outcome<T> {
        let own = stand.subdevs();
        if live.device.is_lab_bridge() {
            let is_linked = own.iter().any(|&index| live.device.links_of(index).next().is_some());
            let sites = Transmitter::sites(live);
            let site = sites.iter().find(|site| site.entity.is_some_and(|entity| own.contains(&entity)));
            let Some(site) = site.or(sites.first().filter(|_| is_linked)) else {
                return skip_as(Reason::NotApplicable, "no stream leads through the sub-device");
            };
            let transmitter = Transmitter::enter(live, site)?;
            // Some drivers power the chip while the node is open, which is no part of a trial.
            let _open: &Handle = &transmitter;
            match_links(live);
            return body(stand, Switch::Bridge(transmitter));
        }
        let sites = Stage::sites(live);
        let site = sites.iter().find(|site| site.entity.is_some_and(|entity| own.contains(&entity)));
        // A receiver without a sub-device takes part in every stream.
        let Some(site): Option<&Site> = site.or(sites.first().filter(|_| own.is_empty())) else {
            return skip_as(Reason::NotApplicable, "no pipeline leads through the sub-device");
        };
        live.session.take_blocked();
        let stage = Stage::enter(live, site)?;
        let result = stage.ready().and_then(|(rig, _)| body(stand, Switch::Pipeline(rig.hold_still())));
        // A driver that stays bound would remember a link that has gone with its neighbour.
        if stand.subject.is_bound() {
            live.keeper.put_back(&live.device);
        }
        result
    }

    pub fn start(&self) -> Result<(), Errno> {
        match self {
            Self::Bridge(subdev) => subdev.call(ioctl::RIG_START, []).map(drop).map_err(|error| error.errno),
            Self::Pipeline(rig) => rig.start().map_err(|error| match error {
                StartError::Refused(errno) | StartError::Hardware(errno) => errno,
                StartError::Buffers(error) => error.errno,
                StartError::Short(_) => Errno::ENOBUFS,
            }),
        }
    }

    pub fn stop(&self) -> Result<(), Errno> {
        match self {
            Self::Bridge(subdev) => subdev.call(ioctl::RIG_STOP, []).map(drop),
            Self::Pipeline(rig) => rig.stop(),
        }
        .map_err(|error| error.errno)
    }

    pub fn cycle(&self) -> Result<(), Errno> {
        self.start().and_then(|()| self.stop())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Start,
    Stop,
}

/// The steps of a start, or of a stop with the power-down after it.
fn steps_of(stand: &Stand, switch: &Switch<'_>, phase: Phase) -> Outcome<Vec<Step>> {
    let (rig, refused) =
        (stand.rig()?, |errno| skip_as(Reason::Refused, format!("a plain start or stop gives {errno:?}")));
    switch.cycle().or_else(refused)?;
    tool(rig.begin().and_then(|()| rig.forget_steps()))?;
    switch.start().or_else(refused)?;
    let of_start = tool(rig.steps())?;
    if phase == Phase::Stop {
        tool(rig.forget_steps())?;
    }
    switch.stop().or_else(refused)?;
    tool(rig.settle())?;
    if phase == Phase::Start { Ok(of_start) } else { tool(rig.steps()) }
}

fn fail_each(stand: &mut Stand, phase: Phase, choose: impl FnOnce(&[Step]) -> Vec<Mishap>) -> Outcome {
    stand.rig()?;
    stand.announce("a plain start and stop", CoreShare::None);
    let mut live = stand.live()?;
    let steps = Switch::with(stand, &live, |stand, switch| steps_of(stand, &switch, phase))?;
    for mishap in thinned(choose(&steps)) {
        stand.with_leaks(|stand| {
            if !Switch::with(stand, &live, |stand, switch| stream_with(stand, &switch, phase, &mishap))? {
                stand.take_down()?;
                live = stand.live()?;
            }
            Ok(())
        })?;
        stand.require_intact()?;
    }
    Ok(())
}

/// False if the driver no longer starts afterwards.
fn stream_with(stand: &mut Stand, switch: &Switch<'_>, phase: Phase, mishap: &Mishap) -> Outcome<bool> {
    let call = if phase == Phase::Start { "start" } else { "stop" };
    stand.begin(format!("a {call} in which {mishap}"), mishap.core_share())?;
    if phase == Phase::Stop {
        switch.start().or_else(|errno| skip_as(Reason::Refused, format!("a plain start gives {errno:?}")))?;
        stand.note("start a stream -> ok");
    }
    stand.arm(mishap)?;
    let result = if phase == Phase::Start { switch.start() } else { switch.stop() };
    stand.note(format!("{call} a stream -> {}", verdict_of(result)));
    let at_return = tool(stand.rig()?.balance())?;
    let has_struck = stand.disarm(mishap)? || at_return.has_struck;
    if phase == Phase::Start && result.is_ok() {
        let stopped = switch.stop();
        stand.note(format!("stop it -> {}", verdict_of(stopped)));
    }
    stand.measure(if phase == Phase::Start && result.is_err() {
        Ending::FailedStart
    } else {
        Ending::Stop
    })?;
    // If a stop or a power-down says that it has failed, the core takes the chip for running, and so may the driver.
    let again = switch.cycle();
    let is_still_on =
        phase == Phase::Stop && (result.is_err() || at_return.has_pm_error || again == Err(Errno::EALREADY));
    let comeback = again.map_err(|errno| format!("the next start gives {errno:?}"));
    let starts = comeback.is_ok();
    if is_still_on {
        stand.trial.balance = None;
    } else if starts || stand.trial.balance.as_ref().is_none_or(|balance| balance.usage_count == 0) {
        // The rig has put a wrong count right, and so may have taken away a reference that the driver relies on.
        stand.trial.comeback = Some(comeback);
    }
    if phase == Phase::Start {
        stand.trial.answer = mishap.judge(result, &at_return);
    }
    if has_struck {
        stand.end();
    }
    Ok(starts && !is_still_on)
}

pub fn enablings(stand: &mut Stand) -> Outcome {
    fail_each(stand, Phase::Start, |steps| {
        errors(steps, &[StepKind::Enabling, StepKind::SetRate], Errno::EIO)
    })
}

pub fn transfers(stand: &mut Stand) -> Outcome {
    fail_each(stand, Phase::Start, |steps| errors(steps, &[StepKind::Read, StepKind::Write], Errno::EIO))
}

pub fn allocations(stand: &mut Stand) -> Outcome {
    stand.require_failslab()?;
    fail_each(stand, Phase::Start, shortages)
}

pub fn odd_registers(stand: &mut Stand) -> Outcome {
    fail_each(stand, Phase::Start, odd_reads)
}

pub fn stops(stand: &mut Stand) -> Outcome {
    let has_failslab = stand.require_failslab().is_ok();
    fail_each(stand, Phase::Stop, |steps| {
        let kinds = &[StepKind::Read, StepKind::Write, StepKind::Enabling];
        let others = errors(&own(steps), kinds, Errno::EIO);
        [others, if has_failslab { shortages(steps) } else { Vec::new() }, odd_reads(steps)].concat()
    })
}

/// Starts a stream on a route from each input that has no link, as where a board leaves a port empty.
pub fn empty_inputs(stand: &mut Stand) -> Outcome {
    stand.rig()?;
    stand.announce("a plain start and stop", CoreShare::None);
    let live = stand.live()?;
    for index in stand.subdevs() {
        let (device, entity) = (&live.device, &live.device.entities[index]);
        let is_linked = |pad| device.links_of(index).any(|(_, link)| link.sink == End { entity: index, pad });
        let is_empty = |&pad: &u32| entity.is_sink(pad) && !entity.is_internal(pad) && !is_linked(pad);
        if let Some(pad) = (0..entity.pad_count()).find(is_empty) {
            Switch::with(stand, &live, |stand, switch| start_from(stand, &switch, index, pad))?;
        }
    }
    Ok(())
}

fn start_from(stand: &mut Stand, switch: &Switch<'_>, entity: usize, pad: u32) -> Outcome {
    let Switch::Pipeline(rig) = switch else { return Ok(()) };
    let Some(subdev) = rig.subdev(entity) else { return Ok(()) };
    let Some(route) = subdev.routes(Active).unwrap_or_default().into_iter().find(Route::is_active) else {
        return Ok(());
    };
    let (format, route) = (subdev.format(Active, route.sink())?, Route { sink_pad: pad, ..route });
    if subdev.set_routes(Active, &[route]).is_err() {
        return Ok(());
    }
    let _ = subdev.set_format(Active, route.sink(), format);
    stand.begin(format!("a start on a route from pad {pad}, which has no link"), CoreShare::None)?;
    let result = switch.cycle();
    stand.note(format!("set the route {route} of \"{}\"", rig.device.entities[entity].name));
    stand.note(format!("start and stop a stream -> {}", verdict_of(result)));
    stand.measure(if result.is_ok() { Ending::Stop } else { Ending::FailedStart })?;
    stand.end();
    Ok(())
}
