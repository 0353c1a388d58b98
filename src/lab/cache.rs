//! The cache that every checkout and every concurrent run shares.
//!
//! An entry is named after a hash of what went into it, appears whole or not at all, and never
//! changes. Build directories do change, and are used only under their lock.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{self, Path, PathBuf};
use std::{env, io};

use nix::fcntl::{Flock, FlockArg};

use super::error::{At, Error, Result};
use super::host;

const OVERRIDE: &str = "SUBDEV_CONFORM_CACHE";

pub struct Cache {
    root: PathBuf,
}

pub fn key(inputs: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    inputs.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

impl Cache {
    pub fn open() -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        let under = |name, rest| variable(name).map(|base| Path::new(&base).join(rest));
        let root = variable(OVERRIDE)
            .map(PathBuf::from)
            .or_else(|| under("XDG_CACHE_HOME", "subdev-conform"))
            .or_else(|| under("HOME", ".cache/subdev-conform"))
            .ok_or_else(|| Error::Request(format!("set {OVERRIDE} to a directory for kernels")))?;
        let root = path::absolute(&root).at(&root)?;
        host::require_plain(&root, &format!("set {OVERRIDE} to another directory"))?;
        Ok(Self { root })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    /// Gives the entry `name`. If it is missing, `fill` makes it in an empty directory.
    pub fn entry(&self, name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        let path = self.path(name);
        if path.exists() {
            return Ok(path);
        }
        let _lock = self.lock(name)?;
        if !path.exists() {
            let partial = self.path(&format!("{name}.partial"));
            match fs::remove_dir_all(&partial) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                removed => removed.at(&partial)?,
            }
            fs::create_dir_all(&partial).at(&partial)?;
            fill(&partial)?;
            fs::rename(&partial, &path).at(&path)?;
        }
        Ok(path)
    }

    /// Waits for the sole use of `name`.
    pub fn lock(&self, name: &str) -> Result<Flock<File>> {
        let path = self.path("locks").join(name.replace('/', "-"));
        host::write(&path, "")?;
        let file = File::open(&path).at(&path)?;
        Flock::lock(file, FlockArg::LockExclusiveNonblock)
            .or_else(|(file, _)| {
                eprintln!("lab: waiting for another run to finish {name}");
                Flock::lock(file, FlockArg::LockExclusive)
            })
            .map_err(|(_, errno)| errno.into())
            .at(&path)
    }
}
