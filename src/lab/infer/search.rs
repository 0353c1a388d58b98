//! Changes a draft one key at a time until the driver takes it.
//!
//! A trial that stops at a check that no earlier one stopped at is a step, from which further changes start.
//! The search goes on from the step at which the driver had read the most registers, and first changes the
//! keys that the driver's messages name.

use std::collections::{HashSet, VecDeque};

use super::c::Code;
use super::draft::{Draft, Origin};
use super::options::Options;
use super::registers;
use super::trial::{End, Trial};
use crate::lab::error::Result;

pub const MOST_TRIALS: usize = 80;
/// Each of these costs a boot.
const MOST_CRASHES: usize = 5;
const MOST_NEIGHBOURS: usize = 4;

/// A part of the board that a failure may be due to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Properties,
    LinkFrequencies,
    Output,
    Clock,
    Registers,
    Id,
}

impl Key {
    pub const ALL: [Self; 6] =
        [Self::Properties, Self::LinkFrequencies, Self::Output, Self::Clock, Self::Registers, Self::Id];

    /// Whether the trial points to this key.
    pub fn is_suspect(self, trial: &Trial) -> bool {
        match self {
            Self::Registers => !trial.reads.is_empty(),
            // The words of an oops say nothing about the board.
            _ if trial.end == End::Crashed => false,
            Self::Properties => trial.mentions(&["propert"]),
            Self::LinkFrequencies => trial.mentions(&["link", "pll"]),
            Self::Output => trial.mentions(&["lane", "bus", "endpoint", "mipi", "csi", "phy"]),
            Self::Clock => trial.mentions(&["clk", "clock", "inck", "hz", "pll"]),
            Self::Id => false,
        }
    }
}

/// The board that probed, or else the one that got furthest.
pub struct Found {
    pub draft: Draft,
    pub trial: Trial,
    pub trials: usize,
    /// A board on which the driver crashed along the way.
    pub crash: Option<(Draft, Trial)>,
}

struct Step {
    draft: Draft,
    trial: Trial,
    /// How many suspected changes led here.
    progress: usize,
    suspected: VecDeque<Draft>,
    others: VecDeque<Draft>,
}

pub fn search(
    code: &Code,
    options: &Options,
    mut offer: impl FnMut(&Draft) -> Result<Trial>,
) -> Result<Found> {
    let (mut steps, mut tried, mut seen) = (Vec::<Step>::new(), HashSet::new(), HashSet::new());
    let (mut crash, mut crashes) = (None, 0);
    let mut next = Some((options.first.clone(), 0));
    while let Some((draft, progress)) = next.take().or_else(|| choose(&mut steps)) {
        if !steps.is_empty() && (tried.len() >= MOST_TRIALS || crashes >= MOST_CRASHES) {
            break;
        }
        if !tried.insert(draft.essence()) {
            continue;
        }
        let trial = offer(&draft)?;
        crashes += usize::from(matches!(trial.end, End::Crashed | End::Hung));
        if let Some(rewired) = rewire(code, &draft, &trial).filter(|new| !tried.contains(&new.essence())) {
            next = Some((rewired, progress));
            continue;
        }
        match trial.end {
            End::Probed => {
                let (draft, trial) = undo_needless(&options.first, (draft, trial), &mut tried, offer)?;
                return Ok(Found { draft, trial, trials: tried.len(), crash });
            }
            End::NoNode | End::NotLoaded => {
                return Ok(Found { draft, trial, trials: tried.len(), crash });
            }
            End::Crashed => crash = crash.or(Some((draft.clone(), trial.clone()))),
            End::Asleep | End::Refused | End::Hung => {}
        }
        if seen.insert(trial.signature()) {
            steps.push(Step::new(code, options, draft, trial, progress));
        }
    }
    let furthest = steps.into_iter().rev().max_by_key(|step| (step.depth(), step.progress));
    let (draft, trial) = furthest.map_or((options.first.clone(), Trial::default()), |s| (s.draft, s.trial));
    Ok(Found { draft, trial, trials: tried.len(), crash })
}

/// Takes back each change that only made the driver log something new, and that it probes without.
fn undo_needless(
    first: &Draft,
    mut best: (Draft, Trial),
    tried: &mut HashSet<String>,
    mut offer: impl FnMut(&Draft) -> Result<Trial>,
) -> Result<(Draft, Trial)> {
    let undoings: [fn(&mut Draft, &Draft); 4] = [
        |draft, first| draft.output = first.output.clone(),
        |draft, first| draft.clock = first.clock.clone(),
        |draft, first| draft.link_frequencies = first.link_frequencies.clone(),
        |draft, first| draft.properties = first.properties.clone(),
    ];
    for undo in undoings {
        let mut draft = best.0.clone();
        undo(&mut draft, first);
        if tried.insert(draft.essence()) {
            let trial = offer(&draft)?;
            if trial.end == End::Probed {
                best = (draft, trial);
            }
        }
    }
    Ok(best)
}

/// The next draft to try, and its progress.
fn choose(steps: &mut [Step]) -> Option<(Draft, usize)> {
    let open = steps.iter_mut().filter(|step| !step.suspected.is_empty() || !step.others.is_empty());
    let step = open.max_by_key(|step| (step.depth(), !step.suspected.is_empty()))?;
    match step.suspected.pop_front() {
        Some(draft) => Some((draft, step.progress + 1)),
        None => Some((step.others.pop_front()?, step.progress)),
    }
}

/// The draft with the addresses and widths that the driver's transfers call for, if it lacks them.
fn rewire(code: &Code, draft: &Draft, trial: &Trial) -> Option<Draft> {
    let mut new = draft.clone();
    if !draft.short_addresses && trial.reads.first().is_some_and(|read| read.address_bytes == 1) {
        new.short_addresses = true;
        let has_bytes = code.mentions("byte_data") || code.mentions("CCI_REG8");
        new.wide_values = !has_bytes && trial.reads.iter().all(|read| read.length == 2);
        new.registers.clear();
    }
    if trial.end != End::Probed {
        let room = MOST_NEIGHBOURS.saturating_sub(draft.neighbours.len());
        new.neighbours.extend(trial.unanswered.iter().take(room));
    }
    (new.essence() != draft.essence()).then_some(new)
}

impl Step {
    fn depth(&self) -> (bool, usize) {
        (self.trial.end == End::Asleep, self.trial.reads.len())
    }

    fn new(code: &Code, options: &Options, draft: Draft, trial: Trial, progress: usize) -> Self {
        let names_property = options.properties.iter().any(|(name, _)| trial.mentions(&[name]));
        // If the last read got its value, the driver has probably gone on to something else.
        let is_answered = trial.reads.last().is_some_and(|read| draft.registers.contains_key(&read.place));
        let (suspected, others) = Key::ALL.into_iter().partition(|key| match key {
            Key::Properties if names_property => true,
            Key::Registers if is_answered => false,
            _ => key.is_suspect(&trial),
        });
        let in_turns = |keys: Vec<Key>| {
            let lists = keys.into_iter().map(|key| changes(key, code, options, &draft, &trial));
            let mut ranked = Vec::from_iter(lists.flat_map(|list| list.into_iter().enumerate()));
            ranked.sort_by_key(|(rank, _)| *rank);
            ranked.into_iter().map(|(_, draft)| draft).collect()
        };
        let (suspected, others) = (in_turns(suspected), in_turns(others));
        Self { draft, trial, progress, suspected, others }
    }
}

/// The drafts that differ from this one in `key`, likeliest first.
fn changes(key: Key, code: &Code, options: &Options, draft: &Draft, trial: &Trial) -> Vec<Draft> {
    fn each<T>(
        draft: &Draft,
        values: impl IntoIterator<Item = T>,
        set: impl Fn(&mut Draft, T),
    ) -> Vec<Draft> {
        let changed = values.into_iter().map(|value| {
            let mut new = draft.clone();
            set(&mut new, value);
            new
        });
        let essence = draft.essence();
        changed.filter(|new| new.essence() != essence).take(MOST_TRIALS).collect()
    }
    // Many drivers name the rate that they expected.
    let logged = || trial.numbers(10).into_iter().filter(|&hz| hz >= 1_000_000 && key.is_suspect(trial));
    match key {
        Key::Id => each(draft, options.ids.iter().take(4), |new, id| new.id = id.clone()),
        Key::Output => each(draft, &options.outputs, |new, output| new.output = output.clone()),
        Key::Clock => {
            let logged = logged().filter(|&hz| hz < 100_000_000).map(|hz| Origin::Constant.mark(hz as u32));
            each(draft, logged.chain(options.clocks.iter().take(12).cloned()), |new, hz| new.clock = hz)
        }
        Key::LinkFrequencies => {
            let has = &draft.link_frequencies.value;
            let missing = logged()
                .map(|hz| hz as u64)
                .filter(|hz| !has.contains(hz) && *hz != u64::from(draft.clock.value));
            let longer = missing.take(1).map(|hz| Origin::Constant.mark([&has[..], &[hz]].concat()));
            let mut lists = Vec::from_iter(options.link_frequencies.iter().take(16).cloned());
            let place = lists.len().min(2);
            lists.splice(place..place, longer);
            each(draft, lists, |new, list| new.link_frequencies = list)
        }
        Key::Properties => {
            let lacking = options.properties.iter().filter(|(name, _)| !draft.properties.contains_key(name));
            let named = Vec::from_iter(lacking.clone().filter(|(name, _)| trial.mentions(&[name])));
            each(draft, [named, lacking.collect()], |new, list| {
                new.properties.extend(list.into_iter().cloned())
            })
        }
        Key::Registers => each(draft, registers::guesses(code, draft, trial), |new, guess| {
            new.registers
                .extend(guess.value.into_iter().map(|(place, bytes)| (place, guess.origin.mark(bytes))));
        }),
    }
}
