//! What the reports look like. `scripts/refresh` writes the snapshots, in reports/sim/.

use crate::support::{BOARDS, Project, run};

fn snapshot(name: &str, text: &str) {
    let text = text.replace(env!("CARGO_PKG_VERSION"), "VERSION");
    insta::with_settings!({snapshot_path => "../../reports/sim", prepend_module_to_snapshot => false, omit_expression => true}, {
        insta::assert_snapshot!(name, text);
    });
}

#[test]
fn each_board_has_its_report() {
    for board in BOARDS {
        snapshot(board, &run(["--sim", board]).stdout);
    }
}

#[test]
fn a_finding_shows_its_evidence() {
    snapshot(
        "finding",
        &run(["--sim", "multi-source", "--fault", "position-unchecked", "bounds.inside-bounds"]).stdout,
    );
}

/// With this baseline, the run below has a case of each standing.
const BASELINE: &str = "\
subdev-conform baseline 2
pass bounds.inside-after-format:platform-sink-crop:Cropper:pad0:crop
# Mended since.
fail bounds.reads-back:platform-sink-crop:Cropper:pad0:crop
pass bounds.reads-back:platform-sink-crop:Gone:pad0:crop
warn bounds.closest-fit:platform-sink-crop:Sensor:pad0:crop
mode default
rules bounds.{inside-after-format,reads-back,closest-fit}
";
const FAULTS: &str = "--fault stale-crop --fault always-rounds-down --fault try-selection-writes-register";
const RULES: [&str; 4] =
    ["bounds.inside-after-format", "bounds.reads-back", "bounds.closest-fit", "kernel.try-leaves-hardware"];

/// The command for that run. It names the rules that it leaves out, since a filter takes only one text.
fn faulty_run() -> String {
    let listing = run(["rules"]).stdout;
    let rules =
        listing.lines().filter(|line| !line.starts_with(' ')).filter_map(|line| line.split(' ').next());
    let skips: String =
        rules.filter(|rule| !RULES.contains(rule)).map(|rule| format!(" --skip {rule}:")).collect();
    format!("--sim sink-crop {FAULTS} --baseline b{skips}")
}

/// Masks the number after `label`.
fn without_number(text: &str, label: &str) -> String {
    let Some((before, after)) = text.split_once(label) else { return text.to_owned() };
    format!(
        "{before}{label}N{}",
        after.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.')
    )
}

#[test]
fn every_format_shows_a_board_with_faults() {
    let (project, command) = (Project::new(), faulty_run());
    project.write("b", BASELINE);
    let output = |options: &str| project.run(&format!("{command} {options}"), 1);

    snapshot("faults.terminal", &output("").stdout);
    snapshot("faults.verbose", &output("--verbose").stdout);
    for kind in ["junit", "ktap", "lava", "html"] {
        snapshot(&format!("faults.{kind}"), &output(&format!("--report {kind}")).stdout);
    }
    // What changes with every new rule is left out.
    for format in ["pretty", "terse", "json"] {
        let masks = ["measured; ", "finished in ", "\"filtered_out\": ", "\"exec_time\": "];
        let text = masks
            .iter()
            .fold(output(&format!("--format {format}")).stdout, |text, label| without_number(&text, label));
        snapshot(&format!("faults.libtest-{format}"), &text);
    }
    let mut json = output("--report json").json();
    for pointer in ["/rules", "/selection/skip"] {
        *json.pointer_mut(pointer).unwrap() = "...".into();
    }
    snapshot("faults.json", &format!("{json:#}"));
    output("--save-baseline saved");
    snapshot("faults.baseline", project.read("saved").split("\nrules ").next().unwrap());
}

#[test]
fn libtest_s_formats_count_what_was_filtered_out_and_share_no_output() {
    let project = Project::new();
    let total = project.run("--sim sink-crop --list", 0).stdout.lines().count();
    let run = project
        .run("--sim sink-crop --exact formats.adjusts:platform-sink-crop:Cropper:pad0 --format terse", 0);
    let counts = format!("1 passed; 0 failed; 0 ignored; 0 measured; {} filtered out", total - 1);
    assert!(run.stdout.contains(&counts) && run.stderr.contains("PASS"), "{run:#?}");
    assert!(
        project
            .run("--sim sink-crop --format json --report ktap", 2)
            .stderr
            .contains("both use standard output")
    );
}
