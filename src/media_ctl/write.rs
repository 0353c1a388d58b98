//! Writes the arguments of `media-ctl`'s `-l`, `-R` and `-V`.

use std::fmt::{self, Display};

use super::{FIELDS, Format, Name, Route, Size};

/// `media-ctl` sees this much of an entity's name.
const NAME_LENGTH: usize = 31;

/// Whether `media-ctl` can find an entity by this name.
pub fn can_name(name: &str) -> bool {
    name.len() <= NAME_LENGTH && !name.contains(['"', char::REPLACEMENT_CHARACTER])
}

/// Whether every `media-ctl` since 1.22 has a name for this bus code. None takes a number in its place.
pub fn can_name_code(code: u32) -> bool {
    matches!(code, 0x0001 | 0x1001..=0x101d | 0x2001..=0x202d | 0x3001..=0x3020 | 0x4001 | 0x5001 | 0x6001)
}

/// The argument of `-l` that turns a link on or off.
pub fn link(source: (&Name, u32), sink: (&Name, u32), on: bool) -> String {
    format!("{}:{} -> {}:{} [{}]", entity(source.0), source.1, entity(sink.0), sink.1, u8::from(on))
}

/// The argument of `-R` for a table of active routes.
pub fn routes(name: &Name, table: &[Route]) -> String {
    let route =
        |r: &Route| format!("{}/{} -> {}/{} [1]", r.sink_pad, r.sink_stream, r.source_pad, r.source_stream);
    format!("{} [{}]", entity(name), table.iter().map(route).collect::<Vec<_>>().join(", "))
}

/// The argument of `-V` for the format of a stream.
pub fn format(name: &Name, pad: u32, stream: u32, format: &Format) -> String {
    let stream = if stream == 0 { String::new() } else { format!("/{stream}") };
    let field = format.field.filter(|&field| field != FIELDS[0]).map(|field| format!(" field:{field}"));
    format!("{}:{pad}{stream} [fmt:{format}{}]", entity(name), field.unwrap_or_default())
}

fn entity(name: &Name) -> String {
    match name {
        Name::Id(id) => id.to_string(),
        Name::Text(name) => format!("\"{name}\""),
    }
}

/// For messages. Unlike an argument, this escapes what a terminal would act on.
impl Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => write!(out, "{id}"),
            Self::Text(name) => write!(out, "{name:?}"),
        }
    }
}

impl Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}x{}", self.0, self.1)
    }
}

impl Format {
    pub fn code_name(&self) -> &str {
        self.code.as_deref().unwrap_or("unknown")
    }
}

impl Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.code_name(), self.size)
    }
}
