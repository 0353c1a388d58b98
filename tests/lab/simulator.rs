//! The simulator's core answers as the kernel's does.

use std::process::Command;

use crate::support::Lab;

#[test]
fn a_simulated_vimc_answers_as_the_real_one() {
    let board = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/vimc.toml");
    let output =
        Command::new(env!("CARGO_BIN_EXE_subdev-conform")).args(["replay", "--sim", board]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let simulated = String::from_utf8(output.stdout).unwrap();
    let real = Lab::new(["vimc"])
        .script("subdev-conform replay > transcript")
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
