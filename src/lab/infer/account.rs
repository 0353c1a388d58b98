//! Puts the end of a search into words: the board file's opening comment, and the next step.

use super::search::{Found, Key};
use super::trial::{End, Trial};

const QUOTED_MESSAGES: usize = 6;
const QUOTED_READS: usize = 4;

/// The whole board file, less its stamp.
pub fn file(name: &str, found: &Found) -> String {
    let mut lines = vec![format!("`subdev-conform lab` worked this board out for {name}.")];
    if found.trial.end == End::Probed {
        lines.push(
            "The driver took it. That is all that speaks for a GUESS: your hardware may differ.".to_owned(),
        );
        let zeroes = found
            .trial
            .reads
            .iter()
            .filter(|read| read.was_zero && !found.draft.registers.contains_key(&read.place));
        let zeroes = Vec::from_iter(zeroes.take(8).map(|read| format!("{:#04x}", read.place.1)));
        if !zeroes.is_empty() {
            lines.push(format!("While probing it also read zero from {}.", zeroes.join(", ")));
        }
    } else {
        lines.push("UNFINISHED.".to_owned());
        lines.extend(trouble(&found.trial));
    }
    lines.push("Once you change this file, the lab uses it as it is. Delete it to start again.".to_owned());
    let comment = lines.iter().map(|line| format!("# {}\n", line.replace(char::is_control, " ")));
    format!("{}{}\n", String::from_iter(comment), found.draft.text())
}

/// What stopped the driver, and what to do about it.
pub fn trouble(trial: &Trial) -> Vec<String> {
    let mut lines = vec![
        match trial.end {
            End::Probed => return Vec::new(),
            End::Asleep => "The driver took the chip, but then failed to power it up.",
            End::NoNode => "The driver took the chip, but no sub-device node appeared.",
            End::Refused => "The driver refused the chip.",
            End::NotLoaded => "The driver's module did not load.",
            End::Crashed => "The driver crashed while probing.",
            End::Hung => "The driver's probe did not return.",
        }
        .to_owned(),
    ];
    // An oops says the most in its first lines, and a refusal in its last.
    let first = match trial.end {
        End::Crashed => {
            trial.messages.iter().position(|line| line.contains("BUG") || line.contains("Oops")).unwrap_or(0)
        }
        _ => trial.messages.len().saturating_sub(QUOTED_MESSAGES),
    };
    lines.extend(trial.messages[first..].iter().take(QUOTED_MESSAGES).map(|line| format!("  {line}")));
    if matches!(trial.end, End::Refused | End::Asleep) && !trial.reads.is_empty() {
        let last = trial.reads[trial.reads.len().saturating_sub(QUOTED_READS)..].iter();
        let last = Vec::from_iter(last.map(|read| format!("{:#04x}", read.place.1)));
        lines.push(format!("The last registers that it read: {}.", last.join(", ")));
    }
    lines.push(format!("Next step: {}.", next_step(trial)));
    lines
}

fn next_step(trial: &Trial) -> &'static str {
    // A driver that got as far as the chip has usually accepted the rest.
    let suspect = [Key::Registers].into_iter().chain(Key::ALL).find(|key| key.is_suspect(trial));
    match (trial.end, suspect) {
        (End::NoNode, _) => "make the driver set V4L2_SUBDEV_FL_HAS_DEVNODE and register an async sub-device",
        (End::NotLoaded, _) => "mend what the kernel says of the module",
        (End::Crashed, _) => "mend the crash, or give the board what the driver took for granted",
        (End::Hung, _) => "give the register that the driver polls its value, under `registers`",
        _ if trial.mentions(&["platform data", "platform_data"]) => {
            "make the driver read its settings from the firmware, since the lab has no platform data"
        }
        _ if trial.mentions(&["regulator"]) => {
            "give the chip the supply that the driver names, under `properties` and `devicetree`"
        }
        (_, Some(Key::Properties)) => {
            "add the property that the driver names, under `properties` or `endpoint`"
        }
        (_, Some(Key::LinkFrequencies)) => {
            "set `link-frequencies` and `clock` to a pair that the driver supports"
        }
        (_, Some(Key::Output)) => "set `lanes` or `endpoint` to a bus that the driver supports",
        (_, Some(Key::Clock)) => "set `clock` to a rate that the driver supports",
        (_, Some(Key::Registers)) => "put the values that the driver expects there under `registers`",
        (_, Some(Key::Id) | None) => {
            "see what the driver's probe asks for before it reads a register, and add that"
        }
    }
}
