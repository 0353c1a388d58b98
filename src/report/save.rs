//! `--save-baseline`: takes a run into a file, and says what the file loses by that.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::ReportError;
use super::baseline::Baseline;
use super::destination::Destination;
use super::model::Report;
use crate::case::{CaseId, Verdict};
use crate::text::count;

#[derive(Debug)]
pub struct Save {
    path: PathBuf,
    pub destination: Destination,
    /// The rules that this version has.
    rules: BTreeSet<String>,
    /// What to start from if there is no file to update.
    judged_against: Option<Baseline>,
}

impl Save {
    pub fn prepare(
        path: &Path,
        judged_against: Option<&Baseline>,
        rules: &BTreeSet<String>,
    ) -> Result<Self, ReportError> {
        let (destination, judged_against) = (Destination::check(path)?, judged_against.cloned());
        let save = Self { path: path.to_owned(), destination, rules: rules.clone(), judged_against };
        save.existing().map(|_| save)
    }

    /// The baseline that would be replaced, and its text. It is read anew each time, since a run can take hours.
    fn existing(&self) -> Result<Option<(Baseline, String)>, ReportError> {
        match &self.destination {
            Destination::File(real) if fs::metadata(real).is_ok_and(|file| file.len() > 0) => {
                Baseline::read_with_text(&self.path).map(Some).map_err(ReportError::NotOurs)
            }
            _ => Ok(None),
        }
    }

    /// Refuses the file of another board. The report need not have results yet.
    pub fn check(&self, report: &Report) -> Result<(), ReportError> {
        self.existing()?.map_or(Ok(()), |(baseline, _)| self.check_board(&baseline, report))
    }

    fn check_board(&self, baseline: &Baseline, report: &Report) -> Result<(), ReportError> {
        let theirs: BTreeSet<&str> = baseline.ids().map(|id| id.parts().device).collect();
        let found = report.devices.iter().map(|device| &*device.key);
        let mut here = found.chain(report.results.iter().map(|result| &*result.device));
        // Under `-m` and `-u` the report lacks the other devices of the machine, and their entries stay.
        if theirs.is_empty() || !report.selection.places.is_empty() || here.any(|key| theirs.contains(key)) {
            return Ok(());
        }
        let devices = Vec::from_iter(theirs).join(", ");
        Err(ReportError::OtherBoard { path: self.path.display().to_string(), devices })
    }

    /// Gives a note on each thing that the baseline had, and has no more. `verbose` names the passes too.
    pub fn write(&self, report: &Report, verbose: bool) -> Result<Vec<String>, ReportError> {
        let (old, old_text) = match self.existing()? {
            Some((old, text)) => self.check_board(&old, report).map(|()| (old, text))?,
            None => {
                let old = self.judged_against.clone().unwrap_or_else(|| Baseline::blank(report));
                let text = old.render();
                (old, text)
            }
        };
        let mut new = old.clone();
        new.drop_unknown_rules(&self.rules);
        new.update(report);
        let new_text = new.render();
        self.destination.write(new_text.as_bytes())?;

        let kept: HashSet<&str> = comments(&new_text).collect();
        let lost = comments(&old_text).filter(|comment| !kept.contains(comment));
        let losses = self.lost_entries(&old, &new, report, verbose).into_iter();
        let losses = losses.chain(lost.map(|comment| format!("the comment `{comment}`")));
        Ok(losses.map(|loss| format!("the saved baseline drops {loss}")).collect())
    }

    /// Each finding that is gone or has become a pass, and then the passes that are gone, counted by entity.
    fn lost_entries(&self, old: &Baseline, new: &Baseline, report: &Report, verbose: bool) -> Vec<String> {
        let now: HashMap<&CaseId, Verdict> =
            report.results.iter().map(|result| (&result.id, result.verdict)).collect();
        let mut lines = Vec::new();
        let mut passes: BTreeMap<_, Vec<&CaseId>> = BTreeMap::new();
        for (id, was) in old.ids().filter_map(|id| Some((id, old.verdict(id)?))) {
            let why = match new.verdict(id) {
                Some(Verdict::Pass) if was.is_finding() => "passes now",
                Some(_) => continue,
                None if !self.rules.contains(id.rule()) => "no such rule in this version",
                None if now.contains_key(id) => "skipped now",
                None => "no such case in this run",
            };
            if was.is_finding() || verbose {
                lines.push(format!("`{} {id}` ({why})", was.name()));
            } else {
                passes.entry((id.parts().device, id.parts().entity, why)).or_default().push(id);
            }
        }
        lines.extend(passes.into_iter().map(|((_, _, why), ids)| match ids.len() - 1 {
            0 => format!("`pass {}` ({why})", ids[0]),
            more => format!(
                "`pass {}` and {} beside it ({why}); --verbose lists such cases",
                ids[0],
                count(more, "more passing case")
            ),
        }));
        lines
    }
}

fn comments(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter_map(|line| Some(line[line.find('#')?..].trim_end()))
}
