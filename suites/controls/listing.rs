//! The ways to find controls and menu items end, and agree.

use super::QUERY;
use super::panel::{MENU_LIMIT, Panel, UNKNOWN_ID};
use crate::device::LIST_LIMIT;
use crate::rule::prelude::*;
use crate::suites::about::About;
use crate::uapi::control::control_flag::{NEXT_COMPOUND, NEXT_CTRL};
use crate::uapi::control::{
    CLASS_MASK, QueryControl, QueryExtControl, QueryMenu, cid, control_class, control_type as kind,
};
use crate::uapi::until_nul;

const ERRORS: &str = "vidioc-queryctrl.rst, Return Value";

/// How many ids from `V4L2_CID_BASE` an older program scans.
const USER_IDS: u32 = 44;

rule! {
    /// Asking for the next control gives a higher id each time, and `EINVAL` after the last.
    ///
    /// A failing driver starts again, leaves the flag in the id, or returns another error. A list that has more
    /// than 1024 entries counts as endless.
    list_ends, Must, QUERY, each Subdev
}
fn list_ends(subdev: &Subdev) -> Outcome {
    let controls = &subdev.facts().controls;
    let last = controls.last().map_or(0, |control| control.id);
    let next = subdev.query_control(last | NEXT_CTRL | NEXT_COMPOUND);
    if controls.is_empty() && matches!(next.map_err(|error| error.errno), Err(Errno::ENOTTY | Errno::EINVAL))
    {
        return skip_as(Reason::NotApplicable, "the sub-device has no controls");
    }
    ensure!(controls.len() < LIST_LIMIT as usize, "the list of controls does not end");
    ensure!(last & (NEXT_CTRL | NEXT_COMPOUND) == 0, "QUERY_EXT_CTRL leaves its flags in the id");
    expect_errno(next, Errno::EINVAL, format_args!("asking for the control after {}", cid::ALL.name(last)))
}

fn name_of(id: Option<u32>) -> String {
    id.map_or("EINVAL".to_owned(), |id| cid::ALL.name(id))
}

rule! {
    /// `NEXT_CTRL` leads through the plain controls, `NEXT_COMPOUND` through the compound ones, and each control
    /// is described the same when it is asked for by its id.
    ///
    /// A failing driver hands an older program a control that it cannot read, or hides one from a scan of ids.
    lists_agree, Must, QUERY, each Panel, follows ["controls.list-ends"]
}
fn lists_agree(panel: &Panel) -> Outcome {
    for (flag, name, is_compound) in [(NEXT_CTRL, "NEXT_CTRL", false), (NEXT_COMPOUND, "NEXT_COMPOUND", true)]
    {
        let ids =
            panel.entries().filter(|control| control.is_compound() == is_compound).map(|control| control.id);
        let mut previous = 0;
        for expected in ids.map(Some).chain([None]) {
            panel.attempt();
            let actual = panel.query_control(previous | flag).ok().map(|control| control.id);
            ensure_eq!(name_of(expected), name_of(actual), "{name} leads to the wrong control");
            previous = expected.unwrap_or(0);
        }
    }
    let user_ids = cid::BRIGHTNESS..cid::BRIGHTNESS + USER_IDS;
    for id in
        panel.entries().map(|control| control.id).filter(|id| !user_ids.contains(id)).chain(user_ids.clone())
    {
        panel.attempt();
        let identity = |control: &QueryExtControl| (control.id, control.kind, control.name);
        let listed = panel.entries().find(|control| control.id == id).map(identity);
        if listed != panel.query_control(id).ok().as_ref().map(identity) {
            panel.query_control((id - 1) | NEXT_CTRL | NEXT_COMPOUND).ok();
            return finding(format!("the list and a query by id disagree about {}", cid::ALL.name(id)))
                .stop();
        }
    }
    Ok(())
}

rule! {
    /// `QUERYCTRL` describes each control as `QUERY_EXT_CTRL` does, as far as its fields go, and finds the private
    /// user controls from `V4L2_CID_PRIVATE_BASE` on.
    ///
    /// A failing driver drops the flags or a limit in the older call.
    ///
    /// Inferred: The text describes the shared members of both queries alike, and has private ids listed in turn.
    legacy_query_agrees, Must, QUERY, each Panel, follows ["controls.list-ends", "controls.lists-agree"]
}
fn legacy_query_agrees(panel: &Panel) -> Outcome {
    let query = |id| panel.call(ioctl::QUERYCTRL, QueryControl { id, ..QueryControl::default() });
    let mut previous = 0;
    for id in panel.entries().filter(|control| !control.is_compound()).map(|control| control.id) {
        panel.attempt();
        let new = panel.query_control(id)?;
        let has_limits = !matches!(new.kind, kind::INTEGER64 | kind::BUTTON | kind::CTRL_CLASS);
        let limits = [new.minimum as i32, new.maximum as i32, new.step as i32, new.default_value as i32];
        let agrees = query(std::mem::replace(&mut previous, id) | NEXT_CTRL).is_ok_and(|old| {
            (old.id, old.kind, old.flags, until_nul(&old.name))
                == (id, new.kind, new.flags, until_nul(&new.name))
                && (!has_limits || [old.minimum, old.maximum, old.step, old.default_value] == limits)
        });
        if !agrees {
            return finding(format!("QUERYCTRL and QUERY_EXT_CTRL describe {new} differently"))
                .about(new.item())
                .stop();
        }
    }
    let is_private = |control: &&QueryExtControl| {
        control.id & CLASS_MASK == control_class::USER && control.id & 0xffff >= 0x1000 && control.is_narrow()
    };
    for (id, control) in (cid::PRIVATE_BASE..).zip(panel.entries().filter(is_private).map(Some).chain([None]))
    {
        panel.attempt();
        let (expected, actual) = (control.map(|control| control.name), query(id).ok().map(|old| old.name));
        ensure!(
            expected == actual,
            "a scan from PRIVATE_BASE does not find the private user controls in order"
        );
    }
    Ok(())
}

rule! {
    /// Each control class starts with an entry of type `CTRL_CLASS`, and has a control in it.
    ///
    /// A failing driver leaves a control panel without the title of a page, or with an empty page. The kernel
    /// gives no entry to a class that has compound types only, and that passes.
    ///
    /// Inferred: The text starts each class with such an entry, which is added along with its first control.
    classes, Must,
    "extended-controls.rst, Creating Control Panels; Documentation/driver-api/media/v4l2-controls.rst, \
    V4L2_CTRL_TYPE_CTRL_CLASS Controls",
    each Panel, at most Formal, follows ["controls.list-ends"]
}
fn classes(panel: &Panel) -> Outcome {
    require!(panel.entries().any(|control| control.kind < kind::U8), because NotApplicable, "every control has a compound type");
    for class in panel.facts().controls.chunk_by(|a, b| a.id & CLASS_MASK == b.id & CLASS_MASK) {
        let (id, first) = (class[0].id & CLASS_MASK, &class[0]);
        if class.iter().all(|control| control.kind >= kind::U8) {
            continue;
        }
        let name = control_class::ALL.name(id);
        panel.attempt();
        panel.query_control(id | NEXT_CTRL | NEXT_COMPOUND)?;
        ensure!(first.id == id | 1 && first.kind == kind::CTRL_CLASS, "class {name} starts with {first}");
        panel.query_control(first.id | NEXT_CTRL | NEXT_COMPOUND).ok();
        ensure!(class.len() > 1, "class {name} has no control");
        ensure!(class[1..].iter().all(|other| other.kind != kind::CTRL_CLASS), "class {name} has two titles");
    }
    Ok(())
}

/// Whether a name is there, and ends within its field.
pub(super) fn is_name(field: &[u8; 32]) -> bool {
    (1..field.len()).contains(&until_nul(field).len())
}

rule! {
    /// A menu has its default among its items, and each item has the id and index asked for and a name.
    ///
    /// A failing driver has an empty string as its default item, or a maximum beyond its table. A menu of more
    /// than 256 items is read no further.
    ///
    /// Inferred: The text makes the default a value of the menu, and calls an item that cannot be queried
    /// unsupported.
    menu_items, Must, QUERY, each Panel, follows ["controls.limits"]
}
fn menu_items(panel: &Panel) -> Outcome {
    require!(panel.usable().any(QueryExtControl::is_menu), because NotApplicable, "the sub-device has no menu");
    for menu in panel.usable().filter(|control| control.is_menu()) {
        expect_items(panel, menu).about(menu.item())?;
    }
    Ok(())
}

fn expect_items(panel: &Panel, menu: &QueryExtControl) -> Outcome {
    panel.attempt();
    let default = panel.query_control(menu.id)?.default_value;
    ensure!(panel.menu_item(menu.id, default as u32).is_ok(), "the default of {menu}, {default}, is no item");
    for index in (menu.minimum..=menu.maximum).take(MENU_LIMIT as usize).map(|index| index as u32) {
        panel.attempt();
        match panel.menu_item(menu.id, index) {
            Ok(item) => {
                ensure!(
                    (item.id, item.index) == (menu.id, index),
                    "QUERYMENU changes its request for {menu}"
                );
                ensure!(menu.kind != kind::MENU || is_name(&item.name), "item {index} of {menu} has no name");
            }
            absent => expect_errno(absent, Errno::EINVAL, format_args!("asking for item {index} of {menu}"))?,
        }
    }
    Ok(())
}

rule! {
    /// The queries give `EINVAL` for an unknown id, for an index outside a menu, and for an item of a control that
    /// is no menu.
    ///
    /// A failing driver reads past the end of a menu's table.
    rejects_bad_query, Must, ERRORS, each Panel, at most Hostile
}
fn rejects_bad_query(panel: &Panel) -> Outcome {
    for id in [0, UNKNOWN_ID] {
        panel.attempt();
        expect_errno(panel.query_control(id), Errno::EINVAL, "QUERY_EXT_CTRL with an unknown id")?;
        panel.attempt();
        let old = panel.call(ioctl::QUERYCTRL, QueryControl { id, ..QueryControl::default() });
        expect_errno(old, Errno::EINVAL, "QUERYCTRL with an unknown id")?;
        panel.attempt();
        expect_errno(panel.menu_item(id, 0), Errno::EINVAL, "QUERYMENU with an unknown id")?;
    }
    for control in panel.entries() {
        let outside = [control.minimum.wrapping_sub(1), control.maximum.wrapping_add(1)];
        for &index in if control.is_menu() { &outside[..] } else { &[0] } {
            panel.attempt();
            let what = format_args!("asking for item {index} of {control}, which has no such item,");
            expect_errno(panel.menu_item(control.id, index as u32), Errno::EINVAL, what)
                .about(control.item())?;
        }
    }
    Ok(())
}

rule! {
    /// The control calls return zero in their reserved fields.
    ///
    /// A failing kernel hands back what the caller left there, or memory of its own.
    zeroes_reserved, Must, "vidioc-queryctrl.rst and vidioc-g-ext-ctrls.rst, Description", each Panel, at most Formal
}
fn zeroes_reserved(panel: &Panel) -> Outcome {
    const DIRT: u32 = u32::MAX;
    let check = |call: &str, reserved: &[u32]| {
        ensure!(reserved.iter().all(|&word| word == 0), "{call} does not clear its reserved fields");
        panel.attempt();
        Ok(())
    };
    for control in crate::rule::spread(&panel.facts().controls) {
        let id = control.id;
        let new = QueryExtControl { id, reserved: [DIRT; 32], ..QueryExtControl::default() };
        check("QUERY_EXT_CTRL", &panel.call(ioctl::QUERY_EXT_CTRL, new)?.reserved)?;
        let old = QueryControl { id, reserved: [DIRT; 2], ..QueryControl::default() };
        check("QUERYCTRL", &panel.call(ioctl::QUERYCTRL, old)?.reserved)?;
    }
    for menu in panel.usable().filter(|control| control.is_menu()) {
        let item = QueryMenu { id: menu.id, index: menu.default_value as u32, name: [0; 32], reserved: DIRT };
        check("QUERYMENU", panel.call(ioctl::QUERYMENU, item).map(|item| item.reserved).ok().as_slice())?;
    }
    // Here the application must send zeros, and a sub-device node relies on that.
    let controls: Vec<_> = panel.steady().map(QueryExtControl::reference).collect();
    let reply = panel.read_controls(0, &controls);
    let entries = reply.entries.iter().map(|entry| entry.reserved2[0]);
    check("G_EXT_CTRLS", &entries.chain(reply.head.reserved).collect::<Vec<_>>())
}
