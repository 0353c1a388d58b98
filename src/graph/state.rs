//! A sub-device's state as a list of readings that can be compared and written back.

use std::fmt;

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use crate::device::log::CallId;
use crate::device::{At, CallError, ControlRef, ControlValue, Handle, Which};
use crate::uapi::control::{QueryExtControl, cid};
use crate::uapi::ioctl;
use crate::uapi::subdev::{Format, Fraction, Rect, Route, target};
use crate::uapi::timings::{BtTimings, Timings};

/// One thing that a sub-device can be asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Item {
    Routes,
    Edid(u32),
    Timings,
    Standard,
    Format(At),
    Selection(At, u32),
    Interval(At),
    Control(ControlRef),
    /// A control's limits, step and default.
    Range(u32),
}

impl fmt::Display for Item {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Routes => write!(out, "the routing table"),
            Self::Edid(pad) => write!(out, "the EDID of pad {pad}"),
            Self::Timings => write!(out, "the DV timings"),
            Self::Standard => write!(out, "the video standard"),
            Self::Format(at) => write!(out, "the format of {at}"),
            Self::Selection(at, which) => write!(out, "{} of {at}", target::ALL.name(which)),
            Self::Interval(at) => write!(out, "the frame interval of {at}"),
            Self::Control(control) => write!(out, "control {}", cid::ALL.name(control.id)),
            Self::Range(id) => write!(out, "the range of control {}", cid::ALL.name(id)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Value {
    Routes(Vec<Route>),
    Edid(Vec<u8>),
    /// The bytes of a [`Timings`].
    Timings(Vec<u8>),
    Standard(u64),
    Format(Format),
    Rect(Rect),
    Interval(Fraction),
    Control(ControlValue),
    Range {
        minimum: i64,
        maximum: i64,
        step: u64,
        default: i64,
    },
    /// The errno that the driver gave instead.
    Refused(i32),
}

const NO_DATA: Value = Value::Refused(Errno::ENODATA as i32);

impl Value {
    /// Leaves out the aspect ratio and the video codes, which the kernel drops from timings that are set.
    pub fn timings(timings: Timings) -> Self {
        let bt = BtTimings { picture_aspect: Fraction::default(), cea861_vic: 0, hdmi_vic: 0, ..timings.bt };
        Self::Timings(bytemuck::bytes_of(&Timings { bt, ..timings }).to_vec())
    }

    pub fn range(&QueryExtControl { minimum, maximum, step, default_value, .. }: &QueryExtControl) -> Self {
        Self::Range { minimum, maximum, step, default: default_value }
    }

    /// The area that a format or a rectangle covers.
    pub fn area(&self) -> Option<Rect> {
        match *self {
            Self::Format(format) => Some(Rect::sized(format.size())),
            Self::Rect(rect) => Some(rect),
            _ => None,
        }
    }

    pub fn is_refused(&self) -> bool {
        matches!(self, Self::Refused(_))
    }
}

/// The alternate form adds a format's colorimetry.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Routes(routes) if routes.is_empty() => write!(out, "no routes"),
            Self::Routes(routes) => {
                out.write_str(&routes.iter().map(Route::to_string).collect::<Vec<_>>().join(", "))
            }
            Self::Edid(bytes) => write!(out, "an EDID of {} bytes", bytes.len()),
            Self::Timings(bytes) => match bytemuck::try_pod_read_unaligned::<Timings>(bytes) {
                Ok(Timings { bt, .. }) => {
                    write!(out, "{}x{} at {} Hz", bt.width, bt.height, bt.pixelclock.get())
                }
                Err(_) => write!(out, "malformed timings"),
            },
            Self::Standard(id) => write!(out, "{id:#x}"),
            Self::Format(format) => format.fmt(out),
            Self::Rect(rect) => rect.fmt(out),
            Self::Interval(interval) => interval.fmt(out),
            Self::Control(value) => value.fmt(out),
            Self::Range { minimum, maximum, step, default } => {
                write!(out, "{minimum}..{maximum}, step {step}, default {default}")
            }
            Self::Refused(errno) => write!(out, "{:?}", Errno::from_raw(*errno)),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub item: Item,
    pub value: Value,
    #[serde(skip)]
    pub call: CallId,
}

impl Reading {
    /// Whether it is a driver's way to say that a pad has no EDID, in place of counting no blocks.
    pub fn denies_edid(&self) -> bool {
        matches!(self.item, Item::Edid(_)) && self.value == NO_DATA
    }

    pub fn describe_change(&self, now: &Self) -> String {
        format!("{} was {:#} and is now {:#}", self.item, self.value, now.value)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct State(pub Vec<Reading>);

impl State {
    pub fn items(&self) -> Vec<Item> {
        self.0.iter().map(|reading| reading.item).collect()
    }

    pub fn get(&self, item: Item) -> Option<&Reading> {
        self.0.iter().find(|reading| reading.item == item)
    }

    /// The readings that differ, from two states of the same items.
    pub fn changes<'a>(&'a self, later: &'a Self) -> impl Iterator<Item = (&'a Reading, &'a Reading)> {
        self.0.iter().zip(&later.0).filter(|(before, after)| before.value != after.value)
    }

    pub fn differs_from(&self, other: &Self) -> bool {
        self.changes(other).next().is_some()
    }
}

impl Handle {
    /// Reads `items` quietly: a reading becomes evidence only when it is cited.
    pub fn state(&self, which: Which, items: &[Item]) -> State {
        let is_control = |item: &Item| matches!(item, Item::Control(_));
        let mut readings = Vec::with_capacity(items.len());
        self.session().quietly(|| {
            for run in items.chunk_by(|a, b| is_control(a) && is_control(b)) {
                match self.controls_at_once(run) {
                    Some(batch) => readings.extend(batch),
                    None => readings.extend(run.iter().map(|&item| self.read(which, item))),
                }
            }
        });
        State(readings)
    }

    fn controls_at_once(&self, run: &[Item]) -> Option<impl Iterator<Item = Reading>> {
        let control = |item: &Item| if let Item::Control(control) = *item { Some(control) } else { None };
        let values = self.control_values(&run.iter().map(control).collect::<Option<Vec<_>>>()?).ok()?;
        let call = self.session().last_call();
        Some(run.iter().zip(values).map(move |(&item, value)| Reading {
            item,
            value: Value::Control(value),
            call,
        }))
    }

    pub fn read(&self, which: Which, item: Item) -> Reading {
        let value = match item {
            Item::Routes => self.routes(which).map(Value::Routes),
            Item::Edid(pad) => self.edid(pad).map(Value::Edid),
            Item::Timings => self.call(ioctl::SUBDEV_G_DV_TIMINGS, Timings::default()).map(Value::timings),
            Item::Standard => self.call(ioctl::SUBDEV_G_STD, 0).map(Value::Standard),
            Item::Format(at) => self.format(which, at).map(Value::Format),
            Item::Selection(at, target) => self.selection(which, at, target).map(Value::Rect),
            Item::Interval(at) => self.interval(which, at).map(Value::Interval),
            Item::Control(control) => self.control(control).map(Value::Control),
            Item::Range(id) => self.query_control(id).map(|control| Value::range(&control)),
        };
        self.reading(item, value)
    }

    /// Asks the driver to give `item` this value, and gives its answer. A value of another kind is not sent.
    pub fn write(&self, which: Which, item: Item, value: &Value) -> Reading {
        let mismatch = CallError { request: None, errno: Errno::EINVAL };
        let answer = match (item, value) {
            (Item::Routes, Value::Routes(routes)) => self.set_routes(which, routes).map(Value::Routes),
            (Item::Edid(pad), Value::Edid(bytes)) => self.set_edid(pad, bytes).map(|()| value.clone()),
            (Item::Edid(pad), _) if *value == NO_DATA => self.set_edid(pad, &[]).map(|()| NO_DATA),
            (Item::Timings, Value::Timings(bytes)) => bytemuck::try_pod_read_unaligned(bytes)
                .map_err(|_| mismatch)
                .and_then(|timings| self.call(ioctl::SUBDEV_S_DV_TIMINGS, timings))
                .map(Value::timings),
            (Item::Standard, &Value::Standard(id)) => self.call(ioctl::SUBDEV_S_STD, id).map(Value::Standard),
            (Item::Format(at), &Value::Format(format)) => {
                self.set_format(which, at, format).map(Value::Format)
            }
            (Item::Selection(at, target), &Value::Rect(rect)) => {
                self.set_selection(which, at, target, rect, 0).map(Value::Rect)
            }
            (Item::Interval(at), &Value::Interval(interval)) => {
                self.set_interval(which, at, interval).map(Value::Interval)
            }
            (Item::Control(control), Value::Control(value)) => {
                self.set_control(control, value.clone()).map(Value::Control)
            }
            _ => Err(mismatch),
        };
        self.reading(item, answer)
    }

    pub fn reading(&self, item: Item, answer: Result<Value, CallError>) -> Reading {
        let value = answer.unwrap_or_else(|error| Value::Refused(error.errno as i32));
        Reading { item, value, call: self.session().last_call() }
    }
}

/// The processing steps on one stream of a pad, in the order in which they are configured.
pub fn steps(at: At, is_sink: bool) -> [Item; 3] {
    let (crop, compose) = (Item::Selection(at, target::CROP), Item::Selection(at, target::COMPOSE));
    if is_sink { [Item::Format(at), crop, compose] } else { [crop, compose, Item::Format(at)] }
}
