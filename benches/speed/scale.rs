//! Time and memory of a default run on simulated boards of growing size.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Entities, and streams on one link. The first is as large as the largest real boards.
const SIZES: [(usize, usize); 3] = [(44, 6), (220, 32), (440, 64)];

pub fn run() {
    println!(
        "| Entities | Streams on a link | Cases | Time | Per case | Memory | Per case |\n|---|---|---|---|---|---|---|"
    );
    for (entities, streams) in SIZES {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, board(entities, streams)).unwrap();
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

/// One camera for each stream. A multiplexer puts them all on one link, and a receiver parts them again into
/// chains of scalers that end in capture nodes.
fn board(entities: usize, streams: usize) -> String {
    let mut text = String::from("version = 1\nmodel = \"scale\"\n");
    let mut links = String::new();
    let mut entity = |name: &str, function: &str, rest: &str| {
        let codes = "codes = [\"SRGGB10_1X10\", \"SRGGB8_1X8\"]";
        writeln!(text, "[[entity]]\nname = \"{name}\"\nfunction = \"{function}\"\n{codes}\n{rest}").unwrap();
    };
    let mut link = |source: &str, from: usize, sink: &str, to: usize| {
        writeln!(
            links,
            "[[link]]\nsource = [\"{source}\", {from}]\nsink = [\"{sink}\", {to}]\nflags = [\"ENABLED\"]"
        )
        .unwrap();
    };
    let routing = |route: &dyn Fn(usize) -> String| {
        let routes: Vec<_> = (0..streams).map(|stream| format!("\"{} [ACTIVE]\"", route(stream))).collect();
        format!("routing = {{ routes = [{}] }}", routes.join(", "))
    };

    let pads = "{ kind = \"sink\" }, ".repeat(streams);
    let routes = routing(&|stream| format!("{stream}/0 -> {streams}/{stream}"));
    entity(
        "Mux",
        "VID_MUX",
        &format!("pads = [{pads}{{ kind = \"source\", streams = {streams} }}]\n{routes}"),
    );
    let pads = ", { kind = \"source\" }".repeat(streams);
    let routes = routing(&|stream| format!("0/{stream} -> {}/0", stream + 1));
    entity(
        "Receiver",
        "VID_IF_BRIDGE",
        &format!("pads = [{{ kind = \"sink\", streams = {streams} }}{pads}]\n{routes}"),
    );
    link("Mux", streams, "Receiver", 0);

    for stream in 0..streams {
        let sensor = format!("Sensor {stream}");
        let modes = "[{ size = [640, 480], crop = [8, 8, 640, 480] }, { size = [320, 240], crop = [8, 8, 640, 480] }]";
        let array = format!("sensor = {{ native = [656, 496], bounds = [8, 8, 640, 480], modes = {modes} }}");
        entity(&sensor, "CAM_SENSOR", &format!("pads = [{{ kind = \"source\" }}]\n{array}"));
        link(&sensor, 0, "Mux", stream);

        let mut last = ("Receiver".to_owned(), stream + 1);
        for index in (stream..entities - 2 - 2 * streams).step_by(streams) {
            let scaler = format!("Scaler {index}");
            let pads = "pads = [{ kind = \"sink\", crop = true, compose = true }, { kind = \"source\" }]";
            entity(&scaler, "PROC_VIDEO_SCALER", pads);
            link(&last.0, last.1, &scaler, 0);
            last = (scaler, 1);
        }
        let capture = format!("Capture {stream}");
        entity(&capture, "IO_V4L", "capture = \"single-planar\"\npads = [{ kind = \"sink\" }]");
        link(&last.0, last.1, &capture, 0);
    }
    text + &links
}
