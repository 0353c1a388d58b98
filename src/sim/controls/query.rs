//! The calls that describe controls and menu items.

use nix::Result;
use nix::errno::Errno;

use super::Controls;
use crate::uapi::control::control_flag::{NEXT_COMPOUND, NEXT_CTRL};
use crate::uapi::control::control_type::{INTEGER_MENU, INTEGER64};
use crate::uapi::control::{CLASS_MASK, QueryControl, QueryExtControl, QueryMenu, cid, control_class};
use crate::uapi::field;

hookable!(
    /// The queries.
    impl Controls {
        pub fn describe(&self, request: u32) -> Result<QueryExtControl> {
            let id = request & 0x0fff_ffff;
            let mut later = self.entries.range(id + 1..).map(|(_, entry)| entry.about);
            let found = match request & (NEXT_CTRL | NEXT_COMPOUND) {
                0 if id >= cid::PRIVATE_BASE => self.private(id),
                0 => Some(self.entry(id)?.about),
                NEXT_COMPOUND => later.find(QueryExtControl::is_compound),
                NEXT_CTRL => later.find(|about| !about.is_compound()),
                _ => later.next(),
            };
            found.ok_or(Errno::EINVAL)
        }

        /// Older programs count a driver's own user controls from `V4L2_CID_PRIVATE_BASE`.
        pub fn private(&self, id: u32) -> Option<QueryExtControl> {
            let own = self.entries.range(control_class::USER | 0x1000..).map(|(_, entry)| entry.about);
            let mut own =
                own.filter(|about| about.id & CLASS_MASK == control_class::USER && about.is_narrow());
            own.nth((id - cid::PRIVATE_BASE) as usize).map(|about| QueryExtControl { id, ..about })
        }

        pub fn query_extended(&self, request: &mut QueryExtControl) -> Result<()> {
            *request = self.describe(request.id)?;
            Ok(())
        }

        /// The older query has no room for a 64-bit range.
        pub fn query_legacy(&self, request: &mut QueryControl) -> Result<()> {
            let about = self.describe(request.id)?;
            let QueryExtControl { id, kind, name, flags, .. } = about;
            let range = [about.minimum, about.maximum, about.step as i64, about.default_value];
            let [minimum, maximum, step, default_value] =
                range.map(|value| if kind == INTEGER64 { 0 } else { value as i32 });
            *request = QueryControl {
                id,
                kind,
                name,
                minimum,
                maximum,
                step,
                default_value,
                flags,
                reserved: [0; 2],
            };
            Ok(())
        }

        pub fn query_menu(&self, request: &mut QueryMenu) -> Result<()> {
            let entry = self.entry(request.id)?;
            let item = entry
                .items
                .get(request.index as usize)
                .filter(|item| !item.is_empty())
                .ok_or(Errno::EINVAL)?;
            (request.name, request.reserved) = (field(item), 0);
            if let (INTEGER_MENU, Ok(number)) = (entry.about.kind, item.parse::<i64>()) {
                request.name = bytemuck::cast([number, 0, 0, 0]);
            }
            Ok(())
        }
    }
);
