//! The copy in which a driver is built. It is kept, so that a changed source file costs only itself.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::fcntl::Flock;

use super::Outside;
use super::sources::{INTERMEDIATES, ends_with_any};
use crate::lab::cache::{self, Cache};
use crate::lab::error::{At, Result};
use crate::lab::kernel::Kernel;
use crate::lab::{fixtures, host};

pub struct Work<'a> {
    pub outside: &'a Outside,
    pub kernel: &'a Kernel,
    /// The copy of the user's files.
    pub top: PathBuf,
    /// For files of the lab's own.
    pub own: PathBuf,
    _lock: Flock<File>,
}

impl<'a> Work<'a> {
    pub fn open(cache: &Cache, kernel: &'a Kernel, outside: &'a Outside) -> Result<Self> {
        // Kbuild follows changes to C files. Any other change gets a fresh copy.
        let shape = (outside.files.iter())
            .map(|(path, content)| (path, (!ends_with_any(path, &[".c", ".h"])).then_some(content)));
        let name = format!("builds/module-{}", cache::key((&kernel.path, Vec::from_iter(shape))));
        let (_lock, directory) = (cache.lock(&name)?, cache.path(&name));
        let work = Self { outside, kernel, top: directory.join("src"), own: directory.join("lab"), _lock };
        if work.top.exists() {
            work.remove_generated(&work.top)?;
        }
        for (path, content) in &outside.files {
            update(&work.top.join(path), content)?;
        }
        for text in fixtures::directory("outside") {
            update(&work.own.join(text.name), text.content.as_bytes())?;
        }
        Ok(work)
    }

    /// What a makefile generated, such as a copy of a source, may be out of date without its knowing.
    fn remove_generated(&self, directory: &Path) -> Result<()> {
        for entry in fs::read_dir(directory).at(directory)? {
            let entry = entry.at(directory)?;
            let path = entry.path();
            if entry.file_type().at(&path)?.is_dir() {
                self.remove_generated(&path)?;
            } else if !self.outside.files.contains_key(self.name(&path))
                && !ends_with_any(&path, INTERMEDIATES)
            {
                fs::remove_file(&path).at(&path)?;
            }
        }
        Ok(())
    }

    /// The kernel's release, as `uname -r` gives it.
    pub fn release(&self) -> Result<String> {
        Ok(host::read_lossy(&self.kernel.path.join("include/config/kernel.release"))?.trim().to_owned())
    }

    /// The user's name for a file of the copy.
    fn name<'p>(&self, path: &'p Path) -> &'p Path {
        path.strip_prefix(&self.top).unwrap_or(path)
    }

    /// `make` for the user's makefile in `directory`, deaf to a cross-compiling user's environment.
    pub fn make(&self, directory: &Path) -> Command {
        let mut make = Command::new("make");
        make.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path))).env("PWD", directory);
        make.args(["-s", "--no-print-directory"]).current_dir(directory);
        make
    }
}

/// Writes a file unless it holds this already, since make goes by the time of the last write.
pub fn update(path: &Path, content: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(());
    }
    host::write(path, content)?;
    if content.starts_with(b"#!") {
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).at(path)?;
    }
    Ok(())
}
