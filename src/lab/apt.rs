//! Fetches Debian's packages with sources and lists of the lab's own, and installs nothing.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use super::error::{At, Error, Result};
use super::host;

/// The release of Debian from which the lab fetches.
pub const RELEASE: &str = "trixie";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
const MIRROR: &str = "SUBDEV_CONFORM_MIRROR";
const TO_FETCH: &host::Needs =
    &[("apt-get", "apt"), ("apt-cache", "apt"), ("dpkg-deb", "dpkg"), (KEYRING, "debian-archive-keyring")];

/// The Debian mirror that the user names, or else the one in the system's sources.
fn mirror() -> Result<String> {
    if let Some(mirror) = env::var(MIRROR).ok().filter(|mirror| !mirror.is_empty()) {
        if mirror.contains(char::is_whitespace) || !mirror.contains(':') {
            return Err(Error::Request(format!("{MIRROR} must be a mirror's URL, unlike {mirror:?}")));
        }
        return Ok(mirror);
    }
    let system = fs::read_to_string("/etc/os-release").unwrap_or_default();
    let codename = system.lines().find_map(|line| line.strip_prefix("VERSION_CODENAME="));
    let codename = codename.filter(|_| system.lines().any(|line| line == "ID=debian"));
    let release = format!("Release: {}", codename.unwrap_or("stable"));
    // A system that has never run `apt-get update` does not know its sources' labels.
    for filters in [["Origin: Debian", "Label: Debian"], ["--no-release-info", &release]] {
        let mut apt = Command::new("apt-get");
        apt.args(["indextargets", "--format", "$(REPO_URI)", "Component: main"]).args(filters);
        let mirrors = host::run("asking apt for its mirror", &mut apt)?;
        if let Some(mirror) = String::from_utf8_lossy(&mirrors).lines().next() {
            return Ok(mirror.to_owned());
        }
    }
    Err(Error::Request(format!("apt has no Debian mirror among its sources; name one in {MIRROR}")))
}

/// An apt that keeps the system's proxies and passwords, and reads and writes only its own directory.
pub struct Apt {
    directory: PathBuf,
}

impl Apt {
    /// Reads the list of one of Debian's suites.
    pub fn new(directory: &Path, suite: &str, arch: &str) -> Result<Self> {
        host::require(&[TO_FETCH])?;
        let source = format!("deb [arch={arch} signed-by={KEYRING}] {} {suite} main\n", mirror()?);
        host::write(&directory.join("sources.list"), source)?;
        for empty in ["lists/partial", "none"] {
            fs::create_dir_all(directory.join(empty)).at(directory)?;
        }
        // The hooks that are cleared look after the system's own lists and caches.
        let settings = format!(
            "Dir::Etc::SourceList \"{here}/sources.list\";\n\
             Dir::Etc::SourceParts \"{here}/none\";\n\
             Dir::Etc::Preferences \"/dev/null\";\n\
             Dir::Etc::PreferencesParts \"{here}/none\";\n\
             Dir::State::Lists \"{here}/lists\";\n\
             Dir::State::status \"/dev/null\";\n\
             Dir::Cache \"{here}\";\n\
             APT::Architecture \"{arch}\";\n\
             APT::Default-Release \"\";\n\
             APT::Get::AllowUnauthenticated \"false\";\n\
             APT::Update::Error-Mode \"any\";\n\
             Acquire::AllowInsecureRepositories \"false\";\n\
             Acquire::AllowDowngradeToInsecureRepositories \"false\";\n\
             Acquire::Languages \"none\";\n\
             #clear APT::Update::Pre-Invoke;\n\
             #clear APT::Update::Post-Invoke;\n\
             #clear APT::Update::Post-Invoke-Success;\n",
            here = directory.display()
        );
        host::write(&directory.join("apt.conf"), settings)?;
        let apt = Self { directory: directory.to_owned() };
        host::run(&format!("reading the list of Debian's {suite}"), apt.command("apt-get").arg("update"))?;
        Ok(apt)
    }

    /// Fetches `package`, and shows `take` the directory of its files.
    pub fn extract(&self, package: &str, take: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let scratch = tempfile::tempdir_in(&self.directory).at(&self.directory)?;
        let scratch = scratch.path();
        let mut download = self.command("apt-get");
        host::run(&format!("fetching {package}"), download.args(["download", package]).current_dir(scratch))?;
        let mut extract = Command::new("dpkg-deb");
        extract.arg("--extract").args(host::files_below(scratch)?).arg("contents").current_dir(scratch);
        host::run(&format!("opening {package}"), &mut extract)?;
        take(&scratch.join("contents"))
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.arg("--config-file").arg(self.directory.join("apt.conf"));
        command
    }
}
