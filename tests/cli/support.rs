//! Runs the binary for a test.

use std::ffi::OsStr;
use std::process::Command;

use serde_json::Value;

pub const BOARDS: [&str; 9] = [
    "camera-module",
    "scaler-pipeline",
    "sink-crop",
    "multi-source",
    "composer",
    "two-sensor-mux",
    "embedded-data",
    "embedded-data-bridge",
    "receivers",
];

pub fn command() -> Command {
    Command::new(env!("CARGO_BIN_EXE_subdev-conform"))
}

#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code().expect("it was killed"),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// The report of a run with `--report json`.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }

    #[track_caller]
    pub fn results(&self) -> Vec<Value> {
        self.json()["results"].as_array().unwrap().clone()
    }

    /// The results other than passes and skips.
    #[track_caller]
    pub fn complaints(&self) -> Vec<Value> {
        self.results()
            .into_iter()
            .filter(|result| result["verdict"] != "pass" && result["verdict"] != "skip")
            .collect()
    }
}

pub fn run(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
    Run::of(command().args(args))
}

/// Judges a simulated board, with the JSON report on standard output.
pub fn judge(board: &str, args: &[&str]) -> Run {
    Run::of(command().args(["--sim", board, "--report", "json"]).args(args))
}
