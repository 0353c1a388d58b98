//! Digital video timings.

use bytemuck::{bytes_of, cast_slice};

use super::{Feature, With, exists, expect_success};
use crate::device::{CallError, Handle, LIST_LIMIT};
use crate::rule::Site;
use crate::rule::prelude::*;
use crate::suites::node::{expect_zeroed, junk};
use crate::uapi::describe::Packed64;
use crate::uapi::media::function;
use crate::uapi::subdev::field;
use crate::uapi::timings::{
    BtTimings, BtTimingsCap, Timings, TimingsCap, TimingsEnum, bt_capability, timings_type,
};

const G_TIMINGS: &str = "vidioc-g-dv-timings.rst, Description";
const ENUM_TIMINGS: &str = "vidioc-enum-dv-timings.rst, Description";
const QUERY_TIMINGS: &str = "vidioc-query-dv-timings.rst, Description";

/// A sub-device with DV timings, at the first pad that describes them.
type Digital = With<DvTimings>;

struct DvTimings;

impl Feature for DvTimings {
    fn find(handle: &Handle, site: Site, pads: u32) -> Vec<Site> {
        let has_any = exists(&current(handle)) || exists(&limits(handle, 0)) || exists(&entry(handle, 0, 0));
        let describes = |&pad: &u32| limits(handle, pad).is_ok() || entry(handle, pad, 0).is_ok();
        Vec::from_iter(
            has_any.then(|| site.on(At::pad((0..pads).find(describes).unwrap_or(0))).about(Item::Timings)),
        )
    }
}

fn current(handle: &Handle) -> Result<Timings, CallError> {
    handle.call(ioctl::SUBDEV_G_DV_TIMINGS, Timings::default())
}

fn limits(handle: &Handle, pad: u32) -> Result<TimingsCap, CallError> {
    handle.call(ioctl::SUBDEV_DV_TIMINGS_CAP, TimingsCap { pad, ..TimingsCap::default() })
}

pub(super) fn entry(handle: &Handle, pad: u32, index: u32) -> Result<Timings, CallError> {
    Ok(handle
        .call(ioctl::SUBDEV_ENUM_DV_TIMINGS, TimingsEnum { pad, index, ..TimingsEnum::default() })?
        .timings)
}

impl Digital {
    /// The listed timings, read quietly. Skips the case if there are none.
    fn listed(&self) -> Outcome<Vec<Timings>> {
        let all = (0..LIST_LIMIT).map_while(|index| entry(self, self.pad, index).ok());
        let listed: Vec<_> = self.quietly(|| all.collect());
        require!(!listed.is_empty(), because NotImplemented, "the driver lists no timings");
        Ok(listed)
    }
}

/// What defines a signal. The driver fills in the rest.
fn signal(Timings { bt, .. }: &Timings) -> String {
    format!(
        "{}x{}{} at {} Hz, blanking {}+{}+{} by {}+{}+{}, polarities {}",
        bt.width,
        bt.height,
        if bt.interlaced == 0 { 'p' } else { 'i' },
        bt.pixelclock.get(),
        bt.hfrontporch,
        bt.hsync,
        bt.hbackporch,
        bt.vfrontporch,
        bt.vsync,
        bt.vbackporch,
        bt.polarities
    )
}

rule! {
    /// A driver with DV timings can get, set, list and describe them, and a receiver can detect them.
    ///
    /// A failing driver has only some of the calls, and programs that find one rely on the others.
    calls_come_together, Should, "v4l2-compliance's practice", each Digital, at most Formal
}
fn calls_come_together(digital: &Digital) -> Outcome {
    let now = current(digital);
    let mut calls = vec![
        ("G_DV_TIMINGS", exists(&now)),
        ("ENUM_DV_TIMINGS", exists(&entry(digital, digital.pad, 0))),
        ("DV_TIMINGS_CAP", exists(&limits(digital, digital.pad))),
    ];
    // Without a media device the function is unknown, and it may be a transmitter.
    if ![function::DV_ENCODER, function::UNKNOWN].contains(&digital.entity().function) {
        calls.push((
            "QUERY_DV_TIMINGS",
            exists(&digital.call(ioctl::SUBDEV_QUERY_DV_TIMINGS, Timings::default())),
        ));
    }
    if let (Ok(now), Ok(())) = (now, digital.require_active()) {
        calls.push(("S_DV_TIMINGS", exists(&digital.call(ioctl::SUBDEV_S_DV_TIMINGS, now))));
    }
    let missing: Vec<_> = calls.iter().filter(|call| !call.1).map(|call| call.0).collect();
    ensure!(missing.is_empty(), "the driver has DV timings, but lacks {}", missing.join(" and "));
    Ok(())
}

rule! {
    /// The timing capabilities have a defined type, ranges that hold something, and a way to scan.
    ///
    /// A failing driver swaps a minimum and a maximum, or supports neither progressive nor interlaced video.
    ///
    /// Inferred: The text defines the type, and says that the ranges and flags describe what the hardware supports.
    capabilities_are_valid, Must, "vidioc-dv-timings-cap.rst, Description", each Digital
}
fn capabilities_are_valid(digital: &Digital) -> Outcome {
    let TimingsCap { kind, bt, .. } = limits(digital, digital.pad)?;
    ensure_eq!(timings_type::BT_656_1120, kind, "the capabilities are of an undefined type");
    for (name, min, max) in [
        ("width", bt.min_width.into(), bt.max_width.into()),
        ("height", bt.min_height.into(), bt.max_height.into()),
        ("pixel clock", bt.min_pixelclock.get(), bt.max_pixelclock.get()),
    ] {
        ensure!(max > 0 && min <= max, "the capabilities allow no {name}: the range is {min} to {max}");
    }
    let scans = bt.capabilities & (bt_capability::INTERLACED | bt_capability::PROGRESSIVE) != 0;
    ensure!(scans, "the capabilities allow neither progressive nor interlaced video");
    Ok(())
}

rule! {
    /// The list of timings has an entry, and every index beyond its end gives `EINVAL`.
    ///
    /// A failing driver does not check the index, or checks it as a signed number.
    ///
    /// Inferred: The text gives EINVAL for an index out of bounds, and does not say that the list has an entry.
    list_ends, Must, ENUM_TIMINGS, each Digital
}
fn list_ends(digital: &Digital) -> Outcome {
    match entry(digital, digital.pad, 0) {
        Err(error) if error.errno == Errno::ENODATA => return Err(error.into()),
        first => expect_success(first, "listing the first timings")?,
    };
    for index in [digital.listed()?.len() as u32, u32::MAX] {
        digital.attempt();
        expect_errno(
            entry(digital, digital.pad, index),
            Errno::EINVAL,
            format_args!("asking for timings {index}"),
        )?;
    }
    Ok(())
}

/// What is wrong with timings on hardware with these limits.
fn objection(bt: &BtTimings, limits: &BtTimingsCap) -> Option<&'static str> {
    let scan = if bt.interlaced == 0 { bt_capability::PROGRESSIVE } else { bt_capability::INTERLACED };
    let clocks = limits.min_pixelclock.get().max(1)..=limits.max_pixelclock.get();
    let checks = [
        ("width", (limits.min_width.max(1)..=limits.max_width).contains(&bt.width)),
        ("height", (limits.min_height.max(1)..=limits.max_height).contains(&bt.height)),
        ("pixel clock", clocks.contains(&bt.pixelclock.get())),
        ("way to scan", limits.capabilities & scan != 0),
    ];
    checks.into_iter().find(|check| !check.1).map(|check| check.0)
}

rule! {
    /// Every listed timing lies within the capabilities.
    ///
    /// A failing driver lists a table of its own, which has modes that its capabilities leave out.
    ///
    /// Inferred: The text calls the listed timings supported, and has the capabilities give the limits of support.
    listed_are_supported, Must,
    "vidioc-enum-dv-timings.rst and vidioc-dv-timings-cap.rst, Description",
    each Digital, follows ["timings.capabilities-are-valid"]
}
fn listed_are_supported(digital: &Digital) -> Outcome {
    let limits = limits(digital, digital.pad)?.bt;
    for (index, timings) in (0..).zip(digital.listed()?) {
        let is_defined = timings.kind == timings_type::BT_656_1120;
        if let Some(what) = if is_defined { objection(&timings.bt, &limits) } else { Some("type") } {
            entry(digital, digital.pad, index)?;
            return finding(format!(
                "the capabilities exclude the {what} of the listed {}",
                signal(&timings)
            ))
            .stop();
        }
    }
    Ok(())
}

rule! {
    /// Listing and describing timings returns the caller's pad and index, and zeros in the reserved fields.
    ///
    /// A failing driver copies a constant over the whole argument, and with it over the pad.
    ///
    /// Inferred: The text requires zeros in the reserved fields, and has the application set the pad and the index.
    keeps_request, Must, "vidioc-enum-dv-timings.rst and vidioc-dv-timings-cap.rst, Description", each Digital, at most Formal
}
fn keeps_request(digital: &Digital) -> Outcome {
    let mut answered = false;
    for pad in 0..digital.entity().pad_count().max(1) {
        digital.attempt();
        if let Ok(answer) = digital.call(ioctl::SUBDEV_DV_TIMINGS_CAP, TimingsCap { pad, kind: 0, ..junk() })
        {
            ensure_eq!(pad, answer.pad, "DV_TIMINGS_CAP changes the caller's `pad`");
            expect_zeroed(
                cast_slice(&[&answer.reserved[..], &answer.bt.reserved].concat()),
                "DV_TIMINGS_CAP",
            )?;
            answered = true;
        }
        for index in [0, 1] {
            digital.attempt();
            if let Ok(answer) =
                digital.call(ioctl::SUBDEV_ENUM_DV_TIMINGS, TimingsEnum { pad, index, ..junk() })
            {
                ensure_eq!(pad, answer.pad, "ENUM_DV_TIMINGS changes the caller's `pad`");
                ensure_eq!(index, answer.index, "ENUM_DV_TIMINGS changes the caller's `index`");
                expect_zeroed(
                    &[bytes_of(&answer.reserved), &answer.timings.bt.reserved].concat(),
                    "ENUM_DV_TIMINGS",
                )?;
                answered = true;
            }
        }
    }
    require!(answered, "no pad describes its timings");
    Ok(())
}

rule! {
    /// Listing or describing the timings of a pad that does not exist gives `EINVAL`.
    ///
    /// A failing kernel does not look at the pad.
    rejects_bad_pad, Must, "vidioc-enum-dv-timings.rst and vidioc-dv-timings-cap.rst, Description", each Digital, at most Hostile
}
fn rejects_bad_pad(digital: &Digital) -> Outcome {
    digital.quietly(|| limits(digital, digital.pad).and(entry(digital, digital.pad, 0)))?;
    for pad in [digital.missing_pad(), u32::MAX] {
        digital.attempt();
        expect_errno(limits(digital, pad), Errno::EINVAL, "DV_TIMINGS_CAP on a pad that does not exist")?;
        digital.attempt();
        expect_errno(entry(digital, pad, 0), Errno::EINVAL, "ENUM_DV_TIMINGS on a pad that does not exist")?;
    }
    Ok(())
}

rule! {
    /// Every listed timing can be set, and is then the current one.
    ///
    /// A failing driver returns early when the size is unchanged, and so loses a new frame rate.
    ///
    /// The rule also asks for each picture at 1000/1001 of its pixel clock. A driver may refuse that or adjust it,
    /// but what it returns must be what `G_DV_TIMINGS` then gives. The reserved fields of the current timings must be
    /// zero.
    ///
    /// Inferred: The text calls the listed timings supported, and has one call set the timings that the other gets.
    reads_back, Must, "vidioc-g-dv-timings.rst and vidioc-enum-dv-timings.rst, Description", each Digital, follows ["timings.listed-are-supported", "timings.list-ends"]
}
fn reads_back(digital: &Digital) -> Outcome {
    digital.require_active()?;
    digital.quietly(|| current(digital))?;
    for timings in digital.listed()? {
        digital.attempt();
        let name = signal(&timings);
        expect_success(
            digital.call(ioctl::SUBDEV_S_DV_TIMINGS, timings),
            format_args!("setting the listed {name}"),
        )?;
        let stored = expect_success(current(digital), "G_DV_TIMINGS")?;
        ensure_eq!(name, signal(&stored), "G_DV_TIMINGS differs from the timings that were set");
        expect_zeroed(&stored.bt.reserved, "G_DV_TIMINGS")?;

        // The same picture at 1000/1001 of the rate. A driver may refuse it, or answer with the standard one.
        let pixelclock = Packed64::new(timings.bt.pixelclock.get() / 1001 * 1000);
        let slower = Timings { bt: BtTimings { pixelclock, ..timings.bt }, ..timings };
        if let Ok(answer) = digital.call(ioctl::SUBDEV_S_DV_TIMINGS, slower) {
            let stored = expect_success(current(digital), "G_DV_TIMINGS")?;
            ensure_eq!(
                signal(&answer),
                signal(&stored),
                "G_DV_TIMINGS differs from what S_DV_TIMINGS returned"
            );
        }
    }
    Ok(())
}

rule! {
    /// Timings beyond the capabilities are refused, and the current ones stay.
    ///
    /// A failing driver stores the timings before it checks them. The text asks for `EINVAL`, and `ERANGE`, which
    /// the kernel's receivers give, passes too.
    ///
    /// Inferred: The text gives EINVAL for timings that are incorrect or unsuitable, and does not mention adjusting.
    rejects_unsuitable, Must, G_TIMINGS, each Digital, at most Hostile, follows ["timings.capabilities-are-valid", "timings.reads-back"]
}
fn rejects_unsuitable(digital: &Digital) -> Outcome {
    digital.require_active()?;
    let (limits, before) =
        digital.quietly(|| limits(digital, digital.pad).and_then(|l| Ok((l.bt, current(digital)?))))?;
    let Some(&sound) = digital.listed()?.first() else {
        return skip_as(Reason::NotImplemented, "the driver lists no timings");
    };
    // Drivers match a request with a standard mode within some tolerance.
    let too_fast = Packed64::new(limits.max_pixelclock.get().saturating_mul(2));
    for bt in [
        BtTimings::default(),
        BtTimings { width: limits.max_width.saturating_add(1), ..sound.bt },
        BtTimings { height: limits.max_height.saturating_add(1), ..sound.bt },
        BtTimings { pixelclock: too_fast, ..sound.bt },
    ] {
        let request = Timings { bt, ..sound };
        if objection(&bt, &limits).is_none() || signal(&request) == signal(&before) {
            continue;
        }
        digital.attempt();
        match digital.call(ioctl::SUBDEV_S_DV_TIMINGS, request) {
            Err(error) if error.errno == Errno::ERANGE => {}
            Err(error) if [Errno::ENOTTY, Errno::EBUSY].contains(&error.errno) => return Err(error.into()),
            result => expect_errno(
                result,
                Errno::EINVAL,
                format_args!("setting the unsupported {}", signal(&request)),
            )?,
        }
        ensure_eq!(signal(&before), signal(&current(digital)?), "refused timings change the current ones");
    }
    Ok(())
}

rule! {
    /// The format on the bus follows the timings: it is at least their size, and at most half as large again.
    ///
    /// A failing driver keeps the size that it started with, and the receiver of the bus expects the wrong frames.
    ///
    /// Inferred: The text says that setting timings updates the format of a video node, and gives no sizes.
    format_follows, Should,
    "dv-timings.rst, Digital Video (DV) Timings; v4l2-compliance's practice",
    each Digital, follows ["timings.reads-back"]
}
fn format_follows(digital: &Digital) -> Outcome {
    /// How many of the listed timings are set at most.
    const SAMPLE: usize = 8;
    digital.require_active()?;
    let Some(port) = digital.layout().ports.iter().find(|port| port.is_image()) else {
        return skip_as(Reason::NotImplemented, "no pad has a format");
    };
    let listed = digital.listed()?;
    for timings in listed.iter().step_by(listed.len().div_ceil(SAMPLE)) {
        digital.attempt();
        let bt = digital.call(ioctl::SUBDEV_S_DV_TIMINGS, *timings)?.bt;
        let format = digital.format(Active, port.at)?;
        let lines = if format.field == field::ALTERNATE { bt.height / 2 } else { bt.height };
        let fits = |actual: u32, least: u32| (least..=least.saturating_add(least / 2)).contains(&actual);
        if !fits(format.width, bt.width) || !fits(format.height, lines) {
            return finding(format!("the format of {} does not follow the timings", port.at))
                .values(format.with_size((bt.width, lines)), format)
                .about(Item::Format(port.at))
                .stop();
        }
    }
    Ok(())
}

rule! {
    /// Detecting timings succeeds, or says that the signal is missing, unstable, out of range or not digital.
    ///
    /// A failing driver gives `EINVAL` or `EIO` when nothing is plugged in, or reports an empty picture.
    ///
    /// Inferred: The text gives an error for each way in which detection can fail, and timings otherwise.
    detection_answers, Must, "vidioc-query-dv-timings.rst, Description and Return Value", each Digital
}
fn detection_answers(digital: &Digital) -> Outcome {
    use Errno::{ENODATA, ENOLCK, ENOLINK, ENOTTY, ERANGE};
    match digital.call(ioctl::SUBDEV_QUERY_DV_TIMINGS, Timings::default()) {
        Ok(found) => {
            ensure!(found.bt.width > 0 && found.bt.height > 0, "the driver detects {}", signal(&found))
        }
        Err(error) if error.errno == ENOTTY => return Err(error.into()),
        Err(error) if [ENOLINK, ENOLCK, ERANGE, ENODATA].contains(&error.errno) => {}
        Err(error) => {
            return finding("QUERY_DV_TIMINGS gives the wrong error")
                .values("ENOLINK, ENOLCK, ERANGE or ENODATA", format_args!("{:?}", error.errno))
                .stop();
        }
    }
    Ok(())
}

rule! {
    /// Detecting timings does not switch to them.
    ///
    /// A failing driver stores what it detects, and the frames no longer fit the buffers.
    detection_changes_nothing, Must, QUERY_TIMINGS, each Digital, follows ["timings.reads-back"]
}
fn detection_changes_nothing(digital: &Digital) -> Outcome {
    let detect = || digital.call(ioctl::SUBDEV_QUERY_DV_TIMINGS, Timings::default());
    let found = digital.quietly(detect);
    require!(exists(&found), because NotImplemented, "the driver cannot detect timings");
    if let (Ok(found), Ok(())) = (found, digital.require_active())
        && let Some(&other) = digital.listed()?.iter().find(|timings| signal(timings) != signal(&found))
    {
        digital.quietly(|| digital.call(ioctl::SUBDEV_S_DV_TIMINGS, other))?;
    }
    let before = signal(&current(digital)?);
    let _ = detect();
    ensure_eq!(before, signal(&current(digital)?), "QUERY_DV_TIMINGS changes the current timings");
    require!(found.is_ok_and(|found| signal(&found) != before), "there is no other signal to switch to");
    Ok(())
}
