//! Makes one walk's moves, from the device as it was found, and reads everything back after each.

use std::path::PathBuf;
use std::rc::Rc;

use super::chart::Chart;
use super::moves::{Move, Request, Side};
use super::starter::{Running, Starter};
use super::step::{Listing, Moment, Step, View, World};
use crate::device::{Blocked, Handle};
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::enumeration::lists::{Kind, Query};
use crate::suites::power::Chip;
use crate::uapi::control::subscription_flag::ALLOW_FEEDBACK;
use crate::uapi::control::{QueryExtControl, cid, event_type};
use crate::uapi::media::link_flag;

pub struct Walker<'a> {
    pub chart: &'a Chart,
    starter: Option<&'a Starter>,
    /// It comes before the handles, so that the stream ends first.
    running: Option<Running<'a>>,
    has_streamed: bool,
    /// `None` if the driver allows one handle only.
    other: Option<Handle>,
    siblings: Vec<Handle>,
    subdev: Subdev,
    is_listening: bool,
    pub moments: Vec<Moment>,
}

/// Whether a control may decide which formats a pad takes. Those that only tune the image do not.
pub fn is_context(control: &QueryExtControl) -> bool {
    let is_private = control.id & 0xffff >= 0x1000;
    let only_tunes = control.is_integer() && !is_private && control.id != cid::ROTATE
        || [cid::HFLIP, cid::VFLIP, cid::TEST_PATTERN].contains(&control.id);
    control.is_writable() && !only_tunes
}

impl<'a> Walker<'a> {
    /// Puts the device back, and forgets the calls so far.
    pub fn begin(bench: &Rc<Bench>, chart: &'a Chart, starter: Option<&'a Starter>) -> Outcome<Self> {
        bench.keeper.put_back(&bench.device);
        bench.session.reset();
        let subdev = Subdev::enter(bench, &Site { entity: Some(chart.entity), ..Site::default() })?;
        let listen = |control: &QueryExtControl| {
            subdev.subscribe(event_type::CTRL, control.id, ALLOW_FEEDBACK).is_ok()
        };
        let is_listening = !chart.controls.is_empty() && subdev.quietly(|| chart.controls.iter().all(listen));
        let open = |(path, _): &(PathBuf, _)| subdev.quietly(|| bench.session.open_subdev(path)).ok();
        let mut walker = Self {
            siblings: chart.siblings.iter().map_while(open).collect(),
            chart,
            starter,
            running: None,
            has_streamed: false,
            other: None,
            subdev,
            is_listening,
            moments: Vec::new(),
        };
        walker.make(&Move::Reopen)?;
        Ok(walker)
    }

    pub fn world(&self) -> &World {
        &self.moments[self.moments.len() - 1].world
    }

    pub fn step(&self) -> Option<Step<'_>> {
        let (now, earlier) = self.moments.split_last()?;
        let previous = earlier.last()?;
        Some(Step {
            chart: self.chart,
            handle: &self.subdev,
            earlier,
            previous,
            now,
            before: &previous.world,
            after: &now.world,
        })
    }

    fn handle(&self, side: Side) -> Option<&Handle> {
        if side == Side::Other { self.other.as_ref() } else { Some(&self.subdev) }
    }

    /// False if the move makes no sense, or is not safe, as things stand. It is then not made.
    pub fn make(&mut self, made: &Move) -> Outcome<bool> {
        if !self.moments.is_empty() && !self.is_possible(made) {
            return Ok(false);
        }
        if *made == Move::Start && !self.make(&Move::Prepare)? {
            return Ok(false);
        }
        self.subdev.attempt();
        let (mut answers, mut listing, mut refusal) = (Vec::new(), None, None);
        match made {
            Move::Set(side, request) => answers.extend(self.send(*side, request)),
            Move::Apply(side, requests) => {
                answers.extend(requests.iter().filter_map(|request| self.send(*side, request)))
            }
            Move::TryControl(control, value) => {
                let _ = self.subdev.try_control(*control, value.clone());
                self.subdev.settle_controls(&[*control]);
            }
            Move::List(side, at, code) => listing = self.list(*side, *at, *code),
            Move::Reopen => {
                self.other = None;
                self.other = self.subdev.open().ok();
                self.subdev.session().cite(self.subdev.session().last_call());
            }
            Move::Link(link, on) => self.switch(*link, *on)?,
            Move::Prepare => {
                self.running = self.starter.and_then(|starter| starter.prepare(&self.subdev.bench))
            }
            Move::Start => refusal = self.running.as_mut().and_then(Running::start),
            Move::Stop => refusal = self.running.take().and_then(|mut running| running.stop()),
        }
        if matches!(made, Move::Stop | Move::Reopen) {
            // This ends an autosuspend delay, so that no answer depends on the time.
            let _ = self.subdev.quietly(|| Chip::on_bridge(&self.subdev)?.power());
        }
        self.has_streamed |= self.is_streaming();
        let events = self.is_listening.then(|| self.subdev.quietly(|| self.subdev.pending_events()));
        let world = Rc::new(self.subdev.quietly(|| self.look(made))?);
        match self.subdev.session().take_blocked() {
            // The runner rules out another program before a finding stands.
            Some(Blocked::Busy) if self.has_streamed => {}
            Some(reason) => return Err(Stop::Skip(reason.into())),
            None => {}
        }
        self.moments.push(Moment { made: made.clone(), answers, listing, refusal, events, world });
        Ok(*made != Move::Prepare || self.running.is_some())
    }

    fn is_streaming(&self) -> bool {
        self.running.as_ref().is_some_and(Running::is_on)
    }

    /// A frame must never outgrow its buffer, and a stream does not survive new routes, links or timings.
    fn is_possible(&self, made: &Move) -> bool {
        let is_streaming = self.is_streaming();
        // A faulty driver takes a TRY request for an ACTIVE one.
        let fills_buffers = matches!(self.starter, Some(Starter::Pipeline(..)));
        let is_harmless = |side: Side| !is_streaming || side != Side::Device && !fills_buffers;
        match made {
            Move::Set(side, _) | Move::Apply(side, _) | Move::List(side, ..)
                if self.handle(*side).is_none() =>
            {
                false
            }
            Move::Set(side, request) => {
                let value = |side| self.world().view(side).value(request.item);
                let Some(now) =
                    value(*side).and(value(if is_harmless(*side) { *side } else { Side::Device }))
                else {
                    return false;
                };
                let fits = |now: Rect, new: Rect| new.width <= now.width && new.height <= now.height;
                match (now, &request.value) {
                    _ if is_harmless(*side) => true,
                    (Value::Control(_) | Value::Interval(_), _) => true,
                    (&Value::Format(now), &Value::Format(new)) => {
                        new.with_size(now.size()) == now
                            && fits(Rect::sized(now.size()), Rect::sized(new.size()))
                    }
                    (&Value::Rect(now), &Value::Rect(new)) => fits(now, new),
                    _ => false,
                }
            }
            Move::Apply(side, _) => is_harmless(*side),
            Move::Link(..) | Move::Prepare | Move::Start => !is_streaming,
            Move::Stop => is_streaming,
            Move::TryControl(..) | Move::List(..) | Move::Reopen => true,
        }
    }

    fn send(&self, side: Side, Request { item, value, flags }: &Request) -> Option<Reading> {
        let handle = self.handle(side)?;
        Some(match (*item, value) {
            (Item::Selection(at, actual), &Value::Rect(rect)) => handle.reading(
                *item,
                handle.set_selection(side.which(), at, actual, rect, *flags).map(Value::Rect),
            ),
            _ => handle.write(side.which(), *item, value),
        })
    }

    fn list(&self, side: Side, at: At, code: u32) -> Option<Listing> {
        let (handle, view) = (self.handle(side)?, self.world().view(side));
        let (format, read) = (view.format(at)?, |kind| Query::new(side.which(), at, kind).read(handle));
        let has_interval = view.value(Item::Interval(at)).is_some();
        let intervals =
            has_interval.then(|| read(Kind::Intervals { code: format.code, size: format.size() }));
        Some(Listing { codes: read(Kind::Codes), sizes: read(Kind::Sizes { code }), intervals })
    }

    fn media(&self) -> Outcome<Handle> {
        let Some(path) = self.subdev.bench.device.media_path() else { return skip("no media device") };
        Ok(self.subdev.quietly(|| self.subdev.session().open(path))?)
    }

    fn switch(&self, link: usize, on: bool) -> Outcome {
        let device = &self.subdev.bench.device;
        // A link may well be refused. The suite `topology` judges that.
        let _ = device.switch_link(&self.media()?, &device.links[link], on);
        Ok(())
    }

    fn look(&self, made: &Move) -> Outcome<World> {
        let (chart, views) = (self.chart, Side::ALL.map(|side| self.view(side)));
        let last = self.moments.last().map(|moment| &moment.world);
        let links = match last.filter(|_| !matches!(made, Move::Link(..) | Move::Prepare)) {
            Some(last) => last.links.clone(),
            None if chart.links.is_empty() => Vec::new(),
            None => {
                let flags = self.subdev.bench.device.link_flags(&self.media()?)?;
                chart.links.iter().map(|&link| flags[link] & link_flag::ENABLED != 0).collect()
            }
        };
        let shapes = |reading: &&Reading| match reading.item {
            Item::Control(control) => chart.control(control.id).is_some_and(is_context),
            item => matches!(item, Item::Timings | Item::Standard),
        };
        let context =
            Vec::from_iter(views[0].state.0.iter().filter(shapes).map(|reading| reading.value.clone()));
        let has_changed = last.is_some_and(|last| last.context != context || last.links != links);
        let is_stale = Side::ALL.map(|side| {
            // No text says that TRY state follows the signal.
            let renews = matches!(made, Move::Apply(..) | Move::Reopen) && chart.signals.is_empty();
            let is_renewed = side == Side::Device || renews && made.side() == Some(side);
            !is_renewed && (has_changed || last.is_some_and(|last| last.is_stale[side as usize]))
        });
        let siblings = self.siblings.iter().zip(&chart.siblings);
        let siblings =
            State(siblings.flat_map(|(handle, (_, items))| handle.state(Active, items).0).collect());
        Ok(World { views, links, context, is_stale, is_streaming: self.is_streaming(), siblings })
    }

    fn view(&self, side: Side) -> View {
        let Some(handle) = self.handle(side) else { return View::default() };
        let (chart, which) = (self.chart, side.which());
        let mut state = State(Vec::from_iter(chart.has_routing().then(|| handle.read(which, Item::Routes))));
        let table = match state.0.first().map(|reading| &reading.value) {
            None => Some(0),
            Some(Value::Routes(routes)) => chart.table_of(routes),
            Some(_) => None,
        };
        let map = table.map(|table| &chart.maps[table]);
        let mut items = map.map(|map| map.items.clone()).unwrap_or_default();
        items.retain(|item| !matches!(item, Item::Interval(_)) || handle.has_intervals_in(which));
        state.0.extend(handle.state(which, &items).0);
        if side == Side::Device {
            state.0.extend(handle.state(which, &chart.device_items).0);
        }
        let mut view = View { table, state, ..View::default() };
        let Some(map) = map else { return view };
        view.setup = map.inputs.iter().filter_map(|&item| Some(chart.unflipped(view.value(item)?))).collect();
        let images = map.pads.iter().filter(|pad| pad.port.is_image()).flat_map(|pad| pad.port.steps());
        view.is_sound = view.setup.len() == map.inputs.len()
            && images
                .filter(|step| map.inputs.contains(step))
                .all(|step| view.area(step).is_some_and(|area| !area.is_empty()))
            && map.relations.iter().all(|relation| relation.holds_in(&view.state) != Some(false));
        view
    }
}
