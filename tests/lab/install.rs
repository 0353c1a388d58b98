//! An installed binary works away from the checkout, whether it came from git or from the packaged crate.

use std::path::Path;
use std::process::Command;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn cargo(action: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([action, "--locked", "--target-dir"])
        .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("install"));
    cargo
}

#[test]
#[ignore = "scripts/test --all"]
fn it_installs_from_git_and_from_the_package_and_runs_the_simulator_and_the_lab() {
    let away = tempfile::tempdir().unwrap();
    let name = format!("subdev-conform-{}", env!("CARGO_PKG_VERSION"));
    output(cargo("package").args(["--no-verify", "--allow-dirty"]).current_dir(PROJECT));
    let archive = format!("{}/install/package/{name}.crate", env!("CARGO_TARGET_TMPDIR"));
    output(Command::new("tar").arg("xmf").arg(archive).current_dir(&away));

    for (root, source) in [("git", ["--git", &format!("file://{PROJECT}")]), ("package", ["--path", &name])] {
        output(
            cargo("install")
                .args(["--debug", "--root", root])
                .args(source)
                .arg("subdev-conform")
                .current_dir(&away),
        );
        let installed = |args: &[&str]| {
            output(
                Command::new(away.path().join(root).join("bin/subdev-conform")).args(args).current_dir(&away),
            )
        };
        assert!(installed(&["--sim", "scaler-pipeline", "isolation."]).contains("PASS"));
        assert!(installed(&["lab", "imx219", "--", "isolation."]).contains("imx219"));
    }
}
