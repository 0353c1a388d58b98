//! Hands the test runner's arguments to `subdev-conform`, after those in `SUBDEV_CONFORM_ARGS`.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

fn main() {
    let program = env::var_os("SUBDEV_CONFORM").unwrap_or_else(|| "subdev-conform".into());
    let options = env::var("SUBDEV_CONFORM_ARGS").unwrap_or_default();
    let error = Command::new(&program).args(options.split_whitespace()).args(env::args_os().skip(1)).exec();
    panic!("cannot run {program:?}: {error}");
}
