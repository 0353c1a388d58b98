//! Tests against real kernels in QEMU. A lab that cannot start fails them.

mod access;
mod baseline;
mod bugs;
mod command;
mod compliance;
mod explain;
mod faults;
mod findings;
mod first_release;
mod infer;
mod install;
mod kernels;
mod lava;
mod manual;
mod narrower;
mod old_kernel;
mod reboot;
mod release;
mod repositories;
mod rerouting;
mod routing;
mod safety;
mod simulator;
mod streamon;
mod support;
mod survey;
