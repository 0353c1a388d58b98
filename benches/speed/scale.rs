//! Time and memory of a default run on simulated boards of growing size.

use std::collections::HashMap;
use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Entities, and streams on one link. The first is as large as the largest real boards, and the last two are chains.
const SIZES: [(usize, usize); 5] = [(44, 6), (220, 32), (440, 64), (40, 1), (400, 1)];

pub fn run() {
    println!(
        "| Entities | Streams on a link | Cases | Time | Per case | Memory | Per case |\n|---|---|---|---|---|---|---|"
    );
    for (entities, streams) in SIZES {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, super::board::generate(entities, streams)).unwrap();
        let command = || {
            let mut command = Command::new(super::BINARY);
            command.arg("--sim").arg(file.path());
            command
        };
        let cases =
            command().arg("--list").output().unwrap().stdout.iter().filter(|&&byte| byte == b'\n').count();
        let (time, memory) = measure(command());
        let (seconds, each) = (time.as_secs_f64(), time.as_micros() / cases as u128);
        let (mebibytes, bytes) = (memory as f64 / 1024.0, memory * 1024 / cases);
        println!(
            "| {entities} | {streams} | {cases} | {seconds:.2} s | {each} µs | {mebibytes:.1} MiB | {bytes} B |"
        );
    }
}

/// Gives the wall time, and the sum of the peak resident sizes of the process and its workers in KiB.
fn measure(mut command: Command) -> (Duration, usize) {
    let start = Instant::now();
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let mut peaks: HashMap<String, usize> = HashMap::new();
    let status = loop {
        let tasks = fs::read_dir(format!("/proc/{}/task", child.id())).into_iter().flatten().flatten();
        let workers: String =
            tasks.filter_map(|task| fs::read_to_string(task.path().join("children")).ok()).collect();
        for process in workers.split_whitespace().chain([child.id().to_string().as_str()]) {
            peaks.extend(peak(process).map(|peak| (process.to_owned(), peak)));
        }
        match child.try_wait().unwrap() {
            Some(status) => break status,
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    };
    assert!(status.success(), "the board is not clean");
    assert!(peaks.len() > 1, "no worker was seen");
    (start.elapsed(), peaks.values().sum())
}

fn peak(process: &str) -> Option<usize> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok())
}
