//! Reads what a build needs from a user's directory, or from around a lone source file.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::input::MIB;
use crate::lab::error::{At, Error, Result};
use crate::lab::modules::Files;
use crate::lab::{fixtures, host};

const MAKEFILES: &[&str] = &["Kbuild", "Makefile", "makefile", "GNUmakefile", "dkms.conf"];
const SOURCES: &[&str] = &[".c", ".h", ".S", ".inc", ".mk", "_shipped", ".dts", ".dtsi", ".dtso"];
/// What kbuild leaves on its way to a module.
pub const INTERMEDIATES: &[&str] = &[".o", ".cmd", ".mod", ".mod.c"];
const PRODUCTS: &[&str] = &[".ko", ".a", ".dtbo", "Module.symvers", "modules.order"];
const LIMIT: u64 = 64 * MIB;

pub fn ends_with_any(path: &Path, endings: &[&str]) -> bool {
    let name = fixtures::file_name(path);
    endings.iter().any(|ending| name.ends_with(ending))
}

pub fn is_makefile(path: &Path) -> bool {
    let name = fixtures::file_name(path);
    MAKEFILES.iter().any(|makefile| name.starts_with(makefile)) || name.ends_with(".mk")
}

/// The names in a source file's `#include` lines.
pub fn includes(content: &[u8]) -> Vec<String> {
    let name = |line: &str| {
        let rest = line.trim_start().strip_prefix('#')?.trim_start().strip_prefix("include")?;
        Some(rest.trim_start().strip_prefix(['"', '<'])?.split(['"', '>']).next()?.to_owned())
    };
    String::from_utf8_lossy(content).lines().filter_map(name).collect()
}

/// The sources and makefiles below `top` and the files that those name, without what a build has left.
pub fn of_directory(top: &Path) -> Result<Files> {
    let mut paths = host::files_below(top)?;
    // A makefile that generates this directory must generate it anew.
    let stale = |path: &Path| path.starts_with("build") && top.join("build/modules.order").exists();
    paths
        .retain(|path| !ends_with_any(path, INTERMEDIATES) && !ends_with_any(path, PRODUCTS) && !stale(path));
    let (sources, others): (Vec<_>, Vec<_>) =
        paths.into_iter().partition(|path| is_makefile(path) || ends_with_any(path, SOURCES));

    let mut reader = Reader::new(top);
    let mut named = BTreeSet::new();
    for path in sources {
        let content = reader.add(&top.join(&path), path.clone())?;
        if is_makefile(&path) {
            let in_name = |c: char| c.is_alphanumeric() || "._-+".contains(c);
            named.extend(String::from_utf8_lossy(content).split(|c| !in_name(c)).map(str::to_owned));
        } else {
            named.extend(includes(content).iter().map(|name| fixtures::file_name(Path::new(name))));
        }
    }
    for path in others.into_iter().filter(|path| named.contains(&fixtures::file_name(path))) {
        reader.add(&top.join(&path), path)?;
    }
    Ok(reader.files)
}

/// A source file and the headers of its own that it includes, with the file's place among them.
pub fn of_file(file: &Path) -> Result<(Files, PathBuf)> {
    let real = fs::canonicalize(file).at(file)?;
    let home = real.parent().unwrap_or(&real).to_owned();
    let (mut reader, mut waiting) = (Reader::new(file), vec![real.clone()]);
    while let Some(path) = waiting.pop() {
        if reader.files.contains_key(&path) {
            continue;
        }
        for name in includes(reader.add(&path, path.clone())?) {
            let places = [path.with_file_name(&name), home.join("include").join(&name)];
            let found = places.iter().find(|place| place.is_file());
            waiting.extend(found.and_then(|place| fs::canonicalize(place).ok()));
        }
    }
    let holds_all = |top: &&Path| reader.files.keys().all(|path| path.starts_with(top));
    let top = home.ancestors().find(holds_all).unwrap_or(Path::new("/"));
    let below = |path: &Path| path.strip_prefix(top).unwrap_or(path).to_owned();
    Ok((reader.files.into_iter().map(|(path, content)| (below(&path), content)).collect(), below(&real)))
}

struct Reader<'a> {
    given: &'a Path,
    files: Files,
    size: u64,
}

impl<'a> Reader<'a> {
    fn new(given: &'a Path) -> Self {
        Self { given, files: Files::new(), size: 0 }
    }

    fn add(&mut self, file: &Path, name: PathBuf) -> Result<&[u8]> {
        let content = host::read(file)?;
        self.size += content.len() as u64;
        if self.size > LIMIT {
            let given = self.given.display();
            return Err(Error::Request(format!("{given}: more than {} MiB of source", LIMIT / MIB)));
        }
        Ok(self.files.entry(name).or_insert(content))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
        let top = tempfile::tempdir().unwrap();
        for (path, content) in files {
            host::write(&top.path().join(path), content).unwrap();
        }
        top
    }

    fn names(files: &Files) -> Vec<&str> {
        files.keys().map(|path| path.to_str().unwrap()).collect()
    }

    #[test]
    fn a_directory_gives_what_its_sources_name_and_no_product() {
        let top = tree(&[
            ("Makefile", "V := $(shell cat VERSION)\nclean:\n\trm cam.ko Module.symvers"),
            ("cam.c", " # include \"tables/modes.def\""),
            ("tables/modes.def", ""),
            ("VERSION", ""),
            ("cam.ko", ""),
            ("cam.mod.c", ""),
            ("Module.symvers", ""),
            ("build/cam.c", "an old copy"),
            ("build/modules.order", ""),
            ("lab-out/report.json", ""),
        ]);
        let files = of_directory(top.path()).unwrap();
        assert_eq!(names(&files), ["Makefile", "VERSION", "cam.c", "tables/modes.def"]);
    }

    #[test]
    fn a_lone_file_brings_its_headers_and_no_neighbour() {
        let top = tree(&[
            ("a/cam.c", "#include <linux/i2c.h>\n#include <linux/own.h>\n#include \"../common/regs.h\""),
            ("a/include/linux/own.h", ""),
            ("a/other.c", ""),
            ("common/regs.h", "#include \"regs.h\""),
        ]);
        let (files, file) = of_file(&top.path().join("a/cam.c")).unwrap();
        assert_eq!(names(&files), ["a/cam.c", "a/include/linux/own.h", "common/regs.h"]);
        assert_eq!(file, Path::new("a/cam.c"));
    }
}
