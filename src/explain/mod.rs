//! The `explain` command: says which link makes STREAMON fail, and how to mend it.

mod check;
mod live;
mod mend;
mod paste;
mod pipeline;
mod render;
#[cfg(test)]
mod tests;
mod topology;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use pipeline::Pipelines;
use topology::Topology;

use crate::device::Session;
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
    #[error("{name}: {limit}")]
    TooLarge { name: String, limit: String },
    #[error("cannot write standard output: {0}")]
    Output(io::Error),
}

pub fn run(args: &Args) -> Result<Exit, ExplainError> {
    let topologies = args.file.as_deref().map_or_else(|| read_devices(args), read_paste)?;
    let (text, exit) = explain(&topologies);
    print(io::stdout().lock(), text.as_bytes()).map_err(ExplainError::Output)?;
    Ok(exit)
}

fn read_devices(args: &Args) -> Result<Vec<Topology>, ExplainError> {
    let session = Session::new(args.source.system()?, true).map_err(ExplainError::Session)?;
    let topologies = live::read(&session, &args.media)?;
    if topologies.is_empty() { Err(ExplainError::NoMediaDevice) } else { Ok(topologies) }
}

fn read_paste(path: &Path) -> Result<Vec<Topology>, ExplainError> {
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
        Ok(topologies) if topologies.is_empty() => Err(ExplainError::NoTopology(name)),
        Ok(topologies) => Ok(topologies),
        Err(limit) => Err(ExplainError::TooLarge { name, limit }),
    }
}

fn explain(topologies: &[Topology]) -> (String, Exit) {
    let pipelines: Vec<Pipelines> = topologies.iter().map(Pipelines::of).collect();
    let has_feed = pipelines.iter().any(Pipelines::any_is_fed);
    let mut text = String::new();
    let mut all = Vec::new();
    for (topology, pipelines) in topologies.iter().zip(&pipelines) {
        let findings = check::check(topology, pipelines, has_feed);
        text.extend([&render::render(topology, pipelines, &findings, has_feed), "\n"]);
        all.push(findings);
    }
    let exit =
        if all.iter().all(|findings| findings.problems.is_empty()) { Exit::Clean } else { Exit::Findings };
    (text + &render::conclusion(&all), exit)
}
