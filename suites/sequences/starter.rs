//! How a walk starts and stops a stream through its sub-device.

use std::path::PathBuf;
use std::rc::Rc;

use crate::device::Handle;
use crate::graph::pipeline::{Rig, StartError};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::power::{Transmitter, match_links};
use crate::suites::streamon::scope::{Proof, Stage};

pub enum Starter {
    /// The node of the last sub-device before the lab's bridge.
    Bridge(PathBuf),
    Pipeline(Stage, Proof),
}

/// A stream that is ready to start. Dropping it stops the stream.
pub struct Running<'a> {
    way: Way<'a>,
    is_on: bool,
}

enum Way<'a> {
    Bridge(Handle),
    Pipeline(Rig<'a>),
}

impl Starter {
    pub fn find(bench: &Rc<Bench>, entity: usize) -> Outcome<Self> {
        require!(bench.latitude.may_stream, because LeftOut, "--skip streamon. keeps every pipeline from starting");
        bench.require_writes()?;
        if !bench.device.is_lab_bridge() {
            let stage = Stage::enter(bench, &Site { entity: Some(entity), ..Site::default() })?;
            stage.require_own_start()?;
            let proof = stage.proof()?;
            return Ok(Self::Pipeline(stage, proof));
        }
        let lasts = Vec::from_iter(Transmitter::sites(bench).into_iter().filter_map(|site| site.entity));
        let is_linked = bench.device.links_of(entity).next().is_some();
        let last = lasts.iter().find(|&&last| last == entity).or(lasts.first().filter(|_| is_linked));
        match last.and_then(|&last| bench.device.entities[last].subdev_path()) {
            Some(path) => Ok(Self::Bridge(path.to_owned())),
            None => skip_as(Reason::NotApplicable, "no stream leads through the sub-device"),
        }
    }

    /// A pipeline may wait a second or two at each stop, for a frame that never comes.
    pub fn starts_in_a_walk(&self) -> usize {
        if matches!(self, Self::Bridge(_)) { 3 } else { 1 }
    }

    pub fn fewest_walks(&self) -> usize {
        if matches!(self, Self::Bridge(_)) { 2 } else { 1 }
    }

    /// `None` unless every link then has formats with which the pipeline has started before.
    pub fn prepare(&self, bench: &Bench) -> Option<Running<'_>> {
        let way = bench.session.quietly(|| match self {
            Self::Bridge(path) => {
                match_links(bench);
                bench.session.open_subdev(path).ok().map(Way::Bridge)
            }
            Self::Pipeline(stage, proof) => {
                let rig = stage.rig_from_here().ok()?;
                rig.negotiate(proof.choice);
                rig.mismatches()
                    .iter()
                    .all(|(hop, _)| proof.tolerated.contains(hop))
                    .then_some(Way::Pipeline(rig))
            }
        });
        Some(Running { way: way?, is_on: false })
    }
}

impl Running<'_> {
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// Gives the error if the driver refuses for another reason than its hardware.
    pub fn start(&mut self) -> Option<Errno> {
        let result = match &self.way {
            Way::Bridge(last) => {
                last.call(ioctl::RIG_START, []).map(drop).map_err(|error| StartError::Refused(error.errno))
            }
            Way::Pipeline(rig) => rig.start(),
        };
        self.is_on = result.is_ok();
        if let Err(StartError::Refused(errno)) = result { Some(errno) } else { None }
    }

    pub fn stop(&mut self) -> Option<Errno> {
        let result = match &self.way {
            _ if !std::mem::take(&mut self.is_on) => Ok(()),
            Way::Bridge(last) => last.call(ioctl::RIG_STOP, []).map(drop),
            Way::Pipeline(rig) => rig.stop(),
        };
        result.err().map(|error| error.errno)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.stop();
    }
}
