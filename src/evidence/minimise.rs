//! Cuts a case's calls down to the fewest that still show its finding.
//!
//! The calls that a rule cites stay. A call that only set the scene stays if, without it, one of those
//! answers differently.

use std::collections::HashMap;
use std::rc::Rc;

use super::fields::{Member, is_zero, members};
use super::{shrink, starts};
use crate::device::log::{Action, Call, Exchange, Trace};
use crate::device::seam::{Argument, Buffer};
use crate::device::{Handle, Session, is_write_to_device};
use crate::uapi::ioctl::{self, Effect, number};

/// The search ends after this many replays, and keeps what it has.
const REPLAYS: usize = 64;

const TOO_MANY: &str = "(after more calls than the log holds)";
const NOT_REPEATED: &str = "(a replay answered differently: the driver's state had changed for good, so start from a freshly loaded one)";

const CUT_SHORT: &str =
    "(a crash cannot be replayed: these are the latest requests, and the reproducer makes all)";
/// Before a crash, no more requests are shown than this.
const BEFORE_DEATH: usize = 8;

/// The calls behind a finding.
pub struct Exhibit {
    /// Those to show to a reader.
    pub shown: Vec<Call>,
    /// Those for a reproducer to make. Empty if they are not all known.
    pub needed: Vec<Call>,
    /// Those that then put the device back.
    pub undo: Vec<Call>,
    /// Why `shown` may not be enough to show the fault.
    pub caveat: Option<&'static str>,
}

impl Exhibit {
    /// Whether it takes a request that no program makes.
    pub fn is_hostile(&self) -> bool {
        self.shown.iter().any(|call| call.hostility().is_some())
    }

    fn exactly(calls: &[Call], scene: &[usize]) -> Self {
        Self { shown: keep(calls, scene), needed: keep_to_make(calls, scene), undo: Vec::new(), caveat: None }
    }

    fn doubtful(shown: Vec<Call>, needed: Vec<Call>, caveat: &'static str) -> Self {
        Self { shown, needed, undo: Vec::new(), caveat: Some(caveat) }
    }
}

/// `reset` puts the device back after each replay.
pub fn minimise(trace: &Trace, session: &Rc<Session>, mut reset: impl FnMut()) -> Exhibit {
    let calls = &trace.calls[..trace.calls.iter().rposition(|call| call.shows).map_or(0, |last| last + 1)];
    let scene: Vec<usize> = (0..calls.len()).filter(|&index| sets_scene(&calls[index])).collect();
    let mut undo = Vec::new();
    let mut shows = |scene: &[usize]| {
        let same = replay(session, &keep_to_make(calls, scene));
        session.reset();
        reset();
        if same {
            undo = writes(session.trace().calls);
        }
        same
    };
    if !trace.whole {
        return Exhibit::doubtful(keep(calls, &[]), Vec::new(), TOO_MANY);
    }
    if shows(&[]) {
        return Exhibit { undo, ..Exhibit::exactly(calls, &[]) };
    }
    if !shows(&scene) {
        return Exhibit::doubtful(keep(calls, &[]), keep_to_make(calls, &scene), NOT_REPEATED);
    }

    let scene = shrink(scene, REPLAYS, shows);
    Exhibit { undo, ..Exhibit::exactly(calls, &scene) }
}

fn writes_device(call: &Call) -> bool {
    match &call.action {
        Action::Ioctl { request, head, .. } => {
            is_write_to_device(*request, head.as_ref().map(|head| &head.sent[..]))
        }
        _ => false,
    }
}

/// The calls that changed a device. Client capabilities are set only where a stream needs them, since older
/// headers do not have them.
fn writes(mut calls: Vec<Call>) -> Vec<Call> {
    let names_stream = |call: &Call| match &call.action {
        Action::Ioctl { request, head: Some(head), .. } => ioctl::info(*request).is_some_and(|info| {
            members(info.argument, false, head, |_| false)
                .iter()
                .any(|m| m.owner.1 == "stream" && !is_zero(m.sent))
        }),
        _ => false,
    };
    let is_write = |call: &Call| writes_device(call) && call.result == Some(Ok(()));
    let with_streams: Vec<u32> =
        calls.iter().filter(|c| is_write(c) && names_stream(c)).map(|c| c.handle).collect();
    let is_needed = |call: &Call| {
        is_write(call) || effect(call) == Some(Effect::Handle) && with_streams.contains(&call.handle)
    };
    calls.iter_mut().for_each(|call| call.shows = false);
    keep(&calls, &(0..calls.len()).filter(|&index| is_needed(&calls[index])).collect::<Vec<_>>())
}

/// The call that never returned, and the writes to the same state before it. Nothing is replayed.
pub fn before_death(trace: &Trace) -> Exhibit {
    let Some((fatal, _)) = trace.in_flight() else { return Exhibit::exactly(&[], &[]) };
    let on_try_state = !writes_device(fatal) && effect(fatal) == Some(Effect::ByWhich);
    let matters = |call: &Call| match writes_device(call) {
        true => !on_try_state,
        // A call that only reads may have read this handle's TRY state.
        false => {
            call.handle == fatal.handle && (!writes_device(fatal) || effect(call) == Some(Effect::Handle))
        }
    };
    let calls: Vec<Call> =
        trace.calls.iter().map(|call| Call { shows: call.result.is_none(), ..call.clone() }).collect();
    let scene: Vec<usize> =
        (0..calls.len()).filter(|&i| sets_scene(&calls[i]) && matters(&calls[i])).collect();
    if !trace.whole {
        return Exhibit::doubtful(keep(&calls, &[]), Vec::new(), TOO_MANY);
    }
    let requests = Vec::from_iter(scene.iter().copied().filter(|&index| calls[index].sets()));
    match requests.len().checked_sub(BEFORE_DEATH) {
        None | Some(0) => Exhibit::exactly(&calls, &scene),
        Some(first) => {
            Exhibit::doubtful(keep(&calls, &requests[first..]), keep_to_make(&calls, &scene), CUT_SHORT)
        }
    }
}

/// The calls of the last attempt, and every write before it. Nothing is replayed.
pub fn as_made(trace: &Trace) -> Exhibit {
    let calls = &trace.calls[..trace.calls.iter().rposition(|call| call.shows).map_or(0, |last| last + 1)];
    Exhibit::exactly(calls, &Vec::from_iter((0..calls.len()).filter(|&index| sets_scene(&calls[index]))))
}

fn effect(call: &Call) -> Option<Effect> {
    match call.action {
        Action::Ioctl { request, .. } => ioctl::info(request).map(|info| info.effect),
        _ => None,
    }
}

fn sets_scene(call: &Call) -> bool {
    !call.shows && effect(call).is_some_and(|effect| effect != Effect::Reads)
}

/// The calls that show the fault and those of `scene`, with the opens and closes of their handles.
fn keep(calls: &[Call], scene: &[usize]) -> Vec<Call> {
    select(calls, scene, |call| effect(call) != Some(Effect::Reads))
}

/// As [`keep`], with the readings on which the safety of a start rests.
fn keep_to_make(calls: &[Call], scene: &[usize]) -> Vec<Call> {
    select(calls, scene, |_| true)
}

/// A start that stays brings those of its companions that are `wanted`.
fn select(calls: &[Call], scene: &[usize], wanted: fn(&Call) -> bool) -> Vec<Call> {
    let mut kept =
        Vec::from_iter((0..calls.len()).map(|i| calls[i].shows || scene.binary_search(&i).is_ok()));
    for start in 0..calls.len() {
        if kept[start] && starts::is_start(&calls[start]) {
            starts::companions(calls, start).for_each(|index| kept[index] |= wanted(&calls[index]));
        }
    }
    let is_kept = |index: usize| kept[index];
    let mut handles: Vec<u32> = (0..calls.len()).filter(|&i| is_kept(i)).map(|i| calls[i].handle).collect();
    handles.dedup();
    let is_needed = |call: &Call| {
        matches!(call.action, Action::Open(_) | Action::Close) && handles.contains(&call.handle)
    };
    (0..calls.len()).filter(|&i| is_kept(i) || is_needed(&calls[i])).map(|i| calls[i].clone()).collect()
}

/// Makes the calls again, and tells whether those that show the fault gave the same answers. It ends before a start
/// whose premises no longer hold, and after one that is answered otherwise.
fn replay(session: &Rc<Session>, calls: &[Call]) -> bool {
    session.reset();
    let mut handles: HashMap<u32, Handle> = HashMap::new();
    let same = calls.iter().zip(starts::premises(calls)).all(|(call, is_premise)| {
        let same = match (&call.action, handles.get(&call.handle)) {
            (Action::Open(path), _) => {
                let opened = session.open(path).map(|handle| drop(handles.insert(call.handle, handle)));
                Some(opened.map_err(|error| error.errno)) == call.result
            }
            (Action::Close, _) => handles.remove(&call.handle).is_some(),
            (Action::Poll, Some(handle)) => handle.has_event() == (call.result == Some(Ok(()))),
            (Action::Ioctl { .. }, Some(handle)) => {
                repeat(handle, call, |member| call.shows || starts::bears_on_frames(member))
            }
            (_, None) => false,
        };
        same || !(call.shows || is_premise || starts::is_start(call))
    });
    same && session.take_blocked().is_none()
}

/// Whether the call is answered as it was, in the members that count.
fn repeat(handle: &Handle, call: &Call, counts: impl Fn(&Member<'_>) -> bool) -> bool {
    let Action::Ioctl { request, head, buffers } = &call.action else { return false };
    let sent = |memory: &Option<Exchange>| memory.as_ref().map(|memory| memory.sent.clone());
    let mut new_head = sent(head);
    let mut memories: Vec<_> = buffers.iter().map(|(_, memory)| sent(memory)).collect();
    let pairs = buffers.iter().zip(&mut memories);
    let mut attached: Vec<_> =
        pairs.map(|((slot, _), new)| Buffer { slot: *slot, memory: new.as_deref_mut() }).collect();
    let result =
        handle.call_raw(*request, &mut Argument { head: new_head.as_deref_mut(), buffers: &mut attached });
    if Some(result.map_err(|error| error.errno)) != call.result
        || result.is_ok() && handle.returned() != call.returned
    {
        return false;
    }
    if result.is_err() || !answer_counts(*request) {
        return true;
    }
    let same_head =
        head.as_ref().zip(new_head).zip(ioctl::info(*request)).is_none_or(|((old, new), info)| {
            let both = Exchange { sent: old.returned.clone(), returned: new };
            members(info.argument, false, &both, |_| false)
                .iter()
                .all(|member| member.sent == member.returned || !counts(member))
        });
    same_head
        && buffers
            .iter()
            .zip(&memories)
            .all(|((_, old), new)| old.as_ref().map(|old| &old.returned) == new.as_ref())
}

/// Where a buffer ends up in memory is no part of a fault.
pub fn answer_counts(request: u32) -> bool {
    request != number::QBUF
}
