//! The control framework, and a sensor's controls in it.

use std::collections::BTreeMap;
use std::mem::offset_of;

use nix::Result;
use nix::errno::Errno;

use super::board::{Entity, Size};
use super::usercopy::Call;
use crate::uapi::control::control_flag::{MODIFY_LAYOUT, NEXT_COMPOUND, NEXT_CTRL, READ_ONLY};
use crate::uapi::control::control_type::{BOOLEAN, INTEGER, INTEGER64};
use crate::uapi::control::{
    CLASS_MASK, Control, ExtControl, ExtControls, QueryControl, QueryExtControl, cid, control_which,
};
use crate::uapi::describe::Packed64;
use crate::uapi::field;
use crate::uapi::ioctl::number::*;

const MAX_CONTROLS_IN_A_CALL: u32 = 1024;
const MIN_HBLANK: i64 = 152;
const MIN_VBLANK: i64 = 32;
const MAX_FRAME_LENGTH: i64 = 0xffff;
const EXPOSURE_MARGIN: i64 = 4;
const PIXEL_RATE: i64 = 182_400_000;

struct Entry {
    name: &'static str,
    kind: u32,
    flags: u32,
    min: i64,
    max: i64,
    default: i64,
    value: i64,
}

/// The controls of one sub-device, by id.
#[derive(Default)]
pub struct Controls {
    entries: BTreeMap<u32, Entry>,
    /// The image size that blanking and exposure were last set up for.
    mode: Size,
}

impl Controls {
    pub fn new(entity: &Entity) -> Self {
        let mut controls = Self::default();
        let mut add = |id, name, kind, flags, [min, max, default]: [i64; 3]| {
            controls.entries.insert(id, Entry { name, kind, flags, min, max, default, value: default });
        };
        if let Some(sensor) = &entity.sensor {
            add(cid::EXPOSURE, "Exposure", INTEGER, 0, [1, MAX_FRAME_LENGTH, 16]);
            add(cid::VBLANK, "Vertical Blanking", INTEGER, 0, [0; 3]);
            add(cid::HBLANK, "Horizontal Blanking", INTEGER, READ_ONLY, [0; 3]);
            add(cid::ANALOGUE_GAIN, "Analogue Gain", INTEGER, 0, [0, 232, 0]);
            add(cid::PIXEL_RATE, "Pixel Rate", INTEGER64, READ_ONLY, [PIXEL_RATE; 3]);
            if sensor.flips {
                add(cid::HFLIP, "Horizontal Flip", BOOLEAN, MODIFY_LAYOUT, [0, 1, 0]);
                add(cid::VFLIP, "Vertical Flip", BOOLEAN, MODIFY_LAYOUT, [0, 1, 0]);
            }
        }
        controls
    }

    pub fn value(&self, id: u32) -> Option<i64> {
        self.entries.get(&id).map(|entry| entry.value)
    }

    /// Resets blanking for a new image size. Lines keep their length, and so do frames by default.
    pub fn follow_mode(&mut self, native: Size, size: Size) {
        if std::mem::replace(&mut self.mode, size) == size {
            return;
        }
        let [unused_width, unused_height] =
            [0, 1].map(|axis| i64::from(native[axis].saturating_sub(size[axis])));
        let (hblank, vblank) = (MIN_HBLANK + unused_width, MIN_VBLANK + unused_height);
        self.set_range(cid::HBLANK, [hblank; 3]);
        self.set_range(cid::VBLANK, [MIN_VBLANK, MAX_FRAME_LENGTH - i64::from(size[1]), vblank]);
        self.store(cid::VBLANK, vblank);
    }

    fn set_range(&mut self, id: u32, [min, max, default]: [i64; 3]) {
        if let Some(entry) = self.entries.get_mut(&id) {
            (entry.min, entry.max, entry.default) = (min, max, default);
            entry.value = entry.value.min(max).max(min);
        }
    }

    fn store(&mut self, id: u32, value: i64) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.value = value;
        }
        if id == cid::VBLANK {
            self.set_range(cid::EXPOSURE, [1, i64::from(self.mode[1]) + value - EXPOSURE_MARGIN, 16]);
        }
    }

    /// Answers the control ioctls, and refuses any other.
    pub fn ioctl(&mut self, call: &mut Call) -> Result<()> {
        match call.request {
            _ if self.entries.is_empty() => call.unknown(),
            QUERY_EXT_CTRL => call.plain(|request: &mut QueryExtControl| {
                *request = self.query(request.id)?;
                Ok(())
            }),
            QUERYCTRL => call.plain(|request: &mut QueryControl| {
                *request = narrowed(self.query(request.id)?);
                Ok(())
            }),
            QUERYMENU => call.plain(|_: &mut u32| Err(Errno::EINVAL)),
            G_CTRL => call.plain(|request: &mut Control| {
                request.value = self.narrow_entry(request.id)?.value as i32;
                Ok(())
            }),
            S_CTRL => call.plain(|request: &mut Control| {
                let value = self.narrow_entry(request.id)?.accept(request.value.into())?;
                self.store(request.id, value);
                request.value = value as i32;
                Ok(())
            }),
            G_EXT_CTRLS | S_EXT_CTRLS | TRY_EXT_CTRLS => self.extended(call),
            _ => call.unknown(),
        }
    }

    fn narrow_entry(&self, id: u32) -> Result<&Entry> {
        self.entries.get(&id).filter(|entry| entry.kind != INTEGER64).ok_or(Errno::EINVAL)
    }

    fn query(&self, request: u32) -> Result<QueryExtControl> {
        let id = request & 0x0fff_ffff;
        let found = match request & (NEXT_CTRL | NEXT_COMPOUND) {
            0 => self.entries.get_key_value(&id),
            NEXT_COMPOUND => None,
            _ => self.entries.range(id + 1..).next(),
        };
        let (&id, entry) = found.ok_or(Errno::EINVAL)?;
        Ok(QueryExtControl {
            id,
            kind: entry.kind,
            name: field(entry.name),
            minimum: entry.min,
            maximum: entry.max,
            step: 1,
            default_value: entry.default,
            flags: entry.flags,
            elem_size: if entry.kind == INTEGER64 { 8 } else { 4 },
            elems: 1,
            ..QueryExtControl::default()
        })
    }

    fn extended(&mut self, call: &mut Call) -> Result<()> {
        const CONTROLS: usize = offset_of!(ExtControls, controls);
        let mut head: ExtControls = call.read()?;
        if head.count > MAX_CONTROLS_IN_A_CALL {
            return Err(Errno::EINVAL);
        }
        let mut items: Vec<ExtControl> = call.read_array(CONTROLS, head.count)?;
        head.error_idx = head.count;
        let result = (0..).zip(&mut items).try_for_each(|(index, item)| {
            let result = self.exchange(call.request, head.which, item);
            if result.is_err() && call.request == TRY_EXT_CTRLS {
                head.error_idx = index;
            }
            result
        });
        if result.is_ok() && call.request == S_EXT_CTRLS {
            for item in &items {
                self.store(item.id, self.entries[&item.id].unpack(item.value64));
            }
        }
        call.write_array(CONTROLS, &items)?;
        call.write(&head)?;
        result
    }

    /// Fills in the value that an item reads, or that it would be set to.
    fn exchange(&self, request: u32, which: u32, item: &mut ExtControl) -> Result<()> {
        let entry = self.entries.get(&item.id).ok_or(Errno::EINVAL)?;
        let value = match (request, which) {
            (G_EXT_CTRLS, control_which::DEF_VAL) => entry.default,
            _ if which != control_which::CUR_VAL && which != item.id & CLASS_MASK => {
                return Err(Errno::EINVAL);
            }
            (G_EXT_CTRLS, _) => entry.value,
            _ => entry.accept(entry.unpack(item.value64))?,
        };
        item.value64 =
            if entry.kind == INTEGER64 { Packed64::new(value) } else { Packed64::narrow(value as i32) };
        Ok(())
    }
}

impl Entry {
    fn unpack(&self, value: Packed64) -> i64 {
        if self.kind == INTEGER64 { value.get() } else { value.get_narrow().into() }
    }

    fn accept(&self, value: i64) -> Result<i64> {
        match self.kind {
            _ if self.flags & READ_ONLY != 0 => Err(Errno::EACCES),
            BOOLEAN => Ok((value != 0).into()),
            _ => Ok(value.min(self.max).max(self.min)),
        }
    }
}

/// The older query, which has no room for a 64-bit range.
fn narrowed(query: QueryExtControl) -> QueryControl {
    let QueryExtControl { id, kind, name, flags, .. } = query;
    let range = [query.minimum, query.maximum, query.step as i64, query.default_value];
    let [minimum, maximum, step, default_value] =
        range.map(|value| if kind == INTEGER64 { 0 } else { value as i32 });
    QueryControl { id, kind, name, minimum, maximum, step, default_value, flags, reserved: [0; 2] }
}
