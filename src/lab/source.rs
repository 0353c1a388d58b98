//! Kernel source trees: Debian's, unpacked into the cache, or a user's own. Neither is written to.

mod backports;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fmt, fs};

use super::cache::{self, Cache};
use super::error::{At, Error, Result};
use super::host;

/// With any of these in a tree, the kernel refuses to build it into another directory.
const BUILT_IN_PLACE: &[&str] =
    &[".config", "include/config", "arch/x86/include/generated", "arch/arm64/include/generated"];

/// A kernel's version, such as 6.12.121.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Release {
    /// The major and the minor number.
    pub series: (u32, u32),
    pub sublevel: u32,
}

impl Release {
    fn of(tree: &Path) -> Result<Self> {
        let path = tree.join("Makefile");
        let makefile = host::read_lossy(&path)?;
        let number = |name: &str| {
            let mut assignments = makefile.lines().filter_map(|line| line.split_once('='));
            let value = assignments.find(|(variable, _)| variable.trim() == name);
            value.and_then(|(_, value)| value.trim().parse().ok()).ok_or_else(|| {
                Error::Request(format!("{}: not a kernel's makefile (it has no {name})", path.display()))
            })
        };
        Ok(Self { series: (number("VERSION")?, number("PATCHLEVEL")?), sublevel: number("SUBLEVEL")? })
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}.{}", self.series.0, self.series.1, self.sublevel)
    }
}

pub struct Source {
    pub path: PathBuf,
    /// Tells this tree from others in the cache.
    pub id: String,
    /// Whether the tree may have changed since the last build.
    pub live: bool,
    pub release: Release,
}

impl Source {
    fn new(path: PathBuf, id: String, live: bool) -> Result<Self> {
        Ok(Self { release: Release::of(&path)?, path, id, live })
    }

    /// The newest in Debian's backports.
    pub fn latest(cache: &Cache) -> Result<Self> {
        let id = backports::newest(cache)?;
        Self::new(cache.path(&format!("sources/{id}")), id, false)
    }

    pub fn debian(cache: &Cache, package: &str) -> Result<Self> {
        let archive = format!("/usr/src/{package}.tar.xz");
        let Ok(file) = fs::metadata(&archive) else {
            return Err(Error::Missing { missing: archive, packages: package.to_owned() });
        };
        let id = format!("{package}-{}", cache::key((file.size(), file.mtime())));
        let path = cache.entry(&format!("sources/{id}"), |directory| {
            host::require(&[host::TO_BUILD_MODULES, host::TO_BUILD_KERNEL])?;
            eprintln!("lab: unpacking {archive}");
            unpack(Path::new(&archive), directory)
        })?;
        Self::new(path, id, false)
    }

    pub fn user(cache: &Cache, tree: &Path) -> Result<Self> {
        let path = fs::canonicalize(tree).at(tree)?;
        if !path.join("drivers/media/Kconfig").exists() {
            return Err(Error::Request(format!(
                "{}: not a kernel source tree (it has no drivers/media/Kconfig)",
                tree.display()
            )));
        }
        let id = format!("tree-{}", cache::key(&path));
        if BUILT_IN_PLACE.iter().any(|sign| path.join(sign).exists()) {
            let id = format!("{id}-links");
            let links = cache.path(&format!("sources/{id}"));
            let _lock = cache.lock(&id)?;
            link_sources(&path, &links)?;
            return Self::new(links, id, true);
        }
        host::require_plain(&path, "move the tree")?;
        Self::new(path, id, true)
    }
}

fn unpack(archive: &Path, directory: &Path) -> Result<()> {
    let mut tar = Command::new("tar");
    tar.arg("xf").arg(archive).args(["--strip-components=1", "--no-same-owner", "-C"]);
    host::run("unpacking the kernel", tar.arg(directory)).map(drop)
}

/// Makes `links` a clean view of a tree that holds a build: a link to each file that is source.
fn link_sources(tree: &Path, links: &Path) -> Result<()> {
    if !tree.join(".git").exists() {
        return Err(Error::Request(format!(
            "{}: this tree has been built in, and without git its sources cannot be told from \
             the build's products; use a clean copy, or run `make mrproper` there",
            tree.display()
        )));
    }
    host::require(&[&[("git", "git")]])?;
    let mut git = Command::new("git");
    git.args(["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
    let listing = host::run("listing the tree's files", git.current_dir(tree))?;
    for name in listing.split(|&byte| byte == 0).map(OsStr::from_bytes) {
        let (file, link) = (tree.join(name), links.join(name));
        if !name.is_empty() && !link.is_symlink() && file.exists() {
            fs::create_dir_all(link.parent().unwrap_or(links)).at(&link)?;
            symlink(file, &link).at(&link)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_release_comes_from_the_top_makefile() {
        let tree = tempfile::tempdir().unwrap();
        let release = |makefile: &str| {
            host::write(&tree.path().join("Makefile"), makefile).unwrap();
            Release::of(tree.path()).map(|release| release.to_string()).map_err(|error| error.to_string())
        };
        assert_eq!(release("# A\nVERSION = 7\nPATCHLEVEL = 10\nSUBLEVEL = 0\n"), Ok("7.10.0".to_owned()));
        assert!(release("VERSION = 7\n").unwrap_err().ends_with("(it has no PATCHLEVEL)"));
    }

    #[test]
    fn a_tree_that_holds_a_build_is_seen_without_it() {
        let (tree, links) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (tree, links) = (tree.path(), links.path());
        for file in ["drivers/new.c", "drivers/new.o", "include/config/X"] {
            host::write(&tree.join(file), file).unwrap();
        }
        host::write(&tree.join(".gitignore"), "*.o\n/include/config/\n").unwrap();
        let refusal = link_sources(tree, links).unwrap_err();
        assert!(refusal.to_string().contains("make mrproper"));

        host::run("git", Command::new("git").arg("init").arg(tree)).unwrap();
        link_sources(tree, links).unwrap();
        host::write(&tree.join("drivers/newer.c"), "").unwrap();
        link_sources(tree, links).unwrap();
        let seen = host::files_below(links).unwrap();
        assert_eq!(seen, [Path::new("drivers/new.c"), Path::new("drivers/newer.c")]);
    }
}
