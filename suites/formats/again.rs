//! Setting the format that a pad has is no change.

use super::G_FMT;
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::rule::{Scope, Site};
use crate::suites::controls::panel::Panel;
use crate::uapi::control::QueryExtControl;

/// The format of the stream, if it can be set in ACTIVE state.
fn present(stream: &Stream) -> Outcome<Format> {
    stream.formats()?;
    stream.require_active()?;
    require!(!stream.is_repeating(), because NotApplicable, "this is judged under the first routing table");
    Ok(stream.get(Active)?)
}

fn set_again(stream: &Stream, format: Format) -> Outcome {
    let answer = stream.set(Active, format)?;
    require!(
        answer.without_colorimetry() == format.without_colorimetry(),
        "the pad does not take the format that it has"
    );
    Ok(())
}

fn cause(stream: &Stream) -> String {
    format!("setting the format that {} has", stream.at)
}

rule! {
    /// Setting the ACTIVE format that a pad has leaves each control that a user has set as it is.
    ///
    /// A failing driver resets blanking or exposure in every `S_FMT`, and not only when the mode changes.
    same_keeps_controls, Should, "control.rst, User Controls", each Stream
}
fn same_keeps_controls(stream: &Stream) -> Outcome {
    require!(!stream.facts().controls.is_empty(), because NotApplicable, "the sub-device has no controls");
    let format = present(stream)?;
    let panel = Panel::enter(&stream.bench, &Site { entity: Some(stream.index), ..Site::default() })?;
    let knobs = Vec::from_iter(panel.settable()?.into_iter().filter(|control| control.is_integer()));
    require!(!knobs.is_empty(), "no control that is a number can be set");
    // Whatever a first format settles is for `formats.same-changes-nothing`.
    stream.quietly(|| set_again(stream, format))?;
    for control in knobs {
        stream.attempt();
        let Some(value) = panel.another_value(control) else { continue };
        let was = stream.quietly(|| stream.control(control.reference()))?;
        let Ok(value) = stream.set_control(control.reference(), value) else { continue };
        set_again(stream, stream.quietly(|| stream.get(Active))?)?;
        let now = stream.control(control.reference())?;
        if now != value {
            let message = format!("{} changed {}", cause(stream), control.item());
            return finding(message).values(value, now).about(control.item()).stop();
        }
        let _ = stream.quietly(|| stream.set_control(control.reference(), was));
    }
    Ok(())
}

rule! {
    /// Setting the ACTIVE format that a pad has changes no read-only control, no limit of a control and no interval.
    /// With the settings that a sub-device was found with, those are as they were found.
    ///
    /// A failing driver starts with a link frequency, a pixel rate or limits that are not those of its first mode, and
    /// works them out only when a format or the blanking is set. That cannot be put back, so it shows once after each
    /// probe, and often only in a whole run.
    ///
    /// Inferred: The text has the call adjust the device to the format, and does not mention setting the same again.
    same_changes_nothing, Should, G_FMT, each Stream
}
fn same_changes_nothing(stream: &Stream) -> Outcome {
    let (facts, format) = (stream.facts(), present(stream)?);
    let steady = || facts.controls.iter().filter(|control| control.is_steady());
    let mut items = facts.read_only.items();
    items.extend(steady().map(|control| Item::Range(control.id)));
    items.extend(stream.port().has_interval.then_some(Item::Interval(stream.at)));
    require!(!items.is_empty(), because NotApplicable, "the sub-device has no control and no interval");
    let knobs = Vec::from_iter(steady().filter(|control| control.is_writable()).map(QueryExtControl::item));
    let (was_as_found, values) = (is_as_found(stream), stream.state(Active, &knobs));
    let before = stream.state(Active, &items);
    set_again(stream, format)?;
    let after = stream.state(Active, &items);
    // Limits may follow a control that has been reset, which `formats.same-keeps-controls` reports.
    let has_reset = values.differs_from(&stream.state(Active, &knobs));
    let differ = |was: &Value, now: &Reading| {
        limits(was) != limits(&now.value) && !(has_reset && matches!(now.item, Item::Range(_)))
    };
    if let Some((was, now)) = before.changes(&after).find(|(was, now)| differ(&was.value, now)) {
        return finding(format!("{} changed {}", cause(stream), was.item))
            .readings(stream.session(), was, now)
            .stop();
    }

    // An earlier case may have made the driver work them out.
    let found = facts.read_only.0.iter().map(|reading| (reading.item, reading.value.clone()));
    let mut found = found.chain(steady().map(|control| (Item::Range(control.id), Value::range(control))));
    let change =
        found.find_map(|(item, was)| after.get(item).filter(|now| differ(&was, now)).map(|now| (was, now)));
    let Some((was, now)) = change.filter(|_| was_as_found) else { return Ok(()) };
    stream.session().cite(now.call);
    let deeds = vec!["(after the earlier cases of a whole run, on a freshly probed driver)".to_owned()];
    let message = format!("with the settings that the run found, {} is no longer what it was", now.item);
    let finding = finding(message).values(was, &now.value);
    Finding { deeds, ..finding }.about(now.item).stop()
}

/// The value, less the default of a range. Drivers commonly make that the present value.
fn limits(value: &Value) -> Value {
    match *value {
        Value::Range { minimum, maximum, step, .. } => Value::Range { minimum, maximum, step, default: 0 },
        _ => value.clone(),
    }
}

/// Whether every setting of the sub-device is as the run found it.
fn is_as_found(stream: &Stream) -> bool {
    let found = stream.bench.keeper.found().subdevs.get(&stream.index).cloned().unwrap_or_default();
    !found.differs_from(&stream.state(Active, &found.items()))
}
