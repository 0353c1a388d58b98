//! The whole configuration of a device: links, sub-devices and video nodes.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::state::{Item, Reading, State, Value, steps};
use super::{Device, Entity, write_back};
use crate::device::{At, Blocked, CallError, Handle, Session, Which};
use crate::uapi::ioctl;
use crate::uapi::media::link_flag;
use crate::uapi::subdev::Route;
use crate::uapi::video::VideoFormat;

const ROUNDS: usize = 3;
/// Between cases, a sub-device with more settings than this has only the streams put back that a case reached.
/// That keeps a case's cost independent of their number. The end of a run puts back everything.
const WIDE: usize = 48;

/// What a restore did not put back.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Left {
    pub settings: Vec<String>,
    /// Whether some of it was not the driver's refusal, so that a later try may do better.
    pub untried: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// The flags of each of the device's links.
    pub links: Vec<u32>,
    /// By entity index.
    pub subdevs: BTreeMap<usize, State>,
    /// By entity index: for each buffer type, the type and the bytes of its format.
    pub videos: BTreeMap<usize, Vec<(u32, Vec<u8>)>>,
}

impl Snapshot {
    /// Reads every node that opens.
    pub fn take(session: &Rc<Session>, device: &Device) -> Self {
        let flags = device.media_path().and_then(|path| device.link_flags(&session.open(path).ok()?).ok());
        let mut snapshot = Self { links: flags.unwrap_or_default(), ..Self::default() };
        for (index, entity) in device.entities.iter().enumerate() {
            if let Some(Ok(handle)) = entity.subdev_path().map(|path| session.open_subdev(path)) {
                snapshot.subdevs.insert(index, settings(&handle, entity));
            } else if let Some(Ok(handle)) = entity.video_path().map(|path| session.open(path)) {
                snapshot.videos.insert(index, video_formats(&handle));
            }
        }
        snapshot
    }

    /// Whether every index in it is one of `device`'s.
    pub fn fits(&self, device: &Device) -> bool {
        self.subdevs.keys().chain(self.videos.keys()).all(|&index| index < device.entities.len())
    }

    /// Puts everything back. One node's settings may move another's, so it goes round again after a write.
    pub fn restore_all(&self, session: &Rc<Session>, device: &Device) -> Left {
        let mut left = Left::default();
        for _ in 0..ROUNDS {
            let writes = session.writes();
            left = self.restore(session, device, |_| true);
            if session.writes() == writes {
                break;
            }
        }
        left
    }

    /// Puts back what the session's calls may have changed since this was last done.
    pub fn restore_touched(&self, session: &Rc<Session>, device: &Device) {
        let touched = session.take_touched();
        if touched.is_empty() {
            return;
        }
        let mut narrowed = Vec::new();
        for (&index, goal) in self.subdevs.iter().filter(|(_, goal)| goal.0.len() > WIDE) {
            let Some(path) = device.entities[index].subdev_path() else { continue };
            if let Some(part) = touched.streams(path).and_then(|streams| reached_from(goal, streams)) {
                let _ = session
                    .restoring(|| session.open_subdev(path).map(|handle| restore_subdev(&handle, &part)));
                narrowed.push(path);
            }
        }
        self.restore(session, device, |path| touched.contains(path) && !narrowed.contains(&path));
        session.take_touched();
    }

    /// Puts back the nodes for which `wanted` holds, and names whatever would not go back.
    pub fn restore(&self, session: &Rc<Session>, device: &Device, wanted: impl Fn(&Path) -> bool) -> Left {
        // Some drivers take a format only while they are linked to a source, so the links go back in between.
        if let Some(media) = device.media_path().filter(|path| !self.links.is_empty() && wanted(path))
            && let (Ok(now), _) = session.restoring(|| device.link_flags(&session.open(media)?))
            && now != self.links
        {
            self.restore_in_order(session, device, &|path| path != media && wanted(path));
        }
        self.restore_in_order(session, device, &wanted)
    }

    fn restore_in_order(
        &self,
        session: &Rc<Session>,
        device: &Device,
        wanted: &dyn Fn(&Path) -> bool,
    ) -> Left {
        let mut left = Left::default();
        let mut put_back = |name: &str, work: &dyn Fn() -> Result<Vec<String>, CallError>| {
            let (problems, blocked) = session.restoring(work);
            let problems = problems.unwrap_or_else(|error| match blocked {
                Some(_) => vec!["its settings were out of reach".to_owned()],
                None => vec![error.to_string()],
            });
            let why = blocked.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
            left.untried |= !problems.is_empty() && blocked.is_some_and(|reason| reason != Blocked::Gone);
            left.settings.extend(problems.iter().map(|problem| format!("{name}: {problem}{why}")));
        };
        if let Some(path) = device.media_path().filter(|path| !self.links.is_empty() && wanted(path)) {
            put_back(&device.key, &|| {
                session.open(path).and_then(|media| self.restore_links(&media, device))
            });
        }
        for (&index, goal) in &self.subdevs {
            let entity = &device.entities[index];
            if let Some(path) = entity.subdev_path().filter(|path| wanted(path)) {
                put_back(&entity.name, &|| {
                    session.open_subdev(path).map(|handle| restore_subdev(&handle, goal))
                });
            }
        }
        for (&index, goal) in &self.videos {
            let entity = &device.entities[index];
            if let Some(path) = entity.video_path().filter(|path| wanted(path)) {
                put_back(&entity.name, &|| session.open(path).map(|handle| restore_video(&handle, goal)));
            }
        }
        left
    }

    fn restore_links(&self, media: &Handle, device: &Device) -> Result<Vec<String>, CallError> {
        let is_enabled = |flags: &u32| flags & link_flag::ENABLED != 0;
        let now = device.link_flags(media)?;
        let mut left = Vec::new();
        // Links are switched off first, since a sink takes one enabled link at a time.
        for enable in [false, true] {
            for ((link, goal), now) in device.links.iter().zip(&self.links).zip(&now) {
                if is_enabled(goal) == enable
                    && is_enabled(now) != enable
                    && let Err(error) = device.set_link(media, link, enable)
                {
                    left.push(format!("link {}: {error}", device.describe_link(link)));
                }
            }
        }
        Ok(left)
    }
}

/// The part of `goal` on the routes through `streams`, with what belongs to no stream. `None` without routing.
fn reached_from(goal: &State, streams: &[At]) -> Option<State> {
    let Value::Routes(routes) = &goal.get(Item::Routes)?.value else { return None };
    let is_used = |route: &&Route| streams.contains(&route.sink()) || streams.contains(&route.source());
    let sinks: Vec<At> = routes.iter().filter(is_used).map(Route::sink).collect();
    let sources = routes.iter().filter(|route| sinks.contains(&route.sink())).map(Route::source);
    let reached: Vec<At> = sources.chain(sinks.iter().copied()).collect();
    let is_reached = |reading: &&Reading| match reading.item {
        Item::Format(at) | Item::Selection(at, _) | Item::Interval(at) => reached.contains(&at),
        item => item != Item::Routes,
    };
    Some(State(goal.0.iter().filter(is_reached).cloned().collect()))
}

fn restore_subdev(handle: &Handle, goal: &State) -> Vec<String> {
    let reached = write_back(handle, Which::Active, goal);
    let describe = |(goal, now): (&Reading, &Reading)| {
        format!("{} was {:#} and is now {:#}", goal.item, goal.value, now.value)
    };
    goal.changes(&reached).map(describe).collect()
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

/// Everything that a user can configure on a sub-device, in dependency order.
fn settings(handle: &Handle, entity: &Entity) -> State {
    let streams = streams(entity, handle.routes(Which::Active).ok().as_deref());
    let mut items = vec![Item::Routes];
    items.extend((0..entity.pad_count()).map(Item::Edid));
    items.extend([Item::Timings, Item::Standard]);
    // A pad of unknown direction may be a sink, whose format must be back before its rectangles.
    items.extend(streams.iter().filter(|at| !entity.has_direction(at.pad)).copied().map(Item::Format));
    items.extend(streams.iter().flat_map(|&at| steps(at, entity.is_sink(at.pad))));
    items.extend(streams.iter().copied().map(Item::Interval));
    let controls =
        handle.controls().into_iter().filter(|control| control.is_steady() && control.is_writable());
    items.extend(controls.map(|control| Item::Control(control.reference())));

    let mut state = handle.state(Which::Active, &items);
    state.0.retain(|reading| !reading.value.is_refused());
    state
}
