//! Conformance tests for Linux V4L2 sub-device drivers.
//!
//! The product is the `subdev-conform` command. The library exposes its entry point and nothing else.

mod cli;
mod device;
mod exit;
mod explain;
mod input;
mod lab;
mod report;
mod sim;
mod uapi;

pub use cli::main;
