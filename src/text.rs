//! Keeps text from drivers and users harmless, and prints it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::{self, Write};

/// LAVA takes whatever starts like this on a board's console for a signal.
const LAVA_MARK: &str = "<LAVA_";

/// `text` on one line, with escapes in place of whatever would move a cursor, reorder the line or signal LAVA.
pub fn plain(text: &str) -> Cow<'_, str> {
    let is_unsafe = |character: char| {
        character.is_control()
            || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    if !text.contains(is_unsafe) && !text.contains(LAVA_MARK) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    Cow::Owned(safe.replace(LAVA_MARK, "\\x3cLAVA_"))
}

/// `3 cases`, or `1 case`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Up to three of `names` that `word` may be a slip for: those that are a few keys away, or else those that hold it.
pub fn nearest<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let word = word.to_lowercase().replace('_', "-");
    let distance = |name: &str| match strsim::osa_distance(&word, name) {
        keys if keys <= (word.len() / 3).clamp(1, 3) => Some(keys),
        _ => (word.len() > 3 && name.contains(&word)).then_some(usize::MAX),
    };
    let near: BTreeSet<_> = names.into_iter().filter_map(|name| Some((distance(name)?, name))).collect();
    let least = near.first().map(|&(keys, _)| keys);
    near.into_iter().filter(|&(keys, _)| Some(keys) == least).map(|(_, name)| name).take(3).collect()
}

/// Offers the [`nearest`] names, if there are any.
pub fn did_you_mean<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let near = nearest(word, names);
    (!near.is_empty()).then(|| format!("did you mean `{}`?", near.join("` or `")))
}

/// Writes to a stream whose reader may have left, as `head` does.
pub fn print(mut to: impl Write, bytes: &[u8]) -> io::Result<()> {
    match to.write_all(bytes).and_then(|()| to.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}
