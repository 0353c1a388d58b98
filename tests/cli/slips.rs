//! A command line with a usual slip says what was meant.

use crate::support::Project;

const SIM: &str = "--sim sink-crop";

#[test]
fn each_slip_says_what_was_meant() {
    let project = Project::new();
    project.write("board.toml", "");
    project.write("paste.txt", "");
    let on_the_simulator = [
        ("explian", "did you mean `subdev-conform explain`?"),
        ("explain", "a command comes before its options"),
        ("lab imx219", "a command comes before its options"),
        ("run", "needs no command"),
        ("--fault get-ignore-which", "did you mean `get-ignores-which`?"),
        ("--fault STALE_CROP", "did you mean `stale-crop`?"),
        ("--fault oops,warns", "`--fault oops --fault warns`"),
        ("--allow isolaton", "did you mean `isolation`?"),
        ("--report html out.html", "give `--report html=out.html`"),
        ("--report html page", "give `--report html=page`"),
        ("node. --report html out.html", "give `--report html=out.html`"),
        ("--report out.html", "did you mean `--report html=out.html`?"),
        ("--report junit:out", "did you mean `--report junit=out`?"),
        ("--report htlm=out", "did you mean `html`?"),
        ("--format junit", "give `--report junit`"),
        ("--json", "give `--report json`"),
        ("-o out", "`--report KIND=PATH`"),
        ("-V", "`--version`"),
        ("/dev/v4l-subdev0", "give `-u /dev/v4l-subdev0`"),
        ("/dev/media0", "give `-m /dev/media0`"),
        ("-d /dev/media0", "give `-m /dev/media0`"),
        ("/dev/video0", "its media device with `-m`"),
        ("platform:sink-crop", "give `-m platform:sink-crop`"),
        ("board.toml", "give `--sim board.toml`"),
        ("paste.txt", "give `subdev-conform explain paste.txt`"),
        ("formats.*", "no pattern"),
        ("formats. node.", "one filter"),
        ("formats.ajusts", "did you mean `formats.adjusts`?"),
        ("--exact formats.adjusts", "a whole case id"),
    ];
    let others = [
        ("explian paste.txt", "did you mean `subdev-conform explain`?"),
        ("--sim sinkcrop", "did you mean `sink-crop`?"),
        ("rules formats.adjust", "did you mean `formats.adjusts`?"),
        ("recover j --report html out.html", "give `--report html=out.html`"),
        ("lab imx219 formats.", "`lab BOARD -- formats.`"),
    ];
    let on_the_simulator = on_the_simulator.map(|(line, meant)| (format!("{SIM} {line}"), meant));
    for (line, meant) in
        on_the_simulator.into_iter().chain(others.map(|(line, meant)| (line.to_owned(), meant)))
    {
        let run = project.run(&line, 2);
        assert!(run.stderr.contains(meant) && !run.stderr.contains("the subcommand"), "{line}: {run:#?}");
    }
}

#[test]
fn a_slip_that_happens_to_select_cases_is_pointed_out() {
    assert!(Project::new().run(&format!("{SIM} all"), 0).stderr.contains("needs no command"));
    assert!(
        Project::new().run(&format!("{SIM} --report html out"), 0).stderr.contains("`--report html=out`")
    );
}

#[test]
fn a_paste_that_was_not_read_is_pointed_out() {
    let project = Project::new();
    project.write("paste", "- entity 1: sensor (1 pad, 1 link)\n");
    let (tip, explain) = ("`subdev-conform explain -`", format!("$0 explain {SIM}"));
    assert!(project.shell(&format!("{explain} <paste"), 1).stderr.contains(tip));
    assert!(project.shell(&format!("cat paste | {explain} -m nothing"), 2).stderr.contains(tip));
    assert_eq!(project.shell(&format!("true | {explain}"), 1).stderr, "");
    assert!(!project.shell("$0 explain nothing <paste", 2).stderr.contains(tip));
}

#[test]
fn a_command_that_is_no_slip_gets_no_tip() {
    let project = Project::new();
    project.write("node.", "");
    for (line, status) in [
        ("--report json node.", 0),
        ("--list explian", 0),
        ("--report json Sensor --baseline missing", 2),
        ("--report json formats. -u nothing", 2),
        ("--seed many node.", 2),
    ] {
        let run = project.run(&format!("{SIM} {line}"), status);
        assert!(!run.stderr.contains("tip:"), "{line}: {run:#?}");
    }
}
