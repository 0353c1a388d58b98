//! Reads the commands in a post, and what `v4l2-ctl` printed.

use crate::explain::topology::{Format, Size};
use crate::media_ctl::Cursor;

/// How many of each kind are kept.
const LIMIT: usize = 256;

/// Which video node something is about.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Target {
    Node(String),
    Entity(String),
    /// Output without its command.
    #[default]
    Unnamed,
    /// A shell variable, say, or a webcam.
    Elsewhere,
}

/// The format of a capture node, as a command sets it or as output shows it.
#[derive(Clone, Debug, Default)]
pub struct NodeFormat {
    pub at: usize,
    pub target: Target,
    pub size: Option<Size>,
    pub pixel_format: Option<String>,
    pub is_output: bool,
    /// Whether the node has `V4L2_CAP_IO_MC`, if the output lists its capabilities.
    pub has_io_mc: Option<bool>,
}

/// Each list is in the order of the text, and `usize` is a place in it.
#[derive(Debug, Default)]
pub struct Commands {
    pub formats: Vec<NodeFormat>,
    /// The captures that `v4l2-ctl` is told to make.
    pub captures: Vec<(usize, Target)>,
    /// The `media-ctl` commands that change something.
    pub changes: Vec<usize>,
    /// The formats that `media-ctl -V` sets. `None` for one with a shell variable, say.
    pub pad_formats: Vec<Option<Format>>,
}

/// How far the output of a `v4l2-ctl` command has been read.
#[derive(Default)]
struct Output {
    format: NodeFormat,
    in_entity: bool,
    in_format: bool,
}

impl Commands {
    pub fn read(text: &str) -> Self {
        let mut commands = Self::default();
        let mut output = Output::default();
        let mut at = 0;
        // A command goes on after a backslash, or where a mail has wrapped it. The offsets stay the same.
        let text = text.replace("\\\n", "  ").replace("\n--", " --").replace("\n-d ", " -d ");
        for line in text.split('\n') {
            for (start, _) in line.match_indices("v4l2-ctl ").take(LIMIT) {
                let target = commands.v4l2_ctl(at + start, arguments(&line[start..]));
                output =
                    Output { format: NodeFormat { target, ..NodeFormat::default() }, ..Output::default() };
            }
            for (start, _) in line.match_indices("media-ctl ").take(LIMIT) {
                commands.media_ctl(at + start, arguments(&line[start..]));
            }
            commands.formats.extend(output.read(at, line));
            commands.formats.truncate(LIMIT);
            at += line.len() + 1;
        }
        commands
    }

    /// Returns the node that the command prints the format of.
    fn v4l2_ctl(&mut self, at: usize, arguments: &str) -> Target {
        let words =
            Vec::from_iter(arguments.split_whitespace().map(|word| word.trim_matches(['\'', '"', '`'])));
        let value = |short: &str, long: &str| {
            words.iter().enumerate().find_map(|(index, &word)| {
                let joined = word
                    .strip_prefix(long)
                    .and_then(|rest| rest.strip_prefix('='))
                    .or(word.strip_prefix(short));
                if word == short || word == long { words.get(index + 1).copied() } else { joined }
            })
        };
        let target = match value("-d", "--device").map(|device| device.trim_start_matches("/dev/video")) {
            _ if value("-z", "--bus-info").is_some() => Target::Elsewhere,
            None => Target::Node("/dev/video0".to_owned()),
            Some(number) if number.parse::<u32>().is_ok() => Target::Node(format!("/dev/video{number}")),
            Some(_) => Target::Elsewhere,
        };
        if let Some(settings) = value("-v", "--set-fmt-video") {
            let settings = || settings.split(',').filter_map(|setting| setting.split_once('='));
            let setting = |key: &str| {
                let (_, value) = settings().find(|(name, _)| name.trim_matches(['\'', '"']) == key)?;
                Some(value.trim_matches(['\'', '"', '.']))
            };
            let number = |key| setting(key)?.parse().ok();
            let size = number("width").zip(number("height")).map(|(width, height)| Size(width, height));
            let pixel_format = setting("pixelformat").and_then(fourcc);
            self.formats.push(NodeFormat {
                at,
                target: target.clone(),
                size,
                pixel_format,
                ..NodeFormat::default()
            });
        }
        let streams = ["--stream-mmap", "--stream-user", "--stream-dmabuf"];
        if words.iter().any(|word| streams.iter().any(|option| word.starts_with(option)))
            && self.captures.len() < LIMIT
        {
            self.captures.push((at, target.clone()));
        }
        let prints = words.iter().any(|word| ["--all", "-V", "--get-fmt-video", "--verbose"].contains(word));
        if prints { target } else { Target::Unnamed }
    }

    fn media_ctl(&mut self, at: usize, arguments: &str) {
        let options = ["-V", "--set-v4l2", "-l", "--links", "-R", "--set-routes", "-r", "--reset"];
        if arguments.split([' ', '=', '\'', '"']).any(|word| options.contains(&word)) {
            self.changes.push(at);
        }
        for setting in arguments.split("fmt:").skip(1) {
            let mut setting = Cursor::new(setting);
            let read = setting.word().zip(setting.format_size());
            if self.pad_formats.len() < LIMIT {
                self.pad_formats.push(read.map(|(code, size)| Format {
                    code: Some(code.to_ascii_uppercase()),
                    size,
                    field: None,
                }));
            }
        }
    }
}

/// What follows the name of a program, up to the next command.
fn arguments(command: &str) -> &str {
    let rest = command.split_once(' ').map_or("", |(_, rest)| rest);
    let ends = [";", "&&", "|", "v4l2-ctl ", "media-ctl "];
    let end = rest.char_indices().find(|&(at, _)| ends.iter().any(|end| rest[at..].starts_with(end)));
    end.map_or(rest, |(end, _)| &rest[..end])
}

/// A number in its place is an index, and a `$` a variable.
fn fourcc(name: &str) -> Option<String> {
    let is_name =
        name.len() == 4 && name.bytes().all(|letter| letter.is_ascii_alphanumeric() || letter == b' ');
    is_name.then(|| name.to_owned())
}

impl Output {
    /// Gives the format when its last line of interest has come.
    fn read(&mut self, at: usize, line: &str) -> Option<NodeFormat> {
        let (key, value) =
            line.split_once(':').map_or((line, ""), |(key, value)| (key.trim_end(), value.trim()));
        let format = &mut self.format;
        match key {
            "Bus info" if value.starts_with("usb-") => format.target = Target::Elsewhere,
            "Device Caps" => {
                const IO_MC: u32 = 0x2000_0000;
                let bits = value.strip_prefix("0x").and_then(|digits| u32::from_str_radix(digits, 16).ok());
                format.has_io_mc = bits.map(|bits| bits & IO_MC != 0);
            }
            "Entity Info" => self.in_entity = true,
            "Name" if std::mem::take(&mut self.in_entity) && !matches!(format.target, Target::Node(_)) => {
                format.target = Target::Entity(value.to_owned());
            }
            _ if key.starts_with("Format ") => self.in_format = key.starts_with("Format Video Capture"),
            "Width/Height" if self.in_format => {
                let (width, height) = value.split_once('/')?;
                format.size = Some(Size(width.parse().ok()?, height.parse().ok()?));
            }
            "Pixel Format" if self.in_format => {
                let pixel_format = value.split(['\'', '\u{2018}', '\u{2019}']).nth(1).and_then(fourcc);
                return Some(NodeFormat { at, pixel_format, is_output: true, ..std::mem::take(self).format });
            }
            _ => {}
        }
        None
    }
}
