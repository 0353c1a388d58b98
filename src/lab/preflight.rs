//! Finds every mistake that needs no kernel source, before minutes go into unpacking and building one.

use std::env;
use std::path::{Path, PathBuf};

use super::board::Board;
use super::error::{At, Error, Result};
use super::outside::Outside;
use super::parameters::Parameters;
use super::transfer::{self, Transfer};
use super::{Args, Harness, boot, coverage, overlay, programs};
use crate::input::{MIB, Text};
use crate::overwrite::{self, Named};

pub fn check(args: &Args, boards: &[Board], harness: &Harness) -> Result<()> {
    args.choice.check_files()?;
    let outside = args.module.iter().map(|path| Outside::read(path)).collect::<Result<Vec<_>>>()?;
    if args.build_only {
        return Ok(());
    }
    Parameters::of(boards, &args.parameter)?;
    let scratch = tempfile::tempdir().at(env::temp_dir())?;
    boards.iter().try_for_each(|board| check_board(args, board, scratch.path()))?;
    args.script.iter().try_for_each(|script| Text::read(script, MIB).map(drop))?;
    Transfer::prepare(&args.harness, scratch.path())?;

    let mut inputs = args.choice.files();
    inputs.extend(programs::given(args)?.into_iter().map(|(path, _)| Named::new("a program", path)));
    inputs.extend(args.boards.iter().filter(|path| path.is_file()).map(|path| Named::new("a board", path)));
    inputs.extend(args.script.iter().map(|path| Named::new("--script", path)));
    inputs.extend(outside.iter().flat_map(Outside::paths).map(|path| Named::new("--module", path)));
    check_outputs(args, inputs)?;
    // Another build of the harness may take other arguments.
    if args.script.is_none() && args.binary.is_none() {
        let words = transfer::with_inputs_at(&args.harness, |path| on_the_host(args, path));
        (harness.check)(&words).map_err(Error::Request)?;
    }
    std::fs::create_dir_all(&args.out).and_then(|()| tempfile::tempfile_in(&args.out)).map(drop).at(&args.out)
}

fn check_board(args: &Args, board: &Board, scratch: &Path) -> Result<()> {
    if !args.choice.arch.platform().is_native() && board.chips().any(|chip| chip.acpi_id.is_some()) {
        return Err(Error::Request(format!(
            "board {}: an ARM guest has no ACPI for an `acpi-id`",
            board.name
        )));
    }
    if board.has_hardware() {
        overlay::compile(&board.name, &overlay::source(board, false), scratch)?;
    }
    Ok(())
}

fn check_outputs(args: &Args, mut kept: Vec<Named>) -> Result<()> {
    let files = Vec::from_iter(transfer::files(&args.harness));
    for &(option, path) in files.iter().filter(|(option, _)| transfer::is_output(option)) {
        overwrite::check(&kept, &[Named::new(option, path)])?;
    }
    overwrite::check(&kept, &[Named::stdout()])?;
    // A report that the user asks for may well take the place of the lab's own.
    for (option, path) in files.into_iter().filter(|&(option, _)| option != "--report") {
        let path = if transfer::is_output(option) { path.to_owned() } else { on_the_host(args, path) };
        kept.push(Named::new(option, path));
    }
    let own =
        [(boot::LOG, true), (boot::REPORT, args.script.is_none()), (coverage::LCOV, args.choice.coverage)];
    let own = own.into_iter().filter(|&(_, is_written)| is_written);
    Ok(overwrite::check(
        &kept,
        &Vec::from_iter(own.map(|(name, _)| Named::new("--out", args.out.join(name)))),
    )?)
}

/// An input that the host lacks is looked for by the guest, which starts in its /out.
fn on_the_host(args: &Args, path: &Path) -> PathBuf {
    let in_out = args.out.join(path.strip_prefix("/out").unwrap_or(path));
    if !path.exists() && in_out.exists() { in_out } else { path.to_owned() }
}
