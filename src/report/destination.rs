//! Where a report goes, and how it gets there whole.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{AccessFlags, access};
use tempfile::NamedTempFile;

use super::ReportError;
use crate::overwrite::follow;
use crate::text::print;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Stdout,
    Stderr,
    /// `/dev/null`, which any number of reports may share.
    Nowhere,
    /// A FIFO, a device, or a descriptor that we inherited.
    Stream(PathBuf),
    /// A regular file, by its real path. It is replaced in one step.
    File(PathBuf),
}

impl Destination {
    /// Finds what `path` leads to, and checks that it can be written, without touching it.
    pub fn check(path: &Path) -> Result<Self, ReportError> {
        Self::resolve(path)
            .map_err(|source| ReportError::Unwritable { place: path.display().to_string(), source })
    }

    fn resolve(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::Stdout);
        }
        let metadata = match fs::metadata(path) {
            Ok(metadata) => metadata,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => return Err(Errno::EISDIR.into()),
            Err(_) => {
                let target = follow(path)?;
                access(target.parent().unwrap_or(&target), AccessFlags::W_OK)?;
                return Ok(Self::File(target));
            }
        };
        let is = |other: io::Result<Metadata>| {
            other.is_ok_and(|other| (other.dev(), other.ino()) == (metadata.dev(), metadata.ino()))
        };
        if metadata.is_dir() {
            Err(Errno::EISDIR.into())
        } else if is(fs::metadata("/dev/null")) {
            Ok(Self::Nowhere)
        } else if is(metadata_of(io::stdout())) {
            Ok(Self::Stdout)
        } else if is(metadata_of(io::stderr())) {
            Ok(Self::Stderr)
        } else {
            access(path, AccessFlags::W_OK)?;
            if metadata.is_file() && !path.starts_with("/dev/fd") && !path.starts_with("/proc") {
                fs::canonicalize(path).map(Self::File)
            } else {
                Ok(Self::Stream(path.to_owned()))
            }
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Stdout => "standard output".to_owned(),
            Self::Stderr => "standard error".to_owned(),
            Self::Nowhere => "/dev/null".to_owned(),
            Self::Stream(path) | Self::File(path) => path.display().to_string(),
        }
    }

    pub fn write(&self, bytes: &[u8]) -> Result<(), ReportError> {
        let written = match self {
            Self::Stdout => print(io::stdout().lock(), bytes),
            Self::Stderr => print(io::stderr().lock(), bytes),
            Self::Nowhere => Ok(()),
            Self::Stream(path) => File::options().append(true).open(path).and_then(|file| print(file, bytes)),
            Self::File(path) => replace(path, bytes),
        };
        written.map_err(|source| ReportError::Unwritable { place: self.name(), source })
    }
}

fn metadata_of(stream: impl AsFd) -> io::Result<Metadata> {
    File::from(stream.as_fd().try_clone_to_owned()?).metadata()
}

/// Renames a finished copy over `path`, or writes in place where only the file itself may be changed.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let renamed = stage(path, bytes).and_then(|copy| copy.persist(path).map_err(|error| error.error));
    match renamed.as_ref().map_err(io::Error::kind) {
        Err(
            io::ErrorKind::PermissionDenied | io::ErrorKind::ResourceBusy | io::ErrorKind::ReadOnlyFilesystem,
        ) => fs::write(path, bytes),
        _ => renamed.map(drop),
    }
}

fn stage(path: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let mut copy = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(path))?;
    if let Ok(old) = fs::metadata(path) {
        // A run under sudo should leave the file to its owner. Not every user or file system can do this.
        let _ = std::os::unix::fs::fchown(copy.as_file(), Some(old.uid()), Some(old.gid()));
        let _ = copy.as_file().set_permissions(old.permissions());
    }
    copy.write_all(bytes)?;
    // The next thing that happens to a board with a crashed driver is often a power cut.
    copy.as_file().sync_data()?;
    Ok(copy)
}
