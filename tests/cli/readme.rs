//! The README's figures agree with their sources, and the manual's links lead somewhere.
//!
//! Each figure is looked for inside a short phrase. Line breaks, emphasis and links within the phrase do not matter.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;
use serde_json::Value;

const BUGS: &str = "reports/injected-bugs.json";
const SURVEY: &str = "docs/survey.md";
const SPEED: &str = "docs/speed.md";

fn project(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: impl AsRef<Path>) -> String {
    let path = project(path);
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).unwrap()
}

/// Markdown as one line of words, without its links and emphasis.
fn words(markdown: &str) -> String {
    let text = regex(r"\[([^\[\]]*)\]\([^)]*\)").replace_all(markdown, "$1").replace(['*', '`'], "");
    Vec::from_iter(text.split_whitespace()).join(" ")
}

/// The figures at each place where a page has `phrase`, in which `#` stands for a figure.
#[track_caller]
fn figures(page: &str, phrase: &str) -> Vec<Vec<String>> {
    let parts = Vec::from_iter(phrase.split('#').map(regex_lite::escape));
    let pattern = regex(&format!("(?i){}", parts.join(r"(\d+(?:[.,]\d+)*)")));
    let groups = |found: regex_lite::Captures| {
        found.iter().skip(1).flatten().map(|figure| figure.as_str().replace(',', "")).collect()
    };
    let found = Vec::from_iter(pattern.captures_iter(&words(&read(page))).map(groups));
    assert!(!found.is_empty(), "{page} no longer says {phrase:?}: reword it, or the phrase in {}", file!());
    found
}

/// The last figure of the first such phrase.
#[track_caller]
fn figure(page: &str, phrase: &str) -> String {
    figures(page, phrase).remove(0).pop().unwrap()
}

#[track_caller]
fn assert_readme_says(phrase: &str, expected: &[impl ToString], source: &str) {
    let expected = Vec::from_iter(expected.iter().map(ToString::to_string));
    for stated in figures("README.md", phrase) {
        assert!(stated == expected, "README.md has {stated:?} in {phrase:?}, but {source} has {expected:?}");
    }
}

#[test]
fn the_survey_figures_are_the_surveys() {
    let drivers = figure(SURVEY, "# unmodified drivers");
    assert_readme_says("# upstream drivers of Linux", &[drivers], SURVEY);
    let release = "reports/lab/latest/release";
    assert_readme_says("upstream drivers of Linux #", &[read(release).trim()], release);
    assert_readme_says("failures in #", &[figure(SURVEY, "| fail | # | # |")], SURVEY);
    assert_readme_says("crashes in #", &[figure(SURVEY, "| crash or timeout | # | # |")], SURVEY);
}

#[test]
fn the_scores_on_injected_bugs_are_the_recorded_ones() {
    let record: Value = serde_json::from_str(&read(BUGS)).unwrap();
    let bugs = record["bugs"].as_object().unwrap();
    let caught = |tool: &str| bugs.values().filter(|bug| !bug[tool].as_array().unwrap().is_empty()).count();
    assert_readme_says("# one-line bugs", &[bugs.len()], BUGS);
    assert_readme_says("it catches #", &[caught("rules")], BUGS);
    let version = figure("docs/injected-bugs.md", "v4l2-compliance #");
    let series = Vec::from_iter(version.split('.').take(2)).join(".");
    let theirs = [series, caught("compliance").to_string()];
    assert_readme_says("v4l2-compliance # catches #", &theirs, "docs/injected-bugs.md");

    let batches = record["first_contact"].as_object().unwrap();
    let (_, latest) = batches.iter().max_by_key(|(name, _)| (name.len(), *name)).unwrap();
    let score = [&latest["bugs"], &latest["caught"]];
    assert_readme_says("first contact with the latest #, they caught #", &score, BUGS);
}

#[test]
fn the_score_on_real_fixes_is_the_recorded_one() {
    const FIXES: &str = "docs/real-fixes.md";
    let row = figures(FIXES, "| All | # | # (#%) | # (").remove(0);
    assert_readme_says("# stable fixes", &row[..1], FIXES);
    assert_readme_says("first contact it found #", &row[1..2], FIXES);
    assert_readme_says("--thorough finds #", &row[3..], FIXES);
}

#[test]
fn the_rust_version_is_the_manifests() {
    let manifest: toml::Table = read("Cargo.toml").parse().unwrap();
    let version = manifest["package"]["rust-version"].as_str().unwrap();
    assert_readme_says("Rust # or later", &[version], "Cargo.toml");
}

#[test]
fn the_speed_claim_follows_from_the_measured_medians() {
    let median = |tool| figure(SPEED, &format!("| {tool} | # s | # s |")).parse::<f64>().unwrap();
    let (ours, theirs) = (median("subdev-conform"), median("v4l2-compliance"));
    assert_readme_says("# times as long as v4l2-compliance", &[format!("{:.1}", ours / theirs)], SPEED);
}

/// The lines of a page that are outside fenced code.
fn prose(markdown: &str) -> impl Iterator<Item = &str> {
    let mut is_code = false;
    markdown.lines().filter(move |line| {
        let is_fence = line.trim_start().starts_with("```");
        is_code ^= is_fence;
        !is_code && !is_fence
    })
}

/// The targets of a page's links that stay inside the project.
fn links(markdown: &str) -> Vec<String> {
    let text = Vec::from_iter(prose(markdown)).join("\n");
    let text = regex("`[^`\n]*`").replace_all(&text, "");
    let link = regex(r"\]\(([^)\s]+)\)");
    let targets = link.captures_iter(&text).map(|found| found[1].to_owned());
    targets.filter(|target| !target.contains(':')).collect()
}

/// The anchors that GitHub and GitLab give to a page's headings.
fn anchors(markdown: &str) -> BTreeSet<String> {
    let mut anchors = BTreeSet::new();
    let headings = prose(markdown).filter(|line| line.starts_with('#'));
    for heading in headings.filter_map(|line| line.trim_start_matches('#').strip_prefix(' ')) {
        let mut name = words(heading).to_lowercase().replace(' ', "-");
        name.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        let mut candidates = [name.clone()].into_iter().chain((1..).map(|count| format!("{name}-{count}")));
        anchors.insert(candidates.find(|anchor| !anchors.contains(anchor)).unwrap());
    }
    anchors
}

fn pages_below(directory: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            pages.extend(pages_below(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

/// What is wrong with each of a page's links that leads nowhere.
fn broken_links(page: &Path) -> Vec<String> {
    let problem = |link: String| {
        let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.parent().unwrap().join(file) };
        if !target.exists() {
            return Some(format!("{link}: no such file"));
        }
        let is_missing = !anchor.is_empty() && !anchors(&read(&target)).contains(anchor);
        is_missing.then(|| format!("{link}: no such heading"))
    };
    links(&read(page)).into_iter().filter_map(problem).collect()
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let mut problems = Vec::new();
    for page in [vec![project("README.md")], pages_below(&project("docs"))].concat() {
        problems.extend(broken_links(&page).iter().map(|why| format!("{} links to {why}", page.display())));
    }
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

#[test]
fn a_missing_file_or_heading_is_noticed() {
    let directory = tempfile::tempdir().unwrap();
    let page = directory.path().join("page.md");
    let text = "# The `lab`, again\n## The lab again\n```sh\n# Comment\n[a](code.md)\n```\n\
                [a](#the-lab-again) [`b`](page.md#the-lab-again-1) `[c](code.md)` [d](https://example.org/)\n\
                [over two\nlines](gone.md) [f](page.md#comment)\n";
    fs::write(&page, text).unwrap();
    assert_eq!(broken_links(&page), ["gone.md: no such file", "page.md#comment: no such heading"]);
}
