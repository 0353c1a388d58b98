//! The lab's data files, built into the binary.

use std::path::Path;

use include_dir::{Dir, include_dir};

use crate::input::Text;

static FIXTURES: Dir = include_dir!("$CARGO_MANIFEST_DIR/fixtures/lab");

pub const INIT: &str = include_str!("../../fixtures/lab/init");

/// The files of one directory, sorted, each under its bare name.
pub fn directory(name: &str) -> impl Iterator<Item = Text> {
    let files = FIXTURES.get_dir(name).into_iter().flat_map(Dir::files);
    let mut texts = Vec::from_iter(files.map(|file| Text {
        name: file_name(file.path()),
        content: String::from_utf8_lossy(file.contents()).into_owned(),
    }));
    texts.sort_by(|a, b| a.name.cmp(&b.name));
    texts.into_iter()
}

pub fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// Parses a TOML file of version 1. The version comes first, since a newer file has unknown keys.
pub fn parse<T: serde::de::DeserializeOwned>(text: &Text) -> Result<T, crate::input::InputError> {
    #[derive(serde::Deserialize)]
    struct Header {
        version: Option<toml::Spanned<u64>>,
    }
    match text.toml::<Header>()?.version {
        None => Err(text.error_at(0, "the file must start with `version = 1`")),
        Some(version) if *version.get_ref() == 1 => text.toml(),
        Some(version) => Err(text.error_at(
            version.span().start,
            format!(
                "this is version {version} of the format and only version 1 is known; \
                 a newer subdev-conform may read it"
            ),
        )),
    }
}
