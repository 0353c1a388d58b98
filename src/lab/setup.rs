//! Gets the kernel and the modules that the boards need.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::Args;
use super::board::Board;
use super::cache::Cache;
use super::error::{Error, Result};
use super::kernel::Kernel;
use super::lookup::Index;
use super::modules::{self, Modules};
use super::outside::Outside;
use super::places::Places;
use super::programs::{self, Program};

pub struct Setup {
    pub kernel: Kernel,
    pub modules: Modules,
    /// The modules to load for each board.
    pub drivers: Vec<Vec<String>>,
    pub places: Places,
    pub programs: Vec<Program>,
}

impl Setup {
    pub fn build(args: &Args, cache: &Cache, boards: &[Board]) -> Result<Self> {
        let outside = args.module.iter().map(|path| Outside::read(path));
        let outside = outside.collect::<Result<Vec<_>>>()?;
        let source = args.choice.source(cache)?;
        let edited = args.choice.edits(&source.path)?;
        let index = Index::read(&source.path)?;

        let mut wanted = Wanted { index: &index, outside: &outside, symbols: BTreeSet::new() };
        let found = boards.iter().map(|board| wanted.add_board(board));
        let mut drivers = found.collect::<Result<Vec<_>>>()?;
        let changed = edited.files().filter_map(|file| index.by_file(file));
        wanted.symbols.extend(changed.map(|driver| driver.symbol.as_str()));
        let programs = if args.build_only { Vec::new() } else { programs::all(args, cache)? };
        let kernel = args.choice.kernel(cache, &source, &wanted.symbols)?;

        let mut places = Places::default();
        places.add_from_tree(
            &kernel,
            &edited,
            &drivers.iter().flatten().map(|name| modules::canonical(name)).collect(),
        )?;
        let mut modules = Modules::of(&kernel)?;
        modules.add(modules::rig(cache, &kernel)?);
        modules.add(edited.build(cache, &kernel)?);
        for outside in &outside {
            let wants = Vec::from_iter(boards.iter().map(|board| outside.wants(board)));
            let mut built = Vec::new();
            for wants in &wants {
                built.push(if wants.is_empty() {
                    Vec::new()
                } else {
                    outside.build(cache, &kernel, wants)?
                });
            }
            if built.iter().all(Vec::is_empty) {
                // With the first board, so that the kernel's word on loading them is quoted.
                built = vec![outside.build(cache, &kernel, &[])?];
            }
            for (names, files) in drivers.iter_mut().zip(&built) {
                // Of two drivers for one device, the one that is loaded first gets it.
                let helpers = names.iter().take_while(|name| is_helper(name, boards)).count();
                names.splice(helpers..helpers, files.iter().map(|file| modules::name_of(file)));
            }
            built.iter().flatten().for_each(|module| places.add_from_outside(module, outside.sources()));
            modules.add(built.concat());
        }
        if let Some(name) = drivers.iter().flatten().find(|name| !modules.has(name)) {
            return Err(unbuilt(name, &index, &kernel));
        }
        Ok(Self { kernel, modules, drivers, places, programs })
    }
}

fn is_helper(name: &String, boards: &[Board]) -> bool {
    boards.iter().any(|board| board.helpers.contains(name))
}

/// The configuration symbols that this boot needs.
struct Wanted<'a> {
    index: &'a Index,
    outside: &'a [Outside],
    symbols: BTreeSet<&'a str>,
}

impl Wanted<'_> {
    /// Gives the board's modules, less those that `--module` brings.
    fn add_board(&mut self, board: &Board) -> Result<Vec<String>> {
        let mut names = [&board.helpers[..], &board.drivers].concat();
        for chip in board.chips().filter(|_| board.drivers.is_empty()) {
            let Some(id) =
                chip.identity().filter(|id| !self.outside.iter().any(|outside| outside.claims(id)))
            else {
                continue;
            };
            let kind = if chip.compatible.is_some() { "compatible" } else { "id" };
            let driver = self.index.by_id(id).ok_or_else(|| {
                Error::Request(format!(
                    "board {}: no media driver has the {kind} {id:?}; \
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
