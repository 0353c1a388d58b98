//! A sub-device's controls, as the device's other nodes show them.

use super::panel::Panel;
use crate::device::{ControlValue, Handle};
use crate::graph::Entity;
use crate::rule::prelude::*;
use crate::uapi::control::{QueryExtControl, event_type};

/// How many other nodes a case looks at, and how many controls on each.
const NODES: usize = 3;
const CONTROLS: usize = 4;
/// How many sub-devices it asks, to find those that share a control.
const CANDIDATES: usize = 12;

/// Gives a control another value, and tells which. `None` if that cannot be done.
fn change(panel: &Panel, through: &Handle, control: &QueryExtControl) -> Option<ControlValue> {
    let before = panel.quietly(|| through.control(control.reference())).ok()?;
    through.set_control(control.reference(), panel.another_value(control)?).ok().filter(|now| *now != before)
}

/// Hands `body` each control that a sub-device of the same kind, or a linked one, can set too.
fn each_namesake(
    panel: &Panel,
    mut body: impl FnMut(&Entity, &Handle, &QueryExtControl) -> Outcome<bool>,
) -> Outcome {
    let (bench, own, mut exercised) = (&panel.bench, panel.settable()?, false);
    let is_linked = |index| {
        bench
            .device
            .links_of(panel.index)
            .any(|(_, link)| [link.source.entity, link.sink.entity].contains(&index))
    };
    let others = bench.device.entities.iter().enumerate().filter(|&(index, entity)| {
        index != panel.index && (entity.function == panel.entity().function || is_linked(index))
    });
    let nodes = others.filter_map(|(_, entity)| Some((entity, entity.subdev_path()?))).take(CANDIDATES);
    let sharers = nodes.filter_map(|(entity, path)| {
        let other = panel.quietly(|| panel.session().open_subdev(path)).ok()?;
        let is_shared = |id| {
            panel
                .quietly(|| other.query_control(id))
                .is_ok_and(|theirs| theirs.is_steady() && theirs.is_writable())
        };
        let shared = Vec::from_iter(own.iter().filter(|control| is_shared(control.id)).take(CONTROLS));
        (!shared.is_empty()).then_some((entity, other, shared))
    });
    for (entity, other, shared) in sharers.take(NODES) {
        for control in shared {
            panel.attempt();
            let outcome = body(entity, &other, control);
            let _ = panel.quietly(|| other.unsubscribe(event_type::CTRL, control.id));
            exercised |= outcome?;
        }
    }
    require!(exercised, because NotApplicable, "no other sub-device has one of its controls");
    Ok(())
}

rule! {
    /// A control belongs to its sub-device: setting it leaves the same control of another as it is.
    ///
    /// A failing driver keeps the value in a static variable, or adds its source's controls to its own.
    stay_on_their_subdev, Must, "dev-subdev.rst, Controls", each Panel
}
fn stay_on_their_subdev(panel: &Panel) -> Outcome {
    each_namesake(panel, |entity, other, control| {
        let was = other.read(Active, control.item());
        let is_changed = change(panel, panel, control).is_some();
        let now = other.read(Active, control.item());
        if was.value != now.value {
            let message = format!("setting {control} changes it on \"{}\" too", entity.name);
            return finding(message).readings(panel.session(), &was, &now).stop();
        }
        Ok(is_changed)
    })
}

rule! {
    /// A control's event is raised on its own sub-device, and on no other.
    ///
    /// A failing driver queues the event for every instance of the chip.
    events_stay_on_their_subdev, Must, "dev-subdev.rst, Events", each Panel, follows ["controls.stay-on-their-subdev"]
}
fn events_stay_on_their_subdev(panel: &Panel) -> Outcome {
    each_namesake(panel, |entity, other, control| {
        let is_tested = other.subscribe(event_type::CTRL, control.id, 0).is_ok()
            && change(panel, panel, control).is_some();
        if is_tested && other.next_event().is_ok() {
            return finding(format!("setting {control} raises an event on \"{}\"", entity.name))
                .about(control.item())
                .stop();
        }
        Ok(is_tested)
    })
}

rule! {
    /// Where a video node shows a sub-device's control, both have the same limits, value and events.
    ///
    /// A failing driver passes the calls on by hand, with a description or a value of its own. A control of the video
    /// node that does not follow the sub-device's is taken for another one.
    alike_on_video_node, Should, "dev-subdev.rst, Controls and Events", each Panel,
    follows ["controls.reads-back", "events.value-change"]
}
fn alike_on_video_node(panel: &Panel) -> Outcome {
    let (controls, mut exercised) = (panel.settable()?, false);
    for (entity, path) in panel
        .bench
        .device
        .entities
        .iter()
        .filter_map(|entity| Some((entity, entity.video_path()?)))
        .take(NODES)
    {
        let Ok(node) = panel.quietly(|| panel.session().open(path)) else { continue };
        let shown =
            controls.iter().filter(|control| panel.quietly(|| node.query_control(control.id)).is_ok());
        for control in shown.take(CONTROLS) {
            panel.attempt();
            let outcome = expect_alike(panel, &node, &entity.name, control);
            let _ = panel.quietly(|| node.unsubscribe(event_type::CTRL, control.id));
            exercised |= outcome?;
        }
    }
    require!(exercised, because NotApplicable, "no video node shows its controls");
    Ok(())
}

/// False if the node's control is another one.
fn expect_alike(panel: &Panel, node: &Handle, name: &str, control: &QueryExtControl) -> Outcome<bool> {
    let (item, limits) = (control.item(), Item::Range(control.id));
    let is_listening = node.subscribe(event_type::CTRL, control.id, 0).is_ok();
    let before = node.read(Active, item).value;
    let Some(value) = change(panel, panel, control).map(Value::Control) else { return Ok(false) };
    if before == value || node.read(Active, item).value != value {
        return Ok(false);
    }
    if is_listening && node.next_event().is_err() {
        return finding(format!("\"{name}\" takes a subscription to {control}, and gets no event"))
            .about(item)
            .stop();
    }
    let (own, shown) = (panel.read(Active, limits), node.read(Active, limits));
    if own.value != shown.value {
        return finding(format!("\"{name}\" has other limits for {control}"))
            .readings(panel.session(), &own, &shown)
            .stop();
    }
    if let Some(value) = change(panel, node, control).map(Value::Control) {
        let own = panel.read(Active, item).value;
        if own != value {
            return finding(format!("setting {control} on \"{name}\" does not reach the sub-device"))
                .values(value, own)
                .about(item)
                .stop();
        }
    }
    Ok(true)
}
