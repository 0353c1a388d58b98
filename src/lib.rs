//! Conformance tests for Linux V4L2 sub-device drivers.
//!
//! The product is the `subdev-conform` command. The library exposes its entry point and nothing else.

#[macro_use]
mod rule;

mod case;
mod cli;
mod device;
mod evidence;
mod exit;
mod explain;
mod graph;
mod input;
mod lab;
mod media_ctl;
mod reference;
mod report;
mod runner;
mod sim;
#[path = "../suites/mod.rs"]
mod suites;
mod text;
mod uapi;

pub use cli::main;
