//! Runs the binary for a test.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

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

/// A user's directory, in which commands run.
pub struct Project(TempDir);

impl Project {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = command();
        command.current_dir(&self.0).args(line.split_whitespace());
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str, status: i32) -> Run {
        let run = Run::of(&mut self.command(line));
        assert_eq!(run.status, status, "{line}\n{}{}", run.stdout, run.stderr);
        run
    }

    /// Runs a line of `sh`, in which `$0` is the binary.
    #[track_caller]
    pub fn shell(&self, line: &str, status: i32) -> Run {
        let mut shell = Command::new("sh");
        let run = Run::of(shell.current_dir(&self.0).args(["-c", line]).arg(command().get_program()));
        assert_eq!(run.status, status, "{line}\n{}{}", run.stdout, run.stderr);
        run
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
}
