//! Progress: a bar where standard error is a terminal, or a line now and then where the lab asks for that.

use std::io::{IsTerminal, stderr};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const LINE_INTERVAL: Duration = Duration::from_secs(5);

pub struct Progress {
    bar: Option<ProgressBar>,
    /// When the last line was written, if there are to be lines.
    last_line: Option<Mutex<Instant>>,
}

impl Progress {
    pub fn new(wanted: bool, in_lines: bool) -> Self {
        if wanted && in_lines {
            return Self { bar: Some(ProgressBar::hidden()), last_line: Some(Mutex::new(Instant::now())) };
        }
        let style = || ProgressStyle::with_template("{bar:24} {pos}/{len} {wide_msg}").ok();
        let bar = |style| ProgressBar::new(0).with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar: (wanted && stderr().is_terminal()).then(style).flatten().map(bar), last_line: None }
    }

    pub fn add(&self, cases: usize) {
        self.bar.iter().for_each(|bar| bar.set_length(bar.length().unwrap_or(0) + cases as u64));
    }

    /// Tells the user something that cannot wait for the report.
    pub fn say(&self, text: &str) {
        let say = || eprintln!("subdev-conform: {}", crate::text::plain(text));
        self.bar.as_ref().map_or_else(say, |bar| bar.suspend(say));
    }

    pub fn advance(&self, id: &str) {
        self.bar.iter().for_each(|bar| bar.inc(1));
        self.tell(id);
    }

    /// Shows what is being done.
    pub fn tell(&self, what: &str) {
        let Some(bar) = &self.bar else { return };
        let Some(last_line) = &self.last_line else { return bar.set_message(what.to_owned()) };
        let mut last_line = last_line.lock().unwrap_or_else(PoisonError::into_inner);
        if last_line.elapsed() >= LINE_INTERVAL {
            *last_line = Instant::now();
            self.say(&format!("{} of {} cases; {what}", bar.position(), bar.length().unwrap_or(0)));
        }
    }
}
