//! Cases as libtest's trials, through libtest-mimic: its filter, its listing and its output formats.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::time::Duration;

use libtest_mimic::{Arguments, ColorSetting, Completion, FormatSetting, Trial};
use nix::sys::memfd::{MFdFlags, memfd_create};
use serde::{Deserialize, Serialize};

use super::judge::{Case, Judged, SHORTFALL_CASE, Standing};
use super::text::evidence;
use crate::case::CaseId;
use crate::text::plain;

#[derive(Clone, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize)]
pub struct Filter {
    /// Run only the cases whose id contains this text
    pub filter: Option<String>,
    /// Match FILTER and --skip against whole ids
    #[arg(long)]
    pub exact: bool,
    /// Leave out the cases whose id contains this text (repeatable)
    #[arg(long, value_name = "TEXT")]
    pub skip: Vec<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.filter.is_none() && self.skip.is_empty()
    }

    /// Tells whether a case is selected.
    pub fn selector(&self) -> impl Fn(&CaseId) -> bool + use<> {
        let (everything, Self { filter, exact, skip }) = (self.is_empty(), self.clone());
        let arguments = Arguments { filter, exact, skip, ..Arguments::default() };
        move |id| everything || !arguments.is_filtered_out(&idle_trial(id.as_str()))
    }

    /// Whether `--skip` names all of a suite.
    pub fn skips_suite(&self, suite: &str) -> bool {
        !self.exact && self.skip.iter().any(|text| format!("{suite}.").contains(text))
    }

    /// Whether `--skip` names this case.
    pub fn skips(&self, id: &CaseId) -> bool {
        !Self { filter: None, ..self.clone() }.selector()(id)
    }
}

/// What `cargo test` and nextest pass to a test binary.
#[derive(Clone, Debug, Default, clap::Args)]
#[group(id = "libtest")]
pub struct Flags {
    /// Print the cases as Rust's test harness does; the terminal report moves to standard error
    #[arg(long, value_enum, value_name = "FORMAT")]
    format: Option<FormatSetting>,
    #[arg(short, long, hide = true, conflicts_with = "format")]
    quiet: bool,
    #[arg(long, hide = true, value_enum)]
    color: Option<ColorSetting>,
    /// No case is ignored before it has run, so a listing with this is empty.
    #[arg(long, hide = true)]
    pub ignored: bool,
    #[arg(long, hide = true, alias = "no-capture")]
    pub nocapture: bool,
    // The rest change nothing.
    #[arg(long, hide = true)]
    include_ignored: bool,
    #[arg(long, hide = true)]
    show_output: bool,
    #[arg(long, hide = true)]
    test_threads: Option<usize>,
    #[arg(short = 'Z', hide = true, value_parser = ["unstable-options"])]
    unstable: Option<String>,
}

impl Flags {
    /// Whether the results are wanted in one of libtest's formats.
    pub fn has_format(&self) -> bool {
        self.format.is_some() || self.quiet
    }

    pub fn list<'a>(&self, cases: impl Iterator<Item = &'a CaseId>) -> io::Result<Vec<u8>> {
        capture(
            Arguments { list: true, ..Arguments::default() },
            cases.map(|id| idle_trial(id.as_str())).collect(),
        )
    }

    /// A trial for each case, which ends as the case did. It fails exactly when the case fails the run.
    pub(super) fn render(&self, judged: &Judged, took: Duration) -> io::Result<Vec<u8>> {
        let mut trials: Vec<Trial> = judged.cases.iter().map(trial).collect();
        trials.extend(judged.shortfall().map(|why| Trial::test(SHORTFALL_CASE, move || Err(why.into()))));
        // The workers have filtered already. Nameless trials stand for those cases, so that they are counted.
        trials.extend((0..judged.report.filtered_out).map(|_| idle_trial("")));
        let arguments = Arguments {
            format: self.format,
            quiet: self.quiet,
            color: self.color,
            skip: vec![String::new()],
            exact: true,
            test_threads: Some(1),
            ..Arguments::default()
        };
        capture(arguments, trials)
            .map(|output| with_time(&String::from_utf8_lossy(&output), took).into_bytes())
    }
}

/// The last number in each format is how long the trials took, and they only repeat what the run found.
fn with_time(output: &str, took: Duration) -> String {
    let is_numeric = |letter: char| letter.is_ascii_digit() || letter == '.';
    let (start, end) = output.split_at(output.rfind(is_numeric).map_or(0, |last| last + 1));
    format!("{}{:.2}{end}", start.trim_end_matches(is_numeric), took.as_secs_f64())
}

fn idle_trial(name: &str) -> Trial {
    Trial::test(name, || Ok(()))
}

fn trial(case: &Case) -> Trial {
    let summary = plain(&case.summary()).into_owned();
    let ending = match case.standing {
        Standing::Failed | Standing::Lost | Standing::Unjudged => {
            Err([vec![summary], evidence(&case.result)].concat().join("\n").into())
        }
        Standing::Known | Standing::Allowed | Standing::Excused | Standing::Skipped => {
            Ok(Completion::Ignored { reason: Some(summary) })
        }
        Standing::Warned | Standing::Fixed | Standing::Passed => Ok(Completion::Completed),
    };
    Trial::ignorable_test(plain(case.result.id.as_str()), || ending)
}

/// libtest-mimic panics if standard output is closed or full, so it writes to a file in memory.
fn capture(arguments: Arguments, trials: Vec<Trial>) -> io::Result<Vec<u8>> {
    let mut file = File::from(memfd_create("libtest", MFdFlags::MFD_CLOEXEC)?);
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    File::create(&path)?;
    let _ = libtest_mimic::run(&Arguments { logfile: Some(path), ..arguments }, trials);
    let mut output = Vec::new();
    file.read_to_end(&mut output)?;
    Ok(output)
}
