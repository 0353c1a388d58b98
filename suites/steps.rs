//! How the processing steps of a stream must relate, for the suites that check it. It holds no rules.

use crate::device::Session;
use crate::graph::state::Reading;
use crate::rule::prelude::*;
use crate::rule::{Layout, Port, bounds_of};
use crate::uapi::media::function;
use crate::uapi::subdev::{colorspace, colour, quantization};

/// Whether a sink places its image on a canvas, as opposed to only scaling it.
struct Composes(bool);

pub fn composes(stream: &Stream, sink: &Port) -> bool {
    let takes_offset = || {
        let request = Rect { left: 32, top: 32, width: 128, height: 96 };
        let answer = stream.open().ok()?.set_selection(Try, sink.at, target::COMPOSE, request, 0).ok()?;
        Some((answer.left, answer.top) != (0, 0))
    };
    let compute = || Composes(shares_canvas(stream, sink) || takes_offset() == Some(true));
    sink.has(target::COMPOSE) && stream.bench.memo(stream.memo_key(sink.at), compute).0
}

/// Whether the entity says that it composes, or several sinks feed one source.
pub fn shares_canvas(stream: &Stream, sink: &Port) -> bool {
    stream.entity().function == function::PROC_VIDEO_COMPOSER
        || stream.layout().peers(sink).any(|source| source.peers.len() > 1)
}

/// The item whose size the crop rectangle of `port` refers to.
pub fn before_crop(stream: &Stream, port: &Port) -> Option<Item> {
    if port.is_sink {
        return port.format.map(|_| Item::Format(port.at));
    }
    match stream.layout().peers(port).next() {
        Some(sink) if composes(stream, sink) => {
            sink.has(target::COMPOSE_BOUNDS).then_some(Item::Selection(sink.at, target::COMPOSE_BOUNDS))
        }
        Some(sink) => sink.steps().last(),
        None => port.has(target::NATIVE_SIZE).then_some(Item::Selection(port.at, target::NATIVE_SIZE)),
    }
}

/// The item whose size the format of a source must have, where the text says so.
///
/// Without a source crop or a compose rectangle, many drivers scale to the source format. So does a sensor,
/// which bins its crop rectangle.
pub fn before_source_format(stream: &Stream, source: &Port) -> Option<Item> {
    let sink = stream.layout().peers(source).next().filter(|_| source.format.is_some() && !source.is_sink)?;
    if source.has(target::COMPOSE) {
        Some(Item::Selection(source.at, target::COMPOSE))
    } else if source.has(target::CROP) {
        Some(Item::Selection(source.at, target::CROP))
    } else {
        let scales = sink.has(target::COMPOSE) && !composes(stream, sink);
        scales.then_some(Item::Selection(sink.at, target::COMPOSE))
    }
}

/// A relation that two items must be in.
#[derive(Clone, Copy, Debug)]
pub enum Relation {
    /// The second lies inside the first, in the same coordinates.
    Contains(Item, Item),
    /// The second lies inside the image that the first step yields, whose corner is the origin.
    Yields(Item, Item),
    /// The second has the size of the first.
    Sizes(Item, Item),
}

impl Relation {
    pub fn inside_bounds(port: &Port, actual: u32) -> Option<Self> {
        let bounds = bounds_of(actual);
        (port.has(actual) && port.has(bounds))
            .then_some(Self::Contains(Item::Selection(port.at, bounds), Item::Selection(port.at, actual)))
    }

    pub fn inside_previous(stream: &Stream, port: &Port) -> Option<Self> {
        let previous = port.has(target::CROP).then(|| before_crop(stream, port))??;
        Some(Self::Yields(previous, Item::Selection(port.at, target::CROP)))
    }

    pub fn source_size(stream: &Stream, port: &Port) -> Option<Self> {
        Some(Self::Sizes(before_source_format(stream, port)?, Item::Format(port.at)))
    }

    fn items(self) -> [Item; 2] {
        let (Self::Contains(first, second) | Self::Yields(first, second) | Self::Sizes(first, second)) = self;
        [first, second]
    }

    /// The two areas, as the relation compares them. `None` if one cannot be read.
    fn areas_in(self, state: &State) -> Option<(Rect, Rect)> {
        let [outer, inner] = self.items().map(|item| state.get(item)?.value.area());
        let outer = if matches!(self, Self::Yields(..)) { Rect::sized(outer?.size()) } else { outer? };
        Some((outer, inner?))
    }

    pub fn holds_in(self, state: &State) -> Option<bool> {
        let (outer, inner) = self.areas_in(state)?;
        Some(if let Self::Sizes(..) = self { outer.size() == inner.size() } else { outer.contains(&inner) })
    }

    /// Reads both items and ends the case if they are not in this relation.
    pub fn check(self, stream: &Stream, which: Which) -> Outcome {
        let [first, second] = self.items();
        let is_read = self.check_in(stream.session(), which, &stream.state(which, &[first, second]))?;
        require!(is_read, because Refused, "{first} or {second} cannot be read in {which} state");
        Ok(())
    }

    /// The same for items that have been read. False if one was refused.
    pub fn check_in(self, session: &Session, which: Which, state: &State) -> Outcome<bool> {
        let holds = self.holds_in(state);
        let (Some(false), Some((outer, inner)), [Some(first), Some(second)]) =
            (holds, self.areas_in(state), self.items().map(|item| state.get(item)))
        else {
            return Ok(holds.is_some());
        };
        let (verb, expected) = match self {
            Self::Sizes(..) => ("does not have the size of", "the size of"),
            _ => ("does not lie inside", "inside"),
        };
        [first, second].iter().for_each(|reading| session.cite(reading.call));
        finding(format!("{} {verb} {} ({which})", second.item, first.item))
            .values(format_args!("{expected} {outer}"), &second.value)
            .about(if let Self::Sizes(..) = self { first.item } else { second.item })
            .rectangle(first.item, outer)
            .rectangle(second.item, inner)
            .stop()
    }
}

pub fn check_all(relations: &[Relation], stream: &Stream, which: Which) -> Outcome {
    relations.iter().try_for_each(|relation| relation.check(stream, which))
}

pub fn cite<'a>(stream: &Stream, readings: impl IntoIterator<Item = &'a Reading>) {
    readings.into_iter().for_each(|reading| stream.session().cite(reading.call));
}

/// This stream and the sources that it feeds.
pub fn downstream(stream: &Stream) -> impl Iterator<Item = &Port> {
    std::iter::once(stream.port()).chain(stream.sources())
}

/// Requests that move each step of `port`, in the order of configuration. Rectangles are laid out for the
/// state that `which` has now.
pub fn requests(stream: &Stream, which: Which, port: &Port, probes: Probes) -> Vec<(Item, Value)> {
    let (mut requests, probes) = (Vec::new(), stream.depth(probes));
    for step in port.steps() {
        if let Item::Selection(at, actual) = step {
            requests.extend(
                stream.rects_for(which, at, actual).list(probes).into_iter().map(|r| (step, Value::Rect(r))),
            );
        } else if let Ok(formats) = stream.formats_of(port) {
            requests.extend(formats.list(probes).iter().map(|&format| (step, Value::Format(format))));
        }
    }
    requests
}

/// The call that sets `item`, for messages.
pub fn call_for(item: Item, which: Which) -> String {
    match item {
        Item::Selection(at, actual) => {
            format!("S_SELECTION({which}) of {} on {at}", target::ALL.name(actual))
        }
        Item::Format(at) => format!("S_FMT({which}) on {at}"),
        item => format!("setting {item} ({which})"),
    }
}

/// Gives ACTIVE state a routing table in which this stream takes another way, or none. False if there is no such table.
pub fn reroute(stream: &Stream) -> bool {
    let differs =
        |layout: &Layout| layout.port(stream.at).is_none_or(|port| port.peers != stream.port().peers);
    let other = stream
        .facts()
        .tables
        .iter()
        .filter(|(_, layout)| differs(layout))
        .find_map(|(table, _)| table.routes.as_ref());
    other.is_some_and(|routes| stream.quietly(|| stream.set_routes(Active, routes)).is_ok())
}

/// `format` twice, with another value in each member of its colorimetry.
pub fn unlike_colours(format: Format) -> [Format; 2] {
    let srgb = Format {
        colorspace: colorspace::SRGB,
        ycbcr_enc: colour::YCBCR_ENC_601,
        quantization: quantization::FULL_RANGE,
        xfer_func: colour::XFER_FUNC_SRGB,
        ..format
    };
    [srgb, in_rec709(format)]
}

/// `format` with every member of its colorimetry as Rec. 709 has it.
pub fn in_rec709(format: Format) -> Format {
    Format {
        colorspace: colorspace::REC709,
        ycbcr_enc: colour::YCBCR_ENC_709,
        quantization: quantization::LIM_RANGE,
        xfer_func: colour::XFER_FUNC_709,
        ..format
    }
}
