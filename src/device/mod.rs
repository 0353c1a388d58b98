//! Access to devices: the seam, the kernel behind it, and typed calls above it.

pub mod binding;
pub mod checkers;
mod control;
mod doing;
pub mod host;
pub mod kernel;
mod kind;
mod kmsg;
pub mod log;
mod media;
mod operations;
pub mod record_lock;
mod rig;
pub mod seam;
mod session;
mod shun;
pub mod splat;
mod subdev;
mod sysfs;
mod timings;
mod touched;
pub mod tracing;
pub mod trials;
mod video;
pub mod waiting;

pub use control::{ControlRef, ControlValue};
pub use doing::{CoreShare, Doing};
pub use kind::Kind;
pub use media::{Listed, OBJECT_LIMIT, RawTopology, TopologyArray};
pub use operations::Operations;
pub use rig::Period;
pub use session::{Blocked, CallError, Handle, Hazard, HeldBack, Session, Upset, Word, is_write_to_device};
pub use shun::{Hostility, Shun};
pub use subdev::{At, LIST_LIMIT, SizeRange, Which, has_active};
pub use touched::{LinkEnds, Touched};
pub use video::Picture;
