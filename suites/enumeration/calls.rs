//! Which calls a driver has: those that belong together come together, for TRY and ACTIVE alike.

use super::lists::{Kind, Query, Survey, readable_states};
use crate::device::CallError;
use crate::rule::prelude::*;

const PRACTICE: &str = "v4l2-compliance's practice";

/// Whether the driver has the call, whatever it made of the request.
pub fn exists<T>(result: &Result<T, CallError>) -> bool {
    !matches!(result, Err(CallError { errno: Errno::ENOTTY, .. }))
}

rule! {
    /// A pad that lists sizes also lists codes, and one that lists intervals also lists sizes.
    ///
    /// A failing driver lacks the call that tells an application what to pass to the next one.
    lists_come_together, Should, PRACTICE, each Stream, at most Formal, follows ["enumeration.both-states"]
}
fn lists_come_together(stream: &Stream) -> Outcome {
    let survey = Survey::of(stream);
    let mut exercised = false;
    for list in survey.filled()? {
        let kind = match list.query.kind {
            Kind::Codes => continue,
            Kind::Sizes { .. } => Kind::Codes,
            Kind::Intervals { code, .. } => Kind::Sizes { code },
        };
        exercised = true;
        let before = Query { kind, ..list.query };
        let mut siblings =
            survey.all().filter(|l| (l.query.which, l.query.kind.call()) == (before.which, kind.call()));
        if siblings.all(|sibling| sibling.entries.is_empty()) {
            stream.attempt();
            list.query.entry(stream, 0)?;
            ensure!(
                before.entry(stream, 0).is_ok(),
                "{} lists entries, but {} has none",
                list.query,
                kind.call()
            );
        }
    }
    require!(exercised, because NotImplemented, "the pad lists no sizes or intervals");
    Ok(())
}

rule! {
    /// A list, a format or a rectangle that can be read in one of TRY and ACTIVE can be read in the other.
    ///
    /// A failing driver refuses every request whose `which` is not ACTIVE.
    both_states, Should, PRACTICE, each Stream, at most Formal, follows ["isolation.fresh-defaults", "isolation.try-matches-active"]
}
fn both_states(stream: &Stream) -> Outcome {
    require!(readable_states(stream).count() == 2, "ACTIVE state has another routing table");
    let compare = |what: &dyn std::fmt::Display, read: &dyn Fn(Which) -> Option<Errno>| {
        stream.attempt();
        let (which, errno) = match (read(Active), read(Try)) {
            (None, Some(errno)) => (Try, errno),
            (Some(errno), None) => (Active, errno),
            _ => return Ok(()),
        };
        finding(format!("{what} is refused for {which} only"))
            .values("success", format_args!("{errno:?}"))
            .stop()
    };
    let items: Vec<Item> = stream.port().items().collect();
    for &item in &items {
        compare(&format_args!("reading {item}"), &|which| match stream.read(which, item).value {
            Value::Refused(errno) => Some(Errno::from_raw(errno)),
            _ => None,
        })?;
    }
    // A longer list may depend on the format of another pad, so only the pad's own format is asked about.
    let kinds = |which| {
        let format = stream.quietly(|| stream.get(which)).unwrap_or_default();
        [
            Kind::Codes,
            Kind::Sizes { code: format.code },
            Kind::Intervals { code: format.code, size: format.size() },
        ]
    };
    for (kind, tried) in kinds(Active).into_iter().zip(kinds(Try)) {
        if kind == tried {
            let read =
                |which| Query::new(which, stream.at, kind).entry(stream, 0).err().map(|error| error.errno);
            compare(&format_args!("{} on {}", kind.call(), stream.at), &read)?;
        }
    }
    require!(!items.is_empty(), because NotImplemented, "{} has no format", stream.at);
    Ok(())
}

rule! {
    /// A driver that can set a format or a rectangle can read it, and one with rectangles or intervals has formats.
    ///
    /// A failing driver has `set_fmt` or `set_selection` without its counterpart.
    can_be_read, Should, PRACTICE, each Subdev
}
fn can_be_read(subdev: &Subdev) -> Outcome {
    let Some(port) = subdev.layout().ports.first() else {
        return skip_as(Reason::NotApplicable, "the sub-device has no pads");
    };
    let (at, size) = (port.at, (640, 480));
    if !exists(&subdev.format(Try, at)) {
        let format = Format::default().with_size(size);
        ensure!(!exists(&subdev.set_format(Try, at, format)), "the driver has S_FMT but no G_FMT");
        let has_more = subdev.layout().ports.iter().any(|port| port.has_interval || !port.targets.is_empty());
        ensure!(!has_more, "the driver has rectangles or frame intervals but no G_FMT");
        return skip_as(Reason::NotImplemented, "the driver has no formats");
    }
    subdev.attempt();
    if !exists(&subdev.selection(Try, at, target::CROP)) {
        let set = subdev.set_selection(Try, at, target::CROP, Rect::sized(size), 0);
        ensure!(!exists(&set), "the driver has S_SELECTION but no G_SELECTION");
    }
    Ok(())
}

rule! {
    /// A driver that has `G_FMT` has `S_FMT`, even if its format is fixed.
    ///
    /// A failing driver has no `set_fmt`, or passes on `ENOIOCTLCMD` from another sub-device, and so stops every
    /// tool that configures a pipeline pad by pad.
    format_can_be_set, Should, PRACTICE, each Subdev, at most Formal
}
fn format_can_be_set(subdev: &Subdev) -> Outcome {
    let Some(port) = subdev.layout().ports.iter().find(|port| port.format.is_some()) else {
        return skip_as(Reason::NotImplemented, "the driver has no formats");
    };
    let format = subdev.format(Try, port.at)?;
    ensure!(exists(&subdev.set_format(Try, port.at, format)), "G_FMT works, but S_FMT gives ENOTTY");
    Ok(())
}
