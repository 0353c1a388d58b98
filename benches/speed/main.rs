//! `cargo bench`: speed beside v4l2-compliance in the lab, and growth with the size of a board.
//!
//! `cargo bench -- lab` and `cargo bench -- scale` run one part.

mod board;
mod lab;
mod scale;

const BINARY: &str = env!("CARGO_BIN_EXE_subdev-conform");

fn main() {
    let parts: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in [("lab", lab::run as fn()), ("scale", scale::run)] {
        if parts.is_empty() || parts.iter().any(|part| part == name) {
            run();
        }
    }
}
