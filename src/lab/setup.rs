//! Gets the kernel and the modules that the boards need.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::board::Board;
use super::cache::Cache;
use super::edit::Edited;
use super::error::{Error, Result};
use super::kernel::{Kernel, Recipe};
use super::lookup::Index;
use super::modules::{self, Modules};
use super::source::Source;
use super::{Args, Flavour, Switch, fixtures, host};
use crate::input::{MIB, Text};

const STREAMS_SWITCH: (&str, &str) =
    ("drivers/media/v4l2-core/v4l2-subdev.c", "bool v4l2_subdev_enable_streams_api;");

pub struct Setup {
    pub kernel: Kernel,
    pub modules: Modules,
    /// The modules to load for each board.
    pub drivers: Vec<Vec<String>>,
}

impl Setup {
    pub fn build(args: &Args, cache: &Cache, boards: &[Board]) -> Result<Self> {
        let outside = args.module.iter().map(|directory| modules::sources(directory));
        let outside = outside.collect::<Result<Vec<_>>>()?;
        let source = match (&args.kernel, args.flavour) {
            (Some(tree), _) => Source::user(cache, tree)?,
            (None, Flavour::Old) => Source::debian(cache, "linux-source-6.1")?,
            (None, _) => Source::debian(cache, "linux-source-6.12")?,
        };
        let edited = edit(args, &source.path)?;
        let index = Index::read(&source.path)?;

        let mut wanted = Wanted { index: &index, outside: &outside, symbols: BTreeSet::new() };
        let found = boards.iter().map(|board| wanted.add_board(board));
        let mut drivers = found.collect::<Result<Vec<_>>>()?;
        let changed = edited.files().filter_map(|file| index.by_file(file));
        wanted.symbols.extend(changed.map(|driver| driver.symbol.as_str()));
        let kernel = Kernel::build(cache, &recipe(args, &source, &wanted.symbols))?;

        let mut modules = Modules::of(&kernel)?;
        modules.add(modules::rig(cache, &kernel)?);
        modules.add(edited.build(cache, &kernel)?);
        for (directory, files) in args.module.iter().zip(&outside) {
            let built = modules::build(cache, &kernel, &directory.display().to_string(), files)?;
            // With the first board, so that the kernel's word on loading them is quoted.
            if let Some(first) = drivers.first_mut() {
                first.extend(built.iter().map(|file| modules::name_of(file)));
            }
            modules.add(built);
        }
        if let Some(name) = drivers.iter().flatten().find(|name| !modules.has(name)) {
            return Err(unbuilt(name, &index, &kernel));
        }
        Ok(Self { kernel, modules, drivers })
    }
}

fn edit(args: &Args, tree: &Path) -> Result<Edited> {
    let mut edited = Edited::default();
    let (file, switch) = STREAMS_SWITCH;
    if args.streams == Switch::On && host::read_lossy(&tree.join(file))?.contains(switch) {
        for text in fixtures::directory("kernel").filter(|text| text.name == "streams.toml") {
            edited.apply(tree, &text)?;
        }
    }
    for path in &args.edit {
        edited.apply(tree, &Text::read(path, MIB)?)?;
    }
    Ok(edited)
}

/// The configuration symbols that this boot needs.
struct Wanted<'a> {
    index: &'a Index,
    outside: &'a [modules::Files],
    symbols: BTreeSet<&'a str>,
}

impl Wanted<'_> {
    /// Gives the board's modules, less those that `--module` brings.
    fn add_board(&mut self, board: &Board) -> Result<Vec<String>> {
        let mut names = [&board.helpers[..], &board.drivers].concat();
        for compatible in board.compatibles().into_iter().filter(|_| board.drivers.is_empty()) {
            let quoted = format!("\"{compatible}\"");
            let mut outside = self.outside.iter().flat_map(modules::Files::values);
            if outside.any(|file| String::from_utf8_lossy(file).contains(&quoted)) {
                continue;
            }
            let driver = self.index.by_compatible(compatible).ok_or_else(|| {
                Error::Request(format!(
                    "board {}: no media driver has the compatible {quoted}; \
                     give your driver with --kernel TREE or --module DIR",
                    board.name
                ))
            })?;
            names.push(driver.module.clone());
        }
        let drivers = names.iter().filter_map(|name| self.index.by_module(name));
        self.symbols.extend(drivers.map(|driver| driver.symbol.as_str()));
        Ok(names)
    }
}

/// The flavour's configuration, with a module for each wanted symbol that it lacks.
fn recipe<'a>(args: &Args, source: &'a Source, symbols: &BTreeSet<&str>) -> Recipe<'a> {
    let (flavour, parts): (_, &[&str]) = match args.flavour {
        Flavour::Checked => ("checked", &["base", "few", "checked"]),
        Flavour::Standard if !source.live => ("standard", &["base", "few", "all"]),
        Flavour::Standard | Flavour::Old => ("standard", &["base", "few"]),
    };
    let chosen = |text: &Text| parts.iter().any(|part| text.name == format!("{part}.config"));
    let files = fixtures::directory("kernel").filter(chosen);
    let mut config = String::from_iter(files.map(|text| text.content));
    // Older kernels offer 9p, which carries the guest's files, only along with the IP stack.
    if host::read_lossy(&source.path.join("fs/9p/Kconfig")).is_ok_and(|text| text.contains("depends on INET"))
    {
        config += "CONFIG_INET=y\n";
    }
    for symbol in symbols {
        if !config.contains(&format!("\n{symbol}=")) {
            config += &format!("{symbol}=m\n");
        }
    }
    Recipe { source, flavour, config }
}

fn unbuilt(name: &str, index: &Index, kernel: &Kernel) -> Error {
    let config: PathBuf = kernel.path.join(".config");
    Error::Request(match index.by_module(name) {
        Some(driver) => format!(
            "{name} was not built: {} depends on something that is off in {}",
            driver.symbol,
            config.display()
        ),
        None => format!("this kernel has no media driver whose module is called {name}"),
    })
}
