//! What a board file holds. docs/simulator.md describes each key.

mod check;
mod names;
mod system;

use nix::errno::Errno;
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
    #[serde(default, rename = "version")]
    _version: u32,
    pub model: Spanned<String>,
    pub driver: Option<Spanned<String>>,
    pub bus_info: Option<Spanned<String>>,
    /// The kernel's release, whose core lacks what came later.
    pub linux: Option<[u8; 2]>,
    #[serde(default)]
    pub bus_error: BusError,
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
    /// The machine's further media devices.
    #[serde(default, rename = "device")]
    pub others: Vec<Board>,
}

/// What the I2C adapter gives for a transfer that no chip answers.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum BusError {
    #[default]
    Enxio,
    Eremoteio,
    Eio,
    Etimedout,
}

impl From<BusError> for Errno {
    fn from(error: BusError) -> Self {
        match error {
            BusError::Enxio => Self::ENXIO,
            BusError::Eremoteio => Self::EREMOTEIO,
            BusError::Eio => Self::EIO,
            BusError::Etimedout => Self::ETIMEDOUT,
        }
    }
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
        let mut board = text.toml()?;
        system::complete(&mut board).map_err(|(offset, problem)| text.error_at(offset, problem))?;
        Ok(board)
    }

    /// The release in the form of `KERNEL_VERSION`.
    pub fn kernel_version(&self) -> u32 {
        self.linux.map_or(super::kernel::VERSION, |[major, minor]| u32::from_be_bytes([0, major, minor, 0]))
    }

    pub fn is_before(&self, release: [u8; 2]) -> bool {
        self.linux.is_some_and(|own| own < release)
    }

    pub fn driver(&self) -> &str {
        self.driver.as_ref().map_or(super::graph::DRIVER, |name| name.get_ref())
    }

    pub fn bus_info(&self) -> String {
        self.bus_info
            .as_ref()
            .map_or_else(|| format!("platform:{}", self.model.get_ref()), |own| own.get_ref().clone())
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
    /// Whether it is a sub-device without a node.
    #[serde(default)]
    pub no_node: bool,
    /// Whether its driver misses a sensor, and says `ENODEV`: a video node at `open`, a sub-device on its pads.
    #[serde(default)]
    pub vacant: bool,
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

    /// Whether its driver has the routing calls.
    pub fn shows_routing(&self) -> bool {
        self.routing.as_ref().is_some_and(|routing| !routing.hidden)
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
    /// Which of the entity's codes a sink starts with, if not the first.
    pub default_code: Option<Code>,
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
    /// Whether the routes are only wiring, and the driver has no routing calls.
    #[serde(default)]
    pub hidden: bool,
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
