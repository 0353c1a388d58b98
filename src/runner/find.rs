//! Finds the devices. A worker does it, since a driver that has died may hold a media device's lock.

use std::io;
use std::rc::Rc;

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::process::{Loss, Pool};
use super::protocol::{Event, Request};
use super::{RunError, Source, interrupt};
use crate::case::{Reason, Skip};
use crate::device::host::Host;
use crate::device::{Hazard, Session};
use crate::graph::{self, Chosen, DiscoveryError};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Search {
    pub source: Source,
    pub media: Vec<String>,
    pub subdev: Vec<String>,
    /// The media devices that earlier workers did not come back from.
    pub hazards: Vec<Hazard>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Survey {
    pub chosen: Vec<Chosen>,
    pub can_read_log: bool,
    /// Why some of the devices that were asked for are missing.
    pub missing: Vec<String>,
}

/// The supervisor's side.
pub fn find(mut search: Search, pool: &Pool) -> Result<Survey, RunError> {
    loop {
        let mut worker = pool.take()?;
        worker.send(&Request::<_, ()>::Find(&search))?;
        let answer = loop {
            match worker.receive(false)? {
                Err(Loss::Stalled) if interrupt::signal().is_none() => {}
                answer => break answer,
            }
        };
        match answer {
            Ok(Event::Found(survey)) => {
                pool.give_back(worker);
                return Ok(survey);
            }
            Ok(Event::Failed(reason)) => {
                let reasons = search.hazards.into_iter().map(|hazard| hazard.skip.message);
                return Err(RunError::Refused(reasons.chain([reason]).collect::<Vec<_>>().join("; ")));
            }
            _ => {}
        }
        let trace = worker.abandon()?.trace;
        if let Some(signal) = interrupt::signal() {
            return Err(RunError::Refused(format!("stopped by {signal} before any case")));
        }
        let Some((_, Some(node))) = trace.in_flight() else {
            return Err(io::Error::other("it was lost while it looked for devices").into());
        };
        let reason = format!("{} does not answer: a driver may have died holding its lock", node.display());
        search.hazards.push(Hazard::whole(node, Skip::new(Reason::AfterCrash, reason)));
    }
}

impl Search {
    /// The worker's side.
    pub fn carry_out(self, session: &Rc<Session>) -> Result<Survey, DiscoveryError> {
        let wants_all = self.media.is_empty() && self.subdev.is_empty();
        let missing =
            self.hazards.iter().filter(|_| wants_all).map(|hazard| hazard.skip.message.clone()).collect();
        session.set_hazards(self.hazards);
        let mut found = graph::discover(session)?;
        found.unreadable.retain(
            |problem| !matches!(problem, DiscoveryError::Unreadable { error, .. } if error.errno == Errno::ECANCELED),
        );
        let (host, mut chosen) = (self.source.host(), graph::choose(found, &self.media, &self.subdev)?);
        check_access(host, &chosen)?;
        for Chosen { device, triggered, .. } in &mut chosen {
            let nodes =
                device.entities.iter().enumerate().filter_map(|(index, e)| Some((index, e.node.as_ref()?)));
            triggered.extend(nodes.filter(|(_, node)| host.has_led_trigger(node)).map(|(index, _)| index));
        }
        Ok(Survey { chosen, can_read_log: session.system().log().is_ok(), missing })
    }
}

/// Opening a node would call its driver, which must wait for the device's turn.
fn check_access(host: &dyn Host, chosen: &[Chosen]) -> Result<(), DiscoveryError> {
    let mut wanted = chosen.iter().flat_map(|Chosen { device, entities, .. }| {
        let is_wanted =
            move |index: &usize| entities.as_ref().is_none_or(|entities| entities.contains(index));
        (0..device.entities.len()).filter(is_wanted).filter_map(|index| device.entities[index].subdev_path())
    });
    wanted
        .find(|path| host.denies(path))
        .map_or(Ok(()), |path| Err(DiscoveryError::Permission(path.to_owned())))
}
