//! `--resume`. A simulated board boots anew in each worker, so a second command stands for a reboot.

use serde_json::Value;

use crate::support::{Project, Run};

const OOPS: &str = "--sim scaler-pipeline --fault oops --journal j --report json";

fn count(run: &Run, key: &str, value: &str) -> usize {
    run.results().iter().filter(|result| result[key] == value).count()
}

fn ids(run: &Run) -> Vec<String> {
    let mut ids: Vec<_> = run.results().iter().map(|result| result["id"].to_string()).collect();
    ids.sort();
    ids
}

#[test]
fn a_crash_says_how_much_went_unjudged_and_resuming_judges_more() {
    let project = Project::new();
    let first = project.run(OOPS, 1);
    let cut_off = count(&first, "reason", "after-crash");
    assert!(cut_off > 0 && first.stderr.contains(&format!("left {cut_off} of ")), "{}", first.stderr);
    assert!(first.stderr.contains("--resume"));

    let resume = || Run::of(&mut project.command(&format!("{OOPS} --resume --will-resume --unsynced")));
    let last = std::iter::repeat_with(resume).take(10).find(|run| run.status != 3).expect("it never ends");
    assert_eq!((last.status, ids(&last)), (1, ids(&first)));
    assert_eq!(count(&last, "reason", "after-crash"), 0);
    assert!(count(&last, "reason", "held-back") > 0);
    let crashes = first.results().into_iter().filter(|result| result["verdict"] == "crash");
    crashes.for_each(|crash| assert!(last.results().contains(&crash), "{crash}"));
    assert_eq!(ids(&project.run("recover j --report json", 1)), ids(&last));
}

#[test]
fn after_a_panic_the_running_case_is_a_crash_and_the_rest_are_judged() {
    let (project, command) = (Project::new(), "--sim sink-crop formats. --journal j --resume --report json");
    let whole = project.run(command, 0);
    let journal = project.read("j").replacen("\"boot\":\"", "\"boot\":\"other", 1);
    let lines: Vec<&str> = journal.lines().collect();
    let cut = lines
        .iter()
        .position(|line| line.contains("running") && line.contains("formats.fixed-point"))
        .unwrap();
    project.write("j", lines[..=cut].join("\n") + "\n{\"resu");
    project.write("log", "Kernel panic - not syncing\n");

    let resumed = project.run(&format!("{command} --crash-log log"), 1);
    assert_eq!(ids(&resumed), ids(&whole));
    let [crash]: [Value; 1] = resumed.complaints().try_into().unwrap();
    assert_eq!((&crash["rule"], &crash["verdict"]), (&"formats.fixed-point".into(), &"crash".into()));
    assert_eq!(crash["evidence"]["kernel_log"][0], "Kernel panic - not syncing");
}

#[test]
fn the_journal_of_another_run_is_refused_and_kept() {
    let project = Project::new();
    project.run("--sim sink-crop node. --journal j", 0);
    let journal = project.read("j");
    assert!(
        project
            .run("--sim sink-crop node. --seed 2 --journal j --resume", 2)
            .stderr
            .contains("other options")
    );
    assert!(project.run("--sim sink-crop --resume", 2).stderr.contains("--journal"));
    assert_eq!(project.read("j"), journal);
}
