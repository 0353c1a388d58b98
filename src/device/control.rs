//! Typed calls on controls and events.

use std::fmt;
use std::mem::offset_of;

use serde::{Deserialize, Serialize};

use super::seam::{Buffer, Slot};
use super::{CallError, Handle, LIST_LIMIT};
use crate::uapi::control::control_which::CUR_VAL;
use crate::uapi::control::{
    Event, ExtControl, ExtControls, QueryExtControl, QueryMenu, Subscription, control_flag, control_type,
};
use crate::uapi::describe::Packed64;
use crate::uapi::ioctl::{self, Ioctl};

/// No control's payload is read beyond this many bytes.
const PAYLOAD_LIMIT: u32 = 1 << 20;

/// What it takes to read or write a control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ControlRef {
    pub id: u32,
    /// Whether the value has 64 bits.
    pub wide: bool,
    /// The size of the payload, or 0 for a number.
    pub size: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum ControlValue {
    Number(i64),
    Payload(Vec<u8>),
}

impl fmt::Display for ControlValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(out, "{number}"),
            Self::Payload(bytes) => {
                write!(out, "{} bytes {:02x?}", bytes.len(), &bytes[..bytes.len().min(16)])
            }
        }
    }
}

impl QueryExtControl {
    pub fn reference(&self) -> ControlRef {
        let has_payload = self.flags & control_flag::HAS_PAYLOAD != 0;
        let size = if has_payload { self.elem_size.saturating_mul(self.elems).min(PAYLOAD_LIMIT) } else { 0 };
        ControlRef { id: self.id, wide: self.kind == control_type::INTEGER64, size }
    }

    /// Whether the control holds a value that only calls can change.
    pub fn is_steady(&self) -> bool {
        self.flags & (control_flag::VOLATILE | control_flag::WRITE_ONLY | control_flag::DISABLED) == 0
            && !matches!(self.kind, control_type::BUTTON | control_type::CTRL_CLASS)
    }

    pub fn is_writable(&self) -> bool {
        self.flags & (control_flag::READ_ONLY | control_flag::DISABLED) == 0
    }
}

impl Handle {
    pub fn query_control(&self, id: u32) -> Result<QueryExtControl, CallError> {
        self.call(ioctl::QUERY_EXT_CTRL, QueryExtControl { id, ..QueryExtControl::default() })
    }

    /// Every control and control class, up to the first id that does not rise, or [`LIST_LIMIT`].
    pub fn controls(&self) -> Vec<QueryExtControl> {
        let after = |id: u32| {
            let next = self.query_control(id | control_flag::NEXT_CTRL | control_flag::NEXT_COMPOUND);
            next.ok().filter(|next| next.id > id)
        };
        std::iter::successors(after(0), |control| after(control.id)).take(LIST_LIMIT as usize).collect()
    }

    pub fn menu_item(&self, id: u32, index: u32) -> Result<QueryMenu, CallError> {
        self.call(ioctl::QUERYMENU, QueryMenu { id, index, ..QueryMenu::default() })
    }

    /// Reads controls in one call. `which` is `CUR_VAL`, `DEF_VAL` or a class.
    pub fn read_controls(&self, which: u32, controls: &[ControlRef]) -> Reply {
        let blank = |control: &ControlRef| match control.size {
            0 => ControlValue::Number(0),
            size => ControlValue::Payload(vec![0; size as usize]),
        };
        self.exchange_controls(ioctl::G_EXT_CTRLS, which, controls, controls.iter().map(blank).collect())
    }

    pub fn control_values(&self, controls: &[ControlRef]) -> Result<Vec<ControlValue>, CallError> {
        let reply = self.read_controls(CUR_VAL, controls);
        reply.result.map(|()| reply.values)
    }

    pub fn control(&self, control: ControlRef) -> Result<ControlValue, CallError> {
        self.read_controls(CUR_VAL, &[control]).only_value()
    }

    pub fn set_control(&self, control: ControlRef, value: ControlValue) -> Result<ControlValue, CallError> {
        self.exchange_controls(ioctl::S_EXT_CTRLS, CUR_VAL, &[control], vec![value]).only_value()
    }

    pub fn try_control(&self, control: ControlRef, value: ControlValue) -> Result<ControlValue, CallError> {
        self.exchange_controls(ioctl::TRY_EXT_CTRLS, CUR_VAL, &[control], vec![value]).only_value()
    }

    /// Tries writable controls at the values that they have.
    ///
    /// The kernel keeps the last value that was tried, or read as a default, in `ctrl->val`. Many drivers take
    /// that for the control's value, and would go on to work with it.
    pub fn settle_controls(&self, controls: &[ControlRef]) {
        self.session().quietly(|| {
            if let Some(Ok(values)) = (!controls.is_empty()).then(|| self.control_values(controls)) {
                self.exchange_controls(ioctl::TRY_EXT_CTRLS, CUR_VAL, controls, values);
            }
        });
    }

    /// Sends one value for each control.
    pub fn exchange_controls(
        &self,
        call: Ioctl<ExtControls>,
        which: u32,
        controls: &[ControlRef],
        mut values: Vec<ControlValue>,
    ) -> Reply {
        let mut entries: Vec<ExtControl> = controls.iter().zip(&values).map(entry).collect();
        let mut head = ExtControls { which, count: entries.len() as u32, ..ExtControls::default() };
        let mut buffers = vec![Buffer::new(Slot::pointer(offset_of!(ExtControls, controls)), &mut entries)];
        for (index, value) in values.iter_mut().enumerate() {
            if let ControlValue::Payload(bytes) = value {
                let offset = index * size_of::<ExtControl>() + offset_of!(ExtControl, value64);
                buffers.push(Buffer::new(Slot { holder: Some(0), offset, wide: false }, bytes));
            }
        }
        let result = self.call_with(call, &mut head, &mut buffers);
        for ((value, entry), control) in values.iter_mut().zip(&entries).zip(controls) {
            match value {
                ControlValue::Payload(bytes) => bytes.truncate(entry.size as usize),
                ControlValue::Number(number) if control.wide => *number = entry.value64.get(),
                ControlValue::Number(number) => *number = entry.value64.get_narrow().into(),
            }
        }
        Reply { result, head, entries, values }
    }

    pub fn subscribe(&self, kind: u32, id: u32, flags: u32) -> Result<(), CallError> {
        self.call(ioctl::SUBSCRIBE_EVENT, Subscription { kind, id, flags, reserved: [0; 5] }).map(drop)
    }

    pub fn unsubscribe(&self, kind: u32, id: u32) -> Result<(), CallError> {
        self.call(ioctl::UNSUBSCRIBE_EVENT, Subscription { kind, id, ..Subscription::default() }).map(drop)
    }

    /// The oldest pending event. It does not wait for one.
    pub fn next_event(&self) -> Result<Event, CallError> {
        self.call(ioctl::DQEVENT, Event::default())
    }

    /// The pending events, up to [`LIST_LIMIT`].
    pub fn pending_events(&self) -> Vec<Event> {
        (0..LIST_LIMIT).map_while(|_| self.next_event().ok()).collect()
    }
}

/// All that an extended control call left behind, also when it failed.
pub struct Reply {
    pub result: Result<(), CallError>,
    pub head: ExtControls,
    pub entries: Vec<ExtControl>,
    pub values: Vec<ControlValue>,
}

impl Reply {
    fn only_value(mut self) -> Result<ControlValue, CallError> {
        self.result.map(|()| self.values.remove(0))
    }
}

fn entry((control, value): (&ControlRef, &ControlValue)) -> ExtControl {
    let blank = ExtControl { id: control.id, ..ExtControl::default() };
    match *value {
        ControlValue::Payload(ref bytes) => ExtControl { size: bytes.len() as u32, ..blank },
        ControlValue::Number(number) if control.wide => {
            ExtControl { value64: Packed64::new(number), ..blank }
        }
        ControlValue::Number(number) => ExtControl { value64: Packed64::narrow(number as i32), ..blank },
    }
}
