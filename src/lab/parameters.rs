//! Module parameters, from board files and from the command line.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::board::Board;
use super::error::{Error, Result};
use super::modules;

/// `MODULE.NAME=VALUE`, as on the kernel's command line.
#[derive(Clone, Debug)]
pub struct Parameter {
    module: String,
    setting: String,
}

impl FromStr for Parameter {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
        };
        let parts = text.split_once('=').and_then(|(name, value)| Some((name.split_once('.')?, value)));
        match parts {
            Some(((module, name), value)) if is_name(module) && is_name(name) => {
                if value.contains(|c: char| c == '"' || c.is_control()) {
                    return Err("the kernel takes no quotation mark or control character in a value");
                }
                Ok(Self { module: module.to_owned(), setting: format!("{name}=\"{value}\"") })
            }
            _ => Err("write it like imx585.debug=1"),
        }
    }
}

/// What follows each module's name after `insmod`. Of two values for a parameter, the kernel keeps the later.
pub struct Parameters(BTreeMap<String, String>);

impl Parameters {
    pub fn of(boards: &[Board], given: &[Parameter]) -> Result<Self> {
        let mut parameters = Self(BTreeMap::new());
        for (module, text) in boards.iter().flat_map(|board| &board.parameters) {
            let earlier = parameters.0.insert(modules::canonical(module), text.clone());
            if earlier.is_some_and(|earlier| earlier != *text) {
                let problem =
                    format!("two boards give {module} different parameters; boot them one at a time");
                return Err(Error::Request(problem));
            }
        }
        for Parameter { module, setting } in given {
            parameters.add(module, setting);
        }
        Ok(parameters)
    }

    pub fn add(&mut self, module: &str, setting: &str) {
        *self.0.entry(modules::canonical(module)).or_default() += &format!(" {setting}");
    }

    pub fn get(&self, module: &str) -> Option<&str> {
        self.0.get(module).map(|text| text.trim())
    }

    /// A parameter that reaches no module would leave the user with a verdict on something else.
    pub fn require_among(&self, loaded: &[&str]) -> Result<()> {
        let Some(module) = self.0.keys().find(|module| !loaded.contains(&module.as_str())) else {
            return Ok(());
        };
        Err(Error::Request(format!(
            "there are parameters for {module}, but the modules of this boot are {}",
            loaded.join(", ")
        )))
    }
}
