//! The user's set-up, in the syntax of `media-ctl`, for pipelines that do not start without it.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Tables;
use crate::device::{At, Handle, Which};
use crate::graph::state::{Item, Value, steps};
use crate::graph::{Device, End};
use crate::media_ctl::Name;
use crate::media_ctl::arguments::{self, LinkSetting, PadSetting, Property, RouteSetting, Setting};
use crate::uapi::subdev::target;

const HEADING: &str = "Pipeline set-up, as in media-ctl";

#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
pub struct Hints {
    /// Start pipelines with these links on or off, as in '"sensor":0 -> "csi":0 [1]' (repeatable)
    #[arg(short, long, value_name = "LINKS", help_heading = HEADING)]
    links: Vec<List<LinkSetting>>,
    /// Start pipelines with these routes, as in '"csi" [0/1 -> 1/0 [1]]' (repeatable)
    #[arg(short = 'R', long, value_name = "ROUTES", help_heading = HEADING)]
    routes: Vec<List<RouteSetting>>,
    /// Start pipelines with these formats, as in '"sensor":0 [fmt:SRGGB10_1X10/1920x1080]' (repeatable)
    #[arg(short = 'V', long, value_name = "FORMATS", help_heading = HEADING)]
    formats: Vec<List<PadSetting>>,
}

/// One argument, and what it lists.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct List<T> {
    text: String,
    items: Vec<T>,
}

impl<T: Setting> FromStr for List<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(Self { text: text.to_owned(), items: arguments::list(text)? })
    }
}

fn items<T>(lists: &[List<T>]) -> impl Iterator<Item = &T> {
    lists.iter().flat_map(|list| &list.items)
}

impl Name {
    fn find(&self, device: &Device) -> Option<usize> {
        device.entities.iter().position(|entity| match self {
            Self::Id(id) => entity.id == *id,
            Self::Text(name) => entity.name == *name,
        })
    }

    /// The entity, if it is a sub-device that has these pads.
    fn subdev(&self, device: &Device, pads: impl IntoIterator<Item = u32>) -> Option<usize> {
        self.find(device).filter(|&index| {
            let entity = &device.entities[index];
            entity.subdev_path().is_some() && pads.into_iter().all(|pad| pad < entity.pad_count())
        })
    }
}

impl LinkSetting {
    /// The link, if it can be as the hint says.
    fn find(&self, device: &Device) -> Option<usize> {
        let end = |(name, pad): &(Name, u32)| Some(End { entity: name.find(device)?, pad: *pad });
        let ends = (end(&self.source)?, end(&self.sink)?);
        device.links.iter().position(|link| {
            (link.source, link.sink) == ends && (!link.is_immutable() || link.is_enabled() == self.on)
        })
    }
}

impl RouteSetting {
    fn find(&self, device: &Device) -> Option<usize> {
        self.entity.subdev(device, self.table.iter().flat_map(|route| [route.sink_pad, route.source_pad]))
    }
}

impl PadSetting {
    fn find(&self, device: &Device) -> Option<usize> {
        self.entity.subdev(device, [self.pad])
    }

    fn at(&self) -> At {
        At { pad: self.pad, stream: self.stream }
    }

    fn values(&self) -> impl Iterator<Item = (Item, Value)> {
        let at = self.at();
        self.properties.iter().map(move |property| match *property {
            Property::Format(format) => (Item::Format(at), Value::Format(format)),
            Property::Crop(rect) => (Item::Selection(at, target::CROP), Value::Rect(rect)),
            Property::Compose(rect) => (Item::Selection(at, target::COMPOSE), Value::Rect(rect)),
            Property::Interval(interval) => (Item::Interval(at), Value::Interval(interval)),
        })
    }
}

impl Hints {
    /// Each option with its argument, as the user gave them.
    pub fn arguments(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let links = self.links.iter().map(|list| ("--links", list.text.as_str()));
        let routes = self.routes.iter().map(|list| ("--routes", list.text.as_str()));
        links.chain(routes).chain(self.formats.iter().map(|list| ("--formats", list.text.as_str())))
    }

    /// Fails unless each hint fits exactly one of the devices.
    pub fn check(&self, devices: &[&Device]) -> Result<(), String> {
        let once = |option: &str, what: String, find: &dyn Fn(&Device) -> Option<usize>| match devices
            .iter()
            .filter_map(|device| find(device))
            .count()
        {
            1 => Ok(()),
            0 => Err(format!("{option}: no media device has {what}; `media-ctl -p` shows what there is")),
            _ => Err(format!("{option}: several media devices have {what}; choose one with -m")),
        };
        for hint @ LinkSetting { source, sink, on } in items(&self.links) {
            let state = if *on { "on" } else { "off" };
            let what =
                format!("a link {}:{} -> {}:{} that can be {state}", source.0, source.1, sink.0, sink.1);
            once("--links", what, &|device| hint.find(device))?;
        }
        for hint in items(&self.routes) {
            let what = format!("a sub-device {} with the pads of these routes", hint.entity);
            once("--routes", what, &|device| hint.find(device))?;
        }
        items(&self.formats).try_for_each(|hint| {
            let what = format!("a sub-device {} with a pad {}", hint.entity, hint.pad);
            once("--formats", what, &|device| hint.find(device))
        })
    }

    /// For each link that is named, whether it is to be on.
    pub(super) fn switches(&self, device: &Device) -> BTreeMap<usize, bool> {
        items(&self.links).filter_map(|hint| Some((hint.find(device)?, hint.on))).collect()
    }

    pub(super) fn tables(&self, device: &Device) -> Tables {
        items(&self.routes).filter_map(|hint| Some((hint.find(device)?, hint.table.clone()))).collect()
    }

    fn pads(&self, device: &Device, entity: usize) -> impl Iterator<Item = &PadSetting> {
        items(&self.formats).filter(move |hint| hint.find(device) == Some(entity))
    }

    pub(super) fn sets_format(&self, device: &Device, entity: usize, at: At) -> bool {
        self.pads(device, entity).flat_map(PadSetting::values).any(|(item, _)| item == Item::Format(at))
    }

    /// Writes what is given for an entity: pads in the user's order, and each pad in the order of its steps.
    pub(super) fn configure(&self, device: &Device, entity: usize, handle: &Handle) {
        for hint in self.pads(device, entity) {
            let at = hint.at();
            for step in
                steps(at, device.entities[entity].is_sink(at.pad)).into_iter().chain([Item::Interval(at)])
            {
                for (item, value) in hint.values().filter(|(item, _)| *item == step) {
                    handle.write(Which::Active, item, &value);
                }
            }
        }
    }
}
