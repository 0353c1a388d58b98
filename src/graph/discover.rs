//! Finds every media device, and the sub-device nodes that belong to none.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::PathBuf;
use std::rc::Rc;

use nix::errno::Errno;

use super::{Device, Entity, keys};
use crate::device::seam::{Node, NodeKind};
use crate::device::{CallError, Session};
use crate::uapi::media::{DeviceInfo, interface};
use crate::uapi::{ioctl, text};

#[derive(Debug, thiserror::Error)]
pub enum DiscoveryError {
    #[error("cannot list the device nodes: {0}")]
    List(#[from] io::Error),
    #[error(
        "no media device and no sub-device node found in /dev. Check with dmesg that the drivers probed, and \
         that the kernel has CONFIG_MEDIA_CONTROLLER and CONFIG_VIDEO_V4L2_SUBDEV_API. Without hardware, try \
         `--sim scaler-pipeline` or `subdev-conform lab vimc`"
    )]
    Nothing,
    #[error(
        "no permission to open {}. Join the group that owns it (usually: sudo usermod -aG video $USER, then log \
         in again), or run as root",
        .0.display()
    )]
    Permission(PathBuf),
    #[error("cannot read {}: {error}", node.display())]
    Unreadable { node: PathBuf, error: CallError },
    #[error("no {kind} matches \"{wanted}\". Found: {found}")]
    NoMatch { kind: &'static str, wanted: String, found: String },
    #[error(
        "no sub-device has a node to judge. Found: {0}. Does the kernel have CONFIG_VIDEO_V4L2_SUBDEV_API?"
    )]
    NoSubdev(String),
}

impl DiscoveryError {
    pub fn from_call(node: &Node, error: CallError) -> Self {
        match error.errno {
            Errno::EACCES | Errno::EPERM => Self::Permission(node.path.clone()),
            _ => Self::Unreadable { node: node.path.clone(), error },
        }
    }
}

/// What a system has.
#[derive(Debug)]
pub struct Found {
    /// In the order of their keys.
    pub devices: Vec<Device>,
    /// The media devices that could not be read.
    pub unreadable: Vec<DiscoveryError>,
}

/// Reads the topologies. It calls the media core only, never a sub-device's driver.
pub fn discover(session: &Rc<Session>) -> Result<Found, DiscoveryError> {
    let nodes = session.system().nodes()?;
    let by_number: HashMap<_, _> = nodes.iter().map(|node| (node.number, node)).collect();
    let mut found = Found { devices: Vec::new(), unreadable: Vec::new() };
    for node in nodes.iter().filter(|node| node.kind == NodeKind::Media) {
        match media_device(session, node, &by_number) {
            Ok(device) => found.devices.push(device),
            Err(error) => found.unreadable.push(DiscoveryError::from_call(node, error)),
        }
    }

    // While a media device is unreadable, any stray node might be one of its entities.
    if found.unreadable.is_empty() {
        let entities = found.devices.iter().flat_map(|device| &device.entities);
        let placed: HashSet<_> = entities.filter_map(|entity| Some(entity.node.as_ref()?.number)).collect();
        let strays =
            nodes.iter().filter(|node| node.kind == NodeKind::Subdev && !placed.contains(&node.number));
        found.devices.extend(strays.map(lone_subdev));
    }
    keys::assign(&mut found.devices);
    found.devices.sort_by(|a, b| a.key.cmp(&b.key));
    Ok(found)
}

fn media_device(
    session: &Rc<Session>,
    node: &Node,
    nodes: &HashMap<(u32, u32), &Node>,
) -> Result<Device, CallError> {
    let media = session.open(&node.path)?;
    let info = media.call(ioctl::DEVICE_INFO, DeviceInfo::default())?;
    let device = Device {
        node: Some(node.clone()),
        driver: text(&info.driver),
        model: text(&info.model),
        bus_info: text(&info.bus_info),
        ..Device::default()
    };
    match media.topology() {
        // The `topology` suite reports it, and its sub-devices are judged as nodes without a media device.
        Err(CallError { errno: Errno::E2BIG, .. }) => Ok(Device { is_absurd: true, ..device }),
        raw => Ok(device.with_topology(&raw?, nodes)),
    }
}

/// Its pads are not known yet: only the driver can tell, so a worker asks.
fn lone_subdev(node: &Node) -> Device {
    let entity = Entity {
        name: node.name.clone(),
        interface: Some(interface::V4L_SUBDEV),
        node: Some(node.clone()),
        ..Entity::default()
    };
    Device { driver: node.driver.clone().unwrap_or_default(), entities: vec![entity], ..Device::default() }
}
