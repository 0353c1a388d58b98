//! Typed calls on controls.

use std::fmt;
use std::mem::offset_of;

use serde::{Deserialize, Serialize};

use super::seam::{Buffer, Slot};
use super::{CallError, Handle, LIST_LIMIT};
use crate::uapi::control::{ExtControl, ExtControls, QueryExtControl, control_flag, control_type};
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

    /// Reads controls in one call.
    pub fn control_values(&self, controls: &[ControlRef]) -> Result<Vec<ControlValue>, CallError> {
        let blank = |control: &ControlRef| match control.size {
            0 => ControlValue::Number(0),
            size => ControlValue::Payload(vec![0; size as usize]),
        };
        self.exchange_controls(ioctl::G_EXT_CTRLS, controls, controls.iter().map(blank).collect())
    }

    pub fn control(&self, control: ControlRef) -> Result<ControlValue, CallError> {
        Ok(self.control_values(&[control])?.remove(0))
    }

    pub fn set_control(&self, control: ControlRef, value: ControlValue) -> Result<ControlValue, CallError> {
        Ok(self.exchange_controls(ioctl::S_EXT_CTRLS, &[control], vec![value])?.remove(0))
    }

    /// Sends one value for each control, and gives the values that came back.
    pub fn exchange_controls(
        &self,
        call: Ioctl<ExtControls>,
        controls: &[ControlRef],
        mut values: Vec<ControlValue>,
    ) -> Result<Vec<ControlValue>, CallError> {
        let mut entries: Vec<ExtControl> = controls.iter().zip(&values).map(entry).collect();
        let mut head = ExtControls { count: entries.len() as u32, ..ExtControls::default() };
        let mut buffers = vec![Buffer::new(Slot::pointer(offset_of!(ExtControls, controls)), &mut entries)];
        for (index, value) in values.iter_mut().enumerate() {
            if let ControlValue::Payload(bytes) = value {
                let offset = index * size_of::<ExtControl>() + offset_of!(ExtControl, value64);
                buffers.push(Buffer::new(Slot { holder: Some(0), offset, wide: false }, bytes));
            }
        }
        self.call_with(call, &mut head, &mut buffers)?;
        for ((value, entry), control) in values.iter_mut().zip(&entries).zip(controls) {
            match value {
                ControlValue::Payload(bytes) => bytes.truncate(entry.size as usize),
                ControlValue::Number(number) if control.wide => *number = entry.value64.get(),
                ControlValue::Number(number) => *number = entry.value64.get_narrow().into(),
            }
        }
        Ok(values)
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
