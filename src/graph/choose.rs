//! Narrows the devices found to those that `-m` and `-u` name.

use std::path::Path;

use super::discover::Found;
use super::{Device, DiscoveryError, Entity};
use crate::device::seam::Node;

/// A device to judge.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Chosen {
    pub device: Device,
    /// The indexes of the entities that `-u` named. `None` stands for the device as a whole.
    pub entities: Option<Vec<usize>>,
    /// Whether `-m` named it.
    pub is_named: bool,
    /// The indexes of the entities whose chip has an LED with a trigger, for whoever looks that up.
    pub triggered: Vec<usize>,
}

impl Device {
    /// Whether it is known to have no sub-device node, as a USB webcam has none.
    pub fn lacks_subdevs(&self) -> bool {
        !self.is_absurd && !self.entities.iter().any(Entity::is_subdev)
    }
}

/// `-m` limits the devices, and `-u` the sub-devices within them. Every name must match something.
pub fn choose(found: Found, media: &[String], subdevs: &[String]) -> Result<Vec<Chosen>, DiscoveryError> {
    let Found { mut devices, unreadable } = found;
    let mut unreadable = unreadable.into_iter();
    // A device that could not be read matters if everything is wanted, or if a name finds nothing else.
    if devices.is_empty() || media.is_empty() && subdevs.is_empty() {
        unreadable.next().map_or(Ok(()), Err)?;
    }
    if devices.is_empty() {
        return Err(DiscoveryError::Nothing);
    }
    let mut no_match = |kind, wanted: &String, found: Vec<String>| {
        let found = if found.is_empty() { "none".to_owned() } else { found.join(", ") };
        unreadable.next().unwrap_or(DiscoveryError::NoMatch { kind, wanted: wanted.clone(), found })
    };

    if let Some(wanted) =
        media.iter().find(|wanted| !devices.iter().any(|device| names_device(wanted, device)))
    {
        return Err(no_match("media device", wanted, devices.iter().filter_map(describe_device).collect()));
    }
    devices.retain(|device| media.is_empty() || media.iter().any(|wanted| names_device(wanted, device)));

    let entities = || devices.iter().flat_map(|device| &device.entities);
    if let Some(wanted) = subdevs.iter().find(|wanted| !entities().any(|entity| names_subdev(wanted, entity)))
    {
        return Err(no_match("sub-device", wanted, entities().filter_map(describe_subdev).collect()));
    }
    if media.is_empty() && devices.iter().all(Device::lacks_subdevs) {
        let found: Vec<_> = devices.iter().filter_map(describe_device).collect();
        return Err(DiscoveryError::NoSubdev(found.join(", ")));
    }

    let narrow = |device: Device| {
        let named =
            |&index: &usize| subdevs.iter().any(|wanted| names_subdev(wanted, &device.entities[index]));
        let entities =
            (!subdevs.is_empty()).then(|| (0..device.entities.len()).filter(named).collect::<Vec<_>>());
        let is_wanted = entities.as_ref().is_none_or(|entities| !entities.is_empty());
        is_wanted.then_some(Chosen { device, entities, is_named: !media.is_empty(), triggered: Vec::new() })
    };
    Ok(devices.into_iter().filter_map(narrow).collect())
}

fn names_device(wanted: &str, device: &Device) -> bool {
    device
        .node
        .as_ref()
        .is_some_and(|node| device.bus_info == wanted || names_node(wanted, "/dev/media", node))
        || device.key == wanted
}

fn names_subdev(wanted: &str, entity: &Entity) -> bool {
    entity.node.as_ref().filter(|_| entity.subdev_path().is_some()).is_some_and(|node| {
        entity.name == wanted || entity.key == wanted || names_node(wanted, "/dev/v4l-subdev", node)
    })
}

/// By its path, a symbolic link to it, or its number alone.
fn names_node(wanted: &str, stem: &str, node: &Node) -> bool {
    node.path == Path::new(wanted)
        || node.path == Path::new(&format!("{stem}{wanted}"))
        || wanted.contains('/') && Path::new(wanted).canonicalize().is_ok_and(|path| path == node.path)
}

fn describe_device(device: &Device) -> Option<String> {
    Some(format!("{} ({})", device.media_path()?.display(), device.bus_info.escape_debug()))
}

fn describe_subdev(entity: &Entity) -> Option<String> {
    Some(format!("{} ({:?})", entity.subdev_path()?.display(), entity.name))
}
