//! Why the lab could not run.

use std::io;
use std::path::{Path, PathBuf};

use crate::input::InputError;
use crate::overwrite::Clash;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Clash(#[from] Clash),
    #[error("{}: {source}", path.display())]
    File { path: PathBuf, source: io::Error },
    #[error("the lab needs {missing}; on Debian: apt-get install {packages}")]
    Missing { missing: String, packages: String },
    #[error("{job} failed:\n{output}")]
    Tool { job: String, output: String },
    /// QEMU crashed, or the guest's kernel never got as far as its first process.
    #[error("{0}")]
    Emulator(String),
    /// What was asked for cannot be done as it stands.
    #[error("{0}")]
    Request(String),
    /// The guest did not get to the end of its command.
    #[error("{problem}\nThe whole kernel log is in {}", log.display())]
    Guest { problem: String, log: PathBuf },
}

/// Names the file that an I/O error is about.
pub trait At<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|source| Error::File { path: path.as_ref().to_owned(), source })
    }
}
