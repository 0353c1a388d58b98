//! Links a module against the rig's wrappers, through which the rig hears what it asks of the kernel.

use std::collections::BTreeSet;
use std::env;
use std::path::Path;

use super::arch::Platform;
use super::error::{At, Result};
use super::host;

/// The rig exports `rig_wrap_NAME` for each function `NAME` of the kernel that it wraps.
const PREFIX: &str = "rig_wrap_";

/// The names of the functions that the module `rig` wraps.
pub fn wrapped_by(rig: &[u8]) -> BTreeSet<String> {
    let is_name = |name: &&str| {
        name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
    };
    let names = strings(rig).filter_map(|text| str::from_utf8(text.strip_prefix(PREFIX.as_bytes())?).ok());
    names.filter(is_name).map(str::to_owned).collect()
}

fn strings(module: &[u8]) -> impl Iterator<Item = &[u8]> {
    module.split(|&byte| byte == 0)
}

/// The content of the module `file`, with each call to a function in `wrapped` going to its wrapper.
pub fn read(platform: &Platform, file: &Path, wrapped: &BTreeSet<String>) -> Result<Vec<u8>> {
    let content = host::read(file)?;
    // A linker may keep a symbol's name as the end of a longer one.
    if !strings(&content).any(|text| wrapped.iter().any(|name| text.ends_with(name.as_bytes()))) {
        return Ok(content);
    }
    let copy = tempfile::NamedTempFile::new().at(env::temp_dir())?;
    let mut objcopy = platform.tool("objcopy");
    objcopy.args(wrapped.iter().map(|name| format!("--redefine-sym={name}={PREFIX}{name}")));
    host::run(&format!("linking {} with the rig", file.display()), objcopy.arg(file).arg(copy.path()))?;
    host::read(copy.path())
}
