//! Finds the pieces of `media-ctl -p` output, of any version, among whatever surrounds them.

use crate::explain::topology::{FIELDS, Format, Kind, Pad, Route, Size};

/// How far ahead the end of a name or a bracket is looked for. This keeps scanning linear.
const REACH: usize = 400;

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
        pad: Pad,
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

/// A link as one of its ends lists it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mention<'a> {
    pub is_incoming: bool,
    pub name: &'a str,
    pub pad: u32,
    pub is_enabled: bool,
}

type Parser = for<'a> fn(&mut Cursor<'a>) -> Option<Token<'a>>;

pub fn scan(text: &str) -> Vec<Token<'_>> {
    const PARSERS: [Parser; 11] =
        [media_node, header, entity, kind, node, route, pad, cut, format, link, command];
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let found = PARSERS.iter().find_map(|parser| {
            let mut cursor = Cursor(rest);
            parser(&mut cursor).map(|token| (token, cursor.0))
        });
        rest = match found {
            Some((token, after)) => {
                tokens.push(token);
                after
            }
            None if first.is_alphanumeric() => rest.trim_start_matches(char::is_alphanumeric),
            None => &rest[first.len_utf8()..],
        }
        .trim_start();
    }
    tokens
}

/// The text that is left. Every step skips the spaces before what it reads.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    /// Reads these words in any case, or stays where it is.
    fn eat(&mut self, words: &str) -> Option<()> {
        let mut rest = self.0;
        for word in words.split(' ') {
            let (start, after) = rest.trim_start().split_at_checked(word.len())?;
            rest = start.eq_ignore_ascii_case(word).then_some(after)?;
        }
        self.0 = rest;
        Some(())
    }

    fn eat_any(&mut self, choices: &[&str]) -> Option<usize> {
        choices.iter().position(|words| self.eat(words).is_some())
    }

    fn take(&mut self, wanted: impl Fn(char) -> bool) -> Option<&'a str> {
        self.0 = self.0.trim_start();
        let ahead = self.ahead();
        let (taken, rest) = self.0.split_at(ahead.find(|c| !wanted(c)).unwrap_or(ahead.len()));
        self.0 = rest;
        (!taken.is_empty()).then_some(taken)
    }

    fn number(&mut self) -> Option<u32> {
        self.take(|c| c.is_ascii_digit())?.parse().ok()
    }

    fn word(&mut self) -> Option<&'a str> {
        self.take(|c| c.is_ascii_alphanumeric() || c == '_')
    }

    fn ahead(&self) -> &'a str {
        (0..=REACH.min(self.0.len())).rev().find_map(|end| self.0.get(..end)).unwrap_or_default()
    }

    /// Reads up to the first `mark` after which `then` succeeds. A name may itself hold the mark.
    fn until<T>(&mut self, mark: &str, then: impl Fn(&mut Self) -> Option<T>) -> Option<(&'a str, T)> {
        let text = self.0;
        self.ahead().match_indices(mark).find_map(|(at, _)| {
            let mut after = Self(&text[at + mark.len()..]);
            let value = then(&mut after)?;
            *self = after;
            Some((text[..at].trim(), value))
        })
    }

    /// `3 pads` or `1 pad`.
    fn counted(&mut self, noun: &str) -> Option<u32> {
        let number = self.number()?;
        self.eat(noun)?;
        self.eat("s");
        Some(number)
    }

    /// `[ENABLED,IMMUTABLE]`: whether it says that the link or the route is on.
    fn flags(&mut self) -> Option<bool> {
        self.eat("[")?;
        let mut is_on = false;
        while self.eat("]").is_none() {
            match self.word()?.to_ascii_uppercase().as_str() {
                "ENABLED" | "ACTIVE" => is_on = true,
                "INACTIVE" | "IMMUTABLE" | "DYNAMIC" => {}
                other => drop(other.strip_prefix("0X")?),
            }
            self.eat(",");
        }
        Some(is_on)
    }
}

fn media_node<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    let start = at.0;
    at.0 = start.strip_prefix("/dev/media").filter(|rest| !rest.starts_with(' '))?;
    at.number()?;
    Some(Token::MediaNode(&start[..start.len() - at.0.len()]))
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
        let pads = at.counted("pad")?;
        at.eat(",")?;
        let links = at.counted("link")?;
        let routes = if at.eat(",").is_some() { at.counted("route")? } else { 0 };
        at.eat(")").map(|()| (pads, links, routes))
    })?;
    (!name.contains("- entity ")).then_some(Token::Entity { id, name, pads, links, routes })
}

fn kind<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("type")?;
    let choice =
        at.eat_any(&["V4L2 subdev subtype", "Node subtype V4L", "Node subtype", "Unknown subtype"])?;
    Some(Token::Kind([Kind::Subdev, Kind::Video, Kind::Other, Kind::Other][choice]))
}

fn node<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("device node name")?;
    let path = at.take(|c| c.is_ascii_alphanumeric() || "/-_".contains(c))?;
    path.starts_with("/dev/").then_some(Token::Node(path))
}

fn route<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    let sink_pad = at.number()?;
    let mut after = |mark| at.eat(mark).and_then(|()| at.number());
    let route =
        Route { sink_pad, sink_stream: after("/")?, source_pad: after("->")?, source_stream: after("/")? };
    Some(Token::Route { route, is_active: at.flags()? })
}

fn pad<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat("pad")?;
    let index = at.number()?;
    at.eat(":")?;
    let mut pad = Pad { is_sink: at.eat_any(&["sink", "input", "source", "output"])? < 2, ..Pad::default() };
    while let Some(flag) = at.eat_any(&[", must_connect", ", must connect", ", internal", ", 0x8"]) {
        *if flag < 2 { &mut pad.must_connect } else { &mut pad.is_internal } = true;
    }
    Some(Token::Pad { index, pad })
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
    at.eat("/");
    let width = at.number()?;
    at.eat("x")?;
    let size = Size(width, at.number()?);
    // A line that was cut or broken inside the height must not pass for a smaller format.
    Cursor(at.0)
        .eat_any(&["]", "@", "(", "fi", "col", "crop", "compose"])
        .or(at.0.starts_with(" ...").then_some(0))?;
    let (rest, is_closed) = at.ahead().split_once(']').map_or((at.ahead(), false), |(rest, _)| (rest, true));
    let (rest, is_closed) = rest.split_once('[').map_or((rest, is_closed), |(rest, _)| (rest, false));
    let field = match rest.split_once("field:") {
        Some((_, after)) => {
            let mut after = Cursor(after);
            let name = after.take(|c| c.is_ascii_alphabetic() || c == '-');
            // `interlaced` may be what a cut has left of `interlaced-tb`.
            let name = name.filter(|&name| name != "interlaced" || is_closed || after.eat("col").is_some());
            FIELDS.into_iter().find(|field| name == Some(field))
        }
        // Zero is not printed.
        None => (is_closed && !rest.contains("..") && !rest.contains(" f")).then_some(FIELDS[0]),
    };
    if is_closed && !rest.contains("pad") {
        at.0 = &at.0[rest.len()..];
    }
    let code = (!code.eq_ignore_ascii_case("unknown")).then(|| code.to_ascii_uppercase());
    Some(Token::Format { stream, format: Format { code, size, field } })
}

fn link<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    let is_incoming = at.eat_any(&["<-", "->"])? == 0;
    let quotes = ["\"", "'"];
    let quote = quotes[at.eat_any(&quotes)?];
    let (name, pad) = at.until(quote, |at| {
        at.eat(":")?;
        at.eat("pad");
        at.number()
    })?;
    let is_enabled = at.flags()?;
    (!name.contains("> \"") && !name.contains("- \"")).then_some(Token::Link(Mention {
        is_incoming,
        name,
        pad,
        is_enabled,
    }))
}

fn command<'a>(at: &mut Cursor<'a>) -> Option<Token<'a>> {
    at.eat_any(&["-V '", "-V \"", "--set-v4l2", "\" :"]).map(|_| Token::Command)
}
