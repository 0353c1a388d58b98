//! What can be changed while a pipeline streams.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::expect_start;
use super::scope::{Path, Stage};
use crate::device::Handle;
use crate::graph::pipeline::{Rig, Side};
use crate::graph::state::steps;
use crate::rule::prelude::*;
use crate::suites::steps::call_for;
use crate::uapi::media::link_flag;

/// A test of one sub-device, which holds whether or not it streams.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Check {
    TryState,
    ActiveState,
}

impl Check {
    fn run(self, rig: &Rig, entity: usize) -> Outcome {
        match self {
            Self::TryState => try_state(rig, entity),
            Self::ActiveState => active_state(rig, entity),
        }
    }
}

/// Runs every check on every sub-device of the pipeline in one start. The check that changes least comes first.
fn check_all_stages(stage: &Stage) -> Outcome<BTreeMap<(Check, usize), Outcome>> {
    let rig = stage.streaming()?;
    let chosen: BTreeSet<usize> = stage.bench.subdevs().collect();
    let mut outcomes = BTreeMap::new();
    for check in [Check::TryState, Check::ActiveState] {
        for entity in stage.pipeline().stages(rig.device).filter(|entity| chosen.contains(entity)) {
            outcomes.insert((check, entity), stage.bench.unless_blocked(check.run(&rig, entity)));
        }
    }
    Ok(outcomes)
}

/// Applies `check` while the pipeline streams. It counts only if it holds on the idle pipeline.
fn while_streaming(stage: &Stage, check: Check) -> Outcome {
    let outcomes = stage.memo((0, At::default()), || check_all_stages(stage).map(Rc::new))?;
    let outcome = &outcomes[&(check, stage.entity)];
    if !matches!(outcome, Err(Stop::Finding(_))) {
        return outcome.clone();
    }
    let idle = check.run(&stage.ready()?.0, stage.entity);
    require!(idle.is_ok(), "the same calls go wrong while nothing streams");
    check.run(&stage.streaming()?, stage.entity)
}

/// The sub-device, and each thing that can be set along the stream's way through it.
fn settings<'a>(rig: &'a Rig, entity: usize) -> Outcome<(&'a Handle, Vec<Item>)> {
    let Some(handle) = rig.subdev(entity) else {
        return skip_as(Reason::NotApplicable, "the sub-device has no node");
    };
    let mut items = Vec::new();
    for side in [Side::Sink, Side::Source] {
        let ends =
            rig.pipeline.path.iter().map(|hop| hop.end(rig.device, side)).filter(|end| end.0 == entity);
        items.extend(ends.flat_map(|(_, at)| steps(at, side == Side::Sink)));
    }
    items.extend(rig.pipeline.has_routing(entity).then_some(Item::Routes));
    Ok((handle, items))
}

fn try_state(rig: &Rig, entity: usize) -> Outcome {
    let (handle, mut items) = settings(rig, entity)?;
    // The streams exist in TRY state only once it has the routes.
    items.sort_by_key(|&item| item != Item::Routes);
    let mut exercised = false;
    for active in handle.state(Active, &items).0.iter().filter(|reading| !reading.value.is_refused()) {
        match handle.write(Try, active.item, &active.value).value {
            Value::Refused(errno) if errno == Errno::EBUSY as i32 => {
                let call = call_for(active.item, Try);
                return finding(format!("while streaming, {call} is refused"))
                    .values("success", "EBUSY")
                    .stop();
            }
            Value::Refused(_) => {}
            _ => exercised = true,
        }
    }
    require!(exercised, "the sub-device has no TRY state to set");
    Ok(())
}

rule! {
    /// TRY formats, rectangles and routes can be set while the pipeline streams.
    ///
    /// A failing driver returns `EBUSY` before it looks at `which`. That is a warning: TRY state is said to be
    /// apart from the device, but the text on `EBUSY` does not except it.
    ///
    /// Inferred: The text says that TRY formats are apart from the device, and does not mention streaming.
    try_works_while_streaming, Should, super::NEGOTIATION, each Stage
}
fn try_works_while_streaming(stage: &Stage) -> Outcome {
    while_streaming(stage, Check::TryState)
}

/// A request that a running device survives: a frame that shrinks still fits its buffer.
fn smaller(value: &Value) -> Value {
    let halved = |(width, height): (u32, u32)| (width.div_ceil(2), height.div_ceil(2));
    match *value {
        Value::Format(format) => Value::Format(format.with_size(halved(format.size()))),
        Value::Rect(rect) => Value::Rect(rect.with_size(halved(rect.size()))),
        _ => value.clone(),
    }
}

fn active_state(rig: &Rig, entity: usize) -> Outcome {
    let changes = change_each(rig, entity, |item| item != Item::Routes)?;
    require!(changes.made || changes.refused, "the sub-device has no ACTIVE state to set");
    Ok(())
}

/// What became of some requests to change ACTIVE state.
#[derive(Default)]
struct Changes {
    made: bool,
    refused: bool,
}

/// Asks for a change of each `chosen` setting, which must be either made or refused with `EBUSY`.
fn change_each(rig: &Rig, entity: usize, chosen: fn(Item) -> bool) -> Outcome<Changes> {
    let (handle, items) = settings(rig, entity)?;
    let before = handle.state(Active, &items);
    let mut changes = Changes::default();
    for old in before.0.iter().filter(|reading| chosen(reading.item) && !reading.value.is_refused()) {
        let call = call_for(old.item, Active);
        let start = handle.state(Active, &items);
        match handle.write(Active, old.item, &smaller(&old.value)).value {
            Value::Refused(errno) if errno == Errno::EBUSY as i32 => {
                let cause = format_args!("while streaming, {call} gave EBUSY but");
                expect_same(rig.session, &start, &handle.state(Active, &items), cause)?;
                changes.refused = true;
            }
            // A rectangle may be one that can only be read, and the node may be read-only.
            Value::Refused(errno) if is_never_settable(old.item, Errno::from_raw(errno)) => {}
            refusal @ Value::Refused(_) => {
                return finding(format!("while streaming, {call} gives the wrong error"))
                    .values("EBUSY or success", refusal)
                    .stop();
            }
            answer => {
                let now = handle.read(Active, old.item).value;
                ensure_eq!(answer, now, "while streaming, {call} succeeds but is not kept");
                crate::graph::write_back(handle, Active, &before);
                changes.made = true;
            }
        }
    }
    Ok(changes)
}

/// Routes have a start of their own, since what goes wrong here cannot be undone and shown a second time.
fn active_routes(stage: &Stage) -> Outcome {
    let rig = stage.streaming()?;
    if !change_each(&rig, stage.entity, |item| item == Item::Routes)?.made {
        return Ok(());
    }
    rig.stop()?;
    let restart = rig.start();
    stage.is_stuck().set(restart.is_err());
    expect_start(restart, "after the routes were set while streaming")
}

fn is_never_settable(item: Item, errno: Errno) -> bool {
    matches!(errno, Errno::ENOTTY | Errno::EPERM)
        || matches!(item, Item::Selection(..)) && errno == Errno::EINVAL
}

rule! {
    /// While the pipeline streams, a change of ACTIVE state is either made without harm, or refused with `EBUSY`.
    ///
    /// A failing driver refuses with another error, stores the change and then refuses it, or reports success
    /// and drops it. Or it accepts routes, whereupon the core forgets which streams are enabled, so that they are
    /// never disabled and the pipeline does not start again. Only smaller sizes and the same routes are asked for.
    ///
    /// Inferred: The text has a set either configure the device or give EBUSY, for which streaming is a typical
    /// cause.
    active_is_busy_or_set, Must,
    "vidioc-subdev-g-fmt.rst, Description and Return Value; gen-errors.rst, Generic Error Codes",
    each Stage
}
fn active_is_busy_or_set(stage: &Stage) -> Outcome {
    while_streaming(stage, Check::ActiveState)?;
    let has_routes = stage.pipeline().has_routing(stage.entity) && stage.require_own_start().is_ok();
    if has_routes { active_routes(stage) } else { Ok(()) }
}

rule! {
    /// While the pipeline streams, disabling one of its links gives `EBUSY`, unless the link is dynamic.
    ///
    /// A failing driver never calls `media_pipeline_start`, so the core does not know that the links are in use.
    links_are_locked, Must, "media-ioc-setup-link.rst, Description", each Path
}
fn links_are_locked(path: &Path) -> Outcome {
    let device = &path.bench.device;
    let can_lock =
        |&link: &usize| device.links[link].flags & (link_flag::IMMUTABLE | link_flag::DYNAMIC) == 0;
    let links: Vec<usize> = path.pipeline().path.iter().map(|hop| hop.link).filter(can_lock).collect();
    path.proof()?;
    require!(path.pipeline().captures_stream, because NotApplicable, "a statistics node does not start the pipeline");
    require!(!links.is_empty(), because NotApplicable, "every link of the path is immutable or dynamic");
    let rig = path.streaming()?;
    links.into_iter().try_for_each(|link| {
        let result = rig.switch(link, false);
        if result.is_ok() {
            // The driver needs the link to find the sub-device that it is to stop.
            let _ = rig.switch(link, true);
        }
        let name = device.describe_link(&device.links[link]);
        expect_errno(result, Errno::EBUSY, format_args!("while streaming, disabling link {name}"))
    })
}

rule! {
    /// After STREAMOFF, the sub-devices of the pipeline can be configured again.
    ///
    /// A failing driver keeps the flag or the buffer by which it tells that it streams, and gives `EBUSY` from then on.
    ///
    /// Inferred: The text gives EBUSY for a pad that is busy at the time, as with a running stream.
    stop_releases, Must, "vidioc-subdev-g-fmt.rst, Return Value", each Path, follows ["streamon.restarts"]
}
fn stop_releases(path: &Path) -> Outcome {
    // The search for a configuration has started and stopped the pipeline already.
    let proof = path.proof()?;
    let rig = path.rig()?;
    let mut exercised = false;
    for entity in rig.pipeline.stages(rig.device) {
        let Ok((handle, items)) = settings(&rig, entity) else { continue };
        for reading in handle.state(Active, &items).0 {
            // The session takes EBUSY for another program's doing. The runner rules that out before a finding stands.
            let write = || rig.session.apart(|| handle.write(Active, reading.item, &reading.value).value).0;
            let answer = rig.session.quietly(write);
            exercised |= !answer.is_refused();
            if answer == Value::Refused(Errno::EBUSY as i32) {
                rig.session.apart(|| {
                    rig.negotiate(proof.choice);
                    let _ = rig.start().map(|()| rig.stop());
                });
                write();
                let (call, name) = (call_for(reading.item, Active), &rig.device.entities[entity].name);
                return finding(format!("after STREAMOFF, {call} of \"{name}\" is refused"))
                    .values("success", "EBUSY")
                    .stop();
            }
        }
    }
    require!(exercised, "no sub-device of the pipeline has ACTIVE state to set");
    Ok(())
}
