//! Builds a kernel and keeps what it takes to boot it and to build modules for it.
//!
//! One build directory per source and flavour follows the configuration last asked for, so a
//! change costs only the objects that it touches. Each result is copied out to a cache entry of
//! its own, so runs with different configurations never undo each other's work.

pub mod config;
pub mod instruments;
mod survival;

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use self::config::Config;
use super::arch::Platform;
use super::cache::{self, Cache};
use super::error::{At, Result};
use super::host;
use super::source::Source;

/// A build takes every core for minutes, so it gives way to other work.
const NICENESS: u8 = 10;
/// Without TCP, some stable kernels fail to link: code that only TCP calls refers to a function that
/// only TCP defines. This header excuses the reference, and spares every build the whole IP stack.
const WITHOUT_TCP: &str = "without-tcp.h";

/// What an external module's build reads from the build directory, where it exists.
const KEPT: &[&str] = &[
    ".config",
    "Makefile",
    "Module.symvers",
    "modules.order",
    "include",
    "scripts",
    "tools/objtool/objtool",
];

/// A finished build, which never changes.
pub struct Kernel {
    pub path: PathBuf,
    pub platform: &'static Platform,
}

pub struct Recipe<'a> {
    pub source: &'a Source,
    pub platform: &'static Platform,
    pub flavour: &'a str,
    pub config: Config,
    /// Variables for `make`.
    pub instruments: Vec<String>,
}

impl Kernel {
    pub fn build(cache: &Cache, recipe: &Recipe) -> Result<Self> {
        let Recipe { source, platform, flavour, ref config, .. } = *recipe;
        let mut name = format!("{}-{flavour}", source.id);
        name.extend((!platform.is_native()).then(|| format!("-{}", platform.directory)));
        let mut entry = format!("kernels/{name}-{}", cache::key(config.lines()));
        if !source.live && cache.path(&entry).exists() {
            // The build may have been for a boot that could do without a driver which this one needs.
            survival::check(config, platform, &source.path, &cache.path(&entry))?;
            return Ok(Self { path: cache.path(&entry), platform });
        }
        host::require(&[host::TO_BUILD_MODULES, host::TO_BUILD_KERNEL, platform.to_build])?;
        let build = cache.path(&format!("builds/{name}"));
        let lock = cache.lock(&name)?;
        if source.live || !cache.path(&entry).exists() {
            compile(recipe, &build, &lock)?;
        }
        if source.live {
            entry = format!("kernels/{name}-{}", fingerprint(platform, &build)?);
        }
        let path = cache.entry(&entry, |kept| keep(platform, &source.path, &build, kept))?;
        Ok(Self { path, platform })
    }

    pub fn image(&self) -> PathBuf {
        self.path.join(self.platform.image_path())
    }

    pub fn source(&self) -> PathBuf {
        self.path.join("source")
    }

    /// The command that builds modules for this kernel.
    pub fn make(&self) -> Command {
        let mut make = host::make(self.platform, &self.source(), &self.path, 0);
        make.args(instruments::of_module());
        make
    }

    /// The modules, as paths from the top of the tree without an extension.
    pub fn modules(&self) -> Result<Vec<PathBuf>> {
        modules(&self.path)
    }

    /// The objects that make up a module, as paths from the top of the tree.
    pub fn objects(&self, module: &Path) -> Result<Vec<PathBuf>> {
        objects(&self.path, module)
    }
}

pub fn modules(build: &Path) -> Result<Vec<PathBuf>> {
    let order = host::read_lossy(&build.join("modules.order"))?;
    Ok(order.lines().map(|line| Path::new(line).with_extension("")).collect())
}

fn objects(build: &Path, module: &Path) -> Result<Vec<PathBuf>> {
    let list = host::read_lossy(&build.join(module).with_extension("mod"))?;
    Ok(list.split_whitespace().map(PathBuf::from).collect())
}

fn compile(recipe: &Recipe, build: &Path, lock: &File) -> Result<()> {
    let make = |job: &str, arguments: &[&str]| {
        // A make that outlives this process goes on holding the lock, through its input.
        let lock = lock.try_clone().at(build)?;
        let mut make = host::make(recipe.platform, &recipe.source.path, build, NICENESS);
        host::run(job, make.args(&recipe.instruments).args(arguments).stdin(lock))
    };
    let wanted = build.join("lab.config");
    host::write(&wanted, recipe.config.lines().join("\n") + "\n")?;
    let wanted = format!("KCONFIG_ALLCONFIG={}", wanted.display());
    make("configuring the kernel", &["allnoconfig", &wanted])?;
    for warning in survival::check(&recipe.config, recipe.platform, &recipe.source.path, build)? {
        eprintln!("lab: {warning}");
    }
    let is_built = build.join(recipe.platform.image_path()).exists();
    let pace = if is_built { "only what changed" } else { "this takes minutes" };
    eprintln!("lab: building the kernel in {} ({pace})", build.display());
    if !build.join(WITHOUT_TCP).exists() {
        host::write(&build.join(WITHOUT_TCP), "#pragma weak __reqsk_free\n")?;
    }
    let without_tcp = format!("CFLAGS_request_sock.o=-include {WITHOUT_TCP}");
    make("building the kernel", &[recipe.platform.image, "modules", &without_tcp]).map(drop)
}

/// Changes whenever the build's products do.
fn fingerprint(platform: &Platform, build: &Path) -> Result<String> {
    let modules = modules(build)?.into_iter().map(|module| module.with_extension("ko"));
    let products = modules.chain([platform.image_path().into()]);
    let contents: Result<Vec<_>> = products.map(|file| host::read(&build.join(file))).collect();
    Ok(cache::key(contents?))
}

fn keep(platform: &Platform, source: &Path, build: &Path, kept: &Path) -> Result<()> {
    let mut files = Vec::from_iter(KEPT.iter().map(PathBuf::from));
    files.extend([platform.image_path(), format!("arch/{}/include", platform.directory)].map(PathBuf::from));
    for module in modules(build)? {
        for object in objects(build, &module)? {
            // The second is the compiler's map of the code, which `--coverage` reads.
            files.extend([object.clone(), object.with_extension("gcno")]);
        }
        files.extend(["ko", "mod"].map(|extension| module.with_extension(extension)));
    }
    files.retain(|file| build.join(file).exists());
    let mut copy = Command::new("cp");
    copy.args(["-a", "--parents"]).args(files).arg(kept).current_dir(build);
    host::run("copying the kernel", &mut copy)?;
    symlink(fs::canonicalize(source).at(source)?, kept.join("source")).at(kept)
}
