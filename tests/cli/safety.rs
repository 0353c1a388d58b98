//! Hangs, signals, saved state, the journal, the kernel's log and other users, on simulated boards.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Run, judge, run};

const BOARD: &str = "scaler-pipeline";
const STATE: &str = "SUBDEV_CONFORM_STATE_DIR";

fn notes(run: &Run) -> String {
    run.json()["notes"].to_string()
}

fn with_verdict(run: &Run, verdict: &str) -> Vec<Value> {
    run.results().into_iter().filter(|result| result["verdict"] == verdict).collect()
}

#[track_caller]
fn only_complaint(run: &Run) -> Value {
    let complaints = run.complaints();
    assert_eq!(complaints.len(), 1, "{complaints:#?}");
    complaints[0].clone()
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    assert!(text.to_string().contains(part), "{part:?} is not in {}", text.to_string());
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let holds = (0..6000).any(|_| {
        sleep(Duration::from_millis(10));
        condition()
    });
    assert!(holds, "it did not happen within a minute");
}

/// A directory for the saved state and the journal of runs that share a simulated board.
struct Place(TempDir);

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn saved(&self) -> PathBuf {
        self.path("state/platform-scaler-pipeline.json")
    }

    fn command(&self, args: &[&str]) -> Command {
        // Tests that run under `nohup` would hand its deafness down.
        let mut command = Command::new("env");
        command.args(["--default-signal=HUP", env!("CARGO_BIN_EXE_subdev-conform")]);
        command.current_dir(&self.0).env(STATE, self.path("state")).args(args);
        command
    }

    fn run(&self, args: &[&str]) -> Run {
        Run::of(&mut self.command(args))
    }

    fn judge(&self) -> Run {
        self.run(&["--sim", BOARD, "--report", "json", "formats.adjusts"])
    }

    /// Starts a run whose driver hangs in its first case, and waits until that case has begun.
    fn hang(&self) -> Hanging {
        let args = [
            "--sim",
            BOARD,
            "--fault",
            "hang",
            "--report",
            "json",
            "--journal",
            "journal",
            "formats.adjusts",
        ];
        let mut command = self.command(&args);
        let child = command.process_group(0).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        wait_until(|| {
            fs::read_to_string(self.path("journal")).is_ok_and(|text| text.contains("\"id\":\"formats."))
        });
        Hanging(child)
    }

    /// Leaves what a run leaves when it is killed outright.
    fn kill_a_run(&self) {
        let mut hanging = self.hang();
        hanging.signal(Signal::SIGSTOP);
        hanging.workers().into_iter().for_each(|worker| kill(worker, Signal::SIGKILL).unwrap());
        hanging.0.kill().unwrap();
        hanging.0.wait().unwrap();
    }

    fn edit_saved(&self, pointer: &str, value: Value) {
        let mut saved: Value = serde_json::from_slice(&fs::read(self.saved()).unwrap()).unwrap();
        *saved.pointer_mut(pointer).unwrap() = value;
        fs::write(self.saved(), saved.to_string()).unwrap();
    }
}

struct Hanging(Child);

impl Hanging {
    fn workers(&self) -> Vec<Pid> {
        let is_child = |pid: &i32| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
            status.contains(&format!("\nPPid:\t{}\n", self.0.id()))
        };
        let pids =
            fs::read_dir("/proc").unwrap().flatten().filter_map(|e| e.file_name().to_str()?.parse().ok());
        pids.filter(is_child).map(Pid::from_raw).collect()
    }

    /// As a terminal does, to the whole process group.
    fn signal(&self, signal: Signal) {
        killpg(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    fn finish(self) -> Run {
        let output = self.0.wait_with_output().unwrap();
        let stdout = String::from_utf8(output.stdout).unwrap();
        Run { status: output.status.code().expect("it was killed"), stdout, stderr: String::new() }
    }
}

#[test]
fn a_hang_is_one_timeout_and_other_sub_devices_go_on() {
    let run = judge(BOARD, &["--fault", "hang", "--timeout", "3", "formats."]);
    let timeout = only_complaint(&run);
    assert_eq!((run.status, &timeout["verdict"]), (1, &json!("timeout")));
    assert_has(&timeout["message"], "VIDIOC_SUBDEV_S_FMT");
    assert!(with_verdict(&run, "pass").iter().any(|result| result["entity"] != timeout["entity"]));
    let id = timeout["id"].as_str().unwrap();
    assert!(with_verdict(&run, "skip").iter().any(|result| result["message"].as_str().unwrap().contains(id)));
}

#[test]
fn a_driver_that_dies_when_read_gives_no_other_finding() {
    let crash = only_complaint(&judge(BOARD, &["--fault", "oops-on-read"]));
    assert_eq!((&crash["rule"], &crash["verdict"]), (&json!("kernel.answers"), &json!("crash")));
}

#[test]
fn a_signal_gives_a_partial_report_and_leaves_no_saved_state() {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        let place = Place::new();
        let hanging = place.hang();
        hanging.signal(signal);
        let run = hanging.finish();
        assert_eq!((run.status, &run.json()["complete"]), (2, &json!(false)), "{run:#?}");
        assert_has(notes(&run), signal.as_str());
        assert_eq!(run.complaints(), Vec::<Value>::new());
        assert!(!place.saved().exists());
    }
}

#[test]
fn a_second_signal_does_not_wait_and_keeps_the_saved_state() {
    let place = Place::new();
    let mut hanging = place.hang();
    // A stopped worker is not taken for a stuck one, so only the second signal ends the wait.
    hanging.workers().into_iter().for_each(|worker| kill(worker, Signal::SIGSTOP).unwrap());
    hanging.signal(Signal::SIGINT);
    sleep(Duration::from_secs(2));
    assert!(hanging.0.try_wait().unwrap().is_none());
    hanging.signal(Signal::SIGINT);
    let run = hanging.finish();
    assert_eq!(run.status, 2);
    assert_has(notes(&run), "subdev-conform restore");
    assert!(place.saved().exists());
}

#[test]
fn a_killed_run_s_state_is_private_kept_by_later_runs_and_restored_once() {
    let place = Place::new();
    place.kill_a_run();
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&place.path("state")), mode(&place.saved())), (0o700, 0o600));

    let saved = fs::read(place.saved()).unwrap();
    let later = place.judge();
    assert_eq!(later.status, 0);
    assert_has(notes(&later), "an earlier run did not put");
    assert_eq!(fs::read(place.saved()).unwrap(), saved);

    for said in ["platform-scaler-pipeline: restored\n", "nothing to restore\n"] {
        let restore = place.run(&["restore", "--sim", BOARD]);
        assert_eq!((restore.status, &*restore.stdout), (0, said), "{restore:#?}");
    }
}

#[test]
fn a_saved_state_that_does_not_fit_is_refused_and_never_lost() {
    let place = Place::new();
    place.kill_a_run();
    let good = fs::read(place.saved()).unwrap();
    for (pointer, value, message, status) in [
        ("/boot", json!("other"), "another boot", 0),
        ("/topology/entities/0/1", json!("other"), "another topology", 0),
        ("/state/subdevs", json!({"99": []}), "another topology", 0),
        ("/state", json!(7), "not a saved state", 0),
        ("/version", json!(2), "upgrade", 2),
    ] {
        fs::write(place.saved(), &good).unwrap();
        place.edit_saved(pointer, value);
        let edited = fs::read(place.saved()).unwrap();
        let restore = place.run(&["restore", "--sim", BOARD]);
        assert_eq!(restore.status, 2);
        assert_has(restore.stderr, message);

        let later = place.judge();
        assert_eq!(later.status, status);
        assert_has(notes(&later), message);
        let kept = if status == 0 { place.saved().with_extension("stale") } else { place.saved() };
        assert_eq!(fs::read(kept).unwrap(), edited);
    }
}

#[test]
fn restore_names_what_would_not_go_back() {
    let place = Place::new();
    place.kill_a_run();
    place.edit_saved(
        "/state/subdevs/0",
        json!([{"item": {"control": {"id": 1, "wide": false, "size": 0}}, "value": {"control": 5}}]),
    );
    let restore = place.run(&["restore", "--sim", BOARD]);
    assert_eq!(restore.status, 1, "{restore:#?}");
    assert_has(restore.stdout, "could not put back");
}

#[test]
fn a_state_directory_that_others_control_is_refused() {
    let place = Place::new();
    fs::create_dir(place.path("real")).unwrap();
    symlink("real", place.path("state")).unwrap();
    assert_has(place.judge().stderr, "it is a link");
    fs::remove_file(place.path("state")).unwrap();
    fs::rename(place.path("real"), place.path("state")).unwrap();
    fs::set_permissions(place.path("state"), fs::Permissions::from_mode(0o777)).unwrap();
    let run = place.judge();
    assert_eq!(run.status, 2);
    assert_has(run.stderr, "other users can write");
}

#[test]
fn a_second_run_waits_for_its_turn() {
    let place = Place::new();
    let first = place.hang();
    let mut second = place.command(&["--sim", BOARD, "formats.adjusts"]);
    let mut second =
        second.stdout(Stdio::null()).stderr(fs::File::create(place.path("said")).unwrap()).spawn().unwrap();
    wait_until(|| fs::read_to_string(place.path("said")).unwrap().contains("waiting for another run"));
    first.signal(Signal::SIGTERM);
    first.finish();
    assert!(second.wait().unwrap().success());
}

#[test]
fn a_whole_journal_gives_the_run_s_own_report() {
    let place = Place::new();
    for _ in 0..2 {
        let args =
            ["--sim", BOARD, "--fault", "warns", "--journal", "journal", "--report", "json", "kernel."];
        let (first, second) = (place.run(&args), place.run(&["recover", "journal", "--report", "json"]));
        assert_eq!((first.status, first.json()), (second.status, second.json()));
    }
}

#[test]
fn a_journal_that_was_cut_off_names_the_running_case() {
    let place = Place::new();
    place.kill_a_run();
    let recover = || place.run(&["recover", "journal", "--report", "json"]);
    let killed = only_complaint(&recover());
    assert_eq!((&killed["rule"], &killed["verdict"]), (&json!("formats.adjusts"), &json!("error")));

    let journal =
        fs::read_to_string(place.path("journal")).unwrap().replacen("\"boot\":\"", "\"boot\":\"other", 1);
    fs::write(place.path("journal"), [journal.as_bytes(), b"{\"resu\xff\0\0"].concat()).unwrap();
    let run = recover();
    let crash = only_complaint(&run);
    assert_eq!((run.status, &crash["id"], &crash["verdict"]), (1, &killed["id"], &json!("crash")));

    assert_has(place.run(&["--sim", BOARD, "--journal", "journal"]).stderr, "never ended");
    assert_has(place.run(&["recover", "journal", "--report", "json=journal"]).stderr, "both use");
    assert_eq!(recover().stdout, run.stdout);
}

#[test]
fn a_file_that_is_no_journal_is_neither_read_nor_overwritten() {
    let place = Place::new();
    for (content, message) in [("notes\n", "not a journal"), ("{\"journal\": 3}\n", "upgrade")] {
        fs::write(place.path("file"), content).unwrap();
        for args in [&["recover", "file"][..], &["--sim", BOARD, "--journal", "file"]] {
            let run = place.run(args);
            assert_eq!(run.status, 2);
            assert_has(run.stderr, message);
        }
        assert_eq!(fs::read_to_string(place.path("file")).unwrap(), content);
    }
    assert_has(run(["--sim", BOARD, "--journal", "/dev/full"]).stderr, "cannot write /dev/full");
}

#[test]
fn a_warning_has_one_id_under_any_filter_and_names_its_case() {
    let warning = |filter| only_complaint(&judge(BOARD, &["--fault", "warns", filter]));
    let (narrow, wide) = (warning("formats.adjusts"), warning("."));
    assert_eq!((&narrow["rule"], &narrow["id"]), (&json!("kernel.log-clean"), &wide["id"]));
    assert_has(&narrow["message"], "during formats.adjusts:");
    assert_has(&narrow["evidence"]["kernel_log"], "WARNING: CPU");
    assert_eq!(judge(BOARD, &["--fault", "warns", "formats.adjusts", "--skip", "kernel."]).status, 0);
}

#[test]
fn without_the_log_nothing_passes_on_it_and_the_taint_stands_in() {
    let run = judge(BOARD, &["--fault", "warns", "--fault", "log-restricted", "kernel."]);
    assert_eq!(notes(&run).matches("log cannot be read").count(), 1);
    assert_eq!(only_complaint(&run)["rule"], "kernel.untainted");
    assert!(with_verdict(&run, "pass").iter().all(|result| result["rule"] != "kernel.log-clean"));
}

#[test]
fn an_unbound_device_is_one_error_and_no_finding() {
    let run = judge(BOARD, &["--fault", "unbound"]);
    let error = only_complaint(&run);
    assert_eq!((run.status, &error["verdict"]), (2, &json!("error")));
    assert_has(&error["message"], "unbound");
}

#[test]
fn a_pipeline_in_use_gets_no_setting_at_all() {
    // The other faults would show any write that reached a driver.
    for mode in ["--risky", "--try-only"] {
        let run = judge(BOARD, &["--fault=in-use", "--fault=oops", "--fault=warns-on-write", mode]);
        assert_eq!(run.complaints(), Vec::<Value>::new());
        assert_has(json!(with_verdict(&run, "skip")), "another program is streaming");
        assert!(!notes(&run).contains("put back"));
    }
}

#[test]
fn try_only_makes_no_active_write() {
    let complaints = |mode| judge(BOARD, &["--fault", "warns-on-write", mode]).complaints().len();
    assert_eq!((complaints("--try-only"), complaints("--risky") > 0), (0, true));
}

#[test]
fn nextest_drives_the_cases_a_process_each() {
    let place = Place::new();
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/nextest");
    for file in ["Cargo.toml", "cases.rs"] {
        fs::copy(example.join(file), place.path(file)).unwrap();
    }
    let mut nextest = Command::new(env!("CARGO"));
    nextest.args([
        "nextest",
        "run",
        "--no-fail-fast",
        "--color=never",
        "--target-dir=target",
        "--test-threads=4",
    ]);
    nextest
        .arg("isolation.try-reads-back")
        .arg("kernel.")
        .current_dir(&place.0)
        .env(STATE, place.path("state"));
    std::env::vars()
        .filter(|(name, _)| name.starts_with("NEXTEST"))
        .for_each(|(name, _)| _ = nextest.env_remove(name));
    let faults = format!("--sim {BOARD} --fault log-restricted --fault try-writes-register");
    nextest.env("SUBDEV_CONFORM", env!("CARGO_BIN_EXE_subdev-conform")).env("SUBDEV_CONFORM_ARGS", &faults);
    let driven = Run::of(&mut nextest);

    let direct = ["isolation.try-reads-back", "kernel."]
        .map(|filter| run(faults.split(' ').chain([filter, "--report=json"])));
    let cases: usize = direct.iter().map(|run| run.results().len()).sum();
    let failed = only_complaint(&direct[1]);
    assert_has(&driven.stderr, &format!("{cases} tests run: {} passed", cases - 1));
    assert!(
        driven
            .stderr
            .lines()
            .any(|line| line.contains("FAIL") && line.ends_with(failed["id"].as_str().unwrap()))
    );
}
