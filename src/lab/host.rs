//! The host's programs and files.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, thread};

use super::arch::Platform;
use super::error::{At, Error, Result};
use crate::input::{MIB, read_bounded};

/// Each is a program or an absolute path, with its Debian package.
pub type Needs = [(&'static str, &'static str)];

pub const TO_BOOT: &Needs = &[
    ("busybox", "busybox-static"),
    ("dtc", "device-tree-compiler"),
    ("ldd", "libc-bin"),
    ("objcopy", "binutils"),
    ("setpriv", "util-linux"),
];
pub const TO_BUILD_MODULES: &Needs = &[("make", "make"), ("gcc", "gcc"), ("ld", "binutils")];
pub const TO_BUILD_KERNEL: &Needs = &[
    ("flex", "flex"),
    ("bison", "bison"),
    ("bc", "bc"),
    ("perl", "perl"),
    ("xz", "xz-utils"),
    ("/usr/include/gelf.h", "libelf-dev"),
];

/// The most that the lab reads of any one file: a program, a module or a log.
const FILE_LIMIT: u64 = 512 * MIB;
const QUOTED_LINES: usize = 30;

/// Names everything that is missing at once, so that one installation is enough.
pub fn require(needs: &[&Needs]) -> Result<()> {
    let (missing, packages): (Vec<_>, BTreeSet<_>) = needs
        .iter()
        .copied()
        .flatten()
        .copied()
        .filter(|(name, _)| !(name.starts_with('/') && Path::new(name).exists()))
        .filter(|(name, _)| which(Path::new(name)).is_none())
        .unzip();
    if missing.is_empty() {
        return Ok(());
    }
    Err(Error::Missing { missing: missing.join(", "), packages: Vec::from_iter(packages).join(" ") })
}

/// Finds a program as a shell would.
pub fn which(program: &Path) -> Option<PathBuf> {
    let runnable = |path: &PathBuf| {
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    if program.components().count() > 1 {
        return Some(program.to_owned()).filter(runnable);
    }
    env::split_paths(&env::var_os("PATH")?).map(|directory| directory.join(program)).find(runnable)
}

/// Runs a command to its end and gives its output. A failure quotes its last complaints.
pub fn run(job: &str, command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output().at(command.get_program())?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let complaints = String::from_utf8_lossy(&output.stderr);
    Err(Error::Tool {
        job: job.to_owned(),
        output: format!("{}\n  ({})", quote_tail(complaints.lines()), output.status),
    })
}

/// The last few lines, indented and fit for a terminal.
pub fn quote_tail<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let lines = Vec::from_iter(lines);
    quote(&lines[lines.len().saturating_sub(QUOTED_LINES)..])
}

/// Indents lines, and blanks the control characters in them.
pub fn quote(lines: &[&str]) -> String {
    let clean = |line: &&str| format!("  {}", line.replace(char::is_control, " ").trim_end());
    Vec::from_iter(lines.iter().map(clean)).join("\n")
}

/// The kernel's `make`, at this niceness, and deaf to a cross-compiling user's environment.
pub fn make(platform: &Platform, source: &Path, output: &Path, niceness: u8) -> Command {
    let jobs = thread::available_parallelism().map_or(1, usize::from);
    let mut command = Command::new("nice");
    command
        .env_clear()
        .envs(env::vars_os().filter(|(name, _)| name == "PATH" || name == "TMPDIR"))
        .args(["-n", &niceness.to_string(), "make", "-s", &format!("-j{jobs}"), "-C"])
        .arg(source)
        .arg(format!("O={}", output.display()))
        .args(platform.make_variables());
    command
}

/// The kernel's makefiles pass paths through make and the shell without quoting them.
pub fn require_plain(path: &Path, remedy: &str) -> Result<()> {
    let plain = |c: char| c.is_alphanumeric() || "/._-+@~".contains(c);
    if path.to_str().is_some_and(|text| text.chars().all(plain)) {
        return Ok(());
    }
    Err(Error::Request(format!(
        "{}: the kernel cannot be built with spaces or punctuation in a path; {remedy}",
        path.display()
    )))
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).at(path)?;
    Ok(read_bounded(&path.display().to_string(), file, FILE_LIMIT)?)
}

/// Reads what a program wrote, where a stray byte is no reason to stop.
pub fn read_lossy(path: &Path) -> Result<String> {
    Ok(String::from_utf8_lossy(&read(path)?).into_owned())
}

/// Writes a file, and the directories that lead to it.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent).at(parent)?;
    }
    fs::write(path, content).at(path)
}

/// The files below `root` as sorted relative paths, less hidden ones. Links to files count.
pub fn files_below(root: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut directories = vec![PathBuf::new()];
    while let Some(directory) = directories.pop() {
        let full = root.join(&directory);
        for entry in fs::read_dir(&full).at(&full)? {
            let entry = entry.at(&full)?;
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                continue;
            }
            let path = directory.join(entry.file_name());
            if entry.file_type().at(entry.path())?.is_dir() {
                directories.push(path);
            } else if entry.path().is_file() {
                files.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}
