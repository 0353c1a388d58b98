//! Packs trials into boots, and runs them so that none spoils another.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::catalogue::{Bug, Drivers};
use super::tool::{Complaints, Tool, UNFINISHED};
use crate::support::Lab;

/// Boots run side by side, so one long one would leave processors idle.
const MOST_BOARDS: usize = 7;

/// Judges one board after another, so that a kernel message has one possible source. The Nth board
/// to probe has the Nth media device. It stops when the kernel has oopsed or a tool is stuck.
const SCRIPT: &str = r#"
[ "$(ls /dev/media* | wc -l)" = $# ] || { echo "not one media device for each board" >&2; exit 2; }
n=0
for board; do
  echo 1 >/sys/kernel/debug/clear_warn_once
  : >"$board.out"
  judge /dev/media$n "$board" >>"$board.out" 2>&1 &
  job=$!
  sleep $limit &
  timer=$!
  while kill -0 $job && kill -0 $timer; do sleep 0.2; done 2>/dev/null
  kill $timer 2>/dev/null || break
  [ $(($(cat /proc/sys/kernel/tainted) & 128)) = 0 ] || break
  pidof subdev-conform >/dev/null && break
  n=$((n + 1))
done
exit 0
"#;

/// A board, clean or with one bug.
#[derive(Clone)]
pub struct Trial<'a> {
    pub board: &'a str,
    pub bug: Option<&'a Bug>,
    /// The harness runs once with each of these.
    pub filters: BTreeSet<&'a str>,
}

impl Trial<'_> {
    fn name(&self) -> &str {
        self.bug.map_or(self.board, |bug| &bug.name)
    }

    fn clashes(&self, other: &Self, drivers: &Drivers) -> bool {
        let reaches = |from: &Self, to: &Self| from.bug.is_some_and(|bug| drivers.reaches(bug, to.board));
        reaches(self, other) || reaches(other, self)
    }
}

/// Boots in which each bug reaches its own board and no other.
pub fn pack<'a>(trials: &[Trial<'a>], drivers: &Drivers) -> Vec<Vec<Trial<'a>>> {
    let mut trials = trials.to_vec();
    let all = trials.clone();
    // Those with the most clashes choose first.
    trials.sort_by_cached_key(|trial| all.iter().filter(|other| !trial.clashes(other, drivers)).count());
    let mut boots: Vec<Vec<Trial>> = Vec::new();
    for trial in trials {
        let free = boots
            .iter_mut()
            .filter(|boot| boot.len() < MOST_BOARDS)
            .filter(|boot| !boot.iter().any(|other| trial.clashes(other, drivers)));
        match free.min_by_key(|boot| boot.len()) {
            Some(boot) => boot.push(trial),
            None => boots.push(vec![trial]),
        }
    }
    // A bug that is meant to bring the kernel down goes last, where it costs no further boot.
    for boot in &mut boots {
        boot.sort_by_key(|trial| trial.bug.is_some_and(|bug| bug.area == "kernel"));
    }
    boots
}

/// What the tool says in each trial, by the name of the bug or of the clean board.
pub fn run(tool: Tool, boots: &[Vec<Trial>], drivers: &Drivers) -> BTreeMap<String, Option<Complaints>> {
    let finish = |trials: &Vec<Trial>| {
        let mut found = Vec::new();
        while found.len() < trials.len() {
            found.extend(boot(tool, &trials[found.len()..], drivers));
        }
        Vec::from_iter(trials.iter().map(|trial| trial.name().to_owned()).zip(found))
    };
    boots.iter().par_bridge().flat_map_iter(finish).collect()
}

/// The results of as many trials as the boot lasts for: at least one.
fn boot(tool: Tool, trials: &[Trial], drivers: &Drivers) -> Vec<Option<Complaints>> {
    let boards = || trials.iter().map(|trial| trial.board);
    let mut lab = Lab::new(boards()).args(boards()).script(&[tool.definitions(), SCRIPT].concat());
    if tool == Tool::Compliance {
        lab = lab.with(tool.name());
    }
    for Trial { board, filters, .. } in trials {
        lab = lab.file(&format!("{board}.filters"), Vec::from_iter(filters.iter().copied()).join(" "));
    }
    for bug in trials.iter().filter_map(|trial| trial.bug) {
        lab = lab.options(["--edit".as_ref(), bug.path.as_os_str()]);
    }
    let run = lab.options(drivers.options).options(["--time-limit", "7200"]).boot();
    let has_panicked =
        |trial: &Trial| run.stderr.contains(&format!("panicked as board {} probed", trial.board));
    match trials.iter().position(|trial| trial.bug.is_some() && has_panicked(trial)) {
        // No tool is needed to see that, so each is given the credit.
        Some(0) => return vec![Some([(UNFINISHED.to_owned(), UNFINISHED.to_owned())].into())],
        Some(index) => return boot(tool, &trials[..index], drivers),
        None => {}
    }
    let started = trials.iter().take_while(|trial| run.path(&format!("{}.out", trial.board)).exists());
    let found = Vec::from_iter(started.map(|trial| tool.complaints(&run, trial)));
    let names = Vec::from_iter(trials.iter().map(Trial::name));
    assert!(!found.is_empty(), "the boot of {names:?} judged nothing\n{run}");
    println!("{}: ran {:?}", tool.name(), &names[..found.len()]);
    found
}
