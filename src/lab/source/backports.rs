//! The newest kernel source in Debian's backports, fetched by apt with sources and lists of the lab's own.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use super::unpack;
use crate::lab::cache::Cache;
use crate::lab::error::{At, Error, Result};
use crate::lab::host;

const SUITE: &str = "trixie-backports";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
const MIRROR: &str = "SUBDEV_CONFORM_MIRROR";
const OFFLINE: &str = "SUBDEV_CONFORM_OFFLINE";
/// How long the lab goes on with a source before it asks the mirror again.
const FRESH: Duration = Duration::from_secs(24 * 60 * 60);
const TO_FETCH: &host::Needs =
    &[("apt-get", "apt"), ("apt-cache", "apt"), ("dpkg-deb", "dpkg"), (KEYRING, "debian-archive-keyring")];

/// The name in the cache's `sources/` of the newest tree, which is there on return.
pub fn newest(cache: &Cache) -> Result<String> {
    let _lock = cache.lock("backports")?;
    let record = cache.path("backports/newest");
    let cached = fs::read_to_string(&record).ok();
    let cached = cached.filter(|id| cache.path(&format!("sources/{id}/Makefile")).exists());
    let age = fs::metadata(&record).and_then(|file| file.modified()).map(|time| time.elapsed());
    let offline = env::var_os(OFFLINE).is_some_and(|value| !value.is_empty());
    let id = match cached {
        Some(id) if offline || matches!(age, Ok(Ok(age)) if age < FRESH) => return Ok(id),
        Some(id) => fetch(cache).unwrap_or_else(|error| {
            eprintln!("lab: going on with the cached kernel, since {error}");
            id
        }),
        None if offline => {
            return Err(Error::Request(format!("the cache has no latest kernel yet, and {OFFLINE} is set")));
        }
        None => fetch(cache)?,
    };
    host::write(&record, &id)?;
    Ok(id)
}

fn fetch(cache: &Cache) -> Result<String> {
    host::require(&[TO_FETCH, host::TO_BUILD_MODULES, host::TO_BUILD_KERNEL])?;
    let apt = Apt::new(&cache.path("backports"), &mirror()?)?;
    host::run(&format!("reading the list of Debian's {SUITE}"), apt.command("apt-get").arg("update"))?;
    let mut search = apt.command("apt-cache");
    search.args(["search", "--names-only", "--full", "^linux-source-[0-9]"]);
    let records = host::run("looking for a kernel source", &mut search)?;
    let Package { name, version, checksum } = Package::newest(&String::from_utf8_lossy(&records))
        .ok_or_else(|| Error::Request(format!("Debian's {SUITE} has no linux-source package")))?;
    let id = format!("{name}-{checksum}");
    cache.entry(&format!("sources/{id}"), |tree| {
        eprintln!("lab: fetching {name} {version} from Debian's {SUITE}");
        let scratch = tempfile::tempdir_in(&apt.directory).at(&apt.directory)?;
        let scratch = scratch.path();
        let mut download = apt.command("apt-get");
        download.args(["download", &format!("{name}={version}")]).current_dir(scratch);
        host::run(&format!("fetching {name}"), &mut download)?;
        let mut extract = Command::new("dpkg-deb");
        extract.arg("--extract").args(host::files_below(scratch)?).arg("contents").current_dir(scratch);
        host::run(&format!("opening {name}"), &mut extract)?;
        unpack(&scratch.join(format!("contents/usr/src/{name}.tar.xz")), tree)
    })?;
    Ok(id)
}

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
    Err(Error::Request(format!(
        "apt has no Debian mirror among its sources; name one in {MIRROR}, or give a tree with --kernel"
    )))
}

/// An apt that keeps the system's proxies and passwords, and reads and writes only its own directory.
struct Apt {
    directory: PathBuf,
}

impl Apt {
    fn new(directory: &Path, mirror: &str) -> Result<Self> {
        let source = format!("deb [arch=amd64 signed-by={KEYRING}] {mirror} {SUITE} main\n");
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
             APT::Architecture \"amd64\";\n\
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
        Ok(Self { directory: directory.to_owned() })
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.arg("--config-file").arg(self.directory.join("apt.conf"));
        command
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Package {
    name: String,
    version: String,
    /// The start of its SHA-256 sum.
    checksum: String,
}

impl Package {
    /// The `linux-source-MAJOR.MINOR` of the highest release among apt's records.
    fn newest(records: &str) -> Option<Self> {
        let read = |record: &str| {
            let field = |key: &str| record.lines().find_map(|line| line.strip_prefix(key)).map(str::trim);
            let (name, version) = (field("Package:")?, field("Version:")?);
            let (major, minor) = name.strip_prefix("linux-source-")?.split_once('.')?;
            let checksum = field("SHA256:")?.get(..16)?;
            let package = Self { name: name.into(), version: version.into(), checksum: checksum.into() };
            Some(((major.parse::<u32>().ok()?, minor.parse::<u32>().ok()?), package))
        };
        records.split("\n\n").filter_map(read).max_by_key(|(release, _)| *release).map(|(_, package)| package)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_package_is_chosen_by_number_and_not_by_spelling() {
        let record = |name| format!("Package: {name}\nVersion: 1~bpo\nSHA256: 0123456789abcdef00\n\n");
        let names = ["linux-source-7.9", "linux-source-7.10", "linux-source", "linux-source-8.0-rt"];
        let newest = Package::newest(&names.map(record).concat()).unwrap();
        assert_eq!([newest.name, newest.version], ["linux-source-7.10", "1~bpo"]);
        assert_eq!(newest.checksum, "0123456789abcdef");
        assert_eq!(Package::newest(""), None);
    }
}
