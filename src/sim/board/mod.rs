//! What a board file holds. docs/simulator.md describes each key.

mod check;
mod names;

use serde::Deserialize;
use toml::Spanned;

use crate::input::{InputError, Text};
use crate::uapi::media::pad_flag;
use crate::uapi::subdev::{Fraction, Rect};
pub use names::{Code, Field, Function, LinkFlag, RouteText};

const VERSION: u32 = 1;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Board {
    #[serde(rename = "version")]
    _version: u32,
    pub model: Spanned<String>,
    /// Whether the kernel has the routing calls from before Linux 6.10.
    #[serde(default)]
    pub old_routing: bool,
    /// Whether the board has only the nodes of its entities, as under a bridge without a media controller.
    #[serde(default)]
    pub no_media_device: bool,
    #[serde(rename = "entity")]
    pub entities: Vec<Entity>,
    #[serde(default, rename = "link")]
    pub links: Vec<Link>,
}

impl Board {
    pub fn parse(text: &Text) -> Result<Self, InputError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Spanned<u32>,
        }
        let version = text.toml::<Versioned>()?.version;
        if *version.get_ref() != VERSION {
            let problem = format!(
                "board file version {version}, but this subdev-conform reads version {VERSION}",
                version = version.get_ref()
            );
            return Err(text.error_at(version.span().start, problem));
        }
        let board = text.toml()?;
        check::board(&board).map_err(|(offset, problem)| text.error_at(offset, problem))?;
        Ok(board)
    }
}

/// A sub-device, or with `capture` a video node.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entity {
    pub name: Spanned<String>,
    pub function: Function,
    #[serde(default)]
    pub read_only: bool,
    /// Whether its driver lets two links into one sink pad be enabled at once.
    #[serde(default)]
    pub shared_sinks: bool,
    /// The entities, such as lenses, that ancillary links lead to.
    #[serde(default)]
    pub ancillary: Vec<Spanned<String>>,
    #[serde(default)]
    pub pads: Vec<Pad>,
    /// The first is the default.
    #[serde(default)]
    pub codes: Vec<Code>,
    /// Field orders besides NONE.
    #[serde(default)]
    pub fields: Vec<Field>,
    #[serde(default)]
    pub sizes: Sizes,
    /// Pixels lost on each side between sink and source.
    #[serde(default)]
    pub border: u32,
    /// The area that a composer's sinks are placed on and its sources crop from.
    pub canvas: Option<Size>,
    pub sensor: Option<Sensor>,
    pub signal: Option<Signal>,
    /// Whether it is the default entity of its function.
    #[serde(default)]
    pub default: bool,
    pub routing: Option<Routing>,
    pub capture: Option<Capture>,
    /// Whether a video node shows the controls of the board's first sensor.
    #[serde(default)]
    pub shows_controls: bool,
}

impl Entity {
    pub fn name(&self) -> &str {
        self.name.get_ref()
    }

    pub fn pad(&self, index: u32) -> Option<&Pad> {
        self.pads.get(index as usize)
    }

    /// The indexes of the pads of one kind.
    pub fn pads_of(&self, kind: PadKind) -> impl Iterator<Item = u32> {
        (0..).zip(&self.pads).filter(move |(_, pad)| pad.kind == kind).map(|(index, _)| index)
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pad {
    pub kind: PadKind,
    #[serde(default)]
    pub must_connect: bool,
    #[serde(default)]
    pub crop: bool,
    #[serde(default)]
    pub compose: bool,
    /// On a source, the codes that it converts to. On an embedded-data pad, its one code.
    #[serde(default)]
    pub codes: Vec<Code>,
    /// Stream ids lie below this.
    #[serde(default = "one")]
    pub streams: u32,
}

fn one() -> u32 {
    1
}

impl Pad {
    pub fn is_source(&self) -> bool {
        self.kind == PadKind::Source
    }

    pub fn flags(&self) -> u32 {
        let kind = match self.kind {
            PadKind::Sink => pad_flag::SINK,
            PadKind::Source => pad_flag::SOURCE,
            PadKind::Image | PadKind::Embedded => pad_flag::SINK | pad_flag::INTERNAL,
        };
        kind | if self.must_connect { pad_flag::MUST_CONNECT } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PadKind {
    Sink,
    Source,
    /// The internal pad that a sensor's pixels come from.
    Image,
    /// The internal pad that embedded data comes from.
    Embedded,
}

/// Width and height.
pub type Size = [u32; 2];

/// The grid that the sizes of formats and rectangles lie on.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sizes {
    pub min: Size,
    pub max: Size,
    pub step: Size,
    pub default: Size,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { min: [16, 16], max: [4096, 4096], step: [2, 2], default: [640, 480] }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sensor {
    pub native: Size,
    pub bounds: Area,
    /// The first is the default. Without modes, the crop rectangle sets the size.
    #[serde(default)]
    pub modes: Vec<Mode>,
    /// Frames per second. The first is the default.
    #[serde(default)]
    pub rates: Vec<u32>,
    /// Whether it has flip controls, which change its Bayer order.
    #[serde(default)]
    pub flips: bool,
}

impl Sensor {
    pub fn intervals(&self) -> impl Iterator<Item = Fraction> {
        self.rates.iter().map(|&denominator| Fraction { numerator: 1, denominator })
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    pub size: Size,
    pub crop: Area,
}

/// What a receiver or transmitter has on its cable.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signal {
    /// DV timings, as width, height and frames per second. The first is the default, and the last is detected.
    #[serde(default)]
    pub timings: Vec<[u16; 3]>,
    /// How large an EDID the last pad holds.
    #[serde(default)]
    pub edid_blocks: u8,
    /// Whether it has the analogue standards NTSC and PAL.
    #[serde(default)]
    pub standards: bool,
}

/// Left, top, width and height.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Area([u16; 4]);

impl Area {
    pub fn rect(self) -> Rect {
        let [left, top, width, height] = self.0;
        Rect { left: left.into(), top: top.into(), width: width.into(), height: height.into() }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Routing {
    /// The default table.
    pub routes: Vec<Spanned<RouteText>>,
    /// Whether these routes are all that there can be, as in a device that generates streams.
    #[serde(default)]
    pub fixed: bool,
    /// Whether a sink stream may feed several source streams.
    #[serde(default)]
    pub fan_out: bool,
    pub max_routes: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Capture {
    SinglePlanar,
    MultiPlanar,
    Metadata,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub source: Spanned<(String, u32)>,
    pub sink: Spanned<(String, u32)>,
    #[serde(default)]
    pub flags: Vec<LinkFlag>,
}

impl Link {
    pub fn flags(&self) -> u32 {
        self.flags.iter().fold(0, |flags, flag| flags | flag.0)
    }
}
