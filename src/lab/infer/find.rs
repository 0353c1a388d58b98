//! Finds the drivers that the command line means, and reads each one's source and example node.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::c::Code;
use super::draft::Id;
use super::example::Example;
use super::options::{self, Options};
use crate::lab::board::Board;
use crate::lab::error::{Error, Result};
use crate::lab::lookup::Index;
use crate::lab::{fixtures, host, modules};

const BINDINGS: &str = "Documentation/devicetree/bindings/media";
/// The files that may show a driver's node, from the most to the least authoritative.
const EXAMPLE_ENDINGS: &[&str] = &["dts", "dtso", "dtsi", "yaml", "txt", "md"];

/// An I2C driver of a sub-device.
pub struct Driver {
    /// Names its board too.
    pub name: String,
    /// Whether the kernel's tree has it, under this name.
    pub in_tree: bool,
    pub code: Code,
    pub options: Options,
}

impl Driver {
    /// The first source is the one that registers the driver.
    fn read(name: &str, in_tree: bool, sources: &[&Path], examples: &Examples) -> Result<Option<Self>> {
        let mut text = String::new();
        let mut included = BTreeSet::new();
        for source in sources {
            append(source, &mut included, &mut text)?;
        }
        let code = Code::read(&text);
        let ids = options::ids(&code);
        let compatibles = ids.iter().filter(|id| matches!(id, Id::Compatible(_)));
        let example = examples.find(&Vec::from_iter(compatibles.map(|id| id.key_and_value().1)));
        let options = Options::read(name, &code, &fixtures::file_name(sources[0]), example.as_ref());
        Ok(options.map(|options| Self { name: name.to_owned(), in_tree, code, options }))
    }
}

/// Appends a file, and the headers beside it that it includes.
fn append(file: &Path, included: &mut BTreeSet<PathBuf>, text: &mut String) -> Result<()> {
    let Ok(real) = file.canonicalize() else { return Ok(()) };
    if !real.is_file() || !included.insert(real) {
        return Ok(());
    }
    let source = host::read_lossy(file)?.replace("\r\n", "\n");
    text.extend([&source, "\n"]);
    let directives = source.lines().filter_map(|line| line.trim_start().strip_prefix("#include"));
    let mut headers = directives.filter_map(|rest| rest.split('"').nth(1));
    headers.try_for_each(|header| append(&file.with_file_name(header), included, text))
}

/// The files that may hold example nodes, by name.
struct Examples(Vec<(String, String)>);

impl Examples {
    fn below(directory: &Path) -> Result<Self> {
        let files = if directory.is_dir() { host::files_below(directory)? } else { Vec::new() };
        Self::among(files.iter().map(|file| directory.join(file)))
    }

    fn among(files: impl Iterator<Item = PathBuf>) -> Result<Self> {
        let rank =
            |file: &Path| EXAMPLE_ENDINGS.iter().position(|ending| file.extension() == Some(ending.as_ref()));
        let mut files = Vec::from_iter(files.filter(|file| rank(file).is_some() && file.is_file()));
        files.sort_by_key(|file| (rank(file), file.components().count()));
        let read = |file: &PathBuf| Ok((fixtures::file_name(file), host::read_lossy(file)?));
        Ok(Self(files.iter().map(read).collect::<Result<_>>()?))
    }

    fn find(&self, compatibles: &[&str]) -> Option<Example> {
        self.0.iter().find_map(|(name, text)| Example::find(name, text, compatibles))
    }
}

fn registers_driver(source: &str) -> bool {
    source.match_indices("i2c_driver").any(|(at, _)| source[..at].trim_end().ends_with("struct"))
}

/// The drivers in a `--module` directory or file. Of several with one name or id, the uppermost counts.
pub fn outside(path: &Path) -> Result<Vec<Driver>> {
    let (mut sources, examples) = if path.is_dir() {
        let files = host::files_below(path)?.into_iter().map(|file| path.join(file));
        (Vec::from_iter(files.filter(|file| file.extension() == Some("c".as_ref()))), Examples::below(path)?)
    } else {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let names = [format!("{stem}-overlay.dts"), format!("{stem}.dts"), format!("{stem}.dtso")];
        (vec![path.to_owned()], Examples::among(names.iter().map(|name| path.with_file_name(name)))?)
    };
    sources.sort_by_key(|file| file.components().count());
    let (mut mains, mut parts) = (Vec::new(), Vec::new());
    for file in &sources {
        if registers_driver(&host::read_lossy(file)?) { &mut mains } else { &mut parts }.push(file.as_path());
    }
    let mut drivers: Vec<Driver> = Vec::new();
    for main in &mains {
        let is_beside = |file: &&Path| file.parent() == main.parent();
        let is_alone = mains.iter().copied().filter(is_beside).count() == 1;
        let own = parts.iter().copied().filter(|file| is_alone && is_beside(file));
        let name = main.file_stem().unwrap_or_default().to_string_lossy();
        let driver = Driver::read(&name, false, &Vec::from_iter([*main].into_iter().chain(own)), &examples)?;
        let is_new = |new: &Driver| {
            drivers
                .iter()
                .all(|old| old.name != new.name && old.options.first.id.value != new.options.first.id.value)
        };
        let driver = driver.filter(|driver| driver.code.mentions("v4l2_subdev") && is_new(driver));
        drivers.extend(driver);
    }
    Ok(drivers)
}

/// The drivers of a kernel tree whose modules have these names.
pub fn in_tree(tree: &Path, names: &[&String]) -> Result<Vec<Driver>> {
    let (index, examples) = (Index::read(tree)?, Examples::below(&tree.join(BINDINGS))?);
    let read = |name: &&String| {
        let module = index.by_module(name).ok_or_else(|| {
            Error::Request(format!(
                "--driver {name}: this kernel has no media driver whose module has that name"
            ))
        })?;
        let files = Vec::from_iter(module.objects.iter().map(|object| tree.join(object).with_extension("c")));
        let mut sources = Vec::from_iter(files.iter().map(PathBuf::as_path));
        let is_main = |file: &&Path| host::read_lossy(file).is_ok_and(|text| registers_driver(&text));
        let Some(main) = sources.iter().position(is_main) else { return Err(not_i2c(name)?) };
        sources.swap(0, main);
        Driver::read(name, true, &sources, &examples)?
            .ok_or_else(|| Error::Request(format!("--driver {name}: its source has no table of ids")))
    };
    names.iter().map(read).collect()
}

fn not_i2c(name: &str) -> Result<Error> {
    let has_it =
        |board: &Board| board.drivers.iter().any(|own| modules::canonical(own) == modules::canonical(name));
    let advice = match Board::built_in(false)?.into_iter().find(has_it) {
        Some(board) => format!("the built-in board {} has it", board.name),
        None => "describe its hardware in a board file".to_owned(),
    };
    Ok(Error::Request(format!("--driver {name}: the lab works boards out for I2C drivers only; {advice}")))
}
