//! What a kernel shows beside the answers to calls: reports in the log, taint, and traffic on the bus.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::Simulator;
use super::kernel::Kernel;
use crate::device::seam::{BusWatch, KernelLog};

/// Correct drivers leave all of it empty.
#[derive(Default)]
pub struct Mishaps {
    pub log: Lines,
    pub bus: Lines,
    pub taint: AtomicU64,
}

#[derive(Default)]
pub struct Lines(Mutex<Vec<String>>);

impl Lines {
    pub fn add(&self, lines: impl IntoIterator<Item = String>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend(lines);
    }

    /// The lines from `place` on. It moves `place` to their end.
    fn since(&self, place: &mut usize) -> Vec<String> {
        let lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        lines[std::mem::replace(place, lines.len())..].to_vec()
    }

    fn end(&self) -> usize {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).len()
    }
}

impl Mishaps {
    pub fn taint(&self) -> u64 {
        self.taint.load(Relaxed)
    }
}

/// It holds how many lines have been read.
struct Reader(Arc<Kernel>, usize);

hookable!(
    /// Reading the log.
    impl Simulator {
        pub fn open_log(&self) -> nix::Result<Box<dyn KernelLog>> {
            Ok(Box::new(Reader(Arc::clone(&self.0), self.0.mishaps.log.end())))
        }
    }
);

pub fn watch_bus(kernel: &Arc<Kernel>) -> Box<dyn BusWatch> {
    Box::new(Reader(Arc::clone(kernel), kernel.mishaps.bus.end()))
}

impl KernelLog for Reader {
    fn read(&mut self, lines: &mut Vec<String>) -> bool {
        lines.extend(self.0.mishaps.log.since(&mut self.1));
        true
    }
}

impl BusWatch for Reader {
    fn writes(&mut self) -> Result<Vec<String>, String> {
        Ok(self.0.mishaps.bus.since(&mut self.1))
    }
}
