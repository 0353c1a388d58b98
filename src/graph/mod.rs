//! The devices of a system: their topology, their names, and their state.

mod again;
mod choose;
mod derived;
mod discover;
pub mod flows;
mod keeper;
mod keys;
pub mod pipeline;
mod restore;
pub mod snapshot;
pub mod state;
#[cfg(test)]
mod tests;
mod topology;
pub mod users;

pub use choose::{Chosen, choose};
pub use discover::{DiscoveryError, discover};
pub use keeper::Keeper;
pub use restore::write_back;
pub use topology::{Device, End, Entity, Link};
