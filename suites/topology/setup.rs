//! Links are switched as they are asked to be, and in no other way.
//!
//! The kernel refuses to switch a link that is streaming unless it is dynamic, so dynamic links are left alone
//! without `--risky`.

use bytemuck::bytes_of;

use super::entity::Member;
use super::legacy::links_of;
use crate::device::{CallError, Handle};
use crate::graph::{Device, End, Link};
use crate::rule::prelude::*;
use crate::suites::node::expect_zeroed;
use crate::uapi::media::link_flag::{self, DYNAMIC, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{LinkDesc, PadDesc};

const SETUP_LINK: &str = "media-ioc-setup-link.rst, Description";

/// How many of an entity's links a case switches or watches.
const FEW: usize = 4;

fn request(device: &Device, link: &Link, flags: u32) -> LinkDesc {
    let pad = |end: End| PadDesc {
        entity: device.entities[end.entity].id,
        index: end.pad as u16,
        ..PadDesc::default()
    };
    LinkDesc { source: pad(link.source), sink: pad(link.sink), flags, reserved: [0; 2] }
}

/// The first link with each set of flags.
fn samples(device: &Device) -> Outcome<Vec<&Link>> {
    require!(!device.links.is_empty(), because NotApplicable, "the device has no data link");
    let mut links: Vec<_> = device.links.iter().collect();
    links.sort_by_key(|link| link.flags);
    links.dedup_by_key(|link| link.flags);
    Ok(links)
}

rule! {
    /// Setting up a link that does not exist gives `EINVAL`.
    ///
    /// A failing kernel looks at the two entities alone, and takes any of their pads.
    rejects_bad_link, Must, SETUP_LINK, each Media, at most Hostile
}
fn rejects_bad_link(media: &Media) -> Outcome {
    let device = &media.bench.device;
    let mut requests = vec![("a request of zeros", LinkDesc::default())];
    if let Some(link) = device.links.first() {
        let sound = request(device, link, link.flags);
        let beyond = |pad, end: End| PadDesc { index: device.entities[end.entity].pads.len() as u16, ..pad };
        requests.extend([
            (
                "a link from a pad that does not exist",
                LinkDesc { source: beyond(sound.source, link.source), ..sound },
            ),
            (
                "a link to a pad that does not exist",
                LinkDesc { sink: beyond(sound.sink, link.sink), ..sound },
            ),
            ("a link from a pad to itself", LinkDesc { sink: sound.source, ..sound }),
        ]);
    }
    requests.into_iter().try_for_each(|(what, request)| {
        media.attempt();
        expect_errno(media.call(ioctl::SETUP_LINK, request), Errno::EINVAL, what)
    })
}

rule! {
    /// A link accepts the flags that it has, and the call returns its reserved fields as zeros.
    ///
    /// A failing kernel refuses every request for an immutable link, so a saved configuration cannot be applied.
    ///
    /// Inferred: The text refuses only an attempt to change an immutable or streaming link, or a missing link.
    accepts_current_flags, Must,
    "media-ioc-setup-link.rst, Description and Return Value; media-ioc-enum-links.rst, Description",
    each Media
}
fn accepts_current_flags(media: &Media) -> Outcome {
    let device = &media.bench.device;
    samples(device)?.into_iter().try_for_each(|link| {
        media.attempt();
        match media
            .call(ioctl::SETUP_LINK, LinkDesc { reserved: [1; 2], ..request(device, link, link.flags) })
        {
            Ok(answer) => expect_zeroed(bytes_of(&answer.reserved), "SETUP_LINK"),
            Err(error) => finding(format!("{} refuses the flags that it has", device.describe_link(link)))
                .values("success", format_args!("{:?}", error.errno))
                .stop(),
        }
    })
}

rule! {
    /// Only a link's `ENABLED` flag can be changed, and not even that if the link is immutable.
    ///
    /// A failing kernel switches an immutable link off, or stores whichever flags it is given.
    keeps_fixed_flags, Must, SETUP_LINK, each Media, at most Hostile
}
fn keeps_fixed_flags(media: &Media) -> Outcome {
    let device = &media.bench.device;
    for link in samples(device)? {
        let changes = [
            ("IMMUTABLE", IMMUTABLE),
            ("DYNAMIC", DYNAMIC),
            ("the type", INTERFACE_LINK),
            ("ENABLED", ENABLED),
        ];
        for (name, flag) in changes.into_iter().filter(|&(_, flag)| flag != ENABLED || link.is_immutable()) {
            media.attempt();
            let result = media.call(ioctl::SETUP_LINK, request(device, link, link.flags ^ flag));
            expect_errno(
                result,
                Errno::EINVAL,
                format_args!("changing {name} on {}", device.describe_link(link)),
            )?;
        }
    }
    Ok(())
}

/// The links that end at one entity, and a handle to switch them with.
struct Panel<'a> {
    member: &'a Member,
    device: &'a Device,
    media: Handle,
}

impl<'a> Panel<'a> {
    fn new(member: &'a Member) -> Outcome<Self> {
        require!(
            member.incoming().any(|link| !link.is_immutable()),
            because NotApplicable, "no link that ends here can be switched"
        );
        let panel = Self { member, device: &member.bench.device, media: member.media()? };
        require!(
            panel.switchable().next().is_some(),
            because NeedsRisky,
            "only --risky switches dynamic links: they may be streaming"
        );
        Ok(panel)
    }

    fn switchable(&self) -> impl Iterator<Item = &'a Link> {
        let bench = &self.member.bench;
        self.member
            .incoming()
            .filter(move |link| !link.is_immutable() && (link.flags & DYNAMIC == 0 || bench.may_take_risks()))
    }

    fn switch(&self, link: &Link, enabled: bool) -> Result<(), CallError> {
        self.device.switch_link(&self.media, link, enabled)
    }

    fn flags(&self, link: &Link) -> Outcome<u32> {
        let end = |end: End| (self.device.entities[end.entity].id, end.pad);
        let listed = links_of(&self.media, self.device, link.source.entity)?;
        listed.flags(end(link.source), end(link.sink)).map_or_else(|| skip("ENUM_LINKS lacks the link"), Ok)
    }

    /// Ends the case unless `link` has `expected`. The reading is evidence only if it differs.
    fn expect_flags(&self, link: &Link, expected: u32, message: impl FnOnce() -> String) -> Outcome {
        let session = self.media.session();
        let actual = session.quietly(|| self.flags(link))?;
        if actual == expected {
            return Ok(());
        }
        session.cite(session.last_call());
        finding(message()).values(link_flag::ALL.flags(expected), link_flag::ALL.flags(actual)).stop()
    }

    /// The other links that share a pad with `link`, those at its sink first.
    fn neighbours(&self, link: &'a Link) -> impl Iterator<Item = &'a Link> {
        let at_sink = self.member.incoming().filter(move |other| other.sink == link.sink);
        let at_source = self.device.links_of(link.source.entity).map(|(_, other)| other);
        let mut others: Vec<_> =
            at_sink.chain(at_source.filter(|other| other.source == link.source)).collect();
        others.retain(|&other| other != link);
        others.sort_by_key(|other| !other.is_enabled());
        others.into_iter().take(FEW)
    }
}

rule! {
    /// A link that accepts being switched on or off is so afterwards, can be switched back, and no other changes.
    ///
    /// A failing driver switches a rival link off instead of refusing. A driver may refuse a link that the
    /// hardware cannot have at the time, and the link must then stay as it was.
    ///
    /// Inferred: The text says that the call enables or disables the link, and has no effect on other links.
    link_switches, Must, SETUP_LINK, each Member, follows ["topology.one-enabled-link"]
}
fn link_switches(member: &Member) -> Outcome {
    let panel = Panel::new(member)?;
    let mut links: Vec<_> = panel.switchable().collect();
    links.sort_by_key(|link| !link.is_enabled());
    let mut switched = false;
    for link in links.into_iter().take(FEW) {
        member.bench.session.attempt();
        let name = panel.device.describe_link(link);
        let verb = if link.is_enabled() { "disabling" } else { "enabling" };
        let accepted = panel.switch(link, !link.is_enabled()).is_ok();
        let expected = if accepted { link.flags ^ ENABLED } else { link.flags };
        let result = if accepted { "succeeds but has no effect" } else { "fails but takes effect" };
        panel.expect_flags(link, expected, || format!("{verb} {name} {result}"))?;
        for other in panel.neighbours(link) {
            panel.expect_flags(other, other.flags, || {
                format!("{verb} {name} changes {}", panel.device.describe_link(other))
            })?;
        }
        if accepted {
            switched = true;
            ensure!(panel.switch(link, link.is_enabled()).is_ok(), "{verb} {name} cannot be undone");
            panel.expect_flags(link, link.flags, || format!("{verb} {name} is not undone"))?;
        }
    }
    require!(switched, because Refused, "the driver refuses to switch the links as things stand");
    Ok(())
}

rule! {
    /// While a sink pad has an enabled link, enabling another one to it gives `EBUSY`.
    ///
    /// A failing driver has no `link_setup` operation, and ends up with two sources for one input.
    sink_takes_one_link, Must, "media-ioc-setup-link.rst, Description; media-types.rst, Media link flags", each Member,
    follows ["topology.one-enabled-link", "topology.link-switches"]
}
fn sink_takes_one_link(member: &Member) -> Outcome {
    let panel = Panel::new(member)?;
    let session = &member.bench.session;
    let mut exercised = false;
    for pad in 0..panel.device.entities[member.index].pad_count().min(FEW as u32) {
        session.attempt();
        let mut rivals = panel.switchable().filter(|link| link.sink.pad == pad && !link.is_enabled());
        let enabled = member.incoming().find(|link| link.sink.pad == pad && link.is_enabled());
        if enabled.is_none() && member.incoming().filter(|link| link.sink.pad == pad).count() < 2 {
            continue;
        }
        let first =
            enabled.or_else(|| rivals.by_ref().take(FEW).find(|link| panel.switch(link, true).is_ok()));
        let Some((first, second)) = first.zip(rivals.next()) else { continue };
        exercised = true;
        let [first_name, second_name] = [first, second].map(|link| panel.device.describe_link(link));
        expect_errno(
            panel.switch(second, true),
            Errno::EBUSY,
            format_args!("enabling {second_name} beside {first_name}"),
        )?;
    }
    require!(exercised, "no sink pad has two links that can be enabled");
    Ok(())
}

rule! {
    /// Once an input's link has been disabled, another input's link is not refused as busy.
    ///
    /// A failing driver forgets to release its multiplexer. The rule asks only while no other link of the two
    /// entities could stand in the way, and is a warning because the hardware may have limits beyond those.
    ///
    /// Inferred: The text names two causes of EBUSY: an enabled link at the same sink pad, and streaming.
    input_is_released, Should, SETUP_LINK, each Member, follows ["topology.link-switches"]
}
fn input_is_released(member: &Member) -> Outcome {
    let panel = Panel::new(member)?;
    let enabled: Vec<_> = member.incoming().filter(|link| link.is_enabled()).collect();
    let has_idle_source = |link: &&Link| {
        let mut outgoing = panel.device.links_of(link.source.entity).map(|(_, other)| other);
        !outgoing
            .any(|other| other != *link && other.source.entity == link.source.entity && other.is_enabled())
    };
    let links: Vec<_> = panel.switchable().filter(has_idle_source).take(FEW).collect();
    require!(links.len() > 1, "the entity has no second input with an idle source");
    let is_released =
        |link: &&Link| panel.switchable().any(|other| other == *link) && panel.switch(link, false).is_ok();
    require!(enabled.len() <= FEW && enabled.iter().all(is_released), because Refused, "an input cannot be disabled");
    let (mut last, mut exercised) = (enabled.first().copied(), false);
    for &link in links.iter().chain(&links[..1]) {
        let result = panel.switch(link, true);
        if let Some(last) = last.filter(|&last| last != link) {
            exercised |= result.is_ok();
            if result.is_err_and(|error| error.errno == Errno::EBUSY) {
                let [last, link] = [last, link].map(|link| panel.device.describe_link(link));
                return finding(format!("{link} is refused as busy after {last} was disabled"))
                    .values("success", "EBUSY")
                    .stop();
            }
        }
        if result.is_ok() {
            panel.switch(link, false)?;
            last = Some(link);
        }
    }
    require!(exercised, "the driver takes no second input");
    Ok(())
}
