//! The lab's files in tests/first-release/ are as the first release read them. They never change, and must always work.

use crate::support::Lab;

#[test]
fn its_board_files_probe_and_its_edit_file_puts_its_bug_in() {
    let run = Lab::new(["sensor.toml", "pipeline.toml"])
        .file("sensor.toml", include_str!("../first-release/lab-board.toml"))
        .file("pipeline.toml", include_str!("../first-release/lab-pipeline.toml"))
        .file("edit.toml", include_str!("../first-release/edit.toml"))
        .options(["--edit", "edit.toml"])
        .args(["isolation.queries-leave-active", "--verbose"])
        .boot();
    run.assert_status(1)
        .assert_stdout(":platform-sensor:imx219-003c")
        .assert_stdout("rkisp1_isp")
        .assert_stdout("FAIL isolation.queries-leave-active");
}
