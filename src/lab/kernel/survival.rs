//! Checks that the wanted options survived the kernel's configuration, which drops one without a word.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::config::{Config, Origin, Setting, assignment};
use crate::lab::arch::Platform;
use crate::lab::error::{Error, Result};
use crate::lab::host;

/// Options of the lab that only some of the supported releases have.
const NOT_IN_EVERY_RELEASE: &[&str] =
    &["CONFIG_PROC_SYSCTL", "CONFIG_VIDEO_CAMERA_LENS", "CONFIG_VIDEO_CAMERA_SENSOR"];
/// Far deeper than the kernel's Kconfig files include one another.
const DEPTH_LIMIT: usize = 32;

/// Compares `wanted` with the `.config` in `build`, and gives what is worth a warning.
pub fn check(wanted: &Config, platform: &Platform, tree: &Path, build: &Path) -> Result<Vec<String>> {
    let path = build.join(".config");
    let text = host::read_lossy(&path)?;
    let values = Values(text.lines().filter_map(assignment).collect());
    let matters = |setting: &&Setting| match setting.origin {
        Origin::Spare => false,
        Origin::Lab => {
            !NOT_IN_EVERY_RELEASE.contains(&&*setting.symbol) || values.0.contains_key(&*setting.symbol)
        }
        Origin::Driver | Origin::User(_) => true,
    };
    let lost = Vec::from_iter(wanted.settings().iter().filter(matters).filter(|one| !values.satisfy(one)));
    if lost.is_empty() {
        return Ok(Vec::new());
    }
    let mut definitions = Definitions::default();
    definitions.read(tree, platform, "Kconfig", &[], 0);
    let (mut problems, mut warnings) = (Vec::new(), Vec::new());
    for setting in lost {
        let why = match definitions.0.get(&setting.symbol) {
            Some(definition) => definition.explain(setting, &values),
            None if setting.origin != Origin::Lab => "this kernel has no such option".to_owned(),
            // Most options go because the kernel always has what they gave, so the boot may well work.
            None => {
                warnings.push(format!("this kernel has no {}; going on without it", setting.symbol));
                continue;
            }
        };
        let who = match &setting.origin {
            Origin::User(fragment) => format!("from {fragment}"),
            Origin::Driver => "a driver of this boot".to_owned(),
            Origin::Lab | Origin::Spare => "the lab's own".to_owned(),
        };
        problems.push(format!("{setting} ({who}): {why}"));
    }
    if problems.is_empty() {
        return Ok(warnings);
    }
    Err(Error::Request(format!(
        "the kernel's configuration did not take these options, so nothing was compiled:\n{}\n\
         With --config FRAGMENT, switch on what an option depends on, or set the option to n.\n\
         The configuration is in {}",
        host::quote(&Vec::from_iter(problems.iter().map(String::as_str))),
        path.display()
    )))
}

/// What the kernel's configuration gave each symbol.
struct Values<'a>(HashMap<&'a str, &'a str>);

impl Values<'_> {
    fn of(&self, symbol: &str) -> &str {
        self.0.get(symbol).unwrap_or(&"n")
    }

    /// Built in is as good as a module.
    fn satisfy(&self, setting: &Setting) -> bool {
        let value = self.of(&setting.symbol);
        value == setting.value || (value, &*setting.value) == ("y", "m")
    }
}

struct Definition {
    /// A file and a line.
    place: String,
    /// Its own conditions and those of the `if` blocks around it.
    conditions: Vec<String>,
}

impl Definition {
    fn explain(&self, setting: &Setting, values: &Values) -> String {
        let Self { place, conditions } = self;
        let value = values.of(&setting.symbol);
        if setting.value == "n" {
            return format!("it is {value}, because another option selects it or it has no prompt ({place})");
        }
        // For `y`, a dependency that is a module is in the way too.
        let hinders = |name: &&str| match values.of(&format!("CONFIG_{name}")) {
            "m" => setting.value == "y" && value == "m",
            other => other == "n",
        };
        let unmet = |term: &&str| !term.starts_with('!') && names(term).all(|name| hinders(&name));
        let terms = conditions.iter().flat_map(|condition| condition.split("&&")).map(str::trim);
        let unmet = BTreeSet::from_iter(terms.filter(unmet));
        let unmet = Vec::from_iter(unmet).join(" and on ");
        match value {
            _ if unmet.is_empty() => format!("it is {value}; see its definition in {place}"),
            "m" => format!("it can only be m, like {unmet}, on which it depends ({place})"),
            _ => format!("it depends on {unmet} ({place})"),
        }
    }
}

/// The symbols in a Kconfig expression.
fn names(expression: &str) -> impl Iterator<Item = &str> {
    expression.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|name| !name.is_empty())
}

/// The first definition of each symbol that one architecture has.
#[derive(Default)]
struct Definitions(HashMap<String, Definition>);

impl Definitions {
    fn read(&mut self, tree: &Path, platform: &Platform, file: &str, around: &[String], depth: usize) {
        let text = host::read_lossy(&tree.join(file)).unwrap_or_default();
        let (mut around, mut current) = (around.to_vec(), None);
        for (line, number) in text.lines().zip(1..) {
            let (keyword, rest) = line.trim().split_once([' ', '\t']).unwrap_or((line.trim(), ""));
            let (rest, is_indented) = (rest.trim(), line.starts_with([' ', '\t']));
            match (keyword, is_indented) {
                ("source", _) if depth < DEPTH_LIMIT && rest.starts_with('"') => {
                    let file = rest.trim_matches('"').replace("$(SRCARCH)", platform.directory);
                    self.read(tree, platform, &file, &around, depth + 1);
                }
                ("config" | "menuconfig", _) if names(rest).eq([rest]) => {
                    let symbol = format!("CONFIG_{rest}");
                    current = (!self.0.contains_key(&symbol)).then(|| symbol.clone());
                    let place = format!("{file}:{number}");
                    self.0.entry(symbol).or_insert(Definition { place, conditions: around.clone() });
                }
                ("depends", true) => {
                    let definition = current.as_ref().and_then(|symbol| self.0.get_mut(symbol));
                    if let (Some(definition), Some(condition)) = (definition, rest.strip_prefix("on ")) {
                        definition.conditions.push(condition.to_owned());
                    }
                }
                ("if", false) => around.push(rest.to_owned()),
                ("endif", false) => drop(around.pop()),
                ("help", true) | ("menu" | "choice" | "comment", false) => current = None,
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEDIA: &str = "config CAM\n\ttristate \"Camera\"\n\tdepends on I2C && SPI\n\
                         \tdepends on ARM || COMPILE_TEST\n\thelp\n\t  It\n\t  depends on LIGHT.\n\n\
                         config ISP\n\tdepends on CORE\n";

    fn outcome(symbol: &str, value: &str, origin: Origin) -> std::result::Result<Vec<String>, String> {
        let directory = tempfile::tempdir().unwrap();
        let tree = directory.path();
        let top = "config I2C\nif MEDIA\nsource \"arch/$(SRCARCH)/Kconfig\"\nendif # MEDIA\nconfig LONE\n";
        let values = "CONFIG_I2C=y\nCONFIG_COMPILE_TEST=y\nCONFIG_CORE=m\nCONFIG_ISP=m\nCONFIG_MEDIA=y\n\
                      # CONFIG_SPI is not set\n";
        for (file, text) in [("Kconfig", top), ("arch/x86/Kconfig", MEDIA), (".config", values)] {
            host::write(&tree.join(file), text).unwrap();
        }
        let mut config = Config::default();
        config.set(symbol, value, origin);
        check(&config, &crate::lab::arch::X86_64, tree, tree)
            .map_err(|error| error.to_string().lines().nth(1).unwrap().trim().into())
    }

    #[test]
    fn a_lost_option_is_named_with_who_wants_it_and_what_is_in_its_way() {
        let user = || Origin::User("mine".into());
        for (symbol, value, origin, problem) in [
            ("CAM", "m", Origin::Driver, "(a driver of this boot): it depends on SPI (arch/x86/Kconfig:1)"),
            ("ISP", "y", user(), "(from mine): it can only be m, like CORE, on which it depends"),
            ("I2C", "n", user(), "(from mine): it is y, because another option selects it"),
            ("LONE", "y", Origin::Lab, "(the lab's own): it is n; see its definition in Kconfig:5"),
            ("TYPO", "y", user(), "(from mine): this kernel has no such option"),
        ] {
            let line = outcome(&format!("CONFIG_{symbol}"), value, origin).unwrap_err();
            assert!(line.starts_with(&format!("CONFIG_{symbol}={value} {problem}")), "{line}");
        }
    }

    #[test]
    fn what_the_boot_can_do_without_does_not_stop_it() {
        for (symbol, value, origin, warnings) in [
            ("CONFIG_I2C", "m", Origin::Driver, 0),
            ("CONFIG_SPI", "n", Origin::User("mine".into()), 0),
            ("CONFIG_CAM", "m", Origin::Spare, 0),
            ("CONFIG_PROC_SYSCTL", "y", Origin::Lab, 0),
            ("CONFIG_GONE", "y", Origin::Lab, 1),
        ] {
            assert_eq!(outcome(symbol, value, origin).map(|said| said.len()), Ok(warnings), "{symbol}");
        }
    }
}
