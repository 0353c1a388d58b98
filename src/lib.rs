//! Conformance tests for Linux V4L2 sub-device drivers.
//!
//! The product is the `subdev-conform` command. The library exposes its entry point and nothing else.

// These panic when their stream is full. `streams` has an `eprintln!` that does not.
#![cfg_attr(not(test), deny(clippy::print_stdout, clippy::print_stderr))]

#[macro_use]
mod streams;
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
mod overwrite;
mod reference;
mod report;
mod runner;
mod sim;
#[path = "../suites/mod.rs"]
mod suites;
mod text;
mod uapi;

pub use cli::main;
