//! A chip's node as an overlay or a binding's example has it.

use super::c;

/// Properties that the board file has keys for, or that say nothing about the chip.
const NOT_COPIED: &[&str] = &[
    "compatible",
    "reg",
    "status",
    "clock-names",
    "clock-frequency",
    "assigned-clock-rates",
    "clock-lanes",
    "data-lanes",
    "link-frequencies",
    "orientation",
    "rotation",
];
/// From dt-bindings/media/video-interfaces.h.
const BUS_TYPES: &[(&str, &str)] = &[("MEDIA_BUS_TYPE_PARALLEL", "5"), ("MEDIA_BUS_TYPE_BT656", "6")];

#[derive(Debug, Default, Hash, PartialEq, Eq)]
pub struct Example {
    /// The name of the file that it is from.
    pub file: String,
    pub compatible: String,
    pub address: Option<u8>,
    pub clock: Option<u32>,
    pub lanes: Option<u8>,
    pub link_frequencies: Vec<u64>,
    pub gpios: Vec<String>,
    /// The node's other properties that refer to nothing, each with its name.
    pub properties: Vec<(String, String)>,
    /// The same for its endpoint.
    pub endpoint: Vec<(String, String)>,
}

/// A property, and how many nodes down it is.
struct Property {
    depth: usize,
    name: String,
    value: String,
}

impl Example {
    /// The first node in `text` that has one of these compatibles. The text around it may be anything.
    pub fn find(file: &str, text: &str, compatibles: &[&str]) -> Option<Self> {
        let places = compatibles.iter().flat_map(|compatible| {
            let quoted = format!("\"{compatible}\"");
            Vec::from_iter(text.match_indices(&quoted).map(|(at, _)| (at, *compatible)))
        });
        let is_property =
            |at: usize| text[..at].rsplit(['\n', ';']).next().is_some_and(|line| line.contains("compatible"));
        let (at, compatible) = places.filter(|(at, _)| is_property(*at)).min()?;
        let node = properties(&c::without_comments(&text[text[..at].rfind('{')? + 1..]), true);
        // An overlay sets the clock's rate, and often the lanes, in fragments of their own.
        let file_wide = properties(&c::without_comments(text), false);
        let cells = |name: &'static str| {
            let named = node.iter().chain(&file_wide).filter(move |property| property.name == name);
            named.map(|property| numbers(&property.value)).filter(|cells| !cells.is_empty())
        };
        let rates = cells("assigned-clock-rates").chain(cells("clock-frequency"));
        let copied = |below: bool| {
            let here = node.iter().filter(|property| (property.depth > 0) == below);
            let mut copied = Vec::from_iter(here.filter_map(copy));
            copied.sort();
            copied.dedup_by(|a, b| a.0 == b.0);
            copied
        };
        let own = || node.iter().filter(|property| property.depth == 0);
        let address = own().find(|property| property.name == "reg").map(|reg| numbers(&reg.value));
        Some(Self {
            file: file.to_owned(),
            compatible: compatible.to_owned(),
            address: address
                .and_then(|cells| u8::try_from(*cells.first()?).ok())
                .filter(|a| (3..0x78).contains(a)),
            // Anything slower is the rate of the I2C bus.
            clock: rates.filter_map(|cells| u32::try_from(cells[0]).ok()).find(|hz| *hz > 3_400_000),
            lanes: cells("data-lanes").next().map(|lanes| lanes.len().min(8) as u8),
            link_frequencies: cells("link-frequencies").next().unwrap_or_default(),
            gpios: own()
                .filter_map(|property| property.name.strip_suffix("-gpios"))
                .map(str::to_owned)
                .collect(),
            properties: copied(false),
            endpoint: copied(true),
        })
    }
}

/// The properties in device tree source; with `one_node`, as far as the brace that closes it.
fn properties(text: &str, one_node: bool) -> Vec<Property> {
    let (mut found, mut depth) = (Vec::new(), 0_usize);
    for piece in text.split_inclusive([';', '{', '}']) {
        if let Some(statement) = piece.strip_suffix(';') {
            let (name, value) = statement.split_once('=').unwrap_or((statement, ""));
            let value = Vec::from_iter(value.split_whitespace()).join(" ");
            found.push(Property { depth, name: name.trim().to_owned(), value });
        } else if piece.ends_with('{') {
            depth += 1;
        } else if depth == 0 && one_node {
            break;
        } else {
            depth = depth.saturating_sub(1);
        }
    }
    found
}

fn numbers(value: &str) -> Vec<u64> {
    let lists = value.split('<').skip(1).filter_map(|rest| rest.split('>').next());
    let cells = lists.flat_map(str::split_whitespace);
    cells.filter_map(|cell| u64::try_from(c::number(cell)?).ok()).collect()
}

/// The property's source, if it is a flag, a plain string or a list of numbers.
fn copy(Property { name, value, .. }: &Property) -> Option<(String, String)> {
    let value = BUS_TYPES.iter().fold(value.clone(), |value, (name, number)| value.replace(name, number));
    let inside = |open, close| value.strip_prefix(open)?.strip_suffix(close);
    let is_cell = |cell: &str| c::number(cell).is_some_and(|number| u32::try_from(number).is_ok());
    let plain = inside('<', '>').is_some_and(|cells| cells.split_whitespace().all(is_cell))
        || inside('"', '"').is_some_and(is_name);
    let source = if value.is_empty() { format!("{name};") } else { format!("{name} = {value};") };
    let wanted = is_name(name) && !NOT_COPIED.contains(&name.as_str()) && (plain || value.is_empty());
    wanted.then(|| (name.clone(), source))
}

/// Whether a device tree, and so a board file, can hold this as a name.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || ",._+-".contains(c))
}
