//! Kernel modules: building the lab's own, and loading each after those it needs.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::arch::Platform;
use super::cache::{self, Cache};
use super::error::{Error, Result};
use super::kernel::{self, Kernel};
use super::{fixtures, host, relink};

/// The files of a module's directory, by relative path.
pub type Files = BTreeMap<PathBuf, Vec<u8>>;

/// The name under which the kernel knows a module.
pub fn canonical(name: &str) -> String {
    name.replace('-', "_")
}

pub fn name_of(path: &Path) -> String {
    canonical(&fixtures::file_name(&path.with_extension("")))
}

/// Builds the modules that `files` describe, once for each content and kernel.
pub fn build(cache: &Cache, kernel: &Kernel, what: &str, files: &Files) -> Result<Vec<PathBuf>> {
    let entry = format!("modules/{}", cache::key((&kernel.path, files)));
    let built = cache.entry(&entry, |directory| {
        host::require(&[host::TO_BUILD_MODULES, kernel.platform.to_build])?;
        eprintln!("lab: building {what}");
        let sources = directory.join("src");
        for (path, content) in files {
            host::write(&sources.join(path), content)?;
        }
        let mut make = kernel.make();
        make.arg(format!("M={}", sources.display())).arg("modules");
        host::run(&format!("building {what}"), &mut make).map_err(|error| {
            // The compiler saw copies; the user knows the files by their own names.
            Error::Request(error.to_string().replace(&format!("{}/", sources.display()), ""))
        })?;
        for module in kernel::modules(&sources)? {
            let file = sources.join(module).with_extension("ko");
            let kept = directory.join("ko").join(fixtures::file_name(&file));
            host::write(&kept, host::read(&file)?)?;
        }
        Ok(())
    })?;
    let built = built.join("ko");
    Ok(host::files_below(&built)?.iter().map(|file| built.join(file)).collect())
}

pub fn rig(cache: &Cache, kernel: &Kernel) -> Result<Vec<PathBuf>> {
    let files = fixtures::directory("rig").map(|text| (text.name.into(), text.content.into_bytes()));
    build(cache, kernel, "the rig", &files.collect())
}

/// The modules that a boot can choose from, by name.
pub struct Modules {
    platform: &'static Platform,
    files: BTreeMap<String, PathBuf>,
}

impl Modules {
    pub fn of(kernel: &Kernel) -> Result<Self> {
        let mut modules = Self { platform: kernel.platform, files: BTreeMap::new() };
        let files = kernel.modules()?.into_iter();
        modules.add(files.map(|module| kernel.path.join(module).with_extension("ko")));
        Ok(modules)
    }

    /// Each file takes the place of any module of the same name.
    pub fn add(&mut self, files: impl IntoIterator<Item = PathBuf>) {
        self.files.extend(files.into_iter().map(|file| (name_of(&file), file)));
    }

    pub fn has(&self, name: &str) -> bool {
        self.files.contains_key(&canonical(name))
    }

    /// Appends a module to `loaded`, after those it needs, unless it is there already.
    /// Those that come after the rig call its wrappers.
    pub fn load(&self, name: &str, loaded: &mut Vec<(String, Vec<u8>)>) -> Result<()> {
        let rig = loaded.iter().find(|(name, _)| name == "rig");
        let wrapped = rig.map(|(_, content)| relink::wrapped_by(content)).unwrap_or_default();
        self.load_with(name, &wrapped, loaded)
    }

    fn load_with(
        &self,
        name: &str,
        wrapped: &BTreeSet<String>,
        loaded: &mut Vec<(String, Vec<u8>)>,
    ) -> Result<()> {
        let name = canonical(name);
        if loaded.iter().any(|(other, _)| *other == name) {
            return Ok(());
        }
        let Some(file) = self.files.get(&name) else {
            return Err(Error::Request(format!("the kernel has no module called {name}")));
        };
        let content = relink::read(self.platform, file, wrapped)?;
        let needed = info(&content, "depends").join(",");
        // Listed at once, so that modules which need each other end the recursion.
        let position = loaded.len();
        loaded.push((name, content));
        for other in needed.split(',').filter(|other| !other.is_empty()) {
            self.load_with(other, wrapped, loaded)?;
        }
        loaded[position..].rotate_left(1);
        Ok(())
    }
}

/// The values of one key in a module's information, which is a run of `key=value` C strings.
fn info(module: &[u8], key: &str) -> Vec<String> {
    let prefix = format!("{key}=");
    (module.split(|&byte| byte == 0))
        .filter_map(|entry| entry.strip_prefix(prefix.as_bytes()))
        .map(|value| String::from_utf8_lossy(value).into_owned())
        .collect()
}
