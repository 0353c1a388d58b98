//! The example LAVA job, run by LAVA's own dispatcher on the lab's kernel.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::Lab;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/lava");

/// Turns a lab guest into a board's root file system, and saves its baseline.
const PREPARE: &str = r#"
set -e
subdev-conform --save-baseline vimc.baseline >/dev/null || test $? = 1
subdev-conform --baseline vimc.baseline --report lava=expected >/dev/null
modules=$(cut -d' ' -f1 /proc/modules | tac | xargs)
rm /init
cat >/init <<INIT
#!/bin/sh
export PATH=/bin PS1='root@board: '
mkdir -p /dev /proc /sys /tmp /run/lock
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
for module in $modules; do insmod /modules/\$(echo \$module | tr _ '?').ko; done
exec sh
INIT
chmod +x /init
cd /
find init bin etc lib* modules | cpio -o -H newc >/out/rootfs.cpio
"#;

/// What a LAVA server would make of its `qemu` device type.
const DEVICE: &str = "
available_architectures: [amd64]
constants:
  posix:
    lava_test_sh_cmd: /bin/sh
    lava_test_results_dir: /lava-%s
    lava_test_shell_file: ~/.bashrc
  failure_retry: 1
  boot_retry: 1
  spawn_maxread: '4092'
  kernel-start-message: ''
  default-shell-prompt: 'lava-test: # '
actions:
  deploy:
    methods:
      image:
        parameters:
          guest: {size: 64}
  boot:
    connections: {serial: }
    methods:
      qemu:
        parameters:
          command: qemu-system-x86_64
          options: [-accel tcg, -m 1G, -nographic, -nic none, -monitor none, -no-reboot]
timeouts: {actions: {}, connections: {}}
";

#[track_caller]
fn shell(directory: &Path, script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).current_dir(directory).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{script}\n{text}");
    text
}

#[test]
fn lava_run_gets_every_case_from_the_example_job() {
    let kernel = Lab::new(["vimc"]).options(["--build-only"]).boot();
    let run = Lab::new(["vimc"]).script(PREPARE).boot();
    run.assert_status(0);
    let directory = run.path("");
    let job = fs::read_to_string(format!("{EXAMPLES}/job.yaml")).unwrap();
    let job = job.replace("https://example.org/", &format!("file://{}", directory.display()));
    fs::write(run.path("job.yaml"), job).unwrap();
    fs::write(run.path("device.yaml"), DEVICE).unwrap();
    fs::write(run.path("dispatcher.yaml"), "dispatcher_ip: 127.0.0.1\n").unwrap();
    fs::copy(Path::new(kernel.stdout.trim()).join("arch/x86/boot/bzImage"), run.path("bzImage")).unwrap();
    fs::create_dir(run.path("camera-tests.git")).unwrap();
    fs::copy(format!("{EXAMPLES}/subdev-conform.yaml"), run.path("camera-tests.git/subdev-conform.yaml"))
        .unwrap();
    shell(
        &run.path("camera-tests.git"),
        "cp ../vimc.baseline .; git init -q; git add .; git -c user.name=test -c user.email=test commit -qm test",
    );

    // lava-run insists on being root, and on writing under /var/lib/lava.
    let as_root = if nix::unistd::geteuid().is_root() {
        ""
    } else {
        "unshare -rm sh -c 'mount -t tmpfs tmp /var/lib/lava && exec \"$@\"' -"
    };
    let id = std::process::id();
    let options =
        format!("--job-id {id} --output-dir output --device device.yaml --dispatcher dispatcher.yaml");
    let log = shell(&directory, &format!("{as_root} lava-run {options} job.yaml"));

    let outcome = |case: &str| {
        let line = log
            .lines()
            .find(|line| line.contains("\"results\"") && line.contains(&format!("\"case\": \"{case}\"")));
        line.and_then(|line| line.split("\"result\": \"").nth(1)?.split('"').next())
    };
    assert_eq!(outcome("exit-status"), Some("pass"), "{log}");
    let expected = run.read("expected");
    assert!(expected.lines().count() > 100);
    for signal in expected.lines() {
        let (case, result) = signal.split_once("TEST_CASE_ID=").unwrap().1.split_once(" RESULT=").unwrap();
        assert_eq!(outcome(case), Some(result.trim_end_matches('>')), "{case}\n{log}");
    }
}
