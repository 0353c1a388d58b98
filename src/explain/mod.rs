//! The `explain` command: says why nothing can be captured, and how to mend it.

mod check;
mod live;
mod mend;
mod paste;
mod pipeline;
mod pixel;
mod reach;
mod render;
mod supply;
#[cfg(test)]
mod tests;
mod topology;
mod verdict;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use paste::Paste;
use topology::Topology;

use crate::device::Session;
use crate::device::waiting::Waiting;
use crate::exit::Exit;
use crate::graph::DiscoveryError;
use crate::input::{InputError, MIB, read_bounded};
use crate::runner::Source;
use crate::sim::SimError;
use crate::text::print;

const SIZE_LIMIT: u64 = 4 * MIB;

#[derive(Debug, clap::Args)]
#[group(id = "explain")]
pub struct Args {
    /// Text that holds `media-ctl -p` output, or - for standard input [default: look at the devices]
    #[arg(conflicts_with_all = ["media", "sim"])]
    file: Option<PathBuf>,
    /// Look at this media device: a node, its number, or its bus info (repeatable)
    #[arg(short, long, value_name = "DEV|BUS-INFO")]
    media: Vec<String>,
    #[command(flatten)]
    source: Source,
}

#[derive(Debug, thiserror::Error)]
pub enum ExplainError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Sim(#[from] SimError),
    #[error(transparent)]
    Discovery(#[from] DiscoveryError),
    #[error("cannot start: {0}")]
    Session(io::Error),
    #[error("no sub-device here belongs to a media device, so there are no links to look at")]
    NoMediaDevice,
    #[error(
        "{0}: no topology in this text; expected output of `media-ctl -p`, with lines like `- entity 1: ...`"
    )]
    NoTopology(String),
    #[error(
        "{0}: this is output of `media-ctl --print-dot`, which has no formats; give that of `media-ctl -p`"
    )]
    Drawing(String),
    #[error("{name}: {limit}")]
    TooLarge { name: String, limit: String },
    #[error("cannot write standard output: {0}")]
    Output(io::Error),
}

pub fn run(args: &Args) -> Result<Exit, ExplainError> {
    // With nothing to judge, what is known is still told before the error.
    let (paste, waiting, lack) = match &args.file {
        Some(path) => {
            let (name, paste) = read_paste(path)?;
            let lack =
                if paste.has_drawing { ExplainError::Drawing(name) } else { ExplainError::NoTopology(name) };
            (paste, None, lack)
        }
        None => {
            let (topologies, lack) = match read_devices(args) {
                Ok(topologies) => (topologies, ExplainError::NoMediaDevice),
                Err(
                    error @ ExplainError::Discovery(DiscoveryError::Nothing | DiscoveryError::NoSubdev(_)),
                ) => (Vec::new(), error),
                Err(error) => return Err(error),
            };
            (Paste { topologies, ..Paste::default() }, args.source.host().waiting(), lack)
        }
    };
    let (text, exit) = explain(&paste, waiting.as_ref());
    print(io::stdout().lock(), text.as_bytes()).map_err(ExplainError::Output)?;
    if paste.topologies.is_empty() && exit == Exit::Clean { Err(lack) } else { Ok(exit) }
}

fn read_devices(args: &Args) -> Result<Vec<Topology>, ExplainError> {
    let session = Session::new(args.source.system()?, true).map_err(ExplainError::Session)?;
    Ok(live::read(&session, &args.media)?)
}

/// The name of the input, and what it tells.
fn read_paste(path: &Path) -> Result<(String, Paste), ExplainError> {
    let is_stdin = path == Path::new("-");
    let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
    let bytes = if is_stdin {
        read_bounded(&name, io::stdin().lock(), SIZE_LIMIT)?
    } else {
        let file =
            File::open(path).map_err(|source| InputError::Unreadable { name: name.clone(), source })?;
        read_bounded(&name, file, SIZE_LIMIT)?
    };
    match paste::parse(&bytes) {
        Ok(paste) => Ok((name, paste)),
        Err(limit) => Err(ExplainError::TooLarge { name, limit }),
    }
}

fn explain(paste: &Paste, waiting: Option<&Waiting>) -> (String, Exit) {
    let (text, problems) = render::answer(&verdict::judge(&paste.topologies), paste, waiting);
    (text, if problems == 0 { Exit::Clean } else { Exit::Findings })
}
