//! Full streams, little memory and large boards.

use std::fmt::Write;

use crate::support::Project;

#[test]
fn a_full_stream_ends_in_exit_2_with_the_reports_written() {
    let (project, run) = (Project::new(), "--sim sink-crop node.");
    project.shell(&format!("$0 {run} --report json=r --journal j --save-baseline b >/dev/full 2>&1"), 2);
    project.shell(&format!("$0 {run} --report ktap --report html=h 2>/dev/full"), 2);
    assert!(project.read("h").ends_with("</html>\n") && project.read("b").contains("\npass node."));
    let others = ["--help", "--version", "man", "rules", "completions bash", "diff r r", "recover j"];
    for line in others.into_iter().chain(["--sim sink-crop --list", "explain --sim sink-crop"]) {
        assert!(
            project.shell(&format!("$0 {line} >/dev/full"), 2).stderr.contains("standard output"),
            "{line}"
        );
        project.shell(&format!("$0 {line} >/dev/full 2>&1"), 2);
    }
    for line in ["--sim nothing", "--nothing", "explian x", "lab nothing"] {
        project.shell(&format!("$0 {line} 2>/dev/full"), 2);
    }
}

#[test]
fn a_limit_on_the_size_of_files_is_a_full_stream_too() {
    assert!(Project::new().shell("ulimit -f 1; $0 rules >out", 2).stderr.contains("File too large"));
}

#[test]
fn a_report_under_a_memory_cap_gives_a_result_or_says_that_memory_ran_out() {
    let project = Project::new();
    let mut report = project.run("--sim sink-crop node. --report json", 0).json();
    project.write("small", report.to_string());
    // The first takes about as much memory as its text, and the second twenty times as much.
    report["notes"] = vec!["x".repeat(30 << 20)].into();
    project.write("long", report.to_string());
    report["notes"] = "NOTES".into();
    project.write(
        "many",
        report.to_string().replace("\"NOTES\"", &format!("[{}\"\"]", "\"x\",".repeat(2 << 20))),
    );
    let diff = |cap: u32, name: &str, status| {
        project.shell(&format!("ulimit -v {cap}; $0 diff {name} small"), status)
    };
    diff(100_000, "small", 0);
    diff(200_000, "long", 0);
    assert!(diff(100_000, "long", 2).stderr.contains("long: too large for the memory"));
    assert!(diff(100_000, "many", 2).stderr.contains("memory allocation"));
}

#[test]
fn a_board_past_the_stated_size_is_refused_at_load() {
    let project = Project::new();
    let write = |entities: usize, rest: &str| {
        let mut board = String::from("version = 1\nmodel = \"big\"\n");
        for index in 0..entities {
            writeln!(board, "[[entity]]\nname = \"e{index}\"\nfunction = \"LENS\"\n{rest}").unwrap();
        }
        project.write("board.toml", board);
    };
    write(1024, "");
    assert!(project.run("--sim board.toml --list -u e1023", 0).stdout.contains(":e1023"));
    for (entities, rest, refusal) in [
        (1025, String::new(), "1025 entities, and the simulator's limit is 1024"),
        (
            33,
            format!("pads = [{}]", "{kind='sink'},".repeat(500)),
            "16500 pads, and the simulator's limit is 16384",
        ),
        (
            33,
            format!("ancillary = [{}]", "'e0',".repeat(500)),
            "16500 links, and the simulator's limit is 16384",
        ),
    ] {
        write(entities, &rest);
        let run = project.run("--sim board.toml", 2);
        assert!(run.stdout.is_empty() && run.stderr.contains(refusal), "{run:#?}");
    }
}
