//! A simulated machine, as a supervisor sees it. Each worker boots its own, so nothing of it outlives a worker.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::device::host::{Host, Identity};
use crate::device::seam::{KernelLog, Node};
use crate::device::waiting::Waiting;

pub struct SimulatedHost;

impl Host for SimulatedHost {
    fn identity(&self) -> Identity {
        Identity { release: "simulated".to_owned(), machine: "simulated".to_owned() }
    }

    fn lasting_log(&self) -> Option<Box<dyn KernelLog>> {
        None
    }

    fn lasting_taint(&self) -> Option<u64> {
        None
    }

    fn lasting_nodes(&self) -> Option<Vec<Node>> {
        None
    }

    fn denies(&self, _: &Path) -> bool {
        false
    }

    fn has_led_trigger(&self, _: &Node) -> bool {
        false
    }

    fn waiting(&self) -> Option<Waiting> {
        None
    }

    fn lock_file(&self, _: Option<&Node>, own: Option<&Path>) -> Option<io::Result<File>> {
        own.map(|path| File::options().read(true).append(true).create(true).open(path))
    }

    fn state_directory(&self) -> Option<PathBuf> {
        None
    }
}
