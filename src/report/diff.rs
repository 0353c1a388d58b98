//! The `diff` command: judges one JSON report with another as its baseline.

use std::path::PathBuf;

use super::baseline::Baseline;
use super::judge::{Judged, Policy};
use super::text::provenance;
use super::{ReportError, json, terminal};
use crate::case::Impact;
use crate::exit::Exit;
use crate::overwrite::{self, Named};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The JSON report from before the change
    old: PathBuf,
    /// The JSON report from after it
    new: PathBuf,
    /// Fail on new warnings too
    #[arg(long)]
    strict: bool,
    /// Fail only on new findings with this impact or a worse one
    #[arg(long, value_name = "IMPACT")]
    fail_on: Option<Impact>,
    /// Show every changed case in full
    #[arg(short, long)]
    verbose: bool,
}

pub fn run(args: &Args) -> Result<Exit, ReportError> {
    let inputs = [Named::new("the old report", &args.old), Named::new("the new report", &args.new)];
    overwrite::check(&inputs, &[Named::stdout()])?;
    let mut old = json::read(&args.old)?;
    let mut baseline = Baseline::of(&old);
    // Two large reports may not fit in memory at once.
    old.results = Vec::new();
    let new = json::read(&args.new)?;
    let unknown = baseline.drop_unknown_rules(&new.rules);
    let policy =
        Policy { baseline: Some(baseline), allow: Vec::new(), strict: args.strict, fail_on: args.fail_on };
    let mut judged = Judged::new(&new, &policy);
    if !unknown.is_empty() {
        judged.notes.push(format!("the old run has rules that the new one lacks: {}", unknown.join(", ")));
    }
    if old.seed != new.seed {
        judged.notes.push("the seeds differ, so the two runs sent different random probes".to_owned());
    }
    if !old.complete {
        judged.notes.push("the old run was cut short, so a finding that looks new may not be".to_owned());
    }
    terminal::show(false, |palette| {
        let changes = terminal::render_changes(&judged, args.verbose, palette);
        format!("old: {}\nnew: {}\n\n{changes}", provenance(&old), provenance(&new))
    })?;
    Ok(judged.exit())
}
