//! Words for why no frames come to a video node.

use super::{Page, SHOWN};
use crate::explain::mend::Mender;
use crate::explain::supply::{Gap, Path};
use crate::explain::topology::{End, Kind, Topology};
use crate::explain::verdict::Verdict;

pub fn problems(page: &mut Page, verdict: &Verdict, mender: &Mender) {
    let topology = &verdict.topology;
    for gap in &verdict.supply.problems {
        match gap {
            Gap::NoSensor(inputs) => {
                let seen = if topology.is_live { "This device has" } else { "The text shows" };
                page.heading(format!("NO SENSOR {seen} no sensor, and {}", unlinked(topology, inputs)));
                page.line("  The sensor's driver has not probed, or the firmware does not join the sensor to this receiver.");
                where_to_look(page);
            }
            Gap::Unlinked(sensors) => {
                page.heading(format!("NOT LINKED {}", stranded(topology, sensors)));
                page.line("  A bridge makes its links only when every device that it waits for has probed. So it most likely");
                page.line("  still waits for another device, such as a lens, a flash or a second sensor. media-ctl cannot add a link.");
                if !topology.is_live {
                    page.line(
                        "  To see which, run `subdev-conform explain` on that machine as root, or read",
                    );
                    page.line(
                        "  v4l2-async/pending_async_subdevices and devices_deferred in /sys/kernel/debug.",
                    );
                }
            }
            Gap::Off(path) => off(page, verdict, mender, path),
            Gap::Doubtful(_) | Gap::Unfinished => {}
            &Gap::WrongNode { tried, instead } => {
                let [tried, instead] = [tried, instead].map(|node| topology.entities[node].with_node());
                page.heading(format!(
                    "WRONG NODE The text captures from {tried}, but no link leads there from a sensor"
                ));
                page.line(format!("  A sensor's links lead to {instead}."));
            }
        }
    }
}

pub fn remarks(page: &mut Page, verdict: &Verdict, mender: &Mender) {
    let topology = &verdict.topology;
    if verdict.supply.is_converter {
        page.heading("This device works on frames from memory, so it needs no sensor.");
    }
    let mut paths = Vec::new();
    for gap in &verdict.supply.remarks {
        match gap {
            Gap::NoSensor(inputs) => {
                page.heading(format!("No sensor is seen here, and {}.", unlinked(topology, inputs)));
                page.line("If a camera is plugged in there, its driver has not probed, or the firmware does not describe it.");
            }
            Gap::Unlinked(sensors) => page.heading(format!("{}.", stranded(topology, sensors))),
            Gap::Off(path) => paths.extend(mender.switch(&path.switches).map(|command| {
                format!(
                    "{} to {}: {command}",
                    topology.entities[path.source],
                    topology.entities[path.last].with_node()
                )
            })),
            Gap::Unfinished => {
                page.heading("No sub-device shows a node in /dev, so none can be set up. A few drivers work that way. Others make");
                page.line("the nodes last: then the bridge still waits for another device, such as a lens or a second sensor.");
            }
            &Gap::Doubtful(chip) => {
                page.heading(format!("Nothing is linked to the sink pads of {}.", topology.entities[chip]));
                page.line("That is right for a video decoder. If it is a bridge or a deserializer, its sensor has not probed.");
            }
            Gap::WrongNode { .. } => {}
        }
    }
    page.list("Links are off on these paths. To use one, enable it:", paths, SHOWN);
}

pub fn where_to_look(page: &mut Page) {
    page.line("  Look for the sensor's name in dmesg. If its probe failed, check the cable, the power and the I2C address.");
    page.line("  If it is not there, check the device tree overlay or the ACPI tables, and that its module is installed.");
    page.line("  As root, /sys/kernel/debug/devices_deferred lists the devices whose probe is put off.");
}

fn off(page: &mut Page, verdict: &Verdict, mender: &Mender, path: &Path) {
    let topology = &verdict.topology;
    let (source, last) = (&topology.entities[path.source], &topology.entities[path.last]);
    let effect = if topology.tried == Some(path.last) {
        format!("nothing can be captured from {}", last.with_node())
    } else {
        format!("nothing can be captured from {source}")
    };
    match verdict.connected {
        Some(end) => {
            let pad = topology.pad_name(end);
            page.heading(format!(
                "NO LINK {pad} is MUST_CONNECT and has no enabled link (ENOLINK), so {effect}"
            ));
        }
        None => page.heading(format!("LINK OFF A link on the way is off, so {effect}")),
    }
    let was_on = |link| !path.switches.iter().any(|(off, _)| (off.source, off.sink) == link);
    let mut to_nodes = topology.enabled_links().filter(|link| topology.entity(link.sink).kind == Kind::Video);
    if topology.is_whole() && !to_nodes.any(|link| was_on((link.source, link.sink))) {
        page.line("  No link to a video node is enabled.");
    }
    page.line(format!("  One path leads from {source} to {}.", last.with_node()));
    page.commands(mender.switch(&path.switches), "To mend it, enable its links with media-ctl -l.");
    if last.kind != Kind::Video {
        page.line(format!(
            "  The text does not show all of {last}. If that is no video node, the path goes on from there."
        ));
    }
    page.line("  libcamera enables the links itself when an application starts, so with it they are normally off until then.");
    page.line("  Programs that only open the video node, such as v4l2-ctl, need them on.");
}

fn unlinked(topology: &Topology, inputs: &[End]) -> String {
    let mut pads = Vec::from_iter(inputs.iter().map(|&end| topology.pad_name(end)));
    // Names are cut at 31 characters, so several may read the same.
    pads.dedup();
    format!("nothing is linked to {}", series(pads))
}

fn stranded(topology: &Topology, sensors: &[(usize, usize)]) -> String {
    let name = |index: usize| topology.entities[index].to_string();
    let names = series(sensors.iter().map(|&(sensor, _)| name(sensor)).collect());
    let mut ends =
        Vec::from_iter(sensors.iter().filter(|(sensor, end)| sensor != end).map(|&(_, end)| name(end)));
    ends.dedup();
    match (ends.is_empty(), sensors.len()) {
        (true, 1) => format!("{names} probed, but has no link to a receiver"),
        (true, _) => format!("{names} probed, but have no link to a receiver"),
        (false, _) => format!("{names} probed, but no link leads on from {}", series(ends)),
    }
}

/// `a, b and c`
fn series(mut items: Vec<String>) -> String {
    if items.len() > SHOWN {
        let rest = items.split_off(SHOWN - 1).len();
        items.push(format!("{rest} more"));
    }
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}
