//! A sub-device's node: its capabilities, its handles, and what its calls do with their arguments.

mod arguments;
mod read_only;

use std::rc::Rc;

use bytemuck::{Pod, bytes_of, bytes_of_mut};
use nix::{request_code_none, request_code_read, request_code_readwrite, request_code_write};

use crate::device::seam::Argument;
use crate::device::{CallError, Handle};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::uapi::subdev::{Capability, ClientCapability, capability, client_capability};

const QUERYCAP: &str = "vidioc-subdev-querycap.rst, Description";
const CLIENT_CAP: &str = "vidioc-subdev-g-client-cap.rst, Description";
const ERRORS: &str = "gen-errors.rst, Generic Error Codes";

/// What memory is filled with, to see which of it a call writes.
pub const JUNK: u8 = 0xff;

pub fn junk<T: Pod>() -> T {
    let mut value = T::zeroed();
    bytes_of_mut(&mut value).fill(JUNK);
    value
}

/// Ends the case unless the reserved bytes that `call` returned are zeros.
pub fn expect_zeroed(reserved: &[u8], call: impl std::fmt::Display) -> Outcome {
    ensure!(reserved.iter().all(|&byte| byte == 0), "{call} returns a reserved field that is not zero");
    Ok(())
}

/// Makes calls that no kernel defines, in the node's `group` and in another. Private numbers start at 192.
pub fn expect_unknown_ioctls(handle: &Handle, group: u8) -> Outcome {
    let requests = [
        request_code_none!(group, 180),
        request_code_read!(group, 180, 4),
        request_code_write!(group, 180, 4),
        request_code_readwrite!(group, 180, 4),
        request_code_readwrite!(0xfe, 180, 4),
    ];
    for request in requests.map(|request| request as u32) {
        handle.session().attempt();
        let mut memory = [JUNK; 4];
        let result = handle.call_raw(request, &mut Argument { head: Some(&mut memory), buffers: &mut [] });
        expect_errno(result, Errno::ENOTTY, format_args!("the unknown ioctl {request:#010x}"))?;
        ensure!(memory == [JUNK; 4], "the unknown ioctl {request:#010x} writes to its argument");
    }
    Ok(())
}

/// Opens the node of `first` until it has a hundred handles. The last must answer `call` as the first does.
pub fn expect_many_opens(first: &Handle, call: impl Fn(&Handle) -> Result<(), CallError>) -> Outcome {
    let mut handles = Vec::new();
    for count in 1..100 {
        match first.session().open(first.path()) {
            Ok(handle) => handles.push(handle),
            Err(error @ CallError { errno: Errno::EMFILE | Errno::ENFILE, .. }) => {
                return skip(format!("this process may open no more files: {error}"));
            }
            Err(error) => {
                // The first handle is part of the cause.
                let _ = call(first);
                return finding(format!("the node cannot be opened more than {count} times"))
                    .values("success", format_args!("{:?}", error.errno))
                    .stop();
            }
        }
    }
    ensure!(
        handles.last().map(&call) == Some(call(first)),
        "a later handle answers otherwise than the first"
    );
    Ok(())
}

const fn version(major: u32, minor: u32) -> u32 {
    major << 16 | minor << 8
}

/// Skips the case on a kernel before 5.10, which lacks the call.
fn capabilities(subdev: &Subdev) -> Outcome<Capability> {
    match subdev.call(ioctl::SUBDEV_QUERYCAP, junk()) {
        // Client capabilities came later, so a kernel that has them must answer.
        Err(error) if error.errno != Errno::ENOTTY || subdev.client_capabilities() != 0 => {
            finding("QUERYCAP fails").values("success", format_args!("{:?}", error.errno)).stop()
        }
        answer => Ok(answer?),
    }
}

rule! {
    /// `QUERYCAP` succeeds, with the kernel's version, defined capabilities, and zeros in its reserved fields.
    ///
    /// A failing kernel leaves part of the answer unwritten. A kernel after 7.3 may have further capabilities.
    reports_capabilities, Must, QUERYCAP, each Subdev
}
fn reports_capabilities(subdev: &Subdev) -> Outcome {
    let answer = capabilities(subdev)?;
    let is_version = (version(5, 0)..1 << 24).contains(&answer.version);
    ensure!(is_version, "QUERYCAP gives {:#x}, which is no kernel's version", answer.version);
    if answer.version < version(7, 4) {
        let defined = answer.capabilities & (capability::RO_SUBDEV | capability::STREAMS);
        let [defined, actual] = [defined, answer.capabilities].map(|flags| capability::ALL.flags(flags));
        ensure_eq!(defined, actual, "QUERYCAP gives undefined capabilities");
    }
    expect_zeroed(bytes_of(&answer.reserved), "QUERYCAP")
}

fn client(handle: &Handle) -> Outcome<String> {
    let answer = handle.call(ioctl::SUBDEV_G_CLIENT_CAP, junk())?;
    Ok(client_capability::ALL.flags(answer.capabilities))
}

rule! {
    /// Setting the client capabilities replaces them, and returns those that the kernel knows and has accepted.
    ///
    /// A failing kernel echoes bits that it does not know, or adds the new capabilities to the old.
    client_reads_back, Must, CLIENT_CAP, each Subdev
}
fn client_reads_back(subdev: &Subdev) -> Outcome {
    const UNDEFINED: u64 = 1 << 63;
    for capabilities in [u64::MAX, client_capability::STREAMS, client_capability::INTERVAL_USES_WHICH, 0] {
        let accepted =
            subdev.call(ioctl::SUBDEV_S_CLIENT_CAP, ClientCapability { capabilities })?.capabilities;
        let [allowed, accepted] =
            [accepted & capabilities & !UNDEFINED, accepted].map(|flags| client_capability::ALL.flags(flags));
        ensure_eq!(
            allowed,
            accepted,
            "S_CLIENT_CAP returns capabilities that are undefined or were not asked for"
        );
        ensure_eq!(accepted, client(subdev)?, "G_CLIENT_CAP differs from what S_CLIENT_CAP returned");
    }
    Ok(())
}

rule! {
    /// A new handle has no client capabilities, whichever another handle has.
    ///
    /// A failing kernel starts a handle with capabilities, and old programs' unset fields get a meaning.
    client_starts_empty, Must, CLIENT_CAP, each Subdev
}
fn client_starts_empty(subdev: &Subdev) -> Outcome {
    let fresh = subdev.session().open(subdev.path())?;
    ensure_eq!("0", client(&fresh)?, "a new handle has client capabilities");
    Ok(())
}

rule! {
    /// A null pointer in place of an argument gives `EFAULT`.
    ///
    /// A failing kernel ignores the result of copying the answer out, and reports success.
    ///
    /// Inferred: The text gives EFAULT as the error for a failed copy to or from user space.
    rejects_null, Must, ERRORS, each Subdev, at most Hostile, follows ["node.reports-capabilities"]
}
fn rejects_null(subdev: &Subdev) -> Outcome {
    subdev.quietly(|| subdev.call(ioctl::SUBDEV_QUERYCAP, Capability::default()))?;
    [ioctl::SUBDEV_QUERYCAP.number, ioctl::SUBDEV_G_FMT.number].into_iter().try_for_each(|request| {
        subdev.attempt();
        let result = subdev.call_raw(request, &mut Argument::default());
        expect_errno(result, Errno::EFAULT, format_args!("{} with a null pointer", ioctl::name(request)))
    })
}

rule! {
    /// The node gives `ENOTTY` for an ioctl that it does not know, and leaves the argument alone.
    ///
    /// A failing driver has an `ioctl` operation of its own, which ends in `EINVAL` or in success.
    unknown_ioctls, Must, "gen-errors.rst, Generic Error Codes; func-ioctl.rst, Return Value", each Subdev, at most Formal
}
fn unknown_ioctls(subdev: &Subdev) -> Outcome {
    expect_unknown_ioctls(subdev, b'V')
}

/// A sub-device whose node may not open at all.
pub struct Unopened(Rc<Bench>, Site);

impl Scope for Unopened {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        Subdev::sites(bench)
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self(Rc::clone(bench), site.clone()))
    }
}

rule! {
    /// The node can be open a hundred times at once.
    ///
    /// A failing driver claims something in its `open` operation that only one handle can have, or talks
    /// there to a chip that does not answer.
    ///
    /// Inferred: The text says that a device can be open more than once, and gives no number.
    many_opens, Should, "open.rst, Multiple Opens; v4l2-compliance's practice", each Unopened
}
fn many_opens(Unopened(bench, site): &Unopened) -> Outcome {
    let path = site.entity.and_then(|index| bench.device.entities[index].subdev_path());
    if let Some(Err(error)) = path.map(|path| bench.session.open(path))
        && error.is_unanswered()
    {
        return finding("the node cannot be opened")
            .values("success", format_args!("{:?}", error.errno))
            .stop();
    }
    bench.session.attempt();
    let subdev = Subdev::enter(bench, site)?;
    expect_many_opens(&subdev, |handle| handle.call(ioctl::SUBDEV_QUERYCAP, Capability::default()).map(drop))
}

rule! {
    /// A driver that has `LOG_STATUS` reports success.
    ///
    /// A failing driver returns the error of a register read, because it has not powered the chip up.
    ///
    /// Inferred: The text says that the call logs the status of the device, and names no error of its own.
    logs_status, Should, "vidioc-log-status.rst, Description; v4l2-compliance's practice", each Subdev, at most Formal
}
fn logs_status(subdev: &Subdev) -> Outcome {
    match subdev.call_raw(ioctl::LOG_STATUS.number, &mut Argument::default()) {
        Err(error) if error.errno != Errno::ENOTTY => {
            finding("LOG_STATUS fails").values("success", format_args!("{:?}", error.errno)).stop()
        }
        result => Ok(result?),
    }
}
