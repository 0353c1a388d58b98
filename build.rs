//! Rebuilds when a fixture changes, since they are built in, and links the binary for speed in the lab.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=fixtures");
    // An emulator translates code again for each address at which it is loaded, so with a fixed address the
    // supervisor and its workers share one translation. The lab's guest is x86-64.
    let is_static = var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static"));
    if var("TARGET").is_ok_and(|target| target == "x86_64-unknown-linux-gnu") && !is_static {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
