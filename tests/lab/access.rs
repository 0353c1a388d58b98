//! A run that cannot reach a device never passes.

use crate::support::Lab;

#[test]
fn no_permission_and_no_device_exit_2_and_say_what_to_do() {
    let script = "chmod 600 /dev/v4l-subdev0; su user -c subdev-conform; echo denied $?
                  rm /dev/media* /dev/v4l-subdev*; subdev-conform; echo absent $?";
    let run = Lab::new(["imx219"]).script(script).boot();
    run.assert_stdout("denied 2").assert_stderr("no permission to open /dev/v4l-subdev0. Join the group");
    run.assert_stdout("absent 2").assert_stderr("no media device and no sub-device node found");
}
