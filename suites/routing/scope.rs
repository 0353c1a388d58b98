//! The places where routing rules apply.

use std::ops::Deref;
use std::rc::Rc;

use super::switched_off;
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::uapi::subdev::{Route, client_capability};

const STREAMS_API_IS_OFF: &str = "the kernel has the streams API switched off. To switch it on (Linux 6.3 and \
    later), set v4l2_subdev_enable_streams_api to true in drivers/media/v4l2-core/v4l2-subdev.c and rebuild";

/// Routing needs both sink and source pads.
fn may_route(bench: &Bench, site: &Site) -> bool {
    site.entity.map(|index| &bench.device.entities[index]).is_some_and(|entity| {
        let pads = || 0..entity.pad_count();
        pads().any(|pad| entity.is_sink(pad)) && pads().any(|pad| entity.is_source(pad))
    })
}

pub fn require_streams_api(subdev: &Subdev) -> Outcome {
    require!(subdev.client_capabilities() & client_capability::STREAMS != 0, because NotImplemented, "{STREAMS_API_IS_OFF}");
    Ok(())
}

/// A sub-device with routing, under its default table.
pub struct Router(Subdev);

impl Scope for Router {
    /// With the streams API off nothing shows which sub-devices have routing, so all that might are listed.
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let sites = Subdev::sites(bench).into_iter().filter(|site| may_route(bench, site));
        sites.map(|site| site.about(Item::Routes)).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let subdev = Subdev::enter(bench, site)?;
        if subdev.table().routes.is_none() {
            require_streams_api(&subdev)?;
            return skip_as(Reason::NotApplicable, "the sub-device has no routing");
        }
        Ok(Self(subdev))
    }
}

impl Router {
    /// The routes that the case runs under.
    pub fn own_routes(&self) -> &[Route] {
        self.table().routes.as_deref().unwrap_or_default()
    }

    /// Every table that the driver is known to take.
    pub fn tables(&self) -> impl Iterator<Item = &[Route]> {
        self.facts().tables.iter().filter_map(|(table, _)| table.routes.as_deref())
    }

    /// Those tables, the case's own with a route switched off, and the empty one.
    pub fn requests(&self) -> Vec<Vec<Route>> {
        let mut partly_off = self.own_routes().to_vec();
        if let Some(first) = partly_off.first_mut() {
            *first = switched_off(*first);
        }
        self.tables().map(<[Route]>::to_vec).chain([partly_off, Vec::new()]).collect()
    }

    /// An active route that the driver takes.
    pub fn some_route(&self) -> Outcome<Route> {
        let route = self.tables().flatten().find(|route| route.is_active());
        route.map_or_else(
            || skip_as(Reason::Refused, "the driver took none of the routes tried"),
            |&route| Ok(route),
        )
    }
}

/// A sub-device with routing, under each table in turn.
pub struct Routed(Router);

impl Scope for Routed {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Subdev::each_table(bench, |site, _, _| sites.extend(may_route(bench, site).then(|| site.clone())));
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Router::enter(bench, site).map(Self)
    }
}

/// A sub-device that has internal pads, under its default table.
pub struct Generator(Router);

impl Scope for Generator {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let has_internal_pad = |site: &Site| {
            let entity = site.entity.map(|index| &bench.device.entities[index]);
            entity.is_some_and(|entity| (0..entity.pad_count()).any(|pad| entity.is_internal(pad)))
        };
        Subdev::sites(bench).into_iter().filter(has_internal_pad).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Router::enter(bench, site).map(Self)
    }
}

macro_rules! narrows {
    ($($scope:ty: $wider:ty),*) => {$(
        impl Deref for $scope {
            type Target = $wider;

            fn deref(&self) -> &$wider {
                &self.0
            }
        }
    )*};
}
narrows!(Router: Subdev, Routed: Router, Generator: Router);
