//! What a walk can do next. A move holds its values, so it can be made again with others left out.

use std::fmt;

use crate::device::{ControlRef, ControlValue};
use crate::rule::prelude::*;
use crate::suites::steps::call_for;
use crate::uapi::subdev::selection_flag;

/// One of the three states that a walk watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Device,
    /// The TRY state of the handle that also makes the ACTIVE calls.
    Own,
    /// That of a second handle.
    Other,
}

impl Side {
    pub const ALL: [Self; 3] = [Self::Device, Self::Own, Self::Other];

    pub fn which(self) -> Which {
        if self == Self::Device { Active } else { Try }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub item: Item,
    pub value: Value,
    /// For a rectangle.
    pub flags: u32,
}

impl Request {
    pub fn plain(item: Item, value: Value) -> Self {
        Self { item, value, flags: 0 }
    }

    /// The stream whose format or rectangle it sets.
    pub fn step_of(&self) -> Option<At> {
        if let Item::Format(at) | Item::Selection(at, _) = self.item { Some(at) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Move {
    Set(Side, Request),
    /// Sets the routes, formats and rectangles that some side has had, in the order of configuration.
    Apply(Side, Vec<Request>),
    TryControl(ControlRef, ControlValue),
    /// Reads a stream's codes, its sizes for one code, and its intervals.
    List(Side, At, u32),
    /// Closes the second handle and opens it again.
    Reopen,
    Link(usize, bool),
    /// Gives both ends of each link the same format. [`Self::Start`] does this first.
    Prepare,
    Start,
    Stop,
}

impl Move {
    /// The side that it writes to.
    pub fn side(&self) -> Option<Side> {
        match *self {
            Self::Set(side, _) | Self::Apply(side, _) => Some(side),
            Self::Reopen => Some(Side::Other),
            Self::Link(..) | Self::Prepare | Self::Start | Self::Stop => Some(Side::Device),
            Self::TryControl(..) | Self::List(..) => None,
        }
    }

    pub fn requests(&self) -> &[Request] {
        match self {
            Self::Set(_, request) => std::slice::from_ref(request),
            Self::Apply(_, requests) => requests,
            _ => &[],
        }
    }

    /// The move with its values, for a reader.
    pub fn in_full(&self) -> String {
        let handle = if self.side() == Some(Side::Other) { "on a second handle, " } else { "" };
        match self {
            Self::Set(_, Request { value, flags: 0, .. }) => format!("{handle}{self}: {value}"),
            Self::Set(_, Request { value, flags, .. }) => {
                format!("{handle}{self}: {value}, {}", selection_flag::ALL.flags(*flags))
            }
            Self::Apply(_, requests) => {
                let each = requests.iter().map(|request| format!("{} to {}", request.item, request.value));
                format!("{handle}{self}: {}", Vec::from_iter(each).join("; "))
            }
            Self::TryControl(_, value) => format!("{self}: {value}"),
            _ => self.to_string(),
        }
    }
}

/// The subject of a sentence.
impl fmt::Display for Move {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Set(
                _,
                Request { item: item @ (Item::Control(_) | Item::Timings | Item::Standard), .. },
            ) => write!(out, "setting {item}"),
            Self::Set(side, request) => out.write_str(&call_for(request.item, side.which())),
            Self::Apply(side, _) => write!(out, "setting an earlier configuration ({})", side.which()),
            Self::TryControl(control, _) => write!(out, "trying {}", Item::Control(*control)),
            Self::List(side, at, _) => write!(out, "enumerating on {at} ({})", side.which()),
            Self::Reopen => out.write_str("closing and opening a handle"),
            Self::Link(_, on) => write!(out, "{} a link", if *on { "enabling" } else { "disabling" }),
            Self::Prepare => out.write_str("setting the pipeline up"),
            Self::Start => out.write_str("starting the stream"),
            Self::Stop => out.write_str("stopping the stream"),
        }
    }
}
