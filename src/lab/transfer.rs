//! Carries the files that harness arguments name into the guest, and back out.
//!
//! The guest sees copies, and nothing else of the host's directories.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::error::{At, Error, Result};
use super::{fixtures, host};

/// Options whose value the harness reads, if it names a file.
const INPUTS: &[&str] = &["--baseline", "--sim"];
/// Options whose value is a file or directory that the harness writes.
const OUTPUTS: &[&str] = &["--journal", "--report", "--reproducers", "--save-baseline"];

pub struct Transfer {
    /// The arguments, as the guest must see them.
    pub arguments: Vec<String>,
    /// Each output's place in the shared directory, and on the host.
    outputs: Vec<(PathBuf, PathBuf)>,
    /// The place of the user's journal in the shared directory.
    journal: Option<PathBuf>,
    resumes: bool,
}

impl Transfer {
    /// `shared` is the directory that the guest has as /host.
    pub fn prepare(arguments: &[String], shared: &Path) -> Result<Self> {
        let resumes = arguments.iter().any(|word| word == "--resume");
        let mut transfer = Self { arguments: Vec::new(), outputs: Vec::new(), journal: None, resumes };
        for (option, before, path) in split(arguments) {
            let guest = transfer.stage(option, Path::new(path), shared)?;
            transfer.arguments.push(format!("{before}{}", guest.as_deref().unwrap_or(path)));
        }
        Ok(transfer)
    }

    /// Gives the guest's name for `path`, if `option` takes a file.
    fn stage(&mut self, option: &str, path: &Path, shared: &Path) -> Result<Option<String>> {
        let output = is_output(option) && path.file_name().is_some() && path != "-";
        let input = INPUTS.contains(&option) && path.exists();
        if !output && !input {
            return Ok(None);
        }
        let folder = format!("files/{}", self.arguments.len());
        let name = format!("{folder}/{}", fixtures::file_name(path));
        fs::create_dir_all(shared.join(&folder)).at(shared)?;
        // A baseline that is saved again keeps its comments.
        let is_updated = option == "--save-baseline" || (option == "--journal" && self.resumes);
        if option == "--journal" {
            self.journal = Some(shared.join(&name));
        }
        if input || (is_updated && path.is_file()) {
            host::write(&shared.join(&name), host::read(path)?)?;
        }
        if output {
            if !directory_of(path).is_dir() {
                let problem = format!("{option} {}: its directory does not exist", path.display());
                return Err(Error::Request(problem));
            }
            self.outputs.push((shared.join(&name), path.to_owned()));
        }
        Ok(Some(format!("/host/{name}")))
    }

    pub fn journal(&self) -> Option<PathBuf> {
        self.journal.clone()
    }

    /// Brings back all that the guest wrote. One failure does not cost the other files.
    pub fn collect(&self) -> Result<()> {
        let results = self.outputs.iter().map(|(staged, path)| bring(staged, path));
        Vec::from_iter(results).into_iter().collect()
    }
}

/// Each argument as the option whose value it would be, the text before a path in it, and that path.
fn split(arguments: &[String]) -> impl Iterator<Item = (&str, &str, &str)> {
    let previous = [""].into_iter().chain(arguments.iter().map(String::as_str));
    previous.zip(arguments).map(|(previous, argument)| {
        let (option, value) = match argument.split_once('=') {
            Some((option, value)) if option.starts_with("--") => (option, value),
            _ => (previous, argument.as_str()),
        };
        let path =
            if option == "--report" { value.split_once('=').map_or("", |(_, path)| path) } else { value };
        (option, &argument[..argument.len() - path.len()], path)
    })
}

pub fn is_output(option: &str) -> bool {
    OUTPUTS.contains(&option)
}

/// The files that the arguments name, each with its option.
pub fn files(arguments: &[String]) -> impl Iterator<Item = (&str, &Path)> {
    let named = split(arguments).filter(|(option, ..)| is_output(option) || INPUTS.contains(option));
    named.filter(|(.., path)| !["", "-"].contains(path)).map(|(option, _, path)| (option, Path::new(path)))
}

/// The arguments, with each input at the path that `place` gives for it.
pub fn with_inputs_at(arguments: &[String], place: impl Fn(&Path) -> PathBuf) -> Vec<String> {
    let moved = |(option, before, path): (&str, &str, &str)| match INPUTS.contains(&option) {
        true => format!("{before}{}", place(Path::new(path)).display()),
        false => format!("{before}{path}"),
    };
    split(arguments).map(moved).collect()
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| *parent != "");
    parent.unwrap_or(Path::new("."))
}

fn bring(staged: &Path, path: &Path) -> Result<()> {
    match fs::symlink_metadata(staged) {
        Ok(found) if found.is_file() => replace(path, &host::read(staged)?),
        Ok(found) if found.is_dir() => host::files_below(staged)?.iter().try_for_each(|file| {
            let target = path.join(file);
            fs::create_dir_all(directory_of(&target)).at(&target)?;
            bring(&staged.join(file), &target)
        }),
        _ => Ok(()),
    }
}

/// Replaces a regular file in one step, and writes through anything else, such as a link or pipe.
fn replace(path: &Path, content: &[u8]) -> Result<()> {
    if fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) {
        return fs::write(path, content).at(path);
    }
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(directory_of(path))
        .at(path)?;
    file.write_all(content).at(path)?;
    file.persist(path).map(drop).map_err(|error| error.error).at(path)
}
