//! Runs kbuild for a plan, and makes up for what the lab's kernel calls by another name.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::plan::Plan;
use super::work::{Work, update};
use crate::lab::error::{At, Error, Result};
use crate::lab::host;

/// The author's compiler and kernel warn of other things than the lab's do. The bus code is
/// Raspberry Pi's, for a sensor's embedded data. `-g1` is for the line of a crash.
pub const FLAGS: &str = "-g1 -Wno-error -fmax-errors=4 -DMEDIA_BUS_FMT_SENSOR_DATA=0x7002";
/// A header that Linux has moved, and what stands in its old place.
const OLD_HEADER: (&str, &str) = ("asm/unaligned.h", "#include <linux/unaligned.h>\n");
const RENAMED: &str = "renamed.h";
const QUOTED_LINES: usize = 30;

/// Gives the `.ko` files.
pub fn run(work: &Work, plan: &mut Plan) -> Result<Vec<PathBuf>> {
    let names =
        Vec::from_iter(plan.modules.iter().filter(|module| module.wanted).map(|module| module.name()));
    let job = format!("building {} from {}", names.join(", "), work.outside.path.display());
    eprintln!("lab: {job}");
    let mut flags = FLAGS.to_owned();
    loop {
        plan.write_kbuild(work)?;
        let targets =
            Vec::from_iter(plan.modules.iter().filter(|module| module.wanted).map(|module| &module.target));
        let mut make = work.kernel.make();
        make.env("PWD", &plan.directory).args(&plan.settings).arg(format!("CFLAGS_MODULE={flags}"));
        let output =
            make.arg(format!("M={}", plan.directory.display())).args(&targets).output().at("make")?;
        if output.status.success() {
            return Ok(targets.iter().map(|target| plan.directory.join(target)).collect());
        }
        let complaints = String::from_utf8_lossy(&output.stderr);
        if undefined(&complaints).into_iter().filter(|symbol| plan.provide(work, symbol)).count() > 0 {
            continue;
        }
        let Some(name) = old_name(work, &complaints)?.filter(|_| flags == FLAGS) else {
            let (excerpt, release) = (excerpt(work, &complaints), work.release()?);
            let output =
                format!("{excerpt}\nThe kernel is Linux {release}; --flavour or --kernel chooses another.");
            return Err(Error::Tool { job, output });
        };
        update(&work.own.join(OLD_HEADER.0), OLD_HEADER.1.as_bytes())?;
        flags += &format!(" -idirafter {0} -include {0}/{RENAMED}", work.own.display());
        plan.notes.push(format!(
            "it uses names that this kernel no longer has, such as {name}; the lab put today's names in their place"
        ));
    }
}

/// The symbols that modpost found in no module.
fn undefined(complaints: &str) -> BTreeSet<&str> {
    let lines = complaints.lines().filter(|line| line.contains("modpost") && line.contains("undefined"));
    lines.filter_map(|line| line.split(['"', '\'']).nth(1)).collect()
}

/// A name from an older kernel that the compiler stumbled over, and that the lab can stand in for.
fn old_name(work: &Work, complaints: &str) -> Result<Option<String>> {
    let renamed = host::read_lossy(&work.own.join(RENAMED))?;
    let macros = renamed.lines().filter_map(|line| line.strip_prefix("#define ")?.split([' ', '(']).next());
    let mut names = [OLD_HEADER.0].into_iter().chain(macros);
    let errors = Vec::from_iter(complaints.lines().filter(|line| line.contains("error")));
    Ok(names.find(|name| errors.iter().any(|line| line.contains(name))).map(str::to_owned))
}

/// The complaints from the first error on, with files called as the user knows them.
fn excerpt(work: &Work, complaints: &str) -> String {
    let complaints = complaints.replace(&format!("{}/", work.top.display()), "");
    let lines =
        Vec::from_iter(complaints.lines().filter(|line| !line.starts_with("make") || line.contains("Stop.")));
    match lines.iter().position(|line| line.contains("error: ")) {
        Some(first) => host::quote(&lines[first..lines.len().min(first + QUOTED_LINES)]),
        None => host::quote_tail(complaints.lines()),
    }
}
