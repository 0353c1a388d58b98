//! The names of devices and entities in case ids.
//!
//! A key uses only `A-Za-z0-9_.-`, is unique, and holds no number that the probe order decides.

use std::collections::HashMap;

use super::Device;
use crate::device::seam::Node;

/// How many links away an entity may be from the one that tells it from its twin.
const TWIN_DEPTH: usize = 4;

pub fn assign(devices: &mut [Device]) {
    let name = |device: &Device| match &device.node {
        None => format!("subdev-{}", slug(&device.entities[0].name)),
        Some(_) if device.bus_info.is_empty() => slug(&format!("{}-{}", device.driver, device.model)),
        Some(_) => slug(&device.bus_info),
    };
    let mut keys: Vec<String> = devices.iter().map(name).collect();
    separate(&mut keys, |_, index| {
        let device = &devices[index];
        place(device.node.as_ref().or_else(|| device.entities[0].node.as_ref())?)
    });
    number(&mut keys);
    for (device, key) in devices.iter_mut().zip(keys) {
        device.key = key;
        let keys = entity_keys(device);
        device.entities.iter_mut().zip(keys).for_each(|(entity, key)| entity.key = key);
    }
}

fn entity_keys(device: &Device) -> Vec<String> {
    let mut keys: Vec<String> = device.entities.iter().map(|entity| slug(&entity.name)).collect();
    for _ in 0..TWIN_DEPTH {
        separate(&mut keys, |keys, index| wiring(device, keys, index));
    }
    separate(&mut keys, |_, index| place(device.entities[index].node.as_ref()?));
    for _ in 0..TWIN_DEPTH {
        separate(&mut keys, |keys, index| wiring(device, keys, index));
    }
    number(&mut keys);
    keys
}

/// What an entity feeds or serves.
fn wiring(device: &Device, keys: &[String], entity: usize) -> Option<String> {
    let fed = device.links_of(entity).filter(|(_, link)| link.source.entity == entity);
    let fed = fed.map(|(_, link)| format!("to.{}.{}", keys[link.sink.entity], link.sink.pad));
    let served = device.ancillary.iter().filter(|pair| pair.1 == entity);
    fed.chain(served.map(|pair| format!("of.{}", keys[pair.0]))).min()
}

/// A short digest of where the hardware sits.
fn place(node: &Node) -> Option<String> {
    let is_adapter = |part: &&str| part.strip_prefix("i2c-").is_some_and(is_number);
    let parts = node.parent.as_ref()?.split('/').filter(|part| !is_adapter(part));
    let bytes = parts.flat_map(|part| slug(part).into_bytes());
    // FNV-1a: ids must not change with the standard library's hasher.
    let digest =
        bytes.fold(0x811c_9dc5_u32, |digest, byte| (digest ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    Some(format!("at.{digest:08x}"))
}

/// Appends `detail` to equal keys, where that tells some of them apart.
fn separate(keys: &mut [String], detail: impl Fn(&[String], usize) -> Option<String>) {
    let mut changes = Vec::new();
    for twins in twins(keys) {
        let details: Vec<_> = twins.iter().map(|&index| detail(keys, index)).collect();
        if details.iter().any(|other| *other != details[0]) {
            changes.extend(twins.into_iter().zip(details));
        }
    }
    for (index, detail) in changes {
        keys[index].extend(detail.map(|detail| format!(".{detail}")));
    }
}

/// The last resort, for twins that nothing lasting tells apart.
fn number(keys: &mut [String]) {
    while let Some(twins) = twins(keys).into_iter().min() {
        for (count, index) in twins.into_iter().enumerate() {
            keys[index] = format!("{}.{}", keys[index], count + 1);
        }
    }
}

fn twins(keys: &[String]) -> Vec<Vec<usize>> {
    let mut groups: HashMap<&str, Vec<usize>> = HashMap::new();
    keys.iter().enumerate().for_each(|(index, key)| groups.entry(key).or_default().push(index));
    groups.into_values().filter(|group| group.len() > 1).collect()
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `name` in the characters of an id, without the numbers that the kernel hands out as devices appear.
fn slug(name: &str) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() || "_.-".contains(c) { c } else { '_' };
    let words = name.split([' ', ':']).filter(|word| !word.is_empty()).map(lasting);
    let slug: String = words.collect::<Vec<_>>().join("-").chars().map(safe).collect();
    if slug.is_empty() { "unnamed".to_owned() } else { slug }
}

/// Drops the bus from an I2C name (`12-003c`), and the instance from an automatic one (`isp.3.auto`).
fn lasting(word: &str) -> String {
    let without_number = |text: &'_ str| text.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    if let Some(numbered) = word.strip_suffix(".auto") {
        return format!("{}auto", &numbered[..without_number(numbered)]);
    }
    if let Some((front, address)) = word.rsplit_once('-') {
        let (prefix, bus) = front.split_at(without_number(front));
        // Seven-bit addresses start with 00, and ten-bit ones with a.
        let is_address = address.len() == 4
            && address.bytes().all(|byte| byte.is_ascii_hexdigit())
            && (address.starts_with("00") || address.starts_with('a'));
        if is_address && is_number(bus) && !prefix.ends_with(|c: char| c.is_ascii_alphabetic()) {
            return format!("{prefix}{address}");
        }
    }
    word.to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{End, Entity, Link};

    #[test]
    fn slugs_keep_what_lasts() {
        for (name, key) in [
            ("imx219 12-003c", "imx219-003c"),
            ("adv748x 4-0070 hdmi", "adv748x-0070-hdmi"),
            ("m00_b_ov13850.1-0010", "m00_b_ov13850.0010"),
            ("platform:vimc.0", "platform-vimc.0"),
            ("platform:isp.3.auto", "platform-isp.auto"),
            ("PCI:0000:00:14.3", "PCI-0000-00-14.3"),
            ("ov5640-0010", "ov5640-0010"),
            ("<b>é\"", "_b___"),
            ("", "unnamed"),
        ] {
            assert_eq!(slug(name), key);
        }
    }

    /// Two sensors, each behind its own serializer, found in the given order.
    fn twin_cameras(ports: [u32; 2]) -> Device {
        let mut device = Device::default();
        let entity = |name: String| Entity { name, ..Entity::default() };
        device.entities.push(entity("hub".into()));
        for (bus, port) in ports.into_iter().enumerate() {
            let serializer = device.entities.len();
            device.entities.extend([format!("ser {bus}-0044"), format!("cam {}-0010", bus + 7)].map(entity));
            for (from, to, pad) in [(serializer, 0, port), (serializer + 1, serializer, 0)] {
                device.entities[from].links.push(device.links.len());
                let (source, sink) = (End { entity: from, pad: 1 }, End { entity: to, pad });
                device.links.push(Link { source, sink, flags: 0 });
            }
        }
        device
    }

    #[test]
    fn twins_are_named_by_their_wiring_in_any_probe_order() {
        assert_eq!(entity_keys(&twin_cameras([0, 1]))[2], "cam-0010.to.ser-0044.to.hub.0.0");
        assert_eq!(entity_keys(&twin_cameras([1, 0]))[4], "cam-0010.to.ser-0044.to.hub.0.0");
    }

    #[test]
    fn twins_with_the_same_wiring_still_get_distinct_keys() {
        assert!(twins(&entity_keys(&twin_cameras([0, 0]))).is_empty());
    }
}
