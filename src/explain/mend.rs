//! The commands that mend a problem.
//!
//! A new sink format moves on to the entity's source pads, and breaks the next link. So the commands follow
//! it downstream, on a copy of the topology, for as long as each entity is seen to pass the size through.

use std::collections::BTreeSet;

use super::topology::{End, Format, Kind, Link, Route, Size, Topology};
use crate::media_ctl::{FIELDS, Name, write};
use crate::text::plain;

/// No real pipeline is this long; a paste can be.
const STEP_LIMIT: usize = 64;

pub struct Mender {
    /// The device as the commands so far would leave it.
    topology: Topology,
    /// The source pads that crop or scale a sink whose size the commands so far have changed.
    unsettled: BTreeSet<End>,
}

impl Mender {
    pub fn new(topology: &Topology) -> Self {
        Self { topology: topology.clone(), unsettled: BTreeSet::new() }
    }

    pub fn is_unsettled(&self, source: End) -> bool {
        self.unsettled.contains(&source)
    }

    pub fn mended(&self) -> &Topology {
        &self.topology
    }

    /// Whether the commands so far leave the two ends of this stream alike.
    pub fn is_mended(&self, link: Link, stream: u32) -> bool {
        let formats = self.topology.format(link.source, stream).zip(self.topology.format(link.sink, stream));
        formats.is_some_and(|(source, sink)| source.differences(sink).is_empty())
    }

    /// Makes the sink follow the source, or the source follow the sink if only that can work.
    pub fn mismatch(&mut self, link: Link, stream: u32) -> Vec<String> {
        let format = |end| self.topology.format(end, stream).cloned();
        let Some((source, sink)) = format(link.source).zip(format(link.sink)) else { return Vec::new() };
        // Two codes without a name are most likely the same one, and then only the size is set.
        let is_nameless = source.code.is_none() && sink.code.is_none() && !source.is_empty();
        if is_nameless || self.can_take(link.sink, &source) {
            self.carry(link.sink, stream, source)
        } else if source.code.is_some() || source.size.0 == 0 {
            // Sensors have few sizes, and the sink's need not be among them.
            let wanted = if source.size.0 == 0 { sink } else { Format { code: sink.code, ..source } };
            if !self.can_take(link.source, &wanted) {
                return Vec::new();
            }
            self.give(link.source, stream, &wanted)
        } else {
            Vec::new()
        }
    }

    /// Gives a pad at 0x0 the size of the nearest pad before it that has one.
    pub fn fill(&mut self, end: End) -> Vec<String> {
        let Some(pad) = self.topology.pad(end) else { return Vec::new() };
        let (Some((&stream, own)), Some(before)) = (pad.formats.first_key_value(), self.upstream(end)) else {
            return Vec::new();
        };
        let code = own.code.clone().filter(|_| !pad.is_sink).or(before.code.clone());
        let format = Format { code, ..before.clone() };
        if pad.is_sink { self.carry(end, stream, format) } else { self.give(end, stream, &format) }
    }

    fn upstream(&self, mut end: End) -> Option<&Format> {
        let topology = &self.topology;
        for _ in 0..STEP_LIMIT {
            let mut inputs = topology.enabled_links().filter(|&link| {
                let is_sink = topology.pad(end).is_some_and(|pad| pad.is_sink);
                link.sink.entity == end.entity
                    && (!is_sink || link.sink == end)
                    && topology.carries_images(link)
            });
            let link = inputs.next()?;
            let mut formats =
                [link.sink, link.source].into_iter().filter_map(|end| topology.first_format(end));
            match formats.find(|format| !format.is_empty() && format.code.is_some()) {
                Some(format) => return Some(format),
                None => end = link.source,
            }
        }
        None
    }

    /// Sets a source pad, then the sinks that it feeds.
    fn give(&mut self, source: End, stream: u32, format: &Format) -> Vec<String> {
        let mut commands = Vec::from_iter(self.set_format(source, stream, format));
        self.store(source, stream, format);
        for sink in self.sinks(source) {
            commands.extend(self.carry(sink, stream, format.clone()));
        }
        commands
    }

    fn sinks(&self, source: End) -> Vec<End> {
        self.topology.enabled_links().filter(|link| link.source == source).map(|link| link.sink).collect()
    }

    fn can_take(&self, end: End, format: &Format) -> bool {
        let codes = self.topology.pad(end).map_or(&[][..], |pad| &pad.codes);
        format.size.0 > 0 && format.code.as_ref().is_some_and(|code| codes.is_empty() || codes.contains(code))
    }

    fn store(&mut self, end: End, stream: u32, format: &Format) -> Option<Format> {
        self.topology.entities[end.entity].pads.get_mut(&end.pad)?.formats.insert(stream, format.clone())
    }

    /// Sets a sink pad, then whatever lies downstream of it and would no longer match.
    fn carry(&mut self, sink: End, stream: u32, format: Format) -> Vec<String> {
        let mut commands = Vec::new();
        let mut visited = BTreeSet::new();
        let mut pending = vec![(sink, stream, format)];
        while let Some((sink, stream, new)) = pending.pop().filter(|_| visited.len() < STEP_LIMIT) {
            if self.topology.entity(sink).kind == Kind::Video {
                commands.extend(self.set_buffers(sink, &new));
                continue;
            }
            let differs =
                self.topology.format(sink, stream).is_some_and(|old| !new.differences(old).is_empty());
            if !differs || !visited.insert((sink, stream)) {
                continue;
            }
            commands.extend(self.set_format(sink, stream, &new));
            let Some(old) = self.store(sink, stream, &new) else { continue };
            for (source, stream) in self.fed_by(sink, stream) {
                let Some(now) = self.topology.format(source, stream) else { continue };
                if now.size != old.size {
                    self.unsettled.extend((new.size != old.size).then_some(source));
                    continue;
                }
                let code = if now.code == old.code { &new.code } else { &now.code };
                let next = Format { code: code.clone(), ..new.clone() };
                let sinks = self.sinks(source);
                if next != *now && !sinks.is_empty() && !matches!(now.code_name(), "FIXED" | "METADATA_FIXED")
                {
                    // Not every driver propagates, so the source pad is set too.
                    commands.extend(self.set_format(source, stream, &next));
                    self.store(source, stream, &next);
                    pending.extend(sinks.into_iter().map(|sink| (sink, stream, next.clone())));
                }
            }
        }
        commands
    }

    /// The source streams that a sink stream feeds.
    fn fed_by(&self, sink: End, stream: u32) -> Vec<(End, u32)> {
        let entity = self.topology.entity(sink);
        match &entity.routes {
            Some(routes) => {
                let own =
                    routes.iter().filter(|route| (route.sink_pad, route.sink_stream) == (sink.pad, stream));
                own.map(|route| (End { pad: route.source_pad, ..sink }, route.source_stream)).collect()
            }
            None => entity
                .pads
                .iter()
                .filter(|(_, pad)| !pad.is_sink)
                .map(|(&pad, _)| (End { pad, ..sink }, 0))
                .collect(),
        }
    }

    pub fn set_format(&self, end: End, stream: u32, format: &Format) -> Option<String> {
        if format.is_empty() {
            return None;
        }
        // A name in a paste is one that the reader's own `media-ctl` printed.
        let has_name = match &format.code {
            Some(_) if self.topology.is_live => format.code_number().is_some_and(write::can_name_code),
            Some(name) => !name.starts_with(|first: char| first.is_ascii_digit()),
            None => false,
        };
        if has_name {
            return self.media_ctl("-V", &write::format(&self.entity(end)?, end.pad, stream, format));
        }
        // `v4l2-ctl` takes a code as a number, and keeps what it is not given.
        let Size(width, height) = format.size;
        let mut settings = vec![format!("pad={}", end.pad)];
        settings.extend((stream > 0).then(|| format!("stream={stream}")));
        settings.push(format!("width={width},height={height}"));
        settings.extend(format.code_number().map(|code| format!("code={code:#x}")));
        let field = format.field.filter(|&field| field != FIELDS[0]);
        settings.extend(field.map(|field| format!("field={}", field.replace('-', "_"))));
        v4l2_ctl(self.topology.entity(end).node.as_ref()?, "--set-subdev-fmt", &settings.join(","))
    }

    /// Gives a video node the format of the pad at the other end of its link, unless it has it by now.
    pub fn buffers(&mut self, node: End, pad: End) -> Option<String> {
        let format = self.topology.first_format(pad)?.clone();
        self.set_buffers(node, &format)
    }

    fn set_buffers(&mut self, end: End, format: &Format) -> Option<String> {
        let entity = &mut self.topology.entities[end.entity];
        let buffers = entity.buffers.as_mut().filter(|buffers| !buffers.differences(format).is_empty())?;
        let carriers = buffers.carriers.get(format.code_name());
        let pixel_format = match carriers {
            Some(all) => {
                Some(buffers.pixel_format.as_ref().filter(|own| all.contains(own)).or(all.first())?.clone())
            }
            None => None,
        };
        buffers.pixel_format = pixel_format.clone().or(buffers.pixel_format.take());
        buffers.size = Some(format.size);
        self.set_node(end, format.size, pixel_format.as_deref())
    }

    pub fn set_node(
        &self,
        node: End,
        Size(width, height): Size,
        pixel_format: Option<&str>,
    ) -> Option<String> {
        let option = if self.topology.pad(node)?.is_sink { "--set-fmt-video" } else { "--set-fmt-video-out" };
        let pixel_format = pixel_format.map(|name| format!(",pixelformat={name}")).unwrap_or_default();
        let setting = format!("width={width},height={height}{pixel_format}");
        v4l2_ctl(self.topology.entity(node).node.as_ref()?, option, &setting)
    }

    /// One command that turns each of these links on or off.
    pub fn switch(&self, switches: &[(Link, bool)]) -> Option<String> {
        let setting = |&(link, on): &(Link, bool)| {
            let (source, sink) = (self.entity(link.source)?, self.entity(link.sink)?);
            Some(write::link((&source, link.source.pad), (&sink, link.sink.pad), on))
        };
        self.media_ctl("-l", &switches.iter().map(setting).collect::<Option<Vec<_>>>()?.join(", "))
    }

    /// Routes a stream to or from `end`, if only one linked pad could be at the route's other end.
    pub fn route(&mut self, end: End, stream: u32) -> Option<String> {
        let topology = &self.topology;
        let is_sink = topology.pad(end)?.is_sink;
        let linked = topology.enabled_links().map(|link| if is_sink { link.source } else { link.sink });
        let others: BTreeSet<End> = linked.filter(|other| other.entity == end.entity).collect();
        let other = others.first().filter(|_| others.len() == 1)?;
        let (sink_pad, source_pad) = if is_sink { (end.pad, other.pad) } else { (other.pad, end.pad) };
        let route = Route { sink_pad, sink_stream: stream, source_pad, source_stream: stream };
        let name = self.entity(end)?;
        let routes = self.topology.entities[end.entity].routes.as_mut()?;
        routes.retain(|old| (old.source_pad, old.source_stream) != (source_pad, stream));
        routes.push(route);
        let setting = write::routes(&name, routes);
        self.media_ctl("-R", &setting)
    }

    /// The entity by name where `media-ctl` would find it by that, or else by number.
    fn entity(&self, end: End) -> Option<Name> {
        let entity = self.topology.entity(end);
        let name = &entity.name;
        let is_unique = self.topology.entities.iter().filter(|other| other.name == *name).count() == 1;
        let is_plain = write::can_name(name) && plain(name) == *name;
        if is_unique && is_plain { Some(Name::Text(name.clone())) } else { entity.id.map(Name::Id) }
    }

    fn media_ctl(&self, option: &str, setting: &str) -> Option<String> {
        let Topology { node, bus_info, .. } = &self.topology;
        let device = node.as_ref().or(Some(bus_info).filter(|bus_info| bus_info.contains(':')));
        let device = device.and_then(|device| quote(device)).map(|device| format!(" -d {device}"));
        Some(format!("media-ctl{} {option} {}", device.unwrap_or_default(), quote(setting)?))
    }
}

fn v4l2_ctl(node: &str, option: &str, setting: &str) -> Option<String> {
    Some(format!("v4l2-ctl -d {} {option} {}", quote(node)?, quote(setting)?))
}

/// One word for a shell. Text that a terminal would act on has none.
fn quote(text: &str) -> Option<String> {
    shlex::try_quote(text).ok().filter(|_| plain(text) == text).map(String::from)
}
