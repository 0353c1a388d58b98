//! `--coverage`: which lines of the drivers ran, from the counts that the guest's kernel kept.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::error::{Error, Result};
use super::host;
use super::kernel::Kernel;

/// In the output directory.
pub const LCOV: &str = "coverage.info";
/// In the guest's /host. Each boot copies its counts to a directory of its own there.
pub const COUNTS: &str = "gcov";
/// The lab builds the media core like a driver when it changes a file of it.
const CORE: &str = "drivers/media/v4l2-core/";

/// What `gcov --json-format` prints.
#[derive(Deserialize)]
struct Listing {
    current_working_directory: PathBuf,
    files: Vec<ListedFile>,
}

#[derive(Deserialize)]
struct ListedFile {
    file: PathBuf,
    functions: Vec<ListedFunction>,
    lines: Vec<ListedLine>,
}

#[derive(Deserialize)]
struct ListedFunction {
    name: String,
    start_line: u32,
    execution_count: i64,
}

#[derive(Deserialize)]
struct ListedLine {
    line_number: u32,
    count: i64,
}

/// How often each line and each function of a source file ran.
#[derive(Default)]
struct Counts {
    lines: BTreeMap<u32, i64>,
    functions: BTreeMap<(u32, String), i64>,
}

#[derive(Default)]
struct Coverage(BTreeMap<PathBuf, Counts>);

/// Writes the lcov file, and says how much of each source file ran.
pub fn report(shared: &Path, kernel: &Kernel, out: &Path) -> Result<()> {
    let (top, mut coverage) = (shared.join(COUNTS), Coverage::default());
    let files = if top.is_dir() { host::files_below(&top)? } else { Vec::new() };
    for file in files {
        let object = PathBuf::from(super::fixtures::file_name(&file).replace('%', "/"));
        let Some(notes) = notes_of(&object, kernel) else { continue };
        let counts = top.join(&file);
        host::write(&counts.with_extension("gcno"), host::read(&notes)?)?;
        let mut gcov = kernel.platform.tool("gcov");
        let json =
            host::run("reading the counts with gcov", gcov.args(["--json-format", "--stdout"]).arg(&counts))?;
        let listing = serde_json::from_slice(&json).map_err(|error| Error::Tool {
            job: "reading what gcov prints".to_owned(),
            output: error.to_string(),
        })?;
        coverage.add(listing, &kernel.source());
    }
    let path = out.join(LCOV);
    host::write(&path, coverage.lcov())?;
    if coverage.0.is_empty() {
        eprintln!("lab: no coverage: the guest did not live to hand over its counts");
    } else {
        eprintln!("{}lab: the lines are in {}", coverage.summary(), path.display());
    }
    Ok(())
}

/// The compiler's map of an object. The directory in which it was built may have been renamed or built in again.
fn notes_of(object: &Path, kernel: &Kernel) -> Option<PathBuf> {
    let built = object.with_extension("gcno");
    let in_tree =
        built.to_str()?.split_once("/drivers/").map(|(_, rest)| kernel.path.join("drivers").join(rest));
    let in_tree = in_tree.filter(|_| built.to_string_lossy().contains("-thorough/"));
    let renamed = PathBuf::from(built.to_str()?.replace(".partial/", "/"));
    in_tree.into_iter().chain([renamed]).find(|notes| notes.exists())
}

impl Coverage {
    /// A changed file is named from the top of the tree `source`.
    fn add(&mut self, listing: Listing, source: &Path) {
        for ListedFile { file, functions, lines } in listing.files {
            let name = file.to_string_lossy();
            if !name.ends_with(".c") || name.ends_with(".mod.c") || name.contains(CORE) {
                continue;
            }
            let places = [&listing.current_working_directory, source].map(|top| top.join(&file));
            let path = places.iter().find_map(|path| path.canonicalize().ok()).unwrap_or(file);
            let counts = self.0.entry(path).or_default();
            // A task that died in a function leaves counts that do not add up.
            for ListedLine { line_number, count } in lines {
                *counts.lines.entry(line_number).or_default() += count.max(0);
            }
            for ListedFunction { name, start_line, execution_count } in functions {
                *counts.functions.entry((start_line, name)).or_default() += execution_count.max(0);
            }
        }
    }

    fn lcov(&self) -> String {
        let mut text = String::new();
        for (path, Counts { lines, functions }) in &self.0 {
            let _ = writeln!(text, "TN:\nSF:{}", path.display());
            text.extend(functions.keys().map(|(line, name)| format!("FN:{line},{name}\n")));
            text.extend(functions.iter().map(|((_, name), count)| format!("FNDA:{count},{name}\n")));
            let _ = writeln!(text, "FNF:{}\nFNH:{}", functions.len(), ran(functions));
            text.extend(lines.iter().map(|(line, count)| format!("DA:{line},{count}\n")));
            let _ = writeln!(text, "LF:{}\nLH:{}\nend_of_record", lines.len(), ran(lines));
        }
        text
    }

    fn summary(&self) -> String {
        let mut text = String::new();
        for (path, Counts { lines, functions }) in
            self.0.iter().filter(|(_, counts)| !counts.lines.is_empty())
        {
            let (name, hit, all) = (super::fixtures::file_name(path), ran(lines), lines.len());
            let _ = writeln!(text, "lab: {name}: {}% of the lines ran ({hit} of {all})", hit * 100 / all);
            let idle = functions.iter().filter(|&(_, &count)| count == 0).map(|((_, name), _)| name.as_str());
            let idle = Vec::from_iter(idle).join(", ");
            if !idle.is_empty() {
                let _ = writeln!(text, "       never called: {idle}");
            }
        }
        text
    }
}

fn ran<K>(counts: &BTreeMap<K, i64>) -> usize {
    counts.values().filter(|&&count| count > 0).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn boot(counts: [i64; 3]) -> Listing {
        let lines = Vec::from_iter(
            (1..).zip(counts).map(|(line, count)| serde_json::json!({"line_number": line, "count": count})),
        );
        let function = |name, line: usize| serde_json::json!({"name": name, "start_line": line, "execution_count": counts[line - 1]});
        let file = |name| serde_json::json!({"file": name, "lines": lines, "functions": [function("probe", 1), function("remove", 3)]});
        let files = ["cam.c", "include/linux/clk.h", "drivers/media/v4l2-core/v4l2-subdev.c"].map(file);
        serde_json::from_value(serde_json::json!({"current_working_directory": "/none", "files": files}))
            .unwrap()
    }

    #[test]
    fn the_boots_of_a_run_add_up_for_the_driver_s_own_files() {
        let mut coverage = Coverage::default();
        coverage.add(boot([1, 0, 0]), Path::new("/none"));
        coverage.add(boot([2, 4, -1]), Path::new("/none"));
        assert_eq!(
            coverage.summary(),
            "lab: cam.c: 66% of the lines ran (2 of 3)\n       never called: remove\n"
        );
        assert_eq!(
            coverage.lcov(),
            "TN:\nSF:cam.c\nFN:1,probe\nFN:3,remove\nFNDA:3,probe\nFNDA:0,remove\nFNF:2\nFNH:1\n\
             DA:1,3\nDA:2,4\nDA:3,0\nLF:3\nLH:2\nend_of_record\n"
        );
    }
}
