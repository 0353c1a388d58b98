//! A device's state on disk, from before the first write until it has been put back.
//!
//! It means nothing after a reboot, so it is never synced.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{Flock, FlockArg};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use super::Source;
use crate::graph::snapshot::Snapshot;
use crate::graph::{Device, End};
use crate::input::{InputError, MIB, Text};

const VERSION: u32 = 1;
const SIZE_LIMIT: u64 = 64 * MIB;
const DIRECTORY: &str = "SUBDEV_CONFORM_STATE_DIR";

#[derive(Debug, thiserror::Error)]
pub enum SavedError {
    #[error("cannot keep the saved state in {}: {source}. {DIRECTORY} chooses another directory", path.display())]
    Directory { path: PathBuf, source: io::Error },
    #[error(transparent)]
    Unreadable(#[from] InputError),
    #[error("{}: version {version} of the saved state, and this subdev-conform reads version {VERSION}; upgrade it", path.display())]
    Newer { path: PathBuf, version: u32 },
    #[error("{}: saved during another boot", .0.display())]
    OtherBoot(PathBuf),
    #[error("{}: saved for another topology", .0.display())]
    OtherTopology(PathBuf),
}

/// What tells this boot from any other.
pub fn boot_id() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
}

/// A device without what a user can configure.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Topology {
    /// Id, name, pad count and device number.
    entities: Vec<(u32, String, u32, (u32, u32))>,
    links: Vec<(End, End)>,
}

impl Topology {
    fn of(device: &Device) -> Self {
        let entities = device.entities.iter().map(|entity| {
            // Without a media device, only a worker learns the pads.
            let pads = if device.node.is_some() { entity.pad_count() } else { 0 };
            (entity.id, entity.name.clone(), pads, entity.node.as_ref().map_or((0, 0), |node| node.number))
        });
        Self {
            entities: entities.collect(),
            links: device.links.iter().map(|link| (link.source, link.sink)).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Document<S> {
    version: u32,
    boot: String,
    topology: Topology,
    state: S,
}

/// The user's directory of saved states.
pub struct Store(PathBuf);

impl Store {
    /// A simulated board dies with its process, and has a store only if the environment names one.
    pub fn open(source: &Source) -> Result<Option<Self>, SavedError> {
        let named = std::env::var_os(DIRECTORY).filter(|path| !path.is_empty()).map(PathBuf::from);
        let Some(path) = named.or_else(|| source.host().state_directory()) else { return Ok(None) };
        match make_private(&path) {
            Ok(()) => Ok(Some(Self(path))),
            Err(source) => Err(SavedError::Directory { path, source }),
        }
    }

    pub fn path(&self, device: &Device) -> PathBuf {
        self.0.join(format!("{}.json", device.key))
    }

    pub fn files(&self) -> Result<Vec<PathBuf>, SavedError> {
        let entries =
            fs::read_dir(&self.0).map_err(|source| SavedError::Directory { path: self.0.clone(), source })?;
        let mut files: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        files.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
        files.sort();
        Ok(files)
    }

    /// Where this run saves the device's state, unless an earlier run's is there, and what to tell the user.
    pub fn claim(&self, device: &Device) -> Result<(Option<Slot>, Option<String>), SavedError> {
        let path = self.path(device);
        if fs::symlink_metadata(&path).is_err() {
            return Ok((Some(Slot::new(path)), None));
        }
        match load(&path, Some(device)) {
            Ok(_) => {
                let note = format!(
                    "an earlier run did not put {} back: `subdev-conform restore` does, from {}",
                    device.key,
                    path.display()
                );
                Ok((None, Some(note)))
            }
            Err(error @ SavedError::Newer { .. }) => Err(error),
            Err(error) => {
                let aside = path.with_extension("stale");
                fs::rename(&path, &aside)
                    .map_err(|source| SavedError::Directory { path: self.0.clone(), source })?;
                Ok((Some(Slot::new(path)), Some(format!("{error}; moved to {}", aside.display()))))
            }
        }
    }
}

/// In a shared directory, somebody else may have taken the name first, or put a link there.
fn make_private(path: &Path) -> io::Result<()> {
    let made = DirBuilder::new().mode(0o700).create(path);
    let found = fs::symlink_metadata(path).map_err(|error| made.err().unwrap_or(error))?;
    if !found.is_dir() {
        Err(io::Error::other("it is a link or a file, not a directory"))
    } else if found.uid() != geteuid().as_raw() || found.mode() & 0o022 != 0 {
        Err(io::Error::other("other users can write to it"))
    } else {
        Ok(())
    }
}

/// Reads a saved state, if it was taken from `device` during this boot.
pub fn load(path: &Path, device: Option<&Device>) -> Result<Snapshot, SavedError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }

    let text = Text::read(path, SIZE_LIMIT)?;
    let invalid = |error: serde_json::Error| text.error_at(0, format!("not a saved state: {error}"));
    let Versioned { version } = serde_json::from_str(&text.content).map_err(invalid)?;
    if version > VERSION {
        return Err(SavedError::Newer { path: path.to_owned(), version });
    }
    let Document::<Snapshot> { boot, topology, state, .. } =
        serde_json::from_str(&text.content).map_err(invalid)?;
    if boot != boot_id() {
        Err(SavedError::OtherBoot(path.to_owned()))
    } else if !device.is_some_and(|device| topology == Topology::of(device) && state.fits(device)) {
        Err(SavedError::OtherTopology(path.to_owned()))
    } else {
        Ok(state)
    }
}

/// The file that a job answers for. Its worker writes and removes it, since the supervisor may be killed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Slot(std::ffi::OsString);

impl Slot {
    pub fn new(path: PathBuf) -> Self {
        Self(path.into())
    }

    pub fn path(&self) -> &Path {
        Path::new(&self.0)
    }

    /// Writes the file whole, readable by the user alone, and never over another.
    pub fn save(&self, device: &Device, state: &Snapshot) -> io::Result<()> {
        let document = Document { version: VERSION, boot: boot_id(), topology: Topology::of(device), state };
        let mut file = tempfile::NamedTempFile::new_in(self.path().parent().unwrap_or(self.path()))?;
        file.write_all(&serde_json::to_vec(&document)?)?;
        file.persist_noclobber(self.path()).map(drop).map_err(|error| error.error)
    }

    /// Shows other runs that a worker is still at the device.
    pub fn hold(&self) -> Option<Flock<File>> {
        Flock::lock(File::open(self.path()).ok()?, FlockArg::LockSharedNonblock).ok()
    }

    /// Replaces the file with a copy, so that no run waits for a worker that is stuck holding it.
    pub fn release(&self) -> io::Result<()> {
        let copy = tempfile::NamedTempFile::new_in(self.path().parent().unwrap_or(self.path()))?;
        fs::copy(self.path(), &copy)?;
        copy.persist(self.path()).map(drop).map_err(|error| error.error)
    }

    pub fn remove(&self) {
        let _ = fs::remove_file(self.path());
    }
}
