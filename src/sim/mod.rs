//! A simulated kernel, with generic drivers that board files describe and faults can break.
//!
//! `subdev`, `routing`, `media`, `video`, `pipeline` and `controls` play the kernel's core. `driver` plays the drivers.
//! All of these are correct. The bugs are in `faults`, and reach them through `hook`.

#[macro_use]
mod hook;

mod board;
mod controls;
mod driver;
mod faults;
mod graph;
mod host;
mod kernel;
mod media;
mod mishaps;
mod node;
mod pipeline;
mod pixel;
mod routing;
mod subdev;
#[cfg(test)]
mod tests;
mod timings;
mod topology;
mod usercopy;
mod video;

use std::io;
use std::path::Path;
use std::sync::Arc;

use include_dir::{Dir, include_dir};
use nix::errno::Errno;

use crate::device::seam::{BusWatch, File, KernelLog, Node, System};
use crate::input::{InputError, MIB, Text};
use crate::text::did_you_mean;
use board::Board;
pub use faults::faults;
pub use host::SimulatedHost;
use kernel::Kernel;

static BUILT_IN: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/fixtures/sim");
const BOARD_SIZE_LIMIT: u64 = 4 * MIB;

/// Why a simulator could not be set up.
#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error("no simulated board or board file is named {0:?}; {choice}", choice = choice(.0, "boards", &boards()))]
    UnknownBoard(String),
    #[error("no fault is named {0:?}; {choice}", choice = choice(.0, "faults", &faults::names()))]
    UnknownFault(String),
    #[error(transparent)]
    Board(#[from] InputError),
}

/// The names that are nearest to an unknown one, or else all of them.
fn choice(unknown: &str, what: &str, names: &[&str]) -> String {
    did_you_mean(unknown, names.iter().copied())
        .unwrap_or_else(|| format!("the {what} are: {}", names.join(", ")))
}

/// The file that `--sim` reads for this argument. The name of a built-in board comes first.
pub fn board_file(board: &str) -> Option<&Path> {
    let path = Path::new(board);
    (!boards().contains(&board) && (board.contains(['/', '.']) || path.exists())).then_some(path)
}

/// The names of the built-in boards, sorted.
pub fn boards() -> Vec<&'static str> {
    let mut names: Vec<_> =
        BUILT_IN.files().filter_map(|file| file.path().to_str()?.strip_suffix(".toml")).collect();
    names.sort_unstable();
    names
}

/// One simulated board. Its state lasts as long as it or any file opened from it.
pub struct Simulator(Arc<Kernel>);

impl Simulator {
    /// Boots a built-in board, or else the board file at that path, with the named faults in its drivers.
    pub fn load(board: &str, faults: &[String]) -> Result<Self, SimError> {
        let text = match (board_file(board), BUILT_IN.get_file(format!("{board}.toml"))) {
            (Some(path), _) => Text::read(path, BOARD_SIZE_LIMIT)?,
            (None, Some(file)) => Text::decode(board, file.contents())?,
            (None, None) => return Err(SimError::UnknownBoard(board.to_owned())),
        };
        Self::boot(&text, faults)
    }

    fn boot(text: &Text, faults: &[String]) -> Result<Self, SimError> {
        let faults = faults::named(faults).map_err(SimError::UnknownFault)?;
        Ok(Self(Arc::new(Kernel::new(Board::parse(text)?, faults))))
    }
}

impl System for Simulator {
    fn nodes(&self) -> io::Result<Vec<Node>> {
        Ok(self.list_nodes())
    }

    fn open(&self, path: &Path) -> Result<Box<dyn File>, Errno> {
        Ok(Box::new(self.open_node(path)?))
    }

    fn log(&self) -> Result<Box<dyn KernelLog>, Errno> {
        self.open_log()
    }

    fn taint(&self) -> Option<u64> {
        Some(self.0.mishaps.taint())
    }

    fn watch_bus(&self, _: &Node) -> Result<Box<dyn BusWatch>, String> {
        Ok(mishaps::watch_bus(&self.0))
    }
}
