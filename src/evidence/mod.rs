//! Turns the calls of a case into evidence: the fewest that show the fault, as text and as a C program.

mod fields;
mod minimise;
mod program;
mod shrink;
mod starts;
mod text;

pub use minimise::{Exhibit, as_made, before_death, minimise};
pub use program::program;
pub use shrink::shrink;
pub use text::{describe, line, request};
