//! The whole configuration of a device: links, sub-devices and video nodes.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::state::{Item, State, steps};
use super::{Device, Entity, derived, write_back};
use crate::case::Skip;
use crate::device::{At, Blocked, CallError, Handle, Session, Which};
use crate::uapi::control::QueryExtControl;
use crate::uapi::ioctl;
use crate::uapi::media::link_flag;
use crate::uapi::subdev::Route;
use crate::uapi::video::VideoFormat;

const ROUNDS: usize = 3;

/// The links that a restore looks at.
pub enum Links {
    All,
    /// The index of each that was switched, and whether it is on now.
    Known(Vec<(usize, bool)>),
}

/// What a restore did not put back.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Left {
    pub settings: Vec<String>,
    /// The indexes of the sub-devices that those belong to.
    pub subdevs: Vec<usize>,
    /// Whether some of it was not the driver's refusal, so that a later try may do better.
    pub untried: bool,
    /// The read-only values and the limits that have changed.
    pub drift: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// The flags of each of the device's links.
    pub links: Vec<u32>,
    /// By entity index.
    pub subdevs: BTreeMap<usize, State>,
    /// By entity index: for each buffer type, the type and the bytes of its format.
    pub videos: BTreeMap<usize, Vec<(u32, Vec<u8>)>>,
    /// By entity index: what is only compared, since it cannot be written.
    #[serde(default)]
    pub derived: BTreeMap<usize, State>,
}

impl Snapshot {
    /// Reads every node that opens.
    pub fn take(session: &Rc<Session>, device: &Device) -> Self {
        let flags = device.media_path().and_then(|path| device.link_flags(&session.open(path).ok()?).ok());
        let mut snapshot = Self { links: flags.unwrap_or_default(), ..Self::default() };
        for (index, entity) in device.entities.iter().enumerate() {
            if let Some(Ok(handle)) = entity.subdev_path().map(|path| session.open_subdev(path)) {
                let (settings, controls) = settings(&handle, entity);
                snapshot.subdevs.insert(index, settings);
                snapshot
                    .derived
                    .extend((!controls.is_empty()).then(|| (index, derived::read(&handle, &controls))));
            } else if let Some(Ok(handle)) = entity.video_path().map(|path| session.open(path)) {
                snapshot.videos.insert(index, video_formats(&handle));
            }
        }
        snapshot
    }

    /// Leaves out what is only compared, so that a restore does not read it.
    pub fn only_settings(self) -> Self {
        Self { derived: BTreeMap::new(), ..self }
    }

    /// Whether every index in it is one of `device`'s.
    pub fn fits(&self, device: &Device) -> bool {
        let mut indexes = self.subdevs.keys().chain(self.videos.keys()).chain(self.derived.keys());
        indexes.all(|&index| index < device.entities.len())
    }

    /// Puts everything back. One node's settings may move another's, so it goes round again after a write.
    pub fn restore_all(&self, session: &Rc<Session>, device: &Device) -> Left {
        let (mut left, entities) = (Left::default(), Vec::from_iter(0..device.entities.len()));
        for _ in 0..ROUNDS {
            let writes = session.writes();
            left = self.restore(session, device, &Links::All, &entities, None);
            if session.writes() == writes {
                break;
            }
        }
        Left { drift: session.apart(|| self.drift(session, device)).0, ..left }
    }

    fn drift(&self, session: &Rc<Session>, device: &Device) -> Vec<String> {
        let of_subdev = |(&index, found): (&usize, &State)| {
            let entity = &device.entities[index];
            let changes = derived::changes(&session.open(entity.subdev_path()?).ok()?, found);
            (!changes.is_empty()).then(|| format!("{}: {}", entity.name, changes.join("; ")))
        };
        self.derived.iter().filter_map(of_subdev).collect()
    }

    /// Puts back `links` and the nodes of `entities`, and names whatever would not go back. `spare` is a
    /// handle that saves opening its node.
    pub fn restore(
        &self,
        session: &Rc<Session>,
        device: &Device,
        links: &Links,
        entities: &[usize],
        spare: Option<&Handle>,
    ) -> Left {
        let mut left = Left::default();
        if let Some(path) = device.media_path().filter(|_| !self.links.is_empty()) {
            left.attempt(session, &device.key, || {
                let astray = self.links_astray(session, device, path, links)?;
                if astray.is_empty() {
                    return Ok(Vec::new());
                }
                // Some drivers take a format only while they are linked to a source, so the links go back between
                // two rounds of the rest.
                self.restore_nodes(session, device, entities, spare, &mut Left::default());
                let media = session.open(path)?;
                let switch = |&(on, link): &(bool, usize)| {
                    let error = device.set_link(&media, &device.links[link], on).err()?;
                    Some(format!("link {}: {error}", device.describe_link(&device.links[link])))
                };
                Ok(astray.iter().filter_map(switch).collect())
            });
        }
        self.restore_nodes(session, device, entities, spare, &mut left);
        left
    }

    /// The links that are to be switched off, and then those to be switched on: a sink takes one at a time.
    fn links_astray(
        &self,
        session: &Rc<Session>,
        device: &Device,
        media: &Path,
        links: &Links,
    ) -> Result<Vec<(bool, usize)>, CallError> {
        let is_enabled = |flags: &u32| flags & link_flag::ENABLED != 0;
        let now = match links {
            Links::All => {
                device.link_flags(&session.open(media)?)?.iter().map(is_enabled).enumerate().collect()
            }
            Links::Known(known) => known.clone(),
        };
        let astray = now.into_iter().filter(|&(link, on)| self.links.get(link).map(is_enabled) == Some(!on));
        let mut astray: Vec<_> = astray.map(|(link, on)| (!on, link)).collect();
        astray.sort_unstable();
        Ok(astray)
    }

    fn restore_nodes(
        &self,
        session: &Rc<Session>,
        device: &Device,
        entities: &[usize],
        spare: Option<&Handle>,
        left: &mut Left,
    ) {
        let entities = || entities.iter().map(|index| (index, &device.entities[*index]));
        for (index, entity) in entities() {
            if let Some((goal, path)) = self.subdevs.get(index).zip(entity.subdev_path()) {
                let before = left.settings.len();
                left.attempt(session, &entity.name, || restore_subdev(session, path, spare, goal));
                left.subdevs.extend((left.settings.len() > before).then_some(*index));
            }
        }
        for (index, entity) in entities() {
            if let Some((goal, path)) = self.videos.get(index).zip(entity.video_path()) {
                left.attempt(session, &entity.name, || Ok(restore_video(&session.open(path)?, goal)));
            }
        }
    }
}

impl Left {
    /// Does the `work` that puts back what `name` has, and adds what it leaves.
    fn attempt(
        &mut self,
        session: &Session,
        name: &str,
        work: impl FnOnce() -> Result<Vec<String>, CallError>,
    ) {
        let (problems, blocked) = session.restoring(work);
        let problems = problems.unwrap_or_else(|error| match blocked {
            Some(_) => vec!["its settings were out of reach".to_owned()],
            None => vec![error.to_string()],
        });
        let why =
            blocked.clone().map(|reason| format!(" ({})", Skip::from(reason).message)).unwrap_or_default();
        self.untried |= !problems.is_empty() && blocked.is_some_and(|reason| reason != Blocked::Gone);
        self.settings.extend(problems.iter().map(|problem| format!("{name}: {problem}{why}")));
    }
}

pub(super) fn restore_subdev(
    session: &Rc<Session>,
    path: &Path,
    spare: Option<&Handle>,
    goal: &State,
) -> Result<Vec<String>, CallError> {
    let reached = match spare.filter(|spare| spare.path().as_os_str() == path.as_os_str()) {
        Some(spare) => write_back(spare, Which::Active, goal),
        None => write_back(&session.open_subdev(path)?, Which::Active, goal),
    };
    Ok(goal.changes(&reached).map(|(goal, now)| goal.describe_change(now)).collect())
}

fn video_formats(handle: &Handle) -> Vec<(u32, Vec<u8>)> {
    let read = |kind| Some((kind, handle.video_format(kind).ok()?.data.to_vec()));
    handle.buffer_types().unwrap_or_default().into_iter().filter_map(read).collect()
}

fn restore_video(handle: &Handle, goal: &[(u32, Vec<u8>)]) -> Vec<String> {
    let restore = |&(kind, ref bytes): &(u32, Vec<u8>)| {
        let format = VideoFormat { kind, data: bytes.as_slice().try_into().ok()?, ..VideoFormat::default() };
        let is_back = || handle.video_format(kind).is_ok_and(|now| now.data == format.data);
        let back = is_back() || handle.call(ioctl::S_FMT, format).is_ok() && is_back();
        (!back).then(|| "the video format is not as it was".to_owned())
    };
    goal.iter().filter_map(restore).collect()
}

/// The streams of an entity, sinks first: the ends of its active routes, or stream 0 of each pad.
pub fn streams(entity: &Entity, routes: Option<&[Route]>) -> Vec<At> {
    let mut streams: Vec<At> = match routes {
        Some(routes) => {
            routes.iter().filter(|r| r.is_active()).flat_map(|r| [r.sink(), r.source()]).collect()
        }
        None => (0..entity.pad_count()).map(At::pad).collect(),
    };
    streams.sort_by_key(|&at| (!entity.is_sink(at.pad), at));
    streams.dedup();
    streams
}

/// Everything that a user can configure on a sub-device, in dependency order, and the list of all its controls.
fn settings(handle: &Handle, entity: &Entity) -> (State, Vec<QueryExtControl>) {
    let streams = streams(entity, handle.routes(Which::Active).ok().as_deref());
    let mut items = vec![Item::Routes];
    items.extend((0..entity.pad_count()).map(Item::Edid));
    items.extend([Item::Timings, Item::Standard]);
    // A pad of unknown direction may be a sink, whose format must be back before its rectangles.
    items.extend(streams.iter().filter(|at| !entity.has_direction(at.pad)).copied().map(Item::Format));
    items.extend(streams.iter().flat_map(|&at| steps(at, entity.is_sink(at.pad))));
    items.extend(streams.iter().copied().map(Item::Interval));
    let controls = handle.controls();
    let writable = controls.iter().filter(|control| control.is_steady() && control.is_writable());
    items.extend(writable.map(|control| Item::Control(control.reference())));

    let mut state = handle.state(Which::Active, &items);
    state.0.retain(|reading| !reading.value.is_refused() || reading.denies_edid());
    (state, controls)
}
