//! A read-only node refuses changes to the device, and nothing else.

use crate::device::CallError;
use crate::rule::prelude::*;
use crate::uapi::subdev::{Crop, capability};

const READ_ONLY: &str =
    "vidioc-subdev-g-fmt.rst and the pages of the other calls that set something, Description";

/// How many streams of a sub-device are written to.
const PORTS: usize = 4;

fn is_read_only(subdev: &Subdev) -> bool {
    subdev.facts().capabilities & capability::RO_SUBDEV != 0
}

/// Sets everything to the value that it has, and hands `check` the errno of each call that the driver has.
fn each_write(subdev: &Subdev, which: Which, check: impl Fn(&str, Option<Errno>) -> Outcome) -> Outcome {
    let ports = || subdev.layout().ports.iter().take(PORTS);
    let mut items = vec![Item::Routes];
    items.extend(
        ports().flat_map(|port| port.steps().chain(port.has_interval.then_some(Item::Interval(port.at)))),
    );
    let knows_try_intervals =
        subdev.client_capabilities() & crate::uapi::subdev::client_capability::INTERVAL_USES_WHICH != 0;
    match which {
        Active => items.extend([Item::Timings, Item::Standard]),
        Try => items.retain(|item| knows_try_intervals || !matches!(item, Item::Interval(_))),
    }

    let mut exercised = false;
    let mut judge = |what: String, errno| {
        exercised |= errno != Some(Errno::ENOTTY);
        if errno == Some(Errno::ENOTTY) { Ok(()) } else { check(&what, errno) }
    };
    for reading in subdev.state(which, &items).0.iter().filter(|reading| !reading.value.is_refused()) {
        subdev.attempt();
        let errno = match subdev.write(which, reading.item, &reading.value).value {
            Value::Refused(errno) => Some(Errno::from_raw(errno)),
            _ => None,
        };
        judge(format!("setting {} ({which})", reading.item), errno)?;
        if let (Item::Selection(at, target::CROP), &Value::Rect(rect)) = (reading.item, &reading.value) {
            subdev.attempt();
            let crop = Crop { which: which as u32, pad: at.pad, stream: at.stream, rect, reserved: [0; 7] };
            let errno = subdev.call(ioctl::SUBDEV_S_CROP, crop).err().map(|error| error.errno);
            judge(format!("S_CROP({which}) on {at}"), errno)?;
        }
    }
    require!(exercised, "the sub-device has nothing to set");
    Ok(())
}

rule! {
    /// A read-only node gives `EPERM` for ACTIVE formats, selections, intervals and routes, timings and standards.
    ///
    /// A failing kernel lacks the check in one of the calls, and a program can change the device under its bridge.
    ///
    /// Inferred: The text gives EPERM for each of these but routes, and bars changes of state on a read-only node.
    read_only_refuses_active, Must,
    "vidioc-subdev-g-fmt.rst and the pages of the other calls that set something, Description; \
    dev-subdev.rst, Sub-device Interface",
    each Subdev
}
fn read_only_refuses_active(subdev: &Subdev) -> Outcome {
    require!(is_read_only(subdev), because NotApplicable, "the node is not read-only");
    each_write(subdev, Active, |what, errno| {
        let result = errno.map_or(Ok(()), |errno| Err(CallError { request: None, errno }));
        expect_errno(result, Errno::EPERM, format_args!("on a read-only node, {what}"))
    })
}

rule! {
    /// A read-only node lets its TRY state be set.
    ///
    /// A failing kernel gives `EPERM` without a look at `which`, and programs cannot negotiate.
    ///
    /// Inferred: The text allows TRY formats, rectangles and intervals on a read-only node, and does not mention
    /// routes.
    read_only_allows_try, Must, READ_ONLY, each Subdev
}
fn read_only_allows_try(subdev: &Subdev) -> Outcome {
    require!(is_read_only(subdev), because NotApplicable, "the node is not read-only");
    each_write(subdev, Try, |what, errno| {
        ensure!(errno != Some(Errno::EPERM), "on a read-only node, {what} gives EPERM");
        Ok(())
    })
}

rule! {
    /// A node that refuses ACTIVE formats with `EPERM` reports that it is read-only.
    ///
    /// A failing driver makes the check itself, where its bridge should register read-only nodes.
    ///
    /// Inferred: The text gives a read-only node as the cause of EPERM from S_FMT, and has a flag for such a node.
    read_only_is_reported, Must,
    "vidioc-subdev-querycap.rst, Description; vidioc-subdev-g-fmt.rst, Return Value",
    each Subdev, follows ["node.reports-capabilities"]
}
fn read_only_is_reported(subdev: &Subdev) -> Outcome {
    let Some(port) = subdev.layout().ports.iter().find(|port| port.format.is_some()) else {
        return skip_as(Reason::NotImplemented, "no pad has a format");
    };
    let format = subdev.quietly(|| subdev.format(Active, port.at))?;
    let reported =
        subdev.call(ioctl::SUBDEV_QUERYCAP, Default::default())?.capabilities & capability::RO_SUBDEV != 0;
    let refuses = subdev.set_format(Active, port.at, format).is_err_and(|error| error.errno == Errno::EPERM);
    ensure!(
        reported || !refuses,
        "S_FMT(ACTIVE) on {} gives EPERM, but the node is not reported as read-only",
        port.at
    );
    Ok(())
}
