//! Drivers from outside the kernel's tree: `--module`.
//!
//! A repository is taken as it is. Only the modules that a board needs are built, in a copy.

mod compile;
mod plan;
mod sources;
mod work;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Component, Path, PathBuf};

use self::plan::Plan;
use self::work::Work;
use super::board::Board;
use super::cache::{self, Cache};
use super::error::{At, Error, Result};
use super::kernel::Kernel;
use super::modules::{self, Files};
use super::{fixtures, host};

/// In a cache entry: what the user should know about how its modules were built.
const NOTES: &str = "notes";

pub struct Outside {
    /// As the user gave it.
    pub path: PathBuf,
    pub files: Files,
    /// The source file, if the user gave one and not a directory.
    pub lone: Option<PathBuf>,
}

/// A module that a board needs: the one of this name, or one made from any of these source files.
#[derive(Debug, Hash, PartialEq)]
pub struct Want {
    name: Option<String>,
    sources: BTreeSet<PathBuf>,
}

impl Outside {
    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |problem: &str| Err(Error::Request(format!("{}: {problem}", path.display())));
        let (files, lone) = if fs::metadata(path).at(path)?.is_dir() {
            (sources::of_directory(path)?, None)
        } else if is_c(path) && path.is_file() {
            sources::of_file(path).map(|(files, file)| (files, Some(file)))?
        } else {
            return refuse("neither a directory nor a .c file");
        };
        if !files.keys().any(|file| is_c(file) || sources::is_makefile(file)) {
            return refuse("there is no .c file, Kbuild or Makefile in this directory");
        }
        Ok(Self { path: path.to_owned(), files, lone })
    }

    /// The sources, where the user has them.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        let is_source =
            |file: &&PathBuf| sources::ends_with_any(file, &[".c", ".h"]) || sources::is_makefile(file);
        let in_directory = self.files.keys().filter(is_source).map(|file| self.path.join(file));
        in_directory.chain([self.path.clone()])
    }

    /// Whether a source file has this compatible, I2C id or ACPI id.
    pub fn claims(&self, id: &str) -> bool {
        !self.claimants(id).is_empty()
    }

    /// The `.c` files that quote `id`, themselves or in a file that they include.
    fn claimants(&self, id: &str) -> BTreeSet<PathBuf> {
        let quoted = format!("\"{id}\"");
        let code = || self.texts().filter(|(path, _)| sources::ends_with_any(path, &[".c", ".h", ".inc"]));
        let mut found =
            BTreeSet::from_iter(code().filter(|(_, text)| text.contains(&quoted)).map(|file| file.0));
        loop {
            let is_found =
                |name: &String| found.iter().any(|path| path.file_name() == Path::new(name).file_name());
            let includers = code().filter(|(path, text)| {
                !found.is_empty()
                    && !found.contains(path)
                    && sources::includes(text.as_bytes()).iter().any(is_found)
            });
            let more = Vec::from_iter(includers.map(|(path, _)| path));
            if more.is_empty() {
                return found.into_iter().filter(|path| is_c(path)).map(Path::to_owned).collect();
            }
            found.extend(more);
        }
    }

    fn texts(&self) -> impl Iterator<Item = (&Path, std::borrow::Cow<'_, str>)> {
        self.files.iter().map(|(path, content)| (path.as_path(), String::from_utf8_lossy(content)))
    }

    /// The `.c` files, by their paths from where the user stands.
    pub fn sources(&self) -> BTreeMap<PathBuf, String> {
        let top = match &self.lone {
            Some(file) => self.path.ancestors().nth(file.components().count()),
            None => Some(self.path.as_path()),
        };
        let named = |file: &Path| top.map_or(self.path.clone(), |top| top.join(file));
        let sources = self.texts().filter(|(file, _)| is_c(file));
        sources
            .map(|(file, text)| {
                (
                    named(file).components().filter(|part| *part != Component::CurDir).collect(),
                    text.into_owned(),
                )
            })
            .collect()
    }

    /// What the board needs from here: the modules that it names, and the drivers of its devices.
    pub fn wants(&self, board: &Board) -> Vec<Want> {
        let mut wants = Vec::new();
        for name in board.helpers.iter().chain(&board.drivers).map(|name| modules::canonical(name)) {
            let namesakes = self.files.keys().filter(|path| is_c(path) && modules::name_of(path) == name);
            let sources = BTreeSet::from_iter(namesakes.cloned());
            let mut makefiles = self.texts().filter(|(path, _)| sources::is_makefile(path));
            let in_word = |c: char| c.is_alphanumeric() || c == '_';
            let names = |text: &str| modules::canonical(text).split(|c| !in_word(c)).any(|word| word == name);
            if !sources.is_empty() || makefiles.any(|(_, text)| names(&text)) {
                wants.push(Want { name: Some(name), sources });
            }
        }
        let claimed = board.device_ids().into_iter().map(|id| self.claimants(id));
        wants.extend(
            claimed.filter(|sources| !sources.is_empty()).map(|sources| Want { name: None, sources }),
        );
        wants
    }

    /// Builds the wanted modules and those whose symbols they use, once for each content and kernel.
    /// With no wants, it builds all that there are.
    pub fn build(&self, cache: &Cache, kernel: &Kernel, wants: &[Want]) -> Result<Vec<PathBuf>> {
        let recipes = Vec::from_iter(fixtures::directory("outside").map(|text| text.content));
        let key = cache::key((&kernel.path, &self.files, &self.lone, wants, recipes, compile::FLAGS));
        let entry = cache.entry(&format!("modules/{key}"), |entry| {
            host::require(&[host::TO_BUILD_MODULES])?;
            let work = Work::open(cache, kernel, self)?;
            let mut notes = String::new();
            for mut plan in Plan::all(&work, wants)? {
                for module in compile::run(&work, &mut plan)? {
                    host::write(&entry.join(fixtures::file_name(&module)), host::read(&module)?)?;
                }
                notes.extend(plan.notes.iter().map(|note| format!("{note}\n")));
            }
            host::write(&entry.join(NOTES), notes)
        })?;
        for note in host::read_lossy(&entry.join(NOTES))?.lines() {
            eprintln!("lab: {}: {note}", self.path.display());
        }
        Ok(host::files_below(&entry)?
            .iter()
            .filter(|file| *file != NOTES)
            .map(|file| entry.join(file))
            .collect())
    }

    fn refusal(&self, problem: impl std::fmt::Display) -> Error {
        Error::Request(format!("{}: {problem}", self.path.display()))
    }
}

fn is_c(path: &Path) -> bool {
    path.extension() == Some("c".as_ref())
}
