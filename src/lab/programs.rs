//! The programs that a guest gets, built for its architecture.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, process};

use super::arch::Arch;
use super::cache::Cache;
use super::error::{At, Error, Result};
use super::{Args, apt, fixtures, host};

/// The checkout that this program was built from. It may be gone.
const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

/// A file of the host, and its name in the guest's /bin.
pub type Program = (PathBuf, String);

/// Those that the user has named, each checked.
pub fn given(args: &Args) -> Result<Vec<Program>> {
    let arch = args.choice.arch;
    let mut programs = Vec::new();
    for program in &args.with {
        let path = host::which(program)
            .ok_or_else(|| Error::Request(format!("{}: no such program", program.display())))?;
        programs.push((path, fixtures::file_name(program)));
    }
    if let Some(binary) = &args.binary {
        if elf_machine(binary)? != Some(arch.elf_machine()) {
            return Err(Error::Request(format!("{}: not a program for {}", binary.display(), arch.name())));
        }
        programs.push((binary.clone(), "subdev-conform".to_owned()));
    }
    let runs = [Arch::Arm64, Arch::Armhf].map(Arch::elf_machine);
    for (path, _) in programs.iter().filter(|_| arch != Arch::X86_64) {
        if elf_machine(path)?.is_some_and(|machine| !runs.contains(&machine)) {
            let problem = "an ARM guest cannot run it; give a static program for ARM";
            return Err(Error::Request(format!("{}: {problem}", path.display())));
        }
    }
    Ok(programs)
}

/// Those, a shell, and the harness.
pub fn all(args: &Args, cache: &Cache) -> Result<Vec<Program>> {
    let (arch, mut programs) = (args.choice.arch, given(args)?);
    programs.insert(0, (busybox(arch, cache)?, "busybox".to_owned()));
    if args.binary.is_none() {
        programs.insert(0, (harness(arch)?, "subdev-conform".to_owned()));
    }
    Ok(programs)
}

/// `None` for a script.
fn elf_machine(program: &Path) -> Result<Option<u16>> {
    let content = host::read(program)?;
    let machine = content.strip_prefix(b"\x7fELF").and_then(|rest| rest.get(14..16)?.try_into().ok());
    Ok(machine.map(u16::from_le_bytes))
}

fn busybox(arch: Arch, cache: &Cache) -> Result<PathBuf> {
    if arch == Arch::X86_64 {
        let missing =
            || Error::Missing { missing: "busybox".to_owned(), packages: "busybox-static".to_owned() };
        return host::which("busybox".as_ref()).ok_or_else(missing);
    }
    // The package cannot be installed beside the host's own.
    let entry = cache.entry("programs/busybox-arm64", |directory| {
        eprintln!("lab: fetching Debian's busybox-static for arm64");
        let apt = apt::Apt::new(&directory.join("apt"), apt::RELEASE, "arm64")?;
        apt.extract("busybox-static", |contents| {
            fs::copy(contents.join("usr/bin/busybox"), directory.join("busybox")).map(drop).at(contents)
        })?;
        fs::remove_dir_all(directory.join("apt")).at(directory)
    })?;
    Ok(entry.join("busybox"))
}

/// This program; for ARM, the build that lies beside it, or else one that is made now from its source.
fn harness(arch: Arch) -> Result<PathBuf> {
    if arch == Arch::X86_64 {
        // This link holds even if a build has replaced the file since.
        return Ok(format!("/proc/{}/exe", process::id()).into());
    }
    let name = format!("subdev-conform-{}", arch.name());
    let beside = env::current_exe().at("/proc/self/exe")?.with_file_name(&name);
    let script = Path::new(SOURCE).join("scripts/cross-build");
    if beside.exists() {
        return Ok(beside);
    }
    if !script.exists() {
        return Err(Error::Request(format!(
            "there is no {}; build it with scripts/package in the project's source, or give one with --binary",
            beside.display()
        )));
    }
    eprintln!("lab: building the harness for {} with {}", arch.name(), script.display());
    let mut build = Command::new(&script);
    build.args([arch.name(), "--no-install", "--profile", "lab", "--quiet"]).stdin(Stdio::null());
    let path = host::run(&format!("building {name}"), &mut build)?;
    Ok(String::from_utf8_lossy(&path).trim_end().into())
}
