//! Undoes what mail, forums and terminals do to text.

use crate::input::Text;

/// What web pages and word processors put in place of plain characters.
const SUBSTITUTES: [(&str, &str); 21] = [
    ("&amp;", "&"),
    ("&gt;", ">"),
    ("&lt;", "<"),
    ("&quot;", "\""),
    ("&#34;", "\""),
    ("&#39;", "'"),
    ("&nbsp;", " "),
    ("<br>", "\n"),
    ("<br/>", "\n"),
    ("<br />", "\n"),
    ("\u{a0}", " "),
    ("\u{200b}", ""),
    ("\u{201c}", "\""),
    ("\u{201d}", "\""),
    ("\u{2013}", "-"),
    ("\u{2192}", "->"),
    ("\u{2190}", "<-"),
    ("\u{d7}", "x"),
    ("\u{2026}", "..."),
    ("\\[", "["),
    ("\\]", "]"),
];

/// The lines of the paste that hold something, without indentation and quoting.
pub fn restore(bytes: &[u8]) -> String {
    let text = Text::decode("", bytes).map_or_else(|_| lenient(bytes), |text| text.content);
    let mut text = without_escapes(&text.replace('\r', "\n"));
    if is_quoted_printable(&text) {
        text = decode_quoted_printable(&text);
    }
    for (substitute, plain) in SUBSTITUTES {
        text = text.replace(substitute, plain);
    }
    let lines: Vec<&str> =
        text.lines().map(|line| unquoted(line).trim_end()).filter(|line| !line.is_empty()).collect();
    lines.join("\n").replace('\t', " ")
}

/// Reads bytes that are not UTF-8 as Windows-1252, as far as the syntax cares. NULs go, which saves cut UTF-16.
fn lenient(bytes: &[u8]) -> String {
    let legacy = |byte: &u8| match byte {
        0x85 => '\u{2026}',
        0x93 | 0x94 => '"',
        0x96 => '-',
        0xa0.. => char::from(*byte),
        _ => char::REPLACEMENT_CHARACTER,
    };
    let chunks =
        bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(legacy)));
    chunks.filter(|&character| character != '\0').collect::<String>().replace("\r\n", "\n")
}

/// Drops a terminal's colour and cursor sequences.
fn without_escapes(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let first = pieces.next();
    let rest = pieces.map(|piece| {
        let end = piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';' || c == '?');
        end.strip_prefix(|c: char| c.is_ascii_alphabetic()).unwrap_or(end)
    });
    first.into_iter().chain(rest).collect()
}

fn unquoted(line: &str) -> &str {
    line.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '>' | '|' | '#'))
}

fn is_quoted_printable(text: &str) -> bool {
    let is_soft_break = |line: &str| line.trim_end().ends_with('=') && !line.trim_end().ends_with("==");
    text.lines().any(is_soft_break) || ["=20", "=09", "=C2=A0"].iter().any(|escape| text.contains(escape))
}

fn decode_quoted_printable(text: &str) -> String {
    let mut joined = String::new();
    let mut continues = false;
    for line in text.lines().map(str::trim_end).filter(|line| !line.is_empty()) {
        // A reply may have quoted the continuation, unless the break fell inside an arrow.
        let is_requoted = continues && !joined.ends_with('-') && line.starts_with("> ");
        let line = if is_requoted { line.trim_start_matches("> ") } else { line };
        continues = line.ends_with('=');
        joined.extend(line.strip_suffix('=').map_or([line, "\n"], |start| [start, ""]));
    }
    let mut pieces = joined.split('=');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"=".iter().chain(piece.as_bytes())),
        }
    }
    lenient(&bytes)
}
