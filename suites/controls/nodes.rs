//! A sub-device's controls, as the device's other nodes show them.

use super::panel::Panel;
use crate::device::{ControlValue, Handle};
use crate::graph::Entity;
use crate::rule::Facts;
use crate::rule::prelude::*;
use crate::uapi::control::{QueryExtControl, event_type};

/// How many other nodes a case looks at, and how many controls on each.
const NODES: usize = 3;
const CONTROLS: usize = 4;

/// Gives a control another value, and tells which. `None` if that cannot be done.
fn change(panel: &Panel, through: &Handle, control: &QueryExtControl) -> Option<ControlValue> {
    let before = panel.quietly(|| through.control(control.reference())).ok()?;
    through.set_control(control.reference(), panel.another_value(control)?).ok().filter(|now| *now != before)
}

/// Hands `body` the other sub-devices that can set one of the panel's controls too, with each such control.
fn each_namesake(
    panel: &Panel,
    mut body: impl FnMut(&Entity, &Handle, &QueryExtControl) -> Outcome<bool>,
) -> Outcome {
    let (bench, own, mut exercised) = (&panel.bench, panel.settable()?, false);
    let shared = bench.subdevs().filter(|&index| index != panel.index).filter_map(|index| {
        let facts = Facts::of(bench, index);
        let theirs = &facts.as_ref().as_ref().ok()?.controls;
        let is_shared =
            |id| theirs.iter().any(|other| other.id == id && other.is_steady() && other.is_writable());
        let controls = Vec::from_iter(own.iter().filter(|control| is_shared(control.id)).take(CONTROLS));
        (!controls.is_empty()).then_some((&bench.device.entities[index], controls))
    });
    for (entity, controls) in shared.take(NODES) {
        let Some(path) = entity.subdev_path() else { continue };
        for control in controls {
            panel.attempt();
            exercised |= body(entity, &panel.session().open_subdev(path)?, control)?;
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
