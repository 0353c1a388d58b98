//! A chip on the lab's bridge: starting and stopping it, and what the rig records meanwhile.

use std::collections::BTreeMap;

use crate::device::log::CallId;
use crate::device::{CallError, Period};
use crate::rule::prelude::*;
use crate::rule::{Bench, MemoKey, Scope, Site};
use crate::uapi::rig::{ChipEvent, ChipFacts, Power, chip_flag, event_kind, runtime_pm};

/// A sub-device of the lab's bridge.
#[derive(Clone, Copy)]
pub struct Chip<'a>(&'a Subdev);

/// What the driver did to the chip during some calls.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub events: Vec<ChipEvent>,
    pub transfers: u32,
    /// The calls that began and ended it.
    pub calls: Vec<CallId>,
}

/// The first time that this run started the chip, and stopped it.
#[derive(Clone)]
pub struct FirstStream {
    pub start: Recording,
    pub stop: Recording,
}

/// A stream, which ends when this is dropped.
pub struct Streaming<'a>(Option<Chip<'a>>);

/// Does `work` once for all cases that give the same key, and puts the device back after it.
pub fn once<T: Clone + 'static>(
    bench: &Bench,
    key: MemoKey,
    work: impl FnOnce() -> Outcome<T>,
) -> Outcome<T> {
    let known = bench.memo(key, || {
        let result = work();
        bench.keeper.put_back(&bench.device);
        bench.unless_blocked(result)
    });
    known.as_ref().clone()
}

/// A driver may give any error on stand-in hardware, as when it waits for a status bit in vain.
pub fn refused<T>(error: CallError) -> Outcome<T> {
    match error.errno {
        Errno::ENOTTY => Err(error.into()),
        _ => skip_as(Reason::Refused, error.to_string()),
    }
}

impl<'a> Chip<'a> {
    /// Any sub-device of the bridge. Its recordings may be empty.
    pub fn on_bridge(subdev: &'a Subdev) -> Outcome<Self> {
        require!(subdev.bench.device.is_lab_bridge(), because Unobservable, "only the lab's bridge shows this");
        Ok(Self(subdev))
    }

    /// Skips the case unless the rig records what happens to the chip.
    pub fn of(subdev: &'a Subdev) -> Outcome<Self> {
        let chip = Self::on_bridge(subdev)?;
        require!(chip.facts()?.has(chip_flag::RECORDED), because Unobservable, "the chip is on no bus of the rig");
        Ok(chip)
    }

    /// Skips the case unless the bridge can start the chip.
    pub fn startable(subdev: &'a Subdev) -> Outcome<Self> {
        let chip = Self::of(subdev)?;
        chip.first_stream()?;
        Ok(chip)
    }

    pub fn facts(self) -> Outcome<ChipFacts> {
        Ok(self.0.chip_facts()?)
    }

    /// How it is powered, once any autosuspend delay is over.
    pub fn power(self) -> Outcome<Power> {
        Ok(self.0.call(ioctl::RIG_G_POWER, Power::default())?)
    }

    /// Skips the case unless the chip is off in a way that makes it forget its registers.
    pub fn require_unpowered(self) -> Outcome {
        let (facts, power) = (self.facts()?, self.power()?);
        // A driver that switches nothing relies on ACPI. One that switches only a clock leaves the chip its power.
        let can_lose_power = facts.has(chip_flag::USES_SUPPLIES) || !facts.has(chip_flag::USES_CLOCK);
        let is_off = power.runtime_pm == runtime_pm::SUSPENDED && power.supplies_on == 0;
        require!(can_lose_power && is_off, "the chip keeps its power while it is idle");
        Ok(())
    }

    pub fn events_of_probe(self) -> Outcome<Vec<ChipEvent>> {
        self.0.chip_events(Period::Probe).or_else(refused)
    }

    pub fn record<T>(self, work: impl FnOnce() -> Outcome<T>) -> Outcome<(T, Recording)> {
        self.0.call(ioctl::RIG_RECORD, [])?;
        let began = self.0.session().last_call();
        let result = work()?;
        let transfers = self.0.call(ioctl::RIG_G_TRAFFIC, Default::default())?.transfers;
        let calls = vec![began, self.0.session().last_call()];
        let events = self.0.chip_events(Period::Recording).or_else(refused)?;
        Ok((result, Recording { events, transfers, calls }))
    }

    /// Gives the driver's own error, for a rule that is about it.
    pub fn try_start(self) -> Result<Streaming<'a>, CallError> {
        match_links(&self.0.bench);
        self.0.session().touch(self.0.path());
        self.0.call(ioctl::RIG_START, []).map(|_| Streaming(Some(self)))
    }

    pub fn start(self) -> Outcome<Streaming<'a>> {
        self.try_start().or_else(refused)
    }

    /// Starts the chip, stops it again, and gives what the start did.
    pub fn record_start(self) -> Outcome<Recording> {
        let (stream, recording) = self.record(|| self.start())?;
        stream.stop().map(|()| recording)
    }

    /// Every case that starts the chip comes here first, while its settings are those that it was found with. So
    /// this is the run's first start whichever cases are selected.
    pub fn first_stream(self) -> Outcome<FirstStream> {
        let bench = &self.0.bench;
        require!(self.facts()?.has(chip_flag::CAN_STREAM), because Unobservable, "the chip is not attached to the lab's bridge");
        bench.require_writes()?;
        let parent = |index: usize| bench.device.entities[index].node.as_ref().map(|node| &node.parent);
        let first_of_chip = (0..self.0.index).find(|&other| parent(other) == parent(self.0.index));
        // It has a handle of its own, since the rig drops a leaked reference when that is closed.
        let stream = || {
            let subdev = Subdev::enter(bench, &Site { entity: Some(self.0.index), ..Site::default() })?;
            let chip = Chip(&subdev);
            chip.power()?;
            let (stream, start) = chip.record(|| chip.start())?;
            let ((), stop) = chip.record(|| stream.stop())?;
            Ok(FirstStream { start, stop })
        };
        once(bench, (first_of_chip.unwrap_or(self.0.index), 0, At::default()), stream)
    }
}

/// Gives each sink the size and the code of its source, as the bridge validates links before it starts.
pub fn match_links(bench: &Bench) {
    let (device, session) = (&bench.device, &bench.session);
    let open = |entity: usize| session.open_subdev(device.entities[entity].subdev_path()?).ok();
    let enabled = Vec::from_iter(device.links.iter().filter(|link| link.is_enabled()));
    // The links are in no order, so a format may take a round for each.
    for link in enabled.iter().cycle().take(enabled.len().pow(2)) {
        let Some((source, sink)) = open(link.source.entity).zip(open(link.sink.entity)) else { continue };
        let ends = session.quietly(|| {
            (source.format(Active, At::pad(link.source.pad)), sink.format(Active, At::pad(link.sink.pad)))
        });
        if let (Ok(wanted), Ok(found)) = ends
            && (wanted.code, wanted.size()) != (found.code, found.size())
        {
            let _ = sink.set_format(Active, At::pad(link.sink.pad), wanted);
        }
    }
}

impl Streaming<'_> {
    pub fn stop(mut self) -> Outcome {
        self.end().or_else(refused)
    }

    fn end(&mut self) -> Result<(), CallError> {
        self.0.take().map_or(Ok(()), |chip| chip.0.call(ioctl::RIG_STOP, []).map(drop))
    }
}

impl Drop for Streaming<'_> {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

impl Recording {
    /// Each byte that was written, with its offset among the chip's registers.
    pub fn writes(&self) -> impl DoubleEndedIterator<Item = (u32, u8)> {
        let writes = self.events.iter().filter(|event| event.kind == event_kind::WRITE);
        writes.map(|event| (event.place, event.value))
    }

    /// The same for the bytes that were read too. A driver may look at a register, and leave it if it is right.
    pub fn accesses(&self) -> impl Iterator<Item = (u32, u8)> {
        let accesses = self.events.iter().filter(|event| event.kind != event_kind::LINE);
        accesses.map(|event| (event.place, event.value))
    }

    /// Whether the driver read a byte with bits set, and wrote it back as it was.
    pub fn writes_back_old_bits(&self) -> bool {
        let mut reads = self.events.iter().filter(|event| event.kind == event_kind::READ && event.value != 0);
        let image = self.image();
        reads.any(|read| image.get(&read.place) == Some(&read.value))
    }

    /// The byte that was written last at each offset.
    pub fn image(&self) -> BTreeMap<u32, u8> {
        self.writes().collect()
    }
}

impl ChipFacts {
    /// Whether the chip was off at `event`, going by whatever its driver switches.
    pub fn was_off_at(&self, event: &ChipEvent) -> bool {
        let is_suspended = u32::from(event.runtime_pm) == runtime_pm::SUSPENDED;
        let lacks_supplies = self.has(chip_flag::USES_SUPPLIES) && event.supplies_on == 0;
        lacks_supplies
            || is_suspended && event.clock_on == 0 && self.has(chip_flag::USES_CLOCK)
            || is_suspended && !self.has(chip_flag::USES_SUPPLIES | chip_flag::USES_CLOCK)
    }

    /// The first access to a register among `events` for which the chip was off, in words.
    pub fn unpowered_access(&self, events: &[ChipEvent]) -> Option<String> {
        let event = events.iter().find(|event| event.kind != event_kind::LINE && self.was_off_at(event))?;
        let verb = if event.kind == event_kind::WRITE { "a write to" } else { "a read of" };
        Some(format!("{verb} {}", self.register(event.place)))
    }

    /// Names the register that holds the byte at `offset`.
    pub fn register(&self, offset: u32) -> String {
        let digits = 2 * self.address_bytes as usize;
        format!("register 0x{:0digits$x}", offset / self.value_bytes.max(1))
    }
}
