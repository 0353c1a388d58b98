//! The `explain` command: says which link makes STREAMON fail, and how to mend it.

mod check;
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

use crate::exit::Exit;
use crate::input::{InputError, MIB, read_bounded};
use crate::report::text::print;

const SIZE_LIMIT: u64 = 4 * MIB;

#[derive(Debug, clap::Args)]
#[group(id = "explain")]
pub struct Args {
    /// Text that holds `media-ctl -p` output, or - for standard input [default: look at the devices]
    file: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum ExplainError {
    #[error(transparent)]
    Input(#[from] InputError),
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
    let topologies = read_paste(&args.file)?;
    let (text, exit) = explain(&topologies);
    print(io::stdout().lock(), text.as_bytes()).map_err(ExplainError::Output)?;
    Ok(exit)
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
