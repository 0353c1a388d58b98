//! What came of offering a driver one board.

use super::draft::Place;
use crate::lab::console;

/// The rig keeps this much of a read, and no id is longer.
const LONGEST_READ: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum End {
    /// The driver took the chip, and a sub-device node appeared.
    Probed,
    /// The same, but the driver then failed to power the chip up.
    Asleep,
    /// The driver took the chip, and no node appeared.
    NoNode,
    #[default]
    Refused,
    /// The driver's module did not load.
    NotLoaded,
    Crashed,
    Hung,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Read {
    pub place: Place,
    pub length: u8,
    /// How many bytes the driver wrote just before.
    pub address_bytes: u32,
    pub was_zero: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Trial {
    pub end: End,
    /// What the kernel logged, without times and the names of devices.
    pub messages: Vec<String>,
    /// Each register once, in the order in which they were last read.
    pub reads: Vec<Read>,
    /// The addresses that the driver called in vain.
    pub unanswered: Vec<u8>,
}

impl Trial {
    /// `log` is the kernel's log, and `bus` is what the rig's file `reads` holds.
    pub fn read(end: End, log: &str, bus: &str) -> Self {
        let mut trial = Self { end, messages: log.lines().filter_map(message).collect(), ..Self::default() };
        for line in bus.lines() {
            let fields = line.split(' ').filter_map(|field| u32::from_str_radix(field, 16).ok());
            match Vec::from_iter(fields)[..] {
                [address] => trial.unanswered.push(address as u8),
                [address, register, length @ 1..=0xffff, address_bytes, value] => {
                    let (place, length) = ((address as u8, register as u16), length.min(LONGEST_READ) as u8);
                    trial.reads.retain(|read| read.place != place);
                    trial.reads.push(Read { place, length, address_bytes, was_zero: value == 0 });
                }
                _ => {}
            }
        }
        trial
    }

    /// The same for two trials that stopped at the same check, whatever values failed it.
    pub fn signature(&self) -> String {
        let is_value = |word: &str| {
            !word.starts_with('-')
                && (word.contains(char::is_numeric) || word.chars().all(|c| c.is_ascii_hexdigit()))
        };
        let mut lines = Vec::from_iter(self.messages.iter().map(|line| {
            Vec::from_iter(
                line.split(|c: char| !c.is_alphanumeric() && c != '-').filter(|word| !is_value(word)),
            )
        }));
        lines.dedup();
        format!("{:?} {lines:?} {:?}", self.end, Vec::from_iter(self.reads.iter().map(|read| read.place)))
    }

    /// Whether a message holds one of these words, in any case.
    pub fn mentions(&self, words: &[&str]) -> bool {
        self.messages.iter().any(|line| words.iter().any(|word| line.to_lowercase().contains(word)))
    }

    /// The words of the messages that are numbers in this radix.
    pub fn numbers(&self, radix: u32) -> Vec<i64> {
        let words =
            self.messages.iter().flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '-'));
        let words = words.filter(|word| word.contains(char::is_numeric));
        words.filter_map(|word| i64::from_str_radix(word.trim_start_matches("0x"), radix).ok()).collect()
    }
}

/// What a line of the log says, if it may be about the driver.
fn message(line: &str) -> Option<String> {
    let line = line.strip_prefix('[').and_then(|rest| rest.split_once("] ")).map_or(line, |(_, rest)| rest);
    let is_noise = ["rig:", "lab:", "OF:", "ACPI:"].iter().any(|source| line.starts_with(source))
        || ["taint", "Modules linked in"].iter().any(|words| line.contains(words))
        || console::is_noise(line.trim_end());
    // A device's name, such as "3-003c" or "i2c-ABCD0001:02", follows its driver's.
    let is_device = |name: &str| {
        name.split(' ').count() == 2 && name.contains('-') && name.ends_with(|c: char| c.is_ascii_hexdigit())
    };
    let text = line.split_once(": ").filter(|(name, _)| is_device(name)).map_or(line, |(_, text)| text);
    (!is_noise && !text.trim().is_empty()).then(|| text.trim().to_owned())
}
