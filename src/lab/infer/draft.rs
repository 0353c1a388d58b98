//! A board of one chip while it is being worked out, and its text.

use std::collections::{BTreeMap, BTreeSet};

use crate::input::Text;
use crate::lab::board::Board;
use crate::lab::error::Result;

/// Where a value came from.
#[derive(Clone, Debug, Hash, PartialEq, Eq)]
pub enum Origin {
    /// This file says so.
    File(String),
    /// The driver's transfers showed it.
    Bus,
    /// One of the driver's constants, or a number that it logged.
    Constant,
    /// A value that many chips have.
    Common,
}

#[derive(Clone, Debug, Hash, PartialEq, Eq)]
pub struct Marked<T> {
    pub value: T,
    pub origin: Origin,
}

impl Origin {
    pub fn mark<T>(&self, value: T) -> Marked<T> {
        Marked { value, origin: self.clone() }
    }

    fn comment(&self) -> String {
        match self {
            Self::File(name) => format!("From {}", name.replace(char::is_control, " ")),
            Self::Bus => "Seen on the bus".to_owned(),
            Self::Constant => "GUESS: from the driver's constants".to_owned(),
            Self::Common => "GUESS: a common value".to_owned(),
        }
    }
}

/// What makes the kernel give a chip to a driver.
#[derive(Clone, Debug, Hash, PartialEq, Eq)]
pub enum Id {
    Compatible(String),
    Acpi(String),
    I2c(String),
}

impl Id {
    pub fn key_and_value(&self) -> (&'static str, &str) {
        match self {
            Self::Compatible(value) => ("compatible", value),
            Self::Acpi(value) => ("acpi-id", value),
            Self::I2c(value) => ("i2c-id", value),
        }
    }
}

/// How the chip's images leave it. A lens has neither part.
#[derive(Clone, Debug, Default, Hash, PartialEq, Eq)]
pub struct Output {
    pub lanes: Option<u8>,
    pub endpoint: String,
}

/// A register of the chip at an I2C address.
pub type Place = (u8, u16);

#[derive(Clone, Debug, Hash)]
pub struct Draft {
    /// Without one, the id chooses the driver.
    pub module: Option<String>,
    pub id: Marked<Id>,
    pub address: Marked<u8>,
    pub clock: Marked<u32>,
    pub clock_name: Option<Marked<String>>,
    pub output: Marked<Output>,
    pub link_frequencies: Marked<Vec<u64>>,
    pub gpios: Marked<Vec<String>>,
    /// Device tree source, by the property's name.
    pub properties: BTreeMap<String, Marked<String>>,
    pub short_addresses: bool,
    pub wide_values: bool,
    /// Further addresses at which the driver expects an answer.
    pub neighbours: BTreeSet<u8>,
    pub registers: BTreeMap<Place, Marked<Vec<u8>>>,
}

impl Draft {
    /// The board that a file of this name would be.
    pub fn board(&self, file: &str) -> Result<Board> {
        Board::parse(&Text { name: file.to_owned(), content: self.text() })
    }

    /// The text without its comments, which is the same for drafts that make the same board.
    pub fn essence(&self) -> String {
        self.text().lines().flat_map(|line| [line.split("  # ").next().unwrap_or(line), "\n"]).collect()
    }

    pub fn text(&self) -> String {
        let drivers = self.module.iter().map(|name| format!("drivers = [{}]\n", quoted(name)));
        let mut text = format!("version = 1\n{}\n[[chip]]\n", String::from_iter(drivers));
        let (key, id) = self.id.value.key_and_value();
        text += &line(key, &quoted(id), &self.id.origin);
        text += &line("address", &format!("{:#04x}", self.address.value), &self.address.origin);
        text += &line("clock", &grouped(self.clock.value.into()), &self.clock.origin);
        if let Some(name) = &self.clock_name {
            text += &line("clock-name", &quoted(&name.value), &name.origin);
        }
        if let Some(lanes) = self.output.value.lanes {
            text += &line("lanes", &lanes.to_string(), &self.output.origin);
        }
        if !self.output.value.endpoint.is_empty() {
            text += &line("endpoint", &quoted(&self.output.value.endpoint), &self.output.origin);
        }
        let Marked { value: frequencies, origin } = &self.link_frequencies;
        if !frequencies.is_empty() {
            text += &line("link-frequencies", &list(frequencies.iter().copied().map(grouped)), origin);
        }
        if !self.gpios.value.is_empty() {
            text +=
                &line("gpios", &list(self.gpios.value.iter().map(|name| quoted(name))), &self.gpios.origin);
        }
        // One line holds them all, so a guess among them marks it.
        let origins = self.properties.values().map(|property| &property.origin);
        if let Some(origin) = origins.min_by_key(|origin| matches!(origin, Origin::File(_))) {
            let sources = Vec::from_iter(self.properties.values().map(|property| property.value.as_str()));
            text += &line("properties", &quoted(&sources.join(" ")), origin);
        }
        text += &self.memory(self.address.value);
        for address in &self.neighbours {
            text += &format!("\n[[chip]]\nname = \"chip_{address:02x}\"\nbus = \"sensor\"\n");
            text += &line("address", &format!("{address:#04x}"), &Origin::Bus);
            text += &self.memory(*address);
        }
        text
    }

    fn memory(&self, address: u8) -> String {
        let mut text = String::new();
        if self.short_addresses {
            text += &line("address-bits", "8", &Origin::Bus);
        }
        if self.wide_values {
            text += &line("value-bits", "16", &Origin::Bus);
        }
        let mut registers = self.registers.range((address, 0)..=(address, u16::MAX)).peekable();
        if registers.peek().is_some() {
            text += "\n[chip.registers]\n";
        }
        for ((_, register), bytes) in registers {
            let hex =
                |bytes: &[u8]| bytes.iter().fold("0x".to_owned(), |hex, byte| format!("{hex}{byte:02x}"));
            let values = bytes.value.chunks(if self.wide_values { 2 } else { 1 }).map(hex);
            let digits = if self.short_addresses { 2 } else { 4 };
            text += &line(&format!("0x{register:0digits$x}"), &list(values), &bytes.origin);
        }
        text
    }
}

fn line(key: &str, value: &str, origin: &Origin) -> String {
    format!("{:<38}  # {}\n", format!("{key} = {value}"), origin.comment())
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(", "))
}

fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{}_{:03}", grouped(number / 1000), number % 1000),
    }
}
