//! The `lab` command.

use crate::exit::Exit;

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: &Args) -> Result<Exit, std::io::Error> {
    Err(std::io::ErrorKind::Unsupported.into())
}
