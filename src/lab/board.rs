//! Board files: which chips a driver finds, and what they answer.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use super::error::{Error, Result};
use super::fixtures;
use crate::input::{MIB, Text};

/// With "platform:" before it, a name must fit a media device's bus info.
const NAME_LIMIT: usize = 22;
/// The longest ids that the kernel's tables hold.
const I2C_ID_LIMIT: usize = 19;
const ACPI_ID_LIMIT: usize = 15;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Board {
    #[serde(skip)]
    pub name: String,
    #[serde(rename = "version")]
    _version: IgnoredAny,
    #[serde(default)]
    pub description: String,
    /// Modules to load. If there are none, the chips' ids choose them.
    #[serde(default)]
    pub drivers: Vec<String>,
    /// Modules that the board needs and that register no sub-device.
    #[serde(default)]
    pub helpers: Vec<String>,
    /// For each module, what would follow its name after `insmod`.
    #[serde(default)]
    pub parameters: BTreeMap<String, String>,
    #[serde(default)]
    pub read_only: bool,
    #[serde(default, rename = "chip")]
    pub chips: Vec<Spanned<Chip>>,
    /// Further nodes, in device tree source.
    #[serde(default)]
    pub devicetree: String,
    /// Words of memory-mapped devices that return to these values after a write.
    #[serde(default)]
    pub memory: BTreeMap<Number, u32>,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Chip {
    pub name: String,
    /// A driver knows the chip by one of these three. Without any, the chip only answers on the bus.
    pub compatible: Option<String>,
    pub i2c_id: Option<String>,
    pub acpi_id: Option<String>,
    pub address: u8,
    /// The chip whose bus this one shares.
    pub bus: Option<String>,
    /// Where the chip answers on that bus, behind an address translator.
    pub alias: Option<u8>,
    pub clock: Option<u32>,
    pub clock_name: Option<String>,
    pub lanes: Option<u8>,
    pub link_frequencies: Vec<u64>,
    pub gpios: Vec<String>,
    pub address_bits: u32,
    pub value_bits: u32,
    /// Registers that ignore writes.
    pub registers: BTreeMap<Number, Values>,
    /// Registers that start with a value and keep what is written.
    pub defaults: BTreeMap<Number, Values>,
    pub endpoint: String,
    pub properties: String,
}

impl Default for Chip {
    fn default() -> Self {
        Self {
            name: "sensor".to_owned(),
            compatible: None,
            i2c_id: None,
            acpi_id: None,
            address: 0x3c,
            bus: None,
            alias: None,
            clock: None,
            clock_name: None,
            lanes: None,
            link_frequencies: Vec::new(),
            gpios: Vec::new(),
            address_bits: 16,
            value_bits: 8,
            registers: BTreeMap::new(),
            defaults: BTreeMap::new(),
            endpoint: String::new(),
            properties: String::new(),
        }
    }
}

/// A table key that is an address.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
pub struct Number(pub u32);

impl TryFrom<String> for Number {
    type Error = String;

    fn try_from(key: String) -> std::result::Result<Self, String> {
        let digits = key.to_lowercase().replace('_', "");
        let number = digits.strip_prefix("0x");
        number
            .and_then(|hex| u32::from_str_radix(hex, 16).ok())
            .map(Self)
            .ok_or_else(|| format!("{key:?} is not an address; write it like 0x300a"))
    }
}

#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "expected a register's value, or a list of values")]
pub enum Values {
    One(u32),
    Consecutive(Vec<u32>),
}

/// One register's value at power-on.
pub struct Preset {
    pub register: u64,
    pub value: u32,
    pub constant: bool,
}

impl Chip {
    /// What a driver knows the chip by.
    pub fn identity(&self) -> Option<&str> {
        self.ids().next()
    }

    fn ids(&self) -> impl Iterator<Item = &str> {
        [&self.compatible, &self.i2c_id, &self.acpi_id].into_iter().filter_map(Option::as_deref)
    }

    /// The name of the chip that the bus is named after.
    pub fn bus_name(&self) -> &str {
        self.bus.as_deref().unwrap_or(&self.name)
    }

    pub fn bus_address(&self) -> u8 {
        self.alias.unwrap_or(self.address)
    }

    pub fn presets(&self) -> Vec<Preset> {
        let mut presets = Vec::new();
        for (table, constant) in [(&self.defaults, false), (&self.registers, true)] {
            for (first, values) in table {
                let values = match values {
                    Values::One(value) => std::slice::from_ref(value),
                    Values::Consecutive(values) => values,
                };
                let registers = (u64::from(first.0)..).zip(values);
                presets.extend(registers.map(|(register, &value)| Preset { register, value, constant }));
            }
        }
        presets
    }

    fn problem(&self, earlier: &[&Self]) -> Option<String> {
        let mut words = (self.compatible.iter().chain(&self.clock_name)).chain(&self.gpios);
        // A compatible is any string, and some drivers have one with a space.
        let is_name = |word: &String| {
            is_word(word, if self.compatible.as_ref() == Some(word) { ",._+- " } else { ",._+-" })
        };
        let is_i2c_id = |id: &&String| id.len() <= I2C_ID_LIMIT && is_word(id, "._+-");
        let is_acpi_id = |id: &&String| {
            (1..=ACPI_ID_LIMIT).contains(&id.len())
                && id.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit())
        };
        let other_firmware = |other: &&Self| {
            other.bus_name() == self.bus_name()
                && other.identity().and(self.identity()).is_some()
                && other.acpi_id.is_some() != self.acpi_id.is_some()
        };
        let clash =
            |other: &&Self| (other.bus_name(), other.bus_address()) == (self.bus_name(), self.bus_address());
        let owns = |bus: &String| earlier.iter().any(|c| c.name == *bus && c.bus.is_none());
        Some(if !is_word(&self.name, "_") {
            format!("a chip's name takes letters, digits and _, unlike {:?}", self.name)
        } else if let Some(word) = words.find(|word| !is_name(word)) {
            format!("{word:?} is not a name that a device tree can hold")
        } else if self.ids().count() > 1 {
            "a chip takes only one of `compatible`, `i2c-id` and `acpi-id`".to_owned()
        } else if let Some(id) = self.i2c_id.as_ref().filter(|id| !is_i2c_id(id)) {
            format!("an `i2c-id` is a name of up to {I2C_ID_LIMIT} characters with no comma, unlike {id:?}")
        } else if let Some(id) = self.acpi_id.as_ref().filter(|id| !is_acpi_id(id)) {
            format!("an `acpi-id` is up to {ACPI_ID_LIMIT} capitals and digits, unlike {id:?}")
        } else if earlier.iter().any(other_firmware) {
            "a bus is either ACPI's or the device tree's; give this chip a bus of its own".to_owned()
        } else if earlier.iter().any(|other| other.name == self.name) {
            format!("two chips are called {:?}; give each a `name`", self.name)
        } else if let Some(bus) = self.bus.as_ref().filter(|bus| !owns(bus)) {
            format!("`bus` must name an earlier chip that has its own bus, unlike {bus:?}")
        } else if self.address.max(self.bus_address()) > 0x7f {
            "an I2C address has 7 bits".to_owned()
        } else if earlier.iter().any(clash) {
            format!("two chips on one bus answer at {:#04x}", self.bus_address())
        } else if self.lanes.is_some_and(|lanes| !(1..=8).contains(&lanes)) {
            "`lanes` must be from 1 to 8".to_owned()
        } else if ![8, 16].contains(&self.address_bits) {
            "`address-bits` must be 8 or 16".to_owned()
        } else if ![8, 16, 32].contains(&self.value_bits) {
            "`value-bits` must be 8, 16 or 32".to_owned()
        } else {
            return self.presets().iter().find_map(|preset| self.misfit(preset));
        })
    }

    fn misfit(&self, preset: &Preset) -> Option<String> {
        let Preset { register, value, .. } = *preset;
        if register >> self.address_bits != 0 {
            return Some(format!("register {register:#x} does not fit in {} bits", self.address_bits));
        }
        (u64::from(value) >> self.value_bits != 0).then(|| {
            format!(
                "{value:#x} does not fit the {} bits of register {register:#x}; \
                 list consecutive registers like [0x56, 0x40], or set `value-bits`",
                self.value_bits
            )
        })
    }
}

fn is_word(text: &str, punctuation: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && (text.chars()).all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

impl Board {
    /// With `latest`, also those whose drivers only the latest kernel has built.
    pub fn built_in(latest: bool) -> Result<Vec<Self>> {
        built_in_files(latest).map(|text| Self::parse(&text)).collect()
    }

    /// Finds a built-in board by its name, or else reads a file.
    pub fn load(name: &Path) -> Result<Self> {
        let file = format!("{}.toml", name.display());
        if let Some(text) = built_in_files(true).find(|text| text.name == file) {
            return Self::parse(&text);
        }
        if name.components().count() == 1 && name.extension().is_none() && !name.exists() {
            return Err(Error::Request(format!(
                "there is no board or file called {name:?}; `subdev-conform lab --list` names the boards"
            )));
        }
        Self::parse(&Text::read(name, MIB)?)
    }

    pub fn parse(text: &Text) -> Result<Self> {
        let mut board: Self = fixtures::parse(text)?;
        board.name = name_from(Path::new(&text.name));
        let chips = Vec::from_iter(board.chips());
        for (index, chip) in board.chips.iter().enumerate() {
            if let Some(problem) = chip.get_ref().problem(&chips[..index]) {
                return Err(text.error_at(chip.span().start, problem).into());
            }
        }
        let mut modules = board.drivers.iter().chain(&board.helpers).chain(board.parameters.keys());
        let problem = if let Some(name) = modules.find(|name| !is_word(name, "_-")) {
            format!("{name:?} is not the name of a module")
        } else if let Some(text) = board.parameters.values().find(|text| text.contains(char::is_control)) {
            format!("a module's parameters take one line, unlike {text:?}")
        } else if board.drivers.is_empty() && board.chips().all(|chip| chip.identity().is_none()) {
            "the board needs a [[chip]] with a `compatible`, `i2c-id` or `acpi-id`, or `drivers`".to_owned()
        } else {
            return Ok(board);
        };
        Err(text.error_at(0, problem).into())
    }

    pub fn chips(&self) -> impl DoubleEndedIterator<Item = &Chip> {
        self.chips.iter().map(Spanned::get_ref)
    }

    /// The ids of the chips, and the compatibles in the board's own device tree source.
    pub fn device_ids(&self) -> Vec<&str> {
        let sources = self.chips().map(|chip| &chip.properties).chain([&self.devicetree]);
        let lists = sources.flat_map(|source| source.split("compatible").skip(1));
        let compatibles =
            lists.flat_map(|rest| rest.split(';').next().unwrap_or_default().split('"').skip(1).step_by(2));
        self.chips().filter_map(Chip::identity).chain(compatibles).collect()
    }

    /// A board without any makes its devices by loading its drivers.
    pub fn has_hardware(&self) -> bool {
        !self.chips.is_empty() || !self.devicetree.is_empty()
    }
}

fn built_in_files(latest: bool) -> impl Iterator<Item = Text> {
    fixtures::directory("boards").chain(fixtures::directory("boards/latest").filter(move |_| latest))
}

/// The file's stem, as far as a device tree node and a bus info can hold it.
fn name_from(file: &Path) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy();
    let name = stem.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-");
    name.chars().take(NAME_LIMIT).collect()
}
