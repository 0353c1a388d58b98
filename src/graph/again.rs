//! Finds a device again after its drivers have been bound anew, which gives it other ids and nodes.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::{Device, End, Entity, discover};
use crate::device::Session;

impl Device {
    /// This device with the ids and the nodes that it has now, or else what is no longer as it was.
    pub fn find_again(&self, session: &Rc<Session>) -> Result<Self, String> {
        let devices = discover(session).map_err(|error| error.to_string())?.devices;
        let mut alike = devices.into_iter().filter(|device| device.bus_info == self.bus_info).peekable();
        let problem = if alike.peek().is_some() { "is there twice" } else { "is missing" };
        let now = alike.find(|device| device.key == self.key).ok_or(format!("its media device {problem}"))?;
        let renew = |entity: &Entity| {
            let name = &entity.name;
            let new = now.entities.iter().find(|new| new.key == entity.key);
            match new.ok_or_else(|| format!("\"{name}\" is missing"))? {
                new if new.node.is_some() != entity.node.is_some() => Err(format!("\"{name}\" has no node")),
                // Without a media device, the pads were learnt from the driver.
                new if new.pads != entity.pads && now.node.is_some() => {
                    Err(format!("\"{name}\" has other pads"))
                }
                new => Ok(Entity { id: new.id, node: new.node.clone(), ..entity.clone() }),
            }
        };
        let entities = self.entities.iter().map(renew).collect::<Result<Vec<_>, _>>()?;
        if now.entities.len() != entities.len() {
            return Err(format!("it has {} entities in place of {}", now.entities.len(), entities.len()));
        }
        let (was, is) = (self.wiring(), now.wiring());
        if let Some(link) = was.difference(&is).next() {
            return Err(format!("the link {link} is missing"));
        }
        if now.links.len() != self.links.len() {
            return Err(format!("it has {} links in place of {}", now.links.len(), self.links.len()));
        }
        let mut device = Self { node: now.node.clone(), entities, ..self.clone() };
        let flags = device.media_path().and_then(|path| device.link_flags(&session.open(path).ok()?).ok());
        device.links.iter_mut().zip(flags.unwrap_or_default()).for_each(|(link, flags)| link.flags = flags);
        Ok(device)
    }

    fn wiring(&self) -> BTreeSet<String> {
        let end = |end: End| format!("{}:{}", self.entities[end.entity].key, end.pad);
        self.links.iter().map(|link| format!("{} -> {}", end(link.source), end(link.sink))).collect()
    }
}
