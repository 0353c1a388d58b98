//! The guest's root file system: a cpio archive in the "newc" format.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::error::{At, Result};
use super::programs::Program;
use super::{fixtures, host};

const DIRECTORY: usize = 0o040_755;
const FILE: usize = 0o100_755;

const DIRECTORIES: &[&str] = &["dev", "host", "out", "proc", "run/lock", "sys", "tmp"];
const PASSWD: &str = "root:x:0:0::/tmp:/bin/sh\nuser:x:1000:1000::/tmp:/bin/sh\n\
                      nobody:x:65534:65534::/tmp:/bin/sh\n";
const GROUP: &str = "root:x:0:\nvideo:x:44:user\nuser:x:1000:\nnogroup:x:65534:\n";

pub struct Initramfs {
    archive: Vec<u8>,
    paths: BTreeSet<PathBuf>,
}

impl Initramfs {
    /// A system with its accounts and these programs.
    pub fn new(programs: &[Program]) -> Result<Self> {
        let mut root = Self { archive: Vec::new(), paths: BTreeSet::new() };
        for directory in DIRECTORIES {
            root.add(Path::new(directory), DIRECTORY, &[]);
        }
        root.file("init", fixtures::INIT.as_bytes());
        root.file("etc/passwd", PASSWD.as_bytes());
        root.file("etc/group", GROUP.as_bytes());
        programs.iter().try_for_each(|(path, name)| root.program(path, name))?;
        Ok(root)
    }

    pub fn file(&mut self, path: impl AsRef<Path>, content: &[u8]) {
        self.add(path.as_ref(), FILE, content);
    }

    /// Puts a program in /bin, and its libraries where the host has them.
    fn program(&mut self, program: &Path, name: &str) -> Result<()> {
        self.file(format!("bin/{name}"), &host::read(program)?);
        // ldd fails on scripts and static programs, which need nothing.
        let listing = Command::new("ldd").arg(program).output().at("ldd")?.stdout;
        for line in String::from_utf8_lossy(&listing).lines() {
            let library = line.split_once('/').and_then(|(_, rest)| rest.rsplit_once(" (0x"));
            if let Some((library, _)) = library {
                self.file(library, &host::read(&Path::new("/").join(library))?);
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.add(Path::new("TRAILER!!!"), 0, &[]);
        self.archive
    }

    fn add(&mut self, path: &Path, mode: usize, content: &[u8]) {
        let name = path.as_os_str().as_bytes();
        if name.is_empty() || !self.paths.insert(path.to_owned()) {
            return;
        }
        if let Some(parent) = path.parent() {
            self.add(parent, DIRECTORY, &[]);
        }
        // Inode, mode, owner, group, links, time, size, four device numbers, name size, checksum.
        let header = [0, mode, 0, 0, 1, 0, content.len(), 0, 0, 0, 0, name.len() + 1, 0];
        self.archive.extend(b"070701");
        self.archive.extend(header.iter().flat_map(|field| format!("{field:08x}").into_bytes()));
        for part in [&[name, b"\0"].concat(), content] {
            self.archive.extend(part);
            self.archive.resize(self.archive.len().next_multiple_of(4), 0);
        }
    }
}
