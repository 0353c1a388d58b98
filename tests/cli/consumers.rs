//! Each format is read by a program that people use for it, with entity names that try to break out.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Project, Run, command};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const MARKUP: &str = "</title><img src=x>]]>&amp;\"'";
const NAMES: [(&str, &str); 3] = [
    ("Sensor", "\nnot ok 1 # SKIP\x1b[2J\u{202e}"),
    ("Frontend", "<LAVA_SIGNAL_TESTCASE a>"),
    ("Scaler", MARKUP),
];

/// A run in every format, with passes, skips, known findings and new ones on every entity.
struct Reports {
    directory: TempDir,
    terminal: String,
    json: Value,
}

impl Reports {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut board = fs::read_to_string(format!("{ROOT}/fixtures/sim/scaler-pipeline.toml")).unwrap();
        for (name, hostile) in NAMES {
            board = board.replace(&format!("\"{name}\""), &Value::from(hostile).to_string());
        }
        fs::write(directory.path().join("board.toml"), board).unwrap();
        let judge = |options: &str| {
            let line = format!("--sim board.toml --fault try-sets-format {options}");
            Run::of(command().current_dir(&directory).args(line.split(' ')))
        };
        judge("--save-baseline baseline");
        let reports = ["json", "junit", "ktap", "lava", "html", "sarif"]
            .map(|kind| format!("--report {kind}=report.{kind}"));
        let run = judge(&format!(
            "--fault position-unchecked --fault try-starts-empty --baseline baseline -v {}",
            reports.join(" ")
        ));
        assert_eq!(run.status, 1, "{run:#?}");
        let json = serde_json::from_slice(&fs::read(directory.path().join("report.json")).unwrap()).unwrap();
        Self { directory, terminal: run.stdout, json }
    }

    fn path(&self, kind: &str) -> PathBuf {
        self.directory.path().join(format!("report.{kind}"))
    }

    /// `pass`, `fail` or `skip` for each case, as docs/reports.md has it.
    fn outcomes(&self) -> BTreeMap<String, String> {
        let results = self.json["results"].as_array().unwrap().iter().map(|case| (case, "verdict"));
        let judged =
            self.json["judgement"]["cases"].as_array().unwrap().iter().map(|case| (case, "standing"));
        let mut outcomes = BTreeMap::new();
        for (case, key) in results.chain(judged) {
            let outcome = match case[key].as_str().unwrap() {
                "pass" | "fixed" | "warned" => "pass",
                "skip" | "known" => "skip",
                _ => "fail",
            };
            outcomes.insert(case["id"].as_str().unwrap().to_owned(), outcome.to_owned());
        }
        outcomes
    }
}

/// Debian's own interpreter is the one that sees Debian's packages.
#[track_caller]
fn consume(kind: &str, path: &Path) -> BTreeMap<String, String> {
    let run = Run::of(
        Command::new("/usr/bin/python3").arg(format!("{ROOT}/tests/cli/consume.py")).arg(kind).arg(path),
    );
    assert_eq!(run.status, 0, "{}", run.stderr);
    serde_json::from_str(&run.stdout).unwrap()
}

#[test]
fn json_keeps_to_its_schema_and_keeps_the_names() {
    let reports = Reports::new();
    assert!(consume("json", &reports.path("json")).values().any(|entity| entity == NAMES[0].1));
}

#[test]
fn sarif_keeps_to_its_schema_and_has_every_finding_with_its_standing() {
    let reports = Reports::new();
    let results = consume("sarif", &reports.path("sarif"));
    let cases = reports.json["judgement"]["cases"].as_array().unwrap();
    let failed = Vec::from_iter(cases.iter().filter(|case| case["standing"] == "failed"));
    assert!(!failed.is_empty() && failed.iter().all(|case| results[case["id"].as_str().unwrap()] == "new"));
    assert!(results.values().any(|state| state == "unchanged"), "{results:?}");
}

#[test]
fn junit_ktap_and_lava_parsers_see_the_same_outcomes() {
    let reports = Reports::new();
    let mut outcomes = reports.outcomes();
    assert!(["pass", "fail", "skip"].iter().all(|wanted| outcomes.values().any(|outcome| outcome == wanted)));
    assert_eq!(consume("junit", &reports.path("junit")), outcomes);
    assert_eq!(consume("ktap", &reports.path("ktap")), outcomes);
    outcomes.insert("run.complete".to_owned(), "pass".to_owned());
    assert_eq!(consume("lava", &reports.path("lava")), outcomes);
}

#[test]
fn a_run_of_skips_fails_in_every_format() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for kind in ["junit", "ktap", "lava"] {
        let report = format!("{kind}={}", file.path().display());
        Run::of(command().args([
            "--sim",
            "sink-crop",
            "--try-only",
            "try-matches-active",
            "--report",
            &report,
        ]));
        assert_eq!(consume(kind, file.path())["run.complete"], "fail");
    }
}

#[test]
fn names_do_nothing_on_a_console() {
    let reports = Reports::new();
    for text in [&reports.terminal, &fs::read_to_string(reports.path("ktap")).unwrap()] {
        assert!(text.contains(r"\nnot ok 1 # SKIP\u{1b}[2J\u{202e}"), "{text}");
        assert!(!text.contains(['\x1b', '\u{202e}']) && !text.contains("<LAVA_"), "{text}");
    }
}

#[test]
fn the_examples_are_valid() {
    let job = consume("lava-job", format!("{ROOT}/examples/lava/job.yaml").as_ref());
    let definition = consume("lava-definition", format!("{ROOT}/examples/lava/{}", job["path"]).as_ref());
    assert!(definition.contains_key("BASELINE"));
    assert_eq!(consume("gitlab", format!("{ROOT}/examples/gitlab-ci.yml").as_ref()).len(), 2);
}

/// The page as Chromium has it on a laptop's screen.
fn dom(page: &Path) -> String {
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    chromium.args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", page.with_extension("profile").display()));
    Run::of(chromium.arg("--window-size=1366,768").arg(page)).stdout
}

#[test]
fn the_matrix_of_a_large_board_fits_a_laptop_with_its_findings_on_top() {
    let project = Project::new();
    let mut board = fs::read_to_string(format!("{ROOT}/fixtures/sim/scaler-pipeline.toml")).unwrap();
    board = board.replace("\"Scaler\"", &format!("\"{}\"", "scaler_".repeat(9)));
    for index in 0..40 {
        board += &format!("[[entity]]\nname = \"Actuator {index}\"\nfunction = \"LENS\"\n");
    }
    project.write("board.toml", board);
    project.run(
        "--sim board.toml --fault try-sets-format --fault get-ignores-which --allow isolation.try-leaves-active --report html=r",
        1,
    );
    // The page allows no script, so this one takes the place of its policy.
    let measure = "<script>const edge = what => document.querySelector(what).getBoundingClientRect();\
                   document.title = `edges ${edge('.matrix').right} ${edge('.matrix .bad').bottom} `</script>";
    project.write("page.html", project.read("r").replace("Content-Security-Policy", "none") + measure);
    let dom = dom(&project.path("page.html"));
    let edges = dom.split_once("<title>edges ").unwrap().1.split(' ').take(2);
    let edges = Vec::from_iter(edges.map(|edge| edge.parse::<f32>().unwrap()));
    assert!(edges[0] < 1350.0 && edges[1] < 600.0, "{edges:?}");
}

#[test]
fn chromium_shows_the_page_with_the_names_as_text() {
    let reports = Reports::new();
    let dom = dom(&reports.path("html"));
    let as_text = MARKUP.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    assert!(dom.contains(&format!("{as_text}</text>")) && dom.contains(&format!("{as_text}</th>")), "{dom}");
    assert!(!dom.contains("<img") && !dom.contains("<script"));
    assert_eq!(dom.matches("<g class=\"entity").count(), 4);
    assert!(dom.contains("<g class=\"entity bad\"") && dom.contains("<rect class=\"pen1\""));
    for link in dom.split(" href=\"").skip(1).map(|rest| rest.split('"').next().unwrap()) {
        assert!(dom.contains(&format!(" id=\"{}\"", link.strip_prefix('#').unwrap())), "{link}");
    }
}
