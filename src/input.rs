//! Reads the text files that users hand us, however their editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;

/// One mebibyte, the unit of every size limit.
pub const MIB: u64 = 1 << 20;

/// Why a file could not be used. Each message starts with the file's name.
#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("{name}: {source}")]
    Unreadable { name: String, source: io::Error },
    #[error("{name}: larger than the limit of {} MiB for this kind of file", limit / MIB)]
    TooLarge { name: String, limit: u64 },
    #[error("{name}: too large for the memory that this process may use; raise its limit (`ulimit -v`)")]
    NoMemory { name: String },
    #[error("{name}:{line}: {problem}")]
    Invalid { name: String, line: usize, problem: String },
}

/// Decoded text with `\n` line ends, and the name to blame in messages.
#[derive(Clone, Debug)]
pub struct Text {
    pub name: String,
    pub content: String,
}

impl Text {
    /// Reads at most `limit` bytes from `path`.
    pub fn read(path: &Path, limit: u64) -> Result<Self, InputError> {
        let name = path.display().to_string();
        match File::open(path) {
            Ok(file) => Self::decode_owned(&name, read_bounded(&name, file, limit)?),
            Err(source) => Err(InputError::Unreadable { name, source }),
        }
    }

    /// As [`Self::decode`], but text that needs no change is not copied.
    fn decode_owned(name: &str, bytes: Vec<u8>) -> Result<Self, InputError> {
        match String::from_utf8(bytes) {
            Ok(content)
                if !content.starts_with('\u{feff}') && !content.contains('\r') && !content.contains('\0') =>
            {
                Ok(Self { name: name.to_owned(), content })
            }
            Ok(text) => Self::decode(name, text.as_bytes()),
            Err(error) => Self::decode(name, error.as_bytes()),
        }
    }

    /// Decodes UTF-8, or UTF-16 and UTF-32 where a byte-order mark or the first character shows it.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        let invalid = |good: &str, encoding: &str| InputError::Invalid {
            name: name.to_owned(),
            line: good.matches('\n').count() + 1,
            problem: format!("not valid {encoding}; save the file as UTF-8"),
        };
        let decoded = match bytes {
            [0xff, 0xfe, 0, 0, ..] => {
                utf32(bytes, u32::from_le_bytes).map_err(|good| invalid(&good, "UTF-32"))?
            }
            [0, 0, 0xfe, 0xff, ..] => {
                utf32(bytes, u32::from_be_bytes).map_err(|good| invalid(&good, "UTF-32"))?
            }
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => {
                utf16(bytes, u16::from_le_bytes).map_err(|good| invalid(&good, "UTF-16"))?
            }
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => {
                utf16(bytes, u16::from_be_bytes).map_err(|good| invalid(&good, "UTF-16"))?
            }
            _ => match std::str::from_utf8(bytes) {
                Ok(text) => text.to_owned(),
                Err(error) => {
                    let good = String::from_utf8_lossy(&bytes[..error.valid_up_to()]);
                    return Err(invalid(&good, "UTF-8"));
                }
            },
        };
        Ok(Self {
            name: name.to_owned(),
            content: decoded.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"),
        })
    }

    /// An error that points at the line holding byte `offset`.
    pub fn error_at(&self, offset: usize, problem: impl Into<String>) -> InputError {
        let before = self.content.as_bytes().iter().take(offset);
        InputError::Invalid {
            name: self.name.clone(),
            line: before.filter(|&&byte| byte == b'\n').count() + 1,
            problem: problem.into(),
        }
    }

    /// Parses the text as TOML.
    pub fn toml<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        toml::from_str(&self.content)
            .map_err(|error| self.error_at(error.span().map_or(0, |span| span.start), error.message().trim()))
    }
}

/// Reads to the end, and stops as soon as the input proves larger than `limit`.
pub fn read_bounded(name: &str, from: impl Read, limit: u64) -> Result<Vec<u8>, InputError> {
    let name = name.to_owned();
    let mut bytes = Vec::new();
    match from.take(limit + 1).read_to_end(&mut bytes) {
        Err(source) if source.kind() == io::ErrorKind::OutOfMemory => Err(InputError::NoMemory { name }),
        Err(source) => Err(InputError::Unreadable { name, source }),
        Ok(size) if size as u64 > limit => Err(InputError::TooLarge { name, limit }),
        Ok(_) => {
            bytes.shrink_to_fit();
            Ok(bytes)
        }
    }
}

/// Refuses a file of which something will be made that takes about `size` bytes, if those cannot be had.
pub fn require_memory(name: &str, size: usize) -> Result<(), InputError> {
    let mut room = Vec::<u8>::new();
    let reserved = room.try_reserve_exact(size);
    std::hint::black_box(room);
    reserved.map_err(|_| InputError::NoMemory { name: name.to_owned() })
}

/// On failure, gives the text that came before the bad unit.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit));
    collect(characters.map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn collect(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    for character in characters {
        match character {
            Some(character) => text.push(character),
            None => return Err(text),
        }
    }
    if rest.is_empty() { Ok(text) } else { Err(text) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_the_same() {
        let saved = "\u{feff}a = \"é\"\r\nb = 2\r\n";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let wide: Vec<u8> = saved.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
        for bytes in [saved.as_bytes(), &little, &little[2..], &big, &big[2..], &wide] {
            assert_eq!(Text::decode("f", bytes).unwrap().content, "a = \"é\"\nb = 2\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = Text::decode("f", b"a\nb\xe9\n").unwrap_err();
        assert_eq!(error.to_string(), "f:2: not valid UTF-8; save the file as UTF-8");
    }

    #[test]
    fn an_endless_input_is_refused_at_the_limit() {
        let error = read_bounded("f", io::repeat(b'a'), MIB).unwrap_err();
        assert!(matches!(error, InputError::TooLarge { limit: MIB, .. }));
    }
}
