//! A booted board: what is fixed, and behind one lock what can change.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::board::Board;
use super::controls::Controls;
use super::driver::state::State;
use super::driver::{Driver, Which};
use super::graph::{End, Graph, Numbers};
use super::hook::Faults;
use super::mishaps::Mishaps;
use super::timings::Cable;
use super::video::Queue;
use crate::uapi::media::link_flag;

/// The simulator reports itself as Linux 6.12.0, unless the board names a release.
pub const VERSION: u32 = 0x06_0c_00;

pub struct Kernel {
    pub board: Board,
    pub graph: Graph,
    pub faults: Faults,
    pub mishaps: Arc<Mishaps>,
    /// The machine's further media devices.
    pub others: Vec<Arc<Kernel>>,
    /// For each entity, the TRY state of a new file handle.
    pub fresh: Vec<State>,
    live: Mutex<Live>,
    opened: AtomicU64,
}

/// In the order of the board's entities and links.
pub struct Live {
    pub devices: Vec<Device>,
    pub link_flags: Vec<u32>,
}

/// The changing part of an entity.
pub struct Device {
    pub active: State,
    pub controls: Controls,
    pub queue: Queue,
    pub cable: Cable,
    /// For each pad, how many video nodes stream through it.
    pub users: Vec<u32>,
}

impl Device {
    pub fn is_streaming(&self) -> bool {
        self.users.iter().any(|&users| users > 0)
    }
}

impl Live {
    pub fn is_enabled(&self, link: usize) -> bool {
        self.link_flags[link] & link_flag::ENABLED != 0
    }

    pub fn is_streaming(&self, end: End) -> bool {
        self.devices[end.entity].users[end.pad as usize] > 0
    }
}

impl Kernel {
    pub fn new(board: Board, faults: Faults) -> Self {
        Self::register(board, faults, &Arc::default(), &mut Numbers::default())
    }

    fn register(mut board: Board, faults: Faults, mishaps: &Arc<Mishaps>, numbers: &mut Numbers) -> Self {
        let graph = Graph::new(&board, numbers);
        let others = std::mem::take(&mut board.others).into_iter();
        let others =
            others.map(|other| Arc::new(Self::register(other, faults.fork(), mishaps, numbers))).collect();
        let devices = board.entities.iter().map(|entity| {
            let driver = Driver { entity, faults: &faults, which: Which::Active };
            let active = driver.initial_state();
            let mut controls = Controls::new(entity, &faults);
            driver.update_controls(&active, &mut controls);
            let users = vec![0; entity.pads.len()];
            Device { active, controls, queue: Queue::new(entity), cable: Cable::new(entity), users }
        });
        let link_flags = board.links.iter().map(|link| link.flags()).collect();
        let live = Mutex::new(Live { devices: devices.collect(), link_flags });
        let fresh = |entity| Driver { entity, faults: &faults, which: Which::Try }.initial_state();
        Self {
            fresh: board.entities.iter().map(fresh).collect(),
            graph,
            board,
            faults,
            mishaps: Arc::clone(mishaps),
            others,
            live,
            opened: AtomicU64::new(0),
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Live> {
        self.live.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A number that no other file handle has.
    pub fn new_handle(&self) -> u64 {
        self.opened.fetch_add(1, Ordering::Relaxed)
    }
}
