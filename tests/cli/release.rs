//! What ships beside the binary, and the packages for other architectures.

use std::fs;
use std::process::Command;

use crate::support::{Project, Run, judge, run};

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_rule_reference_is_current() {
    let (path, current) = (format!("{PROJECT}/docs/rules.md"), run(["rules", "--markdown"]).stdout);
    if std::env::var_os("SUBDEV_CONFORM_REFRESH").is_some() {
        fs::write(&path, &current).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == current, "run scripts/refresh");
}

#[test]
fn the_manual_page_renders_with_every_command() {
    let page = tempfile::NamedTempFile::new().unwrap();
    fs::write(&page, run(["man"]).stdout).unwrap();
    let shown = Run::of(Command::new("groff").args(["-man", "-Tascii", "-P-cbou"]).arg(page.path()));
    assert_eq!((shown.status, shown.stderr.as_str()), (0, ""));
    for part in ["--try-only", "COMMAND: lab", "--flavour", "COMMAND: explain", "EXIT STATUS"] {
        assert!(shown.stdout.contains(part), "{part} is missing:\n{}", shown.stdout);
    }
}

#[test]
fn bash_completes_a_flag() {
    let ask = "COMP_WORDS=(subdev-conform --try); COMP_CWORD=1; \
               $(complete -p subdev-conform | grep -o '_subdev[a-z_]*') subdev-conform --try subdev-conform; \
               echo \"${COMPREPLY[@]}\"";
    let script = tempfile::NamedTempFile::new().unwrap();
    fs::write(&script, run(["completions", "bash"]).stdout + ask).unwrap();
    assert_eq!(Run::of(Command::new("bash").arg(script.path())).stdout, "--try-only\n");
}

#[test]
#[ignore = "scripts/test --all"]
fn the_arm_packages_are_whole_and_their_binaries_give_the_same_report() {
    let out = Project::new();
    let mut package = Command::new(format!("{PROJECT}/scripts/package"));
    let built =
        Run::of(package.args(["--profile", "lab", "--out"]).arg(out.path("")).args(["arm64", "armhf"]));
    assert_eq!(built.status, 0, "{}", built.stderr);
    let arguments = ["--fault", "stale-crop"];
    for (arch, emulator) in [("arm64", "qemu-aarch64"), ("armhf", "qemu-arm")] {
        let deb = format!("subdev-conform_{}_{arch}.deb", env!("CARGO_PKG_VERSION"));
        let script = format!(
            "set -e; dpkg-deb --field {deb} Architecture; dpkg-deb --extract {deb} {arch}; cd {arch}/usr
             cmp bin/subdev-conform ../../subdev-conform-{arch}
             $0 completions bash | cmp - share/bash-completion/completions/subdev-conform
             $0 man >page; zcat share/man/man1/subdev-conform.1.gz | cmp - page"
        );
        assert_eq!(out.shell(&script, 0).stdout.trim(), arch);
        // It has no libraries to find here, so it is static.
        let mut emulated = Command::new(emulator);
        emulated.arg(out.path(&format!("subdev-conform-{arch}"))).env("SUBDEV_CONFORM_EMULATOR", emulator);
        let foreign = Run::of(emulated.args(["--sim", "sink-crop", "--report", "json"]).args(arguments));
        assert_eq!(foreign.status, 1, "{}", foreign.stderr);
        assert_eq!(foreign.json(), judge("sink-crop", &arguments).json());
    }
}
