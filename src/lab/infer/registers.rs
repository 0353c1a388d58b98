//! Guesses what a driver hoped to read, from the registers that it read and the code that reads them.

use super::c::{Code, Constant, Token};
use super::draft::{Draft, Marked, Origin, Place};
use super::options::distinct;
use super::trial::{Read, Trial};

/// How far back a probe's failure is looked for.
const RECENT_READS: usize = 6;
/// How many tokens after a read may judge its result.
const REACH: usize = 400;
const READERS: &[&str] = &["read", "rd", "poll", "wait", "get", "recv"];
const ID_WORDS: &[&str] = &["id", "pid", "chipid", "model", "version", "ver", "revision", "rev"];
/// A shorter string could be part of any message.
const SHORTEST_MESSAGE: usize = 8;
const MOST_GUESSES: usize = 40;

/// Values for one or more registers, to be tried together.
pub type Guess = Marked<Vec<(Place, Vec<u8>)>>;

pub fn guesses(code: &Code, draft: &Draft, trial: &Trial) -> Vec<Guess> {
    let Some(last) = trial.reads.last() else { return Vec::new() };
    // A register that has its value is not to blame, unless the driver stopped at it.
    let open = trial.reads.iter().filter(|read| *read == last || !draft.registers.contains_key(&read.place));
    let open = Vec::from_iter(open.copied());
    let reads = &open[open.len().saturating_sub(RECENT_READS)..];
    let newest = reads.len() - 1;
    let sites = Vec::from_iter(reads.iter().map(|read| sites(code, read)));

    let mut found = Vec::new();
    // The driver's name for a register tells an id from a register that it only modifies.
    let mut order = Vec::from_iter((0..reads.len()).rev());
    order.sort_by_key(|&index| index != newest && !sites[index].iter().any(|site| names_id(&site.name)));
    for index in order {
        for site in &sites[index] {
            let values = compared_after(code, site);
            found.extend(values.iter().take(3).flat_map(|&value| spread(reads, index, value)));
            let shifted =
                values.first().zip(shift_after(code, site)).and_then(|(value, bits)| value.checked_shl(bits));
            found.extend(shifted.into_iter().flat_map(|value| spread(reads, index, value)));
            // Several registers that are read first, and then each compared with its own value.
            let together =
                reads[index..].iter().zip(&values).map(|(read, &value)| lay(&[*read], value, false));
            found.extend(together.collect::<Option<Vec<_>>>().map(|parts| parts.concat()));
        }
    }
    found.truncate(MOST_GUESSES / 2);
    let logged = trial.numbers(16).into_iter().filter(|&value| value > 1).take(3);
    found.extend(logged.chain(ids(code).into_iter().take(6)).flat_map(|value| spread(reads, newest, value)));
    let complained = before_messages(code, trial);
    for index in (0..reads.len()).rev() {
        found.extend(complained.iter().take(2).flat_map(|&value| spread(reads, index, value)));
    }
    // A status register, which is tested against a mask or passed to a function that polls.
    let near = sites[newest].iter().flat_map(|site| after(code, site).filter(|c| !c.name.is_empty()).take(4));
    let is_passed = |c: &&Constant| {
        sites[newest].iter().any(|site| site.within == c.callee) && !c.name.is_empty() && c.value > 0
    };
    let near = code.constants.iter().filter(is_passed).take(3).chain(near);
    let near = Vec::from_iter(near.flat_map(|constant| spread(reads, newest, constant.value)));

    let length = usize::from(last.length);
    let plain = [vec![0; length], vec![0xff; length], vec![1; length]];
    let mut guesses = Vec::from_iter(found.into_iter().map(|guess| Origin::Constant.mark(guess)));
    let place = if last.was_zero { guesses.len() } else { guesses.len().min(2) };
    let plain = plain
        .into_iter()
        .skip(last.was_zero.into())
        .map(|bytes| Origin::Common.mark(vec![(last.place, bytes)]));
    guesses.splice(place..place, plain);
    guesses.extend(near.into_iter().map(|guess| Origin::Constant.mark(guess)));
    guesses.retain(|guess| !guess.value.is_empty());
    distinct(guesses).into_iter().take(MOST_GUESSES).collect()
}

fn names_id(name: &str) -> bool {
    name.split('_')
        .any(|word| ID_WORDS.contains(&word.trim_end_matches(['h', 'l'])) || ID_WORDS.contains(&word))
}

/// The constants that the driver calls an id, other than the addresses of registers.
pub fn ids(code: &Code) -> Vec<i64> {
    let is_id = |c: &&Constant| c.value > 0 && (names_id(&c.name) || names_id(&c.subject)) && !is_read(c);
    let mut found = Vec::from_iter(code.constants.iter().filter(is_id));
    found.sort_by_key(|c| (c.name.contains("reg") || c.name.contains("mask"), c.value <= 0xff, !c.compared));
    distinct(found.iter().map(|c| Origin::Constant.mark(c.value))).into_iter().map(|id| id.value).collect()
}

fn is_read(constant: &Constant) -> bool {
    READERS.iter().any(|word| constant.callee.contains(word))
}

/// Where the code reads this register. A macro may keep the register's width above its address.
fn sites<'a>(code: &'a Code, read: &Read) -> Vec<&'a Constant> {
    let here = |c: &&Constant| c.value & 0xffff == i64::from(read.place.1) && is_read(c);
    let mut sites = Vec::from_iter(code.constants.iter().filter(here));
    sites.sort_by_key(|site| (!names_id(&site.name), site.name.is_empty()));
    sites.truncate(3);
    sites
}

/// The constants that follow a read in its function.
fn after<'a>(code: &'a Code, site: &Constant) -> impl Iterator<Item = &'a Constant> + use<'a> {
    let reach = site.at + 1..site.at + code.rest(site.at).len().min(REACH);
    code.constants.iter().filter(move |constant| reach.contains(&constant.at) && constant.value > 0)
}

/// What the code compares with after a read, in order. A field stands for every value that it is given.
fn compared_after(code: &Code, site: &Constant) -> Vec<i64> {
    let mut values = Vec::from_iter(after(code, site).filter(|c| c.compared).map(|c| (c.at, c.value)));
    let tokens = code.rest(site.at);
    for (offset, _) in tokens.iter().enumerate().take(REACH).filter(|(_, t)| t.is("==") || t.is("!=")) {
        let in_path =
            |token: &&Token| token.word().is_some() || ["->", ".", "[", "]"].iter().any(|s| token.is(s));
        let field = tokens[offset + 1..].iter().take_while(in_path).last().and_then(Token::word);
        let given = code.constants.iter().filter(|c| Some(c.subject.as_str()) == field && c.value > 0);
        values.extend(given.take(3).map(|constant| (site.at + offset, constant.value)));
    }
    values.sort_by_key(|(at, _)| *at);
    values.into_iter().map(|(_, value)| value).collect()
}

/// What the code compares with just before it logs one of the trial's messages, nearest first.
fn before_messages(code: &Code, trial: &Trial) -> Vec<i64> {
    let was_logged = |token: &Token| {
        let Token::Text(format) = token else { return false };
        let start = format.split(['%', '\\']).next().unwrap_or_default();
        start.len() >= SHORTEST_MESSAGE && trial.messages.iter().any(|message| message.contains(start))
    };
    let Some(at) = code.tokens.iter().position(was_logged) else { return Vec::new() };
    let before = code.constants.iter().rev().skip_while(|c| c.at > at);
    let before = before.take_while(|c| at - c.at < code.rest(c.at).len().min(REACH));
    before.filter(|c| c.compared && c.value > 0).map(|c| c.value).collect()
}

/// By how many bits the code first shifts something to the right after a read.
fn shift_after(code: &Code, site: &Constant) -> Option<u32> {
    after(code, site).find(|constant| code.tokens[constant.at - 1].is(">>"))?.value.try_into().ok()
}

/// The ways to give `value` to the read at `index`, with as few of its neighbours as the value needs.
fn spread(reads: &[Read], index: usize, value: i64) -> Vec<Vec<(Place, Vec<u8>)>> {
    let both = |run: &[Read]| Some([lay(run, value, false)?, lay(run, value, true)?]);
    let back = (0..=index).rev().find_map(|first| both(&reads[first..=index]));
    let forward = (index..reads.len()).find_map(|last| both(&reads[index..=last]));
    [forward, back].into_iter().flatten().flatten().collect()
}

/// Splits `value` over a run of reads, if it fits.
fn lay(run: &[Read], value: i64, little_endian: bool) -> Option<Vec<(Place, Vec<u8>)>> {
    let length: usize = run.iter().map(|read| usize::from(read.length)).sum();
    let all = value.to_be_bytes();
    let (spare, bytes) = all.split_at(all.len().checked_sub(length)?);
    if spare.iter().any(|&byte| byte != 0) {
        return None;
    }
    let mut bytes = bytes.to_vec();
    if little_endian {
        bytes.reverse();
    }
    Some(run.iter().map(|read| (read.place, bytes.drain(..usize::from(read.length)).collect())).collect())
}
