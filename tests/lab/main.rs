//! Tests against real kernels in QEMU. A lab that cannot start fails them.

mod command;
mod routing;
mod simulator;
mod support;
