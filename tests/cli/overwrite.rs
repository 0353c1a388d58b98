//! No output replaces an input or another output.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::Project;

const BOARD: &str = include_str!("../../fixtures/sim/sink-crop.toml");

fn project() -> Project {
    let project = Project::new();
    project.write("board.toml", BOARD);
    project.write("below/other", "");
    project
}

#[test]
fn the_board_is_kept_under_every_spelling() {
    let project = project();
    symlink("board.toml", project.path("soft")).unwrap();
    symlink(".", project.path("here")).unwrap();
    fs::hard_link(project.path("board.toml"), project.path("hard")).unwrap();
    let absolute = project.path("board.toml").display().to_string();
    for path in ["board.toml", "below/../board.toml", "here/board.toml", "soft", "hard", &absolute] {
        for output in ["--report json=", "--journal ", "--save-baseline ", "--reproducers "] {
            let run = project.run(&format!("--sim board.toml node. {output}{path}"), 2);
            assert!(
                run.stderr.contains("and --sim both use board.toml") && run.stdout.is_empty(),
                "{run:#?}"
            );
        }
    }
    project.run("--sim soft node. --report html=board.toml", 2);
    for rest in ["--report json=/dev/fd/3 3>>board.toml", "--report json >>board.toml", "--list >>board.toml"]
    {
        assert!(project.shell(&format!("$0 --sim board.toml node. {rest}"), 2).stderr.contains("both use"));
    }
    assert_eq!(project.read("board.toml"), BOARD);
}

#[test]
fn baselines_journals_and_reports_are_kept_where_they_are_read() {
    let (project, run) = (project(), "--sim sink-crop node.");
    project.run(&format!("{run} --save-baseline b --journal j --report json=r"), 0);
    project.write("log", "Kernel panic\n");
    fs::hard_link(project.path("b"), project.path("hard")).unwrap();
    let contents = || ["b", "j", "r", "log"].map(|name| project.read(name));
    let before = contents();
    for line in [
        &format!("{run} --baseline b --report junit=hard"),
        &format!("{run} --baseline b --journal ./b"),
        &format!("{run} --save-baseline b --report junit=b"),
        &format!("{run} --journal j --resume --crash-log log --report json=log"),
        &format!("{run} --journal j --resume >>j"),
        "recover j --report json=./j",
        "recover j --baseline b --report json=b",
        "diff r r >>r",
    ] {
        assert!(project.shell(&format!("$0 {line}"), 2).stderr.contains("both use"), "{line}");
    }
    assert_eq!(contents(), before);
}

#[test]
fn two_outputs_do_not_share_a_file_that_is_yet_to_be_made() {
    let project = project();
    symlink("new", project.path("dangling")).unwrap();
    for outputs in [
        "--report json=new --report html=dangling",
        "--report json=new --reproducers new",
        "--journal below/../new --save-baseline new",
    ] {
        assert!(project.run(&format!("--sim sink-crop node. {outputs}"), 2).stderr.contains("both use"));
        assert!(!project.path("new").exists(), "{outputs}");
    }
}

#[test]
fn a_reproducer_does_not_replace_the_board() {
    let (project, case) = (project(), "--fault stale-crop bounds.inside-after-format --reproducers c");
    project.run(&format!("--sim board.toml {case}"), 1);
    let program = fs::read_dir(project.path("c")).unwrap().next().unwrap().unwrap().path();
    fs::remove_file(&program).unwrap();
    symlink("../board.toml", program).unwrap();
    let run = project.run(&format!("--sim board.toml {case} --report json=r"), 2);
    assert!(run.stderr.contains("a reproducer and --sim both use board.toml"), "{run:#?}");
    assert!(project.read("board.toml") == BOARD && project.read("r").starts_with('{'));
}

#[test]
fn what_replaces_no_input_is_allowed() {
    let project = project();
    project
        .run("--sim sink-crop node. --report json=sink-crop --report html=/dev/null --journal /dev/null", 0);
    project.shell("$0 --sim sink-crop node. --report json=/dev/stdout >r", 0);
    project.run("diff r sink-crop", 0);
}
