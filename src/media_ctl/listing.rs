//! Finds the pieces of `media-ctl -p` output, of any version, among whatever surrounds them.

use std::ops::Range;

use super::{Cursor, FIELDS, Format, Route};

#[derive(Debug, PartialEq)]
pub enum Token<'a> {
    /// A `/dev/mediaN` anywhere, as in the command that made the dump.
    MediaNode(&'a str),
    Header {
        driver: &'a str,
        bus_info: &'a str,
    },
    Entity {
        id: u32,
        name: &'a str,
        pads: u32,
        links: u32,
        routes: u32,
    },
    Kind(Kind),
    Node(&'a str),
    Route {
        route: Route,
        is_active: bool,
    },
    Pad {
        index: u32,
        flags: PadFlags,
    },
    Format {
        stream: u32,
        format: Format,
    },
    Link(Mention<'a>),
    /// `...` or the like.
    Cut,
    /// `"name":0 [`, as in a `media-ctl -V` command in the prose: what follows belongs to no pad.
    Command,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A sub-device of the subtype `Sensor`, `Decoder` or `Tuner`.
    Camera,
    Subdev,
    Video,
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PadFlags {
    pub is_sink: bool,
    pub is_internal: bool,
    pub must_connect: bool,
}

/// A link as one of its ends lists it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mention<'a> {
    pub is_incoming: bool,
    pub name: &'a str,
    pub pad: u32,
    pub is_enabled: bool,
    pub is_immutable: bool,
}

type Parser = for<'a> fn(&mut Cursor<'a>) -> Option<Token<'a>>;

/// Each piece, and where it is in the text.
pub fn scan(text: &str) -> Vec<(Range<usize>, Token<'_>)> {
    const PARSERS: [Parser; 11] =
        [media_node, header, entity, kind, node, route, pad, cut, format, link, command];
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let found = PARSERS.iter().find_map(|parser| {
            let mut cursor = Cursor::new(rest);
            parser(&mut cursor).map(|token| (token, cursor.rest))
        });
        rest = match found {
            Some((token, after)) => {
                tokens.push((text.len() - rest.len()..text.len() - after.len(), token));
                after
            }
            None if first.is_alphanumeric() => rest.trim_start_matches(char::is_alphanumeric),
            None => &rest[first.len_utf8()..],
        }
        .trim_start();
    }
    tokens
}

/// `3 pads` or `1 pad`.
fn counted(at: &mut Cursor, noun: &'static str) -> Option<u32> {
    let number = at.number()?;
    at.eat(noun)?.eat("s");
    Some(number)
}

/// Reads the flags of a link or a route, and says whether it is on, and whether it is immutable.
fn state(at: &mut Cursor) -> Option<(bool, bool)> {
    let bit = |word: &str| match word.to_ascii_uppercase().as_str() {
        "ENABLED" | "ACTIVE" => Some(1),
        "IMMUTABLE" => Some(2),
        "INACTIVE" | "DYNAMIC" => Some(0),
        other => other.starts_with("0X").then_some(0),
    };
    at.flag_names(bit).map(|flags| (flags & 1 != 0, flags & 2 != 0))
}

fn media_node<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    let start = at.rest;
    at.rest = start.strip_prefix("/dev/media").filter(|rest| !rest.starts_with(' '))?;
    at.number()?;
    Some(Token::MediaNode(&start[..start.len() - at.rest.len()]))
}

fn header<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("Media device information")?;
    let between = |start, end| {
        let mut cursor = *at;
        cursor.until(start, |_| Some(()))?;
        Some(cursor.until(end, |_| Some(()))?.0)
    };
    let driver = between(" driver", " model").unwrap_or_default();
    Some(Token::Header { driver, bus_info: between(" bus info", " hw revision").unwrap_or_default() })
}

fn entity<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("entity")?;
    let id = at.number()?;
    at.eat(":")?;
    let (name, (pads, links, routes)) = at.until("(", |at| {
        let pads = counted(at, "pad")?;
        at.eat(",")?;
        let links = counted(at, "link")?;
        let routes = if at.eat(",").is_some() { counted(at, "route")? } else { 0 };
        at.eat(")").map(|_| (pads, links, routes))
    })?;
    (!name.contains("- entity ")).then_some(Token::Entity { id, name, pads, links, routes })
}

fn kind<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("type")?;
    let choice =
        at.eat_any(&["V4L2 subdev subtype", "Node subtype V4L", "Node subtype", "Unknown subtype"])?;
    if choice == 0 && at.eat_any(&["Sensor", "Decoder", "Tuner"]).is_some() {
        return Some(Token::Kind(Kind::Camera));
    }
    Some(Token::Kind([Kind::Subdev, Kind::Video, Kind::Other, Kind::Other][choice]))
}

fn node<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("device node name")?;
    let path = at.take(|c| c.is_ascii_alphanumeric() || "/-_".contains(c))?;
    path.starts_with("/dev/").then_some(Token::Node(path))
}

fn route<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    Some(Token::Route { route: at.route()?, is_active: state(at)?.0 })
}

fn pad<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("pad")?;
    let index = at.number()?;
    at.eat(":")?;
    let mut flags =
        PadFlags { is_sink: at.eat_any(&["sink", "input", "source", "output"])? < 2, ..PadFlags::default() };
    while let Some(flag) = at.eat_any(&[", must_connect", ", must connect", ", internal", ", 0x8"]) {
        *if flag < 2 { &mut flags.must_connect } else { &mut flags.is_internal } = true;
    }
    Some(Token::Pad { index, flags })
}

fn cut<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat_any(&["...", "[..]", "[snip", "<snip", "(snip", "-snip", "[cut]", "<cut>", "8<"])
        .map(|_| Token::Cut)
}

/// `[stream:0 fmt:CODE/WxH field:none ...]`, or `[CODE WxH]` from before 2013.
fn format<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("[")?;
    let stream = if at.eat("stream:").is_some() { at.number()? } else { 0 };
    at.eat("fmt:");
    let code = at.word()?;
    let size = at.format_size()?;
    // A line that was cut or broken inside the height must not pass for a smaller format.
    Cursor::new(at.rest)
        .eat_any(&["]", "@", "(", "fi", "col", "crop", "compose"])
        .or(at.rest.starts_with(" ...").then_some(0))?;
    let (rest, is_closed) = at.ahead().split_once(']').map_or((at.ahead(), false), |(rest, _)| (rest, true));
    let (rest, is_closed) = rest.split_once('[').map_or((rest, is_closed), |(rest, _)| (rest, false));
    let field = match rest.split_once("field:") {
        Some((_, after)) => {
            let mut after = Cursor::new(after);
            let name = after.take(|c| c.is_ascii_alphabetic() || c == '-');
            // `interlaced` may be what a cut has left of `interlaced-tb`.
            let name = name.filter(|&name| name != "interlaced" || is_closed || after.eat("col").is_some());
            FIELDS.into_iter().find(|field| name == Some(field))
        }
        // Zero is not printed.
        None => (is_closed && !rest.contains("..") && !rest.contains(" f")).then_some(FIELDS[0]),
    };
    if is_closed && !rest.contains("pad") {
        at.rest = &at.rest[rest.len()..];
    }
    let code = (!code.eq_ignore_ascii_case("unknown")).then(|| code.to_ascii_uppercase());
    Some(Token::Format { stream, format: Format { code, size, field } })
}

fn link<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    let is_incoming = at.eat_any(&["<-", "->"])? == 0;
    let (name, pad) = at.named_pad()?;
    let (is_enabled, is_immutable) = state(at)?;
    (!name.contains("> \"") && !name.contains("- \"")).then_some(Token::Link(Mention {
        is_incoming,
        name,
        pad,
        is_enabled,
        is_immutable,
    }))
}

fn command<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat_any(&["-V '", "-V \"", "--set-v4l2", "\" :"]).map(|_| Token::Command)
}
