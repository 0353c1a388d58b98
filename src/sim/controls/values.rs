//! The calls that get, try and set controls.

use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::{Controls, Entry};
use crate::device::ControlValue::{self, Number, Payload};
use crate::sim::usercopy::Call;
use crate::uapi::control::control_flag::{DISABLED, EXECUTE_ON_WRITE, GRABBED, READ_ONLY, WRITE_ONLY};
use crate::uapi::control::control_type::*;
use crate::uapi::control::control_which::{CUR_VAL, DEF_VAL};
use crate::uapi::control::{CLASS_MASK, Control, ExtControl, ExtControls, cid, event_change};
use crate::uapi::describe::Packed64;
use crate::uapi::ioctl::number::{G_EXT_CTRLS, S_EXT_CTRLS, TRY_EXT_CTRLS};

const MAX_CONTROLS_IN_A_CALL: u32 = 1024;
const CONTROLS: usize = offset_of!(ExtControls, controls);

hookable!(
    /// Reading and writing values.
    impl Controls {
        pub fn number(&self, id: u32) -> Option<i64> {
            if let Number(number) = self.entries.get(&id)?.value { Some(number) } else { None }
        }

        /// The value that the control would be set to.
        pub fn accept(&self, entry: &Entry, value: ControlValue, sets: bool) -> Result<ControlValue> {
            let about = &entry.about;
            let number = match value {
                _ if about.has(READ_ONLY) => return Err(Errno::EACCES),
                _ if about.has(GRABBED) && sets => return Err(Errno::EBUSY),
                Payload(bytes) => return Ok(Payload(bytes)),
                Number(number) => number,
            };
            Ok(Number(match about.kind {
                BOOLEAN => (number != 0).into(),
                BITMASK => number & about.maximum,
                BUTTON => 0,
                MENU | INTEGER_MENU => {
                    let item = usize::try_from(number).ok().and_then(|index| entry.items.get(index));
                    if item.ok_or(Errno::ERANGE)?.is_empty() { Err(Errno::EINVAL) } else { Ok(number) }?
                }
                _ => {
                    let inside = number.min(about.maximum).max(about.minimum);
                    inside - (inside - about.minimum) % about.step.max(1) as i64
                }
            }))
        }

        /// Gives a control a value, and tells those who listen. `setter` is the file handle that asked for it.
        pub fn store(&mut self, setter: Option<u64>, id: u32, value: ControlValue) {
            let Some(entry) = self.entries.get_mut(&id) else { return };
            let is_news = entry.value != value || entry.about.has(EXECUTE_ON_WRITE);
            entry.value = value;
            if is_news {
                self.announce(setter, id, event_change::VALUE);
            }
            if id == cid::VBLANK {
                self.follow_blanking();
            }
        }

        /// A control whose value fits the 32 bits of the older calls.
        pub fn narrow_entry(&self, id: u32) -> Result<Entry> {
            self.entries.get(&id).filter(|entry| entry.about.is_narrow()).cloned().ok_or(Errno::EINVAL)
        }

        pub fn get_legacy(&self, request: &mut Control) -> Result<()> {
            if self.narrow_entry(request.id)?.about.has(WRITE_ONLY) {
                return Err(Errno::EACCES);
            }
            request.value = self.number(request.id).ok_or(Errno::EINVAL)? as i32;
            Ok(())
        }

        pub fn set_legacy(&mut self, handle: u64, request: &mut Control) -> Result<()> {
            let value = self.accept(&self.narrow_entry(request.id)?, Number(request.value.into()), true)?;
            if let Number(number) = value {
                request.value = number as i32;
            }
            self.store(Some(handle), request.id, value);
            Ok(())
        }

        pub fn extended(&mut self, handle: u64, call: &mut Call) -> Result<()> {
            let mut head: ExtControls = call.read()?;
            if head.count > MAX_CONTROLS_IN_A_CALL {
                return Err(Errno::EINVAL);
            }
            let mut items: Vec<ExtControl> = call.read_array(CONTROLS, head.count)?;
            let mut accepted = Vec::new();
            let result = items.iter_mut().enumerate().try_for_each(|(index, item)| {
                head.error_idx = index as u32;
                accepted.push((item.id, self.exchange(call, head.which, index, item)?));
                Ok(())
            });
            head.error_idx = self.error_index(call.request, &head);
            self.commit(handle, call.request, accepted, result.is_ok());
            call.write_array(CONTROLS, &items)?;
            call.write(&head)?;
            result
        }

        /// Only TRY_EXT_CTRLS names the control that it refused. The count says that nothing was changed.
        pub fn error_index(&self, request: u32, head: &ExtControls) -> u32 {
            if request == TRY_EXT_CTRLS { head.error_idx } else { head.count }
        }

        /// S_EXT_CTRLS sets all of its controls, or none.
        pub fn commit(
            &mut self,
            handle: u64,
            request: u32,
            accepted: Vec<(u32, ControlValue)>,
            is_whole: bool,
        ) {
            if request == S_EXT_CTRLS && is_whole {
                accepted.into_iter().for_each(|(id, value)| self.store(Some(handle), id, value));
            }
        }

        /// Fills in the value that an item reads, or that it would be set to, and gives it.
        pub fn exchange(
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
                class => class == item.id & CLASS_MASK,
            };
            if !fits || about.has(DISABLED) {
                return Err(Errno::EINVAL);
            }
            let size = about.reference().size;
            if item.size < size {
                if reads {
                    item.size = size;
                }
                return Err(if reads { Errno::ENOSPC } else { Errno::EFAULT });
            }
            let pointer = index * size_of::<ExtControl>() + offset_of!(ExtControl, value64);
            let value = match () {
                () if reads && about.has(WRITE_ONLY) => return Err(Errno::EACCES),
                () if reads && which == DEF_VAL && size == 0 => Number(about.default_value),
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
);

/// A number as the unions in calls and events hold it.
pub(super) fn pack(kind: u32, number: i64) -> Packed64 {
    if kind == INTEGER64 { Packed64::new(number) } else { Packed64::narrow(number as i32) }
}
