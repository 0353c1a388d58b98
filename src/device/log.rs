//! The record of one case's calls.
//!
//! It is a flat run of bytes, written before each call is made. A worker keeps it in shared memory, so it
//! outlives a worker that the kernel kills and then names the call in flight.

use std::mem::offset_of;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};
use memmap2::MmapMut;
use nix::errno::Errno;

use super::Hostility;
use super::seam::{Argument, Slot};
use crate::uapi::ioctl::{self, Effect};

/// The size of a log. Pages that are never written cost no memory.
pub const CAPACITY: usize = 8 << 20;

/// The byte after a worker's log. Once the supervisor has set it, the worker starts no further case.
pub const STOP_FLAG: usize = CAPACITY;

const OPEN: u32 = 0;
const CLOSE: u32 = 1;
const POLL: u32 = 2;
const IOCTL: u32 = 3;

const IN_FLIGHT: i32 = -1;
const ABSENT: u32 = u32::MAX;

/// How a call bears on a finding.
const BACKGROUND: u32 = 0;
const FOREGROUND: u32 = 1;
const CITED: u32 = 2;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Preamble {
    end: u32,
    /// Where the current attempt starts.
    attempt: u32,
    /// How often the log has filled up and started again.
    wraps: u32,
}

/// Followed by the head as sent and as returned, then by each buffer.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    action: u32,
    handle: u32,
    request: u32,
    result: i32,
    returned: u32,
    role: u32,
    head: u32,
    buffers: u32,
}

/// Followed by the memory as sent and as returned.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct BufferRecord {
    holder: u32,
    offset: u32,
    wide: u32,
    length: u32,
}

/// Names a call in the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallId {
    offset: u32,
    wraps: u32,
}

pub struct Log {
    memory: MmapMut,
    preamble: Preamble,
    /// Where the next byte goes.
    cursor: usize,
}

impl Log {
    pub fn new(memory: MmapMut) -> Self {
        let mut log = Self { memory, preamble: Preamble::zeroed(), cursor: 0 };
        log.clear();
        log
    }

    pub fn clear(&mut self) {
        self.restart(0);
    }

    fn restart(&mut self, wraps: u32) {
        self.cursor = size_of::<Preamble>();
        self.preamble = Preamble { end: 0, attempt: 0, wraps };
        self.publish();
    }

    fn publish(&mut self) {
        self.preamble.end = self.cursor as u32;
        self.memory[..size_of::<Preamble>()].copy_from_slice(bytes_of(&self.preamble));
    }

    /// Puts all calls so far into the background, unless they are cited.
    pub fn attempt(&mut self) {
        self.preamble.attempt = self.cursor as u32;
        self.publish();
    }

    pub fn cite(&mut self, call: CallId) {
        if call.offset != 0 && call.wraps == self.preamble.wraps && call.offset < self.preamble.end {
            self.put(call.offset as usize + offset_of!(Record, role), bytes_of(&CITED));
        }
    }

    pub fn open(&mut self, handle: u32, path: &Path, quiet: bool) -> CallId {
        let path = path.as_os_str().as_encoded_bytes();
        self.record(OPEN, handle, 0, Some(path), &Argument::default(), quiet)
    }

    pub fn close(&mut self, handle: u32) -> CallId {
        self.record(CLOSE, handle, 0, None, &Argument::default(), true)
    }

    pub fn poll(&mut self, handle: u32, quiet: bool) -> CallId {
        self.record(POLL, handle, 0, None, &Argument::default(), quiet)
    }

    pub fn ioctl(&mut self, handle: u32, request: u32, argument: &Argument<'_, '_>, quiet: bool) -> CallId {
        self.record(IOCTL, handle, request, argument.head.as_deref(), argument, quiet)
    }

    fn record(
        &mut self,
        action: u32,
        handle: u32,
        request: u32,
        head: Option<&[u8]>,
        argument: &Argument<'_, '_>,
        quiet: bool,
    ) -> CallId {
        let size = |memory: Option<&[u8]>| size_of::<Record>() + 2 * memory.map_or(0, <[u8]>::len);
        let needed = size(head) + argument.buffers.iter().map(|b| size(b.memory.as_deref())).sum::<usize>();
        if needed > CAPACITY / 2 {
            return CallId::default();
        }
        if self.cursor + needed > CAPACITY {
            self.restart(self.preamble.wraps + 1);
        }
        let call = CallId { offset: self.cursor as u32, wraps: self.preamble.wraps };
        let length = |memory: Option<&[u8]>| memory.map_or(ABSENT, |memory| memory.len() as u32);
        let record = Record {
            action,
            handle,
            request,
            result: IN_FLIGHT,
            returned: 0,
            role: if quiet { BACKGROUND } else { FOREGROUND },
            head: length(head),
            buffers: argument.buffers.len() as u32,
        };
        self.append(bytes_of(&record), head);
        for buffer in argument.buffers.iter() {
            let record = BufferRecord {
                holder: buffer.slot.holder.map_or(ABSENT, |holder| holder as u32),
                offset: buffer.slot.offset as u32,
                wide: buffer.slot.wide.into(),
                length: length(buffer.memory.as_deref()),
            };
            self.append(bytes_of(&record), buffer.memory.as_deref());
        }
        self.publish();
        call
    }

    /// Writes a record and the memory as sent, and leaves room for the memory as returned.
    fn append(&mut self, record: &[u8], memory: Option<&[u8]>) {
        let memory = memory.unwrap_or_default();
        self.put(self.cursor, record);
        self.put(self.cursor + record.len(), memory);
        self.cursor += record.len() + 2 * memory.len();
    }

    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.memory[at..at + bytes.len()].copy_from_slice(bytes);
    }

    /// Records how the latest call ended.
    pub fn finish(&mut self, call: CallId, result: Result<(), Errno>, argument: &Argument<'_, '_>) {
        if call.offset == 0 {
            return;
        }
        let mut at = call.offset as usize;
        self.put(at + offset_of!(Record, result), bytes_of(&result.err().map_or(0, |errno| errno as i32)));
        let head = (size_of::<Record>(), argument.head.as_deref());
        let buffers = argument.buffers.iter().map(|b| (size_of::<BufferRecord>(), b.memory.as_deref()));
        for (record, memory) in std::iter::once(head).chain(buffers) {
            let memory = memory.unwrap_or_default();
            self.put(at + record + memory.len(), memory);
            at += record + 2 * memory.len();
        }
    }

    /// Records that the latest call succeeded with another value than 0.
    pub fn note_returned(&mut self, call: CallId, value: u32) {
        if call.offset != 0 {
            self.put(call.offset as usize + offset_of!(Record, returned), bytes_of(&value));
        }
    }

    pub fn must_stop(&self) -> bool {
        std::hint::black_box(&self.memory[..]).get(STOP_FLAG).is_some_and(|&flag| flag != 0)
    }

    pub fn trace(&self) -> Trace {
        Trace::decode(&self.memory)
    }
}

/// Memory before and after a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    pub sent: Vec<u8>,
    pub returned: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Open(PathBuf),
    Close,
    /// Ends in `EAGAIN` if no event is pending.
    Poll,
    Ioctl {
        request: u32,
        head: Option<Exchange>,
        buffers: Vec<(Slot, Option<Exchange>)>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub handle: u32,
    pub action: Action,
    /// `None` if the call never returned.
    pub result: Option<Result<(), Errno>>,
    /// The value that it succeeded with.
    pub returned: u32,
    /// Whether its answer is part of the finding. The other calls only set the scene.
    pub shows: bool,
}

impl Call {
    /// The number of an ioctl, and its argument as it was sent.
    pub fn ioctl(&self) -> Option<(u32, Option<&[u8]>)> {
        let Action::Ioctl { request, head, .. } = &self.action else { return None };
        Some((*request, head.as_ref().map(|head| &head.sent[..])))
    }

    /// Whether it asks for a change, of the device or of TRY state.
    pub fn sets(&self) -> bool {
        let effect = self.ioctl().and_then(|(request, _)| ioctl::info(request)).map(|info| info.effect);
        matches!(effect, Some(Effect::ByWhich | Effect::Device))
    }

    pub fn hostility(&self) -> Option<Hostility> {
        self.ioctl().and_then(|(request, head)| Hostility::of(request, head))
    }
}

/// A decoded log.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub calls: Vec<Call>,
    /// False if the first calls were dropped for lack of room.
    pub whole: bool,
}

impl Trace {
    /// How many bytes of a log are in use, from its first four.
    pub fn length(start: [u8; 4]) -> usize {
        (u32::from_ne_bytes(start) as usize).min(CAPACITY)
    }

    /// Decodes as much of `bytes` as makes sense.
    pub fn decode(bytes: &[u8]) -> Self {
        let mut reader = Reader { bytes, at: 0 };
        let Some(preamble) = reader.pod::<Preamble>() else { return Self::default() };
        reader.bytes = bytes.get(..preamble.end as usize).unwrap_or_default();
        Self {
            calls: std::iter::from_fn(|| reader.call(preamble.attempt)).collect(),
            whole: preamble.wraps == 0,
        }
    }

    /// The call that never returned, and the node that it was made on.
    pub fn in_flight(&self) -> Option<(&Call, Option<&Path>)> {
        let last = self.calls.last().filter(|call| call.result.is_none())?;
        let path = self.calls.iter().rev().find_map(|call| match &call.action {
            Action::Open(path) if call.handle == last.handle => Some(path.as_path()),
            _ => None,
        });
        Some((last, path))
    }
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Reader<'_> {
    fn take(&mut self, length: usize) -> Option<&[u8]> {
        let taken = self.bytes.get(self.at..)?.get(..length)?;
        self.at += length;
        Some(taken)
    }

    fn pod<T: Pod>(&mut self) -> Option<T> {
        self.take(size_of::<T>()).map(pod_read_unaligned)
    }

    fn exchange(&mut self, length: u32) -> Option<Option<Exchange>> {
        if length == ABSENT {
            return Some(None);
        }
        let sent = self.take(length as usize)?.to_vec();
        Some(Some(Exchange { sent, returned: self.take(length as usize)?.to_vec() }))
    }

    fn buffer(&mut self) -> Option<(Slot, Option<Exchange>)> {
        let record: BufferRecord = self.pod()?;
        let holder = (record.holder != ABSENT).then_some(record.holder as usize);
        let slot = Slot { holder, offset: record.offset as usize, wide: record.wide != 0 };
        Some((slot, self.exchange(record.length)?))
    }

    fn call(&mut self, attempt: u32) -> Option<Call> {
        let in_attempt = self.at >= attempt as usize;
        let record: Record = self.pod()?;
        let head = self.exchange(record.head)?;
        let buffers = (0..record.buffers).map(|_| self.buffer()).collect::<Option<_>>()?;
        let action = match record.action {
            OPEN => Action::Open(String::from_utf8_lossy(&head?.sent).into_owned().into()),
            CLOSE => Action::Close,
            POLL => Action::Poll,
            _ => Action::Ioctl { request: record.request, head, buffers },
        };
        let result = match record.result {
            IN_FLIGHT => None,
            0 => Some(Ok(())),
            errno => Some(Err(Errno::from_raw(errno))),
        };
        let shows = record.role == CITED || (record.role == FOREGROUND && in_attempt) || result.is_none();
        Some(Call { handle: record.handle, action, result, returned: record.returned, shows })
    }
}
