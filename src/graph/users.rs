//! What others do to a device while it is judged: stream from it, or unbind it.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Device;
use crate::case::{Reason, Skip};
use crate::device::host::Host;
use crate::device::seam::Node;
use crate::device::{Hazard, Session};
use crate::uapi::control::control_flag;
use crate::uapi::ioctl::number;

/// The calls that would disturb another program's pipeline. Finding them writes nothing.
///
/// Few sensor drivers say `EBUSY` while they stream, so this asks the video nodes: a pipeline is in use if enabled
/// links join it to a node that has buffers.
pub fn in_use(session: &Rc<Session>, device: &Device) -> Vec<Hazard> {
    let mut hazards = Vec::new();
    let mut seen = BTreeSet::new();
    for (index, entity) in device.entities.iter().enumerate() {
        if seen.contains(&index) || !is_held(session, device, index) {
            continue;
        }
        let reason = format!("left alone: another program is streaming through \"{}\"", entity.name);
        let skip = Skip::new(Reason::InUse, reason);
        let nodes = pipeline(session, device, index).into_iter().filter(|&index| seen.insert(index));
        let nodes = nodes.filter_map(|index| device.entities[index].node.as_ref());
        hazards.extend(nodes.map(|node| Hazard::whole(&node.path, skip.clone())));
        hazards.extend(device.media_path().map(|media| Hazard {
            request: Some(number::SETUP_LINK),
            writes_device: true,
            ..Hazard::whole(media, skip.clone())
        }));
    }
    hazards
}

fn is_held(session: &Rc<Session>, device: &Device, index: usize) -> bool {
    let entity = &device.entities[index];
    if let Some(Ok(video)) = entity.video_path().map(|path| session.open(path)) {
        return video.buffer_types().unwrap_or_default().into_iter().any(|kind| video.has_buffers(kind));
    }
    // Without a media device, the only sign is a control that the driver locks while it streams.
    let lone = entity.subdev_path().filter(|_| device.node.is_none());
    lone.and_then(|path| session.open(path).ok()).is_some_and(|subdev| {
        subdev.controls().iter().any(|control| control.flags & control_flag::GRABBED != 0)
    })
}

/// The entities that enabled links join to `start`, with their lenses and flashes.
fn pipeline(session: &Rc<Session>, device: &Device, start: usize) -> BTreeSet<usize> {
    let flags = device.media_path().and_then(|path| device.link_flags(&session.open(path).ok()?).ok());
    let is_enabled = |link: usize| {
        flags
            .as_ref()
            .is_none_or(|flags| super::Link { flags: flags[link], ..device.links[link] }.is_enabled())
    };
    let (mut found, mut next) = (BTreeSet::from([start]), vec![start]);
    while let Some(entity) = next.pop() {
        let links = device.links_of(entity).filter(|&(index, _)| is_enabled(index));
        let linked = links.flat_map(|(_, link)| [link.source.entity, link.sink.entity]);
        let served = device.ancillary.iter().filter(|pair| pair.0 == entity).map(|pair| pair.1);
        next.extend(linked.chain(served).filter(|&entity| found.insert(entity)));
    }
    found
}

/// The entities that have left the media device since it was found. One that is bound again has a new id.
pub fn departed(session: &Rc<Session>, device: &Device) -> Vec<usize> {
    let topology = device.media_path().and_then(|path| session.open(path).ok()?.topology().ok());
    let Some(topology) = topology else { return Vec::new() };
    let present: BTreeSet<u32> = topology.entities.iter().map(|entity| entity.id).collect();
    (0..device.entities.len()).filter(|&index| !present.contains(&device.entities[index].id)).collect()
}

/// The entities whose nodes are gone. Unlike [`departed`], this calls no driver, so a dead one cannot hang it.
pub fn without_their_nodes(host: &dyn Host, device: &Device) -> Vec<usize> {
    let Some(nodes) = host.lasting_nodes() else { return Vec::new() };
    let is_gone = |node: &Node| nodes.iter().all(|other| other.path != node.path);
    (0..device.entities.len())
        .filter(|&index| device.entities[index].node.as_ref().is_some_and(is_gone))
        .collect()
}

pub fn describe_departure(device: &Device, entities: &[usize]) -> String {
    let names: Vec<_> = entities.iter().map(|&index| format!("{:?}", device.entities[index].name)).collect();
    let what = if names.is_empty() { "the device".to_owned() } else { names.join(", ") };
    format!("{what} was unbound during the run")
}
