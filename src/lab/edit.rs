//! Edit files: small changes to drivers, built for one boot in a copy of the changed file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use regex_lite::Regex;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use super::cache::Cache;
use super::error::{Error, Result};
use super::kernel::Kernel;
use super::modules::{self, Files};
use super::{fixtures, host};
use crate::input::{InputError, Text};

const NO_SOURCE: &str = "not a .c file of the kernel tree";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EditFile {
    #[serde(rename = "version")]
    _version: IgnoredAny,
    #[serde(default, rename = "description")]
    _description: String,
    change: Vec<Spanned<Change>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Change {
    file: PathBuf,
    /// A function or an initialised variable. Without one, the whole file is searched.
    function: Option<String>,
    find: String,
    /// Which match, counting from 1. Without it there must be exactly one.
    nth: Option<usize>,
    replace: String,
}

/// The changed source files, by path from the top of the tree.
#[derive(Default)]
pub struct Edited(BTreeMap<PathBuf, String>);

impl Edited {
    /// Finds what is wrong with an edit file whatever the tree.
    pub fn check(text: &Text) -> Result<()> {
        changes(text).map(drop)
    }

    /// Makes the changes of one edit file, on top of those made so far.
    pub fn apply(&mut self, tree: &Path, text: &Text) -> Result<()> {
        for change in changes(text)? {
            let blame = |problem: String| blame(text, &change, problem);
            let change = change.get_ref();
            let path = tree.join(&change.file);
            if !path.is_file() {
                return Err(blame(NO_SOURCE.to_owned()).into());
            }
            let before = match self.0.remove(&change.file) {
                Some(source) => source,
                None => host::read_lossy(&path)?,
            };
            let after = change.apply(&before).map_err(blame)?;
            self.0.insert(change.file.clone(), after);
        }
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.0.keys().map(PathBuf::as_path)
    }

    pub fn text(&self, file: &Path) -> Option<&str> {
        self.0.get(file).map(String::as_str)
    }

    /// Builds `module` of the kernel's tree from these texts of its sources, with debug information.
    pub fn with_lines(
        sources: &BTreeMap<PathBuf, String>,
        module: &Path,
        cache: &Cache,
        kernel: &Kernel,
    ) -> Result<PathBuf> {
        let mut files = Self(sources.clone()).take_module(kernel, module, &kernel.objects(module)?)?;
        files.entry("Kbuild".into()).or_default().extend(b"ccflags-y += -g1\n");
        let what = format!("{} again, to find the lines of a report", modules::name_of(module));
        modules::build(cache, kernel, &what, &files)?.pop().ok_or(Error::Request(what))
    }

    /// Builds each module that has a changed file.
    pub fn build(mut self, cache: &Cache, kernel: &Kernel) -> Result<Vec<PathBuf>> {
        let mut built = Vec::new();
        for module in kernel.modules()? {
            let objects = kernel.objects(&module)?;
            if objects.iter().any(|object| self.0.contains_key(&object.with_extension("c"))) {
                let files = self.take_module(kernel, &module, &objects)?;
                let what = format!("the changed {}", modules::name_of(&module));
                built.extend(modules::build(cache, kernel, &what, &files)?);
            }
        }
        match self.files().next() {
            None => Ok(built),
            Some(file) => Err(Error::Request(format!(
                "{} cannot be edited: it is in no module of the lab's kernel",
                file.display()
            ))),
        }
    }

    /// A directory that builds `module` from its changed sources and the kernel's other objects.
    fn take_module(&mut self, kernel: &Kernel, module: &Path, objects: &[PathBuf]) -> Result<Files> {
        let name = fixtures::file_name(module);
        let mut files = Files::new();
        let mut kbuild = format!("obj-m := {name}.o\n");
        for (index, object) in objects.iter().enumerate() {
            let (part, source) = (format!("part{index}"), object.with_extension("c"));
            kbuild += &format!("{name}-y += {part}.o\n");
            if let Some(content) = self.0.remove(&source) {
                // Messages and headers then go by the file's place in the tree.
                let content = format!("#line 1 \"{}\"\n{content}", source.display());
                files.insert(format!("{part}.c").into(), content.into_bytes());
                for directory in source.ancestors().skip(1).take(2) {
                    kbuild += &format!("ccflags-y += -I$(srctree)/{}\n", directory.display());
                }
            } else {
                // With no source beside it, make takes an object as it is.
                let content = host::read(&kernel.path.join(object))?;
                files.insert(format!("{part}.o").into(), content);
                // For a module with a MODULE_VERSION, modpost reads the command that made each object.
                files.insert(format!(".{part}.o.cmd").into(), Vec::new());
            }
        }
        files.insert("Kbuild".into(), kbuild.into_bytes());
        Ok(files)
    }
}

fn changes(text: &Text) -> Result<Vec<Spanned<Change>>> {
    let edit: EditFile = fixtures::parse(text)?;
    if edit.change.is_empty() {
        return Err(text.error_at(0, "there is no [[change]]").into());
    }
    for change in &edit.change {
        let file = &change.get_ref().file;
        let is_inside = file.components().all(|part| matches!(part, Component::Normal(_)));
        if !is_inside || file.extension() != Some("c".as_ref()) {
            return Err(blame(text, change, NO_SOURCE.to_owned()).into());
        }
        change.get_ref().pattern().map_err(|problem| blame(text, change, problem))?;
    }
    Ok(edit.change)
}

fn blame(text: &Text, change: &Spanned<Change>, problem: String) -> InputError {
    text.error_at(change.span().start, format!("{}: {problem}", change.get_ref().file.display()))
}

impl Change {
    fn pattern(&self) -> std::result::Result<Regex, String> {
        Regex::new(&self.find).map_err(|error| format!("`{}`: {error}", self.find))
    }

    fn apply(&self, source: &str) -> std::result::Result<String, String> {
        let (scope, place) = match &self.function {
            None => (0..source.len(), "the file".to_owned()),
            Some(name) => {
                (definition(source, name).ok_or(format!("there is no definition of {name}"))?, name.clone())
            }
        };
        let (find, pattern) = (&self.find, self.pattern()?);
        let matches = Vec::from_iter(pattern.captures_iter(&source[scope.clone()]));
        let count = matches.len();
        let found = match self.nth {
            _ if count == 0 => return Err(format!("`{find}` matches nothing in {place}")),
            None if count > 1 => {
                return Err(format!("`{find}` matches {count} times in {place}; choose with `nth`"));
            }
            None => &matches[0],
            Some(nth) => (nth.checked_sub(1).and_then(|index| matches.get(index)))
                .ok_or(format!("`nth` must be from 1 to {count}, the matches in {place}"))?,
        };
        let span = found.get(0).map_or(0..0, |whole| whole.range());
        let mut changed = source[..scope.start + span.start].to_owned();
        found.expand(&self.replace, &mut changed);
        changed += &source[scope.start + span.end..];
        if changed == source {
            return Err("the replacement changes nothing".to_owned());
        }
        Ok(changed)
    }
}

/// From the line that names a definition to its closing brace, which kernel style puts in column 0.
fn definition(source: &str, name: &str) -> Option<Range<usize>> {
    let name = regex_lite::escape(name);
    let head = format!(r"(?m)^(?:\w[^\n;(]*[ \t*])?{name}(?:\([^;{{]*\)\s*|(?:\[\w*\])* = )\{{");
    let head = Regex::new(&head).ok()?.find(source)?;
    Some(head.start()..head.end() + source[head.end()..].find("\n}")? + 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = "static int get(int a);\n\
        static int forget(void)\n{\n\treturn get(1);\n}\n\
        static int\nget(int a,\n\tint b)\n{\n\tif (a) {\n\t\treturn 1;\n\t}\n\treturn 2;\n}\n\
        static const struct ops ops[] = {\n\t.get = get,\n};\n";

    fn change(function: &str, find: &str, nth: Option<usize>) -> std::result::Result<String, String> {
        let change = Change {
            file: PathBuf::new(),
            function: Some(function.to_owned()),
            find: find.to_owned(),
            nth,
            replace: "<$0>".to_owned(),
        };
        change.apply(SOURCE)
    }

    #[test]
    fn a_change_stays_inside_its_definition() {
        for (function, find, nth, before, after) in [
            ("get", "return", Some(2), "return 2", "<return> 2"),
            ("forget", "return", None, "return get", "<return> get"),
            ("ops", "get,", None, "= get,", "= <get,>"),
        ] {
            assert_eq!(change(function, find, nth), Ok(SOURCE.replace(before, after)));
        }
    }

    #[test]
    fn a_change_that_is_not_certain_is_refused() {
        for (function, find, nth, problem) in [
            ("et", "return", None, "there is no definition of et"),
            ("get", "ops", None, "`ops` matches nothing in get"),
            ("get", "return", None, "`return` matches 2 times in get; choose with `nth`"),
            ("get", "return", Some(0), "`nth` must be from 1 to 2, the matches in get"),
        ] {
            assert_eq!(change(function, find, nth), Err(problem.to_owned()));
        }
    }
}
