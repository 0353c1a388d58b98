//! The places of this suite: a camera sensor, one of its controls, and whatever else the lab's bridge can start.

use std::fmt;
use std::ops::Deref;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::chip::{Chip, Recording, once};
use crate::device::ControlValue;
use crate::device::seam::{BusWatch, PowerState, RuntimePm};
use crate::rule::prelude::*;
use crate::rule::{Bench, Facts, Scope, Site, spread};
use crate::suites::controls::panel::{MENU_LIMIT, Panel};
use crate::suites::sensor::Sensor;
use crate::suites::streamon::scope::Stage;
use crate::uapi::control::{QueryExtControl, cid};
use crate::uapi::rig::runtime_pm;

/// How long a chip may take to go off, beyond its autosuspend delay.
const GRACE: Duration = Duration::from_secs(1);
/// No case waits for a longer autosuspend delay than this.
const LONGEST_DELAY: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(10);
/// Into how many parts the range of a number is cut.
const RANGE_PARTS: i128 = 8;

/// The controls that every sensor has to pass on to its chip. `VBLANK` comes last, since it may cut the exposure.
pub const KNOBS: [u32; 9] = [
    cid::EXPOSURE,
    cid::ANALOGUE_GAIN,
    cid::DIGITAL_GAIN,
    cid::GAIN,
    cid::HFLIP,
    cid::VFLIP,
    cid::TEST_PATTERN,
    cid::HBLANK,
    cid::VBLANK,
];

/// A camera sensor.
pub struct Camera {
    sensor: Sensor,
    site: Site,
}

/// How a chip is powered. Off the lab's bridge, only `is_suspended` is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Level {
    pub is_suspended: bool,
    pub references: Option<i32>,
    pub has_clock: bool,
    pub supplies: u32,
}

impl Level {
    pub fn is_off(self) -> bool {
        self.is_suspended && !self.has_clock && self.supplies == 0
    }
}

impl fmt::Display for Level {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.is_suspended { "suspended" } else { "active" })?;
        let Some(references) = self.references else { return Ok(()) };
        let clock = if self.has_clock { "on" } else { "off" };
        write!(out, ", usage count {references}, clock {clock}, supplies on: {}", self.supplies.count_ones())
    }
}

impl Scope for Camera {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        Sensor::sites(bench)
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let camera = Self { sensor: Sensor::enter(bench, site)?, site: site.clone() };
        let parent = camera.entity().node.as_ref().and_then(|node| node.parent.as_deref());
        let is_on_bus = parent.is_some_and(|path| path.contains("/i2c-") || path.contains("/spi"));
        require!(is_on_bus, because NotApplicable, "the sensor is no chip on an I2C or SPI bus");
        // A task that died in a driver has left the chip as it was at that moment.
        bench.session.earlier_crash().map_or(Ok(camera), |skip| Err(Stop::Skip(skip)))
    }
}

impl Deref for Camera {
    type Target = Sensor;

    fn deref(&self) -> &Sensor {
        &self.sensor
    }
}

impl Camera {
    pub fn runtime_pm(&self) -> Outcome<RuntimePm> {
        let state = self.entity().node.as_ref().and_then(|node| self.session().system().runtime_pm(node));
        state.map_or_else(|| skip_as(Reason::Unobservable, "sysfs shows no runtime PM state"), Ok)
    }

    /// What sysfs shows once the chip has had time to go off. It opens no node.
    pub fn level_in_sysfs(&self) -> Outcome<Level> {
        let began = Instant::now();
        loop {
            let RuntimePm { state, delay, is_held } = self.runtime_pm()?;
            require!(state != PowerState::Unmanaged, because NotImplemented, "the driver has no runtime PM");
            let is_suspended = state == PowerState::Suspended;
            require!(is_suspended || !is_held, because Unobservable, "the user, or a device that depends on the sensor, keeps it on");
            require!(is_suspended || delay <= LONGEST_DELAY, because Unobservable, "the autosuspend delay is too long to wait for");
            if is_suspended || began.elapsed() > delay + GRACE {
                return Ok(Level { is_suspended, ..Level::default() });
            }
            std::thread::sleep(POLL);
        }
    }

    /// How the chip is powered once it has had time to go off.
    pub fn level(&self) -> Outcome<Level> {
        let Ok(chip) = Chip::of(self) else { return self.level_in_sysfs() };
        let power = chip.power()?;
        require!(power.runtime_pm != runtime_pm::DISABLED, because NotImplemented, "the driver has no runtime PM");
        Ok(Level {
            is_suspended: power.runtime_pm == runtime_pm::SUSPENDED,
            references: Some(power.usage_count),
            has_clock: power.clock_on != 0,
            supplies: power.supplies_on,
        })
    }

    /// The level, if the chip is suspended. Otherwise the case is skipped.
    pub fn idle_level(&self) -> Outcome<Level> {
        let level = self.level()?;
        require!(level.is_suspended, "the chip stays on while it is idle");
        Ok(level)
    }

    /// Ends the case with a finding unless the chip is powered as it was `before` what `event` names.
    pub fn expect_level(&self, before: Level, event: impl fmt::Display) -> Outcome {
        ensure_eq!(before, self.level()?, "after {event}, the chip is not powered as it was before");
        Ok(())
    }

    /// Runs `body` while the sensor streams into the lab's bridge, or else through a pipeline to a video node.
    /// Setting a pipeline up forgets the calls so far, so off the bridge the case must have made none.
    pub fn while_streaming<T>(&self, body: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
        if self.bench.device.is_lab_bridge() {
            let stream = Chip::startable(self)?.start()?;
            let result = body()?;
            return stream.stop().map(|()| result);
        }
        let stage = Stage::enter(&self.bench, &self.site)?;
        let _streaming = stage.streaming()?;
        body()
    }

    /// Does `work` once for all cases on this sensor, through a handle of its own, and puts the device back.
    pub fn once<T: Clone + 'static>(&self, work: impl FnOnce(&Self) -> Outcome<T>) -> Outcome<T> {
        once(&self.bench, self.memo_key(self.at), || work(&Self::enter(&self.bench, &self.site)?))
    }

    /// Rising values that the control takes now: a menu's items, or numbers spread over its range. An earlier case
    /// may have left that range too wide, so it is cut to the one that the run found.
    pub fn values_of(&self, id: u32) -> Outcome<Vec<i64>> {
        let mut control = self.quietly(|| self.query_control(id))?;
        let found = self.find_control(id).map_or(control.maximum, |found| found.maximum);
        control.maximum = control.maximum.min(found).max(control.minimum);
        if control.is_menu() {
            let indexes = (control.minimum..=control.maximum).take(MENU_LIMIT as usize);
            let is_item = |&index: &i64| self.quietly(|| self.menu_item(id, index as u32)).is_ok();
            return Ok(spread(&Vec::from_iter(indexes.filter(is_item))).collect());
        }
        let (least, step) = (i128::from(control.minimum), i128::from(control.step.max(1)));
        let steps = (i128::from(control.maximum) - least) / step;
        let mut values =
            Vec::from_iter((0..=RANGE_PARTS).map(|part| (least + steps * part / RANGE_PARTS * step) as i64));
        values.dedup();
        Ok(values)
    }

    /// The controls that this run may set.
    pub fn settable(&self) -> Outcome<Vec<QueryExtControl>> {
        Ok(Panel::enter(&self.bench, &self.site)?.settable()?.into_iter().copied().collect())
    }

    /// Another value for each control that this run may set and that holds a number.
    pub fn control_requests(&self) -> Vec<(Item, Value)> {
        let request = |control: QueryExtControl| {
            let present = self.quietly(|| self.number(&control)).ok()?;
            let other = self.values_of(control.id).ok()?.into_iter().find(|&value| value != present)?;
            Some((control.item(), Value::Control(ControlValue::Number(other))))
        };
        self.settable().unwrap_or_default().into_iter().filter_map(request).collect()
    }

    pub fn meter(&self) -> Outcome<Meter<'_>> {
        match (Chip::of(self), &self.entity().node) {
            (Ok(chip), _) => Ok(Meter::Rig(chip)),
            (Err(_), Some(node)) => {
                self.session().system().watch_bus(node).map(Meter::Trace).or_else(unobservable)
            }
            (Err(stop), None) => Err(stop),
        }
    }
}

/// Tells whether calls write to the chip.
pub enum Meter<'a> {
    Rig(Chip<'a>),
    Trace(Box<dyn BusWatch>),
}

impl Meter<'_> {
    /// Whether `work` wrote anything. The recording is empty unless the rig made it.
    pub fn measure(&mut self, work: impl FnOnce() -> Outcome) -> Outcome<(bool, Recording)> {
        match self {
            Self::Rig(chip) => {
                let ((), recording) = chip.record(work)?;
                let wrote = recording.writes().next().is_some();
                Ok((wrote, recording))
            }
            Self::Trace(bus) => {
                bus.writes().or_else(unobservable)?;
                work()?;
                Ok((!bus.writes().or_else(unobservable)?.is_empty(), Recording::default()))
            }
        }
    }
}

/// One of a sensor's [`KNOBS`], which can be set.
pub struct Knob {
    camera: Camera,
    pub control: QueryExtControl,
}

impl Scope for Knob {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        for site in Camera::sites(bench) {
            let facts = site.entity.map(|index| Facts::of(bench, index));
            let controls = facts.iter().flat_map(|facts| facts.iter()).flat_map(|facts| &facts.controls);
            for control in controls.filter(|control| KNOBS.contains(&control.id) && control.is_writable()) {
                let name = cid::ALL.name(control.id).to_lowercase().replace('_', "-");
                sites.push(Site { detail: control.id, ..site.within(&name).about(control.item()) });
            }
        }
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let camera = Camera::enter(bench, site)?;
        let Some(&control) = camera.find_control(site.detail) else { return skip("the control has gone") };
        Ok(Self { camera, control })
    }
}

impl Deref for Knob {
    type Target = Camera;

    fn deref(&self) -> &Camera {
        &self.camera
    }
}

/// A sub-device at which the lab's bridge takes its data: a sensor, a decoder, or the last of a chain.
pub struct Transmitter(Subdev);

impl Scope for Transmitter {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let device = &bench.device;
        let is_last = |index: usize| {
            let entity = &device.entities[index];
            (0..entity.pad_count()).any(|pad| entity.is_source(pad))
                && device.links_of(index).all(|(_, link)| link.source.entity != index)
        };
        let sites = Subdev::sites(bench).into_iter();
        sites.filter(|site| device.is_lab_bridge() && site.entity.is_some_and(is_last)).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Subdev::enter(bench, site).map(Self)
    }
}

impl Deref for Transmitter {
    type Target = Subdev;

    fn deref(&self) -> &Subdev {
        &self.0
    }
}
