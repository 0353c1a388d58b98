//! What a driver's source and its example node offer for each key of the board, likeliest first.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::c::{Code, Constant, Token};
use super::draft::{Draft, Id, Marked, Origin, Output};
use super::example::{Example, is_name};

const CLOCKS_HZ: RangeInclusive<i64> = 6_000_000..=80_000_000;
const COMMON_CLOCKS_HZ: [u32; 4] = [24_000_000, 19_200_000, 27_000_000, 37_125_000];
const CLOCK_WORDS: &[&str] = &["clk", "clock", "inck", "xtal", "osc"];
const INNER_CLOCK_WORDS: &[&str] = &["sclk", "pclk", "pix"];
const LINKS_HZ: RangeInclusive<i64> = 10_000_000..=5_000_000_000;
const COMMON_LINK_HZ: u64 = 360_000_000;
const COMMON_ADDRESS: u8 = 0x3c;
const PARALLEL: &str =
    "bus-type = <5>; bus-width = <8>; hsync-active = <1>; vsync-active = <1>; pclk-sample = <1>;";
const BT656: &str = "bus-type = <6>; bus-width = <8>; pclk-sample = <1>;";
/// The last of the rig's lines is left for a GPIO without a name.
const MOST_GPIOS: usize = 31;
/// Properties that the lab gives every chip.
const GIVEN: &[&str] =
    &["clock-frequency", "rotation", "orientation", "reg", "data-lanes", "link-frequencies"];

#[derive(Debug, Hash)]
pub struct Options {
    /// The first of each list, with everything for which there is no choice.
    pub first: Draft,
    pub ids: Vec<Marked<Id>>,
    pub clocks: Vec<Marked<u32>>,
    pub outputs: Vec<Marked<Output>>,
    pub link_frequencies: Vec<Marked<Vec<u64>>>,
    /// Properties that the driver reads, each with its name.
    pub properties: Vec<(String, Marked<String>)>,
}

impl Options {
    /// There are none for a driver without an id. `file` is the name of its main source file.
    pub fn read(name: &str, code: &Code, file: &str, example: Option<&Example>) -> Option<Self> {
        let nothing = Example::default();
        let example = example.unwrap_or(&nothing);
        let (source, given) = (Origin::File(file.to_owned()), Origin::File(example.file.clone()));

        let mut ids = Vec::from_iter(ids(code).into_iter().map(|id| source.mark(id)));
        ids.sort_by_key(|id| id.value != Id::Compatible(example.compatible.clone()));
        let clocks = distinct(example.clock.map(|hz| given.mark(hz)).into_iter().chain(clocks(code)));
        let (mut outputs, mut frequencies) = (vec![source.mark(Output::default())], Vec::new());
        if has_output(code) {
            outputs = distinct(
                example_output(example).map(|o| given.mark(o)).into_iter().chain(self::outputs(code)),
            );
            frequencies.extend(
                Some(given.mark(example.link_frequencies.clone())).filter(|list| !list.value.is_empty()),
            );
            frequencies.extend(link_frequencies(code));
        }
        let link_frequencies = distinct(frequencies.into_iter().chain([Origin::Common.mark(Vec::new())]));

        let (gpios, has_nameless) = gpios(code, example);
        let is_read = |name: &str| code.tokens.iter().any(|token| code.text(token) == Some(name));
        let copied = example.properties.iter().filter(|(name, _)| is_read(name));
        let mut properties =
            BTreeMap::from_iter(copied.map(|(name, text)| (name.clone(), given.mark(text.clone()))));
        if has_nameless {
            properties.insert("gpios".to_owned(), source.mark(format!("gpios = <&gpio {MOST_GPIOS} 0>;")));
        }
        let first = Draft {
            module: is_name(name).then(|| name.to_owned()).filter(|name| !name.contains([',', '.', '+'])),
            id: ids.first()?.clone(),
            address: example
                .address
                .map_or(Origin::Common.mark(COMMON_ADDRESS), |address| given.mark(address)),
            clock: clocks[0].clone(),
            clock_name: clock_name(code).map(|name| source.mark(name)),
            output: outputs[0].clone(),
            link_frequencies: link_frequencies[0].clone(),
            gpios: source.mark(gpios),
            properties,
            short_addresses: false,
            wide_values: false,
            neighbours: [].into(),
            registers: [].into(),
        };
        let properties = read_properties(code, first.clock.value);
        Some(Self { first, ids, clocks, outputs, link_frequencies, properties })
    }
}

/// The first of each value.
pub fn distinct<T: PartialEq>(options: impl IntoIterator<Item = Marked<T>>) -> Vec<Marked<T>> {
    let mut kept: Vec<Marked<T>> = Vec::new();
    for option in options {
        if kept.iter().all(|other| other.value != option.value) {
            kept.push(option);
        }
    }
    kept
}

/// The entries of the driver's id tables. A device tree comes first, since it can describe the most.
pub fn ids(code: &Code) -> Vec<Id> {
    let definitions = |kind: &'static str| {
        let starts = (0..code.tokens.len()).filter(move |&at| code.tokens[at].is(kind));
        starts.filter_map(|at| code.rest(at + 1).split(|token| token.is(";")).next())
    };
    // Other tables list devices that the driver depends on.
    let is_own = |table: &&[Token]| {
        table.iter().take(3).any(|token| token.is("["))
            && definitions("i2c_driver").any(|driver| {
                table.iter().take_while(|token| !token.is("[")).any(|name| driver.contains(name))
            })
    };
    let entries = |kind| {
        let strings = definitions(kind).filter(is_own).flatten().filter_map(|token| code.text(token));
        Vec::from_iter(strings.filter(|text| !text.is_empty()).map(str::to_owned))
    };
    let compatibles = entries("of_device_id").into_iter().map(Id::Compatible);
    let acpi = entries("acpi_device_id").into_iter().map(Id::Acpi);
    compatibles.chain(acpi).chain(entries("i2c_device_id").into_iter().map(Id::I2c)).collect()
}

fn has_output(code: &Code) -> bool {
    code.mentions("MEDIA_PAD_FL_SOURCE")
        || !(code.mentions("MEDIA_ENT_F_LENS") || code.mentions("MEDIA_ENT_F_FLASH"))
}

fn has_any(text: &str, parts: &[&str]) -> bool {
    parts.iter().any(|part| text.contains(part))
}

fn clocks(code: &Code) -> Vec<Marked<u32>> {
    let plausible = |constant: &&Constant| CLOCKS_HZ.contains(&constant.value) && constant.value % 1000 == 0;
    let mut found = Vec::from_iter(code.constants.iter().filter(plausible));
    let names = |c: &Constant, words| [&c.name, &c.subject].iter().any(|name| has_any(name, words));
    let is_named = |c: &Constant| {
        (names(c, CLOCK_WORDS) || has_any(&c.within, CLOCK_WORDS)) && !names(c, INNER_CLOCK_WORDS)
    };
    let is_limit = |c: &Constant| names(c, &["min", "max"]);
    // A limit is the last resort, and of several rates the usual one is the best tested.
    found.sort_by_key(|c| {
        (is_limit(c), !is_named(c), !c.compared, !COMMON_CLOCKS_HZ.contains(&(c.value as u32)))
    });
    let likely = found.iter().take_while(|c| !is_limit(c) && (is_named(c) || c.compared)).count();
    let mut clocks = Vec::from_iter(found.iter().map(|c| Origin::Constant.mark(c.value as u32)));
    clocks.splice(likely..likely, COMMON_CLOCKS_HZ.map(|hz| Origin::Common.mark(hz)));
    clocks
}

fn clock_name(code: &Code) -> Option<String> {
    let calls = code.calls(|name| name.contains("clk_get"));
    let mut names = calls.iter().filter_map(|(_, arguments)| code.text(arguments.get(1)?.first()?));
    names.find(|name| is_name(name)).map(str::to_owned)
}

fn example_output(example: &Example) -> Option<Output> {
    // With lanes, the lab gives the bus its type.
    let kept = example.endpoint.iter().filter(|(name, _)| example.lanes.is_none() || name != "bus-type");
    let endpoint = Vec::from_iter(kept.map(|(_, source)| source.as_str())).join(" ");
    Some(Output { lanes: example.lanes, endpoint }).filter(|output| *output != Output::default())
}

fn outputs(code: &Code) -> Vec<Marked<Output>> {
    let serial = |lanes| Output { lanes: Some(lanes), endpoint: String::new() };
    let counts = code.constants.iter().filter(|c| c.compared && c.subject.contains("lanes"));
    let counts =
        counts.filter(|c| (1..=8).contains(&c.value)).map(|c| Origin::Constant.mark(serial(c.value as u8)));
    let mut outputs = Vec::from_iter(counts.chain([2, 4, 1].map(|lanes| Origin::Common.mark(serial(lanes)))));
    let parallel =
        [PARALLEL, BT656].map(|bus| Origin::Common.mark(Output { lanes: None, endpoint: bus.to_owned() }));
    let is_serial = ["lane", "LANE", "CSI2", "mipi", "MIPI"].iter().any(|part| code.mentions(part));
    let is_serial = is_serial || (code.mentions("LINK_FREQ") && !code.mentions("MBUS_PARALLEL"));
    let place = if is_serial { outputs.len() } else { 0 };
    outputs.splice(place..place, parallel);
    outputs
}

/// All that the driver calls a link frequency; then each of its tables; then each value alone.
fn link_frequencies(code: &Code) -> Vec<Marked<Vec<u64>>> {
    let plausible = |constant: &&Constant| LINKS_HZ.contains(&constant.value) && constant.value % 100 == 0;
    let names_link =
        |name: &str| name.contains("link") || (name.contains("freq") && has_any(name, &["mipi", "menu"]));
    let is_link = |c: &&Constant| {
        let is_rate = has_any(&c.name, &["pixel", "pix_"])
            || c.subject.contains("pix")
            || has_any(&c.name, CLOCK_WORDS);
        names_link(&c.name) && !c.subject.contains("pix")
            || !is_rate && (names_link(&c.subject) || names_link(&c.within))
    };
    let (named, others): (Vec<_>, Vec<_>) = code.constants.iter().filter(plausible).partition(is_link);
    let values = |constants: &[&Constant]| {
        let values = distinct(constants.iter().map(|c| Origin::Constant.mark(c.value as u64)));
        Vec::from_iter(values.into_iter().map(|marked| marked.value))
    };
    // A menu lists the frequencies themselves, where other code also works with multiples of them.
    let in_menus = Vec::from_iter(named.iter().copied().filter(|c| c.subject == c.within));
    let others = Vec::from_iter(others.into_iter().filter(|c| c.value > *CLOCKS_HZ.end()));
    let mut lists = vec![values(&in_menus), values(&named)];
    lists.extend(in_menus.chunk_by(|a, b| a.within == b.within).map(values));
    lists.extend(values(&named).into_iter().map(|hz| vec![hz]));
    lists.retain(|list| !list.is_empty());
    let mut lists = Vec::from_iter(lists.into_iter().map(|list| Origin::Constant.mark(list)));
    if lists.is_empty() && !code.mentions("link_frequencies") {
        lists.push(Origin::Common.mark(Vec::new()));
    }
    lists.extend(values(&others).into_iter().take(6).map(|hz| Origin::Constant.mark(vec![hz])));
    lists.push(Origin::Common.mark(vec![COMMON_LINK_HZ]));
    lists
}

/// The names of the GPIOs that the driver asks for, and whether it asks for one without a name.
fn gpios(code: &Code, example: &Example) -> (Vec<String>, bool) {
    let (mut names, mut has_nameless) = (Vec::new(), false);
    let is_request = |name: &str| {
        has_any(name, &["gpiod_get", "get_named_gpio"]) && !has_any(name, &["_value", "_direction"])
    };
    for (function, arguments) in code.calls(is_request) {
        let Some(name) = arguments.get(1).and_then(|tokens| tokens.first()) else { continue };
        match code.text(name) {
            Some(name) => names.push(name.trim_end_matches("-gpios").trim_end_matches("-gpio").to_owned()),
            None if name.is("NULL") => has_nameless |= !function.contains("optional"),
            // The name comes from a table.
            None => {
                names.extend(example.gpios.iter().cloned());
                let tables = (0..code.tokens.len() - 1)
                    .filter(|&at| code.tokens[at] == *name && code.tokens[at + 1].is("["));
                let entries = tables.flat_map(|at| code.rest(at).iter().take_while(|token| !token.is(";")));
                names.extend(entries.filter_map(|token| code.text(token)).map(str::to_owned));
            }
        }
    }
    names.retain(|name| is_name(name));
    names.sort();
    names.dedup();
    names.truncate(MOST_GPIOS);
    (names, has_nameless)
}

fn read_properties(code: &Code, clock: u32) -> Vec<(String, Marked<String>)> {
    let property = |(function, arguments): (&str, Vec<&[Token]>)| {
        let name =
            code.text(arguments.get(1)?.first()?).filter(|name| is_name(name) && !GIVEN.contains(name))?;
        let value = match function {
            _ if function.ends_with("string") => "\"lab\"".to_owned(),
            _ if !function.ends_with("u32") => return None,
            _ if name.contains("freq") => format!("<{clock}>"),
            _ => "<1>".to_owned(),
        };
        Some((name.to_owned(), Origin::Common.mark(format!("{name} = {value};"))))
    };
    code.calls(|name| name.contains("property_read")).into_iter().filter_map(property).collect()
}
