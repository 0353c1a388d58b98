//! Tests that drive the binary on simulated boards.

mod baseline;
mod consumers;
mod controls;
mod explain;
mod faults;
mod readme;
mod release;
mod reports;
mod resume;
mod run;
mod safety;
mod streamon;
mod support;
mod topology;
mod wide;
