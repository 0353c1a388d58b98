//! The causes of findings, from a survey's causes/DRIVER.toml, and the checks that they are in order.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;
use std::{fmt, fs};

use serde::Deserialize;

use super::boards::Case;
use super::files_in;
use super::mends::MENDS;

const VERSION: u32 = 1;
/// The most calls, and the most lines of the kernel log, that are shown for an untraced finding.
const EVIDENCE_LINES: usize = 12;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: u32,
    finding: Vec<Cause>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cause {
    #[serde(skip)]
    pub driver: String,
    pub rule: String,
    /// Whether it explains a crash or a timeout, and not the rule's own complaint.
    #[serde(default)]
    pub fatal: bool,
    /// Parts of case ids, from the entity on. Without any, it explains all of the driver's cases.
    #[serde(default)]
    on: Vec<String>,
    /// From the top of the kernel tree.
    pub file: String,
    /// A function or a table.
    pub function: String,
    pub line: usize,
    pub cause: String,
    /// For a fatal cause: the edit file in fixtures/mends/ that makes the crash go away, as `BOARD.NAME`.
    pub mend: Option<String>,
    /// Why that mend changes nothing in `function`.
    pub mend_elsewhere: Option<String>,
    /// The ids of the cases that crash, in a survey that has no baselines to tell them.
    #[serde(default)]
    pub cases: Vec<String>,
}

impl Cause {
    pub fn explains(&self, case: &Case) -> bool {
        (&self.driver, &self.rule, self.fatal) == (&case.driver, &case.rule, case.is_fatal())
            && (self.on.is_empty() || self.on.iter().any(|part| format!("{}:", case.place()).contains(part)))
    }

    pub fn is_in_core(&self) -> bool {
        ["drivers/media/v4l2-core/", "drivers/media/mc/"].iter().any(|core| self.file.starts_with(core))
    }

    /// The sentence for a page in docs/, with a link to the mend.
    pub fn markdown(&self) -> String {
        let link = self.mend.as_ref().map(|mend| format!(" [Mend](../{MENDS}/{mend}.toml)"));
        format!("{}{}", self.cause, link.unwrap_or_default())
    }

    pub fn title(&self) -> String {
        format!("causes/{}.toml, {}", self.driver, self.rule)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}, {}: {}", self.file, self.line, self.function, self.cause)
    }
}

/// In the order of their drivers.
pub struct Causes(pub Vec<Cause>);

impl Causes {
    pub fn read(directory: &Path) -> Self {
        let mut causes = Vec::new();
        for path in files_in(directory, "toml") {
            let driver = path.file_stem().unwrap().to_str().unwrap();
            let parsed = parse(driver, &fs::read_to_string(&path).unwrap());
            causes.extend(parsed.unwrap_or_else(|problem| panic!("{}: {problem}", path.display())));
        }
        causes.sort_by(|a, b| a.driver.cmp(&b.driver));
        Self(causes)
    }

    pub fn of(&self, case: &Case) -> impl Iterator<Item = &Cause> {
        self.0.iter().filter(|cause| cause.explains(case))
    }

    /// The causes without a finding, and the findings without a cause, one for each driver and rule.
    pub fn unmatched(&self, findings: &[&Case]) -> Vec<String> {
        let unused = self.0.iter().filter(|cause| !findings.iter().any(|case| cause.explains(case)));
        let mut problems = Vec::from_iter(unused.map(|cause| format!("UNUSED {}: {cause}", cause.title())));
        let mut untraced = Vec::from_iter(findings.iter().filter(|case| self.of(case).next().is_none()));
        untraced.sort_by_key(|case| (&case.driver, &case.rule, case.is_fatal()));
        let groups =
            untraced.chunk_by(|a, b| (&a.driver, &a.rule, &a.verdict) == (&b.driver, &b.rule, &b.verdict));
        problems
            .extend(groups.map(|group| to_trace(group[0], group.iter().map(|case| case.place()).collect())));
        problems
    }

    /// The causes whose place is not in the kernel tree `source`.
    pub fn misplaced(&self, source: &Path) -> Vec<String> {
        let problem = |cause: &Cause| {
            let Cause { file, function, line, .. } = cause;
            let problem = match fs::read_to_string(source.join(file)).map(|text| extents(&text, function)) {
                Err(error) => format!("{file}: {error}"),
                Ok(extents) if extents.is_empty() => format!("{file} does not define {function}"),
                Ok(extents) if extents.iter().any(|extent| extent.contains(line)) => return None,
                Ok(extents) => format!("{function} has the lines {:?} of {file}, not {line}", extents[0]),
            };
            Some(format!("MISPLACED {}: {problem}", cause.title()))
        };
        self.0.iter().filter_map(problem).collect()
    }
}

fn parse(driver: &str, text: &str) -> Result<Vec<Cause>, String> {
    let table: toml::Table = toml::from_str(text).map_err(|error| error.to_string())?;
    if table.get("version").and_then(toml::Value::as_integer) != Some(VERSION.into()) {
        return Err(format!("the survey reads files with `version = {VERSION}` only"));
    }
    let file: File = toml::from_str(text).map_err(|error| error.to_string())?;
    let is_sentence = |text: &str| text.ends_with('.') && !text.contains(['\n', '|']);
    if let Some(cause) = file.finding.iter().find(|cause| !is_sentence(&cause.cause)) {
        return Err(format!("the cause for {} must be a sentence on one line, without `|`", cause.rule));
    }
    Ok(file.finding.into_iter().map(|cause| Cause { driver: driver.to_owned(), ..cause }).collect())
}

/// The lines of each definition of `name`. Kernel style has a definition's head and end in the first column.
fn extents(source: &str, name: &str) -> Vec<RangeInclusive<usize>> {
    let head = regex_lite::Regex::new(&format!(r"^(\w.*\W)?{}(\(|(\[.*\])* =)", regex_lite::escape(name)));
    let (head, lines) = (head.unwrap(), Vec::from_iter(source.lines()));
    let extent = |start: usize| {
        let opening = lines[start..].iter().find(|line| line.ends_with([';', '{']))?;
        let opens = opening.ends_with('{') || opening.starts_with('{');
        let length = lines[start..].iter().position(|line| line.starts_with('}'))?;
        opens.then_some(start + 1..=start + 1 + length)
    };
    (0..lines.len())
        .filter(|&at| lines[at].contains(name) && head.is_match(lines[at]))
        .filter_map(extent)
        .collect()
}

/// The evidence for a finding that several places share, and the start of its entry.
fn to_trace(case: &Case, places: BTreeSet<&str>) -> String {
    let Case { id, rule, verdict, message, driver, .. } = case;
    let mut lines = vec![format!("UNTRACED {verdict} {id}"), message.clone()];
    if let Some(evidence) = &case.evidence {
        lines.extend(evidence.expected.iter().map(|value| format!("expected {value}")));
        lines.extend(evidence.actual.iter().map(|value| format!("actual   {value}")));
        let calls = &evidence.calls[evidence.calls.len().saturating_sub(EVIDENCE_LINES)..];
        let log = evidence.kernel_log.iter().take(EVIDENCE_LINES);
        lines.extend(calls.iter().chain(log).map(|line| format!("  {line}")));
    }
    if places.len() > 1 {
        lines.push(format!("on {}", Vec::from_iter(places).join(", ")));
    }
    let fatal = if case.is_fatal() { ", fatal = true" } else { "" };
    lines.push(format!(
        "add to causes/{driver}.toml: [[finding]] rule = \"{rule}\"{fatal}, file, function, line, cause"
    ));
    lines.join("\n    ")
}

fn example(function: &str, line: usize) -> Causes {
    let text = format!(
        "version = 1\n[[finding]]\nrule = 'a.b'\non = ['pad0']\nfile = 'cam.c'\n\
         function = '{function}'\nline = {line}\ncause = 'It is wrong.'"
    );
    Causes(parse("cam", &text).unwrap())
}

#[test]
fn a_cause_must_point_into_the_definition_that_it_names() {
    let tree = tempfile::tempdir().unwrap();
    assert_eq!(example("cam_set", 5).misplaced(tree.path()).len(), 1, "the file is missing");
    let source = "int cam_set(void);\nstatic int\ncam_set(void)\n{\n\treturn cam_get();\n}\n\
                  static const int cam_modes[] = {\n\t1,\n};\n";
    fs::write(tree.path().join("cam.c"), source).unwrap();
    for (function, line, is_sound) in [
        ("cam_set", 5, true),
        ("cam_modes", 8, true),
        ("cam_set", 1, false),
        ("cam_set", 7, false),
        ("cam_get", 5, false),
        ("set", 5, false),
    ] {
        assert_eq!(example(function, line).misplaced(tree.path()).is_empty(), is_sound, "{function}:{line}");
    }
}

#[test]
fn findings_and_causes_must_match_one_another() {
    let problems = |driver: &str, verdict: &str, place: &str| {
        let id = format!("a.b:board:{place}");
        let case = Case {
            id,
            rule: "a.b".into(),
            verdict: verdict.into(),
            driver: driver.into(),
            ..Case::default()
        };
        let problems = example("cam_set", 5).unmatched(&[&case]);
        Vec::from_iter(problems.iter().map(|problem| problem.split(' ').next().unwrap().to_owned()))
    };
    assert_eq!(problems("cam", "fail", "cam:pad0"), [""; 0]);
    for (driver, verdict, place) in
        [("isp", "fail", "cam:pad0"), ("cam", "crash", "cam:pad0"), ("cam", "fail", "cam:pad1")]
    {
        assert_eq!(problems(driver, verdict, place), ["UNUSED", "UNTRACED"]);
    }
}

#[test]
fn a_newer_file_of_causes_is_refused() {
    assert!(parse("cam", "version = 2\nother = 1").is_err_and(|problem| problem.contains("version = 1")));
}
