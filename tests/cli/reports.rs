//! The terminal report, and where reports go.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;

use crate::support::{Run, command, run};

fn quick(directory: impl AsRef<Path>, reports: &[&str]) -> Command {
    let mut command = command();
    command.current_dir(directory).args(["--sim", "sink-crop", "formats."]);
    command.args(reports.iter().flat_map(|report| ["--report", report]));
    command
}

#[test]
fn a_run_of_skips_says_why_and_is_no_success() {
    let run = run(["--sim", "sink-crop", "--try-only", "isolation.try-matches-active"]);
    assert_eq!(run.status, 2, "{run:#?}");
    assert!(run.stdout.contains("--try-only") && run.stdout.contains("NOT JUDGED: no rule was exercised"));
}

#[test]
fn verbose_lists_every_case() {
    let cases = run(["--sim", "sink-crop", "formats.", "--report", "json", "--verbose"]);
    for result in cases.results() {
        let line = format!("{}  {}", result["id"].as_str().unwrap(), result["message"].as_str().unwrap());
        assert!(cases.stderr.contains(line.trim_end()), "{line}");
    }
}

#[test]
fn reproducers_are_named_after_their_cases() {
    let directory = tempfile::tempdir().unwrap();
    let mut command = command();
    command.args(["--sim", "scaler-pipeline", "--fault", "try-sets-format", "isolation.try-leaves-active"]);
    let run = Run::of(command.args(["--report", "json", "--reproducers", "new/c"]).current_dir(&directory));
    assert!(!run.complaints().is_empty());
    for finding in run.complaints() {
        let name = format!("new/c/{}.c", finding["id"].as_str().unwrap().replace(':', "+"));
        assert_eq!(
            finding["evidence"]["reproducer"],
            fs::read_to_string(directory.path().join(name)).unwrap()
        );
    }
}

#[test]
fn colour_follows_the_environment() {
    let has_colour = |variables: &[&str]| {
        let mut command = quick(".", &[]);
        command.env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE");
        Run::of(command.envs(variables.iter().map(|name| (name, "1")))).stdout.contains('\x1b')
    };
    assert!(!has_colour(&[]));
    assert!(has_colour(&["CLICOLOR_FORCE"]));
    assert!(!has_colour(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn a_closed_pipe_changes_neither_status_nor_files() {
    let directory = tempfile::tempdir().unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = quick(&directory, &["ktap", "json=r"]);
    assert_eq!(Run::of(command.stdout(writer.try_clone().unwrap()).stderr(writer)).status, 0);
    assert!(directory.path().join("r").exists());
}

#[test]
fn a_bad_destination_stops_the_run_before_it_starts() {
    let directory = tempfile::tempdir().unwrap();
    let mistakes: [(&[&str], &str); 5] = [
        (&["json=missing/r"], "cannot write missing/r"),
        (&["json=."], "Is a directory"),
        (&["json=r", "junit=./r"], "both use"),
        (&["json", "ktap=/dev/stdout"], "both use standard output"),
        (&["xml"], "the kinds are json, junit, ktap, lava, html"),
    ];
    for (reports, cause) in mistakes {
        let run = Run::of(&mut quick(&directory, reports));
        assert!(run.status == 2 && run.stdout.is_empty() && run.stderr.contains(cause), "{run:#?}");
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
}

#[test]
fn a_full_disk_loses_only_its_own_report() {
    let run = Run::of(&mut quick(".", &["junit=/dev/full", "json"]));
    assert!(run.status == 2 && run.stderr.contains("cannot write /dev/full") && run.stderr.contains("Total"));
    assert!(!run.results().is_empty());
}

#[test]
fn links_modes_and_fifos_survive() {
    let directory = tempfile::tempdir().unwrap();
    let at = |name| directory.path().join(name);
    fs::write(at("private"), "old").unwrap();
    fs::set_permissions(at("private"), fs::Permissions::from_mode(0o600)).unwrap();
    symlink("private", at("link")).unwrap();
    symlink("new", at("dangling")).unwrap();
    nix::unistd::mkfifo(&at("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let fifo = at("fifo");
    let reader = std::thread::spawn(|| fs::read_to_string(fifo).unwrap());
    assert_eq!(Run::of(&mut quick(&directory, &["json=link", "junit=dangling", "ktap=fifo"])).status, 0);
    assert!(reader.join().unwrap().starts_with("KTAP version 1\n"));
    assert!(fs::read_to_string(at("private")).unwrap().starts_with('{'));
    assert_eq!(fs::metadata(at("private")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(at("link").is_symlink() && at("dangling").is_symlink() && at("new").is_file());
}
