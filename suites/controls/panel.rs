//! The scope of a sub-device's controls, and which of them a rule may write.

use std::ops::{Deref, RangeInclusive};
use std::rc::Rc;

use crate::device::{CallError, ControlValue};
use crate::rule::prelude::*;
use crate::rule::{Bench, Facts, Scope, Site, spread};
use crate::suites::about::About;
use crate::uapi::control::{
    CLASS_MASK, QueryExtControl, cid, control_class, control_flag as flag, control_type as kind,
};
use crate::uapi::media::function;

/// An id that lies in no control class.
pub const UNKNOWN_ID: u32 = 0x07f0_0901;

/// No more items of a menu are asked for than this.
pub const MENU_LIMIT: i64 = 256;

/// Of more settable controls than this, only a sample is set.
const MANY_CONTROLS: usize = 64;

/// The standard controls, other than those of the flash class, that drive a motor, a shutter or a lamp.
const ACTUATORS: [RangeInclusive<u32>; 4] = [
    cid::ILLUMINATORS_1..=cid::ILLUMINATORS_2,
    cid::PAN_RELATIVE..=cid::IRIS_RELATIVE,
    cid::IMAGE_STABILIZATION..=cid::IMAGE_STABILIZATION,
    cid::SCENE_MODE..=cid::TILT_SPEED,
];

fn is_actuator(id: u32) -> bool {
    id & CLASS_MASK == control_class::FLASH || ACTUATORS.iter().any(|ids| ids.contains(&id))
}

impl QueryExtControl {
    /// The control's value, as something to read or to name in a finding.
    pub fn item(&self) -> Item {
        Item::Control(self.reference())
    }
}

/// A sub-device that has controls.
pub struct Panel(Subdev);

impl Scope for Panel {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let has_controls = |index| Facts::of(bench, index).iter().any(|facts| !facts.controls.is_empty());
        Subdev::sites(bench).into_iter().filter(|site| site.entity.is_some_and(has_controls)).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Subdev::enter(bench, site).map(Self)
    }
}

impl Deref for Panel {
    type Target = Subdev;

    fn deref(&self) -> &Subdev {
        &self.0
    }
}

impl Subdev {
    /// Skips the case unless it may set controls. A read-only node lets them be set.
    pub fn require_control_writes(&self) -> Outcome {
        self.bench.require_writes()
    }

    pub fn find_control(&self, id: u32) -> Option<&QueryExtControl> {
        self.facts().controls.iter().find(|control| control.id == id && !control.has(flag::DISABLED))
    }

    /// Reads a control that has no payload.
    pub fn number(&self, control: &QueryExtControl) -> Outcome<i64> {
        match self.control(control.reference())? {
            ControlValue::Number(number) => Ok(number),
            ControlValue::Payload(_) => skip(format!("{control} is no number")),
        }
    }

    /// Tries a value, and leaves no trace of it.
    pub fn try_value(
        &self,
        control: &QueryExtControl,
        value: ControlValue,
    ) -> Result<ControlValue, CallError> {
        let answer = self.try_control(control.reference(), value);
        self.settle(control);
        answer
    }

    /// See [`Handle::settle_controls`](crate::device::Handle::settle_controls).
    pub fn settle(&self, control: &QueryExtControl) {
        self.settle_controls(&[control.reference()]);
    }

    pub fn set_number(&self, control: &QueryExtControl, number: i64) -> Result<ControlValue, CallError> {
        self.set_control(control.reference(), ControlValue::Number(number))
    }
}

impl Panel {
    /// The controls and the class entries, as they were found.
    pub fn entries(&self) -> impl Iterator<Item = &QueryExtControl> {
        self.facts().controls.iter()
    }

    /// The controls that an application may use.
    pub fn usable(&self) -> impl Iterator<Item = &QueryExtControl> {
        self.entries().filter(|control| control.kind != kind::CTRL_CLASS && !control.has(flag::DISABLED))
    }

    /// The controls whose value only calls can change.
    pub fn steady(&self) -> impl Iterator<Item = &QueryExtControl> {
        self.entries().filter(|control| control.is_steady())
    }

    /// The steady controls that take a value. Trying one never reaches the hardware.
    pub fn adjustable(&self) -> impl Iterator<Item = &QueryExtControl> {
        self.steady().filter(|control| control.is_writable() && !self.session().shuns_control(control.id))
    }

    /// The adjustable controls, with the limits that they have now.
    pub fn adjustable_now(&self) -> Vec<QueryExtControl> {
        self.quietly(|| self.adjustable().filter_map(|control| self.query_control(control.id).ok()).collect())
    }

    /// Whether the control's description allows this value.
    pub fn allows(&self, control: &QueryExtControl, number: i64) -> bool {
        let is_inside = (control.minimum..=control.maximum).contains(&number);
        match control.kind {
            kind::BITMASK => number as u32 & !(control.maximum as u32) == 0,
            _ if control.is_menu() => {
                is_inside && self.quietly(|| self.menu_item(control.id, number as u32)).is_ok()
            }
            _ => is_inside,
        }
    }

    /// Whether setting the control may press, move or light something.
    fn acts(&self, control: &QueryExtControl) -> bool {
        let is_private = control.id & 0xffff >= 0x1000;
        let may_drive_iris = control.id == cid::EXPOSURE_AUTO;
        matches!(self.entity().function, function::LENS | function::FLASH)
            || control.kind == kind::BUTTON
            || control.has(flag::WRITE_ONLY | flag::EXECUTE_ON_WRITE)
            || is_actuator(control.id)
            || (is_private || may_drive_iris) && self.entries().any(|other| is_actuator(other.id))
    }

    /// Whether this run may send the control to a call that sets.
    pub fn may_set(&self, control: &QueryExtControl) -> bool {
        self.bench.require_writes().is_ok() && (!self.acts(control) || self.bench.may_take_risks())
    }

    /// The adjustable controls that this run may set. Skips the case if there are none.
    pub fn settable(&self) -> Outcome<Vec<&QueryExtControl>> {
        self.require_control_writes()?;
        require!(self.adjustable().next().is_some(), "no control can be set");
        let mut controls: Vec<_> = self.adjustable().filter(|control| self.may_set(control)).collect();
        require!(!controls.is_empty(), because NeedsRisky, "its controls move or light something, which needs --risky");
        controls.retain(|control| !control.has(flag::GRABBED));
        require!(!controls.is_empty(), because InUse, "its controls are in use");
        Ok(controls)
    }

    /// The values of a menu that `QUERYMENU` knows, and those between them that it does not.
    pub fn menu(&self, control: &QueryExtControl) -> (Vec<i64>, Vec<i64>) {
        let indexes = (control.minimum..=control.maximum).take(MENU_LIMIT as usize);
        self.quietly(|| indexes.partition(|&index| self.menu_item(control.id, index as u32).is_ok()))
    }

    /// Values that the control's description allows: its limits, its default and one between, or a menu's items.
    pub fn valid_values(&self, control: &QueryExtControl) -> Vec<ControlValue> {
        let QueryExtControl { minimum, maximum, default_value, .. } = *control;
        let mut numbers = match control.kind {
            _ if control.has(flag::HAS_PAYLOAD) => return self.valid_payloads(control),
            kind::MENU | kind::INTEGER_MENU => self.menu(control).0,
            kind::BITMASK => vec![0, (maximum as i32).into(), (default_value as i32).into()],
            _ => {
                let step = i128::from(control.step.max(1));
                let middle =
                    i128::from(minimum) + (i128::from(maximum) - i128::from(minimum)) / step / 2 * step;
                vec![minimum, middle as i64, default_value.clamp(minimum, maximum.max(minimum)), maximum]
            }
        };
        numbers.sort_unstable();
        numbers.dedup();
        numbers.into_iter().map(ControlValue::Number).collect()
    }

    /// The present payload, and for arrays of numbers those with every element at a limit.
    fn valid_payloads(&self, control: &QueryExtControl) -> Vec<ControlValue> {
        let Ok(ControlValue::Payload(present)) = self.quietly(|| self.control(control.reference())) else {
            return Vec::new();
        };
        let filled = |limit: i64| match control.kind {
            kind::U8 => Some(vec![limit as u8; present.len()]),
            kind::U16 => Some((limit as u16).to_ne_bytes().repeat(present.len() / 2)),
            kind::U32 | kind::INTEGER => Some((limit as u32).to_ne_bytes().repeat(present.len() / 4)),
            kind::INTEGER64 => Some(limit.to_ne_bytes().repeat(present.len() / 8)),
            _ => None,
        };
        let limits: Vec<_> = [control.minimum, control.maximum].into_iter().filter_map(filled).collect();
        std::iter::once(present).chain(limits).map(ControlValue::Payload).collect()
    }

    /// A valid value that the control does not have now.
    pub fn another_value(&self, control: &QueryExtControl) -> Option<ControlValue> {
        let present = self.quietly(|| self.control(control.reference())).ok()?;
        let now = self.quietly(|| self.query_control(control.id)).ok()?;
        self.valid_values(&now).into_iter().rev().find(|value| *value != present)
    }

    /// Hands `body` each settable control as it is described now, and then gives it back its value, so that
    /// one control's limits do not narrow the next one's.
    pub fn each_settable(&self, mut body: impl FnMut(&QueryExtControl) -> Outcome) -> Outcome {
        let controls = self.settable()?;
        let sample = if controls.len() > MANY_CONTROLS { spread(&controls).collect() } else { controls };
        for control in sample {
            let Ok(before) = self.quietly(|| self.control(control.reference())) else { continue };
            body(&self.quietly(|| self.query_control(control.id))?).about(control.item())?;
            self.quietly(|| self.set_control(control.reference(), before)).ok();
        }
        Ok(())
    }
}
