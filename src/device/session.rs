//! The one path that every call takes: it logs the call, notes what it may have changed, and holds back
//! what the run must not do.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use bytemuck::{bytes_of_mut, pod_read_unaligned};
use memmap2::MmapMut;
use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::doing::Doing;
use super::kind::Kind;
use super::log::{CAPACITY, CallId, Log, Trace};
use super::seam::{Argument, Buffer, File, System};
use super::shun::Shun;
use super::touched::{Touched, link_set_by, stream_set_by};
use crate::case::{Reason, Restriction, Skip};
use crate::uapi::describe::Abi;
use crate::uapi::ioctl::{self, Effect, Ioctl, number};
use crate::uapi::subdev::{Capability, client_capability, which};

/// A call that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub struct CallError {
    /// `None` for `open`.
    pub request: Option<u32>,
    pub errno: Errno,
}

impl CallError {
    /// What I2C adapters give for a transfer that no chip answers. Which one depends on the board, so no verdict may.
    pub const UNANSWERED: [Errno; 4] = [Errno::ENXIO, Errno::EREMOTEIO, Errno::EIO, Errno::ETIMEDOUT];

    pub fn is_unanswered(self) -> bool {
        Self::UNANSWERED.contains(&self.errno)
    }
}

impl fmt::Display for CallError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} gave {:?}", self.request.map_or("open".to_owned(), ioctl::name), self.errno)
    }
}

/// A call that is not made: it has killed or hung a worker, or would disturb another program.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hazard {
    pub node: PathBuf,
    /// `None` puts the whole node out of reach.
    pub request: Option<u32>,
    pub writes_device: bool,
    /// Whether the call is still made to put the device back: the values that it had may do no harm.
    pub may_restore: bool,
    /// Why cases that need the call are skipped.
    pub skip: Skip,
}

impl Hazard {
    /// Puts `node` out of reach.
    pub fn whole(node: &Path, skip: Skip) -> Self {
        Self { node: node.into(), request: None, writes_device: false, may_restore: false, skip }
    }
}

/// Requests that a resumed run does not make, since one of their kind killed the driver before the reboot.
#[derive(Clone, Debug)]
pub struct HeldBack {
    pub node: PathBuf,
    /// `None` puts the whole node out of reach.
    pub kind: Option<Kind>,
    pub skip: Skip,
}

/// Why a call did not get the driver's honest answer. No finding may rest on such a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Blocked {
    TryOnly,
    Busy,
    Gone,
    Hazard(Skip),
}

impl From<Blocked> for Skip {
    fn from(blocked: Blocked) -> Self {
        match blocked {
            Blocked::TryOnly => {
                Self::new(Reason::TryOnly, "needs to write ACTIVE state, which --try-only forbids")
            }
            Blocked::Busy => {
                Self::new(Reason::InUse, "the sub-device is busy: another program is streaming from it")
            }
            Blocked::Gone => Self::new(Reason::Unbound, "the device was unbound during the run"),
            Blocked::Hazard(skip) => skip,
        }
    }
}

/// Signs that somebody else has been at the device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Upset {
    #[default]
    None,
    Busy,
    Gone,
}

/// One thread's access to a system.
pub struct Session {
    system: Arc<dyn System>,
    try_only: bool,
    log: RefCell<Log>,
    last_call: Cell<CallId>,
    quiet: Cell<bool>,
    handles: Cell<u32>,
    /// How many of our own handles are streaming.
    streams: Cell<u32>,
    hazards: RefCell<Vec<Hazard>>,
    held_back: RefCell<Vec<HeldBack>>,
    shunned: RefCell<Vec<Shun>>,
    provocation: RefCell<Option<Trace>>,
    blocked: RefCell<Option<Blocked>>,
    touched: RefCell<Touched>,
    restoring: Cell<bool>,
    /// How many calls may have changed a device.
    writes: Cell<u64>,
    upset: Cell<Upset>,
    restriction: Cell<Option<Restriction>>,
    listener: RefCell<Option<Listener>>,
}

type Listener = Box<dyn FnMut(Word)>;

/// What a case has to say before it ends.
pub enum Word {
    Doing(Doing),
    Note(String),
    /// The case is a long one, and is getting on.
    Alive,
}

impl Session {
    /// A session that logs its calls in `log`, which holds [`CAPACITY`] bytes.
    pub fn with_log(system: Arc<dyn System>, try_only: bool, log: MmapMut) -> Rc<Self> {
        Rc::new(Self {
            system,
            try_only,
            log: RefCell::new(Log::new(log)),
            last_call: Cell::default(),
            quiet: Cell::new(false),
            handles: Cell::new(0),
            streams: Cell::new(0),
            hazards: RefCell::default(),
            held_back: RefCell::default(),
            shunned: RefCell::default(),
            provocation: RefCell::default(),
            blocked: RefCell::default(),
            touched: RefCell::default(),
            restoring: Cell::new(false),
            writes: Cell::new(0),
            upset: Cell::default(),
            restriction: Cell::default(),
            listener: RefCell::default(),
        })
    }

    /// A session with a private log. With `try_only` it cannot change a device.
    pub fn new(system: Arc<dyn System>, try_only: bool) -> std::io::Result<Rc<Self>> {
        Ok(Self::with_log(system, try_only, MmapMut::map_anon(CAPACITY)?))
    }

    /// Makes a session for another thread, which holds back the same requests.
    pub fn sibling(&self) -> impl FnOnce() -> std::io::Result<Rc<Self>> + Send + use<> {
        let (system, try_only, held) =
            (Arc::clone(&self.system), self.try_only, self.held_back.borrow().clone());
        move || Self::new(system, try_only).inspect(|session| session.hold_back(held))
    }

    pub fn listen(&self, listener: Listener) {
        self.listener.replace(Some(listener));
    }

    pub fn say(&self, word: Word) {
        if let Some(listener) = &mut *self.listener.borrow_mut() {
            listener(word);
        }
    }

    pub fn system(&self) -> &dyn System {
        &*self.system
    }

    pub fn is_try_only(&self) -> bool {
        self.try_only
    }

    pub fn open(self: &Rc<Self>, path: &Path) -> Result<Handle, CallError> {
        let error = |errno| CallError { request: None, errno };
        self.check_hazards(path, None, false).map_err(error)?;
        self.check_held_back(path, |_| false).map_err(error)?;
        let id = self.handles.replace(self.handles.get().wrapping_add(1));
        let call = self.log.borrow_mut().open(id, path, self.quiet.get());
        let file = self.system.open(path);
        self.finish(call, file.as_ref().map(drop).map_err(|&errno| errno), &Argument::default());
        if file.as_ref().is_err_and(|&errno| self.has_vanished(path, errno)) {
            self.block(Blocked::Gone);
        }
        let file = Some(file.map_err(error)?);
        Ok(self.handle(file, id, path))
    }

    /// A handle on which every call gives `EBADF`.
    pub fn closed_handle(self: &Rc<Self>, path: &Path) -> Handle {
        self.handle(None, u32::MAX, path)
    }

    fn handle(self: &Rc<Self>, file: Option<Box<dyn File>>, id: u32, path: &Path) -> Handle {
        let (client, streaming) = (Cell::new(0), Cell::new(false));
        Handle { session: Rc::clone(self), file, id, path: path.into(), client, streaming }
    }

    /// Starts a new try at provoking a fault. A finding's evidence is the calls made since, and those cited.
    /// Earlier calls appear in it only where the fault needs them.
    pub fn attempt(&self) {
        self.log.borrow_mut().attempt();
    }

    /// Makes the calls of `work` in the background, as if they came before the current attempt.
    pub fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        let was = self.quiet.replace(true);
        let result = work();
        self.quiet.set(was);
        result
    }

    pub fn last_call(&self) -> CallId {
        self.last_call.get()
    }

    /// Makes an earlier or a quiet call part of the evidence.
    pub fn cite(&self, call: CallId) {
        self.log.borrow_mut().cite(call);
    }

    pub fn trace(&self) -> Trace {
        self.log.borrow().trace()
    }

    /// Forgets the calls so far, and whether any was blocked.
    pub fn reset(&self) {
        self.log.borrow_mut().clear();
        self.quiet.set(false);
        self.blocked.take();
    }

    /// Replaces the calls that are held back, and gives the former ones.
    pub fn set_hazards(&self, hazards: Vec<Hazard>) -> Vec<Hazard> {
        self.hazards.replace(hazards)
    }

    /// The skip for a case that a crash or a hang of this boot would mislead, if there has been one.
    pub fn earlier_crash(&self) -> Option<Skip> {
        let hazards = self.hazards.borrow();
        hazards.iter().map(|hazard| &hazard.skip).find(|skip| skip.reason == Reason::AfterCrash).cloned()
    }

    pub fn hold_back(&self, requests: Vec<HeldBack>) {
        self.held_back.replace(requests);
    }

    /// Runs `work` with these requests left out of the lists of probes.
    pub fn shunning<T>(&self, shunned: &[Shun], work: impl FnOnce() -> T) -> T {
        let before = self.shunned.replace(shunned.to_vec());
        let result = work();
        self.shunned.replace(before);
        result
    }

    pub fn shuns_any(&self) -> bool {
        !self.shunned.borrow().is_empty()
    }

    pub fn shuns_control(&self, id: u32) -> bool {
        self.shunned.borrow().contains(&Shun::Control(id))
    }

    /// Keeps the calls so far as those that have made the kernel log a report.
    pub fn keep_as_provocation(&self) {
        self.provocation.replace(Some(self.trace()));
    }

    pub fn take_provocation(&self) -> Option<Trace> {
        self.provocation.take()
    }

    /// Whether the user has asked for the run to end.
    pub fn must_stop(&self) -> bool {
        self.log.borrow().must_stop()
    }

    /// Why a call was blocked since this was last asked.
    pub fn take_blocked(&self) -> Option<Blocked> {
        self.blocked.take()
    }

    /// The nodes whose device may have changed since this was last asked.
    pub fn take_touched(&self) -> Touched {
        self.touched.take()
    }

    /// Notes that the device behind `node` may have changed.
    pub fn touch(&self, node: &Path) {
        self.touched.borrow_mut().add(node, None);
    }

    /// Gives what `work` gives and why a call of it was blocked, which the current case does not learn.
    pub fn apart<T>(&self, work: impl FnOnce() -> T) -> (T, Option<Blocked>) {
        let earlier = self.blocked.take();
        let result = work();
        (result, self.blocked.replace(earlier))
    }

    /// As [`Self::apart`], for `work` that puts the device back.
    pub fn restoring<T>(&self, work: impl FnOnce() -> T) -> (T, Option<Blocked>) {
        let was = self.restoring.replace(true);
        let result = self.apart(work);
        self.restoring.set(was);
        result
    }

    /// How many calls so far may have changed a device.
    pub fn writes(&self) -> u64 {
        self.writes.get()
    }

    /// The gravest sign since this was last asked. Rules cannot swallow it, as they can a blocked call.
    pub fn take_upset(&self) -> Upset {
        self.upset.take()
    }

    /// Notes that an option keeps the current case from making a call that it would make otherwise.
    pub fn restrict(&self, restriction: Restriction) {
        self.restriction.set(self.restriction.get().max(Some(restriction)));
    }

    /// The strictest option that has kept a call back since this was last asked.
    pub fn take_restriction(&self) -> Option<Restriction> {
        self.restriction.take()
    }

    /// A driver's own `open` gives these too, when its chip does not answer or its port is empty, but then the
    /// node stays.
    fn has_vanished(&self, path: &Path, errno: Errno) -> bool {
        let is_listed = || self.system.nodes().is_ok_and(|nodes| nodes.iter().any(|node| node.path == path));
        matches!(errno, Errno::ENOENT | Errno::ENODEV | Errno::ENXIO) && !is_listed()
    }

    /// Notes that the current case lacks an honest answer, and gives the errno that stands for it.
    pub fn block(&self, reason: Blocked) -> Errno {
        match reason {
            Blocked::Busy => self.upset.set(self.upset.get().max(Upset::Busy)),
            Blocked::Gone => self.upset.set(Upset::Gone),
            Blocked::TryOnly => self.restrict(Restriction::TryOnly),
            Blocked::Hazard(_) => {}
        }
        self.blocked.borrow_mut().get_or_insert(reason);
        Errno::ECANCELED
    }

    fn check_hazards(&self, node: &Path, request: Option<u32>, writes_device: bool) -> Result<(), Errno> {
        let hazards = self.hazards.borrow();
        let hazard = hazards.iter().find(|hazard| {
            hazard.node == node
                && !(hazard.may_restore && self.restoring.get())
                && (hazard.request.is_none()
                    || (hazard.request, hazard.writes_device) == (request, writes_device))
        });
        hazard.map_or(Ok(()), |hazard| Err(self.block(Blocked::Hazard(hazard.skip.clone()))))
    }

    fn check_held_back(&self, node: &Path, is_of: impl Fn(&Kind) -> bool) -> Result<(), Errno> {
        let held = self.held_back.borrow();
        let held = held.iter().find(|held| held.node == node && held.kind.as_ref().is_none_or(&is_of));
        held.map_or(Ok(()), |held| Err(self.block(Blocked::Hazard(held.skip.clone()))))
    }

    fn finish(&self, call: CallId, result: Result<(), Errno>, argument: &Argument<'_, '_>) {
        self.log.borrow_mut().finish(call, result, argument);
        self.last_call.set(call);
    }
}

/// Whether `request` with this argument can change a device, as opposed to a file handle.
pub fn is_write_to_device(request: u32, head: Option<&[u8]>) -> bool {
    let (Some(info), Some(head)) = (ioctl::info(request), head) else { return false };
    match info.effect {
        Effect::Reads | Effect::Handle => false,
        Effect::Device => true,
        Effect::ByWhich => {
            let field = info.argument.fields().find(|field| field.name == "which");
            let bytes = field.and_then(|field| head.get(field.offset..field.offset + 4));
            bytes.map(pod_read_unaligned::<u32>) != Some(which::TRY)
        }
    }
}

/// An open node. The typed calls are its methods.
pub struct Handle {
    session: Rc<Session>,
    file: Option<Box<dyn File>>,
    id: u32,
    path: Rc<Path>,
    client: Cell<u64>,
    streaming: Cell<bool>,
}

impl Handle {
    pub fn session(&self) -> &Rc<Session> {
        &self.session
    }

    pub fn is_closed(&self) -> bool {
        self.file.is_none()
    }

    pub fn path(&self) -> &Rc<Path> {
        &self.path
    }

    /// Whether this request is shunned, or is an odd one of a kind that is held back. A list of probes leaves those
    /// out, so that its case is still judged by the others.
    pub fn avoids<T: Abi>(&self, ioctl: Ioctl<T>, argument: &T) -> bool {
        let (held, head) = (self.session.held_back.borrow(), bytemuck::bytes_of(argument));
        let mut kinds =
            held.iter().filter(|held| held.node == *self.path).filter_map(|held| held.kind.as_ref());
        kinds.any(|kind| kind.is_odd() && kind.includes(ioctl.number, head))
            || self.session.shunned.borrow().iter().any(|shun| shun.includes(ioctl.number, head))
    }

    /// Makes a call, and gives the argument as the kernel left it.
    pub fn call<T: Abi>(&self, ioctl: Ioctl<T>, mut argument: T) -> Result<T, CallError> {
        self.call_with(ioctl, &mut argument, &mut []).map(|()| argument)
    }

    /// Makes a call whose argument points to `buffers`, or is of interest after an error too.
    pub fn call_with<T: Abi>(
        &self,
        ioctl: Ioctl<T>,
        argument: &mut T,
        buffers: &mut [Buffer<'_>],
    ) -> Result<(), CallError> {
        self.call_raw(ioctl.number, &mut Argument { head: Some(bytes_of_mut(argument)), buffers })
    }

    /// Makes a call that no driver sees, and that is no part of any evidence.
    pub fn call_unlogged<T: Abi>(
        &self,
        ioctl: Ioctl<T>,
        argument: &mut T,
        buffers: &mut [Buffer<'_>],
    ) -> Result<(), CallError> {
        let argument = &mut Argument { head: Some(bytes_of_mut(argument)), buffers };
        let result = self.file.as_ref().map_or(Err(Errno::EBADF), |file| file.ioctl(ioctl.number, argument));
        result.map_err(|errno| CallError { request: Some(ioctl.number), errno })
    }

    /// Makes any call. The head, if there is one, must be as large as the request number says.
    pub fn call_raw(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<(), CallError> {
        let error = |errno| CallError { request: Some(request), errno };
        let session = &self.session;
        let says_active = is_write_to_device(request, argument.head.as_deref());
        let writes_device = says_active || self.ignores_which(request);
        if writes_device && session.try_only {
            return Err(error(session.block(Blocked::TryOnly)));
        }
        session.check_hazards(&self.path, Some(request), says_active).map_err(error)?;
        let head = argument.head.as_deref().unwrap_or_default();
        session.check_held_back(&self.path, |kind| kind.includes(request, head)).map_err(error)?;
        session.writes.set(session.writes.get() + u64::from(writes_device));
        let effect = ioctl::info(request).map(|info| info.effect);
        // A faulty driver changes the device on TRY as well.
        let only_tries = effect == Some(Effect::ByWhich) || request == number::TRY_EXT_CTRLS;
        if writes_device || only_tries && !session.try_only {
            session.touched.borrow_mut().add(&self.path, stream_set_by(request, argument.head.as_deref()));
        }

        let link = link_set_by(request, argument.head.as_deref());
        let call = session.log.borrow_mut().ioctl(self.id, request, argument, session.quiet.get());
        let result = self.file.as_ref().map_or(Err(Errno::EBADF), |file| file.ioctl(request, argument));
        session.finish(call, result, argument);
        if result.is_ok() && self.returned() != 0 {
            session.log.borrow_mut().note_returned(call, self.returned());
        }

        match (request, result) {
            (number::SETUP_LINK, Ok(())) => session.touched.borrow_mut().add_link(link),
            (number::STREAMON | number::RIG_START, Ok(())) => self.set_streaming(true),
            (number::STREAMOFF | number::RIG_STOP, Ok(())) => self.set_streaming(false),
            (number::SUBDEV_S_CLIENT_CAP, Ok(())) => self.note_client_capabilities(argument),
            (_, Err(Errno::ENODEV)) if self.is_unregistered() => drop(session.block(Blocked::Gone)),
            (_, Err(Errno::EBUSY))
                if writes_device && effect == Some(Effect::ByWhich) && session.streams.get() == 0 =>
            {
                session.block(Blocked::Busy);
            }
            _ => {}
        }
        result.map_err(error)
    }

    /// What the latest ioctl returned, if it succeeded.
    pub fn returned(&self) -> u32 {
        self.file.as_ref().map_or(0, |file| file.returned())
    }

    /// Whether `poll` reports a pending event.
    pub fn has_event(&self) -> bool {
        let call = self.session.log.borrow_mut().poll(self.id, self.session.quiet.get());
        let pending = self.file.as_ref().is_some_and(|file| file.has_event());
        self.session.finish(call, if pending { Ok(()) } else { Err(Errno::EAGAIN) }, &Argument::default());
        pending
    }

    /// The client capabilities that the kernel has accepted for this handle.
    pub fn client_capabilities(&self) -> u64 {
        self.client.get()
    }

    /// Once a node is unregistered, even a call that no driver sees gives `ENODEV`.
    fn is_unregistered(&self) -> bool {
        let mut answer = Capability::default();
        let argument = &mut Argument { head: Some(bytes_of_mut(&mut answer)), buffers: &mut [] };
        self.file
            .as_ref()
            .is_some_and(|file| file.ioctl(number::SUBDEV_QUERYCAP, argument) == Err(Errno::ENODEV))
    }

    fn note_client_capabilities(&self, argument: &Argument<'_, '_>) {
        self.client.set(argument.head.as_deref().map_or(0, pod_read_unaligned));
    }

    /// Without the client capability, the kernel applies every frame interval to the device.
    fn ignores_which(&self, request: u32) -> bool {
        request == number::SUBDEV_S_FRAME_INTERVAL
            && self.client.get() & client_capability::INTERVAL_USES_WHICH == 0
    }

    fn set_streaming(&self, streaming: bool) {
        let was = self.streaming.replace(streaming);
        self.session.streams.set(self.session.streams.get() + u32::from(streaming) - u32::from(was));
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let call = self.session.log.borrow_mut().close(self.id);
        self.file = None;
        self.session.log.borrow_mut().finish(call, Ok(()), &Argument::default());
        self.set_streaming(false);
    }
}
