//! The bugs in fixtures/bugs/BATCH/AREA/BOARD.NAME.toml, and the modules that they change.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::Lab;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bugs");

pub struct Bug {
    /// BOARD.NAME
    pub name: String,
    pub batch: String,
    pub area: String,
    pub board: String,
    pub description: String,
    pub path: PathBuf,
    /// The first changed file, from the top of the kernel tree.
    source: PathBuf,
}

impl Bug {
    /// An edit file that is in no batch.
    pub fn at(path: &Path) -> Self {
        Self::read(path, path, path.to_owned())
    }

    fn read(batch: &Path, area: &Path, path: PathBuf) -> Self {
        let edit: toml::Table = fs::read_to_string(&path).unwrap().parse().unwrap();
        let name = stem(&path);
        let (board, _) = name.split_once('.').unwrap_or_else(|| panic!("{name} is not BOARD.NAME"));
        let change = &edit["change"][0];
        Self {
            batch: stem(batch),
            area: stem(area),
            board: board.to_owned(),
            description: edit["description"].as_str().unwrap().to_owned(),
            source: change["file"].as_str().unwrap().into(),
            name,
            path,
        }
    }

    /// Compiles the changed module into the lab's cache, where the boots find it.
    pub fn build(&self) -> Result<(), String> {
        let lab = Lab::new([&self.board]).options(["--build-only", "--edit"]);
        let run = lab.options([&self.path]).boot();
        if run.status == 0 { Ok(()) } else { Err(run.stderr) }
    }
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_str().unwrap().to_owned()
}

fn entries(directory: &Path) -> BTreeSet<PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect()
}

pub fn read() -> Vec<Bug> {
    let mut bugs = Vec::new();
    for batch in entries(Path::new(ROOT)) {
        for area in entries(&batch) {
            bugs.extend(entries(&area).into_iter().map(|path| Bug::read(&batch, &area, path)));
        }
    }
    let names = BTreeSet::from_iter(bugs.iter().map(|bug| &bug.name));
    assert_eq!(names.len(), bugs.len(), "two bugs have the same name");
    bugs
}

/// The bugs named in a list of batches and bugs.
pub fn choose<'a>(bugs: &'a [Bug], list: &str) -> Vec<&'a Bug> {
    let names = |bug: &Bug, word: &str| bug.batch == word || bug.name == word;
    for word in list.split(',') {
        assert!(bugs.iter().any(|bug| names(bug, word)), "no batch or bug is called {word:?}");
    }
    bugs.iter().filter(|bug| list.split(',').any(|word| names(bug, word))).collect()
}

/// Which boards a change to a source file reaches, in the lab's kernel.
pub struct Drivers {
    pub release: String,
    pub options: &'static [&'static str],
    /// Each board's modules.
    boards: BTreeMap<String, Vec<String>>,
    /// Each source file's module.
    modules: BTreeMap<PathBuf, String>,
}

impl Drivers {
    /// `options` choose the kernel.
    pub fn ask(options: &'static [&'static str]) -> Self {
        let ask = |option| Lab::new([option]).options(options).boot().assert_status(0).stdout.clone();
        let board = |line: &str| {
            let mut words = line.split_whitespace();
            let (name, modules) = (words.next().unwrap(), words.next().unwrap());
            (name.to_owned(), modules.split(',').map(|module| module.replace('-', "_")).collect())
        };
        let kernel = PathBuf::from(ask("--build-only").trim_end());
        let read = |path: &Path| fs::read_to_string(kernel.join(path)).unwrap();
        let mut modules = BTreeMap::new();
        for module in read("modules.order".as_ref()).lines().map(Path::new) {
            for object in read(&module.with_extension("mod")).split_whitespace() {
                modules.insert(Path::new(object).with_extension("c"), stem(module).replace('-', "_"));
            }
        }
        Self {
            release: read("include/config/kernel.release".as_ref()).trim_end().to_owned(),
            boards: ask("--list").lines().map(board).collect(),
            modules,
            options,
        }
    }

    pub fn reaches(&self, bug: &Bug, board: &str) -> bool {
        let module = &self.modules[&bug.source];
        // A module that the bug's own board does not list, such as a library of its drivers, might reach any.
        !self.boards[&bug.board].contains(module) || self.boards[board].contains(module)
    }
}
