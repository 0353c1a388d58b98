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
mod terminal;
#[cfg(test)]
mod tests;
mod text;

use std::io;

pub use output::Options;

use crate::input::InputError;

/// Why the reports that were asked for cannot be made.
#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("--allow {0}: no rule or suite has this name; `subdev-conform rules` lists them")]
    UnknownRule(String),
    #[error("{first} and {second} both use {place}; give each its own path")]
    Shared { first: String, second: String, place: String },
    #[error("cannot write {place}: {source}")]
    Unwritable { place: String, source: io::Error },
    #[error("{0}; it was not overwritten")]
    NotOurs(InputError),
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    Several(Vec<ReportError>),
}
