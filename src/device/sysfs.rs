//! What sysfs says about the device behind a node: its runtime PM state, its LEDs and its firmware node.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::seam::{Firmware, PowerState, RuntimePm};

/// The lab links the second to the description of a chip that ACPI enumerates.
const FIRMWARE_LINKS: [&str; 2] = ["of_node", "rig_node"];

fn text(path: PathBuf) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

/// The entries of `directory` whose names start with `prefix`.
fn entries(directory: &Path, prefix: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(directory).into_iter().flatten().flatten();
    let wanted = all.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes()));
    wanted.map(|entry| entry.path()).collect()
}

fn state(device: &Path) -> Option<PowerState> {
    Some(match text(device.join("power/runtime_status"))?.as_str() {
        "unsupported" => PowerState::Unmanaged,
        "suspended" => PowerState::Suspended,
        _ => PowerState::Active,
    })
}

pub fn runtime_pm(device: &Path) -> Option<RuntimePm> {
    // The file cannot be read without autosuspend, and a negative delay means never.
    let delay = text(device.join("power/autosuspend_delay_ms")).and_then(|delay| delay.parse::<i64>().ok());
    let is_forbidden = text(device.join("power/control")).is_some_and(|control| control == "on");
    let holds_it = |link: &PathBuf| {
        text(link.join("runtime_pm")).is_some_and(|follows| follows == "1")
            && state(&link.join("consumer")) == Some(PowerState::Active)
    };
    Some(RuntimePm {
        state: state(device)?,
        delay: Duration::from_millis(delay.unwrap_or(0).try_into().unwrap_or(0)),
        is_held: is_forbidden
            || delay.is_some_and(i64::is_negative)
            || entries(device, "consumer:").iter().any(holds_it),
    })
}

/// An LED's file lists the triggers, with the chosen one in brackets.
pub fn has_led_trigger(device: &Path) -> bool {
    let mut lists = entries(&device.join("leds"), "").into_iter().filter_map(|led| text(led.join("trigger")));
    lists.any(|list| list.split_whitespace().any(|name| name.starts_with('[') && name != "[none]"))
}

pub fn firmware(device: &Path) -> Option<Firmware> {
    let node = FIRMWARE_LINKS.iter().map(|link| device.join(link)).find(|node| node.is_dir())?;
    let cell = |name: &str| Some(u32::from_be_bytes(fs::read(node.join(name)).ok()?.try_into().ok()?));
    let ports = [entries(&node, "port"), entries(&node.join("ports"), "port")].concat();
    let endpoints = Vec::from_iter(ports.iter().flat_map(|port| entries(port, "endpoint")));
    let lists = endpoints.iter().filter_map(|endpoint| fs::read(endpoint.join("link-frequencies")).ok());
    let frequencies =
        |bytes: Vec<u8>| Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u64::from_be_bytes));
    let lanes = |endpoint: &PathBuf| Some(fs::read(endpoint.join("data-lanes")).ok()?.len() as u32 / 4);
    Some(Firmware {
        rotation: cell("rotation"),
        orientation: cell("orientation"),
        lanes: endpoints.iter().find_map(lanes).unwrap_or(0),
        has_clock: node.join("clock-frequency").exists() || node.join("clocks").exists(),
        link_frequencies: lists.flat_map(frequencies).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(files: &[(&str, &[u8])]) -> tempfile::TempDir {
        let device = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = device.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        device
    }

    #[test]
    fn a_device_that_the_user_or_a_lens_keeps_on_is_held() {
        let is_held = |more: &[(&str, &[u8])]| {
            let device = device(&[&[("power/runtime_status", &b"active\n"[..])], more].concat());
            runtime_pm(device.path()).unwrap().is_held
        };
        let link: (_, &[u8]) = ("consumer:i2c:lens/runtime_pm", b"1\n");
        let lens = "consumer:i2c:lens/consumer/power/runtime_status";
        assert!(!is_held(&[("power/control", b"auto\n"), ("power/autosuspend_delay_ms", b"1000\n")]));
        assert!(is_held(&[("power/control", b"on\n")]));
        assert!(is_held(&[("power/autosuspend_delay_ms", b"-1\n")]));
        assert!(is_held(&[link, (lens, b"active\n")]));
        assert!(!is_held(&[link, (lens, b"suspended\n")]));
    }

    #[test]
    fn any_led_of_a_chip_may_have_a_trigger() {
        let idle: (_, &[u8]) = ("leds/white:flash/trigger", b"[none] timer heartbeat\n");
        let beating: (_, &[u8]) = ("leds/red:indicator/trigger", b"none timer [heartbeat]\n");
        assert!(!has_led_trigger(device(&[]).path()));
        assert!(!has_led_trigger(device(&[idle]).path()));
        assert!(has_led_trigger(device(&[idle, beating]).path()));
    }

    #[test]
    fn a_device_tree_node_gives_its_mounting_and_its_frequencies() {
        let frequencies = [456_000_000u64, 5_000_000_000].map(u64::to_be_bytes).concat();
        let node = device(&[
            ("of_node/rotation", &180u32.to_be_bytes()),
            ("of_node/orientation", b"odd"),
            ("of_node/ports/port@0/endpoint@1/link-frequencies", &frequencies),
        ]);
        let link_frequencies = vec![456_000_000, 5_000_000_000];
        let expected =
            Firmware { rotation: Some(180), orientation: None, lanes: 0, has_clock: false, link_frequencies };
        assert_eq!(firmware(node.path()), Some(expected));
        assert_eq!(firmware(device(&[]).path()), None);
    }
}
