//! Reports: one file per format, each a pure function of the judged results.

mod baseline;
mod destination;
pub mod diff;
pub mod first_release;
mod html;
mod json;
mod judge;
mod junit;
mod ktap;
mod lava;
pub mod libtest;
pub mod model;
mod output;
mod sarif;
mod save;
mod terminal;
#[cfg(test)]
mod tests;
mod text;

use std::io;

pub use output::{Options, is_kind};

use crate::input::InputError;
use crate::overwrite::Clash;

/// Why the reports that were asked for cannot be made.
#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("--allow {0}: no rule or suite has this name; {advice}", advice = crate::reference::advice(.0))]
    UnknownRule(String),
    #[error("{first} and {second} both use {place}; give each its own path")]
    Shared { first: String, second: String, place: String },
    #[error(transparent)]
    Clash(#[from] Clash),
    #[error(
        "{path} is the baseline of another board, and was not overwritten: none of its devices is here ({devices}). \
         Save to another file, or remove this one first"
    )]
    OtherBoard { path: String, devices: String },
    #[error("cannot write {place}: {source}")]
    Unwritable { place: String, source: io::Error },
    #[error("{0}; it was not overwritten")]
    NotOurs(InputError),
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    Several(Vec<ReportError>),
}
