//! Receivers and transmitters: digital video timings, EDIDs and analogue standards.
//!
//! Few sub-devices have any of these, so the rules have cases only where the driver has the calls.

mod digital;
mod edid;
mod standards;

use std::marker::PhantomData;
use std::ops::Deref;
use std::rc::Rc;

use crate::device::{CallError, Handle, LIST_LIMIT};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site, spread};

/// Something that only some sub-devices have.
trait Feature {
    /// Where a sub-device has it, given a handle, the sub-device's site and its number of pads.
    fn find(handle: &Handle, site: Site, pads: u32) -> Vec<Site>;
}

/// A sub-device that has a feature.
struct With<F> {
    subdev: Subdev,
    pad: u32,
    feature: PhantomData<F>,
}

impl<F: Feature> Scope for With<F> {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let sites_of = |index: usize| {
            let entity = &bench.device.entities[index];
            let handle = bench.session.open(entity.subdev_path()?).ok()?;
            Some(F::find(&handle, Site { entity: Some(index), ..Site::default() }, entity.pad_count().max(1)))
        };
        bench.subdevs().filter_map(sites_of).flatten().collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self { subdev: Subdev::enter(bench, site)?, pad: site.at.pad, feature: PhantomData })
    }
}

impl<F> Deref for With<F> {
    type Target = Subdev;

    fn deref(&self) -> &Subdev {
        &self.subdev
    }
}

impl<F> With<F> {
    /// A pad that does not exist. Without a media device, the pads that have no format are not known.
    fn missing_pad(&self) -> u32 {
        if self.bench.device.node.is_some() { self.entity().pad_count().max(1) } else { u16::MAX.into() }
    }
}

/// Some of the timings and the standards that a sub-device lists, as requests.
pub(super) fn choices(handle: &Handle) -> Vec<(Item, Value)> {
    let timings = Vec::from_iter((0..LIST_LIMIT).map_while(|index| digital::entry(handle, 0, index).ok()));
    let standards =
        Vec::from_iter((0..LIST_LIMIT).map_while(|index| Some(standards::entry(handle, index).ok()?.id)));
    let timings = spread(&timings).map(|timings| (Item::Timings, Value::timings(timings)));
    timings.chain(spread(&standards).map(|id| (Item::Standard, Value::Standard(id)))).collect()
}

fn exists<T>(result: &Result<T, CallError>) -> bool {
    !matches!(result, Err(CallError { errno: Errno::ENOTTY | Errno::ECANCELED, .. }))
}

/// Ends the case with a finding if the call for `what` failed, unless the device is in use.
fn expect_success<T>(result: Result<T, CallError>, what: impl std::fmt::Display) -> Outcome<T> {
    match result {
        Err(error) if exists(&result) && error.errno != Errno::EBUSY => {
            finding(format!("{what} fails")).values("success", format_args!("{:?}", error.errno)).stop()
        }
        result => Ok(result?),
    }
}
