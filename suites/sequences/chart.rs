//! What a sub-device offers to a walk. It is found out once, and holds no open node.

use std::path::PathBuf;
use std::rc::Rc;

use crate::device::{ControlValue, has_active};
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::rule::{Bench, FormatProbes, Port, Scope, Site};
use crate::suites::controls::panel::Panel;
use crate::suites::steps::{Relation, composes};
use crate::suites::timings;
use crate::uapi::bus_code::other_bayer_orders;
use crate::uapi::control::{QueryExtControl, cid};
use crate::uapi::media::function;
use crate::uapi::subdev::Route;

/// A walk keeps to this many streams of a table, controls and links, so that its cost is bounded on any board.
const PORTS: usize = 10;
const CONTROLS: usize = 48;
const LINKS: usize = 4;
/// A device with more sub-devices than this is more than a sensor.
const PARTS: usize = 4;

pub struct Chart {
    pub entity: usize,
    /// Whether the walk may set ACTIVE formats.
    pub may_write: bool,
    pub is_sensor: bool,
    /// Whether the lab's bridge starts and stops it.
    pub is_on_bridge: bool,
    /// Whether it only passes images on, as a bridge and a multiplexer do.
    pub is_carrier: bool,
    /// Whether it has internal pads.
    pub generates: bool,
    /// One for each routing table, the default first.
    pub maps: Vec<Map>,
    /// Those whose value only calls can change.
    pub controls: Vec<QueryExtControl>,
    /// Those of them that the walk may set, each with its valid values as it was found.
    pub knobs: Vec<(QueryExtControl, Vec<ControlValue>)>,
    /// Each video standard and each set of timings to ask for.
    pub signals: Vec<(Item, Value)>,
    /// The links of the sub-device that can be switched.
    pub links: Vec<usize>,
    /// What ACTIVE state has beside the items of a map.
    pub device_items: Vec<Item>,
    /// If it is part of a sensor: the nodes of the other parts, with their settings and their controls' limits.
    pub siblings: Vec<(PathBuf, Vec<Item>)>,
}

/// The sub-device under one routing table.
#[derive(Default)]
pub struct Map {
    pub routes: Option<Vec<Route>>,
    pub pads: Vec<Pad>,
    /// Formats, rectangles and intervals.
    pub items: Vec<Item>,
    /// The formats, and the rectangles that can be moved, in the order of configuration.
    pub inputs: Vec<Item>,
    pub settable: Vec<(Which, Item)>,
    pub relations: Vec<Relation>,
    /// Whether it has several pads, and no media device tells which of them come first.
    pub is_unordered: bool,
    /// The TRY state that setting the table gives.
    pub defaults: State,
}

pub struct Pad {
    pub port: Port,
    pub formats: Option<Rc<FormatProbes>>,
    pub composes: bool,
    pub is_internal: bool,
    /// Whether no request changes its size.
    pub has_fixed_size: bool,
}

impl Chart {
    pub fn of(bench: &Rc<Bench>, site: &Site) -> Outcome<Rc<Self>> {
        let Some(entity) = site.entity else { return skip("no sub-device") };
        let draw = || {
            let chart =
                bench.unless_blocked(Self::draw(bench, &Site { entity: Some(entity), ..Site::default() }));
            bench.keeper.put_back(&bench.device);
            chart.map(Rc::new)
        };
        bench.memo((entity, 0, At::default()), draw).as_ref().clone()
    }

    fn draw(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        let panel = Panel::enter(bench, site)?;
        let (entity, may_write) = (panel.entity(), panel.require_active().is_ok());
        let controls = Vec::from_iter(panel.steady().take(CONTROLS).copied());
        let mut knobs = panel.settable().unwrap_or_default();
        knobs.retain(|knob| controls.iter().any(|control| control.id == knob.id));
        let has_format = panel
            .facts()
            .tables
            .iter()
            .any(|(_, layout)| layout.ports.iter().any(|port| port.format.is_some()));
        require!(has_format || !knobs.is_empty(), because NotApplicable, "the sub-device has nothing that a walk may set");
        let signals = if may_write { timings::choices(&panel) } else { Vec::new() };
        let mut device_items = Vec::from_iter(signals.iter().map(|(item, _)| *item));
        device_items.dedup();
        device_items.extend(controls.iter().map(QueryExtControl::item));
        device_items.extend(controls.iter().map(|control| Item::Range(control.id)));
        let links = bench.device.links_of(panel.index).filter(|(_, link)| may_write && !link.is_immutable());
        let mut chart = Self {
            entity: panel.index,
            may_write,
            is_sensor: entity.function == function::CAM_SENSOR,
            is_on_bridge: bench.device.is_lab_bridge(),
            is_carrier: matches!(entity.function, function::VID_IF_BRIDGE | function::VID_MUX),
            generates: (0..entity.pad_count()).any(|pad| entity.is_internal(pad)),
            maps: Vec::new(),
            knobs: knobs.into_iter().map(|knob| (*knob, panel.valid_values(knob))).collect(),
            links: links.filter(|_| bench.chosen.is_none()).map(|(index, _)| index).take(LINKS).collect(),
            controls,
            signals,
            device_items,
            siblings: siblings(bench, panel.index),
        };
        let first_ports = Vec::from_iter(
            panel
                .facts()
                .tables
                .iter()
                .map(|(table, layout)| (table.routes.clone(), layout.ports.first().map(|port| port.at))),
        );
        drop(panel);
        for (table, (routes, first)) in first_ports.into_iter().enumerate() {
            bench.keeper.put_back(&bench.device);
            let stream =
                first.map(|at| Stream::enter(bench, &Site { table, ..site.clone() }.on(at))).transpose()?;
            chart.maps.push(Map {
                routes,
                ..stream.map(|stream| Map::draw(&stream, may_write)).unwrap_or_default()
            });
        }
        Ok(chart)
    }

    pub fn has_routing(&self) -> bool {
        self.maps[0].routes.is_some()
    }

    /// The index of the map that has the same active routes.
    pub fn table_of(&self, routes: &[Route]) -> Option<usize> {
        let covers = |one: &[Route], other: &[Route]| {
            other.iter().all(|route| !route.is_active() || has_active(one, route))
        };
        self.maps
            .iter()
            .position(|map| map.routes.as_ref().is_some_and(|own| covers(own, routes) && covers(routes, own)))
    }

    pub fn control(&self, id: u32) -> Option<&QueryExtControl> {
        self.controls.iter().find(|control| control.id == id)
    }

    /// The value, less a Bayer order that the flips decide.
    pub fn unflipped(&self, value: &Value) -> Value {
        match *value {
            Value::Format(format) if self.control(cid::HFLIP).or(self.control(cid::VFLIP)).is_some() => {
                Value::Format(format.with_code(other_bayer_orders(format.code).fold(format.code, u32::min)))
            }
            _ => value.clone(),
        }
    }
}

impl Map {
    fn draw(stream: &Stream, may_write: bool) -> Self {
        let ports = some_ports(stream);
        let mut items = Vec::from_iter(ports.iter().flat_map(|port| port.items()));
        items.extend(ports.iter().filter(|port| port.has_interval).map(|port| Item::Interval(port.at)));
        let mut map = Self { defaults: stream.state(Try, &items), items, ..Self::default() };
        map.is_unordered = ports.len() > 1 && !stream.entity().has_direction(0);
        let states = &[Active, Try][usize::from(!may_write)..];
        for port in ports {
            let relations = [
                Relation::inside_bounds(port, target::CROP),
                Relation::inside_bounds(port, target::COMPOSE),
                Relation::inside_previous(stream, port),
                Relation::source_size(stream, port),
            ];
            map.relations.extend(relations.into_iter().flatten());
            for item in port.steps().chain(port.has_interval.then_some(Item::Interval(port.at))) {
                let settable = states.iter().copied().filter(|&which| is_settable(stream, which, item));
                let before = map.settable.len();
                map.settable.extend(settable.map(|which| (which, item)));
                let moves = matches!(item, Item::Selection(..)) && map.settable.len() > before;
                map.inputs.extend((moves || matches!(item, Item::Format(_))).then_some(item));
            }
            let formats = stream.formats_of(port).ok();
            let size_of = |format| stream.set_format(states[0], port.at, format).map(|answer| answer.size());
            map.pads.push(Pad {
                port: port.clone(),
                has_fixed_size: formats
                    .as_ref()
                    .is_some_and(|formats| size_of(formats.resized) == size_of(formats.found)),
                formats,
                composes: port.is_sink && composes(stream, port),
                is_internal: stream.entity().is_internal(port.at.pad),
            });
        }
        map
    }

    pub fn pad(&self, at: At) -> Option<&Pad> {
        self.pads.iter().find(|pad| pad.port.at == at)
    }

    /// The pads at the other side of `pad`.
    pub fn peers<'a>(&'a self, pad: &'a Pad) -> impl Iterator<Item = &'a Pad> {
        pad.port.peers.iter().filter_map(|&at| self.pad(at))
    }

    /// Whether another pad may limit what this one takes: a sink does so for a source, and for a later sink.
    pub fn is_governed(&self, pad: &Pad) -> bool {
        self.is_unordered
            || self.pads.first().is_some_and(|first| first.port.is_sink && first.port.at != pad.port.at)
    }
}

/// A sensor that is several sub-devices has one driver with one set of variables.
fn siblings(bench: &Bench, own: usize) -> Vec<(PathBuf, Vec<Item>)> {
    let entities = &bench.device.entities;
    let parent = |index: usize| entities[index].node.as_ref()?.parent.as_ref();
    let parts = bench.subdevs().filter(|&index| parent(index).is_some() && parent(index) == parent(own));
    let parts = Vec::from_iter(parts.take(PARTS + 1));
    if parts.len() > PARTS || parts.iter().all(|&index| entities[index].function != function::CAM_SENSOR) {
        return Vec::new();
    }
    let watched = |index: usize| {
        let mut items = bench.keeper.found().subdevs.get(&index)?.items();
        let range = |item: &Item| {
            if let Item::Control(control) = item { Some(Item::Range(control.id)) } else { None }
        };
        items.extend(Vec::from_iter(items.iter().filter_map(range)));
        Some((entities[index].subdev_path()?.to_owned(), items))
    };
    parts.into_iter().filter(|&index| index != own).filter_map(watched).collect()
}

/// All streams of a small table. Of a large one, the first and the last sinks with their sources.
fn some_ports(stream: &Stream) -> Vec<&Port> {
    let all = &stream.layout().ports;
    let sinks = Vec::from_iter(all.iter().filter(|port| port.is_sink));
    let outer = sinks.iter().take(2).chain(sinks.iter().rev().take(2));
    let chosen = Vec::from_iter(outer.flat_map(|sink| sink.peers.iter().take(2).chain([&sink.at])));
    all.iter()
        .filter(|port| all.len() <= PORTS || sinks.is_empty() || chosen.contains(&&port.at))
        .take(PORTS)
        .collect()
}

/// A format counts if it is taken as it is, and a rectangle only if a request can move it.
fn is_settable(stream: &Stream, which: Which, item: Item) -> bool {
    let Reading { value, .. } = stream.read(which, item);
    match value {
        Value::Rect(rect) => {
            let room = match item {
                Item::Selection(at, actual) if rect.is_empty() => stream.room(which, at, actual),
                _ => rect,
            };
            let moves = stream.moves(
                which,
                item,
                &value,
                &Value::Rect(room.with_size((room.width / 2, room.height / 2))),
            );
            stream.write(which, item, &Value::Rect(room));
            moves
        }
        Value::Interval(_) if !stream.has_intervals_in(which) => false,
        Value::Refused(_) => false,
        _ => !stream.write(which, item, &value).value.is_refused(),
    }
}
