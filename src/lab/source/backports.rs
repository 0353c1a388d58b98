//! The newest kernel source in Debian's backports.

use std::time::Duration;
use std::{env, fs};

use super::unpack;
use crate::lab::apt::{Apt, RELEASE};
use crate::lab::cache::Cache;
use crate::lab::error::{Error, Result};
use crate::lab::host;

const OFFLINE: &str = "SUBDEV_CONFORM_OFFLINE";
/// How long the lab goes on with a source before it asks the mirror again.
const FRESH: Duration = Duration::from_secs(24 * 60 * 60);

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
    host::require(&[host::TO_BUILD_MODULES, host::TO_BUILD_KERNEL])?;
    let suite = format!("{RELEASE}-backports");
    let apt = Apt::new(&cache.path("backports"), &suite, "amd64")?;
    let mut search = apt.command("apt-cache");
    search.args(["search", "--names-only", "--full", "^linux-source-[0-9]"]);
    let records = host::run("looking for a kernel source", &mut search)?;
    let Package { name, version, checksum } = Package::newest(&String::from_utf8_lossy(&records))
        .ok_or_else(|| Error::Request(format!("Debian's {suite} has no linux-source package")))?;
    let id = format!("{name}-{checksum}");
    cache.entry(&format!("sources/{id}"), |tree| {
        eprintln!("lab: fetching {name} {version} from Debian's {suite}");
        let archive = format!("usr/src/{name}.tar.xz");
        apt.extract(&format!("{name}={version}"), |contents| unpack(&contents.join(archive), tree))
    })?;
    Ok(id)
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
