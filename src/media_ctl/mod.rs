//! The syntax of `media-ctl`.
//!
//! `grammar` reads the pieces, such as a pad, a route or a format, and `names` has the words for constants.
//! `arguments` reads `-l`, `-R` and `-V` with them, and refuses any mistake. `listing` finds the output of `-p`
//! in any text, and passes over what it cannot read. `write` makes arguments.

pub mod arguments;
mod grammar;
pub mod listing;
mod names;
pub mod write;

use serde::{Deserialize, Serialize};

pub use grammar::Cursor;
pub use names::{FIELDS, bus_code};

/// How an argument names an entity.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Name {
    Id(u32),
    Text(String),
}

/// What link validation compares, spelled as `media-ctl` spells it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format {
    /// `None` where `media-ctl` printed `unknown`.
    pub code: Option<String>,
    pub size: Size,
    /// `None` where a listing is cut before it.
    pub field: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u32, pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub sink_pad: u32,
    pub sink_stream: u32,
    pub source_pad: u32,
    pub source_stream: u32,
}

impl Route {
    /// The kernel's struct for this route.
    pub fn with_flags(self, flags: u32) -> crate::uapi::subdev::Route {
        let Self { sink_pad, sink_stream, source_pad, source_stream } = self;
        crate::uapi::subdev::Route {
            sink_pad,
            sink_stream,
            source_pad,
            source_stream,
            flags,
            ..Default::default()
        }
    }
}
