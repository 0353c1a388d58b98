//! Keeps a command's outputs off its inputs and off each other, however their paths are spelled.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::errno::Errno;

/// As many symbolic links as the kernel follows.
const LINK_LIMIT: usize = 40;

/// A path, and the option or argument that names it.
#[derive(Clone, Debug)]
pub struct Named {
    by: String,
    path: PathBuf,
}

impl Named {
    pub fn new(by: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        Self { by: by.into(), path: path.into() }
    }

    /// An output too, where the shell has sent it to a file.
    pub fn stdout() -> Self {
        Self::new("standard output", "/proc/self/fd/1")
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{writer} and {other} both use {path}, which would be overwritten; give {writer} its own path",
    writer = output.by, other = kept.by, path = kept.path.display()
)]
pub struct Clash {
    output: Named,
    kept: Named,
}

/// Refuses an output that would replace an input, or another output.
pub fn check(inputs: &[Named], outputs: &[Named]) -> Result<(), Clash> {
    for (index, output) in outputs.iter().enumerate() {
        let mut others = inputs.iter().chain(&outputs[..index]);
        if let Some(kept) = others.find(|other| would_replace(&output.path, &other.path)) {
            return Err(Clash { output: output.clone(), kept: kept.clone() });
        }
    }
    Ok(())
}

/// Whether both paths lead to one regular file, or to the one place where a file is yet to be made. A pipe or a device
/// holds nothing that could be lost.
pub fn would_replace(output: &Path, input: &Path) -> bool {
    match (fs::metadata(output), fs::metadata(input)) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        (Err(_), Err(_)) => matches!((follow(output), follow(input)), (Ok(a), Ok(b)) if a == b),
        _ => false,
    }
}

/// The real path of a file that does not exist yet, though a link may already point to it.
pub fn follow(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..LINK_LIMIT {
        let (Some(directory), Some(name)) = (path.parent(), path.file_name()) else { break };
        match fs::read_link(&path) {
            Ok(target) => path = directory.join(target),
            Err(_) => return Ok(fs::canonicalize(directory)?.join(name)),
        }
    }
    Err(Errno::ENOENT.into())
}
