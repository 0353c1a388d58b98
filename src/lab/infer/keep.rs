//! The board file that the user keeps. The lab replaces only a file that is still exactly as it wrote it.
//!
//! The last line is a stamp: a hash of what the board was worked out from, and a hash of the lines above.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{fs, iter};

use crate::lab::error::{At, Result};
use crate::lab::{cache, host};

const STAMP: &str = "# Stamp: ";
/// In place of the first hash, for a board that did not probe.
const UNFINISHED: &str = "unfinished";

#[derive(Debug, PartialEq, Eq)]
pub enum Kept {
    /// There is no file, or one that the lab wrote and that is of no more use.
    Free,
    /// The lab wrote it for a driver that asked for the same.
    Current,
    /// The lab wrote it, and the user has changed it.
    Edited,
}

/// The board's file in `directory`. It steps past files that the lab did not write.
pub fn place(directory: &Path, name: &str, facts: &str) -> (PathBuf, Kept) {
    let names = iter::once(format!("{name}.toml")).chain((2..).map(|number| format!("{name}-{number}.toml")));
    let mut places =
        names.map(|name| directory.join(name)).filter_map(|path| Some((state(&path, facts)?, path)));
    places.next().map(|(kept, path)| (path, kept)).expect("the names never run out")
}

fn state(path: &Path, facts: &str) -> Option<Kept> {
    let Ok(found) = fs::symlink_metadata(path) else { return Some(Kept::Free) };
    let text = found.is_file().then(|| host::read_lossy(path).ok())??;
    let (body, stamp) = text.rsplit_once(STAMP)?;
    Some(match stamp.split_once(' ') {
        Some((from, hash)) if hash == cache::key(body) + "\n" => {
            if from == facts {
                Kept::Current
            } else {
                Kept::Free
            }
        }
        _ => Kept::Edited,
    })
}

/// `facts` is left out for a board that the next run should work out again.
pub fn write(path: &Path, body: &str, facts: Option<&str>) -> Result<()> {
    let directory = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(directory).at(directory)?;
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(directory)
        .at(path)?;
    writeln!(file, "{body}{STAMP}{} {}", facts.unwrap_or(UNFINISHED), cache::key(body)).at(path)?;
    file.persist(path).map(drop).map_err(|error| error.error).at(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_untouched_file_of_the_labs_is_ever_replaced() {
        let directory = tempfile::tempdir().unwrap();
        let look = |facts| place(directory.path(), "cam", facts);
        let (first, second) = (directory.path().join("cam.toml"), directory.path().join("cam-2.toml"));
        assert_eq!(look("a"), (first.clone(), Kept::Free));

        write(&first, "lanes = 2\n", None).unwrap();
        assert_eq!(look("a").1, Kept::Free);
        write(&first, "lanes = 2\n", Some("a")).unwrap();
        assert_eq!((look("a").1, look("b").1), (Kept::Current, Kept::Free));

        let written = fs::read_to_string(&first).unwrap();
        for edited in [written.replace("= 2", "= 4"), written + "clock = 1\n"] {
            fs::write(&first, edited).unwrap();
            assert_eq!((look("a").1, look("b").1), (Kept::Edited, Kept::Edited));
        }
        fs::write(&first, "the user's own").unwrap();
        assert_eq!(look("a"), (second.clone(), Kept::Free));
        std::os::unix::fs::symlink("nowhere", &second).unwrap();
        assert_eq!(look("a").0, directory.path().join("cam-3.toml"));
    }
}
