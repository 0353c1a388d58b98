//! Analogue video standards.

use bytemuck::bytes_of;

use super::{Feature, With, exists, expect_success};
use crate::device::{CallError, Handle};
use crate::rule::Site;
use crate::rule::prelude::*;
use crate::suites::node::{expect_zeroed, junk};
use crate::uapi::timings::Standard;
use crate::uapi::{text, until_nul};

const G_STD: &str = "vidioc-g-std.rst, Description";

/// No list of standards is read beyond this many entries.
const LIMIT: u32 = 128;

/// A sub-device with analogue standards.
type Analogue = With<Standards>;

struct Standards;

impl Feature for Standards {
    fn find(handle: &Handle, site: Site, _: u32) -> Vec<Site> {
        Vec::from_iter(
            (exists(&handle.call(ioctl::SUBDEV_G_STD, 0)) || entry(handle, 0).is_ok())
                .then(|| site.about(Item::Standard)),
        )
    }
}

pub(super) fn entry(handle: &Handle, index: u32) -> Result<Standard, CallError> {
    handle.call(ioctl::SUBDEV_ENUMSTD, Standard { index, _gap: 0, _tail: 0, ..junk() })
}

impl Analogue {
    /// The listed standards, read quietly. Skips the case if there are none.
    fn listed(&self) -> Outcome<Vec<Standard>> {
        let listed: Vec<_> = self.quietly(|| (0..LIMIT).map_while(|index| entry(self, index).ok()).collect());
        require!(!listed.is_empty(), because NotImplemented, "the driver lists no standards");
        Ok(listed)
    }

    fn current(&self) -> Outcome<u64> {
        Ok(self.call(ioctl::SUBDEV_G_STD, 0)?)
    }
}

rule! {
    /// Each listed standard has its own id, a name, a frame period and lines, and the list ends in `EINVAL`.
    ///
    /// A failing kernel lists one set of standards twice, or leaves part of an entry unwritten.
    standards_are_valid, Must, "vidioc-enumstd.rst, Description", each Analogue
}
fn standards_are_valid(analogue: &Analogue) -> Outcome {
    let listed = analogue.listed()?;
    for (index, earlier) in (0..).zip(0..listed.len()).map(|(index, end)| (index, &listed[..end])) {
        analogue.attempt();
        let standard = entry(analogue, index)?;
        let name = until_nul(&standard.name);
        let is_named = (1..standard.name.len()).contains(&name.len()) && name.is_ascii();
        ensure!(is_named, "standard {index} has no terminated ASCII name");
        let (name, period) = (text(name), standard.frameperiod);
        ensure_eq!(index, standard.index, "ENUMSTD changes the caller's `index`");
        ensure!(
            standard.id != 0 && earlier.iter().all(|other| other.id != standard.id),
            "{name} has no id of its own"
        );
        ensure!(period.numerator > 0 && period.denominator > 0, "{name} has no frame period");
        ensure!(standard.framelines > 0, "{name} has no lines");
        expect_zeroed(bytes_of(&standard.reserved), "ENUMSTD")?;
    }
    analogue.attempt();
    expect_errno(
        entry(analogue, listed.len() as u32),
        Errno::EINVAL,
        "asking for the standard after the last",
    )
}

rule! {
    /// Every listed standard can be set, and the current standard is then among those asked for.
    ///
    /// A failing driver programs the chip and forgets to store the standard. It may refuse a set of several.
    ///
    /// Inferred: The text has one call select the standard that the other gets, and refuse an unsupported one.
    standard_reads_back, Must, G_STD, each Analogue, follows ["timings.standards-are-valid"]
}
fn standard_reads_back(analogue: &Analogue) -> Outcome {
    analogue.require_active()?;
    let mut exercised = false;
    for Standard { id, name, .. } in analogue.listed()? {
        analogue.attempt();
        match analogue.call(ioctl::SUBDEV_S_STD, id) {
            Err(error) if error.errno == Errno::EINVAL && id.count_ones() > 1 => continue,
            result => expect_success(result, format_args!("setting the listed {}", text(&name)))?,
        };
        exercised = true;
        let stored = analogue.current()?;
        if stored & id == 0 {
            return finding(format!("G_STD gives another standard after {} is set", text(&name)))
                .values(format_args!("{id:#x}"), format_args!("{stored:#x}"))
                .stop();
        }
    }
    require!(exercised, because Refused, "the driver finds each listed standard ambiguous");
    Ok(())
}

rule! {
    /// A format whose size cannot be chosen has another height under a 625-line standard than under a 525-line one.
    ///
    /// A failing driver has the height of one standard built in, or takes PAL-M for a 625-line one. The receiver of the bus
    /// then expects the wrong frames.
    ///
    /// Inferred: The text says that setting a standard can change the format, and speaks of video nodes.
    format_follows_standard, Should,
    "buffer.rst, Interactions between formats, controls and buffers",
    each Analogue,
    follows ["timings.standard-reads-back"]
}
fn format_follows_standard(analogue: &Analogue) -> Outcome {
    analogue.require_active()?;
    let Some(port) = analogue.layout().ports.iter().rfind(|port| port.is_image()) else {
        return skip_as(Reason::NotImplemented, "no pad has a format");
    };
    let listed = analogue.listed()?;
    let under = |lines| -> Outcome<Format> {
        let mut standards = listed.iter().filter(|standard| standard.framelines == lines);
        let is_set = standards.any(|standard| analogue.call(ioctl::SUBDEV_S_STD, standard.id).is_ok());
        require!(is_set, because Refused, "no standard with {lines} lines can be set");
        Ok(analogue.format(Active, port.at)?)
    };
    let (short, tall) = (under(525)?, under(625)?);
    if short.height != tall.height {
        for standard in &listed {
            let (due, wrong) = if standard.framelines == 525 { (short, tall) } else { (tall, short) };
            analogue.attempt();
            let is_set = analogue.call(ioctl::SUBDEV_S_STD, standard.id).is_ok()
                && analogue.quietly(|| analogue.current())? & standard.id != 0;
            if is_set && analogue.format(Active, port.at)?.height == wrong.height {
                let lines = standard.framelines;
                let message =
                    format!("under one standard of {lines} lines, {} has the other kind's height", port.at);
                return finding(message).values(due, wrong).about(Item::Format(port.at)).stop();
            }
        }
        return Ok(());
    }
    let halved = analogue
        .quietly(|| analogue.set_format(Active, port.at, tall.with_size((tall.width, tall.height / 2))));
    let scales = port.has(target::CROP) || halved.is_ok_and(|answer| answer.height != tall.height);
    require!(!scales, because NotApplicable, "the sub-device crops or scales");
    finding(format!("the format of {} has the same height under 525 and 625 lines", port.at))
        .values("two heights", tall)
        .about(Item::Format(port.at))
        .stop()
}

rule! {
    /// Setting no standard at all gives `EINVAL`.
    ///
    /// A failing driver stores the empty set, and its format then follows no standard.
    rejects_no_standard, Must, G_STD, each Analogue, at most Hostile
}
fn rejects_no_standard(analogue: &Analogue) -> Outcome {
    analogue.require_active()?;
    match analogue.call(ioctl::SUBDEV_S_STD, 0) {
        Err(error) if [Errno::ENOTTY, Errno::ENODATA, Errno::EBUSY].contains(&error.errno) => {
            Err(error.into())
        }
        result => expect_errno(result, Errno::EINVAL, "an empty set of standards"),
    }
}

rule! {
    /// Detecting the standard does not switch to it.
    ///
    /// A failing driver stores what it detects, and the frames no longer fit the buffers.
    detection_keeps_standard, Must, "vidioc-querystd.rst, Description", each Analogue,
    follows ["timings.standard-reads-back"]
}
fn detection_keeps_standard(analogue: &Analogue) -> Outcome {
    // Decoders reprogram the chip to detect a standard, and setting one puts that right.
    analogue.require_active()?;
    let before = analogue.current()?;
    let found = analogue.call(ioctl::SUBDEV_QUERYSTD, 0)?;
    let after = analogue.current();
    let _ = analogue.quietly(|| analogue.call(ioctl::SUBDEV_S_STD, before));
    ensure_eq!(Value::Standard(before), Value::Standard(after?), "QUERYSTD changes the current standard");
    require!(found != before, "there is no other standard to switch to");
    Ok(())
}
