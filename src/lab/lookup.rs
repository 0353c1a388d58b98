//! Finds in a source tree the module and the configuration symbol behind a driver.

use std::path::{Path, PathBuf};

use super::error::Result;
use super::{host, modules};

const DRIVER_DIRECTORIES: &[&str] =
    &["drivers/media", "drivers/staging/media", "drivers/gpu/ipu-v3", "drivers/mux"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Driver {
    pub module: String,
    pub symbol: String,
    /// Its objects, from the top of the tree.
    pub objects: Vec<PathBuf>,
}

/// The media drivers that a tree's makefiles name.
pub struct Index {
    tree: PathBuf,
    drivers: Vec<Driver>,
}

impl Index {
    pub fn read(tree: &Path) -> Result<Self> {
        let mut drivers = Vec::new();
        for top in DRIVER_DIRECTORIES.iter().filter(|top| tree.join(top).is_dir()) {
            for file in host::files_below(&tree.join(top))? {
                if file.ends_with("Makefile") {
                    let file = Path::new(top).join(file);
                    drivers.extend(drivers_in(&file, &host::read_lossy(&tree.join(&file))?));
                }
            }
        }
        Ok(Self { tree: tree.to_owned(), drivers })
    }

    pub fn by_module(&self, name: &str) -> Option<&Driver> {
        let name = modules::canonical(name);
        self.drivers.iter().find(|driver| driver.module == name)
    }

    pub fn by_file(&self, source: &Path) -> Option<&Driver> {
        let object = source.with_extension("o");
        self.drivers.iter().find(|driver| driver.objects.contains(&object))
    }

    /// The driver for a compatible, an I2C id or an ACPI id.
    pub fn by_id(&self, id: &str) -> Option<&Driver> {
        let quoted = format!("\"{id}\"");
        let claims = |object: &PathBuf| {
            host::read_lossy(&self.tree.join(object).with_extension("c"))
                .is_ok_and(|source| source.contains(&quoted))
        };
        // Bridges quote the ids of the chips on their cards too.
        let is_chip =
            |driver: &&Driver| driver.objects.iter().any(|object| object.starts_with("drivers/media/i2c"));
        let (chips, others): (Vec<_>, Vec<_>) = self.drivers.iter().partition(is_chip);
        let mut candidates = self.by_module(id).into_iter().chain(chips).chain(others);
        candidates.find(|driver| driver.objects.iter().any(claims))
    }
}

/// The modules that a makefile builds under a configuration symbol.
pub fn drivers_in(makefile: &Path, text: &str) -> Vec<Driver> {
    let text = text.replace("\\\n", " ");
    let assignments = Vec::from_iter(text.lines().filter_map(|line| {
        let (variable, value) = line.split_once('=')?;
        let objects = value.split_whitespace().filter_map(|word| word.strip_suffix(".o"));
        Some((variable.trim_end_matches([' ', '\t', '+', ':']), Vec::from_iter(objects)))
    }));
    let mut drivers = Vec::new();
    for (variable, modules) in &assignments {
        let symbol = variable.strip_prefix("obj-$(").and_then(|rest| rest.strip_suffix(')'));
        let Some(symbol) = symbol else { continue };
        for module in modules {
            let lists_parts = |variable: &str| {
                let kind = variable.strip_prefix(module).unwrap_or_default();
                kind == "-y" || kind == "-objs" || kind.starts_with("-$(")
            };
            let parts = (assignments.iter().filter(|(variable, _)| lists_parts(variable)))
                .flat_map(|(_, parts)| parts);
            drivers.push(Driver {
                module: modules::canonical(module),
                symbol: symbol.to_owned(),
                objects: (parts.chain([module]))
                    .map(|part| makefile.with_file_name(format!("{part}.o")))
                    .collect(),
            });
        }
    }
    drivers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_compatible_leads_to_the_module_that_its_file_is_part_of() {
        let tree = tempfile::tempdir().unwrap();
        let directory = tree.path().join("drivers/media/i2c");
        let makefile = "cam-x-objs := core.o \\\n\tbus.o\n\
                        obj-$(CONFIG_CAM) += cam.o\nobj-$(CONFIG_CAM_X)\t+= cam-x.o\n";
        host::write(&directory.join("Makefile"), makefile).unwrap();
        host::write(&directory.join("cam.c"), r#"{ "acme,cam-x2" }"#).unwrap();
        host::write(&directory.join("bus.c"), r#"{ "acme,cam-x" }"#).unwrap();
        let index = Index::read(tree.path()).unwrap();
        let driver = index.by_id("acme,cam-x").unwrap();
        assert_eq!((&*driver.module, &*driver.symbol), ("cam_x", "CONFIG_CAM_X"));
        assert_eq!(index.by_module("cam-x"), Some(driver));
        assert_eq!(index.by_file(Path::new("drivers/media/i2c/core.c")), Some(driver));
        assert_eq!(index.by_id("acme,cam"), None);
    }
}
