//! The calls that get, try and set controls.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::{Controls, Entry};
use crate::device::ControlValue::{self, Number, Payload};
use crate::sim::faults::{controls, events};
use crate::sim::usercopy::Call;
use crate::uapi::control::control_flag::{DISABLED, EXECUTE_ON_WRITE, GRABBED, READ_ONLY, WRITE_ONLY};
use crate::uapi::control::control_type::*;
use crate::uapi::control::control_which::{CUR_VAL, DEF_VAL};
use crate::uapi::control::{CLASS_MASK, Control, ExtControl, ExtControls, cid, control_class, event_change};
use crate::uapi::describe::Packed64;
use crate::uapi::ioctl::number::{G_EXT_CTRLS, S_EXT_CTRLS, TRY_EXT_CTRLS};

const MAX_CONTROLS_IN_A_CALL: u32 = 1024;
const CONTROLS: usize = offset_of!(ExtControls, controls);

impl Controls {
    pub(super) fn number(&self, id: u32) -> Option<i64> {
        if let Number(number) = self.entries.get(&id)?.value { Some(number) } else { None }
    }

    /// The value that the control would be set to.
    fn accept(&self, entry: &Entry, value: ControlValue, sets: bool) -> Result<ControlValue> {
        let about = &entry.about;
        let number = match value {
            _ if about.has(READ_ONLY) && !self.has(&controls::SETS_READ_ONLY) => return Err(Errno::EACCES),
            _ if about.has(GRABBED) && sets => return Err(Errno::EBUSY),
            _ if about.id == cid::TEST_PATTERN && sets && self.has(&controls::NO_CASE) => {
                return Err(Errno::EINVAL);
            }
            Payload(bytes) => return Ok(Payload(bytes)),
            Number(number) => number,
        };
        let highest = about.maximum + i64::from(self.has(&controls::MAXIMUM_OFF_BY_ONE));
        Ok(Number(match about.kind {
            BOOLEAN => (number != 0).into(),
            BITMASK => number & about.maximum,
            BUTTON => 0,
            MENU | INTEGER_MENU => {
                let item = usize::try_from(number).ok().and_then(|index| entry.items.get(index));
                if item.ok_or(Errno::ERANGE)?.is_empty() { Err(Errno::EINVAL) } else { Ok(number) }?
            }
            _ => {
                let inside = number.min(highest).max(about.minimum);
                inside - (inside - about.minimum) % about.step.max(1) as i64
            }
        }))
    }

    /// Gives a control a value, and tells those who listen. `setter` is the file handle that asked for it.
    pub(super) fn store(&mut self, setter: Option<u64>, id: u32, value: ControlValue) {
        self.note_tried(id, &value);
        let signals_all = self.has(&events::ON_EVERY_WRITE) && setter.is_some();
        let is_silent = self.has(&events::SILENT_GAIN) && id == cid::ANALOGUE_GAIN;
        let (truncates, is_trap) = (self.has(&controls::TRUNCATES_WIDE), self.has(&controls::ACTUATORS_TRAP));
        let Some(entry) = self.entries.get_mut(&id) else { return };
        if is_trap
            && (entry.about.kind == BUTTON
                || id == cid::FOCUS_ABSOLUTE
                || id & CLASS_MASK == control_class::FLASH)
        {
            std::process::abort();
        }
        let value = match value {
            Number(number) if truncates => Number((number as i32).into()),
            value => value,
        };
        let is_news = entry.value != value || entry.about.has(EXECUTE_ON_WRITE) || signals_all;
        entry.value = value;
        if is_news && !is_silent {
            self.announce(setter, id, event_change::VALUE);
        }
        if id == cid::VBLANK {
            self.follow_blanking();
        }
    }

    fn narrow_entry(&self, id: u32) -> Result<&Entry> {
        let entry = self.entry(id)?;
        let is_halved = entry.about.kind == INTEGER64 && self.has(&controls::LEGACY_HALVES_WIDE);
        if entry.about.is_narrow() || is_halved { Ok(entry) } else { Err(Errno::EINVAL) }
    }

    pub(super) fn get_legacy(&self, request: &mut Control) -> Result<()> {
        if self.narrow_entry(request.id)?.about.has(WRITE_ONLY) {
            return Err(Errno::EACCES);
        }
        request.value = self.number(request.id).ok_or(Errno::EINVAL)? as i32;
        Ok(())
    }

    pub(super) fn set_legacy(&mut self, handle: u64, request: &mut Control) -> Result<()> {
        let value = self.accept(self.narrow_entry(request.id)?, Number(request.value.into()), true)?;
        if let Number(number) = value {
            request.value = number as i32;
        }
        if !self.has(&controls::LEGACY_SET_IS_LOST) {
            self.store(Some(handle), request.id, value);
        }
        Ok(())
    }

    pub(super) fn extended(&mut self, handle: u64, call: &mut Call) -> Result<()> {
        let mut head: ExtControls = call.read()?;
        if head.count > MAX_CONTROLS_IN_A_CALL || head.count == 0 && self.has(&controls::REFUSES_EMPTY_LIST) {
            return Err(Errno::EINVAL);
        }
        let mut items: Vec<ExtControl> = call.read_array(CONTROLS, head.count)?;
        let handled =
            if call.request == G_EXT_CTRLS && self.has(&controls::READS_FOUR) { 4 } else { usize::MAX };
        let mut accepted = Vec::new();
        let result = items.iter_mut().take(handled).enumerate().try_for_each(|(index, item)| {
            if !self.entries.contains_key(&item.id) && self.has(&controls::SKIPS_UNKNOWN_ID) {
                return Ok(());
            }
            head.error_idx = index as u32;
            accepted.push((item.id, self.exchange(call, head.which, index, item)?));
            Ok(())
        });
        if call.request != TRY_EXT_CTRLS && !self.has(&controls::ERROR_INDEX_OF_CONTROL) {
            head.error_idx = head.count;
        }
        if call.request == TRY_EXT_CTRLS {
            accepted.iter().for_each(|(id, value)| self.note_tried(*id, value));
        }
        let stores =
            call.request == S_EXT_CTRLS || call.request == TRY_EXT_CTRLS && self.has(&controls::TRY_STORES);
        if stores && (result.is_ok() || self.has(&controls::SETS_UNTIL_ERROR)) {
            accepted.into_iter().for_each(|(id, value)| self.store(Some(handle), id, value));
        }
        call.write_array(CONTROLS, &items)?;
        call.write(&head)?;
        result
    }

    /// Fills in the value that an item reads, or that it would be set to, and gives it.
    fn exchange(
        &self,
        call: &mut Call,
        which: u32,
        index: usize,
        item: &mut ExtControl,
    ) -> Result<ControlValue> {
        let (entry, reads) = (self.entry(item.id)?, call.request == G_EXT_CTRLS);
        let about = &entry.about;
        let fits = match which {
            CUR_VAL => true,
            DEF_VAL => reads,
            class => class == item.id & CLASS_MASK || self.has(&controls::IGNORES_CLASS),
        };
        if !fits || about.has(DISABLED) {
            return Err(Errno::EINVAL);
        }
        let size = about.reference().size;
        if item.size < size {
            if reads && !self.has(&controls::HIDES_PAYLOAD_SIZE) {
                item.size = size;
            }
            return Err(if reads { Errno::ENOSPC } else { Errno::EFAULT });
        }
        let pointer = index * size_of::<ExtControl>() + offset_of!(ExtControl, value64);
        let wants_default = which == DEF_VAL && !self.has(&controls::DEFAULT_IS_CURRENT);
        let value = match () {
            () if reads && about.has(WRITE_ONLY) => return Err(Errno::EACCES),
            () if reads && wants_default && size == 0 => Number(about.default_value),
            () if reads => entry.value.clone(),
            () => {
                let sent = match about.kind {
                    _ if size > 0 => Payload(call.payload(pointer, size as usize)?.to_vec()),
                    INTEGER64 => Number(item.value64.get()),
                    _ => Number(item.value64.get_narrow().into()),
                };
                self.accept(entry, sent, call.request == S_EXT_CTRLS)?
            }
        };
        match value {
            Payload(ref bytes) => {
                call.payload(pointer, bytes.len())?.copy_from_slice(bytes);
                item.size = size;
            }
            Number(number) => item.value64 = pack(about.kind, number),
        }
        Ok(value)
    }
}

/// A number as the unions in calls and events hold it.
pub(super) fn pack(kind: u32, number: i64) -> Packed64 {
    if kind == INTEGER64 { Packed64::new(number) } else { Packed64::narrow(number as i32) }
}
