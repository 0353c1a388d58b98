//! `--module`: each kind of layout that drivers' repositories have.

use crate::support::{Lab, Run};

pub const PI_SENSOR: &str = include_str!("drivers/pisensor.c");
const EXAMPLE: &str = include_str!("../../examples/sensor/ex1080.c");
const EXAMPLE_BOARD: &str = include_str!("../../examples/sensor/ex1080.toml");
const TOPOLOGIES: &str = "for media in /dev/media*; do media-ctl -d $media -p; done";

/// Generates its Kbuild beside a copy of the source, from what dkms.conf says.
const GENERATOR: &str = "KDIR ?= /lib/modules/$(shell uname -r)/build
NAME := $(shell sed -n 's/^BUILT_MODULE_NAME=//p' dkms.conf)
$(if $(NAME),,$(error there is no dkms.conf here))
install:
\ttouch installed
driver: build/Kbuild
\t$(MAKE) -C $(KDIR) M=$(CURDIR)/build SCALE=2 modules
build/Kbuild:
\tmkdir -p build && cp sensor.c build/$(NAME).c
\techo 'obj-m := $(NAME).o' >$@ && echo 'ccflags-y := -Werror -DSCALE=$$(SCALE)' >>$@
";

pub fn board(id: &str) -> String {
    format!("version = 1\n[[chip]]\ni2c-id = '{id}'\nlanes = 2\n")
}

fn with_sensor(lab: Lab, file: &str, id: &str, width: &str) -> Lab {
    let source = format!("#define NAME \"{id}\"\n#define WIDTH ({width})\n{PI_SENSOR}");
    lab.file(file, source).file(&format!("{id}.toml"), board(id))
}

fn topologies(lab: Lab) -> Run {
    let run = lab.with("media-ctl").script(TOPOLOGIES).boot();
    run.assert_status(0);
    run
}

#[test]
fn a_generated_kbuild_is_followed_and_sees_each_change() {
    for (width, format) in [("SCALE * 100", "/200x480"), ("SCALE * 150", "/300x480")] {
        let lab = with_sensor(Lab::new(["made.toml", "--module", "repo"]), "repo/sensor.c", "made", width);
        let dkms = "BUILT_MODULE_NAME=made\nMAKE=\"make driver KDIR=/lib/modules/${kernelver}/build\"\n";
        let run = topologies(lab.file("repo/Makefile", GENERATOR).file("repo/dkms.conf", dkms));
        run.assert_stdout(format).assert_stdout("/16384x1");
        assert!(!run.path("repo/build").exists());
    }
}

/// A tree like the kernel's, with an ACPI sensor for an older Linux, a library of its own and a broken neighbour.
#[test]
fn only_the_wanted_module_and_its_library_are_built_and_acpi_finds_the_chip() {
    let sensor = EXAMPLE
        .replace(
            "#include <linux/clk.h>",
            "#include <asm/unaligned.h>\n#include <linux/clk.h>\n#include <library.h>",
        )
        .replace("v4l2_subdev_state_get_format(state", "v4l2_subdev_get_try_format(NULL, state")
        .replace("id != CHIP_ID", "id != library_chip_id()")
        .replace(".compatible = \"example,ex1080\"", "\"EXMP1080\"")
        .replace("of_device_id", "acpi_device_id")
        .replace("TABLE(of,", "TABLE(acpi,")
        .replace(".of_match_table", ".acpi_match_table")
        .replace(".probe =", ".probe_new =");
    let library = "#include <linux/module.h>\n#include <library.h>\nint library_chip_id(void)\n{ return 0x1080; }\n\
                   EXPORT_SYMBOL(library_chip_id);\nMODULE_LICENSE(\"GPL\");\n";
    let makefile =
        "obj-m += broken.o library.o\nobj-$(CONFIG_VIDEO_LAPTOP) += laptop.o\nlaptop-y := core.o\n";
    let board = EXAMPLE_BOARD.replace("compatible = \"example,ex1080\"", "acpi-id = 'EXMP1080'");
    let lab = |board: String| {
        Lab::new(["front.toml", "back.toml", "--module", "repo"])
            .file("front.toml", &board)
            .file("back.toml", board + "properties = 'rotation = <90>;'")
            .file("repo/Makefile", "obj-y += drivers/i2c/\nsubdir-ccflags-y += -I$(src)/include\n")
            .file("repo/include/library.h", "int library_chip_id(void);\n")
            .file("repo/drivers/i2c/Makefile", makefile)
            .file("repo/drivers/i2c/core.c", &sensor)
            .file("repo/drivers/i2c/library.c", library)
            .file("repo/drivers/i2c/broken.c", "#error not for this kernel\n")
    };
    let script = "cd /sys/bus/i2c/drivers/ex1080; cat i2c-EXMP1080:0[01]/modalias; ls */of_node
                  for node in /dev/v4l-subdev*; do v4l2-ctl -d $node -C camera_sensor_rotation; done";
    let run = lab(board.clone()).with("v4l2-ctl").script(script).boot();
    run.assert_status(0).assert_stderr("no longer has, such as asm/unaligned.h");
    let expected = "acpi:EXMP1080:\nacpi:EXMP1080:\ncamera_sensor_rotation: 0\ncamera_sensor_rotation: 90\n";
    assert_eq!(run.stdout, expected);

    let run = lab(board.replace("0x80", "0x81")).script("true").boot();
    run.assert_status(2).assert_stderr("no driver took sensor (EXMP1080)").assert_stderr("and got 10 81");
}

#[test]
fn sources_without_a_makefile_are_built_with_the_parts_that_they_need() {
    let lab = Lab::new(["bare.toml", "--module", "repo"]);
    let lab = with_sensor(lab, "repo/src/my-sensor.c", "bare", "({ extern int line_width; line_width; })");
    let lab = lab
        .file("repo/src/modes.c", "int line_width = 322;\n")
        .file("repo/src/tool.c", "#include <stdio.h>\n");
    topologies(lab).assert_stdout("/322x480");
}

pub fn pi_sensor() -> Lab {
    Lab::new(["pi.toml", "--module", "pisensor.c"])
        .file("pisensor.c", PI_SENSOR)
        .file("pi.toml", board("pisensor"))
}

#[test]
fn a_lone_file_takes_parameters_from_its_board_and_the_command_line() {
    let board = board("pisensor") + "[parameters]\npisensor = 'fault=none'\nvideodev = 'nonesuch=1'\n";
    let run = pi_sensor().file("pi.toml", &board).script("true").boot();
    run.assert_status(2).assert_stderr("unknown parameter 'nonesuch'");

    let lab = pi_sensor().file("pi.toml", board.replace("videodev = 'nonesuch=1'", "v4l2-async = ''"));
    let lab = lab.options(["--parameter", "pisensor.fault=$(a) 'b';"]);
    let run = lab.script("cat /sys/module/pisensor/parameters/fault").boot();
    assert_eq!(run.assert_status(0).stdout, "$(a) 'b';\n");
}

#[test]
fn what_cannot_be_built_is_refused_with_its_cause() {
    let refused = |lab: Lab, message: &str| {
        lab.boot().assert_status(2).assert_stderr(message);
    };
    let repo = || Lab::new(["twin.toml", "--module", "repo"]).file("twin.toml", board("twin"));
    let twins = repo().file("repo/6.1/twin.c", "\"twin\"").file("repo/6.6/twin.c", "\"twin\"");
    refused(twins, "more than once; give --module one's directory:\n  6.1/twin.c\n  6.6/twin.c");
    let typo =
        repo().file("repo/Kbuild", "obj-m := twin.o").file("repo/twin.c", "\nchar *id = \"twin\" oops;");
    refused(typo, "building twin from repo failed:\n  twin.c:2:");
    refused(
        Lab::new(["vimc", "--module", "notes.txt"]).file("notes.txt", ""),
        "neither a directory nor a .c file",
    );
    refused(pi_sensor().options(["--parameter", "debug=1"]), "write it like imx585.debug=1");
    refused(pi_sensor().options(["--parameter", "other.debug=1"]), "there are parameters for other, but");
}
