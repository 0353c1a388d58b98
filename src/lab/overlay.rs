//! Turns a board into the device tree overlay that the rig plugs in.

use std::path::Path;
use std::process::Command;

use super::board::{Board, Chip};
use super::error::Result;
use super::host;

/// What drivers call their one input clock. A chip offers it under all of these.
const CLOCK_NAMES: &[&str] = &["xclk", "xvclk", "inck", "extclk", "mclk", "refclk", "eclk", "xtal"];

/// Parts that any node may refer to, by label. Each is there only if one does.
const PARTS: &[(&str, &str)] = &[
    ("dphy", r#"compatible = "rig,dphy"; #phy-cells = <0>;"#),
    ("gpio", r#"compatible = "rig,gpio"; gpio-controller; #gpio-cells = <2>;"#),
    ("intc", r#"compatible = "rig,intc"; interrupt-controller; #interrupt-cells = <1>;"#),
    ("reset", r#"compatible = "rig,reset"; #reset-cells = <1>;"#),
];
/// The tree that overlays go into, for a kernel that has none.
pub const ROOT: &str = "/dts-v1/; / { #address-cells = <2>; #size-cells = <2>; };";
const SOC_CLOCK_HZ: u32 = 500_000_000;
const BUS_CELLS: &str = "#address-cells = <1>; #size-cells = <0>;";

/// Compiles device tree source, which stays in `scratch` as `name`.dts.
pub fn compile(name: &str, source: &str, scratch: &Path) -> Result<Vec<u8>> {
    let file = format!("{name}.dts");
    host::write(&scratch.join(&file), source)?;
    let mut dtc = Command::new("dtc");
    dtc.args(["-q", "-O", "dtb", &file]).current_dir(scratch);
    host::run(&format!("compiling the device tree of {name}"), &mut dtc)
}

/// The overlay's source. `reversed` makes the buses probe in the opposite order.
pub fn source(board: &Board, reversed: bool) -> String {
    let mut owners = Vec::from_iter(board.chips().filter(|chip| chip.bus.is_none()));
    if reversed {
        owners.reverse();
    }
    let mut nodes = join(owners.iter().map(|owner| bus(board, owner)));
    let (bridge, mut amendments) = bridge(board);
    nodes += &format!("\n{}\n{bridge}", board.devicetree);
    amendments.insert_str(0, &join(board.chips().map(amendment)));
    for chip in board.chips() {
        for text in [&mut nodes, &mut amendments] {
            *text = text.replace(&placeholder(chip), &node(board, chip));
        }
    }
    let memory = board.memory.iter().map(|(at, word)| format!("{:#x} {word:#x}", at.0));
    // The kernel adds an overlay's nodes last to first, and the parts should probe first.
    format!(
        "/dts-v1/;\n/plugin/;\n&{{/}} {{ board-{} {{\n\
         #address-cells = <1>; #size-cells = <1>; ranges; rig,memory = <{}>;\n\
         {nodes}\n{}\n}}; }};\n{amendments}",
        board.name,
        join(memory),
        parts(board, &format!("{nodes}{amendments}")),
    )
}

fn join(items: impl Iterator<Item = String>) -> String {
    Vec::from_iter(items).join(" ")
}

/// Stands for a chip's node where the board nests it in another, as behind a serializer.
fn placeholder(chip: &Chip) -> String {
    format!("<<{}>>", chip.name)
}

/// Whether the board's own device tree source holds `text`.
fn mentions(board: &Board, text: &str) -> bool {
    board.devicetree.contains(text) || board.chips().any(|chip| chip.properties.contains(text))
}

fn parts(board: &Board, nodes: &str) -> String {
    let used = |label: &str| {
        [' ', '>'].iter().any(|end| nodes.contains(&format!("&{label}{end}")))
            && board.chips().all(|chip| chip.name != label)
    };
    let parts = (PARTS.iter().filter(|(label, _)| used(label)))
        .map(|(label, properties)| format!("{label}: {label} {{ {properties} }};\n"));
    let clocks = (board.chips())
        .filter_map(|chip| Some((format!("{}_clock", chip.name), chip.clock?, "rig,one-consumer;")))
        .chain(used("clock").then(|| ("clock".to_owned(), SOC_CLOCK_HZ, "")))
        .map(|(label, hz, mark)| {
            format!(
                "{label}: {label} {{ compatible = \"fixed-clock\"; #clock-cells = <0>; {mark} \
                 clock-frequency = <{hz}>; clock-output-names = \"{}-{label}\"; }};\n",
                board.name
            )
        });
    join(parts.chain(clocks))
}

fn bus(board: &Board, owner: &Chip) -> String {
    let chips = || board.chips().filter(|chip| chip.bus_name() == owner.name);
    let direct = chips().filter(|chip| !mentions(board, &placeholder(chip)));
    format!(
        "i2c-{} {{ compatible = \"rig,i2c\"; {BUS_CELLS}\nrig,chips = <{}>;\n{} }};\n",
        owner.name,
        join(chips().map(register_file)),
        join(direct.map(placeholder)),
    )
}

/// The cells from which the rig's I2C bus makes a chip. Wide registers are big-endian.
fn register_file(chip: &Chip) -> String {
    let width = chip.value_bits as usize / 8;
    let mut bytes = Vec::new();
    for preset in chip.presets() {
        let offsets = preset.register * width as u64..;
        for (offset, byte) in offsets.zip(&preset.value.to_be_bytes()[4 - width..]) {
            bytes.push(format!("{offset:#x} {byte:#x} {}", u8::from(preset.constant)));
        }
    }
    let (address, address_bytes) = (chip.bus_address(), chip.address_bits / 8);
    format!("{address:#x} {address_bytes} {width} {} {}", bytes.len(), bytes.join(" "))
}

fn node(board: &Board, chip: &Chip) -> String {
    let Some(id) = chip.identity() else {
        return String::new();
    };
    // The I2C core takes a compatible without a vendor for an I2C id.
    let key = if chip.acpi_id.is_some() { "rig,acpi-id" } else { "compatible" };
    let Chip { name, address, .. } = chip;
    let first_line: usize =
        (board.chips().take_while(|other| other.name != *name)).map(|other| other.gpios.len()).sum();
    let gpios = (first_line..).zip(&chip.gpios);
    let port = endpoint(chip).map_or_else(String::new, |bus| {
        format!("port {{ {name}_out: endpoint {{ remote-endpoint = <&{name}_in>; {bus} }}; }};")
    });
    // A sensor's driver makes controls of these, and only if the firmware has them.
    let mounting = if port.is_empty() { "" } else { "orientation = <2>; rotation = <0>;" };
    format!(
        "{name}: {name}@{address:x} {{ {key} = \"{id}\"; reg = <{address:#x}>;\n\
         {} {} {mounting}\n{port} }};\n",
        clocks(chip),
        join(gpios.map(|(line, gpio)| format!("{gpio}-gpios = <&gpio {line} 0>;"))),
    )
}

/// The board's own properties for a chip. Given after the tree, they replace the lab's of the same name.
fn amendment(chip: &Chip) -> String {
    if chip.identity().is_none() {
        return String::new();
    }
    amend(&format!("{}_out", chip.name), &chip.endpoint) + &amend(&chip.name, &chip.properties)
}

fn amend(label: &str, properties: &str) -> String {
    if properties.is_empty() { String::new() } else { format!("&{label} {{\n{properties}\n}};\n") }
}

fn clocks(chip: &Chip) -> String {
    let Some(hz) = chip.clock else {
        return String::new();
    };
    let names = chip.clock_name.as_deref().map_or(CLOCK_NAMES.to_vec(), |name| vec![name]);
    format!(
        "clocks = <{}>; clock-names = \"{}\"; clock-frequency = <{hz}>;",
        join(names.iter().map(|_| format!("&{}_clock", chip.name))),
        names.join("\", \""),
    )
}

/// The lab's properties for the chip's one output, if the lab is to describe it.
fn endpoint(chip: &Chip) -> Option<String> {
    let mut properties = String::new();
    if let Some(lanes) = chip.lanes {
        let lanes = join((1..=lanes).map(|lane| lane.to_string()));
        properties += &format!(" bus-type = <4>; clock-lanes = <0>; data-lanes = <{lanes}>;");
    }
    if !chip.link_frequencies.is_empty() {
        let frequencies = join(chip.link_frequencies.iter().map(u64::to_string));
        properties += &format!(" link-frequencies = /bits/ 64 <{frequencies}>;");
    }
    Some(properties).filter(|properties| !properties.is_empty() || !chip.endpoint.is_empty())
}

/// The rig's bridge takes in each chip that nothing else on the board does. Gives its node and amendments.
fn bridge(board: &Board) -> (String, String) {
    let (mut ports, mut portless, mut amendments) = (Vec::new(), Vec::new(), String::new());
    for chip in board.chips().filter(|chip| chip.identity().is_some()) {
        let name = &chip.name;
        let output = format!("{name}_out:");
        if mentions(board, &format!("{name}_in:")) || mentions(board, &format!("&{name}>")) {
            continue;
        }
        if endpoint(chip).is_some() || mentions(board, &output) {
            let (index, bus) = (ports.len(), endpoint(chip).unwrap_or_default());
            ports.push(format!(
                "port@{index:x} {{ reg = <{index}>; \
                 {name}_in: endpoint {{ remote-endpoint = <&{name}_out>; {bus} }}; }};\n"
            ));
            amendments += &amend(&format!("{name}_in"), &chip.endpoint);
        } else if !chip.properties.contains('{') {
            // A chip with child nodes, such as ports or LEDs, is reached through those.
            portless.push(format!("&{name}"));
        }
    }
    if ports.is_empty() && portless.is_empty() {
        return Default::default();
    }
    let node = format!(
        "bridge {{ compatible = \"rig,bridge\"; rig,subdevs = <{}>; {}\n\
         ports {{ {BUS_CELLS}\n{} }}; }};",
        portless.join(" "),
        if board.read_only { "rig,read-only;" } else { "" },
        ports.concat(),
    );
    (node, amendments)
}
