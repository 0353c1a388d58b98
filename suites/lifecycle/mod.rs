//! A driver's whole life: binding, failing to bind, failing to start, and unbinding.
//!
//! An [`experiment`] makes trials and notes what each leaves behind. Every rule here judges the same trials, for one
//! kind of symptom, so a known leak does not hide a new WARNING.

mod experiment;
mod leaks;
mod probing;
mod races;
mod removal;
mod stand;
mod streaming;
mod trial;

pub(super) use self::experiment::{Driver, REWIRING};
use self::experiment::{Ordeal, Removal, Setback};
pub(super) use self::stand::Stand;
use self::trial::{Symptom, Trial};
use crate::device::trials::{Allocation, describe_call};
use crate::rule::prelude::*;
use crate::text::count;

const DRIVER: &str = "Documentation/driver-api/driver-model/driver.rst, Callbacks";

rule! {
    /// No unbinding, no failure of a step and no race makes the kernel crash, hang or log a report.
    ///
    /// A failing driver uses a pointer that it has not checked, frees in the wrong order, leaves a timer running, or
    /// takes two locks in two orders. What the media core does with a node that outlives its driver is only noted.
    ///
    /// Inferred: The text forbids needless crashes, and warnings for expected events, and does not mention unbinding.
    survives, Must, "Documentation/process/coding-style.rst, 22) Do not crash the kernel", each Ordeal
}
fn survives(ordeal: &Ordeal) -> Outcome {
    ordeal.judge("the kernel's log cannot be read", |trial| {
        let reports = trial.reports.as_ref()?.iter().filter(|report| !trial.is_told_by_balance(report));
        Some(
            reports
                .map(|report| {
                    Symptom::new(format!("the kernel logged {}", report.headline)).quoting(&report.lines)
                })
                .collect(),
        )
    })
}

rule! {
    /// A probe or a start in which a step fails says so, and a probe passes a deferral on.
    ///
    /// A failing driver ignores a write that did not reach the chip or a clock that did not start, turns
    /// `EPROBE_DEFER` into another error, or returns 0 from an error path. A write that is sent again passes, as does
    /// a failed read, and an allocation without which the sub-device turns out the same.
    ///
    /// Inferred: The text has a probe return 0 once the device is set up, allows a deferral, and omits starts.
    reports_failure, Should, DRIVER, each Setback
}
fn reports_failure(setback: &Setback) -> Outcome {
    setback.judge("no step failed that the driver has to report", |trial| {
        Some(Vec::from_iter(trial.answer.clone()?.err().map(Symptom::new)))
    })
}

rule! {
    /// A remove, a failed probe, a failed start and a stop each switch off the clocks and supplies that were
    /// switched on, and no more.
    ///
    /// A failing driver returns early from its power-up, has no power-down in its remove, or powers down a chip
    /// that runtime PM has already suspended. Or it holds a clock a second time, so that runtime PM cannot stop it.
    ///
    /// Inferred: The text has a failed probe and a remove release their resources, and does not mention streams.
    balances_power, Should, DRIVER, each Ordeal
}
fn balances_power(ordeal: &Ordeal) -> Outcome {
    ordeal.judge("the driver switches no clock and no supply that the rig counts", |trial| {
        let balance = trial.balance.as_ref().filter(|_| trial.switches_power)?;
        let symptom = |(surplus, what): (i32, &str)| {
            let how = if surplus > 0 { "on" } else { "off" };
            let text = format!("{}, {what} have been switched {how} too often", trial.ending);
            let reports = trial.reports.iter().flatten().filter(|report| trial.is_told_by_balance(report));
            (surplus != 0).then(|| {
                Symptom::new(text).quoting(reports.map(|report| &report.lines[..]).next().unwrap_or_default())
            })
        };
        let all = [(balance.clocks, "clocks"), (balance.supplies, "supplies")];
        // A chip that is on for the sake of a leaked reference is for the next rule.
        let is_held = !trial.ending.is_unbound() && balance.usage_count > 0;
        let restless =
            "while the device is suspended, a clock that its suspend callback switches off stays on";
        let restless = trial.has_restless_clock.then(|| Symptom::new(restless.to_owned()));
        Some(all.into_iter().filter(|_| !is_held).filter_map(symptom).chain(restless).collect())
    })
}

rule! {
    /// A remove and a failed probe undo the driver's runtime PM calls, and a failed start puts its reference.
    ///
    /// A failing driver leaves runtime PM enabled, disables it twice, keeps a reference or puts one too many. After
    /// the next probe the chip then never goes off, or never comes on. The reference of a stream that is running at an
    /// unbinding passes, since the media core does not stop that stream.
    ///
    /// Inferred: The text has a remove undo the runtime PM changes of the probe, and does not mention failures.
    balances_runtime_pm, Should,
    "Documentation/power/runtime_pm.rst, 5. Runtime PM Initialization, Device Probing and Removal",
    each Ordeal
}
fn balances_runtime_pm(ordeal: &Ordeal) -> Outcome {
    ordeal.judge("the driver has no runtime PM that the rig counts", |trial| {
        let balance = trial.balance.as_ref().filter(|_| trial.has_runtime_pm)?;
        let is_unbound = trial.ending.is_unbound();
        let faults = [
            (balance.usage_count > 0 && !trial.keeps_stream, "the usage count is too high"),
            (balance.usage_count < 0 || trial.has_underflow, "the usage count has been put too often"),
            (is_unbound && balance.disable_depth == 0, "runtime PM is still enabled"),
            (is_unbound && balance.disable_depth > 1, "runtime PM has been disabled too often"),
        ];
        let faults = faults.into_iter().filter(|&(holds, _)| holds);
        Some(faults.map(|(_, text)| Symptom::new(format!("{}, {text}", trial.ending))).collect())
    })
}

rule! {
    /// A remove, a failed probe, a failed start and a stop each free the memory that the driver's calls have allocated.
    ///
    /// A failing driver lacks a call such as `v4l2_ctrl_handler_free`, `v4l2_subdev_cleanup` or
    /// `v4l2_fwnode_endpoint_free` on one path. Memory counts as leaked if more of it piles up when the trial is
    /// made again.
    ///
    /// Inferred: The text has a failed probe and a remove release their resources, and does not mention streams.
    frees_memory, Should, DRIVER, each Ordeal
}
fn frees_memory(ordeal: &Ordeal) -> Outcome {
    ordeal.judge("this takes the lab's rig, KASAN, and a trial that can be made twice", |trial| {
        let symptom = |leak: &Allocation| {
            let origin = describe_call(&leak.callee, &leak.frame);
            let detail = format!("{} bytes are still in use, from {}", leak.size, leak.frame);
            Symptom {
                detail: Some(detail),
                frame: Some(leak.frame.clone()),
                ..Symptom::new(format!("{}, memory from {origin} has leaked", trial.ending))
            }
        };
        Some(trial.leaks.as_ref()?.iter().map(symptom).collect())
    })
}

rule! {
    /// A remove and a failed probe put each firmware node as often as the driver has got it.
    ///
    /// A failing driver lacks a `fwnode_handle_put` on one path, or has one too many, which frees a node that is
    /// in use after a few bindings.
    ///
    /// Inferred: The text has a failed probe and a remove release their resources, and does not name firmware nodes.
    puts_firmware_nodes, Should, DRIVER, each Removal
}
fn puts_firmware_nodes(removal: &Removal) -> Outcome {
    removal.judge("the rig counts the references to device tree nodes only", |trial| {
        let symptom = |(path, change): &(String, i32)| {
            let (references, how) = (
                count(change.unsigned_abs() as usize, "reference"),
                if *change > 0 { "more" } else { "fewer" },
            );
            Symptom::new(format!("{}, {path} has {references} {how}", trial.ending))
        };
        Some(trial.balance.as_ref()?.nodes.as_ref()?.iter().map(symptom).collect())
    })
}

rule! {
    /// A remove and a failed probe leave no device node.
    ///
    /// A failing driver does not unregister its sub-device, a video node or its media device on one
    /// path. The kernel then keeps a pointer into freed memory.
    ///
    /// Inferred: The text has a remove unregister the sub-device, whose structure is invalid afterwards.
    unregisters, Must,
    "Documentation/driver-api/media/v4l2-subdev.rst, I2C sub-device drivers; \
    Documentation/driver-api/media/v4l2-dev.rst, Video device cleanup",
    each Removal
}
fn unregisters(removal: &Removal) -> Outcome {
    removal.judge("no trial ended without the driver", |trial| {
        let symptom = |what: &String| Symptom::new(format!("{}, {what} is still there", trial.ending));
        Some(trial.remains.as_ref()?.iter().map(symptom).collect())
    })
}

rule! {
    /// After an unbinding or a failure, the next probe or start succeeds and the device is as it was.
    ///
    /// A failing driver keeps state in a static variable, keeps a name or a resource that it then cannot get again,
    /// or believes after a failed start that it streams. A receiver is also asked to take its source back.
    ///
    /// Inferred: The text has a failed probe and a remove release their resources, and a deferred probe tried again.
    comes_back, Should, DRIVER, each Ordeal
}
fn comes_back(ordeal: &Ordeal) -> Outcome {
    ordeal.judge("no trial was followed by another try", |trial: &Trial| {
        let symptom = |why| Symptom::new(format!("{}, {why}", trial.ending));
        Some(Vec::from_iter(trial.comeback.clone()?.err().map(symptom)))
    })
}
