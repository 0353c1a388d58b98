//! The table by which the guest's harness names a file and a line: where each function of a driver is defined, and
//! where each frame of a crash lies.
//!
//! The lab's kernels have no debug information, which would slow every build. So after a crash that one module is
//! compiled again with it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::arch::Platform;
use super::cache::Cache;
use super::edit::Edited;
use super::error::Result;
use super::kernel::Kernel;
use super::{fixtures, host, modules};
use crate::device::splat;

/// The sources of one driver.
enum Origin {
    /// The module's path in the kernel's tree, without an extension.
    Tree(PathBuf),
    /// The module, which has debug information.
    Outside(PathBuf),
}

#[derive(Default)]
pub struct Places {
    /// By module. Each file is named as the user knows it, and has its text as it was compiled.
    drivers: BTreeMap<String, (Origin, BTreeMap<PathBuf, String>)>,
    /// Each frame that has been looked up, with its module, and its line of the table if it has one.
    frames: BTreeMap<(String, String), Option<String>>,
}

impl Places {
    pub fn add_from_tree(
        &mut self,
        kernel: &Kernel,
        edited: &Edited,
        names: &BTreeSet<String>,
    ) -> Result<()> {
        for module in kernel.modules()?.into_iter().filter(|module| names.contains(&modules::name_of(module)))
        {
            let files = kernel.objects(&module)?.into_iter().map(|object| object.with_extension("c"));
            let read = |file: PathBuf| {
                let text = edited
                    .text(&file)
                    .map(str::to_owned)
                    .or_else(|| host::read_lossy(&kernel.source().join(&file)).ok());
                Some((file, text?))
            };
            self.drivers.insert(
                modules::name_of(&module),
                (Origin::Tree(module.clone()), files.filter_map(read).collect()),
            );
        }
        Ok(())
    }

    pub fn add_from_outside(&mut self, module: &Path, sources: BTreeMap<PathBuf, String>) {
        self.drivers.insert(modules::name_of(module), (Origin::Outside(module.to_owned()), sources));
    }

    /// Looks up the drivers' frames in a kernel's log. One that cannot be decoded keeps the line of its function.
    pub fn decode(&mut self, log: &str, cache: &Cache, kernel: &Kernel) {
        let lines = Vec::from_iter(log.lines().map(|line| {
            line.split_once("] ").filter(|_| line.starts_with('[')).map_or(line, |(_, rest)| rest).to_owned()
        }));
        for line in lines.chunks(1) {
            let Some((frame, name)) = splat::frames(line).next() else { continue };
            let Some((origin, sources)) = self.drivers.get(name) else { continue };
            self.frames.entry((name.to_owned(), frame.to_owned())).or_insert_with(|| {
                let module = match origin {
                    Origin::Tree(module) => Edited::with_lines(sources, module, cache, kernel).ok()?,
                    Origin::Outside(module) => module.clone(),
                };
                // Any frame but the one that trapped holds the address after a call.
                let is_exact = ["RIP: ", "pc : ", "WARNING: "].iter().any(|start| line[0].starts_with(start));
                let (file, number) = line_of(kernel.platform, &module, frame, is_exact, sources)?;
                Some(format!("{name} {frame} {number} {}\n", file.display()))
            });
        }
    }

    pub fn table(&self) -> String {
        let mut table = String::from_iter(self.frames.values().flatten().map(String::as_str));
        for (module, (_, sources)) in &self.drivers {
            // Of two sources with one function, the module's namesake is the likelier.
            let mut sources = Vec::from_iter(sources);
            sources.sort_by_key(|(file, _)| modules::name_of(file) != *module);
            for (file, text) in sources {
                table.extend(
                    definitions(text)
                        .map(|(name, line)| format!("{module} {name} {line} {}\n", file.display())),
                );
            }
        }
        table
    }
}

/// The innermost line of `sources` at `function+0xOFFSET/0xSIZE`. `None` if `module` has other code there.
fn line_of<'a>(
    platform: &Platform,
    module: &Path,
    frame: &str,
    is_exact: bool,
    sources: &'a BTreeMap<PathBuf, String>,
) -> Option<(&'a Path, u32)> {
    let hex = |text: &str| u64::from_str_radix(text.trim_start_matches("0x"), 16).ok();
    let (function, (offset, size)) =
        frame.split_once('+').and_then(|(name, rest)| Some((name, rest.split_once('/')?)))?;
    let run = |command: &mut Command| {
        Some(String::from_utf8_lossy(&host::run("decoding a crash", command).ok()?).into_owned())
    };
    let symbols = run(platform.tool("nm").args(["--format=sysv", "--defined-only"]).arg(module))?;
    let mut symbols = symbols.lines().map(|line| Vec::from_iter(line.split('|').map(str::trim)));
    let [_, start, _, _, length, _, section] = symbols.find(|fields| fields[0] == function)?[..] else {
        return None;
    };
    // The kernel counts up to the next symbol, and so includes the padding.
    hex(size)?.checked_sub(hex(length)?).filter(|&padding| padding < 64)?;
    let address = (hex(start)? + hex(offset)?).checked_sub(u64::from(!is_exact))?;
    let places = run(platform
        .tool("addr2line")
        .args(["-i", "-j", section, "-e"])
        .arg(module)
        .arg(format!("{address:#x}")))?;
    places.lines().find_map(|place| {
        let (path, number) = place.split(" (").next()?.rsplit_once(':')?;
        let file =
            sources.keys().find(|file| fixtures::file_name(file) == fixtures::file_name(path.as_ref()))?;
        Some((file.as_path(), number.parse().ok().filter(|&number| number > 0)?))
    })
}

/// Each function that a C file defines, with its line. A definition's head starts in the first column.
fn definitions(source: &str) -> impl Iterator<Item = (&str, usize)> {
    let is_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let mut start = 0;
    source.split_inclusive('\n').zip(1..).filter_map(move |(line, number)| {
        let rest = &source[start..];
        start += line.len();
        let (head, _) =
            line.split_once('(').filter(|(head, _)| head.starts_with(is_name) && !head.contains('='))?;
        let opens = rest.find([';', '{']).filter(|&end| rest[end..].starts_with('{'))?;
        // A macro without a semicolon is followed by a blank line, or by another definition.
        let is_whole = rest[..opens].trim_end().ends_with(')') && !rest[..opens].contains("\n\n");
        Some((head.trim_end().rsplit(|letter| !is_name(letter)).next()?, number)).filter(|_| is_whole)
    })
}

#[cfg(test)]
mod tests {
    use super::definitions;

    #[test]
    fn functions_are_found_in_either_style_and_nothing_else_is() {
        let source = "static int early(void);\nstatic const int t[] = { F(1) };\nMODULE_X(a)\n\nstatic struct s *\n\
                      split(int a,\n      int b)\n{\n\tif (a) {\n\t}\n}\nint *same_line (void) {\r\n}\n";
        assert_eq!(Vec::from_iter(definitions(source)), [("split", 6), ("same_line", 12)]);
    }
}
