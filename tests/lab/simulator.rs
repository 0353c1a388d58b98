//! The simulator's core answers as the kernel's does.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::Lab;

/// The unit test that makes the calls and writes the transcript.
const REPLAY: &str = "sim::tests::replay::vimc_gives_every_kind_of_answer";

/// The binary with the library's unit tests, in this test's profile. After `cargo test` it is there already.
fn unit_tests() -> PathBuf {
    let directory = Path::new(env!("CARGO_BIN_EXE_subdev-conform")).parent().unwrap();
    let profile = directory.file_name().unwrap();
    let output = Command::new(env!("CARGO"))
        .args(["test", "--lib", "--no-run", "--frozen", "--message-format=json", "--profile"])
        .arg(if profile == "debug" { "test".as_ref() } else { profile })
        .arg("--target-dir")
        .arg(directory.parent().unwrap())
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    messages.find_map(|message| Some(message.unwrap()["executable"].as_str()?.into())).unwrap()
}

#[test]
fn a_simulated_vimc_answers_as_the_real_one() {
    let (program, file) = (unit_tests(), tempfile::NamedTempFile::new().unwrap());
    let output = Command::new(&program)
        .args(["--exact", REPLAY])
        .env("REPLAY_TRANSCRIPT", file.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    let simulated = fs::read_to_string(file).unwrap();
    let name = program.file_name().unwrap().display();
    let real = Lab::new(["vimc"])
        .with(&program)
        .script(&format!("REPLAY_ON_KERNEL=1 REPLAY_TRANSCRIPT=transcript {name} --exact {REPLAY}"))
        .boot()
        .assert_status(0)
        .read("transcript");

    let differing = real.lines().zip(simulated.lines()).filter(|(real, simulated)| real != simulated);
    let shown: Vec<_> = differing
        .take(20)
        .map(|(real, simulated)| format!("real:      {real}\nsimulated: {simulated}"))
        .collect();
    assert!(shown.is_empty(), "{}", shown.join("\n"));
    assert_eq!(real.lines().count(), simulated.lines().count());
    for answer in ["start: ok", "EPIPE", "EBUSY", "EFAULT", "ENOSPC", "E2BIG", "ENOTTY"] {
        assert!(real.contains(answer), "no call was answered with {answer}");
    }
}
