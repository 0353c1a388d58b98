//! The configuration that exists once as ACTIVE, and once in each file handle as TRY.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::Driver;
use super::geometry::{full, resized};
use crate::sim::board::PadKind;
use crate::uapi::subdev::{Format, Fraction, Rect, Route, route_flag};

/// A pad and a stream.
pub type Key = (u32, u32);

/// Every step is kept. One that the pad does not offer passes the whole of the step before it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Config {
    pub format: Format,
    pub crop: Rect,
    pub compose: Rect,
    pub interval: Fraction,
}

#[derive(Clone, Debug, Default)]
pub struct State {
    /// Empty in a driver without routing.
    pub routes: Vec<Route>,
    pub flows: Arc<Flows>,
    pub streams: BTreeMap<Key, Config>,
}

/// Which sink feeds which source.
#[derive(Debug, Default)]
pub struct Flows {
    sources: BTreeMap<Key, Vec<Key>>,
    /// The first sink of each source.
    sinks: BTreeMap<Key, Key>,
    /// Whether the core knows them, from a routing table.
    is_shown: bool,
}

impl Flows {
    fn new(pairs: Vec<(Key, Key)>, is_shown: bool) -> Arc<Self> {
        let mut flows = Self { is_shown, ..Self::default() };
        for (sink, source) in pairs {
            flows.sources.entry(sink).or_default().push(source);
            flows.sinks.entry(source).or_insert(sink);
        }
        Arc::new(flows)
    }

    /// The sink pads and source pads that the core takes to be joined. Without routing, those are all.
    pub fn pads(&self) -> impl Iterator<Item = [u32; 2]> {
        self.sources.iter().flat_map(|(sink, own)| {
            let others = (!self.is_shown).then(|| self.sinks.keys().filter(|source| !own.contains(source)));
            own.iter().chain(others.into_iter().flatten()).map(|source| [sink.0, source.0])
        })
    }
}

impl State {
    pub fn has(&self, key: Key) -> bool {
        self.streams.contains_key(&key)
    }

    pub fn sources_of(&self, sink: Key) -> Vec<Key> {
        self.flows.sources.get(&sink).cloned().unwrap_or_default()
    }

    /// The first, in a composer. `None` in a sensor without internal pads.
    pub fn sink_of(&self, source: Key) -> Option<Key> {
        self.flows.sinks.get(&source).copied()
    }

    /// The ids of the streams on a pad.
    pub fn streams_on(&self, pad: u32) -> impl Iterator<Item = u32> {
        self.streams.range((pad, 0)..=(pad, u32::MAX)).map(|(key, _)| key.1)
    }
}

impl Index<Key> for State {
    type Output = Config;

    fn index(&self, key: Key) -> &Config {
        &self.streams[&key]
    }
}

impl IndexMut<Key> for State {
    fn index_mut(&mut self, key: Key) -> &mut Config {
        self.streams.entry(key).or_default()
    }
}

hookable!(
    /// Default states.
    impl Driver<'_> {
        /// The state after probing, and in a fresh file handle.
        pub fn initial_state(&self) -> State {
            let routes = self.entity.routing.iter().flat_map(|routing| &routing.routes);
            self.default_state(routes.map(|route| route.get_ref().0).collect())
        }

        /// The default configuration of every stream in a table.
        pub fn default_state(&self, routes: Vec<Route>) -> State {
            let mut state = self.unconfigured_state(routes);
            let keys: Vec<Key> = state.streams.keys().copied().collect();
            for &key in keys.iter().filter(|&&key| self.pad(key).is_source()) {
                self.reset_source(&mut state, key);
            }
            for &key in keys.iter().filter(|&&key| !self.pad(key).is_source()) {
                state[key].format = self.default_format(key);
                self.propagate_format(&mut state, key);
            }
            self.update_embedded_data(&mut state);
            state
        }

        pub fn unconfigured_state(&self, routes: Vec<Route>) -> State {
            let entity = self.entity;
            let (flows, keys): (Vec<(Key, Key)>, Vec<Key>);
            if entity.routing.is_some() {
                let active = routes.iter().filter(|route| route.flags & route_flag::ACTIVE != 0);
                flows = active.map(super::routing::ends).collect();
                keys = flows.iter().flat_map(|&(sink, source)| [sink, source]).collect();
            } else {
                let to_sources =
                    |sink| entity.pads_of(PadKind::Source).map(move |source| ((sink, 0), (source, 0)));
                flows = entity.pads_of(PadKind::Sink).flat_map(to_sources).collect();
                keys = (0..entity.pads.len() as u32).map(|pad| (pad, 0)).collect();
            }
            State {
                routes,
                flows: Flows::new(flows, entity.shows_routing()),
                streams: keys.into_iter().map(|key| (key, Config::default())).collect(),
            }
        }

        /// Sets what a source does not inherit from a sink.
        pub fn reset_source(&self, state: &mut State, key: Key) {
            state[key].format = self.default_format(key);
            if let Some(canvas) = self.entity.canvas {
                state[key].crop = full(canvas);
                state[key].format = resized(state[key].format, canvas);
            }
            if let Some(sensor) = &self.entity.sensor {
                state[key].interval = sensor.intervals().next().unwrap_or_default();
                state[key].crop = sensor.modes.first().map_or(sensor.bounds, |mode| mode.crop).rect();
                state[key].format = resized(state[key].format, self.initial_sensor_size(sensor));
            }
        }
    }
);
