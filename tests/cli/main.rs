//! Tests that drive the binary on simulated boards.

mod faults;
mod run;
mod support;
