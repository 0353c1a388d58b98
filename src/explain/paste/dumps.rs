//! Puts topologies together from the pieces of `media-ctl -p` output, in the state that people post it.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::explain::topology::{End, Entity, Kind, Link, Pad, Topology};
use crate::media_ctl::listing::{self, Mention, PadFlags, Token};

/// A topology, and where it is in the text.
#[derive(Debug)]
pub struct Dump {
    pub topology: Topology,
    pub span: Range<usize>,
}

pub fn read(text: &str, tokens: Vec<(Range<usize>, Token)>) -> Vec<Dump> {
    let mut reader = Reader::default();
    let mut last_end = 0;
    for (span, token) in tokens {
        let is_adjacent = !text[last_end..span.start].contains(char::is_alphanumeric);
        last_end = span.end;
        reader.note_cuts(&token, is_adjacent);
        reader.at = span;
        reader.read(token);
    }
    reader.finish_dump();
    reader.finished
}

/// An entity as it is listed, before its links are matched with their other ends.
#[derive(Debug, Default)]
struct Listing<'a> {
    entity: Entity,
    /// How many pads, links and routes its heading announces.
    announced: [u32; 3],
    routes_seen: u32,
    mentions: Vec<(u32, Mention<'a>)>,
    /// Pads listed after a cut, which may have swallowed the heading of their real entity.
    doubtful: Vec<u32>,
    is_cut: bool,
}

#[derive(Debug, Default)]
struct Reader<'a> {
    finished: Vec<Dump>,
    /// Where the token is, and where the entities of this dump are.
    at: Range<usize>,
    span: Range<usize>,
    /// Whether the last token was a cut, and whether the one that is read comes right after that.
    was_cut: bool,
    follows_cut: bool,
    topology: Topology,
    listings: Vec<Listing<'a>>,
    /// The last `/dev/mediaN` since the last entity.
    media_node: Option<&'a str>,
    /// Whether what comes next belongs to the last listing, and to which of its pads.
    in_entity: bool,
    in_pad: Option<u32>,
}

impl<'a> Reader<'a> {
    /// Dots in the prose around a dump cut nothing. Those that touch its first or last line do.
    fn note_cuts(&mut self, token: &Token, is_adjacent: bool) {
        let is_cut = *token == Token::Cut;
        self.follows_cut = self.was_cut && is_adjacent;
        self.was_cut = is_cut;
        self.topology.has_cut |= is_cut && is_adjacent && self.in_entity && self.at.end == self.span.end;
    }

    fn read(&mut self, token: Token<'a>) {
        match token {
            Token::MediaNode(node) => self.media_node = Some(node),
            Token::Header { driver, bus_info } => {
                // `media-ctl -e NAME -p`, run for several entities, repeats the header of one device.
                if (driver, bus_info) != (&self.topology.driver, &self.topology.bus_info) {
                    self.finish_dump();
                    self.topology =
                        Topology { driver: driver.into(), bus_info: bus_info.into(), ..Topology::default() };
                }
                if self.listings.is_empty() {
                    self.topology.node = self.media_node.map(str::to_owned);
                }
                self.in_entity = false;
            }
            Token::Entity { id, name, pads, links, routes } => {
                if self.listings.iter().any(|listing| listing.entity.id == Some(id)) {
                    self.finish_dump();
                    self.topology.node = self.media_node.map(str::to_owned);
                }
                self.topology.has_cut |= self.listings.last().is_some_and(|listing| listing.is_cut);
                if self.listings.is_empty() {
                    self.topology.has_cut |= self.follows_cut && id > 1;
                    self.span.start = self.at.start;
                }
                self.span.end = self.at.end;
                let is_loose = pads > 0 && links == 0;
                let entity = Entity { id: Some(id), name: name.to_owned(), is_loose, ..Entity::default() };
                self.listings.push(Listing {
                    entity,
                    announced: [pads, links, routes],
                    ..Listing::default()
                });
                (self.in_entity, self.in_pad, self.media_node) = (true, None, None);
            }
            token if self.in_entity => self.read_detail(token),
            _ => {}
        }
    }

    fn read_detail(&mut self, token: Token<'a>) {
        let Some(listing) = self.listings.last_mut() else { return };
        let entity = &mut listing.entity;
        let is_listed = match token {
            Token::Cut | Token::Command => false,
            Token::Format { .. } | Token::Link(_) => self.in_pad.is_some(),
            _ => true,
        };
        if is_listed {
            self.span.end = self.at.end;
        }
        let pad = self.in_pad.and_then(|index| entity.pads.get_mut(&index).map(|pad| (index, pad)));
        match (token, pad) {
            (Token::Cut, _) => (listing.is_cut, self.in_pad) = (true, None),
            (Token::Command, _) => self.in_pad = None,
            (Token::Format { stream, format }, Some((index, pad))) => {
                if listing.mentions.last().is_none_or(|&(last, _)| last != index) {
                    pad.formats.entry(stream).or_insert(format);
                }
            }
            (Token::Link(mention), Some((index, pad))) if mention.is_incoming == pad.is_sink => {
                listing.mentions.push((index, mention));
            }
            (Token::Format { .. } | Token::Link(_), None) => {}
            (Token::Pad { index, flags: PadFlags { is_sink, is_internal, must_connect } }, _) => {
                let next = entity.pads.last_key_value().map_or(0, |(last, _)| last + 1);
                self.in_entity = (next..listing.announced[0]).contains(&index);
                if self.in_entity {
                    listing.doubtful.extend(listing.is_cut.then_some(index));
                    entity.pads.insert(index, Pad { is_sink, is_internal, must_connect, ..Pad::default() });
                    self.in_pad = Some(index);
                }
            }
            (token, _) => self.in_entity = listing.entity.pads.is_empty() && listing.read_preamble(token),
        }
    }

    fn finish_dump(&mut self) {
        let mut listings = std::mem::take(&mut self.listings);
        if listings.is_empty() {
            return;
        }
        drop_unconfirmed_pads(&mut listings);
        let mut topology = self.topology.clone();
        self.topology.has_cut = false;
        topology.entities = listings.iter().map(Listing::to_entity).collect();
        topology.links = connect(&listings, &mut topology.entities);
        // The first versions of `media-ctl` counted and listed a link only at its source.
        for link in &topology.links {
            topology.entities[link.sink.entity].is_loose = false;
        }
        self.finished.push(Dump { topology, span: self.span.clone() });
    }
}

impl Listing<'_> {
    /// Takes what stands between the heading and the first pad. False if the token is another entity's.
    fn read_preamble(&mut self, token: Token) -> bool {
        match token {
            Token::Kind(kind) if self.entity.kind == Kind::Missing => {
                self.entity.is_camera = kind == listing::Kind::Camera;
                self.entity.kind = match kind {
                    listing::Kind::Camera | listing::Kind::Subdev => Kind::Subdev,
                    listing::Kind::Video => Kind::Video,
                    listing::Kind::Other => Kind::Other,
                }
            }
            Token::Node(node) if self.entity.node.is_none() => self.entity.node = Some(node.to_owned()),
            Token::Route { route, is_active } => {
                self.routes_seen += 1;
                self.entity.routes.get_or_insert_default().extend(is_active.then_some(route));
            }
            _ => return false,
        }
        true
    }

    fn to_entity(&self) -> Entity {
        let mut entity = self.entity.clone();
        let [pads, links, routes] = self.announced;
        let has_routes =
            self.routes_seen >= routes && (routes > 0 || !self.is_cut || self.doubtful.is_empty());
        entity.routes = entity.routes.filter(|_| has_routes);
        entity.is_whole =
            has_routes && entity.pads.len() >= pads as usize && self.mentions.len() >= links as usize;
        if entity.kind == Kind::Missing {
            entity.kind = Kind::Subdev;
        }
        entity.correct_kind();
        entity
    }

    /// Whether this listing has the link that pad `pad` of `other` mentions.
    fn confirms(&self, other: &Listing, pad: u32, mention: Mention) -> bool {
        let mirror = |(own, back): &(u32, Mention)| {
            (*own, back.pad, back.name) == (mention.pad, pad, &other.entity.name)
        };
        self.entity.name == mention.name && self.mentions.iter().any(mirror)
    }
}

/// A pad listed after a cut is believed only if the other end of one of its links names the same entity.
fn drop_unconfirmed_pads(listings: &mut [Listing]) {
    for index in 0..listings.len() {
        let listing = &listings[index];
        let is_confirmed = |pad: u32| {
            let mut mentions = listing.mentions.iter().filter(|&&(own, _)| own == pad);
            mentions.any(|&(_, mention)| listings.iter().any(|other| other.confirms(listing, pad, mention)))
        };
        let dropped: Vec<u32> = listing.doubtful.iter().copied().filter(|&pad| !is_confirmed(pad)).collect();
        listings[index].entity.pads.retain(|pad, _| !dropped.contains(pad));
        listings[index].mentions.retain(|(pad, _)| !dropped.contains(pad));
    }
}

/// Joins the two mentions of each link. A far end that is not listed becomes a missing entity.
fn connect(listings: &[Listing], entities: &mut Vec<Entity>) -> Vec<Link> {
    let mut missing = BTreeMap::new();
    let mut links = BTreeMap::new();
    for (index, listing) in listings.iter().enumerate() {
        for &(pad, mention) in &listing.mentions {
            let entity = far_end(listings, listing, pad, mention).unwrap_or_else(|| {
                *missing.entry(mention.name).or_insert_with(|| {
                    entities.push(Entity { name: mention.name.to_owned(), ..Entity::default() });
                    entities.len() - 1
                })
            });
            let (near, far) = (End { entity: index, pad }, End { entity, pad: mention.pad });
            let ends = if mention.is_incoming { (far, near) } else { (near, far) };
            let (is_enabled, is_immutable) = links.entry(ends).or_insert((false, false));
            *is_enabled |= mention.is_enabled;
            *is_immutable |= mention.is_immutable;
        }
    }
    let link = |((source, sink), (is_enabled, is_immutable))| Link { source, sink, is_enabled, is_immutable };
    links.into_iter().map(link).collect()
}

/// Names are cut at 31 characters, so several entities may share one. Then the way back decides.
fn far_end(listings: &[Listing], near: &Listing, pad: u32, mention: Mention) -> Option<usize> {
    let mut named: Vec<usize> =
        (0..listings.len()).filter(|&at| listings[at].entity.name == mention.name).collect();
    if named.len() > 1 {
        named.retain(|&at| listings[at].confirms(near, pad, mention));
    }
    (named.len() == 1).then(|| named[0])
}
