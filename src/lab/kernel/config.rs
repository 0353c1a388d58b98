//! The options that a kernel is to have, gathered from fragments in the syntax of `.config`.

use std::fmt;

use crate::input::{InputError, Text};

/// Who wants a setting, which decides what it means if the kernel does not take it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A driver that a later boot may want, or an option that the lab can do without.
    Spare,
    /// The lab cannot do without it.
    Lab,
    /// A driver of this boot.
    Driver,
    /// The user's fragment of this name.
    User(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// With its `CONFIG_`.
    pub symbol: String,
    /// `n` if the option is not set.
    pub value: String,
    pub origin: Origin,
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}={}", self.symbol, self.value)
    }
}

/// At most one setting for each symbol.
#[derive(Default)]
pub struct Config(Vec<Setting>);

impl Config {
    /// Adds the settings of a fragment, each in the place of any earlier one.
    pub fn merge(&mut self, fragment: &Text, origin: &Origin) -> Result<(), InputError> {
        let mut offset = 0;
        for line in fragment.content.split_inclusive('\n') {
            match assignment(line) {
                Some((symbol, value)) => self.set(symbol, value, origin.clone()),
                None if line.trim().is_empty() || line.trim_start().starts_with('#') => {}
                None => {
                    let problem = "expected `CONFIG_NAME=VALUE` or `# CONFIG_NAME is not set`, \
                                   where a value is y, m, n, a number or a quoted string";
                    return Err(fragment.error_at(offset, problem));
                }
            }
            offset += line.len();
        }
        Ok(())
    }

    pub fn set(&mut self, symbol: &str, value: &str, origin: Origin) {
        let setting = Setting { symbol: symbol.to_owned(), value: value.to_owned(), origin };
        match self.0.iter_mut().find(|earlier| earlier.symbol == symbol) {
            Some(earlier) => *earlier = setting,
            None => self.0.push(setting),
        }
    }

    pub fn get(&self, symbol: &str) -> Option<&Setting> {
        self.0.iter().find(|setting| setting.symbol == symbol)
    }

    /// Gives a setting that is there another origin.
    pub fn attribute(&mut self, symbol: &str, origin: Origin) {
        if let Some(setting) = self.0.iter_mut().find(|setting| setting.symbol == symbol) {
            setting.origin = origin;
        }
    }

    pub fn settings(&self) -> &[Setting] {
        &self.0
    }

    pub fn lines(&self) -> Vec<String> {
        self.0.iter().map(Setting::to_string).collect()
    }
}

/// The symbol and the value in a line of `.config`.
pub fn assignment(line: &str) -> Option<(&str, &str)> {
    let line = line.trim();
    let unset = line.strip_prefix("# ").and_then(|rest| rest.strip_suffix(" is not set"));
    let (symbol, value) = unset.map(|symbol| (symbol, "n")).or_else(|| line.split_once('='))?;
    let name = symbol.strip_prefix("CONFIG_").filter(|name| !name.is_empty())?;
    let is_hex = |digits: &str| u64::from_str_radix(digits, 16).is_ok();
    let is_value = matches!(value, "y" | "m" | "n")
        || value.parse::<i64>().is_ok()
        || value.strip_prefix("0x").is_some_and(is_hex)
        || value.strip_prefix('"').is_some_and(|rest| rest.ends_with('"'));
    (is_value && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')).then_some((symbol, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(content: &str) -> Result<Vec<String>, String> {
        let (mut config, fragment) = (Config::default(), Text { name: "f".into(), content: content.into() });
        config.merge(&fragment, &Origin::Lab).map_err(|error| error.to_string())?;
        Ok(config.lines())
    }

    #[test]
    fn a_later_setting_takes_the_place_of_an_earlier_one() {
        let fragment =
            "# Words\nCONFIG_A=y\n\n CONFIG_B=\"a=b\" \nCONFIG_C=0x1f\n# CONFIG_A is not set\n#CONFIG_D=y";
        assert_eq!(merged(fragment).unwrap(), ["CONFIG_A=n", "CONFIG_B=\"a=b\"", "CONFIG_C=0x1f"]);
    }

    #[test]
    fn a_line_that_the_kernel_would_pass_over_is_refused() {
        for line in ["SPI=y", "CONFIG_SPI", "CONFIG_SPI = y", "CONFIG_SPI=yes", "CONFIG_=y", "CONFIG_A=\""] {
            let problem = merged(&format!("CONFIG_A=y\n{line}\n")).unwrap_err();
            assert!(problem.starts_with("f:2: expected"), "{line}: {problem}");
        }
    }
}
