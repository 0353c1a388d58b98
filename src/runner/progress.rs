//! A progress bar, shown only where standard error is a terminal.

use std::io::{IsTerminal, Write, stderr};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub struct Progress(Option<ProgressBar>);

impl Progress {
    pub fn new(wanted: bool) -> Self {
        let style = || ProgressStyle::with_template("{bar:24} {pos}/{len} {wide_msg}").ok();
        let bar = |style| ProgressBar::new(0).with_style(style).with_finish(ProgressFinish::AndClear);
        Self((wanted && stderr().is_terminal()).then(style).flatten().map(bar))
    }

    pub fn add(&self, cases: usize) {
        self.0.iter().for_each(|bar| bar.inc_length(cases as u64));
    }

    /// Tells the user something that cannot wait for the report.
    pub fn say(&self, text: &str) {
        let say = || _ = writeln!(stderr(), "subdev-conform: {}", crate::text::plain(text));
        self.0.as_ref().map_or_else(say, |bar| bar.suspend(say));
    }

    pub fn advance(&self, id: &str) {
        if let Some(bar) = &self.0 {
            bar.set_message(id.to_owned());
            bar.inc(1);
        }
    }
}
